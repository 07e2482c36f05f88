"""QGIS's constants, most of which moved into `Qgis` during version 3. The new name comes first."""

import qgis.core
from qgis.PyQt.QtCore import QMetaType, QVariant


def _either(new: str, old: str) -> object:
    enum, member = new.split(".")
    if hasattr(qgis.core.Qgis, enum):
        return getattr(getattr(qgis.core.Qgis, enum), member)
    owner, member = old.split(".")
    return getattr(getattr(qgis.core, owner), member)


POLYGONS = _either("ProcessingSourceType.VectorPolygon", "QgsProcessing.TypeVectorPolygon")
SHAPES = _either("ProcessingSourceType.VectorAnyGeometry", "QgsProcessing.TypeVectorAnyGeometry")
TABLES = _either("ProcessingSourceType.Vector", "QgsProcessing.TypeVector")
LAYERS = _either("ProcessingSourceType.MapLayer", "QgsProcessing.TypeMapLayer")
INTEGER = _either("ProcessingNumberParameterType.Integer", "QgsProcessingParameterNumber.Integer")
DOUBLE = _either("ProcessingNumberParameterType.Double", "QgsProcessingParameterNumber.Double")
FILE = _either("ProcessingFileParameterBehavior.File", "QgsProcessingParameterFile.File")
FOLDER = _either("ProcessingFileParameterBehavior.Folder", "QgsProcessingParameterFile.Folder")
ADVANCED = _either(
    "ProcessingParameterFlag.Advanced", "QgsProcessingParameterDefinition.FlagAdvanced"
)
UNCHECKED = _either(
    "ProcessingFeatureSourceFlag.SkipGeometryValidityChecks",
    "QgsProcessingFeatureSource.FlagSkipGeometryValidityChecks",
)
WRITTEN = _either("RasterFileWriterResult.Success", "QgsRasterFileWriter.NoError")
WKT = _either("CrsWktVariant.Preferred", "QgsCoordinateReferenceSystem.WKT_PREFERRED")
TEXT = QMetaType.Type.QString if qgis.core.Qgis.QGIS_VERSION_INT >= 33800 else QVariant.String
WHOLE = (
    (QVariant.Int, QVariant.LongLong)
    if qgis.core.Qgis.QGIS_VERSION_INT < 33800
    else (QMetaType.Type.Int, QMetaType.Type.LongLong)
)
