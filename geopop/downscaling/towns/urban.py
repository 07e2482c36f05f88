"""Following a table of urban shares: which places are urban by it, and how they must grow."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from geopop.downscaling.towns.parts import Parts
from geopop.downscaling.towns.rise import tilted
from geopop.errors import counted, warn

# A share of 0 or 1 could never change, so each kind starts with this much.
_LEAST = 0.002
# The most of a rise in the share that places passing the urban threshold can stand for.
_MOST_JOINING = 0.5
# A share that the zones' totals all but rule out is not forced, which would empty the countryside.
_MOST_FORCE = 4
_WORTH_A_WARNING = 0.005


@dataclass(frozen=True)
class Course:
    """One scenario of a table. ``shares`` has a row for each of ``years``, from the base year's."""

    group: np.ndarray  # of each zone; -1 where the table is silent
    years: np.ndarray  # since the base year
    shares: np.ndarray
    source: str

    def at(self, years: float) -> np.ndarray:
        odds = logit(self.shares.clip(1e-9, 1 - 1e-9))
        later = min(int(np.searchsorted(self.years, years, "right")), len(self.years) - 1)
        span = self.years[later] - self.years[later - 1]
        along = (years - self.years[later - 1]) / span if span else 1.0
        return expit(odds[later - 1] + along * (odds[later] - odds[later - 1]))


def _largest_holding(
    parts: Parts, group: np.ndarray, shares: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The urban people of each part; and the people at which it would join them, if it can.

    Built-up cells are taken first, those of places with a centre before the others, and the largest
    first. Then comes the land around each, and last the countryside. Equals are taken alike.
    """
    count, sizes = len(group), parts.sizes.round(3)
    kind = np.r_[np.where(parts.has_centre, 0, 1), np.full(count, 2)]
    people = np.r_[parts.built, np.maximum(parts.people - parts.built, 0)]
    keys = np.column_stack([np.tile(group, 2), kind, -np.tile(sizes, 2)])
    ranks, rank = np.unique(keys, axis=0, return_inverse=True)
    held, owner = np.bincount(rank, people), ranks[:, 0].astype(int)
    everyone = np.bincount(owner, held, len(shares))
    ahead = np.cumsum(held) - held - (np.cumsum(everyone) - everyone)[owner]
    wanted = (shares * everyone)[owner] - ahead
    taken = np.divide(wanted, held, np.zeros(len(held)), where=held > 0).clip(0, 1)
    taken[taken < 1e-9] = 0
    last = np.zeros(len(shares), dtype=np.int64)
    np.maximum.at(last, owner[taken > 0], np.flatnonzero(taken > 0))
    _, last_kind, last_size = ranks[last[group]].T
    may_join = (taken[rank[:count]] == 0) & parts.has_centre & (last_kind == 0)
    needed = np.where(may_join, parts.people * -last_size / np.maximum(sizes, 1e-9), np.inf)
    return (people * taken[rank]).reshape(2, count).sum(axis=0), needed


class Follower:
    """Takes one scenario's steps in order, and remembers how urban each part has become."""

    def __init__(self, parts: Parts, course: Course) -> None:
        self.parts, self.course = parts, course
        # The zones without a figure are one more group, which is left as it is.
        self.count = course.shares.shape[1]
        self.group = course.group[parts.zone] % (self.count + 1)
        self.start = np.append(course.shares[0].clip(_LEAST, 1 - _LEAST), 0)
        urban, self.joins_at = _largest_holding(parts, self.group, self.start)
        self.urban = np.divide(urban, parts.people, np.zeros(len(urban)), where=parts.people > 0)

    def _sums(self, people: np.ndarray) -> np.ndarray:
        return np.bincount(self.group, people, self.count + 1)

    def _wanted(self, people: np.ndarray, everyone: np.ndarray, years: float) -> np.ndarray:
        """The share that the first urban places must hold, once those that join are counted."""
        change = self.course.at(years) - self.course.shares[0]
        change = np.append(change, 0)
        joined = self._sums(people * (people >= self.joins_at)) / everyone
        return self.start + change - np.minimum(joined, _MOST_JOINING * change.clip(min=0))

    def moved(self, people: np.ndarray, staying: np.ndarray, years: float, when: str) -> np.ndarray:
        """``people`` by part, shared again to meet the table. Those ``staying`` cannot move."""
        everyone = np.maximum(self._sums(people + staying), 1e-9)
        wanted, urban = self._wanted(people + staying, everyone, years), self.urban

        def after(leads: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            gain = urban * np.exp(leads)[self.group]
            moved = tilted(self.parts.zone, people, gain + 1 - urban)
            now = gain / (gain + 1 - urban)
            return moved, now, self._sums(moved * now + staying * urban) / everyone

        odds = [logit(one.clip(1e-6, 1 - 1e-6)) for one in (wanted, after(0 * wanted)[2])]
        high = np.minimum(_MOST_FORCE * np.abs(odds[0] - odds[1]), 20)
        high[-1] = 0
        low = -high
        for _ in range(50):  # the share only rises with the lead, so halving finds it
            middle = (low + high) / 2
            short = after(middle)[2] < wanted
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        moved, self.urban, reached = after((low + high) / 2)
        if years in self.course.years:
            why = (
                "The zones' totals, which are kept, or the mask leave too few people free to move."
            )
            self._report_gaps(((reached - wanted) * (everyone > 1))[:-1], when, why)
        return moved

    def review_steering(self, free: np.ndarray, steered: np.ndarray, when: str) -> None:
        """Warn if steering has changed the share. Both are by cell."""
        before, after = self.parts.cells.sums(free), self.parts.cells.sums(steered)
        gaps = self._sums((after - before) * self.urban) / np.maximum(self._sums(before), 1)
        self._report_gaps(gaps[:-1], when, "Steering comes after it, and has the last word.")

    def _report_gaps(self, gaps: np.ndarray, when: str, why: str) -> None:
        if missed := np.count_nonzero(np.abs(gaps) > _WORTH_A_WARNING):
            worst = gaps[np.abs(gaps).argmax()]
            where = f" in {counted(missed, 'area')}, by up to" if self.count > 1 else " by"
            warn(
                f"the urban share of {self.course.source} for {when} is "
                f"{'passed' if worst > 0 else 'missed'}{where} {100 * abs(worst):.1f} points. {why}"
            )
