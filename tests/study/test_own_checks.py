"""Faults are planted, and none may reach the user as a result."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import geopop
from geopop.downscaling import allocation
from geopop.errors import OwnFault
from geopop.grids.patches import merged
from geopop.grids.raster_cover import Pile
from geopop.inputs.base_fit import Fit
from geopop.inputs.totals.age_sex import Structure
from geopop.summaries.catchments import Catchments
from tests.helpers import command, make_grid, make_zones, notices


def one_negative(people):
    """The first zone keeps its total."""
    return people + np.where(people == 1500 * 0.9, 200, 0) - np.where(people == 150, 200, 0)


FAULTS = {
    "a person lost": (allocation, "proportional", lambda people: people * (1 - 1e-6), "its total"),
    "no figure": (allocation, "proportional", lambda p: np.where(p > 0, p, np.nan), "lack a"),
    "a negative cell": (allocation, "proportional", one_negative, "negative"),
    "the fitted base": (Fit, "applied", lambda base: base + 1, "the base year"),
    "ages": (Structure, "shares", lambda shares: shares * 0.999, "do not add up"),
    "settlements": (Catchments, "sums", lambda sums: sums * 0.999, "settlements'"),
    "exposure": (Pile, "cover", lambda own: [own[0], merged(own)], "exposed"),
}


def plant(monkeypatch, fault):
    owner, name, spoil, told = FAULTS[fault]
    sound = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *inputs: spoil(sound(*inputs)))
    return told


@pytest.fixture
def study(job):
    rows = [
        (zone, year, age, people / 2)
        for zone, own in (("01", (1000, 1500)), ("02", (40, 20)))
        for year, people in zip((2020, 2030), own, strict=True)
        for age in ("0-14", "15+")
    ]
    pd.DataFrame(rows, columns=["zone", "year", "age", "population"]).to_csv(
        "totals.csv", index=False
    )
    make_grid([[1, 1, 0, 0, 0, 0, 0]]).rio.to_raster("flood.tif")
    return [*job, "--method", "proportional", "--hazard", "flood.tif", "--no-report"]


@pytest.mark.parametrize("chunks", ["auto", 4])
@pytest.mark.parametrize("fault", FAULTS)
def test_the_command_stops_and_keeps_the_earlier_files(study, fault, chunks, monkeypatch):
    assert command(*study).exit_code == 0
    before = {path: path.read_bytes() for path in Path("out").iterdir()}
    told = plant(monkeypatch, fault)
    done = command(*study, "--chunks", chunks)
    assert done.exit_code == 3 and told in done.stderr and "a fault in geopop" in done.stderr
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == before


@pytest.mark.parametrize("chunks", [None, 4])
@pytest.mark.parametrize("fault", FAULTS)
def test_the_functions_return_nothing(study, fault, chunks, monkeypatch):
    base, zones = (
        geopop.read_population("base.tif", chunks=chunks),
        geopop.read_vector("zones.gpkg"),
    )
    totals = geopop.read_totals("totals.csv", zones, by_age_sex=True)
    options = {"base_year": 2020, "method": "proportional", "age_groups": "all"}
    with pytest.raises(OwnFault, match=plant(monkeypatch, fault)), notices():
        grids = geopop.downscale(base, zones, totals, **options)
        geopop.settlement_totals(grids)
        geopop.exposure(grids, "flood.tif")


def test_a_back_test_is_checked_too(monkeypatch):
    grids = {2010: make_grid([[100, 50]]), 2020: make_grid([[200, 100]])}
    with pytest.raises(OwnFault, match=plant(monkeypatch, "a person lost")):
        geopop.backtest(grids, make_zones(["A"], [(0, 0, 2, 1)]))


@pytest.mark.parametrize("method", ["potential", "proportional", "trend"])
def test_the_base_year_may_be_among_the_years(study, method):
    assert command(*study, "--method", method, "--years", "2020,2030").exit_code == 0
    grids = [geopop.read_population(f"out/population_{year}.tif") for year in (2020, 2030)]
    assert grids[0][0, :2].values.tolist() == [900, 100]
    assert [float(grid.sum()) for grid in grids] == pytest.approx([1040, 1520])
