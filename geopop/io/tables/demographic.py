"""Censuses and tables of rates, made tidy: a column for each dimension, and one of figures."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from geopop.demography.census.unstated import UNSTATED, without_unstated
from geopop.demography.periods import parse_period
from geopop.errors import Doubt, InputError, check_choice, counted, listing, say_read, warn
from geopop.inputs.matching import as_code, loose, respelled, words
from geopop.inputs.totals.sums import agree, nesting, rounding_of
from geopop.io.settings.table_file import TableFile
from geopop.io.tables.choice import Options, Reading, read_table
from geopop.io.tables.figures import long_rows
from geopop.io.tables.headings import Heading, parse_heading, with_edge_ages, year_and_stem
from geopop.io.tables.labels import (
    ALL_AGES,
    BIRTHS,
    BOTH,
    FEMALE,
    MALE,
    OTHER,
    UNKNOWN_AGE,
    YEAR,
    Age,
    age_text,
    is_total,
    parse_sex,
    parse_year,
)
from geopop.io.tables.layout import DIMENSIONS, UNNAMED, Layout, find_roles, named, one_of
from geopop.io.tables.lookups import options_of
from geopop.io.tables.numbers import is_number, rough_numbers
from geopop.io.tables.subtotals import check_totals, finest, is_everyone, with_sums
from geopop.io.tables.table import Table
from geopop.io.tables.units import split_unit, units_of
from geopop.io.tables.vocabulary import HEADINGS
from geopop.messages import as_keys

PLACES = ("region", "origin", "destination")
COUNTS = ("population", "migrants", "births", "deaths", "treated")
# The UN's World Population Prospects count in thousands, and their CSV files do not say so.
_UN_COLUMNS = {"LocID", "PopMale", "PopFemale"}
_PERIOD = re.compile(r"(\d{4}) ?[-–/] ?(?:\d{4}|\d\d(?!\d|-))")  # within a heading
_TEXTS = {BIRTHS: "births", UNKNOWN_AGE: UNSTATED, OTHER: UNSTATED, MALE: MALE, FEMALE: FEMALE}


@dataclass(frozen=True)
class _Wanted:
    figures: Sequence[str]  # the names that the column of figures may have in the result
    dimensions: Sequence[str]
    known: Collection[str]  # labels that other tables have used
    periods: bool  # whether 2020-2025 stays a period, or is its first year
    detail_by_year: bool
    spec: TableFile

    def year(self, cell: object) -> str | int | None:
        period = parse_period(as_code(cell)) if self.periods else None
        return f"{period[0]}-{period[1]}" if period else _first_year(cell)


def _first_year(cell: object) -> int | None:
    period = re.fullmatch(rf"({YEAR.pattern}) ?(?:[-–/]|to) ?\d{{2,4}}", as_code(cell))
    return int(period[1]) if period else parse_year(cell)


def _age_of_rates(label: str) -> Age | None:
    first = "".join(words(label)[:1])
    return (
        BIRTHS if first in ("births", "birth", "newborn", "born") else {"tfr": ALL_AGES}.get(first)
    )


def _region_column(table: Table, found: list[str], known: set[str]) -> str:
    """The one with the most labels; of a code and a name, the one that other tables use."""
    labels = {column: set(map(loose, table.text(column).unique())) for column in found}
    best = max(found, key=lambda column: (len(labels[column]), len(labels[column] & known)))
    for other in found:
        pairs = len(table.cells[list({best, other})].drop_duplicates())
        if len(labels[other]) == len(labels[best]) < pairs and not labels[best] & known:
            return one_of(table, "region", [best, other])
    return best


def _roles(table: Table, stated: dict[str, str], wanted: _Wanted) -> dict[str, str]:
    """Dimensions that the table may not have are found too, so that they are refused by name."""
    roles, known = dict(stated), set(map(loose, wanted.known))
    for role in (*wanted.dimensions, *["end_year"] * wanted.periods, *wanted.figures):
        found = named(table, role, [c for c in table.cells if c not in roles.values()])
        if (
            found
            and role not in roles
            and not (role in wanted.figures and roles.keys() & wanted.figures)
        ):
            roles[role] = (
                _region_column(table, found, known)
                if role == "region"
                else one_of(table, role, found)
            )
    roles = find_roles(table, roles)
    free = [
        c
        for c in table.cells
        if c not in (*roles.values(), "title") and table.cells[c].nunique() > 1
    ]
    texts = [c for c in free if (first := table.cells[c].iloc[0]) != "" and not is_number(first)]
    if known:
        texts = [column for column in texts if known & set(map(loose, table.labels(column)))]
    else:  # only other tables can show that sheets or blocks are regions
        texts = [c for c in texts if c.startswith("column") or not UNNAMED.fullmatch(c)]
    keys = [c for c in texts if HEADINGS["region"].issuperset(words(year_and_stem(c)[1]))]
    keys = [column for column in keys if "country" not in words(column)]  # the world's, not ours
    for role in ("region", "origin"):
        if role in wanted.dimensions and role not in roles and (len(texts) == 1 or keys):
            roles[role] = _region_column(table, keys or texts, known)
            break
    return roles


def _heading(column: str, wanted: _Wanted, roles: Collection[str]) -> Heading:
    """What a heading such as ``Female 0-4`` says. Its ``rest`` may be a place: ``Gauteng male``."""
    names = {word for name in wanted.figures for word in HEADINGS.get(name, [name])}
    tokens = re.split(r"[\s_]+|(?<=^Pop)(?=[A-Z])", split_unit(column)[1])  # as in PopFemale
    tokens = [token for token in tokens if token.casefold() not in names]
    text = _PERIOD.sub(r"\1", " ".join(tokens), count=1)
    if "age" not in roles and _age_of_rates(text) == BIRTHS:
        return Heading(column, age=BIRTHS)
    heading = replace(parse_heading(text), column=column)
    if (
        not heading.rest
        and not any(getattr(heading, role, None) for role in DIMENSIONS if role in roles)
        and text
    ):
        return heading
    sexes = [one for one in tokens if len(one) > 2 and parse_sex(one) in (MALE, FEMALE)]
    if len(sexes) == 1 and "sex" not in roles and len(tokens) > 1:
        return Heading(
            column, sex=parse_sex(sexes[0]), rest=" ".join(t for t in tokens if t not in sexes)
        )
    return Heading(column, rest=column if tokens else "?")


def _figure_columns(
    table: Table, wanted: _Wanted, roles: dict[str, str]
) -> tuple[list[Heading], str]:
    """The columns of figures; and the role of the places that head them, if any do."""
    if given := [roles[name] for name in wanted.figures if name in roles]:
        return [Heading(given[0])], ""
    free = [column for column in table.cells if column not in roles.values()]
    numeric = [column for column in free if any(map(is_number, table.cells[column].unique()))]
    headings = with_edge_ages([_heading(column, wanted, roles) for column in numeric])
    known = [one for one in headings if not one.rest]
    place = next((p for p in PLACES[::-1] if p in wanted.dimensions and p not in roles), "")
    said = max(([k for k in DIMENSIONS if getattr(one, k)] for one in known), key=len, default=[])
    # Headings that are years, sexes or ages are sure; beside them, others are not places.
    if not said and place and all(is_total(one.column) for one in known):
        places = [one for one in headings if one.rest not in ("", "?")]
        if len(places) + len(known) > 1 and places:
            known = [*places, *(replace(one, rest=BOTH) for one in known)]
            return [
                replace(h, sex=h.sex or BOTH) if any(p.sex for p in places) else h for h in known
            ], place
    everyone = {"scenario": "", "sex": BOTH, "age": ALL_AGES}
    known = [one for one in known if one.year or "year" not in said]
    known = [
        Heading(h.column, **{k: getattr(h, k) or everyone.get(k) for k in said}) for h in known
    ]  # type: ignore[arg-type]
    plain = len(known) == 1 and (
        wanted.figures[0] in COUNTS or words(known[0].column) == ("value",)
    )
    if said or plain:
        return known, ""
    raise Doubt(
        f"{table.source}: there is no column {wanted.figures[0]!r}, and no column for each year, "
        f"sex or region; there are {listing(table.cells, 12)}. Name it with `columns=`.",
        choices=[{"columns": {wanted.figures[0]: column}} for column in numeric[:8]],
    )


def _numbers(table: Table, columns: list[str], decimal: str | None, counts: bool) -> np.ndarray:
    """No rate is in the thousands, and the UN groups no digits: so 1.056 is not 1056."""
    try:
        return table.numbers(columns, decimal, marks=True)
    except Doubt:
        for mark in ".," if not counts or set(table.cells) >= _UN_COLUMNS else "":
            if not (np.abs(rough_numbers(table.cells[columns].to_numpy(), mark)) >= 1000).any():
                return table.numbers(columns, mark, marks=True)
        raise


def _rows(table: Table, options: Options, wanted: _Wanted) -> tuple[pd.DataFrame, str, float]:
    """A row for each figure; the name of the figures; and their unit."""
    roles = _roles(table, {role: table.column(c) for role, c in options.columns.items()}, wanted)
    parts = [named(table, name, list(table.cells))[:1] for name in ("deaths", "population")]
    ratio = (
        [part[0] for part in parts]
        if list(wanted.figures) == ["mx"] and "mx" not in roles and all(parts)
        else []
    )
    if ratio:
        deaths, lived = table.numbers(ratio, options.decimal).T
        rates = np.divide(deaths, lived, out=np.full(len(lived), np.nan), where=lived > 0)
        table, roles["mx"] = replace(table, cells=table.cells.assign(mx=rates.astype(object))), "mx"
    headings, place = _figure_columns(table, wanted, roles)
    name = next((one for one in wanted.figures if one in roles), wanted.figures[0])
    roles = {role: column for role, column in roles.items() if role not in wanted.figures}
    columns = [one.column for one in headings]
    # A blank scenario means all of them, not the one above.
    table = table.filled_down([*columns, roles.get("scenario", "")]).where(options.where)
    texts = pd.DataFrame({role: table.text(column).to_numpy() for role, column in roles.items()})
    if len(roles) > 1:  # at the foot of a sheet, a row has no label at all, or none but "Total"
        lone = texts[(texts != "").sum(axis=1) <= 1].itertuples()
        footers = [line for line, *cells in lone if not any(cells) or any(map(is_total, cells))]
        if 0 < len(footers) < len(texts):
            shown = listing(table.cells.index[footers])
            warn(f"{table.source}: rows {shown} are taken for totals of the others, and left out.")
            table = table.rows(~texts.index.isin(footers))
    table.check_no_errors([column for role, column in roles.items() if role in PLACES])
    layout = Layout(table, roles, headings, added=True)
    units, unit = [options.unit or 1] * len(columns), "as given" * bool(options.unit)
    if name in COUNTS:
        units, unit = units_of(
            table, columns, [c for c in table.cells if c not in columns], options.unit
        )
    if name in COUNTS and unit == "in persons" and set(table.cells) >= _UN_COLUMNS:
        units, unit = [1000] * len(columns), "in units of 1,000, as the UN publishes"
    labels = {r: table.text(c).to_numpy() for r, c in roles.items() if r not in DIMENSIONS}
    if "end_year" in roles:
        labels["end_year"] = table.parsed(
            roles["end_year"], _first_year, "Write a year."
        ).to_numpy()
    values = _numbers(table, columns, options.decimal, name in COUNTS) * units
    parsers = {"year": wanted.year, "age": _age_of_rates}
    rows = long_rows(layout, values, labels, parsers=parsers, codes=False)
    of_column = rows.pop("by column")
    if place:
        rows[place] = of_column.map({one.column: one.rest for one in headings})
    if wanted.periods and headings[0].year:
        years = {
            h.column: wanted.year(p[0]) if (p := _PERIOD.search(h.column)) else h.year
            for h in headings
        }
        rows["year"] = of_column.map(years)
    if "year" in rows and any(isinstance(year, str) for year in rows["year"].unique()):
        rows["year"] = rows["year"].astype(str)
    rows = rows.dropna(subset="figure") if len(columns) > 1 else rows

    said = [f"{name} from {' over '.join(map(repr, ratio)) or listing(columns, 4)}"]
    said += [f"{role} from {column!r}" for role, column in roles.items()]
    said += [f"{role} from the headings" for role in rows if role not in ("row", "figure", *roles)]
    said += [unit] * (set(units) != {1})
    said += [f"rows where {key} is {value!r}" for key, value in options.where.items()]
    free = [column for column in layout.others if column not in ratio]
    unused = [c for c in free if any(map(is_number, table.cells[c].unique()[:100]))]
    said += [f"not used: {listing(unused, 12)}"] * bool(unused)
    say_read(table.source, f"{counted(len(rows), 'figure')}; {'; '.join(said)}")
    # Rows that only an unused column tells apart, as the countries of the UN's sheets are.
    varied = sorted((c for c in free if table.cells[c].nunique() > 1), key=unused.__contains__)
    keys = rows.drop(columns=["row", "figure"])
    if varied and len(keys.columns) and keys.duplicated().mean() > 0.3:
        raise Doubt(
            f"{table.source} has many rows for the same {' and '.join(keys)}; they may differ in "
            f"{listing(varied, 4)}. Choose rows with `where=`, or name the column of regions with "
            "`columns=`.",
            choices=[{"where": {varied[0]: value}} for value in table.labels(varied[0])[:4]],
        )
    return rows, name, max(units)


def _larger_areas(rows: pd.DataFrame) -> list[str]:
    """The regions of a census that are sums of others: a nation, or whole levels of them."""
    keys = [rows[column] for column in rows.columns.drop(["row", "figure", "region"])]
    whole = rows.filter(["sex", "age"]).isin([BOTH, ALL_AGES]).any(axis=1)
    sums = rows["figure"].groupby([rows["region"], *keys], sort=False).sum()
    if not keys or len(regions := rows["region"].unique()) < 3:
        return []
    people = sums.unstack(list(range(1, len(keys) + 1)), fill_value=0).loc[regions]
    step = max(rounding_of(people.to_numpy()), 1)
    if people.shape[1] > 2 and (nested := nesting(people.to_numpy(), step)):
        return list(regions[nested[1]])
    largest = people.sum(axis=1).idxmax()
    stated, rest = people.loc[largest], people.drop(largest).sum()
    if whole[rows["region"] == largest].all() and not whole.all():  # it has only a total
        stated, rest = (pd.Series([own.sum()]) for own in (stated, rest))
    elif len(regions) < 4 or stated.nunique() < 3:
        return []
    return (
        [largest]
        if agree(stated, rest, len(rows) if len(rest) == 1 else len(regions), step).all()
        else []
    )


def _without_sums(
    rows: pd.DataFrame, name: str, known: Collection[str], source: str
) -> pd.DataFrame:
    """Each person, or each rate, once."""
    every, counts = rows["row"].unique(), name in COUNTS
    step = max(rounding_of(rows["figure"].to_numpy()), 1)
    for by in [by for by in ("age", "sex", *PLACES, "birthplace") if by in rows]:
        if by in ("age", "sex"):
            totals = is_everyone(rows[by])
            rows = rows.drop(columns=by) if totals.all() else rows
            keep = totals if totals.all() else finest(rows, by, source, needs_all=False)
        else:
            sums = [label for label in rows[by].unique() if is_total(label) and label not in known]
            totals = rows[by].isin(sums).to_numpy() & (len(sums) == 1)
            if by == "region" and name == "population":
                areas = _larger_areas(rows[~rows[by].isin(sums)])
                sums += [label for label in areas if label not in known]
            keep = ~rows[by].isin(sums).to_numpy() | (len(sums) == rows[by].nunique())
        if counts and not keep.all():
            stated = with_sums(rows, by, keep)[totals & ~keep]
            check_totals(stated, f"the total over {by}", source, step, None)
        dates = list(rows.columns.intersection(["year", "scenario"]))
        if dates and len(rows[keep].drop_duplicates(dates)) < len(rows.drop_duplicates(dates)):
            _refuse_total(rows[~keep & ~rows.duplicated(dates)], by, source)
        rows = rows[keep]
    for by in rows.columns.intersection(["age", "sex"]):
        alone = is_everyone(rows[by])
        given, rows = rows[alone & rows["figure"].notna()], rows[~alone]
        if by == "sex" and not counts:
            rows = pd.concat([rows, given.assign(sex=FEMALE), given.assign(sex=MALE)])
        elif len(given):
            _refuse_total(given, by, source)
    if left_out := pd.Index(every).difference(rows["row"]).tolist():
        if counts:
            warn(
                f"{source}: totals of other rows are not counted again, in rows {listing(left_out)}."
            )
        else:
            say_read(source, f"rows {listing(left_out)} sum up others, and are not used")
    return rows


def _refuse_total(rows: pd.DataFrame, by: str, source: str) -> None:
    raise InputError(
        f"{source}, row {rows['row'].iloc[0]}: this figure is a total over {by}, with no parts, "
        f"while other rows are by {by}. Split it like them."
    )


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


def _read(table: Table, options: Options, wanted: _Wanted) -> Reading[pd.DataFrame]:
    (rows, name, unit), source = _rows(table, options, wanted), table.source
    for role, label in (("year", wanted.spec.year), ("sex", wanted.spec.sex)):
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
    by_year = wanted.detail_by_year and "year" in rows and len(rows)
    parts = [part for _, part in rows.groupby("year", sort=False)] if by_year else [rows]
    parts = [
        _without_sums(part, name, wanted.known, source) if len(part) else part for part in parts
    ]
    frame = pd.concat([_as_frame(part, name, source) for part in parts])
    frame = frame[[*frame.columns.drop(name), name]]
    frame.attrs = {"source": source, "figure_years": wanted.spec.years}
    if name in COUNTS and wanted.spec.unit is None:
        frame.attrs["unit_found"] = unit
    places = frame.filter(["region", "year"])
    people = frame[name].groupby([places[c] for c in places] or np.zeros(len(frame))).sum()
    return Reading(
        frame,
        people if name == "population" else None,
        rank=("sheet" in table.cells,),
        detail=len(frame.columns),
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
    wanted = _Wanted(names, dimensions, known, periods, detail_by_year, spec)
    with as_keys("in the table's entry"):
        return read_table(spec.file, partial(_read, wanted=wanted), options_of(spec), known)
