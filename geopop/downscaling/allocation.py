"""Sharing each zone's change among its cells.

Arrays here have an entry for each zone, or for each cell. Those of cells may be lazy, so they meet
those of zones only through the methods of `Cells`.
"""

from dataclasses import dataclass

import numpy as np

from geopop.compute.tally import looked_up, scaled_by, sums_by
from geopop.errors import InputError, listing, people, warn
from geopop.inputs.mask.suitability import EXCLUDED, RESTRICTED, SUITABLE

# A change below this share of a zone's total is rounding.
_ROUNDING = 1e-12
# Dividing by less, such as the far tail of a Gaussian, would overflow.
_NO_WEIGHT = 1e-280

# The years since the base year, the zones' totals then, and what to call that time.
Step = tuple[float, np.ndarray, str]


@dataclass(frozen=True)
class Cells:
    """What is fixed about the cells over all years."""

    zone: np.ndarray  # each cell's place in `codes`
    codes: list[str]
    land: np.ndarray
    past_change: np.ndarray | None = None
    signed: bool = False
    within: np.ndarray | None = None  # if these zones are parts of others: the one that each is in

    def sums(self, values: np.ndarray) -> np.ndarray:
        return sums_by(self.zone, values, len(self.codes))

    def spread(self, by_zone: np.ndarray) -> np.ndarray:
        return looked_up(by_zone, self.zone)

    def scaled(self, values: np.ndarray, by_zone: np.ndarray) -> np.ndarray:
        return scaled_by(self.zone, by_zone.astype(np.float64), values)

    def shares(
        self, weights: np.ndarray, amounts: np.ndarray | float = 1.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's share, by weight, of its zone's amount; and which zones have any weight."""
        sums = self.sums(weights)
        weighted = np.abs(sums) > _NO_WEIGHT
        return self.scaled(weights, amounts * weighted / np.where(weighted, sums, 1)), weighted

    def may_gain(self, population: np.ndarray) -> np.ndarray:
        return (self.land == SUITABLE) | ((self.land == RESTRICTED) & (population > 0))


class _Ledger:
    """A population, and the change that each zone has yet to place."""

    def __init__(self, cells: Cells, population: np.ndarray, totals: np.ndarray) -> None:
        self.cells, self.totals = cells, totals
        self.population = population
        self._settle()

    def _settle(self) -> None:
        self.present = self.cells.sums(self.population)
        change = self.totals - self.present
        self.left = np.where(np.abs(change) > _ROUNDING * self.totals, change, 0.0)

    def move(self, changes: np.ndarray, *, lowering: bool = True) -> None:
        """Apply changes of either sign; a cell stops at 0."""
        moved = self.population + changes
        self.population = np.maximum(moved, 0) if lowering else moved
        self._settle()

    def grow(self, weights: np.ndarray) -> np.ndarray:
        """Share the growth of each zone that has weight, and return which those are."""
        if not (self.left > 0).any():
            return np.zeros(len(self.left), dtype=np.bool_)
        gains, weighted = self.cells.shares(weights, np.maximum(self.left, 0))
        growing = weighted & (self.left > 0)
        self.population = self.population + gains
        self.left[growing] = 0
        return growing

    def shrink(self, weights: np.ndarray) -> None:
        """Share decline by weight, again and again while cells empty."""
        start, shrinking = self.population, self.left < 0
        while (self.left < 0).any():
            losses, _ = self.cells.shares(
                weights * (self.population > 0), np.maximum(-self.left, 0)
            )
            emptied = bool((losses > self.population).any())
            self.move(-losses)
            if not emptied:
                break
        # Rounding may take a little too much from a zone that all but empties.
        self.grow(self.cells.scaled(start - self.population, shrinking))

    def finish(self, when: str) -> np.ndarray:
        """Place what is left in proportion to population, and failing that evenly."""
        cells = self.cells
        if (self.left > 0).any():
            self.grow(self.population * (cells.land != EXCLUDED))
        if (self.left > 0).any():
            even = self.grow(cells.land == SUITABLE) | self.grow(cells.land == RESTRICTED)
            if (stuck := np.flatnonzero(self.left > 0)).size:
                raise InputError(
                    f"zone {listing([cells.codes[zone] for zone in stuck])} must gain "
                    f"{people(self.left[stuck].sum())} by {when}, but the mask excludes all its "
                    "cells. Loosen the mask, or merge the zone with a neighbour."
                )
            warn(
                f"zone {listing([cells.codes[zone] for zone in np.flatnonzero(even)])} has nobody "
                f"on open land to guide its growth to {when}, so that is spread evenly."
            )
        shrinking = self.left < 0
        if shrinking.any():
            # Scaling keeps its precision where a zone all but empties; subtracting would not.
            factor = np.divide(self.totals, self.present, np.ones(len(shrinking)), where=shrinking)
            self.population = cells.scaled(self.population, factor)
        return self.population


def _constant_shares(cells: Cells, population: np.ndarray, change: np.ndarray) -> np.ndarray:
    """Each cell's share of growth, g in equation 6. A zone's shares add up to 1, or all are 0."""
    shares, _ = cells.shares(population)
    if cells.past_change is None:
        return shares
    # Only past changes count that went the way that the zone now goes.
    past, known = cells.shares(np.maximum(cells.scaled(cells.past_change, np.sign(change)), 0))
    shares = np.where(cells.spread(known), past, shares)
    if cells.signed:
        net, gross = cells.sums(cells.past_change), cells.sums(np.abs(cells.past_change))
        defined = np.abs(net) > 1e-9 * gross
        shares = np.where(cells.spread(defined), cells.shares(cells.past_change)[0], shares)
    return shares


def proportional(cells: Cells, population: np.ndarray, totals: np.ndarray, when: str) -> np.ndarray:
    return _Ledger(cells, population, totals).finish(when)


def by_weights(
    cells: Cells, population: np.ndarray, totals: np.ndarray, when: str, weights: np.ndarray
) -> np.ndarray:
    """Growth by weight, and decline in proportion to population."""
    ledger = _Ledger(cells, population, totals)
    ledger.grow(weights)
    return ledger.finish(when)


def constant_share(
    cells: Cells, population: np.ndarray, totals: np.ndarray, when: str
) -> np.ndarray:
    ledger = _Ledger(cells, population, totals)
    change, may_gain = ledger.left.copy(), cells.may_gain(population)
    shares = _constant_shares(cells, population, change)
    if cells.signed:
        # Cells that go against their zone move first; the others then share all that is left.
        against = cells.scaled(np.minimum(shares, 0), change)
        ledger.move(np.where(may_gain, against, np.minimum(against, 0)))
    weights = np.maximum(shares, 0)
    ledger.shrink(weights)
    ledger.grow(weights * may_gain)
    return ledger.finish(when)


def by_potential(
    cells: Cells,
    population: np.ndarray,
    totals: np.ndarray,
    when: str,
    potential: np.ndarray,
    town: np.ndarray | float,
) -> np.ndarray:
    """``town`` is the part of each cell that follows the potential, if its land is suitable."""
    ledger = _Ledger(cells, population, totals)
    growth = np.maximum(ledger.left, 0)
    following = (cells.land == SUITABLE) * town
    constant = cells.may_gain(population) - following
    weights = constant
    if constant.any():
        weights = _constant_shares(cells, population, growth) * constant
        if cells.signed:
            # Signed shares can ask for more than all the growth; the gainers then take less.
            ledger.move(cells.scaled(np.minimum(weights, 0), growth))
            weights = np.maximum(weights, 0)
            asked = cells.sums(weights)
            room = np.divide(ledger.left, asked, np.zeros(len(asked)), where=asked > 0)
            growth = np.clip(room, 0, growth)
        ledger.move(cells.scaled(weights, growth), lowering=False)
    ledger.grow(potential * following)
    ledger.grow(weights)
    return ledger.finish(when)


def share_totals(
    cells: Cells, population: np.ndarray, totals: np.ndarray, when: str, claims: np.ndarray
) -> np.ndarray:
    """Share out whole totals, so that people also move within a zone, but for excluded cells."""
    scaled = proportional(cells, population, totals, when)
    aside = np.where(cells.land == EXCLUDED, scaled, 0)
    shares, claimed = cells.shares(claims, cells.sums(scaled - aside))
    moved = aside + shares
    return np.where(cells.spread(claimed), moved, scaled)
