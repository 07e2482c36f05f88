"""The report's figures and pictures of people in hazards."""

from collections.abc import Mapping, Sequence
from typing import TypeVar

import geopandas as gpd
import numpy as np
import pandas as pd

from geopop.presentation import scales
from geopop.presentation.preview import block_means
from geopop.presentation.report import cautions, findings
from geopop.presentation.report.atlas import Atlas, Setting
from geopop.presentation.report.page import Front, Opening, render
from geopop.summaries.areas import OUTSIDE
from geopop.summaries.exposure.tally import Footprint, Tally

_NUMBERS = 100_000  # in one table
_WHEN = ["scenario", "year"]
Key = TypeVar("Key", str, int)


def _by_step(table: pd.DataFrame, keys: list[str], column: str) -> pd.DataFrame:
    """A row for each of the keys, and a column for each grid, both in the table's order."""
    sums = table.groupby([*_WHEN, *keys], sort=False)[column].sum()
    steps = len(table[_WHEN].drop_duplicates())
    index = sums.index[: len(sums) // steps].droplevel(_WHEN)
    return pd.DataFrame(sums.to_numpy().reshape(steps, -1).T, index)


def _figures(table: pd.DataFrame, key: str, names: Mapping[Key, str]) -> dict[str, object]:
    """The places that have anyone in the hazard; the largest, if they are too many."""
    base, people, everyone = (
        _by_step(table, ["level", key], column)
        for column in ("base_exposed", "exposed", "population")
    )
    sizes = np.maximum(base[0], people.max(axis=1)).to_numpy()
    chosen = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes >= 0.5)]
    chosen = chosen[: _NUMBERS // (2 * people.shape[1] + 3)]
    return {
        "levels": base.index.get_level_values("level")[chosen].to_numpy(),
        "names": [names[place] for place in base.index.get_level_values(key)[chosen]],
        "base": base[0].to_numpy()[chosen].round(1),
        "people": people.to_numpy()[chosen].T.round(1),
        "everyone": everyone.to_numpy()[chosen].T.round(1),
    }


def _whole(footprint: Footprint) -> str:
    """A map shows all of a hazard's levels together."""
    return footprint.title + (", at any level" if len(footprint.hazard.levels) > 1 else "")


class Hazards:
    """Fed with one grid at a time."""

    def __init__(self, atlas: Atlas, tallies: Sequence[Tally]) -> None:
        self.atlas, self.setting, self.tallies = atlas, atlas.setting, tallies

    def add(self, scenario: str, year: int, values: np.ndarray) -> None:
        for k, footprint in enumerate(tally.footprint for tally in self.tallies):
            if footprint.year in (None, year) and not footprint.hazard.labelled:
                people = self.atlas.density(footprint.cover.any_level.spread(values) * values)
                title, step = f"People in {_whole(footprint)}", self.setting.step(scenario, year)
                self.atlas.draw(f"exposed-{k}", title, people, scales.POPULATION, step)

    def _one(self, tally: Tally) -> dict[str, object]:
        hazard, setting = tally.footprint.hazard, self.setting
        numbers = {level: number for number, level in enumerate(hazard.levels)}

        def numbered(table: pd.DataFrame) -> pd.DataFrame:
            return table.assign(level=table["level"].map(numbers))

        def by_level(table: pd.DataFrame, column: str) -> np.ndarray:
            sums = _by_step(table, ["level"], column).reindex(numbers.values(), fill_value=0)
            return sums.to_numpy().T.round(1)

        zones, places = numbered(tally.table("zones")), numbered(tally.table("settlements"))
        towns = setting.settlements.places.set_index("settlement")["name"].to_dict()
        once = zones.drop_duplicates([*_WHEN, "zone"]).groupby(_WHEN, sort=False)
        ages = by_area = None
        if (areas := setting.areas) is not None:
            titles = dict(zip(areas.units.labels["area"], [*areas.titles, OUTSIDE], strict=True))
            by_area = _figures(numbered(tally.table("areas")), "area", titles)
        if tally.ages:
            rows = numbered(pd.concat(tally.ages))
            key = "age" if rows["age"].nunique() > 1 else "sex"
            groups = rows.groupby(key, sort=False)
            ages = {str(name): by_level(own, "exposed") for name, own in groups}
        return {
            "title": tally.footprint.title,
            "labelled": hazard.labelled,
            "years": zones["year"].unique(),
            "names": hazard.titles,
            "base": by_level(zones, "base_exposed")[0],
            "people": by_level(zones, "exposed"),
            "from_growth": by_level(zones, "from_growth"),
            "everyone": np.array(tally.everyone),
            "unknown": once["unknown"].sum().to_numpy().round(1),
            "zones": _figures(zones, "zone", setting.zone_labels),
            "settlements": _figures(places, "settlement", towns),
            "areas": by_area,
            "ages": ages,
        }

    def data(self) -> list[dict[str, object]]:
        """It also draws the hazards themselves."""
        for k, footprint in enumerate(tally.footprint for tally in self.tallies):
            share = block_means(
                footprint.cover.any_level.spread(self.setting.base), self.atlas.step
            )
            if (known := footprint.cover.known) is not None:
                seen = block_means(known.spread(self.setting.base), self.atlas.step)
                share = np.where((seen < 0.5) & (share == 0), 2, share)  # past 1 is no data
            self.atlas.draw(f"hazard-{k}", f"Extent of {_whole(footprint)}", share, scales.EXTENT)
        return [self._one(tally) for tally in self.tallies]


class ExposureReport:
    """The report of ``geopop exposure``."""

    def __init__(self, setting: Setting, tallies: Sequence[Tally]) -> None:
        self.atlas = Atlas(setting, len(setting.scenarios) * len(setting.years))
        self.hazards = Hazards(self.atlas, tallies)
        self.add = self.hazards.add

    def page(self, front: Front, outlines: gpd.GeoDataFrame, inherited: list[str]) -> bytes:
        """``inherited`` are the cautions about the projection."""
        setting, hazards = self.atlas.setting, self.hazards.data()
        title, base = f"Population in {setting.base_year}", self.atlas.density(setting.base)
        self.atlas.draw("base", title, base, scales.POPULATION)
        tallies = self.hazards.tallies
        found = list(findings.exposed(tallies, setting))
        if len(setting.scenarios) > 1:
            found[-1] += f" That is the “{setting.opening}” scenario."
        doubts = [*inherited, *cautions.of_places(setting, tallies)]
        opening = Opening(found, findings.modelled(setting, "exposure"), doubts)
        data = {"map": self.atlas.data(outlines), "hazards": hazards}
        return render(front, opening, setting, data, None)
