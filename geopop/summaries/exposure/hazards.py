"""A hazard, as a raster or as polygons, and the share of each cell that it covers."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, Protocol

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geopop.errors import InputError, check_column, counted, listing, nearest, source_of, warn
from geopop.grids.grid import Grid
from geopop.grids.nodata import column_without_fills
from geopop.grids.patches import Patch, added, merged
from geopop.grids.raster_cover import Pile, Raster
from geopop.grids.shapes import clean_shapes, coverage, in_cells, is_blank, polygons_only
from geopop.grids.thresholds import Extremes, Threshold
from geopop.inputs.matching import as_code

Level = float | str
ALL, UNLABELLED = "all", "no label"


@dataclass(frozen=True)
class Rule:
    """Which values are the hazard. Each of ``levels`` is counted by itself."""

    kind: Literal["above", "below", "classes"]
    levels: Sequence[Level]

    @property
    def thresholds(self) -> list[Threshold]:
        kind: Literal["above", "below", "class"] = "class" if self.kind == "classes" else self.kind
        return [Threshold(kind, float(level)) for level in _numbers(self.levels, self.kind)]


ANY_BUT_ZERO = Rule("above", [0.0])  # for a raster of 0 and 1


def _numbers(given: Iterable[Level], option: str) -> list[Level]:
    try:
        numbers = [float(value) for value in given]
    except (TypeError, ValueError):
        numbers = [np.nan]
    if not np.isfinite(numbers).all():
        raise InputError(f"`{option}=` takes numbers, such as 0.5 or 1,2; not {listing(given)}.")
    return list(dict.fromkeys(numbers))


def make_rule(**options: Level | Iterable[Level] | None) -> Rule | None:
    """From ``above``, ``below`` and ``classes``, of which one at most may be given."""
    given = {name: value for name, value in options.items() if value is not None}
    if not given:
        return None
    if len(given) > 1:
        raise InputError("give only one of `above=`, `below=` and `classes=`.")
    ((name, value),) = given.items()
    levels = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    if not levels:
        raise InputError(f"`{name}=` is empty. Give one value or more.")
    if name == "classes":
        return Rule("classes", list(dict.fromkeys(map(as_code, levels))))
    return Rule("above" if name == "above" else "below", _numbers(levels, name))


@dataclass(frozen=True)
class Cover:
    """Shares of cells, from 0 to 1."""

    levels: list[Patch]
    any_level: Patch
    known: Patch | None  # where the hazard has data; None if it has everywhere
    reaches: bool = True  # the grid, if only with no data

    @property
    def patches(self) -> list[Patch]:
        return [*self.levels, self.any_level, *([] if self.known is None else [self.known])]

    def holding(self, patches: Sequence[Patch]) -> "Cover":
        """With others in place of its `patches`."""
        count = len(self.levels)
        known = None if self.known is None else patches[count + 1]
        return Cover(list(patches[:count]), patches[count], known, self.reaches)


class Hazard(Protocol):
    source: str
    levels: list[Level]
    titles: list[str]  # of the levels, to show
    bands: list[str]  # the same without a unit, to name the bands of its maps
    labelled: bool  # its levels are places, and not degrees of one thing

    def cover(self, grid: Grid) -> Cover: ...

    def check(self, cover: Cover) -> str:
        """Once it has been read: refuse or warn of what was found, and say how it was taken."""


class RasterHazard:
    labelled = False

    def __init__(self, raster: Raster, rule: Rule) -> None:
        self.raster, self.rule, self.source = raster, rule, raster.source
        self.thresholds, self.extremes = rule.thresholds, Extremes()
        self.levels: list[Level] = [
            int(one.value) if one.kind == "class" and one.value.is_integer() else one.value
            for one in self.thresholds
        ]
        self.titles = [one.title(raster.unit) for one in self.thresholds]
        self.bands = [one.title() for one in self.thresholds]

    def _see(self, values: np.ndarray) -> None:
        self.extremes.add(values)
        if self.rule is ANY_BUT_ZERO and not np.isin(self.extremes.ends, (0, 1)).all():
            raise InputError(
                f"{self.source} holds more than 0 and 1: {self.extremes.span(self.raster.unit)}. "
                "Say which are the hazard with `above=`, `below=` or `classes=`."
            )

    def cover(self, grid: Grid) -> Cover:
        tests = [one.passes for one in self.thresholds]
        pile = Pile(self.raster.maps(grid.reach_in), self.thresholds, self.source)
        found = pile.cover(grid, tests, self._see)
        known, *levels = found or [merged([])] * (len(tests) + 1)
        widest = np.argmin(self.levels) if self.rule.kind == "above" else np.argmax(self.levels)
        any_level = merged(levels) if self.rule.kind == "classes" else levels[widest]
        return Cover(levels, any_level, known, reaches=found is not None)

    def check(self, cover: Cover) -> str:
        span = self.extremes.span(self.raster.unit)
        self.extremes.doubt(self.thresholds, self.source, self.raster.unit)
        pairs = zip(self.titles, cover.levels, strict=True)
        if empty := [title for title, patch in pairs if not len(patch.cells)]:
            warn(f"{self.source}: nothing on the grid is {', '.join(empty)}. It has {span} there.")
        return f"a raster with {span}; counted {', '.join(self.titles)}"


def _by_label(labels: pd.Series, rule: Rule | None, source: str) -> dict[Level, np.ndarray]:
    """The rows of each label."""
    codes = labels.astype(object).map(as_code).replace("", UNLABELLED)
    rows = codes.groupby(codes.to_numpy()).indices
    if rule is not None:
        if odd := [str(level) for level in rule.levels if level not in rows]:
            raise InputError(
                f"{source}: no polygon has {labels.name} = {odd[0]!r}{nearest(odd[0], rows)}. "
                f"Choose `classes=` from {listing(rows, 20)}."
            )
        rows = {level: rows[level] for level in rule.levels}
    if labels.dtype.kind not in "iuf" or UNLABELLED in rows:
        return rows
    numbers = {labels.iloc[own[0]].item(): own for own in rows.values()}
    return {number: numbers[number] for number in sorted(numbers)}


def _figures(values: pd.Series, nodata: Sequence[float], source: str) -> np.ndarray:
    """The polygons' numbers, with NaN for those that have none."""
    numbers = pd.to_numeric(values, errors="coerce").to_numpy(np.float64, na_value=np.nan)
    if np.isnan(numbers).all():
        raise InputError(
            f"{source}: {values.name} holds no numbers. Choose labels with `classes=` instead."
        )
    return column_without_fills(numbers, nodata, source)


def _without_label(
    labels: pd.Series, rule: Rule | None, nodata: Sequence[float], source: str
) -> np.ndarray:
    """The polygons whose label is no data. A blank one is a level, unless classes are chosen."""
    numbers = pd.to_numeric(labels, errors="coerce").to_numpy(np.float64, na_value=np.nan)
    coded = np.isnan(column_without_fills(numbers, nodata, source)) & ~np.isnan(numbers)
    return coded | (labels.isna().to_numpy() & (rule is not None and UNLABELLED not in rule.levels))


def _joined(polygons: np.ndarray) -> np.ndarray:
    """The same ground as polygons that do not overlap. Only those that meet need a union."""
    polygons = shapely.get_parts(polygons[~shapely.is_empty(polygons)])
    first, second = shapely.STRtree(polygons).query(polygons, "intersects")
    meets = np.zeros(len(polygons), dtype=np.bool_)
    meets[first[first != second]] = True
    return np.append(polygons[~meets], shapely.get_parts(shapely.union_all(polygons[meets])))


class PolygonHazard:
    def __init__(
        self,
        frame: gpd.GeoDataFrame,
        column: str | None,
        rule: Rule | None,
        nodata: Sequence[float] = (),
    ) -> None:
        self.source, self.column = source_of(frame, "the hazard"), column
        shapes, self.wkt = clean_shapes(frame, "the hazard")
        self.shapes = polygons_only(shapes)
        if shapely.is_empty(self.shapes).all():
            raise InputError(f"{self.source} has no polygons. Give points and lines a buffer.")
        if flat := np.count_nonzero(shapely.is_empty(self.shapes) & ~is_blank(shapes)):
            warn(f"{self.source}: {counted(flat, 'shape')} with no area left out.")
        columns = frame.columns.drop(frame.active_geometry_name)
        self.labelled = column is not None and (rule is None or rule.kind == "classes")
        rows: dict[Level, np.ndarray] = {ALL: np.arange(len(shapes))}
        self.thresholds = rule.thresholds if rule and column and not self.labelled else []
        self.extremes, self.unknown = Extremes(), np.zeros(len(shapes), dtype=np.bool_)
        if column is not None:
            check_column(column, columns, self.source)
            if self.labelled:
                self.unknown = _without_label(frame[column], rule, nodata, self.source)
                known = np.flatnonzero(~self.unknown)
                labels = _by_label(frame[column].iloc[known], rule, self.source)
                rows = {label: known[own] for label, own in labels.items()}
            else:
                numbers = _figures(frame[column], nodata, self.source)
                self.unknown = np.isnan(numbers)
                self.extremes.add(numbers)
                rows = {one.value: np.flatnonzero(one.passes(numbers)) for one in self.thresholds}
        elif rule is not None:
            raise InputError(
                f"{self.source} holds polygons, so `{rule.kind}=` needs a `column=`. "
                f"Choose from {listing(columns, 30)}."
            )
        self.levels, self.rows = list(rows), list(rows.values())
        self.titles = self.bands = [one.title() for one in self.thresholds] or [*map(as_code, rows)]

    def _near(self, grid: Grid) -> np.ndarray:
        """Whether each shape may reach the grid. A layer may be of a continent, or of the world."""
        west, south, east, north = shapely.bounds(self.shapes).T
        corners = grid.locate([west, east, east, west], [south, south, north, north], self.wkt)
        near = np.ones(len(self.shapes), dtype=np.bool_)
        for places, count in zip(corners, grid.shape, strict=True):
            low, high = places.min(axis=0), places.max(axis=0)
            near &= ~((2 * high - low < 0) | (2 * low - high > count))
        unit_km = Grid(1, 1, 0, 0, 1, 1, self.wkt).unit_km
        return near | (np.maximum(east - west, north - south) * unit_km > 500)

    def cover(self, grid: Grid) -> Cover:
        near, shapes = self._near(grid), np.full(len(self.shapes), shapely.Polygon(), dtype=object)
        shapes[near] = polygons_only(in_cells(self.shapes[near], self.wkt, grid))
        groups = [_joined(shapes[own]) for own in self.rows]
        if len(groups) > 1:
            groups.append(_joined(np.concatenate(groups)))
        if self.unknown.any():  # ground that another polygon has a figure for is known
            with_data = _joined(shapes[~self.unknown])
            groups = [with_data, _joined(np.append(with_data, shapes[self.unknown])), *groups]
        owner, cells, shares = coverage(np.concatenate(groups), grid.shape)
        ends = np.searchsorted(owner, np.cumsum([0, *map(len, groups)]))
        patches = [added(cells[low:high], shares[low:high]) for low, high in pairwise(ends)]
        patches = [Patch(one.cells, one.amounts.clip(max=1)) for one in patches]
        known, reaches = None, bool(len(cells))
        if self.unknown.any():
            figured, everywhere, *patches = patches
            every = np.arange(grid.rows * grid.columns)
            known = Patch(every, (1 - everywhere.at(every) + figured.at(every)).clip(0, 1))
        return Cover(patches[: len(self.levels)], patches[-1], known, reaches)

    def check(self, cover: Cover) -> str:
        self.extremes.doubt(self.thresholds, self.source, "")
        areas = [patch.amounts.sum() for patch in cover.levels]
        if self.labelled and sum(areas) > 1.001 * cover.any_level.amounts.sum():
            warn(
                f"{self.source}: polygons with different values of {self.column} overlap. People "
                "there count under each, so the levels must not be added up."
            )
        if empty := [title for title, area in zip(self.titles, areas, strict=True) if not area]:
            warn(f"{self.source}: no polygon reaches the grid for {listing(empty)}.")
        polygons = counted(np.count_nonzero(~shapely.is_empty(self.shapes)), "polygon")
        if self.column is None:
            return f"{polygons}, counted as one area"
        return f"{polygons}, by {self.column}: {listing(self.titles)}"
