"""The base grid with its zones, mask, types and past, and the methods' steps across it."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import zip_longest

import numpy as np
import xarray as xr

from geopop.compute import chunks
from geopop.compute.compiled import compiled
from geopop.downscaling import allocation
from geopop.downscaling.allocation import Cells, Step
from geopop.downscaling.fringe import one_rural_window, town_part
from geopop.downscaling.model import Model
from geopop.downscaling.potential.means import neighbours
from geopop.downscaling.potential.neighbourhoods import neighbourhoods
from geopop.downscaling.steering.layers import (
    Attraction,
    MaxDensity,
    aligned_attraction,
    aligned_limits,
)
from geopop.downscaling.steering.rule import Change, Steering
from geopop.downscaling.towns.parts import Parts, find_parts
from geopop.downscaling.towns.two_steps import in_two_steps
from geopop.downscaling.towns.urban import Course, Follower
from geopop.downscaling.trend.format_1 import FirstTrend, Signals, by_first_trend, read_signals
from geopop.downscaling.trend.parameters import Trend
from geopop.downscaling.trend.past import Past, read_past, report_distrust
from geopop.downscaling.trend.places import Places, Survey, survey
from geopop.downscaling.trend.rule import by_trend, stages
from geopop.errors import InputError, counted, source_of, warn
from geopop.grids.grid import Grid, unpack_population
from geopop.grids.regrid import align_counts
from geopop.inputs.mask.suitability import EXCLUDED, aligned_mask
from geopop.inputs.types.classification import SPARSE_RURAL, aligned_types, classify
from geopop.inputs.types.typology import Typology

METHODS = ("potential", "csg", "proportional", "trend")
# From a population to the way of sharing its next step: see `Share`, which also gets ``since``,
# the years from the base year. What it works out from the whole grid serves zones and parts alike.
Rule = Callable[[np.ndarray], Callable[..., np.ndarray]]


@dataclass(frozen=True)
class Landscape:
    grid: Grid
    base: np.ndarray  # NaN outside the zones
    zone_index: np.ndarray  # each cell's place in `cells.codes`, from 1
    cells: allocation.Cells
    typology: np.ndarray | None = None
    land: np.ndarray | None = None
    earlier: np.ndarray | None = None
    years_before: int | None = None
    steering: Steering | None = None

    @property
    def codes(self) -> list[str]:
        return self.cells.codes

    @cached_property
    def inside(self) -> np.ndarray:
        return self.zone_index > 0

    @cached_property
    def start(self) -> np.ndarray:
        """The base population of the cells in zones."""
        return self.in_cells(self.base)

    @cached_property
    def types(self) -> np.ndarray:
        return chunks.kept(
            classify(self.base, self.grid) if self.typology is None else self.typology
        )

    @cached_property
    def past(self) -> Past | None:
        if self.earlier is None or self.years_before is None:
            return None
        earlier = np.where(self.inside, self.earlier, np.nan)
        return read_past(
            self.cells, self.base, earlier, self.grid, self.in_cells, self.years_before
        )

    @cached_property
    def _first_past(self) -> Signals:
        if self.earlier is None or self.years_before is None:
            raise InputError(
                "with a model of format 1, the trend method needs an earlier grid. Give one with "
                "`previous=` and `previous_year=`, or calibrate again."
            )
        earlier, weights = np.where(self.inside, self.earlier, np.nan), neighbours(self.grid)
        around = [self.in_cells(chunks.kept(weights.potential(v))) for v in (self.base, earlier)]
        before = self.in_cells(earlier)
        return read_signals(self.cells, self.start, before, around, self.grid, self.years_before)

    def review_past(self, model: Model) -> None:
        """Warn if the trend method will not believe the earlier grid."""
        if isinstance(model.trend, FirstTrend):
            report_distrust(self._first_past.trust(model.trend), self.cells.sums(self.start))
        elif self.past is not None:
            report_distrust(self.past.trust(model.trend), self.cells.sums(self.start))

    def in_cells(self, values: np.ndarray) -> np.ndarray:
        return _in_cells(values, self.inside)

    def on_grid(self, population: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        if chunks.is_chunked(population):
            return np.where(self.inside, population, np.nan)
        values = np.empty(self.grid.shape) if out is None else out
        _scatter(population, self.inside.ravel(), values.ravel())
        return values

    def rezoned(self, zone: np.ndarray, codes: list[str]) -> "Landscape":
        """With other zones over the same cells; ``zone`` is each cell's place in ``codes``."""
        index = np.zeros(self.grid.shape, np.int32)
        index[self.inside] = zone + 1
        return replace(self, zone_index=index, cells=replace(self.cells, zone=zone, codes=codes))

    @cached_property
    def parts(self) -> Parts:
        return find_parts(self.base, self.grid, self.cells, self.in_cells)

    def project(
        self,
        method: str,
        model: Model,
        scenarios: Iterable[Iterable[Step]],
        urban: Sequence[Course] = (),
    ) -> list[Iterator[np.ndarray]]:
        """For each scenario, the population of the cells in zones at each step, made on demand.

        ``urban`` has a course for each scenario, or for none.
        """
        rule, cells, steering = self._rule(method, model), self.cells, self.steering
        staged = method == "trend" and model.format_version > 1
        rise = model.rise if staged else None

        def take(steps: Iterable[Step], follower: Follower | None) -> Iterator[np.ndarray]:
            def advance(population: np.ndarray, since: float, step: Step) -> np.ndarray:
                for stage in stages(cells, population, since, step) if staged else [step]:
                    share = partial(rule(population), since=since)
                    if rise is None and follower is None:
                        population = share(cells, population, step=stage)
                    else:
                        years = stage[0] - since
                        population = in_two_steps(
                            share, cells, self.parts, population, stage, years, rise, follower
                        )
                    population, since = chunks.kept(population), stage[0]
                return population

            # The method never sees the steered grid. A favoured cell would draw more for having
            # drawn more, and the result would depend on how many years are listed.
            free, steered, since = self.start, self.start, 0.0
            for step in steps:
                if steering is None:
                    steered = free = advance(free, since, step)
                else:
                    ceiling = steering.ceiling(cells, steered, step)
                    change = Change(free, advance(free, since, step))
                    steered = steering.steer(cells, steered, change, ceiling, step, self._around)
                    free = change.after
                    if follower is not None:
                        follower.review_steering(free, steered, step[2])
                since = step[0]
                yield steered

        if rise is not None:
            _ = self.parts  # once, before the scenarios' threads need them
        followers = [Follower(self.parts, course) for course in urban]
        return [take(steps, follower) for steps, follower in zip_longest(scenarios, followers)]

    def _around(self, people: np.ndarray) -> np.ndarray:
        density = neighbours(self.grid).potential(self.on_grid(people))
        return self.in_cells(chunks.kept(density)) * np.prod(self.grid.cell_km)

    def _rule(self, method: str, model: Model) -> Rule:
        if method == "potential":
            return self._potential_rule(model)
        if method == "trend":
            if isinstance(model.trend, FirstTrend):
                return self._first_trend_rule(model.trend)
            return self._trend_rule(model.trend)
        share = allocation.constant_share if method == "csg" else allocation.proportional
        return lambda _: lambda cells, people, since, step: share(cells, people, *step[1:])

    def _first_trend_rule(self, trend: FirstTrend) -> Rule:
        past = self._first_past

        def share(cells: Cells, people: np.ndarray, since: float, step: Step) -> np.ndarray:
            own = (
                past if cells is self.cells else replace(past, turnover=past.turnover[cells.within])
            )
            return by_first_trend(cells, people, *step[1:], own, trend, since, step[0])

        return lambda _: share

    @cached_property
    def _past_of_parts(self) -> Past | None:
        return self.past and self.past.for_parts(self.parts.cells, self.parts.people)

    def _trend_rule(self, trend: Trend) -> Rule:
        past, first = self.past, self._places_at_start

        def rule(population: np.ndarray) -> Callable[..., np.ndarray]:
            places = first
            if population is not self.start:
                places = self._survey.places(self.on_grid(population), first)

            def share(cells: Cells, people: np.ndarray, since: float, step: Step) -> np.ndarray:
                if cells is not self.cells:
                    return by_trend(cells, people, since, step, places, self._past_of_parts, trend)
                local = 1.0 if trend.rise is None else self.parts.local
                return by_trend(cells, people, since, step, places, past, trend, local)

            return share

        return rule

    @cached_property
    def _survey(self) -> Survey:
        habitable = self.inside
        if self.land is not None:
            habitable = habitable & ((self.land != EXCLUDED) | (self.base > 0))
        return survey(self.base, habitable, self.grid, self.in_cells)

    @cached_property
    def _places_at_start(self) -> Places:
        return self._survey.places(self.base)

    def _potential_rule(self, model: Model) -> Rule:
        widths = model.windows
        typed = self.typology is not None or isinstance(widths, dict)
        gradual = self.typology is None and model.format_version > 1
        if gradual and isinstance(widths, dict):
            widths = one_rural_window(widths)
        windows = neighbourhoods(self.grid, self.types if typed else None, widths, model.decay)

        def potential_of(values: np.ndarray) -> np.ndarray:
            return self.in_cells(chunks.kept(windows.potential(values)))

        first = potential_of(self.base)
        town: np.ndarray | float = 1.0
        if typed:
            town = (
                self._town_at_start
                if gradual
                else 1.0 * (self.in_cells(self.types) != SPARSE_RURAL)
            )

        def rule(population: np.ndarray) -> Callable[..., np.ndarray]:
            potential, part = first, town
            if population is not self.start:
                values = self.on_grid(population)
                potential = potential_of(values)
                part = self._town(values) if typed and gradual else town
            return lambda cells, people, since, step: allocation.by_potential(
                cells, people, step[1], step[2], potential, part
            )

        return rule

    def _town(self, values: np.ndarray) -> np.ndarray:
        return self.in_cells(chunks.kept(town_part(values, self.grid)))

    @cached_property
    def _town_at_start(self) -> np.ndarray:
        return self._town(self.base)


@compiled
def _scatter(cells: np.ndarray, inside: np.ndarray, out: np.ndarray) -> None:
    taken = np.uint64(0)
    for k in range(np.uint64(len(out))):
        out[k] = cells[taken] if inside[k] else np.nan
        taken += np.uint64(inside[k])


def _in_cells(values: np.ndarray, inside: np.ndarray, outside: int = 0) -> np.ndarray:
    """The cells in zones as a flat array. A lazy grid keeps its shape, with a filler outside."""
    return np.where(inside, values, outside) if chunks.is_chunked(inside) else values[inside]


def _earlier(previous: xr.DataArray, base: np.ndarray, grid: Grid) -> np.ndarray:
    """The earlier grid on the base's cells. It counts as nobody where it has no data."""
    source = source_of(previous, "the earlier grid")
    values, own = unpack_population(previous, "the earlier grid")
    earlier = align_counts(values, own, grid, source, "the base grid", base)
    if blind := int((np.isnan(earlier) & (base > 0)).sum()):
        warn(f"{source} has no data for {counted(blind, 'inhabited cell')}; they count as empty.")
    return chunks.kept(np.nan_to_num(earlier))


def past_change(now: np.ndarray, before: np.ndarray) -> np.ndarray:
    """Storing or moving a grid changes its last digits, and that is not growth."""
    return np.where(np.abs(now - before) > 1e-7 * now, now - before, 0.0)


def _steering(
    attraction: Attraction | None,
    column: str | None,
    max_density: MaxDensity | None,
    base: np.ndarray,
    grid: Grid,
    inside: np.ndarray,
) -> Steering | None:
    if attraction is None and column is not None:
        raise InputError("`attraction_column=` describes a layer; give one with `attraction=`.")
    if attraction is None and max_density is None:
        return None
    factors, most, cures = np.ones_like(base), np.full_like(base, np.inf), []
    if max_density is not None:
        most = aligned_limits(max_density, base, grid)
        cures.append("raise `max_density=`")
    if attraction is not None:
        factors = aligned_attraction(attraction, column, base, grid)
        cures.append("give more land a factor above 0 in `attraction=`")
    advice = f"To make room, {', '.join(cures)} or loosen any mask."
    return Steering(_in_cells(factors, inside), _in_cells(most, inside), advice)


def make_landscape(
    base: np.ndarray,
    grid: Grid,
    zone_index: np.ndarray,
    codes: list[str],
    *,
    types: xr.DataArray | Typology | None = None,
    mask: xr.DataArray | Callable[[xr.DataArray], xr.DataArray] | None = None,
    previous: xr.DataArray | None = None,
    years_before: int | None = None,
    signed_shares: bool = False,
    attraction: Attraction | None = None,
    attraction_column: str | None = None,
    max_density: MaxDensity | None = None,
) -> Landscape:
    inside = zone_index > 0
    base = chunks.kept(np.where(inside, base, np.nan))
    earlier = None if previous is None else _earlier(previous, base, grid)
    if callable(mask):
        mask = mask(grid.wrap(base, "population"))
    land = None if mask is None else chunks.kept(aligned_mask(mask, base, grid))
    zone = _in_cells(zone_index, inside, 1) - 1
    cells = allocation.Cells(
        zone=zone,
        codes=codes,
        # Cells outside the zones, which only a lazy grid keeps, are empty and gain nobody.
        land=_in_cells(np.zeros_like(inside, np.uint8) if land is None else land, inside, EXCLUDED),
        past_change=None if earlier is None else _in_cells(past_change(base, earlier), inside),
        signed=signed_shares,
    )
    typology = None if types is None else aligned_types(types, base, grid)
    steering = _steering(attraction, attraction_column, max_density, base, grid, inside)
    return Landscape(grid, base, zone_index, cells, typology, land, earlier, years_before, steering)
