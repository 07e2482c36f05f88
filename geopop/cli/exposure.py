"""``geopop exposure``."""

from pathlib import Path
from typing import Annotated

import typer

from geopop.cli.console import running
from geopop.cli.flags import takes
from geopop.errors import InputError
from geopop.study.settings.flag import Typed, declare
from geopop.study.settings.results import Hazard, Output
from geopop.study.settings.study import Heading

FLAGS = [
    *declare("hazard", Hazard, "The hazard", bare=True),
    *(
        one
        for one in declare("output", Output, "Output", bare=True)
        if one.key in ("folder", "report") or one.key.startswith("summarise_")
    ),
    *(one for one in declare("heading", Heading, bare=True) if one.key != "country"),
]


@takes(FLAGS, needed=("hazard", "out"))
def exposure(
    results: Annotated[
        Path, typer.Argument(metavar="RESULTS", help="A folder that `downscale` or `run` wrote.")
    ],
    typed: Typed,
) -> None:
    """Count the people in a hazard, or in catchments, by zone and by settlement."""
    with running(typed.as_flag) as run:
        from geopop.study.steps.exposure import run_exposure

        hazard, shared = typed.section("hazard", Hazard), typed.section("heading", Heading)
        if "out" not in typed.given:
            raise InputError("--out is missing. Add it.")
        summary = run_exposure(results, hazard, shared, typed.section("output", Output), run)
    typer.echo(summary)
