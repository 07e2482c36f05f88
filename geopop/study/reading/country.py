"""The table of a study of one country: by its zones if it has their rows, or else by the nation."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

from geopop.errors import InputError, Log, listing, logging_to, source_of, warn
from geopop.inputs.countries import Country
from geopop.inputs.totals.left_out import LEFT_OUT
from geopop.inputs.zones import nation
from geopop.inputs.zones.boundaries import Zones
from geopop.messages import listed
from geopop.study.reading.totals import TotalsRead

Reader = Callable[[Zones | None, str | None], TotalsRead]  # from the zones and their column


@dataclass
class _Attempt:
    """One reading of a table. What it has to say is told only if it is the one that is kept."""

    log: Log = field(default_factory=Log)
    totals: TotalsRead | None = None
    error: InputError | None = None

    @classmethod
    def at(cls, read: Callable[[], TotalsRead]) -> "_Attempt":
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

    def kept(self, log: Log) -> TotalsRead:
        log.warnings.extend(self.log.warnings)
        log.readings.extend(self.log.readings)
        if self.totals is None:
            raise self.error or AssertionError
        return self.totals


def _national(totals: TotalsRead, country: Country) -> TotalsRead:
    return replace(totals, table=nation.rows_of(totals.table, country, totals.lookup))


def read_for_country(
    read: Reader, zones: Zones | None, zone_id: str | None, asked: Country | None, log: Log
) -> tuple[TotalsRead, Country | None]:
    """The totals; and the country, if it is to be the one zone in place of the boundaries."""
    country = asked or (None if zones is None else nation.named_country(zones))
    if country is None:
        totals = read(zones, zone_id)
        if zones is not None:
            nation.check_needs_country(totals.table, zones, zone_id, totals.lookup)
        return totals, None

    def of_nation() -> TotalsRead:
        with logging_to(Log()):  # its shape tells how many people the base has there
            zone = nation.dissolved(country, zones, None) if zones is not None else None
        return _national(
            read(nation.as_zone(country) if zone is None else zone, nation.CODE), country
        )

    if zones is None:
        return of_nation(), country
    by_zone, some = _Attempt.at(lambda: read(zones, zone_id)), []
    if (found := by_zone.totals) is not None:
        only = nation.is_only_of(found.table, country)
        if only and asked:
            return _national(by_zone.kept(log), country), country
        codes, loaded = nation.joined(found.table, zones, zone_id, found.lookup)
        # Boundaries that join by their own column of the country keep its code.
        if (only and codes) or nation.is_by_zone(codes, loaded):
            return by_zone.kept(log), None
        some = sorted(one for one in codes if len(one) > 3 and not nation.is_country(one))
    national = _Attempt.at(of_nation)
    if by_zone.error and national.has_parts:
        return by_zone.kept(log), None  # the zones' own rows are not given up for a doubt
    if national.totals is not None and len(some) > 1:
        if not asked:
            return by_zone.kept(log), None  # whose lacking rows are then an error
        warn(
            f"{source_of(national.totals.table, 'the totals')} has rows for only some zones, such "
            f"as {listing(some, 3)}, so its total for {country.name} is used. To use the zones' "
            "own, keep those with `zones_where=`, or name the others in `lookup=`."
        )
    if national.totals is not None:
        return national.kept(log), country
    if asked and by_zone.error and national.error and str(by_zone.error) != str(national.error):
        problems = [by_zone.error.message, national.error.message]
        raise InputError(listed(f"the table fits neither the zones nor {country.name}:", problems))
    return by_zone.kept(log), None
