"""Run by the Python that has QGIS: open a project, draw it, and print what was found as JSON."""

import json
import sys
from pathlib import Path

from qgis.core import (
    QgsApplication,
    QgsExpression,
    QgsExpressionContext,
    QgsMapRendererSequentialJob,
    QgsMapSettings,
    QgsProject,
    QgsRasterLayer,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QSize
from qgis.PyQt.QtGui import QFont


def colours(project, layers, picture):
    settings = QgsMapSettings()
    settings.setLayers(layers)
    settings.setDestinationCrs(project.crs())
    settings.setExtent(project.viewSettings().defaultViewExtent())
    settings.setOutputSize(QSize(1100, 900))
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    image = job.renderedImage()
    image.save(str(picture))
    return sorted(
        {image.pixelColor(x, y).name() for x in range(0, 1100, 2) for y in range(0, 900, 2)}
    )


def look(folder):
    project = QgsProject.instance()
    assert project.read(str(folder / "project.qgz"))
    tree, layers = project.layerTreeRoot(), list(project.mapLayers().values())
    (names,) = project.mapLayersByName("Names of settlements")
    label, context = names.labeling().settings(), QgsExpressionContext()
    labels = []
    for feature in names.getFeatures():
        context.setFeature(feature)
        labels.append(QgsExpression(label.fieldName).evaluate(context))
    dragged = {path.name: QgsRasterLayer(str(path)) for path in folder.glob("*.tif")}
    towns = QgsVectorLayer(str(folder / "settlements.gpkg"))
    growth = [layer for layer in layers if "growth" in layer.name()][-1:]
    return {
        "title": project.title(),
        "crs": project.crs().toWkt(project.crs().WKT_PREFERRED),
        "invalid": [
            layer.name() for layer in layers if not (layer.isValid() and layer.crs().isValid())
        ],
        "sources": [layer.source() for layer in layers],
        "groups": {
            group.name(): [node.name() for node in group.children()] for group in tree.findGroups()
        },
        "labels": [text for text in labels if isinstance(text, str)],
        "label_weight": label.format().font().weight() - QFont.Weight.Normal,
        "labels_are_html": label.format().allowHtmlFormatting(),
        "styles": {name: layer.renderer().type() for name, layer in dragged.items()},
        "cities": [
            layer.featureCount() for layer in project.mapLayersByName("Cities' outlines in 2016")
        ],
        "towns_style": towns.renderer().type(),
        "colours": colours(project, tree.checkedLayers(), folder / "map.png"),
        "growth_colours": colours(project, growth, folder / "growth.png"),
    }


if __name__ == "__main__":
    application = QgsApplication([], False)
    application.initQgis()
    print(json.dumps(look(Path(sys.argv[1]))), flush=True)
    QgsProject.instance().clear()
    application.exitQgis()
