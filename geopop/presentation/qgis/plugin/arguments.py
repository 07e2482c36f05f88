"""From what a dialog holds to a command line."""

from __future__ import annotations

from dataclasses import dataclass, replace
from dataclasses import field as attribute
from pathlib import Path
from typing import Iterator, Mapping

from qgis.core import (
    NULL,
    QgsProcessingAlgorithm,
    QgsProcessingException,
    QgsProperty,
)

from . import enums
from .fields import LAYERS, Dialog, Field, Kind
from .layers import Files


def is_set(value: object) -> bool:
    return not (value is None or value == NULL or value in ("", []))


@dataclass(frozen=True)
class Form:
    """A dialog as it was filled in."""

    dialog: Dialog
    algorithm: QgsProcessingAlgorithm
    parameters: Mapping[str, object]
    files: Files
    # Flags whose values the layers have settled, with those of the dialog in mind. Empty for none.
    _settled: dict[str, str] = attribute(default_factory=dict)

    def _value(self, name: str) -> object:
        value = self.parameters.get(name)
        if isinstance(value, QgsProperty):
            value = value.value(self.files.context.expressionContext())[0]
        return value if is_set(value) else None

    def _asked(self, name: str) -> tuple[object, ...]:
        return self.parameters, name, self.files.context

    def is_ticked(self, name: str) -> bool:
        return bool(self.algorithm.parameterAsBoolean(*self._asked(name)))

    def out(self) -> Path | None:
        """To be asked once, as a temporary output gets a new name each time."""
        (field,) = [one for one in self.dialog.fields if one.name == "OUT"]
        if self._value("OUT") is None and not field.required:
            return None
        if field.kind == Kind.OUT_RASTER:
            path = self.algorithm.parameterAsOutputLayer(*self._asked("OUT"))
        else:
            path = self.algorithm.parameterAsFileOutput(*self._asked("OUT"))
        return Path(path).expanduser().absolute()

    def _texts(self, field: Field) -> list[str]:
        """The values of a field that is no layer and no switch."""
        value = self._value(field.name)
        if value is None:
            return [field.default] if isinstance(field.default, str) else []
        if field.kind == Kind.CRS:
            crs = self.algorithm.parameterAsCrs(*self._asked(field.name))
            wkt = crs.toWkt(enums.WKT)
            return [crs.authid() if crs.authid().startswith("EPSG:") else wkt] if wkt else []
        if isinstance(value, (list, tuple)):
            texts = [str(one) for one in value]
            return texts if field.repeats else [",".join(texts)]
        if field.kind == Kind.LINES:
            return [line.strip() for line in str(value).splitlines() if line.strip()]
        if field.kind == Kind.COLUMN and field.repeats:
            return str(value).split(";")
        return [str(int(value) if isinstance(value, float) and value.is_integer() else value)]

    def _layer(self, field: Field) -> Iterator[tuple[str, str]]:
        value, fields = self._value(field.name), self.dialog.fields
        stand_ins = [one for one in fields if one.replaces and one.of == field.name]
        if value is None or any(self._value(one.name) is not None for one in stand_ins):
            return
        columns = [text for one in fields if one.parent == field.name for text in self._texts(one)]
        typed = {
            key: text
            for key, flag in field.readers.items()
            for one in fields
            if one.flag == flag
            for text in self._texts(one)
        }
        more = [one for one in fields if one.kind == Kind.MORE and one.flag == field.flag]
        if any(self._value(one.name) is not None for one in more):
            field = replace(field, chooser="", readers={})  # those would hold for every file
        file = self.files.of(value, field, columns, typed)
        yield field.flag, field.prefix + file.path
        for key, text in file.reading.items():
            self._settled[field.readers[key]] = text
        if file.layer:
            yield field.chooser, file.layer
        if file.where:
            yield field.keeper, file.where

    def _given(self, field: Field) -> Iterator[tuple[str, str | None]]:
        """Flags, with their values."""
        if field.kind in LAYERS:
            yield from self._layer(field)
        elif field.kind == Kind.MORE:
            more = self._value(field.name) or []
            for one in more if isinstance(more, list) else [more]:
                yield field.flag, self.files.of(one, field, [], {}).path
        elif field.kind == Kind.SWITCH:
            ticked = self.is_ticked(field.name)
            if ticked != field.default:
                yield field.flag if ticked else f"--no-{field.flag[2:]}", None
        elif field.kind == Kind.WORD:
            if self.is_ticked(field.name):
                yield field.flag, str(field.default)
        elif field.kind == Kind.CHOICE:
            for choice in self._texts(field):
                flag, _, word = field.choices[choice].partition("=")
                yield flag, word or None
        elif field.name != "OUT":
            yield from ((field.flag, field.prefix + text) for text in self._texts(field))

    def arguments(self, out: Path | None) -> list[str]:
        fields = self.dialog.fields
        given: list[tuple[str, str | None]] = []
        for field in (one for one in fields if not one.of):
            family = [field, *(one for one in fields if one.of == field.name)]
            own = [pair for one in family for pair in self._given(one)]
            values = [value for flag, value in own if flag == field.flag]
            if not own and field.required and field.name != "OUT":
                raise QgsProcessingException(f"{field.mention} is missing. Choose it.")
            if len(values) > 1 and not field.repeats:
                raise QgsProcessingException(
                    f"{field.mention} is given in two fields. Clear one of them."
                )
            given += own
        given = [pair for pair in given if pair[0] not in self._settled]
        given += [(flag, text) for flag, text in self._settled.items() if text]
        if self.dialog.command == "mask" and ("", "global") in given:
            given += self._sources_left_out(given)
        if out is not None:
            given += [(one.flag, str(out)) for one in fields if one.name == "OUT"]
        # With "=" and "--", a value that starts with a dash is still a value.
        flags = [flag if value is None else f"{flag}={value}" for flag, value in given if flag]
        positional = [str(value) for flag, value in given if not flag]
        return [self.dialog.command, *flags, "--", *positional]

    def _sources_left_out(self, given: list[tuple[str, str | None]]) -> list[tuple[str, str]]:
        named = {str(value).partition("=")[0].strip() for _, value in given}
        sources = [one for one in self.dialog.fields if one.prefix]
        return [(one.flag, one.prefix) for one in sources if one.prefix[:-1] not in named]
