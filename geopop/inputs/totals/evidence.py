"""Roughly how many people the base grid has in each zone, to test a reading of a table against."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from anyascii import anyascii

from geopop.compute import chunks
from geopop.errors import Log, logging_to
from geopop.grids.grid import Grid, unpack_population
from geopop.grids.shapes import clean_shapes, coverage, near_tile, placed, polygons_only
from geopop.inputs.matching import proper_words
from geopop.inputs.zones.boundaries import Zones, attributes_of, load_zones
from geopop.inputs.zones.keys import codes_of
from geopop.inputs.zones.towns import towns_in

# A raster and a table of one year may be this far apart, and each year between them adds to that.
_APART, _YEARLY_FALL, _YEARLY_RISE = 1.3, 1.01, 1.03
_ZONE_APART, _MOST = 1.5, 2 / 3  # most people live in zones that are this near the usual ratio
_ON_GRID = 0.8  # of a zone's area, for the grid to say anything of it
_BLOCKS = 1000  # a side; finer cells are added up first


def _people_in(shapes: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For polygons that are given in cells. They may overlap, or be smaller than a cell."""
    rows, columns = values.shape
    on_grid = shapely.clip_by_rect(shapes, 0, 0, columns, rows)
    west, north, east, south = np.nan_to_num(shapely.total_bounds(on_grid))
    side = max(1, int(np.sqrt((east - west) * (south - north)) / _BLOCKS))

    def in_tile(tile: chunks.Tile, cells: np.ndarray) -> np.ndarray:
        cells = np.nan_to_num(cells)
        for axis in (0, 1):
            cells = np.add.reduceat(cells, np.arange(0, cells.shape[axis], side), axis)
        near = shapely.transform(near_tile(shapes, tile, 1), lambda xy: xy / side)
        owner, cell, share = coverage(near, cells.shape)
        return np.bincount(owner, share * cells.ravel()[cell], len(shapes))

    people = np.sum(chunks.gathered(in_tile, values), axis=0)
    return np.where(shapely.area(on_grid) >= _ON_GRID * shapely.area(shapes), people, np.nan)


@dataclass(frozen=True)
class Evidence:
    """Nothing is worked out until a doubt calls for it."""

    zones: Zones
    base: xr.DataArray
    year: int

    @cached_property
    def _grid(self) -> tuple[np.ndarray, Grid]:
        with logging_to(Log()):
            return unpack_population(self.base, "the base grid")

    @cached_property
    def everyone(self) -> float:
        return float(chunks.summed(np.nansum, self._grid[0]))

    @cached_property
    def _polygons(self) -> tuple[np.ndarray, str, list[str] | None]:
        """The zones' shapes and their CRS; and their codes, if they came as a grid."""
        with logging_to(Log()):
            if not isinstance(self.zones, xr.DataArray):
                shapes, wkt = clean_shapes(self.zones, "the zones")
                return polygons_only(shapes), wkt, None
            drawn = load_zones(self.zones, None, ()).polygons
            return drawn.shapes, drawn.wkt, drawn.codes

    @cached_property
    def _by_shape(self) -> pd.Series:
        if not isinstance(self.zones, xr.DataArray) and self.zones.geometry.isna().all():
            return pd.Series([self.everyone])  # a country that is to be the whole grid
        (shapes, wkt, codes), (values, grid) = self._polygons, self._grid
        return pd.Series(_people_in(polygons_only(placed(shapes, wkt, grid)[0]), values), codes)

    def sizes(self, codes: Collection[str]) -> pd.Series:
        """People by code; NaN where the grid cannot tell."""
        if isinstance(self.zones, xr.DataArray):
            return self._by_shape
        by_row = codes_of(attributes_of(self.zones), codes).to_numpy()
        unknown = self._by_shape.isna().groupby(by_row).any()
        return self._by_shape.groupby(by_row).sum().mask(unknown)

    def has_town_among(self, labels: Iterable[str]) -> bool:
        """Whether a label has the name of one of GeoNames' towns within the zones."""
        if not (names := {proper_words(anyascii(label)) for label in labels}):
            return False
        shapes, wkt, _ = self._polygons
        towns = towns_in(shapely.union_all(shapes), wkt, self._grid[1])
        return any(proper_words(anyascii(name)) in names for name in towns["name"][towns["inside"]])

    def allows(self, ratio: float, year: int) -> bool:
        """Whether a table of that year could have so many times the people of the base."""
        years = abs(year - self.year)
        ratio = ratio if year >= self.year or not ratio else 1 / ratio
        return bool(1 / (_APART * _YEARLY_FALL**years) < ratio < _APART * _YEARLY_RISE**years)


def compared(figures: pd.Series, sizes: pd.Series) -> tuple[float, bool] | None:
    """A table's usual ratio to the base, and whether it has the base's pattern among the zones."""
    ratios = (figures / sizes).dropna().sort_values()
    if ratios.empty:
        return None
    shares = sizes[ratios.index] / sizes[ratios.index].sum()
    usual = float(ratios[shares.cumsum() >= 0.5].iloc[0])
    near = ratios.between(usual / _ZONE_APART, usual * _ZONE_APART)
    return usual, bool(shares[near].sum() >= _MOST)
