"""A country's first level of boundaries from geoBoundaries, where each file has its own licence."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import geopandas as gpd
import shapely
from shapely.errors import ShapelyError
from shapely.geometry import shape

from geopop.errors import InputError
from geopop.grids.crs import WGS84
from geopop.inputs.countries import Country
from geopop.io.open_data.network import Unavailable
from geopop.io.open_data.store import Content, NotFetched, Store, is_fetchable
from geopop.io.open_data.towns import check_place

_LEVELS = ("ADM1", "ADM2", "ADM0")  # the first that exists. Puerto Rico starts at ADM2.
_LINKS = ("simplifiedGeometryGeoJSON", "gjDownloadURL")
_LONGEST_TEXT = 200


@dataclass(frozen=True)
class Boundaries:
    shapes: gpd.GeoDataFrame  # with `code` and `name`
    credit: str


def address(country: Country, level: str) -> str:
    return f"https://www.geoboundaries.org/api/current/gbOpen/{country.iso3}/{level}/"


def _json(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except (ValueError, RecursionError):
        raise Unavailable("it is not whole JSON") from None


def _line(value: object) -> str:
    """A server's text, as one short line that can be printed."""
    words = "".join(one if one.isprintable() else " " for one in str(value or "")).split()
    return " ".join(words)[:_LONGEST_TEXT]


def _described(path: Path, country: Country, level: str) -> tuple[list[str], str]:
    """The addresses of the shapes, the smallest first, and their credit."""
    entry = _json(path)
    if isinstance(entry, list) and entry:  # a level may be listed twice
        entry = entry[-1]
    if not isinstance(entry, dict) or entry.get("boundaryISO") != country.iso3:
        raise Unavailable(f"it does not describe boundaries of {country.name}")
    links = [entry[key] for key in _LINKS if is_fetchable(entry.get(key))]
    if not links:
        raise Unavailable("it gives no address of a GeoJSON file at geoBoundaries or GitHub")
    if not (licence := _line(entry.get("boundaryLicense"))):
        raise Unavailable("it names no licence")
    year = _line(entry.get("boundaryYearRepresented")).removesuffix(".0")
    keys = ("boundarySource", "boundarySource-1", "boundarySource-2")
    sources = ", ".join(filter(None, (_line(entry.get(key)) for key in keys)))
    about = f"{level}{f' of {year}' * bool(year)}{f', from {sources}' * bool(sources)}"
    return links, f"geoBoundaries (gbOpen), {about}. Licence: {licence}."


def _shapes(path: Path, country: Country) -> gpd.GeoDataFrame:
    """Not through GDAL, which would follow a link to a CRS, or take the file for another format."""
    try:
        features = [one for one in _json(path)["features"] if one["geometry"]]
        names = [_line((one.get("properties") or {}).get("shapeName")) for one in features]
        shapes = [shape(one["geometry"]) for one in features]
    except (AttributeError, LookupError, TypeError, ValueError, ShapelyError):
        raise Unavailable("it is not GeoJSON") from None
    if not shapes or not all(one.geom_type.endswith("Polygon") for one in shapes):
        raise Unavailable("it does not hold polygons")
    tree = shapely.STRtree(shapely.make_valid(shapes))
    check_place(country, lambda box: tree.query(shapely.box(*box), "intersects").size > 0)
    # The file's own codes and names may each be empty or shared.
    codes = [f"{country.iso3}-{number}" for number in range(1, len(shapes) + 1)]
    names = [name or code for name, code in zip(names, codes, strict=True)]
    return gpd.GeoDataFrame({"code": codes, "name": names}, geometry=shapes, crs=WGS84)


def _at_level(store: Store, country: Country, level: str) -> tuple[list[str], str]:
    what = f"geoBoundaries' entry for {country.name}"
    return store.get(
        what, address(country, level), lambda path: _described(path, country, level), 5
    )


def fetch_boundaries(store: Store, country: Country) -> Boundaries:
    try:
        links, credit = _first_there(_LEVELS, lambda level: _at_level(store, country, level))
    except NotFetched as error:
        if not error.absent or store.is_mirror:  # a mirror may lack what the service has
            raise
        raise InputError(
            f"geoBoundaries has none for {country.name}, at {address(country, _LEVELS[0])} or "
            "another level. The project file says where to put your own."
        ) from None
    what = f"the boundaries of {country.name}"
    shapes = _first_there(links, lambda link: store.get(what, link, lambda p: _shapes(p, country)))
    return Boundaries(shapes, credit)


def _first_there(choices: Sequence[str], get: Callable[[str], Content]) -> Content:
    """Passes over those that do not exist. If none does, the error is the first one's."""
    absent = []
    for choice in choices:
        try:
            return get(choice)
        except NotFetched as error:
            if not error.absent:
                raise
            absent.append(error)
    raise absent[0]
