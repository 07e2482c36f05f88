import json
import shutil
import subprocess
from pathlib import Path

import geopandas as gpd
import numpy as np
import pytest
import rasterio
from affine import Affine
from numpy.testing import assert_allclose

import geopop
from geopop.grids.grid import unpack
from geopop.inputs.mask.terrain import slope
from geopop.io.rasters import mosaic
from tests.helpers import (
    CRS,
    NORTH,
    WEST,
    absent,
    box,
    command,
    make_grid,
    notices,
    point,
    real,
    write_raster,
)

LIKE = make_grid([[1, 10, 100, 1000]])


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def fine(name, values, left=0, top=0, **profile):
    """A raster of 100 m cells, so many cells east and south of the corner."""
    transform = Affine(100, 0, WEST + 100 * left, 0, -100, NORTH - 100 * top)
    return write_raster(name, values, transform=transform, **profile)


def shapes(name, *geometries, **columns):
    gpd.GeoDataFrame(columns, geometry=list(geometries), crs=CRS).to_crs(4326).to_file(name)


def out(like=LIKE, **layer):
    """Which cells one layer rules out."""
    mask = geopop.build_mask({"layer": [{"name": "test", **layer}]}, like=like)
    return (1 - mask.sel(band=1)).to_numpy().ravel().tolist()


def hillside():
    """Flat for 2 km, then rising eastward at 45 degrees."""
    return np.tile(np.maximum(np.arange(40) - 19.5, 0) * 100.0, (10, 1))


def test_polygons_go_by_true_share_and_overlaps_count_once():
    shapes(
        "p.gpkg", box(0, 0, 0.3, 1), box(0.1, 0, 0.4, 1), box(1, 0, 1.25, 1), box(1.75, 0, 2.9, 1)
    )
    assert out(source="p.gpkg") == [0, 1, 1, 0]
    assert out(source="p.gpkg", cover=0.95) == [0, 0, 0, 0]


def test_filters():
    shapes(
        "p.gpkg",
        *(box(k, 0, k + 1, 1) for k in range(3)),
        Kind=["Park", "park", "Zoo"],
        n=[1, 2, 3],
    )
    assert out(source="p.gpkg", where={"kind": "PARK"}) == [1, 1, 0, 0]
    assert out(source="p.gpkg", where={"n": [2, 3]}, where_not={"kind": "zoo"}) == [0, 1, 0, 0]


def test_a_buffer_is_in_metres_on_any_grid():
    shapes("river.gpkg", box(1, -5, 2, 5).boundary)
    assert out(source="river.gpkg", buffer=260) == [0, 1, 0, 0]
    assert out(source="river.gpkg", buffer=240) == [0, 0, 0, 0]
    degrees = make_grid([[1, 1, 1, 1]], 1 / 68.68, 0.009, "EPSG:4326", 10, 52)  # the same cells
    assert out(degrees, source="river.gpkg", buffer=260) == [0, 1, 0, 0]


def test_classes_add_up():
    cover = np.tile(np.repeat([1, 9, 1, 2, 9, 2, 0], [4, 6, 3, 2, 5, 10, 10]), (10, 1))
    fine("c.tif", cover.astype("uint8"), nodata=0)
    with pytest.warns(geopop.GeopopWarning, match="does not cover 1 of the grid's 4 cells"):
        assert out(source="c.tif", classes=[1, 2]) == [0, 1, 1, 0]
    assert out(source="c.tif", classes=0) == [0, 0, 0, 1]


def test_elevation_and_slope():
    fine("dem.tif", hillside())
    assert out(source="dem.tif", above=600) == [0, 0, 0, 1]
    assert out(source="dem.tif", above=600, below=10) == [1, 1, 0, 1]
    assert out(source="dem.tif", derive="slope", above=44) == [0, 0, 1, 1]
    assert out(source="dem.tif", derive="slope", above=18, height_unit="foot") == [0, 0, 0, 0]


def test_slope_is_taken_before_cells_are_summarised():
    fine("dem.tif", np.tile([0, 100, 200, 100.0], (10, 10)))  # ridges that average to a plain
    assert out(source="dem.tif", derive="slope", above=30, cover=0.4) == [1, 1, 1, 1]


def test_voids_are_not_cliffs():
    dem = np.full((10, 40), 500, dtype="int16")
    dem[::3, ::3] = -32768
    fine("dem.tif", dem)
    with pytest.warns(geopop.GeopopWarning, match="-32768 in 56 cells is taken as no data"):
        assert out(source="dem.tif", derive="slope", above=1, cover=0.01) == [0, 0, 0, 0]


def test_tiles_and_windows_give_the_slopes_of_the_whole(monkeypatch):
    dem = np.random.default_rng(0).uniform(0, 100, (10, 40))
    fine("a.tif", dem[:, :16])
    fine("b.tif", dem[:5, 15:], left=15)  # shares a column, as SRTM tiles do
    upward = Affine(100, 0, WEST + 1600, 0, 100, NORTH - 1000)
    write_raster("c.tif", dem[5:, 16:][::-1], transform=upward)
    _, grid = unpack(make_grid(dem, 100), "")
    for name, size in (("_STRIP_CELLS", 60), ("_STRIP_COLUMNS", 18), ("_BLOCK_COLUMNS", 7)):
        monkeypatch.setattr(mosaic, name, size)
    found = np.zeros(dem.shape)
    tiles = mosaic.Mosaic(
        mosaic.bands_in([Path(f"{name}.tif") for name in "bac"], None, None, single=True), ""
    )
    for padded, part in tiles.maps(grid.reach_in)[0].padded(grid.reach_in):
        top, left = part.offset_in(grid)
        found[top : top + part.rows, left : left + part.columns] += slope(padded, part)
    assert_allclose(found, slope(np.pad(dem, 1, constant_values=np.nan), grid), rtol=1e-6)


def test_tiles_of_different_resolutions_in_a_folder_or_by_wildcard():
    Path("dem").mkdir()
    fine("dem/w.tif", np.full((10, 20), 900.0))
    write_raster(
        "dem/e.tif", np.array([[0, 900.0]]), transform=Affine(1000, 0, WEST + 2000, 0, -1000, NORTH)
    )
    for source in ("dem", "dem/*.tif", ["dem/e.tif", "dem/w.tif"]):
        assert out(source=source, above=500) == [1, 1, 0, 1]


def test_a_threshold_is_learnt_under_the_chosen_buildings():
    fine("dem.tif", np.tile(np.arange(40.0), (10, 1)))
    xs = [*(0.05 + 0.1 * np.arange(21)), 3.95]
    shapes("b.gpkg", *(point(x, 0.5) for x in xs), kind=["urban"] * 21 + ["traditional"])
    layer = {"name": "high", "source": "dem.tif", "percentile": 50, "buildings": "b.gpkg"}
    layer["buildings_where_not"] = {"kind": "traditional"}
    mask = geopop.build_mask({"layer": [layer]}, like=LIKE)
    (report,) = json.loads(mask.layers)["layers"]
    assert report["above"] == 10 and report["buildings"] == 21
    assert report["percentiles"] == pytest.approx({"99": 19.8, "99.5": 19.9, "99.9": 19.98})
    assert (report["cells"], report["people"], round(report["km2"], 4)) == (3, 1110, 3)


@pytest.fixture
def sources():
    wdpa = {"STATUS": ["Designated", "Proposed"], "DESIG_ENG": "Park", "IUCN_CAT": "II"}
    shapes("my parks.gpkg", box(2, 0, 3, 1), box(0, 0, 0.4, 1), **wdpa)
    fine("cover.tif", np.tile(np.repeat([10, 80, 10, 10], 10), (10, 1)).astype("uint8"))
    fine("heights.tif", hillside())
    write_raster("pop.tif", LIKE.to_numpy())


def test_the_global_recipe_by_name_through_to_a_downscaling(sources):
    flags = ["--source=wdpa=my parks.gpkg", "--source=water=cover.tif", "--source=dem=heights.tif"]
    done = command("mask", "global", "--like", "pop.tif", "--out", "mask.tif", *flags)
    assert done.stdout.splitlines()[4].split()[:4] == ["slope", "restrict", "2", "1,100"]
    with rasterio.open("mask.tif") as mask:
        assert mask.read()[:, 0].tolist() == [[1, 0, 0, 0], [0, 2, 5, 4]] and mask.nodata is None
    shapes("zones.gpkg", box(0, 0, 4, 1), zone=["A"])
    Path("t.csv").write_text("zone,2030\nA,2222")
    files = "--base pop.tif --zones zones.gpkg --totals t.csv --mask mask.tif --out out"
    assert command("downscale", "--base-year", 2020, "--window", 3, *files.split()).exit_code == 0
    # Excluded cells stay, the restricted one doubles with the zone, and the first gets the rest.
    assert_allclose(geopop.read_population("out/population_2030.tif"), [[112, 10, 100, 2000]])


def test_the_green_book_recipe_by_name_without_one_source(sources):
    paths = {"parks": "my parks.gpkg", "landcover": None, "dem": "heights.tif"}
    with pytest.warns(geopop.GeopopWarning, match="'water' is left out"):
        mask = geopop.build_mask("green-book", like=LIKE, sources=paths)
    assert mask.sel(band=2).to_numpy().tolist() == [[0, 0, 5, 4]]


RECIPE = '[[layer]]\nname = "côte"\nsource = "../heights.tif"\nabove = 600\neffect = "restrict"\n'


@pytest.mark.parametrize(
    "content",
    [
        RECIPE.encode("utf-8-sig"),
        RECIPE.replace("\n", "\r\n").encode("utf-16"),
        RECIPE.encode("cp1252"),
        RECIPE.replace('"../heights.tif"', "'..\\heights.tif'").encode(),
        RECIPE.replace("above = 600", 'Above\xa0= "600"').replace("restrict", "Restrict ").encode(),
        RECIPE.replace('"côte"', "“côte”").replace("[[layer]]", "[layer]").encode(),
    ],
)
def test_a_recipe_however_it_was_saved(sources, content):
    Path("recipes").mkdir()
    Path("recipes/r.toml").write_bytes(content)
    with notices():
        mask = geopop.build_mask("recipes/r.toml", like=LIKE)
    (report,) = json.loads(mask.layers)["layers"]
    assert (report["name"], report["effect"], report["people"]) == ("côte", "restrict", 1000)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ('source = "heights.tif"\nabov = 1', "layer number 1: unknown key 'abov' (nearest: above)"),
        ("above = 1", "layer number 1, source is missing"),
        ('source = "heights.tif"\nabove = 1\ncover = 50', "cover = 50: it should be less than"),
        ('source = "heights.tif"\nabove = 1,5', "line 4"),
        ('source = "heights.tif"\nabove = nan', "finite"),
        ('source = "C:\\data\\dem.tif"', "'single quotes'"),
        ('source = "dem\\new.tif"', "backslash"),
        ('source = "heights.tif"', "is a raster. Give it classes"),
        ('source = "heights.tif"\nderive = "slope"', "a raster needs a rule"),
        ('source = "heights.tif"\npercentile = 99', "buildings is missing"),
        ('source = "height.tif"\nabove = 1', "no such file (nearest: heights.tif)"),
        ('source = "tiles/*.tif"\nabove = 1', "no raster tile or file matches"),
        ('source = "far.tif"\nabove = 1', "far.tif and the grid do not overlap"),
        ('source = "my parks.gpkg"\nabove = 1', "holds shapes"),
        ('source = "my parks.gpkg"\nwhere = {STATUS = "Gone"}', "STATUS has 'Designated'"),
        ('source = "my parks.gpkg"\nwhere = {STATE = "x"}', "nearest: STATUS"),
    ],
)
def test_bad_recipes(sources, lines, message):
    fine("far.tif", hillside(), left=9000)
    Path("r.toml").write_text(f'[[layer]]\nname = "test"\n{lines}\n')
    done = command("mask", "r.toml", "--like", "pop.tif", "--out", "mask.tif")
    assert done.exit_code == 2 and message in done.stderr and not Path("mask.tif").exists()


def test_a_recipe_of_a_later_format_or_an_unknown_name():
    with pytest.raises(geopop.InputError, match="upgrade"):
        geopop.build_mask({"format_version": 2, "layer": []}, like=LIKE)
    with pytest.raises(geopop.InputError, match="nearest: green-book"):
        geopop.build_mask("greenbook", like=LIKE)


def test_slope_agrees_with_gdaldem():
    path = real("south_africa/terrain/swellendam_srtm_utm.tif")
    if not shutil.which("gdaldem"):
        absent("gdaldem is not installed (Debian: gdal-bin)")
    subprocess.run(["gdaldem", "slope", "-q", path, "theirs.tif"], check=True)
    heights, grid = unpack(geopop.read_raster(path), "")
    ours = slope(np.pad(heights, 1, constant_values=np.nan), grid)
    assert np.abs(ours - geopop.read_raster("theirs.tif").to_numpy())[1:-1, 1:-1].max() < 0.5


def test_a_dem_as_it_ships_and_rivals_within_a_folder():
    Path("dem/AUXFILES").mkdir(parents=True)
    Path("dem/DEM").mkdir()
    fine("dem/DEM/N50_DEM.tif", np.tile([100.0, *[900] * 39], (10, 1)))
    fine("dem/AUXFILES/N50_WBM.tif", np.zeros((10, 40)))
    Path("dem/DEM/._N50_DEM.tif").write_text("macOS's twin")
    for source in ("dem", "dem/**/*.tif", shutil.make_archive("dem", "zip", "dem")):
        assert out(source=source, above=500) == [1, 1, 1, 1]
    fine("dem/DEM/N50_COUNT.tif", np.ones((10, 40)))
    with pytest.raises(geopop.InputError, match="COUNT.tif and N50_DEM.tif cover the same ground"):
        out(source="dem", above=500)
    assert out(source="dem/**/*_DEM.tif", above=500) == [1, 1, 1, 1]
    with pytest.warns(geopop.GeopopWarning, match="the first with data counts"):
        assert out(source=["dem/DEM/N50_DEM.tif", "dem/DEM/N50_COUNT.tif"], above=500) == [1] * 4
