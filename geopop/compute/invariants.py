"""What must hold of every grid, whatever the inputs and the method. A failure is geopop's fault."""

from collections.abc import Sequence

import numpy as np

from geopop.compute import chunks
from geopop.compute.compiled import compiled
from geopop.errors import OwnFault, counted

_RELATIVE = 1e-9
_PEOPLE = 1e-6  # what rounding may leave in a zone that all but empties


def agree(found: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """But for rounding. NaN agrees with nothing."""
    return np.abs(found - wanted) <= _RELATIVE * np.abs(wanted) + _PEOPLE


@compiled
def _audit(zones: np.ndarray, values: np.ndarray, sums: np.ndarray) -> int:
    """Adds up each zone. Counts the cells in zones without a count, and those outside with one."""
    wrong = 0
    for row in range(zones.shape[0]):
        zone, run = zones[row, 0], 0.0
        for column in range(np.uint64(zones.shape[1])):
            if zones[row, column] != zone:
                sums[zone] += run
                zone, run = zones[row, column], 0.0
            value = values[row, column]
            run += value
            wrong += (value == value) if zone == 0 else not value >= 0
        sums[zone] += run
    return wrong


def check_grid(
    values: np.ndarray, zone_index: np.ndarray, totals: np.ndarray, codes: Sequence[str], when: str
) -> np.ndarray:
    """The people of each zone, once it is sure that those are its totals, in one pass."""

    def in_tile(zones: np.ndarray, own: np.ndarray) -> np.ndarray:
        sums = np.zeros(len(codes) + 1)
        # The place of the cells in no zone takes the count of wrong cells.
        sums[0] = _audit(np.ascontiguousarray(zones), np.ascontiguousarray(own, np.float64), sums)
        return sums

    found = chunks.summed(in_tile, zone_index, values)
    wrong, sums = int(found[0]), found[1:]
    if wrong:
        raise OwnFault(
            f"the grid for {when} has {counted(wrong, 'cell')} that are negative, lack a figure, "
            "or lie outside the zones"
        )
    if len(off := np.flatnonzero(~agree(sums, totals))):
        raise OwnFault(
            f"zone {codes[off[0]]!r} has {sums[off[0]]:,.12g} people in {when}, and not its total "
            f"of {totals[off[0]]:,.12g}"
        )
    return sums


def check_parts(summed: np.ndarray, whole: np.ndarray, parts: str) -> None:
    def wrong(own: np.ndarray, wanted: np.ndarray) -> int:
        return int(np.count_nonzero(~agree(own, wanted) & ~(np.isnan(own) & np.isnan(wanted))))

    if cells := int(chunks.summed(wrong, summed, whole)):
        raise OwnFault(f"{parts} do not add up to the people of {counted(cells, 'cell')}")
