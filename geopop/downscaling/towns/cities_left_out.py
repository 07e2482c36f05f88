"""Whether an official urban share is too small for the cities that the base grid shows.

The largest places use up the share. The other cities are then grown as countryside, so that like
neighbours fare very differently.
"""

import numpy as np

from geopop.compute.tally import sums_by
from geopop.downscaling.landscape import Landscape
from geopop.errors import warn
from geopop.inputs.types.degree import CITY
from geopop.inputs.urban import UrbanShares

MOST_LEFT_OUT = 0.1  # of all people; the two definitions never quite agree


def review_share(urban: UrbanShares, landscape: Landscape, degrees: np.ndarray) -> float:
    """The share of all people who live in cities but count as rural, if it calls for a warning."""
    base, count = landscape.base, len(urban.group) + 1
    everyone = sums_by(landscape.zone_index, base, count)[1:]
    in_cities = sums_by(landscape.zone_index * (degrees == CITY), base, count)[1:]
    listed = urban.group >= 0
    beyond = (in_cities - urban.base[urban.group] * everyone)[listed]
    share = np.bincount(urban.group[listed], beyond).clip(min=0).sum() / max(everyone.sum(), 1)
    if share <= MOST_LEFT_OUT or landscape.parts.centres < 2:  # one city is grown all alike
        return 0.0
    warn(
        f"the urban share of {urban.source} is far below the base grid's share in cities, so "
        f"{share:.0%} of all people live in cities that are grown as countryside. For growth by "
        "town, run without `urban=`."
    )
    return float(share)
