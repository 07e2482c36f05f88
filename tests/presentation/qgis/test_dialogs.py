"""The dialogs follow from the commands' declarations."""

import zipfile
from pathlib import Path
from typing import Annotated

import pytest
import typer.main

from geopop.cli import events
from geopop.cli.app import app
from geopop.cli.dialogs import dialogs
from geopop.cli.flags import takes
from geopop.errors import InputError
from geopop.presentation.qgis.plugin.fields import SHAPES, Kind
from geopop.schema import RelativePath
from geopop.study.settings.flag import Flag, Part, Typed, declare
from tests.helpers import command

DIALOGS = {one.command: one for one in dialogs(one.callback for one in app.registered_commands)}


@pytest.mark.parametrize("name", DIALOGS)
def test_every_option_has_a_field(name):
    fields, parameters = DIALOGS[name].fields, typer.main.get_command(app).commands[name].params
    flags = {one.opts[0] if one.opts[0].startswith("--") else "": one for one in parameters}
    shown = {flag for flag, one in flags.items() if not one.hidden}
    assert shown <= {field.flag for field in fields} <= set(flags)
    assert len({field.name for field in fields}) == len(fields)
    assert len({field.caption for field in fields}) == len(fields)
    kinds = {field.name: field.kind for field in fields}
    assert all(kinds[field.parent] in SHAPES for field in fields if field.parent)
    # An input that has layers or columns must take shapes, whatever words its help uses.
    choosers = {flag for flag in flags if flag.endswith("layer") and not flags[flag].hidden}
    assert choosers <= {field.chooser for field in fields if field.kind in SHAPES}
    assert sum(not field.advanced for field in fields) <= 16  # about a screen


class Rivers(Part):
    source: Annotated[RelativePath, Flag("FILE", "Points, or 'bundled'.")]
    layer: Annotated[str | None, Flag("NAME", "Its layer.")] = None
    depth: Annotated[str | None, Flag("COLUMN", "How deep.")] = None
    width: Annotated[float | RelativePath | None, Flag("N", "Or a raster of them.")] = None
    count: Annotated[int, Flag("N", "How many.")] = 3
    dry: Annotated[bool | None, Flag(None, "By default as the file says.")] = None
    tiles: Annotated[list[RelativePath] | None, Flag("FILE", "Rasters.", repeats=True)] = None


def test_new_options_get_widgets():
    @takes(declare("rivers", Rivers))
    def downscale(typed: Typed) -> None:
        """Flood."""

    (dialog,) = dialogs([downscale])
    fields = {field.name.removeprefix("RIVERS_"): field for field in dialog.fields}
    assert {name: field.kind for name, field in fields.items()} == {
        "RIVERS": Kind.SHAPES,
        "BUNDLED": Kind.WORD,
        "LAYER": Kind.TEXT,
        "DEPTH": Kind.COLUMN,
        "WIDTH": Kind.NUMBER,
        "WIDTH_RASTER": Kind.RASTER,
        "COUNT": Kind.INTEGER,
        "DRY": Kind.CHOICE,
        "TILES": Kind.RASTER,
        "TILES_MORE": Kind.MORE,
    }
    assert fields["RIVERS"].chooser == "--rivers-layer" and fields["DEPTH"].parent == "RIVERS"
    assert fields["COUNT"].help == "How many. By default 3."
    assert dialog.wording("--no-rivers-dry") == "“Rivers dry” (under Advanced Parameters) set to no"


def test_columns_come_from_their_own_layer():
    parents = {field.name: field.parent for field in DIALOGS["downscale"].fields}
    assert parents["ZONE_ID"] == "ZONES" and parents["SUM_OVER"] == "TOTALS"
    assert parents["VALUE"] == "BASE_SHAPES" and parents["WEIGHT_COLUMN"] == "WEIGHTS_SHAPES"
    assert parents["PREVIOUS_WEIGHT_COLUMN"] == "PREVIOUS_WEIGHTS_SHAPES"


def test_a_study_may_do_without_zones_or_a_base():
    fields = {field.name: field for field in DIALOGS["downscale"].fields}
    for name in ("BASE", "ZONES"):
        assert fields[name].optional and not (fields[name].required or fields[name].advanced)


def test_users_text_is_never_a_flag():
    message = InputError("a--out.csv has '--zones' (--out is missing). Choose `layer=`.").message
    parts = list(events.parts(message, lambda option: "--zones-layer"))
    assert [one["flag"] for one in parts if isinstance(one, dict)] == ["--out", "--zones-layer"]


def test_advice_on_a_column_names_its_own_list():
    said = DIALOGS["downscale"].say(["Name it with ", {"flag": "--column"}, " year=NAME."])
    assert said == "Name it with “The table's column of year” (under Advanced Parameters)."


def test_the_zip_replaces_only_itself(tmp_path):
    out = tmp_path / "new" / "plugin.zip"
    assert command("plugin", "--out", out).exit_code == 0
    assert command("plugin", "--out", out).exit_code == 0
    assert list(out.parent.iterdir()) == [out]
    with zipfile.ZipFile(out, "w") as archive:
        archive.writestr("census.csv", "mine")
    before = out.read_bytes()
    for name in (out, Path(out.parent, "plugin.txt")):
        done = command("plugin", "--out", name)
        assert done.exit_code == 2 and "--out" in done.stderr
    assert out.read_bytes() == before and list(out.parent.iterdir()) == [out]
