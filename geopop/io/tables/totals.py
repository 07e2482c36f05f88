"""A statistics office's table as tidy totals."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import geopandas as gpd
import pandas as pd
import xarray as xr

from geopop.errors import (
    InputError,
    Log,
    counted,
    listing,
    logging_to,
    positive_number,
    say_read,
    warn,
)
from geopop.inputs.matching import Lookup, words
from geopop.inputs.totals.labels import tell_of_others
from geopop.inputs.totals.left_out import LEFT_OUT, LeftOut
from geopop.inputs.totals.near_base import around
from geopop.inputs.totals.zone_totals import as_years
from geopop.inputs.zones.boundaries import Zones, left_out_of, select_zones, zone_keys
from geopop.inputs.zones.keys import AND
from geopop.io.paths import PathLike, existing
from geopop.io.tables.by_zone.arrangement import Arrangement, Request, find_totals
from geopop.io.tables.by_zone.counting import Tally, Totals
from geopop.io.tables.by_zone.figures import years_of
from geopop.io.tables.by_zone.layout import has_figures, is_measure
from geopop.io.tables.columns import Layout, year_and_stem
from geopop.io.tables.dimensions import YEAR, fiscal_year
from geopop.io.tables.lookups import read_pairs
from geopop.io.tables.reshaping import fill_merged, select_rows
from geopop.io.tables.sheets import read_sheets
from geopop.io.tables.units import split_unit, table_unit

__all__ = ["fill_merged", "read_pairs", "read_study_totals", "read_totals", "select_rows"]
SUBJECTS = frozenset("indicator series measure variable statistic unit uom".split())


def _units(layout: Layout, stated: float | None) -> tuple[dict[str, float], str]:
    """The unit of each column of people, and how it is known."""
    table, columns = layout.table, [counts.column for counts in layout.counts]
    headed = {column: unit for column in columns if (unit := split_unit(column)[0])}
    said = None
    with suppress(*([] if stated is None else [InputError])):
        said = table_unit(table, [*layout.labels, layout.roles["zone"]])
    if stated is None and not said and 0 < len(headed) < len(columns):
        raise InputError(
            f"{table.source}: {listing(headed, 2)} names a unit, and other columns of people do "
            "not. Say how many people a figure of 1 stands for with `unit=`, or name the columns "
            "to use with `columns=` population=NAME."
        )
    units = {column: headed.get(column, said[0] if said else 1.0) for column in columns}
    witness = next(iter(headed), said[1] if said else "")
    if len(witness) > 50:
        witness = "... " + " ".join(witness.split()[-5:])
    if stated is not None:
        if witness and set(units.values()) != {stated}:
            warn(f"{table.source} says {witness!r}, but `unit=` {stated:g} is used.")
        return dict.fromkeys(columns, stated), f"in units of {stated:,.0f}, as given"
    if not witness:
        return units, "in persons"
    shown = " and ".join(f"{unit:,.0f}" for unit in sorted(set(units.values())))
    return units, f"in units of {shown}, as it says {witness!r}"


def _check_subject(layout: Layout) -> None:
    """A column may say what the figures are, and it may not be people."""
    for column in layout.labels:
        if not SUBJECTS.isdisjoint(words(column)[:1]):
            texts = layout.table.text(column).unique()
            if len(texts) == 1 and (is_measure(texts[0]) or texts[0] == "PC"):
                warn(
                    f"{layout.table.source}: {column!r} says {texts[0]!r}, but the figures are "
                    "taken for the whole population. Check that this is the table that you mean."
                )


def _unused(layout: Layout, request: Request) -> list[str]:
    """The columns of figures that play no part."""
    table, keys = layout.table, layout.roles["zone"].split(AND)
    taken = {*keys, *map(table.column, request.sum_over), *request.where}
    return [c for c in layout.labels if c not in taken and has_figures(table, c)]


def _years_to_read(layout: Layout, request: Request) -> list[int]:
    source, found, asked = layout.table.source, years_of(layout), list(request.years)
    titled = {int(year) for title in layout.table.titles for year in YEAR.findall(title)}
    if not found and "year" not in layout.roles:
        if len(asked) != 1:
            hint = f", such as {titled.pop()} from its title" if len(titled) == 1 else ""
            raise InputError(
                f"{source}: no column holds the year. Name it with `columns=` year=NAME, or give "
                f"the table's one year as `years=`{hint}."
            )
        if titled and asked[0] not in titled:
            warn(
                f"{source} is taken to be for {asked[0]}, though its title has "
                f"{listing(sorted(titled))}."
            )
        return asked
    aside = {
        column: year
        for column in _unused(layout, request)
        if (year := year_and_stem(column)[0]) and year not in found and not is_measure(column)
    }
    if missing := [year for year in asked if year not in found]:
        if columns := [column for column, year in aside.items() if year in missing]:
            raise InputError(
                f"{source}: for {listing(missing)} there is only {listing(columns)}, which is not "
                "known to count people. If it does, name it with `columns=` population=NAME, "
                "where * stands for any text."
            )
        raise InputError(
            f"{source} has no totals for {listing(missing)}. "
            f"Choose `years=` from {listing(found, 60)}."
        )
    if aside and not asked and "population" not in request.columns:
        warn(
            f"{source}: {listing(aside, 4)} is not known to count people, so its year is not read. "
            "Name the columns of people with `columns=` population=NAME, where * stands for any "
            "text."
        )
    later = [year for year in found if request.base_year is None or year > request.base_year]
    return asked or later or found or [0]


def _describe(
    found: Arrangement, request: Request, years: list[int], totals: Totals, unit: str
) -> str:
    layout, join = found.layout, found.join
    columns = list(dict.fromkeys(c.column for c in layout.counts if c.year in (None, *years)))
    said = [*found.remarks, f"header in row {layout.table.header_row}"]
    said.append(f"people from {listing(columns, 4)}, {unit}")
    said += [f"{role} from {name!r}" for role, name in layout.roles.items() if role != "zone"]
    dates = layout.table.text(layout.roles["year"]).unique() if "year" in layout.roles else columns
    if fiscal := next(filter(None, map(fiscal_year, dates)), None):
        said.append(f"{fiscal[0]} counts as {fiscal[1]}")
    if totals.detail:
        said.append(f"divided by {totals.detail.by}, as in {listing(totals.detail.columns, 3)}")
    if join and request.keys:
        said.append(
            f"{join.column!r} joined to {join.zone_column!r} of {request.keys.source}, "
            f"for {counted(join.count, 'zone')}"
        )
    else:
        said.append(f"zones from {layout.roles['zone']!r}")
    dividing = totals.detail.columns if totals.detail else []
    idle = [
        c.column for c in layout.detail if c.year in (None, *years) and c.column not in dividing
    ]
    unused = _unused(layout, request) + idle
    if unused:
        said.append(f"not used: {listing(dict.fromkeys(unused), 12)}")
    return "; ".join(said)


def read_study_totals(
    path: PathLike,
    zones: Zones | None = None,
    *,
    base_year: int | None,
    zone_id: str | None = None,
    zones_where: Mapping[str, object] | None = None,
    lookup: Mapping[str, str] | None = None,
    years: int | Iterable[int] | None = None,
    columns: Mapping[str, str] | None = None,
    where: Mapping[str, object] | None = None,
    sum_over: str | Iterable[str] = (),
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    unit: float | None = None,
    header_row: int | None = None,
    by_age_sex: bool = False,
) -> pd.DataFrame:
    """As `read_totals`, and the years around ``base_year`` too, as far as they can be read."""
    keys, elsewhere, names = None, [], set[str]()
    if zones is not None:
        if not isinstance(zones, gpd.GeoDataFrame | xr.DataArray):
            raise InputError("the zones must be a GeoDataFrame or a grid; see geopop.read_vector.")
        zones = select_zones(zones, zones_where)
        keys, elsewhere = zone_keys(zones, zone_id, Lookup(lookup)), left_out_of(zones)
        names = {text for codes in keys.columns.values() for text in codes}
    elif zones_where:
        raise InputError("`zones_where=` chooses among the zones; give them too.")
    if header_row is not None and not (isinstance(header_row, int) and header_row > 0):
        raise InputError(f"`header_row=` must be a row number from 1, not {header_row!r}.")
    request = Request(
        keys,
        () if years is None else as_years(years),
        base_year,
        columns or {},
        where or {},
        [sum_over] if isinstance(sum_over, str) else list(sum_over),
        decimal,
        None if unit is None else positive_number(unit, "`unit=`"),
        header_row,
    )
    file = existing(path)
    found = find_totals(read_sheets(file, sheet, encoding, names), request, file.name)
    layout, source = found.layout, found.layout.table.source
    if layout.guessed:
        year = f" and {layout.roles['year']!r} as the year" if "year" in layout.roles else ""
        warn(
            f"{source}: {layout.counts[0].column!r} is taken as the population{year}. "
            "Name others with `columns=`."
        )
    _check_subject(layout)
    units, how = _units(layout, request.unit)
    tally = Tally(found, request, units, elsewhere, base_year is not None or lookup is not None)
    wanted = _years_to_read(layout, request)
    totals = tally.totals(wanted)
    tell_of_others(totals.others, source, keys.source if keys else "")
    say_read(source, _describe(found, request, wanted, totals, how))

    def rows_of(own: Totals) -> pd.DataFrame:
        return own.by_part if by_age_sex else own.by_zone

    table = rows_of(totals)
    if base_year is not None:

        def extra(year: int) -> pd.DataFrame | None:
            if year in wanted:
                return table.iloc[:0]
            with logging_to(Log()), suppress(InputError):
                own = tally.totals([year])
                if own.by_zone["population"].notna().any():
                    return own.by_zone
            return None

        more = around(years_of(layout), base_year, extra).values()
        table = pd.concat([table, *(own for own in more if len(own))])
    kept = ["zone", "year", "population"]
    if "scenario" in layout.roles or layout.counts[0].scenario:
        kept.append("scenario")

    def tidied(rows: pd.DataFrame) -> pd.DataFrame:
        return rows.set_index("row")[[*kept, *rows.columns.intersection(["sex", "age"])]]

    def with_lookup(later: Mapping[Any, Any]) -> pd.DataFrame:
        assert keys is not None
        told = replace(request, keys=replace(keys, lookup=Lookup({**(lookup or {}), **later})))
        with logging_to(Log()):
            return tidied(rows_of(Tally(found, told, units, elsewhere, True).totals(wanted)))

    table, key = tidied(table), found.join.zone_id if found.join else layout.roles["zone"]
    table.attrs = {"source": source, "key": key, LEFT_OUT: LeftOut.of(totals.others, with_lookup)}
    return table


def read_totals(
    path: PathLike,
    zones: gpd.GeoDataFrame | xr.DataArray | None = None,
    *,
    zone_id: str | None = None,
    years: int | Iterable[int] | None = None,
    columns: Mapping[str, str] | None = None,
    where: Mapping[str, object] | None = None,
    sum_over: str | Iterable[str] = (),
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    by_age_sex: bool = False,
    unit: float | None = None,
    header_row: int | None = None,
    zones_where: Mapping[str, object] | None = None,
    lookup: Mapping[str, str] | None = None,
) -> pd.DataFrame:
    """Read population totals from CSV, TSV, xlsx, xls or ods, also zipped or gzipped.

    Years, zones and scenarios may be in rows, columns, blocks or sheets. Titles, notes and
    subtotals are set aside, and rows by sex and age are summed. Whatever could mean two things is
    an error that names the option to settle it.

    Parameters
    ----------
    path
        The file.
    zones, zone_id, zones_where, lookup
        The zones that the totals are for, as in `downscale`. They tell which column holds the
        zone, which rows are sums for larger areas, and which are for other places.
    years
        The years to read; for a table that names none, its one year.
    columns
        The column for any of ``zone``, ``year``, ``population``, ``scenario``, ``sex`` and ``age``.
        ``{"population": "total_pop"}`` also finds ``total_pop_2011`` and ``total_pop_2022``.
        ``"A + B"`` adds two columns of people, or makes one label of two columns of zones.
    where
        Keep only the rows with these values, such as ``{"geo_level": "district"}``.
    sum_over
        More columns whose rows are parts of a zone's total.
    sheet, encoding, decimal
        The sheet of a workbook, the encoding of a text file, and ``"."`` or ``","``.
    unit
        How many people a figure of 1 stands for, such as 1000, where the table does not say.
    header_row
        The row of the header, counted from 1, where it is not found.
    by_age_sex
        Keep the rows by ``sex`` and ``age`` (a lower bound), where the table has them.

    Returns
    -------
    pandas.DataFrame
        ``zone`` (the label as text; `downscale` matches it), ``year``, ``population`` (NaN where a
        figure is missing) and, if the table has them, ``scenario``; indexed by row in the file.

    Examples
    --------
    >>> _ = (folder / "totals.csv").write_text("Zone;Sex;2030\\n007;M;1 200,5\\n007;F;1 300")
    >>> geopop.read_totals(folder / "totals.csv").to_dict("records")
    [{'zone': '007', 'year': 2030, 'population': 2500.5}]
    """
    return read_study_totals(
        path,
        zones,
        base_year=None,
        zone_id=zone_id,
        zones_where=zones_where,
        lookup=lookup,
        years=years,
        columns=columns,
        where=where,
        sum_over=sum_over,
        sheet=sheet,
        encoding=encoding,
        decimal=decimal,
        unit=unit,
        header_row=header_row,
        by_age_sex=by_age_sex,
    )
