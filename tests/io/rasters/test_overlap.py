"""One rule for files that overlap, for hazards and masks alike."""

from itertools import permutations
from pathlib import Path

import geopandas as gpd
import numpy as np
import pytest
import rasterio
import xarray as xr
from affine import Affine
from numpy.testing import assert_allclose, assert_array_equal

import geopop
from geopop import limits
from geopop.io.rasters.bands import Band
from tests.helpers import CRS, NORTH, WEST, box, command, make_grid, notices, write_raster

PEOPLE = make_grid(np.full((4, 12), 100))


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(name, row, left=0.0, metres=1000, **profile):
    """A map that is the same from north to south, from ``left`` km on."""
    Path(name).parent.mkdir(exist_ok=True)
    corner = Affine(metres, 0, WEST + 1000 * left, 0, -metres, NORTH)
    write_raster(name, np.tile(np.float32(row), (4000 // metres, 1)), transform=corner, **profile)
    return name


def exposed(hazard, **options):
    with notices():
        return geopop.exposure(PEOPLE, hazard, **options).exposed.tolist()


def ruled_out(source, **rule):
    with notices():
        mask = geopop.build_mask({"layer": [{"name": "x", "source": source, **rule}]}, like=PEOPLE)
    return 100 * int((mask[0] == 0).sum())


@pytest.mark.parametrize("shift", [0, 0.25])
@pytest.mark.parametrize(
    ("dry", "wet", "rule"),
    [(0, 2, {"above": 0.5}), (90, 20, {"below": 60}), (7, 3, {"classes": 3})],
)
def test_what_passes_in_either_basin_counts_in_any_order(dry, wet, rule, shift):
    west = save("maps/a.tif", [dry, wet, dry, dry, wet, dry, dry])
    east = save("maps/b.tif", [dry, dry, dry, wet, wet, dry, dry, dry, dry], 3 + 1 + shift - 1)
    for source in ([west, east], [east, west]):
        assert_allclose(exposed(source, **rule), [1600])
    save("maps/b.tif", [dry, wet, wet, dry, dry, dry, dry], 5 + shift)
    for source in ("maps", [west, east], [east, west]):
        assert_allclose(exposed(source, **rule), [1600])
        assert ruled_out(source, **rule) == 1600


@pytest.mark.parametrize(("world", "people"), [(0, 800), (2, 4400 - 400)])
def test_the_finer_map_counts_where_it_has_data(world, people):
    city = save("city.tif", [2] * 8 + [0] * 8 + [np.nan] * 4, 1, 250)
    for source in permutations([city, save("world.tif", [world] * 6, metres=2000)]):
        assert exposed(list(source), above=0.5) == [people]
        assert ruled_out(list(source), above=0.5) == people


@pytest.mark.parametrize(
    "names", ["rp10 rp100", "1in20 1in200", "10yr rp50", "historical ssp585", "often seldom"]
)
@pytest.mark.parametrize("dry", [0, np.nan])
def test_two_floods_are_not_tiles(names, dry):
    files = [
        save(f"flood/{name}.tif", [1] * k + [dry] * (12 - k))
        for k, name in enumerate(names.split(), 2)
    ]
    for source in ["flood", "flood/*.tif"] + [files] * ("often" not in names):
        with pytest.raises(geopop.InputError, match="different"):
            geopop.exposure(PEOPLE, source)


def test_tiles_of_two_floods_or_two_units_are_refused_though_they_do_not_meet():
    with pytest.raises(geopop.InputError, match="different return periods"):
        exposed([save("rp10_w.tif", [1, 0]), save("rp100_e.tif", [1, 0], 2)])
    for left, unit in ((0, "m"), (2, "cm")):
        with rasterio.open(save(f"units/{unit}.tif", [1, 0], left), "r+") as dataset:
            dataset.units = [unit]
    with pytest.raises(geopop.InputError, match="different units"):
        exposed("units")


def shapes(name, *corners, **options):
    Path(name).parent.mkdir(exist_ok=True)
    gpd.GeoDataFrame(geometry=[box(*one) for one in corners], crs=CRS).to_file(name, **options)


def test_files_of_shapes_as_one_area():
    shapes("a/west.geojson", (0, 0, 2, 4))
    Path("a/sea.geojson").write_text('{"type": "FeatureCollection", "features": []}')
    shapes("a/east.geojson", (5, 0, 6, 4))
    assert geopop.exposure(PEOPLE, "a/*.geojson").exposed.item() == 1200
    with pytest.raises(geopop.InputError, match="no features"):
        geopop.exposure(PEOPLE, "a/sea.geojson")
    shapes("a/rare.geojson", (0, 0, 3, 4))
    with pytest.warns(geopop.GeopopWarning, match="mostly within another's"):
        geopop.exposure(PEOPLE, "a/*.geojson")


def test_every_layer_that_is_named_counts(job):
    shapes("flood.gpkg", (0, 0, 1, 1), layer="North")
    shapes("flood.gpkg", (4, 0, 5, 1), layer="South")
    flags = "--hazard flood.gpkg --hazard-layer North --hazard-layer South"
    assert "flood: 930 people in 2020" in command(*job, *flags.split()).stdout


def test_any_day_of_a_series():
    days = xr.concat([PEOPLE.where(PEOPLE.x == x, 20) for x in PEOPLE.x[:3]], "time")
    days.assign_coords(time=np.array(["2030-12-30", "2030-12-31", "2031-01-01"], "M8[ns]")).rename(
        "tx"
    ).to_netcdf("heat.nc")
    with pytest.raises(geopop.InputError, match="`band=`.*`any_band=`"):
        exposed("heat.nc", above=35)
    assert exposed("heat.nc", above=35, any_band=True) == [1200]
    assert exposed(days, above=35, any_band=True) == [1200]
    assert exposed("heat.nc", above=35, any_band=True, band="tx:2030") == [800]


def test_a_gaussian_grid_lies_where_its_latitudes_say():
    latitudes = np.degrees(np.arcsin(np.polynomial.legendre.leggauss(96)[0]))
    coords = {"lat": latitudes, "lon": np.arange(192) * 1.875}
    heat = xr.DataArray(np.tile(latitudes[:, None], 192), coords, name="tx")
    heat.to_netcdf("heat.nc")
    assert_allclose(geopop.read_raster("heat.nc").y, latitudes[::-1], atol=0.03)
    for hazard in ("heat.nc", heat.rio.write_crs(4326)):
        assert exposed(hazard, above=[51, 52]) == [4800, 0]


@pytest.mark.parametrize("names", ["m w", "h f", "h m", "k m"])
def test_two_sexes_by_their_letters_are_added(names):
    for name, people in zip(names.split(), (48, 52), strict=True):
        save(f"pop_{name}.tif", [people] * 3)
    assert_array_equal(geopop.read_population("pop_*.tif"), np.full((4, 3), 100))


@pytest.mark.parametrize("names", ["male kobiety", "female laki", "children others"])
def test_an_unknown_name_is_no_total_of_its_other_half(names):
    for name, people in zip(names.split(), (48, 52), strict=True):
        save(f"pop_{name}.tif", [people] * 3)
    with pytest.raises(geopop.InputError, match="may be a total.*or other people"):
        geopop.read_population("pop_*.tif")


def test_tiles_past_the_limit_are_refused_before_they_are_read(monkeypatch):
    files = [save("a.tif", [1, 2]), save("b.tif", [1, 2], 500)]
    monkeypatch.setattr(limits, "GRID_CELLS", 1000)
    monkeypatch.delattr(Band, "read")
    with pytest.raises(geopop.InputError, match="past the limit"):
        geopop.read_population(files)


@pytest.mark.parametrize("dry", [0, np.nan])
def test_maps_with_different_cells_are_joined_within_a_cell_of_the_grid(dry):
    west = save("a.tif", ([2] * 4 + [dry] * 6) * 12, metres=100)
    same = save("b.tif", ([2] * 2 + [dry] * 3) * 12, metres=200)
    east = save("c.tif", ([dry] * 6 + [2] * 2) * 12, metres=125)
    for files, share in (([west, same], 0.4), ([west, east], 0.65), ([east, west], 0.65)):
        assert_allclose(exposed(files, above=1), [share * 4800], rtol=0.08)  # to half a fine cell


def test_a_finer_neighbour_does_not_erase_the_basin_beside_it():
    files = [save("a.tif", [2] * 2 + [0] * 14, metres=500), save("b.tif", [2, 2, 0, 0, 0, 0], 6)]
    assert exposed(files, above=1) == [1200]


@pytest.mark.parametrize("names", ["rp100.1 rp100.2", "rcp8p5_a rcp85_b", "ssp5-8.5_1 ssp585_2"])
def test_tiles_of_one_flood_however_it_is_spelt(names):
    files = [save(f"{name}.tif", [1], left) for left, name in enumerate(names.split())]
    for file, unit in zip(files, ("m", "Metres"), strict=True):
        with rasterio.open(file, "r+") as dataset:
            dataset.units = [unit]
    assert exposed(files) == [800]
