"""What a run assumes of the towns' share, for its report."""

import math

import numpy as np

from geopop.downscaling.towns.parts import Parts
from geopop.downscaling.towns.rise import lead, share_after, towns_share
from geopop.inputs.totals.zone_totals import ZoneTotals
from geopop.inputs.urban import UrbanShares

_SET_IT = "To set the urban share yourself, give an urban table."
STEERED = "All this is before steering, which may move people between towns and the countryside."
BY_METHOD = {
    "proportional": "Every place grows as fast as its zone, so only the zones' totals make the "
    f"area more or less urban. {_SET_IT}",
    "csg": f"Each place keeps its past share of its zone's growth. {_SET_IT}",
    "potential": "Growth goes where many people live nearby, which favours large towns by an "
    f"amount that follows from the method, and that nobody chose. {_SET_IT}",
    "trend": f"The model's own equations decide how fast towns grow. {_SET_IT}",
}


def of_rise(parts: Parts, rise: float, base_year: int, year: int) -> str:
    share, people = towns_share(parts, parts.people), np.bincount(parts.zone, parts.people)
    if not 0.005 < share < 0.995:
        return (
            f"Nearly everyone lives in {'towns' if share > 0.5 else 'the countryside'}. {_SET_IT}"
        )
    if parts.local @ people > people.sum() / 2:
        return (
            "Most zones are small, so their own totals say how fast their towns grow, and little "
            f"is assumed beyond that. {_SET_IT}"
        )
    faster = math.expm1(lead(share, rise, 1))
    return (
        f"Towns are assumed to grow {abs(faster):.1%} a year {'faster' if rise >= 0 else 'slower'} "
        "than the countryside at first, as they have elsewhere, and by less as the area "
        f"urbanises. That takes the towns of {base_year}, with the land that they spread onto, "
        f"from {share:.0%} of the people to {share_after(share, rise, year - base_year):.0%} in "
        f"{year}; or further, if the zones' totals or past growth already do. Small towns count "
        f"in part here, so this share is not one of the chart's. {_SET_IT}"
    )


def of_table(urban: UrbanShares, totals: ZoneTotals, base: np.ndarray, base_year: int) -> str:
    """``base`` has the people of each zone."""
    listed = urban.group >= 0

    def overall(shares: np.ndarray, people: np.ndarray) -> str:
        return f"{shares[urban.group[listed]] @ people[listed] / max(people[listed].sum(), 1):.0%}"

    ends = [overall(*own) for own in zip(urban.shares[:, -1], totals.people[:, -1], strict=True)]
    end = ends[0]
    if len(set(ends)) > 1:
        end = ", ".join(f"{one} ({name})" for one, name in zip(ends, totals.scenarios, strict=True))
    where = "" if listed.all() else " in the zones that it has"
    return (
        f"The urban share follows {urban.source}{where}: from {overall(urban.base, base)} in "
        f"{base_year} to {end} in {totals.years[-1]}. The largest places that held the first share "
        "are taken as urban, and grow to meet the second, with the land that they spread onto and "
        "the places that join them. The cities and towns shown here are drawn by density each "
        "year, so their share starts elsewhere, and may rise by more."
    )
