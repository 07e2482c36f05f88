"""CRSs that the formats have trouble with, and a run in one."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pyproj
import shapely

from tests.helpers import command, make_grid, notices

UNUSUAL = [
    "ESRI:54035",
    "EPSG:8857",
    "+proj=eqearth +lon_0=150 +datum=WGS84",
    "EPSG:32651+4326",
]


def in_degrees(crs):
    """Where one point of the plane is."""
    flat = pyproj.CRS(crs).to_2d()
    return pyproj.Transformer.from_crs(flat, 4326, always_xy=True).transform(5e5, 1e6)


def downscale_in(crs):
    """Into ``out``, at a latitude where these maps are true enough to be kept."""
    y = 1e5 if "32651" in crs else 4e6
    make_grid(np.full((3, 3), 900), crs=crs, west=0, north=y).to_netcdf("base.nc")
    outline = gpd.GeoSeries([shapely.box(-1e3, y - 4e3, 4e3, y + 1e3)], crs=crs).to_crs(4326)
    gpd.GeoDataFrame({"zone": ["A"]}, geometry=outline).to_file("zones.gpkg")
    Path("totals.csv").write_text("zone,2030\nA,9000\n")
    flags = "--base base.nc --base-year 2020 --zones zones.gpkg --totals totals.csv --netcdf"
    with notices():
        done = command("downscale", *flags.split(), "--no-report", "--places=none", "--out=out")
    assert done.exit_code == 0, done.stderr
