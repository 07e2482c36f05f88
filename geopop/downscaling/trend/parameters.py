"""The parameters of the trend method."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Trend:
    """docs/trend.md has the equations. The fits are those of `scripts/accuracy*.py`."""

    pull: float = 0.068  # of dense surroundings, where the zone grows slowly
    room: float = 1.8  # how far growth prefers cells with room, where it grows fast
    frontier: float = 2.8  # how far the neighbours of a cell stand in for its own people
    own: float = 0.15  # how far past change goes on, whatever the zone does
    momentum: float = 0.7  # how far the zone's growth goes where its past growth went
    persistence: float = 0.4  # what is left of a trend after a decade
    noise: float = 0.025  # the share of people gone from lone cells at which the past counts half
    # How far towns outgrow the countryside. None is format 2, which has no step between places.
    rise: float | None = 0.2
