"""Results as the bytes of GeoPackage and CSV files, and users' labels as their names."""

import hashlib
import io
import re
import unicodedata
from collections.abc import Iterable

import geopandas as gpd
import pandas as pd
import pyogrio
from pyproj.exceptions import CRSError

FORMAT_VERSION = 1
# File systems allow 255 bytes, and other programs add endings to the name of a result.
_NAME_BYTES = 255 - len(".ovr.aux.xml")


def geopackage(frame: gpd.GeoDataFrame, layer: str) -> bytes:
    # GeoPackage has no lists, and does not tell column names apart by case.
    frame = frame.copy()
    for name in frame.columns[frame.dtypes == "object"]:
        frame[name] = frame[name].map(str, na_action="ignore")
    frame.columns = distinct([str(name) for name in frame.columns])
    buffer = io.BytesIO()
    # Version 1.3, as the GDAL of long-term QGIS releases warns of anything newer.
    options = {"layer": layer, "driver": "GPKG", "VERSION": "1.3"}
    try:
        pyogrio.write_dataframe(frame, buffer, **options)
    except CRSError:
        # That call words a CRS without a code in the old WKT, which lacks newer projections.
        table = frame.to_arrow(index=False)
        shapes = {"geometry_name": frame.active_geometry_name, "geometry_type": "Unknown"}
        pyogrio.write_arrow(table, buffer, crs=frame.crs.to_2d().to_wkt(), **shapes, **options)
    return buffer.getvalue()


def _inert(cell: object) -> object:
    """Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")):
        return cell if re.fullmatch(r"-\d+(\.\d+)?", cell) else f"'{cell}"
    return cell


def csv_text(table: pd.DataFrame) -> bytes:
    """UTF-8, with the byte-order mark that Excel needs only where there is more than ASCII."""
    table = pd.DataFrame(table).rename(columns=_inert)
    for name in table.select_dtypes(exclude=["number", "bool"]):
        # Long tables repeat a few labels, which seldom need it.
        if any(_inert(label) is not label for label in table[name].astype(str).unique()):
            table[name] = table[name].map(_inert)
    text = table.to_csv(index=False, lineterminator="\r\n")
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def distinct(names: Iterable[str]) -> list[str]:
    """The names, numbered where they would be the same but for case."""
    taken: set[str] = set()
    result = []
    for name in names:
        free, number = name, 1
        while free.casefold() in taken:
            number += 1
            free = f"{name}-{number}"
        taken.add(free.casefold())
        result.append(free)
    return result


def file_stems(labels: Iterable[str]) -> list[str]:
    """Users' labels as distinct parts of file names that any system accepts.

    A letter takes up to four bytes, so a name has room for one stem. `file_name` fits in a second.
    """
    stems = []
    for label in labels:
        letters = unicodedata.normalize("NFC", label)
        kept = (c if unicodedata.category(c)[0] in "LNM" or c in "-." else "_" for c in letters)
        stem = re.sub(r"_+|\.{2,}", "_", "".join(kept)).strip("_.")[:48]
        stems.append(stem or "scenario")
    return distinct(stems)


def file_name(start: str, stem: str, end: str) -> str:
    """The three parts, end to end. Only if they are too long for a name is the stem cut short.

    It then ends in a digest of the whole, so that stems which begin alike stay distinct.
    """
    room = _NAME_BYTES - len((start + end).encode())
    if len(whole := stem.encode()) > room:
        digest = f"~{hashlib.sha256(whole).hexdigest()[:8]}"
        stem = whole[: room - len(digest)].decode(errors="ignore") + digest
    return start + stem + end
