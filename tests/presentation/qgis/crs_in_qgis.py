"""Run by the Python that has QGIS: print where each result puts one point of its plane."""

import json
import os
import sys
from pathlib import Path

from qgis.core import (
    QgsApplication,
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsProject,
    QgsRasterLayer,
    QgsVectorLayer,
)


def places(folder):
    project = QgsProject.instance()
    assert project.read(str(folder / "project.qgz"))
    found = {"project": project, **project.mapLayers()}
    found.update({path.name: QgsVectorLayer(str(path)) for path in folder.glob("*.gpkg")})
    found.update({path.name: QgsRasterLayer(str(path)) for path in folder.glob("*.tif")})
    found["population.nc"] = QgsRasterLayer(f'NETCDF:"{folder / "population.nc"}":population')
    degrees = QgsCoordinateReferenceSystem("EPSG:4326")
    return {
        name: list(QgsCoordinateTransform(one.crs(), degrees, project).transform(5e5, 1e6))
        for name, one in found.items()
    }


if __name__ == "__main__":
    application = QgsApplication([], False)
    application.initQgis()
    runs = Path(sys.argv[1]).glob("*/out")
    print(json.dumps({out.parent.name: places(out) for out in runs}), flush=True)
    os._exit(0)
