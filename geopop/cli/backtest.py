"""``geopop backtest`` and ``geopop calibrate``."""

from pathlib import Path
from typing import Annotated

import typer

from geopop.cli.console import running
from geopop.cli.flags import out_option, takes
from geopop.study.settings.flag import Typed
from geopop.study.settings.study import FLAGS

Grids = Annotated[
    list[str],
    typer.Argument(metavar="YEAR=GRID.tif...", help="Two or more; the last is predicted."),
]
_NAMED = (
    "mask",
    "assume_crs",
    "attraction",
    "attraction_layer",
    "attraction_column",
    "max_density",
    "nodata_is_empty",
)
_OF_BOTH = [one for one in FLAGS if one.section in ("zones", "types") or one.name in _NAMED]
_OF_BACKTEST = [one for one in FLAGS if one.name in ("settlements", "settlements_layer", "model")]


@takes([*_OF_BOTH, *_OF_BACKTEST], needed=["zones"])
def backtest(
    grids: Grids,
    out: Annotated[Path, out_option("DIR", "The folder for scores.csv and the maps of errors.")],
    typed: Typed,
) -> None:
    """Rank every method and kernel on grids of past years. Without --zone-id, a zone is a row."""
    with running(typed.as_flag) as run:
        from geopop.study.steps.backtest import run_backtest

        summary = run_backtest(grids, typed, out, run)
    typer.echo(summary)


@takes(_OF_BOTH, needed=["zones"])
def calibrate(
    grids: Grids,
    out: Annotated[Path, out_option("MODEL.toml", "The model file to write.")],
    typed: Typed,
) -> None:
    """Fit the methods to grids of past years, for `geopop downscale --model`."""
    with running(typed.as_flag) as run:
        from geopop.study.steps.backtest import run_calibrate

        summary = run_calibrate(grids, typed, out, run)
    typer.echo(summary)
