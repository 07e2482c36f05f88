"""A file of urban shares or urban people, as the table that `downscale` takes."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path

import pandas as pd

from geopop.errors import InputError, counted, listing, say_read, warn
from geopop.inputs.matching import AND, as_code, as_codes, selected, words
from geopop.inputs.urban import PEOPLE, SHARE, TOTAL
from geopop.io.tables.choice import TOGETHER, Options, Reading, read_table
from geopop.io.tables.headings import year_and_stem
from geopop.io.tables.labels import (
    ALL_AGES,
    BOTH,
    is_total,
    names_scenario,
    parse_ages,
    parse_sexes,
)
from geopop.io.tables.layout import find_roles
from geopop.io.tables.numbers import is_blank
from geopop.io.tables.reshaping import FIGURE, melted
from geopop.io.tables.table import Table
from geopop.io.tables.urban.countries import Area, check_covers, country_columns
from geopop.io.tables.urban.figures import (
    Figures,
    Unit,
    find_figures,
    kind_column,
    with_percents,
    with_values,
)
from geopop.io.tables.urban.places import find_places
from geopop.io.tables.urban.series import (
    ALL,
    BETWEEN,
    CITIES,
    RURAL,
    TOWNS,
    URBAN,
    kinds_in,
    series_of,
)
from geopop.messages import lacking

_KEYS = ["zone", "scenario", "year"]
_ROUNDED = 0.01  # how far urban and rural may be from their total


def _reshaped(table: Table, area: Area) -> Table:
    """With a place, and a kind of people, beside every figure."""
    if len(zoned := [name for name in table.cells if area.keys.names_exactly(name)]) > 1:
        table = melted(table, zoned, area.keys.names_exactly)
        table = replace(table, cells=table.cells.rename(columns={FIGURE: "value"}))
    kinds = kind_column(table, list(table.cells))
    labels = [name for name in table.cells if name == kinds or not table.has_figures(name)]
    if kinds and sum(table.text(name).nunique() > 1 for name in labels) == 1:
        # Each place may have a row of its total, and rows of Urban and Rural below it.
        texts = table.text(kinds)
        is_kind = texts.map(lambda text: bool(kinds_in(text) and series_of(text))).astype(bool)
        places = texts.mask(is_kind).ffill().fillna("")
        if not is_kind.iloc[0] and places[is_kind].nunique() > 1:
            table = replace(table, cells=table.cells.assign(**{kinds: places.to_numpy()}))
            return table.with_labels({"kind": texts.where(is_kind, "Total").tolist()})
    texts = pd.DataFrame({name: table.text(name).to_numpy() for name in labels})
    if len(country_columns(texts)) > 1:  # a region has no code, and must not get the one above
        return table
    figures = [
        name
        for name in table.cells
        if name not in labels and (year_and_stem(name)[0] or kinds_in(name) or series_of(name))
        if words(name) != ("year",)
    ]
    return table.filled_down(figures)


def _everyone(table: Table, roles: Mapping[str, str]) -> tuple[Table, list[str]]:
    """The rows of both sexes and all ages; failing those, the columns whose rows are added up."""
    added = []
    for role, parse, whole in (("sex", parse_sexes, BOTH), ("age", parse_ages, ALL_AGES)):
        if role in roles:
            known = parse(table.text(roles[role]).unique().tolist())
            cure = "Choose the rows with `where=`."
            meant = table.parsed(roles[role], lambda cell, of=known: of[as_code(cell)], cure)  # type: ignore[misc]
            if (keep := meant.map(lambda one, whole=whole: one == whole)).any():
                table = table.rows(keep.to_numpy(bool))
            elif role == "sex" or all(a[1] < b[0] for a, b in pairwise(sorted(set(meant)))):
                added.append(roles[role])
    return table, added


def _check_once(figures: Figures, cells: pd.DataFrame, keys: list[str]) -> None:
    """Two figures for one thing show a column that nobody has chosen by."""
    if not (again := cells.duplicated(keys)).any():
        return
    table, second = figures.table, cells.loc[again.idxmax()]
    same = cells[(cells[keys] == second[keys]).all(axis=1)]
    lines, cure = list(dict.fromkeys(same["line"])), "Keep one of them."
    if len(lines) == 1:
        names = [year_and_stem(name)[1] for name in same["column"]]
        cure = f"Choose with `column=`, from {listing(names)}."
    labels = [name for name in table.cells if name not in figures.columns]
    for name in sorted(labels, key=lambda name: not table.has_figures(name)):
        values = list(dict.fromkeys(table.text(name).iloc[lines]))
        if len(values) > 1:
            likely = max(values, key=is_total)
            cure = f'Choose from {listing(values)}, as in `where=` "{name}={likely}".'
    rows = listing(table.cells.index[lines].map(str), 3).replace("'", "")
    raise InputError(
        f"{table.source}, row {rows}: there are several figures for {second['year']}. {cure}"
    )


def _check_parts(table: Table, cells: pd.DataFrame) -> None:
    """Figures that are added up must all be there, or all be missing."""
    blank = cells["cell"].map(is_blank).astype(bool)
    whole = blank.groupby([cells[key] for key in (*_KEYS, "kind", "measure")]).transform("all")
    if (gaps := blank & ~whole).any():
        gap = cells.loc[gaps.idxmax()]
        raise InputError(
            f"{table.source}, row {table.cells.index[gap['line']]}, column {gap['column']!r}: a "
            "figure that is added to others is missing. Fill it in, with 0 if it is nobody."
        )


def _urban_and_all(wide: pd.DataFrame, rows: pd.Series, source: str) -> pd.DataFrame:
    """From a column for each kind of people: the urban and, if it can be known, everyone."""
    found = pd.DataFrame(index=wide.index)
    parts = [URBAN] if URBAN in wide else list(wide.columns.intersection([CITIES, TOWNS]))
    rest = list(wide.columns.intersection([RURAL, BETWEEN]))
    summed = wide[parts + rest].sum(axis=1, skipna=False)
    if parts:
        found[PEOPLE] = wide[parts].sum(axis=1, skipna=False)
    elif ALL in wide and RURAL in wide:
        found[PEOPLE] = wide[ALL] - summed
    if parts and RURAL in wide:
        found[TOTAL] = wide[ALL].fillna(summed) if ALL in wide else summed
        if (off := (summed - found[TOTAL]).abs() > _ROUNDED * found[TOTAL] + 1).any():
            first = off.to_numpy().argmax()
            raise InputError(
                f"{source}, row {rows.iloc[first]}: urban and rural come to "
                f"{summed.iloc[first]:,.0f} in {wide.index[first][-1]}, but the total is "
                f"{found[TOTAL].iloc[first]:,.0f}. Correct it, or name the urban people with "
                "`column=`."
            )
    elif ALL in wide:
        found[TOTAL] = wide[ALL]
    return found


def _combined(figures: Figures, cells: pd.DataFrame, stated: bool) -> tuple[pd.DataFrame, bool]:
    """A row for each zone, scenario and year; and whether it is from people, and not shares."""
    source, cells = figures.table.source, cells.copy()
    if stated:  # the user says what is urban, so the table's other kinds are the rest
        has_all = (cells["kind"] == ALL).any()
        cells["kind"] = cells["kind"].replace({CITIES: BETWEEN, TOWNS: BETWEEN})
        cells = cells[cells["kind"].isin([URBAN, ALL]) | (not has_all)]
    rows = cells.groupby(_KEYS)["line"].min().map(lambda line: figures.table.cells.index[line])

    def wide(own: pd.DataFrame) -> pd.DataFrame:
        sums = own.groupby([*_KEYS, "kind"])["value"].sum()
        return sums.unstack("kind").reindex(rows.index).dropna(axis=1, how="all")

    people = _urban_and_all(wide(cells[~cells["is_share"]]), rows, source)
    shares = _urban_and_all(wide(cells[cells["is_share"]]).assign(**{ALL: 1.0}), rows, source)
    of_people = PEOPLE in people and (TOTAL in people or PEOPLE not in shares)
    if not of_people and PEOPLE not in shares:
        raise InputError(
            f"{source} has no urban share or people, nor rural people and their total. Give a "
            "table that has."
        )
    found = people if of_people else people.assign(**{SHARE: shares[PEOPLE]})
    if of_people and TOTAL in found and set(found[TOTAL].round()) in ({1}, {100}):
        found = pd.DataFrame({SHARE: found[PEOPLE] / found[TOTAL]})  # though nothing said so
    return found.reset_index().set_axis(pd.Index(rows.to_numpy(), name="row")), of_people


def _describe(figures: Figures, cells: pd.DataFrame, of_people: bool, scale: str) -> list[str]:
    table, used = figures.table, cells[cells["is_share"] != of_people]
    columns = list(dict.fromkeys(used["column"]))
    units = " and ".join(f"{unit:,.0f}" for unit in sorted(set(used["unit"])))
    how = scale if not of_people else "in persons" if units == "1" else f"in units of {units}"
    what = "people" if of_people else "shares"
    said = [f"header in row {table.header_row}", f"{what} from {listing(columns, 3)}, {how}"]
    if figures.kind_column:
        texts = table.text(figures.kind_column)
        taken = set(texts.iloc[used["line"]])
        said.append(f"where {figures.kind_column!r} is {listing(sorted(taken))}")
        if others := sorted(set(texts) - taken):
            said.append(f"and not {listing(others, 4)}")
    return said


def _read(
    table: Table, options: Options, area: Area, column: str | None, unit: Unit
) -> Reading[pd.DataFrame]:
    # Of several sheets, those that are the kinds or the scenarios; or else the one about towns.
    sheets = table.labels("sheet") if options.sheet == TOGETHER and "sheet" in table.cells else []
    if not all(names_scenario(name) or ((one := series_of(name)) and one.kind) for name in sheets):
        raise InputError(f"{table.source}: its sheets are not parts of one table.")
    table, where, decimal = table.without(["title"] * bool(sheets)), options.where, options.decimal
    about = kinds_in(" ".join([table.name, *table.titles, *table.cells])) or kind_column(
        table, [*table.cells]
    )
    table = _reshaped(table, area)
    source, known = table.source, set(as_codes(area.totals.get("scenario", pd.Series())))
    with lacking("columns"):
        roles = find_roles(table, {})
    for name in table.cells if known else ():
        if name not in roles.values() and set(table.text(name)) >= known:
            roles.setdefault("scenario", name)
    wanted = dict(where or {})
    scenario = wanted.pop("scenario", None) or wanted.pop(roles.get("scenario", ""), None)
    table, added = _everyone(table.where(wanted), roles)
    figures = find_figures(table, roles, column, unit, {w for name in known for w in words(name)})

    cells = figures.cells
    if "scenario" in roles:
        cells = cells.assign(scenario=table.text(roles["scenario"]).to_numpy()[cells["line"]])
    if scenario is not None:
        if not (keep := selected(cells["scenario"], scenario)).any():
            names = listing(cells["scenario"].unique(), 20)
            raise InputError(
                f"{source}: no scenario is {scenario!r}. Choose `where=` from {names}."
            )
        cells = cells[keep | (cells["scenario"] == "")]
        if cells["scenario"][cells["scenario"] != ""].nunique() == 1:
            cells = cells.assign(scenario="")  # it serves all
    parts = [table.text(name).to_numpy()[cells["line"]] for name in added]
    cells = cells.assign(part=list(map("|".join, zip(*parts, strict=True))) if parts else "")
    taken = {*figures.columns, *roles.values(), figures.kind_column}
    labels = [name for name in table.cells if name not in taken]
    divided = cells.duplicated(["column", "year", "scenario", "kind", "measure", "part"])
    places = find_places(table, labels, area, cells["line"], bool(divided.any()))
    cells = cells.assign(zone=places.zones[cells["line"]]).dropna(subset="zone")

    if added or AND in (column or ""):
        _check_parts(table, cells)
    cells, scale = with_values(figures, cells, unit, decimal)
    keys = [*_KEYS, "kind", "is_share", *(["column"] if column else [])]
    # People by sex or age add up, and their shares do not.
    cells = cells.assign(part=cells["part"].mask(cells["is_share"], ""))
    if not cells["is_share"].all() and added:
        cells = cells[~cells["is_share"]]
    # Columns of estimates and of projections may both have the year in which they meet.
    cells = cells.drop_duplicates([*keys, "line", "value"])
    _check_once(figures, cells, [*keys, "part"])
    found, of_people = _combined(figures, cells, bool(column and not figures.kind_column))
    if places.country:
        check_covers(area, places.country, SHARE in found or TOTAL in found, source)
    if {CITIES, TOWNS} <= set(cells["kind"]):
        cure = "`column=` cities"
        if figures.kind_column:
            cure = f'`where=` "{figures.kind_column}=Cities,Total"'
        warn(f"{source}: cities and towns both count as urban. For cities alone, give {cure}.")
    if CITIES in set(cells["kind"]):
        warn(
            f"{source} goes by density, so some of its rise is of land that just becomes dense "
            "enough. geopop moves people to meet it, and its own cities' share may then rise by "
            "more. Compare the report's chart with the table, or give the official urban share."
        )

    said = _describe(figures, cells, of_people, scale)
    said += [f"{role} from {name!r}" for role, name in roles.items()]
    said += [f"added over {name!r}" for name in added] + places.said
    said.append(f"{counted(found['year'].nunique(), 'year')} to {found['year'].max()}")
    used = {*cells["column"][cells["is_share"] != of_people], *roles.values(), *places.columns}
    if idle := [c for c in table.cells if c not in used and table.has_figures(c)]:
        said.append(f"not used: {listing(idle, 6)}")
    say_read(source, "; ".join(said))
    found = found.drop(columns=[key for key in ("zone", "scenario") if (found[key] == "").all()])
    found.attrs = {"source": source}
    return Reading(found, rank=(bool(sheets), bool(about)))


def read_urban(
    path: Path, area: Area, column: str | None, unit: Unit, options: Options
) -> pd.DataFrame:
    names = {text for codes in area.keys.columns.values() for text in codes}
    read = partial(_read, area=area, column=column, unit=unit)
    return read_table(path, read, options, names, prepare=with_percents)
