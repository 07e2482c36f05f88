"""Run by the Python that has QGIS: load the plugin from its zip, use it, and print JSON."""

import json
import os
import sys
import zipfile
from pathlib import Path

import qgis.utils
from qgis.core import (
    QgsApplication,
    QgsCoordinateReferenceSystem,
    QgsFeatureRequest,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingFeedback,
    QgsProject,
    QgsRasterLayer,
    QgsRasterRange,
    QgsVectorLayer,
)
from qgis.PyQt.QtWidgets import QTextEdit

FOLDER = Path(sys.argv[1])
NAME = os.environ["LAYER_NAME"]
STUDY = {"BASE": "base.tif", "BASE_YEAR": 2020, "ZONES": "zones.gpkg", "TOTALS": "totals.csv"}


class Log(QgsProcessingFeedback):
    def __init__(self, cancel_at=None):
        super().__init__()
        self.steps, self.warnings, self.cancel_at = [], [], cancel_at

    def setProgressText(self, text):
        self.steps.append(text)
        if self.cancel_at and text.startswith(self.cancel_at):
            self.cancel()

    def pushWarning(self, text):
        self.warnings.append(text)


def run(command, cancel_at=None, load=False, **parameters):
    import processing

    log, context = Log(cancel_at), QgsProcessingContext()
    context.setProject(QgsProject.instance())
    context.setInvalidGeometryCheck(QgsFeatureRequest.InvalidGeometryCheck.GeometrySkipInvalid)
    try:
        start = processing.runAndLoadResults if load else processing.run
        told = start(f"geopop:{command}", parameters, feedback=log, context=context)
    except QgsProcessingException as error:
        told = {"error": str(error)}
    return {**told, "steps": log.steps, "warnings": log.warnings, "progress": log.progress()}


def opened(source, name=NAME):
    kind = QgsRasterLayer if source.endswith(".tif") else QgsVectorLayer
    return QgsProject.instance().addMapLayer(kind(str(FOLDER / source), name))


def tree(group):
    """Names, with what each group holds and how each layer is drawn."""
    found = {}
    for node in group.children():
        if hasattr(node, "layer"):
            renderer = node.layer().renderer()
            found[node.name()] = [renderer and renderer.type(), node.isVisible()]
        else:
            found[node.name()] = tree(node)
    return found


def newest_group():
    group = QgsProject.instance().layerTreeRoot().children()[0]
    return {"title": group.name(), "layers": tree(group)}


def downscale():
    """Temporary, selected and filtered layers, and a raster that is put right in QGIS alone."""
    zones = opened("more_zones.gpkg").materialize(QgsFeatureRequest())
    QgsProject.instance().addMapLayer(zones).setName(NAME)
    zones.selectByExpression("zone <> '03'")
    totals = opened("variants.csv")
    totals.setSubsetString("kind = 'it''s'")
    base = opened("untagged.tif")
    base.setCrs(QgsCoordinateReferenceSystem("EPSG:3035"))
    base.dataProvider().setUserNoDataValue(1, [QgsRasterRange(77, 77)])
    told = run(
        "downscale",
        BASE=base,
        BASE_YEAR=2020,
        ZONES=QgsProcessingFeatureSourceDefinition(zones.id(), True),
        ZONE_ID="zone",
        TOTALS=totals.id(),
        COLUMN_POPULATION="figure",
        YEARS="2050",
        METHOD="proportional",
        CHANGE=False,
        TITLE=f"--{NAME}",
        OUT=str(FOLDER / "plugin" / "downscale"),
    )
    return {**told, "group": newest_group()}


def exposure():
    hazard = opened("more_zones.gpkg", "first")
    hazard.setSubsetString("zone = '01'")
    results, out = FOLDER / "plugin" / "downscale", FOLDER / "plugin" / "exposure"
    told = run("exposure", RESULTS=str(results), HAZARD_SHAPES=hazard, COLUMN="zone", OUT=str(out))
    return {**told, "group": newest_group()}


def grid():
    census = opened("census.gpkg|layername=people")
    census.selectByExpression("zone = '01'")
    out = str(FOLDER / "plugin" / "grid.tif")
    source = QgsProcessingFeatureSourceDefinition(census.id(), True)
    return run("grid", SOURCE=source, VALUE="men", RESOLUTION=500.0, OUT=out)


def mask():
    out = str(FOLDER / "plugin" / "mask.tif")
    told = run("mask", load=True, LIKE=opened("base.tif"), WORLDCOVER=opened("cover.tif"), OUT=out)
    layers = QgsProject.instance().mapLayers().values()
    return {**told, "drawn": [one.renderer().type() for one in layers if one.source() == out]}


def validate():
    grids = {"PREDICTED": opened("base.tif"), "OBSERVED": opened("cover.tif")}
    told = run("validate", **grids, AS_JSON=True, OUT="TEMPORARY_OUTPUT")
    return {**told, "group": newest_group()}


def project():
    before = len(QgsProject.instance().mapLayers())
    told = run("run", PROJECT_FILE=str(FOLDER / "project.toml"), LOAD=False)
    return {**told, "added": len(QgsProject.instance().mapLayers()) - before}


def country():
    out, mirror = str(FOLDER / "plugin" / "country"), str(FOLDER / "mirror")
    told = run("init", COUNTRY="Barbados", RESOLUTION=2000.0, MIRROR=mirror, OUT=out)
    return {**told, "group": newest_group(), "unnamed": run("init", MIRROR=mirror, OUT=out)}


def cancelled():
    """It gets as far as writing only if the table may list the zone that is filtered out."""
    zones = opened("more_zones.gpkg")
    zones.setSubsetString("zone <> '03'")
    many = {**STUDY, "ZONES": zones, "TOTALS": "years.csv", "METHOD": "proportional"}
    return run("downscale", "Writing population_2023", **many, OUT=str(FOLDER / "never" / "made"))


def in_the_dialog():
    """A run that fails, as its window shows it. The layer is one of two in its file."""
    from processing.gui.AlgorithmDialog import AlgorithmDialog

    zones = opened("census.gpkg|layername=people")
    registry = QgsApplication.processingRegistry()
    dialog = AlgorithmDialog(registry.createAlgorithmById("geopop:downscale"))
    layers = {"BASE": opened("bands.tif"), "ZONES": zones, "TOTALS": opened("totals.csv")}
    dialog.setParameters({**{key: one.id() for key, one in layers.items()}, "BASE_YEAR": "2020"})
    widgets = dialog.mainWidget().wrappers
    columns = widgets["ZONE_ID"].wrappedWidget()
    offered = [columns.itemText(k) for k in range(columns.count())]
    widgets["ZONE_ID"].setParameterValue("zone", QgsProcessingContext())
    widgets["WINDOW"].setParameterValue(NAME, QgsProcessingContext())
    ended = []
    dialog.algorithmFinished.connect(lambda *_: ended.append(True))
    dialog.runAlgorithm()
    while not ended and QgsApplication.taskManager().count():
        QgsApplication.processEvents()
    return {"offered": offered, "log": dialog.findChild(QTextEdit, "txtLog").toPlainText()}


def missing():
    from processing.core.ProcessingConfig import ProcessingConfig

    ProcessingConfig.settings["GEOPOP_COMMAND"].value = str(FOLDER / "gone")
    return run("downscale", **STUDY, OUT=str(FOLDER / "never"))


def load_plugin():
    sys.path.append(str(Path(QgsApplication.pkgDataPath()) / "python" / "plugins"))
    from processing.core.Processing import Processing

    Processing.initialize()
    plugins = FOLDER / "plugins"
    with zipfile.ZipFile(FOLDER / "geopop_qgis.zip") as archive:
        archive.extractall(plugins)
    sys.path.append(str(plugins))
    qgis.utils.plugin_paths = [str(plugins)]
    qgis.utils.updateAvailablePlugins()
    assert qgis.utils.loadPlugin("geopop_qgis") and qgis.utils.startProcessingPlugin("geopop_qgis")
    provider = QgsApplication.processingRegistry().providerById("geopop")
    return sorted(algorithm.name() for algorithm in provider.algorithms())


if __name__ == "__main__":
    os.chdir(FOLDER)
    application = QgsApplication([], True, str(FOLDER / "profile"))
    application.initQgis()
    found = {"algorithms": load_plugin()}
    # As QGIS sets them on Windows and macOS: geopop would not start with these.
    os.environ.update(PYTHONHOME=str(FOLDER), PROJ_DATA=str(FOLDER), GDAL_DATA=str(FOLDER))
    runs = downscale, exposure, grid, mask, validate, project, country
    for use in (*runs, cancelled, in_the_dialog, missing):
        found[use.__name__] = use()
    found["imported"] = sorted({"geopop", "numba", "rasterio"} & set(sys.modules))
    print(json.dumps(found), flush=True)
    os._exit(0)  # QGIS can crash while it takes down a dialog's objects
