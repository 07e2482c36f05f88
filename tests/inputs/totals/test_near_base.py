import numpy as np
import pandas as pd
import pytest

import geopop
from geopop.inputs.totals.joining import match_totals
from geopop.io.tables.totals import read_totals
from tests.helpers import make_zones, notices

ZONES = make_zones(["A", "B"], [(0, 0, 1, 1), (1, 0, 2, 1)])
WIDE = "zone,2010,2015,2020,2025,2030,2040\nB,1,2,3,,5,6\nA,10,20,30,40,50,60\n"


def near(table, base_year, years):
    with notices():
        _, totals = match_totals(ZONES, table, base_year, None, years, None)
    assert totals.years == years
    return {year: np.nan_to_num(own, nan=-1).tolist() for year, own in totals.near_base.items()}


@pytest.mark.parametrize(
    ("base_year", "expected"),
    [
        (2020, {2020: [30, 3], 2025: [40, -1], 2030: [50, 5]}),
        (2018, {2015: [20, 2], 2020: [30, 3], 2025: [40, -1]}),
        (2000, {2010: [10, 1], 2015: [20, 2]}),
    ],
)
def test_the_years_around_the_base_are_kept(tmp_path, base_year, expected):
    path = tmp_path / "t.csv"
    path.write_text(WIDE)
    assert near(geopop.read_totals(path), base_year, [2040]) == expected
    read = read_totals(path, ZONES, years=2040, base_year=base_year)
    assert near(read, base_year, [2040]) == expected
    assert set(geopop.read_totals(path, years=2040)["year"]) == {2040}


def test_estimates_serve_every_scenario_and_oddities_are_unknown():
    rows = [
        ("A", "Estimates", 2020, 7),
        ("B", "Estimates", 2020, "?"),
        ("Elsewhere", "Estimates", 2020, 1),
        *((zone, "high", year, 9) for zone in "AB" for year in (2025, 2030)),
        *((zone, "medium", year, 8) for zone in "AB" for year in (2025, 2030)),
        ("A", "medium", 2025, 8),
    ]
    table = pd.DataFrame(rows, columns=["zone", "scenario", "year", "population"])
    assert near(table, 2020, [2030]) == {2020: [7, -1], 2025: [-1, 8], 2030: [8, 8]}
