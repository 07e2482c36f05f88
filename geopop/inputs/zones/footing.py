"""The base grid on cells that keep distances, with a zone for each."""

import math
from dataclasses import replace

import numpy as np
import shapely

from geopop.compute import chunks
from geopop.errors import warn
from geopop.grids.grid import Grid
from geopop.grids.regrid import onto_ground, shifted
from geopop.grids.shapes import in_cells
from geopop.inputs.zones.assignment import Zoning, assign_zones, near_zones
from geopop.inputs.zones.boundaries import ZoneGrid, ZonePolygons

_FAR_COARSER = 3  # times as wide
_MUCH_NODATA = 0.4


def grain_of(source: Grid, target: Grid, name: str) -> float:
    """How many of the new cells one of the source's is wide. It warns if that is many."""
    km = max(source.cell_km)
    grain = km / max(target.cell_km)
    if grain > _FAR_COARSER:
        warn(
            f"{name} has cells of {km:.3g} km, far coarser than the grid's "
            f"{max(target.cell_km):.3g} km. Their people are spread evenly, so towns and small "
            "zones cannot be told apart. Use a finer raster, or make the base grid with "
            f"`resolution=` {1000 * float(f'{km:.2g}'):.0f}."
        )
    return grain


def _over_zones(
    values: np.ndarray, grid: Grid, source: Grid, zones: ZonePolygons
) -> tuple[np.ndarray, Grid]:
    """A new grid ends where the data do. This takes in the rest of the zones within the source."""
    west, north, east, south = shapely.total_bounds(in_cells(zones.shapes, zones.wkt, grid))
    rows, columns = grid.locate(*source.position(*source.sample(33)), source.wkt)
    top = min(0, math.floor(max(north, np.nanmin(rows))))
    left = min(0, math.floor(max(west, np.nanmin(columns))))
    bottom = max(grid.rows, math.ceil(min(south, np.nanmax(rows))))
    right = max(grid.columns, math.ceil(min(east, np.nanmax(columns))))
    x, y = grid.position(top, left)
    wider = replace(grid, rows=bottom - top, columns=right - left, west=x, north=y)
    return shifted(values, (-top, -left), wider), wider


def lay_zones(
    zones: ZonePolygons | ZoneGrid,
    values: np.ndarray,
    source: Grid,
    name: str,
    nodata_is_empty: bool,
    *,
    tell_cut: bool = True,
) -> tuple[np.ndarray, Grid, Zoning]:
    values, grid = onto_ground(*near_zones(zones, values, source, name), name)
    if nodata_is_empty:
        if not grid.same_as(source):
            values, grid = _over_zones(values, grid, source, zones.polygons)
        values = chunks.kept(np.nan_to_num(values))
    zoning = assign_zones(
        zones, values, grid, name, grain_of(source, grid, name), tell_cut=tell_cut
    )
    blank = 1 - zoning.sizes.sum() / max(zoning.areas[zoning.present].sum(), 1)
    if blank > _MUCH_NODATA and not nodata_is_empty:
        warn(
            f"{name} has no data for {blank:.0%} of the land of {zones.source}, so nobody can "
            "settle there and towns cannot spread. If that is empty land and not water, as in "
            "WorldPop's constrained rasters, say so with `nodata_is_empty=`."
        )
    return values, grid, zoning
