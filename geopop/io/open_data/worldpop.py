"""WorldPop's constrained rasters of people, release R2025A. They show 1 January."""

from pathlib import Path

import numpy as np
import rasterio
from rasterio.errors import RasterioError
from rasterio.windows import Window

from geopop.inputs.countries import Country
from geopop.io.open_data.network import Unavailable
from geopop.io.open_data.store import Store
from geopop.io.open_data.towns import Box, check_place

YEARS = range(2015, 2031)
FINE, COARSE = 100, 1000  # metres
_ROOT = "https://data.worldpop.org/GIS/Population/Global_2015_2030/R2025A"
_MOST_MB = 20_000
_MOST_RATIO = 2  # to the UN's total, which WorldPop's is made to match


def address(country: Country, year: int, metres: int) -> str:
    folder, end = ("100m", "100m_R2025A") if metres == FINE else ("1km_ua", "1km_R2025A_UA")
    name = f"{country.iso3.lower()}_pop_{year}_CN_{end}_v1.tif"
    return f"{_ROOT}/{year}/{country.iso3}/v1/{folder}/constrained/{name}"


def credit(metres: int) -> str:
    doi = "WP00839" if metres == FINE else "WP00840"
    return (
        "WorldPop, University of Southampton, constrained estimates (a model, and not a census), "
        f"release R2025A (alpha), doi:10.5258/SOTON/{doi}. Licence: CC BY 4.0."
    )


def _people(raster: rasterio.DatasetReader, window: Window) -> float:
    values = raster.read(1, window=window, masked=True).filled(0)
    return float(values[values > 0].sum(dtype=np.float64))


def _check(path: Path, country: Country, expected: float | None) -> None:
    def covers(box: Box) -> bool:
        top, left = raster.index(box[0], box[3])
        bottom, right = raster.index(box[2], box[1])
        rows = max(top, 0), min(bottom + 1, raster.height)
        columns = max(left, 0), min(right + 1, raster.width)
        is_within = rows[0] < rows[1] and columns[0] < columns[1]
        return is_within and _people(raster, Window.from_slices(rows, columns)) > 0

    try:
        # Other drivers would open what a file points to, on this machine or another.
        with rasterio.open(path, driver="GTiff") as raster:
            if raster.count != 1 or not (raster.crs and raster.crs.is_geographic):
                raise Unavailable("it is not one band in degrees, as WorldPop's rasters are")
            total = sum(_people(raster, window) for _, window in raster.block_windows(1))
            check_place(country, covers)
    except RasterioError:
        raise Unavailable("it is not a whole GeoTIFF") from None
    if expected and not 1 / _MOST_RATIO < total / expected < _MOST_RATIO:
        raise Unavailable(f"it holds {total:,.0f} people, where the UN has {expected:,.0f}")


def fetch_raster(
    store: Store, country: Country, year: int, metres: int, expected: float | None
) -> Path:
    """Where it lies in the store. ``expected`` is the UN's total, if that could be had."""
    url, what = address(country, year, metres), f"WorldPop's raster of {country.name}"
    store.get(what, url, lambda path: _check(path, country, expected), _MOST_MB)
    return store.place(url)
