"""A shape covers the same ground however it is spelt, and on whichever map it is laid."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
from numpy.testing import assert_allclose
from shapely import affinity

import geopop
from geopop.grids.cover import buffered, polygon_cover, share_of
from geopop.grids.crs import parse_crs
from geopop.grids.grid import Grid, describe
from geopop.grids.shapes import clean_shapes, ground_areas, in_cells, in_one_crs
from tests.helpers import command, make_grid, make_totals, notices

MOLLWEIDE, ROBINSON, EQUAL_EARTH, PACIFIC = "ESRI:54009", "ESRI:54030", "EPSG:8857", "EPSG:3832"
WORLD_MAPS = ["EPSG:4326", "EPSG:3857", "EPSG:6933", PACIFIC, MOLLWEIDE, ROBINSON, EQUAL_EARTH]
MERCATOR_TURN = 2 * np.pi * 6378137
GEOD = pyproj.Geod(ellps="WGS84")


def frame(shape, crs=4326, **columns):
    return gpd.GeoDataFrame({k: [v] for k, v in columns.items()}, geometry=[shape], crs=crs)


def wrapped(shape, west=-180):
    return shapely.transform(
        shape, lambda xy: np.column_stack([(xy[:, 0] - west) % 360 + west, xy[:, 1]])
    )


def split(shape, at=180):
    west = shape & shapely.box(at - 360, -90, at, 90)
    east = affinity.translate(shape & shapely.box(at, -90, at + 360, 90), -360)
    return shapely.union_all([west, east])


def spellings(shape):
    """Of a shape in degrees that runs on past 180."""
    yield frame(shape)
    yield frame(affinity.translate(shape, -360))
    yield frame(shapely.reverse(wrapped(shape)))
    mercator = pyproj.Transformer.from_crs(4326, 3857, always_xy=True, force_over=True)
    yield frame(shapely.transform(shape, mercator.transform, interleaved=False), 3857)
    for crs in WORLD_MAPS:
        yield frame(wrapped(shape)).to_crs(crs)
        if crs != PACIFIC:  # where the halves touch, and are repaired with a warning
            yield frame(split(shape)).to_crs(crs)


def blob(rng, x, y, radius):
    angles = np.linspace(0, 2 * np.pi, 200, endpoint=False)
    reach = radius * (1 + 0.2 * np.sin(rng.integers(2, 7) * angles + rng.uniform(0, 6)))
    return shapely.Polygon(
        np.column_stack([x + reach * np.cos(angles), y + reach * np.sin(angles)])
    )


def km2(shape):
    """Of a shape in degrees, from geodesics."""
    shape = shapely.orient_polygons(shape.segmentize(0.01))
    return GEOD.geometry_area_perimeter(shape)[0] / 1e6


def ground(shapes):
    return ground_areas(*clean_shapes(shapes, "the shapes")).sum() / 1e6


def cover(shapes, grid):
    return share_of(polygon_cover(*clean_shapes(shapes, "the shapes"), grid), grid.shape)


def around(longitude, latitude, crs, cells=20, metres=20_000):
    x, y = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(longitude, latitude)
    size = metres / 111_000 if pyproj.CRS(crs).is_geographic else metres
    half = size * (cells / 2 + 0.3)
    return Grid(cells, cells, x - half, y + half, size, size, parse_crs(crs))


def world_grid(crs, columns=90):
    if crs == "EPSG:4326":
        return Grid(columns // 2, columns, -180, 90, 360 / columns, 360 / columns, parse_crs(crs))
    size = 40.2e6 / columns
    return Grid(columns // 2, columns, -20.1e6, 10.05e6, size, size, parse_crs(crs))


def array(grid, values):
    return grid.wrap(np.broadcast_to(np.asarray(values, float), grid.shape).copy(), "values")


def exposed(people, hazard, **options):
    table = geopop.exposure(people, hazard, **options)
    return float(table["exposed"].iloc[0])


@pytest.mark.parametrize("seed", range(3))
def test_a_random_shape_near_180_covers_the_same_ground_in_every_spelling(seed):
    rng = np.random.default_rng(seed)
    x, y = 180 + rng.uniform(-0.1, 0.1), rng.uniform(-65, 65)
    shape = blob(rng, x, y, 0.7) - blob(rng, x, y, 0.25) - blob(rng, x + 0.42, y, 0.05)
    shape |= blob(rng, x, y + 1.2, 0.2)
    local = f"+proj=laea +lon_0=179 +lat_0={y}"
    grids = [around(180, y, crs) for crs in (local, "EPSG:4326", "EPSG:3857", MOLLWEIDE)]
    grids += [world_grid(crs) for crs in ("EPSG:4326", "EPSG:6933", ROBINSON)]
    expected = [cover(frame(shape), grid) for grid in grids]
    assert expected[0].sum() * 400 == pytest.approx(km2(shape), rel=1e-4)
    for shapes in spellings(shape):
        assert ground(shapes) == pytest.approx(km2(shape), rel=1e-3), shapes.crs.name
        for grid, shares in zip(grids, expected, strict=True):
            assert shares.any()
            assert_allclose(cover(shapes, grid), shares, atol=5e-3, err_msg=shapes.crs.name)


@pytest.mark.parametrize("crs", WORLD_MAPS)
def test_a_line_across_180_keeps_its_length_and_its_buffer(crs):
    line = shapely.LineString([(179.5, -17), (179.9, -16.9), (180.2, -17), (180.5, -16.8)])
    line = line.segmentize(0.05)
    shapes, wkt = clean_shapes(frame(wrapped(line)).to_crs(crs), "the road")
    metres = GEOD.geometry_length(line)
    grid = around(180, -17, "+proj=laea +lon_0=180 +lat_0=-17", metres=10_000)
    assert shapely.length(in_cells(shapes, wkt, grid)) * 10_000 == pytest.approx(metres, rel=1e-3)
    for on in (grid, around(180, -17, "EPSG:4326"), around(180, -17, "EPSG:3857")):
        area = ground_areas(*buffered(shapes, wkt, on, 2000))
        assert area == pytest.approx(4000 * metres + np.pi * 2000**2, rel=5e-3)


@pytest.mark.parametrize(
    "ring",
    [
        [(179, 0), (180, 0), (-180, 0), (-179, 0), (-179, 1), (-180, 1), (180, 1), (179, 1)],
        [(179, 0), (-180, 0), (-179, 0), (-179, 1), (180, 1), (179, 1)],
        [(178, 0), (-180, 0), (-180, 1), (178, 1)],
        [(180, 0), (-178, 0), (-178, 1), (180, 1)],
        [(359, 0), (360, 0), (0, 0), (1, 0), (1, 1), (0, 1), (360, 1), (359, 1)],
        [(179, 0), (179.999, 0), (-179.999, 0), (-179, 0), (-179, 1), (179, 1)],
    ],
)
@pytest.mark.parametrize("order", [1, -1])
def test_a_ring_that_touches_the_seam(ring, order):
    found = ground(frame(shapely.Polygon(ring[::order])))
    assert found == pytest.approx(km2(shapely.box(0, 0, 2, 1)), rel=1e-6)


def zone_km2(south, north, degrees=360):
    return degrees * km2(shapely.box(0, south, 1, north))


@pytest.mark.parametrize(
    ("shape", "area"),
    [
        (shapely.box(-180, -90, 180, 90), zone_km2(-90, 90)),
        (shapely.box(0, -90, 360, 90), zone_km2(-90, 90)),
        (shapely.box(-181, -60, 181, 60), zone_km2(-60, 60)),
        (shapely.box(-180, -1, 180, 1, ccw=False), zone_km2(-1, 1)),
        (shapely.box(-179.999, -20, 179.999, 20), zone_km2(-20, 20, 359.998)),
        (shapely.box(-170, -60, 170, 75, ccw=False), zone_km2(-60, 75, 340)),
        (shapely.box(-180, -90, 180, -60), zone_km2(-90, -60)),
        (shapely.box(20, 40, 190, 75), zone_km2(40, 75, 170)),
        (
            shapely.Polygon([*((x, 70) for x in range(-180, 181)), (180, 50), (-180, 50)]),
            zone_km2(50, 70),
        ),
        (
            shapely.box(-180, -60, 180, 60) - shapely.box(10, 0, 12, 1),
            zone_km2(-60, 60) - zone_km2(0, 1, 2),
        ),
    ],
)
def test_wide_shapes_stay_as_they_are(shape, area):
    assert clean_shapes(frame(shape), "")[0][0] == shape
    assert ground(frame(shape)) == pytest.approx(area, rel=1e-6)


@pytest.mark.parametrize("crs", [c for c in WORLD_MAPS if c != PACIFIC])
def test_a_band_keeps_to_the_rim_of_every_map(crs):
    band = frame(shapely.box(-180, -30, 180, 50)).to_crs(crs)
    assert ground(band) == pytest.approx(zone_km2(-30, 50), rel=1e-5)


@pytest.mark.parametrize("crs", [*WORLD_MAPS, "EPSG:3031"])
@pytest.mark.parametrize("longitudes", [np.arange(-180, 181), np.arange(10.5, 370)])
def test_a_ring_around_a_pole_is_its_cap(crs, longitudes):
    ring = shapely.Polygon([(x if x <= 180 else x - 360, -70) for x in longitudes])
    assert ground(frame(ring).to_crs(crs)) == pytest.approx(zone_km2(-90, -70), rel=2e-4)


@pytest.mark.parametrize(
    ("east", "how", "width"),
    [(-140, "short way", 80), (-100, "short way", 120), (-60, "drawn", -160)],
)
def test_a_box_that_could_run_either_way_is_reported_in_either_order(east, how, width):
    across = shapely.Polygon([(140, 0), (east, 0), (east, 10), (140, 10)])
    for shape in (across, across.reverse()):
        with notices() as texts:
            shapes, wkt = clean_shapes(frame(shape), "the zones")
        assert len(texts) == 1 and "either way" in texts[0] and how in texts[0]
        # What was decided holds when the shapes are read again, and so does the advice.
        for settled in (
            shapes[0],
            wrapped(shapely.box(140, 0, 140 + width % 360, 10).segmentize(50)),
        ):
            assert ground(frame(settled, wkt)) == pytest.approx(zone_km2(0, 10, width % 360))


@pytest.mark.parametrize(
    "crs", ["EPSG:32760", "EPSG:3460", "+proj=laea +lon_0=180 +lat_0=-17", MOLLWEIDE, "EPSG:3112"]
)
def test_shapes_of_the_whole_world_on_a_small_grid(crs):
    grid = around(178, -17, crs, cells=4)
    for shape in (shapely.box(-180, -90, 180, 90), shapely.box(-180, -30, 180, 0)):
        assert_allclose(cover(frame(shape), grid), 1, atol=1e-6)
        shapes, wkt = buffered(*clean_shapes(frame(shape), ""), grid, 5000)
        assert_allclose(share_of(polygon_cover(shapes, wkt, grid), grid.shape), 1, atol=1e-6)
    for shape in (shapely.box(-180, 0, 180, 30), shapely.Point(0, 17).buffer(3)):
        assert not cover(frame(shape), grid).any()


def test_a_shape_off_the_map_is_reported():
    corner = frame(shapely.box(17e6, 8e6, 17.1e6, 8.1e6), MOLLWEIDE)
    with pytest.warns(geopop.GeopopWarning, match="off the map of the Earth"):
        assert not cover(corner, world_grid("EPSG:4326")).any()


def test_the_whole_sheet_of_a_world_map_covers_the_world():
    sheet = frame(shapely.box(-18.1e6, -9.1e6, 18.1e6, 9.1e6), MOLLWEIDE)
    with pytest.warns(geopop.GeopopWarning, match="off the map of the Earth"):
        assert_allclose(cover(sheet, world_grid("EPSG:4326")), 1, atol=1e-3)


@pytest.mark.parametrize("crs", WORLD_MAPS)
def test_a_detailed_hazard_across_180(crs):
    people = make_grid(np.full((20, 20), 100), crs="EPSG:32760", west=810_000, north=8_150_000)
    wind = frame(shapely.Point(820_000, 8_140_000).buffer(5000), 32760)
    assert exposed(people, wind.to_crs(crs)) == pytest.approx(wind.area[0] / 1e4, rel=1e-4)


@pytest.mark.parametrize("crs", WORLD_MAPS)
@pytest.mark.parametrize("spacing", [0.1, 2])
def test_zones_on_the_rim_of_a_world_map(crs, spacing):
    people = make_grid(np.full((20, 20), 100), 0.1, crs="EPSG:4326", west=178, north=-16)
    islands = split(shapely.box(178, -18, 180.2, -16)).segmentize(spacing)
    zones = frame(islands, zone="A").to_crs(crs)
    with notices():
        result = geopop.downscale(
            people, zones, make_totals(A=44_000), base_year=2020, method="proportional"
        )
    assert float(result.sum()) == pytest.approx(44_000)
    # Between points 2 degrees apart, the western border is a chord.
    assert float(result["base_population"].sum()) == pytest.approx(40_000, rel=spacing / 500)


@pytest.mark.parametrize("crs", [None, "EPSG:3857", MOLLWEIDE])
def test_a_new_grid_holds_all_of_a_census_across_180(crs):
    shape = shapely.box(179.83, -17, 180.11, -16.9).segmentize(0.05)
    for census in spellings(shape):
        found = geopop.grid_population(census.assign(population=900), crs=crs, resolution=2000)
        assert float(found.sum()) == pytest.approx(900, rel=1e-9), census.crs.name


def test_a_footprint_across_180_weighs_its_area():
    grid = around(180, -17, "EPSG:32760", cells=4, metres=1000)
    census = frame(shapely.box(*grid.bounds), grid.wkt, population=100)
    houses = [shapely.box(x, -17, x + 0.0004, -16.9996) for x in (179.99, 179.9998)]
    weights = gpd.GeoDataFrame(geometry=[wrapped(one) for one in houses], crs=4326)
    found = geopop.grid_population(census, like=array(grid, 0), weights=weights).to_numpy()
    assert_allclose(found[found > 0], [50, 50], rtol=1e-4)


@pytest.mark.parametrize("source", ["EPSG:4326", "EPSG:3857", "EPSG:32760"])
@pytest.mark.parametrize("target", WORLD_MAPS)
def test_cells_across_180_are_cut_at_the_seam_of_the_target(source, target):
    cells = around(180, -17, source, cells=6, metres=4000)
    x, y = pyproj.Transformer.from_crs(4326, target, always_xy=True).transform(180, -17)
    size = 0.03 if target == "EPSG:4326" else 3000
    columns = 2 * int(abs(x) / size + 12)
    grid = Grid(20, columns, -columns * size / 2, y + 10 * size, size, size, parse_crs(target))
    shares = cover(frame(shapely.box(*cells.bounds), source), grid)
    people = geopop.grid_population(array(cells, 10), like=array(grid, 0)).fillna(0)
    assert float(people.sum()) == pytest.approx(360, rel=1e-9)
    assert_allclose(people, 360 * shares / shares.sum(), atol=0.02)
    with notices():
        found = exposed(array(grid, 1), array(cells, 1))
    assert found == pytest.approx(shares.sum(), rel=1e-4)


@pytest.mark.parametrize("crs", WORLD_MAPS)
@pytest.mark.parametrize("base", ["EPSG:32760", "EPSG:3857", "EPSG:4326"])
def test_a_hazard_of_the_world_reaches_a_grid_across_180(crs, base):
    people = array(around(180, -17, base, cells=10, metres=3000), 1)
    assert exposed(people, array(world_grid(crs, 720), 1)) == pytest.approx(100, rel=1e-4)


@pytest.mark.parametrize("crs", [MOLLWEIDE, ROBINSON, EQUAL_EARTH])
def test_people_in_cells_on_a_rim_are_kept(crs):
    census = frame(shapely.box(179.9, 64, 180.1, 64.2), population=1000)
    people = geopop.grid_population(census, crs=crs, resolution=3000)
    assert float(geopop.grid_population(people).sum()) == pytest.approx(1000, rel=1e-9)


def test_a_grid_past_the_edge_of_mercator_finds_its_cells_in_the_world():
    size = MERCATOR_TURN / 100
    world = Grid(2, 100, -MERCATOR_TURN / 2, size, size, size, parse_crs(3857))
    across = array(world.part(slice(0, 2), slice(98, 102)), 0)
    values = np.zeros(world.shape)
    values[:, [98, 99, 0, 1]] = [1, 2, 3, 4]
    found = geopop.grid_population(array(world, values), like=across)
    assert_allclose(found, [[1, 2, 3, 4]] * 2, atol=1e-6)
    assert world.offset_in(describe(across, "")[0]) is None
    assert world.offset_in(world.part(slice(0, 2), slice(90, 95))) == (0, -90)


def test_a_box_of_the_world_in_mollweide_has_only_the_poles_for_corners():
    world = frame(shapely.box(-180, -90, 180, 90)).to_crs(MOLLWEIDE)
    assert ground(world) == pytest.approx(zone_km2(-90, 90), rel=1e-6)


@pytest.mark.parametrize("crs", ["EPSG:3857", PACIFIC, ROBINSON])
def test_a_continent_that_is_drawn_down_to_the_pole(crs):
    coast = [(x, -70) for x in range(-180, 181)]
    land = frame(shapely.Polygon([*coast, (180, -90), (-180, -90)])).to_crs(crs)
    assert ground(land) == pytest.approx(zone_km2(-90, -70), rel=1e-4)
    assert_allclose(cover(land, around(0, -90, "EPSG:3031", cells=4)), 1, atol=1e-4)


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3857", MOLLWEIDE])
def test_every_use_of_shapes_gives_what_a_local_map_gives(crs, tmp_path):
    rng, local = np.random.default_rng(0), "EPSG:32760"
    base = make_grid(rng.uniform(50, 900, (20, 20)), crs=local, west=810_000, north=8_150_000)
    base.rio.to_raster(tmp_path / "base.tif")
    make_totals(A=250_000).to_csv(tmp_path / "totals.csv", index=False)

    def run(crs):
        folder = tmp_path / crs.replace(":", "")
        folder.mkdir()

        def saved(name, shape, /, **columns):
            frame(shape, local, **columns).to_crs(crs).to_file(folder / f"{name}.gpkg")
            return str(folder / f"{name}.gpkg")

        def disc(y, metres):
            return shapely.Point(819_900, y).buffer(metres)

        road = shapely.LineString([(812_000, 8_134_400), (828_000, 8_134_400)])
        layer = {"name": "road", "source": saved("road", road), "buffer": 700}
        geopop.build_mask({"layer": [layer]}, like=base).rio.to_raster(folder / "mask.tif")
        files = {
            "base": tmp_path / "base.tif",
            "totals": tmp_path / "totals.csv",
            "mask": folder / "mask.tif",
            "zones": saved("zones", disc(8_140_000, 9200), zone="A"),
            "settlements": saved("towns", disc(8_143_000, 2300), name="Town"),
            "attraction": saved("plan", disc(8_138_000, 1900), factor=5),
            "types": saved("types", disc(8_140_000, 30_000), type=2),
        }
        flags = [word for name, path in files.items() for word in (f"--{name}", path)]
        done = command("downscale", "--base-year", 2020, *flags, "--out", folder / "out")
        assert done.exit_code == 0, done.output
        towns = pd.read_csv(folder / "out" / "settlements.csv")
        return geopop.read_population(folder / "out" / "population_2030.tif"), towns["population"]

    for found, expected in zip(run(crs), run(local), strict=True):
        assert_allclose(found, expected, rtol=1e-4)


@pytest.mark.parametrize("crs", ["EPSG:4326", MOLLWEIDE, PACIFIC])
def test_a_world_moves_alike_in_tiles(crs):
    grid = world_grid("EPSG:4326", 120)
    people = array(grid.part(slice(10, 12), slice(0, 120)), np.arange(120.0))
    like = array(world_grid(crs, 60), 0)
    if crs == "EPSG:4326":
        like = array(Grid(30, 60, 1, 90, 6, 6, parse_crs(crs)), 0)
    whole = geopop.grid_population(people, like=like)
    assert float(whole.sum()) == pytest.approx(float(people.sum()), rel=1e-9)
    tiled = geopop.grid_population(people.chunk(40), like=like.chunk({"x": 15}))
    assert_allclose(tiled.fillna(0), whole.fillna(0), atol=1e-3)


def test_files_in_different_crss_are_joined_whole():
    band, island = shapely.box(-180, -30, 180, -10), shapely.box(179.5, 0, 180.5, 1)
    frames = [frame(island.segmentize(0.01)).to_crs(32760), frame(band)]
    joined = pd.concat(in_one_crs(frames, "the hazard"))
    assert ground(joined) == pytest.approx(zone_km2(-30, -10) + km2(island), rel=1e-7)


def test_the_reach_of_a_grid_includes_both_sides_of_a_seam():
    pacific = Grid(10, 355, 3, 5, 1, 1, parse_crs(4326))
    _, columns = pacific.reach_in(world_grid("EPSG:4326", 1440))
    assert (columns.min(), columns.max()) == (0, 1440)
