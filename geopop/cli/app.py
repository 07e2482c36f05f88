"""The command line. Numerical libraries are imported inside the commands, to keep help quick."""

import atexit
import gc
import io
import sys
from typing import Annotated

import typer

import geopop
from geopop.cli import (
    backtest,
    demo,
    downscale,
    exposure,
    grid,
    init,
    mask,
    plugin,
    project,
    validate,
)
from geopop.cli.noting import Noting

app = typer.Typer(
    help="Where people will live: population projections on a grid and by settlement.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _version(asked: bool) -> None:
    if asked:
        typer.echo(f"geopop {geopop.__version__}")
        raise typer.Exit


@app.callback()
def _geopop(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Holds the options that come before a command."""


for command in (
    demo.demo,
    init.init,
    downscale.run,
    project.project,
    grid.grid,
    mask.mask,
    downscale.downscale,
    exposure.exposure,
    validate.validate,
    backtest.backtest,
    backtest.calibrate,
    plugin.plugin,
):
    app.command(cls=Noting)(command)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a legacy console cannot show every name
            stream.reconfigure(errors="backslashreplace")
    # Imports make millions of objects that are never garbage. Looking through them again and
    # again, and once more at the end, takes a tenth of a run.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    app(prog_name="geopop")
