"""The bands of a NetCDF file, placed by the file's own coordinates.

GDAL prefers a stored transform, which cropping or sorting leaves stale, and takes the last two
dimensions for y and x whatever they are.
"""

import gzip
import math
import mmap
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product
from typing import IO, TYPE_CHECKING

import numpy as np

from geopop.errors import InputError
from geopop.grids.crs import CrsLike
from geopop.grids.nodata import Coding
from geopop.io.netcdf_lock import netcdf_lock
from geopop.io.rasters import cf
from geopop.io.rasters.bands import Band, north_up, pick_variable
from geopop.io.rasters.files import RasterFile

if TYPE_CHECKING:
    from netCDF4 import Dataset, Variable

_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
# netCDF-C reads a classic header in pages, and fails where one runs past the end of its memory.
_PAGE = 1 << 16
_SMALL_BYTES = 1 << 24
# What the format has in cells that were never written.
_UNWRITTEN = {"i2": -32767, "u2": 65535, "i4": 1 - 2**31, "u4": 2**32 - 1, "i8": 2 - 2**63}
_UNWRITTEN_FLOAT = 9.969209968386869e36


@contextmanager
def _stream(file: RasterFile) -> Iterator[IO[bytes] | gzip.GzipFile]:
    if file.member:
        with zipfile.ZipFile(file.path) as archive, archive.open(file.member) as stream:
            yield stream
    else:
        with gzip.open(file.path) if file.is_packed else file.path.open("rb") as stream:
            yield stream


def is_netcdf(file: RasterFile) -> bool:
    with suppress(OSError, EOFError, RuntimeError, zlib.error), _stream(file) as stream:
        return stream.read(4) in _SIGNATURES
    return False


@lru_cache(maxsize=1)
def _content(file: RasterFile, _changed: int) -> tuple[bytes, int]:
    """With its true size. Kept, as a file is opened anew for each strip."""
    with _stream(file) as stream:
        content = stream.read()
    return content + bytes(_PAGE if content.startswith(b"CDF") else 0), len(content)


@contextmanager
def _opened(file: RasterFile) -> Iterator[tuple["Dataset", int]]:
    """The dataset, undecoded, and its size in bytes."""
    import netCDF4  # slow to import, and seldom wanted

    try:
        with netcdf_lock(), ExitStack() as stack:
            status = file.path.stat()
            size = status.st_size
            # Never by its path. On Windows the library cannot open every path, and it can crash
            # on a file with text in it that xarray also has open.
            if file.is_packed or size < _SMALL_BYTES:
                content, size = _content(file, status.st_mtime_ns)
                dataset = netCDF4.Dataset("memory", memory=content)
            else:
                handle = stack.enter_context(file.path.open("rb")).fileno()
                mapped = mmap.mmap(handle, 0, access=mmap.ACCESS_READ)
                dataset = netCDF4.Dataset("memory", memory=mapped)
            stack.enter_context(dataset)
            dataset.set_auto_maskandscale(False)
            yield dataset, size
    except (OSError, RuntimeError, EOFError, zlib.error, zipfile.BadZipFile) as error:
        raise InputError(
            f"{file.name}: this cannot be read as a raster, and may be cut short "
            f"({getattr(error, 'strerror', None) or error}). Copy or download it again."
        ) from None


def _check_whole(dataset: "Dataset", size: int, source: str) -> None:
    """In the classic format, netCDF-C gives zeros for what lies past the end of the file."""
    if not dataset.data_model.startswith("NETCDF3"):
        return

    def entry(value: object) -> int:
        """The bytes of a name or an attribute's value: its length, and itself in fours."""
        length = len(value) if isinstance(value, str) else np.asarray(value).nbytes
        return 4 + 4 * math.ceil(length / 4)

    def attributes(owner: "Dataset | Variable") -> int:
        return 8 + sum(entry(key) + 4 + entry(value) for key, value in cf.attributes(owner).items())

    needed = 24 + attributes(dataset) + sum(entry(name) + 4 for name in dataset.dimensions)
    for name, variable in dataset.variables.items():
        needed += entry(name) + 16 + 4 * variable.ndim + attributes(variable)
        needed += math.prod(variable.shape) * variable.dtype.itemsize
    if size < needed:
        raise InputError(
            f"{source} is cut short: it has {size:,} of {needed:,} bytes. "
            "Copy or download it again."
        )


@dataclass(frozen=True)
class _Stored:
    file: RasterFile
    variable: str
    axes: cf.Axes
    position: dict[str, int]  # along the other dimensions
    dtype: np.dtype

    def __call__(self, rows: slice, columns: slice) -> np.ndarray:
        axes = self.axes
        rows, down = north_up(rows, axes.grid.rows, axes.upward)
        columns, across = north_up(columns, axes.grid.columns, axes.westward)
        wanted: dict[str, int | slice] = {**self.position, axes.y: rows}
        wanted[axes.x] = slice(None) if axes.seam else columns
        with _opened(self.file) as (dataset, _):
            variable = dataset[self.variable]
            order = variable.dimensions
            values = np.asarray(variable[tuple(wanted[name] for name in order)])
        values = values.astype(self.dtype, copy=False)
        values = values.T if order.index(axes.x) < order.index(axes.y) else values
        if axes.seam:
            values = np.roll(values, -axes.seam, axis=1)[:, columns]
        return values[down, across]


def _grids_in(group: "Dataset") -> dict[str, "Variable"]:
    """The variables that have an x and a y, by their paths."""
    found = {name: variable for name, variable in group.variables.items() if cf.is_grid(variable)}
    for name, inner in group.groups.items():
        found |= {f"{name}/{path}": variable for path, variable in _grids_in(inner).items()}
    return found


def _bands_of(
    variable: "Variable", name: str, file: RasterFile, assume_crs: CrsLike | None
) -> list[Band]:
    axes, about = cf.axes_of(variable, file.name, assume_crs), cf.attributes(variable)
    notes = {key: str(value) for key, value in (cf.attributes(variable.group()) | about).items()}
    dtype = variable.dtype.newbyteorder("=")
    if str(about.get("_Unsigned")).lower() == "true" and dtype.kind == "i":
        dtype = np.dtype(f"u{dtype.itemsize}")
    coding = replace(Coding.of(about, dtype), trusted="geopop_format" in notes)
    unwritten = _UNWRITTEN_FLOAT if dtype.kind == "f" else _UNWRITTEN.get(variable.dtype.str[1:])
    if not coding.tags and unwritten is not None:
        coding = replace(coding, tags=(unwritten,))
    others = [one for one in variable.dimensions if one not in (axes.x, axes.y)]
    labels = [list(enumerate(cf.labels_along(variable, one))) for one in others]
    bands = []
    for number, places in enumerate(product(*labels), 1):
        position = {label.dimension: index for index, label in places}
        bands.append(
            Band(
                file,
                axes.grid,
                _Stored(file, name, axes, position, dtype),
                coding,
                number=number,
                variable=name,
                labels=tuple(label for _, label in places),
                units=str(about.get("units", about.get("unit", ""))),
                description=str(about.get("long_name", "")),
                notes=notes,
            )
        )
    if not bands:
        raise InputError(f"{file.name}: {name!r} has no values.")
    return bands


def netcdf_bands(
    file: RasterFile, band: int | str | None, assume_crs: CrsLike | None
) -> tuple[list[Band], str | None] | None:
    """A variable's bands, and what is left of ``band``; None for a file without coordinates."""
    with _opened(file) as (dataset, size):
        _check_whole(dataset, size, file.name)
        if not (variables := _grids_in(dataset)):
            return None
        name, rest = pick_variable(variables, band, file.name)
        return _bands_of(variables[name], name, file, assume_crs), rest
