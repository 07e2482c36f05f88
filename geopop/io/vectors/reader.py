"""Vector files as GeoDataFrames."""

import json
import zipfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError

from geopop.errors import InputError, counted, listing, say_read, warn
from geopop.grids.crs import WGS84, CrsLike, is_local, parse_crs
from geopop.grids.shapes import PRIMARY_KEY, clean_shapes, is_blank
from geopop.io.paths import PathLike, existing
from geopop.io.tables.headers import read_table
from geopop.io.text import check_encoding, decode, guess_code_page, unicode_encoding
from geopop.io.vectors.coordinates import Features, from_table, is_bare_header
from geopop.io.vectors.datasets import (
    PARQUET,
    TABLES,
    TEXT,
    Dataset,
    checked,
    is_vector,
    pick_layer,
    quiet_gdal,
    unpacked,
)
from geopop.messages import renamed

__all__ = ["NoFeatures", "is_vector", "read_shapes", "read_vector"]

# What programs call the row numbers that they make up.
_AUTOMATIC_KEYS = ("fid", "ogc_fid", "objectid", "oid", "rowid", "_rowid_")
IMPLY_DEGREES = ("GeoJSON", "GeoJSONSeq", "TopoJSON")


class NoFeatures(InputError):
    """A file is whole, but holds nothing. One tile among several may well be so."""


def no_features(source: str) -> NoFeatures:
    return NoFeatures(f"{source} has no features.")


@contextmanager
def open_layer(path: Path, layer: str | None, source: str) -> Iterator[Dataset]:
    if (dataset := pick_layer(path, layer, source)) is None:
        raise no_features(source)
    with checked(dataset, source) as whole:
        yield whole


def _in_code_page(frame: gpd.GeoDataFrame, encoding: str) -> gpd.GeoDataFrame:
    """A frame that was read as Latin-1, with its text in the true encoding."""

    def recoded(cell: object) -> object:
        return cell.encode("latin1").decode(encoding, "replace") if isinstance(cell, str) else cell

    for name in frame.select_dtypes(["object", "string"]):
        frame[name] = frame[name].map(recoded)
    return frame.rename(columns=recoded)


def shapefile_frame(
    dataset: str | bytes, layer: str | None, source: str, rows: int | None = None
) -> tuple[gpd.GeoDataFrame, str | None]:
    """The first rows, or all, and the code page if it is not the one that the file names.

    Many shapefiles name none, or name Latin-1 whatever they hold.
    """
    options = {"layer": layer, "max_features": rows, "on_invalid": "fix"}
    try:
        frame = pyogrio.read_dataframe(dataset, **options)
        declared = pyogrio.read_info(dataset, layer=layer)["encoding"] == "UTF-8"
    except UnicodeError:
        frame, declared = pyogrio.read_dataframe(dataset, encoding="latin1", **options), False
    cells = (cell for name in frame.columns.drop("geometry") for cell in frame[name].unique())
    text = "\n".join([*frame.columns, *(cell for cell in cells if isinstance(cell, str))])
    if text.isascii() or max(text) > "\xff":
        return frame, None
    encoding = unicode_encoding(text.encode("latin1"))
    if encoding is None and not declared:
        encoding = guess_code_page(text.encode("latin1"))
        warn(
            f"{source} does not name its code page and was read as {encoding}. If names look "
            "wrong, put the right one in a .cpg file beside it."
        )
    return (frame, None) if encoding is None else (_in_code_page(frame, encoding), encoding)


def _json_as_utf8(path: Path, encoding: str | None) -> bytes | None:
    """The content of a JSON file that is in another encoding, which GDAL would not read."""
    if not path.suffix.lower().endswith("json"):
        return None
    data = path.read_bytes()
    if str(encoding or unicode_encoding(data)).startswith("utf-8"):
        return None
    return decode(data, path.name, encoding).encode()


def key_column(about: dict[str, Any], wanted: Collection[str | None]) -> str | None:
    """The primary key, which GDAL keeps apart from the columns, if it is to be one of them."""
    key = about["fid_column"]
    if not key or key in about["fields"]:
        return None
    return key if key in wanted or key.casefold() not in _AUTOMATIC_KEYS else None


def _layer(
    dataset: str | bytes,
    layer: str | None,
    encoding: str | None,
    wanted: Collection[str | None],
    source: str,
) -> Features:
    about = pyogrio.read_info(dataset, layer=layer)
    how = f"layer {about['layer_name']!r}"
    if about["driver"] == "ESRI Shapefile" and encoding is None:
        return Features(shapefile_frame(dataset, layer, source)[0], how)
    key = key_column(about, wanted)
    frame = pyogrio.read_dataframe(
        dataset,
        layer=layer,
        on_invalid="fix",
        fid_as_index=key is not None,
        encoding=encoding if about["driver"] == "ESRI Shapefile" else None,
    )
    if len(frame) < about["features"] and about["driver"] == "FlatGeobuf":
        raise InputError(f"{source} is cut short. Copy or download it again.")
    if key is not None:
        # Last, so that it does not displace the column that would name the features.
        frame.insert(len(frame.columns) - 1, key, frame.index.to_numpy())
        frame = frame.reset_index(drop=True)
        frame.attrs[PRIMARY_KEY] = key
    return Features(frame, how, about["driver"] in IMPLY_DEGREES)


def _with_gdal(
    path: Path, layer: str | None, encoding: str | None, wanted: Collection[str | None], source: str
) -> Features:
    with quiet_gdal():
        if content := _json_as_utf8(path, encoding):
            return _layer(content, layer, encoding, wanted, source)
        with open_layer(path, layer, source) as dataset:
            return _layer(dataset.address, dataset.layer, encoding, wanted, source)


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
    except (DataSourceError, DataLayerError, zipfile.BadZipFile, ValueError, OSError) as error:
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
        frame = frame.set_crs(WGS84 if implied else parse_crs(assume_crs), allow_override=True)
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
            features = read_table(
                file, lambda table: from_table(table, decimal), sheet=layer, encoding=encoding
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
