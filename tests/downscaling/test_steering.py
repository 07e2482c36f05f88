"""Attraction and limits on density, under every method."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import geopop
from tests.helpers import CRS, box, country, make_grid, notices, point, scaled_totals

# Every method is given the same options here.
pytestmark = pytest.mark.filterwarnings("ignore:the method is .* not used")

METHODS = ["potential", "csg", "proportional", "trend"]
EARLIER, BASE, ZONES = country(1, (16, 32))
PAST = {"previous": EARLIER, "previous_year": 2010}


def grown(method="proportional", base=BASE, factor=1.3, **options):
    totals = scaled_totals(BASE, ZONES, factor)
    options = PAST | options
    return geopop.downscale(base, ZONES, totals, base_year=2020, method=method, **options)[0, 0]


def one_zone(people, total, method="proportional", **options):
    base = make_grid(np.atleast_2d(people))
    totals = pd.DataFrame({"zone": [1], "year": 2030, "population": total})
    grids = geopop.downscale(base, base * 0 + 1, totals, base_year=2020, method=method, **options)
    return grids.to_numpy().squeeze()


def shapes(factors, *geometry):
    return gpd.GeoDataFrame({"id": 7, "Factor": factors}, geometry=list(geometry), crs=CRS)


@pytest.mark.parametrize("method", METHODS)
def test_one_factor_everywhere_and_a_high_limit_change_nothing(method):
    for factor in (1, 3):
        found = grown(method, attraction=BASE * 0 + factor, max_density=1e9)
        assert_allclose(found, grown(method), rtol=1e-9, atol=1e-9)


def test_gains_are_multiplied():
    found = one_zone([100] * 4, 450, attraction=make_grid([[0, 1, 3, np.nan]]))
    assert_allclose(found, [100, 110, 130, 110])


@pytest.mark.parametrize("method", ["potential", "proportional", "trend"])
def test_a_planned_suburb_is_settled_unless_the_mask_excludes_it(method):
    people = np.zeros((5, 20))
    people[:, :4] = 3000
    plans = shapes([20, 20], box(5, 1, 6, 2), box(15, 1, 16, 2))
    found = one_zone(people, 90_000, method, attraction=plans)
    assert found[1, 5] > 1000 and found[1, 15] > 1000 and found[3, 15] == 0
    mask = make_grid(np.broadcast_to(np.arange(20) < 10, people.shape))
    assert one_zone(people, 90_000, method, attraction=plans, mask=mask)[1, 15] == 0


def test_a_factor_does_not_compound_with_the_years_that_are_listed():
    base = make_grid([[100, 900]])
    options = {"base_year": 2020, "method": "proportional", "attraction": make_grid([[9, 1]])}
    found = []
    for years in ([2050], range(2021, 2051)):
        totals = pd.DataFrame({"zone": 1, "year": years})
        totals["population"] = 1000 + 20 * (totals["year"] - 2020)
        found.append(geopop.downscale(base, base * 0 + 1, totals, **options)[0, -1, 0])
    assert_allclose(found[0], found[1])
    assert found[0][0] >= 400


@pytest.mark.parametrize(
    ("layer", "factors"),
    [
        (shapes([3], box(0.5, 0, 2, 1)), [2, 3, 1, 1]),
        (shapes([0, 0], box(0, 0, 0.3, 1), box(0.3, 0, 1, 1)), [0, 1, 1, 1]),
        (shapes([2, 4], box(0, 0, 3, 1), box(1, 0, 2, 1)), [2, 4, 2, 1]),
        (shapes([0, 4], box(0, 0, 3, 1), box(1, 0, 2, 1)), [0, 0, 0, 1]),
        (shapes(["2"], shapely.LineString([point(1.5, -3), point(1.5, 3)])), [1, 2, 1, 1]),
        (shapes([2], point(3.2, 0.9)), [1, 1, 1, 2]),
        (make_grid(np.tile([0, 0, 2, 4, 3, np.nan], (2, 1)), 500), [0, 3, 2, 1]),
    ],
)
def test_layers_become_a_factor_for_each_cell(layer, factors):
    gains = one_zone([100] * 4, 400 + sum(factors), attraction=layer) - 100
    assert_allclose(gains, factors, rtol=1e-4)


def test_shapes_in_another_crs_with_a_named_column():
    layer = shapes([0], box(-0.1, -0.1, 1.0001, 1.1)).rename(columns={"Factor": "w"}).to_crs(4326)
    assert one_zone([100] * 2, 300, attraction=layer, attraction_column="w")[0] == 100


def test_what_a_full_cell_cannot_take_goes_to_the_others():
    assert_allclose(one_zone([500, 280, 200, 50, 25], 1305, max_density=300)[:3], [500, 300, 300])
    limits = make_grid([[110, np.nan, 0]])
    assert_allclose(one_zone([100] * 3, 600, max_density=limits), [110, 390, 100])


def test_a_limit_is_by_area_and_not_by_cell():
    base = make_grid([[90, 10]], 500)
    totals = pd.DataFrame({"zone": [1], "year": 2030, "population": 150})
    found = geopop.downscale(base, base * 0 + 1, totals, base_year=2020, max_density=400)
    assert_allclose(found.squeeze(), [100, 50])


def test_a_full_town_spills_onto_the_nearest_land_before_the_rest():
    people = [100] + [0] * 8
    found = one_zone(people, 250, max_density=100)
    assert found[1] > found[2] > found[3] > 0 == found[8]
    with notices() as texts:
        assert_allclose(one_zone(people, 900, max_density=100), 100)
    assert "no room near its people by 2030, so 300 people" in texts[-1]


@pytest.mark.parametrize("method", ["potential", "proportional", "trend"])
def test_a_zone_without_room_says_how_many_do_not_fit(method):
    with pytest.raises(geopop.InputError, match="'1' has no room left by 2030: 250 people do not"):
        one_zone([500, 50], 850, method, max_density=100)
    with pytest.raises(geopop.InputError, match="300 people do not fit.*`attraction=`"):
        one_zone([500, 50], 850, method, attraction=make_grid([[0, 0]]))


def test_a_closed_zone_may_shrink():
    assert_allclose(grown("trend", factor=1, attraction=BASE * 0), BASE)
    assert (grown("trend", factor=0.98, attraction=BASE * 0) <= BASE).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"attraction": make_grid([[1, -7]])}, "holds -7"),
        ({"attraction": make_grid([[1, np.inf]])}, "holds inf"),
        ({"attraction": make_grid([[2, 2]], west=0)}, "do not overlap"),
        ({"attraction": shapes([2], box(50, 0, 51, 1))}, "do not overlap"),
        ({"attraction": shapes([None], box(0, 0, 1, 1))}, "'Factor' is blank"),
        ({"attraction": shapes(["high"], box(0, 0, 1, 1))}, "'Factor' is 'high'"),
        ({"attraction": shapes([2], box(0, 0, 1, 1)).drop(columns="Factor")}, "column named"),
        ({"attraction": "plans.gpkg"}, "read_vector"),
        ({"attraction_column": "w"}, "give one"),
        ({"max_density": 0}, "above 0"),
        ({"max_density": make_grid([[-1, 5]])}, "holds -1"),
    ],
)
def test_bad_layers(options, message):
    with pytest.raises(geopop.InputError, match=message):
        one_zone([5, 5], 20, **options)


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.sampled_from(METHODS))
def test_totals_are_kept_and_no_cell_passes_its_limit(seed, method):
    rng = np.random.default_rng(seed)
    factors = rng.choice([0, 0.01, 1, 50], BASE.shape)
    limits = rng.choice([0, 30, 300, 3000], BASE.shape)
    land = rng.random(BASE.shape) < 0.9
    limits[::8, ::16], factors[::8, ::16], land[::8, ::16] = 10**7, 1, True
    years = {2025: rng.uniform(0.5, 2), 2050: rng.uniform(0.5, 4)}
    totals = pd.concat(scaled_totals(BASE, ZONES, k, year) for year, k in years.items())
    layers = {"attraction": factors, "max_density": limits, "mask": land}
    options = PAST | {name: make_grid(values) for name, values in layers.items()}
    with notices():
        grids = geopop.downscale(BASE, ZONES, totals, base_year=2020, method=method, **options)[0]
    before = BASE.to_numpy()
    for grid, factor in zip(grids, years.values(), strict=True):
        expected = scaled_totals(BASE, ZONES, factor)
        assert_allclose(scaled_totals(grid, ZONES, 1), expected, rtol=1e-9)
        ceiling = np.where((factors > 0) & land, np.maximum(before, limits), before)
        before = grid.to_numpy()
        assert (before >= 0).all() and (before <= ceiling * (1 + 1e-12)).all()


def test_lazy_grids_give_the_same():
    options = {"attraction": shapes([0, 9], box(0, 0, 5.5, 9), box(12, 3, 20, 12))}
    options["max_density"] = make_grid(np.full((8, 16), 900), 2000)
    found = grown(base=BASE.chunk({"y": 16, "x": 17}), **options)
    assert found.chunks is not None
    assert_allclose(found, grown(**options), rtol=1e-9, atol=1e-9)
