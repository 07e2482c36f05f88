"""The values of a grid as people per cell."""

import numpy as np

from geopop.compute import chunks
from geopop.errors import InputError, counted, people, warn
from geopop.grids.geodesy import cell_areas
from geopop.grids.grid import Grid
from geopop.grids.units import Unit

# What cubic resampling may leave: a share of all the people, and of the fullest cell.
_SLIGHT_SUM, _SLIGHT_CELL = 0.02, 0.1


def per_cell(values: np.ndarray, grid: Grid, unit: Unit) -> np.ndarray:
    if unit.km2 is None:
        return values if unit.people == 1 else values * unit.people
    factor = unit.people / unit.km2
    return chunks.mapped(
        lambda tile, own: own * (factor * cell_areas(grid.part(*tile))), values, dtype=np.float64
    )


def _first_bad(tile: chunks.Tile, values: np.ndarray) -> tuple[int, int, float] | None:
    if not (np.fmin.reduce(values, axis=None) < 0 or np.fmax.reduce(values, axis=None) == np.inf):
        return None
    row, column = np.argwhere((values < 0) | np.isinf(values))[0]
    return tile[0].start + row, tile[1].start + column, values[row, column]


def _negatives(_: chunks.Tile, values: np.ndarray) -> tuple[np.ndarray, float, float]:
    """With the sum and the largest of the other values."""
    rest = values[values >= 0]
    return values[values < 0], rest.sum(), rest.max(initial=0)


def _left_by_resampling(negatives: np.ndarray, total: float, top: float) -> bool:
    """Codes for missing figures are whole, or repeat; what resampling leaves is neither."""
    repeats = len(negatives) > 4 and np.ptp(negatives) == 0
    if repeats or (negatives == negatives.round()).all():
        return False
    return -negatives.sum() <= _SLIGHT_SUM * total and -negatives.min() <= _SLIGHT_CELL * top


def checked_counts(
    values: np.ndarray, grid: Grid, source: str, *, negatives_lack_data: bool = False
) -> np.ndarray:
    """The values, if all are finite and 0 or more; a copy, if slight negatives can be mended."""
    bad = next(filter(None, chunks.gathered(_first_bad, values)), None)
    if bad is None:
        return values
    found, totals, tops = zip(*chunks.gathered(_negatives, values), strict=True)
    negatives, finite = np.concatenate(found), max(tops) < np.inf
    if finite and _left_by_resampling(negatives, sum(totals), max(tops)):
        warn(
            f"{source} has slightly negative values in {counted(len(negatives), 'cell')}, down to "
            f"{negatives.min():.3g}, as resampling leaves them. They are taken as 0, which adds "
            f"{people(-negatives.sum())}."
        )
        return np.maximum(values, 0)
    if finite and negatives_lack_data:
        warn(
            f"{source}: other negative values, from {negatives.min():.6g} to "
            f"{negatives.max():.6g}, in {counted(len(negatives), 'cell')}, are no data too."
        )
        return np.where(values < 0, np.nan, values)
    row, column, value = bad
    x, y = grid.position(row + 0.5, column + 0.5)
    raise InputError(
        f"{source}, cell at x={x:.10g}, y={y:.10g}: {value:g} is not a number of people, "
        "which is finite and never negative. If it marks cells without data, read the "
        f"file with `nodata=` {str(float(value)).removesuffix('.0')}, or set those cells to NaN."
    )
