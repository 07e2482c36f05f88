"""Buildings as plain arrays: millions of them are too many to hold as shapes."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import shapely

from geopop.errors import InputError, counted, source_of, warn
from geopop.grids.crs import EQUAL_AREA, reproject
from geopop.grids.grid import Grid
from geopop.grids.seam import mended
from geopop.grids.shapes import (
    check_frame,
    coverage,
    ground_areas,
    in_cells,
    is_blank,
    polygons_only,
    repair,
    row_name,
)
from geopop.inputs.population.counts import counts_of, lacks_count, report_lacking

CHUNK = 100_000
# A footprint wider than this is spread over the cells under it, not taken as a point.
_BUILDING_KM = 0.1
# One that is wider than this on a map of the world lies across its seam.
_TORN_METRES = 1e6


@dataclass(frozen=True)
class Points:
    """Places with an amount each, and the few that are too large to be points."""

    source: str
    wkt: str
    chunks: list[np.ndarray]  # each has rows of x, y and amount
    areas: np.ndarray  # polygons
    area_amounts: np.ndarray

    @property
    def total(self) -> float:
        return sum(chunk[2].sum() for chunk in self.chunks) + self.area_amounts.sum()

    def on(self, grid: Grid) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Rows, columns and amounts, in chunks. A large area is a point in each tenth of a cell."""
        for x, y, amounts in self.chunks:
            yield *grid.locate(x, y, self.wkt), amounts
        if len(self.areas):
            fine = shapely.transform(in_cells(self.areas, self.wkt, grid), lambda xy: 10 * xy)
            owner, cells, shares = coverage(
                polygons_only(fine), (10 * grid.rows, 10 * grid.columns)
            )
            row, column = np.divmod(cells, 10 * grid.columns)
            amounts = self.area_amounts[owner] * shares / shapely.area(fine)[owner]
            yield (row + 0.5) / 10, (column + 0.5) / 10, amounts


def check_placed(
    frame: gpd.GeoDataFrame, blank: np.ndarray, counts: np.ndarray, source: str
) -> None:
    if (homeless := np.flatnonzero(blank & (counts > 0))).size:
        raise InputError(
            f"{source}, {row_name(frame, homeless[0])}: the shape is empty, so its count has no "
            f"place ({counts[homeless].sum():,.0f} in {counted(len(homeless), 'such row')}). "
            "Draw the shapes, or move the counts to a neighbour."
        )


def _chunk(frame: gpd.GeoDataFrame, column: str | None, source: str, wkt: str) -> Points:
    shapes = frame.geometry.to_numpy().copy()
    blank = is_blank(shapes)
    amounts = np.ones(len(shapes))
    if column is not None:
        amounts = counts_of(frame, column, source)
        check_placed(frame, blank, amounts, source)
    shapes, amounts = shapes[~blank], amounts[~blank]
    dimensions = set(shapely.get_dimensions(shapes).tolist())
    if 1 in dimensions or (len(dimensions) > 1 and column is None):
        raise InputError(
            f"{source} holds {'lines' if 1 in dimensions else 'both points and polygons'}. "
            "Give buildings as points or as footprints."
        )
    large = np.zeros(len(shapes), dtype=np.bool_)
    if 2 in dimensions:
        shapes, _ = mended(shapes, wkt)
        west, south, east, north = shapely.bounds(shapes).T
        unit_km = Grid(1, 1, 0, 0, 1, 1, wkt).unit_km
        large = np.maximum(east - west, north - south) * unit_km > _BUILDING_KM
        repair(shapes)
        large &= shapely.area(shapes) > 0
        if column is None:
            flat = gpd.GeoSeries(shapes, crs=wkt).to_crs(EQUAL_AREA).to_numpy()
            amounts, (left, _, right, _) = shapely.area(flat), shapely.bounds(flat).T
            torn = ~(right - left < _TORN_METRES)
            amounts[torn] = ground_areas(shapes[torn], wkt)
        shapes[~large] = shapely.centroid(shapes[~large])
    xy, owner = shapely.get_coordinates(shapes[~large], return_index=True)
    each = amounts[~large][owner]
    if column is not None:  # the points of one feature share its count
        each = each / np.bincount(owner)[owner]
    if (
        Grid(1, 1, 0, 0, 1, 1, wkt).in_degrees
        and (far := xy[(np.abs(xy) > [361, 90.5]).any(axis=1)]).size
    ):
        raise InputError(
            f"{source}: the CRS is in degrees, but a point is at x={far[0, 0]:.8g}, "
            f"y={far[0, 1]:.8g}. State the true CRS with `assume_crs=`, or swap x and y."
        )
    chunks = [np.vstack([xy.T, each])] if len(xy) else []
    return Points(source, wkt, chunks, shapes[large], amounts[large])


def as_points(
    frames: Iterable[gpd.GeoDataFrame], column: str | None, role: str, nodata: float | None = None
) -> Points:
    """The amounts are in ``column``; without one, a point has 1 and a polygon its area."""
    chunks, source, empty, lacking = [], role, 0, 0
    for frame in frames:
        wkt, source = check_frame(frame, role), source_of(frame, role)
        if column is not None and (unknown := lacks_count(frame, column, nodata, source)).any():
            frame, lacking = frame[~unknown], lacking + int(unknown.sum())
        for start in range(0, len(frame), CHUNK):
            part = frame.iloc[start : start + CHUNK]
            empty += int(is_blank(part.geometry.to_numpy()).sum())
            chunks.append(_chunk(part, column, source, wkt))
    report_lacking(lacking, str(column), source)
    if empty and column is None:
        warn(f"{source}: {counted(empty, 'empty shape')} left out.")
    if not any(part.chunks or len(part.areas) for part in chunks):
        raise InputError(f"{source} has no shapes.")
    return Points(
        source,
        wkt,
        [chunk for part in chunks for chunk in part.chunks],
        np.concatenate([part.areas for part in chunks]),
        np.concatenate([part.area_amounts for part in chunks]),
    )


def outermost(points: Points, wkt: str | None) -> tuple[np.ndarray, np.ndarray]:
    """A few of the points that bound them all: in ``wkt``, or else in their own CRS."""
    kept = []
    for chunk in points.chunks:
        x, y = reproject(chunk[0], chunk[1], points.wkt, wkt or points.wkt)
        known = not np.isnan(x).all()
        ends = [pick(axis) for axis in (x, y) for pick in (np.nanargmin, np.nanargmax) if known]
        kept.append(chunk[:2, [*ends, *range(0, len(x), 500)]])
    x, y = np.hstack(kept)
    return x, y
