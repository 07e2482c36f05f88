"""Places to total a grid by."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from geopop.compute.tally import sums_by
from geopop.grids.patches import Patch


@dataclass(frozen=True)
class Units:
    """Each has whole cells. ``labels`` has a row for each, under its number in ``index``."""

    index: np.ndarray
    labels: pd.DataFrame

    @property
    def count(self) -> int:
        return int(self.labels.index.max()) + 1

    def sums(self, values: np.ndarray) -> np.ndarray:
        return sums_by(self.index, values, self.count)

    def holders(self, patch: Patch) -> tuple[np.ndarray | slice, np.ndarray, np.ndarray | float]:
        """Who holds a patch's cells: positions in the patch, their places, and their shares."""
        return slice(None), patch.of(self.index), 1.0


@dataclass(frozen=True)
class SharingUnits(Units):
    """Some cells are shared. They have ``count`` in the index, and an entry for each holder."""

    shared: Patch  # a cell is here once for each
    owners: np.ndarray

    def sums(self, values: np.ndarray) -> np.ndarray:
        parts = self.shared.amounts * np.nan_to_num(self.shared.of(values))
        whole = sums_by(self.index, values, self.count + 1)[:-1]
        return whole + np.bincount(self.owners, parts, self.count)

    def holders(self, patch: Patch) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        units = patch.of(self.index)
        whole = np.flatnonzero(units < self.count)
        entries = pd.DataFrame({"unit": self.owners, "share": self.shared.amounts})
        asked = np.flatnonzero(units == self.count)
        parts = pd.DataFrame({"cell": patch.cells[asked], "at": asked}).merge(
            entries.assign(cell=self.shared.cells)
        )
        return (
            np.r_[whole, parts["at"]],
            np.r_[units[whole], parts["unit"]],
            np.r_[np.ones(len(whole)), parts["share"]],
        )


def zone_units(index: np.ndarray, codes: list[str]) -> Units:
    return Units(index, pd.DataFrame({"zone": codes}, index=range(1, len(codes) + 1)))
