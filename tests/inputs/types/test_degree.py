import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal
from scipy import ndimage

import geopop
from geopop import degree_of_urbanisation
from tests.helpers import NORTH, WEST, make_grid, notices, real

AROUND = np.ones((3, 3), dtype=int)


def scattered(seed, shape=(36, 45)):
    """Ragged cities with holes, among towns and lakes."""
    rng = np.random.default_rng(seed)
    people = np.exp(12 * ndimage.gaussian_filter(rng.normal(size=shape), 2.5) + 6.3)
    people *= rng.lognormal(0, 0.6, shape) * (rng.random(shape) < 0.85)
    return np.where(rng.random(shape) < 0.03, np.nan, people)


def plainly(people):
    """The four rules, on the whole grid."""

    def groups(density, size, structure):
        labels, count = ndimage.label(people >= density, structure)
        return [own for k in range(1, count + 1) if people[(own := labels == k)].sum() >= size]

    codes, cores = np.ones(people.shape, dtype=int), groups(1500, 50_000, None)
    for town in groups(300, 5000, AROUND):
        codes[town] = 2
    for city in cores:
        free = ~np.any(cores, axis=0)
        while (
            more := free & ~city & (ndimage.convolve(city * 1, AROUND, mode="constant") >= 5)
        ).any():
            city = city | more
        holes, _ = ndimage.label(ndimage.binary_fill_holes(city) & ~city)
        codes[city | ((holes > 0) & (np.bincount(holes.ravel())[holes] < 15))] = 3
    return np.where(np.isnan(people), 0, codes)


@pytest.mark.parametrize("seed", range(12))
def test_the_rules_in_memory_in_chunks_and_turned(seed):
    grid = make_grid(people := scattered(seed))
    wanted = plainly(people)
    assert set(wanted.ravel()) == {0, 1, 2, 3}
    assert_array_equal(degree_of_urbanisation(grid), wanted)
    assert_array_equal(degree_of_urbanisation(grid.chunk(11 + seed)), wanted)
    assert_array_equal(degree_of_urbanisation(make_grid(people.T)), wanted.T)
    assert_array_equal(degree_of_urbanisation(grid[::-1]), wanted[::-1])


@pytest.mark.parametrize(
    ("people", "wanted"),
    [
        ([[48_500, 1500, 300, 299]], [[3, 3, 2, 1]]),
        ([[48_499, 1500, 0, 4700, 300, 0, 4699, 300]], [[2, 2, 1, 2, 2, 1, 1, 1]]),
        ([[30_000, 0], [0, 30_000]], [[2, 1], [1, 2]]),
        ([[0, 0, 3000], [3000, 0, 0]], [[1, 1, 1], [1, 1, 1]]),
        ([[0, np.nan]], [[1, 0]]),
    ],
)
def test_thresholds_and_what_touches(people, wanted):
    assert_array_equal(degree_of_urbanisation(make_grid(people)), wanted)


@pytest.mark.parametrize(("shape", "middle"), [((4, 4), 3), ((4, 5), 1)])
def test_only_holes_under_15_km2_are_filled(shape, middle):
    """Smoothing takes the four corners, which leaves 12 and 16."""
    people = np.pad(np.zeros(shape), 1, constant_values=5000)
    assert degree_of_urbanisation(make_grid(people))[2, 2] == middle


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("chunks", [None, 37])
def test_fine_cells_take_the_class_of_their_kilometre_however_they_are_cropped(seed, chunks):
    people = np.pad(np.nan_to_num(scattered(seed)), 1)
    weights = np.random.default_rng(seed).dirichlet(np.full(25, 0.2), people.shape)
    fine = (people[..., None] * weights).reshape(*people.shape, 5, 5).transpose(0, 2, 1, 3)
    fine = fine.reshape(5 * len(people), -1)[2:-1, 3:-4]
    fine[fine < 1e-9] = np.nan
    grid = make_grid(fine, 200, west=WEST + 600, north=NORTH - 400)
    wanted = np.kron(plainly(people), np.ones((5, 5)))[2:-1, 3:-4] * ~np.isnan(fine)
    assert_array_equal(degree_of_urbanisation(grid.chunk(chunks) if chunks else grid), wanted)


@pytest.mark.parametrize(
    ("cells", "km2"),
    [
        ({"width": 1 / 120, "crs": "EPSG:4326", "west": 30, "north": 0}, 0.8548),
        ({"width": 1 / 120, "crs": "EPSG:4326", "west": 30, "north": 45}, 0.6085),
        ({"width": 2000, "crs": "EPSG:3857", "west": 0, "north": 8_399_738}, 1.0034),
    ],
)
def test_density_is_on_the_ground_and_the_cells_are_the_users(cells, km2):
    grid = make_grid([[60_000, 1510 * km2, 1490 * km2, 302 * km2, 298 * km2]], **cells)
    found = degree_of_urbanisation(grid)
    assert_array_equal(found, [[3, 3, 2, 2, 1]])
    assert found.x.equals(grid.x) and found.rio.crs == grid.rio.crs


def test_coarse_cells_are_warned_of():
    with notices() as told:
        found = degree_of_urbanisation(make_grid([[60_000, 37_499, 7499]], 5000))
    assert_array_equal(found, [[3, 2, 1]])
    assert len(told) == 1 and "5 km" in told[0]


@pytest.mark.parametrize("chunks", [None, 20])
def test_each_grid_of_a_stack_is_classed_alone(chunks):
    grids = [make_grid(scattered(seed)) for seed in range(2)]
    stack = xr.concat(grids, pd.Index([2030, 2050], name="year")).expand_dims(scenario=["low"])
    found = degree_of_urbanisation(stack.chunk(chunks) if chunks else stack)
    assert found.dims == stack.dims and found.dtype == np.uint8
    assert (found.chunks is None) == (chunks is None)
    assert_array_equal(found.sel(year=2050, scenario="low"), plainly(scattered(1)))
    with pytest.raises(geopop.InputError, match="by age"):
        degree_of_urbanisation(stack.rename(year="age"))


def test_jrcs_classes_in_algeria():
    folder = real("urbanisation/degurba/algeria")
    found = degree_of_urbanisation(geopop.read_population(next(folder.glob("GHS_POP*"))))
    wanted = geopop.read_raster(next(folder.glob("GHS_SMOD*"))) // 10
    assert found.shape == wanted.shape and (found.values == wanted.values).mean() >= 0.99


def test_flexurbas_classes_in_belgium():
    folder = real("urbanisation/degurba/belgium")
    people = geopop.read_population(folder / "POP.tif")
    land = geopop.read_raster(folder / "LAND.tif") / 1e6
    cells, wanted = pd.read_csv(folder / "flexurba_expected_50_cells.csv").to_numpy().T
    found, people, land = (
        grid.values.ravel()[cells - 1] for grid in (degree_of_urbanisation(people), people, land)
    )
    # flexurba classes the sea too, and divides by land, which takes one cell over 300.
    sea, tipped = np.isnan(people), (people < 300) & (people > 300 * land)
    assert (sea.sum(), tipped.sum()) == (2, 1)
    assert_array_equal(found, np.select([sea, tipped], [0, 1], wanted // 10))
