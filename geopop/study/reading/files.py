"""Kinds of file that several sections name."""

from pathlib import Path

import geopandas as gpd
import xarray as xr

from geopop.errors import warn_unused
from geopop.io.rasters.reader import read_raster
from geopop.io.tables.lookups import read_pairs
from geopop.io.vectors.reader import is_vector, read_vector
from geopop.messages import lacking

Crs = str | int | None


def read_shapes(path: Path, layer: str | None, assume_crs: Crs) -> gpd.GeoDataFrame:
    with lacking("encoding", "decimal"):
        return read_vector(path, layer=layer, assume_crs=assume_crs)


def read_codes(path: Path, assume_crs: Crs, chunks: str | None = "auto") -> xr.DataArray:
    """A raster of zones, types or suitability."""
    with lacking("band", "nodata", "chunks"):
        return read_raster(path, assume_crs=assume_crs, chunks=chunks)


def read_lookup(path: Path | None, splits: bool = False) -> dict[str, str] | None:
    with lacking("sheet", "encoding"):
        return None if path is None else read_pairs(path, splits)


def shapes_or_raster(
    path: Path, layer: str | None, assume_crs: Crs
) -> gpd.GeoDataFrame | xr.DataArray:
    if is_vector(path):
        return read_shapes(path, layer, assume_crs)
    warn_unused(f"{path.name} is a raster", layer=layer)
    return read_codes(path, assume_crs)
