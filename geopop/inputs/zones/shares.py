"""The share of each old area's people who live in each new one."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import xarray as xr

from geopop.errors import InputError, listing, no_overlap, source_of, warn
from geopop.grids.grid import unpack_population
from geopop.grids.shapes import coverage, in_cells, polygons_only
from geopop.inputs.zones.boundaries import ZonePolygons, load_zones

_SLIVER = 0.01  # of the people of both areas: two drawings of one border differ by less
_MUCH_OUTSIDE = 0.1


def _people(shapes: np.ndarray, population: np.ndarray) -> np.ndarray:
    owner, cells, shares = coverage(shapes, population.shape)
    return np.bincount(owner, np.nan_to_num(population.ravel()[cells]) * shares, len(shapes))


def polygons_by_code(zones: gpd.GeoDataFrame, zone_id: str) -> ZonePolygons:
    return load_zones(zones, zone_id, ()).polygons


def shares_between(old: ZonePolygons, new: ZonePolygons, population: xr.DataArray) -> pd.DataFrame:
    values, grid = unpack_population(population, "the population")
    values = np.asarray(values)
    before, after = (polygons_only(in_cells(one.shapes, one.wkt, grid)) for one in (old, new))
    first, second = shapely.STRtree(after).query(before, "intersects")
    pieces = polygons_only(shapely.intersection(before[first], after[second]))
    real = shapely.area(pieces) > 0
    first, second, pieces = first[real], second[real], pieces[real]
    if not len(pieces):
        raise no_overlap(old.source, new.source)
    codes = np.array(old.codes)
    if len(lost := np.setdiff1d(np.arange(len(before)), first)):
        raise InputError(
            f"{old.source}: {listing(codes[lost])} lies in no area of {new.source}, so its people "
            "would be lost. Give boundaries that cover the same land."
        )
    people = _people(pieces, values)
    if not people.any():
        raise no_overlap(old.source, source_of(population, "the population"))
    inside = np.bincount(first, people)
    if (outside := inside < (1 - _MUCH_OUTSIDE) * _people(before, values)).any():
        warn(
            f"{old.source}: over {_MUCH_OUTSIDE:.0%} of the people of {listing(codes[outside])} "
            f"live in no area of {new.source}. They are shared as the rest are."
        )
    if (empty := inside == 0).any():
        warn(
            f"{old.source}: the grid has nobody in {listing(codes[empty])}, which is split by area."
        )
    smaller = np.minimum(inside[first], np.bincount(second, people)[second])
    weights = np.where(empty[first], shapely.area(pieces), people)
    largest = pd.Series(weights).groupby(first).transform("max").to_numpy()
    kept = (weights > 0) & ((people >= _SLIVER * smaller) | (weights == largest))
    first, second, weights = first[kept], second[kept], weights[kept]
    shares = weights / np.bincount(first, weights)[first]
    table = pd.DataFrame({"old": codes[first], "new": np.array(new.codes)[second], "share": shares})
    table.attrs["source"] = f"the overlay of {old.source} and {new.source}"
    return table.sort_values(["old", "new"], ignore_index=True)


def boundary_shares(
    old: gpd.GeoDataFrame,
    new: gpd.GeoDataFrame,
    population: xr.DataArray,
    *,
    old_id: str,
    new_id: str,
) -> pd.DataFrame:
    """Overlay two sets of boundaries, weighted by where people live.

    A piece with under 1% of the people of both its areas is taken for two drawings of one border,
    and left out.

    Parameters
    ----------
    old, new
        The areas that were counted, and the present ones.
    population
        A grid of people, best of about the date of the count. Only its pattern is used.
    old_id, new_id
        The column of codes in each.

    Returns
    -------
    DataFrame
        ``old``, ``new`` and ``share``, as `geopop.demography.move_to_boundaries` takes it.
    """
    return shares_between(polygons_by_code(old, old_id), polygons_by_code(new, new_id), population)
