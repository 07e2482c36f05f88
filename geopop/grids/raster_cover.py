"""The share of each cell in which a raster passes a test, as `cover` has it for shapes."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from geopop.compute.chunks import Tile
from geopop.errors import warn
from geopop.grids.grid import Grid, Locator
from geopop.grids.overlay import Overlay
from geopop.grids.patches import Patch, merged, patch_of, window_under
from geopop.grids.thresholds import Threshold, worse

# The parts of a raster around the places that are asked for, with NaN for no data.
Blocks = Callable[[Locator], Iterator[tuple[np.ndarray, Grid]]]
Test = Callable[[np.ndarray], np.ndarray]
Seen = Callable[[np.ndarray], None]
_NUMBERS = 3_000_000  # cells times tests, at a time
_FINER = 2  # cells with less than half the area; 90 m and 100 m are the same detail
_SPLIT = 8  # across a cell of the grid, or of a coarser map
_SLIVER = 1e-6  # of a cell


@dataclass(frozen=True)
class Map:
    """Those of a raster's files that have the same cells. ``grid`` spans them all."""

    grid: Grid
    padded: Blocks  # each with a margin of one cell
    # From a padded block to the values that are tested, such as slopes.
    derive: Callable[[np.ndarray, Grid], np.ndarray] = lambda values, _: values[1:-1, 1:-1]

    def blocks(self, near: Locator) -> Iterator[tuple[np.ndarray, Grid]]:
        return ((self.derive(values, part), part) for values, part in self.padded(near))

    def at(self, part: Grid) -> np.ndarray:
        """Its values at the centres of other cells."""
        found = np.full(part.shape, np.nan)
        for values, own in self.blocks(part.reach_in):
            centres = part.position(*np.indices(part.shape) + 0.5)
            cells = own.flat_cells(*own.locate(*centres, part.wkt))
            found[cells >= 0] = values[np.divmod(cells[cells >= 0], own.columns)]
        return found

    def overrules(self, other: "Map") -> bool:
        """Whether it is a finer map of some of the other's ground, and not its neighbour."""
        own, wider = self.grid, other.grid
        within = wider.flat_cells(*wider.locate(*own.position(*own.sample(9)), own.wkt)) >= 0
        return _FINER * math.prod(own.cell_km) < math.prod(wider.cell_km) and within.mean() > 0.5


class Raster(Protocol):
    source: str
    unit: str

    def maps(self, near: Locator) -> list[Map]:
        """The finest first. ``near`` bounds all that will be read of them."""


def strips_over(blocks: Blocks, grid: Grid, cells: int) -> Iterator[tuple[np.ndarray, Grid, Tile]]:
    """A raster in strips of about so many cells, each with the window of the grid under it."""
    for values, part in blocks(grid.reach_in):
        height = max(1, cells // part.columns)
        for top in range(0, part.rows, height):
            rows = slice(top, min(top + height, part.rows))
            strip = part.part(rows, slice(0, part.columns))
            if (window := window_under(strip, grid)) is not None:
                yield values[rows], strip, window


def _split(values: np.ndarray, part: Grid, count: int) -> tuple[np.ndarray, Grid]:
    if count == 1:
        return values, part
    values = values.repeat(count, axis=0).repeat(count, axis=1)
    width, height = part.cell_width / count, part.cell_height / count
    rows, columns = values.shape
    return values, replace(part, rows=rows, columns=columns, cell_width=width, cell_height=height)


@dataclass(frozen=True)
class Pile:
    """Maps that may overlap. Any ground is decided on the cells of the finest that reaches it."""

    maps: Sequence[Map]
    thresholds: Sequence[Threshold]
    source: str

    def _with_lower(
        self, number: int, values: np.ndarray, part: Grid, told: set[str]
    ) -> np.ndarray:
        for lower in self.maps[number + 1 :]:
            under, finer = lower.at(part), self.maps[number].overrules(lower)
            if not np.isnan(values + under).all():
                told.add("the finer counts" if finer else "what passes in either counts")
            if finer:
                values = np.where(np.isnan(values), under, values)
            else:
                values = worse(self.thresholds, values, under)
        return values

    def _shares(
        self, number: int, grid: Grid, tests: Sequence[Test], seen: Seen, told: set[str]
    ) -> list[Patch] | None:
        """Those of one map: where it lies if there are others, where it has data, and each test."""
        own, first = self.maps[number], int(len(self.maps) > 1)
        parts: list[list[Patch]] = [[] for _ in range(first + 1 + len(tests))]
        is_small = math.prod(own.grid.cell_km) < math.prod(grid.cell_km)
        # Other maps are looked up at the centres of its cells, so large ones are split first.
        split = min(math.ceil(_SPLIT * max(own.grid.cell_km) / max(grid.cell_km)), _SPLIT)
        split = split if number + 1 < len(self.maps) else 1
        for values, part, window in strips_over(
            own.blocks, grid, _NUMBERS // len(parts) // split**2
        ):
            seen(values)
            values, part = _split(values, part, split)
            values = self._with_lower(number, values, part, told)
            layers = np.empty((len(parts), *part.shape))
            layers[0] = 1 if first else np.where(np.isnan(values), np.nan, 1)
            if first:
                layers[1] = ~np.isnan(values)
            for upper in self.maps[: number * is_small]:
                layers[0, ~np.isnan(upper.at(part))] = np.nan
            for layer, test in zip(layers[first + 1 :], tests, strict=True):
                layer[:] = test(values)
            overlay = Overlay(grid.part(*window), len(layers), by_area=True).add(layers, part)
            for patches, shares in zip(parts, overlay.sums(), strict=True):
                patches.append(patch_of(shares, window, grid))
        return list(map(merged, parts)) if parts[0] else None

    def cover(self, grid: Grid, tests: Sequence[Test], seen: Seen) -> list[Patch] | None:
        """The share of each cell that has data, then that which passes each test; None if far away.

        ``seen`` is shown every value.
        """
        told = set[str]()
        each = (self._shares(k, grid, tests, seen, told) for k in range(len(self.maps)))
        if not (laid := [own for own in each if own is not None]):
            return None
        found = laid[0]
        for lower in laid[1:]:
            # It fills the room that those before it leave.
            extent = lower[0]
            room = np.clip(1 - found[0].at(extent.cells), 0, extent.amounts) / extent.amounts
            scale = Patch(extent.cells, np.where(room > _SLIVER, room, 0))
            rest = (Patch(one.cells, one.amounts * scale.at(one.cells)) for one in lower)
            found = [merged(pair) for pair in zip(found, rest, strict=True)]
        for rule in sorted(told):
            warn(f"{self.source}: where maps with different cells both have data, {rule}.")
        # A whole cell may be measured a hair short or over.
        whole = Patch(found[0].cells, np.where(found[0].amounts > 1 - _SLIVER, found[0].amounts, 1))
        shares = (
            (one.cells, one.amounts / whole.at(one.cells)) for one in found[-1 - len(tests) :]
        )
        return [Patch(cells[own > 0], own[own > 0]) for cells, own in shares]
