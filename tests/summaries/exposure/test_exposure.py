import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from affine import Affine
from exactextract import exact_extract
from numpy.testing import assert_allclose

import geopop
from geopop import GeopopWarning, InputError
from tests.helpers import (
    CRS,
    NORTH,
    WEST,
    box,
    country,
    make_grid,
    make_zones,
    notices,
    point,
    real,
    scaled_totals,
    write_raster,
)


def areas(boxes, **columns):
    return gpd.GeoDataFrame(columns, geometry=[box(*one) for one in boxes], crs=CRS)


@pytest.fixture(scope="module")
def projected():
    _, base, zones = country(1, (16, 32))
    totals = pd.concat(
        [scaled_totals(base, zones, k, year) for k, year in ((1.2, 2030), (2, 2050))]
    )
    return geopop.downscale(base, zones, totals, base_year=2020), zones


@pytest.mark.parametrize("seed", range(3))
def test_a_fine_raster_counts_by_share_and_the_rise_adds_up(projected, seed):
    grids, zones = projected
    depth = np.random.default_rng(seed).exponential(1, (64, 128))
    table = geopop.exposure(grids, make_grid(depth, 250), zones, above=[2, 0.5])
    base = grids.base_population.to_numpy()
    assert len(table) == 2 * 4 * 2
    for row in table.itertuples():
        share = (depth > row.level).reshape(16, 4, 32, 4).mean(axis=(1, 3))
        inside = zones.to_numpy() == int(row.zone)
        people = grids.sel(year=row.year).to_numpy()[0]
        assert row.exposed == pytest.approx((people * share)[inside].sum())
        assert row.base_exposed == pytest.approx((base * share)[inside].sum())
        assert (row.population, row.unknown) == (pytest.approx(people[inside].sum()), 0)
        assert row.from_growth == pytest.approx(row.base_exposed * {2030: 0.2, 2050: 1}[row.year])
    assert_allclose(table.from_growth + table.from_location, table.exposed - table.base_exposed)


def test_classes_in_degrees_share_everyone_out(projected):
    classes = np.random.default_rng(0).integers(0, 3, (90, 200))
    hazard = make_grid(classes, 0.003, crs=4326, west=9.95, north=52.05)
    table = geopop.exposure(projected[0], hazard, classes=[0, 1, 2])
    by_year = table.groupby("year").agg({"exposed": "sum", "population": "first", "unknown": "max"})
    assert_allclose(by_year.exposed, by_year.population, rtol=1e-9)
    assert list(table.level[:3]) == [0, 1, 2] and not by_year.unknown.any()


def test_tiles_that_overlap_are_one_raster(projected, tmp_path):
    depth = np.random.default_rng(0).random((64, 128)).astype("float32")
    for k, (left, right) in enumerate([(0, 70), (50, 128)]):
        corner = Affine(250, 0, WEST + 250 * left, 0, -250, NORTH)
        write_raster(tmp_path / f"tile{k}.tif", depth[:, left:right], transform=corner)
    whole = geopop.exposure(projected[0], make_grid(depth, 250), below=0.3)
    for tiles in (tmp_path, tmp_path / "tile*.tif", sorted(tmp_path.iterdir())):
        pd.testing.assert_frame_equal(geopop.exposure(projected[0], tiles, below=0.3), whole)


def test_a_value_at_a_threshold_does_not_pass_it_in_single_precision():
    depth = make_grid([[0.1, 0.7]]).astype("float32")
    assert geopop.exposure(make_grid([[5, 7]]), depth, above=0.1).exposed.item() == 7
    assert geopop.exposure(make_grid([[5, 7]]), depth, below=0.7).exposed.item() == 5


def test_no_data_and_ground_beyond_the_hazard_are_said():
    depth = make_grid([[1, np.nan, 0, 0]] * 2, 500)
    with pytest.warns(GeopopWarning, match="no data for 80 people"):
        table = geopop.exposure(make_grid([[100, 10, 30]]), depth)
    assert table[["exposed", "unknown", "population"]].to_numpy().tolist() == [[50, 80, 140]]


def test_polygons_count_once_where_they_overlap():
    people = make_grid([[100, 1000]])
    floods = areas([(0, 0, 0.6, 1), (0.2, 0, 1.25, 1), (0.2, 0, 0.4, 1)], kind=["a", "a", "b"])
    assert geopop.exposure(people, floods).exposed.item() == pytest.approx(350)
    assert geopop.exposure(people, floods.to_crs(4326)).exposed.item() == pytest.approx(350, 1e-4)
    with pytest.warns(GeopopWarning, match="must not be added up"):
        table = geopop.exposure(people, floods, column="kind")
    assert dict(zip(table.level, table.exposed, strict=True)) == pytest.approx({"a": 350, "b": 20})
    assert geopop.exposure(people, floods, column="kind", classes="b").level.tolist() == ["b"]
    deep = geopop.exposure(people, floods.assign(depth=[2, 0.5, 3]), column="depth", above=1)
    assert deep.exposed.item() == pytest.approx(60)


def test_catchments_that_tile_the_ground_hold_everyone(projected):
    seeds = [point(*xy) for xy in np.random.default_rng(0).uniform(0, 1, (30, 2)) * [32, 16]]
    cells = shapely.voronoi_polygons(shapely.MultiPoint(seeds), extend_to=box(-5, -5, 40, 30))
    clinics = gpd.GeoDataFrame({"clinic": range(30)}, geometry=list(cells.geoms), crs=CRS)
    table = geopop.exposure(projected[0], clinics, projected[1], column="clinic")
    sums = table.groupby(["year", "zone"]).agg({"exposed": "sum", "population": "first"})
    assert_allclose(sums.exposed, sums.population, rtol=1e-6)
    assert table.level.unique().tolist() == list(range(30))


def test_people_whom_catchments_miss_are_said():
    clinics = areas([(0, 0, 1, 1), (1, 0, 1.5, 1)], clinic=["a", "b"])
    with pytest.warns(GeopopWarning, match="all but 20 people"):
        geopop.exposure(make_grid([[900, 40]]), clinics, column="clinic")


@pytest.mark.parametrize("west", [-180, 0])
@pytest.mark.parametrize("longitude", [180, 0])
def test_a_raster_of_the_world_has_no_seam(west, longitude):
    crs = f"+proj=laea +lon_0={longitude} +lat_0=-17 +datum=WGS84"
    people = make_grid(np.ones((40, 40)), crs=crs, west=-20e3, north=20e3)
    world = make_grid(np.ones((360, 720)), 0.5, crs=4326, west=west, north=90)
    assert geopop.exposure(people, world).exposed.item() == pytest.approx(1600)


@pytest.mark.parametrize("as_polygons", [False, True])
def test_weights_say_where_people_live_within_a_cell(as_polygons):
    flood = areas([(0, 0, 0.5, 1), (1, 0, 1.5, 1)])
    hazard = flood if as_polygons else make_grid([[1, 0, 1, 0]] * 2, 500)
    weights = make_grid([[9, 0, 0, 0], [0, 1, 0, 0]], 500)
    with pytest.warns(GeopopWarning, match="count by area, which puts 20 people"):
        table = geopop.exposure(make_grid([[100, 40]]), hazard, weights=weights)
    assert table.exposed.item() == pytest.approx(90 + 20) and table.unknown.item() == 0


def test_by_settlement_and_by_age():
    zones = make_zones(["A"], [(0, 0, 8, 1)]).rename(columns={"zone": "code"})
    totals = pd.DataFrame({"zone": "A", "year": 2030, "age": [0, 15], "population": [800, 2400]})
    inputs = make_grid([[900, 0, 0, 0, 0, 0, 0, 700]]), zones, totals
    grids = geopop.downscale(*inputs, base_year=2020, method="proportional", age_groups="all")
    flood = areas([(0, 0, 0.5, 1)])
    table = geopop.exposure(grids, flood, zones)
    assert table[["zone", "age", "exposed"]].to_numpy().tolist() == [
        ["A", "0-14", 225],
        ["A", "15+", 675],
    ]
    assert table.base_exposed.isna().all()
    everyone = grids.sum(["sex", "age"])
    table = geopop.exposure(everyone, flood, geopop.settlement_totals(everyone))
    assert table.settlement.tolist() == [1, 2, 0] and table.exposed.tolist() == [900, 0, 0]
    assert table.population.tolist() == [1800, 1400, 0]


def test_chunks_change_nothing(projected):
    grids, zones = projected
    flood = areas([(2.5, 1.2, 20.1, 9)])
    lazy = geopop.exposure(grids.chunk(x=10, y=10), flood, zones)
    pd.testing.assert_frame_equal(lazy, geopop.exposure(grids, flood, zones))


@pytest.mark.parametrize(
    ("hazard", "options", "text"),
    [
        (make_grid([[0, 2.5]]), {}, "values from 0 to 2.5. Say which"),
        (make_grid([[0, 1]]), {"above": 1, "classes": 1}, "only one of"),
        (make_grid([[0, 1]]), {"above": "deep"}, "takes numbers"),
        (make_grid([[0, 1]]), {"column": "a"}, "is a raster"),
        (make_grid([[0, 1]], west=0), {}, "do not overlap"),
        (make_grid([[0, 1]]), {"weights": make_grid([[-1, 1]])}, "not a number of people"),
        (areas([(50, 0, 51, 1)]), {}, "do not overlap"),
        (areas([(0, 0, 1, 1)], kind=["a"]), {"above": 1}, "needs a `column=`"),
        (areas([(0, 0, 1, 1)], kind=["a"]), {"column": "knd"}, "nearest: kind"),
        (areas([(0, 0, 1, 1)], kind=["a"]), {"column": "kind", "classes": "b"}, "no polygon has"),
        (gpd.GeoDataFrame(geometry=[point(0, 0)], crs=CRS), {}, "buffer"),
        (np.zeros((1, 2)), {}, "not ndarray"),
    ],
)
def test_bad_input(hazard, options, text):
    with pytest.raises(InputError, match=text):
        geopop.exposure(make_grid([[1, 2]]), hazard, **options)


def test_a_fill_value_and_an_empty_level_are_said():
    with notices() as texts:
        geopop.exposure(make_grid([[1, 2]]), make_grid([[0, 255]]), above=[1, 300])
    assert "255 is taken as a true value" in texts[0] and "is above 300" in texts[1]


def test_cape_towns_low_ground_and_parks_agree_with_exactextract():
    with notices():
        dwellings = real("south_africa/grids/capetown_dwellings_2011_500m.tif")
        people = geopop.grid_population(geopop.read_population(dwellings, band=2))
        path = real("south_africa/terrain/capetown_srtm.tif")
        parks = geopop.read_vector(real("south_africa/constraints/cape_national_parks.gpkg"))
        low, parked = geopop.exposure(people, path, below=10), geopop.exposure(people, parks)
    height = geopop.read_raster(path)
    rows, columns = np.nonzero(people.to_numpy() > 0)
    x, y = people.x.to_numpy()[columns], people.y.to_numpy()[rows]
    cells = gpd.GeoSeries(shapely.box(x - 500, y - 500, x + 500, y + 500), crs=people.rio.crs)
    cells = cells.to_crs(height.rio.crs)
    pixels = exact_extract((height < 10).astype("uint8"), cells.to_frame("geometry"), "sum")
    share = [one["properties"]["sum"] for one in pixels] / shapely.area(cells.to_numpy())
    share *= abs(np.prod(height.rio.resolution()))
    assert low.exposed.item() == pytest.approx(share @ people.to_numpy()[rows, columns], rel=1e-4)
    whole = parks.to_crs(people.rio.crs).dissolve()[["geometry"]]
    expected = exact_extract(people, whole, "sum")[0]["properties"]["sum"]
    assert parked.exposed.item() == pytest.approx(expected, rel=1e-4) and expected > 1000


def test_files_in_two_crss_are_joined_across_the_antimeridian(tmp_path):
    crs = "+proj=laea +lon_0=180 +lat_0=-17 +datum=WGS84"
    people = make_grid(np.ones((40, 40)), crs=crs, west=-20e3, north=20e3)
    for name, own, south in (("a", 3857, 0), ("b", crs, -9e3)):
        strip = gpd.GeoDataFrame(geometry=[shapely.box(-5e3, south, 5e3, south + 3e3)], crs=crs)
        strip.to_crs(own).to_file(tmp_path / f"{name}.gpkg")
    assert geopop.exposure(people, tmp_path / "*.gpkg").exposed.item() == pytest.approx(60, 1e-3)
