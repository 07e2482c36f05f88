"""Which values of a map count, and the doubts that a threshold may raise."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from geopop.errors import warn
from geopop.grids.nodata import looks_like_code

# A file that holds 0.1 in single precision holds a little more, and is not above 0.1 for that.
_ROUNDING = 1.2e-7
_SMALL_LENGTH = re.compile(r"cm|mm|dm|(centi|milli|deci)met(er|re|ro)s?", re.IGNORECASE)
_APART = 1.2  # times the next value; a measured maximum has others close below it
_ENDS = 3  # values that are kept at each end: two codes, and the first true value
_USUAL_METRES = 10  # a smaller threshold on a map in centimetres was probably meant in metres


@dataclass(frozen=True)
class Threshold:
    kind: Literal["above", "below", "class"]
    value: float

    def passes(self, values: np.ndarray) -> np.ndarray:
        slack = _ROUNDING * abs(self.value)
        if self.kind == "above":
            return values > self.value + slack
        if self.kind == "below":
            return values < self.value - slack
        return np.abs(values - self.value) <= slack * (self.value % 1 != 0)

    def title(self, unit: str = "") -> str:
        return f"{self.kind} {self.value:.15g} {'' if self.kind == 'class' else unit}".strip()


def passes_any(thresholds: Sequence[Threshold], values: np.ndarray) -> np.ndarray:
    return np.logical_or.reduce([one.passes(values) for one in thresholds])


def worse(thresholds: Sequence[Threshold], first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Of two maps of the same cells, the values that pass most, whichever comes first."""
    low, high = np.fmin(first, second), np.fmax(first, second)
    kinds = {one.kind for one in thresholds}
    if kinds in ({"above"}, {"below"}):
        return high if kinds == {"above"} else low
    return np.where(passes_any(thresholds, low) & ~passes_any(thresholds, high), low, high)


class Extremes:
    """The ends of a map's values, gathered as its parts are read."""

    def __init__(self) -> None:
        self.ends = np.zeros(0)  # the few lowest and the few highest, rising

    def add(self, values: np.ndarray) -> None:
        # A strip seldom has anything past the ends that are known, which two passes show.
        if len(known := self.ends) == 2 * _ENDS:
            values = values[(values < known[_ENDS - 1]) | (values > known[_ENDS])]
        distinct = np.unique(np.append(pd.unique(values.ravel()), known))
        distinct = distinct[np.isfinite(distinct)]
        self.ends = np.union1d(distinct[:_ENDS], distinct[-_ENDS:])

    def span(self, unit: str = "") -> str:
        if not len(self.ends):
            return "no values"
        if len(self.ends) == 1:
            return f"only the value {self.ends[0]:g} {unit}".strip()
        return f"values from {self.ends[0]:g} to {self.ends[-1]:g} {unit}".strip()

    def _lone_codes(self) -> list[float]:
        """Values that lie apart from all else, or are whole and the only ones under 0."""
        ends = self.ends.tolist()
        if len(ends) == 1:
            return ends if looks_like_code(ends[0]) else []
        codes = []
        for count in range(1, min(_ENDS, len(ends))):
            tops, below = ends[-count:], abs(ends[-count - 1])
            usual = all(map(looks_like_code, tops)) and tops[0] > _APART * below
            if usual or (count == 1 and tops[0] > 100 * below > 1):
                codes += tops
            lows = ends[:count]
            usual = all(map(looks_like_code, lows)) and lows[-1] < -_APART * abs(
                min(ends[count], 0)
            )
            if usual or (lows[-1] < 0 <= ends[count] and all(v % 1 == 0 for v in lows)):
                codes += lows
        return sorted(set(codes))

    def doubt(self, thresholds: Sequence[Threshold], source: str, unit: str) -> None:
        """Warn where a threshold seems to be in another unit, or to count a code."""
        limits = [one for one in thresholds if one.kind != "class" and len(self.ends)]
        codes = [one for one in self._lone_codes() if limits and passes_any(limits, np.array(one))]
        if codes:
            shown = ",".join(f"{code:g}" for code in codes)
            warn(
                f"{source}: {shown} is taken as a true value, and counts, but it stands apart as "
                f"a code would. If it marks water or cells without data, give `nodata=` {shown}."
            )
        ends = self.ends[~np.isin(self.ends, codes)]
        for limit in (one for one in limits if one.value != 0 and len(ends)):
            wet, level = ends[ends > 0], limit.value
            if limit.passes(ends).all():
                problem = f"every value is {limit.title(unit)}"
            elif len(wet) and ends[0] == 0 and wet[0] >= 10 * level > 0 and wet[-1] >= 100 * level:
                problem = f"every value but 0 is far above {level:g} {unit}".strip()
            elif _SMALL_LENGTH.fullmatch(unit.strip()) and 0 < level < _USUAL_METRES:
                problem = f"{limit.title(unit)} is counted, and not {level:g} m"
            else:
                continue
            warn(
                f"{source}: {problem}. It has {self.span(unit)}; check that the threshold is in "
                "the same unit."
            )
