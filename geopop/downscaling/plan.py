"""Everything that a downscaling needs, checked and on one grid, and the steps through it."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geopop.compute.invariants import check_grid
from geopop.compute.tally import sums_by
from geopop.downscaling.landscape import METHODS, Landscape, Step, make_landscape
from geopop.downscaling.model import Model, with_options
from geopop.downscaling.potential.neighbourhoods import Windows
from geopop.downscaling.steering.layers import Attraction, MaxDensity
from geopop.downscaling.towns import in_words
from geopop.downscaling.towns.urban import Course
from geopop.errors import InputError, check_choice, listing, source_of, warn, warn_unused
from geopop.grids.grid import Grid, unpack_population
from geopop.grids.regrid import align_counts
from geopop.inputs.base_fit import Fit, Gap
from geopop.inputs.totals.joining import match_totals
from geopop.inputs.totals.zone_totals import ZoneTotals, as_year
from geopop.inputs.types.typology import Typology
from geopop.inputs.urban import UrbanShares, urban_shares
from geopop.inputs.zones.assignment import Zoning
from geopop.inputs.zones.boundaries import ZoneGrid, ZonePolygons, Zones
from geopop.inputs.zones.footing import lay_zones
from geopop.scenarios import NO_SCENARIO

# Of the options that not every method has a use for.
_USES = {
    "potential": "kernel windows exponent bandwidth previous signed_shares".split(),
    "csg": ["previous", "signed_shares"],
    "trend": ["previous"],
    "proportional": [],
}


@dataclass(frozen=True)
class Plan:
    landscape: Landscape
    base_year: int
    totals: ZoneTotals
    method: str
    model: Model
    zones: ZonePolygons | ZoneGrid
    people_read: float
    people_fitted: float  # those that fitting the base to the table added; negative if it took some
    age_groups: Iterable[int] | str | None
    axes: xr.DataArray  # those of the base grid as it came, for a result to line up with
    urban: UrbanShares | None = None

    @property
    def zone_labels(self) -> list[str]:
        return self.zones.labels

    @property
    def parameters(self) -> dict[str, Any]:
        own = {"base_year": self.base_year, "years": self.totals.years, "method": self.method}
        return own | self.model.parameters.get(self.method, {})

    @property
    def urbanisation(self) -> str:
        """What is assumed of the towns' share, in a planner's words."""
        landscape, rise = self.landscape, self.model.rise
        said = in_words.BY_METHOD[self.method]
        if self.urban is not None:
            base = landscape.cells.sums(landscape.start)
            said = in_words.of_table(self.urban, self.totals, base, self.base_year)
        elif self.method == "trend" and rise is not None:
            said = in_words.of_rise(landscape.parts, rise, self.base_year, self.totals.years[-1])
        return said if landscape.steering is None else f"{said} {in_words.STEERED}"

    def scenarios(self) -> list[Iterator[np.ndarray]]:
        """The cells in zones, for `finished`."""
        courses = []
        if (urban := self.urban) is not None:
            years = np.array([self.base_year, *self.totals.years]) - self.base_year
            for shares in urban.shares:
                courses.append(
                    Course(urban.group, years, np.vstack([urban.base, shares]), urban.source)
                )
        steps = schedule(self.totals, self.base_year)
        return self.landscape.project(self.method, self.model, steps, courses)

    def finished(
        self, population: np.ndarray, scenario: int, year: int, out: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The checked grid of a step, and its people by zone. No grid leaves by another way."""
        landscape, totals = self.landscape, self.totals
        values, when = landscape.on_grid(population, out), f"{totals.years[year]}"
        aims = totals.people[scenario, year]
        return values, check_grid(values, landscape.zone_index, aims, landscape.codes, when)

    def grids(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """What `finished` gives for each scenario, and within it each year."""
        for scenario, steps in enumerate(self.scenarios()):
            for year in range(len(self.totals.years)):
                yield self.finished(next(steps), scenario, year)

    def grid_of(self, scenario: str, year: int) -> np.ndarray:
        place = self.totals.scenarios.index(scenario), self.totals.years.index(year)
        return self.finished(next(islice(self.scenarios()[place[0]], place[1], None)), *place)[0]


def schedule(totals: ZoneTotals, base_year: int) -> list[list[Step]]:
    return [
        [
            (
                year - base_year,
                amounts,
                f"{year}" if scenario == NO_SCENARIO else f"{year} ({scenario})",
            )
            for year, amounts in zip(totals.years, own, strict=True)
        ]
        for scenario, own in zip(totals.scenarios, totals.people, strict=True)
    ]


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
            "for a cell of its own. Use a finer grid, or merge the zone with a neighbour."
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
) -> tuple[Fit | None, float]:
    """How to fit the base to the table, if at all, and the people that it adds."""
    first, year = totals.people[totals.scenarios.index(totals.opening_scenario), 0], totals.years[0]
    aims = gap.fitted(asked, zoning.sizes > 0)
    # A file's unit is our reading of it. A table that was made in Python is in persons.
    strict = from_file and aims is None and asked is None
    if gap.check_units(first, year, strict=strict) and aims is None:
        gap.check_change(first, year)
    if aims is None:
        return None, 0.0
    return Fit.of(gap.raster, aims, zoning.sizes), float(aims.sum() - gap.raster.sum())


def _comparable(
    previous: xr.DataArray,
    base: np.ndarray,
    grid: Grid,
    zoning: Zoning,
    fit: Fit | None,
    empty: bool,
) -> xr.DataArray:
    """The earlier grid, treated as the base was."""
    source = source_of(previous, "the earlier grid")
    values, own = unpack_population(previous, "the earlier grid")
    values = align_counts(values, own, grid, source, "the base grid", base)
    values = np.nan_to_num(values) if empty else values
    earlier = grid.wrap(values if fit is None else fit.applied(values, zoning.index), "population")
    earlier.encoding["source"] = source
    return earlier


def _years_before(
    method: str, base_year: int, previous: Any, year: int | None, signed: bool
) -> int | None:
    if previous is None and (method == "csg" or signed):
        raise InputError(
            "constant share of growth needs an earlier grid. Give one with `previous=` and "
            "`previous_year=`, or use another method without the options for it."
        )
    if previous is None and year is not None:
        raise InputError("`previous_year=` is the year of an earlier grid. Give `previous=` too.")
    if year is None:
        if method == "trend" and previous is not None:
            raise InputError(
                "the trend method needs the earlier grid's year. Give `previous_year=`."
            )
        return None
    if as_year(year, "`previous_year=`") >= base_year:
        raise InputError(f"`previous_year=` must be before the base year, {base_year}.")
    return base_year - as_year(year, "`previous_year=`")


def _report_unused(method: str, model: Model, options: Mapping[str, object]) -> None:
    unused = {name: value for name, value in options.items() if name not in _USES[method]}
    warn_unused(f"the method is {method}", **unused)
    if method == "potential":
        name = "bandwidth" if model.decay.kernel == "inverse" else "exponent"
        warn_unused(f"the kernel is {model.decay.kernel}", **{name: options[name]})


def make_plan(
    base: xr.DataArray,
    zones: Zones,
    totals: pd.DataFrame,
    *,
    base_year: int,
    zone_id: str | None = None,
    zones_where: Mapping[str, object] | None = None,
    method: str = "potential",
    years: int | Iterable[int] | None = None,
    kernel: str | None = None,
    windows: Windows | None = None,
    exponent: float | None = None,
    bandwidth: float | None = None,
    model: Model | None = None,
    types: xr.DataArray | Typology | None = None,
    mask: xr.DataArray | Callable[[xr.DataArray], xr.DataArray] | None = None,
    previous: xr.DataArray | None = None,
    previous_year: int | None = None,
    signed_shares: bool = False,
    attraction: Attraction | None = None,
    attraction_column: str | None = None,
    max_density: MaxDensity | None = None,
    lookup: Mapping[Any, Any] | None = None,
    age_groups: Iterable[int] | str | None = None,
    fit_base: bool | None = None,
    nodata_is_empty: bool = False,
    urban: pd.DataFrame | None = None,
) -> Plan:
    """These are the arguments of `geopop.downscale`, which describes them."""
    check_choice(method, METHODS, "method")
    given = {"kernel": kernel, "windows": windows, "exponent": exponent, "bandwidth": bandwidth}
    unused = given | {"previous": previous, "signed_shares": signed_shares}
    model = with_options(model, kernel, windows, exponent, bandwidth)
    _report_unused(method, model, unused)
    if types is not None and method != "potential":
        warn(f"the method is {method}, so `types=` is not used to place people.")
    base_year = as_year(base_year, "`base_year=`")
    years_before = _years_before(method, base_year, previous, previous_year, signed_shares)

    onto, source = source_of(base, "the base grid"), source_of(totals, "the totals")
    values, grid = unpack_population(base, "the base grid")
    people_read = float(np.nansum(values))
    loaded, matched = match_totals(
        zones, totals, base_year, zone_id, years, lookup, zones_where, urban, base
    )

    values, grid, zoning = lay_zones(loaded, values, grid, onto, nodata_is_empty)
    matched = _complete(matched, loaded, zoning, source, onto)
    by_zone = sums_by(zoning.index, values, len(loaded.codes) + 1)[1:]
    gap = Gap(by_zone, matched.near_base, base_year, loaded.labels, onto, source)
    fit, people_fitted = _fitted(gap, matched, zoning, fit_base, "source" in totals.attrs)
    if fit is not None:
        values = fit.applied(values, zoning.index)
    if previous is not None and (fit is not None or nodata_is_empty):
        previous = _comparable(previous, values, grid, zoning, fit, nodata_is_empty)
    landscape = make_landscape(
        values,
        grid,
        zoning.index,
        loaded.codes,
        types=types,
        mask=mask,
        previous=previous,
        years_before=years_before,
        signed_shares=signed_shares,
        attraction=attraction,
        attraction_column=attraction_column,
        max_density=max_density,
    )
    aims = by_zone if fit is None else fit.aims
    check_grid(landscape.base, zoning.index, aims, loaded.codes, "the base year")
    shares = None
    if urban is not None:
        shares = urban_shares(urban, matched, loaded, base_year, aims, lookup)
    if method == "trend":
        landscape.review_past(model)
    axes = base.copy(deep=False, data=np.broadcast_to(np.nan, base.shape))
    return Plan(
        landscape,
        base_year,
        matched,
        method,
        model,
        loaded,
        people_read,
        people_fitted,
        age_groups,
        axes,
        shares,
    )
