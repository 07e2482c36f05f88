"""WorldPop, geoBoundaries and the UN on loopback, with their habits and faults.

The addresses are spelt out here, apart from geopop's own. All figures are made up, unless a test
passes in those of a specimen.
"""

import gzip
import json
import threading
from collections import defaultdict
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urlsplit

import numpy as np
import pandas as pd
import rasterio
import shapely
from affine import Affine

WPP = "population.un.org/wpp/assets/Excel Files/1_Indicator (Standard)/CSV_FILES"
TOTALS = f"{WPP}/WPP2024_TotalPopulationBySex.csv.gz"
AGES = f"{WPP}/WPP2024_PopulationByAge5GroupSex_Medium.csv.gz"
URBAN = (
    "population.un.org/wup/assets/Download/Countries and Aggregates/"
    "WUP2025-DB-National-Definitions-Population-Data.csv.gz"
)
PAGE = b"<!DOCTYPE html>\n<html><body>World Population Prospects</body></html>"
POINTER = b"version https://git-lfs.github.com/spec/v1\noid sha256:" + 64 * b"0" + b"\nsize 217\n"
AGE_GROUPS = [*(f"{age}-{age + 4}" for age in range(0, 100, 5)), "100+"]
# Barbados: its corner, its cells of 30 seconds, and Bridgetown among them.
WEST, NORTH, SHAPE, CAPITAL = -59.7, 13.35, (40, 36), (29, 10)


def raster_path(iso, year=2025, fine=False):
    folder, end = ("100m", "100m_R2025A_v1") if fine else ("1km_ua", "1km_R2025A_UA_v1")
    return (
        f"data.worldpop.org/GIS/Population/Global_2015_2030/R2025A/{year}/{iso}/v1/{folder}/"
        f"constrained/{iso.lower()}_pop_{year}_CN_{end}.tif"
    )


def entry_path(iso, level="ADM1"):
    return f"www.geoboundaries.org/api/current/gbOpen/{iso}/{level}/index.json"


def shapes_path(iso, level="ADM1", end="_simplified"):
    return (
        "github.com/wmgeolab/geoBoundaries/raw/9469f09/releaseData/gbOpen/"
        f"{iso}/{level}/geoBoundaries-{iso}-{level}{end}.geojson"
    )


def raster(total, west=WEST, cities=(CAPITAL,)):
    """A town and some villages. Empty land is nodata, like the sea."""
    rows, columns = np.indices(SHAPE)
    people = sum(4000 * np.exp(-np.hypot(rows - y, columns - x) / 2.5) for y, x in cities)
    people[4:36:3, 8:32:3] += 250
    people[(people < 60) | (columns < 7) | (rows > 36)] = 0
    people = np.where(people > 0, people * total / people.sum(), -99999).astype("float32")
    profile = {"height": SHAPE[0], "width": SHAPE[1], "count": 1, "dtype": "float32"}
    place = {"crs": "EPSG:4326", "transform": Affine(1 / 120, 0, west, 0, -1 / 120, NORTH)}
    with rasterio.MemoryFile() as memory:
        with memory.open(driver="GTiff", nodata=-99999, **profile, **place) as file:
            file.write(people, 1)
        return memory.read()


def packed(table):
    return gzip.compress(table.to_csv(index=False).encode("utf-8-sig"))


def total_rows(iso, people, rate=0.01):
    """In thousands, from the people of 2025. Only Medium has years before 2024."""
    spreads = {"Medium": 0, "High": 0.004, "Low": -0.004, "Upper 95 PI": 0.008}
    rows = [
        (iso, name, year, people * (1 + rate) ** (year - 2025) * (1 + spread) ** (year - 2023.5))
        for name, spread in spreads.items()
        for year in range(2010 if name == "Medium" else 2024, 2061)
    ]
    table = pd.DataFrame(rows, columns=["ISO3_code", "Variant", "Time", "PopTotal"])
    return table.assign(PopTotal=(table["PopTotal"] / 1000).round(3))


def age_rows(totals):
    shares = pd.DataFrame({"AgeGrp": AGE_GROUPS, "share": np.arange(21, 0, -1) / 231})
    rows = totals[totals["Variant"] == "Medium"].merge(shares, how="cross")
    rows["PopTotal"] *= rows.pop("share")
    return rows.assign(PopMale=0.48 * rows["PopTotal"], PopFemale=0.52 * rows["PopTotal"]).round(3)


def urban_rows(iso, first=0.4, last=0.5):
    """The share rises from ``first`` in 2025 to ``last`` in 2050."""
    rows = [
        (iso, kind, year, 1000 * part)
        for year in range(2010, 2051)
        for share in [first + (last - first) * (year - 2025) / 25]
        for kind, part in {"Urban": share, "Rural": 1 - share, "Total": 1}.items()
    ]
    return pd.DataFrame(rows, columns=["ISO3_Code", "Category", "Year", "Pop"])


def geojson(shapes):
    features = [
        {"type": "Feature", "properties": {"shapeName": name}, "geometry": one.__geo_interface__}
        for name, one in shapes.items()
    ]
    return json.dumps({"type": "FeatureCollection", "features": features}).encode()


def entry(iso, level="ADM1", **changes):
    usual = {
        "boundaryISO": iso,
        "boundaryType": level,
        "boundaryYearRepresented": "2017",
        "boundarySource": "A made-up survey",
        "boundaryLicense": "Open Data Commons Open Database License 1.0",
        "gjDownloadURL": f"https://{shapes_path(iso, level, '')}",
        "simplifiedGeometryGeoJSON": f"https://{shapes_path(iso, level)}",
    }
    return json.dumps(usual | changes).encode()


def barbados():
    """Every file, by its host and path. The raster has half a year's fewer people than the UN."""
    # A region has no code, and NA is Namibia.
    others = [total_rows("", 9e7), total_rows("NAM", 3e6).assign(ISO2_code="NA")]
    totals = pd.concat([*others, total_rows("BRB", 200_000)])
    west, east = WEST + 7 / 120, WEST + 33 / 120
    parishes = {
        "North": shapely.box(west, 13.2, east, NORTH - 3 / 120),
        "Sainte-Thérèse": shapely.box(west, NORTH - 37 / 120, east, 13.2),
    }
    return {
        raster_path("BRB"): raster(199_000),
        TOTALS: packed(totals),
        AGES: packed(age_rows(totals[totals["ISO3_code"] != ""])),
        URBAN: packed(pd.concat([urban_rows("NAM", 0.1, 0.9), urban_rows("BRB")])),
        entry_path("BRB"): entry("BRB"),
        shapes_path("BRB"): geojson(parishes),
    }


def as_folder(files, folder):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    return folder


class Handler(BaseHTTPRequestHandler):
    host = ""

    def log_message(self, *args):
        pass

    def answer(self, status, body=b"", sent=None, **headers):
        """It offers ranges, and sends the whole file whatever is asked for."""
        self.send_response(status)
        for name, value in {"Content-Length": len(body), "Accept-Ranges": "bytes"}.items():
            self.send_header(name, value)
        for name, value in headers.items():
            self.send_header(name.replace("_", "-"), value)
        self.end_headers()
        self.wfile.write(body[:sent])

    def do_CONNECT(self):
        """As a proxy, which answers for the host itself and passes nothing on."""
        self.answer(200)
        self.host = self.path.partition(":")[0] + "/"
        with self.server.tunnel.wrap_socket(self.request, server_side=True) as self.request:
            self.setup()
            self.handle_one_request()

    def do_GET(self):
        server, name = self.server, self.host + unquote(urlsplit(self.path).path)[1:]
        name += "index.json" * name.endswith("/")
        server.asked.append(name)
        stored = name.removeprefix("media.githubusercontent.com/media/")
        if server.faults[name]:
            with suppress(OSError):  # the client may have given up
                server.faults[name].pop(0)(self, server.files.get(name))
        elif name.startswith("github.com/") and name in server.files:
            self.answer(302, Location=f"https://media.githubusercontent.com/media/{name}")
        elif stored in server.files:
            self.answer(200, server.files[stored])
        elif name.startswith("population.un.org/"):
            self.answer(200, PAGE)
        else:
            self.answer(404, PAGE)


@contextmanager
def serving(files, tls=None, tunnel=None):
    """``faults[name]`` lists how to answer the next requests, each as ``fault(handler, file)``."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        server.files, server.faults, server.asked = dict(files), defaultdict(list), []
        server.tunnel, server.handle_error = tunnel, lambda *args: None
        server.url = f"{'https' if tls else 'http'}://127.0.0.1:{server.server_port}"
        thread = threading.Thread(target=server.serve_forever, args=[0.005])
        thread.start()
        try:
            yield server
        finally:
            server.shutdown()
            thread.join()
