"""Shapes from the columns of a table: coordinates, WKT, or the codes of a statistical grid."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import shapely

from geopop.errors import InputError, listing
from geopop.inputs.matching import words
from geopop.io.tables.numbers import is_number
from geopop.io.tables.sheets import text_sheet
from geopop.io.tables.table import Table
from geopop.io.text import rough_text
from geopop.io.vectors.datasets import Dataset, quiet_gdal
from geopop.io.vectors.totals import confirmed_total, named_total

_DEGREES = (
    "(lon|long|lng|longitude|longitud)(dd)?",
    "(lat|latitude|latitud)(dd)?",
)
_PLANE = (
    r"x|xcoord(inate)?|coordx|pointx|easting|ekoord|xkoord|xllc|xmp(\d+k?m)?|(centroidx|xcentroid)",
    r"y|ycoord(inate)?|coordy|pointy|northing|nkoord|ykoord|yllc|ymp(\d+k?m)?|(centroidy|ycentroid)",
)
_HEADER_BYTES = 1 << 14
_WKT = ("wkt", "geometry", "geom", "thegeom")
# WKT, or WKB in hexadecimal.
_SHAPE = re.compile(r"(?i)(srid=\d+;)?[a-z]+ ?[zm]* ?\([\s(]*-?[\d.]+ -?\d|0[01][0-9a-f]{40}")
# INSPIRE's codes give a cell's south-west corner: CRS3035RES1000mN2689000E4337000, 1kmN2689E4337.
_CELL_CODE = re.compile(r"(?:CRS(\d+)RES)?([1-9]\d*)(k?)mN(\d+)E(\d+)")


@dataclass(frozen=True)
class Features:
    """A layer as it was read. ``degrees`` says that its format implies longitude and latitude."""

    frame: gpd.GeoDataFrame
    how: str
    degrees: bool = False


def points_at(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    shapes = shapely.points(np.nan_to_num(x), np.nan_to_num(y))
    shapes[~np.isfinite(x + y)] = None
    return shapes


def coordinate_columns(columns: Iterable[str]) -> tuple[list[str], bool]:
    """The columns of x and y, if there are such, and whether their names say degrees."""
    plain = {column: "".join(words(column)) for column in columns}
    for axes in (_DEGREES, _PLANE):
        found = [[one for one in plain if re.fullmatch(axis, plain[one])] for axis in axes]
        if all(len(candidates) == 1 for candidates in found):
            return [found[0][0], found[1][0]], axes is _DEGREES
    return [], False


def tells_places(row: Iterable[object]) -> bool:
    """Whether a row has the headings of coordinates, a shape as text, or the code of a cell."""
    texts = [str(cell) for cell in row]
    placed = any(_SHAPE.match(text) or _CELL_CODE.search(text) for text in texts)
    return placed or bool(coordinate_columns(texts)[0])


def is_bare_header(path: Path) -> bool:
    """Whether a text table has the headings of places, and then ends with the line."""
    if path.stat().st_size > _HEADER_BYTES:
        return False
    text = rough_text(path.read_bytes())
    if not text.endswith(("\n", "\r")) or len(text.strip().splitlines()) != 1:
        return False
    names = text_sheet(text.strip(), path.name).rows[0]
    return bool(coordinate_columns(names)[0]) or any("".join(words(one)) in _WKT for one in names)


def crs_in_codes(row: Iterable[object]) -> str | None:
    """The CRS that a cell's code names, which is that of the x and y beside it."""
    codes = filter(None, (_CELL_CODE.search(str(cell)) for cell in row))
    return next((f"EPSG:{code[1]}" for code in codes if code[1]), None)


def through_gdal(texts: list[str]) -> np.ndarray:
    """Shapes from what Shapely does not take: curves, which become short lines, EWKT, hex WKB."""
    with TemporaryDirectory(ignore_cleanup_errors=True) as folder, quiet_gdal():
        file = Path(folder) / "shapes.csv"
        pd.DataFrame({"shape": texts, "row": 0}).to_csv(file, index=False)
        frame = pyogrio.read_dataframe(
            Dataset(file).address,
            columns=[],
            on_invalid="fix",
            MAX_LINE_SIZE=-1,
            GEOM_POSSIBLE_NAMES="shape",
        )
    return frame.geometry.to_numpy()


def from_wkb(blobs: np.ndarray) -> np.ndarray:
    try:
        return shapely.from_wkb(blobs, on_invalid="fix")
    except (NotImplementedError, shapely.errors.GEOSException):
        return through_gdal([blob.hex() if isinstance(blob, bytes) else "" for blob in blobs])


def _from_wkt(table: Table, column: str) -> np.ndarray:
    texts = np.array([str(cell) or "POINT EMPTY" for cell in table.cells[column]], dtype=object)
    try:
        shapes = shapely.from_wkt(texts, on_invalid="ignore")
    except NotImplementedError:
        shapes = np.full(len(texts), None)
    if (unread := shapely.is_missing(shapes)).any():
        shapes[unread] = through_gdal(list(texts[unread]))
    if (unread := np.flatnonzero(shapely.is_missing(shapes))).size:
        raise InputError(
            f"{table.source}, row {table.cells.index[unread[0]]}, column {column!r}: cannot read "
            f"{texts[unread[0]][:60]!r}. Write the shape as WKT."
        )
    return shapes


def _from_cell_codes(table: Table, column: str) -> np.ndarray:
    """Each cell's square."""
    codes = table.parsed(
        column,
        lambda cell: _CELL_CODE.search(str(cell)),
        "Give each row a cell's code, such as 1kmN2689E4337.",
    )
    size = np.array([int(code[2]) * (1000 if code[3] else 1) for code in codes])
    corner = np.array([(int(code[5]), int(code[4])) for code in codes])
    # The short form leaves out as many zeros as the cell's size ends in.
    for metres in np.unique(size) if codes.iloc[0][1] is None else ():
        corner[size == metres] *= metres // int(str(metres).rstrip("0"))
    return shapely.box(*corner.T, *(corner.T + size))


def _ends_in_total(table: Table, axes: list[str], shapes: list[str], decimal: str | None) -> bool:
    """``axes`` are the columns of x and y; without them, ``shapes`` hold WKT or cell codes."""
    row = table.cells.iloc[-1].to_dict()
    if not named_total(table.cells):
        return False
    placed = all(is_number(row[name]) for name in axes)
    if not axes:
        placed = any(re.search(r"\d", str(row[name])) for name in shapes)

    def figures(column: str) -> np.ndarray:
        mark = decimal
        if mark is None and column in axes:
            mark = "," if any("," in text for text in table.text(column)) else "."
        return table.numbers([column], mark).ravel()

    at = f"{table.source}, row {table.cells.index[-1]}"
    return confirmed_total(row, placed, axes, figures, at)


def from_table(table: Table, decimal: str | None) -> Features:
    """Other columns stay text."""
    used, degrees = coordinate_columns(table.cells)
    wkt = [name for name in table.cells if "".join(words(name)) in _WKT][:1]
    codes = [name for name, cell in table.cells.iloc[0].items() if _CELL_CODE.search(str(cell))]
    crs = None if degrees or (wkt and not used) else crs_in_codes(table.cells.iloc[0])
    left_out = ""
    if len(table.cells) > 1 and _ends_in_total(table, used, wkt or codes, decimal):
        left_out = f"; the total in row {table.cells.index[-1]} is left out"
        table = table.rows(table.cells.index != table.cells.index[-1])
    if used:
        # Nobody groups the thousands of degrees, so a mark in them is the decimal one.
        if decimal is None and degrees:
            decimal = "," if any("," in text for c in used for text in table.text(c)) else "."
        shapes, how = points_at(*table.numbers(used, decimal).T), f"x and y from {listing(used)}"
    elif wkt:
        used, shapes, how = wkt, _from_wkt(table, wkt[0]), f"shapes from {listing(wkt)}"
    elif codes:
        # Where a row also names the larger cell that it lies in, its own code is the rarest.
        own = max(codes, key=lambda name: table.cells[name].nunique())
        shapes, how = _from_cell_codes(table, own), f"cells from the codes in {own!r}"
    else:
        raise InputError(
            f"{table.source} has no coordinates. It needs the columns lon and lat, x and y, "
            f"or wkt; there are {listing(table.cells, 12)}."
        )
    others = {name: table.text(name).to_numpy() for name in table.cells if name not in used}
    frame = gpd.GeoDataFrame(pd.DataFrame(others), geometry=list(shapes), crs=crs)
    return Features(frame, how + left_out, degrees)
