"""Which city is which, when the outlines are redrawn each year."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd

from geopop.inputs.types.degree import Urban


@dataclass(frozen=True)
class Fate:
    """What has become of a city since the grid before."""

    city: int  # its lasting number
    status: str
    others: tuple[int, ...] = ()  # those that it took in, was split from, or was absorbed by


def _squares(urban: Urban, numbers: list[int]) -> pd.DataFrame:
    lasting = np.array([0, *numbers])[urban.cities]
    table = pd.DataFrame({"square": urban.places, "city": lasting, "people": urban.people})
    return table[lasting > 0]


def _overlaps(earlier: pd.DataFrame, now: pd.DataFrame) -> list[tuple[int, int]]:
    """Pairs of an earlier city and a present one; first those that share most of its people."""
    both = earlier.merge(now[["square", "city"]], on="square", suffixes=("", "_now"))
    shared = both.groupby(["city", "city_now"])["people"].sum().round(4)
    return shared.sort_values(ascending=False, kind="stable").index.tolist()


class Lineage:
    """Numbers that last through the years, and mean the same place in every scenario."""

    def __init__(self, base: Urban) -> None:
        self.count = base.count
        self.base = [Fate(city, "existing") for city in range(1, base.count + 1)]
        # Each city that there has been, on the outline with which it first appeared.
        self._known = self._base = self._last = _squares(base, [one.city for one in self.base])

    def restart(self) -> None:
        """For another scenario."""
        self._last = self._base

    def _numbered(self, numbers: dict[int, int], now: pd.DataFrame, count: int) -> list[int]:
        """A newcomer where a city once was, or is in another scenario, has that city's number."""
        idle = self._known[~self._known["city"].isin(self._last["city"])]
        for known, city in _overlaps(idle, now):
            if city not in numbers and known not in numbers.values():
                numbers[city] = known
        for city in range(1, count + 1):
            if city not in numbers:
                self.count = numbers[city] = self.count + 1
        return [numbers[city] for city in range(1, count + 1)]

    def next(self, urban: Urban) -> list[Fate]:
        """The fates of the grid's cities, in their order, and then of those that have ended.

        A city lives on where most of its people are. Of several there, the oldest keeps its number,
        or the largest at the start: crowded farmland may outgrow the city that it joins.
        """
        now = _squares(urban, list(range(1, urban.count + 1)))
        pairs = _overlaps(self._last, now)[::-1]
        heirs, parents = dict(pairs), {city: earlier for earlier, city in pairs}
        forebears: dict[int, list[int]] = defaultdict(list)
        ended = []
        for earlier in np.unique(self._last["city"]).tolist():
            if earlier not in heirs:
                ended.append(Fate(earlier, "gone"))
                continue
            (own := forebears[heirs[earlier]]).append(earlier)
            if len(own) > 1:
                ended.append(Fate(earlier, "absorbed", (own[0],)))
        known = self.count
        numbers = self._numbered({k: own[0] for k, own in forebears.items()}, now, urban.count)
        fates = []
        for city, number in enumerate(numbers, 1):
            if len(forebears[city]) > 1:
                fates.append(Fate(number, "merged", tuple(forebears[city][1:])))
            elif forebears[city]:
                fates.append(Fate(number, "existing"))
            elif city in parents:
                fates.append(Fate(number, "split", (parents[city],)))
            else:
                fates.append(Fate(number, "new"))
        self._last = _squares(urban, numbers)
        self._known = pd.concat([self._known, self._last[self._last["city"] > known]])
        return fates + ended
