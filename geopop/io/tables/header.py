"""The table within a sheet: its header found, its titles and notes set aside."""

import datetime
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import pandas as pd

from geopop.errors import Doubt, InputError, listing
from geopop.inputs.matching import as_code, words
from geopop.io.tables.labels import FEMALE, MALE, parse_sex, parse_year
from geopop.io.tables.numbers import is_blank, is_figure, is_number
from geopop.io.tables.sheets import ERROR_CELL, Sheet, check_cells
from geopop.io.tables.table import Table

_NOTE = re.compile(
    r"(data )?(sources?|notes?|notas?|footnotes?|quelle|fuente|fonte|kilde|bron|remarks?|units?|"
    r"copyright|symbol legend|how to cite|(last )?updated?|"
    r"(generated|exported|created|extracted|downloaded)\b[^:]*)\s*(:|$)|©|_{5}",
    re.IGNORECASE,
)
# They tell a header from a title, or from a row of text.
_HEADING_WORDS = frozenset(
    "label zone code id name class type group region parent year sex population lon lat".split()
)
_INVISIBLE = re.compile("[\u200b\u200e\u200f\ufeff]")
_HEADER_WITHIN = 100  # rows


def _clean(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    cell = (cell if cell.isascii() else _INVISIBLE.sub("", cell)).strip()
    # The two ways in which files keep a spreadsheet from reading text as a formula or a number.
    if cell.startswith(("'=", "'+", "'-", "'@")):
        return cell[1:]
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def _filled(row: Sequence[Any]) -> list[Any]:
    return [cell for cell in row if cell != ""]


def _has_data(row: Sequence[Any]) -> bool:
    """Whether a row has a number that is not a year."""
    return any(is_figure(cell) and parse_year(cell) is None for cell in row)


def _is_note(row: Sequence[Any]) -> bool:
    filled = _filled(row)
    if len(filled) < 2:
        return not any(map(is_number, filled))
    first = str(filled[0])
    if ERROR_CELL.fullmatch(first):
        return False
    if len(filled) > 2 and first.isalpha():  # a column or a place may be called Source
        return False
    return bool(_NOTE.match(first)) or (first[0] in "#*" and not _has_data(filled[1:]))


def _heading_words(row: Sequence[Any]) -> int:
    return sum(bool(_HEADING_WORDS & set(own)) for cell in row if len(own := words(str(cell))) < 3)


def _follows_title(row: Sequence[Any], above: Sequence[Any]) -> bool:
    """Whether a row is the header, and the one above it a title that a comma has split."""
    named = any(str(cell).casefold() in _HEADING_WORDS for cell in row)
    phrases = all(len(words(str(cell))) > 1 for cell in _filled(above))
    return named and phrases and not _heading_words(above) and any(map(parse_year, row))


def _is_data(row: Sequence[Any]) -> bool:
    """Whether a row near the top has figures, and they are not headings such as 0, 1, 2, 3."""
    if not _has_data(row):
        return False
    texts = [as_code(cell) for cell in row if is_figure(cell)]
    if len(texts) > 1 and all(map(str.isdecimal, texts)) and int(texts[0]) < 2:
        steps = [int(after) - int(before) for before, after in pairwise(texts)]
        if len(texts) > 3 and set(steps) in ({1}, {5}, {1, 4, 5}, {4, 5}):
            return False
        if steps[0] > 0 and any(str(cell).casefold() in _HEADING_WORDS for cell in row):
            return False
    return words(str(row[0])) != ("year",)


def _was_title(above: list[list[Any]], row: list[Any], of_figures: bool) -> bool:
    """Whether a full row after a blank one is the header, and not the first of those ``above``.

    In a table of figures it is no data, so it is. In one of text it must read more like a header.
    """
    more_heading_words = _heading_words(row) - _heading_words(above[0])
    if of_figures:
        return more_heading_words >= 0
    return more_heading_words > 0 and not any(map(_filled, above[1:]))


def _header_row(rows: list[list[Any]], source: str, plain: bool) -> int:
    """The first of the fullest rows above the data."""
    top = [
        (k, row)
        for k, row in enumerate(rows[:_HEADER_WITHIN])
        if len(_filled(row)) > 1 or (_filled(row) and row[0] == "")
    ]
    if not any(len(_filled(row)) > 1 for _, row in top):
        raise InputError(
            f"{source}: there is no table here. It needs a header and two or more columns, "
            "separated by commas, semicolons or tabs."
        )
    data = {k for k, row in top if _is_data(row) and not _is_note(row)}
    counts = Counter(len(_filled(row)) for k, row in top if k in data or not data)
    counts.pop(1, None)
    width = max(counts, key=lambda count: (counts[count], count), default=2)
    best, most = None, 0.0
    for index, row in top:
        filled = _filled(row)
        if (len(filled) > 1 and _is_note(row)) or str(filled[0]).endswith(":"):
            continue
        if _is_tags(_line(row, len(row))) and best is not None:
            continue
        if index in data:
            if best is not None and len(filled) >= width - 1 and most >= width / 2:
                break
            continue
        # A header of years may leave the corner above the labels blank.
        corner = row.index(filled[0]) if all(map(parse_year, filled)) else 0
        # A title with commas in it splits into phrases, or runs to another width.
        count = min(len(filled) + corner, width) + 0.5 * (len(row) == len(top[-1][1]))
        if count == most and best is not None and not _filled(rows[index - 1]):
            if _was_title(rows[best:index], row, of_figures=bool(data) and not plain):
                best = index
        elif count > most or (count == most and data and _follows_title(row, rows[best or 0])):
            best, most = index, count
    if best is None:
        raise Doubt(
            f"{source}, row {top[0][0] + 1}: there is no header above the data. Add a row that "
            "names the columns, such as zone, year, population. If there is one, give its "
            "`header_row=`.",
            choices=[{"header_row": index + 1} for index, _ in top[:3]],
        )
    return best


def _line(row: Sequence[Any], width: int) -> list[str]:
    """A row as headings. A date stands for its year, unless the year has several."""
    dates = {cell for cell in row if isinstance(cell, datetime.date)}
    form = "%Y" if len({date.year for date in dates}) == len(dates) else "%Y-%m-%d"
    texts = [cell.strftime(form) if cell in dates else as_code(cell) for cell in row]
    return [*texts, *[""] * width][:width]


def _stacked(lines: list[list[str]]) -> list[tuple[str, ...]]:
    """The lines of each heading. A merged cell has its text in its first column only."""
    headings, above = [], [""] * len(lines)
    for column in zip(*lines, strict=True):
        if given := [level for level, text in enumerate(column) if text]:
            above = [*above[: given[0]], *column[given[0] :]]
        headings.append(tuple(above) if given else column)
    return headings


def _joined(lines: list[list[str]]) -> list[str]:
    return [" ".join(dict.fromkeys(_filled(heading))) for heading in _stacked(lines)]


def _repeats(names: list[str]) -> bool:
    return len(set(_filled(names))) < len(_filled(names))


def _is_tags(line: list[str]) -> bool:
    """Under the header may be a row of tags, such as ``#adm1+code``, or of the columns' numbers."""
    cells = [cell.strip("()-") for cell in _filled(line)]
    numbered = len(cells) > 3 and cells == [str(k + 1) for k in range(len(cells))]
    return numbered or (len(cells) > 1 and all(re.match("#[a-z]", cell) for cell in cells))


@dataclass(frozen=True)
class _Header:
    lines: list[list[str]]
    first: int
    last: int
    shared: list[str]  # what a line of it says of all columns, such as "Persons"


def _header(rows: list[list[Any]], index: int, width: int, plain: bool) -> _Header:
    """The header around its fullest row, which is ``index``."""
    lines, first, last, shared = [_line(rows[index], width)], index, index, list[str]()
    sample = next((row for row in rows[index + 1 :][:_HEADER_WITHIN] if _is_data(row)), None)
    if plain or sample is None:
        return _Header(lines, first, last, shared)
    stub = min(sample.index(_filled(sample)[0]), width - 1)  # the first column of labels

    while not _is_data(rows[last + 1]) and _filled(line := _line(rows[last + 1], width)):
        names, texts = _joined(lines), set(_filled(line))
        gaps = any(not name and text for name, text in zip(names, line, strict=True))
        if _is_tags(line):
            pass
        elif line[stub] not in ("", lines[-1][stub]) and not (
            _repeats(names) and len(_filled(line)) > 1
        ):
            break
        elif len(texts) == 1 and not gaps and not parse_year(*texts):
            shared += texts
        else:
            lines.append(line)
        last += 1

    while first > 0:
        line = _line(rows[first - 1], width)
        texts = set(_filled(line[stub + 1 :]))
        if not texts or (len(_filled(line)) > 1 and _is_note(line)):
            break
        short = all(len(words(text)) < 5 for text in texts)
        dated = short and all(map(parse_year, texts)) and (len(texts) > 1 or not line[stub])
        sexed = {MALE, FEMALE} <= set(map(parse_sex, texts))
        names = _joined(lines)
        if _repeats(names) or sexed or (dated and not any(map(parse_year, names))):
            lines.insert(0, line)
        else:
            if len(_filled(line)) > 1 and first == index:
                lines[0] = [own or upper for own, upper in zip(lines[0], line, strict=True)]
            if line[stub] or len(texts) > 1:
                break
            shared += texts
        first -= 1
    return _Header(lines, first, last, shared)


def _is_aside(row: Sequence[Any], before: Sequence[Any]) -> bool:
    """Whether a row that stands apart below the data is more notes."""
    if not any(map(is_figure, before[1:])):  # a table of text
        return False
    filled = _filled(row)
    texts = [cell for cell in filled[1:] if not (is_figure(cell) or is_blank(cell))]
    if len(texts) == len(filled) - 1 and len(words(" ".join(map(str, texts)))) > 2:
        return True  # a footnote and its number
    odd = len(filled) != len(_filled(before)) and not _has_data(row)
    prose = len(words(str(row[0]))) > 3 or not any(map(is_figure, row))
    return odd and prose and not any(map(is_blank, filled))


@dataclass
class _Body:
    rows: dict[int, list[Any]] = field(default_factory=dict)
    blocks: dict[int, tuple[str, ...]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def _body(rows: list[list[Any]], header: _Header, titles: list[str], plain: bool) -> _Body:
    body, block, lone = _Body(), tuple[str, ...](), list[str]()
    heading = [_filled(row) for row in rows[header.first : header.last + 1]]
    before: list[Any] = []
    apart = False
    for number, row in enumerate(rows[header.last + 1 :], header.last + 2):
        filled = _filled(row)
        if filled in heading:
            if lone and not block:  # the table starts again, so its first title headed a block
                block = tuple(titles[-len(lone) :])
                body.blocks = dict.fromkeys(body.rows, block)
            continue
        if plain:
            note = not filled or bool(":" in str(filled[0]) and _NOTE.match(str(filled[0])))
        else:
            year = len(filled) == 1 and parse_year(filled[0]) is not None
            note = year or _is_note(row) or (apart and _is_aside(row, before))
        if note:
            apart = bool(before)
            body.notes += map(as_code, filled)
            if len(filled) == 1 and row[0] != "":
                lone.append(as_code(filled[0]))
            continue
        if lone:
            block, lone = (*block[: -len(lone)], *lone), []
        apart, before = False, row
        body.rows[number], body.blocks[number] = row, block
    return body


def _indent(row: Sequence[Any]) -> int:
    """The spaces or dots before a row's first name."""
    name = next((cell for cell in row if isinstance(cell, str) and words(cell)), "")
    return len(name) - len(name.lstrip(" \xa0\u3000.…"))


def _numbered(names: list[str]) -> list[str]:
    """A name that comes again gets (2), (3) and so on."""
    turns = [names[: place + 1].count(name) for place, name in enumerate(names)]
    return [f"{name} ({k})" if k > 1 else name for name, k in zip(names, turns, strict=True)]


def find_table(
    sheet: Sheet, *, plain: bool = False, header_row: int | None = None, repeats: bool = False
) -> Table:
    """With ``plain``, every row below the header is data, even a label with nothing beside it.

    With ``repeats``, columns may have the same name.
    """
    source = sheet.source
    rows = [[_clean(cell) for cell in row] for row in sheet.rows]
    if header_row is None:
        index = _header_row(rows, source, plain)
    elif not 0 <= (index := header_row - 1) < len(rows) or not _filled(rows[index]):
        raise InputError(
            f"{source}: row {header_row} is empty. `header_row=` counts rows from 1, as a "
            "spreadsheet does."
        )
    width = len(rows[index])
    header = _header(rows, index, width, plain)
    titles = [", ".join(map(as_code, own)) for own in map(_filled, rows[: header.first]) if own]
    body = _body(rows, header, titles, plain)
    if not body.rows:
        raise InputError(
            f"{source}: there are no rows below the header in row {index + 1}. If that row is no "
            "header, give `header_row=`."
        )
    for number, row in body.rows.items():
        if extra := _filled(row[width:]):
            raise InputError(
                f"{source}, row {number}: {extra[0]!r} lies beyond the last column of the header "
                f"in row {index + 1}. Put quotes around a name or number that holds "
                f"{sheet.separator!r}. If that row is no header, give `header_row=`."
            )
    check_cells(len(body.rows) * width, source)
    padded = [row[:width] + [""] * (width - len(row)) for row in body.rows.values()]
    cells = pd.DataFrame(padded, pd.Index(list(body.rows), name="row"), dtype=object)
    names, levels = _joined(header.lines), _stacked(header.lines)
    used = [k for k, name in enumerate(names) if name or (cells[k] != "").any()]
    if sheet.separator == "," and not names[used[-1]] and any(map(is_number, cells[used[-1]])):
        raise InputError(
            f"{source}, row {(cells[used[-1]] != '').idxmax()}: a number lies beyond the last "
            "named column. Name it, or put quotes around numbers that hold commas."
        )
    names = [names[k] or f"column {k + 1}" for k in used]
    names = _numbered(names) if repeats else names
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(
            f"{source}, row {index + 1}: the header has {listing(repeated, 4)} more than once. "
            "Give each column its own name; if two tables stand side by side, keep one. If that "
            "row is no header, give `header_row=`."
        )
    return Table(
        source,
        cells[used].set_axis(names, axis=1),
        sheet.separator,
        sheet.name,
        index + 1,
        (*titles, *header.shared),
        tuple(body.notes),
        {name: levels[k] for name, k in zip(names, used, strict=True)},
        body.blocks,
        {number: _indent(sheet.rows[number - 1]) for number in body.rows} if repeats else {},
    )
