"""An option that had no effect is reported."""

import json
from pathlib import Path

import numpy as np
import pytest

from tests.helpers import command, make_zones, write_raster


@pytest.mark.parametrize(
    ("flags", "told"),
    [
        ("--method trend --kernel gaussian --window 5", "--kernel and --window are not used"),
        ("--bandwidth 3", "the kernel is inverse, so --bandwidth is not used"),
        ("--kernel gaussian --exponent 3", "--exponent is not used"),
        ("--method proportional --previous base.tif", "--previous is not used"),
        ("--method proportional --model model.toml", "--model is not used"),
        ("--method trend --types ones.tif", "--types is not used to place people"),
        ("--types ones.tif --types-column a", "--types-column is not used"),
        ("--attraction ones.tif --attraction-layer a", "--attraction-layer is not used"),
        ("--settlements-layer a", "--settlements-layer is not used"),
        ("--mask ones.tif --mask-source dem=ones.tif", "--mask-source is not used"),
        ("--weight-column a", "--weight-column is not used"),
        ("--assume-crs EPSG:4326", "a CRS of its own, so --assume-crs is not used"),
        ("--nodata -7", "no cell holds -7"),
        ("--nodata 0", "--nodata 0 has no effect"),
        ("--lookup lookup.csv", "none of its labels, so --lookup is not used"),
        ("--hazard ones.tif --hazard-layer a", "--hazard-layer is not used"),
        ("--hazard area.gpkg --hazard-band 2", "--hazard-band is not used"),
        ("--hazard area.gpkg --hazard-nodata 0", "--hazard-nodata is not used"),
        ("--years 2030 --years 2050", "only the last, '2050', is used. Give several values with"),
        ("--out elsewhere --out out", "--out was given more than once"),
    ],
)
def test_it_is_told_and_recorded(job, flags, told):
    write_raster("ones.tif", np.ones((1, 7)))
    make_zones(["a"], [(0, 0, 1, 1)]).to_file("area.gpkg")
    Path("lookup.csv").write_text("label,zone\nWest,01\n")
    Path("model.toml").write_text("format_version = 2\n")
    done = command(*job, "--no-report", *flags.split())
    assert done.exit_code == 0 and told in done.stderr, done.stderr
    assert told in " ".join(json.loads(Path("out/run.json").read_text())["warnings"])


def test_options_that_are_used_pass_in_silence(job):
    done = command(*job, *"--no-report --kernel gaussian --bandwidth 2 --window 3".split())
    assert done.exit_code == 0 and "warning" not in done.stderr
