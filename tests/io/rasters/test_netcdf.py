"""A NetCDF file lies where its coordinates say, however it was saved."""

import gzip
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import geopop
from geopop.io.rasters import netcdf
from tests.helpers import NORTH, WEST, make_grid, notices

PEOPLE = np.arange(24.0).reshape(4, 6)
FORMATS = ["NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF4"]


def in_degrees(values=PEOPLE, **leading):
    coords = {"lat": 10 - 0.5 * np.arange(4) - 0.25, "lon": 30 + 0.5 * np.arange(6) + 0.25}
    return xr.DataArray(values, leading | coords, (*leading, "lat", "lon"), "pop")


@pytest.mark.parametrize("seed", range(24))
def test_any_order_crop_name_and_packing_gives_the_same_cells(tmp_path, seed):
    rng = np.random.default_rng(seed)
    whole = make_grid(rng.integers(0, 500, (8, 12))).rename("pop")
    whole[3, 5] = np.nan
    wanted = whole[rng.integers(3) :, rng.integers(3) :]
    if rng.random() < 0.3:
        wanted = wanted.coarsen(x=2, y=2, boundary="trim").sum()
    saved = wanted[:: rng.choice([1, -1]), :: rng.choice([1, -1])]
    saved = saved.transpose(*rng.permutation(["x", "y"]).tolist())
    if rng.random() < 0.3:
        saved = saved.assign_coords(
            {axis: (axis, saved[axis].values / 1000, {"units": "km"}) for axis in "xy"}
        )
    if rng.random() < 0.5:
        saved = saved.assign_coords(
            x=saved.x.assign_attrs(axis="X"), y=saved.y.assign_attrs(axis="Y")
        )
        saved = saved.rename(x="column", y="row")
    packed = {"dtype": "int16", "scale_factor": 0.5, "add_offset": 1000, "_FillValue": -32000}
    saved.encoding = packed if rng.random() < 0.5 else {}
    saved.to_netcdf(tmp_path / "p.nc", format=FORMATS[seed % 3], engine="netcdf4")
    found = geopop.read_population(tmp_path / "p.nc", chunks=3 if seed % 4 == 0 else None)
    assert found.rio.crs == 3035
    assert_array_equal(found, wanted)
    assert_allclose(found.x, wanted.x, atol=1e-6, rtol=0)
    assert_allclose(found.y, wanted.y, atol=1e-6, rtol=0)


def test_a_projection_given_by_its_parameters(tmp_path):
    mapping = {k: v for k, v in pyproj.CRS(3035).to_cf().items() if k != "crs_wkt"}
    people = (
        make_grid(PEOPLE).drop_vars("spatial_ref").drop_encoding().assign_attrs(grid_mapping="m")
    )
    xr.Dataset({"pop": people, "m": ((), 0, mapping)}).to_netcdf(tmp_path / "p.nc")
    found = geopop.read_population(tmp_path / "p.nc")
    move = pyproj.Transformer.from_crs(found.rio.crs, 3035, always_xy=True)
    assert_allclose(move.transform(*found.rio.bounds()[::3]), (WEST, NORTH), atol=0.01, rtol=0)


@pytest.mark.parametrize(
    "time",
    [
        pd.to_datetime(["2010-07-01", "2015-07-01", "2020-07-01"]),
        [2010, 2015, 2020],
        ("time", [0, 5, 10], {"units": "years since 2010-01-01"}),
        ("time", [0.5, 60.5, 120.5], {"units": "months since 2010-1-1"}),
        ("time", [0, 1800, 3600], {"units": "days since 2010-01-01", "calendar": "360_day"}),
        ("time", [20100701, 20150701, 20200701], {"units": "day as %Y%m%d.%f"}),
    ],
)
def test_years_however_they_are_stored(tmp_path, time):
    in_degrees([PEOPLE, 2 * PEOPLE, 3 * PEOPLE], time=time).to_netcdf(path := tmp_path / "p.nc")
    for band, factor in ((1, 1), (2015, 2), ("pop:2020", 3), ("time=2020", 3)):
        assert_array_equal(geopop.read_population(path, band=band), factor * PEOPLE)


def test_scenario_and_year_in_any_order_with_marks_in_a_name(tmp_path):
    cube = np.multiply.outer([[1, 2], [3, 4]], PEOPLE)
    in_degrees(cube, scenario=["low", "high, a:b"], year=[2030, 2050]).to_netcdf(tmp_path / "p.nc")
    for band in ("pop:high, a:b:2030", "2030,high, a:b", 3):
        assert_array_equal(geopop.read_population(tmp_path / "p.nc", band=band), 3 * PEOPLE)


def test_a_variable_named_as_in_gpw(tmp_path):
    name = "Population Count, v4.11 (2000, 2005): 30 arc-minutes"
    in_degrees([PEOPLE, 2 * PEOPLE], raster=[1, 2]).rename(name).to_netcdf(tmp_path / "p.nc")
    for band in (2, f"{name}:2"):
        assert_array_equal(geopop.read_population(tmp_path / "p.nc", band=band), 2 * PEOPLE)


def test_the_cube_of_a_release_is_read_back():
    results = Path(__file__).parents[2] / "released" / "format_1" / "results"
    found = geopop.read_population(results / "population.nc", band=2040)
    xr.testing.assert_allclose(found, geopop.read_population(results / "population_2040.tif"))


@pytest.mark.parametrize("kind", FORMATS)
@pytest.mark.parametrize("folder", ["plain", "José"])
def test_a_file_that_is_cut_short_is_refused(tmp_path, kind, folder):
    (path := tmp_path / folder / "p.nc").parent.mkdir()
    in_degrees().to_netcdf(path, format=kind, engine="netcdf4")
    assert_array_equal(geopop.read_population(path), PEOPLE)
    whole = path.read_bytes()
    for size in (len(whole) // 2, len(whole) - 40):
        (cut := path.with_stem(str(size))).write_bytes(whole[:size])
        with pytest.raises(geopop.InputError, match="cut short"):
            geopop.read_population(cut)


def test_packed_and_mapped_files_from_threads(tmp_path, monkeypatch):
    monkeypatch.setattr(netcdf, "_SMALL_BYTES", 0)
    in_degrees().to_netcdf(plain := tmp_path / "José.nc")
    (tmp_path / "p.nc.gz").write_bytes(gzip.compress(plain.read_bytes()))
    with zipfile.ZipFile(tmp_path / "p.zip", "w") as archive:
        archive.write(plain, "in/p.nc")
    with ThreadPoolExecutor(6) as pool:
        for found in pool.map(geopop.read_population, sorted(tmp_path.iterdir()) * 8):
            assert_array_equal(found, PEOPLE)


@pytest.mark.parametrize(
    ("units", "factor"),
    [
        ("Persons per square kilometer", 4),
        ("km-2", 4),
        ("inh/km²", 4),
        ("people / ha", 400),
        ("m^-2", 4e6),
        ("persons per sq. mile", 4 / 2.589988110336),
        ("thousands of people", 1000),
        ("million", 1e6),
        ("Persons", 1),
        ("people per 1000 m cell", 1),
        ("people per 1 km2 cell", 1),
        ("1", 1),
    ],
)
def test_units_of_a_file_or_an_array(tmp_path, units, factor):
    people = make_grid(PEOPLE, 2000).rename("pop").assign_attrs(units=units)
    people.to_netcdf(tmp_path / "p.nc")
    people.rio.to_raster(tmp_path / "p.tif")
    with notices() as texts:
        for name in ("p.nc", "p.tif"):
            assert_allclose(geopop.read_population(tmp_path / name), factor * PEOPLE)
            assert_allclose(geopop.read_population(tmp_path / name, counts=True), PEOPLE)
        assert_allclose(geopop.grid_population(people, like=people), factor * PEOPLE)
    assert len(texts) == (0 if factor == 1 else 3)
    if factor == 4:
        assert_allclose(geopop.read_population(tmp_path / "p.nc", density=True), 4 * PEOPLE)


def _by_corners(saved):
    edges = saved.lon.values[:, None] + [-0.25, 0.25]
    saved = saved.assign_coords(lon=("lon", edges[:, 0], {"bounds": "edges"}))
    return saved.assign(edges=(("lon", "side"), edges))


@pytest.mark.parametrize(
    "change",
    [
        lambda one: one.assign_coords(lon=one.lon % 360).sortby("lon"),
        lambda one: one.assign_coords(lon=one.lon % 360).sortby("lon", ascending=False),
        lambda one: one.assign_coords(lon=("lon", -one.lon.values, {"units": "degrees_west"})),
        lambda one: one.assign_coords(lon=("lon", np.radians(one.lon.values), {"units": "rad"})),
        _by_corners,
    ],
)
def test_longitudes_however_they_are_given(tmp_path, change):
    wanted = in_degrees().assign_coords(lon=-0.75 + 0.5 * np.arange(6))
    change(wanted.to_dataset()).to_netcdf(tmp_path / "p.nc")
    found = geopop.read_population(tmp_path / "p.nc", chunks=4)
    assert_array_equal(found, PEOPLE)
    assert_allclose(found.x, wanted.lon)


@pytest.mark.parametrize(
    ("times", "units"),
    [([2010.5, 2020.5], "year"), ([20100701, 20200701], ""), ([0, 10], "yr since 2010")],
)
def test_a_year_is_found_among_other_kinds_of_time(tmp_path, times, units):
    saved = in_degrees(np.stack([0 * PEOPLE, PEOPLE]), time=("time", times, {"units": units}))
    saved.to_netcdf(tmp_path / "p.nc")
    assert_array_equal(geopop.read_population(tmp_path / "p.nc", band="2020"), PEOPLE)


@pytest.mark.parametrize(
    ("units", "size"), [("x1000", 1e3), ("10000 persons", 1e4), ("10^4 people", 1e4), ("lakh", 1e5)]
)
def test_other_powers_of_ten(tmp_path, units, size):
    in_degrees().assign_attrs(units=units).to_netcdf(tmp_path / "p.nc")
    with notices():
        assert_allclose(geopop.read_population(tmp_path / "p.nc"), size * PEOPLE)


def test_a_file_with_text_labels_that_xarray_has_open(tmp_path):
    storms = xr.concat([make_grid([[1, 2]]), make_grid([[3, 4]])], "event")
    storms.assign_coords(event=["Irma", "Maria"]).rename("wind").to_netcdf(tmp_path / "w.nc")
    with xr.open_dataset(tmp_path / "w.nc") as held:
        assert geopop.read_raster(tmp_path / "w.nc").sum() == held.wind.sum() == 10
