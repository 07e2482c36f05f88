"""Layers of delimited text, and copies of tables."""

from __future__ import annotations

import codecs
import csv
import locale
import re
from itertools import islice
from pathlib import Path
from typing import Iterable, Iterator
from urllib.parse import unquote

from qgis.core import NULL, QgsFeature, QgsField, QgsFields, QgsVectorLayer
from qgis.PyQt.QtCore import QDate, QDateTime, Qt

from . import enums
from .sources import location

TEXT = (".csv", ".tsv", ".txt")
_SEPARATORS = (",", ";", "|", "\t", "\\t")  # those that geopop finds by itself
_MARKS = (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)


def python_encoding(name: str) -> str:
    """Python's name for one of Qt's encodings; empty if it has none."""
    name = locale.getpreferredencoding() if name == "System" else name
    try:
        return codecs.lookup(re.sub(r"(?i)^(windows|ibm)[- ]?", "cp", name)).name
    except LookupError:
        return ""


def _settings(layer: QgsVectorLayer) -> dict[str, str]:
    """Those of a layer of delimited text. Any other layer has none."""
    if layer.providerType() != "delimitedtext":
        return {}
    pairs = (part.partition("=") for part in layer.source().partition("?")[2].split("&"))
    return {key: unquote(value) for key, _, value in pairs}


def _encoding(layer: QgsVectorLayer, path: Path) -> str:
    """That of the layer, unless the file shows itself to be Unicode.

    QGIS offers the last encoding that was used, so one that is set need not have been meant.
    """
    content = path.read_bytes()
    if content.startswith(_MARKS):
        return "utf-8" if content.startswith(codecs.BOM_UTF8) else "utf-16"
    try:
        if "\0" not in content.decode("utf-8"):
            return "utf-8"
    except UnicodeError:
        pass
    return python_encoding(_settings(layer).get("encoding", "utf-8"))


def _lines_above(layer: QgsVectorLayer, path: Path) -> list[str]:
    """What QGIS was told to skip, and the blank lines after it."""
    if not (count := int(_settings(layer).get("skipLines") or 0)):
        return []
    with path.open(encoding=_encoding(layer, path) or "utf-8", errors="replace") as file:
        lines = list(islice(file, count))
        for line in file:
            if line.strip():
                break
            lines.append(line)
    return [line.strip("\ufeff\n") for line in lines]


def reading(layer: QgsVectorLayer, path: Path) -> dict[str, str] | None:
    """What to tell geopop of a file of delimited text; None if no flags could say it."""
    settings, encoding = _settings(layer), _encoding(layer, path)
    is_usual = (
        settings.get("type", "csv") == "csv"
        and settings.get("delimiter", ",") in _SEPARATORS
        and settings.get("quote", '"') == settings.get("escape", '"') == '"'
        and not settings.get("useHeader", "yes").lower().startswith("n")
        and not settings.get("skipEmptyFields", "no").lower().startswith("y")
    )
    if not (is_usual and encoding):
        return None
    above = _lines_above(layer, path)
    told = {
        "encoding": "" if encoding in ("utf-8", "utf-16") else encoding,
        "decimal": settings.get("decimalPoint", ""),
        "header_row": str(len(above) + 1) if above else "",
    }
    return {key: value for key, value in told.items() if value}


def as_written(
    features: Iterable[QgsFeature], fields: QgsFields, layer: QgsVectorLayer
) -> tuple[Iterable[QgsFeature], QgsFields]:
    """With the numbers of delimited text as the file has them, unless its decimal mark is set.

    QGIS guesses at them, and takes the code 007 for 7 and the count 1.200 for 1.2.
    """
    if layer.providerType() != "delimitedtext" or _settings(layer).get("decimalPoint"):
        return features, fields
    path, _, query = layer.source().partition("?")
    kept = [one for one in query.split("&") if not re.match("detectTypes=|field=|subset=", one)]
    plain = QgsVectorLayer(f"{path}?{'&'.join([*kept, 'detectTypes=no'])}", "", "delimitedtext")
    names = [one.name() for one in layer.dataProvider().fields() if one.isNumeric()]
    texts = {one.id(): [one[name] for name in names] for one in plain.getFeatures()}
    new_fields = QgsFields()
    for one in fields:
        new_fields.append(QgsField(one.name(), enums.TEXT) if one.name() in names else one)

    def rewritten() -> Iterator[QgsFeature]:
        for feature in features:
            values = feature.attributes()
            for name, text in zip(names, texts[feature.id()]):
                values[fields.indexOf(name)] = text
            feature.setFields(new_fields, False)
            feature.setAttributes(values)
            yield feature

    return rewritten(), new_fields


def _cell(value: object) -> object:
    if isinstance(value, (QDate, QDateTime)):
        return value.toString(Qt.DateFormat.ISODate)
    if isinstance(value, float):
        # A fourth decimal shows that the point does not group thousands.
        return int(value) if value.is_integer() else re.sub(r"\.\d{3}$", r"\g<0>0", repr(value))
    return "" if value is None or value == NULL else value


def save(
    features: Iterable[QgsFeature], names: list[str], layer: QgsVectorLayer, saved: str
) -> None:
    """As CSV, under the lines that QGIS skips, since a title may say what the figures count."""
    with Path(saved).open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerows([line.strip(',;\t|"')] for line in _lines_above(layer, location(layer)[0]))
        writer.writerow(names)
        writer.writerows([_cell(feature[name]) for name in names] for feature in features)
