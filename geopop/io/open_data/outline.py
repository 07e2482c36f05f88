"""The land of a country: its boundaries, and the inhabited cells of its raster that they miss.

The raster is cut to the country that the UN's total counts. Simplified boundaries lack islands, and
may lack disputed land, whose people would otherwise be spread over the rest.
"""

from pathlib import Path

import geopandas as gpd
import numpy as np
import rasterio
import shapely

from geopop.grids.shapes import polygons_only
from geopop.inputs.countries import Country

_CELLS_PER_DEGREE = 120  # WorldPop's of 1 km, in which those of 100 m nest


def outline(country: Country, boundaries: gpd.GeoDataFrame, raster: Path) -> gpd.GeoDataFrame:
    land = shapely.union_all(polygons_only(shapely.make_valid(boundaries.geometry.to_numpy())))
    shapely.prepare(land)
    missed = set()
    with rasterio.open(raster, driver="GTiff") as file:
        for _, window in file.block_windows(1):
            rows, columns = np.nonzero(file.read(1, window=window, masked=True).filled(0) > 0)
            x, y = file.window_transform(window) * (columns + 0.5, rows + 0.5)
            corners = np.floor(np.c_[x, y] * _CELLS_PER_DEGREE)[~shapely.intersects_xy(land, x, y)]
            missed |= set(map(tuple, np.unique(corners, axis=0)))
    corners = np.reshape(sorted(missed), (-1, 2))
    cells = shapely.box(*(np.c_[corners, corners + 1] / _CELLS_PER_DEGREE).T)
    whole = shapely.union(land, shapely.union_all(cells))
    return gpd.GeoDataFrame({"country": [country.iso3]}, geometry=[whole], crs=boundaries.crs)
