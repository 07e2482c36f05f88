"""A run's own grid of a year, scored against one that was counted."""

from dataclasses import dataclass, replace

import pandas as pd
import xarray as xr

from geopop.downscaling.plan import Plan
from geopop.errors import InputError, listing, source_of
from geopop.evaluation.scores import validate


@dataclass(frozen=True)
class Validation:
    year: int
    source: str
    scores: pd.DataFrame
    error: xr.DataArray


def validate_plan(
    plan: Plan, observed: xr.DataArray, year: int, scenario: str | None
) -> Validation:
    """Beside proportional scaling and no change."""
    totals, landscape = plan.totals, plan.landscape
    scenario = scenario or totals.opening_scenario
    if year not in totals.years or scenario not in totals.scenarios:
        raise InputError(
            f"the run has no grid of {scenario!r} for {year}; it has the scenarios "
            f"{listing(totals.scenarios)} and the years {listing(totals.years)}."
        )
    ours = plan.method
    if ours == "proportional" and plan.urban is not None:
        ours = "proportional, with the urban share"
    plans = {ours: plan}
    plans.setdefault("proportional", replace(plan, method="proportional", urban=None))
    grids = {method: own.grid_of(scenario, year) for method, own in plans.items()}
    results = {
        name: validate(landscape.grid.wrap(values, "population"), observed)
        for name, values in (grids | {"no change": landscape.base}).items()
    }
    rows = [
        {"prediction": name}
        | {str(key): value.item() for key, value in result.items() if not value.ndim}
        for name, result in results.items()
    ]
    return Validation(year, source_of(observed, ""), pd.DataFrame(rows), results[ours].error)
