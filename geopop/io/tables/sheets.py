"""The raw cells of a text table or a workbook."""

import csv
import gzip
import io
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any
from xml.parsers import expat

from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

from geopop import limits
from geopop.errors import InputError, listing, nearest
from geopop.io.archives import Member, is_tar, open_archive
from geopop.io.paths import is_hidden, suffix_of
from geopop.io.text import decode

ERROR_CELL = re.compile(r"#(N/A|NV|N/D|DIV/0!|NAME\?|NULL!|[A-ZÑ¡]{3,6}!)")
_TABLES = (".csv", ".tsv", ".txt", ".tab", ".xlsx", ".xls", ".ods")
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


@dataclass(frozen=True)
class Sheet:
    """Rows as a spreadsheet shows them, from row 1. Text files give only text."""

    source: str
    rows: list[list[Any]]
    separator: str | None = None
    name: str = ""  # in its workbook or archive


def _too_large(source: str, size: str, limit: str) -> InputError:
    return InputError(
        f"{source}: {size} is past the limit of {limit} for a table. "
        "Keep only the rows and columns that you need."
    )


def _check_bytes(size: int, source: str) -> None:
    if size > limits.TABLE_BYTES:
        raise _too_large(source, f"{size / 1e6:,.0f} MB", f"{limits.TABLE_BYTES / 1e6:,.0f} MB")


def check_cells(count: int, source: str) -> None:
    if count > limits.TABLE_CELLS:
        raise _too_large(source, f"a size of {count:,} cells", f"{limits.TABLE_CELLS:,}")


def _split(text: str, separator: str) -> Iterator[list[str]]:
    # A polygon written as text is far longer than the csv module allows by default.
    csv.field_size_limit(max(csv.field_size_limit(), limits.TABLE_BYTES))
    lines = io.StringIO(text, newline="")
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _separator(text: str) -> str:
    """The separator that gives most rows one width. Commas lose a close call: numbers have them."""
    scores = {}
    for separator, handicap in (("\t", 1), (";", 1), ("|", 0.9), (",", 0.6)):
        try:
            rows = list(islice(_split(text[:200_000], separator), 300))
        except csv.Error:
            continue
        widths = Counter(len(row) for row in rows if sum(map(bool, row)) > 1)
        scores[separator] = max(widths.values(), default=0) * handicap
    return max(scores, key=scores.__getitem__) if any(scores.values()) else ","


def text_sheet(text: str, source: str) -> Sheet:
    rows: list[list[Any]] = []
    if declared := re.match(r'"?sep=(.)"?[^\S\r\n]*(\r\n|\r|\n)', text, re.IGNORECASE):
        separator, text = declared[1], text[declared.end() :]
        rows.append([])
    else:
        separator = _separator(text)
    check_cells(text.count(separator) + max(text.count("\n"), text.count("\r")), source)
    try:
        for row in _split(text, separator):
            rows.append(row)
            # A quote that is never closed swallows the rows after it.
            if row and _holds_rows(row[-1], separator):
                raise csv.Error
    except csv.Error:
        raise InputError(
            f"{source}, near row {len(rows)}: a quotation mark is never closed. Close or remove it."
        ) from None
    return Sheet(source, rows, separator)


def _holds_rows(cell: str, separator: str) -> bool:
    if separator not in cell or re.match(r"(?i)\s*[a-z]+ ?[zm]* ?\([\s(]*-?\d", cell):  # a shape
        return False
    lines = cell.splitlines()[1:]
    return any(re.search(rf"{re.escape(separator)}\d[\d.,]*$", line) for line in lines)


class _OdsSize:
    """Adds up an ods workbook, in which a few bytes can stand for any number of rows or cells.

    Calamine writes all its sheets out in memory on opening it. Blanks at their ends cost nothing.
    """

    def __init__(self, source: str) -> None:
        self.source = source
        self.earlier_cells = self.letters = 0
        self.rows = self.columns = 0  # up to the last that is filled, in this sheet
        self.row = self.column = 0  # where the present row and cell end
        self.down = self.across = 1  # how often they are repeated
        self.in_cell = False

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        own = {name.rpartition(":")[2]: value for name, value in attributes.items()}
        kind = tag.rpartition(":")[2]
        if kind == "table" and not self.in_cell:
            self.earlier_cells += self.rows * self.columns
            self.rows = self.columns = self.row = 0
        elif kind == "table-row":
            self.down = max(int(own.get("number-rows-repeated", 1)), 1)
            self.row, self.column = self.row + self.down, 0
        elif kind.endswith("table-cell"):
            self.across = max(int(own.get("number-columns-repeated", 1)), 1)
            self.column, self.in_cell = self.column + self.across, True
            if held := [own[name] for name in own if "value" in name or name == "formula"]:
                self.text(max(held, key=len))
        elif kind == "s":  # a run of spaces
            self._fill(max(int(own.get("c", 1)), 1))

    def end(self, tag: str) -> None:
        self.in_cell &= not tag.endswith("table-cell")

    def text(self, text: str) -> None:
        if not text.isspace():
            self._fill(len(text))

    def _fill(self, letters: int) -> None:
        if self.in_cell:
            self.rows, self.columns = self.row, max(self.columns, self.column)
            self.letters += letters * self.down * self.across
            check_cells(self.earlier_cells + self.rows * self.columns, self.source)
            _check_bytes(self.letters, self.source)


def _check_workbook(members: Mapping[str, Member], source: str) -> None:
    """Refuse one whose repeats or stray far cell would make it too large."""
    if "content.xml" in members:
        size, parser = _OdsSize(source), expat.ParserCreate()
        parser.StartElementHandler, parser.EndElementHandler = size.start, size.end
        parser.CharacterDataHandler = size.text
        for block in members["content.xml"].blocks():
            parser.Parse(block)
    for name, member in members.items():
        if name.startswith("xl/worksheets/") and name.endswith(".xml"):
            rows, last = 0, b""
            for cell in _XLSX_CELL.finditer(member.read()):
                rows, last = max(rows, int(cell[2])), max(last, cell[1].rjust(3, b"@"))
            columns = sum((letter - 64) * 26**k for k, letter in enumerate(last[::-1]))
            check_cells(rows * columns, source)


def _repacked(members: Mapping[str, Member]) -> bytes | None:
    """An xlsx or ods workbook in a plain zip, with its error cells as text; None if it is so."""
    parts = {name: member.read() for name, member in members.items()}
    suspects = [name for name, own in parts.items() if b't="e"' in own or b'-type="error"' in own]
    if not suspects and all(member.is_plain for member in members.values()):
        return None
    for name in suspects:
        parts[name] = _XML_ERROR.sub(lambda m: m[1] + b'"str"' if m[1] else b"", parts[name])
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as copy:
        for name, own in parts.items():
            copy.writestr(name, own)
    return packed.getvalue()


def _book_sheets(data: bytes, source: str, sheet: str | None) -> list[Sheet]:
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    names = [one.name for one in book.sheets_metadata if one.visible == SheetVisibleEnum.Visible]
    if sheet is not None:
        names = [_chosen(sheet, book.sheet_names, source)]
    sheets = []
    for name in names:
        cells = book.get_sheet_by_name(name)
        if cells.end is not None:
            check_cells((cells.end[0] + 1) * (cells.end[1] + 1), source)
            label = source if len(book.sheet_names) == 1 else f"{source}, sheet {name!r}"
            sheets.append(Sheet(label, cells.to_python(skip_empty_area=False), name=name))
    return sheets or [Sheet(source, [])]


def _xls_sheets(data: bytes, source: str, sheet: str | None) -> list[Sheet]:
    sheets = _book_sheets(data, source, sheet)
    marked = _XLS_ERROR.sub(lambda m: m[1] + b"\0" if m[1] else m[2] + b"\1", data)
    if marked != data:
        for own, other in zip(sheets, _book_sheets(marked, source, sheet), strict=False):
            for row, twin in zip(own.rows, other.rows, strict=False):
                for place, (cell, shown) in enumerate(zip(row, twin, strict=False)):
                    if cell == "" and isinstance(shown, bool):
                        row[place] = "#N/A"
    return sheets


def _chosen(sheet: str, names: list[str], source: str) -> str:
    same = [name for name in names if name == sheet]
    same = same or [name for name in names if name.strip().casefold() == sheet.strip().casefold()]
    if len(same) != 1:
        raise InputError(
            f"{source}: there is no sheet {sheet!r}{nearest(sheet, names)}. "
            f"Choose `sheet=` from {listing(names, 30)}."
        )
    return same[0]


def _tables_among(members: Mapping[str, Member]) -> list[str]:
    return [name for name in members if suffix_of(name) in _TABLES and not is_hidden(name)]


def _zipped_sheets(
    data: bytes, source: str, sheet: str | None, encoding: str | None, expected: Collection[str]
) -> list[Sheet]:
    """A workbook, or an archive of tables, each of which counts as a sheet."""
    with ExitStack() as stack:
        try:
            members = stack.enter_context(open_archive(data, source, as_stored=True))
        except InputError:
            raise InputError(
                f"{source}: this cannot be read as a workbook or an archive, and may be cut short. "
                "Download or save it again."
            ) from None
        _check_bytes(sum(member.size for member in members.values()), source)
        is_workbook = bool({"[Content_Types].xml", "mimetype"} & members.keys())
        if not is_workbook and not _tables_among(members):
            members = stack.enter_context(open_archive(data, source))
            _check_bytes(sum(member.size for member in members.values()), source)
        if is_workbook or not (names := _tables_among(members)):
            _check_workbook(members, source)
            return _book_sheets(_repacked(members) or data, source, sheet)

        def sheets_of(content: bytes, label: str, own: str | None) -> list[Sheet]:
            return sheets_in(content, label, own, encoding, expected, packed=True)

        if len(names) == 1:
            own = None if sheet == names[0] else sheet
            return sheets_of(members[names[0]].read(), source, own)
        sheets, problems = [], []
        for name in names if sheet is None else [_chosen(sheet, names, source)]:
            content = members[name].read()  # damage to the archive is not passed over
            try:
                found = sheets_of(content, f"{source}, sheet {name!r}", None)
            except InputError as error:  # such as a page of notes
                problems.append(error)
                continue
            sheets += [replace(one, name=name) for one in found]
    if not sheets:
        raise problems[0]
    return sheets


def sheets_in(
    data: bytes,
    source: str,
    sheet: str | None,
    encoding: str | None,
    expected: Collection[str],
    packed: bool = False,
) -> list[Sheet]:
    """As `read_sheets`. ``packed`` says that the bytes came out of an archive."""
    if is_tar(source) and not packed:
        return _zipped_sheets(data, source, sheet, encoding, expected)
    if data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limits.TABLE_BYTES + 1)
        except (OSError, EOFError, zlib.error):
            raise InputError(f"{source} is damaged or cut short. Download it again.") from None
        _check_bytes(len(data), source)
    try:
        if data.startswith(b"\xd0\xcf\x11\xe0"):
            return _xls_sheets(data, source, sheet)
        if data.startswith(b"PK\x03\x04"):
            if packed and b"[Content_Types].xml" not in data and b"mimetype" not in data:
                raise InputError(f"{source} holds another archive. Unpack it.")
            return _zipped_sheets(data, source, sheet, encoding, expected)
    except InputError:
        raise
    except (CalamineError, expat.ExpatError, RuntimeError, ValueError) as error:
        raise InputError(
            f"{source}: this cannot be read as a workbook ({error}). Remove any password and "
            "save it again as xlsx or CSV."
        ) from None
    if sheet is not None:
        raise InputError(f"{source} is a text file and has no sheets; leave out `sheet=`.")
    if data.startswith((b"SQLite format", b"II*\0", b"MM\0*", b"PAR1", b"%PDF", b"\x1f\x8b")):
        raise InputError(f"{source} is not a table. Give CSV, TSV, xlsx, xls or ods.")
    return [text_sheet(decode(data, source, encoding, expected), source)]


def read_sheets(
    path: Path, sheet: str | None, encoding: str | None, expected: Collection[str] = ()
) -> list[Sheet]:
    """The sheets that hold anything. The content tells the format, as suffixes often lie."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give a table: CSV, TSV, xlsx, xls or ods.")
    _check_bytes(path.stat().st_size, path.name)
    name = None if sheet is None else str(sheet)
    return sheets_in(path.read_bytes(), path.name, name, encoding, expected)
