"""A layer gives what its file gives. Real QGIS makes each command line, and it is run here."""

import json
import zipfile
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr

import geopop
from tests.helpers import CRS, command, make_grid, make_zones, notices, point, write_raster
from tests.presentation.qgis.system import in_qgis

BOXES = [(0, 0, 2, 2), (2, 0, 4, 2), (4, 0, 6, 2)]
NAMES = ["Тверь", "Псков", "Орёл"]
ONES = np.ones((2, 6), dtype="float32")


def write_inputs():
    write_raster("base.tif", 200 * ONES)
    # 12 cells of a quarter of a km2. Two hold codes that only the variable's attributes explain.
    cells = make_grid(ONES, 500).rio.write_coordinate_system()
    density = cells * xr.DataArray([100, 200], dims="time")
    density = density.transpose("time", ...).assign_coords(time=pd.to_datetime(["2020", "2030"]))
    density[:, 0, :2] = [7777, 555]
    density.attrs = {"units": "km-2", "valid_range": [0.0, 1000.0], "missing_value": 555.0}
    density.encoding = {"grid_mapping": "spatial_ref", "_FillValue": None}
    plain = density.where(density < 500).assign_attrs(units="km-2")
    plain.encoding = {"grid_mapping": "spatial_ref"}
    xr.Dataset({"pop": plain, "coded": density, "other": 3 * plain}).to_netcdf("people.nc")
    # The cases share a project, where a typed address would find any layer of the same file.
    Path("unopened").mkdir()
    Path("unopened/people.nc").write_bytes(Path("people.nc").read_bytes())
    xr.Dataset({"pop": plain[0], "other": 3 * plain[0]}).to_netcdf("year.nc")
    axes = {
        "lat": ("lat", [0.015, 0.005], {"units": "degrees_north"}),
        "lon": ("lon", 30.005 + np.arange(6) / 100, {"units": "degrees_east"}),
    }
    xr.Dataset({"pop": (("lat", "lon"), 5 * ONES)}, axes).to_netcdf("degrees.nc")

    stored = np.array([[[10, 20, 30, 0, 77, 77]] * 2], dtype="int16")
    for name, values in (("packed.tif", stored), ("bands.tif", np.vstack([stored, 2 * stored]))):
        with rasterio.open(write_raster(name, values, crs=None, nodata=0), "r+") as file:
            file.scales, file.offsets = [0.5] * file.count, [1] * file.count
            file.units, file.descriptions = ["1/ha"] * file.count, ["men", "all"][: file.count]
            file.update_tags(GEOPOP_FORMAT=1, NOTE="kept")
    write_raster("tagged.tif", 200 * ONES, nodata=200)

    zones = make_zones(NAMES, BOXES)
    zones.to_file("named.gpkg")
    zones.to_file("russian.shp", encoding="koi8-r")
    Path("russian.cpg").unlink()
    # In the order 3, 1, 2, so that the number of a row is the code of another zone.
    numbered = make_zones([3, 1, 2], BOXES).rename(columns={"zone": "dist"})
    numbered.assign(name=NAMES).to_file("keyed.gpkg", FID="dist")
    numbered.to_file("numbered.shp")
    towns = {"name": ["West", "East"], "geometry": [point(1, 1), point(5, 1)]}
    gpd.GeoDataFrame(towns, crs=CRS).to_file("towns.gpkg")
    with zipfile.ZipFile("all.zip", "w") as archive:
        for name in ("base.tif", "people.nc", "tagged.tif", *map(str, Path().glob("numbered.*"))):
            archive.write(name, f"in/{name}")

    rows = [f"{name};{people}" for name, people in zip(NAMES, (1000, 750, 900), strict=True)]
    Path("named.csv").write_text("\n".join(["zone;2030", *rows]), "utf-8")
    Path("koi.csv").write_text("\n".join(["zone;2030", *rows]), "koi8-r")
    Path("numbered.csv").write_text("id,2030\n3,1000\n1,750\n2,900\n")
    Path("comma.csv").write_text("id;2030\n3;1000,000\n1;750,000\n2;900,000\n")
    Path("colons.txt").write_text("3:1000\n1:750\n2:900\n")
    titled = "Population in thousands\n\nid,kind,2030\n3,a,1\n1,a,0.75\n2,a,0.9\n2,b,5\n"
    Path("titled.csv").write_text(titled)
    Path("points.csv").write_text("x;y;pop\n4321500;3209500;1.200\n4322500;3209500;1.200.000\n")
    Path("few.csv").write_text("x;y;pop\n4321500;3209500;1.200\n4322500;3209500;2.500\n")


def dialogs(folder):
    def text(name, settings, **more):
        address = f"{(folder / name).as_uri()}?type=csv&{settings}"
        return {"vector": address, "provider": "delimitedtext", **more}

    def variable(name, file=folder / "people.nc", **more):
        return {"raster": f'NETCDF:"{file}":{name}', **more}

    def grid(raster, **more):
        return "grid", {"SOURCE_RASTER": raster, **more}

    def study(zones="numbered.shp", totals="numbered.csv", **more):
        given = {"BASE": "base.tif", "BASE_YEAR": 2020, "ZONES": zones, "TOTALS": totals}
        return "downscale", {**given, "METHOD": "proportional", "REPORT": False, **more}

    zipped, table = f"/vsizip/{folder}/all.zip/in", "geomType=none"
    placed = {"crs": CRS, "nodata": [39.5, 39.5]}
    russian = {"vector": "russian.shp", "encoding": "KOI8-R"}
    points = f"delimiter=;&xField=x&yField=y&crs={CRS}"
    return {
        "variable": grid(variable("pop"), BAND="2030"),
        "variable named": grid(variable("pop"), BAND="pop:2030"),
        "variable zipped": grid(variable("pop", f"{zipped}/people.nc"), BAND="2030"),
        "variable copied": grid(variable("pop", nodata=[-5, -1]), BAND="pop:2030"),
        "variable coded": grid(variable("coded", nodata=[-5, -1]), BAND="2030"),
        "variable typed": grid(
            variable("pop", folder / "unopened/people.nc")["raster"], BAND="2030"
        ),
        "degrees": grid(variable("pop", folder / "degrees.nc", nodata=[-5, -1])),
        "variable tiles": study(
            BASE=variable("pop", folder / "year.nc"), BASE_MORE=[{"raster": "base.tif"}]
        ),
        "packed": grid({"raster": "packed.tif", **placed}),
        "bands": grid({"raster": "bands.tif", **placed}, BAND="men"),
        "tag ignored": grid({"raster": "tagged.tif", "ignore_tag": True}),
        "zipped": study(
            {"vector": f"{zipped}/numbered.shp"},
            BASE={"raster": f"{zipped}/base.tif"},
            ATTRACTION={"raster": f"{zipped}/base.tif"},
        ),
        "shapes encoded": study(russian, "named.csv"),
        "shapes encoded and filtered": study({**russian, "filter": "FID < 2"}, "named.csv"),
        "table encoded": study("named.gpkg", {"vector": "koi.csv", "encoding": "KOI8-R"}),
        "text encoded": study(
            "named.gpkg", text("koi.csv", f"delimiter=;&encoding=KOI8-R&{table}")
        ),
        "decimal": study(totals=text("comma.csv", f"delimiter=;&decimalPoint=,&{table}")),
        "no header": study(
            totals=text("colons.txt", f"delimiter=:&useHeader=no&{table}"),
            COLUMN_ZONE="field_1",
            COLUMN_POPULATION="field_2",
            YEARS="2030",
        ),
        "title": study(totals=text("titled.csv", f"skipLines=1&{table}"), WHERE="kind=a"),
        "title filtered": study(
            totals=text("titled.csv", f"skipLines=1&{table}", filter="kind='a'")
        ),
        "selected": study({"vector": "numbered.shp", "select": "dist > 0"}),
        "keyed": study({"vector": "keyed.gpkg", "select": "dist <> 2"}),
        "towns": study(SETTLEMENTS={"vector": "towns.gpkg", "select": "true"}),
        "towns edited": study(SETTLEMENTS={"vector": "towns.gpkg", "add_unsaved": True}),
        "points": ("grid", {"SOURCE": text("points.csv", points), "VALUE": "pop"}),
        "few points": ("grid", {"SOURCE": text("few.csv", points), "VALUE": "pop"}),
    }


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    folder = tmp_path_factory.mktemp("layers")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        write_inputs()
        assert command("plugin").exit_code == 0
    (folder / "dialogs.json").write_text(json.dumps(dialogs(folder)))
    return folder, in_qgis("layers_in_qgis.py", folder, LAYER_NAME="")


@pytest.fixture
def lines(session, monkeypatch):
    monkeypatch.chdir(session[0])
    return session[1]


def run(arguments):
    with notices():
        done = command(*arguments)
    assert done.exit_code == 0, (arguments, done.stderr)


def targets(folder):
    return pd.read_csv(Path(folder, "zones.csv")).set_index("zone")["target"].to_dict()


@pytest.mark.parametrize(
    ("name", "people", "given"),
    [
        ("variable", 10 * 200 / 4, "people.nc"),
        ("variable named", 10 * 200 / 4, "people.nc"),
        ("variable zipped", 10 * 200 / 4, "people.nc"),
        ("variable copied", 10 * 200 / 4, "layer.tif"),
        ("variable coded", 10 * 200 / 4, "layer.tif"),
        ("variable typed", 10 * 200 / 4, "people.nc"),
        ("degrees", 12 * 5, "layer.tif"),
        ("tag ignored", 12 * 200, "layer.tif"),
        ("points", 1_201_200, "layer.gpkg"),
    ],
)
def test_the_people_of_a_layer(lines, name, people, given):
    run(lines[name])
    assert geopop.read_population(f"{name}/grid.tif").sum() == pytest.approx(people, rel=1e-5)
    assert Path(lines[name][-1]).name == given


@pytest.mark.parametrize("name", ["packed", "bands"])
def test_a_copy_of_a_raster_has_all_that_the_file_says(lines, name):
    with rasterio.open(copy := lines[name][-1]) as file, rasterio.open(f"{name}.tif") as own:
        for about in ("scales", "offsets", "units", "descriptions", "nodatavals"):
            assert getattr(file, about) == getattr(own, about)
        assert file.tags().items() >= {"GEOPOP_FORMAT": "1", "NOTE": "kept"}.items()
        assert file.crs == CRS
    found = geopop.read_raster(copy, band="men")
    np.testing.assert_array_equal(found[0, [0, 1, 2, 4, 5]], [6, 11, 16, np.nan, np.nan])


def test_a_variable_among_other_tiles_is_copied(lines):
    first, second = [one for one in lines["variable tiles"] if one.startswith("--base=")]
    assert not any(one.startswith("--band") for one in lines["variable tiles"])
    assert geopop.read_raster(first.removeprefix("--base=")).sum() == 1000 and "base.tif" in second


@pytest.mark.parametrize(
    "name", ["shapes encoded", "shapes encoded and filtered", "table encoded", "text encoded"]
)
def test_the_encoding_that_is_set_in_qgis(lines, name):
    with notices() as said:
        done = command(*lines[name])
    assert done.exit_code == 0 and "was read as" not in done.stderr + str(said)
    expected = list(zip(NAMES, (1000, 750, 900), strict=True))
    assert targets(name) == dict(expected[:2] if "filtered" in name else expected)


@pytest.mark.parametrize("name", ["zipped", "decimal", "title", "title filtered", "selected"])
def test_each_zone_gets_its_own_people(lines, name):
    run(lines[name])
    assert targets(name) == {3: 1000, 1: 750, 2: 900}
    assert geopop.read_population(f"{name}/population_2030.tif")[:, :2].sum() == 1000


def test_files_are_handed_over_where_flags_can_say_the_rest(lines):
    for name, file in (("decimal", "comma.csv"), ("title", "titled.csv"), ("zipped", "all.zip")):
        flag = "--zones" if name == "zipped" else "--totals"
        assert f"{flag}={Path(file).absolute()}" in lines[name]


def test_a_table_that_only_qgis_can_split(lines):
    (copy,) = [one.removeprefix("--totals=") for one in lines["no header"] if "--totals=" in one]
    assert Path(copy).read_text().split() == ["field_1,field_2", "3,1000", "1,750", "2,900"]


def test_figures_that_the_file_leaves_in_doubt_stay_so(lines):
    done = command(*lines["few points"])
    assert done.exit_code and "ambiguous" in done.stderr


def test_a_real_key_stays_one(lines):
    run(lines["keyed"])
    assert targets("keyed") == {3: 1000, 1: 750}


@pytest.mark.parametrize("name", ["towns", "towns edited"])
def test_settlements_gain_no_column(lines, name):
    run(lines[name])
    table = pd.read_csv(f"{name}/settlements.csv")
    assert table.columns[-1] == "growth_percent" and len(table) == 3 + ("edited" in name)


def test_what_earlier_plugins_add_is_neither_joined_nor_shown(job):
    """Their copies are made here as they made them."""
    zones = make_zones([2, 1, 7], [(0, 0, 3, 1), (3, 0, 7, 1), (7, 0, 9, 1)])
    zones = zones.rename(columns={"zone": "dist"}).assign(chosen_in_qgis=["yes", "yes", "no"])
    towns = gpd.GeoDataFrame({"name": ["West"]}, geometry=[point(0.5, 0.5)], crs=CRS)
    for name, frame in (("zones.gpkg", zones), ("towns.gpkg", towns)):
        Path(name).unlink(missing_ok=True)
        frame.to_file(name, FID="geopop_key", GEOMETRY_NAME="geopop_shape")
    Path("totals.csv").write_text("id,2030\n2,1500\n1,50\n")
    job += ["--zones-where=chosen_in_qgis=yes", "--settlements=towns.gpkg"]
    run(job)
    assert geopop.read_population("out/population_2030.tif")[0, :3].sum() == pytest.approx(1500)
    assert pd.read_csv("out/settlements.csv").columns[-1] == "growth_percent"
    for rows in ("yes,1500", "2,1500\n1,50\nno,70"):
        Path("totals.csv").write_text(f"id,2030\n{rows}\n")
        assert command(*job).exit_code
