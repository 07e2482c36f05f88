"""The share of each cell in which a raster passes a test, as `cover` has it for shapes."""

from collections.abc import Callable, Iterator, Sequence
from typing import Protocol

import numpy as np

from geopop.compute.chunks import Tile
from geopop.errors import warn
from geopop.grids.grid import Grid, Locator
from geopop.grids.overlay import Overlay
from geopop.grids.patches import Patch, merged, patch_of, window_under

# The parts of a raster around the places that are asked for, with NaN for no data. Those with the
# same cells come together, the finest first.
Blocks = Callable[[Locator], Iterator[tuple[np.ndarray, Grid]]]
Test = Callable[[np.ndarray], np.ndarray]
_NUMBERS = 3_000_000  # cells times tests, at a time
_FINER = 2  # cells with less than half the area; 90 m and 100 m are the same detail
_SLIVER = 1e-6  # of a cell


class Raster(Protocol):
    source: str

    @property
    def unit(self) -> str: ...

    def padded(self, near: Locator) -> Iterator[tuple[np.ndarray, Grid]]:
        """`blocks`, each with a margin of one cell."""

    def blocks(self, near: Locator) -> Iterator[tuple[np.ndarray, Grid]]: ...


def strips_over(blocks: Blocks, grid: Grid, cells: int) -> Iterator[tuple[np.ndarray, Grid, Tile]]:
    """A raster in strips of about so many cells, each with the window of the grid under it."""
    for values, part in blocks(grid.reach_in):
        height = max(1, cells // part.columns)
        for top in range(0, part.rows, height):
            rows = slice(top, min(top + height, part.rows))
            strip = part.part(rows, slice(0, part.columns))
            if (window := window_under(strip, grid)) is not None:
                yield values[rows], strip, window


def _laid_under(upper: list[Patch], lower: list[Patch], coarser: bool) -> tuple[list[Patch], bool]:
    """Two maps as one, and whether they overlap. Each is its share with data, then its hits.

    A coarser map fills only what the other leaves. Between equals, the more that passes counts.
    """
    cells = np.union1d(upper[0].cells, lower[0].cells)
    first, second = (np.array([one.at(cells) for one in own]) for own in (upper, lower))

    def filled(top: np.ndarray, under: np.ndarray) -> np.ndarray:
        room = np.clip(1 - top[0], 0, under[0])
        return top + under * np.divide(room, under[0], np.zeros(len(cells)), where=under[0] > 0)

    both = filled(first, second)
    if not coarser:
        both = np.maximum(both, filled(second, first))
    overlap = bool((first[0] + second[0] > 1.5).any())
    return [Patch(cells[own > _SLIVER], own[own > _SLIVER]) for own in both], overlap


def raster_cover(
    blocks: Blocks,
    grid: Grid,
    tests: Sequence[Test],
    source: str,
    seen: Callable[[np.ndarray], None],
) -> list[Patch] | None:
    """The share of each cell that has data, then that which passes each test; None if far away.

    ``seen`` is shown every value.
    """
    maps: list[tuple[Grid, list[list[Patch]]]] = []
    for values, part, window in strips_over(blocks, grid, _NUMBERS // (len(tests) + 1)):
        seen(values)
        if not maps or part.offset_in(maps[-1][0]) is None:
            maps.append((part, [[] for _ in range(len(tests) + 1)]))
        layers = np.empty((len(tests) + 1, *part.shape))
        layers[0] = np.where(np.isnan(values), np.nan, 1)
        for layer, test in zip(layers[1:], tests, strict=True):
            layer[:] = test(values)
        overlay = Overlay(grid.part(*window), len(layers), by_area=True).add(layers, part)
        for own, shares in zip(maps[-1][1], overlay.sums(), strict=True):
            own.append(patch_of(shares, window, grid))
    if not maps:
        return None
    finest, found = maps[0][0], list(map(merged, maps[0][1]))
    for cells, parts in maps[1:]:
        coarser = np.prod(cells.cell_km) > _FINER * np.prod(finest.cell_km)
        found, overlap = _laid_under(found, list(map(merged, parts)), coarser)
        if overlap:
            rule = "the finer counts" if coarser else "what passes in either counts"
            warn(f"{source}: where maps with different cells both have data, {rule}.")
    # A whole cell may be measured a hair short or over.
    whole = Patch(found[0].cells, np.where(found[0].amounts > 1 - _SLIVER, found[0].amounts, 1.0))
    return [Patch(one.cells, one.amounts / whole.at(one.cells)) for one in found]
