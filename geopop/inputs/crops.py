"""Zones that run off the raster, as when it is cut around a city and the totals are the state's.

The people of such a zone who live off the raster are no part of the study. So the raster keeps its
own people, and they grow at the zone's rate.
"""

from dataclasses import replace

import numpy as np
import shapely

from geopop.compute import chunks
from geopop.errors import InputError, counted, listing, people, warn
from geopop.grids.grid import Grid
from geopop.grids.shapes import placed
from geopop.inputs.base_fit import Gap
from geopop.inputs.countries import country_of
from geopop.inputs.totals.zone_totals import ZoneTotals
from geopop.inputs.zones.boundaries import ZoneGrid, ZonePolygons
from geopop.inputs.zones.towns import towns_in

# Shares of a zone that lie off the raster: more than a sliver, far beyond it, and most of it.
_CUT, _FAR, MOST = 0.05, 0.25, 0.5
_TOWNSPEOPLE_OFF = 0.1  # of a country's; a few more live on its far islands
_WELL_ABOVE = 1.1  # times the raster's people
_NAMED = 3


def _is_country_in_part(zones: ZonePolygons, grid: Grid) -> bool:
    """Without boundaries, or with only some, a country's zone does not show how far it runs."""
    code = zones.codes[0]
    if len(zones.codes) > 1 or len(code) < 3 or code.isdecimal():
        return False
    if (country := country_of(code)) is None:
        return False
    towns = towns_in(zones.shapes[0], zones.wkt, grid)
    own = towns[towns["countrycode"] == country.iso2]
    if not own["near"].any() and (code, zones.labels[0]) != (country.iso3, country.name):
        return False  # a namesake, such as the state of Georgia
    return bool(own["population"][~own["near"]].sum() > _TOWNSPEOPLE_OFF * own["population"].sum())


def _off(shapes: np.ndarray, wkt: str, grid: Grid) -> np.ndarray:
    moved = placed(shapes, wkt, grid)[0]
    areas = shapely.area(moved)
    on = shapely.area(shapely.clip_by_rect(moved, -1, -1, grid.columns + 1, grid.rows + 1))
    return 1 - np.divide(on, areas, out=1.0 * shapely.is_empty(shapes), where=areas > 0)


def shares_off(zones: ZonePolygons | ZoneGrid, grid: Grid) -> np.ndarray:
    """How much of each zone lies beyond the edges of a grid, from 0 to 1."""
    if isinstance(zones, ZoneGrid) and zones.grid.same_as(grid):
        return np.zeros(len(zones.codes))
    polygons = zones.polygons if isinstance(zones, ZoneGrid) else zones
    # A hull is far quicker to move than a coast, and shows most zones to be wholly on the grid.
    off = _off(shapely.convex_hull(polygons.shapes), polygons.wkt, grid)
    doubted = off > 1e-9
    off[doubted] = _off(polygons.shapes[doubted], polygons.wkt, grid)
    return np.maximum(off, MOST) if _is_country_in_part(polygons, grid) else off


def _changed(totals: ZoneTotals, kept: np.ndarray, factors: np.ndarray) -> ZoneTotals:
    """The totals of some zones, each times its factor."""
    if (structure := totals.structure) is not None:
        structure = replace(structure, people=structure.people[:, :, kept] * factors[:, None, None])
    near = {year: figures[kept] * factors for year, figures in totals.near_base.items()}
    scaled = totals.people[..., kept] * factors
    return replace(totals, people=scaled, structure=structure, near_base=near)


def _last(totals: ZoneTotals) -> np.ndarray:
    return np.nan_to_num(totals.people[totals.scenarios.index(totals.opening_scenario), -1])


def without_far_zones(
    zones: ZonePolygons | ZoneGrid, totals: ZoneTotals, off: np.ndarray, onto: str
) -> tuple[ZonePolygons | ZoneGrid, ZoneTotals, np.ndarray]:
    """Leave out the zones that have people, and lie wholly off the raster."""
    far = (off == 1) & (np.nan_to_num(totals.people) > 0).any(axis=(0, 1))
    if not far.any() or (off == 1).all():
        return zones, totals, off
    warn(
        f"{onto} does not reach {counted(int(far.sum()), 'zone')} of {zones.source}, whose "
        f"{people(_last(totals)[far].sum())} of {totals.years[-1]} are in no result: "
        f"{listing((zones.labels[k] for k in np.flatnonzero(far)), 5)}."
    )
    kept = np.flatnonzero(~far)
    codes, labels = [zones.codes[k] for k in kept], [zones.labels[k] for k in kept]
    if isinstance(zones, ZoneGrid):
        numbers = np.r_[0, np.cumsum(~far) * ~far].astype(np.int32)
        index = chunks.mapped(lambda _, own: numbers[own], zones.index, dtype=np.int32)
        zones = replace(zones, codes=codes, index=index)
    else:
        zones = replace(zones, codes=codes, shapes=zones.shapes[kept], labels=labels)
    return zones, _changed(totals, kept, np.ones(len(kept))), off[kept]


def cropped_zones(gap: Gap, totals: ZoneTotals, off: np.ndarray, *, is_crop: bool) -> np.ndarray:
    """The zones that the evidence shows to have people off the raster.

    ``is_crop`` says that it is already known to show only a part of the zones' area.
    """
    found = gap.figures(carry_back=True)
    if found is None:  # then growth to the table's one year explains some of the gap
        first = totals.people[totals.scenarios.index(totals.opening_scenario), 0]
        return np.asarray((off >= MOST) & (first > _WELL_ABOVE * gap.raster))
    is_crop = is_crop or bool(((off > _FAR) & (found[0] > _WELL_ABOVE * gap.raster)).any())
    return np.asarray((off > _CUT) & (found[0] > gap.raster) & is_crop)


def following(gap: Gap, totals: ZoneTotals, zones: np.ndarray, *, asked: bool) -> ZoneTotals:
    """The totals, with those of some zones scaled to the raster's people in the base year."""
    figures, how = gap.figures(carry_back=True) or (np.full(len(zones), np.nan), "")
    if len(unknown := np.flatnonzero(zones & ~(figures >= 0) & (gap.raster > 0))):
        names = listing(gap.labels[k] for k in unknown)
        cause = "" if asked else f"{gap.raster_name} covers only a part of {names}. "
        raise InputError(
            f"{cause}{gap.table_name} has no figure for {gap.year} for {names}, so no rate of "
            f"growth to follow. Add one. Or, if all the table's people live on the raster, give "
            "`follow_growth=False`."
        )
    figures = np.nan_to_num(figures)
    factors = np.divide(gap.raster, figures, out=1.0 * (gap.raster > 0), where=figures > 0)
    scaled = _changed(totals, np.arange(len(zones)), np.where(zones, factors, 1))
    if asked:
        warn(
            f"{gap.raster_name} keeps its {people(gap.raster.sum())}, where {gap.table_name} has "
            f"{figures.sum():,.0f} {how}. They change at the table's rate for their zone, so the "
            "totals are not the table's own."
        )
        return scaled
    largest = sorted(np.flatnonzero(zones), key=lambda k: -gap.raster[k])
    parts = [f"{gap.labels[k]!r} ({gap.raster[k]:,.0f} of {people(figures[k])})" for k in largest]
    more = f" and {len(parts) - _NAMED:,} more" if len(parts) > _NAMED else ""
    warn(
        f"{gap.raster_name} holds only a part of {', '.join(parts[:_NAMED])}{more}, going by "
        f"{gap.table_name} {how}. So it keeps its own people there, and they change at their "
        f"zone's rate. The other {people((_last(totals) - _last(scaled)).sum())} of "
        f"{totals.years[-1]} live off the raster, and are in no result. To put everyone on the "
        "raster, give `follow_growth=False`."
    )
    return scaled
