from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import geopop
from geopop.downscaling.model import Model
from geopop.evaluation.history import load_history
from geopop.evaluation.intervals import fit_intervals
from tests.helpers import command, country, make_grid, make_totals, make_zones, scaled_totals

COLUMNS = ["population_low", "population", "population_high"]


def widths(table):
    table = table[table["settlement"] > 0]
    return np.log(table["population_high"] / table["population_low"]).to_numpy()


def villages(seed, noise):
    """Two dates of 400 villages that grow alike but for noise, in four zones."""
    rng = np.random.default_rng(seed)
    before = np.zeros((80, 80))
    before[::4, ::4] = 600 + rng.lognormal(7, 1, (20, 20))
    after = before * 1.1 * rng.lognormal(0, noise, before.shape)
    return make_grid(before), make_grid(after), make_grid(1 + np.indices((80, 80))[0] // 20)


def test_intervals_widen_with_time_and_level_and_narrow_with_size():
    base, _, zones = villages(0, 0)
    totals = pd.concat([scaled_totals(base, zones, 1.2, year) for year in (2025, 2035)])
    with pytest.warns(geopop.GeopopWarning, match="starts in 2025"):
        grids = geopop.downscale(base, zones, totals, base_year=2020, method="proportional")
    table = geopop.settlement_totals(grids, interval=0.8, places="none")
    assert (np.diff(table.query("settlement > 0")[COLUMNS]) > 0).all()
    soon, late = (widths(own) for _, own in table.groupby("year"))
    assert (late > soon).all() and soon[0] < soon[-1]
    assert (widths(geopop.settlement_totals(grids, interval=0.95)) > widths(table)).all()
    one = geopop.settlement_totals(grids.sel(year=2035).chunk(30), interval=0.8)
    assert_allclose(widths(one), late)


def test_a_town_that_is_its_zone_has_almost_no_room_and_far_years_are_said():
    base, zones = make_grid([[9000, 0, 0, 0, 9000, 0, 0, 0, 9000]]), [(0, 0, 2, 1), (2, 0, 9, 1)]
    totals = make_totals(2050, A=12_000, B=24_000)
    grids = geopop.downscale(base, make_zones(["A", "B"], zones), totals, base_year=2020)
    with pytest.warns(geopop.GeopopWarning, match="extrapolated to 30"):
        table = geopop.settlement_totals(grids, interval=0.8)
    assert table["population_high"][0] <= 12_000 and widths(table[:1]) < widths(table[1:2]) / 10


@pytest.mark.parametrize("noise", [0.02, 0.3])
def test_fitted_intervals_hold_their_share_of_another_period(noise, tmp_path):
    before, after, zones = villages(1, noise)
    history = load_history({2000: before, 2010: after}, zones, None, None, None)
    (tmp_path / "model.toml").write_text(Model(intervals=fit_intervals(history, Model())).to_toml())
    before, after, zones = villages(2, noise)
    model, totals = geopop.read_model(tmp_path / "model.toml"), scaled_totals(after, zones, 1)
    grids = geopop.downscale(before, zones, totals, base_year=2020, model=model)
    table = geopop.settlement_totals(grids, interval=0.8)[:-1]
    seen = geopop.settlement_totals(after, base=before)["population"][:-1]
    assert 0.72 < seen.between(table["population_low"], table["population_high"]).mean() < 0.88


def test_calibrate_fits_them():
    before, after, zones = country(0, (16, 32))
    model = geopop.calibrate({2010: before, 2017: after}, zones).model
    assert model.intervals["tested_years"] == 7 and "[intervals]" in model.to_toml()


def test_the_command_gives_what_the_function_gives(job):
    assert command(*job, "--interval", "0.8", "--years", "2030").exit_code == 0
    inputs = geopop.read_population("base.tif"), geopop.read_vector("zones.gpkg")
    grids = geopop.downscale(*inputs, make_totals(**{"01": 1500, "02": 20}), base_year=2020)
    expected = geopop.settlement_totals(grids, interval=0.8)[COLUMNS]
    assert_allclose(pd.read_csv("out/settlements.csv")[COLUMNS], expected)
    assert "population_low_2030" in gpd.read_file("out/settlements.gpkg")
    done = command(*job, "--interval", "80")
    assert done.exit_code == 2 and "--interval" in done.stderr and Path("out/run.json").exists()


def test_a_plain_grid_has_no_intervals():
    with pytest.raises(geopop.InputError, match="needs a result of geopop.downscale"):
        geopop.settlement_totals(make_grid([[900]]), interval=0.8)
    with pytest.raises(geopop.InputError, match="such as 0.8; not 80"):
        geopop.settlement_totals(make_grid([[900]]), interval=80)
