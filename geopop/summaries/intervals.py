"""How far a settlement's projected population may be out, though its zones' totals are right.

The log of observed over projected people follows Student's t, with a spread that is a product of
powers of four traits. `evaluation/intervals.py` fits those powers to back-tests.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from geopop.compute import chunks
from geopop.compute.tally import sums_by
from geopop.errors import InputError, warn
from geopop.grids.regrid import distinct
from geopop.summaries.catchments import Catchments

TRAITS = ("size", "rest", "growth", "horizon")
DEGREES_OF_FREEDOM = 4
# A scale for each method, the power of each trait, and the longest period that was tested.
Spread = Mapping[str, float]
# From scripts/fit_intervals.py.
BUILT_IN: Spread = {
    "potential": 0.0596,
    "proportional": 0.0605,
    "csg": 0.0595,
    "trend": 0.0592,
    "trend_with_past": 0.0536,
    "size": -0.139,
    "rest": 0.632,
    "growth": 0.735,
    "horizon": 1.165,
    "tested_years": 15,
}
_USUAL_SIZE, _SIZES = 3000, (100, 1e7)
_USUAL_GROWTH = 0.1  # in a decade
_LEAST_REST = 1e-3


def scale_name(method: str, has_past: bool) -> str:
    return "trend_with_past" if method == "trend" and has_past else method


def half_width(level: float) -> float:
    """In spreads."""
    return float(special.stdtrit(DEGREES_OF_FREEDOM, 0.5 + level / 2))


def check_level(level: object) -> float:
    if not isinstance(level, float) or not 0 < level < 1:
        raise InputError(f"`interval=` is a share between 0 and 1, such as 0.8; not {level!r}.")
    return level


class Pieces:
    """Settlements cut by zones. Sums over these pieces say all that an interval needs."""

    def __init__(self, settlements: Catchments, zone_index: np.ndarray, base: np.ndarray) -> None:
        zones = int(zone_index.max()) + 1
        keys = settlements.owners.astype(np.int64) * zones + zone_index
        found = distinct(keys)
        self._index = chunks.kept(
            chunks.mapped(lambda _, own: found.searchsorted(own).astype("i4"), keys, dtype=np.int32)
        )
        self._settlement, self._zone = np.divmod(found, zones)
        self._count, self.base = len(settlements.places), self.sums(base)

    def sums(self, values: np.ndarray) -> np.ndarray:
        return sums_by(self._index, values, len(self._zone))

    def by_settlement(self, amounts: np.ndarray) -> np.ndarray:
        return np.bincount(self._settlement, amounts, self._count)

    def of_zones(self, amounts: np.ndarray) -> np.ndarray:
        """For each piece, the sum over its whole zone."""
        return np.bincount(self._zone, amounts)[self._zone]

    def traits(self, people: np.ndarray, years: float) -> np.ndarray:
        """The logs of the `TRAITS`, with a row for each settlement, from the sums of a grid."""
        totals, weights = self.of_zones(people), people + 1e-9

        def mean(amounts: np.ndarray) -> np.ndarray:
            return self.by_settlement(weights * amounts) / (self.by_settlement(weights) + 1e-18)

        size = self.by_settlement(self.base).clip(*_SIZES)
        size[-1] = _USUAL_SIZE  # the land outside settlements is taken for the villages that it is
        rest = mean(1 - people / np.where(totals > 0, totals, 1))
        rate = np.abs(mean(np.log((totals + 1) / (self.of_zones(self.base) + 1)))) * 10 / years
        traits = size / _USUAL_SIZE, rest.clip(_LEAST_REST), 1 + rate / _USUAL_GROWTH, years / 10
        return np.log(np.column_stack(np.broadcast_arrays(*traits)))


def spread_of(traits: np.ndarray, spread: Spread, scale: str) -> np.ndarray:
    return spread[scale] * np.exp(traits @ [spread[name] for name in TRAITS])


@dataclass(frozen=True)
class Bounds:
    """``low`` and ``high`` have a row for each grid and a column for each settlement."""

    level: float
    low: np.ndarray
    high: np.ndarray
    meaning: str

    @property
    def columns(self) -> dict[str, np.ndarray]:
        return {"population_low": self.low.ravel(), "population_high": self.high.ravel()}


def bounds(
    pieces: Pieces,
    sums: Sequence[np.ndarray],
    horizons: Sequence[int],
    level: float,
    scale: str,
    fitted: Spread | None,
) -> Bounds:
    """``sums`` are those of each grid by piece, and ``horizons`` its years since the base."""
    spread, low, high = {**BUILT_IN, **(fitted or {})}, [], []
    for own, years in zip(sums, horizons, strict=True):
        people, factor = pieces.by_settlement(own), np.ones(1)
        if years > 0:
            factor = np.exp(half_width(level) * spread_of(pieces.traits(own, years), spread, scale))
        # No settlement can hold more than the zones that it lies in.
        most = np.maximum(pieces.by_settlement(pieces.of_zones(own)), people)
        low.append(((people + 1) / factor - 1).clip(0, people))
        high.append(((people + 1) * factor - 1).clip(people, most))
    tested, where = spread["tested_years"], "this model's" if fitted else "other countries'"
    meaning = (
        f"The intervals are fitted to hold {100 * level:.3g}% of settlements in {where} "
        "back-tests. They leave out the error of the zone totals and of the base grid, so the "
        "whole uncertainty is larger."
    )
    if max(horizons) > tested:
        meaning += f" Beyond {tested:g} years they are extrapolated."
        warn(
            f"the settlements' intervals are tested up to {tested:g} years ahead, and extrapolated "
            f"to {max(horizons)}. They leave out the error of the zone totals."
        )
    return Bounds(level, np.array(low), np.array(high), meaning)
