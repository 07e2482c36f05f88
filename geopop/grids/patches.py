"""Amounts on some of a grid's cells. A thousand catchments then take the room of one grid."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from geopop.compute import chunks
from geopop.grids.grid import Grid

# A lattice of points cannot be trusted to outline anything wider on another map.
_WIDE_KM = 2000


@dataclass(frozen=True)
class Patch:
    cells: np.ndarray  # flat, rising, and each once
    amounts: np.ndarray

    def at(self, cells: np.ndarray) -> np.ndarray:
        """The amounts in any cells; 0 in those that are not of the patch."""
        if not len(self.cells):
            return np.zeros(len(cells))
        places = np.searchsorted(self.cells, cells).clip(max=len(self.cells) - 1)
        return np.where(self.cells[places] == cells, self.amounts[places], 0.0)

    def of(self, values: np.ndarray) -> np.ndarray:
        """What a grid holds in the patch's cells."""
        if not len(self.cells):
            return np.zeros(0, dtype=values.dtype)
        return chunks.values_at(values, *np.divmod(self.cells, values.shape[1]))

    def spread(self, like: np.ndarray) -> np.ndarray:
        """A grid that is held as ``like`` is, and is NaN where that is."""
        width = like.shape[1]

        def in_tile(tile: chunks.Tile, own: np.ndarray) -> np.ndarray:
            down, across = tile
            near = slice(*np.searchsorted(self.cells, [down.start * width, down.stop * width]))
            rows, columns = np.divmod(self.cells[near], width)
            here = (columns >= across.start) & (columns < across.stop)
            out = np.zeros(own.shape)
            out[rows[here] - down.start, columns[here] - across.start] = self.amounts[near][here]
            out[np.isnan(own)] = np.nan
            return out

        return chunks.mapped(in_tile, like, dtype=np.float64)


def patch_of(amounts: np.ndarray, window: chunks.Tile, grid: Grid) -> Patch:
    """The amounts above 0 in a window of a grid."""
    rows, columns = np.nonzero(amounts > 0)
    cells = (rows + window[0].start) * grid.columns + columns + window[1].start
    return Patch(cells, amounts[rows, columns])


def added(cells: np.ndarray, amounts: np.ndarray) -> Patch:
    """From cells in any order, and perhaps repeated."""
    distinct, places = np.unique(cells, return_inverse=True)
    return Patch(distinct, np.bincount(places, amounts, len(distinct)).astype(np.float64))


def merged(patches: Sequence[Patch]) -> Patch:
    if len(patches) == 1:
        return patches[0]
    cells = np.concatenate([np.zeros(0, dtype=np.int64), *(one.cells for one in patches)])
    return added(cells, np.concatenate([np.zeros(0), *(one.amounts for one in patches)]))


def window_under(part: Grid, grid: Grid) -> chunks.Tile | None:
    """The rows and columns of a grid that another may reach; None if it reaches none."""
    places = np.array(grid.locate(*part.position(*part.sample(17)), part.wkt))
    if np.isnan(places).any() or np.multiply(part.shape, part.cell_km).max() > _WIDE_KM:
        return slice(0, grid.rows), slice(0, grid.columns)
    slack = 1 + np.ptp(places, axis=1) / 100
    low = np.floor(places.min(axis=1) - slack).clip(0, grid.shape).astype(int).tolist()
    high = np.ceil(places.max(axis=1) + slack).clip(0, grid.shape).astype(int).tolist()
    if low[0] == high[0] or low[1] == high[1]:
        return None
    return slice(low[0], high[0]), slice(low[1], high[1])
