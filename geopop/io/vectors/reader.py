"""Vector files as GeoDataFrames."""

import json
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError

from geopop.errors import InputError, counted, listing, say_read, warn
from geopop.grids.crs import WGS84, CrsLike, assumed_crs, is_local
from geopop.grids.shapes import PRIMARY_KEY, clean_shapes, is_blank
from geopop.io.paths import PathLike, existing
from geopop.io.tables.choice import Options, read_one
from geopop.io.text import check_encoding, guess_code_page, unicode_encoding
from geopop.io.vectors.coordinates import Features, from_table, is_bare_header
from geopop.io.vectors.datasets import (
    PARQUET,
    TABLES,
    TEXT,
    Dataset,
    find_layer,
    is_vector,
    quiet_gdal,
)
from geopop.io.vectors.packed import unpacked
from geopop.messages import renamed

__all__ = ["NoFeatures", "is_vector", "read_shapes", "read_vector"]

# What programs call the row numbers that they make up. The last is that of the QGIS plugin.
_AUTOMATIC_KEYS = ("fid", "ogc_fid", "objectid", "oid", "rowid", "_rowid_", "geopop_key")
IMPLY_DEGREES = ("GeoJSON", "GeoJSONSeq", "TopoJSON")


class NoFeatures(InputError):
    """A file is whole, but holds nothing. One tile among several may well be so."""


def no_features(source: str) -> NoFeatures:
    return NoFeatures(f"{source} has no features.")


def open_layer(
    path: Path, layer: str | None, encoding: str | None, source: str, stack: ExitStack
) -> Dataset:
    if (dataset := find_layer(path, layer, encoding, source, stack)) is None:
        raise no_features(source)
    return dataset


@dataclass(frozen=True)
class CodePage:
    """The ``encoding`` to read a layer in, and the ``true`` one if that is only a way in."""

    encoding: str | None = None
    true: str | None = None

    def mended(self, frame: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
        if (true := self.true) is None:
            return frame

        def recoded(cell: object) -> object:
            return cell.encode("latin1").decode(true, "replace") if isinstance(cell, str) else cell

        for name in frame.select_dtypes(["object", "string"]):
            frame[name] = frame[name].map(recoded)
        return frame.rename(columns=recoded)


def _accented_text(dataset: Dataset, encoding: str | None) -> str:
    """The headings and cells that hold more than ASCII, from the first row to the last."""
    options = {"layer": dataset.layer, "encoding": encoding, "read_geometry": False}
    with pyogrio.open_arrow(dataset.address, use_pyarrow=True, **options) as (_, batches):
        found = dict.fromkeys(name for name in batches.schema.names if not name.isascii())
        for batch in batches:
            for column in (one for one in batch.columns if pa.types.is_string(one.type)):
                accented = column.filter(pc.invert(pc.string_is_ascii(column)))
                found |= dict.fromkeys(accented.unique().to_pylist())
    return "\n".join(found)


def code_page(dataset: Dataset, encoding: str | None, source: str) -> CodePage:
    """Many shapefiles name none, or name Latin-1 whatever they hold."""
    if dataset.suffix not in (".shp", ".shx", ".dbf"):
        return CodePage()
    if encoding is not None:
        return CodePage(encoding)
    declared = False
    with suppress(UnicodeError):
        about = pyogrio.read_info(dataset.address, layer=dataset.layer)
        if not len(about["fields"]):
            return CodePage()
        if about["encoding"] == "UTF-8":
            text, declared = _accented_text(dataset, None), True
    if not declared:
        text = _accented_text(dataset, encoding := "latin1")
    if not text or max(text) > "\xff":
        return CodePage(encoding)
    true = unicode_encoding(text.encode("latin1"))
    if true is None and not declared:
        true = guess_code_page(text.encode("latin1"))
        warn(
            f"{source} does not name its code page and was read as {true}. If names look "
            "wrong, put the right one in a .cpg file beside it."
        )
    return CodePage(encoding, true)


def key_column(about: dict[str, Any], wanted: Collection[str | None]) -> str | None:
    """The primary key, which GDAL keeps apart from the columns, if it is to be one of them."""
    key = about["fid_column"]
    if not key or key in about["fields"]:
        return None
    return key if key in wanted or key.casefold() not in _AUTOMATIC_KEYS else None


def _layer(
    dataset: Dataset, encoding: str | None, wanted: Collection[str | None], source: str
) -> Features:
    page = code_page(dataset, encoding, source)
    options = {"layer": dataset.layer, "encoding": page.encoding}
    about = pyogrio.read_info(dataset.address, **options)
    key = key_column(about, wanted)
    frame = page.mended(
        pyogrio.read_dataframe(
            dataset.address, on_invalid="fix", fid_as_index=key is not None, **options
        )
    )
    if len(frame) < about["features"] and about["driver"] == "FlatGeobuf":
        raise InputError(f"{source} is cut short. Copy or download it again.")
    if key is not None:
        # Last, so that it does not displace the column that would name the features.
        frame.insert(len(frame.columns) - 1, key, frame.index.to_numpy())
        frame = frame.reset_index(drop=True)
        frame.attrs[PRIMARY_KEY] = key
    return Features(frame, f"layer {dataset.layer!r}", about["driver"] in IMPLY_DEGREES)


def _with_gdal(
    path: Path, layer: str | None, encoding: str | None, wanted: Collection[str | None], source: str
) -> Features:
    with ExitStack() as stack:
        dataset = open_layer(path, layer, encoding, source, stack)
        with quiet_gdal():
            return _layer(dataset, encoding, wanted, source)


def _as_text(cell: object) -> object:
    if isinstance(cell, dict):
        return json.dumps(cell, ensure_ascii=False, default=str)
    if isinstance(cell, list | tuple | np.ndarray):
        return ", ".join(str(_as_text(item)) for item in cell)
    return cell


def with_plain_cells(frame: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """Lists and objects among the attributes as text, which can be compared and written."""
    for name in frame.columns[frame.dtypes == "object"]:
        if pd.api.types.infer_dtype(frame[name], skipna=True).startswith("mixed"):
            frame[name] = frame[name].map(_as_text)
    return frame


@contextmanager
def reading_shapes(source: str) -> Iterator[None]:
    """Turns the errors of the libraries that read a file into one about the file."""
    try:
        with renamed(sheet="layer"):
            yield
    except InputError:
        raise
    except (DataSourceError, DataLayerError, ValueError, OSError) as error:
        raise InputError(
            f"{source}: this cannot be read as shapes ({str(error).split(';')[0].strip('. ')}). "
            "Give a whole GeoPackage, shapefile, GeoJSON, TopoJSON, GeoParquet or Geodatabase."
        ) from None


def _in_degrees(frame: gpd.GeoDataFrame) -> bool:
    return not (np.abs(frame.bounds.to_numpy()) > [361, 90.5, 361, 90.5]).any()


def with_crs(features: Features, assume_crs: CrsLike | None, source: str) -> gpd.GeoDataFrame:
    """The frame with its source, and with a CRS: its own, the format's or the user's."""
    frame = features.frame
    own = frame.crs
    if own is not None and own.name.casefold().startswith("undefined"):
        own = None
    if own is not None and own.is_geographic and not _in_degrees(frame):
        # GDAL gives WGS 84 to any GeoJSON that names no CRS, and so do some users.
        own = None if features.degrees or assume_crs is not None else own
    if own is not None and assume_crs is not None and is_local(own.to_wkt()):
        own = None
    if own is None:
        implied = features.degrees and _in_degrees(frame)
        if assume_crs is None and not implied:
            raise InputError(
                f"{source} has no CRS. State it with `assume_crs=`, such as EPSG:4326."
            )
        frame = frame.set_crs(WGS84 if implied else assumed_crs(assume_crs), allow_override=True)
    frame.attrs["source"] = source
    return frame


def read_shapes(
    path: PathLike,
    layer: str | None = None,
    assume_crs: CrsLike | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    *,
    wanted: Collection[str | None] = (),
) -> gpd.GeoDataFrame:
    """`read_vector`; an automatic ``fid`` is a column too if it is among the ``wanted`` ones."""
    source = existing(path).name
    if encoding is not None:
        check_encoding(encoding)
    with reading_shapes(source), unpacked(existing(path), layer) as (file, layer):
        if file.suffix.lower() in TEXT and is_bare_header(file):
            raise no_features(source)
        if file.suffix.lower() in TABLES:
            features = read_one(
                file, lambda table: from_table(table, decimal), Options(layer, encoding=encoding)
            )
        elif file.suffix.lower() in PARQUET:
            frame = gpd.read_parquet(file)
            features = Features(frame.reset_index(drop=frame.index.names == [None]), "GeoParquet")
        else:
            features = _with_gdal(file, layer, encoding, wanted, source)
    if features.frame.empty:
        raise no_features(source)
    frame = with_plain_cells(with_crs(features, assume_crs, source))
    shapes, _ = clean_shapes(frame, source)
    if (blank := np.flatnonzero(is_blank(shapes))).size:
        warn(f"{source}: {counted(len(blank), 'empty shape')}, in feature {listing(blank + 1)}.")
    frame[frame.active_geometry_name] = gpd.GeoSeries(shapes, frame.index, frame.crs)
    say_read(source, f"{counted(len(frame), 'feature')} in {frame.crs.name}; {features.how}")
    return frame


def read_vector(
    path: PathLike,
    *,
    layer: str | None = None,
    assume_crs: CrsLike | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> gpd.GeoDataFrame:
    """Read zones, census areas or settlements.

    The formats are GeoPackage, shapefile, GeoJSON, TopoJSON, GeoParquet, File Geodatabase and
    tables with coordinates, zipped or gzipped too. Invalid polygons are repaired and empty shapes
    reported, with warnings; no row is dropped. Curves become short lines, and lists become text.
    A primary key is a column, unless it is an automatic ``fid`` or ``OBJECTID``.

    Parameters
    ----------
    path
        The file, or the folder of a File Geodatabase.
    layer
        The layer or sheet, if there are several.
    assume_crs
        The CRS, if the file has none. GeoJSON, TopoJSON and the columns ``lon`` and ``lat`` imply
        WGS 84.
    encoding
        The code page of a shapefile or text table.
    decimal
        The decimal mark of a table's coordinates.

    Examples
    --------
    >>> _ = (folder / "towns.csv").write_text("name,lon,lat\\nSwellendam,20.44,-34.02")
    >>> geopop.read_vector(folder / "towns.csv").crs.to_epsg()
    4326
    """
    return read_shapes(path, layer, assume_crs, encoding, decimal)
