"""A statistics office's table as tidy totals."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any

import geopandas as gpd
import pandas as pd
import xarray as xr

from geopop.errors import (
    Doubt,
    InputError,
    Log,
    counted,
    listing,
    logging_to,
    positive_number,
    say_read,
    warn,
)
from geopop.inputs.matching import AND, Lookup, words
from geopop.inputs.totals.evidence import Evidence, compared
from geopop.inputs.totals.joining import rejoined
from geopop.inputs.totals.left_out import LEFT_OUT, LeftOut
from geopop.inputs.totals.near_base import around
from geopop.inputs.totals.places import KnownZones, tell_of_others
from geopop.inputs.totals.zone_totals import as_year, as_years, by_label
from geopop.inputs.zones.boundaries import left_out_of, select_zones, zone_keys
from geopop.io.paths import PathLike
from geopop.io.tables.by_zone.arrangement import ONLY_ZONE, Wanted, arrange
from geopop.io.tables.by_zone.counting import Count, Rules, count
from geopop.io.tables.by_zone.people import column_choices
from geopop.io.tables.by_zone.rows import Rows, in_years
from geopop.io.tables.choice import TOGETHER, Options, Reading, read_table
from geopop.io.tables.headings import year_and_stem
from geopop.io.tables.labels import YEAR, fiscal_year, is_measure
from geopop.io.tables.layout import DIMENSIONS
from geopop.io.tables.numbers import check_decimal
from geopop.io.tables.table import Table
from geopop.io.tables.units import units_of
from geopop.io.tables.vocabulary import HEADINGS

_UNITS = (1, 1000, 10_000, 1_000_000)


class _Totals:
    """One reading of a table: what these options make of it."""

    def __init__(self, table: Table, options: Options, wanted: Wanted) -> None:
        self.options, self.wanted, self.found = options, wanted, arrange(table, options, wanted)
        self.given, self.layout = table, self.found.layout
        layout = self.layout
        self.source, labels = table.source, [*layout.others, layout.roles["zone"]]
        self._check_subject()
        units, self.unit_said = units_of(layout.table, layout.columns, labels, options.unit)
        self.units = dict(zip(layout.columns, units, strict=True))
        self.years = self._years()
        self.count = self._counted(self.years)
        self.of_year = cache(self._of_year)

    def _check_subject(self) -> None:
        """A column may say what the figures are, and it may not be people."""
        for column in self.layout.others:
            if HEADINGS["subject"].intersection(words(column)[:1]):
                texts = self.layout.table.labels(column)
                if len(texts) == 1 and (is_measure(texts[0]) or texts[0] == "PC"):
                    warn(
                        f"{self.source}: {column!r} says {texts[0]!r}, but the figures are taken "
                        "for the whole population. Check that this is the table that you mean."
                    )

    @cached_property
    def _unused(self) -> list[str]:
        """The columns of figures that play no part."""
        table, keys = self.layout.table, self.layout.roles["zone"].split(AND)
        taken = {*keys, *map(table.column, self.options.sum_over), *self.options.where}
        return [c for c in self.layout.others if c not in taken and table.has_figures(c)]

    def _years(self) -> list[int]:
        table, found, asked = self.layout.table, self.layout.years, list(self.wanted.years)
        if not found and "year" not in self.layout.roles:
            titled = {int(year) for title in table.titles for year in YEAR.findall(title)}
            if len(asked) != 1:
                hint = f", such as {titled.pop()} from its title" if len(titled) == 1 else ""
                raise InputError(
                    f"{self.source}: no column holds the year. Name it with `columns=` year=NAME, "
                    f"or give the table's one year as `years=`{hint}."
                )
            if titled and asked[0] not in titled:
                shown = listing(sorted(titled))
                warn(f"{self.source} is taken to be for {asked[0]}, though its title has {shown}.")
            return asked
        years = {c: year_and_stem(c)[0] for c in self._unused if not is_measure(c)}
        aside = {column: year for column, year in years.items() if year and year not in found}
        cure = "name it with `columns=` population=NAME, where * stands for any text."
        if missing := [year for year in asked if year not in found]:
            if columns := [column for column, year in aside.items() if year in missing]:
                raise Doubt(
                    f"{self.source}: for {listing(missing)} there is only {listing(columns)}, "
                    f"which is not known to count people. If it does, {cure}",
                    choices=[]
                    if "population" in self.options.columns
                    else column_choices(table, columns),
                )
            raise InputError(
                f"{self.source} has no totals for {listing(missing)}. "
                f"Choose `years=` from {listing(found, 60)}."
            )
        if aside and not asked and "population" not in self.options.columns:
            warn(
                f"{self.source}: {listing(aside, 4)} is not known to count people, so its year is "
                f"not read. If it does, {cure}"
            )
        after = self.wanted.base_year
        return asked or [year for year in found if after is None or year > after] or found or [0]

    @cached_property
    def zones(self) -> KnownZones | None:
        keys, join, evidence = self.wanted.keys, self.found.join, self.wanted.evidence
        if not keys or not join:
            return None
        matcher = keys.named(join.zone_id)
        return KnownZones(keys.source, matcher, keys.lookup, self.wanted.elsewhere, evidence)

    def _counted(self, years: list[int], stops: bool = True) -> Count:
        layout, options, zones = in_years(self.layout, years), self.options, self.zones
        if layout.table.cells.empty or not layout.figures:
            raise InputError(f"{self.source} has no totals of the zones for {listing(years)}.")
        summed = [layout.table.column(name) for name in options.sum_over]
        matcher = zones.matcher if zones else None
        rows = Rows(
            layout, self.found.whole, years[0], self.units, options.decimal, summed, matcher
        )
        stated, settled = "zone" in options.columns, self.wanted.lookup_known
        return count(rows, Rules(zones, self.found.depth, stated, settled, stops))

    def _of_year(self, year: int) -> Count | None:
        """A year that was not asked for, if it can be read."""
        with logging_to(Log()), suppress(InputError):
            found = self.count if year in self.years else self._counted([year], stops=False)
            if found.by_zone["population"].notna().any():
                return found
        return None

    @cached_property
    def _near_base(self) -> dict[int, Count]:
        years, base_year = self.layout.years or self.years, self.wanted.base_year
        return {} if base_year is None else around(years, base_year, self.of_year)

    @cached_property
    def _beside_base(self) -> tuple[int, pd.Series]:
        """The year that is nearest to the base's, and its people by zone."""
        counts = self._near_base or {self.years[0]: self.count}
        year = min(counts, key=lambda year: abs(year - (self.wanted.base_year or 0)))
        rows = counts[year].by_zone
        return year, counts[year].places.by_zone(by_label(rows[rows["year"] == year]).mean(axis=1))

    @cached_property
    def _ratio(self) -> tuple[float, bool] | None:
        return compared(self._beside_base[1], self.zones.sizes) if self.zones else None

    def fits(self) -> bool | None:
        if not self.wanted.evidence or not self._ratio:
            return None
        return self.wanted.evidence.allows(self._ratio[0], self._beside_base[0]) and self._ratio[1]

    def is_close(self) -> bool:
        years = abs(self._beside_base[0] - (self.wanted.base_year or 0))
        return bool(self._ratio and abs(self._ratio[0] - 1) < 0.12 and years <= 5)

    def check_unit(self) -> None:
        evidence, units = self.wanted.evidence, set(self.units.values())
        if not evidence or self.options.unit is not None or len(units) > 1:
            return
        (year, people), taken = self._beside_base, units.pop()
        # The whole grid's sum is quickly had, and mostly shows that there is nothing to look for.
        if not 0.01 < people.sum() / max(evidence.everyone, 1e-9) < 100 and self._ratio:
            for unit in (unit for unit in _UNITS if unit != taken):
                if evidence.allows(self._ratio[0] * unit / taken, year):
                    raise Doubt(
                        f"{self.source} has {people.sum():,.10g} people in {year}, which is "
                        f"{self._ratio[0]:.2g} times the base grid's. Say how many people a figure "
                        "of 1 stands for with `unit=`.",
                        choices=[{"unit": unit}],
                    )

    def describe(self) -> str:
        layout, join, keys = self.layout, self.found.join, self.wanted.keys
        table, roles = layout.table, layout.roles
        columns = list(
            dict.fromkeys(h.column for h in layout.figures if h.year in (None, *self.years))
        )
        said = []
        if self.options.sheet == TOGETHER and "sheet" in table.cells:
            said.append(f"sheets {listing(table.labels('sheet'), 4)} as one table")
        said += ["a column for each zone"] * roles["zone"].startswith("heading")
        said += [f"header in row {table.header_row}"]
        said += [f"people from {listing(columns, 4)}, {self.unit_said}"]
        said += [f"{role} from {name!r}" for role, name in roles.items() if role != "zone"]
        dates = table.labels(roles["year"]) if "year" in roles else columns
        if fiscal := next(filter(None, map(fiscal_year, dates)), None):
            said.append(f"{fiscal[0]} counts as {fiscal[1]}")
        by, dividing = self.count.divided
        said += [f"divided by {by}, as in {listing(dividing, 3)}"] * bool(by)
        said += [f"rows where {name} is {value!r}" for name, value in self.options.where.items()]
        said += [f"added over {name!r}" for name in self.options.sum_over]
        if join and keys:
            said.append(
                f"{join.column!r} joined to {join.zone_column!r} of {keys.source}, "
                f"for {counted(self.count.places.found, 'zone')}"
            )
        else:
            said.append(f"zones from {roles['zone']!r}")
        idle = [h.column for h in layout.detail if h.year in (None, *self.years)]
        if unused := [
            column for column in dict.fromkeys(self._unused + idle) if column not in dividing
        ]:
            said.append(f"not used: {listing(unused, 12)}")
        return "; ".join(said)

    def tidy(self, by_age_sex: bool) -> pd.DataFrame:
        rows = self.count.by_part if by_age_sex else self.count.by_zone
        more = [one.by_zone for year, one in self._near_base.items() if year not in self.years]
        kept = ["zone", "year", "population"]
        kept += ["scenario"] * bool(
            "scenario" in self.layout.roles or self.layout.figures[0].scenario
        )
        return pd.concat([rows, *more]).set_index("row")[
            [*kept, *rows.columns.intersection(["sex", "age"])]
        ]


def _read(table: Table, options: Options, wanted: Wanted) -> Reading[_Totals]:
    totals = _Totals(table, options, wanted)
    totals.check_unit()
    roles, places, zones = totals.layout.roles, totals.count.places, totals.zones
    tell_of_others(places.others, table.source, zones.source if zones else "")
    say_read(table.source, totals.describe())
    people = by_label(totals.count.by_zone).mean(axis=1)
    by_sheet = options.sheet == TOGETHER and (
        {"sheet", "title"} & set(roles.values()) or totals.count.by_zone["scenario"].nunique() > 1
    )
    further = totals.count.depths
    if wanted.keys and not zones and wanted.keys.only_zone():
        further = [{"columns": {"zone": ONLY_ZONE}}]
    return Reading(
        totals,
        places.by_zone(people),
        found=places.found if zones else 0,
        complete=not wanted.keys
        or bool(zones and not places.unknown and places.found == len(zones.matcher.codes)),
        rank=(bool(by_sheet), bool(totals.layout.years)),
        detail=len(totals.count.by_part.columns.intersection(DIMENSIONS)),
        fits=totals.fits,
        is_close=totals.is_close,
        further=further,
    )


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
    base: xr.DataArray | None = None,
    base_year: int | None = None,
) -> pd.DataFrame:
    """Read population totals from a text table, a workbook, PC-Axis, JSON-stat or a web page.

    Years, zones and scenarios may be in rows, columns, blocks or sheets. Titles, notes and
    subtotals are set aside, and rows by sex and age are summed. Whatever could mean two things is
    settled by the ``base``, or is an error that lists the options to choose from.

    Parameters
    ----------
    path
        The file.
    zones, zone_id, zones_where, lookup
        The zones that the totals are for, as in `downscale`. They tell which column holds the
        zone, which rows are sums for larger areas, and which are for other places.
    base, base_year
        The base grid and its year. Its people in each zone tell thousands from persons, men from
        everyone, and parts from copies. The years around the base year are then read too.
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
    wanted = Wanted(
        years=() if years is None else as_years(years),
        base_year=None if base_year is None else as_year(base_year, "`base_year=`"),
        lookup_known=base_year is not None or lookup is not None,
    )
    if zones is not None:
        if not isinstance(zones, gpd.GeoDataFrame | xr.DataArray):
            raise InputError("the zones must be a GeoDataFrame or a grid; see geopop.read_vector.")
        zones = rejoined(select_zones(zones, zones_where), Lookup(lookup))
        keys = zone_keys(zones, zone_id, Lookup(lookup))
        wanted = replace(wanted, keys=keys, elsewhere=left_out_of(zones))
    elif zones_where:
        raise InputError("`zones_where=` chooses among the zones; give them too.")
    if base is not None:
        if zones is None or wanted.base_year is None:
            raise InputError(
                "`base=` is compared with the table zone by zone; give the zones and `base_year=` too."
            )
        wanted = replace(wanted, evidence=Evidence(zones, base, wanted.base_year))
    if header_row is not None and not (isinstance(header_row, int) and header_row > 0):
        raise InputError(f"`header_row=` must be a row number from 1, not {header_row!r}.")
    check_decimal(decimal)
    options = Options(
        None if sheet is None else str(sheet),
        header_row,
        encoding,
        decimal,
        None if unit is None else positive_number(unit, "`unit=`"),
        columns or {},
        where or {},
        [sum_over] if isinstance(sum_over, str) else list(sum_over),
    )
    names = (
        {text for codes in wanted.keys.columns.values() for text in codes} if wanted.keys else ()
    )
    totals = read_table(path, partial(_read, wanted=wanted), options, names, "totals")

    def with_lookup(later: Mapping[Any, Any]) -> pd.DataFrame:
        assert wanted.keys is not None
        keys = replace(wanted.keys, lookup=Lookup({**(lookup or {}), **later}))
        with logging_to(Log()):
            told = replace(wanted, keys=keys, lookup_known=True)
            return _Totals(totals.given, totals.options, told).tidy(by_age_sex)

    table, join = totals.tidy(by_age_sex), totals.found.join
    table.attrs = {
        "source": totals.source,
        "key": join.zone_id if join else totals.layout.roles["zone"],
        LEFT_OUT: LeftOut.of(totals.count.places.others, with_lookup),
    }
    return table
