"""Totals by polygons that are not the zones."""

import json
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

import geopop
from geopop.errors import OwnFault
from geopop.summaries.invariants import check_areas
from tests.helpers import command, make_zones, point, write_raster


def summarised(job, boxes, *flags, **columns):
    areas = make_zones([f"Ward {k}" for k in range(len(boxes))], boxes)
    areas.rename(columns={"zone": "ward"}).assign(**columns).to_file("wards.gpkg")
    done = command(*job, "--method", "proportional", "--summarise-by", "wards.gpkg", *flags)
    assert done.exit_code == 0, done.stderr
    return pd.read_csv("out/areas.csv").query("year == 2030"), " ".join(done.stderr.split())


def test_a_cell_is_shared_by_area_and_the_rest_get_a_row(job):
    table, told = summarised(job, [(0, 0, 0.25, 1), (0.25, 0, 0.5, 1), (4, 0, 7, 1)])
    assert list(table) == ["area", "name", "scenario", "year", "base_population", "population"]
    assert list(table["area"]) == [1, 2, 3, 0] and table["name"].iloc[-1] == "outside areas"
    assert list(table["base_population"]) == pytest.approx([225, 225, 40, 550])
    assert list(table["population"]) == pytest.approx([337.5, 337.5, 20, 825])
    assert "2 areas smaller than a cell" in told and "550 people of the base are in no" in told
    drawn = gpd.read_file("out/area_totals.gpkg")
    assert list(drawn["growth_percent_2030"]) == pytest.approx([50, 50, -50])


def test_people_just_off_a_coast_are_kept(job):
    table, told = summarised(job, [(0.1, 0.1, 3, 1), (3, 0, 4.8, 1)])
    assert list(table["base_population"]) == pytest.approx([1000, 40]) and "no area" not in told


def test_the_zones_as_areas_have_the_zones_figures(job):
    boxes = [(0, 0, 1.3, 1), (1.3, 0, 7, 1)]
    make_zones(["01", "02"], boxes).to_file("zones.gpkg")
    table, _ = summarised(job, boxes)
    assert list(table["population"]) == pytest.approx([1500, 20])


def test_levels_each_count_their_own_until_one_is_chosen(job):
    boxes, level = [(0, 0, 7, 1), (0, 0, 0.5, 1), (0.5, 0, 7, 1)], [0, 1, 1]
    table, told = summarised(job, boxes, level=level)
    assert list(table["base_population"]) == pytest.approx([1040, 450, 590])
    assert "must not be added up" in told and "--summarise-where" in told
    table, told = summarised(job, boxes, "--summarise-where", "level=1", level=level)
    assert list(table["base_population"]) == pytest.approx([450, 590]) and "overlap" not in told


def test_namesakes_stay_apart_unless_they_share_the_code_that_is_given(job):
    boxes, columns = [(0, 0, 1, 1), (1, 0, 3, 1), (3, 0, 7, 1)], {"ward": ["Bo", "Ayr", "Bo"]}
    table, _ = summarised(job, boxes, pcode=["B1", "A1", "B2"], **columns)
    assert list(table["area"]) == ["B1", "A1", "B2"] and list(table["name"]) == columns["ward"]
    table, _ = summarised(job, boxes, "--summarise-id", "ward", **columns)
    assert list(table["base_population"]) == pytest.approx([940, 100])


def test_exposure_by_area_in_a_run_afterwards_and_in_chunks(job):
    write_raster("depth.tif", np.array([[2, 0, 0, 0, np.nan, 2, 0]]))
    boxes, hazard = [(0, 0, 0.5, 1), (0.5, 0, 4.5, 1), (4.5, 0, 7, 1)], ["--hazard", "depth.tif"]
    summarised(job, boxes, *hazard, "--hazard-above", "1", "--chunks", "4")
    during = pd.read_csv("out/exposure_areas.csv")
    first = during.query("year == 2030")
    assert list(first["exposed"]) == pytest.approx([675, 675, 5])
    assert list(first["unknown"]) == pytest.approx([0, 7.5, 7.5])
    later = ["exposure", "out", *hazard, "--above", "1", "--no-report", "--out"]
    assert command(*later, "same").exit_code == 0
    pd.testing.assert_frame_equal(pd.read_csv("same/exposure_areas.csv"), during, atol=1e-3)
    assert command(*later, "other", "--summarise-by", "zones.gpkg").exit_code == 0
    assert list(pd.read_csv("other/exposure_areas.csv")["base_exposed"][:2]) == [900, 10]


def test_a_project_names_its_areas_and_credits(job):
    Path("project.toml").write_text(
        "credits = ['People: <b>Us</b>, CC BY']\nbase = {source = 'base.tif', year = 2020}\n"
        "zones.source = 'zones.gpkg'\ntotals.source = 'totals.csv'\n"
        "output.summarise_by = 'zones.gpkg'\n"
    )
    assert list(geopop.run("project.toml").areas["population"]) == pytest.approx(
        [1500, 20, 2500, 80]
    )
    record = json.loads(Path("results/run.json").read_text())
    assert record["parameters"]["credits"] == ["People: <b>Us</b>, CC BY"]
    assert "People: &lt;b&gt;Us&lt;/b&gt;, CC BY" in Path("results/report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("shape", "flags", "said"),
    [
        (point(1, 0.5), [], "has no polygons"),
        (point(90, 90).buffer(900), [], "do not overlap"),
        (point(1, 0.5).buffer(900), ["--summarise-name", "nam"], "nearest: name"),
        (point(1, 0.5).buffer(900), ["--summarise-where", "name=b"], "Choose --summarise-where"),
    ],
)
def test_bad_areas_are_refused(job, shape, flags, said):
    gpd.GeoDataFrame({"name": ["a"]}, geometry=[shape], crs=3035).to_file("bad.gpkg")
    done = command(*job, "--summarise-by", "bad.gpkg", *flags)
    assert done.exit_code != 0 and said in " ".join(done.stderr.split())
    assert not Path("out/zones.csv").exists()


@pytest.mark.parametrize(
    ("sums", "overlap"), [([0, 6, 5], False), ([0, 4, 5], True), ([1, 10, 5], True)]
)
def test_areas_that_lose_or_invent_people_are_a_fault(sums, overlap):
    with pytest.raises(OwnFault):
        check_areas(np.array([sums], dtype=float), np.array([10.0]), overlap=overlap)
