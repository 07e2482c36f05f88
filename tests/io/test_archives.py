"""Shapes, tables and rasters give the same in any archive as they do outside one."""

import bz2
import gzip
import io
import lzma
import struct
import tarfile
import zlib

import inflate64
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import geopop
from geopop.io.archives import contents
from geopop.io.rasters.files import files_on_disk
from geopop.io.vectors.datasets import is_vector
from tests.helpers import make_grid, make_zones, write_raster

ZONES = make_zones(["A", "Côte"], [(0, 0, 1, 1), (1, 0, 2, 1)])
PEOPLE = np.array([[800, 700], [5, 0]], dtype="float32")
TOTALS = pd.DataFrame({"zone": ["A", "B"], "year": 2030, "population": [1000, 750]})
POINTS = b"zone,lon,lat\nA,20.5,-30.5\n"


def _deflate64(data):
    deflater = inflate64.Deflater()
    return deflater.deflate(data) + deflater.flush()


METHODS = {
    8: lambda data: zlib.compress(data, wbits=-15),
    9: _deflate64,
    12: bz2.compress,
    93: lambda data: pa.compress(data, "zstd", asbytes=True),
    95: lzma.compress,
    98: bytes,  # PPMd, which is never unpacked
}


def zip_bytes(files, method=8, encoding="ascii", flags=0):
    """Written by hand, as `zipfile` makes only the plain kind."""
    body, directory = b"", b""
    for name, data in files.items():
        raw, packed = name.encode(encoding), METHODS[method](data)
        sizes = zlib.crc32(data), len(packed), len(data), len(raw), 0
        about = struct.pack("<5H3I2H", 21, flags, method, 0, 33, *sizes)
        directory += b"PK\1\2\x14\0" + about + struct.pack("<3H2I", 0, 0, 0, 0, len(body)) + raw
        body += b"PK\3\4" + about + raw + packed
    end = struct.pack("<4H2IH", 0, 0, len(files), len(files), len(directory), len(body), 0)
    return body + directory + b"PK\5\6" + end


def tar_bytes(files):
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode="w") as archive:
        for name, data in files.items():
            (info := tarfile.TarInfo(name)).size = len(data)
            archive.addfile(info, io.BytesIO(data))
    return packed.getvalue()


def renamed(form, **options):
    return lambda files: zip_bytes({form(name): data for name, data in files.items()}, **options)


def with_stem(stem, **options):
    return renamed(lambda name: stem + name[1:], **options)


BESIDE = {
    "z-metaData.json": b'{"year": 2020, "features": 2, "extent": {"type": "Feature"}}',
    "item.json": b'{"type": "Feature", "stac_version": "1.0.0", "properties": {}, '
    b'"geometry": {"type": "Point", "coordinates": [1, 2]}}',
    "z.xml": b"<metadata/>",
    "README.txt": b"Made in 2020.\nAll rights reserved.",
    "codebook.csv": b"column,meaning\nzone,its code\ngeometry,its shape\n",
    "__MACOSX/._z.shp": b"\0\5",
}
ARCHIVES = {
    "deflate64": ("a.zip", lambda files: zip_bytes(files, 9)),
    "bzip2": ("a.zip", lambda files: zip_bytes(files, 12)),
    "zstandard": ("a.zip", lambda files: zip_bytes(files, 93)),
    "xz": ("a.zip", lambda files: zip_bytes(files, 95)),
    "backslashes": ("a.zip", renamed(lambda name: f"data/2020/{name}".replace("/", "\\"))),
    "dots": ("a.zip", with_stem("./../z")),
    "cp850": ("a.zip", with_stem("Données/São João", encoding="cp850", method=9)),
    "cp866": ("a.zip", with_stem("Границы районов", encoding="cp866")),
    "cp932": ("a.zip", with_stem("一覧表", encoding="cp932")),
    "unflagged utf-8": ("a.zip", with_stem("Łódź", encoding="utf-8")),
    "utf-8": ("a.zip", with_stem("Łódź", encoding="utf-8", flags=0x800)),
    "capitals": ("A.ZIP", renamed(str.upper)),
    "mixed case": ("a.zip", renamed(lambda name: name.title() if "shp" in name else name)),
    "two suffixes": ("z.shp.zip", zip_bytes),
    "shz": ("z.shz", zip_bytes),
    "nested": (
        "a.zip",
        lambda files: zip_bytes({"b.zip": zip_bytes(files), "a.pdf": b"%"}),
    ),
    "tar": ("a.tar", tar_bytes),
    "tar.gz": ("a.tar.gz", lambda files: gzip.compress(tar_bytes(files))),
}


def files_of(suffix, folder):
    (folder := folder / "plain").mkdir(exist_ok=True)
    path = folder / f"z.{suffix}"
    if suffix in ("tif", "bil"):
        write_raster(path, PEOPLE, driver="GTiff" if suffix == "tif" else "EHdr")
    elif suffix == "nc":
        make_grid(PEOPLE).rename("people").to_netcdf(path)
    elif suffix == "csv":
        TOTALS.to_csv(path, index=False)
    elif suffix == "xlsx":
        TOTALS.to_excel(path, index=False)
    elif suffix == "kml":
        ZONES.rename(columns={"zone": "Name"}).to_file(path, driver="KML")
    else:
        ZONES.to_file(path, driver="SQLite" if suffix == "sqlite" else None)
    return {file.name: file.read_bytes() for file in folder.glob("z.*")}


def saved(path, content):
    path.write_bytes(content)
    return path


@pytest.fixture(params=ARCHIVES)
def packed(request, tmp_path):
    name, pack = ARCHIVES[request.param]
    return lambda suffix: saved(tmp_path / name, pack(files_of(suffix, tmp_path)))


@pytest.mark.parametrize("suffix", ["shp", "gpkg", "geojsonl"])
def test_shapes(packed, suffix):
    found = geopop.read_vector(path := packed(suffix))
    assert is_vector(path) and list(found["zone"]) == ["A", "Côte"]
    assert found.to_crs(ZONES.crs).hausdorff_distance(ZONES).max() < 0.02


@pytest.mark.parametrize("suffix", ["tif", "nc", "bil"])
def test_rasters(packed, suffix):
    found = geopop.read_population(path := packed(suffix))
    np.testing.assert_array_equal(found, PEOPLE)
    assert not is_vector(path) and found.encoding["source"].startswith(f"{path.name}/")
    assert files_on_disk(path / "*") == [path]


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_tables(packed, suffix):
    assert list(geopop.read_totals(packed(suffix))["population"]) == [1000, 750]


@pytest.mark.parametrize("suffix", ["shp", "gpkg", "geojson", "kml", "json", "sqlite", "csv"])
def test_metadata_beside_shapes_is_passed_over(tmp_path, suffix):
    if suffix == "csv":
        files = {"z.csv": POINTS}
    elif suffix == "json":
        files = {"z.json": ZONES.to_json(to_wgs84=True, ensure_ascii=False).encode("utf-16")}
    else:
        files = files_of(suffix, tmp_path)
    found = geopop.read_vector(saved(tmp_path / "a.zip", zip_bytes(files | BESIDE)))
    assert found.iloc[0]["Name" if suffix == "kml" else "zone"] == "A"


def test_broken_shapes_are_not_taken_for_metadata(tmp_path):
    files = files_of("shp", tmp_path) | {"more.json": ZONES.to_json().encode()[:-30]}
    with pytest.raises(geopop.InputError, match="cannot be read as shapes"):
        geopop.read_vector(saved(tmp_path / "a.zip", zip_bytes(files)))


def test_two_tables_of_places_need_a_choice(tmp_path):
    path = saved(tmp_path / "a.zip", zip_bytes({"a.csv": POINTS, "b.csv": POINTS} | BESIDE))
    with pytest.raises(geopop.InputError, match="`layer=` from 'a.csv', 'b.csv'.$"):
        geopop.read_vector(path)
    assert len(geopop.read_vector(path, layer="b.csv")) == 1


@pytest.mark.parametrize("method", [8, 9, 12])
def test_kmz(tmp_path, method):
    files = {"doc.kml": files_of("kml", tmp_path)["z.kml"], "files/icon.png": b"PNG"}
    path = saved(tmp_path / "z.kmz", zip_bytes(files, method))
    for one in (path, saved(tmp_path / "a.zip", zip_bytes({"z.kmz": zip_bytes(files)}))):
        assert list(geopop.read_vector(one)["Name"]) == ["A", "Côte"]


@pytest.mark.parametrize(("name", "driver"), [("z.gpkg", "GPKG"), ("z.txt", "AAIGrid")])
def test_rasters_whose_suffix_does_not_tell(tmp_path, name, driver):
    write_raster(tmp_path / name, PEOPLE, driver=driver)
    files = {file.name: file.read_bytes() for file in tmp_path.iterdir()}
    path = saved(tmp_path / "a.zip", zip_bytes(files | BESIDE))
    assert not is_vector(path)
    np.testing.assert_array_equal(geopop.read_population(path), PEOPLE)


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Données/Région.tif", "cp850"), ("Границы районов.tif", "cp866"), ("Łódź.tif", "utf-8")],
)
def test_names_are_spelt_as_their_writer_meant(tmp_path, name, encoding):
    assert contents(saved(tmp_path / "a.zip", zip_bytes({name: b"1"}, 8, encoding))) == [name]


def test_a_changed_archive_is_unpacked_anew(tmp_path):
    for factor in (1, 3):
        content = write_raster(tmp_path / "z.tif", np.tile(PEOPLE, factor)).read_bytes()
        path = saved(tmp_path / "a.zip", zip_bytes({"z.tif": content}, 12))
        assert geopop.read_population(path).sum() == 1505 * factor


def flipped(content):
    """With a wrong checksum."""
    place = content.index(b"PK\1\2") + 16
    return content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.zip", zip_bytes({"z.csv": POINTS}, flags=1), "has a password"),
        ("a.zip", zip_bytes({"z.csv": POINTS}, 98), "compressed in a way"),
        ("a.zip", flipped(zip_bytes({"z.csv": POINTS}, 9)), "cut short or damaged"),
        ("a.tar", tar_bytes({"z.csv": POINTS, "y.csv": POINTS})[:1100], "cannot be read as a"),
    ],
    ids=["password", "method", "checksum", "cut"],
)
def test_refusals(tmp_path, name, content, message):
    for read in (geopop.read_vector, geopop.read_totals):
        with pytest.raises(geopop.InputError, match=f"{name}.* {message}"):
            read(saved(tmp_path / name, content))
