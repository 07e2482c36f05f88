"""The table of urban shares, joined to zones, scenarios and years."""

import numpy as np
import pandas as pd
import pytest

from geopop import GeopopWarning, InputError
from geopop.inputs.totals.joining import match_totals
from geopop.inputs.urban import urban_shares
from tests.helpers import make_zones

ZONES = make_zones(["Alpha", "Beta", "Gamma"], [(k, 0, k + 1, 1) for k in range(3)])
ZONES["province"] = ["West", "West", "East"]


def joined(rows, columns="year urban_share", scenarios=("default",), lookup=None):
    """Each zone has 100 people in 2020, 200 in 2030 and 400 in 2050."""
    totals = pd.DataFrame(
        [
            (zone, name, year, people)
            for zone in ZONES["zone"]
            for name in scenarios
            for year, people in ((2030, 200), (2050, 400))
        ],
        columns=["zone", "scenario", "year", "population"],
    )
    zones, matched = match_totals(ZONES, totals, 2020, None, None, None)
    table = pd.DataFrame(rows, columns=columns.split())
    return urban_shares(table, matched, zones, 2020, np.full(3, 100.0), lookup)


def test_years_between_are_interpolated_and_the_ends_are_legitimate():
    urban = joined([(2050, 1.0), (2010, 0.0), (2040, np.nan)])
    assert urban.group.tolist() == [0, 0, 0]
    assert [*urban.base, *urban.shares.ravel()] == pytest.approx([0.25, 0.5, 1])


def test_later_years_go_on_in_log_odds_and_fade():
    with pytest.warns(GeopopWarning, match="ends in 2020"):
        shares = joined([(2010, 1 / 3), (2020, 0.5)]).shares.ravel()
    doublings = np.log2(shares / (1 - shares))  # the odds doubled in the last decade
    assert doublings == pytest.approx(3 * (1 - np.exp([-1 / 3, -1])))


@pytest.mark.parametrize("last", [0.0, 1.0])
def test_a_share_of_none_or_all_stays(last):
    with pytest.warns(GeopopWarning, match="ends in"):
        assert joined([(2010, 0.5), (2020, last)]).shares.ravel().tolist() == [last, last]


def test_a_base_year_just_before_the_table():
    with pytest.warns(GeopopWarning, match="starts in 2022"):
        assert joined([(2022, 0.5), (2024, 2 / 3), (2050, 0.7)]).base == pytest.approx([1 / 3])


def test_urban_people_are_shares_of_the_totals():
    with pytest.warns(GeopopWarning, match="10% in 2020 and 100% in 2050"):
        urban = joined([(2020, 30), (2030, 300), (2050, 1200)], "year urban_population")
    assert [*urban.base, *urban.shares.ravel()] == pytest.approx([0.1, 0.5, 1])


def test_zones_without_a_row_are_named():
    with pytest.warns(GeopopWarning, match="no row for 2 zones.*'Alpha', 'Gamma'"):
        urban = joined([("beta", 2020, 0.1), ("beta", 2050, 0.4)], "zone year urban_share")
    assert urban.group.tolist() == [-1, 0, -1]


def test_a_province_is_a_group_of_its_zones():
    rows = [(name, year, 50) for name in ("East", "West") for year in (2020, 2050)]
    with pytest.warns(GeopopWarning, match="no total"):
        urban = joined(rows, "zone year urban_population")
    assert urban.base[urban.group] == pytest.approx([0.25, 0.25, 0.5])


def test_labels_of_one_zone_are_weighed_by_their_people():
    parts = (("a", 0.9, 10), ("b", 0.1, 30), ("Beta", 0.5, 7), ("Gamma", 0.6, 7))
    rows = [(*part, year) for part in parts for year in (2020, 2050)]
    lookup = {"a": "Alpha", "b": "Alpha"}
    urban = joined(rows, "zone urban_share population year", lookup=lookup)
    assert urban.base == pytest.approx([0.3, 0.5, 0.6])
    with pytest.raises(InputError, match="needs the urban people of each"):
        joined(rows, "zone urban_share other year", lookup=lookup)


SCENARIOS = [("Estimates", 2020, 0.3), ("low variant", 2050, 0.4), ("HIGH", 2050, 0.6)]


def test_scenarios_are_matched_by_name_and_share_the_estimates():
    urban = joined(SCENARIOS, "scenario year urban_share", ["Low", "High"])
    assert urban.base == pytest.approx([0.3])
    assert urban.shares[:, 1, 0] == pytest.approx([0.6, 0.4])


@pytest.mark.parametrize("names", [["default"], ["Low", "Medium"]])
def test_scenarios_that_do_not_fit(names):
    with pytest.raises(InputError, match="has the scenarios 'HIGH', 'low variant', but the totals"):
        joined(SCENARIOS, "scenario year urban_share", names)


@pytest.mark.parametrize(
    ("rows", "columns", "problem"),
    [
        ([(2020, 43), (2050, 60)], "year urban_share", "row 0: urban_share is 43.*0.43"),
        ([(2020, "x"), (2050, 0.6)], "year urban_share", "row 0: urban_share is 'x'"),
        ([(2023, 0.4), (2050, 0.6)], "year urban_share", "none for the base year"),
        ([(2010, 0.4), (2019, 0.6)], "year urban_share", "none for the base year"),
        ([(2020, 0.4)], "year urban_share", "Add one for a later year"),
        ([(2020, 0.4), (2020, 0.5)], "year urban_share", "rows 0 and 1"),
        ([(2020, 100), (2050, 1300)], "year urban_population", "1,300 urban people in 2050"),
        ([(2020, 0.1), (2050, 0.9)], "year urban_population", "in thousands"),
        ([(2020, 9, 5)], "year urban_population population", "the total is 5"),
        ([("Beta", 2020, 0.1), ("Alfa", 2020, 0.1)], "zone year urban_share", "nearest: Alpha"),
    ],
)
def test_refusals(rows, columns, problem):
    with pytest.raises(InputError, match=problem):
        joined(rows, columns)
