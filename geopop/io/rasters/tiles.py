"""Bands that are laid on one lattice of cells."""

from dataclasses import dataclass

import numpy as np

from geopop.compute.chunks import Tile
from geopop.grids.grid import Grid
from geopop.io.rasters.bands import Band


def shared(first: Tile, second: Tile) -> Tile | None:
    rows, columns = (
        slice(max(one.start, other.start), min(one.stop, other.stop))
        for one, other in zip(first, second, strict=True)
    )
    return (rows, columns) if rows.start < rows.stop and columns.start < columns.stop else None


def within(tile: Tile, window: Tile) -> Tile:
    rows, columns = (
        slice(span.start - frame.start, span.stop - frame.start)
        for span, frame in zip(tile, window, strict=True)
    )
    return rows, columns


@dataclass(frozen=True, eq=False)
class Placed:
    """A band, and where it starts on the lattice."""

    band: Band
    top: int
    left: int

    @property
    def window(self) -> Tile:
        rows, columns = self.band.grid.shape
        return slice(self.top, self.top + rows), slice(self.left, self.left + columns)

    def values(self, tile: Tile) -> np.ndarray:
        """Of a tile of the lattice that lies within the band."""
        return self.band.coding.decoded(self.band.read(within(tile, self.window)))


def spanned(tiles: list[Placed], origin: Grid) -> tuple[list[Placed], Grid]:
    """Tiles that are placed on ``origin``, moved onto the grid that just spans them; and that."""
    top, left = min(tile.top for tile in tiles), min(tile.left for tile in tiles)
    bottom, right = (max(tile.window[axis].stop for tile in tiles) for axis in (0, 1))
    moved = [Placed(tile.band, tile.top - top, tile.left - left) for tile in tiles]
    return moved, origin.part(slice(top, bottom), slice(left, right))
