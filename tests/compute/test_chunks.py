"""Dask-backed grids give the results of grids in memory, and the kernel is safe anywhere."""

import gc
import json
import multiprocessing
import os
import shutil
import subprocess
import sys
import threading
import time
from pathlib import Path

import dask
import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal

import geopop
from geopop import limits
from geopop.compute import chunks
from tests.helpers import (
    CRS,
    box,
    command,
    country,
    make_grid,
    make_zones,
    notices,
    point,
    write_raster,
)

EARLIER, BASE, _ = country(3, (36, 50))
BASE[20:24, 10:30] = np.nan
ZONES = make_zones(
    list("ABCD"), [(0, 0, 22.3, 17), (22.3, 0, 45.2, 30), (0, 16, 22.3, 36), (17.1, 5, 17.4, 5.3)]
)
TOTALS = pd.DataFrame(
    [
        (z, year, n * k)
        for z, n in zip("ABCD", (9e4, 2e4, 3e5, 50), strict=True)
        for year, k in ((2030, 1), (2050, 1.2))
    ],
    columns=["zone", "year", "population"],
)
CHUNKS = {"y": 19, "x": 17}


def lazy(grid):
    return grid.chunk(CHUNKS)


def assert_same(found, expected):
    assert found.chunks is not None
    assert_allclose(found, expected, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("windows", [5, 23, 999, "standard"])
def test_potential(windows):
    assert_same(
        geopop.potential(lazy(BASE), windows=windows), geopop.potential(BASE, windows=windows)
    )


def test_potential_computes_nothing_until_asked():
    def refuse(*_, **__):
        raise AssertionError("computed")

    with dask.config.set(scheduler=refuse):
        result = geopop.potential(lazy(-BASE))
    with pytest.raises(geopop.InputError, match="negative"):
        result.compute()


@pytest.mark.parametrize("cell", [1000, 300])
@pytest.mark.parametrize("seed", range(3))
def test_clusters_run_across_chunks(seed, cell):
    people = make_grid(3 * (cell / 1000) ** 2 * country(seed, (36, 50))[1].to_numpy(), cell)
    types = geopop.classify_settlements(people.chunk(7))
    assert_same(types, geopop.classify_settlements(people))
    found, expected = geopop.settlement_totals(people.chunk(9)), geopop.settlement_totals(people)
    assert_allclose(found["population"], expected["population"])
    assert found.geometry[:-1].geom_equals(expected.geometry[:-1]).all()


COARSE = np.random.default_rng(0).integers(0, 5, (13, 18))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {
            "method": "proportional",
            "mask": make_grid((COARSE > 0) | (np.arange(13) < 3)[:, None], 2900),
        },
        {"method": "csg", "previous": lazy(EARLIER * 1.3)},
        {"method": "trend", "previous": make_grid(EARLIER.to_numpy(), 1010), "previous_year": 2010},
        {"types": make_grid(COARSE, 2900), "previous": EARLIER[3:], "signed_shares": True},
    ],
)
def test_downscale_with_the_same_warnings(options):
    in_memory = {k: v.compute() if isinstance(v, xr.DataArray) else v for k, v in options.items()}
    with notices() as expected_texts:
        expected = geopop.downscale(BASE, ZONES, TOTALS, base_year=2020, **in_memory)
    with notices() as texts:
        found = geopop.downscale(lazy(BASE), ZONES, TOTALS, base_year=2020, **options)
    assert_same(found, expected)
    assert texts == expected_texts and len(texts) >= 4


def test_settlements_and_validation():
    places = gpd.GeoDataFrame(
        geometry=[point(17, 19), box(30.2, 15, 36, 22), point(16, 19)], crs=CRS
    )
    stack = xr.concat([BASE, BASE * 2], pd.Index([2030, 2050], name="year"))
    found, expected = (geopop.settlement_totals(own, places) for own in (lazy(stack), stack))
    assert_allclose(found[["population", "growth"]], expected[["population", "growth"]])
    observed = EARLIER.round(-1).where(BASE.notnull())
    found, expected = (geopop.validate(own, observed) for own in (lazy(stack), stack))
    assert found.error.chunks is not None
    xr.testing.assert_allclose(found, expected, rtol=1e-10)


def test_a_lazy_grid_in_degrees_is_moved():
    degrees = make_grid(BASE.to_numpy(), 0.01, crs="EPSG:4326", west=10, north=52)
    assert_allclose(
        geopop.grid_population(lazy(degrees)), geopop.grid_population(degrees), atol=1e-3
    )


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_raster("base.tif", BASE.fillna(-9999).to_numpy())  # an untagged fill
    ZONES.assign(pop=[5000, 70, 900, 3]).to_file("zones.gpkg")
    pd.concat([TOTALS.assign(sex="male"), TOTALS.assign(sex="female")]).to_csv("t.csv", index=False)
    given = "--base base.tif --base-year 2020 --zones zones.gpkg --totals t.csv"
    return f"downscale {given} --netcdf".split()


def assert_same_folders(first, second):
    assert {p.name for p in Path(first).iterdir()} == {p.name for p in Path(second).iterdir()}
    for path in Path(first).glob("*.tif"):
        assert_allclose(
            geopop.read_raster(Path(second, path.name)), geopop.read_raster(path), 1e-6, 1e-9
        )
    for name in ("zones.csv", "settlements.csv"):
        pd.testing.assert_frame_equal(*(pd.read_csv(Path(own, name)) for own in (first, second)))
    xr.testing.assert_allclose(
        *(xr.load_dataset(Path(own, "population.nc")) for own in (first, second))
    )
    records = [json.loads(Path(own, "run.json").read_text()) for own in (first, second)]
    assert records[0]["warnings"] == records[1]["warnings"]


def test_the_commands_turn_to_chunks_for_large_grids(files, monkeypatch):
    grid, score = (
        "grid zones.gpkg --resolution 700 --out".split(),
        ["validate", "base.tif", "memory/population_2030.tif", "--json"],
    )
    command(*files, "--out", "memory")
    command(*grid, "a.tif")
    expected = json.loads(command(*score).stdout)
    monkeypatch.setattr(limits, "MEMORY_CELLS", 100)
    monkeypatch.setattr(limits, "GRID_CELLS", 100)  # so that nothing can be held whole
    monkeypatch.setattr(chunks, "CHUNK", 20)
    assert command(*files, "--out", "chunked").exit_code == command(*grid, "b.tif").exit_code == 0
    assert json.loads(command(*score).stdout) == pytest.approx(expected, rel=1e-9)
    monkeypatch.setattr(limits, "GRID_CELLS", 10**6)
    assert_same_folders("memory", "chunked")
    assert_allclose(geopop.read_population("b.tif"), geopop.read_population("a.tif"), rtol=1e-6)
    assert float(geopop.read_population("b.tif").sum()) == pytest.approx(5973, rel=1e-12)


def test_a_kept_grid_leaves_the_disk_when_nothing_reads_it(tmp_path):
    with chunks.keeping_in(lambda: tmp_path):
        doubled = 2 * chunks.kept(lazy(BASE).data)
    gc.collect()
    assert_array_equal(doubled, 2 * BASE)
    del doubled
    gc.collect()
    assert not list(tmp_path.iterdir())


def test_killing_a_worker_changes_nothing(files):
    command(*files, "--out", "memory")
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        LocalCluster(n_workers=2, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        victim, killed = next(iter(client.run(os.getpid).values())), []

        def kill_in_mid_run():
            for _ in range(6000):
                busy = any(worker.processing for worker in list(cluster.scheduler.workers.values()))
                if busy and len(list(Path().glob("cluster/.geopop-*/*.npy"))) > 20:
                    killed.append(os.kill(victim, 9))
                    return
                time.sleep(0.01)

        killer = threading.Thread(target=kill_in_mid_run)
        killer.start()
        done = command(
            *files, "--out", "cluster", "--chunks", 25, "--scheduler", cluster.scheduler_address
        )
        killer.join()
    assert killed and done.exit_code == 0, done.stderr
    assert_same_folders("memory", "cluster")


@pytest.mark.filterwarnings("ignore:.*multi-threaded.*:DeprecationWarning")
@pytest.mark.parametrize(
    "start", sorted({"fork", "spawn"} & set(multiprocessing.get_all_start_methods()))
)
def test_a_pool_of_processes_after_the_parent_has_used_its_threads(start):
    grid = make_grid(np.tile(BASE.to_numpy(), (5, 1)))
    expected = geopop.potential(grid)
    with multiprocessing.get_context(start).Pool(2) as pool:
        for found in pool.map_async(geopop.potential, [grid] * 2).get(120):
            assert_array_equal(found, expected)


def run_python(code, folder, **environment):
    own = {key: value for key, value in os.environ.items() if not key.startswith("NUMBA")}
    done = subprocess.run(
        [sys.executable, "-c", code],
        cwd=folder,
        env=own | environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_second_run_compiles_nothing(files, tmp_path):
    code = (
        "from numba.core import event; from geopop.cli.app import app\n"
        "with event.install_recorder('numba:compile') as seen:\n"
        f"    app({[*files, '--out', 'out']}, standalone_mode=False)\n"
        "print('compiled', len(seen.buffer))"
    )
    run_python(code, tmp_path)
    assert run_python(code, tmp_path).endswith("compiled 0\n")


def test_an_install_with_nowhere_to_cache(tmp_path):
    # Files where the folders would go stop even root from writing.
    shutil.copytree(
        Path(geopop.__file__).parent,
        tmp_path / "geopop",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    for package in (tmp_path / "geopop").rglob("__init__.py"):
        (package.parent / "__pycache__").touch()
    (tmp_path / "home").touch()
    code = (
        "import geopop\n"
        "grid = geopop.read_population('geopop/example/population_2016.tif')[700:710]\n"
        "print(geopop.__file__, float(geopop.potential(grid, windows=1).sum() / grid.sum()))"
    )
    home = str(tmp_path / "home")
    assert (
        run_python(code, tmp_path, HOME=home, XDG_CACHE_HOME=home)
        == f"{tmp_path / 'geopop/__init__.py'} 4.0\n"
    )


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
def test_a_forked_child_has_threads_without_the_private_names_of_dask(tmp_path):
    code = (
        "import multiprocessing, sys, types, dask.array, geopop.compute.chunks\n"
        "def total(): return int(dask.array.ones(100, chunks=10).sum())\n"
        "total()\n"
        "sys.modules['dask.threaded'] = types.ModuleType('dask.threaded')\n"
        "with multiprocessing.get_context('fork').Pool(1) as pool:\n"
        "    print(pool.apply_async(total).get(60))"
    )
    assert run_python(code, tmp_path).strip() == "100"
