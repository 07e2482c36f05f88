"""A user's file of places: which columns hold their names and sizes, and which are duplicates."""

import re

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geopop.errors import InputError, counted, listing, no_overlap, say_read, source_of
from geopop.grids.grid import Grid
from geopop.grids.shapes import clean_shapes, in_cells
from geopop.inputs.matching import as_codes, words

_NAME = re.compile(r"nam|nom|naam|settlement|town|city|village|locali|^place$", re.IGNORECASE)
_LARGER_AREA = re.compile(r"adm|dist|prov|regi|count|state|muni|sov|is_in", re.IGNORECASE)
_SIZE = re.compile(r"pop|pobl|habit|people|resident|inwoner|einwohner|^size$", re.IGNORECASE)
_NOT_A_SIZE = re.compile(r"dens|rank|year|date|class|code|growth|pct|percent", re.IGNORECASE)
_THOUSANDS = r"\D*\d{1,3}(?:[\s,.]\d{3})+"  # as in OpenStreetMap's "35,897" and "> 100 000"
# Places of one name are one if they are so near: in any settlements, and in the same.
_TWIN_KM, _TWIN_AT_HOME_KM = 2.0, 10.0


def _names(column: pd.Series) -> pd.Series:
    return pd.Series(
        as_codes(column.map(str, na_action="ignore") if column.dtype == object else column)
    )


def _sizes(column: pd.Series) -> pd.Series:
    text = column.astype("string").str.strip()
    if not pd.api.types.is_numeric_dtype(column):
        text = text.mask(text.str.fullmatch(_THOUSANDS), text.str.replace(r"\D", "", regex=True))
    sizes = pd.to_numeric(text, errors="coerce").astype(float)
    return sizes.where(np.isfinite(sizes) & (sizes > 0), 0)


def _name_column(own: pd.DataFrame) -> str | None:
    """A district's name repeats from place to place, and a code has digits."""
    merits = {}
    for column in own.columns:
        names = _names(own[column]).loc[lambda names: names != ""]
        headed, in_words = bool(_NAME.search(column)), not names.str.contains(r"\d").all()
        if len(names) and (headed or (in_words and names.is_unique)):
            merits[column] = (
                column.casefold() == "name" and 2 * names.nunique() >= len(own),
                in_words,
                not _LARGER_AREA.search(column),
                headed and column.casefold() != "place",  # OpenStreetMap's has "town", "village"
                names.nunique(),
                -len(column),
            )
    return max(merits, key=merits.__getitem__, default=None)


def _size_column(own: pd.DataFrame) -> str | None:
    """Of several counts, the one with most people: the total, or the latest."""
    headed = [one for one in own.columns if _SIZE.search(one) and not _NOT_A_SIZE.search(one)]
    totals = {column: total for column in headed if (total := _sizes(own[column]).sum())}
    return max(totals, key=totals.__getitem__, default=None)


def own_places(
    places: gpd.GeoDataFrame, name: str | None, size: str | None, grid: Grid
) -> pd.DataFrame:
    """Those on the grid: ``name``, ``population`` or 0, ``row``, ``column``, ``shape`` in km."""
    source = source_of(places, "the places")
    shapes, wkt = clean_shapes(places, "the places")
    own = pd.DataFrame(places.drop(columns=places.active_geometry_name)).rename(columns=str)
    own = own.reset_index(drop=True)
    for option, column in (("places_name", name), ("places_size", size)):
        if column is not None and column not in own:
            raise InputError(
                f"{source} has no column {column!r}. "
                f"Choose `{option}=` from {listing(own.columns, 20)}."
            )
    name, size = name or _name_column(own), size or _size_column(own)
    if name is None or not _names(own[name]).any():
        cure = f"Choose `places_name=` from {listing(own.columns, 20)}."
        raise InputError(
            f"{source} has no column of names. "
            + (cure if len(own.columns) else "Give it one that is called name.")
        )
    sizes = np.zeros(len(own)) if size is None else _sizes(own[size])
    if size is not None and not sizes.any():
        raise InputError(f"{source}: {size!r} has no numbers. `places_size=` is for their people.")
    x, y = shapely.bounds(shapely.point_on_surface(shapes)).T[:2]
    row, across = grid.locate(x, y, wkt)
    if not (on_grid := grid.flat_cells(row, across) >= 0).any():
        raise no_overlap(source, "the grid")
    in_km = shapely.transform(in_cells(shapes, wkt, grid), lambda xy: xy * grid.cell_km[::-1])
    table = pd.DataFrame(
        {"name": _names(own[name]), "population": sizes, "row": row, "column": across}
    ).assign(shape=in_km)[on_grid]
    blank = table["name"] == ""
    say_read(
        source,
        f"{counted((~blank).sum(), 'place')} on the grid, named by {name}; ranked by "
        + (size or "the people around them")
        + (f"; {blank.sum():,} with no name left out" if blank.any() else ""),
    )
    return table[~blank].sort_values(["name", "row", "column"], ignore_index=True)


def originals(table: pd.DataFrame, homes: np.ndarray) -> np.ndarray:
    """For each place, the row that stands for it and its duplicates: a point before an area."""
    shapes, names = table["shape"].to_numpy(), [" ".join(words(name)) for name in table["name"]]
    first = np.arange(len(table))
    for rows in pd.Series(first).groupby(np.array(names)).indices.values():
        if len(rows) > 1:
            rows = rows[np.argsort(shapely.area(shapes[rows]), kind="stable")]
            for k, row in enumerate(rows[1:], 1):
                limits = np.where(homes[rows[:k]] == homes[row], _TWIN_AT_HOME_KM, _TWIN_KM)
                twins = rows[:k][shapely.distance(shapes[rows[:k]], shapes[row]) <= limits]
                first[row] = first[twins[0]] if len(twins) else row
    return first
