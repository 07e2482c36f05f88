"""What must hold of every table, as `compute.invariants` has it for grids."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from geopop.compute import chunks
from geopop.compute.invariants import agree
from geopop.errors import OwnFault

_OVERLAP_ROUNDING = 1e-5  # of a place's people; overlaps are measured in single precision


def people_on(values: np.ndarray) -> float:
    return float(chunks.summed(lambda own: np.sum(own, where=own == own), values))


def check_settlements(table: pd.DataFrame, base: float, totals: Sequence[float]) -> None:
    """``totals`` has the people of each grid, in the order of the table's rows."""
    for column, wanted in (("base_population", [base] * len(totals)), ("population", totals)):
        sums = table[column].to_numpy().reshape(len(totals), -1).sum(axis=1)
        if len(off := np.flatnonzero(~agree(sums, np.array(wanted)))):
            raise OwnFault(
                f"the settlements' {column} adds up to {sums[off[0]]:,.12g}, where the grid has "
                f"{wanted[off[0]]:,.12g}"
            )


def check_areas(sums: np.ndarray, totals: np.ndarray, *, overlap: bool) -> None:
    """``sums`` has a row for each grid: the people in no area, and then those of each."""
    found = sums.sum(axis=1)
    fits = agree(found, totals)
    if overlap:  # everyone is counted, and nobody twice in one area
        most = sums[:, 0] + sums[:, 1:].max(axis=1)
        fits |= (found > totals) & (most <= totals * (1 + _OVERLAP_ROUNDING))
    if len(off := np.flatnonzero(~fits | (sums < 0).any(axis=1))):
        raise OwnFault(
            f"the areas add up to {found[off[0]]:,.12g} people, where the grid has "
            f"{totals[off[0]]:,.12g}"
        )


def check_exposed(exposed: np.ndarray, unknown: np.ndarray, people: np.ndarray) -> None:
    fits = (exposed >= 0) & (unknown >= 0) & (exposed + unknown <= people * (1 + _OVERLAP_ROUNDING))
    if len(off := np.flatnonzero(~fits)):
        raise OwnFault(
            f"a place of {people[off[0]]:,.12g} people has {exposed[off[0]]:,.12g} exposed and "
            f"{unknown[off[0]]:,.12g} unknown"
        )


def check_degrees(table: pd.DataFrame, by_zone: np.ndarray) -> None:
    """``by_zone`` has the grid's people, in the order of the table's zones."""
    sums = table["population"].to_numpy().reshape(len(by_zone), -1).sum(axis=1)
    if len(off := np.flatnonzero(~agree(sums, by_zone))):
        raise OwnFault(
            f"a zone's cities, towns and rural land add up to {sums[off[0]]:,.12g} people, where "
            f"the grid has {by_zone[off[0]]:,.12g}"
        )


def check_cities(table: pd.DataFrame, degrees: pd.DataFrame, total: float) -> None:
    """With the row for the rest they are the grid, and without it the zones' class of cities."""
    cities, classed = table[table["city"] > 0], degrees[degrees["degree"] == "city"]
    for what, found, wanted in (
        ("people, with the rest,", table["population"].sum(), total),
        ("people", cities["population"].sum(), classed["population"].sum()),
        ("km2", cities["km2"].sum(), classed["km2"].sum()),
    ):
        if not agree(np.array(found), np.array(wanted)):
            raise OwnFault(
                f"the cities' {what} add up to {found:,.12g}, where the grid has {wanted:,.12g}"
            )
    if table["city"].duplicated().any():
        raise OwnFault("two cities have the same number")
