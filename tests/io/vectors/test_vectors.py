import gzip
import json
import zipfile

import geopandas as gpd
import pytest
import shapely

import geopop
from geopop.io.vectors.reader import NoFeatures, read_shapes
from tests.helpers import make_zones, notices

ZONES = make_zones(["007", "Тверь"], [(0, 0, 1, 1), (1, 0, 2, 1)])


def assert_same(found, expected=ZONES):
    assert list(found["zone"]) == list(expected["zone"])
    assert found.to_crs(expected.crs).hausdorff_distance(expected).max() < 0.01


def zipped(folder, path, inside):
    with zipfile.ZipFile(path, "w") as archive:
        for file in folder.rglob("*"):
            archive.write(file, f"{inside}/{file.relative_to(folder)}")
        archive.writestr("__MACOSX/._zones.shp", "not a shapefile")
    return path


@pytest.mark.parametrize("name", ["z.gpkg", "z.shp", "z.geojson", "z.parquet", "z.gdb"])
def test_formats_alone_and_zipped(tmp_path, name):
    path = tmp_path / "my data" / name
    path.parent.mkdir()
    if name.endswith("parquet"):
        ZONES.to_parquet(path)
    else:
        ZONES.to_file(path, driver="OpenFileGDB" if name.endswith("gdb") else None)
        assert_same(geopop.read_vector(zipped(path.parent, tmp_path / "z.zip", "a folder")))
    assert_same(geopop.read_vector(path))


@pytest.mark.parametrize(
    ("encoding", "name", "declared"),
    [
        ("cp1251", "Тверская область", True),
        ("cp1251", "Тверская область", False),
        ("cp932", "東京都港区", True),
        ("cp1252", "Sør-Trøndelag", False),
        ("utf-8", "Łódź", False),
    ],
)
def test_shapefile_code_pages(tmp_path, encoding, name, declared):
    zones, folder = ZONES.assign(zone=["007", name]), tmp_path / "shp"
    folder.mkdir()
    zones.to_file(folder / "z.shp", encoding=encoding)
    if not declared:
        (folder / "z.cpg").unlink()
    with notices() as texts:
        assert_same(geopop.read_vector(zipped(folder, tmp_path / "z.zip", "in")), zones)
    assert bool(texts) == (not declared and encoding != "utf-8")
    assert_same(geopop.read_vector(folder / "z.shp", encoding=encoding), zones)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_geojson_encodings(tmp_path, encoding):
    zones = ZONES.assign(zone=["007", "Côte"])
    (tmp_path / "z.geojson").write_text(zones.to_json(to_wgs84=True, ensure_ascii=False), encoding)
    with notices():
        assert_same(geopop.read_vector(tmp_path / "z.geojson"), zones)


def test_layers(tmp_path):
    path = tmp_path / "z.gpkg"
    ZONES.to_file(path, layer="districts")
    ZONES[:1].to_file(path, layer="provinces")
    assert_same(geopop.read_vector(path, layer="districts"))
    for layer in (None, "district"):
        with pytest.raises(geopop.InputError, match="`layer=` from 'districts', 'provinces'"):
            geopop.read_vector(path, layer=layer)


def test_topojson_implies_degrees(tmp_path):
    shape = {"type": "Polygon", "arcs": [[0]], "properties": {"zone": "007"}}
    topology = {
        "type": "Topology",
        "objects": {"z": {"type": "GeometryCollection", "geometries": [shape]}},
        "arcs": [[[20, -30], [21, -30], [21, -29], [20, -30]]],
    }
    (tmp_path / "z.topojson").write_text(json.dumps(topology))
    found = geopop.read_vector(tmp_path / "z.topojson")
    assert found.crs == 4326 and list(found.total_bounds) == [20, -30, 21, -29]


def test_a_missing_crs_can_be_stated(tmp_path):
    ZONES.to_file(tmp_path / "z.shp")
    (tmp_path / "z.prj").unlink()
    (tmp_path / "z.geojson").write_text(ZONES.set_crs(None, allow_override=True).to_json())
    ZONES.to_csv(tmp_path / "z.csv", index=False)
    for name in ("z.shp", "z.geojson", "z.csv"):
        with pytest.raises(geopop.InputError, match=f"{name} has no CRS.*assume_crs"):
            geopop.read_vector(tmp_path / name)
        assert_same(geopop.read_vector(tmp_path / name, assume_crs="EPSG:3035"))


@pytest.mark.parametrize(
    "text",
    [
        "zone,lon,lat\n007,20.125,-34.125\n",
        "zone,lon,lat\n007,20.125,-34.125\nTotal,20.125,-34.125\n",
        "Towns\n\nzone;Latitude;Longitude\n007;-34,125;20,125\n\nSource: us",
    ],
)
def test_points_from_a_table(tmp_path, text):
    (tmp_path / "t.csv").write_text(text)
    found = geopop.read_vector(tmp_path / "t.csv")
    assert found.crs == 4326 and found.iloc[0].tolist() == ["007", shapely.Point(20.125, -34.125)]


def test_broken_and_empty_shapes_are_reported_and_kept(tmp_path):
    bow = shapely.Polygon([(0, 0), (2, 1), (2, 0), (0, 1)])
    gpd.GeoDataFrame(geometry=[bow, None], crs=4326).to_file(tmp_path / "z.gpkg")
    with notices() as texts:
        found = geopop.read_vector(tmp_path / "z.gpkg")
    assert len(found) == 2 and found.geometry[0].area == 1
    assert texts == ["z.gpkg: repaired 1 invalid shape.", "z.gpkg: 1 empty shape, in feature 2."]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("z.gpkg", "cannot be read as shapes"),
        ("z.zip", "cannot be read as a zip archive"),
        ("z.parquet", "cannot be read as shapes"),
        ("z.csv", "has no coordinates"),
    ],
)
def test_refusals(tmp_path, name, message):
    (tmp_path / name).write_text("zone,size\nA,1")
    with pytest.raises(geopop.InputError, match=f"{name}.* {message}"):
        geopop.read_vector(tmp_path / name)


def test_a_primary_key_is_a_column_unless_it_is_automatic(tmp_path):
    ZONES.assign(district=[17, 40]).to_file(tmp_path / "named.gpkg", FID="district")
    found = geopop.read_vector(tmp_path / "named.gpkg")
    assert list(found["district"]) == [17, 40] and list(found.index) == [0, 1]
    ZONES.to_file(tmp_path / "plain.gpkg")
    assert list(geopop.read_vector(tmp_path / "plain.gpkg")) == ["zone", "geometry"]
    assert list(read_shapes(tmp_path / "plain.gpkg", wanted=["fid"])["fid"]) == [1, 2]


@pytest.mark.parametrize("name", ["z.gpkg", "z.shp", "z.geojson"])
def test_marks_in_a_path_and_gzip(tmp_path, name):
    (tmp_path / "plain").mkdir()
    ZONES.to_file(tmp_path / "plain" / name)
    folder = (tmp_path / "plain").rename(tmp_path / "new! a")
    for file in list(folder.iterdir()):
        file.rename(folder / f"a;{file.name}")
    assert_same(geopop.read_vector(path := folder / f"a;{name}"))
    assert_same(geopop.read_vector(zipped(folder, tmp_path / "z!;.zip", "in")))
    if name != "z.shp":
        (packed := folder / f"{name}.gz").write_bytes(gzip.compress(path.read_bytes()))
        assert_same(geopop.read_vector(packed))
        packed.write_bytes(packed.read_bytes()[:-20])
        with pytest.raises(geopop.InputError, match="cut short"):
            geopop.read_vector(packed)


@pytest.mark.parametrize("suffix", [".shp", ".shx", ".dbf"])
def test_a_shapefile_that_is_cut_short(tmp_path, suffix):
    (folder := tmp_path / "in").mkdir()
    ZONES.to_file(folder / "z.shp")
    (part := folder / f"z{suffix}").write_bytes(part.read_bytes()[:-8])
    for path in (folder / "z.shp", zipped(folder, tmp_path / "z.zip", "in")):
        with pytest.raises(geopop.InputError, match="cut short|cannot be read"):
            geopop.read_vector(path)


def test_a_crs_named_in_cp1252(tmp_path):
    (folder := tmp_path / "in").mkdir()
    ZONES.to_file(folder / "z.shp")
    (prj := folder / "z.prj").write_bytes(prj.read_bytes().replace(b'["E', b'["R\xe9seau E', 1))
    assert_same(geopop.read_vector(folder / "z.shp"))
    assert_same(geopop.read_vector(zipped(folder, tmp_path / "z.zip", "in")))


def test_lists_become_text(tmp_path):
    layer = json.loads(ZONES.to_json(to_wgs84=True))
    for feature in layer["features"]:
        feature["properties"] |= {"names": ["a", "b"], "more": {"k": [1]}, "sizes": [1, 2]}
    (tmp_path / "z.geojson").write_text(json.dumps(layer))
    found = geopop.read_vector(tmp_path / "z.geojson").iloc[0]
    assert (found["names"], found["sizes"], json.loads(found["more"])) == (
        "a, b",
        "1, 2",
        {"k": [1]},
    )


def test_curves_in_a_table(tmp_path):
    circle = "CURVEPOLYGON(CIRCULARSTRING(0 0,2000 0,0 0))"
    (tmp_path / "z.csv").write_text(f'zone,wkt\nA,"{circle}"\nB,POINT(1 2)\n')
    found = geopop.read_vector(tmp_path / "z.csv", assume_crs=3035)
    assert found.area[0] == pytest.approx(3.1416e6, rel=0.002)
    assert found.geometry[1] == shapely.Point(1, 2)


@pytest.mark.parametrize(
    ("code", "size", "crs"),
    [
        ("CRS3035RES1000mN2689000E4337000", 1000, None),
        ("1kmN2689E4337", 1000, 3035),
        ("100mN26890E43370", 100, 3035),
        ("250mN268900E433700", 250, 3035),
    ],
)
def test_cells_from_their_codes(tmp_path, code, size, crs):
    (tmp_path / "c.csv").write_text(f"TOT_P,GRD_ID\n8,{code}\n")
    found = geopop.read_vector(tmp_path / "c.csv", assume_crs=crs)
    assert found.crs == 3035
    assert list(found.total_bounds) == [4337000, 2689000, 4337000 + size, 2689000 + size]


KML = '<kml xmlns="http://www.opengis.net/kml/2.2">{}</kml>'
FOLDERS = "<Document><Folder><name>a</name></Folder><Folder><name>b</name></Folder></Document>"


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # of the writer
@pytest.mark.parametrize("suffix", "gpkg shp geojson fgb kml gml tab parquet".split())
def test_a_layer_that_was_saved_empty_has_no_features(tmp_path, suffix):
    path = tmp_path / f"z.{suffix}"
    ZONES[:0].to_parquet(path) if suffix == "parquet" else ZONES[:0].to_file(path)
    with pytest.raises(NoFeatures, match=f"z.{suffix} has no features"):
        geopop.read_vector(path)


@pytest.mark.parametrize(
    ("name", "text", "is_empty"),
    [
        ("z.geojson", '{"type": "FeatureCollection", "features": []}', True),
        ("z.geojson", '{"type": "FeatureCollection", "features": null}', True),
        ("z.topojson", '{"type": "Topology", "objects": {}, "arcs": []}', True),
        ("z.kml", KML.format(""), True),
        ("z.kml", KML.format("<Document/>"), True),
        ("z.kml", KML.format(FOLDERS), True),
        ("z.csv", "name,lon,lat\n", True),
        ("z.geojson", '{"type": "FeatureCollection", "features": [', False),
        ("z.geojson", '{"error": "too many requests"}', False),
        ("z.kml", KML.format("<Document/>")[:-4], False),
        ("z.csv", "Not found\n", False),
    ],
)
def test_an_empty_file_is_told_from_a_broken_one(tmp_path, name, text, is_empty):
    (folder := tmp_path / "in").mkdir()
    (folder / name).write_text(text)
    for path in (folder / name, zipped(folder, tmp_path / "z.zip", "in")):
        with pytest.raises(geopop.InputError) as caught:
            geopop.read_vector(path)
        assert isinstance(caught.value, NoFeatures) == is_empty


def test_a_feature_that_gdal_would_pass_over_is_refused(tmp_path):
    text = ZONES.to_json(to_wgs84=True)
    (path := tmp_path / "z.geojson").write_text(text.replace('"Feature"', '"feature"', 1))
    with pytest.raises(geopop.InputError, match="lists 2 shapes, of which only 1"):
        geopop.read_vector(path)
    path.write_text(text.replace('"007"', '"geometry"'))
    assert len(geopop.read_vector(path)) == 2
