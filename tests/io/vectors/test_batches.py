import struct

import geopandas as gpd
import numpy as np
import pyogrio
import pytest
from numpy.testing import assert_allclose

import geopop
from geopop.io import archives
from geopop.io.vectors import batches
from geopop.io.vectors.batches import FeatureFile
from tests.helpers import notices

HOUSES = gpd.GeoDataFrame(
    {"kind": ["Hut", "flat", "hut", "Flat", "shed"], "pop": [1, 20, 3, 40, 0]},
    geometry=gpd.points_from_xy(20.25 + np.arange(5), [-30.5] * 5),
    crs=4326,
)


@pytest.fixture(params=["h.gpkg", "h.shp", "h.parquet", "h.csv"])
def path(request, tmp_path, monkeypatch):
    """A small file that is read like a large one, two features at a time."""
    monkeypatch.setattr(batches, "LARGE_BYTES", 0)
    monkeypatch.setattr(batches, "CHUNK", 2)
    monkeypatch.setattr(batches, "read_shapes", None)
    return tmp_path / request.param


def save(frame, path):
    if path.suffix == ".csv":
        table = frame.assign(lon=frame.geometry.x, lat=frame.geometry.y).drop(columns="geometry")
        path.write_text("Houses\n" + table.to_csv(index=False, sep=";", decimal=","))
    else:
        frame.to_parquet(path) if path.suffix == ".parquet" else frame.to_file(path)
    return FeatureFile(path)


def test_batches_give_every_point(path):
    file = save(HOUSES, path)
    assert file.holds_points and file.columns == ["kind", "pop"]
    points = file.points("pop")
    assert_allclose(np.hstack(points.chunks), [HOUSES.geometry.x, [-30.5] * 5, HOUSES["pop"]])
    assert file.points("pop", {"KIND": ["hut", "flat"]}, {"pop": [20]}).total == 1 + 3 + 40


def test_errors_name_the_feature_in_the_whole_file(path):
    file = save(HOUSES.assign(pop=[1, 2, 3, -4, 5]), path)
    with pytest.raises(geopop.InputError, match="feature 4: pop is -4"):
        file.points("pop")
    with pytest.raises(geopop.InputError, match="no feature passes the filter. kind has 'Hut'"):
        file.points(None, {"kind": ["castle"]})


@pytest.mark.parametrize(
    "ending", ["", "Total;;;1.380.000\n", "Total;;;1380000\n;;;\nSource: us\n"]
)
def test_a_large_table_reads_as_a_small_one(tmp_path, monkeypatch, ending):
    # Only the last count tells that the point in the others groups thousands.
    rows = ["house;500.000,5;7.000.000;1.200"] * 150 + ["house;500.001;7.000.000;1.200.000"]
    (path := tmp_path / "h.csv").write_text("\n".join(["kind;x;y;pop", *rows, ending]))
    small = FeatureFile(path, assume_crs=32735).points("pop")
    monkeypatch.setattr(batches, "LARGE_BYTES", 0)
    monkeypatch.setattr(batches, "_BLOCK_BYTES", 1000)
    monkeypatch.setattr(batches, "read_shapes", None)
    large = FeatureFile(path, assume_crs=32735).points("pop")
    assert large.total == 150 * 1200 + 1_200_000 and len(large.chunks) > 1
    assert_allclose(np.hstack(large.chunks), np.hstack(small.chunks))


def test_curves_and_code_pages_in_batches(tmp_path, monkeypatch):
    ring = struct.pack("<BII6d", 1, 8, 3, 0, 0, 20, 0, 0, 0)
    circle = np.array([struct.pack("<BII", 1, 10, 1) + ring], dtype=object)
    pyogrio.raw.write(tmp_path / "c.gpkg", circle, [], [], geometry_type="Unknown", crs="EPSG:3035")
    HOUSES.assign(kind=["Côte", *"abcd"]).to_file(tmp_path / "h.shp")
    (tmp_path / "h.cpg").unlink()
    monkeypatch.setattr(batches, "LARGE_BYTES", 0)
    monkeypatch.setattr(batches, "read_shapes", None)
    assert FeatureFile(tmp_path / "c.gpkg").points().total == pytest.approx(314.16, rel=0.002)
    assert FeatureFile(tmp_path / "h.shp").points("pop", {"kind": ["Côte"]}).total == 1


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize(
    ("last", "people", "warned"),
    [
        ("Total,,,600,4", 600, False),
        ("All areas,20.5,-30.5,600,4", 600, False),
        ("Total,,,900,4", 600, True),
        ("Total,,,60,", 600, True),
        ("Total,20.25,-30.75,7,1", 607, False),  # a filling station
    ],
)
def test_a_last_total_is_checked_against_the_rows(
    tmp_path, monkeypatch, large, last, people, warned
):
    rows = ["name,lon,lat,pop,rooms", *["house,20.5,-30.5,6,4"] * 100, last]
    (path := tmp_path / "h.csv").write_text("\n".join(rows))
    if large:
        monkeypatch.setattr(batches, "LARGE_BYTES", 0)
        monkeypatch.setattr(batches, "_BLOCK_BYTES", 1000)
        monkeypatch.setattr(batches, "read_shapes", None)
    with notices() as said:
        assert FeatureFile(path).points("pop").total == people
    assert ["add up to 600" in text for text in said] == [True] * warned


def test_a_column_that_says_total_throughout_drops_no_row(tmp_path):
    (path := tmp_path / "h.csv").write_text("sex,lon,lat,pop\nTotal,20,-30,5\nTotal,21,-30,5")
    assert FeatureFile(path).points("pop").total == 10


def test_lines_of_geojson_that_are_cut_short_are_refused(tmp_path):
    HOUSES.to_file(path := tmp_path / "h.geojsonl")
    assert FeatureFile(path).points("pop").total == 64
    path.write_bytes(path.read_bytes().rstrip()[:-1])
    with pytest.raises(geopop.InputError, match="cut short"):
        FeatureFile(path).points("pop")


def small_and_large(path, monkeypatch, name):
    """For each way of reading the file: the people of a place, and the warnings."""
    found = []
    for _ in range(2):
        with notices() as said:
            file = FeatureFile(path)
            assert file.holds_points
            people = file.points("pop", {"name": [name]}).total
        found.append((people, said))
        monkeypatch.setattr(batches, "LARGE_BYTES", 0)
        monkeypatch.setattr(batches, "CHUNK", 5000)
        monkeypatch.setattr(batches, "read_shapes", None)
    return found


@pytest.mark.parametrize(
    ("encoding", "name", "ending"),
    [
        ("cp1252", "Côte", b""),
        ("cp1252", "Côte", b"\x1a"),
        ("cp1251", "Тверская область", b""),
        ("cp932", "東京都港区ソフト", b""),
        ("utf-8", "Łódź Śródmieście", b"\ncaf\xe9,20.5,-30.5,1"),
        ("utf-8-sig", "Łódź", b"\0\0"),
        ("utf-16", "Łódź", b""),
        ("utf-16-be", "Łódź", b""),
        ("utf-32", "Łódź", b""),
    ],
)
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_the_first_accent_of_a_table_may_come_late(
    tmp_path, monkeypatch, encoding, name, ending, newline
):
    rows = ["name,lon,lat,pop", *["house,20.5,-30.5,6"] * 5000, f"{name},21.5,-30.5,77"]
    (path := tmp_path / "h.csv").write_bytes(newline.join(rows).encode(encoding) + ending)
    monkeypatch.setattr(archives, "_BLOCK_BYTES", 1001)  # which cuts letters in two
    small, large = small_and_large(path, monkeypatch, name)
    assert small[0] == 77 and large == small


@pytest.mark.parametrize(
    ("suffix", "encoding", "name"),
    [
        ("shp", "cp1251", "Тверская область"),
        ("shp", "utf-8", "Łódź"),
        ("geojson", "cp1252", "Côte"),
        ("geojson", "utf-16", "Łódź"),
        ("geojsonl", "cp1252", "Côte"),
    ],
)
def test_the_first_accent_of_a_layer_may_come_late(tmp_path, monkeypatch, suffix, encoding, name):
    count, path = 21_000 if suffix == "shp" else 6000, tmp_path / f"h.{suffix}"
    columns = {"name": ["house"] * count + [name], "pop": [6] * count + [77]}
    houses = gpd.GeoDataFrame(columns, geometry=[HOUSES.geometry[0]] * (count + 1), crs=4326)
    if suffix == "shp":
        houses.to_file(path, encoding=encoding)
        path.with_suffix(".cpg").unlink()
    else:
        houses.to_file(path)
        path.write_text(path.read_text("utf-8"), encoding)
    small, large = small_and_large(path, monkeypatch, name)
    assert small[0] == 77 and large == small
