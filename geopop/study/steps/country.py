"""``geopop init --country``: a project for one country, from open data."""

import json
import shutil
from collections.abc import Callable
from importlib.resources import files
from pathlib import Path
from typing import TypeVar

import jinja2
import numpy as np
import pandas as pd

from geopop.downscaling.towns.cities_left_out import MOST_LEFT_OUT
from geopop.errors import InputError, Log, logging_to, warn
from geopop.grids.grid import unpack
from geopop.grids.regrid import onto_ground
from geopop.inputs.countries import Country, find_country
from geopop.inputs.types.degree import find_urban
from geopop.inputs.types.squares import squares_of
from geopop.io.open_data import geoboundaries, united_nations, worldpop
from geopop.io.open_data.outline import outline
from geopop.io.open_data.store import NotFetched, Store
from geopop.io.rasters.reader import read_raster
from geopop.io.writing.folders import check_new
from geopop.io.writing.formats import csv_text, geopackage
from geopop.io.writing.staging import staged
from geopop.study.progress import Run

Content = TypeVar("Content")
_YEARS = (2030, 2040, 2050)  # the UN's urban shares end in 2050
_NAMES = "project.toml totals.csv totals_by_age.csv urban.csv boundaries.gpkg outline.gpkg".split()


def _check_choices(base_year: int, resolution: float) -> None:
    if base_year not in worldpop.YEARS:
        raise InputError(
            f"WorldPop has no raster for {base_year}. Give `base_year=` a year from "
            f"{worldpop.YEARS[0]} to {worldpop.YEARS[-1]}."
        )
    if not worldpop.FINE <= resolution < float("inf"):
        raise InputError(
            f"`resolution=` is in metres, and WorldPop's finest cells have {worldpop.FINE}. Give "
            f"that or more, not {resolution:g}."
        )


def _medium(totals: pd.DataFrame) -> pd.Series:
    return totals[totals["scenario"] == "medium"].set_index("year")["population"]


def _needed(
    store: Store, country: Country, years: list[int], metres: int
) -> tuple[pd.DataFrame, Path]:
    """The totals and the raster. One error tells of both, so that one more try is enough."""
    failures, expected = [], None
    try:
        totals = united_nations.fetch_totals(store, country, years)
        expected = _medium(totals)[years[0]]
    except NotFetched as error:
        failures.append(str(error))
    try:
        raster = worldpop.fetch_raster(store, country, years[0], metres, expected)
    except NotFetched as error:
        failures.append(str(error))
    if failures:
        raise InputError("\n".join([*failures, "Then run the same command again."]))
    return totals, raster


def _optional(instead: str, fetch: Callable[[], Content]) -> Content | None:
    try:
        return fetch()
    except InputError as error:
        again = "\nThen make the project again, in a new folder." * isinstance(error, NotFetched)
        warn(f"{instead}, since {error}{again}")
        return None


def _against_urban(urban: pd.DataFrame, raster: Path, base_year: int) -> str:
    """Why the UN's urban share should not be followed, if it should not."""
    with logging_to(Log()):  # the run says what it reads
        values, own = unpack(read_raster(raster, chunks="auto"), raster.name)
        people, grid = onto_ground(values, own, raster.name)
    found = find_urban(people, squares_of(grid))
    in_cities = found.people[found.cities > 0].sum() / max(float(np.nansum(people)), 1)
    official = np.interp(base_year, urban["year"], urban["urban_share"])
    if in_cities - official <= MOST_LEFT_OUT or found.count < 2:
        return ""
    reason = f"the UN's urban share is {official:.0%}, but {in_cities:.0%} of people live in cities"
    warn(
        f"[urban] is commented out in the project: {reason} on the raster, so many cities would be "
        "grown as countryside. Towns grow as towns have elsewhere."
    )
    return reason


def _named(table: pd.DataFrame, country: Country) -> bytes:
    return csv_text(table.assign(country=country.iso3)[["country", *table.columns]])


def _project(**facts: object) -> bytes:
    templates = jinja2.Environment(
        undefined=jinja2.StrictUndefined, trim_blocks=True, keep_trailing_newline=True
    )
    templates.filters["toml"] = lambda value: json.dumps(value, ensure_ascii=False)
    text = (files(__package__) / "country.toml.jinja").read_text("utf-8")
    return templates.from_string(text).render(facts).encode()


def write_country(
    folder: Path, name: str, base_year: int, resolution: float, mirror: str | None, run: Run
) -> str:
    """Nothing is written until all is fetched. Returns what the project stands on."""
    country, raster_name = find_country(name), f"population_{base_year}.tif"
    _check_choices(base_year, resolution)
    check_new(folder, [*_NAMES, raster_name])
    store = Store(mirror, run.step)
    years = [base_year, *(year for year in _YEARS if year > base_year)]
    metres = worldpop.FINE if resolution < worldpop.COARSE else worldpop.COARSE

    with staged(folder, []) as stage:  # first, so that no download is for a locked folder
        totals, raster = _needed(store, country, years, metres)
        medium = _medium(totals)
        boundaries = _optional(
            "the project has no boundaries, so it has no figures by province and settles no empty "
            "land",
            lambda: geoboundaries.fetch_boundaries(store, country),
        )
        urban = _optional(
            "the project's towns grow as towns have elsewhere",
            lambda: united_nations.fetch_urban(store, country, years),
        )
        ages = _optional(
            "the project has no table by age",
            lambda: united_nations.fetch_ages(store, country, years, medium),
        )
        # Each names its files, so that it stays true when a run is given others.
        credits = [
            f"{raster_name}: {worldpop.credit(metres)}",
            f"totals.csv{' and totals_by_age.csv' * (ages is not None)}: "
            + united_nations.TOTALS_CREDIT,
        ]
        with stage.path(raster_name) as path:
            shutil.copyfile(raster, path)
        stage.write("totals.csv", _named(totals, country))
        if ages is not None:
            stage.write("totals_by_age.csv", _named(ages, country))
        if urban is not None:
            stage.write("urban.csv", csv_text(urban))
            credits.append(f"urban.csv: {united_nations.URBAN_CREDIT}")
        if boundaries is not None:
            stage.write("boundaries.gpkg", geopackage(boundaries.shapes, "boundaries"))
            run.step("Drawing the outline")
            land = outline(country, boundaries.shapes, raster)
            stage.write("outline.gpkg", geopackage(land, "outline"))
            credits.append(f"boundaries.gpkg and outline.gpkg: {boundaries.credit}")
        project = _project(
            country=country,
            years=years,
            last_year=medium.index[-1],
            raster=raster_name,
            resolution=f"{resolution:g}",
            credits=credits,
            has_ages=ages is not None,
            has_urban=urban is not None,
            against_urban="" if urban is None else _against_urban(urban, raster, base_year),
            has_boundaries=boundaries is not None,
        )
        stage.write("project.toml", project)
    outlook = (
        f"{country.name} has {medium[base_year]:,} people in {base_year}, and "
        f"{medium[years[-1]]:,} in {years[-1]} by the UN's medium variant."
    )
    return "\n".join([outlook, *credits])
