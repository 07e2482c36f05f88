"""Workbooks in xls, xlsx and ods, through Calamine."""

import io
import re
import zipfile
from collections.abc import Mapping
from xml.etree.ElementTree import Element, iterparse

from python_calamine import CalamineWorkbook, SheetVisibleEnum

from geopop.io.archives import Member
from geopop.io.tables.files.cells import Sheet, as_sheets, check_bytes, check_cells, chosen

_XLSX_CELL = re.compile(
    rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Z]+)(\d+)["'][^>/]*>\s*<(?:\w+:)?(?:v|f|is)\b"""
)
# Calamine gives a cell that holds an error as a blank. These patterns find such cells, so that
# they can be turned into text or, in xls, into truth values.
_XML_ERROR = re.compile(
    rb'(<(?:\w+:)?c [^>]*\bt=)"e"|office:string-value=""(?= calcext:value-type="error")'
)
_XLS_ERROR = re.compile(
    rb"(\x05\x02\x08\x00.{6}[\x00\x07\x0f\x17\x1d\x24\x2a])\x01"
    rb"|(\x06\x00...{6})\x02(?=.[\x00\x07\x0f\x17\x1d\x24\x2a]...\xff\xff)",
    re.DOTALL,
)


def _count(element: Element, attribute: str) -> int:
    given = (int(value) for name, value in element.items() if name.endswith("}" + attribute))
    return max(1, next(given, 1))


def _letters(cell: Element) -> int:
    stored = [value for name, value in cell.items() if re.search("}(.*value|formula)", name)]
    texts = [*stored, *(text.strip() for text in cell.itertext())]
    return sum(map(len, texts)) + sum(_count(run, "c") for run in cell.iterfind(".//{*}s"))


def _check_ods(content: bytes, source: str) -> None:
    """A few bytes can stand for any number of cells, and Calamine writes them all out at once."""
    earlier_cells = letters = row = rows = columns = depth = 0
    for event, element in iterparse(io.BytesIO(content), ("start", "end")):
        if element.tag.endswith("}table"):
            depth += 1 if event == "start" else -1
            if depth == 0:  # the end of a sheet, and not of a table within a cell
                earlier_cells += rows * columns
                row = rows = columns = 0
        elif event == "end" and element.tag.endswith("}table-row"):
            down = _count(element, "number-rows-repeated")
            row, column = row + down, 0
            for cell in element:
                across = _count(cell, "number-columns-repeated")
                column += across
                if length := _letters(cell):  # blanks at the ends of a sheet cost nothing
                    rows, columns = row, max(columns, column)
                    letters += length * down * across
            check_cells(earlier_cells + rows * columns, source)
            check_bytes(letters, source)
            element.clear()


def _check_xlsx(content: bytes, source: str) -> None:
    """One stray cell far away makes a sheet as large as the distance."""
    rows, last = 0, b""
    for cell in _XLSX_CELL.finditer(content):
        rows, last = max(rows, int(cell[2])), max(last, cell[1].rjust(3, b"@"))
    columns = sum((letter - 64) * 26**k for k, letter in enumerate(last[::-1]))
    check_cells(rows * columns, source)


def _sheets(data: bytes, source: str, sheet: str | None) -> list[Sheet]:
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    visible = [one.name for one in book.sheets_metadata if one.visible == SheetVisibleEnum.Visible]
    tables = {}
    for name in visible if sheet is None else [chosen(sheet, book.sheet_names, source)]:
        cells = book.get_sheet_by_name(name)
        if cells.end is not None:
            check_cells((cells.end[0] + 1) * (cells.end[1] + 1), source)
            tables[name] = cells.to_python(skip_empty_area=False)
    return as_sheets(tables, source, len(book.sheet_names) > 1) or [Sheet(source, [])]


def zipped_book_sheets(parts: Mapping[str, Member], source: str, sheet: str | None) -> list[Sheet]:
    """An xlsx or ods workbook, checked for size and packed anew with its error cells as text."""
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as copy:
        for name, part in parts.items():
            content = part.read()
            if name == "content.xml":
                _check_ods(content, source)
            elif name.startswith("xl/worksheets/") and name.endswith(".xml"):
                _check_xlsx(content, source)
            if b't="e"' in content or b'-type="error"' in content:
                content = _XML_ERROR.sub(lambda m: m[1] + b'"str"' if m[1] else b"", content)
            copy.writestr(name, content)
    return _sheets(packed.getvalue(), source, sheet)


def xls_sheets(data: bytes, source: str, sheet: str | None) -> list[Sheet]:
    sheets = _sheets(data, source, sheet)
    marked = _XLS_ERROR.sub(lambda m: m[1] + b"\0" if m[1] else m[2] + b"\1", data)
    if marked != data:
        for plain, other in zip(sheets, _sheets(marked, source, sheet), strict=False):
            for row, twin in zip(plain.rows, other.rows, strict=False):
                for place, (cell, shown) in enumerate(zip(row, twin, strict=False)):
                    if cell == "" and isinstance(shown, bool):
                        row[place] = "#N/A"
    return sheets
