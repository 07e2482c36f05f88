"""A planner's attraction and limits on density, checked and laid on the base grid."""

from typing import TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import xarray as xr

from geopop.compute import chunks
from geopop.errors import (
    InputError,
    check_column,
    counted,
    listing,
    no_overlap,
    positive_number,
    say_read,
    source_of,
    warn,
)
from geopop.grids.grid import Grid, unpack
from geopop.grids.overlay import Overlay
from geopop.grids.regrid import moved
from geopop.grids.shapes import clean_shapes, coverage, in_cells, is_blank, near_tile, row_name
from geopop.inputs.zones.boundaries import attributes_of

Attraction: TypeAlias = xr.DataArray | gpd.GeoDataFrame
MaxDensity = float | xr.DataArray

_FACTOR_COLUMNS = ("factor", "attraction")
_MOST_FACTOR = 1e6
_NO_LIMIT = 1e15  # people per km2; a mean cannot be taken of infinity
# Overlaps are measured in single precision, and a cell that is closed must be exactly 0.
_SLIVER = 1e-6


def _on_cells(data: xr.DataArray, role: str, most: float) -> tuple[np.ndarray, Grid]:
    source = source_of(data, role)
    values, grid = unpack(data, role, seeks_fills=True, obeys_zero=True)
    if values.dtype.kind not in "biuf":
        raise InputError(f"{source} must hold numbers, not {values.dtype}.")
    values = values.astype(np.float64)
    for wrong in chunks.gathered(lambda _, own: own[(own < 0) | (own > most)][:1], values):
        if wrong.size:
            raise InputError(
                f"{source} holds {wrong[0]:g}, but {role} runs from 0 to {most:,.0f}. If that "
                "marks cells without data, tag the file with it or set those cells to NaN."
            )
    return values, grid


def _mean_by_area(values: np.ndarray, grid: Grid, target: Grid) -> tuple[np.ndarray, np.ndarray]:
    """The mean of the part of each cell that has data, and that part."""
    overlay = Overlay(target, 2, by_area=True)
    for tile, block in chunks.one_by_one(values):
        overlay.add(np.stack([block, np.ones(block.shape)]), grid.part(*tile))
    sums, covered = overlay.sums()
    return sums / np.where(covered > 0, covered, np.nan), covered


def _move_factors(values: np.ndarray, grid: Grid, target: Grid) -> np.ndarray:
    mean, covered = _mean_by_area(values, grid, target)
    # A cell's area on the ground and on the map differ a little.
    covered = np.where(covered > 0.99, 1, covered)
    return mean * covered + (1 - covered)


def _move_limits(values: np.ndarray, grid: Grid, target: Grid) -> np.ndarray:
    mean, covered = _mean_by_area(values, grid, target)
    return np.where(covered >= 0.5 - _SLIVER, mean, np.nan)


def _check_overlap(values: np.ndarray, base: np.ndarray, source: str) -> None:
    if np.isnan(values + base).all():
        raise no_overlap(source, "the zones")


def _factor_column(attributes: pd.DataFrame, column: str | None, source: str) -> str:
    if column is not None:
        check_column(column, attributes.columns, source)
        return column
    named = [name for name in attributes if str(name).strip().casefold() in _FACTOR_COLUMNS]
    if len(named) == 1:
        return named[0]
    # Any other column of numbers is as likely to be an identifier or an area.
    raise InputError(
        f"{source} needs one column named 'factor': 1 is neutral, and 0 takes no growth. Or say "
        f"with `attraction_column=` which holds it ({listing(attributes.columns, 30) or 'none'})."
    )


def _factors(frame: gpd.GeoDataFrame, column: str | None, source: str) -> np.ndarray:
    attributes = attributes_of(frame)
    name = _factor_column(attributes, column, source)
    factors = pd.to_numeric(attributes[name], errors="coerce").to_numpy(np.float64, na_value=np.nan)
    if (wrong := np.flatnonzero(~((factors >= 0) & (factors <= _MOST_FACTOR)))).size:
        value = attributes[name].iloc[wrong[0]]
        found = "blank" if pd.isna(value) else repr(str(value))
        raise InputError(
            f"{source}, {row_name(frame, wrong[0])}: {name!r} is {found}. Give each shape a factor "
            f"from 0 to {_MOST_FACTOR:,.0f}, with a decimal point; 1 is neutral."
        )
    say_read(source, f"{counted(len(frame), 'shape')}, with factors from the column {name!r}")
    return factors


def _as_areas(shapes: np.ndarray) -> np.ndarray:
    """Of shapes in cells. A road is a strip one cell wide, and a point is the cell it is in."""
    areas = shapes.copy()
    for index in np.flatnonzero(~np.isin(shapely.get_type_id(shapes), (3, 6))):  # not polygons
        parts = shapely.get_parts(shapely.get_parts(shapes[index]))
        points, lines, polygons = (parts[shapely.get_dimensions(parts) == k] for k in range(3))
        west, north = np.floor(shapely.get_coordinates(points)).T
        pieces = *shapely.box(west, north, west + 1, north + 1), *shapely.buffer(lines, 0.5)
        areas[index] = shapely.union_all([*pieces, *polygons])
    return areas


def _without_overlaps(areas: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """A factor of 0 wins; else the smaller shape, as the more particular; else the lower factor."""
    rank = np.argsort(np.lexsort((factors, shapely.area(areas), factors > 0)))
    lower, upper = shapely.STRtree(areas).query(areas, "intersects")
    hidden = rank[upper] < rank[lower]
    visible = areas.copy()
    for index, above in pd.Series(upper[hidden]).groupby(lower[hidden]):
        visible[index] = shapely.difference(areas[index], shapely.union_all(areas[above]))
    return visible


def _shape_factors(
    frame: gpd.GeoDataFrame, column: str | None, base: np.ndarray, grid: Grid
) -> np.ndarray:
    """The mean factor over each cell; NaN where no shape reaches."""
    source = source_of(frame, "the attraction")
    shapes, wkt = clean_shapes(frame, "the attraction")
    factors, blank = _factors(frame, column, source), is_blank(shapes)
    if blank.any():
        warn(f"{source}: left out {counted(int(blank.sum()), 'feature')} with no shape.")
    factors = factors[~blank]
    areas = _without_overlaps(_as_areas(in_cells(shapes[~blank], wkt, grid)), factors)

    def mean(tile: chunks.Tile, own: np.ndarray) -> np.ndarray:
        owner, cell, share = coverage(near_tile(areas, tile, 0), own.shape)
        covered, sums = (np.bincount(cell, w, own.size) for w in (share, share * factors[owner]))
        rest = np.where(covered > 1 - _SLIVER, 0, 1 - covered)
        values = (sums + rest) / (covered + rest)
        return np.where(covered > _SLIVER, values, np.nan).reshape(own.shape)

    return chunks.mapped(mean, base, dtype=np.float64)


def aligned_attraction(
    attraction: Attraction, column: str | None, base: np.ndarray, grid: Grid
) -> np.ndarray:
    """A factor for each cell; 1 where the layer is silent."""
    role = "the attraction"
    source = source_of(attraction, role)
    if isinstance(attraction, gpd.GeoDataFrame):
        factors = _shape_factors(attraction, column, base, grid)
    elif not isinstance(attraction, xr.DataArray):
        raise InputError(
            f"`attraction=` must be a grid or a GeoDataFrame, not {type(attraction).__name__}. "
            "Open a file with geopop.read_raster or geopop.read_vector."
        )
    elif column is not None:
        raise InputError(f"{source} is a raster, with no columns. Leave out `attraction_column=`.")
    else:
        factors = moved(_move_factors, *_on_cells(attraction, role, _MOST_FACTOR), grid, base)
        say_read(source, "factors of attraction, as each cell's mean; 1 where there is no data")
    _check_overlap(factors := chunks.kept(factors), base, source)
    return np.where(np.isnan(factors), 1.0, factors * (factors > _SLIVER))


def aligned_limits(max_density: MaxDensity, base: np.ndarray, grid: Grid) -> np.ndarray:
    """The people that each cell may grow to; infinite where a raster is silent."""
    km2 = float(np.prod(grid.cell_km))
    if not isinstance(max_density, xr.DataArray):
        if isinstance(max_density, pd.DataFrame | bool):
            raise InputError("`max_density=` must be people per km2: a number, or a grid of them.")
        return np.full_like(base, positive_number(max_density, "`max_density=`") * km2)
    role = "the limit on density"
    source = source_of(max_density, role)
    values, own = _on_cells(max_density, role, np.inf)
    limits = moved(_move_limits, np.minimum(values, _NO_LIMIT), own, grid, base)
    _check_overlap(limits := chunks.kept(limits), base, source)
    say_read(source, "limits in people per km2, as each cell's mean; none where there is no data")
    return np.where(np.isnan(limits), np.inf, limits * km2)
