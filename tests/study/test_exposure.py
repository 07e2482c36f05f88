import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from affine import Affine
from numpy.testing import assert_allclose

import geopop
from tests.helpers import NORTH, WEST, command, make_zones, write_raster

RELEASED = Path(__file__).parents[1] / "released/format_1/results"
HALF_KM = Affine(500, 0, WEST, 0, -500, NORTH)
PROJECT = """
base = {source = "base.tif", year = 2020}
zones.source = "zones.gpkg"
totals.source = "totals.csv"
[[hazard]]
name = "flood"
source = "depth.tif"
above = [0, 1]
year = 2030
[[hazard]]
name = "flood"
source = "depth.tif"
above = 0
year = 2050
[[hazard]]
source = "clinics.gpkg"
column = "zone"
"""


@pytest.fixture
def flooded(job):
    write_raster("depth.tif", np.array([[2, 0.5] + [0] * 6 + [2] * 6] * 2), transform=HALF_KM)
    return job


def test_a_folder_of_the_last_release(tmp_path):
    everywhere = tmp_path / "everywhere.gpkg"
    make_zones(["x"], [(-1, -1, 99, 99)]).to_file(everywhere)
    done = command("exposure", RELEASED, "--hazard", everywhere, "--out", tmp_path / "out")
    assert done.exit_code == 0 and "warning" not in done.stderr, done.stderr
    for name, ours, column in (
        ("zones", "exposure", "allocated"),
        ("settlements", "exposure_settlements", "population"),
    ):
        old, new = pd.read_csv(RELEASED / f"{name}.csv"), pd.read_csv(tmp_path / f"out/{ours}.csv")
        assert_allclose(new["exposed"], old[column], rtol=1e-6)
        assert_allclose(new["base_exposed"], old["base_population"], rtol=1e-6)
    ages = pd.read_csv(tmp_path / "out/exposure_age_sex.csv").query("year == 2040")
    bands = geopop.read_raster(RELEASED / "age_sex_2040.tif").sum(["y", "x"])
    assert_allclose(ages.groupby(["sex", "age"], sort=False)["exposed"].sum(), bands, rtol=1e-6)


def test_the_command_gives_what_a_run_gives(flooded):
    Path("totals.csv").write_text(
        "zone,year,sex,population\n01,2030,f,900\n01,2030,m,600\n02,2030,f,20\n02,2030,m,30\n"
    )
    assert command(*flooded, "--hazard", "depth.tif", "--hazard-above", "0,1").exit_code == 0
    Path("out/zones.csv").write_text("zone;value\n1;1\n2;2\n")  # as a spreadsheet would save it
    done = command("exposure", "out", "--hazard", "depth.tif", "--above", "0,1", "--out", "risk")
    assert "depth, above 1: 490 people in 2020" in done.stdout
    for name in ("exposure.csv", "exposure_settlements.csv", "exposure_age_sex.csv"):
        first, second = (
            pd.read_csv(Path(folder, name), dtype={"zone": str}) for folder in ("out", "risk")
        )
        pd.testing.assert_frame_equal(first, second, rtol=1e-5, atol=1e-3)
    assert set(second["zone"]) == {"01", "02"}
    exposed = geopop.read_raster("risk/exposed_depth_2030.tif").sum(["y", "x"])
    assert_allclose(exposed[1:], second.groupby("level")["exposed"].sum(), rtol=1e-6)
    assert_allclose(geopop.read_raster("risk/hazard_depth.tif", band=3)[0, :2], [0.5, 0])
    assert Path("risk/hazard_depth.qml").exists()


def test_chunks_change_nothing_and_a_stale_table_is_said(flooded):
    hazard = ["--hazard", "depth.tif", "--hazard-above", "1"]
    assert command(*flooded, *hazard).exit_code == 0
    lazy = "exposure out --hazard depth.tif --above 1 --chunks 3 --out risk"
    assert command(*lazy.split()).exit_code == 0
    first, second = (pd.read_csv(Path(folder, "exposure.csv")) for folder in ("out", "risk"))
    pd.testing.assert_frame_equal(first, second, rtol=1e-5, atol=1e-3)
    name = "exposed_depth_2050.tif"
    assert_allclose(*(geopop.read_raster(Path(one, name)) for one in ("out", "risk")), rtol=1e-6)
    assert "also holds 'exposure.csv'" in command(*flooded).stderr


def test_several_hazards_each_for_its_year(flooded):
    make_zones(["=north", "south"], [(0, 0, 2, 1), (2, 0, 7, 1)]).to_file("clinics.gpkg")
    Path("project.toml").write_text(PROJECT)
    done = command("run", "project.toml")
    assert done.exit_code == 0, done.stderr
    table = pd.read_csv("results/exposure.csv")
    assert table.groupby(["hazard", "year"])["level"].unique().map(list).to_dict() == {
        ("clinics", 2030): ["'=north", "south"],
        ("clinics", 2050): ["'=north", "south"],
        ("flood", 2030): ["0", "1"],
        ("flood", 2050): ["0"],
    }
    record = json.loads(Path("results/run.json").read_text())
    assert (
        len(record["parameters"]["hazards"]) == 3 and "hazard_flood_2050.tif" in record["outputs"]
    )

    Path("project.toml").write_text(PROJECT.replace("2050", "2040"))
    assert "Choose `year` from 2030, 2050" in command("run", "project.toml").stderr
    Path("project.toml").write_text(PROJECT.replace("2050", "2030"))
    assert "two hazards are called 'flood'" in command("run", "project.toml").stderr


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ("out --hazard depth.tif --above 0 --out out", "holds a projection"),
        (". --hazard depth.tif --above 0 --out risk", "not a folder of results"),
        ("out --hazard depth.tif --out risk", "with --above, --below or --classes"),
        ("out --hazard depth.tif --above deep --out risk", "--above"),
        ("out --hazard dept.tif --out risk", "nearest: depth.tif"),
        ("out --out risk", "--hazard is missing"),
    ],
)
def test_bad_input_writes_nothing(flooded, arguments, text):
    assert command(*flooded).exit_code == 0
    done = command("exposure", *arguments.split())
    assert done.exit_code == 2 and text in done.stderr and not Path("risk").exists()


def test_names_that_would_make_one_file_get_two(job):
    for name, row in (("a", [1, 0]), ("b", [0, 1])):
        write_raster(f"{name}.tif", np.array([row + [0] * 5], "uint8"))
    Path("project.toml").write_text(
        'base = {source = "base.tif", year = 2020}\nzones.source = "zones.gpkg"\n'
        'totals.source = "totals.csv"\nhazard = [{name = "flood", source = "a.tif", year = 2030}, '
        '{name = "flood_2030", source = "b.tif"}]\n'
    )
    assert command("run", "project.toml").exit_code == 0
    maps = [geopop.read_raster(path, band=1) for path in Path("results").glob("hazard_*.tif")]
    assert sorted(one[0, :2].values.tolist() for one in maps) == [[0, 1], [1, 0]]


def test_long_names_of_a_hazard_and_a_scenario_fit_in_one_file_name(job, tmp_path):
    hazard, scenario = "น้ำท่วม" * 8, "ประชากรสูง" * 6
    rows = f"zone,scenario,2030\n01,{scenario},1500\n02,{scenario},20\n"
    (tmp_path / "totals.csv").write_text(rows, "utf-8")
    assert command(*job, "--hazard", "zones.gpkg", "--hazard-name", hazard).exit_code == 0
    (exposed,) = (tmp_path / "out").glob(f"exposed_*_{scenario[:48]}_2030.tif")
    assert geopop.read_population(exposed).sum() == pytest.approx(1520)
