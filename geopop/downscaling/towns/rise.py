"""How the towns' share rises where nobody has said: as it has elsewhere."""

import numpy as np
from scipy.special import expit, logit

from geopop.downscaling.towns.parts import Parts

_HALF_TOWN = 5000  # people in a place that counts half as a town, and half as countryside
_NEARLY_ALL = 1 - 1e-9


def townhood(sizes: np.ndarray) -> np.ndarray:
    """From 0 to 1. It is gradual, so that no place gains by being just over a threshold."""
    return sizes / (sizes + _HALF_TOWN)


def _townhood_of(parts: Parts) -> np.ndarray:
    """A place with no centre may be a crowded farming district, however many people it has."""
    return townhood(np.where(parts.has_centre, parts.sizes, np.minimum(parts.sizes, _HALF_TOWN)))


def towns_share(parts: Parts, people: np.ndarray) -> float:
    """Of some people by part: those in the built-up cells of towns, and their newcomers."""
    built = np.divide(parts.built, parts.people, np.zeros(len(people)), where=parts.people > 0)
    return float(people @ (built * _townhood_of(parts)) / max(people.sum(), 1e-9))


def lead(share: float, rise: float, years: float) -> float:
    """How far the towns' log growth runs ahead of the countryside's. It slows as they fill."""
    return rise * (1 - share) ** 2 * years / 10


def share_after(share: float, rise: float, years: int) -> float:
    for _ in range(years):
        share = float(expit(logit(share) + lead(share, rise, 1)))
    return share


def tilted(zone: np.ndarray, people: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """People by part, multiplied by factors, with each zone scaled back to its sum."""
    claims = people * factors
    before, after = np.bincount(zone, people), np.bincount(zone, claims)
    return claims * np.divide(before, after, np.zeros(len(after)), where=after > 0)[zone]


def with_rise(
    parts: Parts, before: np.ndarray, after: np.ndarray, rise: float, years: float
) -> np.ndarray:
    """``after``, moved toward the towns by what the step has not already moved.

    A local zone is left nearly as it is, since its own total says how its town fares.
    """
    start, reached = (towns_share(parts, people) for people in (before, after))
    if not (0 < start < _NEARLY_ALL and 0 < reached < _NEARLY_ALL):
        return after
    asked, given = lead(start, rise, years), logit(reached) - logit(start)
    left = np.clip(asked - given, min(asked, 0), max(asked, 0))
    weights = _townhood_of(parts) * (1 - parts.local[parts.zone])
    return tilted(parts.zone, after, np.exp(left * weights))
