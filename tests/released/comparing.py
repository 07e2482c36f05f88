"""Whether today's files hold all that a release's did."""

import json
from pathlib import Path

import geopandas as gpd
import pandas as pd
import rasterio
from numpy.testing import assert_allclose

import geopop


def assert_same_table(new, old):
    pd.testing.assert_frame_equal(new[old.columns], old, rtol=1e-9, atol=1e-6)


def assert_same_record(new, old):
    new, old = (json.loads(Path(path).read_text()) for path in (new, old))
    assert set(new) >= set(old) and set(new["outputs"]) >= set(old["outputs"])
    assert new["parameters"].items() >= old["parameters"].items()
    for role, entry in old["inputs"].items():
        assert new["inputs"][role].items() >= entry.items()


def assert_same_folder(folder, stored):
    for old in stored.iterdir():
        new = Path(folder) / old.name
        assert new.exists()
        if old.suffix == ".tif":
            assert_allclose(geopop.read_raster(new), geopop.read_raster(old), rtol=1e-6, atol=1e-4)
            with rasterio.open(new) as first, rasterio.open(old) as second:
                assert first.descriptions == second.descriptions
        elif old.suffix == ".csv":
            assert_same_table(pd.read_csv(new), pd.read_csv(old))
        elif old.suffix == ".gpkg":
            assert set(gpd.read_file(new)) >= set(gpd.read_file(old))
    assert_same_record(Path(folder) / "run.json", stored / "run.json")
