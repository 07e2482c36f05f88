"""Web pages and the XML of Excel 2003. Offices often save either as xls."""

import re
from xml.etree.ElementTree import fromstring

from selectolax.lexbor import LexborHTMLParser, LexborNode

from geopop.io.tables.files.cells import Rows, check_cells

_BREAK, _TABLE = "\u2028", "\u2029"  # mark the end of a line, and where a table stood
_UNSEEN = "script, style, td [style*='display:none'], td [style*='display: none']"
_BLOCKS = "br, p, div, li, tr, h1, h2, h3, h4, h5, h6"
_RAISED = str.maketrans("0123456789()", "⁰¹²³⁴⁵⁶⁷⁸⁹⁽⁾")
_LINES_BESIDE = 10  # of a page's text, kept as titles and as notes
_SS = "{urn:schemas-microsoft-com:office:spreadsheet}"


def _shown(text: str) -> str:
    """Text as a browser shows it, where only spaces that do not break can indent."""
    return re.sub(f"[ \t\r\n{_BREAK}]+", " ", text).strip(" ").replace("\xa0", " ").rstrip()


def _lines(text: str) -> Rows:
    return [[line] for line in map(_shown, text.split(_BREAK)) if line]


def _span(cell: LexborNode, name: str) -> int:
    digits = re.match(r"\s*\d{1,9}", cell.attributes.get(name) or "")
    return max(int(digits[0]), 1) if digits else 1


def _html_rows(table: LexborNode, source: str, earlier_cells: int) -> Rows:
    """A merged cell has its text at the top left and blanks in the rest, as in a workbook."""
    rows: Rows = []
    free_from: dict[int, int] = {}  # by column, the first row that no cell above reaches
    for part in table.iter():
        lines = [line for line in part.iter() if line.tag == "tr"]
        end = len(rows) + len(lines)  # no cell reaches out of the head, a body or the foot
        for number, line in enumerate(lines, len(rows)):
            row: list[str] = []
            for cell in (cell for cell in line.iter() if cell.tag in ("td", "th")):
                while free_from.get(len(row), 0) > number:
                    row.append("")
                columns = range(len(row), len(row) + min(_span(cell, "colspan"), 1000))
                check_cells(earlier_cells + end * max(columns.stop, len(free_from)), source)
                free_from |= dict.fromkeys(columns, min(number + _span(cell, "rowspan"), end))
                row += [_shown(cell.text())] + [""] * (len(columns) - 1)
            rows.append(row)
    return [row + [""] * (len(free_from) - len(row)) for row in rows]


def html_tables(text: str, source: str) -> dict[str, Rows]:
    """Each table with the text above it. One that only lays the page out counts as text."""
    if not re.search("</(table|body|html)", text.lower().rpartition("<tr")[2]):
        raise ValueError("cut short")
    page = LexborHTMLParser(text.replace(_TABLE, " "))
    for node in page.css(_UNSEEN)[::-1]:
        node.decompose()
    for node in page.css("sup")[::-1]:  # or a footnote's number would join the figure
        node.replace_with(node.text().translate(_RAISED))
    for node in page.css(_BLOCKS):
        node.insert_before(_BREAK)
        node.insert_after(_BREAK)
    tables: list[Rows] = []
    cells = 0
    for table in page.css("table")[::-1]:  # the inner before the outer
        rows = [] if _TABLE in table.text() else _html_rows(table, source, cells)
        if len(rows) > 1 and any(sum(map(bool, row)) > 1 for row in rows):
            cells += len(rows) * len(rows[0])
            tables.insert(0, rows)
            caption = "".join(node.text() for node in table.css("caption"))
            table.replace_with(_BREAK + caption + _TABLE)
    *above, below = map(_lines, page.body.text().split(_TABLE) if page.body else [""])
    if tables and below:
        tables[-1] += [[], *below[:_LINES_BESIDE]]
    pairs = enumerate(zip(above, tables, strict=True), 1)
    return {f"table {number}": titles[-_LINES_BESIDE:] + rows for number, (titles, rows) in pairs}


def excel_xml_tables(text: str, source: str) -> dict[str, Rows]:
    tables, earlier_cells = {}, 0
    for sheet in fromstring(text.lstrip()).iter(f"{_SS}Worksheet"):
        held, row = {}, 0
        for line in sheet.iter(f"{_SS}Row"):
            row, column = int(line.get(f"{_SS}Index", row + 1)), 0
            for cell in line.iter(f"{_SS}Cell"):
                column = int(cell.get(f"{_SS}Index", column + 1))
                for data in cell.iterfind(f"{_SS}Data"):
                    value, is_number = "".join(data.itertext()), data.get(f"{_SS}Type") == "Number"
                    held[row, column] = float(value) if value and is_number else value
                column += int(cell.get(f"{_SS}MergeAcross", 0))
        if held:
            height, width = map(max, zip(*held, strict=True))
            check_cells(earlier_cells := earlier_cells + height * width, source)
            rows = [[held.get((y + 1, x + 1), "") for x in range(width)] for y in range(height)]
            tables[sheet.attrib[f"{_SS}Name"]] = rows
    return tables
