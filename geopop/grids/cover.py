"""The share of each cell that shapes cover."""

import numpy as np
import shapely

from geopop.grids.crs import equal_area_crs, load_crs
from geopop.grids.geodesy import keeps_distances
from geopop.grids.grid import Grid
from geopop.grids.shapes import coverage, in_cells, polygons_only
from geopop.grids.world import onto_map, world_map

# An azimuthal map ends 12,742 km from its middle, and a buffer must not run off it.
_AZIMUTHAL_METRES = 11_000_000


def buffered(shapes: np.ndarray, wkt: str, grid: Grid, metres: float) -> tuple[np.ndarray, str]:
    """The shapes widened by a distance on the ground, and their new CRS."""
    plane, world = grid.wkt, world_map(grid.wkt)
    # A buffer cannot go on beyond a curved rim.
    if not keeps_distances(grid) or (world and world.reaches_rim(np.array([grid.bounds]))[0]):
        plane = equal_area_crs(*onto_map(*grid.position(*grid.sample(7)), grid.wkt), grid.wkt)
    metre = 1 / load_crs(plane).axis_info[0].unit_conversion_factor
    wide = shapely.buffer(
        in_cells(shapes, wkt, Grid(1, 1, 0, 0, metre, metre, plane)), metres, quad_segs=16
    )
    if plane != grid.wkt and world_map(plane) is None:
        disc = shapely.Point(0, 0).buffer(_AZIMUTHAL_METRES)
        if shapely.intersects(wide, disc).any():
            far = ~shapely.covers(disc, shapely.envelope(wide))
            wide[far] = shapely.intersection(wide[far], disc)
    return shapely.transform(wide, lambda xy: xy * [metre, -metre]), plane


def polygon_cover(shapes: np.ndarray, wkt: str, grid: Grid) -> np.ndarray:
    """The ground under the shapes, as polygons in cells that do not overlap."""
    polygons = polygons_only(in_cells(shapes, wkt, grid))
    polygons = polygons[shapely.intersects(polygons, shapely.box(0, 0, grid.columns, grid.rows))]
    return shapely.get_parts(shapely.union_all(polygons))


def share_of(polygons: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """From 0 to 1."""
    _, cells, shares = coverage(polygons, shape)
    return np.bincount(cells, shares, shape[0] * shape[1]).astype(float).reshape(shape)
