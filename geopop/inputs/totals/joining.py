"""Joining a table of totals to its zones."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr

from geopop.errors import InputError, counted, listing, warn, warn_unused
from geopop.inputs.matching import AND, APART, Lookup, as_code, as_codes, selected
from geopop.inputs.totals.age_sex import PARTS
from geopop.inputs.totals.draft import unpaired
from geopop.inputs.totals.evidence import Evidence
from geopop.inputs.totals.left_out import LEFT_OUT, with_rows_named
from geopop.inputs.totals.near_base import near_base
from geopop.inputs.totals.places import KnownZones, Places, sort_places, tell_of_others
from geopop.inputs.totals.zone_totals import (
    ZoneTotals,
    by_label,
    by_zone,
    check_figures,
    first_repeat,
    tidy_totals,
)
from geopop.inputs.zones.boundaries import (
    ZoneGrid,
    ZonePolygons,
    Zones,
    attributes_of,
    left_out_of,
    load_zones,
    select_zones,
)
from geopop.inputs.zones.keys import codes_of
from geopop.inputs.zones.levels import one_level


def rejoined(zones: Zones, lookup: Lookup) -> Zones:
    """Zones that the lookup says were split since the table, as one again, called "A + B"."""
    if not isinstance(zones, gpd.GeoDataFrame):
        return zones
    for names in dict.fromkeys(zone for zone in lookup.pairs.values() if AND in zone):
        texts = attributes_of(zones).astype(object).map(as_code).reset_index(drop=True)
        for _, column in texts.items():
            parts = [texts[selected(column, name)] for name in names.split(AND)]
            if all(len(part) for part in parts):
                rows, shape = pd.concat(parts), zones.active_geometry_name
                joined = {name: AND.join(dict.fromkeys(own)) for name, own in rows.items()}
                joined[shape] = zones.geometry.iloc[rows.index].make_valid().union_all()
                rest = attributes_of(zones).assign(**{shape: zones.geometry}).reset_index(drop=True)
                table = pd.concat(
                    [rest.drop(rows.index), pd.DataFrame([joined])], ignore_index=True
                )
                notes, zones = zones.attrs, gpd.GeoDataFrame(table, geometry=shape, crs=zones.crs)
                zones.attrs = notes
                break
    return zones


def _tell(places: Places, zones: KnownZones, source: str) -> None:
    if places.sums:
        warn(f"{source}: sums of other rows are not counted again: {listing(places.sums)}.")
    tell_of_others(places.others + places.empty, source, zones.source)
    shown = []
    for label in dict.fromkeys([*places.paired, *places.codes]):
        by = "lookup" if label in zones.lookup else places.matches[label].by
        if by != "exact":
            shown.append(f"{label!r} is {places.codes[label] or 'left out'} ({by})")
    if shown:
        heading = f"{source}: {counted(len(shown), 'label')} matched {zones.source} inexactly:"
        warn("\n  ".join([heading, *shown]))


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
    needs_all: bool = False,
) -> tuple[ZonePolygons | ZoneGrid, ZoneTotals]:
    """The zones of the study, and their totals in the same order.

    The lookup may be meant for the ``urban`` table alone. The ``base`` helps to pair names.
    A zone where it has people must have a total; with ``needs_all``, every zone must.
    """
    totals = with_rows_named(totals, lookup)
    table, meanings = tidy_totals(totals, years, base_year), Lookup(lookup)
    source = table.attrs["source"]
    written = set(table["zone"].unique())
    if isinstance(urban, pd.DataFrame) and "zone" in urban:
        written.update(as_codes(urban["zone"]))
    if lookup and not any(label in meanings for label in written):
        warn_unused(f"{source} has none of its labels", lookup=True)
    zones = rejoined(select_zones(zones, zones_where), meanings)
    labels = {meanings.meaning(label) for label in table["zone"].unique()} - {""}
    loaded = load_zones(zones, zone_id, labels, totals.attrs.get("key", "zone"), source)
    evidence = None if base is None else Evidence(zones, base, base_year)
    known = KnownZones(loaded.source, loaded.matcher, meanings, left_out_of(zones), evidence)
    people = by_label(table)
    places = sort_places(people, known)
    codes = {label: code for label, code in places.codes.items() if code}

    def refuse() -> InputError:
        lacking = sorted(set(loaded.codes) - set(codes.values()))
        if base is not None and lacking:
            inhabited = known.sizes
            lacking = [code for code in lacking if code in inhabited]
        others = [*places.others, *totals.attrs.get(LEFT_OUT, "").splitlines()]
        polygons = isinstance(zones, gpd.GeoDataFrame)
        key = codes_of(attributes_of(zones), loaded.codes).name if polygons else None
        return unpaired(places, table, people.iloc[:, 0], known, lacking, others, key)

    if not codes and not places.unknown:
        places.unknown = places.sums + places.empty + places.others
    if places.unknown:
        raise refuse()
    if not codes:
        raise InputError(f"{source}: `lookup=` leaves out every row. Give each label its zone.")
    _tell(places, known, source)
    table = table[table["zone"].isin(codes)]
    check_figures(table)
    _check_repeats(table, codes, Lookup(meanings.pairs | {k: codes[k] for k in places.paired}))
    rows = table.assign(zone=table["zone"].map(codes))
    if isinstance(loaded, ZonePolygons):
        figures = by_zone(rows, loaded.codes).people
        loaded = one_level(loaded, figures.reshape(-1, len(loaded.codes)).T, source)
    left = set(loaded.codes) - set(codes.values())
    if left and (needs_all or left & set(known.sizes.index)):
        raise refuse()
    matched = by_zone(rows[rows["zone"].isin(loaded.codes)], loaded.codes)
    if left and (empty := sorted(left & set(known.in_base.index[known.in_base == 0]))):
        warn(
            f"{source} has no total for {listing(empty)}, and the base has nobody there: 0 is used."
        )
        matched.people[..., np.isin(loaded.codes, empty)] = 0
    settled = dict.fromkeys(places.sums + places.others, "") | {k: codes[k] for k in places.paired}
    meanings = Lookup(meanings.pairs | settled)
    near = near_base(totals, loaded, meanings, base_year, matched.opening_scenario)
    return loaded, replace(matched, near_base=near)
