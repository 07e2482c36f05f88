"""``geopop init``: a project for a country, or a copy of the bundled one."""

import shutil
from pathlib import Path
from typing import Annotated

import typer

from geopop.cli.console import running
from geopop.cli.demo import EXAMPLE
from geopop.cli.flags import option
from geopop.errors import warn_unused
from geopop.home import expanded
from geopop.io.writing.folders import check_new
from geopop.messages import Option, quoted
from geopop.study.settings.flag import Typed

_BASE_YEAR, _RESOLUTION = 2025, 1000


def _copy_example(folder: Path) -> None:
    names = sorted(path.relative_to(EXAMPLE) for path in EXAMPLE.rglob("*.*") if path.is_file())
    check_new(folder, map(str, names))
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(EXAMPLE / name, folder / name)


def _spelling(option: Option) -> str:
    return "folder" if option.name == "out" else Typed([]).as_flag(option)


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new folder.")],
    country: Annotated[
        str | None, option("NAME", "The country's name in English, or its ISO code.")
    ] = None,
    base_year: Annotated[
        int | None, option("YEAR", f"From 2015 to 2030. By default {_BASE_YEAR}.")
    ] = None,
    resolution: Annotated[
        float | None,
        option("METRES", f"The size of a cell, from 100. By default {_RESOLUTION}."),
    ] = None,
    mirror: Annotated[
        str | None,
        option("FOLDER_OR_URL", "Where to find the downloads, in place of the internet."),
    ] = None,
) -> None:
    """Write a commented project, from the open data that it downloads for a country.

    Without --country, it copies the demo's project.
    """
    folder = expanded(folder)
    with running(_spelling) as run:
        if country is None:
            reason = "without `country=`, the demo's project is copied"
            warn_unused(reason, base_year=base_year, resolution=resolution, mirror=mirror)
            _copy_example(folder)
            about = ""
        else:
            from geopop.study.steps.country import write_country

            year = _BASE_YEAR if base_year is None else base_year
            metres = _RESOLUTION if resolution is None else resolution
            about = write_country(folder, country, year, metres, mirror, run) + "\n\n"
    project = folder / "project.toml"
    typer.echo(
        f"{about}Wrote {project} and its inputs. Edit it, or run it as it is:\n"
        f"  geopop run {quoted(str(project))}"
    )
