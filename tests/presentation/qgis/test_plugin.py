"""Real QGIS runs the plugin, once; each test looks at a part of what happened."""

import json
import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely

from geopop.presentation.qgis.plugin import program
from geopop.presentation.qgis.plugin.fields import Program
from tests import stand_in
from tests.helpers import MARKUP, NORTH, WEST, command, make_zones, write_raster
from tests.presentation.qgis.system import in_qgis

NAME = f"O'Neil's {MARKUP} $HOME; ü"
STUDY = "--base base.tif --base-year 2020 --zones zones.gpkg --totals totals.csv".split()


def write_inputs():
    stand_in.as_folder(stand_in.barbados(), Path("mirror"))
    people = np.array([[900, 100, 0, 0, 30, 10, np.nan]] * 2, dtype="float32")
    write_raster("base.tif", people)
    write_raster("untagged.tif", np.nan_to_num(people, nan=77), crs=None)
    write_raster("bands.tif", np.ones((2, 2, 7), dtype="float32"))
    write_raster("cover.tif", np.array([[50, 50, 80, 10, 10, 80, 10]] * 2, dtype="uint8"))
    zones = make_zones(["01", "02", "03"], [(0, 0, 3, 2), (3, 0, 7, 2), (7, 0, 9, 2)])
    # A spike makes the first zone invalid, which QGIS is told to skip.
    ring = [*zones.geometry[0].exterior.coords]
    ring[1:1] = [(WEST + 1e3, NORTH - 1e3), ring[0]]
    zones.loc[0, "geometry"] = shapely.Polygon(ring)
    zones[:2].to_file("zones.gpkg")
    zones.to_file("more_zones.gpkg")
    census = zones[:2].assign(men=[600, 40], women=[700, 50])
    census[:1].to_file("first.gpkg")
    census[1:].to_file("census.gpkg", layer="other")
    census.to_file("census.gpkg", layer="people")
    Path("totals.csv").write_text("zone,2030,2050\n01,2500,3500\n02,90,160\n")
    rows = ["01,2050,it's,3500", "02,2050,it's,160", "01,2050,other,1", "02,2050,other,2"]
    rows += ["03,2050,it's,999"]  # of a zone that is not selected
    Path("variants.csv").write_text("\n".join(["zone,year,kind,figure", *rows]))
    years = pd.DataFrame({year: [year, 90, 5] for year in range(2021, 2200)}, index=zones["zone"])
    years.to_csv("years.csv", index_label="zone")
    Path("project.toml").write_text(
        "base = {source = 'base.tif', year = 2020}\nzones.source = 'zones.gpkg'\n"
        "totals.source = 'totals.csv'\ndownscale.method = 'proportional'\noutput.folder = 'own'\n"
    )


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plugin") / "an 'odd' földer"
    (folder / "temporary").mkdir(parents=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        write_inputs()
        assert command("plugin").exit_code == 0
    variables = {"LAYER_NAME": NAME, "TMPDIR": str(folder / "temporary")}
    return folder, in_qgis("plugin_in_qgis.py", folder, **variables)


@pytest.fixture
def found(session, monkeypatch):
    monkeypatch.chdir(session[0])
    return session[1]


def same_raster(first, second):
    with rasterio.open(first) as one, rasterio.open(second) as other:
        np.testing.assert_array_equal(one.read(), other.read())
        assert one.transform == other.transform and one.crs == other.crs


def test_it_loads_without_geopop(found):
    assert found["algorithms"] == "downscale exposure grid init mask run validate".split()
    assert found["imported"] == []


def test_downscale_takes_layers_as_qgis_shows_them(found):
    told = found["downscale"]
    assert "error" not in told, told
    flags = "--years 2050 --method proportional --out downscale".split()
    assert command("downscale", *STUDY, *flags).exit_code == 0
    same_raster("plugin/downscale/population_2050.tif", "downscale/population_2050.tif")
    assert Path("plugin/downscale/zones.csv").read_text() == Path("downscale/zones.csv").read_text()
    assert not list(Path("plugin/downscale").glob("change*"))
    assert Path(told["REPORT"]).samefile("plugin/downscale/report.html")
    assert "Writing population_2050.tif" in told["steps"] and told["progress"] > 50


def test_results_are_styled_and_grouped(found):
    group = found["downscale"]["group"]
    assert group["title"] == f"--{NAME}"
    assert group["layers"]["Projection"]["Population in 2050"] == ["singlebandpseudocolor", True]
    assert group["layers"]["Population in 2020"] == ["singlebandpseudocolor", False]


def test_exposure_takes_a_filtered_layer(found):
    flags = "--hazard first.gpkg --column zone --out exposure".split()
    assert command("exposure", "plugin/downscale", *flags).exit_code == 0
    table = pd.read_csv(Path(found["exposure"]["OUT"], "exposure.csv"))
    pd.testing.assert_frame_equal(table, pd.read_csv("exposure/exposure.csv"))
    assert table["exposed"].max() == pytest.approx(3500)
    assert "singlebandpseudocolor" in json.dumps(found["exposure"]["group"])


def test_grid_takes_a_selection(found):
    flags = "--value men --resolution 500 --out grid.tif".split()
    assert command("grid", "first.gpkg", *flags).exit_code == 0
    same_raster(found["grid"]["OUT"], "grid.tif")
    with rasterio.open("grid.tif") as grid:
        assert np.nansum(grid.read()) == pytest.approx(600)


def test_mask_takes_open_layers_and_warns_of_the_rest(found):
    sources = "--source worldcover=cover.tif --source wdpa= --source dem=".split()
    done = command("mask", "global", "--like", "base.tif", *sources, "--out", "mask.tif")
    same_raster(found["mask"]["OUT"], "mask.tif")
    assert found["mask"]["drawn"] == ["singlebandpseudocolor"]
    assert "'slope' is left out" in done.stderr
    assert any("'slope' is left out" in text for text in found["mask"]["warnings"])


def test_validate(found):
    done = command("validate", "base.tif", "cover.tif", "--json")
    assert json.loads(found["validate"]["SCORES"]) == json.loads(done.stdout)
    assert found["validate"]["group"]["layers"] == {
        "error": ["singlebandpseudocolor", True],
        "relative_error": ["singlebandpseudocolor", False],
    }


def test_a_project_file_chooses_its_folder(found):
    assert Path(found["project"]["OUT"]).samefile("own") and found["project"]["added"] == 0
    assert command("run", "project.toml", "--out", "again").exit_code == 0
    same_raster("own/population_2050.tif", "again/population_2050.tif")


def test_a_country_gets_a_project(found):
    told = found["country"]
    flags = "--country Barbados --resolution 2000 --mirror mirror".split()
    assert command("init", "country", *flags).exit_code == 0
    assert Path(told["PROJECT_FILE"]).read_bytes() == Path("country/project.toml").read_bytes()
    assert {"population_2025", "boundaries", "totals"} <= set(told["group"]["layers"])
    assert "COUNTRY" in told["unnamed"]["error"].upper()


def test_a_cancelled_run_leaves_nothing(found):
    steps = found["cancelled"]["steps"]
    assert "Writing population_2023.tif" in steps and "Writing population_2199.tif" not in steps
    assert "OUT" not in found["cancelled"] and not Path("never").exists()
    assert not list(Path("temporary").glob("*geopop*"))


def test_the_dialog_lists_columns_and_speaks_its_own_words(found):
    assert {"zone", "men", "women"} <= set(found["in_the_dialog"]["offered"])
    log = found["in_the_dialog"]["log"]
    said = log[log.index("Reading the zones") :]
    assert "Choose “Band of the raster” (under Advanced Parameters)" in said
    assert "“Window” (under Advanced Parameters) takes" in said and MARKUP in said
    assert "--" not in said and "several layers" not in said


def test_a_missing_geopop_says_how_to_install_it(found):
    assert "gone" in found["missing"]["error"] and "pipx install" in found["missing"]["error"]


def test_a_moved_geopop_is_looked_for(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("HOME", str(tmp_path))
    remembered = Program([str(tmp_path / "python")], {"PROJ_DATA": "its own"}, "0")
    with pytest.raises(program.NotInstalled, match="uv tool install"):
        program.find(remembered, "")
    usual = tmp_path / ".local" / "bin" / "geopop"
    usual.parent.mkdir(parents=True)
    usual.touch(0o755)
    assert program.find(remembered, "") == Program([str(usual)], {}, "0")


def test_a_run_that_does_not_stop_is_killed_and_cleared_up(tmp_path, monkeypatch):
    monkeypatch.setattr(program, "_GRACE_SECONDS", 0.1)
    stage = tmp_path / "out" / ".geopop-stage"
    code = "import os, sys, time; os.makedirs(sys.argv[1]); print('busy', file=sys.stderr); "
    deaf, told = Program([sys.executable, "-c", code + "time.sleep(60)"], {}, "0"), []
    ending = program.run(deaf, [str(stage)], tmp_path, told.append, lambda: bool(told))
    assert ending.killed and told == [program.Event("", ["busy"])] and stage.exists()
    program.clear_up(stage.parent, [stage], is_new=False)
    assert stage.exists()
    program.clear_up(stage.parent, [], is_new=True)
    assert not stage.parent.exists()


def test_the_environment_is_geopops_own():
    conda = Program([], {"PROJ_DATA": "/conda/proj", "PATH": "/conda/bin"}, "0")
    path = os.pathsep.join(["/qgis/bin", "/qgis", "/qgis2", "/bin"])
    inherited = {"PATH": path, "OSGEO4W_ROOT": "/qgis", "PROJ_LIB": "x", "PYTHONHOME": "x"}
    assert program.environment(conda, inherited | {"PROJECT": "kept"}) == {
        "PROJECT": "kept",
        "PROJ_DATA": "/conda/proj",
        "PATH": os.pathsep.join(["/conda/bin", "/qgis2", "/bin"]),
        "PYTHONIOENCODING": "utf-8",
    }
