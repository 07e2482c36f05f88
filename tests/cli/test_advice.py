"""A message names only options that exist, for the file that it is about."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.helpers import command, make_zones, write_raster

HISTORY = "2010=base.tif 2020=base.tif --zones zones.gpkg"


@pytest.fixture(autouse=True)
def files(job):
    write_raster("bands.tif", np.ones((2, 1, 7), dtype="float32"))
    for layer in ("old", "new"):
        shapes = make_zones(["1"], [(0, 0, 7, 1)]).assign(first=1, second=2)
        shapes.to_file("layers.gpkg", layer=layer)
    with pd.ExcelWriter("sheets.xlsx") as book:
        for name in ("old", "new"):
            table = pd.DataFrame({"region": ["a"], "sex": "male", "age": 0, "population": 1})
            table["population"] += name == "new"
            table.to_excel(book, sheet_name=name, index=False)


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ("JOB --base bands.tif", "Choose --band"),
        ("JOB --lookup sheets.xlsx", "Save the sheet"),
        ("JOB --types layers.gpkg", "Choose --types-layer"),
        ("validate bands.tif base.tif", "Save the band"),
        ("validate base.tif bands.tif", "Choose --band"),
        ("backtest 2010=bands.tif 2020=base.tif --zones zones.gpkg --out out", "Save the band"),
        (f"backtest {HISTORY} --out out --settlements layers.gpkg", "Choose --settlements-layer"),
        (f"backtest {HISTORY} --out out --types layers.gpkg", "Choose --types-layer"),
        (
            f"calibrate {HISTORY} --out m.toml --types layers.gpkg --types-layer old",
            "--types-column",
        ),
    ],
)
def test_commands(job, arguments, advice):
    done = command(*arguments.replace("JOB", " ".join(job)).split())
    assert done.exit_code == 2 and advice in done.stderr


def test_a_backtest_takes_the_flags_that_it_advises():
    flags = "--types layers.gpkg --types-layer old --types-column first"
    flags += " --settlements layers.gpkg --settlements-layer new"
    done = command(*f"backtest {HISTORY} --out out {flags}".split())
    assert done.exit_code == 0, done.stderr


def test_a_warning_too(job):
    with pd.ExcelWriter("lookup.xlsx") as book:
        pd.DataFrame({"notes": ["none"]}).to_excel(book, sheet_name="notes", index=False)
        pd.DataFrame({"label": ["x"], "code": ["01"]}).to_excel(book, sheet_name="b", index=False)
    done = command(*job, "--lookup", "lookup.xlsx")
    assert done.exit_code == 0 and "Save the sheet" in done.stderr and "--sheet" not in done.stderr


def test_assumptions_get_keys():
    Path("a.toml").write_text(
        'base_year = 2020\nend_year = 2030\n[tables]\npopulation = "sheets.xlsx"\n'
        'fertility = "totals.csv"\nsurvival = "totals.csv"\n'
    )
    done = command("project", "a.toml", "--out", "out")
    assert done.exit_code == 2 and "Choose with `sheet`" in done.stderr


def test_a_project_gets_keys():
    Path("project.toml").write_text(
        '[base]\nsource = "base.tif"\nyear = 2020\n[zones]\nsource = "zones.gpkg"\n'
        '[totals]\nsource = "totals.csv"\n[types]\nsource = "layers.gpkg"\n'
    )
    done = command("run", "project.toml")
    assert done.exit_code == 2 and "Choose `layer` from" in done.stderr
