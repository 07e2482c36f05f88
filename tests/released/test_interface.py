"""A program written against an earlier release finds every name, argument and flag."""

import json
from pathlib import Path

import pytest

import geopop
from tests.helpers import app
from tests.released import interface

HERE = Path(__file__).parent
RELEASES = {"8023b80": HERE, "984bbc1": HERE / "984bbc1"}


def pinned(file):
    return [
        pytest.param(name, entry, id=f"{release}-{name}")
        for release, folder in RELEASES.items()
        for name, entry in json.loads((folder / file).read_text()).items()
    ]


@pytest.mark.parametrize(("name", "released"), pinned("signatures.json"))
def test_signatures(name, released):
    now = interface.signatures()[name]
    by_name = {one["name"]: one for one in now}
    for position, old in enumerate(released):
        new = by_name.pop(old["name"])
        assert new["kind"] in (old["kind"], "POSITIONAL_OR_KEYWORD")
        assert old["default"] in (None, new["default"])
        assert old["kind"] != "POSITIONAL_OR_KEYWORD" or now[position] is new
    required = [one for one in by_name.values() if one["default"] is None]
    assert [one for one in required if not one["kind"].startswith("VAR")] == []


@pytest.mark.parametrize(("name", "released"), pinned("commands.json"))
def test_flags(name, released):
    now = interface.commands(app)[name]
    for flag, old in released.items():
        assert now[flag]["switch"] == old["switch"] and now[flag]["repeats"] >= old["repeats"]
    for flag, new in now.items():
        assert not new["required"] or released[flag]["required"]


def test_the_error_and_the_warning():
    assert issubclass(geopop.InputError, ValueError)
    assert issubclass(geopop.GeopopWarning, UserWarning)
    assert str(geopop.InputError("text")) == str(geopop.GeopopWarning("text")) == "text"


def test_the_version_tells_this_release_from_those_before():
    for record in HERE.glob("*/results/run.json"):
        assert json.loads(record.read_text())["geopop_version"] != geopop.__version__
