"""The table and the map of the areas that results are totalled by."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geopop.io.results import AREAS
from geopop.io.writing.formats import csv_text, geopackage
from geopop.io.writing.staging import Stage
from geopop.presentation import scales
from geopop.presentation.qgis import styles
from geopop.study.results.exposure import Step
from geopop.study.results.maps import write_style
from geopop.summaries.areas import Areas
from geopop.summaries.invariants import people_on

TABLES = _TABLE, _ = "areas.csv", AREAS


class AreaTotals:
    """Fed with one grid at a time."""

    def __init__(self, areas: Areas, base: np.ndarray) -> None:
        self.areas, self.base = areas, base
        self.sums: dict[Step, np.ndarray] = {}
        self._totals: list[float] = []

    def add(self, step: Step, values: np.ndarray) -> None:
        self.sums[step] = self.areas.units.sums(values)
        self._totals.append(people_on(values))

    def write(
        self, stage: Stage, layers: dict[str | None, list[styles.Layer]], opening: str
    ) -> pd.DataFrame:
        """It adds its ``layers`` to each scenario's, and gives the table."""
        labels = pd.DataFrame([{"scenario": one.scenario, "year": one.year} for one in self.sums])
        table = self.areas.table(labels, [*self.sums.values()], self.base, np.array(self._totals))
        stage.write(_TABLE, csv_text(table))
        own, base = self.areas.polygons, self.areas.units.sums(self.base)[1:]
        columns = {"area": own.codes, "name": own.names, "base_population": base}
        for step, sums in self.sums.items():
            growth = f"growth_percent_{step.suffix}"
            columns[f"population_{step.suffix}"] = sums[1:]
            columns[growth] = 100 * (sums[1:] - base) / np.where(base > 0, base, np.nan)
            style = styles.graduated_style(growth, scales.PERCENT, "Polygon")
            title, file = f"Areas' growth to {step.year}, %", f"{AREAS}|layername=areas"
            layer = styles.Layer(title, file, style, geometry="Polygon", wkt=own.wkt)
            layers.setdefault(step.scenario, []).append(layer)
            if (step.scenario, step.year) == (opening, labels["year"].max()):
                write_style(stage, AREAS, style)
        shapes = [shapely.MultiPolygon(shapely.get_parts(one).tolist()) for one in own.shapes]
        frame = gpd.GeoDataFrame(columns, geometry=shapes, crs=own.wkt)
        stage.write(AREAS, geopackage(frame, "areas"))
        return table
