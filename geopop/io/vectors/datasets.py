"""From a user's path to a layer that GDAL can open: unpacked, chosen, and checked to be whole."""

import gzip
import json
import shutil
import sqlite3
import struct
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import IO
from urllib.parse import quote
from xml.etree import ElementTree

import pyogrio

from geopop.compute.chunks import WARNINGS_LOCK
from geopop.errors import InputError, listing, nearest
from geopop.home import expanded
from geopop.io.paths import PathLike, existing
from geopop.io.rasters.files import (
    RASTERS,
    archive_above,
    contents,
    is_archive,
    is_wildcard,
    matches,
    suffix_of,
)
from geopop.io.text import guess_code_page, unicode_encoding

TEXT = (".csv", ".tsv", ".txt")
TABLES = (*TEXT, ".xlsx", ".xls", ".ods")
PARQUET = (".parquet", ".geoparquet", ".pq")
_LAYERS = (".gpkg", ".shp", ".geojson", ".topojson", ".gdb", ".fgb", ".tab", ".mif", ".geojsonl")
_LINES = (".geojsonl", ".geojsons", ".geojsonseq", ".ndjson", ".jsonl")
# These also come beside rasters, as previews and metadata.
_GDAL = (*_LAYERS, ".json", ".kml", ".gml")
_HEAD_BYTES = 1 << 16


@contextmanager
def quiet_gdal() -> Iterator[None]:
    """Without GDAL's remarks on shapes that it mends or cannot read; geopop makes its own."""
    with WARNINGS_LOCK, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pyogrio")
        yield


def _with_suffix(names: list[str], suffixes: tuple[str, ...]) -> list[str]:
    """Files, and folders such as a geodatabase."""
    paths = map(PurePosixPath, names)
    found = {
        part for path in paths for part in (path, *path.parents) if part.suffix.lower() in suffixes
    }
    return sorted(map(str, found))


def _holds_only_rasters(geopackage: Path) -> bool:
    # "immutable" takes no lock and leaves no file beside it.
    address = f"file:{quote(geopackage.absolute().as_posix())}?immutable=1"
    with suppress(sqlite3.Error), closing(sqlite3.connect(address, uri=True)) as database:
        kinds = {kind for (kind,) in database.execute("SELECT data_type FROM gpkg_contents")}
        return "features" not in kinds and bool(kinds & {"tiles", "2d-gridded-coverage"})
    return False


def is_vector(path: PathLike) -> bool:
    """Whether a path that could be either stands for shapes, not for rasters."""
    if isinstance(path, str | Path):
        if archive_above(expanded(path)):
            return False
        if is_wildcard(expanded(path)):
            names = [one.name for one in matches(expanded(path))]
            shapes = _with_suffix(names, (*_GDAL, *PARQUET, *TABLES))
            zipped = [is_vector(one) for one in matches(expanded(path)) if is_archive(one)]
            return bool(shapes or any(zipped)) and not _with_suffix(names, RASTERS)
    file = existing(path)
    if is_archive(file) or (file.is_dir() and file.suffix.lower() != ".gdb"):
        try:
            names = contents(file)
        except InputError:
            return True
        if _with_suffix(names, RASTERS):
            return is_archive(file) and bool(_with_suffix(names, _LAYERS))
        return is_archive(file) or bool(_with_suffix(names, _LAYERS))
    if file.suffix.lower() == ".gpkg":
        return not _holds_only_rasters(file)
    if file.suffix.lower() == ".txt":
        with file.open("rb") as text:
            return not text.read(20).lstrip().lower().startswith(b"ncols")
    return suffix_of(file) in (*TABLES, *PARQUET, *_GDAL, ".kmz", ".sqlite")


def _packed_table(path: Path, layer: str | None) -> str | None:
    """The table that an archive without layers holds."""
    names = contents(path)
    if _with_suffix(names, _LAYERS):
        return None
    tables = _with_suffix(names, (*TABLES, *PARQUET))
    if layer in tables:
        return layer
    if _with_suffix(names, _GDAL) and not _with_suffix(tables, (".csv", ".tsv", *PARQUET)):
        return None
    tables = [name for name in tables if not name.lower().endswith(".txt")] or tables
    if len(tables) > 1:
        raise InputError(
            f"{path.name} holds several tables. Choose `layer=` from {listing(tables, 30)}."
        )
    return tables[0] if tables else None


@contextmanager
def unpacked(path: Path, layer: str | None) -> Iterator[tuple[Path, str | None]]:
    """A gzipped file or a zipped table as a plain file; and the layer that is left to choose."""
    packed: IO[bytes] | gzip.GzipFile
    with ExitStack() as stack:
        if path.suffix.lower() == ".gz":
            name, packed = path.stem, stack.enter_context(gzip.open(path))
        elif is_archive(path) and (member := _packed_table(path, layer)):
            archive = stack.enter_context(zipfile.ZipFile(path))
            name, packed = PurePosixPath(member).name, stack.enter_context(archive.open(member))
            layer = None if layer == member else layer
        else:
            yield path, layer
            return
        copy = Path(stack.enter_context(TemporaryDirectory(ignore_cleanup_errors=True))) / name
        try:
            with copy.open("wb") as file:
                shutil.copyfileobj(packed, file)
        except (EOFError, zlib.error, gzip.BadGzipFile):
            raise InputError(f"{path.name} is cut short or damaged. Download it again.") from None
        yield copy, layer


@dataclass(frozen=True)
class Dataset:
    """A layer of a file, or of the ``member`` of a zip archive."""

    path: Path
    member: str = ""
    layer: str = ""

    @property
    def address(self) -> str:
        path = self.path.absolute()
        if self.member:
            return f"/vsizip/{path.as_posix()}/{self.member}"
        # pyogrio reads these marks as those of a URL, but hands on any path of GDAL's own.
        return f"/vsisubfile/0_0,{path.as_posix()}" if set("!;") & set(str(path)) else str(path)


def _datasets(path: Path) -> list[Dataset]:
    if is_archive(path):
        return [Dataset(path, name) for name in _with_suffix(contents(path), _GDAL)]
    if path.is_dir() and path.suffix.lower() != ".gdb":
        inside = _with_suffix(contents(path), _LAYERS)
        return [Dataset(path / name) for name in inside] or [Dataset(path)]
    return [Dataset(path)]


def _head(dataset: Dataset) -> bytes:
    with ExitStack() as stack:
        if dataset.member:
            file = stack.enter_context(zipfile.ZipFile(dataset.path)).open(dataset.member)
        else:
            file = dataset.path.open("rb")
        return stack.enter_context(file).read(_HEAD_BYTES)


def _is_blank_document(dataset: Dataset) -> bool:
    """Whether it is a whole KML or JSON file that lists nothing. GDAL opens only some such."""
    suffix = suffix_of(dataset.member or dataset.path)
    with suppress(ValueError, LookupError, ElementTree.ParseError):
        if suffix == ".kml":
            root = ElementTree.fromstring(_head(dataset))
            tags = {node.tag.rpartition("}")[2] for node in root.iter()}
            return "kml" in tags and not tags & {"Placemark", "NetworkLink", "GroundOverlay"}
        if suffix.endswith("json") and isinstance(document := json.loads(_head(dataset)), dict):
            parts = {"FeatureCollection": "features", "Topology": "objects"}
            return not document[parts[str(document["type"])]]
    return False


def _has_rows(dataset: Dataset) -> bool:
    about = pyogrio.read_info(dataset.address, layer=dataset.layer, force_feature_count=True)
    return bool(about["features"])


def pick_layer(path: Path, layer: str | None, source: str) -> Dataset | None:
    """The layer that is asked for, or the only one. None if the file is whole but empty."""
    datasets = _datasets(path)
    filled = [dataset for dataset in datasets if not _is_blank_document(dataset)]
    if datasets and not filled:
        return None
    everything = [
        (replace(dataset, layer=str(name)), geometry)
        for dataset in filled
        for name, geometry in pyogrio.list_layers(dataset.address)
    ]
    layers = [one for one, geometry in everything if geometry is not None]
    names = [one.layer for one in layers]

    def label(one: Dataset) -> str:
        """Layers of one name in two folders go by their paths."""
        if names.count(one.layer) == 1:
            return one.layer
        return one.member or one.path.relative_to(path).as_posix()

    choices = {label(one): one for one in layers}
    if layer is None and len(choices) == 1:
        return layers[0]
    if layer in choices:
        return choices[layer]
    if everything and not any(_has_rows(one) for one, _ in everything):
        return None
    if not choices:
        raise InputError(f"{source} holds no shapes. Give a file of polygons or points.")
    problem = "has several layers"
    if layer is not None:
        problem = f"has no layer {layer!r}{nearest(layer, choices)}"
    raise InputError(f"{source} {problem}. Choose `layer=` from {listing(choices, 30)}.")


_Parts = dict[str, tuple[Path | zipfile.Path, int]]


def _shapefile_parts(dataset: Dataset, stack: ExitStack) -> _Parts:
    """Each file of a shapefile and its size, by suffix."""
    found: _Parts = {}
    if dataset.member:
        archive = stack.enter_context(zipfile.ZipFile(dataset.path))
        for one in archive.infolist():
            if one.filename[:-3].lower() == dataset.member[:-3].lower():
                found[one.filename[-4:].lower()] = (
                    zipfile.Path(archive, one.filename),
                    one.file_size,
                )
        return found
    for suffix in (".shp", ".shx", ".dbf", ".prj", ".cpg"):
        for part in map(dataset.path.with_suffix, (suffix.upper(), suffix)):
            if part.is_file():
                found[suffix] = part, part.stat().st_size
    return found


def _check_whole(parts: _Parts, source: str) -> None:
    """GDAL reads what there is of a shapefile, and says nothing of the rest."""
    records = {}
    for suffix in sorted(parts.keys() & {".shp", ".shx", ".dbf"}):
        part, size = parts[suffix]
        with part.open("rb") as file:
            header = file.read(32).ljust(32, b"\xff")
        if suffix == ".dbf":
            records[suffix], start, width = struct.unpack("<IHH", header[4:12])
            stated = start + records[suffix] * width
        else:
            stated = 2 * struct.unpack(">I", header[24:28])[0]
        if suffix == ".shx":
            records[suffix] = (size - 100) // 8
        if size < stated:
            raise InputError(
                f"{source} is cut short: its {suffix} file has {size:,} of {stated:,} bytes. "
                "Copy or download it again."
            )
    if len(set(records.values())) > 1:
        raise InputError(
            f"{source} has {records['.shx']:,} shapes but {records['.dbf']:,} rows in its .dbf "
            "file, so they do not belong together. Copy or download it again."
        )


def _check_last_line(dataset: Dataset, source: str) -> None:
    """In a file with a feature on each line, GDAL passes over one that is broken off."""
    last = b""
    with ExitStack() as stack:
        if dataset.member:
            file = stack.enter_context(zipfile.ZipFile(dataset.path)).open(dataset.member)
        else:
            file = dataset.path.open("rb")
        for line in stack.enter_context(file):
            last = line.strip(b"\x1e \t\r\n") or last
    try:
        if last.startswith(b"{"):
            json.loads(last.decode("latin1"), strict=False)
    except ValueError:
        raise InputError(
            f"{source} is cut short within its last feature. Copy or download it again."
        ) from None


def _with_unicode_crs(dataset: Dataset, parts: _Parts, stack: ExitStack) -> Dataset:
    """A copy of a shapefile whose CRS is named in a legacy code page, which pyogrio fails on."""
    if ".prj" not in parts or (text := parts[".prj"][0].read_bytes()).isascii():
        return dataset
    folder = Path(stack.enter_context(TemporaryDirectory(ignore_cleanup_errors=True)))
    for suffix, (part, _) in parts.items():
        with part.open("rb") as file, (folder / f"{dataset.layer}{suffix}").open("wb") as copy:
            shutil.copyfileobj(file, copy)
    encoding = unicode_encoding(text) or guess_code_page(text) or "latin1"
    (folder / f"{dataset.layer}.prj").write_text(text.decode(encoding, "replace"), "utf-8")
    return Dataset(folder / f"{dataset.layer}.shp", layer=dataset.layer)


@contextmanager
def checked(dataset: Dataset, source: str) -> Iterator[Dataset]:
    """The layer if it is whole, or a copy of it that GDAL can read."""
    with ExitStack() as stack:
        if suffix_of(dataset.member or dataset.path) == ".shp":
            parts = _shapefile_parts(dataset, stack)
            _check_whole(parts, source)
            dataset = _with_unicode_crs(dataset, parts, stack)
        elif suffix_of(dataset.member or dataset.path) in _LINES:
            _check_last_line(dataset, source)
        yield dataset
