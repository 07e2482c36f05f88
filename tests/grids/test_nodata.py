"""One rule for no data, whatever a file is for and however it arrives."""

import shutil
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import rioxarray
import xarray as xr
from affine import Affine
from numpy.testing import assert_allclose, assert_array_equal

import geopop
from tests.helpers import CRS, NORTH, WEST, box, make_grid, notices, write_raster

nan = np.nan
CLEAN = np.tile([1, 1, 20, 0, nan, nan], (4, 1))
PEOPLE = make_grid(np.full(CLEAN.shape, 100))


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(name, values, left=0, scale=1, **profile):
    write_raster(
        name, values, transform=Affine(1000, 0, WEST + 1000 * left, 0, -1000, NORTH), **profile
    )
    with rasterio.open(name, "r+") as dataset:
        dataset.scales = [scale]
    return name


def counted(hazard, **options):
    with notices():
        table = geopop.exposure(PEOPLE, hazard, **options)
    return table.exposed.item(), table.unknown.item()


def routes(stored, **how):
    """The values as a file, as tiles of which one has no data, in an archive, and as arrays."""
    Path("tiles").mkdir()
    save("tiles/west.tif", stored[:, :4], **how)
    save("tiles/east.tif", stored[:, 4:], left=4, **how)
    files = [save("whole.tif", stored, **how), "tiles", shutil.make_archive("all", "zip", "tiles")]
    with notices(), rioxarray.open_rasterio("whole.tif") as raw:
        return [*files, raw.load(), geopop.read_raster("whole.tif")]


@pytest.mark.parametrize(
    ("fill", "dtype", "how"),
    [
        (-1, "int16", {"nodata": -1}),
        (-200, "float32", {}),
        (-999.9, "float32", {}),
        (-9999, "float32", {"nodata": -1}),
        (-32768, "int16", {"scale": 0.5}),
        (255, "uint8", {}),
        (9999, "float32", {}),
        (65535, "uint16", {}),
        (3.4e38, "float32", {}),
    ],
)
def test_every_use_and_route_agree(fill, dtype, how):
    stored = np.where(np.isnan(CLEAN), fill, CLEAN / how.get("scale", 1)).astype(dtype)
    for route in routes(stored, **how):
        assert counted(route, below=5) == (1200, 800)
        with notices():
            is_file = isinstance(route, str)
            people = geopop.read_population(route) if is_file else route
            assert_allclose(geopop.grid_population(people, like=PEOPLE), CLEAN)
            if is_file:
                layer = {"name": "far", "source": route, "above": 10, "below": -10}
                mask = geopop.build_mask({"layer": [layer]}, like=PEOPLE)
                assert_array_equal(mask[0], CLEAN != 20)


def test_a_tag_of_zero_is_obeyed_unless_zero_is_needed():
    plan = np.zeros(CLEAN.shape, "float32")
    plan[0, :2] = 3
    zones, totals = PEOPLE * 0 + 1, pd.DataFrame({"zone": [1], "year": 2030, "population": 2680})

    def grown(**layers):
        options = {"base_year": 2020, "method": "proportional"} | layers
        return geopop.downscale(PEOPLE, zones, totals, **options).squeeze()

    neutral = grown(attraction=make_grid(np.where(plan > 0, plan, nan)))
    for route in routes(plan, nodata=0):
        assert counted(route, above=1) == (200, 2200)
        assert counted(route, classes=0) == (2200, 0)
        if not isinstance(route, str):
            assert_allclose(grown(attraction=route), neutral)
            assert grown(max_density=route)[0].values.tolist()[:3] == [100, 100, 100 + 280 / 22]
            assert_array_equal(geopop.grid_population(route, like=PEOPLE), plan)
    mask = geopop.read_raster(save("mask.tif", (plan > 0).astype("uint8"), nodata=0))
    assert grown(mask=mask).max() == 240


@pytest.mark.parametrize(
    ("values", "rule", "exposed"),
    [
        ([-200, -199, -99, -98, 4, 9], {"below": 0}, 1600),  # the bed of a sea
        ([255, 255, 0, 0, 0, 0], {"above": 0}, 800),  # a picture of a flood
        ([255, 255, 1, 2, 0, 0], {"classes": 255}, 800),
    ],
)
def test_a_true_value_that_looks_like_a_fill(values, rule, exposed):
    assert counted(save("h.tif", np.tile(np.int16(values), (4, 1))), **rule) == (exposed, 0)


@pytest.mark.parametrize("nodata", [99.99, 9999, [9999, 5]])
def test_a_packed_value_is_named_as_stored_or_as_shown(nodata):
    # 100 is what 99.99 rounds to, and it stands for a true metre.
    save("h.tif", np.tile(np.int16([100, 100, 0, 0, 0, 9999]), (4, 1)), scale=0.01)
    assert counted("h.tif", above=0.5, nodata=nodata) == (800, 400)


def test_naming_one_value_leaves_the_sure_fills_and_nan_leaves_none():
    save("h.tif", np.tile(np.float32([1, 999, -9999, -200, 0, 0]), (4, 1)))
    assert counted("h.tif", below=5, nodata=999) == (1600, 800)
    assert geopop.read_raster("h.tif", nodata=nan).min() == -9999
    with notices() as texts:
        geopop.read_raster("h.tif", nodata=998)
    assert "no cell holds 998" in texts[0]


@pytest.mark.parametrize(
    ("attrs", "encoding", "code"),
    [
        ({"valid_range": [0.0, 50.0]}, {}, 999),
        ({"valid_max": 50.0}, {}, 60),
        ({"valid_min": 0.0}, {}, -1),
        ({"valid_range": np.int16([0, 500])}, {"dtype": "int16", "scale_factor": 0.1}, 320),
        ({"valid_range": np.float32([0, 50])}, {"dtype": "int16", "scale_factor": 0.1}, 320),
    ],
)
def test_a_valid_range(attrs, encoding, code):
    stored = make_grid(np.nan_to_num(CLEAN, nan=code)).rename("v").assign_attrs(attrs)
    stored.to_netcdf("v.nc", encoding={"v": encoding | {"_FillValue": -77}})
    arrays = [xr.load_dataset("v.nc", mask_and_scale=decode).v for decode in (True, False)]
    for route in ("v.nc", *(one.rio.write_crs(CRS) for one in arrays)):
        assert counted(route, above=5) == (400, 800)
    with notices():
        assert_allclose(geopop.read_population("v.nc"), CLEAN)


def test_sums_that_outgrew_their_valid_range_are_kept():
    people = np.linspace(400, 900, 24).reshape(4, 6)
    make_grid(people).rename("v").assign_attrs(valid_range=[0, 500]).to_netcdf("v.nc")
    with pytest.warns(geopop.GeopopWarning, match="look like measurements, and are kept"):
        assert_array_equal(geopop.read_population("v.nc"), people)


@pytest.mark.parametrize(("code", "nodata"), [(-9999, None), (-9999, -9999), (-1, -1), (nan, None)])
def test_polygons_without_a_figure_are_unknown(code, nodata):
    shapes = [box(0, 0, 2, 4), box(2, 0, 3, 4), box(1, 0, 5, 4)]
    ground = gpd.GeoDataFrame({"height": [2, 30, code]}, geometry=shapes, crs=CRS)
    assert counted(ground, column="height", below=10, nodata=nodata) == (800, 800)


def test_packed_values_are_fills_only_if_they_are_usual_ones():
    save("h.tif", np.tile(np.int16([-12000, -10500, 0, 0, 0, -32768]), (4, 1)), scale=0.001)
    assert counted("h.tif", below=-10) == (800, 400)
    with rasterio.open("h.tif", "r+") as dataset:
        dataset.offsets = [20]
    assert counted("h.tif", below=10) == (800, 400)


def test_many_codes_outside_a_valid_range():
    snow = make_grid(np.tile([90, 200, 201, 237, 239, 250], (4, 1)))
    assert counted(snow.assign_attrs(valid_range=[0, 100]), above=50) == (400, 2000)


def test_a_grid_that_was_changed_after_reading_is_searched_again():
    read = geopop.read_raster(save("p.tif", np.ones(CLEAN.shape)))
    changed = read.copy(data=np.nan_to_num(CLEAN, nan=1e20))
    with notices():
        assert_allclose(geopop.grid_population(changed, like=PEOPLE), CLEAN)


@pytest.mark.parametrize("code", [-9999, nan, np.inf])
def test_polygons_without_a_class_are_unknown(code):
    shapes = [box(0, 0, 2, 4), box(2, 0, 3, 4)]
    ground = gpd.GeoDataFrame({"kind": [1, code]}, geometry=shapes, crs=CRS)
    assert counted(ground, column="kind", classes=1) == (800, 400)


def test_a_packed_file_may_use_every_number_of_its_type():
    save("h.tif", np.tile(np.int16([-32767, -32000, -9999, -200, 0, 32767]), (4, 1)), scale=0.001)
    assert not geopop.read_raster("h.tif").isnull().any()
