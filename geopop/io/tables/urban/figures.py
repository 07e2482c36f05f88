"""The figures of an urban table, one to a row, each with what it is a figure of."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from geopop.errors import InputError, listing, warn
from geopop.inputs.matching import AND, has_letters, selected, words
from geopop.io.tables.headings import year_and_stem
from geopop.io.tables.labels import parse_year
from geopop.io.tables.numbers import decimal_mark, is_blank, parse_numbers, without_marks
from geopop.io.tables.sheets import Sheet
from geopop.io.tables.table import Table
from geopop.io.tables.units import table_unit
from geopop.io.tables.urban.series import (
    ALL,
    CITIES,
    RURAL,
    URBAN,
    Series,
    kinds_in,
    measure_in,
    series_of,
)
from geopop.io.tables.vocabulary import HEADINGS

Unit = float | str | None  # how many people a figure stands for, "percent" or "fraction"
_WITH_SIGN = re.compile(r"\s*(\d+(?:[.,]\d+)?)\s*[%％]\s*")
_OTHER_SUBJECT = re.compile(r"\b(growth|change|density|agglomerations?|slums?)\b", re.IGNORECASE)
_UNITS = "`unit=` percent, `unit=` fraction, or `unit=` 1 for persons"


class _Percent(float):
    """A cell such as "43%". It is a figure, and its unit is not in doubt."""


def with_percents(sheet: Sheet) -> Sheet:
    def read(cell: Any) -> Any:
        found = isinstance(cell, str) and _WITH_SIGN.fullmatch(cell)
        return _Percent(found[1].replace(",", ".")) if found else cell

    return replace(sheet, rows=[list(map(read, row)) for row in sheet.rows])


@dataclass(frozen=True)
class Figures:
    """``cells`` has a row for each figure; its ``line`` is a position in the table."""

    table: Table
    cells: pd.DataFrame
    columns: list[str]  # those that the figures are from
    kind_column: str | None  # the one whose labels are such as Urban and Rural


def _named_columns(table: Table, name: str) -> list[str]:
    """By their headings, or by what those say beside a year."""
    stems = pd.Series([year_and_stem(column)[1] for column in table.cells], dtype=object)
    return list(table.cells.columns[selected(stems, name)]) or [table.column(name)]


def kind_column(table: Table, labels: Collection[str]) -> str | None:
    for column in labels:
        found = map(series_of, filter(kinds_in, filter(has_letters, table.text(column).unique())))
        if any(one and one.kind in (URBAN, CITIES, RURAL) for one in found):
            return column
    return None


def _by_titles(table: Table, labels: list[str], unit: Unit) -> Series:
    """What the figures are, where neither headings nor labels say."""
    subjects = [
        text
        for column in labels
        if HEADINGS["subject"].intersection(words(column)[:1])
        for text in table.text(column).unique()
        if series_of(text) is None
    ]
    titles = " ; ".join(table.titles)
    subjects += [title for title in table.titles if _OTHER_SUBJECT.search(title)]
    kinds = kinds_in(titles) or kinds_in(table.source)
    if unit is None and (subjects or len(kinds) > 1):
        raise InputError(
            f"{table.source}: the figures are of {listing(subjects or [titles or table.source], 3)}"
            f", which is not known to be the urban share or people. If it is, give {_UNITS}."
        )
    return Series(kinds.pop() if len(kinds) == 1 else "", measure_in(titles))


def find_figures(
    table: Table, roles: dict[str, str], column: str | None, unit: Unit, scenarios: Collection[str]
) -> Figures:
    free = [name for name in table.cells if name not in roles.values()]
    dated = [name for name in free if "year" in roles or year_and_stem(name)[0]]
    if not dated:
        raise InputError(
            f"{table.source}: no column holds the year, and no heading names one. Head a column "
            "'year', or give `header_row=`. Or type the figures, as in `urban=` 2020=43%,2050=60%."
        )
    numeric = [name for name in dated if table.has_figures(name)]
    headed = {name: one for name in numeric if (one := series_of(name, scenarios))}
    by_rows = kind_column(table, [name for name in free if name not in headed])
    if column is not None:
        parts = [column] if column in table.cells else column.split(AND)
        chosen = [name for part in parts for name in _named_columns(table, part.strip())]
        if undated := [name for name in chosen if name not in dated]:
            raise InputError(f"{table.source}: {listing(undated)} has no figures by year.")
        headed = {name: one for name, one in headed.items() if one.kind != URBAN and not by_rows}
        for name in chosen:
            own = series_of(name, scenarios) or Series(measure=measure_in(name))
            headed[name] = replace(own, kind="" if by_rows else URBAN)
    labels = [name for name in free if name not in headed]
    kinds = {one.kind for one in headed.values()} - {"", ALL}
    if not headed or (not kinds and not by_rows and ALL in {one.kind for one in headed.values()}):
        likely = [year_and_stem(name)[1] or name for name in numeric]
        likely.sort(key=lambda name: URBAN not in kinds_in(name))
        raise InputError(
            f"{table.source}: no column is known to hold the urban share or people. Name it with "
            f"`column=`, from {listing(dict.fromkeys(likely or free), 20)}."
        )
    titled = Series() if kinds or by_rows else _by_titles(table, labels, unit)
    said = None if unit is not None else table_unit(table, labels)

    texts = table.text(by_rows) if by_rows else pd.Series("", table.cells.index)
    of_rows = {text: series_of(text) for text in texts.unique()}
    years = table.parsed(roles["year"], parse_year, "Give a year.") if "year" in roles else None
    pieces = []
    for name, head in headed.items():
        if kinds and not head.kind:  # beside "urban", "population" is everyone
            head = replace(head, kind=ALL if head.measure == "people" else "unknown")
        piece = pd.DataFrame({"line": np.arange(len(texts)), "column": name})
        piece["year"] = year_and_stem(name)[0] if years is None else years.to_numpy(int)
        piece["cell"] = pd.Series(table.cells[name].to_numpy(object), dtype=object)
        for text, side in of_rows.items():
            if side is not None:
                kind = side.kind if by_rows and head.kind in ("", ALL) else head.kind or titled.kind
                measures = (side.measure, head.measure, titled.measure)
                own = piece[texts.to_numpy() == text].assign(
                    kind=kind or (ALL if by_rows else ""),
                    # A row "Urban (%)" has shares, even under a title of "Population".
                    measure=next((m for m in ("percent", "share", "people") if m in measures), ""),
                    unit=head.unit or side.unit or (said[0] if said else np.nan),
                    scenario=head.scenario,
                )
                pieces.append(own)
    cells = pd.concat(pieces, ignore_index=True)
    cells = cells[cells["kind"] != "unknown"]
    return Figures(table, cells, list(headed), by_rows)


def _numbers(figures: Figures, cells: pd.DataFrame, decimal: str | None, small: bool) -> np.ndarray:
    """``small`` figures have no thousands, so either mark is the decimal one."""
    table = figures.table
    given = np.array([without_marks(cell) for cell in cells["cell"]], dtype=object)
    if small:
        given[:] = [cell.replace(",", ".") if isinstance(cell, str) else cell for cell in given]
    every = table.cells[figures.columns].to_numpy(object).ravel()

    def place(position: int) -> str:
        own = cells.iloc[position]
        return f"{table.source}, row {table.cells.index[own['line']]}, column {own['column']!r}"

    mark = "." if small else decimal or decimal_mark(every, table.separator)
    values = parse_numbers(given, place, mark, table.separator) if len(given) else np.zeros(0)
    if (bad := (values < 0) | (small & (values > 100))).any():
        wanted = "a share from 0 to 100%" if small else "a number of 0 or more"
        first = int(bad.argmax())
        raise InputError(f"{place(first)}: {values[first]:g} is not {wanted}. Correct it.")
    return values


def _scale(values: pd.Series, places: pd.Series, says_percent: bool, source: str) -> float:
    """What the whole is among shares that have no percent sign: 1 or 100."""
    if values.empty or values.max() <= 1:
        if says_percent and values.any():
            warn(
                f"{source} says percent, but no figure is above 1, so they are taken as fractions, "
                "as a spreadsheet stores them. If they are percent, give `unit=` percent."
            )
        return 1
    ranges = values[values > 0].groupby(places).agg(["min", "max"])
    mixed = ranges[(ranges["min"] < 1) & (ranges["max"] > 1)]
    if len(mixed) and not says_percent:
        low, high = mixed.iloc[0]
        raise InputError(
            f"{source}: {low:g} looks like a fraction, and {high:g} like percent. Write them "
            "alike. If both are percent, give `unit=` percent."
        )
    return 100


def with_values(
    figures: Figures, cells: pd.DataFrame, unit: Unit, decimal: str | None
) -> tuple[pd.DataFrame, str]:
    """The cells with a ``value`` in persons or, if ``is_share``, from 0 to 1; and their scale."""
    source = figures.table.source
    cells = cells[~cells["cell"].map(is_blank).astype(bool)].copy()
    if cells.empty:
        raise InputError(f"{source}: the study's rows have no figures. Fill them in.")
    signed = pd.Series([isinstance(cell, _Percent) for cell in cells["cell"]], cells.index)
    alone = cells["kind"].nunique() == 1
    share = signed | cells["measure"].isin(["percent", "share"])
    if isinstance(unit, str):
        share |= (cells["kind"] != ALL) & (not share.any())
    elif unit is not None and share.all():
        raise InputError(
            f"{source} holds shares, but `unit=` {unit:g} is for people. Leave it out."
        )
    cells["value"] = np.nan
    cells.loc[~share, "value"] = _numbers(figures, cells[~share], decimal, small=False)
    if unit is None and alone and not share.all() and not (cells["measure"] == "people").any():
        share |= cells["unit"].isna().all() and cells["value"].max() <= 100
        if share.all() and not signed.any() and cells["value"].max() > 1:
            warn(
                f"{source} names no unit, so its figures are taken as percent. If they are people, "
                "say how many a figure of 1 stands for with `unit=`."
            )
    if unit is None and not share.all() and (cells["kind"] == "").any():
        raise InputError(
            f"{source}: nothing says that its people are urban. If they are, say how many a figure "
            "of 1 stands for, as in `unit=` 1."
        )
    cells.loc[share, "value"] = _numbers(figures, cells[share], decimal, small=True)
    bare = cells[share & ~signed & (cells["kind"] != ALL)]
    if isinstance(unit, str):
        whole = 100.0 if unit == "percent" else 1.0
        if (bare["value"] > whole).any():
            raise InputError(
                f"{source}: {bare['value'].max():g} is no fraction. Give `unit=` percent."
            )
    else:
        says_percent = (bare["measure"] == "percent").any()
        whole = _scale(bare["value"], bare["zone"], says_percent, source)
    persons = cells["unit"].fillna(1.0) if unit is None or isinstance(unit, str) else unit
    cells["value"] = (cells["value"] / np.where(signed, 100, whole)).where(
        share, cells["value"] * persons
    )
    cells["kind"] = cells["kind"].replace("", URBAN)
    how = "in percent" if whole == 100 or signed.any() else "as fractions"
    return cells.assign(is_share=share, unit=persons), how
