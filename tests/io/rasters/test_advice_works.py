"""What an error or a warning about a raster or shapes advises gives the right people."""

import re
import zipfile
from pathlib import Path

import geopandas as gpd
import numpy as np
import pytest
import xarray as xr
from affine import Affine

import geopop
from tests.helpers import CRS, NORTH, WEST, box, command, make_grid, make_zones, write_raster

PEOPLE = np.array([[10.0, 20], [30, 40]])
LOCAL = 'LOCAL_CS["unknown",UNIT["metre",1]]'
HALVES = Affine(500, 0, WEST, 0, -500, NORTH)


def cube(name, factors, **labels):
    people = make_grid(PEOPLE).rename("pop").expand_dims(labels)
    people.copy(data=np.multiply.outer(factors, PEOPLE)).to_netcdf(name)


def wards(name, crs=CRS, layer=None, **columns):
    count = len(next(iter(columns.values())))
    frame = make_zones(range(count), [(k * k, 0, (k + 1) ** 2, 1) for k in range(count)])
    frame.assign(**columns).set_crs(crs, allow_override=True).to_file(name, layer=layer)


def several_variables(name):
    xr.Dataset({"pop": make_grid(PEOPLE), "built": make_grid(PEOPLE / 9)}).to_netcdf(name)


def stale_crs(name):
    people = make_grid(PEOPLE, 0.01, west=30, north=10).rename("pop")
    people.x.attrs["units"] = "degrees_east"
    people.to_netcdf(name)


def two_layers(name):
    wards(name, layer="new", pop=[100])
    wards(name, layer="old", pop=[7])


def two_tables(name):
    with zipfile.ZipFile(name, "w") as archive:
        archive.writestr("new.csv", "lon,lat,pop\n30,10,100\n")
        archive.writestr("old.csv", "lon,lat,pop\n30,10,7\n")


def both_kinds(name):
    wards("w.gpkg", n=[100])
    with zipfile.ZipFile(name, "w") as archive:
        archive.write("w.gpkg")
        archive.write(write_raster("p.tif", PEOPLE / 2))


def past_valid_range(name):
    make_grid([[100, 7777.5]]).rename("pop").assign_attrs(valid_range=[0, 500]).to_netcdf(name)


def raster(values=PEOPLE, **options):
    return lambda name: write_raster(name, np.array(values, dtype=float), **options)


def with_units(values, units):
    return make_grid(values, 500).rename("pop").assign_attrs(units=units).to_netcdf


# The file, how it is made, and the flags that the message must spell or offer.
CASES = [
    ("p.tif", raster([PEOPLE, 2 * PEOPLE]), "--band 1"),
    ("p.tif", raster(crs=None), "--assume-crs EPSG:3035"),
    ("p.tif", raster(crs=LOCAL), "--assume-crs EPSG:3035"),
    ("p.tif", raster(crs="EPSG:4326"), "--assume-crs EPSG:3035"),
    ("p.tif", raster([[100, -1]]), "--nodata -1"),
    ("p.tif", raster([[100, -7, -8, -9]]), "--nodata -7"),
    ("p.tif", raster([[100, -30.5, -20.25]]), "--nodata -30.5"),
    ("p.tif", raster([[100, -30.123456789]]), "--nodata -30.123456789"),
    ("pop_density.tif", raster(4 * PEOPLE, transform=HALVES), "--density"),
    ("ken_pd_2020.tif", raster(transform=HALVES), "--counts"),
    ("p.nc", with_units(PEOPLE, "km-2"), "--counts"),
    ("p.nc", several_variables, "--band pop"),
    ("p.nc", stale_crs, "--assume-crs EPSG:4326"),
    ("p.nc", lambda name: cube(name, [2, 1], year=[2010, 2020]), "--band pop:2020"),
    ("p.nc", lambda name: cube(name, [2, 1, 3], age=[0, 1, 2]), "--band pop:age=1"),
    (
        "p.nc",
        lambda name: cube(name, [[2], [1]], scenario=["a", "b"], year=[2030]),
        "--band pop:b:2030",
    ),
    ("p.nc", past_valid_range, "--nodata 7777.5"),
    (
        "p.gpkg",
        lambda name: write_raster(name, np.float32([[100, -1]]), driver="GPKG"),
        "--nodata -1",
    ),
    ("w.zip", both_kinds, "--value n"),
    ("w.gpkg", two_layers, "--layer new"),
    ("w.zip", two_tables, "--layer new.csv"),
    ("w.gpkg", lambda name: wards(name, TOTAL=[40, 60], POP_KM2=[40, 20]), "--value TOTAL"),
    ("w.gpkg", lambda name: wards(name, n=[10, 30, 60], POP=[10, 10, 12]), "--value n"),
    ("w.gpkg", lambda name: wards(name, n=[40, 60], pop_rank=[2, 1]), "--value n"),
    ("w.gpkg", lambda name: wards(name, pop=[100, -99997, -99995]), "--nodata -99997"),
    ("w.gpkg", lambda name: wards(name, pop=[100, np.nan]), "--nodata nan"),
    ("w.gpkg", lambda name: wards(name, pop=[100, 99999]), "--nodata 99999"),
    ("w.gpkg", lambda name: wards(name, "EPSG:4326", pop=[100]), "--assume-crs EPSG:3035"),
    ("w.gpkg", lambda name: wards(name, LOCAL, pop=[100]), "--assume-crs EPSG:3035"),
]


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def gridded(*arguments):
    done = command("grid", *arguments, "--out", "out.tif")
    total = float(geopop.read_population("out.tif").sum()) if done.exit_code == 0 else None
    return total, " ".join(done.stderr.split())


@pytest.mark.parametrize(("name", "make", "advice"), CASES)
def test_a_flag(name, make, advice):
    make(name)
    flag, *value = advice.split()
    _, said = gridded(name)
    assert flag in said and (flag == "--assume-crs" or all(text in said for text in value))
    total, said = gridded(name, flag, *value)
    assert total == pytest.approx(100) and flag not in said


def test_a_number_that_is_also_a_label():
    cube("p.nc", [1, 2, 3], age=[0, 1, 2])
    total, said = gridded("p.nc", "--band", "1")
    assert total is None
    offered = re.findall(r"'(pop:\S+?)'", said)
    assert [gridded("p.nc", "--band", band)[0] for band in offered] == pytest.approx([100, 200])


def test_one_year_of_an_archive():
    with zipfile.ZipFile("all.zip", "w") as archive:
        archive.write(write_raster("p_2010.tif", PEOPLE / 2))
        archive.write(write_raster("p_2020.tif", PEOPLE))
    total, said = gridded("all.zip")
    assert total is None and "all.zip/p_2020.tif" in said
    assert gridded("all.zip/p_2020.tif")[0] == pytest.approx(100)
    with pytest.raises(geopop.InputError, match="Give its path") as refusal:
        geopop.read_raster("all.zip")
    assert geopop.read_raster(re.findall("'(.*?)'", str(refusal.value))[1]).sum() == 100


def test_a_column_of_densities():
    wards("w.gpkg", pop_dens=[40, 20])
    assert "--density" in gridded("w.gpkg", "--value", "pop_dens")[1]
    assert gridded("w.gpkg", "--value", "pop_dens", "--density")[0] == pytest.approx(100, rel=1e-5)


def test_corners_that_are_centres():
    rows = (f"{WEST + 1000 * i},{NORTH + 1000 * j},4" for i in range(5) for j in range(5))
    Path("c.csv").write_text("\n".join(["x,y,pop", *rows]))
    flags = ["c.csv", "--assume-crs", CRS]
    assert "--points-are centres" in gridded(*flags)[1]
    assert geopop.read_population("out.tif").rio.bounds() == (
        WEST,
        NORTH,
        WEST + 5000,
        NORTH + 5000,
    )
    assert gridded(*flags, "--points-are", "centres")[0] == pytest.approx(100)
    assert geopop.read_population("out.tif")[0, :2].values.tolist() == pytest.approx([1, 2])


def test_a_census_grid_needs_no_flag():
    corners = [(4337000 + 1000 * i, 2689000 + 1000 * j) for i in range(5) for j in range(4)]
    rows = (f"CRS3035RES1000mN{y}E{x};{x + 500};{y + 500};5" for x, y in corners)
    Path("c.csv").write_text("\n".join(["GITTER_ID_1km;x_mp_1km;y_mp_1km;Einwohner", *rows]))
    gridded("c.csv")
    assert geopop.read_population("out.tif").values == pytest.approx(np.full((4, 5), 5))


def test_two_files_of_shapes(job):
    rest = " ".join(job).replace("--base base.tif", "").split()
    for name, shape in (("a", box(0, 0, 3, 1)), ("b", box(3, 0, 7, 1))):
        gpd.GeoDataFrame({"pop": [50]}, geometry=[shape], crs=CRS).to_file(f"{name}.gpkg")
        command("grid", f"{name}.gpkg", "--crs", CRS, "--out", f"{name}.tif")
    assert "Grid each file" in command(*rest, "--base", "a.gpkg", "--base", "b.gpkg").stderr
    assert " 100 people" in command(*rest, "--base", "a.tif", "--base", "b.tif").stdout
