"""What an earlier grid says of each cell, and how far to believe it."""

from dataclasses import dataclass

import numpy as np

from geopop.compute import chunks
from geopop.downscaling.allocation import Cells
from geopop.downscaling.potential.means import box, neighbours, reach
from geopop.downscaling.potential.neighbourhoods import mean_density
from geopop.downscaling.trend.parameters import Trend
from geopop.downscaling.trend.places import InCells
from geopop.errors import warn
from geopop.grids.grid import Grid

# People per km2 below which a change says little: in a cell, and around it.
SMALL_CELL, SMALL_NEIGHBOURHOOD = 100.0, 10.0
_NEIGHBOURS_CAP = 0.05  # per decade
_HALF_EVIDENCE = 0.05  # gains in a decade, as a share of the zone
# A zone with this many cells is judged half by itself and half by the whole study area.
_FEW_CELLS = 30


@dataclass(frozen=True)
class Past:
    """Rates are per decade, and against the zone's."""

    drift: np.ndarray
    boom: np.ndarray
    gains: np.ndarray  # per decade, as a share of the zone's people
    evidence: np.ndarray  # by zone, from 0 to 1: whether it had gains enough to learn from
    turnover: np.ndarray  # by zone: the share of its people gone from cells whose neighbours stayed

    def trust(self, trend: Trend) -> np.ndarray:
        """From 0 to 1, by zone.

        Real decline takes whole districts. Where many people seem to have left lone cells, the two
        grids were made in different ways, and their difference is not a trend.
        """
        return 1 / (1 + (self.turnover / trend.noise) ** 6)

    def for_parts(self, parts: Cells, people: np.ndarray) -> "Past":
        """For zones that are parts of these. ``people`` has those of each part in the base year."""
        assert parts.within is not None
        whole = np.maximum(np.bincount(parts.within, people), 1)[parts.within]
        gains = chunks.kept(parts.scaled(self.gains, whole / np.maximum(people, 1)))
        gained = parts.sums(gains)
        evidence, turnover = gained / (gained + _HALF_EVIDENCE), self.turnover[parts.within]
        return Past(self.drift, self.boom, gains, evidence, turnover)


def relative(now: np.ndarray, expected: np.ndarray, small: float) -> np.ndarray:
    return (now - expected) / ((now + expected) / 2 + small)


def zone_history(cells: Cells, now: np.ndarray, before: np.ndarray) -> np.ndarray:
    """Each zone's past growth, as a factor."""
    return (cells.sums(now) + 1) / (cells.sums(before) + 1)


def departures(now: np.ndarray, before: np.ndarray, growth: np.ndarray, km2: float) -> np.ndarray:
    """People gone from each cell beyond any decline in ``growth``, at most 30% of a cell."""
    expected = before * np.minimum(growth, 1)
    return (now + expected) / 2 * np.clip(-relative(now, expected, SMALL_CELL * km2), 0, 0.3)


def _shared_change(base: np.ndarray, earlier: np.ndarray, grid: Grid) -> np.ndarray:
    """How the cells next to each one changed, as a factor. One boom hides no decline around it."""
    down, across = reach(3.0, grid)
    weights = box(down, across)
    weights[0, across] = 0
    ring = mean_density(weights, grid)
    return (ring.potential(np.minimum(base, 1.1 * earlier)) + 1) / (ring.potential(earlier) + 1)


def _turnover(cells: Cells, now: np.ndarray, gone: np.ndarray) -> np.ndarray:
    people, left = cells.sums(now), cells.sums(gone)
    size = people**2 / np.maximum(cells.sums(now**2), 1e-9)  # in cells, were they all alike
    own, overall = left / np.maximum(people, 1), left.sum() / max(people.sum(), 1)
    return (size * own + _FEW_CELLS * overall) / (size + _FEW_CELLS)


def read_past(
    cells: Cells, base: np.ndarray, earlier: np.ndarray, grid: Grid, in_cells: InCells, years: int
) -> Past:
    """``base`` and ``earlier`` are grids, ``years`` apart."""
    assert cells.past_change is not None
    km2, decades = float(np.prod(grid.cell_km)), years / 10
    now, before = in_cells(base), in_cells(earlier)
    growth = cells.spread(zone_history(cells, now, before))
    around, around_before = (
        in_cells(chunks.kept(neighbours(grid).potential(values))) for values in (base, earlier)
    )
    own = np.tanh(relative(now, before * growth, SMALL_CELL * km2) / decades)
    nearby = relative(around, around_before * growth, SMALL_NEIGHBOURHOOD) / decades
    explained = np.minimum(growth, in_cells(_shared_change(base, earlier, grid)))
    per_person = 1 / (decades * np.maximum(cells.sums(now), 1))
    gains = chunks.kept(cells.scaled(np.maximum(cells.past_change, 0), per_person))
    gained = cells.sums(gains)
    return Past(
        drift=chunks.kept(own + _NEIGHBOURS_CAP * np.tanh(nearby / _NEIGHBOURS_CAP)),
        boom=chunks.kept(own + 2 * np.tanh(nearby / 2)),
        gains=gains,
        evidence=gained / (gained + _HALF_EVIDENCE),
        turnover=_turnover(cells, now, departures(now, before, explained, km2)),
    )


def report_distrust(trust: np.ndarray, people: np.ndarray) -> None:
    if (share := people[trust < 0.5].sum() / max(people.sum(), 1)) > 0.25:
        warn(
            f"in zones with {share:.0%} of the people, so many seem to have left their cells since "
            "the earlier grid that the two were probably made in different ways. There the trend "
            "method gives the past little weight."
        )
