"""The column of a layer that counts people."""

import re

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geopop.errors import InputError, check_column, counted, listing, warn
from geopop.grids.crs import EQUAL_AREA, is_local
from geopop.grids.nodata import looks_like_code
from geopop.grids.shapes import densified, row_name
from geopop.grids.units import name_words, suggests_density

_OTHER_FIGURES = re.compile(
    r"rank\w*|rang|pct|perc\w*|pc|share|prop\w*|rate|ratio|growth|change|chg|diff|index|idx|class\w*"
    r"|cat\w*|code|id|year|yr|date|source|src|type|mean|avg|median|log|ha|per|popd|popplace"
    r"|popup\w*|popular\w*|males?|females?|m|f|men|women|urban|rural|under|over|plus|age[ds]?"
)
# Whole names, of Eurostat and of national offices, that do without "pop".
_OTHER_NAMES = re.compile(
    r"totp|people|persons|inhabitants|residents|einwohner(zahl)?|(aantal)?inwoners|befolkning"
    r"|habitante?s|poblacion(total)?|pobtot(al)?"
)
_COMMON_COUNTS = 70_000  # below this, some area of a census has any figure by chance


def _named_as_count(name: str) -> bool:
    words = name_words(name)
    if not any("pop" in word for word in words) or "%" in name or suggests_density(name):
        return False
    words += [word.removeprefix("pop") for word in words if word.startswith("pop")]
    return not any(_OTHER_FIGURES.fullmatch(word) or word == "km" for word in words)


def _figures(frame: gpd.GeoDataFrame, column: str) -> np.ndarray:
    return pd.to_numeric(frame[column], errors="coerce").to_numpy(np.float64, na_value=np.nan)


def _km2(frame: gpd.GeoDataFrame) -> np.ndarray:
    wkt = frame.crs.to_wkt()
    shapes = gpd.GeoSeries(densified(frame.geometry.to_numpy(), wkt), crs=frame.crs)
    return (shapes if is_local(wkt) else shapes.to_crs(EQUAL_AREA)).area.fillna(0).to_numpy() / 1e6


def _looks_like(frame: gpd.GeoDataFrame, column: str) -> str | None:
    """What the figures of a column are, if they show that they are not counts."""
    figures = _figures(frame, column)
    if len(figures) > 5 and np.array_equal(np.sort(figures), np.arange(1, len(figures) + 1)):
        return "a rank"
    frame, figures = frame.iloc[:1000], figures[:1000]
    others = frame.select_dtypes("number").columns.drop(column, errors="ignore")
    if len(frame) < 3 or others.empty or not (shapely.area(frame.geometry.array) > 0).any():
        return None
    km2 = _km2(frame)
    usable = (figures > 0) & (km2 > 0)
    if usable.sum() < 3 or np.ptp(np.percentile(np.log(km2[usable]), [10, 90])) < 0.5:
        return None
    for other in others:
        ratio = _figures(frame, other)[usable] / (figures * km2)[usable]
        # Per km2, per hectare or per square mile
        if any((np.abs(ratio / unit - 1) < 0.1).mean() > 0.8 for unit in (1, 100, 0.386)):
            return f"the density of {other!r}"
    return None


def count_column(frame: gpd.GeoDataFrame, value: str | None, source: str) -> str:
    """The column of people: the one named, or the only one whose name says so."""
    if value is not None:
        return value
    columns = list(frame.columns.drop(frame.active_geometry_name))
    likely = [name for name in columns if _named_as_count(str(name))]
    likely = likely or [
        name for name in columns if _OTHER_NAMES.fullmatch("".join(name_words(str(name))))
    ]
    doubt = _looks_like(frame, likely[0]) if len(likely) == 1 else None
    if len(likely) != 1 or doubt:
        choices = listing(likely if len(likely) > 1 else columns, 30) or "it has none"
        cure = "Buildings without counts serve as the `weights=` of census polygons."
        raise InputError(
            f"{source}: say with `value=` which column counts people ({choices}). "
            + (f"The figures of {likely[0]!r} look like {doubt}." if doubt else cure)
        )
    return likely[0]


def lacks_count(
    frame: gpd.GeoDataFrame, column: str, nodata: float | None, source: str
) -> np.ndarray:
    """The rows that hold ``nodata``. An office that has one negative code has several."""
    check_column(column, frame.columns.drop(frame.active_geometry_name), source)
    if nodata is None:
        return np.zeros(len(frame), dtype=np.bool_)
    figures = _figures(frame, column)
    coded = figures < 0 if nodata < 0 else figures == nodata
    return coded | frame[column].isna().to_numpy()


def report_lacking(count: int, column: str, source: str) -> None:
    if count:
        warn(f"{source}: {counted(count, 'feature')} with no figure in {column!r} left out.")


def counts_of(frame: gpd.GeoDataFrame, column: str, source: str) -> np.ndarray:
    check_column(column, frame.columns.drop(frame.active_geometry_name), source)
    counts = _figures(frame, column)
    bad = np.flatnonzero(~(np.isfinite(counts) & (counts >= 0)))
    if len(bad):
        found = frame[column].iloc[bad[0]]
        cure = "Give every row a number of 0 or more."
        if pd.isna(found) or counts[bad[0]] < 0:
            code = "nan" if pd.isna(found) else f"{counts[bad[0]]:.10g}"
            cure = f"To leave such rows out, give `nodata=` {code}."
        raise InputError(
            f"{source}, {row_name(frame, bad[0])}: {column} is "
            f"{'missing' if pd.isna(found) else listing([found])}, which is not a count "
            f"({counted(len(bad), 'such row')}). {cure}"
        )
    return counts


def from_densities(
    frame: gpd.GeoDataFrame, column: str, nodata: float | None, source: str
) -> gpd.GeoDataFrame:
    """Polygons whose column of people per km2 has become one of people."""
    unknown = lacks_count(frame, column, nodata, source)
    report_lacking(int(unknown.sum()), column, source)
    frame = frame[~unknown]
    return frame.assign(**{column: counts_of(frame, column, source) * _km2(frame)})


def report_doubts(counts: np.ndarray, column: str, source: str) -> None:
    if (top := counts.max(initial=0)) > _COMMON_COUNTS and looks_like_code(top):
        warn(
            f"{source}: {column!r} is {top:.0f} in {counted((counts == top).sum(), 'feature')}, "
            "and is counted as people. If it marks a missing figure, give it as `nodata=`."
        )
