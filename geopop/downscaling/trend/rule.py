"""One step of the trend method: people drift within each zone, and its growth is shared out."""

import math

import numpy as np

from geopop.downscaling.allocation import Cells, Step, by_weights, proportional
from geopop.downscaling.trend.parameters import Trend
from geopop.downscaling.trend.past import Past
from geopop.downscaling.trend.places import Places
from geopop.inputs.mask.suitability import EXCLUDED

_HALF_FAST = 0.13  # a zone's log growth in a decade
_SLOW_SPILL = 0.02  # what is left of the frontier in a zone that hardly grows
_LONGEST_STEP = 10  # years; the method is fitted to periods of this length


def stages(cells: Cells, population: np.ndarray, since: float, step: Step) -> list[Step]:
    """A long step as several, so that a city's edge moves out as it fills."""
    until, totals, when = step
    count = math.ceil((until - since) / _LONGEST_STEP)
    if count <= 1:
        return [step]
    # A zone with nobody on open land may be warned of or refused: once, and with its true total.
    guided = cells.sums(population * (cells.land != EXCLUDED)) > 0
    start = np.where(guided, cells.sums(population), totals)
    between = [
        (since + (until - since) * k / count, start + (totals - start) * k / count, when)
        for k in range(1, count)
    ]
    return [*between, step]


def by_trend(
    cells: Cells,
    population: np.ndarray,
    since: float,
    step: Step,
    places: Places,
    past: Past | None,
    trend: Trend,
    local: np.ndarray | float = 1.0,
) -> np.ndarray:
    """``places`` are those of ``population``, which is ``since`` years after the base year.

    ``local``, by zone, is how far a crowded cell's growth may go to any other cell of the zone.
    """
    until, totals, when = step
    decades = (until - since) / 10
    if decades == 0:  # the base year itself, in which nobody has had time to move
        return proportional(cells, population, totals, when)
    # In decades, of which the first counts in full and each later one for less.
    fading = trend.persistence
    elapsed = (fading ** (since / 10) - fading ** (until / 10)) / (1 - fading)
    rate = np.maximum(np.log((totals + 1) / (cells.sums(population) + 1)), 0) / decades
    fast = rate**2 / (rate**2 + _HALF_FAST**2)

    trust = np.zeros(len(totals)) if past is None else past.trust(trend)
    # Where a zone does not grow fast, its own past growth is a better guide than other places.
    by_place = local * (1.0 if past is None else 1 - trust * past.evidence * (1 - fast))

    drift = cells.scaled(places.pull, elapsed * trend.pull * (1 - fast))
    appeal = cells.scaled(places.room, trend.room * fast * by_place)
    spill = cells.scaled(places.spill, trend.frontier * (_SLOW_SPILL + fast**2) * by_place)
    repeated: np.ndarray | float = 0.0
    if past is not None:
        momentum = trend.momentum * trust * elapsed / decades
        drift = drift + cells.scaled(past.drift, elapsed * trend.own * trust)
        appeal = appeal + cells.scaled(past.boom, momentum)
        repeated = cells.scaled(past.gains, momentum)

    may_gain = cells.may_gain(population)
    shares, _ = cells.shares((population + spill) * np.exp(appeal) * may_gain)
    mobile = population * may_gain
    moved, anyone = cells.shares(mobile * np.exp(drift), cells.sums(mobile))
    moved = moved + (population - cells.scaled(mobile, anyone))
    return by_weights(cells, moved, totals, when, shares + repeated * may_gain)
