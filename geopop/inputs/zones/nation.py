"""A country as the one zone of a study, and as the rows of a table."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import xarray as xr

from geopop.compute import chunks
from geopop.errors import InputError, Log, counted, listing, logging_to, say_read, source_of, warn
from geopop.grids.grid import describe, unpack, unpack_population
from geopop.grids.regrid import onto_ground
from geopop.grids.shapes import clean_shapes, outlines, polygons_only, repair
from geopop.inputs.countries import Country, country_of, find_country
from geopop.inputs.matching import Lookup, as_codes, code_columns, fitting, has_letters, words
from geopop.inputs.zones.boundaries import (
    ZoneGrid,
    ZonePolygons,
    Zones,
    attributes_of,
    load_zones,
    select_zones,
)
from geopop.inputs.zones.footing import grain_of
from geopop.inputs.zones.towns import towns_in

CODE = "iso3"  # the column that holds the code of a country's zone
# Pairs of letters are countries only under such a heading: GA is a state too.
_COUNTRY_HEADINGS = ("country", "cntr", "iso", "adm0", "admin0")
_MOST_OF_THE_LAND = 0.8
_MANY_COUNTRIES = 50
# Shares of the townspeople of an area who live in other countries. Boundaries get more room than a
# raster's edge, as publishers disagree about some territories.
_FOREIGN_WARNED, _FOREIGN_ON_RASTER, _FOREIGN_IN_BOUNDARIES = 0.01, 0.05, 0.5
_FEW_TOWNS = 2  # so many may lie on the border itself


def _countries_by_column(zones: gpd.GeoDataFrame) -> dict[str, dict[str, Country]]:
    """The columns that mostly name countries, and the country of each value."""
    found = {}
    for name, texts in code_columns(attributes_of(zones)).items():
        shortest = 2 if "".join(words(str(name))).startswith(_COUNTRY_HEADINGS) else 3
        named = [text for text in texts.unique() if len(text) >= shortest and has_letters(text)]
        known = {text: country for text in named if (country := country_of(text))}
        if texts.isin(known).mean() > 0.5:
            found[name] = known
    return found


def named_country(zones: Zones) -> Country | None:
    """The country that a column of the boundaries names, if they name just one."""
    columns = _countries_by_column(zones) if isinstance(zones, gpd.GeoDataFrame) else {}
    named = {country for known in columns.values() for country in known.values()}
    return named.pop() if len(named) == 1 else None


def within_country(zones: Zones, country: Country) -> Zones:
    """Of boundaries of many countries, those of one."""
    columns = _countries_by_column(zones) if isinstance(zones, gpd.GeoDataFrame) else {}
    # A column of sovereigns has fewer countries: it takes Greenland for Denmark.
    for name in sorted(columns, key=lambda name: -len(set(columns[name].values()))):
        ours = [text for text, meant in columns[name].items() if meant == country]
        if len(ours) == len(columns[name]):
            break
        if ours:
            chosen = select_zones(zones, {name: ours})
            told = f"{counted(len(chosen), 'row')} in {country.name}, by {name!r}"
            say_read(source_of(zones, "the zones"), told)
            return chosen
    return zones


def _labels(table: pd.DataFrame) -> pd.Series:
    column = "zone" if "zone" in table else "region"  # as `demography.project` calls them
    return pd.Series(as_codes(table[column]) if column in table else [], dtype=object)


def joined(
    table: pd.DataFrame, zones: Zones, zone_id: str | None, lookup: Mapping[Any, Any] | None
) -> tuple[dict[str, str], ZonePolygons | ZoneGrid | None]:
    """The zone of each label of a table that fits one, and the zones. It warns of nothing."""
    labels = set(map(Lookup(lookup).meaning, _labels(table).unique())) - {""}
    with logging_to(Log()), suppress(InputError):
        loaded = load_zones(zones, zone_id, labels, table.attrs.get("key", "zone"))
        return fitting(loaded.matcher, labels), loaded
    return {}, None


def is_country(label: str) -> bool:
    return len(label) > 2 and has_letters(label) and country_of(label) is not None


def is_by_zone(found: Mapping[str, str], loaded: ZonePolygons | ZoneGrid | None) -> bool:
    """Whether what `joined` found covers most of the land, leaving aside rows for countries."""
    found = {label: code for label, code in found.items() if not is_country(label)}
    if loaded is None or (len(found) < 2 and not any(map(has_letters, found))):
        return False  # one number fits by chance
    has_rows = np.isin(loaded.codes, list(found.values()))
    if isinstance(loaded, ZoneGrid) or has_rows.all():
        return bool(has_rows.mean() >= _MOST_OF_THE_LAND)
    whole = shapely.union_all(loaded.shapes).area  # levels overlap
    return bool(shapely.area(loaded.shapes[has_rows]).sum() >= _MOST_OF_THE_LAND * whole)


def check_needs_country(
    table: pd.DataFrame, zones: Zones, zone_id: str | None, lookup: Mapping[Any, Any] | None
) -> None:
    """Refuse a table of all countries that the zones do not fit, or only by chance numbers."""
    labels = _labels(table).unique()
    if len(labels) < _MANY_COUNTRIES or np.mean([bool(country_of(k)) for k in labels]) < 2 / 3:
        return
    found, loaded = joined(table, zones, zone_id, lookup)
    if loaded is None or not (any(map(has_letters, found)) or 2 * len(found) > len(loaded.codes)):
        raise InputError(
            f"{source_of(table, 'the totals')} lists countries, and no column of "
            f"{source_of(zones, 'the zones')} says which is yours. Name it with `country=`."
        )


def is_only_of(table: pd.DataFrame, country: Country) -> bool:
    return all(has_letters(one) and country_of(one) == country for one in _labels(table).unique())


def rows_of(
    table: pd.DataFrame, country: Country, lookup: Mapping[Any, Any] | None
) -> pd.DataFrame:
    """A country's rows, under its code."""
    source, meanings = source_of(table, "the totals"), Lookup(lookup)
    if "zone" not in table and "region" not in table:
        table = table.assign(zone=country.iso3)
    labels = _labels(table)
    named = {label: country_of(meanings.meaning(label)) for label in labels.unique()}
    of_countries = 2 * sum(map(bool, named.values())) > len(named)
    ours = [k for k, one in named.items() if one == country and (of_countries or has_letters(k))]
    if not ours and len(named) == 1 and not of_countries:  # as in "Egypt (2017 borders)"
        ours = [label for label in named if set(words(country.name)) <= set(words(label))]
    if not ours:
        raise InputError(
            f"{source} has no row for {country.name}; it has {listing(named, 5)}. If one of them "
            f"is the country, map it to {country.iso3} in `lookup=`. If they are its parts, give "
            "their boundaries as `zones=`."
        )
    chosen = labels.isin(ours).to_numpy()
    codes = [label if label in meanings else country.iso3 for label in labels[chosen]]
    rows = table[chosen].assign(zone=codes)
    rows.attrs = table.attrs | {"key": CODE}
    return rows


def as_zone(
    country: Country, shape: shapely.Geometry | None = None, wkt: str | None = None
) -> gpd.GeoDataFrame:
    """One row, with all that a table may call the country."""
    names = {CODE: country.iso3, "name": country.name, "iso2": country.iso2}
    names |= {f"spelling_{k}": one for k, one in enumerate(country.spellings[1:], 2)}
    zone = gpd.GeoDataFrame([names], geometry=[shape], crs=wkt)
    zone.attrs["source"] = country.name
    return zone


def _check_neighbours(
    country: Country, zone: gpd.GeoDataFrame, base: xr.DataArray, boundaries: str | None
) -> None:
    """The country's people must not be spread over its neighbours."""
    grid = describe(base, "the base grid")[0]
    towns = towns_in(zone.geometry.iloc[0], zone.crs.to_wkt(), grid)
    own = towns["countrycode"] == country.iso2
    foreign = towns[towns["inside"] & ~own]
    if foreign.empty:
        return
    abroad = foreign["population"].sum()
    share = abroad / max(abroad + towns["population"][own & towns["near"]].sum(), 1)
    places = [f"{town.name} ({town.countrycode})" for town in foreign[:3].itertuples()]
    problem = (
        f"{boundaries or source_of(base, 'the base grid')} takes in towns outside {country.name}, "
        f"such as {listing(places)}, with {share:.0%} of its townspeople."
    )
    cure = f"Give the boundaries of {country.name} as `zones=`, or check `country=`."
    if boundaries:
        cure = f"Keep the rows of {country.name} with `zones_where=`, or check `country=`."
    most = _FOREIGN_IN_BOUNDARIES if boundaries else _FOREIGN_ON_RASTER
    if share > most and (len(foreign) > _FEW_TOWNS or share > _FOREIGN_IN_BOUNDARIES):
        raise InputError(f"{problem} {cure}")
    if share > _FOREIGN_WARNED:
        warn(f"{problem} They get a share of the country's people. {cure}")


def dissolved(country: Country, zones: Zones, base: xr.DataArray | None) -> gpd.GeoDataFrame:
    """The country, from boundaries of any level."""
    source = source_of(zones, "the zones")
    if isinstance(zones, gpd.GeoDataFrame):
        shapes, wkt = clean_shapes(zones, "the zones")
    else:
        codes, grid = unpack(zones, "the zones")
        shapes, wkt = outlines((np.nan_to_num(codes) != 0).astype(np.int32), 1, grid), grid.wkt
        repair(shapes)
    shape = shapely.union_all(polygons_only(shapes))
    if shape.is_empty:
        raise InputError(f"{source}: there are no polygons. Zones must be areas.")
    zone = as_zone(country, shape, wkt)
    zone.attrs["source"] = source
    say_read(source, f"all one zone, {country.name}, since the totals are the country's")
    if base is not None:
        _check_neighbours(country, zone, base, source)
    return zone


def from_raster(country: Country, base: xr.DataArray) -> tuple[gpd.GeoDataFrame, xr.DataArray]:
    """The country as the cells that have data; and the base, on the cells of the study."""
    source = source_of(base, "the base grid")
    values, own = unpack_population(base, "the base grid")
    values, grid = onto_ground(values, own, source)
    grain_of(own, grid, source)
    values = chunks.kept(values)
    shapes = outlines((~np.isnan(values)).astype(np.int32), 1, grid)
    repair(shapes)
    if shapes[0].is_empty:
        raise InputError(f"{source} has no cell with data.")
    zone, base = as_zone(country, shapes[0], grid.wkt), grid.wrap(values, "population", like=base)
    base.encoding["source"] = source
    say_read(source, f"its cells with data are taken for {country.name}, and no others are settled")
    _check_neighbours(country, zone, base, None)
    return zone, base


def of_country(
    name: str,
    base: xr.DataArray,
    zones: Zones | None,
    zone_id: str | None,
    totals: pd.DataFrame,
    lookup: Mapping[Any, Any] | None,
) -> tuple[xr.DataArray, Zones, str | None, pd.DataFrame]:
    """The base, the zones, their column and the totals, for a table that is already read."""
    country = find_country(name)
    if zones is not None:
        zones = within_country(zones, country)
    if zones is None:
        zone, base = from_raster(country, base)
    elif is_by_zone(*joined(totals, zones, zone_id, lookup)):
        return base, zones, zone_id, totals
    else:
        zone = dissolved(country, zones, base)
    return base, zone, CODE, rows_of(totals, country, lookup)
