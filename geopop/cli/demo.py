"""``geopop demo``: the bundled project."""

from dataclasses import replace
from pathlib import Path

import typer

from geopop.cli.downscale import OVERRULING, show_study
from geopop.cli.flags import takes
from geopop.study.settings.flag import Typed

EXAMPLE = Path(__file__).parents[1] / "example"
CAUTION = "The demo's base grid is modelled, and only illustrates: do not plan with it."


@takes(OVERRULING)
def demo(typed: Typed) -> None:
    """Project South Africa to 2030 and 2050 from bundled, modelled data, into geopop-demo."""
    show_study(EXAMPLE, replace(typed, given={"out": "geopop-demo", **typed.given}))
    typer.echo(f"{CAUTION}\nFor a copy of its project to edit: geopop init DIR")
