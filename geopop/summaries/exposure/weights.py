"""The share of a cell's people that a hazard covers, from a finer grid of where they live."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from geopop.errors import InputError, no_overlap
from geopop.grids.grid import Grid
from geopop.grids.overlay import Overlay
from geopop.grids.patches import Patch, merged, patch_of, window_under
from geopop.grids.raster_cover import Raster, strips_over
from geopop.summaries.exposure.hazards import Cover, Hazard

_CELLS = 2_000_000  # of the fine grid at a time


def _pieces(weights: Raster, grid: Grid) -> Iterator[tuple[np.ndarray, Grid]]:
    maps = weights.maps(grid.reach_in)
    for values, part, _ in chain.from_iterable(strips_over(m.blocks, grid, _CELLS) for m in maps):
        if (values < 0).any():
            raise InputError(
                f"{weights.source}: {np.nanmin(values):g} is not a number of people. If it marks "
                "cells without data, tag the file with it."
            )
        if (values > 0).any():
            yield values, part


def _moved(patch: Patch, people: np.ndarray, fine: Grid, grid: Grid) -> Patch:
    """The people under a patch of the fine grid, summed on the cells of the other."""
    amounts = patch.amounts * patch.of(people)
    rows, columns = np.divmod(patch.cells[amounts > 0], fine.columns)
    if not len(rows):
        return merged([])
    top, left = int(rows.min()), int(columns.min())
    part = fine.part(slice(top, int(rows.max()) + 1), slice(left, int(columns.max()) + 1))
    if (window := window_under(part, grid)) is None:
        return merged([])
    dense = np.full((1, *part.shape), np.nan)
    dense[0, rows - top, columns - left] = amounts[amounts > 0]
    return patch_of(Overlay(grid.part(*window), 1).add(dense, part).sums()[0], window, grid)


def weighted(hazard: Hazard, by_area: Cover, weights: Raster, grid: Grid) -> tuple[Cover, Patch]:
    """The cover by people, and the weights' sums. A cell with none keeps its share of area."""
    parts: list[list[Patch]] = [[] for _ in range(len(by_area.patches) + 1)]
    for people, fine in _pieces(weights, grid):
        inhabited = np.flatnonzero(people > 0)
        patches = [Patch(inhabited, np.ones(len(inhabited))), *hazard.cover(fine).patches]
        for own, patch in zip(parts, patches, strict=True):
            own.append(_moved(patch, people, fine, grid))
    everyone, *covered = map(merged, parts)
    if not len(everyone.cells):
        raise no_overlap(weights.source, "the grid")
    shares = []
    for under, area in zip(covered, by_area.patches, strict=True):
        unweighted = everyone.at(area.cells) == 0
        share = under.amounts / np.maximum(everyone.at(under.cells), under.amounts)
        rest = Patch(area.cells[unweighted], area.amounts[unweighted])
        shares.append(merged([Patch(under.cells, share), rest]))
    return by_area.holding(shares), everyone
