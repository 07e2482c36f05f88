"""A step in two: a zone's total goes to its towns and its countryside, and then to their cells."""

from typing import Protocol

import numpy as np

from geopop.compute import chunks
from geopop.downscaling.allocation import Cells, Step
from geopop.downscaling.towns.parts import Parts
from geopop.downscaling.towns.rise import with_rise
from geopop.downscaling.towns.urban import Follower
from geopop.errors import Log, logging_to
from geopop.inputs.mask.suitability import EXCLUDED


class Share(Protocol):
    """A method's way of taking some people to the totals of a step."""

    def __call__(self, cells: Cells, people: np.ndarray, /, *, step: Step) -> np.ndarray: ...


def in_two_steps(
    share: Share,
    cells: Cells,
    parts: Parts,
    population: np.ndarray,
    step: Step,
    years: float,
    rise: float | None,
    follower: Follower | None,
) -> np.ndarray:
    """The method shows what each part would get. Those totals are tilted, and shared again."""
    until, _, when = step
    first, is_open = chunks.kept(share(cells, population, step=step)), cells.land != EXCLUDED
    # People on excluded land follow their zone, whatever their part of it does.
    movable, staying = chunks.kept(population * is_open), first * ~is_open
    totals = parts.cells.sums(first * is_open)
    # The zones for which no table speaks.
    silent = np.full(len(cells.codes), True) if follower is None else follower.course.group < 0
    if rise is not None:
        risen = with_rise(parts, parts.cells.sums(movable), totals, rise, years)
        totals = np.where(silent[parts.zone], risen, totals)
    if follower is not None:
        totals = follower.moved(totals, parts.cells.sums(staying), until, when)
    with logging_to(Log()):  # whatever there is to say of a zone has been said
        second = staying + share(parts.cells, movable, step=(until, totals, when))
    if rise is None and silent.any():
        return np.where(cells.spread(silent), first, second)
    return second
