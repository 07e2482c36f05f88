"""Adding up the cells of one grid on the cells of another, by exact overlap."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import shapely

from geopop.compute.chunks import Tile
from geopop.grids.crs import same_crs
from geopop.grids.geodesy import cell_areas
from geopop.grids.grid import Grid
from geopop.grids.quadrilaterals import spread_quadrilaterals
from geopop.grids.shapes import coverage, placed, polygons_only
from geopop.grids.world import world_map

# Longer cell edges are split before they are projected, as they bend.
_STRAIGHT_KM = 5.0
# Over this distance a projection is so near to linear (centimetres) that corners are interpolated.
_LINEAR_KM = 1.0
_BLOCK_CELLS = 2**20


def splits(source: Grid) -> tuple[int, int]:
    down, across = (min(math.ceil(km / _STRAIGHT_KM), 64) for km in source.cell_km)
    return down, across


def _torn(corners: np.ndarray, km: float, target: Grid) -> np.ndarray:
    """Cells ``km`` across that the target's map cuts in two or leaves out: at a seam or a rim."""
    reach = np.zeros_like(corners[0, 1:, 1:])
    for edges, size in zip(corners, target.cell_km, strict=True):
        for diagonal in (edges[1:, 1:] - edges[:-1, :-1], edges[1:, :-1] - edges[:-1, 1:]):
            reach = np.maximum(reach, np.abs(diagonal) * size)
    return ~(reach < max(5000, 20 * km))


def _corners(part: Grid, target: Grid, step: int) -> np.ndarray:
    """The row and column in the target of every ``step``-th corner, up to or past the last."""
    rows, columns = (np.arange(0, count + step, step) for count in part.shape)
    x, y = np.broadcast_arrays(*part.position(rows[:, None], columns))
    corners = np.array(target.locate(x, y, part.wkt))
    world = world_map(part.wkt)
    if (
        world
        and world.reaches_rim(np.array([part.bounds]))[0]
        and not same_crs(part.wkt, target.wkt)
    ):
        # PROJ takes some maps to go on past their rim, over ground that other cells hold.
        corners[:, (world.metres_off(x, y) > 0) & ~world.on_rim(x, y)] = np.nan
    return corners


def _near(corners: np.ndarray, km: float, target: Grid) -> np.ndarray:
    """Cells ``km`` across with a corner on the target, or so close that they may reach it."""
    close = np.ones(corners.shape[1:], dtype=np.bool_)
    for places, count, size in zip(corners, target.shape, target.cell_km, strict=True):
        close &= np.abs(places - count / 2) < count / 2 + 20 * km / size
    return close[1:, 1:] | close[1:, :-1] | close[:-1, 1:] | close[:-1, :-1]


@dataclass(frozen=True)
class Patch:
    """What a block of the source adds to a window of the target."""

    window: Tile
    sums: np.ndarray
    touched: np.ndarray


def _reach(corners: np.ndarray, count: int) -> slice:
    """The rows or columns of the target that corners span."""
    known = corners[~np.isnan(corners)]
    low, high = np.clip([known.min(initial=count), known.max(initial=0)], 0, count)
    return slice(math.floor(low), max(math.ceil(high), math.floor(low)))


class Overlay:
    """Sums on a target grid, fed with source grids one by one.

    A cell's amounts are shared out by area. With ``by_area`` they are values per unit area
    instead, so that a layer of ones adds up to the covered share of each target cell.
    """

    def __init__(self, target: Grid, layers: int, *, by_area: bool = False) -> None:
        self.target, self.by_area = target, by_area
        self._sums = np.zeros((layers, *target.shape))
        self._touched = np.zeros(target.shape, dtype=np.bool_)

    def sums(self) -> np.ndarray:
        """By layer, with NaN in the cells that no data has reached. Nothing may be added after."""
        self._sums[:, ~self._touched] = np.nan
        return self._sums

    def add(self, layers: np.ndarray, source: Grid) -> Self:
        """``layers`` is (layer, row, column); cells that are NaN in the first hold nothing."""
        for patch in self.patches(layers, source):
            self.merge(patch)
        return self

    def merge(self, patch: Patch) -> None:
        self._sums[:, *patch.window] += patch.sums
        self._touched[patch.window] |= patch.touched

    def patches(self, layers: np.ndarray, source: Grid) -> Iterator[Patch]:
        """What `add` would add. It changes nothing, so threads may make patches side by side."""
        for block, part in self._blocks(layers, source):
            step = int(_LINEAR_KM / max(part.cell_km))
            corners = _corners(part, self.target, step) if step > 2 else None
            if corners is None or _torn(corners, _LINEAR_KM, self.target).any():
                step, corners = 1, _corners(part, self.target, 1)
                torn = _torn(corners, max(part.cell_km), self.target) & ~np.isnan(block[0])
                if torn.any():
                    if (near := torn & _near(corners, max(part.cell_km), self.target)).any():
                        yield self._as_shapes(block, part, near)
                    block = np.where(torn, np.nan, block)
            patch = self._blank(corners[0], corners[1])
            rows, columns = patch.window
            spread_quadrilaterals(
                block,
                corners[0] - rows.start,
                corners[1] - columns.start,
                step,
                self.by_area,
                patch.sums,
                patch.touched,
                np.empty(patch.touched.shape),
                np.empty((4, corners.shape[2] * step)),
            )
            yield patch

    def _blank(self, rows: np.ndarray, columns: np.ndarray) -> Patch:
        window = _reach(rows, self.target.rows), _reach(columns, self.target.columns)
        shape = [span.stop - span.start for span in window]
        return Patch(window, np.zeros((len(self._sums), *shape)), np.zeros(shape, np.bool_))

    def _blocks(self, layers: np.ndarray, source: Grid) -> Iterator[tuple[np.ndarray, Grid]]:
        """The source in strips trimmed to their data, with large cells split."""
        flat = source.wkt == self.target.wkt and not source.in_degrees
        down, across = (1, 1) if flat else splits(source)
        step = max(1, _BLOCK_CELLS // (source.columns * down * across))
        for top in range(0, source.rows, step):
            rows = slice(top, min(top + step, source.rows))
            used = np.flatnonzero(~np.isnan(layers[0, rows]).all(axis=0))
            if not len(used):
                continue
            columns = slice(int(used[0]), int(used[-1]) + 1)
            block = layers[:, rows, columns].astype(np.float64, copy=False)
            part = source.part(rows, columns)
            if down * across > 1:
                part = replace(
                    part,
                    rows=part.rows * down,
                    columns=part.columns * across,
                    cell_height=part.cell_height / down,
                    cell_width=part.cell_width / across,
                )
                areas = np.broadcast_to(cell_areas(part), part.shape)
                areas = areas.reshape(block.shape[1], down, block.shape[2], across)
                shares = areas / (areas if self.by_area else areas.sum(axis=(1, 3), keepdims=True))
                block = (block[:, :, None, :, None] * shares).reshape(len(block), *part.shape)
            yield np.require(block, requirements=["C", "W"]), part

    def _as_shapes(self, block: np.ndarray, part: Grid, chosen: np.ndarray) -> Patch:
        """The chosen cells' amounts, with each cell cut at the seam or the rim as a polygon is."""
        i, j = np.nonzero(chosen)
        boxes = shapely.box(*part.position(i + 1, j), *part.position(i, j + 1))
        polygons = polygons_only(placed(boxes, part.wkt, self.target)[0])
        owner, cells, shares = coverage(polygons, self.target.shape)
        if not self.by_area:
            inside, areas = np.bincount(owner, shares, len(boxes)), shapely.area(polygons)
            # Shares come in single precision, and a cell that is all on the target loses nobody.
            shares = shares / np.where(inside > (1 - 1e-6) * areas, inside, areas)[owner]
        rows, columns = np.divmod(cells, self.target.columns)
        patch = self._blank(rows + 0.5, columns + 0.5)
        within = rows - patch.window[0].start, columns - patch.window[1].start
        for sums, amounts in zip(patch.sums, block[:, i[owner], j[owner]], strict=True):
            np.add.at(sums, within, amounts * shares)
        patch.touched[within] = True
        return patch
