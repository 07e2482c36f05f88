"""Compiled area-weighted overlay of quadrilaterals on a grid. Lengths are in target cells."""

import math

import numpy as np
from numpy import uint64

from geopop.compute.compiled import compiled, inner

# A piece smaller than this share of a quadrilateral is rounding, not overlap.
_SLIVER = 1e-9
_ONE = uint64(1)
Corners = tuple[float, float, float, float]


@inner
def _under_edge(x0: float, y0: float, x1: float, y1: float) -> float:
    """The signed area of the unit square that lies under an edge."""
    left, right = max(min(x0, x1), 0.0), min(max(x0, x1), 1.0)
    if right <= left:
        return 0.0
    slope = (y1 - y0) / (x1 - x0)
    first, last = y0 + slope * (left - x0), y0 + slope * (right - x0)
    low, high = min(first, last), max(first, last)
    if high <= 0:
        return 0.0
    if low >= 1:
        height = 1.0
    elif low >= 0 and high <= 1:
        height = (low + high) / 2
    else:
        start, end = max(low, 0.0), min(high, 1.0)
        height = ((end - start) * (start + end) / 2 + high - end) / (high - low)
    return height * (right - left if x1 > x0 else left - right)


@inner
def _in_cell(x: Corners, y: Corners, row: int, column: int) -> float:
    area = 0.0
    for corner in range(4):
        after = (corner + 1) % 4
        area += _under_edge(x[corner] - column, y[corner] - row, x[after] - column, y[after] - row)
    return abs(area)


@inner
def _mean_above_zero(first: float, last: float) -> float:
    """The mean of a straight line between two heights, counted where it is above zero."""
    low, high = min(first, last), max(first, last)
    if high <= 0:
        return 0.0
    return (low + high) / 2 if low >= 0 else high * high / (2 * (high - low))


@inner
def _beyond(x: Corners, y: Corners, line: float) -> float:
    """The area where y is past a line."""
    return abs(
        (x[1] - x[0]) * _mean_above_zero(y[0] - line, y[1] - line)
        + (x[2] - x[1]) * _mean_above_zero(y[1] - line, y[2] - line)
        + (x[3] - x[2]) * _mean_above_zero(y[2] - line, y[3] - line)
        + (x[0] - x[3]) * _mean_above_zero(y[3] - line, y[0] - line)
    )


@inner
def _corners_along(lattice: np.ndarray, step: int, row: int, out: np.ndarray) -> None:
    """A row of corners, between those of a lattice that has every ``step``-th."""
    above, before = row // step, 0.0
    down = (row - above * step) / step
    for k in range(lattice.shape[1]):
        corner = lattice[above, k]
        if down > 0:
            corner += down * (lattice[above + 1, k] - corner)
        out[k * step] = corner
        if k > 0:
            slope = (corner - before) / step
            for between in range(1, step):
                out[uint64((k - 1) * step + between)] = before + between * slope
        before = corner


@inner
def _span(a: float, b: float, c: float, d: float) -> tuple[float, float]:
    """The whole numbers on either side of four. `min` and `max` would spend time on NaN."""
    low, high = (a, b) if a < b else (b, a)
    lower, higher = (c, d) if c < d else (d, c)
    return np.floor(low if low < lower else lower), np.ceil(high if high > higher else higher)


@compiled
def spread_quadrilaterals(
    layers: np.ndarray,
    corner_rows: np.ndarray,
    corner_columns: np.ndarray,
    step: int,
    by_area: bool,
    out: np.ndarray,
    touched: np.ndarray,
    shares: np.ndarray,
    edges: np.ndarray,
) -> None:
    """Add each source cell's amounts to the target cells under it, by share of its area.

    ``layers`` is (layer, row, column), NaN in the first layer for cells to skip. What falls off
    the target is passed over. With ``by_area`` the amounts are per unit area.
    Of the corners, every ``step``-th is given. The rest is room to work in: ``shares`` for each
    target cell, and ``edges`` for four rows of all the corners.

    Unsigned positions spare Numba a test for negative ones.
    """
    count, rows, columns = out.shape
    upper_x, upper_y, lower_x, lower_y = edges[0], edges[1], edges[2], edges[3]
    for edge in range(layers.shape[1] + 1):
        upper_x, lower_x, upper_y, lower_y = lower_x, upper_x, lower_y, upper_y
        _corners_along(corner_columns, step, edge, lower_x)
        _corners_along(corner_rows, step, edge, lower_y)
        if edge == 0:
            continue
        i = uint64(edge - 1)
        after, end = uint64(0), uint64(layers.shape[2])
        while after < end:
            j, after = after, after + _ONE
            if math.isnan(layers[0, i, j]):
                continue
            x0, x1, x2, x3 = upper_x[j], upper_x[after], lower_x[after], lower_x[j]
            y0, y1, y2, y3 = upper_y[j], upper_y[after], lower_y[after], lower_y[j]
            area = abs((x2 - x0) * (y3 - y1) - (x3 - x1) * (y2 - y0)) / 2
            size, inside = area if by_area else 1.0, 0.0
            if area > 0:
                west, east = _span(x0, x1, x2, x3)
                north, south = _span(y0, y1, y2, y3)
                # Most cells of a fine source lie in one cell of the target, or in two.
                cells, second = (east - west) * (south - north), 0.0
                if cells == 1 and 0 <= west < columns and 0 <= north < rows:
                    # The next cells are taken along for as long as they lie there too.
                    while (
                        not by_area
                        and after < end
                        and west <= upper_x[after + _ONE] <= east
                        and west <= lower_x[after + _ONE] <= east
                        and north <= upper_y[after + _ONE] <= south
                        and north <= lower_y[after + _ONE] <= south
                        and not math.isnan(layers[0, i, after])
                    ):
                        after += _ONE
                    touched[uint64(north), uint64(west)] = True
                    for layer in range(uint64(count)):
                        amount = 0.0
                        for k in range(j, after):
                            amount += layers[layer, i, k]
                        out[layer, uint64(north), uint64(west)] += amount * size
                    continue
                x, y = (x0, x1, x2, x3), (y0, y1, y2, y3)
                if cells == 2:
                    past = _beyond(x, y, north + 1) if east - west == 1 else _beyond(y, x, west + 1)
                    second = past / area
                down = range(int(max(north, 0.0)), int(min(south, float(rows))))
                across = range(int(max(west, 0.0)), int(min(east, float(columns))))
                for row in down:
                    for column in across:
                        if cells > 2:
                            share = _in_cell(x, y, row, column) / area
                        else:
                            share = 1 - second if row == north and column == west else second
                        share = share if share > _SLIVER else 0.0
                        shares[uint64(row), uint64(column)] = share
                        inside += share
                # Slivers that were dropped go to the pieces that were kept.
                scale = size / inside if inside > 1 - 1e-6 else size
                for row in down:
                    for column in across:
                        r, c = uint64(row), uint64(column)
                        if shares[r, c] > 0:
                            touched[r, c] = True
                            for layer in range(uint64(count)):
                                out[layer, r, c] += layers[layer, i, j] * shares[r, c] * scale
