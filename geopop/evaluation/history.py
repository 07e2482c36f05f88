"""Grids of several dates as a case to predict: the last is hidden but for its zone totals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from geopop.compute.invariants import check_grid
from geopop.downscaling.landscape import Landscape, make_landscape
from geopop.downscaling.model import Model
from geopop.downscaling.steering.layers import Attraction, MaxDensity
from geopop.downscaling.towns.parts import town_grid
from geopop.downscaling.towns.urban import Course
from geopop.errors import InputError, listing, people, source_of, warn
from geopop.grids.grid import unpack_population
from geopop.grids.regrid import align_counts
from geopop.inputs.mask.suitability import EXCLUDED
from geopop.inputs.totals.zone_totals import as_year
from geopop.inputs.types.typology import Typology
from geopop.inputs.zones.boundaries import Zones, load_zones
from geopop.inputs.zones.footing import lay_zones

BLOCK_KM = 100


@dataclass(frozen=True)
class History:
    landscape: Landscape
    years: list[int]
    observed: np.ndarray  # in the cells of the zones; NaN where unknown
    base: xr.DataArray

    @cached_property
    def totals(self) -> np.ndarray:
        return self.landscape.cells.sums(np.nan_to_num(self.observed))

    def predict(self, method: str, model: Model, urban: Sequence[Course] = ()) -> np.ndarray:
        step = self.span, self.totals, str(self.years[-1])
        landscape = self.landscape
        population = next(landscape.project(method, model, [[step]], urban)[0])
        zones = landscape.cells.zone[None] + 1
        check_grid(population[None], zones, step[1], landscape.codes, step[2])
        return population

    @property
    def span(self) -> int:
        return self.years[-1] - self.years[-2]

    @cached_property
    def towns(self) -> np.ndarray:
        """Each cell's town in the base grid, from 1; 0 is the countryside."""
        return self.landscape.in_cells(town_grid(self.landscape.base, self.landscape.grid))

    def by_town(self, people: np.ndarray, chosen: np.ndarray | bool = True) -> np.ndarray:
        """Of the scored cells, or of those of them that are chosen."""
        return np.bincount(self.towns, np.where(chosen & ~np.isnan(self.observed), people, 0))

    def _missed_by_town(self, predicted: np.ndarray) -> float:
        return float(np.abs(self.by_town(predicted - self.observed)).sum())

    @cached_property
    def _missed_by_scaling(self) -> float:
        return self._missed_by_town(self.predict("proportional", Model()))

    def town_ratio(self, predicted: np.ndarray) -> float:
        """People misplaced between towns and the countryside, over proportional scaling's."""
        ours, plain = self._missed_by_town(predicted), self._missed_by_scaling
        return ours / plain if plain > 1e-9 * self.totals.sum() else np.nan

    @cached_property
    def new_land(self) -> np.ndarray:
        """The scored cells where nobody lived at the start."""
        return (self.landscape.start == 0) & ~np.isnan(self.observed)

    def on_new_land(self, predicted: np.ndarray, chosen: np.ndarray) -> dict[str, float]:
        """The people there, among the chosen cells, as columns of a table of scores."""
        cells = self.new_land & chosen
        return {
            "new_land": float(predicted[cells].sum()),
            "observed_new_land": float(self.observed[cells].sum()),
        }

    def as_one_zone(self) -> "History":
        zone = np.zeros_like(self.landscape.cells.zone)
        return replace(self, landscape=self.landscape.rezoned(zone, ["all"]))

    def in_blocks(self) -> "History":
        """With zones that hold whole cities: squares from the grid's north-west corner."""
        landscape = self.landscape
        rows, columns = (
            (place * km / BLOCK_KM + 1e-9).astype(np.int64)
            for place, km in zip(np.nonzero(landscape.inside), landscape.grid.cell_km, strict=True)
        )
        block = rows * (columns.max() + 1) + columns
        # A block with nobody on open land could not take growth, so it joins the largest.
        guides = np.bincount(block, landscape.start * (landscape.cells.land != EXCLUDED))
        numbers, zone = np.unique(
            np.where(guides[block] > 0, block, guides.argmax()), return_inverse=True
        )
        codes = [f"block {number}" for number in numbers]
        return replace(self, landscape=landscape.rezoned(zone.astype(np.int32), codes))

    def coarser(self) -> "History | None":
        """In blocks, unless a limit on growth leaves one of them without room."""
        blocks = self.in_blocks()
        try:
            if blocks.landscape.steering is not None:
                blocks.predict("proportional", Model())
        except InputError as error:
            warn(f"blocks of {BLOCK_KM} km are not scored: ", error.message)
            return None
        return blocks


def _filled(data: xr.DataArray, role: str) -> xr.DataArray:
    values, grid = unpack_population(data, role)
    filled = grid.wrap(np.nan_to_num(values), "population")
    filled.encoding["source"] = source_of(data, role)
    return filled


def load_history(
    grids: Mapping[int, xr.DataArray],
    zones: Zones,
    zone_id: str | None,
    types: xr.DataArray | Typology | None,
    mask: xr.DataArray | None,
    attraction: Attraction | None = None,
    attraction_column: str | None = None,
    max_density: MaxDensity | None = None,
    nodata_is_empty: bool = False,
) -> History:
    if not isinstance(grids, Mapping) or len(grids) not in (2, 3):
        raise InputError(
            "give two or more years, each with its grid: the last is predicted from the "
            "one before, and a first gives the past change."
        )
    dated = {as_year(year, "the key of each grid"): grid for year, grid in grids.items()}
    years = sorted(dated)
    if len(years) < len(grids):
        raise InputError(f"the grids have a year twice: {listing(grids)}.")
    dated = {
        year: grid.compute() if isinstance(grid, xr.DataArray) else grid
        for year, grid in dated.items()
    }
    base, target = dated[years[-2]], dated[years[-1]]
    onto, source = (
        source_of(base, f"the grid of {years[-2]}"),
        source_of(target, f"the grid of {years[-1]}"),
    )
    loaded = load_zones(zones, zone_id, ())
    values, grid, zoning = lay_zones(loaded, *unpack_population(base, onto), onto, nodata_is_empty)
    previous = dated[years[0]] if len(years) == 3 else None
    if previous is not None and nodata_is_empty:
        previous = _filled(previous, f"the grid of {years[0]}")
    landscape = make_landscape(
        values,
        grid,
        zoning.index,
        loaded.codes,
        types=types,
        mask=mask,
        previous=previous,
        years_before=years[1] - years[0],
        attraction=attraction,
        attraction_column=attraction_column,
        max_density=max_density,
    )
    observed = align_counts(*unpack_population(target, source), grid, source, onto)
    if nodata_is_empty:
        observed = np.nan_to_num(observed)
    if (outside := np.nansum(observed[~landscape.inside])) > 0:
        warn(f"{source}: {people(outside)} are in cells that have no zone, and are not scored.")
    if not np.nansum(observed[landscape.inside]) > 0:
        raise InputError(f"{source} has nobody in the zones, so there is nothing to score.")
    return History(landscape, years, observed[landscape.inside], base)


def periods(grids: Mapping[int, xr.DataArray]) -> list[Mapping[int, xr.DataArray]]:
    """The grids of each test, the shortest first. Of over three, each but the last is a start."""
    if not isinstance(grids, Mapping) or len(grids) <= 3:
        return [grids]
    keys = sorted(grids, key=lambda year: as_year(year, "the key of each grid"))
    starts = range(len(keys) - 2, -1, -1)
    return [{key: grids[key] for key in (*keys[max(k - 1, 0) : k + 1], keys[-1])} for k in starts]
