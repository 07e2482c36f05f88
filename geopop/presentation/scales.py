"""The colour scales that plots, the report and QGIS share.

Breaks are fixed and per square kilometre, so that every year, scenario and country reads alike.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

CLEAR = None


@dataclass(frozen=True)
class Scale:
    """Class ``k`` runs from above break ``k - 1`` up to break ``k``."""

    unit: str
    breaks: tuple[float, ...]
    colours: tuple[str | None, ...]
    names: tuple[str, ...] = ()

    def per_cell(self, km2: float) -> "Scale":
        if abs(km2 - 1) < 1e-6 or "km²" not in self.unit:
            return self
        breaks = tuple(float(f"{limit * km2:.2g}") for limit in self.breaks)
        return replace(self, unit=self.unit.replace("km²", "cell"), breaks=breaks)

    @property
    def labels(self) -> list[str]:
        if self.names:
            return list(self.names)
        texts = [f"{limit:,.10g}".replace("-", "−") for limit in self.breaks]
        between = [f"{low} to {high}" for low, high in pairwise(texts)]
        return [f"{texts[0]} or less" if self.breaks[0] else "0", *between, f"over {texts[-1]}"]

    def classes(self, values: np.ndarray) -> np.ndarray:
        """Each value's class; one past the last for NaN."""
        found = np.zeros(values.shape, np.uint8)
        for limit in self.breaks:  # for so few breaks, quicker than a search
            found += values > np.float64(limit)
        found[np.isnan(values)] = len(self.colours)
        return found


POPULATION = Scale(
    "people per km²",
    (0, 1, 10, 50, 300, 1500, 5000, 15000),
    (CLEAR, "#f7f0dc", "#fbe3a6", "#fbbd72", "#f28a52", "#d9534a", "#a82b5c", "#641a68", "#220c3c"),
)
CHANGE = Scale(
    "change in people per km²",
    (-1000, -100, -10, -1, 1, 10, 100, 1000),
    ("#053061", "#2166ac", "#67a9cf", "#c5deed", CLEAR, "#fddbc7", "#f4a582", "#d6604d", "#8c0d25"),
)
ERROR = replace(CHANGE, unit="predicted less observed, people per km²")
PERCENT = replace(CHANGE, unit="percent", breaks=(-50, -25, -10, -2, 2, 10, 25, 50))
LAND = Scale("land", (0, 1), (CLEAR, "#e6a93c", "#2f7d5b"), ("suitable", "restricted", "excluded"))
MASK = Scale("land", (0,), ("#2f7d5b", CLEAR), ("ruled out", "suitable"))
DEGREE = Scale(
    "degree of urbanisation", (1, 2), ("#e3ead3", "#f0a93b", "#b2182b"), ("rural", "town", "city")
)
SHARE = Scale(
    "share in the hazard",
    (0, 0.1, 0.25, 0.5, 0.75),
    (CLEAR, "#c6dbef", "#9ecae1", "#6baed6", "#2b7bba", "#08458a"),
    ("none", "up to 10%", "10 to 25%", "25 to 50%", "50 to 75%", "over 75%"),
)
EXTENT = Scale(
    SHARE.unit, (*SHARE.breaks, 1.5), (*SHARE.colours, "#c9c7c1"), (*SHARE.names, "no data")
)
GROUND, BORDER = "#f3f2ee", "#6b6b6b"
