"""From a file to its sheets of cells. The content tells the format, as suffixes often lie."""

import gzip
import io
import re
import zlib
from collections.abc import Collection, Mapping
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import ParseError

from python_calamine import CalamineError

from geopop import limits
from geopop.errors import InputError
from geopop.io.archives import Member, is_tar, open_archive
from geopop.io.paths import is_hidden, suffix_of
from geopop.io.tables.files.cells import Sheet, as_sheets, check_bytes, check_cells, chosen
from geopop.io.tables.files.cubes import json_stat_tables, px_tables
from geopop.io.tables.files.delimited import text_sheet
from geopop.io.tables.files.markup import excel_xml_tables, html_tables
from geopop.io.tables.files.workbooks import xls_sheets, zipped_book_sheets
from geopop.io.text import decode, rough_text, unicode_encoding

__all__ = ["ERROR_CELL", "Sheet", "check_cells", "read_sheets", "sheets_in", "text_sheet"]

ERROR_CELL = re.compile(r"#(N/A|NV|N/D|DIV/0!|NAME\?|NULL!|[A-ZÑ¡]{3,6}!)")
_FORMATS = "CSV, TSV, xlsx, xls, ods, PC-Axis, JSON-stat or HTML"
_TABLES = (".csv", ".tsv", ".txt", ".tab", ".xlsx", ".xls", ".ods", ".px")
_OFTEN_NOTES = (".txt", ".json", ".jsonstat", ".html", ".htm", ".xml")
_WORKBOOK_PARTS = {"[Content_Types].xml", "xl/workbook.xml", "mimetype", "content.xml"}
# How each starts. A page may start with bare text, but not with the header of a delimited table.
_TEXT_FORMATS = {
    "PC-Axis": (r'[A-Z-]{4,} *= *["\d]', px_tables),
    "JSON-stat": (r'\{\s*"|\[\s*\{', json_stat_tables),
    "Excel XML": (r"(?s)(<[?!][^>]*>\s*)*<(\w+:)?Workbook\b", excel_xml_tables),
    "a web page": (r"(?is)<!doctype|<html|(?=[^<\r\n]*<|[^<,;\t|]*<).*<table\b", html_tables),
    "XML": (r"<\?xml", excel_xml_tables),
}
_DECLARED = re.compile(
    r"""(?:<meta[^>]*charset|<\?xml[^>]*encoding|CODEPAGE)\s*=["' ]*([\w-]+)""", re.I
)


def _declared_encoding(data: bytes, start: str) -> str | None:
    """What the file says of itself, unless its bytes prove otherwise."""
    if (declared := _DECLARED.search(start)) and not unicode_encoding(data):
        # As in browsers: files that claim Latin-1 are written on Windows.
        name = "cp1252" if declared[1].lower() == "iso-8859-1" else declared[1]
        with suppress(LookupError, UnicodeError):
            data.decode(name)
            return name
    return None


def _text_sheets(
    data: bytes, source: str, sheet: str | None, encoding: str | None, expected: Collection[str]
) -> list[Sheet]:
    start = rough_text(data[:500_000]).lstrip()
    kind = next((kind for kind, (form, _) in _TEXT_FORMATS.items() if re.match(form, start)), None)
    if sheet is not None and kind in (None, "PC-Axis"):
        raise InputError(f"{source} is a text file and has no sheets; leave out `sheet=`.")
    if kind is None:
        return [text_sheet(decode(data, source, encoding, expected), source)]
    text = decode(data, source, encoding or _declared_encoding(data, start), expected)
    try:
        tables = _TEXT_FORMATS[kind][1](text, source)
    except InputError:
        raise
    except (AttributeError, LookupError, ParseError, RecursionError, TypeError, ValueError):
        tables = {}
    if not tables:
        raise InputError(
            f"{source} looks like {kind}, but holds no whole table. It may be damaged or cut "
            "short. Download it again, as CSV or xlsx if you can."
        )
    names = tables if sheet is None else [chosen(sheet, tables, source)]
    return as_sheets({name: tables[name] for name in names}, source, len(tables) > 1)


def _tables_among(members: Mapping[str, Member], suffixes: Collection[str]) -> list[str]:
    return [name for name in members if suffix_of(name) in suffixes and not is_hidden(name)]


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
        check_bytes(sum(member.size for member in members.values()), source)
        if _WORKBOOK_PARTS & members.keys():
            return zipped_book_sheets(members, source, sheet)
        if not _tables_among(members, _TABLES):  # they may be in an archive within
            members = stack.enter_context(open_archive(data, source))
            check_bytes(sum(member.size for member in members.values()), source)
        names = _tables_among(members, _TABLES)
        if all(suffix_of(name) in _OFTEN_NOTES for name in names):
            names = _tables_among(members, _OFTEN_NOTES)
        if not names:
            raise InputError(f"{source} holds no table. Give {_FORMATS}.")
        if len(names) == 1:
            inner = None if sheet == names[0] else sheet
            return sheets_in(members[names[0]].read(), source, inner, encoding, expected, True)
        sheets, problems = [], []
        for name in names if sheet is None else [chosen(sheet, names, source)]:
            content = members[name].read()  # damage to the archive is not passed over
            try:
                label = f"{source}, sheet {name!r}"
                found = sheets_in(content, label, None, encoding, expected, True)
                sheets += [replace(one, name=name) for one in found]
            except InputError as error:  # such as a page of notes
                problems.append(error)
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
        check_bytes(len(data), source)
    try:
        if data.startswith(b"\xd0\xcf\x11\xe0"):
            return xls_sheets(data, source, sheet)
        if data.startswith(b"PK\x03\x04"):
            if packed and b"[Content_Types].xml" not in data and b"mimetype" not in data:
                raise InputError(f"{source} holds another archive. Unpack it.")
            return _zipped_sheets(data, source, sheet, encoding, expected)
    except InputError:
        raise
    except (CalamineError, ParseError, RuntimeError, ValueError) as error:
        raise InputError(
            f"{source}: this cannot be read as a workbook ({error}). Remove any password and "
            "save it again as xlsx or CSV."
        ) from None
    if data.startswith((b"SQLite format", b"II*\0", b"MM\0*", b"PAR1", b"%PDF", b"\x1f\x8b")):
        raise InputError(f"{source} is not a table. Give {_FORMATS}.")
    return _text_sheets(data, source, sheet, encoding, expected)


def read_sheets(
    path: Path, sheet: str | None, encoding: str | None, expected: Collection[str] = ()
) -> list[Sheet]:
    """The sheets that hold anything."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give a table: {_FORMATS}.")
    check_bytes(path.stat().st_size, path.name)
    name = None if sheet is None else str(sheet)
    return sheets_in(path.read_bytes(), path.name, name, encoding, expected)
