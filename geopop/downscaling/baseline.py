"""What growth is counted from: the base grid in its zones, made to agree with a table."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from geopop.compute.tally import sums_by
from geopop.errors import InputError, listing, source_of
from geopop.grids.grid import Grid, unpack_population
from geopop.grids.regrid import align_counts
from geopop.inputs import crops
from geopop.inputs.base_fit import Fit, Gap
from geopop.inputs.totals.zone_totals import ZoneTotals
from geopop.inputs.zones.assignment import Zoning, warn_cut
from geopop.inputs.zones.boundaries import ZoneGrid, ZonePolygons
from geopop.inputs.zones.footing import lay_zones
from geopop.scenarios import NO_SCENARIO


@dataclass(frozen=True)
class Baseline:
    values: np.ndarray
    grid: Grid
    zoning: Zoning
    zones: ZonePolygons | ZoneGrid  # without those that are off the raster
    totals: ZoneTotals  # of the people on the raster
    raster: np.ndarray  # its people by zone, before any fit
    fit: Fit | None
    off_map: crops.OffMap
    people_read: float
    nodata_is_empty: bool

    @property
    def by_zone(self) -> np.ndarray:
        return self.raster if self.fit is None else self.fit.aims

    @property
    def people_fitted(self) -> float:
        return float(self.by_zone.sum() - self.raster.sum())

    def comparable(self, previous: xr.DataArray) -> xr.DataArray:
        """An earlier grid, treated as the base was."""
        if self.fit is None and not self.nodata_is_empty:
            return previous
        source = source_of(previous, "the earlier grid")
        values, own = unpack_population(previous, "the earlier grid")
        values = align_counts(values, own, self.grid, source, "the base grid", self.values)
        values = np.nan_to_num(values) if self.nodata_is_empty else values
        if self.fit is not None:
            values = self.fit.applied(values, self.zoning.index)
        earlier = self.grid.wrap(values, "population")
        earlier.encoding["source"] = source
        return earlier


def _complete(
    totals: ZoneTotals, zones: ZonePolygons | ZoneGrid, zoning: Zoning, source: str, onto: str
) -> ZoneTotals:
    """Check that zones on the grid have totals and that zones with people have cells."""
    missing = np.isnan(totals.people) & zoning.present
    if missing.any():
        s, y, _ = np.argwhere(missing)[0]
        codes = [zones.codes[zone] for zone in np.flatnonzero(missing[s, y])]
        scenario = "" if totals.scenarios == [NO_SCENARIO] else f" in {totals.scenarios[s]!r}"
        raise InputError(
            f"{source} has no total for zone {listing(codes)} of {zones.source} for "
            f"{totals.years[y]}{scenario}. Add a row (0 if nobody lives there), or choose other "
            "`years=`. Or leave the zone out with `zones_where=`."
        )
    given = np.nan_to_num(totals.people)
    homeless = (zoning.sizes == 0) & given.any(axis=(0, 1))
    if (small := np.flatnonzero(homeless & zoning.present)).size:
        raise InputError(
            f"{zones.source}: zone {listing([zones.codes[zone] for zone in small])} is too small "
            "for a cell of its own. Use a finer grid (`resolution=`), or merge the zone with a "
            "neighbour."
        )
    if (absent := np.flatnonzero(homeless)).size:
        raise InputError(
            f"{zones.source}: zone {listing([zones.codes[zone] for zone in absent])} has a total "
            f"but covers no cell with data in {onto}. If nobody lives where it has none, say "
            "so with `nodata_is_empty=`. Otherwise extend the grid, or remove the total."
        )
    return replace(totals, people=given)


def _fitted(
    gap: Gap, totals: ZoneTotals, zoning: Zoning, asked: bool | None, from_file: bool
) -> Fit | None:
    """How to fit the base to the table, if at all."""
    first, year = totals.people[totals.scenarios.index(totals.opening_scenario), 0], totals.years[0]
    aims = gap.fitted(asked, zoning.sizes > 0)
    # A file's unit is our reading of it. A table that was made in Python is in persons.
    strict = from_file and aims is None and asked is None
    if gap.check_units(first, year, strict=strict) and aims is None:
        gap.check_change(first, year)
    return None if aims is None else Fit.of(gap.raster, aims, zoning.sizes)


def lay_base(
    base: xr.DataArray,
    given: ZonePolygons | ZoneGrid,
    totals: ZoneTotals,
    table: str | None,
    *,
    base_year: int,
    fit_base: bool | None,
    follow_growth: bool | None,
    nodata_is_empty: bool,
    optional: bool = True,
) -> Baseline:
    """``table`` names the totals' file, if they come from one. See `Gap` for ``optional``."""
    onto, source = source_of(base, "the base grid"), table or "the totals"
    read, own = unpack_population(base, "the base grid")
    people_read, whole = float(np.nansum(read)), totals
    zones, totals, off = crops.without_far_zones(given, totals, crops.shares_off(given, own), onto)
    values, grid, zoning = lay_zones(zones, read, own, onto, nodata_is_empty, tell_cut=False)
    raster = sums_by(zoning.index, values, len(zones.codes) + 1)[1:]

    gap = Gap(raster, totals.near_base, base_year, zones.labels, onto, source, optional)
    follows = np.full(len(raster), bool(follow_growth))
    part = crops.country_in_part(zones, gap, read, own, people_read)
    if follow_growth is None:
        reach = crops.reach_the_edge(zones, off, read, own)
        follows = crops.cropped_zones(gap, totals, off, reach, part, is_crop=zones is not given)
    if follows.any():
        boundaries = zones.source if part and part.by_boundaries else None
        totals = crops.following(gap, totals, follows, boundaries, asked=bool(follow_growth))
        gap = replace(gap, known=totals.near_base)
    mostly_off = (off >= crops.MOST) | (part is not None)
    warn_cut(zones, (zoning.cut | (zoning.present & mostly_off)) & ~follows)
    off_map = crops.off_map(given.labels, whole, zones.labels, totals, follows)

    totals = _complete(totals, zones, zoning, source, onto)
    fit = _fitted(gap, totals, zoning, False if follows.all() else fit_base, table is not None)
    if fit is not None:
        values = fit.applied(values, zoning.index)
    return Baseline(
        values, grid, zoning, zones, totals, raster, fit, off_map, people_read, nodata_is_empty
    )
