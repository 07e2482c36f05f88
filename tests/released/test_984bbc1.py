"""What release 984bbc1 stored, a model of format 2 among it, opens and gives what it gave."""

import shutil
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import geopop
from tests.helpers import command
from tests.released.comparing import assert_same_folder

STORED = Path(__file__).parent / "984bbc1"


@pytest.fixture(autouse=True)
def copied(tmp_path, monkeypatch):
    shutil.copytree(STORED.with_name("format_1"), tmp_path / "format_1")
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path / "copy"))


def test_a_project_runs_again_into_its_old_folder():
    done = command("run", "project.toml")
    assert done.exit_code == 0 and "is kept as it is" not in done.stderr
    assert_same_folder("results", STORED / "results")


def test_its_model_gives_the_potential_that_it_gave():
    assert command("run", "project.toml", "--method", "potential", "--out", "out").exit_code == 0
    grids = map(geopop.read_population, ("out/population_high_2045.tif", "by_potential.tif"))
    assert_allclose(*grids, rtol=1e-6)


def test_people_are_counted_in_its_results():
    shutil.rmtree("dry")
    flags = "--hazard depth.tif --below 0.5 --no-report --out dry"
    assert command("exposure", "results", *flags.split()).exit_code == 0
    assert_same_folder("dry", STORED / "dry")
