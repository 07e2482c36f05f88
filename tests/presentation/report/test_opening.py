"""What the report says first."""

import html
import re
from pathlib import Path

import numpy as np
import pytest
import rasterio

from geopop.presentation.report import findings
from geopop.presentation.report.wording import about, percent
from tests.helpers import command, make_zones, write_raster

FITTING = "zone,2020,2030\n01,1000,1200\n02,40,44\n"
THREE = [(0, 0, 3, 1), (3, 0, 7, 1), (20, 0, 22, 1)]


def opening(folder="out"):
    page = (Path(folder) / "report.html").read_text("utf-8")
    return html.unescape(re.search("<header>(.*)</header>", page, re.DOTALL)[1])


def after(job, totals, *flags):
    Path("totals.csv").write_text(totals)
    assert command(*job, "--method", "proportional", *flags).exit_code == 0
    return opening()


def test_findings_name_zones_and_a_slight_warning_stays_below(job):
    zones = make_zones(["01", "02"], [(0, 0, 3, 1), (3, 0, 7, 1)])
    zones.assign(canton=["Upala", "Osa"]).to_file("zones.gpkg")
    rows = "zone,scenario,2020,2030\n01,medium,1010,1500\n02,medium,40,20\n"
    said = after(job, rows + "01,low,1010,900\n02,low,40,20\n")
    assert "grow from 1,000 in 2020 to 1,500 in 2030, by 45%" in said
    assert "from 920 (low) to 1,500 (medium)" in said
    assert "only Upala (+490, or 49%) gains" in said and "only Osa (−20, or 50%) loses" in said
    assert "Before you use" not in said and ".tif" not in said
    assert "was fitted" in Path("out/report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("totals", "boxes", "flags", "caution"),
    [
        (FITTING.replace("1000", "1100"), None, ["--no-fit-base"], "gap is counted here as change"),
        ("zone,2022\n01,3000\n02,40\n", None, [], "too fast to believe in 01 (up 73% a year)"),
        (FITTING + "03,300,311\n", THREE, [], "not reach 03. So 310 of the people projected for"),
        (FITTING, [(-9, 0, 3, 1), (3, 0, 7, 1)], [], "covers only 25% of the land of 01"),
        (FITTING, None, ["--follow-growth"], "not the zones' own totals"),
        ("zone,2030\n01,1200\n", [(0, 0, 2, 1)], [], "40 people on the population map, or 3.8%"),
    ],
)
def test_a_caution_comes_from_the_figures(job, totals, boxes, flags, caution):
    if boxes:
        make_zones(["01", "02", "03"][: len(boxes)], boxes).to_file("zones.gpkg")
    said = after(job, totals, *flags)
    assert caution in said and said.count("<li>") == 1 and "--" not in said


def test_a_part_of_a_zone_is_not_passed_off_as_the_whole(job):
    make_zones(["01", "02"], [(0, 0, 3, 1), (3, 0, 7, 1)]).assign(
        state=["Colima", "Jalisco"]
    ).to_file("zones.gpkg")
    said = after(job, "zone,2022,2030\n01,2040,2200\n02,8000,8000\n", "--follow-growth")
    assert "only part of Colima (+" in said and "counted as change" not in said


def test_an_even_spread_names_no_towns_and_is_passed_on_to_exposure(job):
    write_raster("base.tif", np.array([[400, 400, 400, 10, 10, 10, 10.0]]))
    said = after(job, "zone,2030\n01,1300\n02,44\n")
    assert "spread evenly" in said and "in towns" not in said
    hazard = "exposure out --hazard zones.gpkg --column zone --out risk"
    assert command(*hazard.split()).exit_code == 0
    assert "spread evenly" in opening("risk") and "1,200 people are in 01" in opening("risk")


@pytest.mark.parametrize(("share", "doubted"), [(40, True), (95, False)])
def test_cities_that_the_urban_share_counts_as_rural(job, share, doubted):
    write_raster("base.tif", np.array([[90_000, 9, 20, 10, 30, 7, 60_000.0]]))
    table = "zone,2030\n01,99000\n02,66000\n"
    said = after(job, table, "--urban", f"2020={share}%,2030={share + 1}%")
    assert ("60% of the people live in cities that it counts as rural" in said) == doubted
    assert ("grown as countryside" in Path("out/run.json").read_text("utf-8")) == doubted


def test_a_doubtful_unit_is_no_caution_once_the_base_is_fitted(job):
    with rasterio.open("base.tif", "r+") as raster:
        raster.units = ["people per km2"]
    assert "so is all change" in after(job, "zone,2030\n01,1200\n02,44\n")
    said = after(job, "zone,2022,2030\n01,1150,1200\n02,42,44\n", "--fit-base")
    assert "The map was scaled to agree" in said and "wrong unit" not in said


def test_opposite_changes_are_not_given_as_shares():
    said = findings.by_degree(2020, np.array([0, 900, 0, 100]), np.array([0, 850, 0, 160]))
    assert said == "On their outlines of 2020, cities gain 60 and rural land loses 50."


def test_figures_are_rounded_as_in_the_tables():
    assert [*map(about, [999_600, 5_349_495, 1.428e9, 88_848, 1234])] == [
        *("1.00 million", "5.35 million", "1.43 billion", "88,800", "1,200")
    ]
    assert [*map(percent, [1e-5, 0.096, 0.42, 0.997])] == ["under 0.1%", "9.6%", "42%", "99.7%"]
