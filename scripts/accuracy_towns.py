"""The methods by town, over 10 years and 30: the tables "By town" of docs/accuracy.md.

    python scripts/accuracy_towns.py DATA

It also fits the trend's `rise`, to all regions and leaving each out.
"""

import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from accuracy import show

import geopop
from geopop.downscaling.model import Model
from geopop.downscaling.towns.rise import lead, townhood
from geopop.downscaling.towns.urban import Course
from geopop.downscaling.trend.parameters import Trend
from geopop.evaluation.history import History, load_history

AFRICAN = {
    name: [(1980, 2010), (2000, 2010)] for name in "ghana malawi senegal tunisia zambia".split()
}
ELSEWHERE = {
    "spain": [(1940, 1970), (1960, 1991), (1991, 2021), (1960, 1970), (1981, 1991), (2011, 2021)],
    "morocco": [(2014, 2024)],
    "norway": [(2009, 2019)],
    "netherlands": [(2011, 2021)],
    "ireland": [(2011, 2021)],
    "japan_tokyo": [(2010, 2020)],
    "manila": [(2015, 2024)],
    "australia_capitals": [(2006, 2016)],
    "us_mountain": [(2010, 2020)],
}
RISES = np.arange(0, 0.401, 0.02).round(2)
# The two African sets share their towns, so together they weigh as much as the rest.
WEIGHTS = {"African grids": 0.25, "Africapolis": 0.25, "elsewhere": 0.5}
LONG_YEARS = 25


def trend(rise: float | None) -> Model:
    return Model(trend=Trend(rise=rise))


def with_towns(history: History, folder: Path) -> History:
    """On the modelled grids only the publisher's towns were counted."""
    if (folder / "towns.tif").exists():
        towns = geopop.read_raster(folder / "towns.tif").fillna(0).to_numpy().astype(int)
        vars(history)["towns"] = towns[history.landscape.inside]
    return history


def true_share(history: History) -> Course:
    sums = [history.by_town(people) for people in (history.landscape.start, history.observed)]
    shares = np.array([[1 - own[0] / own.sum()] for own in sums])
    return Course(np.array([0]), np.array([0, history.span]), shares, "the true share")


def grid_cases(data: Path) -> Iterator[dict]:
    for group, parent, regions in (
        ("African grids", data / "urbanisation/modelled_grids", AFRICAN),
        ("elsewhere", data / "observed_grids", ELSEWHERE),
    ):
        for region, years in ((name, own) for name, spans in regions.items() for own in spans):
            folder = parent / region
            grids = {year: geopop.read_population(folder / f"pop_{year}.tif") for year in years}
            own = load_history(grids, geopop.read_raster(folder / "zones.tif"), None, None, None)
            whole = with_towns(own.as_one_zone(), folder)
            case = {"group": group, "region": region, "years": whole.span}
            error = whole.by_town(whole.predict("proportional", Model()) - whole.observed)
            case["proportional, %"] = 50 * np.abs(error).sum() / whole.totals.sum()
            case["potential"] = whole.town_ratio(whole.predict("potential", Model()))
            case["one step"] = whole.town_ratio(whole.predict("trend", trend(None)))
            case |= {k: whole.town_ratio(whole.predict("trend", trend(k))) for k in RISES}
            yield case | {"whole": whole, "own": own}
            print(".", end="", file=sys.stderr, flush=True)


def africapolis_cases(data: Path, first: int = 1980, last: int = 2010) -> Iterator[dict]:
    """Towns and a countryside, with no grid. A town that merged into another is countryside."""
    towns = pd.read_csv(data / "urbanisation/africapolis_towns.csv")
    nations = pd.read_csv(data / "urbanisation/africapolis_nations.csv").set_index("Country")
    columns = [f"pop_{first}", f"pop_{last}"]
    for country, own in towns[(towns[columns] > 0).all(axis=1)].groupby("country"):
        everyone = nations.loc[country, [f"TPOP{first}", f"TPOP{last}"]].to_numpy(float)
        start, end = np.vstack([everyone - own[columns].sum().to_numpy(), own[columns]]).T
        if min(start[0], end[0]) <= 0:
            continue
        weights, missed = np.r_[0, townhood(start[1:])], {}
        for rise in RISES:
            people = start
            for _ in range((last - first) // 10):
                people = people * np.exp(weights * lead(people @ weights / people.sum(), rise, 10))
            missed[rise] = np.abs(people * end.sum() / people.sum() - end).sum()
        about = {"group": "Africapolis", "region": country.casefold(), "years": last - first}
        plain = {"proportional, %": 50 * missed[0] / end.sum()}
        yield about | plain | {rise: missed[rise] / missed[0] for rise in RISES}


def best_rise(cases: pd.DataFrame) -> float:
    """On each region's longest periods: its shorter ones lie within those."""
    longest = cases.groupby(["group", "region"])["years"].transform("max")
    cases = cases[cases["years"] > longest / 2]
    by_group = cases.groupby(["group", "region"])[list(RISES)].mean().groupby("group").mean()
    return float((pd.Series(WEIGHTS) @ by_group).idxmin())


def left_out(case: pd.Series, rise: float) -> dict[str, float]:
    """The scores that take a rise which was fitted without the case's region."""
    found = {"trend": case[rise]}
    if case["group"] != "Africapolis":
        whole, own = case["whole"], case["own"]
        told = whole.predict("trend", trend(rise), [true_share(whole)])
        found["given the share"] = whole.town_ratio(told)
    if case["group"] == "elsewhere":
        plain = np.nansum(np.abs(own.predict("proportional", Model()) - own.observed))
        for name, model in (("one step", trend(None)), ("trend", trend(rise))):
            people = own.predict("trend", model)
            found[f"{name}, by town"] = own.town_ratio(people)
            found[f"{name}, by cell"] = np.nansum(np.abs(people - own.observed)) / plain
    return found


def main(data: Path) -> None:
    warnings.simplefilter("ignore", geopop.GeopopWarning)
    cases = pd.DataFrame([*grid_cases(data), *africapolis_cases(data)])
    rises = {name: best_rise(cases[cases["region"] != name]) for name in set(cases["region"])}
    print(f"\nrise {best_rise(cases)}; leaving one out, {sorted(set(rises.values()))}")
    cases = cases.join(
        pd.DataFrame(left_out(row, rises[row["region"]]) for _, row in cases.iterrows())
    )
    national = ["proportional, %", "potential", "one step", "trend", "given the share"]
    by_zone = [f"{name}, by {unit}" for unit in ("town", "cell") for name in ("one step", "trend")]
    for (group, long), own in cases.groupby(["group", cases["years"] >= LONG_YEARS]):
        for title, columns in (("the national total", national), ("own zones", by_zone)):
            table = own.groupby("region", sort=False)[columns].mean().dropna(axis=1, how="all")
            table.loc[f"mean of {len(table)}"] = table.mean()
            if not table.empty:
                shown = table.tail(1) if group == "Africapolis" else table
                show(f"{group}, {30 if long else 10} years, from {title}", shown)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
