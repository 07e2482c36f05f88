"""The maps and tables of cities, towns and rural land."""

import numpy as np
import pandas as pd
import shapely

from geopop.downscaling.plan import Plan
from geopop.io.writing.formats import csv_text, geopackage
from geopop.io.writing.staging import Stage
from geopop.presentation import scales
from geopop.presentation.qgis import styles
from geopop.study.results.exposure import Step
from geopop.study.results.maps import Maps, write_grid, write_style
from geopop.summaries.catchments import Catchments
from geopop.summaries.city_names import CityNames
from geopop.summaries.urbanisation import Urbanisation

# Not plain "cities", which may well be the name of a user's own file.
TABLES = _DEGREES, _CITIES, _OUTLINES = (
    "degree_of_urbanisation.csv",
    "cities_redrawn.csv",
    "cities_redrawn.gpkg",
)


def _stacked(tables: dict[tuple[str | None, int], pd.DataFrame], position: int) -> pd.DataFrame:
    """One under another, with columns for the scenario and year at ``position``."""
    whole, sizes = pd.concat(tables.values(), ignore_index=True), list(map(len, tables.values()))
    for k, name in enumerate(("scenario", "year")):
        whole.insert(position + k, name, pd.Series([key[k] for key in tables]).repeat(sizes).array)
    return whole


class Cities:
    """Fed with the base grid, and then with one grid at a time."""

    def __init__(self, plan: Plan, settlements: Catchments, maps: Maps, *, gazetteer: bool) -> None:
        self.plan, self.maps, own = plan, maps, plan.landscape
        names = CityNames(settlements, own.grid, own.inside, gazetteer=gazetteer)
        self.figures = Urbanisation(own.grid, own.zone_index, own.codes, names)
        self._files: dict[tuple[str | None, int], str] = {}

    def _write_map(
        self, stage: Stage, name: str, degrees: np.ndarray, scenario: str | None, year: int
    ) -> None:
        grid, band = self.plan.landscape.grid, "degree of urbanisation: 1 rural, 2 town, 3 city"
        write_grid(stage, name, [degrees], grid, scales.DEGREE, [band], dtype="uint8", nodata=0)
        self._files[scenario, year] = name

    def start(self, stage: Stage, by_zone: np.ndarray) -> np.ndarray:
        year = self.plan.base_year
        degrees = self.figures.start(year, self.plan.landscape.base, by_zone)
        self._write_map(stage, f"base_degree_{year}.tif", degrees, None, year)
        return degrees

    def add(self, stage: Stage, step: Step, values: np.ndarray, by_zone: np.ndarray) -> np.ndarray:
        degrees = self.figures.add(step.scenario, step.year, values, by_zone)
        self._write_map(stage, f"degree_{step.suffix}.tif", degrees, step.scenario, step.year)
        return degrees

    def write(self, stage: Stage) -> None:
        figures, series = self.figures, self.figures.series
        stage.write(_DEGREES, csv_text(_stacked({k: own.zones for k, own in series.items()}, 1)))
        cities = _stacked({key: own.cities for key, own in series.items()}, 2)
        stage.write(_CITIES, csv_text(cities.drop(columns="geometry")))
        drawn = zip(self._files.items(), [figures.base, *figures.steps.values()], strict=True)
        shapes = _stacked({key: own.cities.assign(map=file) for (key, file), own in drawn}, 2)
        # QGIS finds no CRS in a file with no feature, so one without cities has "outside cities".
        blank = shapes[:1].set_geometry([shapely.MultiPolygon()], crs=shapes.crs)
        shapes = shapes[~shapely.is_missing(shapes.geometry.to_numpy())]
        stage.write(_OUTLINES, geopackage(shapes if len(shapes) else blank, "cities"))
        write_style(stage, _OUTLINES, styles.city_style())
        for (scenario, year), file in self._files.items():
            if (shapes["map"] == file).any():
                # Unlike a scenario's name, that of a file has nothing that QGIS would misread.
                source = f"{_OUTLINES}|layername=cities|subset=\"map\" = '{file}'"
                layer = styles.Layer(
                    f"Cities' outlines in {year}", source, styles.city_style(), geometry="Polygon"
                )
                self.maps.layers[scenario].append(layer)
            self.maps.add(scenario, f"Cities, towns and rural land in {year}", file, scales.DEGREE)
