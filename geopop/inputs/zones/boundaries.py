"""Users' zones, as polygons or as a grid of codes, before they are laid on the base grid."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import xarray as xr

from geopop.compute import chunks
from geopop.errors import InputError, check_column, counted, listing, nearest, source_of, warn
from geopop.grids.grid import Grid, unpack
from geopop.grids.shapes import clean_shapes, outlines, polygons_only, row_name
from geopop.inputs.matching import (
    Lookup,
    Matcher,
    as_code,
    code_columns,
    fitting,
    selected,
    zone_names,
)
from geopop.inputs.zones.keys import ZoneKeys, find_join, with_key
from geopop.inputs.zones.names import name_column, names_by_code, told_apart

Zones: TypeAlias = gpd.GeoDataFrame | xr.DataArray
# The column in which the QGIS plugin marks a selection. It says nothing else about a zone.
_CHOSEN_IN_QGIS = "chosen_in_qgis"


@dataclass(frozen=True)
class ZonePolygons:
    """One shape for each code. Codes are sorted, so that no result depends on the row order."""

    source: str
    codes: list[str]
    matcher: Matcher
    shapes: np.ndarray
    wkt: str
    labels: list[str]  # with names, to show

    @property
    def polygons(self) -> "ZonePolygons":
        """As a `ZoneGrid` has them, so that a caller need not tell the two apart."""
        return self


@dataclass(frozen=True)
class ZoneGrid:
    """Each cell's place in ``codes``, counted from 1; 0 for none."""

    source: str
    codes: list[str]
    matcher: Matcher
    index: np.ndarray
    grid: Grid

    @property
    def labels(self) -> list[str]:
        return self.codes

    @cached_property
    def polygons(self) -> ZonePolygons:
        shapes = outlines(self.index, len(self.codes), self.grid)
        return ZonePolygons(
            self.source, self.codes, self.matcher, shapes, self.grid.wkt, self.codes
        )


def attributes_of(zones: gpd.GeoDataFrame) -> pd.DataFrame:
    attributes = pd.DataFrame(zones.drop(columns=zones.active_geometry_name))
    for name in zones.index.names:
        if name is not None and name not in attributes:
            attributes[name] = zones.index.get_level_values(name)
    return attributes


def select_zones(zones: Zones, where: Mapping[str, object] | None) -> Zones:
    """The zones with these values. They remember the others, so that a table may list those."""
    if not where:
        return zones
    source = source_of(zones, "the zones")
    if not isinstance(zones, gpd.GeoDataFrame):
        raise InputError(f"{source}: `zones_where=` needs polygons; a grid has no columns.")
    if not isinstance(where, Mapping):
        raise InputError('`zones_where=` takes columns and their values, as in {"level": 2}.')
    attributes, keep = attributes_of(zones), np.ones(len(zones), dtype=np.bool_)
    for name, value in where.items():
        same = [own for own in attributes if str(own).casefold() == str(name).casefold()]
        column = same[0] if len(same) == 1 else name
        check_column(column, attributes.columns, source)
        texts = attributes[column].astype(object).map(as_code)
        if not (keep & (own := selected(texts, value))).any():
            values = sorted(set(texts[keep]))
            raise InputError(
                f"{source}: no zone has {column} = {value!r}{nearest(str(value), values)}. "
                f"Choose `zones_where=` from {listing(values, 40)}."
            )
        keep &= own
    rest = attributes[~keep].drop(columns=_CHOSEN_IN_QGIS, errors="ignore")
    others = {text for codes in code_columns(rest).values() for text in codes}
    chosen = zones[keep].drop(columns=_CHOSEN_IN_QGIS, errors="ignore")
    chosen.attrs = {**zones.attrs, "left_out": "\n".join(sorted(others | {*left_out_of(zones)}))}
    return chosen


def left_out_of(zones: Zones) -> list[str]:
    """The codes and names of the zones that `select_zones` did not choose."""
    return [text for text in zones.attrs.get("left_out", "").splitlines() if text]


def zone_keys(zones: Zones, zone_id: str | None, lookup: Lookup) -> ZoneKeys:
    source = source_of(zones, "the zones")
    if isinstance(zones, xr.DataArray):
        codes = _distinct(unpack(zones, "the zones")[0])
        return ZoneKeys(source, pd.DataFrame({"zone": codes}), "zone", lookup)
    return ZoneKeys(source, with_key(attributes_of(zones), zone_id), zone_id, lookup)


def _guess_column(
    attributes: pd.DataFrame, labels: Collection[str], heading: str, source: str, table: str
) -> str:
    """The column that the labels of the totals fit best."""
    keys = ZoneKeys(source, attributes)
    column = pd.Series(sorted(labels), dtype=object)
    if labels and (join := find_join({heading: column}, keys, table, stated=heading)):
        return join.zone_id
    if "zone" in attributes:
        return "zone"
    if len(keys.columns) == 1:
        return next(iter(keys.columns))
    raise InputError(
        f"{source}: no column fits the zones of {table}, such as {listing(sorted(labels)[:3])}. "
        f"Name one with `zone_id=`: {listing(attributes.columns, 30)}. If the table is of "
        "countries, name yours with `country=`."
    )


def _labels(attributes: pd.DataFrame, codes: pd.Series, order: list[str]) -> list[str]:
    """Each zone's name, with its code only if it has a namesake."""
    names = names_by_code(attributes, codes.tolist(), name_column(attributes, codes.tolist()))
    return told_apart([names[code] for code in order], order)


def _from_polygons(
    zones: gpd.GeoDataFrame, zone_id: str | None, labels: Collection[str], heading: str, table: str
) -> ZonePolygons:
    source = source_of(zones, "the zones")
    shapes, wkt = clean_shapes(zones, "the zones")
    shapes = polygons_only(shapes)
    empty = shapely.is_empty(shapes)
    if empty.all():
        raise InputError(f"{source}: there are no polygons. Zones must be areas.")
    attributes = with_key(attributes_of(zones), zone_id or heading)
    if not labels and zone_id is None and "zone" not in attributes:
        attributes["zone"] = np.arange(1, len(attributes) + 1)
    if zone_id is None:
        zone_id = _guess_column(attributes, labels, heading, source, table)
    check_column(zone_id, attributes.columns, source)
    codes = attributes[zone_id].astype(object).map(as_code)
    if (uncoded := np.flatnonzero((codes == "") & ~empty)).size:
        raise InputError(
            f"{source}, {row_name(zones, uncoded[0])}: {zone_id} is empty "
            f"({counted(len(uncoded), 'such row')}). Give each polygon a code, or choose "
            "those that have one with `zones_where=`."
        )
    rows = codes.groupby(codes.to_numpy()).indices
    order = sorted(set(rows) - {""})
    merged = np.array(
        [shapely.union_all(shapes[own]) if len(own) > 1 else shapes[own[0]]
         for own in map(rows.get, order)],
        dtype=object,
    )  # fmt: skip
    if split := [code for code in order if len(rows[code]) > 1]:
        warn(f"{source}: rows with the same {zone_id} were merged, for {listing(split)}.")
    matcher = Matcher(zone_names(attributes, codes))
    return ZonePolygons(source, order, matcher, merged, wkt, _labels(attributes, codes, order))


def _distinct(values: np.ndarray) -> pd.Index:
    found = np.concatenate(chunks.gathered(lambda _, own: pd.unique(own.ravel()), values))
    return pd.Index(found).dropna().unique()


def _from_grid(zones: xr.DataArray, labels: Collection[str]) -> ZoneGrid:
    source = source_of(zones, "the zones")
    values, grid = unpack(zones, "the zones")
    found = _distinct(values)
    if found.dtype.kind == "f" and (fractions := found[found % 1 != 0]).size:
        raise InputError(
            f"{source}: {fractions[0]:g} is not a zone code. A grid of zones holds whole numbers."
        )
    texts = [as_code(value) for value in found.tolist()]
    zero_is_zone = bool(fitting(Matcher({"0": ()}), labels))
    codes = sorted(set(texts) - {""} - (set() if zero_is_zone else {"0"}))
    number = {code: place for place, code in enumerate(codes, 1)}
    lookup, known = np.array([number.get(text, 0) for text in texts], np.int32), found.to_numpy()
    matcher = Matcher(dict.fromkeys(codes, ()))

    def places(_: chunks.Tile, own: np.ndarray) -> np.ndarray:
        first, distinct = pd.factorize(own.ravel())  # NaN is -1, so it takes the last entry
        return (
            np.append(lookup[pd.Index(known).get_indexer(distinct)], 0)
            .astype(np.int32)[first]
            .reshape(own.shape)
        )

    return ZoneGrid(source, codes, matcher, chunks.mapped(places, values, dtype=np.int32), grid)


def load_zones(
    zones: Zones,
    zone_id: str | None,
    labels: Collection[str],
    heading: str = "zone",
    table: str = "the totals",
) -> ZonePolygons | ZoneGrid:
    """``labels`` are the zones as ``table`` calls them, under ``heading``.

    Without any, rows need no codes.
    """
    if isinstance(zones, xr.DataArray):
        return _from_grid(zones, labels)
    return _from_polygons(zones, zone_id, labels, heading, table)
