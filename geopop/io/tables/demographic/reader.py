"""Censuses and tables of rates, made tidy: a column for each dimension, and one of figures."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from geopop.demography.census.unstated import UNSTATED, without_unstated
from geopop.demography.periods import parse_period
from geopop.errors import Doubt, InputError, check_choice, counted, listing, say_read, warn
from geopop.inputs.matching import as_code, respelled
from geopop.io.settings.table_file import TableFile
from geopop.io.tables.choice import Options, Reading, read_table
from geopop.io.tables.demographic.columns import (
    COUNTS,
    PERIOD,
    PLACES,
    Wanted,
    age_of_rates,
    column_roles,
    figure_columns,
)
from geopop.io.tables.demographic.sums import without_sums
from geopop.io.tables.figures import long_rows
from geopop.io.tables.labels import (
    BIRTHS,
    FEMALE,
    MALE,
    OTHER,
    UNKNOWN_AGE,
    YEAR,
    age_text,
    is_total,
    parse_year,
)
from geopop.io.tables.layout import DIMENSIONS, Layout, named
from geopop.io.tables.lookups import options_of
from geopop.io.tables.numbers import is_number, rough_numbers
from geopop.io.tables.table import Table
from geopop.io.tables.units import units_of
from geopop.messages import as_keys

# The UN's World Population Prospects count in thousands, and their CSV files do not say so.
_UN_COLUMNS = {"LocID", "PopMale", "PopFemale"}
_TEXTS = {BIRTHS: "births", UNKNOWN_AGE: UNSTATED, OTHER: UNSTATED, MALE: MALE, FEMALE: FEMALE}


def _first_year(cell: object) -> int | None:
    period = re.fullmatch(rf"({YEAR.pattern}) ?(?:[-–/]|to) ?\d{{2,4}}", as_code(cell))
    return int(period[1]) if period else parse_year(cell)


def _period(cell: object) -> str | int | None:
    period = parse_period(as_code(cell))
    return f"{period[0]}-{period[1]}" if period else _first_year(cell)


def _with_death_rates(table: Table, decimal: str | None) -> Table:
    """With ``mx`` in place of the deaths and the population, if it has those."""
    parts = [named(table, name, list(table.cells)) for name in ("deaths", "population")]
    if not all(parts):
        return table
    columns = [part[0] for part in parts]
    deaths, lived = table.numbers(columns, decimal).T
    rates = np.divide(deaths, lived, out=np.full(len(lived), np.nan), where=lived > 0)
    say_read(table.source, f"mx is {columns[0]!r} over {columns[1]!r}")
    return replace(table, cells=table.cells.drop(columns=columns).assign(mx=rates.astype(object)))


def _without_footers(table: Table, labels: list[str]) -> Table:
    """At the foot of a sheet, a row has no label at all, or none but "Total"."""
    lone = (table.cells[labels] != "").sum(axis=1).to_numpy() <= 1
    texts = ["".join(map(as_code, cells)) for cells in table.cells.loc[lone, labels].to_numpy()]
    lone = lone.copy()
    lone[lone] = [not text or is_total(text) for text in texts]
    if len(labels) < 2 or lone.all() or not lone.any():
        return table
    shown = listing(table.cells.index[lone])
    warn(f"{table.source}: rows {shown} are taken for totals of the others, and left out.")
    return table.rows(~lone)


def _numbers(table: Table, columns: list[str], decimal: str | None, counts: bool) -> np.ndarray:
    """No rate is in the thousands, and the UN groups no digits: so 1.056 is not 1056."""
    try:
        return table.numbers(columns, decimal, marks=True)
    except Doubt:
        for mark in ".," if not counts or set(table.cells) >= _UN_COLUMNS else "":
            if not (np.abs(rough_numbers(table.cells[columns].to_numpy(), mark)) >= 1000).any():
                return table.numbers(columns, mark, marks=True)
        raise


def _units(layout: Layout, stated: float | None, counts: bool) -> tuple[list[float], str]:
    table, columns = layout.table, layout.columns
    if not counts:
        return [stated or 1] * len(columns), f"in units of {stated}, as given"
    units, how = units_of(table, columns, table.without(columns).cells.columns, stated)
    if set(units) == {1} and not stated and set(table.cells) >= _UN_COLUMNS:
        return [1000] * len(columns), "in units of 1,000, as the UN publishes"
    return units, how


def _long(layout: Layout, values: np.ndarray, place: str, periods: bool) -> pd.DataFrame:
    """``place`` is the role of the places that head the columns, if any do."""
    table, roles, year = layout.table, layout.roles, _period if periods else _first_year
    labels = {role: table.text(name) for role, name in roles.items() if role not in DIMENSIONS}
    if "end_year" in roles:
        labels["end_year"] = table.parsed(roles["end_year"], _first_year, "Write a year.")
    rows = long_rows(
        layout, values, labels, parsers={"year": year, "age": age_of_rates}, codes=False
    )
    columns = rows.pop("by column")
    if place:
        rows[place] = columns.map({one.column: one.rest for one in layout.figures})
    for column in layout.columns if periods and layout.figures[0].year else ():
        if period := PERIOD.search(column):
            rows["year"] = rows["year"].mask(columns == column, year(period[0]))
    if "year" in rows and any(isinstance(one, str) for one in rows["year"].unique()):
        rows["year"] = rows["year"].astype(str)
    return rows.dropna(subset="figure") if len(layout.columns) > 1 else rows


def _check_repeats(rows: pd.DataFrame, layout: Layout) -> None:
    """Rows that only an unused column tells apart, as the countries of the UN's sheets are."""
    table, keys = layout.table, rows.drop(columns=["row", "figure"])
    varied = sorted(
        (c for c in layout.others if table.cells[c].nunique() > 1), key=table.has_figures
    )
    if varied and len(keys.columns) and keys.duplicated().mean() > 0.3:
        raise Doubt(
            f"{table.source} has many rows for the same {' and '.join(keys)}; they may differ in "
            f"{listing(varied, 4)}. Choose rows with `where=`, or name the column of regions with "
            "`columns=`.",
            choices=[{"where": {varied[0]: value}} for value in table.labels(varied[0])[:4]],
        )


def _rows(table: Table, options: Options, wanted: Wanted) -> tuple[pd.DataFrame, str, float]:
    """A row for each figure; the name of the figures; and their unit."""
    roles = column_roles(table, options.columns, wanted)
    if list(wanted.figures) == ["mx"] and "mx" not in roles:
        table = _with_death_rates(table, options.decimal)
        roles |= {"mx": "mx"} if "mx" in table.cells else {}
    headings, place = figure_columns(table, wanted, roles)
    name = next((one for one in wanted.figures if one in roles), wanted.figures[0])
    roles = {role: column for role, column in roles.items() if role not in wanted.figures}
    columns = [one.column for one in headings]
    # A blank scenario means all of them, not the one above.
    table = table.filled_down([*columns, roles.get("scenario", "")]).where(options.where)
    table = _without_footers(table, list(roles.values()))
    table.check_no_errors([column for role, column in roles.items() if role in PLACES])
    layout = Layout(table, roles, headings, added=True)
    units, unit = _units(layout, options.unit, name in COUNTS)
    values = _numbers(table, columns, options.decimal, name in COUNTS) * units
    rows = _long(layout, values, place, wanted.periods)
    _check_repeats(rows, layout)

    said = [counted(len(rows), "figure"), f"{name} from {listing(columns, 4)}"]
    said += [f"{role} from {column!r}" for role, column in roles.items()]
    said += [f"{role} from the headings" for role in rows if role not in ("row", "figure", *roles)]
    said += [unit] * (set(units) != {1})
    said += [f"rows where {key} is {value!r}" for key, value in options.where.items()]
    if unused := [c for c in layout.others if any(map(is_number, table.cells[c].unique()[:100]))]:
        said.append(f"not used: {listing(unused, 12)}")
    say_read(table.source, "; ".join(said))
    return rows, name, max(units)


def _as_frame(rows: pd.DataFrame, name: str, source: str) -> pd.DataFrame:
    """With labels as text. People whose age or sex is not stated are shared out."""
    frame = rows.set_index("row").rename(columns={"figure": name})
    for by in frame.columns.intersection(["sex", "age"]):
        frame[by] = frame[by].map({k: _TEXTS.get(k) or age_text(k) for k in set(frame[by])})
    frame.attrs["source"] = source
    if name in COUNTS:
        return without_unstated(frame, name, "")
    if (unstated := frame.filter(["age", "sex"]).eq(UNSTATED).any(axis=1)).any():
        warn(
            f"{source}: rows {listing(frame.index[unstated].unique())} state no age or no sex, and "
            "a rate cannot be shared out, so they are left out."
        )
    return frame[~unstated]


def _read(
    table: Table, options: Options, wanted: Wanted, spec: TableFile, detail_by_year: bool
) -> Reading[pd.DataFrame]:
    (rows, name, unit), source = _rows(table, options, wanted), table.source
    for role, label in (("year", spec.year), ("sex", spec.sex)):
        if label is not None and role in rows and set(rows[role].astype(str)) != {str(label)}:
            raise InputError(
                f"{source} has its own {role}s, {listing(rows[role].unique(), 4)}, and `{role}` is "
                "for a file with none. Choose rows with `where` instead."
            )
        if label is not None:
            rows = rows.assign(**{role: label})
            say_read(source, f"{role} {label} as stated")
    for column in rows.columns.intersection([*PLACES, "birthplace", "scenario"]):
        merged = rows.assign(**{column: respelled(rows[column], wanted.known)})
        # Codes such as 1 and 01 are two regions if each has its own rows.
        fewer = merged[column].nunique() < rows[column].nunique()
        rows = (
            rows if fewer and merged.drop(columns=["row", "figure"]).duplicated().any() else merged
        )
    by_year = detail_by_year and "year" in rows and len(rows)
    parts = [part for _, part in rows.groupby("year", sort=False)] if by_year else [rows]
    parts = [
        without_sums(part, name, wanted.known, source) if len(part) else part for part in parts
    ]
    frame = pd.concat([_as_frame(part, name, source) for part in parts])
    frame = frame[[*frame.columns.drop(name), name]]
    frame.attrs = {"source": source, "figure_years": spec.years}
    if name in COUNTS and spec.unit is None:
        frame.attrs["unit_found"] = unit
    places = frame.filter(["region", "year"])
    people = frame[name].groupby([places[c] for c in places] or np.zeros(len(frame))).sum()
    return Reading(
        frame,
        people if name == "population" else None,
        rank=("sheet" in table.cells,),
        detail=len(frame.columns),
        slack=0.002,
    )


def read_demographic(
    spec: TableFile,
    figures: str | Sequence[str],
    dimensions: Sequence[str],
    known: Collection[str] = (),
    *,
    periods: bool = False,
    detail_by_year: bool = False,
) -> pd.DataFrame:
    """A tidy table, indexed by row number. ``known`` are labels that other tables have used.

    With ``detail_by_year``, a year may have only totals; its sex or age is then missing.
    """
    names = [figures] if isinstance(figures, str) else list(figures)
    for role in spec.columns:
        roles = [*dimensions, *names, *["end_year"] * periods]
        check_choice(role, roles, f"role in {spec.file.name} called")
    wanted = Wanted(names, dimensions, known, periods)
    read = partial(_read, wanted=wanted, spec=spec, detail_by_year=detail_by_year)
    with as_keys("in the table's entry"):
        return read_table(spec.file, read, options_of(spec), known)
