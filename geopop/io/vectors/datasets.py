"""From a user's path to a layer that GDAL can open: found, chosen, and checked to be whole."""

import json
import re
import sqlite3
import struct
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from urllib.parse import quote
from xml.etree import ElementTree

import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError

from geopop.compute.chunks import WARNINGS_LOCK
from geopop.errors import InputError, listing, nearest
from geopop.home import expanded
from geopop.io.archives import (
    SHAPEFILE,
    Member,
    archive_above,
    blocks_of,
    contents,
    copy_of,
    is_archive,
    open_archive,
    start_of,
)
from geopop.io.paths import PathLike, existing, is_wildcard, matches, suffix_of
from geopop.io.rasters.files import RASTERS, is_ascii_grid, rasters_within
from geopop.io.text import (
    find_encoding,
    guess_code_page,
    rough_text,
    unicode_encoding,
    write_as_utf8,
)

TEXT = (".csv", ".tsv", ".txt")
TABLES = (*TEXT, ".xlsx", ".xls", ".ods")
PARQUET = (".parquet", ".geoparquet", ".pq")
_LINES = (".geojsonl", ".geojsons", ".geojsonseq", ".ndjson", ".jsonl")
LAYERS = (".gpkg", ".shp", ".geojson", ".topojson", ".gdb", ".fgb", ".tab", ".mif", *_LINES[:3])
# These also come beside rasters and other layers, as previews and metadata.
_GDAL = (*LAYERS, ".json", ".kml", ".gml")
_RARER = (".kmz", ".sqlite", ".gpx", ".dxf", ".gmt", ".jml", *_LINES[3:])
_KINDS_OF_JSON = ("Feature", "FeatureCollection", "Topology")
# What JSON that holds shapes says early on; and what a catalogue's entry, which is a feature, does.
_SHAPES_IN_JSON = re.compile(rf'"type"\s*:\s*"({"|".join(_KINDS_OF_JSON)})"|"esriGeometry')
_CATALOGUE = '"stac_version"'


@contextmanager
def quiet_gdal() -> Iterator[None]:
    """Without GDAL's remarks on shapes that it mends or cannot read; geopop makes its own."""
    with WARNINGS_LOCK, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pyogrio")
        yield


def with_suffix(names: list[str], suffixes: tuple[str, ...]) -> list[str]:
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


def _archive_holds_shapes(path: Path) -> bool:
    try:
        layers, rasters = with_suffix(contents(path), LAYERS), rasters_within(path)
    except InputError:  # whoever reads it will say what is wrong
        return True
    if rasters and set(layers) <= set(rasters):  # a GeoPackage may hold either
        with quiet_gdal():
            return any(_lists_layers(_member(path, name)) for name in layers)
    return bool(layers) or not rasters


def is_vector(path: PathLike) -> bool:
    """Whether a path that could be either stands for shapes, not for rasters."""
    if isinstance(path, str | Path):
        if archive_above(expanded(path)):
            return False
        if is_wildcard(expanded(path)):
            names = [one.name for one in matches(expanded(path))]
            shapes = with_suffix(names, (*_GDAL, *_RARER, *PARQUET, *TABLES))
            zipped = [is_vector(one) for one in matches(expanded(path)) if is_archive(one)]
            return bool(shapes or any(zipped)) and not with_suffix(names, RASTERS)
    file = existing(path)
    if is_archive(file):
        return _archive_holds_shapes(file)
    if file.is_dir() and file.suffix.lower() != ".gdb":
        names = contents(file)
        return bool(with_suffix(names, LAYERS)) and not with_suffix(names, RASTERS)
    if file.suffix.lower() == ".gpkg":
        return not _holds_only_rasters(file)
    if file.suffix.lower() == ".txt":
        return not is_ascii_grid(file)
    return suffix_of(file) in (*TABLES, *PARQUET, *_GDAL, *_RARER)


@dataclass(frozen=True)
class Dataset:
    """A layer of a file, or of the ``member`` of a zip archive."""

    path: Path
    member: str = ""
    layer: str = ""
    place: str = ""  # its path within the folder or archive that the user gave

    @property
    def address(self) -> str:
        path = self.path.absolute()
        if self.member:
            return f"/vsizip/{path.as_posix()}/{self.member}"
        # pyogrio reads these marks as those of a URL, but hands on any path of GDAL's own.
        return f"/vsisubfile/0_0,{path.as_posix()}" if set("!;") & set(str(path)) else str(path)

    @property
    def name(self) -> PurePosixPath:
        return PurePosixPath(self.member or self.path.name)

    @property
    def suffix(self) -> str:
        return self.name.suffix.lower()

    def blocks(self) -> Iterator[bytes]:
        if not self.member:
            yield from blocks_of(self.path.open("rb"))
            return
        with open_archive(self.path, self.path.name) as members:
            yield from members[self.member].blocks()


def _member(archive: Path, name: str) -> Dataset:
    copy = copy_of(archive, name)
    return Dataset(archive, name, place=name) if copy is None else Dataset(copy, place=name)


def _lists_layers(dataset: Dataset) -> bool:
    with suppress(DataSourceError, DataLayerError, UnicodeError):
        return bool(len(pyogrio.list_layers(dataset.address)))
    return False


def _is_metadata(dataset: Dataset) -> bool:
    """Whether a file with a suffix that shapes may have is only about them.

    One that starts as shapes do is not, even if it is broken: to pass over it would hide that.
    """
    if dataset.suffix not in (".json", ".tab"):
        return False
    text = rough_text(start_of(dataset.path, dataset.member))
    if dataset.suffix == ".tab":  # MapInfo's, which also places pictures; or text with tabs
        return "!table" not in text.lower() or '"raster"' in text.lower()
    if _CATALOGUE in text:
        return True
    if _lists_layers(dataset):
        return False
    try:
        document = json.loads(text)
    except ValueError:  # broken, or longer than this
        return not _SHAPES_IN_JSON.search(text)
    return not (isinstance(document, dict) and document.get("type") in _KINDS_OF_JSON)


def datasets_in(archive: Path) -> list[Dataset]:
    """The files of shapes. The rarer formats count only if there is none of the usual ones."""
    for suffixes in (_GDAL, _RARER):
        found = [_member(archive, name) for name in with_suffix(contents(archive), suffixes)]
        with quiet_gdal():
            found = [dataset for dataset in found if not _is_metadata(dataset)]
        if found:
            return found
    return []


def _datasets(path: Path) -> list[Dataset]:
    if is_archive(path):
        return datasets_in(path)
    if path.is_dir() and path.suffix.lower() != ".gdb":
        inside = with_suffix(contents(path), LAYERS)
        return [Dataset(path / name, place=name) for name in inside] or [Dataset(path)]
    if path.suffix.lower() == ".kmz":
        # GDAL's own reader of these is not in every build, and takes only plain archives.
        with quiet_gdal():
            is_read = _lists_layers(Dataset(path))
        return [Dataset(path)] if is_read else datasets_in(path)
    return [Dataset(path)]


def temporary_folder(stack: ExitStack) -> Path:
    return Path(stack.enter_context(TemporaryDirectory(ignore_cleanup_errors=True)))


def _in_utf8(dataset: Dataset, encoding: str | None, source: str, stack: ExitStack) -> Dataset:
    """A copy of JSON that is in another encoding, which GDAL would not read."""
    if not (dataset.suffix.endswith("json") or dataset.suffix in _LINES):
        return dataset
    if (found := find_encoding(dataset.blocks, encoding)).is_utf8:
        return dataset
    copy = write_as_utf8(
        dataset.blocks(), found, temporary_folder(stack) / dataset.name.name, source
    )
    return Dataset(copy, place=dataset.place)


def _is_blank_document(dataset: Dataset) -> bool:
    """Whether it is a whole KML or JSON file that lists nothing. GDAL opens only some such."""
    if dataset.suffix != ".kml" and not dataset.suffix.endswith("json"):
        return False
    start = start_of(dataset.path, dataset.member)
    with suppress(ValueError, LookupError, TypeError, ElementTree.ParseError):
        if dataset.suffix == ".kml":
            tags = {node.tag.rpartition("}")[2] for node in ElementTree.fromstring(start).iter()}
            return "kml" in tags and not tags & {"Placemark", "NetworkLink", "GroundOverlay"}
        document = json.loads(start)
        return not document[
            {"FeatureCollection": "features", "Topology": "objects"}[document["type"]]
        ]
    return False


def _has_rows(dataset: Dataset) -> bool:
    about = pyogrio.read_info(dataset.address, layer=dataset.layer, force_feature_count=True)
    return bool(about["features"])


def _pick_layer(datasets: list[Dataset], layer: str | None, source: str) -> Dataset | None:
    everything = [
        (replace(dataset, layer=str(name)), geometry)
        for dataset in datasets
        for name, geometry in pyogrio.list_layers(dataset.address)
    ]
    layers = [one for one, geometry in everything if geometry is not None]
    names = [one.layer for one in layers]

    def label(one: Dataset) -> str:
        """Layers of one name in two folders go by their paths."""
        if names.count(one.layer) == 1 or not one.place:
            return one.layer
        is_alone = sum(other.place == one.place for other in layers) == 1
        return one.place if is_alone else f"{one.place}/{one.layer}"

    choices = {label(one): one for one in layers}
    if layer is None and len(layers) == 1:
        return layers[0]
    if layer in choices:
        return choices[layer]
    if len(at_path := [one for one in layers if one.place == layer]) == 1:
        return at_path[0]
    if everything and not any(_has_rows(one) for one, _ in everything):
        return None
    if not choices:
        raise InputError(f"{source} holds no shapes. Give a file of polygons or points.")
    problem = "has several layers"
    if layer is not None:
        problem = f"has no layer {layer!r}{nearest(layer, choices)}"
    raise InputError(f"{source} {problem}. Choose `layer=` from {listing(choices, 30)}.")


_Parts = dict[str, Member]


def _shapefile_parts(dataset: Dataset, stack: ExitStack) -> _Parts:
    """Each file of a shapefile, by suffix."""
    if dataset.member:
        members = stack.enter_context(open_archive(dataset.path, dataset.path.name))
        return {
            name[-4:].lower(): member
            for name, member in members.items()
            if name[:-3] == dataset.member[:-3]
        }
    return {
        suffix: Member(part.stat().st_size, Dataset(part).blocks)
        for suffix in SHAPEFILE
        for part in map(dataset.path.with_suffix, (suffix.upper(), suffix))
        if part.is_file()
    }


def _check_whole(parts: _Parts, source: str) -> None:
    """GDAL reads what there is of a shapefile, and says nothing of the rest."""
    records = {}
    for suffix in sorted(parts.keys() & {".shp", ".shx", ".dbf"}):
        size, header = parts[suffix].size, parts[suffix].start(32).ljust(32, b"\xff")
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
    for block in dataset.blocks():
        text = last + block
        last = text[text.rstrip(b"\x1e \t\r\n").rfind(b"\n") + 1 :]
    last = last.strip(b"\x1e \t\r\n")
    try:
        if last.startswith(b"{"):
            json.loads(last.decode("latin1"), strict=False)
    except ValueError:
        raise InputError(
            f"{source} is cut short within its last feature. Copy or download it again."
        ) from None


def _check_every_feature(dataset: Dataset, source: str) -> None:
    """In GeoJSON, GDAL passes over a feature that does not call itself one, and says nothing."""
    shapes = features = 0
    rest = b""
    for block in dataset.blocks():
        text, _, rest = (rest + block).rpartition(b",")
        shapes += text.count(b'"geometry"')
        features += text.count(b'"Feature"')
    # Parsing is slow, so it is left for the files that give cause.
    is_listed = b'"features"' in start_of(dataset.path, dataset.member)
    if is_listed and shapes + rest.count(b'"geometry"') <= features + rest.count(b'"Feature"'):
        return
    with quiet_gdal():
        about = pyogrio.read_info(dataset.address, layer=dataset.layer, force_feature_count=True)
    if about["driver"] != "GeoJSON":
        return
    document = json.loads(b"".join(dataset.blocks()), strict=False)
    lists = [own for own in document.values() if isinstance(own, list)]
    listed = sum(isinstance(one, dict) and "geometry" in one for own in lists for one in own)
    if about["features"] < listed:
        raise InputError(
            f"{source} lists {listed:,} shapes, of which only {about['features']:,} can be read. "
            'Put each under "features", with "type": "Feature", spelt just so.'
        )


def _with_unicode_crs(dataset: Dataset, parts: _Parts, stack: ExitStack) -> Dataset:
    """A copy of a shapefile whose CRS is named in a legacy code page, which pyogrio fails on."""
    if ".prj" not in parts or (text := parts[".prj"].read()).isascii():
        return dataset
    folder = temporary_folder(stack)
    for suffix, part in parts.items():
        part.save(folder / f"{dataset.layer}{suffix}")
    encoding = unicode_encoding(text) or guess_code_page(text) or "latin1"
    (folder / f"{dataset.layer}.prj").write_text(text.decode(encoding, "replace"), "utf-8")
    return Dataset(folder / f"{dataset.layer}.shp", layer=dataset.layer)


def find_layer(
    path: Path, layer: str | None, encoding: str | None, source: str, stack: ExitStack
) -> Dataset | None:
    """The layer that is asked for, or the only one. None if the file is whole but empty.

    It may be in a copy, which lasts until the stack is closed.
    """
    datasets = [_in_utf8(one, encoding, source, stack) for one in _datasets(path)]
    filled = [one for one in datasets if not _is_blank_document(one)]
    if datasets and not filled:
        return None
    with quiet_gdal():
        dataset = _pick_layer(filled, layer, source)
    if dataset is not None and dataset.suffix == ".shp":
        with ExitStack() as reading:
            parts = _shapefile_parts(dataset, reading)
            _check_whole(parts, source)
            return _with_unicode_crs(dataset, parts, stack)
    if dataset is not None and dataset.suffix in _LINES:
        _check_last_line(dataset, source)
    if dataset is not None and dataset.suffix in (".geojson", ".json"):
        _check_every_feature(dataset, source)
    return dataset
