"""``geopop downscale`` and ``geopop run``: a study from flags, or from a project file."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from geopop.cli.console import running, tell_folder
from geopop.cli.flags import takes
from geopop.study.settings.flag import Typed
from geopop.study.settings.study import FLAGS

# Beside a project file every flag works, and overrules its key; the help shows the usual ones.
OVERRULING = [
    replace(one, hidden=one.name not in ("out", "years", "method", "scheduler")) for one in FLAGS
]


def show_study(project_file: Path | None, typed: Typed) -> None:
    with running() as run:
        from geopop.cli.first_run import compiling_potential

        with compiling_potential():
            from geopop.study.pipeline import run_study

            results = run_study(project_file, typed, run)
    tell_folder(results.folder)
    typer.echo(results.summary)


@takes(FLAGS, needed=("base", "base_year", "zones", "totals", "out"))
def downscale(typed: Typed) -> None:
    """Spread zone totals over a grid, and total them by settlement."""
    show_study(None, typed)


@takes(OVERRULING)
def run(
    project_file: Annotated[Path, typer.Argument(metavar="PROJECT.toml", help="The project.")],
    typed: Typed,
) -> None:
    """Run a project file, from census to map. Any flag of `downscale` overrules the file."""
    show_study(project_file, typed)
