"""A grid's cells gathered into squares of about 1 km, on which densities are defined."""

import math
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from geopop.compute import chunks
from geopop.grids.geodesy import cell_areas
from geopop.grids.grid import Grid

# A map whose areas are this near to those on the ground is taken at its word, as JRC takes its own.
_AREA_TOLERANCE = 0.02
_COARSE_KM = 1.5


@dataclass(frozen=True)
class Squares:
    """Each is a block of whole cells; one cell, if those are of about 1 km or more."""

    cells: Grid
    block: tuple[int, int]  # cells down and across
    overhang: tuple[int, int]  # cells by which the first square starts before the grid
    keeps_areas: bool
    km: float  # the side of a square in the middle of the grid

    @property
    def grid(self) -> Grid:
        cells, (down, across), (above, left) = self.cells, self.block, self.overhang
        west, north = cells.position(-above, -left)
        return replace(
            cells,
            rows=math.ceil((cells.rows + above) / down),
            columns=math.ceil((cells.columns + left) / across),
            west=west,
            north=north,
            cell_width=cells.cell_width * across,
            cell_height=cells.cell_height * down,
        )

    @property
    def caution(self) -> str:
        if self.km <= _COARSE_KM:
            return ""
        return (
            f"The Degree of Urbanisation is defined on cells of 1 km. These are of {self.km:.3g} "
            "km, which hides small cities and towns, so the classes are not comparable with the "
            "UN's."
        )

    def km2(self, part: Grid) -> np.ndarray:
        """The area of each cell in a part of the grid, or of the squares' grid."""
        areas = math.prod(part.cell_km) if self.keeps_areas else cell_areas(part)
        return np.broadcast_to(areas, part.shape)

    def summed(self, people: np.ndarray) -> np.ndarray:
        """The people of each square. Nobody lives where there is no data."""
        if self.block == (1, 1):
            return people
        (down, across), (above, left), grid = self.block, self.overhang, self.grid
        below = grid.rows * down - self.cells.rows - above
        right = grid.columns * across - self.cells.columns - left
        padded = np.pad(np.fmax(people, 0), ((above, below), (left, right)))
        if chunks.is_chunked(padded):
            import dask.array as da

            return da.coarsen(np.sum, padded, {0: down, 1: across})
        return padded.reshape(grid.rows, down, grid.columns, across).sum(axis=(1, 3))

    def painted(self, tile: chunks.Tile, squares: np.ndarray, values: np.ndarray) -> np.ndarray:
        """A tile of cells with the values of some squares, given flat and rising; 0 elsewhere."""
        rows, columns = (
            (np.arange(span.start, span.stop) + before) // size
            for span, before, size in zip(tile, self.overhang, self.block, strict=True)
        )
        window = slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)
        out = in_window(window, squares, values, self.grid.columns)
        return out if self.block == (1, 1) else out[rows - rows[0]][:, columns - columns[0]]


def in_window(window: chunks.Tile, cells: np.ndarray, values: np.ndarray, width: int) -> np.ndarray:
    """Part of a grid that is 0 but for some cells, given flat and rising."""
    down, across = window
    near = slice(*np.searchsorted(cells, [down.start * width, down.stop * width]))
    rows, columns = np.divmod(cells[near], width)
    here = (columns >= across.start) & (columns < across.stop)
    out = np.zeros((down.stop - down.start, across.stop - across.start), dtype=values.dtype)
    out[rows[here] - down.start, columns[here] - across.start] = values[near][here]
    return out


def squares_of(grid: Grid) -> Squares:
    def scale(row: int, column: int) -> float:
        cell = grid.part(slice(row, row + 1), slice(column, column + 1))
        return cell_areas(cell).item() / math.prod(grid.cell_km)

    scales = [scale(*at) for at in product(*((0, size // 2, size - 1) for size in grid.shape))]
    keeps_areas = not grid.in_degrees and all(abs(one - 1) <= _AREA_TOLERANCE for one in scales)
    middle = 1.0 if keeps_areas else scales[len(scales) // 2]
    # Degrees shrink from east to west alone; other maps are taken to shrink both ways alike.
    height, width = np.multiply(grid.cell_km, (1, middle) if grid.in_degrees else middle**0.5)
    down, across = max(1, round(1 / height)), max(1, round(1 / width))
    # Squares start from the map's origin, so they stay where they are if the grid is cropped.
    above = math.floor(0.25 - grid.north / grid.cell_height) % down
    left = math.floor(0.25 + grid.west / grid.cell_width) % across
    km = math.sqrt(down * height * across * width)
    return Squares(grid, (down, across), (above, left), keeps_areas, km)
