import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import geopop
from geopop.grids.grid import unpack
from geopop.grids.scanline import burn
from geopop.inputs.zones.assignment import assign_zones
from geopop.inputs.zones.boundaries import load_zones
from tests.helpers import make_grid, make_totals, make_zones, notices


def zoned(people, zones, labels=()):
    """Each cell's code, or ".", and the warnings."""
    with notices() as texts:
        loaded = load_zones(zones, None, labels)
        index = assign_zones(loaded, *unpack(make_grid(people), ""), "the grid").index
    return ["".join(row) for row in np.array([".", *loaded.codes])[index]], "\n".join(texts)


def test_a_cell_has_the_zone_of_its_centre_in_any_crs():
    zones = make_zones(["B", "A"], [(0, 0, 1.6, 1), (1.6, 0, 4, 1)]).to_crs(4326)
    assert zoned([[1, 1, 1, np.nan]], zones) == (["BBA."], "")


@given(st.integers(0, 10**6))
def test_the_scan_agrees_with_shapely_on_shapes_with_holes_and_parts(seed):
    rng = np.random.default_rng(seed)
    discs = shapely.buffer(
        shapely.points(rng.uniform(-3, 23, (3, 6, 2))), rng.uniform(0.2, 7, (3, 6))
    )
    shapes = np.array([shapely.union_all(own[:4]) - shapely.union_all(own[4:]) for own in discs])
    rows, columns = np.indices((17, 21)) + 0.5
    inside = [k * shapely.contains_xy(shape, columns, rows) for k, shape in enumerate(shapes, 1)]
    last, covered = burn(shapes, np.array([1, 2, 3]), rows.shape)
    assert_array_equal([covered, last], np.sort(inside, axis=0)[1:])


def test_centres_on_a_border_get_one_zone_without_complaint():
    boxes = [(0, 0, 1.5, 1.5), (1.5, 0, 3, 1.5), (0, 1.5, 3, 3)]
    assert zoned(np.ones((3, 3)), make_zones(list("ABC"), boxes)) == (["ABB", "CCC", "CCC"], "")


def test_inhabited_strays_join_by_overlap_then_by_distance_and_the_rest_are_reported():
    zones = make_zones(["A", "B"], [(0, 0, 1.1, 1), (1.7, 0, 3, 1)])
    cells, told = zoned([[1, 1, 1, 0, 20, 300]], zones)
    assert cells == ["ABB.B."]
    assert "2 inhabited cells (21 people)" in told and "300 people in 1 cell are in no zone" in told


def test_people_outside_the_zones_neither_stay_nor_attract():
    zones, totals = make_zones(["A"], [(0, 0, 2, 1)]), make_totals(A=40)
    with notices():
        result = geopop.downscale(
            make_grid([[10, 10, 0, 0, 999]]), zones, totals, base_year=2020, windows=11
        )
    assert_array_equal(result.squeeze(), [20, 20, np.nan, np.nan, np.nan])


def test_a_small_zone_takes_the_cell_it_overlaps_most():
    zones = make_zones(["A", "B"], [(0, 0, 3, 1), (0.9, 0, 1.3, 0.3)])
    cells, told = zoned([[1, 1, 1]], zones)
    assert cells == ["ABA"] and "too small" in told


def test_a_small_zone_may_not_empty_another():
    zones = make_zones(["A", "B"], [(0, 0, 0.8, 1), (0.8, 0, 1, 1)])
    with pytest.raises(geopop.InputError, match="zone 'B' is too small.*finer grid"):
        geopop.downscale(make_grid([[9]]), zones, make_totals(A=5, B=5), base_year=2020)


def test_zones_off_the_grid_need_no_total_and_their_people_are_told_of():
    base, zones = make_grid([[9]]), make_zones(["A", "B"], [(0, 0, 1, 1), (8, 0, 9, 1)])
    for totals in (make_totals(A=5), make_totals(A=5, B=0)):
        assert geopop.downscale(base, zones, totals, base_year=2020).sum() == 5
    with pytest.warns(geopop.GeopopWarning, match="5 people of 2030 are in no result: 'B'"):
        assert geopop.downscale(base, zones, make_totals(A=5, B=5), base_year=2020).sum() == 5
    base = make_grid([[9, *[np.nan] * 8]])
    with pytest.raises(geopop.InputError, match="zone 'B' has a total but covers no cell"):
        geopop.downscale(base, zones, make_totals(A=5, B=5), base_year=2020)


def test_a_zone_that_runs_off_the_grid_is_reported():
    assert "part of 'A' is off the grid" in zoned([[1]], make_zones(["A"], [(0, 0, 9, 1)]))[1]


def test_the_smaller_of_overlapping_zones_wins_in_any_order():
    zones = make_zones(["A", "B"], [(0, 0, 3, 1), (1, 0, 2, 1)])
    for rows in (zones, zones[::-1]):
        cells, told = zoned([[1, 1, 1]], rows)
        assert cells == ["ABA"] and "overlap on 1 cell" in told


def test_rows_with_one_code_are_one_zone():
    cells, told = zoned([[1, 1, 1]], make_zones(list("ABA"), [(k, 0, k + 1, 1) for k in range(3)]))
    assert cells == ["ABA"] and "merged, for 'A'" in told


def test_zero_in_a_grid_of_zones_is_outside_unless_it_has_a_total():
    zones = make_grid([[0, 7, np.nan]])
    assert zoned([[0, 1, 0]], zones, ["7"]) == ([".7."], "")
    assert zoned([[0, 1, 0]], zones, ["0", "7"]) == (["07."], "")


def test_zones_on_other_cells_go_by_the_centre():
    assert zoned([[1, 1, 1]], make_grid([[1, 2]], 1400))[0] == ["122"]
