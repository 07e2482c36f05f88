"""The bands of a GeoTIFF, or of any other file that GDAL reads."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import rasterio
import rasterio.shutil
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.io import DatasetReader
from rasterio.windows import Window

from geopop.compute.chunks import WARNINGS_LOCK
from geopop.errors import InputError
from geopop.grids.crs import CrsLike
from geopop.grids.grid import Grid
from geopop.grids.nodata import Coding
from geopop.io.paths import suffix_of
from geopop.io.rasters.bands import Band, Label, north_up, pick_variable, placed
from geopop.io.rasters.files import RasterFile

# Formats that are a header and a file of bare values, which GDAL pads with zeros if it is short.
_BARE_DRIVERS = ("EHdr", "ENVI", "RRASTER", "GenBin", "PAux", "RST", "SAGA", "ERS")
_BARE_SUFFIXES = (".bil", ".bsq", ".bip", ".flt")
_UNIT_TAGS = ("units", "unit", "unittype")


@contextmanager
def opened(address: str, source: str) -> Iterator[DatasetReader]:
    try:
        # GDAL would round an ASCII grid to float32, and leave an index beside a gzipped file.
        with rasterio.Env(AAIGRID_DATATYPE="Float64", CPL_VSIL_GZIP_WRITE_PROPERTIES=False):
            with WARNINGS_LOCK, warnings.catch_warnings():
                warnings.simplefilter("ignore", NotGeoreferencedWarning)
                dataset = rasterio.open(address)
            with dataset:
                yield dataset
    except RasterioError as error:
        raise InputError(
            f"{source}: this cannot be read as a raster ({error.__cause__ or error}). "
            "Give a whole GeoTIFF, NetCDF, ASCII grid or VRT."
        ) from None


def _unicode_view(address: str) -> str:
    """A VRT of a file whose CRS or band names are in cp1252, which rasterio cannot decode."""
    with rasterio.Env(AAIGRID_DATATYPE="Float64"), rasterio.MemoryFile(ext="vrt") as view:
        rasterio.shutil.copy(address, view.name, driver="VRT")
        text = view.read().decode("utf-8", "surrogateescape")
    return re.sub(
        "[\udc80-\udcff]",
        lambda stray: bytes([ord(stray[0]) - 0xDC00]).decode("cp1252", "replace"),
        text,
    )


@dataclass(frozen=True)
class _Stored:
    address: str
    source: str
    index: int
    has_mask: bool

    def __call__(self, rows: slice, columns: slice) -> np.ndarray:
        with opened(self.address, self.source) as dataset:
            rows, down = north_up(rows, dataset.height, dataset.transform.e > 0)
            columns, across = north_up(columns, dataset.width, dataset.transform.a < 0)
            window = Window.from_slices(rows, columns)
            values = dataset.read(self.index, window=window)
            if self.has_mask:
                values = np.ma.array(
                    values, mask=dataset.read_masks(self.index, window=window) == 0
                )
        return values[down, across]


def _grid_of(dataset: DatasetReader, source: str, assume_crs: CrsLike | None) -> Grid:
    a, b, c, d, e, f = dataset.transform[:6]
    if dataset.transform.is_identity:
        raise InputError(f"{source} is not georeferenced. Give it its position, as in QGIS.")
    if abs(b) * dataset.height > 1e-6 * abs(a) or abs(d) * dataset.width > 1e-6 * abs(e):
        raise InputError(f"{source} is rotated. Make it north-up, as with `gdalwarp -r sum`.")
    wkt = dataset.crs.to_wkt() if dataset.crs else None
    return placed(dataset.shape, (c, a), (f, e), wkt, assume_crs, source)


def _check_whole(dataset: DatasetReader, file: RasterFile) -> None:
    if dataset.driver not in _BARE_DRIVERS and suffix_of(file.name) not in _BARE_SUFFIXES:
        return
    header = dataset.tags(ns="ENVI")
    if header.get("file_compression", "0") != "0" or file.address.startswith("/vsigzip/"):
        return
    if file.member:
        with zipfile.ZipFile(file.path) as archive:
            members = archive.infolist()
        addresses = {RasterFile(file.path, one.filename).address: one.file_size for one in members}
        sizes = [addresses.get(name, 0) for name in dataset.files]
    else:
        sizes = [Path(name).stat().st_size for name in dataset.files]
    own_bits = 8 * np.dtype(dataset.dtypes[0]).itemsize
    bits = int(dataset.tags(1, ns="IMAGE_STRUCTURE").get("NBITS", own_bits))
    needed = dataset.width * dataset.height * dataset.count * bits // 8
    needed += int(header.get("header_offset", 0))
    # The values are in the file that was opened, unless that is the header.
    size = sizes[0] if suffix_of(file.name) in _BARE_SUFFIXES else max(sizes)
    if size < needed:
        raise InputError(
            f"{file.name} is cut short: it has {size:,} of {needed:,} bytes. "
            "Copy or download it again."
        )


def _listed(
    dataset: DatasetReader, address: str, file: RasterFile, grid: Grid, variable: str
) -> list[Band]:
    if any("complex" in dtype for dtype in dataset.dtypes):
        raise InputError(f"{file.name} holds complex numbers. Give a raster of real ones.")
    # Each of these asks GDAL about every band, so it is asked once.
    notes, names, units = dataset.tags(), dataset.descriptions, dataset.units
    dtypes, tags, masks = dataset.dtypes, dataset.nodatavals, dataset.mask_flag_enums
    scales, offsets, blocks = dataset.scales, dataset.offsets, dataset.block_shapes
    shown = [k for k, colour in enumerate(dataset.colorinterp) if colour != ColorInterp.alpha]
    bands = []
    for k in shown or [0]:
        about = dataset.tags(k + 1)
        own = {key.lower(): value for key, value in (notes | about).items()}
        labels = [
            Label(key.removeprefix("NETCDF_DIM_"), (value,))
            for key, value in about.items()
            if key.startswith("NETCDF_DIM_")
        ]
        described = (names[k], own.get("long_name"), own.get("tifftag_imagedescription"))
        packing = {"nodata": tags[k], "scale_factor": scales[k], "add_offset": offsets[k]}
        coding = Coding.of(notes | about | packing, np.dtype(dtypes[k]))
        bands.append(
            Band(
                file,
                grid,
                _Stored(address, file.name, k + 1, MaskFlags.per_dataset in masks[k]),
                replace(coding, trusted="GEOPOP_FORMAT" in notes),
                number=k + 1,
                variable=variable,
                labels=tuple(labels or ([Label("name", (names[k],))] if names[k] else [])),
                units=units[k] or next((own[key] for key in _UNIT_TAGS if key in own), ""),
                description="; ".join(dict.fromkeys(filter(None, described))),
                notes=notes,
                block_shape=blocks[k],
            )
        )
    return bands


def _bands_at(
    address: str, file: RasterFile, assume_crs: CrsLike | None, variable: str
) -> list[Band] | dict[str, str]:
    """The bands; or, of a file that holds several rasters, their addresses by name."""
    with opened(address, file.name) as dataset:
        if not dataset.count:
            found = {name.rsplit(":", 1)[1]: name for name in dataset.subdatasets}
            return {v: name for v, name in found.items() if not v.endswith(("_bnds", "_bounds"))}
        _check_whole(dataset, file)
        return _listed(dataset, address, file, _grid_of(dataset, file.name, assume_crs), variable)


def gdal_bands(
    file: RasterFile, band: int | str | None, assume_crs: CrsLike | None
) -> tuple[list[Band], str | None]:
    """The bands, and what is left of ``band`` to choose among them."""
    rest = None if band is None else str(band)
    try:
        found = _bands_at(file.address, file, assume_crs, "")
    except UnicodeDecodeError:
        found = _bands_at(_unicode_view(file.address), file, assume_crs, "")
    if found and isinstance(found, dict):
        variable, rest = pick_variable(found, band, file.name)
        found = _bands_at(found[variable], file, assume_crs, variable)
    if isinstance(found, dict):
        raise InputError(f"{file.name} holds no raster. Give a GeoTIFF, NetCDF or ASCII grid.")
    return found, rest
