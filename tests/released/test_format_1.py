"""Files of format version 1 open, and give what they gave."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import geopop
from tests.helpers import command, notices
from tests.released.comparing import assert_same_folder, assert_same_record, assert_same_table

STORED = Path(__file__).parent / "format_1"
DOWNSCALE = (
    "downscale --base 2020.tif --base-year 2020 --previous 2010.tif --previous-year 2010 "
    "--zones zones.geojson --totals totals.csv --mask mask.tif --model model.toml --out out"
)


@pytest.fixture(autouse=True)
def copied(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path / "copy"))


def test_a_project_runs_again_into_its_old_folder():
    with notices() as texts:
        results = geopop.run("project.toml")
    assert not [text for text in texts if "is kept as it is" in text]
    assert results.folder == Path("results") and len(results.zones) == 8
    assert results.settlements.crs and "284,046" in results.summary
    # That release took the gap between the raster and the projection's base year for growth.
    # It also numbered clusters, and did not name them.
    assert command("run", "project.toml", "--no-fit-base", "--places", "none").exit_code == 0
    assert_same_folder(results.folder, STORED / "results")
    with xr.open_dataset("results/population.nc") as cube:
        expected = geopop.read_population(STORED / "results/population_2040.tif")
        assert_allclose(cube.population.sel(scenario="default", year=2040), expected, rtol=1e-6)


def test_assumptions():
    for name, table in geopop.projection_tables("assumptions.toml").items():
        old = pd.read_csv(STORED / "results" / f"projection_{name}")
        assert set(table) >= set(old) and len(table) == len(old)
    assert command("project", "assumptions.toml", "--out", "out").exit_code == 0
    old = pd.read_csv(STORED / "results/projection_population.csv")
    assert_same_table(pd.read_csv("out/population.csv"), old)


def test_a_recipe_builds_its_mask_again_over_the_old_one():
    done = command("mask", "recipe.toml", "--like", "2020.tif", "--out", "mask.tif")
    assert done.exit_code == 0, done.stderr
    assert_array_equal(geopop.read_raster("mask.tif"), geopop.read_raster(STORED / "mask.tif"))


@pytest.mark.parametrize("method", ["trend", "potential"])
def test_a_model_and_a_mask_give_the_grids_that_they_gave(method):
    done = command(*DOWNSCALE.split(), "--method", method)
    assert done.exit_code == 0, done.stderr
    expected = geopop.read_population(f"by_{method}.tif")
    assert_allclose(geopop.read_population("out/population_2040.tif"), expected, rtol=1e-6)
    if method == "trend":
        assert_same_record("out/run.json", "downscale_run.json")


def test_calibrate_replaces_an_old_model():
    grids = (f"{year}={year}.tif" for year in (2000, 2010, 2020))
    done = command("calibrate", *grids, "--zones", "zones.geojson", "--out", "model.toml")
    assert done.exit_code == 0, done.stderr
