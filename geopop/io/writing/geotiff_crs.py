"""How to get a CRS into a GeoTIFF itself.

The format's own keys know some thirty projections. For any other, such as Equal Earth, GDAL says
nothing and writes a second file, which is easily lost. So each way is tried on a file of one cell.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pyproj
import rasterio
from affine import Affine
from rasterio.io import MemoryFile

from geopop.errors import InputError
from geopop.grids.crs import is_local, load_crs, reproject
from geopop.grids.grid import Grid

# Of a cell. The same code may have a slightly newer definition in GDAL than in pyproj.
_SLACK = 0.05


@dataclass(frozen=True)
class StoredCrs:
    wkt: str
    flavour: str = "STANDARD"  # with "ESRI_PE", the keys hold the CRS as text, as ArcGIS has it


def _ways(wkt: str) -> Iterator[StoredCrs]:
    # Heights mean nothing to a grid of people, and some cannot be stored.
    for text in dict.fromkeys([wkt, load_crs(wkt).to_2d().to_wkt()]):
        yield StoredCrs(text)
        yield StoredCrs(text, "ESRI_PE")
        with suppress(pyproj.exceptions.CRSError):
            yield StoredCrs(load_crs(text).to_wkt("WKT1_ESRI"))


@lru_cache(maxsize=32)
def _read_back(way: StoredCrs) -> str | None:
    profile = {"count": 1, "height": 1, "width": 1, "dtype": "uint8", "transform": Affine.scale(2)}
    with (
        suppress(rasterio.errors.CRSError),
        rasterio.Env(GDAL_PAM_ENABLED=False),
        MemoryFile() as memory,
    ):
        memory.open("GTiff", crs=way.wkt, geotiff_keys_flavor=way.flavour, **profile).close()
        with memory.open() as dataset:
            return dataset.crs.to_wkt(version="WKT2_2019") if dataset.crs else None
    return None


def _same_places(grid: Grid, wkt: str) -> bool:
    """Whether the cells lie where they did, however differently the CRS is worded."""
    if is_local(wkt) or is_local(grid.wkt):
        return is_local(wkt) == is_local(grid.wkt)
    x, y = grid.position(*grid.sample(9))
    try:
        moved_x, moved_y = reproject(x, y, grid.wkt, wkt)
    except InputError:  # only the name of its projection was kept
        return False
    gaps = np.hypot((moved_x - x) / grid.cell_width, (moved_y - y) / grid.cell_height)
    # The corners of a world map have no place on Earth, and a point on its edge has two.
    return not np.isnan(gaps).all() and bool(np.nanmedian(gaps) <= _SLACK)


def stored_crs(grid: Grid) -> StoredCrs:
    """The plainest way that keeps the grid's CRS."""
    for way in _ways(grid.wkt):
        if (found := _read_back(way)) is not None and _same_places(grid, found):
            return way
    raise InputError(
        f"a GeoTIFF cannot hold the CRS {load_crs(grid.wkt).name!r}, so the results would have no "
        "place on a map. Choose another with `crs=`, such as EPSG:6933."
    )
