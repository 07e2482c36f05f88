"""Run by the Python that has QGIS: print the command line that the plugin makes of each dialog.

``dialogs.json`` in the folder says how they are filled in. The copies of layers are kept.
"""

import json
import os
import tempfile
from pathlib import Path

from plugin_in_qgis import FOLDER, Log, load_plugin
from qgis.core import (
    QgsApplication,
    QgsCoordinateReferenceSystem,
    QgsFeature,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeatureSourceDefinition,
    QgsProject,
    QgsRasterLayer,
    QgsRasterRange,
    QgsVectorLayer,
)


def shown(about):
    """A layer as a user has set it up; or any other value as it is."""
    if isinstance(about, list):
        return [shown(one) for one in about]
    if not isinstance(about, dict):
        return about
    if "raster" in about:
        layer = QgsRasterLayer(about["raster"], "layer")
    else:
        layer = QgsVectorLayer(about["vector"], "layer", about.get("provider", "ogr"))
    assert QgsProject.instance().addMapLayer(layer).isValid(), about
    if "crs" in about:
        layer.setCrs(QgsCoordinateReferenceSystem(about["crs"]))
    if "nodata" in about:
        layer.dataProvider().setUserNoDataValue(1, [QgsRasterRange(*about["nodata"])])
    if about.get("ignore_tag"):
        layer.dataProvider().setUseSourceNoDataValue(1, False)
    if "encoding" in about:
        layer.setProviderEncoding(about["encoding"])
    if "filter" in about:
        assert layer.setSubsetString(about["filter"])
    if about.get("add_unsaved"):
        layer.startEditing()
        feature = QgsFeature(next(layer.getFeatures()))
        feature.setAttribute(0, None)
        layer.addFeature(feature)
    if "select" in about:
        layer.selectByExpression(about["select"])
        return QgsProcessingFeatureSourceDefinition(layer.id(), True)
    return layer


def arguments(name, command, filled):
    from geopop_qgis.arguments import Form
    from geopop_qgis.layers import Files

    algorithm = QgsApplication.processingRegistry().createAlgorithmById(f"geopop:{command}")
    context, log = QgsProcessingContext(), Log()
    context.setProject(QgsProject.instance())
    files = Files(Path(tempfile.mkdtemp(dir=FOLDER)), context, log)
    form = Form(algorithm.dialog, algorithm, {k: shown(v) for k, v in filled.items()}, files)
    try:
        return form.arguments(FOLDER / name / "grid.tif" if command == "grid" else FOLDER / name)
    except QgsProcessingException as error:
        return [str(error)]


if __name__ == "__main__":
    os.chdir(FOLDER)
    application = QgsApplication([], True, str(FOLDER / "profile"))
    application.initQgis()
    load_plugin()
    dialogs = json.loads(Path("dialogs.json").read_text())
    print(json.dumps({name: arguments(name, *own) for name, own in dialogs.items()}), flush=True)
    os._exit(0)
