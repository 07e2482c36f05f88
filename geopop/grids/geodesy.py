"""How a grid lies on the ground: true sizes of cells, and new grids laid over data."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from geopop import limits
from geopop.errors import InputError, positive_number
from geopop.grids.crs import equal_area_crs, geocentric, load_crs, parse_crs, reproject, same_crs
from geopop.grids.grid import Grid
from geopop.grids.world import onto_map, with_seam
from geopop.limits import check_grid_size

# A map whose distances are off by more than this factor is not used for distances.
_MOST_STRETCH = 1.25
_WORLD_MAPS = ("mercator", "popular visualisation", "mollweide")


def _projection(grid: Grid) -> str:
    crs = load_crs(grid.wkt)
    operation = (crs.source_crs if crs.is_bound and crs.source_crs else crs).coordinate_operation
    return "" if operation is None else operation.method_name.casefold()


def _stretch(x: np.ndarray, y: np.ndarray, wkt: str) -> float:
    """The largest factor between map and ground distance, in any direction at any point."""
    step = 1000 / load_crs(wkt).axis_info[0].unit_conversion_factor
    here = geocentric(x, y, wkt)
    jacobian = np.stack(
        [geocentric(x + step, y, wkt) - here, geocentric(x, y + step, wkt) - here], axis=-1
    )
    scales = np.linalg.svd(jacobian[np.isfinite(jacobian).all(axis=(1, 2))], compute_uv=False)
    return float(max(scales.max(initial=1), 1 / max(scales.min(initial=1), 1e-9)))


@lru_cache(maxsize=64)
def keeps_distances(grid: Grid) -> bool:
    """Whether distances on this grid can stand for distances on the ground."""
    crs = load_crs(grid.wkt)
    if crs.is_geographic:
        return False
    if crs.geodetic_crs is None:  # a site's own plane
        return True
    if _projection(grid).startswith(_WORLD_MAPS):
        return False
    x, y = grid.position(*grid.sample(7))
    stretch = _stretch(x, y, grid.wkt)
    if stretch <= _MOST_STRETCH:
        return True
    # No flat map suits a hemisphere; moving the grid must gain something.
    best = equal_area_crs(x, y, grid.wkt)
    return stretch <= _MOST_STRETCH * _stretch(*reproject(x, y, grid.wkt, best), best)


def cell_areas(grid: Grid) -> np.ndarray:
    """Square kilometres on the ellipsoid, in an array that broadcasts to the grid."""
    if load_crs(grid.wkt).geodetic_crs is None or "equal area" in _projection(grid):
        return np.full((1, 1), math.prod(grid.cell_km))
    if grid.in_degrees:
        # The cylindrical equal-area map turns every such cell into a rectangle.
        _, latitude = grid.position(np.arange(grid.rows + 1), 0)
        cylinder = "+proj=cea +datum=WGS84 +units=km"
        _, y = reproject(0, latitude, grid.wkt, parse_crs(cylinder))
        return (-np.diff(y) * grid.cell_width * math.radians(6378.137))[:, None]
    areas = np.empty(grid.shape)
    block = max(1, 1_000_000 // grid.columns)
    for top in range(0, grid.rows, block):
        rows = np.arange(top, min(top + block, grid.rows) + 1)[:, None]
        corner = geocentric(*grid.position(rows, np.arange(grid.columns + 1)), grid.wkt)
        diagonals = np.cross(corner[1:, 1:] - corner[:-1, :-1], corner[1:, :-1] - corner[:-1, 1:])
        areas[top : top + block] = np.linalg.norm(diagonals, axis=-1) / 2
    return np.nan_to_num(areas, nan=math.prod(grid.cell_km), copy=False)


def grid_over(
    x: np.ndarray,
    y: np.ndarray,
    wkt: str,
    source: str,
    resolution: float = 1000,
    crs: Any = None,
    *,
    chunked: bool = False,
) -> Grid:
    """The smallest grid that holds the points, with edges on multiples of the resolution."""
    resolution = positive_number(resolution, "`resolution=`, in metres,")
    on_earth = onto_map(x, y, wkt)
    target = equal_area_crs(*on_earth, wkt) if crs is None else parse_crs(crs)
    if not load_crs(target).is_projected:
        raise InputError(
            f"`crs=` must be a projected CRS, since cells are sized in metres; "
            f"{load_crs(target).name!r} is not. Leave it out to get an equal-area one."
        )
    if not same_crs(wkt, target):
        x, y = with_seam(*reproject(*on_earth, wkt, target), target)
    if np.isnan(x).all():
        raise InputError(f"{source} has no place in the CRS {load_crs(target).name!r}.")
    size = resolution / load_crs(target).axis_info[0].unit_conversion_factor
    # The slack keeps rounding in data that ends on a cell's edge from adding a row.
    west, south = (np.floor(np.nanmin(axis) / size + 1e-9) for axis in (x, y))
    east, north = (np.ceil(np.nanmax(axis) / size - 1e-9) for axis in (x, y))
    rows, columns = max(north - south, 1), max(east - west, 1)
    cure = f"The resolution is in metres: {resolution:g} was given, and 1 km is 1000."
    if resolution < limits.FINE_METRES and rows * columns > limits.MEMORY_CELLS:
        raise InputError(
            f"{source}: a grid of {rows:,.0f} x {columns:,.0f} cells is past the limit of "
            f"{limits.MEMORY_CELLS:,} for cells under {limits.FINE_METRES} m. {cure}"
        )
    check_grid_size(rows, columns, source, cure, chunked=chunked)
    return Grid(
        int(rows), int(columns), float(west * size), float(north * size), size, size, target
    )
