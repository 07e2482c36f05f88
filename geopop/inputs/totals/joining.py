"""Joining a table of totals to its zones."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd
import xarray as xr

from geopop.errors import InputError, counted, listing, nearest, warn, warn_unused
from geopop.inputs.matching import APART, Lookup, as_codes
from geopop.inputs.totals.age_sex import PARTS
from geopop.inputs.totals.labels import (
    Labels,
    empty_labels,
    first_repeat,
    other_places,
    sort_labels,
    summing_labels,
    tell_of_others,
)
from geopop.inputs.totals.left_out import with_rows_named
from geopop.inputs.totals.near_base import near_base
from geopop.inputs.totals.zone_totals import ZoneTotals, by_zone, check_figures, tidy_totals
from geopop.inputs.zones.boundaries import (
    ZoneGrid,
    ZonePolygons,
    Zones,
    left_out_of,
    load_zones,
    select_zones,
)
from geopop.inputs.zones.levels import one_level


def _refuse_strays(
    strays: list[str],
    own: Labels,
    table: pd.DataFrame,
    zones: ZonePolygons | ZoneGrid,
    lookup: Lookup,
) -> None:
    source = table.attrs["source"]
    label = next((label for label in strays if own.matches[label].codes), strays[0])
    place = f"{source}, row {table['row'][table['zone'] == label].iloc[0]}"
    meant = lookup.meaning(label)
    if codes := own.matches[label].codes:
        raise InputError(
            f"{place}: zone {meant!r} fits several zones of {zones.source}: {listing(codes, 20)}. "
            "Use its code, or say which it is in `lookup=`."
        )
    others = f"; nor is {listing(map(lookup.meaning, strays[1:]))}" if strays[1:] else ""
    wider = " If both files hold more than your area, pick it with `zones_where=`."
    raise InputError(
        f"{place}: zone {meant!r} is not in {zones.source}{nearest(meant, zones.codes)}{others}. "
        f"Correct it, check `zone_id=`, or map it in `lookup=`.{wider if len(strays) > 10 else ''}"
    )


def _match(
    table: pd.DataFrame, zones: ZonePolygons | ZoneGrid, lookup: Lookup, elsewhere: Collection[str]
) -> dict[str, str]:
    """The code of each label that is a zone."""
    source = table.attrs["source"]
    own = sort_labels(table["zone"].unique(), zones.matcher, lookup)
    if own.unknown:
        suspects = {label for label in own.unknown if not own.matches[label].codes}
        suspects -= {label for label in suspects if label in lookup}
        sums = summing_labels(table, suspects)
        aside = {*sums, *(empty := empty_labels(table, suspects))}
        strays = [label for label in own.unknown if label not in aside]
        others = other_places(own, strays, elsewhere, len(zones.codes))
        aside.update(label for label in others if label not in lookup)
        if strays := [label for label in own.unknown if label not in aside or not own.found]:
            _refuse_strays(strays, own, table, zones, lookup)
        if sums:
            warn(f"{source}: sums of other rows are not counted again: {listing(sums)}.")
        tell_of_others(others + empty, source, zones.source)
    if len(own.codes) > own.found:
        # Tables keep blank rows for former places, whose names may be close to a zone's.
        blank = table["population"].isna().groupby(table["zone"]).all()
        filled = {code for label, code in own.codes.items() if not blank[label]}
        former = [
            label
            for label, code in own.codes.items()
            if code and blank[label] and code in filled and label not in lookup
        ]
        for label in former:
            del own.codes[label]
        tell_of_others(former, source, zones.source)
    shown = []
    for label, code in own.codes.items():
        by = "lookup" if label in lookup else own.matches[label].by
        if by != "exact":
            shown.append(f"{label!r} is {code or 'left out'} ({by})")
    if shown:
        heading = f"{source}: {counted(len(shown), 'label')} matched {zones.source} inexactly:"
        warn("\n  ".join([heading, *shown]))
    return {label: code for label, code in own.codes.items() if code}


def _check_repeats(table: pd.DataFrame, codes: dict[str, str], lookup: Lookup) -> None:
    # Labels that the lookup sends to one zone are its parts; any others repeat it.
    owners = {label: APART + label if label in lookup else code for label, code in codes.items()}
    keys = table.assign(zone=table["zone"].map(owners))
    keys = keys[["zone", "scenario", "year", *table.columns.intersection(PARTS)]]
    if repeat := first_repeat(table, keys):
        first, second, cure = repeat
        raise InputError(
            f"{table.attrs['source']}, rows {first['row']} and {second['row']}: zone "
            f"{codes[first['zone']]!r} has duplicate totals for {first['year']}. {cure}"
        )


def match_totals(
    zones: Zones,
    totals: pd.DataFrame,
    base_year: int,
    zone_id: str | None,
    years: int | Iterable[int] | None,
    lookup: Mapping[Any, Any] | None,
    zones_where: Mapping[str, object] | None = None,
    urban: pd.DataFrame | None = None,
    base: xr.DataArray | None = None,
) -> tuple[ZonePolygons | ZoneGrid, ZoneTotals]:
    """The zones of the study, and their totals in the same order.

    The lookup may be meant for the ``urban`` table alone.
    """
    totals = with_rows_named(totals, lookup)
    table, meanings = tidy_totals(totals, years, base_year), Lookup(lookup)
    source = table.attrs["source"]
    written = set(table["zone"].unique())
    if isinstance(urban, pd.DataFrame) and "zone" in urban:
        written.update(as_codes(urban["zone"]))
    if lookup and not any(label in meanings for label in written):
        warn_unused(f"{source} has none of its labels", lookup=True)
    zones = select_zones(zones, zones_where)
    labels = {meanings.meaning(label) for label in table["zone"].unique()} - {""}
    loaded = load_zones(zones, zone_id, labels, totals.attrs.get("key", "zone"), source)
    codes = _match(table, loaded, meanings, left_out_of(zones))
    table = table[table["zone"].isin(codes)]
    if table.empty:
        raise InputError(f"{source}: `lookup=` leaves out every row. Give each label its zone.")
    check_figures(table)
    _check_repeats(table, codes, meanings)
    table = table.assign(zone=table["zone"].map(codes))
    matched = by_zone(table, loaded.codes)
    if isinstance(loaded, ZonePolygons):
        finest = one_level(loaded, matched.people.reshape(-1, len(loaded.codes)).T, source)
        if finest is not loaded:
            loaded, matched = finest, by_zone(table[table["zone"].isin(finest.codes)], finest.codes)
    near = near_base(totals, loaded, meanings, base_year, matched.opening_scenario)
    return loaded, replace(matched, near_base=near)
