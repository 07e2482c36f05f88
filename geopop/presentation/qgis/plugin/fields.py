"""What geopop writes into the plugin's zip file, and the plugin reads. Needs no QGIS."""

from __future__ import annotations

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Mapping, Sequence

DESCRIPTION = "dialogs.json"


class Kind:
    """The kinds of field."""

    SWITCH = "switch"
    CHOICE = "choice"
    INTEGER = "integer"
    NUMBER = "number"
    TEXT = "text"
    LINES = "lines"  # the flag is given once for each line
    CRS = "crs"
    COLUMN = "column"
    FILE = "file"
    FOLDER = "folder"
    RASTER = "raster"
    POLYGONS = "polygons"
    SHAPES = "shapes"
    TABLE = "table"
    MORE = "more"  # further layers for a flag that repeats
    WORD = "word"  # a switch that gives its default in place of a file
    OUT_RASTER = "out raster"
    OUT_FOLDER = "out folder"


SHAPES = (Kind.POLYGONS, Kind.SHAPES, Kind.TABLE)  # these have columns
LAYERS = (*SHAPES, Kind.RASTER)


@dataclass(frozen=True)
class Field:
    name: str  # of the Processing parameter
    flag: str  # empty for an argument
    kind: str
    label: str
    help: str
    hint: str = ""  # follows the label in the dialog, but not in messages
    required: bool = False  # this field, or one that stands in for it
    optional: bool = True  # as QGIS shows it
    advanced: bool = False
    repeats: bool = False
    default: bool | str | None = None
    choices: dict[str, str] = field(default_factory=dict)  # what each puts on the command line
    parent: str = ""  # the field whose columns are offered
    chooser: str = ""  # the flag that picks a layer or sheet within the file
    keeper: str = ""  # the flag that keeps some of its features, as COLUMN=VALUE
    # The flags that say how its file is read, by their keys, such as "band" and "encoding".
    readers: dict[str, str] = field(default_factory=dict)
    prefix: str = ""  # of the value, as in "year="
    of: str = ""  # the field that this one adds to, or stands in for
    replaces: bool = False  # if it is set, that field is passed over

    @property
    def is_switch(self) -> bool:
        return self.kind in (Kind.SWITCH, Kind.WORD)

    @property
    def caption(self) -> str:
        return f"{self.label} ({self.hint})" if self.hint else self.label

    @property
    def mention(self) -> str:
        return f"“{self.label}”" + (" (under Advanced Parameters)" if self.advanced else "")


@dataclass(frozen=True)
class Dialog:
    command: str
    title: str
    help: str
    fields: list[Field]

    def wording(self, flag: str) -> str:
        """What the dialog calls a flag."""
        for one in sorted(self.fields, key=lambda one: bool(one.of)):
            if flag == one.flag:
                return one.mention + (" set to yes" if flag in one.choices.values() else "")
            if flag == f"--no-{one.flag[2:]}":
                return one.mention + (" set to no" if one.choices else " unticked")
        return flag

    def say(self, parts: Sequence[str | Mapping[str, str]]) -> str:
        """A message of the command, with fields in place of its flags."""
        text = "".join(one if isinstance(one, str) else self.wording(one["flag"]) for one in parts)
        for one in self.fields:
            if one.prefix:  # --column year=NAME has a list of its own
                text = text.replace(f"{self.wording(one.flag)} {one.prefix}NAME", one.mention)
        return text


@dataclass(frozen=True)
class Program:
    """The way to run a geopop."""

    command: list[str]
    environment: dict[str, str]
    version: str


def load() -> tuple[Program, list[Dialog]]:
    written = json.loads(Path(__file__).with_name(DESCRIPTION).read_bytes())
    dialogs = [
        Dialog(one["command"], one["title"], one["help"], [Field(**own) for own in one["fields"]])
        for one in written["dialogs"]
    ]
    return Program(**written["program"]), dialogs
