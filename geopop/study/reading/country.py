"""The table of a study of one country: by its zones if it has their rows, or else by the nation."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

from geopop.errors import InputError, Log, listing, logging_to, people, retell, source_of, warn
from geopop.inputs.countries import Country
from geopop.inputs.totals.left_out import LEFT_OUT
from geopop.inputs.zones import nation
from geopop.inputs.zones.boundaries import Zones
from geopop.messages import listed
from geopop.study.reading.totals import TotalsRead

# From the zones, their column, and the unit, if it is not to be the table's own.
Reader = Callable[[Zones | None, str | None, int | None], TotalsRead]
_OTHERS = re.compile(r": rows for .* outside .* are left out: ")
_UNITS = 1000, 1_000_000
# A nation's table is within so many times GeoNames' figure; and past this it is not in persons.
_SAME_NATION, _NOT_PERSONS = 5, 100


@dataclass
class Attempt:
    """One reading of a table. What it has to say is told only if it is the one that is kept."""

    log: Log = field(default_factory=Log)
    totals: TotalsRead | None = None
    error: InputError | None = None

    @classmethod
    def at(cls, read: Callable[[], TotalsRead]) -> "Attempt":
        attempt = cls()
        with logging_to(attempt.log):
            try:
                attempt.totals = read()
            except InputError as error:
                attempt.error = error
        return attempt

    @property
    def has_parts(self) -> bool:
        """Whether a country's table has rows for its parts too: left out, or added up."""
        if self.totals is None:
            return False
        left_out = self.totals.table.attrs.get(LEFT_OUT, "").splitlines()
        added = any(one.name == "sum_over" for told in self.log.warnings for one in told.options)
        return added or 2 * sum(map(nation.is_country, left_out)) < len(left_out)

    def kept(self) -> TotalsRead:
        retell(self.log)
        if self.totals is None:
            raise self.error or AssertionError
        return self.totals


def _national(totals: TotalsRead, country: Country) -> TotalsRead:
    return replace(totals, table=nation.rows_of(totals.table, country, totals.lookup))


def _times_too_few(totals: TotalsRead, country: Country) -> float:
    """GeoNames' people over the table's, in the table's year that is nearest to theirs."""
    rows = _national(totals, country).table
    keys = list(rows.columns.intersection(["year", "scenario"]))
    sums = rows.groupby(keys, as_index=False)["population"].sum().query("population > 0")
    if sums.empty:
        return 1.0
    return float(country.population / sums["population"][(sums["year"] - 2018).abs().idxmin()])


def _of_nation(
    read: Callable[[int | None], TotalsRead], first: Attempt, country: Country, has_unit: bool
) -> TotalsRead:
    """A country's rows. A base of only a part of it cannot show their unit, but its people do."""
    totals = first.totals
    if totals and not has_unit and (times := _times_too_few(totals, country)) > _NOT_PERSONS:
        source = source_of(totals.table, "the totals")
        known = f"{country.name} has about {people(float(f'{country.population:.2g}'))}"
        unit = min(_UNITS, key=lambda unit: max(unit / times, times / unit))
        first = Attempt.at(lambda: read(unit))
        again = _times_too_few(first.totals or first.kept(), country)
        if not 1 / _SAME_NATION < again < _SAME_NATION:
            raise InputError(
                f"{known}, which is {times:,.0f} times what {source} gives it. Say how many people "
                "a figure of 1 stands for with `unit=`: 1 if the table is of only your zones."
            )
        first.log.readings.append(f"{source}: a figure of 1 is {people(unit)}, since {known}")
    if not first.has_parts:  # to leave out the other countries is what was asked for
        for told in [one for one in first.log.warnings if _OTHERS.search(str(one))]:
            first.log.warnings.remove(told)
            first.log.readings.append(str(told).rstrip("."))
    return first.kept()


def read_for_country(
    read: Reader, zones: Zones | None, zone_id: str | None, asked: Country | None, has_unit: bool
) -> tuple[TotalsRead, Country | None]:
    """The totals; and the country, if it is to be the one zone in place of the boundaries."""
    country = asked or (None if zones is None else nation.named_country(zones))
    if country is None:
        totals = read(zones, zone_id, None)
        if zones is not None:
            nation.check_needs_country(totals.table, zones, zone_id, totals.lookup)
        return totals, None

    def of_nation() -> TotalsRead:
        with logging_to(Log()):  # its shape tells how many people the base has there
            zone = nation.dissolved(country, zones, None) if zones is not None else None
        own = partial(read, nation.as_zone(country) if zone is None else zone, nation.CODE)
        first = Attempt.at(lambda: own(None))
        if first.error and (plain := Attempt.at(lambda: read(None, None, None)).totals):
            _national(plain, country)  # that the table lacks the country is the plainer error
        return _national(_of_nation(own, first, country, has_unit), country)

    if zones is None:
        return of_nation(), country
    by_zone, some = Attempt.at(lambda: read(zones, zone_id, None)), []
    if (found := by_zone.totals) is not None:
        only = nation.is_only_of(found.table, country)
        codes, loaded = nation.joined(found.table, zones, zone_id, found.lookup)
        # Boundaries that join by their own column of the country keep its code.
        if only and (asked or codes):
            found = _of_nation(partial(read, zones, zone_id), by_zone, country, has_unit)
            return (_national(found, country), country) if asked else (found, None)
        if nation.is_by_zone(codes, loaded):
            return by_zone.kept(), None
        some = sorted(one for one in codes if len(one) > 3 and not nation.is_country(one))
    national = Attempt.at(of_nation)
    if by_zone.error and national.has_parts:
        return by_zone.kept(), None  # the zones' own rows are not given up for a doubt
    if national.totals is not None and len(some) > 1:
        if not asked:
            return by_zone.kept(), None  # whose lacking rows are then an error
        warn(
            f"{source_of(national.totals.table, 'the totals')} has rows for only some zones, such "
            f"as {listing(some, 3)}, so its total for {country.name} is used. To use the zones' "
            "own, keep those with `zones_where=`, or name the others in `lookup=`."
        )
    if national.totals is not None:
        return national.kept(), country
    if asked and by_zone.error and national.error and str(by_zone.error) != str(national.error):
        problems = [by_zone.error.message, national.error.message]
        raise InputError(listed(f"the table fits neither the zones nor {country.name}:", problems))
    return by_zone.kept(), None
