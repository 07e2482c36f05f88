from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import geopop
from geopop.io.writing.staging import is_ours
from tests.helpers import command, country, make_grid, make_zones, real, scaled_totals

# Every method is given the same options here.
pytestmark = pytest.mark.filterwarnings("ignore:the method is .* not used")

EARLIER, BASE, ZONES = country(0)
OBSERVED = BASE * 1.1 * np.random.default_rng(0).lognormal(0, 0.05, BASE.shape)
GRIDS = {2010: EARLIER, 2020: BASE, 2030: OBSERVED}


@pytest.fixture(scope="module")
def result():
    return geopop.backtest(GRIDS, ZONES)


@pytest.mark.parametrize(
    ("label", "options"),
    [
        ("proportional", {"method": "proportional"}),
        ("potential, gaussian", {"kernel": "gaussian"}),
        ("csg", {"method": "csg"}),
        ("trend", {"method": "trend"}),
    ],
)
def test_each_row_is_a_downscaling_validated(result, label, options):
    options = options | {"base_year": 2020, "previous": EARLIER, "previous_year": 2010}
    table = result.scores.set_index(["totals", "scope", "method"]).sort_index()
    for level, zones in (("national", ZONES * 0 + 1), ("zones", ZONES)):
        predicted = geopop.downscale(BASE, zones, scaled_totals(OBSERVED, zones, 1), **options)
        score = geopop.validate(predicted, OBSERVED)
        assert table.loc[(level, "all cells", label), "rmse"] == pytest.approx(score.rmse.item())
        inhabited = table.loc[(level, "inhabited cells", label), "spearman"]
        assert inhabited == pytest.approx(score.inhabited_spearman.item())
    assert_allclose(result.errors.sel(prediction=label), score.error, atol=1e-9)


def test_scopes_ranks_and_ratios(result):
    table = result.scores.query("totals == 'zones'")
    cells = table.query("method == 'trend'").set_index("scope")["cells"]
    assert cells["all cells"] == cells.drop(["all cells", "inhabited cells", "settlements"]).sum()
    assert cells["settlements"] == len(geopop.settlement_totals(BASE, places="none")) - 1
    ranked = table.query("scope == 'all cells'")
    assert list(ranked["rank"]) == [1, 2, 3, 4, 5, 6, 7] and ranked["ratio"].is_monotonic_increasing
    assert ranked.iloc[0][["method", "ratio"]].tolist() == ["proportional", 1]


def test_nothing_of_the_last_grid_is_used_but_its_zone_totals(result):
    shuffled = OBSERVED.copy(data=OBSERVED.to_numpy().reshape(6, 8, -1)[:, ::-1].reshape(48, -1))
    other = geopop.backtest(GRIDS | {2030: shuffled}, ZONES)
    assert_allclose(other.errors + shuffled, result.errors + OBSERVED, atol=1e-7)


def test_two_dates_and_polygons_without_codes():
    zones = make_zones(["", ""], [(0, 0, 30, 48), (30, 0, 64, 48)]).drop(columns="zone")
    table = geopop.backtest({2020: BASE, 2030: OBSERVED}, zones).scores
    assert len(set(table["method"])) == 6 and "csg" not in set(table["method"])
    with pytest.raises(geopop.InputError, match="two or more years"):
        geopop.backtest({2020: BASE}, zones)


def test_people_on_new_land_and_coarse_zones():
    _, base, zones = country(2, (8, 130))
    observed = base * 1.2 + 5
    table = geopop.backtest({2020: base, 2030: observed}, zones).scores
    table = table.query("scope == 'all cells' and method == 'trend'").set_index("totals")
    blocks = zones.copy(data=np.broadcast_to(1.0 + (np.arange(130) >= 100), zones.shape))
    totals = scaled_totals(observed, blocks, 1)
    predicted = geopop.downscale(base, blocks, totals, base_year=2020, method="trend")
    expected = {
        "rmse": geopop.validate(predicted, observed).rmse,
        "new_land": predicted.where(base == 0).sum(),
        "observed_new_land": 5 * (base == 0).sum(),
    }
    assert_allclose(table.loc["coarse", list(expected)].astype(float), list(expected.values()))


def test_nodata_may_be_empty_land(result):
    constrained = {year: grid.where(grid > 0) for year, grid in GRIDS.items()}
    found = geopop.backtest(constrained, ZONES, nodata_is_empty=True)
    pd.testing.assert_frame_equal(found.scores, result.scores)


def test_the_commands_from_calibration_to_downscaling(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, grid in {**GRIDS, "zones": ZONES}.items():
        grid[:16, :32].rio.to_raster(f"{name}.tif")
    given = [*(f"{year}={year}.tif" for year in GRIDS), "--zones", "zones.tif"]
    assert "geopop downscale --method" in command("calibrate", *given, "--out", "m.toml").stdout
    done = command("backtest", *given, "--model", "m.toml", "--out", "test")
    assert "trend, model" in done.stdout and Path("test/error_trend_model.tif").exists()
    assert set(pd.read_csv("test/scores.csv")["totals"]) == {"zones", "national"}

    scaled_totals(OBSERVED[:16, :32], ZONES[:16, :32], 1).to_csv("t.csv", index=False)
    flags = "--base 2020.tif --base-year 2020 --previous 2010.tif --previous-year 2010 --out out "
    command(
        "downscale",
        *(flags + "--zones zones.tif --totals t.csv --method trend --model m.toml").split(),
    )
    error = geopop.read_population("out/population_2030.tif") - OBSERVED[:16, :32]
    assert_allclose(error, geopop.read_raster("test/error_trend_model.tif"), atol=1e-2)

    assert is_ours(Path("m.toml"))
    Path("m.toml").write_text(Path("m.toml").read_text().replace("noise = ", "noise = 1"))
    assert "changed since" in command("calibrate", *given, "--out", "m.toml").stderr
    assert command("backtest", "2020.tif", "--zones", "zones.tif", "--out", "x").exit_code == 2


@pytest.mark.filterwarnings("ignore::geopop.GeopopWarning")
def test_trend_beats_proportional_scaling_on_every_observed_region():
    ratios = []
    for region, years in {
        "norway": (2004, 2009, 2019),
        "japan_tokyo": (2000, 2010, 2020),
        "netherlands": (2006, 2011, 2021),
    }.items():
        folder = real(f"observed_grids/{region}")
        earlier, base, observed = (geopop.read_population(folder / f"pop_{y}.tif") for y in years)
        zones = geopop.read_raster(folder / "zones.tif")
        totals = scaled_totals(observed, zones, 1, years[2]).query("zone > 0")
        options = {"base_year": years[1], "previous": earlier, "previous_year": years[0]}
        ours, plain = (
            geopop.validate(geopop.downscale(base, zones, totals, method=m, **options), observed)
            for m in ("trend", "proportional")
        )
        ratios.append(float(ours.misplaced_percent / plain.misplaced_percent))
    assert max(ratios) < 1 and np.mean(ratios) <= 0.95


@pytest.mark.filterwarnings("error::geopop.GeopopWarning")
def test_trend_believes_the_thinning_core_of_hermosillo():
    folder = real("observed_grids/hermosillo")
    grids = {
        year: geopop.read_population(folder / f"pop_{year}.tif") for year in (2000, 2010, 2020)
    }
    table = geopop.backtest(grids, geopop.read_raster(folder / "zones.tif")).scores
    assert table["method"][0] == "trend" and table["new_land"][0] > 0


def test_drivers_agree_with_scipy():
    rng = np.random.default_rng(2)
    growth = (OBSERVED / BASE.where(BASE > 0) - 1).to_numpy()
    access = make_grid(np.nan_to_num(growth) + rng.normal(0, 0.05, BASE.shape))
    before, after = (
        scaled_totals(g, ZONES, 1).set_index("zone")["population"] for g in (BASE, OBSERVED)
    )
    drivers = {"access": access, "itself": (BASE, OBSERVED), "rent": -after / before}
    table = geopop.growth_drivers(GRIDS, ZONES, drivers)
    table = table.set_index(["driver", "unit", "zone", "settlement_type"]).sort_index()

    own = (BASE > 0).to_numpy() & (geopop.classify_settlements(BASE) == 3).to_numpy()
    pair = growth[own], access.to_numpy()[own]
    expected = [own.sum(), stats.spearmanr(*pair).statistic, stats.linregress(*pair).rvalue ** 2]
    assert_allclose(table.loc["access", "cell", "all", "dense rural"], expected)
    assert table.loc[("access", "cell", "1", "all"), "count"] == (BASE[:8, :16] > 0).sum()
    assert_allclose(table.loc["itself"][["spearman", "r_squared"]], 1)
    assert_allclose(table.loc["rent", "zone", "all", "all"], [24, -1, 1])
    with pytest.raises(geopop.InputError, match="'999' is no zone"):
        geopop.growth_drivers(GRIDS, ZONES, {"rent": {999: 1}})
