"""The step between places: the rise in the towns' share, and urban tables."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage

import geopop
from geopop.downscaling.model import Model
from geopop.downscaling.trend.parameters import Trend
from tests.helpers import command, make_grid, notices, real

METHODS = ["potential", "csg", "proportional", "trend"]
ROWS, COLUMNS = np.indices((40, 120))


def within(km, column):
    return np.hypot(ROWS - 20, COLUMNS - column) <= km


def cone(people, km, column):
    shape = np.maximum(km + 1 - np.hypot(ROWS - 20, COLUMNS - column), 0) * within(km, column)
    return people * shape / shape.sum()


# A crowded capital and a town, in a countryside of 480,000.
BASE = make_grid(100 + cone(400_000, 4, 20) + cone(30_000, 2, 90))
# Each with the three steps of land around it.
CAPITAL, TOWN = (
    ndimage.binary_dilation(within(km, column), [[0, 1, 0], [1, 1, 1], [0, 1, 0]], 2)
    for km, column in ((4, 20), (2, 90))
)
CAPITAL, TOWN = (ndimage.binary_dilation(one, np.ones((3, 3))) for one in (CAPITAL, TOWN))
TOTAL = float(BASE.sum())
CAPITALS_SHARE = float(BASE.where(within(4, 20)).sum()) / TOTAL
NATION, HALVES = BASE * 0 + 1, make_grid(1 + (COLUMNS >= 60))


def grown(method="trend", factor=2, years=(2050,), base=BASE, zones=NATION, **options):
    sums = BASE.groupby(zones.rename("zone")).sum().to_series()
    rows = [(z, y, factor ** ((y - 2020) / 30) * n) for z, n in sums.items() for y in years]
    totals = pd.DataFrame(rows, columns=["zone", "year", "population"])
    if method == "csg":
        options |= {"previous": 0.8 * BASE}
    return geopop.downscale(base, zones, totals, base_year=2020, method=method, **options)[0, -1]


def growth(grid, cells):
    return float(grid.where(cells).sum() / BASE.where(cells).sum())


def shares(first, last, **labels):
    return pd.DataFrame({"year": [2020, 2050], "urban_share": [first, last], **labels})


def test_a_crowded_capital_keeps_its_growth_and_passes_it_to_its_edge():
    grid = grown()
    assert growth(grid, CAPITAL) > 2 > growth(grid, ~CAPITAL & ~TOWN)
    assert growth(grid, CAPITAL) == pytest.approx(growth(grid, TOWN), rel=0.05)
    assert growth(grid, within(1, 20)) < growth(grid, within(6, 20) & ~within(3, 20))
    assert growth(grown(model=Model(trend=Trend(rise=None))), CAPITAL) < growth(grid, CAPITAL)


def test_the_rise_hardly_depends_on_the_years_that_are_listed():
    yearly = grown(years=range(2021, 2051))
    assert growth(yearly, CAPITAL) == pytest.approx(growth(grown(), CAPITAL), rel=0.005)


def test_what_the_zones_totals_give_counts_toward_the_rise():
    west, east = (float(BASE.where(k == HALVES).sum()) for k in (1, 2))
    totals = pd.DataFrame({"zone": [1, 2], "year": 2030, "population": [2 * west, east]})
    grids = [
        geopop.downscale(BASE, HALVES, totals, base_year=2020, method="trend", model=model)
        for model in (Model(), Model(trend=Trend(rise=0)))
    ]
    assert_allclose(*grids, rtol=1e-9)


@pytest.mark.parametrize("last", [0.35, 0.6])
@pytest.mark.parametrize("method", METHODS)
def test_the_largest_places_meet_the_table_under_every_method(method, last):
    grid = grown(method, urban=shares(CAPITALS_SHARE, last))
    countryside = BASE.where(CAPITAL & ~within(4, 20)).sum() * growth(grid, ~CAPITAL & ~TOWN)
    assert float(grid.where(CAPITAL).sum() - countryside) / 2 / TOTAL == pytest.approx(
        last, abs=0.005
    )
    assert float(grid.sum()) == pytest.approx(2 * TOTAL, rel=1e-12)


def test_the_first_share_says_which_places_are_urban():
    narrow, wide = (grown("proportional", urban=shares(s, s + 0.1)) for s in (0.4, 0.485))
    assert growth(narrow, TOWN) < 2 < growth(wide, TOWN)


def test_a_place_that_outgrows_the_smallest_urban_one_stands_for_some_of_the_rise():
    base = BASE + cone(25_000, 2, 60)
    first = float(base.where(within(4, 20) | within(2, 90)).sum() / base.sum())
    totals = pd.DataFrame({"zone": [1], "year": 2050, "population": 2 * float(base.sum())})
    options = {"base_year": 2020, "method": "proportional", "urban": shares(first, first + 0.1)}
    grid = geopop.downscale(base, NATION, totals, **options)
    old, new = (float(grid.where(c).sum() / grid.sum()) for c in (CAPITAL | TOWN, within(5, 60)))
    assert old < first + 0.1 < old + new


def test_by_zone_and_by_scenario():
    totals = pd.DataFrame(
        [(zone, name, 2050, 1e6) for zone in (1, 2) for name in "ab"],
        columns=["zone", "scenario", "year", "population"],
    )
    table = pd.concat(shares(0.6, last, zone=1, scenario=n) for n, last in (("a", 0.6), ("b", 0.8)))
    with pytest.warns(geopop.GeopopWarning, match="method alone"):
        grids = geopop.downscale(BASE, HALVES, totals, base_year=2020, urban=table)
    assert growth(grids[1, 0], CAPITAL) > 1.25 * growth(grids[0, 0], CAPITAL)
    assert_allclose(
        grids[..., 60:], geopop.downscale(BASE, HALVES, totals, base_year=2020)[..., 60:]
    )


def test_a_share_that_the_zones_rule_out_is_reported_and_empties_nobodys_village():
    zones = make_grid(1 + ~within(6, 20))
    with pytest.warns(geopop.GeopopWarning, match="is missed by"):
        grid = grown("proportional", zones=zones, urban=shares(CAPITALS_SHARE, 0.6))
    assert grid.min() > 10


def test_steering_that_undoes_the_share_is_reported():
    urban = shares(CAPITALS_SHARE, 0.6)
    with pytest.warns(geopop.GeopopWarning, match="is missed by .* Steering"):
        grown(urban=urban, attraction=make_grid(np.where(within(12, 20), 0.1, 1)))
    grown(urban=urban, attraction=NATION)


def test_a_lookup_may_serve_the_table_alone():
    named = grown(urban=shares(0.45, 0.6, zone="Whole"), lookup={"Whole": 1})
    assert_allclose(named, grown(urban=shares(0.45, 0.6)))


@pytest.mark.parametrize("method", METHODS)
def test_people_on_excluded_land_stay_though_the_countryside_shrinks(method):
    closed = COLUMNS > 110
    grid = grown(method, 1.05, mask=make_grid(~closed), urban=shares(CAPITALS_SHARE, 0.7))
    assert_allclose(grid.to_numpy()[closed], 100)
    assert grid[0, 60] < 100


@pytest.mark.parametrize("method", ["potential", "trend"])
def test_chunks_change_nothing(method):
    options = {"years": [2030], "zones": HALVES, "urban": shares(0.45, 0.6)}
    lazy = grown(method, base=BASE.chunk({"y": 21, "x": 61}), **options)
    assert_allclose(lazy, grown(method, **options), rtol=1e-9)


@pytest.mark.parametrize(
    ("flags", "told"),
    [
        ("--method trend", "a year faster than the countryside"),
        ("--urban 2020=45%,2050=60%", "from 45% in 2020 to 60% in 2050"),
        ("--method proportional", "Every place grows as fast as its zone"),
    ],
)
def test_the_report_says_what_was_assumed(flags, told, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    BASE.rio.to_raster("base.tif")
    NATION.rio.to_raster("zones.tif")
    (tmp_path / "totals.csv").write_text("zone,2050\n1,1800000\n")
    files = "--base base.tif --base-year 2020 --zones zones.tif --totals totals.csv --out out"
    assert command("downscale", *files.split(), *flags.split()).exit_code == 0
    assert told in (tmp_path / "out/report.html").read_text("utf-8")


def test_a_back_test_of_four_grids_scores_each_period_by_town():
    fast = Model(trend=Trend(rise=0.44))
    grids = {2020: BASE} | {y: grown(years=[y], model=fast) for y in (2030, 2040, 2050)}
    scores = geopop.backtest(grids, NATION, model=fast).scores
    rows = scores.query("scope == 'all cells' and totals == 'national'").set_index(
        ["years", "method"]
    )
    assert rows.index.levels[0].tolist() == [10, 20, 30]
    assert rows.town_ratio[30, "trend, model"] < 1e-6 < rows.town_ratio[30, "trend"] < 1


def test_calibration_finds_a_countrys_own_rise():
    grids = {2020: BASE, 2050: grown(model=Model(trend=Trend(rise=0.44)))}
    fitted = geopop.calibrate(grids, NATION)
    assert fitted.model.rise == pytest.approx(0.44, abs=0.041)
    assert "format_version = 3" in fitted.model.to_toml()


@pytest.mark.parametrize("country", ["ken", "mwi"])
def test_the_cities_share_rises_about_as_the_un_has_it(country):
    un = pd.read_csv(real("urbanisation/wup2025_africa.csv"), index_col=["iso3", "year"])
    un = un.loc[country.upper()].loc[[2020, 2050]]
    path = real(f"open_data/worldpop_global1/{country}_ppp_2020_1km_Aggregated_UNadj.tif")
    totals = un.sum(axis=1).rename("population").reset_index().assign(zone=1)
    with notices():
        base = geopop.grid_population(geopop.read_population(path))
        grids = geopop.downscale(base, base * 0 + 1, totals, base_year=2020, method="trend")
    first, last = (
        float(grid.where(geopop.degree_of_urbanisation(grid) == 3).sum() / grid.sum())
        for grid in (grids.base_population, grids[0, 0])
    )
    assert last - first == pytest.approx((un.cities / un.sum(axis=1)).diff()[2050], abs=0.04)
