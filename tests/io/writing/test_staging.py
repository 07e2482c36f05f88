"""What a run may and may not do to the files that are already there."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.helpers import command

OTHER = ["--method", "proportional"]


def snapshot():
    return {path.name: path.read_bytes() for path in Path("out").iterdir() if path.is_file()}


def in_process(setup, args):
    code = f"{setup}\nfrom geopop.cli.app import main\nmain()"
    return subprocess.run([sys.executable, "-c", code, *args], capture_output=True, text=True)


def dying_at(function, call):
    """Code that ends the process without any clean-up at that call of os.fsync or os.replace."""
    return (
        f"import os\nreal, calls = os.{function}, []\n"
        "def dying(*args):\n"
        "    if isinstance(args[0], int) or str(args[0]).endswith('.part'):\n"
        "        calls.append(1)\n"
        f"    return os._exit(9) if len(calls) == {call} else real(*args)\n"
        f"os.{function} = dying"
    )


def test_a_second_run_replaces_the_first_and_keeps_everything_else(job):
    command(*job)
    Path("out/notes.txt").write_text("mine")
    before = snapshot()
    done = command(*job, *OTHER, "--years", "2030")
    after = snapshot()
    assert after["population_2030.tif"] != before["population_2030.tif"]
    assert after["population_2050.tif"] == before["population_2050.tif"]
    assert after["notes.txt"] == b"mine"
    assert "also holds 'population_2050.tif' from an earlier run" in done.stderr
    assert command(*job).exit_code == 0


@pytest.mark.parametrize("earlier_run", [False, True])
@pytest.mark.parametrize(
    "name", ["zones.csv", "run.json", "settlements.gpkg", "population_2030.tif"]
)
def test_a_file_of_the_users_is_never_overwritten(job, name, earlier_run):
    command(*job) if earlier_run else Path("out").mkdir()
    shutil.copy("base.tif", Path("out", name))
    before = snapshot()
    done = command(*job)
    assert done.exit_code == 2 and "geopop did not write it" in done.stderr
    assert snapshot() == before


def test_an_input_is_never_overwritten(job):
    command(*job)
    done = command(*(word.replace("base.tif", "out/population_2030.tif") for word in job))
    assert done.exit_code == 2 and "is an input of this run" in done.stderr


def test_grid_overwrites_only_its_own(job):
    for _ in range(2):
        assert command("grid", "base.tif", "--out", "pop.tif").exit_code == 0
    shutil.copy("pop.tif", "kept.tif")
    for name in ("base.tif", "kept.tif", "totals.csv"):
        before = Path(name).read_bytes()
        assert command("grid", "pop.tif", "--out", name).exit_code == 2
        assert Path(name).read_bytes() == before


def test_a_run_killed_while_writing_leaves_the_outputs_whole(job):
    command(*job)
    before = snapshot()
    assert in_process(dying_at("fsync", 4), [*job, *OTHER]).returncode == 9
    assert snapshot() == before
    assert command(*job).exit_code == 0
    assert {path.name for path in Path("out").iterdir()} == set(before)


def test_a_run_killed_between_renames_leaves_whole_files_and_can_be_repeated(job):
    assert in_process(dying_at("replace", 22), job).returncode == 9
    left = snapshot()
    assert "zones.csv" in left and "run.json" not in left
    assert command(*job).exit_code == 0
    assert all(snapshot()[name] == left[name] for name in left if not name.endswith(".gpkg"))


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on the size of files")
def test_a_full_disk_leaves_the_outputs_whole(job):
    command(*job)
    before = snapshot()
    # The grids fit under this limit, and the GeoPackage does not.
    limit = "import resource\nresource.setrlimit(resource.RLIMIT_FSIZE, (60_000, 60_000))"
    done = in_process(limit, [*job, *OTHER])
    assert done.returncode == 1 and "earlier outputs are whole" in done.stderr
    assert "Traceback" not in done.stderr
    assert snapshot() == before and len(list(Path("out").iterdir())) == len(before)


def test_a_file_that_cannot_be_replaced_undoes_the_others(job, monkeypatch):
    command(*job)
    before, replace = snapshot(), os.replace

    def locked(source, target):
        if str(source).endswith("settlements.gpkg.part"):
            raise PermissionError(13, "in use by another program", str(target))
        replace(source, target)

    monkeypatch.setattr(os, "replace", locked)
    assert command(*job, *OTHER).exit_code == 1
    assert snapshot() == before
