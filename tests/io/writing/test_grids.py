"""GeoTIFF and NetCDF outputs, in other programs and from other processes."""

import json
import runpy
import shutil
import subprocess
import sys
import threading
from itertools import product
from pathlib import Path

import geopandas as gpd
import netCDF4
import numpy as np
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import geopop
from geopop.compute import chunks
from geopop.grids.grid import describe
from geopop.io.netcdf_lock import netcdf_lock
from geopop.io.writing import geotiff
from geopop.io.writing.netcdf import population_cube
from geopop.io.writing.staging import staged
from tests.helpers import absent, command, make_grid
from tests.io.writing.projections import UNUSUAL, downscale_in, in_degrees

SCENARIOS, YEARS = ["low", "très élevé, +1"], [2030, 2050]
BATCH = """
import multiprocessing, concurrent.futures, geopop, geopop.limits
def run(name):
    return geopop.run("project.toml", out=name).zones["allocated"].sum()
def in_forks(names):
    with multiprocessing.get_context("fork").Pool(2) as pool:
        return pool.map_async(run, names).get(120)
sums = [run("parent"), *in_forks("ab")]
with concurrent.futures.ThreadPoolExecutor(4) as pool:
    sums += pool.map(run, "cdef")
geopop.limits.MEMORY_CELLS = 1000  # in chunks
sums += [run("parent"), *in_forks("g")]
print(*(round(own) for own in sums))
"""


def write(path, values, metres, tiles=None):
    grid, _ = describe(make_grid(values, metres), "")
    band = values if tiles is None else chunks.matched(values, chunks.blank(tiles, values.shape))
    geotiff.write_geotiff(path, path.name, [band], grid, ["population"], "float32", np.nan, {})


def gdal_sum(path, *flags):
    if not shutil.which("gdalwarp"):
        absent("gdalwarp is not installed")
    coarse = path.with_name("coarse.tif")
    options = ["-q", "-overwrite", "-r", "sum", "-ts", "20", "20", *flags]
    subprocess.run(["gdalwarp", *options, path, coarse], check=True)
    with rasterio.open(coarse) as summed:
        return summed.read(1).sum(dtype=float)


@pytest.mark.parametrize(("metres", "limit"), [(1000, 10), (100, 50_000_000)])
def test_gdal_adds_up_every_person(tmp_path, monkeypatch, metres, limit):
    monkeypatch.setattr(geotiff, "_OVERVIEW_CELLS", limit)
    write(tmp_path / "p.tif", np.full((600, 600), 2.0), metres)
    assert gdal_sum(tmp_path / "p.tif") == pytest.approx(2 * 600**2)


@pytest.mark.parametrize("tiles", [None, 400])
def test_a_large_fine_grid_has_overviews_and_says_how_to_add_it_up(tmp_path, monkeypatch, tiles):
    monkeypatch.setattr(geotiff, "_OVERVIEW_CELLS", 10)
    path = tmp_path / "José!; #1" / "p.tif"
    path.parent.mkdir()
    write(path, np.full((600, 600), 2.0), 100, tiles)
    with rasterio.open(path) as grid:
        assert grid.overviews(1) and "-ovr NONE" in grid.tags()["TIFFTAG_IMAGEDESCRIPTION"]
    assert gdal_sum(path, "-ovr", "NONE") == pytest.approx(2 * 600**2)


def write_cube(path):
    people = np.arange(48.0).reshape(4, 3, 4)
    grid, _ = describe(make_grid(people[0]), "")
    with population_cube(path, grid, SCENARIOS, YEARS, "Title") as store:
        for step, values in enumerate(people):
            store(step, 0, values[:2])
            store(step, 2, values[2:])
    return people


def test_scenarios_have_names_in_xarray_and_numbers_in_gdal(tmp_path):
    people = write_cube(tmp_path / "p.nc")
    with xr.open_dataarray(tmp_path / "p.nc", decode_coords="all") as cube:
        assert cube.dims == ("scenario", "year", "y", "x")
        assert_array_equal(cube.sel(scenario=SCENARIOS[1], year=2030), people[2])
    with netCDF4.Dataset(tmp_path / "p.nc") as file:
        assert list(file["scenario"][:]) == SCENARIOS
        # CF: a coordinate variable, which has the name of its one dimension, is numeric.
        axes = [own for name, own in file.variables.items() if own.dimensions == (name,)]
        assert len(axes) == 3 and all(np.issubdtype(own.dtype, np.number) for own in axes)
    with rasterio.open(tmp_path / "p.nc") as file:
        band = file.tags(3)
        assert (band["NETCDF_DIM_scenario"], band["NETCDF_DIM_year"]) == ("2", "2030")
        assert json.loads(file.tags()["NC_GLOBAL#geopop_scenarios"]) == SCENARIOS
        assert_allclose(file.read(), people)


def test_a_year_is_read_back(tmp_path):
    people = write_cube(tmp_path / "p.nc")
    for step, (scenario, year) in enumerate(product(SCENARIOS, YEARS)):
        grid = geopop.read_population(tmp_path / "p.nc", band=f"population:{scenario}:{year}")
        assert_array_equal(grid, people[step])
        assert describe(grid, "")[0].same_as(describe(make_grid(people[0]), "")[0])
    with pytest.raises(geopop.InputError, match="Choose `?band.*low:2050"):
        geopop.read_population(tmp_path / "p.nc", band=2050)


def test_netcdf_in_a_folder_that_the_library_cannot_open(tmp_path, monkeypatch):
    def as_on_windows(path, *args, real=netCDF4.Dataset, **options):
        if not str(path).isascii():
            raise PermissionError(13, "Permission denied")
        return real(path, *args, **options)

    (tmp_path / "José").mkdir()
    with monkeypatch.context() as patch:
        patch.setattr(netCDF4, "Dataset", as_on_windows)
        write_cube(tmp_path / "José" / "p.nc")
    write_cube(tmp_path / "p.nc")
    moved = (tmp_path / "José" / "p.nc").rename(tmp_path / "moved.nc")
    xr.testing.assert_identical(xr.load_dataset(moved), xr.load_dataset(tmp_path / "p.nc"))


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
def test_runs_in_forked_children_and_in_threads(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # Several tiles, which is when GDAL would start its threads.
    people = make_grid(np.ones((20, 1100)))
    people.rio.to_raster("base.tif")
    people.rio.to_raster("zones.tif")
    Path("totals.csv").write_text("zone,2030,2050\n1,30000,40000\n")
    Path("project.toml").write_text(
        "base = {source = 'base.tif', year = 2020}\nzones.source = 'zones.tif'\n"
        "totals.source = 'totals.csv'\ndownscale.method = 'proportional'\n"
        "output = {netcdf = true, report = false}\n"
    )
    done = subprocess.run([sys.executable, "-c", BATCH], capture_output=True, text=True)
    assert done.stdout.split() == ["70000"] * 9, done.stderr


def test_a_grid_that_waits_its_turn_is_written_as_it_was_given(tmp_path):
    people, go = np.ones((2, 3), np.float32), threading.Event()
    grid, _ = describe(make_grid(people), "")
    with staged(tmp_path, []) as stage:
        stage.later("first.txt", lambda path: go.wait(30) and path.touch())
        geotiff.stage_geotiff(stage, "p.tif", [people], grid, [""], "float32", np.nan, {})
        people[:] = 0
        go.set()
    assert geopop.read_population(tmp_path / "p.tif").sum() == 6


@pytest.mark.parametrize("tiles", [None, 400])
@pytest.mark.parametrize("crs", UNUSUAL)
def test_a_geotiff_holds_its_crs_itself(tmp_path, monkeypatch, crs, tiles):
    monkeypatch.setattr(geotiff, "_OVERVIEW_CELLS", 10)
    values = np.full((600, 600), 2.0)
    grid, _ = describe(make_grid(values, 100, crs=crs, west=5e5, north=1e6), "")
    band = values if tiles is None else chunks.matched(values, chunks.blank(tiles, values.shape))
    geotiff.write_geotiff(tmp_path / "p.tif", "p.tif", [band], grid, ["p"], "float32", np.nan, {})
    assert [path.name for path in tmp_path.iterdir()] == ["p.tif"]
    with rasterio.open(tmp_path / "p.tif") as file:
        assert_allclose(in_degrees(file.crs), in_degrees(crs), rtol=1e-9)
        assert file.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG" and file.overviews(1) == [2, 4]
        assert file.read().sum() == 720_000 and file.descriptions == ("p",)
        assert file.tags(1)["STATISTICS_MEAN"] == "2.0"


@pytest.mark.parametrize("crs", UNUSUAL)
def test_every_result_has_the_crs(tmp_path, monkeypatch, crs):
    monkeypatch.chdir(tmp_path)
    downscale_in(crs)
    found = [gpd.read_file(path).crs for path in Path("out").glob("*.gpkg")]
    for path in (*Path("out").glob("*.tif"), "out/population.nc"):
        with rasterio.open(path) as file:
            found.append(file.crs)
    cube = geopop.read_population("out/population.nc", band="population:2030")
    assert_allclose(
        [in_degrees(one) for one in (*found, cube.rio.crs)],
        [in_degrees(crs)] * (len(found) + 1),
        rtol=1e-9,
    )


@pytest.mark.parametrize("crs", ["+proj=hammer", "+proj=laea +lat_0=52 +axis=wnu"])
def test_a_crs_that_a_geotiff_would_lose_or_change_is_refused(job, crs):
    done = command("grid", "base.tif", "--crs", f"{crs} +datum=WGS84", "--out", "out/grid.tif")
    assert done.exit_code and "a GeoTIFF cannot hold the CRS" in done.stderr
    assert not Path("out").exists()


def test_a_failed_write_is_told_without_the_private_errors_of_rasterio(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "rasterio._err", None)
    write_geotiff = runpy.run_path(geotiff.__file__)["write_geotiff"]
    grid, _ = describe(make_grid(np.ones((4, 4))), "")
    band = chunks.matched(np.ones((4, 4)), chunks.blank(2, (4, 4)))
    (tmp_path / "p.tif").mkdir()  # so that the last step fails, which gives GDAL's own error
    with pytest.raises(OSError, match="p.tif could not be written"):
        write_geotiff(tmp_path / "p.tif", "p.tif", [band], grid, [""], "float32", np.nan, {})


def test_netcdf_is_locked_with_or_without_the_private_lock_of_xarray(tmp_path, monkeypatch):
    assert netcdf_lock() is xr.backends.netCDF4_.NETCDF4_PYTHON_LOCK
    with monkeypatch.context() as patch:
        patch.delattr(xr.backends.netCDF4_, "NETCDF4_PYTHON_LOCK")
        people = write_cube(tmp_path / "p.nc")
        with netcdf_lock():
            assert netcdf_lock().locked()
    assert xr.load_dataset(tmp_path / "p.nc")["population"].sum() == people.sum()
