"""The rules of allocation on rows of cells, and its invariants on random landscapes."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import geopop
from tests.helpers import make_grid, make_totals, make_zones, notices, plain_potential

# Every method is given the same options here.
pytestmark = pytest.mark.filterwarnings("ignore:the method is .* not used")


def mask_of(land):
    """A mask from rows of 0 (suitable), 1 (restricted) and 2 (excluded)."""
    land = np.atleast_2d(land)
    bands = xr.concat([make_grid(land == 0), make_grid(land)], "band")
    return bands.assign_attrs(layer_effects="restrict,exclude")


def row(people, total, land=None, **options):
    """One zone of one row of cells."""
    grids = {k: make_grid([v]) for k, v in options.items() if k in ("types", "previous")}
    options = {"windows": 3, "mask": land and mask_of(land)} | options | grids
    zones = make_zones(["A"], [(0, 0, len(people), 1)])
    result = geopop.downscale(
        make_grid([people]), zones, make_totals(A=total), base_year=2020, **options
    )
    return result.to_numpy().ravel()


def test_proportional_scales_every_cell():
    assert_allclose(row([10, 30, 0], 60, method="proportional"), [15, 45, 0])


def test_growth_follows_potential():
    # The potentials are 400, 100 and 0.
    assert_allclose(row([100, 0, 0], 150), [140, 10, 0])


def test_decline_follows_population():
    assert_allclose(row([100, 0, 20], 60), [50, 0, 10])


def test_a_zone_that_all_but_empties_keeps_its_precision():
    with notices():
        assert row([3e7, 1e7], 1e-3).sum() == pytest.approx(1e-3, rel=1e-12, abs=0)


def test_excluded_cells_keep_their_people_and_attract_others():
    assert_allclose(row([100, 0, 0], 150, land=[2, 0, 0]), [100, 50, 0])


def test_inhabited_restricted_cells_take_their_share_and_empty_ones_nothing():
    assert_allclose(row([60, 0, 40, 0], 150, land=[0, 1, 1, 0]), [60 + 30 * 6 / 7, 0, 60, 30 / 7])


def test_sparse_cells_take_their_share_of_past_growth():
    # Of past growth of 20, the sparse cell had 5.
    found = row([80, 0, 0, 20], 200, types=[1, 1, 4, 4], previous=[65, 0, 0, 15])
    assert_allclose(found, [80 + 60, 15, 0, 20 + 25])


def test_a_wholly_sparse_zone_grows_in_place():
    assert_allclose(row([8, 0, 2, 10], 40, land=[0, 0, 0, 2], types=[4] * 4), [24, 0, 6, 10])


def test_constant_shares_ignore_changes_against_the_zone():
    assert_allclose(row([30, 20, 10], 100, method="csg", previous=[0, 10, 50]), [60, 30, 10])


def test_constant_shares_fall_back_on_population():
    assert_allclose(row([30, 10], 80, method="csg", previous=[40, 20]), [60, 20])


def test_a_cell_stops_at_zero_and_the_rest_is_shared_again():
    options = {"method": "csg", "previous": [35, 50, 100]}
    assert_allclose(row([5, 40, 100], 120, **options), [0, 20, 100])
    assert_allclose(row([5, 40, 100], 50, **options), [0, 0, 50])


def test_rounding_in_a_steep_decline_is_not_growth():
    for total in 1e-3 * np.arange(1, 9):
        with notices():
            found = row([445.48586], total, land=[2], method="csg", previous=[1337])
        assert found.sum() == pytest.approx(total, rel=1e-9, abs=0)


def test_signed_shares_are_equation_6():
    people, before = np.array([30, 20, 40]), np.array([10, 10, 50])
    expected = people + (people - before) / 20 * 10
    options = {"previous": list(before), "signed_shares": True}
    assert_allclose(row(list(people), 100, method="csg", **options), expected)
    assert_allclose(row(list(people), 100, types=[4, 4, 4], **options), expected)


def test_signed_shares_of_no_net_change_do_not_explode():
    found = row([30, 10], 50, method="csg", previous=[20, 20], signed_shares=True)
    assert_allclose(found, [40, 10])


@pytest.mark.parametrize("method", ["potential", "proportional"])
def test_an_empty_zone_fills_evenly(method):
    with pytest.warns(geopop.GeopopWarning, match="'A'.*spread evenly"):
        assert_allclose(row([0, 0, 0], 10, land=[0, 2, 0], method=method), [5, 0, 5])


def test_restricted_land_is_the_last_resort():
    with notices():
        assert_allclose(row([0, 0, 0], 10, land=[1, 2, 0]), [0, 0, 10])
        assert_allclose(row([0, 0, 0], 10, land=[1, 2, 1]), [5, 0, 5])


def test_a_fully_excluded_zone_cannot_grow_but_can_stay_or_shrink():
    with pytest.raises(geopop.InputError, match="zone 'A' must gain 10 people by 2030"):
        row([5, 5], 20, land=[2, 2])
    assert_allclose(row([5, 5], 10, land=[2, 2]), [5, 5])
    assert_allclose(row([5, 5], 4, land=[2, 2]), [2, 2])


def test_each_year_starts_from_the_last_with_a_new_potential():
    people = np.array([[0, 0, 100, 0, 0, 0, 10.0]])
    totals = pd.concat([make_totals(2050, A=400), make_totals(2030, A=200)])
    zones = make_zones(["A"], [(0, 0, 7, 1)])
    found = geopop.downscale(make_grid(people), zones, totals, base_year=2020, windows=3)
    for year, total in ((2030, 200), (2050, 400)):
        potential = plain_potential(people, 1)
        people = people + potential / potential.sum() * (total - people.sum())
        assert_allclose(found.sel(scenario="default", year=year), people)


@st.composite
def cases(draw):
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    shape = draw(st.integers(1, 14)), draw(st.integers(1, 20))
    zones = rng.integers(1, draw(st.integers(2, 7)), shape)
    people = rng.lognormal(4, 3, shape) * (
        rng.random(shape) < draw(st.sampled_from([0.05, 0.5, 1]))
    )
    people[zones == 2] *= draw(st.booleans())
    people[0, 0] = 5000  # a town on the edge
    people.ravel()[1:][rng.random(people.size - 1) < draw(st.sampled_from([0, 0.3]))] = np.nan
    land = rng.choice(3, shape, p=draw(st.sampled_from([(1, 0, 0), (0.5, 0.25, 0.25)])))
    land[zones == 3] = 2
    rows = []
    for zone in np.unique(zones[~np.isnan(people)]):
        own = (zones == zone) & ~np.isnan(people)
        for scenario in ("low", "high"):
            factors = rng.choice([0, 1e-6, 0.3, 0.99, 1, 1.01, 4], 2)
            totals = factors * people[own].sum() + rng.choice([0, 50], 2)
            if (land[own] == 2).all():
                totals = np.minimum.accumulate(np.minimum(totals, people[own].sum()))
            rows += [
                (zone, scenario, year, t) for year, t in zip((2030, 2050), totals, strict=True)
            ]
    options = {
        "base_year": 2020,
        "method": draw(st.sampled_from(["potential", "csg", "proportional", "trend"])),
        "kernel": draw(st.sampled_from(["inverse", "exponential", "gaussian"])),
        "windows": draw(st.sampled_from([None, 1, 5, 201])),
        "mask": mask_of(land),
    }
    if draw(st.booleans()):
        options["types"] = make_grid(rng.integers(1, 5, shape))
    if options["method"] in ("csg", "trend") or draw(st.booleans()):
        options["previous"] = make_grid(people * rng.choice([0, 0.5, 1, 3], shape) + rng.choice(2))
        options["previous_year"] = 2012
        options["signed_shares"] = draw(st.booleans())
    totals = pd.DataFrame(rows, columns=["zone", "scenario", "year", "population"])
    return make_grid(people), make_grid(zones), totals, land, options


@given(cases())
def test_invariants(case):
    base, zones, totals, land, options = case
    before = base.copy(deep=True), totals.copy()
    with notices():
        result = geopop.downscale(base, zones, totals, **options)
    assert base.identical(before[0]) and totals.equals(before[1])
    assert (np.isnan(result.to_numpy()) == np.isnan(base.to_numpy())).all()
    assert result.min() >= 0
    for zone, scenario, year, total in totals.itertuples(index=False):
        cells = result.sel(scenario=scenario, year=year).to_numpy()[zones == zone]
        assert np.nansum(cells) == pytest.approx(total, rel=1e-9, abs=0)
    for steps in result.to_numpy():
        gains = np.diff([base.to_numpy(), *steps], axis=0)
        assert not (gains[:, land == 2] > 0).any()


@given(cases())
def test_the_order_of_rows_does_not_matter(case):
    base, zones, totals, _, options = case
    upended = {
        name: value.isel(y=slice(None, None, -1)) if isinstance(value, xr.DataArray) else value
        for name, value in (options | {"base": base, "zones": zones}).items()
    }
    with notices():
        result = geopop.downscale(base, zones, totals, **options)
        other = geopop.downscale(totals=totals.sample(frac=1, random_state=0), **upended)
    assert_array_equal(other.sortby("y"), result.sortby("y"))
