"""Writing Cloud Optimized GeoTIFFs.

GDAL can miss a full disk when it closes a file. So a grid that fits in memory is encoded there and
written by Python, and a larger one is read back.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np
import rasterio
import rasterio.shutil
from rasterio.enums import Resampling
from rasterio.io import DatasetWriter, MemoryFile
from rasterio.windows import Window

from geopop.compute import chunks
from geopop.grids.grid import Grid
from geopop.io.writing.formats import FORMAT_VERSION
from geopop.io.writing.geotiff_crs import StoredCrs, stored_crs
from geopop.io.writing.staging import Stage

_STATISTICS = [f"STATISTICS_{name}" for name in "MINIMUM MAXIMUM MEAN STDDEV VALID_PERCENT".split()]
_CACHE_BYTES = 256 * 2**20
_LATER_VALUES = 20_000_000  # a larger file is not kept waiting in memory
_TILE = 256  # cells across
# GDAL's pool of threads does not outlive a fork: a child that used it would wait for good.
_PACKING = {"bigtiff": "if_safer", "num_threads": 1}
# All that a file says must be in it: one that GDAL wrote beside it would stay on the stage.
_SETTINGS = {"GDAL_NUM_THREADS": 1, "GDAL_PAM_ENABLED": False}
# GDAL adds up the averages in overviews as if they were counts, so only grids that are too large
# to draw without them have any, and none at 1 km.
_OVERVIEW_CELLS = 50_000_000
_OVERVIEW_KM = 0.9
_OVERVIEW_NOTE = (
    "The overviews hold averages, for drawing. To add cells up, turn them off, as in "
    "gdalwarp -r sum -ovr NONE; otherwise most people are lost."
)


def _moments(values: np.ndarray, nodata: float | None) -> list[float] | None:
    known = values == values
    valid = values[known if nodata is None or np.isnan(nodata) else known & (values != nodata)]
    if not len(valid):
        return None
    mean = valid.mean(dtype=np.float64)
    return [len(valid), valid.min(), valid.max(), mean, np.square(valid - mean).mean()]


def _write_band(dataset: DatasetWriter, index: int, band: np.ndarray) -> None:
    parts = []
    for top, strip in chunks.row_strips(band.astype(dataset.dtypes[0], copy=False)):
        dataset.write(strip, index, window=Window(0, top, dataset.width, len(strip)))
        parts += [
            _moments(strip[k : k + _TILE], dataset.nodata) for k in range(0, len(strip), _TILE)
        ]
    if any(parts):
        counts, lows, highs, means, variances = np.transpose(list(filter(None, parts)))
        mean = np.average(means, weights=counts)
        deviation = np.sqrt(np.average(variances + (means - mean) ** 2, weights=counts))
        figures = lows.min(), highs.max(), mean, deviation, 100 * counts.sum() / band.size
        dataset.update_tags(index, **dict(zip(_STATISTICS, figures, strict=True)))


def _cloud_optimized(crs: StoredCrs, overviews: str | None) -> dict[str, object]:
    """The options of the final copy."""
    options: dict[str, object] = {"compress": "deflate", **_PACKING}
    if crs.flavour == "STANDARD":
        options |= {"overview_resampling": overviews} if overviews else {"overviews": "none"}
        return options | {"driver": "COG", "level": 1, "blocksize": _TILE}
    # The driver for COGs has no choice of keys. This gives the same layout.
    options |= {"tiled": True, "blockxsize": _TILE, "blockysize": _TILE, "copy_src_overviews": True}
    return options | {"driver": "GTiff", "zlevel": 1, "geotiff_keys_flavor": crs.flavour}


def write_geotiff(
    path: Path,
    name: str,
    bands: Iterable[np.ndarray],
    grid: Grid,
    descriptions: Sequence[str],
    dtype: str,
    nodata: float | None,
    tags: Mapping[str, object],
) -> None:
    """With exact statistics. ``name`` is stored in the file, to know it again."""
    crs = stored_crs(grid)
    profile = {
        "count": len(descriptions),
        "height": grid.rows,
        "width": grid.columns,
        "dtype": dtype,
        "crs": crs.wkt,
        "transform": grid.transform,
        "nodata": nodata,
    }
    tags = {"GEOPOP_FORMAT": FORMAT_VERSION, "GEOPOP_FILE": name, **tags}
    if grid.rows * grid.columns <= _OVERVIEW_CELLS or min(grid.cell_km) >= _OVERVIEW_KM:
        overviews = None
    elif dtype.startswith("float"):
        overviews = "average"
        tags["TIFFTAG_IMAGEDESCRIPTION"] = _OVERVIEW_NOTE
    else:
        overviews = "nearest"
    options = _cloud_optimized(crs, overviews)
    first = next(bands := iter(bands))

    def fill(dataset: DatasetWriter) -> None:
        dataset.update_tags(**tags)
        for index, (band, text) in enumerate(
            zip(chain([first], bands), descriptions, strict=True), 1
        ):
            _write_band(dataset, index, band)
            dataset.set_band_description(index, text)
        if overviews and options["driver"] != "COG":  # which builds its own
            halvings = max(1, math.ceil(math.log2(max(grid.shape) / _TILE)))
            dataset.build_overviews([2 << k for k in range(halvings)], Resampling[overviews])

    if not chunks.is_chunked(first):
        with rasterio.Env(**_SETTINGS), MemoryFile() as memory:
            # Copying, unlike closing a dataset, lets other threads run while GDAL compresses.
            with rasterio.open(f"{memory.name}.cells", "w+", "MEM", **profile) as dataset:
                fill(dataset)
                rasterio.shutil.copy(dataset, memory.name, **options)
            path.write_bytes(memory.getbuffer())
        return
    plain = path.with_suffix(".plain")
    try:
        with rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES, **_SETTINGS):
            layout = {"tiled": True, "interleave": "band", "compress": "zstd", "zstd_level": 1}
            layout["geotiff_keys_flavor"] = crs.flavour
            with rasterio.open(plain, "w", "GTiff", **profile, **layout, **_PACKING) as dataset:
                fill(dataset)
            with rasterio.open(plain) as dataset:
                rasterio.shutil.copy(dataset, path, **options)
            with rasterio.open(path) as dataset:
                for top in range(0, grid.rows, _TILE):
                    dataset.read(window=Window(0, top, grid.columns, _TILE))
    except Exception as error:
        # GDAL's own errors have no public class.
        if not type(error).__module__.startswith("rasterio"):
            raise
        raise OSError(f"{name} could not be written; is the disk full? ({error})") from None
    finally:
        plain.unlink(missing_ok=True)


def stage_geotiff(
    stage: Stage,
    name: str,
    bands: Iterable[np.ndarray],
    grid: Grid,
    descriptions: Sequence[str],
    dtype: str,
    nodata: float | None,
    tags: Mapping[str, object],
) -> None:
    """As `write_geotiff`; a small file is compressed by another thread, while the run goes on."""
    stored_crs(grid)  # refuses now, and not when the run is over
    write = partial(
        write_geotiff, name=name, grid=grid, descriptions=descriptions, dtype=dtype, nodata=nodata
    )
    first = next(bands := iter(bands))
    bands = chain([first], bands)
    if chunks.is_chunked(first) or len(descriptions) * first.size > _LATER_VALUES:
        with stage.path(name) as path:
            write(path, bands=bands, tags=tags)
    else:
        copies = [band.astype(dtype) for band in bands]
        stage.later(name, partial(write, bands=copies, tags=dict(tags)))
