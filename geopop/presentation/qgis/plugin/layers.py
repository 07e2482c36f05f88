"""Open layers as files that geopop can read.

A layer that shows just what its file holds is passed as that file. Any other is saved to a scratch
folder as QGIS shows it: with its filter, selection, edits, joins and CRS.
"""

from __future__ import annotations

import re
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Iterable, Iterator, Mapping

from qgis.core import (
    QgsFeature,
    QgsFeatureRequest,
    QgsField,
    QgsFields,
    QgsMapLayer,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingFeedback,
    QgsProcessingUtils,
    QgsProperty,
    QgsRasterLayer,
    QgsVectorFileWriter,
    QgsVectorLayer,
)

from . import enums, rasters, tables
from .fields import Field, Kind
from .sources import File, has_own_crs, location

_TABLES = (*tables.TEXT, ".xlsx", ".xls", ".ods")
_SHAPES = (".gpkg", ".shp", ".geojson", ".fgb")
_CHOSEN = "chosen_in_qgis"
_WITH_LAYERS = (".gpkg", ".xlsx", ".xls", ".ods")
# The names that geopop takes for mere row numbers, and not for a column.
_AUTOMATIC_KEYS = ("fid", "ogc_fid", "objectid", "oid", "geopop_key")


def _opened_anew(layer: QgsVectorLayer) -> QgsVectorLayer:
    return QgsVectorLayer(layer.source(), "", "ogr", QgsVectorLayer.LayerOptions(False))


def _own_encoding(layer: QgsVectorLayer) -> str:
    """The encoding that was chosen in QGIS, if it is not the one that the file opens in."""
    shown, usual = str(layer.dataProvider().encoding()), _opened_anew(layer)
    return "" if not usual.isValid() or shown == usual.dataProvider().encoding() else shown


def _as_stored(layer: QgsVectorLayer, field: Field, columns: list[str]) -> File | None:
    """The layer's file, with what to tell geopop of it; None if QGIS shows something else."""
    provider, (path, member, parts) = layer.dataProvider(), location(layer)
    suffix = Path(member or path).suffix.lower()
    changed = (
        layer.subsetString()
        or layer.isModified()
        or layer.fields().names() != provider.fields().names()
        or has_own_crs(layer)
        # A GeoPackage's key is a column to QGIS alone.
        or any(provider.fields()[k].name() in columns for k in provider.pkAttributeIndexes())
    )
    if changed or not path.is_file():
        return None
    if suffix not in (_TABLES if field.kind == Kind.TABLE else _SHAPES):
        return None
    if layer.providerType() == "delimitedtext":
        reading = tables.reading(layer, path)
        return None if reading is None else File(str(path), reading=reading)
    name = str(parts.pop("layerName", ""))
    if layer.providerType() != "ogr" or parts:
        return None
    reading = {}
    if encoding := _own_encoding(layer):
        if not (known := tables.python_encoding(encoding)):
            return None
        reading["encoding"] = known
    if member and (suffix in _WITH_LAYERS or not member.isascii()):
        return None
    return File(str(path), member or (name if suffix in _WITH_LAYERS else ""), reading=reading)


def _key(layer: QgsVectorLayer, columns: list[str]) -> str:
    """The column of whole numbers that the layer's source keeps apart as its key, if any."""
    provider = layer.dataProvider()
    keys = [provider.fields()[k] for k in provider.pkAttributeIndexes()]
    if len(keys) != 1 or keys[0].type() not in enums.WHOLE or provider.storageType() == "GeoJSON":
        return ""
    return "" if keys[0].name() in columns else str(keys[0].name())


def _keyed(features: Iterable[QgsFeature], layer: QgsVectorLayer, key: str) -> Iterator[QgsFeature]:
    """Features that are not saved yet get a key, as they would on saving."""
    last = layer.dataProvider().maximumValue(layer.dataProvider().fields().indexOf(key))
    last = last if isinstance(last, int) else 0
    for feature in features:
        if not isinstance(feature[key], int):
            feature[key] = last = last + 1
        yield feature


def _is_narrowed(source: QgsProcessingFeatureSourceDefinition) -> bool:
    filtered = getattr(source, "filterExpression", "")  # since QGIS 3.32
    return bool(source.selectedFeaturesOnly or source.featureLimit >= 0 or filtered)


def _unfiltered(layer: QgsVectorLayer) -> QgsVectorLayer:
    """A file's layer without its filter. That of a database may have no end, so it is kept."""
    if layer.providerType() != "ogr" or not layer.subsetString():
        return layer
    whole = _opened_anew(layer)
    whole.setProviderEncoding(layer.dataProvider().encoding())
    whole.setSubsetString("")
    return whole


def _marked(
    chosen: Iterable[QgsFeature], layer: QgsVectorLayer, fields: QgsFields
) -> Iterator[QgsFeature]:
    """The chosen features and then the rest, with a last column that tells them apart.

    Knowing the rest, geopop can tell a table's rows for other places from its mistakes.
    """

    def copy(feature: QgsFeature, mark: str) -> QgsFeature:
        own, made = dict(zip(feature.fields().names(), feature.attributes())), QgsFeature(fields)
        made.setId(feature.id())
        made.setAttributes([*(own.get(name) for name in fields.names()[:-1]), mark])
        made.setGeometry(feature.geometry())
        return made

    taken = set()
    for feature in chosen:
        taken.add(feature.id())
        yield copy(feature, "yes")
    if taken:
        whole = _unfiltered(layer)
        yield from (copy(one, "no") for one in whole.getFeatures() if one.id() not in taken)


@dataclass(frozen=True)
class Files:
    """Gives a file for each layer of one run."""

    scratch: Path
    context: QgsProcessingContext
    feedback: QgsProcessingFeedback

    def of(self, value: object, field: Field, columns: list[str], typed: Mapping[str, str]) -> File:
        """The dialog names these ``columns`` of the layer, and has ``typed`` how to read it."""
        narrowed = None
        if isinstance(value, QgsProcessingFeatureSourceDefinition):
            narrowed = value if _is_narrowed(value) else None
            value = value.source
        if isinstance(value, QgsProperty):
            value = value.valueAsString(self.context.expressionContext())[0]
        layer: QgsMapLayer | None = value
        if not isinstance(value, QgsMapLayer):
            path = Path(str(value))
            readable = field.kind != Kind.TABLE or path.suffix.lower() in _TABLES
            if path.is_absolute() and readable and not narrowed and _exists(path):
                return File(str(path))
            layer = QgsProcessingUtils.mapLayerFromString(str(value), self.context)
            if layer is None:
                layer = rasters.variable_at(str(value))
        if layer is None:
            return File(str(value))
        if not layer.isValid():
            raise QgsProcessingException(
                f"{field.mention}: QGIS cannot open the layer '{layer.name()}'. Repair its source."
            )
        if isinstance(layer, QgsRasterLayer):
            return self._raster(layer, field, typed)
        if not isinstance(layer, QgsVectorLayer):
            raise self._no_figures(layer, field)
        stored = None if narrowed else _as_stored(layer, field, columns)
        if stored and stored.can_be_told_to(field):
            return replace(
                stored, reading={k: v for k, v in stored.reading.items() if k not in typed}
            )
        return self._features(narrowed or layer, layer, field, columns)

    def _new(self, layer: QgsMapLayer, suffix: str) -> str:
        """Named after the layer, since messages and the report name a file."""
        stem = re.sub(r"[^\w-]+", " ", layer.name())[:40].strip(" _-") or "layer"
        if re.fullmatch(r"con|prn|aux|nul|(com|lpt)\d|(gpkg|sqlite).*", stem.lower()):
            stem = f"layer_{stem}"  # Windows and GeoPackage keep those names for themselves
        return str(Path(tempfile.mkdtemp(dir=self.scratch)) / f"{stem}{suffix}")

    def _no_figures(self, layer: QgsMapLayer, field: Field) -> QgsProcessingException:
        return QgsProcessingException(
            f"{field.mention}: '{layer.name()}' is a picture or a mesh, which geopop cannot read. "
            "Choose a layer that holds figures or shapes."
        )

    def _unsaved(self, layer: QgsMapLayer, field: Field, cause: str) -> QgsProcessingException:
        return QgsProcessingException(
            f"{field.mention}: '{layer.name()}' could not be saved for geopop to read. {cause}"
        )

    def _raster(self, layer: QgsRasterLayer, field: Field, typed: Mapping[str, str]) -> File:
        stored = rasters.as_stored(layer, typed.get("band", ""))
        # Only the inputs that take several tiles take a path into an archive.
        takes_tiles = field.repeats or field.kind == Kind.MORE or "band" in field.readers
        if stored and stored.can_be_told_to(field) and (takes_tiles or Path(stored.path).is_file()):
            return stored
        if not layer.dataProvider().xSize():
            raise self._no_figures(layer, field)
        self.feedback.pushInfo(f"{field.label}: taking '{layer.name()}' as QGIS shows it.")
        saved = self._new(layer, ".tif")
        if not rasters.save(layer, saved, self.context):
            raise self._unsaved(layer, field, "Export it as a GeoTIFF, and choose that.")
        band = rasters.band_within(layer, typed.get("band", ""))  # the copy has no variables
        return File(saved, reading={"band": band} if "band" in field.readers else {})

    def _features(
        self, given: object, layer: QgsVectorLayer, field: Field, columns: list[str]
    ) -> File:
        source = QgsProcessingUtils.variantToSource(given, self.context)
        if source is None:
            raise self._unsaved(layer, field, "Add it to the project.")
        # geopop repairs invalid shapes. QGIS would stop at one, or leave it out with its people.
        features, fields = source.getFeatures(QgsFeatureRequest(), enums.UNCHECKED), source.fields()
        where, key = "", _key(layer, columns)
        if field.keeper and (layer.subsetString() or given is not layer):
            fields.append(QgsField(_CHOSEN, enums.TEXT))
            features, where = _marked(features, layer, fields), f"{_CHOSEN}=yes"
        if key and layer.isModified():
            features = _keyed(features, layer, key)
        features, fields = tables.as_written(features, fields, layer)
        self.feedback.pushInfo(f"{field.label}: taking '{layer.name()}' as QGIS shows it.")
        features = self._watched(features, layer, field)
        if field.kind == Kind.TABLE:
            saved = self._new(layer, ".csv")
            names = [
                one for one in fields.names() if one != key or key.lower() not in _AUTOMATIC_KEYS
            ]
            tables.save(features, names, layer, saved)
        else:
            saved = self._save(features, fields, key, layer, field)
        # The copy is in UTF-8, whatever the file was in.
        return File(
            saved, where=where, reading={"encoding": ""} if "encoding" in field.readers else {}
        )

    def _watched(
        self, features: Iterable[QgsFeature], layer: QgsVectorLayer, field: Field
    ) -> Iterator[QgsFeature]:
        """Until the run is cancelled; with a word if there are none, or if letters are lost."""
        is_empty, is_garbled = True, False
        for feature in features:
            if self.feedback.isCanceled():
                return
            is_empty = False
            is_garbled |= any(
                isinstance(one, str) and "\ufffd" in one for one in feature.attributes()
            )
            yield feature
        if is_empty:
            raise QgsProcessingException(
                f"{field.mention}: no feature of '{layer.name()}' is selected or passes its filter."
            )
        if is_garbled:
            self.feedback.pushWarning(
                f"Warning: QGIS cannot read some letters of '{layer.name()}'. Set its encoding "
                "under Layer Properties > Source."
            )

    def _save(
        self,
        features: Iterable[QgsFeature],
        fields: QgsFields,
        key: str,
        layer: QgsVectorLayer,
        field: Field,
    ) -> str:
        options, saved = QgsVectorFileWriter.SaveVectorOptions(), self._new(layer, ".gpkg")
        options.driverName, options.fileEncoding = "GPKG", "UTF-8"
        # Under the usual names, these could clash with columns of the layer.
        taken = {name.lower() for name in fields.names()}
        key = key or next((name for name in _AUTOMATIC_KEYS if name not in taken), "rowid")
        options.layerOptions = [f"FID={key}", "GEOMETRY_NAME=geopop_shape"]
        shape = fields, layer.wkbType(), layer.crs()
        writer = QgsVectorFileWriter.create(saved, *shape, self.context.transformContext(), options)
        try:
            for feature in features:
                if writer.errorMessage() or not writer.addFeature(feature):
                    raise self._unsaved(layer, field, writer.errorMessage())
        finally:
            del writer  # which closes the file
        return saved


def _exists(path: Path) -> bool:
    try:
        return path.exists()
    except OSError:  # a source with a long filter is no file's name
        return False
