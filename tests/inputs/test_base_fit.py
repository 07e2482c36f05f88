import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import geopop
from tests.helpers import command, make_grid, make_zones, notices

BASE, ZONES = (
    make_grid([[750, 250, 1500, 500]]),
    make_zones(["A", "B"], [(0, 0, 2, 1), (2, 0, 4, 1)]),
)


def table(**by_year):
    rows = [
        (zone, int(year[1:]), people)
        for year, figures in by_year.items()
        for zone, people in zip("AB", figures, strict=True)
    ]
    return pd.DataFrame(rows, columns=["zone", "year", "population"])


def run(totals, base=BASE, **options):
    with notices() as told:
        grids = geopop.downscale(base, ZONES, totals, base_year=2020, **options)
    return grids, "\n".join(told)


@pytest.mark.parametrize(
    ("figures", "fit_base"),
    [
        ({"y2020": (2000, 1000), "y2030": (2200, 1000)}, None),
        ({"y2010": (1000, 1000), "y2030": (4000, 1000)}, None),
        ({"y2025": (2200, 900), "y2030": (2420, 810)}, True),
        ({"y2021": (2000, 1000)}, True),
    ],
)
def test_the_base_is_the_tables_own(figures, fit_base):
    grids, told = run(table(**figures), fit_base=fit_base, years=int(max(figures)[1:]))
    assert_allclose(grids.base_population[0], [1500, 500, 750, 250])
    assert "'A' +100.0%" in told and "'B' -50.0%" in told and "`fit_base=False`" in told


def test_it_is_left_alone_if_asked_or_if_the_table_starts_later():
    both = table(y2020=(1100, 1900), y2030=(1200, 1900))
    for totals, asked in ((both, False), (table(y2025=(1100, 1900), y2030=(1200, 1900)), None)):
        grids, told = run(totals, fit_base=asked, years=2030)
        assert_allclose(grids.base_population, BASE)
        assert told == ""


def test_one_distant_year_cannot_be_carried_back():
    with pytest.raises(geopop.InputError, match="no rate to carry it back"):
        run(table(y2030=(2000, 2000)), fit_base=True)


def test_unbelievable_change_is_named_with_a_cure_that_works():
    assert "'A' +150.0%, 'B' -40.0%" in (told := run(table(y2021=(2500, 1200)))[1])
    assert all(f"`{cure}=`" in told for cure in ("base_year", "density", "unit", "fit_base"))
    assert "believable" not in run(table(y2021=(2500, 1200)), fit_base=True)[1]
    assert "`fit_base=`" not in (told := run(table(y2030=(9000, 2000)))[1]) and "believable" in told


def test_a_fit_does_not_hide_a_slip_in_units(job):
    assert "not thousands" in run(table(y2020=(50, 90), y2030=(55, 99)))[1]
    Path("totals.csv").write_text("zone,2020,2030\n01,1.0,1.5\n02,0.04,0.02\n")
    done = command(*job)
    assert "1,520 people" in done.stdout and "as with --unit 1000" in done.stderr
    done = command(*job, "--unit", 1)
    assert done.exit_code == 2 and "--unit 1000" in done.stderr and "--fit-base" in done.stderr
    assert command(*job, "--unit", 1, "--fit-base").exit_code == 0


def test_zones_that_the_raster_or_the_table_lack_are_named():
    totals = table(y2020=(100, np.nan), y2030=(110, 2000)).dropna()
    grids, told = run(totals, make_grid([[0, 0, 1500, 500]]))
    assert_allclose(grids.base_population[0], [50, 50, 1500, 500])
    assert "nobody in 'A'" in told and "no figure for 2020 for 'B'" in told


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.sampled_from(["potential", "csg", "trend", "proportional"]))
def test_how_far_the_rasters_are_off_changes_nothing(seed, method):
    rng = np.random.default_rng(seed)
    off, earlier = np.repeat(rng.uniform(0.5, 2, 2), 2), BASE * rng.uniform(0.6, 1.1, 4)
    totals = table(y2020=(1000, 2000), y2030=rng.uniform(1000, 3000, 2))
    options = {"method": method, "previous_year": 2010}
    right, _ = run(totals, previous=earlier, **options)
    assert_allclose(run(totals, BASE * off, previous=earlier * off, **options)[0], right, rtol=1e-9)


def test_the_command_counts_growth_from_the_fitted_base(job):
    Path("totals.csv").write_text("zone,2020,2030,2050\n01,1200,1500,2500\n02,40,20,80\n")
    done = command(*job, "--years", "2050")
    assert "from 1,040 to 1,240 people (+19.2%)" in done.stderr and "--no-fit-base" in done.stderr
    assert list(pd.read_csv("out/zones.csv")["base_population"]) == pytest.approx([1200, 40])
    assert float(geopop.read_raster("out/change_2050.tif").sum()) == pytest.approx(1340)
    assert any(
        "fitted" in line for line in json.loads(Path("out/run.json").read_text())["warnings"]
    )
    command(*job, "--years", "2050", "--no-fit-base")
    assert list(pd.read_csv("out/zones.csv")["base_population"]) == [1000, 40]


def test_a_table_that_starts_soon_is_carried_back_unasked():
    grids, told = run(table(y2024=(900, 1800), y2028=(900, 1800)))
    assert float(grids.base_population.sum()) == pytest.approx(2700) and "carried back" in told
    grids, told = run(table(y2026=(800, 1600), y2036=(800, 1600)))
    assert grids.base_population.sum() == BASE.sum() and "may be a gap between the two" in told


def test_a_step_in_the_table_is_not_carried_back_for_long():
    grids, _ = run(table(y2030=(1000, 2000), y2031=(50, 2000)), fit_base=True)
    assert float(grids.base_population.sum()) == pytest.approx(1000 * 1.15**10 + 2000)


@pytest.mark.parametrize("unit", [300, 1e5, 1e-3])
def test_a_file_in_an_odd_unit_is_refused_without_its_base_year_too(job, unit):
    Path("totals.csv").write_text(f"zone,2030\n01,{1500 / unit:.9f}\n02,{20 / unit:.9f}\n")
    done = command(*job)
    assert done.exit_code == 2 and "--unit" in done.stderr and not Path("out").exists()
    assert "1,520 people" in command(*job, "--unit", unit).stdout
