"""Every method on every observed region: the tables of docs/accuracy.md.

python scripts/accuracy.py DATA/observed_grids [--quick]

The fits that leave each region out take most of the time, and --quick skips them.
"""

import sys
import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import geopop
from geopop.downscaling.model import Model
from geopop.downscaling.trend.format_1 import FirstTrend
from geopop.downscaling.trend.parameters import Trend
from geopop.evaluation.calibration import Loss, fit_trend, misplacement
from geopop.evaluation.history import History, load_history
from geopop.summaries.catchments import catchments

FAST = {
    "hermosillo": [(1990, 2000, 2010), (2000, 2010, 2020)],
    "bengaluru": [(2001, 2011)],
    "manila": [(2010, 2015, 2024)],
    "australia_capitals": [(2006, 2011, 2016)],
    "us_mountain": [(2010, 2020)],
}
SLOW = {
    "norway": [(2004, 2009, 2019), (2009, 2014, 2019)],
    "japan_tokyo": [(2000, 2010, 2020), (2010, 2015, 2020)],
    "netherlands": [(2006, 2011, 2021)],
    "ireland": [(2011, 2021)],
}
FORMAT_1 = Model(trend=FirstTrend())
# What happens within a place is fitted in one step. accuracy_towns.py fits the step between them.
NO_TREND = Model(trend=Trend(pull=0, room=0, frontier=0, own=0, momentum=0, rise=None))


@dataclass(frozen=True)
class Case:
    region: str
    zones: str  # "own" or "coarse"
    grids: int  # that the method sees
    history: History
    units: np.ndarray | None  # the census polygon of each cell, where the grid was made from them
    noisy: History | None

    def ratio(self, predicted: np.ndarray, summed: Callable = np.asarray) -> float:
        """Misplaced people, over those of proportional scaling."""
        plain = self.history.predict("proportional", Model())
        ours, theirs = (
            np.abs(summed(np.nan_to_num(own - self.history.observed))).sum()
            for own in (predicted, plain)
        )
        return float(ours / theirs)


def read_cases(folder: Path, region: str, years: tuple[int, ...]) -> list[Case]:
    grids = {year: geopop.read_population(folder / region / f"pop_{year}.tif") for year in years}
    zones = geopop.read_raster(folder / region / "zones.tif")
    one = load_history({year: grids[year] for year in years[-2:]}, zones, None, None, None)
    units = None
    if (path := folder / region / "units.tif").exists():
        units = geopop.read_raster(path).fillna(0).to_numpy()[one.landscape.inside].astype(int)
    found = [(1, one, None)]
    if len(years) == 3:
        noise = np.random.default_rng(0).lognormal(0, 0.3, zones.shape)
        noisy = load_history(grids | {years[0]: grids[years[0]] * noise}, zones, None, None, None)
        found.append((2, load_history(grids, zones, None, None, None), noisy))
    return [
        case
        for count, history, noisy in found
        for case in (
            Case(region, "own", count, history, units, noisy),
            Case(region, "coarse", count, history.in_blocks(), units, noisy and noisy.in_blocks()),
        )
    ]


def loss_of(case: Case) -> Loss:
    """Remembered, since every fit begins alike and one grid ignores the past's coefficients."""
    loss = misplacement(case.history, "trend", ~np.isnan(case.history.observed))
    of_trend = cache(lambda trend: loss(Model(trend=trend)))
    unused = {"own": 0, "momentum": 0} if case.grids == 1 else {}
    return lambda model: of_trend(replace(model.trend, **unused))


def fitted(cases: list[Case], losses: list[Loss], without: str | None) -> Model:
    """Each region weighs alike, with one grid and with two. A fit starts from no trend at all."""
    counts = Counter((case.region, case.grids) for case in cases)
    weighted = [
        (loss, 1 / counts[case.region, case.grids])
        for case, loss in zip(cases, losses, strict=True)
        if case.region != without
    ]
    model = fit_trend(weighted, NO_TREND, past=True)
    print(f"Without {without}: {model.trend}", flush=True)
    return replace(model, trend=replace(model.trend, rise=Trend.rise))


def show(title: str, table: pd.DataFrame, form: str = ".3f") -> None:
    print(f"\n{title}\n\n| | {' | '.join(table.columns)} |\n|---|{'--:|' * table.shape[1]}")
    for name, row in table.iterrows():
        cells = ("" if np.isnan(value) else format(value, form) for value in row)
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def by_region(cases: list[Case], figures: Callable[[Case], dict[str, float]]) -> pd.DataFrame:
    """The mean of each region's periods, and then of the regions that grow fast and slowly."""
    table = pd.DataFrame(map(figures, cases))
    table = table.groupby([case.region for case in cases], sort=False).mean()
    for name, regions in (("Fast", FAST), ("Slow", SLOW), ("All", FAST | SLOW)):
        table.loc[name] = table.reindex(list(regions)).mean()
    return table


def report(cases: list[Case], models: dict[str, Model]) -> None:
    def trend(case: Case) -> np.ndarray:
        return case.history.predict("trend", models[case.region])

    def methods(case: Case) -> dict[str, np.ndarray]:
        predict = case.history.predict
        if case.grids == 1:
            return {
                "no change": case.history.landscape.start,
                "potential, format 1": predict("potential", FORMAT_1),
                "potential": predict("potential", Model()),
                "trend": trend(case),
                "trend, defaults": predict("trend", Model()),
            }
        return {
            "csg": predict("csg", Model()),
            "trend, format 1": predict("trend", FORMAT_1),
            "trend": trend(case),
            "trend, defaults": predict("trend", Model()),
            "trend, noisy": case.noisy.predict("trend", models[case.region]),
        }

    def ratios(case: Case) -> dict[str, float]:
        observed = case.history.observed
        error = case.history.predict("proportional", Model()) - observed
        plain = {"proportional, %": 50 * np.nansum(np.abs(error)) / np.nansum(observed)}
        return plain | {name: case.ratio(own) for name, own in methods(case).items()}

    def new_land(case: Case) -> dict[str, float]:
        cells = case.history.new_land
        found = {"observed": case.history.observed} | methods(case)
        return {name: own[cells].sum() for name, own in found.items()}

    def by_unit(case: Case) -> dict[str, float]:
        return {
            name: case.ratio(own, lambda error: np.bincount(case.units, error))
            for name, own in methods(case).items()
        }

    def by_settlement(case: Case) -> dict[str, float]:
        landscape = case.history.landscape
        places = catchments(None, landscape.base, landscape.inside, landscape.grid, 1.0)
        return {
            name: case.ratio(own, lambda error: places.sums(landscape.on_grid(error))[:-1])
            for name, own in methods(case).items()
        }

    for grids in (1, 2):
        chosen = [case for case in cases if case.grids == grids]
        own, coarse = ([c for c in chosen if c.zones == zones] for zones in ("own", "coarse"))
        show(f"{grids} grids, own zones", by_region(own, ratios))
        show(f"{grids} grids, coarse zones", by_region(coarse, ratios))
        show(f"{grids} grids, people on new land", by_region(own, new_land), ",.0f")
        with_units = [case for case in chosen if case.units is not None]
        show(f"{grids} grids, by census polygon", by_region(with_units, by_unit))
        # The others are all but a single settlement.
        apart = [c for c in coarse if c.region not in ("hermosillo", "bengaluru", "japan_tokyo")]
        show(f"{grids} grids, by settlement, coarse zones", by_region(apart, by_settlement))


def long_run(folder: Path) -> None:
    """The one observed city that doubled."""
    grids = {year: geopop.read_population(folder / f"pop_{year}.tif") for year in (1990, 2020)}
    history = load_history(grids, geopop.read_raster(folder / "zones.tif"), None, None, None)
    found = {"1990": history.landscape.start, "2020, counted": history.observed}
    for method in ("proportional", "potential", "trend"):
        found[f"2020, {method}"] = history.predict(method, Model())
    table = {
        name: {
            "km² with 1,500 people": (people >= 1500).sum(),
            "Densest cell": people.max(),
            "On new land": people[history.new_land].sum(),
        }
        for name, people in found.items()
    }
    show("Hermosillo over 30 years", pd.DataFrame(table).T, ",.0f")


def main(folder: Path, quick: bool) -> None:
    warnings.simplefilter("ignore", geopop.GeopopWarning)
    regions = FAST | SLOW
    cases = [
        case
        for region, periods in regions.items()
        for years in periods
        for case in read_cases(folder, region, years)
    ]
    models = dict.fromkeys(regions, Model())
    if not quick:
        losses = [loss_of(case) for case in cases]
        fitted(cases, losses, None)
        models = {region: fitted(cases, losses, region) for region in regions}
    report(cases, models)
    long_run(folder / "hermosillo")


if __name__ == "__main__":
    main(Path(sys.argv[1]), "--quick" in sys.argv)
