"""`geopop init --country`, against a stand-in for the services."""

import gzip
import json
import re
import runpy
import shutil
import socket
import ssl
import subprocess
import threading
import tomllib
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
import typer
from typer.testing import CliRunner

from geopop.cli import init as cli
from geopop.io.open_data import network, store
from tests import stand_in
from tests.helpers import absent, command, real
from tests.stand_in import AGES, PAGE, POINTER, TOTALS, URBAN, entry, entry_path, packed, serving

FILES = stand_in.barbados()
RASTER, ENTRY, SHAPES = stand_in.raster_path("BRB"), entry_path("BRB"), stand_in.shapes_path("BRB")
WHOLE = {"project.toml", "population_2025.tif", "totals.csv"}
OPTIONAL = {"boundaries.gpkg", "outline.gpkg", "totals_by_age.csv", "urban.csv"}
BARBADOS = stand_in.total_rows("BRB", 200_000)
QUICK = "--years 2050 --method proportional --no-report".split()
# Loading the authorities, and the other commands' flags, would take most of each test's time.
OPENER, INIT = cache(network.new_opener), typer.Typer()
INIT.command()(cli.init)


@pytest.fixture(autouse=True)
def pauses(tmp_path, monkeypatch):
    """Each test has its own cache, reaches loopback alone, and notes pauses instead of waiting."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("GEOPOP_CACHE", "cache")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    look_up, waited = socket.getaddrinfo, []

    def only_loopback(host, *args, **keywords):
        assert host == "127.0.0.1", f"{host} is not the stand-in"
        return look_up(host, *args, **keywords)

    monkeypatch.setattr(socket, "getaddrinfo", only_loopback)
    clock = SimpleNamespace(monotonic=network.time.monotonic, sleep=waited.append)
    monkeypatch.setattr(network, "time", clock)
    return waited


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setattr(store, "new_opener", OPENER)
    with serving(FILES) as own:
        yield own


@pytest.fixture(scope="module")
def certificate(tmp_path_factory):
    """Its file, and a server's settings with it."""
    if not shutil.which("openssl"):
        absent("openssl is not installed")
    folder = tmp_path_factory.mktemp("tls")
    hosts = {name.partition("/")[0] for name in FILES} | {"media.githubusercontent.com"}
    names = ",".join(["IP:127.0.0.1", *(f"DNS:{host}" for host in hosts)])
    make = "openssl req -x509 -newkey rsa:2048 -nodes -keyout key -out cert -subj /CN=stand-in"
    arguments = [*make.split(), "-addext", f"subjectAltName={names}"]
    subprocess.run(arguments, cwd=folder, check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(folder / "cert", folder / "key")
    return str(folder / "cert"), tls


def init(mirror, *flags, folder="new", country="Barbados"):
    arguments = map(str, [folder, "--country", country, "--mirror", mirror, *flags])
    return CliRunner().invoke(INIT, list(arguments), catch_exceptions=False)


def held(folder):
    return {path.name for path in Path(folder).rglob("*") if path.is_file()}


def project(folder="new"):
    return tomllib.loads(Path(folder, "project.toml").read_text("utf-8"))


def advice(text):
    """Each address, and where its file is to be put."""
    return dict(re.findall(r"Download\n  (.*)\nby hand, and save it as\n  (.*)", text))


def broken_off(handler, file):
    handler.answer(200, file, sent=len(file) // 2)


def status(code, **headers):
    return lambda handler, file: handler.answer(code, **headers)


def test_from_a_name_to_a_report(server):
    done = init(server.url)
    assert done.exit_code == 0 and "warning" not in done.stderr
    assert held("new") == WHOLE | OPTIONAL and "urban" in project()
    # What is said of the sources stays true if a run is given other files.
    assert "note" not in project()
    assert all(line.split()[0].strip(":") in held("new") for line in project()["credits"])
    shutil.rmtree("cache")
    asked = len(server.asked)
    done = command("run", Path("new").rename("moved"), "--years", 2050)
    assert done.exit_code == 0, done.stderr
    assert len(server.asked) == asked

    zones = pd.read_csv("moved/results/zones.csv").set_index(["scenario", "year"])
    # The raster has 199,000 people: the half year to 1 July is no growth.
    assert zones["base_population"].to_numpy() == pytest.approx(200_000)
    for variant in ("Low", "Medium", "High"):
        (thousands,) = BARBADOS.query("Variant == @variant and Time == 2050")["PopTotal"]
        assert zones["allocated"][variant.lower(), 2050] == pytest.approx(1000 * thousands)
    areas = pd.read_csv("moved/results/areas.csv").query("scenario == 'medium' and year == 2050")
    assert set(areas["name"]) == {"North", "Sainte-Thérèse"}
    assert areas["population"].sum() == pytest.approx(zones["allocated"]["medium", 2050])
    report = Path("moved/results/report.html").read_text("utf-8")
    for licence in ("CC BY 4.0", "CC BY 3.0 IGO", "Open Database License"):
        assert licence in report and licence in str(project("moved")["credits"])


def test_the_table_by_age_runs_in_place_of_the_totals(server):
    init(server.url)
    done = command("run", "new", "--totals", "new/totals_by_age.csv", *QUICK)
    assert done.exit_code == 0, done.stderr
    people = pd.read_csv("new/results/zones.csv")["allocated"].sum()
    assert people == pytest.approx(200_000 * 1.01**25, abs=len(stand_in.AGE_GROUPS))
    assert list(Path("new/results").glob("age_sex*2050.tif"))


def test_only_the_raster_and_the_totals_are_needed():
    mirror = stand_in.as_folder({name: FILES[name] for name in (RASTER, TOTALS)}, Path("mirror"))
    done = init(mirror)
    assert done.exit_code == 0 and done.stderr.count("warning") == len(advice(done.stderr)) == 3
    assert held("new") == WHOLE and len(project()["credits"]) == 2 and not Path("cache").exists()
    done = command("run", "new", *QUICK)
    assert done.exit_code == 0, done.stderr
    medium = pd.read_csv("new/results/zones.csv").query("scenario == 'medium'")
    assert medium["allocated"].item() == pytest.approx(200_000 * 1.01**25, abs=1)


def test_an_urban_share_too_low_for_the_cities_is_not_followed(server):
    server.files[URBAN] = packed(stand_in.urban_rows("BRB", 0.2, 0.3))
    server.files[RASTER] = stand_in.raster(300_000, cities=[stand_in.CAPITAL, (9, 22)])
    done = init(server.url)
    assert "[urban] is commented out" in done.stderr and "urban" not in project()
    assert "urban share is 20%" in Path("new/project.toml").read_text("utf-8")


def test_scenarios_share_the_estimates(server):
    server.files[stand_in.raster_path("BRB", 2020, fine=True)] = stand_in.raster(190_000)
    assert init(server.url, "--base-year", 2020, "--resolution", 250).exit_code == 0
    totals = pd.read_csv("new/totals.csv").pivot(index="year", columns="scenario")["population"]
    assert totals.loc[2020].to_dict() == dict.fromkeys(["high", "low", "medium"], 190_293)
    assert totals.nunique(axis=1).loc[2023:2024].tolist() == [1, 3]
    assert pd.read_csv("new/urban.csv", index_col="year")["urban_share"][2020] == 0.38
    assert project()["base"]["resolution"] == 250 and "WP00839" in project()["credits"][0]


def test_a_second_project_downloads_nothing_and_the_cache_is_a_mirror(server):
    init(server.url)
    server.asked.clear()
    assert init(server.url, folder="second").exit_code == 0 and not server.asked
    (kept,) = Path("cache").iterdir()
    assert init(kept, folder="third").exit_code == 0
    assert held("second") == held("third") == WHOLE | OPTIONAL


def test_a_damaged_copy_in_the_cache_is_replaced(server):
    init(server.url)
    (copy,) = Path("cache").rglob("*.tif")
    copy.write_bytes(FILES[RASTER][:2000])
    server.asked.clear()
    assert init(server.url, folder="second").exit_code == 0
    assert server.asked == [RASTER] and copy.read_bytes() == FILES[RASTER]


def test_a_file_server_that_lists_its_folders_is_a_mirror(server):
    server.faults[ENTRY] = [lambda handler, file: handler.answer(200, PAGE)]
    assert init(server.url).exit_code == 0 and held("new") == WHOLE | OPTIONAL


def test_passing_faults_are_tried_again(server, pauses):
    server.faults[RASTER] = [broken_off, status(503, Retry_After=3600)]
    server.faults[TOTALS] = [lambda handler, file: None]  # it hangs up
    assert init(server.url).exit_code == 0
    assert Path("new/population_2025.tif").read_bytes() == FILES[RASTER]
    assert pauses == [1, 1, 30]


def test_a_slow_server_is_waited_for_and_a_silent_one_is_not(server, monkeypatch):
    def slow(handler, file):
        handler.answer(200, file, sent=0)
        for start in range(0, len(file), 500):
            handler.wfile.write(file[start : start + 500])
            threading.Event().wait(0.09)

    shown, given_up = [], threading.Event()
    monkeypatch.setattr(network, "SILENCE", 0.8)
    server.faults[RASTER] = [lambda handler, file: given_up.wait(10), slow]
    network.download(
        network.new_opener(), f"{server.url}/{RASTER}", Path("file"), 10**6, shown.append
    )
    given_up.set()
    assert Path("file").read_bytes() == FILES[RASTER]
    assert "timed out" in shown[0] and re.fullmatch(r"\d+% of [\d.]+ MB", shown[1])


@pytest.mark.parametrize(
    ("name", "answer", "said", "tries"),
    [
        (RASTER, status(404), "404 Not Found", 1),
        (RASTER, status(500), "in 3 tries", 3),
        (RASTER, status(206), "206 Partial Content", 1),
        (RASTER, status(302, Location=f"/{RASTER}"), "without end", 8),
        (RASTER, broken_off, "broke off", 3),
        (RASTER, FILES[RASTER][:3000], "not a whole GeoTIFF", 1),
        (RASTER, stand_in.raster(199_000, west=10), "another place", 1),
        (RASTER, stand_in.raster(9_000), "holds 9,000 people", 1),
        (RASTER, b"", "empty", 1),
        (TOTALS, PAGE, "web page", 1),
        (TOTALS, FILES[TOTALS][:-10], "not a whole table", 1),
        (TOTALS, packed(BARBADOS.drop(columns="PopTotal")), "no column 'poptotal'", 1),
        (TOTALS, packed(BARBADOS.query("Variant != 'Low'")), "no figures for 2025", 1),
        (TOTALS, packed(BARBADOS.assign(PopTotal="...")), "no numbers", 1),
        (TOTALS, packed(BARBADOS.assign(Variant="Medium")), "several figures", 1),
    ],
    ids=lambda value: value if isinstance(value, str) and "/" not in value else "",
)
def test_a_needed_file_that_fails_leaves_nothing(server, name, answer, said, tries):
    server.files = {one: FILES[one] for one in (RASTER, TOTALS)}
    if isinstance(answer, bytes):
        server.files[name] = answer
    else:
        server.faults[name] = [answer] * 20
    done = init(server.url)
    assert done.exit_code == 2 and said in done.stderr and server.asked.count(name) == tries
    assert not Path("new").exists()
    assert held("cache") == {Path(TOTALS if name == RASTER else RASTER).name}
    ((address, place),) = advice(done.stderr).items()
    assert address == f"https://{name}".replace(" ", "%20")
    assert Path(place).parent.is_dir() and Path(place).as_posix().endswith(name)


def test_the_advice_works(server):
    del server.files[RASTER]
    (place,) = advice(init(server.url).stderr).values()
    Path(place).write_bytes(FILES[RASTER])
    assert init(server.url).exit_code == 0 and server.asked.count(RASTER) == 1


def test_one_error_names_both_needed_files_and_takes_one_that_a_browser_unpacked():
    Path("mirror").mkdir()
    totals, raster = map(Path, advice(init("mirror").stderr).values())
    totals.write_bytes(gzip.decompress(FILES[TOTALS]))
    raster.write_bytes(FILES[RASTER])
    done = init("mirror", folder="my project")
    assert done.exit_code == 0 and f'run "{Path("my project/project.toml")}"' in done.stdout


@pytest.mark.parametrize(
    ("name", "content", "said", "lost"),
    [
        (SHAPES, POINTER, "Git LFS", "boundaries.gpkg"),
        (SHAPES, FILES[SHAPES][:-9], "not whole JSON", "boundaries.gpkg"),
        (SHAPES, b'{"features": [1]}', "not GeoJSON", "boundaries.gpkg"),
        (SHAPES, stand_in.geojson({"Far": shapely.box(0, 0, 1, 1)}), "another", "boundaries.gpkg"),
        (ENTRY, entry("EGY"), "does not describe", "boundaries.gpkg"),
        (ENTRY, entry("BRB", boundaryLicense=""), "no licence", "boundaries.gpkg"),
        (URBAN, packed(pd.DataFrame({"Country": ["BRB"]})), "no column", "urban.csv"),
        (URBAN, packed(stand_in.urban_rows("NAM")), "Barbados is not among", "urban.csv"),
        (AGES, packed(stand_in.age_rows(BARBADOS)[:-9]), "do not add up", "totals_by_age.csv"),
    ],
    ids=lambda value: value if isinstance(value, str) and "/" not in value else "",
)
def test_another_file_that_fails_is_done_without(server, name, content, said, lost):
    others = [ENTRY, SHAPES] if lost == "boundaries.gpkg" else []
    server.files = {one: FILES[one] for one in (RASTER, TOTALS, *others)} | {name: content}
    done = init(server.url)
    assert done.exit_code == 0 and said in done.stderr and held("new") == WHOLE
    assert lost not in Path("new/project.toml").read_text("utf-8")


def test_the_outline_takes_in_the_people_whom_the_boundaries_miss(server):
    south = shapely.box(stand_in.WEST, 13, -59.4, 13.15)
    server.files[SHAPES] = stand_in.geojson({"South": south})
    assert init(server.url).exit_code == 0
    (land,) = gpd.read_file("new/outline.gpkg").geometry
    with rasterio.open("new/population_2025.tif") as raster:
        x, y = raster.xy(*np.indices(raster.shape).reshape(2, -1))
        inhabited = raster.read(1).ravel() > 0
    within = shapely.intersects_xy(south, x, y)
    assert (inhabited & ~within).any()
    assert (shapely.intersects_xy(land, x, y) == (inhabited | within)).all()


def test_boundaries_may_start_at_the_second_level_and_lack_a_simplified_file(server):
    del server.files[ENTRY]
    server.files[entry_path("BRB", "ADM2")] = entry("BRB", "ADM2")
    server.files[stand_in.shapes_path("BRB", "ADM2", "")] = FILES[SHAPES]
    assert "warning" not in init(server.url).stderr
    assert "ADM2 of 2017" in project()["credits"][-1]


def test_a_servers_text_stays_text(server):
    licence = '"]\n[mask]\x7f\x1b[2J \\ {{ 1 + 1 }} \ud800 é'
    server.files[ENTRY] = entry("BRB", boundaryLicense=licence)
    assert init(server.url).exit_code == 0 and "mask" not in project()
    assert project()["credits"][-1].endswith('Licence: "] [mask] [2J \\ {{ 1 + 1 }} é.')


def test_a_servers_address_leads_nowhere_else(server):
    server.files = {one: FILES[one] for one in (RASTER, TOTALS)}
    Path("secret.geojson").write_bytes(FILES[SHAPES])
    links = [
        Path("secret.geojson").absolute().as_uri(),
        f"{server.url}/{SHAPES}",
        f"http://{SHAPES}",
        "https://github.com/../../../secret.geojson",
        "https://github.com/%2e%2e%2f%2e%2e%2f%2e%2e%2fsecret.geojson",
        "https://github.com/..\\..\\..\\secret.geojson",
        "https://github.com//secret.geojson",
        "https://github.com/C:/secret.geojson",
    ]
    assert not any(map(store.is_fetchable, links))
    server.files[ENTRY] = entry("BRB", simplifiedGeometryGeoJSON=links[1], gjDownloadURL=links[3])
    assert "gives no address" in init(server.url).stderr
    assert not [name for name in server.asked if name.endswith("geojson")]


def test_certificates_are_verified(certificate, monkeypatch):
    monkeypatch.setenv("PYTHONHTTPSVERIFY", "0")
    with serving(FILES, tls=certificate[1]) as server:
        done = init(server.url)
        assert done.exit_code == 2 and "SSL_CERT_FILE" in done.stderr and not server.asked
        monkeypatch.setenv("SSL_CERT_FILE", certificate[0])
        assert init(server.url).exit_code == 0


def test_no_redirect_leads_from_https_to_http_or_a_file(certificate, monkeypatch):
    monkeypatch.setenv("SSL_CERT_FILE", certificate[0])
    Path("own.tif").write_bytes(FILES[RASTER])
    with serving(FILES) as server, serving(FILES, tls=certificate[1]) as secure:
        for target in (f"{server.url}/{RASTER}", Path("own.tif").absolute().as_uri()):
            secure.faults[RASTER] = [status(302, Location=target)]
            done = init(secure.url)
            assert done.exit_code == 2 and "not https" in done.stderr and not server.asked


def test_without_a_mirror_the_publishers_are_asked_through_the_proxy(certificate, monkeypatch):
    with serving(FILES, tunnel=certificate[1]) as proxy:
        monkeypatch.setenv("SSL_CERT_FILE", certificate[0])
        monkeypatch.setenv("https_proxy", proxy.url)
        assert command("init", "new", "--country", "BB").exit_code == 0
        assert set(proxy.asked) == {*FILES, f"media.githubusercontent.com/media/{SHAPES}"}
        assert all(Path("cache", name).read_bytes() == content for name, content in FILES.items())
        Path("cache", ENTRY).unlink()
        del proxy.files[ENTRY]
        assert "geoBoundaries has none" in command("init", "bare", "--country", "BB").stderr


def test_an_endless_answer_is_given_up(server):
    with pytest.raises(network.Unavailable, match="far more than it should"):
        network.download(network.new_opener(), f"{server.url}/{RASTER}", Path("file"), 1000, print)


def test_an_interrupted_download_leaves_nothing(server, monkeypatch):
    def interrupt(seconds):
        raise KeyboardInterrupt

    monkeypatch.setattr(network.time, "sleep", interrupt)
    server.faults[TOTALS] = [broken_off]
    assert init(server.url).exit_code != 0 and not list(Path().iterdir())


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--country Congo", "Give --country one of these codes"),
        ("--base-year 2014", "--base-year a year from 2015 to 2030"),
        ("--resolution 1", "--resolution is in metres"),
        ("--resolution nan", "--resolution is in metres"),
        ("--mirror nowhere", "no such folder"),
        ("--mirror ftp://127.0.0.1", "--mirror must be a folder, or an address"),
    ],
)
def test_bad_choices_are_refused_before_any_download(server, flags, said):
    done = init(server.url, *flags.split())
    assert done.exit_code == 2 and said in done.stderr and not server.asked


def test_a_users_files_are_kept(server):
    stand_in.as_folder({"totals.csv": b"mine"}, Path("new"))
    done = init(server.url)
    assert done.exit_code == 2 and "already holds 'totals.csv'" in done.stderr
    assert Path("new/totals.csv").read_bytes() == b"mine" and not server.asked


def test_a_country_that_the_un_lacks(server):
    done = init(server.url, country="Antarctica")
    assert done.exit_code == 2 and "Antarctica is not among the UN's totals" in done.stderr


def test_without_a_country_its_options_are_warned_of():
    done = command("init", "new", "--base-year", 2020)
    assert done.exit_code == 0 and "--base-year is not used" in done.stderr


def test_the_script_that_checks_the_services(server, monkeypatch, capsys):
    script = runpy.run_path(str(Path(__file__).parents[2] / "scripts" / "check_services.py"))
    monkeypatch.setattr("sys.argv", ["check", "Barbados", "--mirror", server.url])
    assert script["main"]() == 1
    assert re.findall(r"FAILED  Barbados: (.*?):", capsys.readouterr().out) == ["raster at 100 m"]
    server.files[stand_in.raster_path("BRB", fine=True)] = FILES[RASTER]
    assert script["main"]() == 0


def specimens(iso):
    """What the specimens have of a country, with the rest made up.

    Viet Nam and Belarus have WorldPop's older rasters of 2020. Only Belarus has the UN's own rows:
    the others' medium totals are the mean of two 1 Januaries, and their low and high are made up.
    So are all urban shares, and the boundaries of Egypt. Belarus gets none.
    """
    folder = real("open_data")
    year = 2025 if iso == "EGY" else 2020
    (raster,) = folder.glob(f"worldpop_global*/{iso.lower()}_p*.tif")
    files = {stand_in.raster_path(iso, year): raster.read_bytes()}
    files[URBAN] = packed(stand_in.urban_rows(iso, *{"BLR": (0.79, 0.88)}.get(iso, (0.42, 0.55))))
    if iso == "BLR":
        table = (folder / "wpp2024/blr_total_all_variants.csv").read_text("utf-8-sig")
        return year, files | {TOTALS: gzip.compress(table.encode("utf-8-sig"))}
    january = pd.read_csv(folder / "wpp2024/WPP2024_Total_Population.csv", index_col="Year")
    july = january.query("ISO3 == @iso")["population"].rolling(2).mean().shift(-1)
    rows = stand_in.total_rows(iso, 1e6, rate=0)
    files[TOTALS] = packed(rows.assign(PopTotal=rows["PopTotal"] * rows["Time"].map(july) / 1e6))
    described = (
        folder / f"geoboundaries_api/api/current/gbOpen/{iso}/ADM1/index.json"
    ).read_bytes()
    if iso == "VNM":
        shapes = gpd.read_file(
            folder / "geoboundaries/VNM/geoBoundaries-VNM-ADM1.shp", encoding="utf-8"
        )
        content = shapes.to_json().encode()
    else:
        halves = {
            "Upper": shapely.box(25, 22, 34.5, 29.5),
            "Lower": shapely.box(25, 29.5, 34, 31.6),
        }
        content = stand_in.geojson(halves)
    link = json.loads(described)["simplifiedGeometryGeoJSON"].removeprefix("https://")
    return year, files | {entry_path(iso): described, link: content}


@pytest.mark.parametrize(
    ("name", "iso", "people", "licence"),
    [
        ("Egypt", "EGY", 118_366_000, "Open Database License"),
        ("Viet Nam", "VNM", 98_079_000, "Public Domain"),
        ("Belarus", "BLR", 9_351_000, "CC BY 3.0 IGO"),
    ],
)
def test_real_countries(name, iso, people, licence):
    year, files = specimens(iso)
    with serving(files) as server:
        done = init(server.url, "--base-year", year, "--resolution", 10_000, country=name)
    assert done.exit_code == 0, done.stderr
    assert ("urban" in project()) == (iso != "EGY")
    done = command("run", "new", "--years", 2050)
    assert done.exit_code == 0, done.stderr
    zones = pd.read_csv("new/results/zones.csv", index_col="scenario")
    totals = pd.read_csv("new/totals.csv", index_col="scenario").query("year == 2050")
    assert zones["allocated"].to_dict() == pytest.approx(totals["population"].to_dict())
    assert zones["base_population"].to_numpy() == pytest.approx(people, abs=1000)
    assert "are left out" not in done.stderr  # Viet Nam's boundaries miss islands
    assert licence in Path("new/results/report.html").read_text("utf-8")
