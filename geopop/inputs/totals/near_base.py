"""What a table says of the years around the base year, whether or not they are mapped."""

from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np
import pandas as pd

from geopop.errors import InputError
from geopop.inputs.matching import Lookup, as_codes
from geopop.inputs.totals.age_sex import PARTS, tidy_parts
from geopop.inputs.totals.places import match_labels
from geopop.inputs.zones.boundaries import ZoneGrid, ZonePolygons
from geopop.scenarios import NO_SCENARIO

Figures = TypeVar("Figures")


def around(
    years: Iterable[int], base_year: int, figures: Callable[[int], Figures | None]
) -> dict[int, Figures]:
    """The last year up to the base year and the first two after it, of those with figures."""
    ordered = sorted(set(years))
    before = [year for year in reversed(ordered) if year <= base_year]
    after = [year for year in ordered if year > base_year]
    found: dict[int, Figures] = {}
    for side, wanted in ((before, 1), (after, 2)):
        enough = len(found) + wanted
        for year in side:
            if len(found) < enough and (own := figures(year)) is not None:
                found[year] = own
    return found


def _people(rows: pd.DataFrame, codes: list[str], scenario: str) -> np.ndarray | None:
    """One year's people by zone: NaN where a figure is blank, negative or given twice.

    ``rows`` has the zone's ``code``, and a ``part`` that tells apart the labels summed into it.
    """
    if (rows["scenario"] == scenario).any():
        rows = rows[rows["scenario"] == scenario]
    keys = ["scenario", "code", "part", *rows.columns.intersection(PARTS)]
    unusable = rows.duplicated(keys) | ~np.isfinite(rows["population"])
    groups = [rows["code"], rows["scenario"]]
    sums = rows["population"].groupby(groups).sum().mask(unusable.groupby(groups).any())
    # Rows of another scenario, such as "Estimates", serve where no scenario says otherwise.
    by_code = sums.where(sums >= 0).groupby(level=0)
    people = by_code.min().where(by_code.min() == by_code.max()).reindex(codes)
    return people.to_numpy(np.float64) if people.notna().any() else None


def near_base(
    totals: pd.DataFrame,
    zones: ZonePolygons | ZoneGrid,
    lookup: Lookup,
    base_year: int,
    scenario: str,
) -> dict[int, np.ndarray]:
    """`ZoneTotals.near_base`, from a table that `tidy_totals` accepts. Nothing here is an error."""
    years = pd.to_numeric(as_codes(totals["year"]), errors="coerce")

    def figures(year: int) -> np.ndarray | None:
        rows = totals[years == year]
        try:
            parts = tidy_parts(rows, "")
        except InputError:
            return None
        labels = pd.Series(as_codes(rows["zone" if "zone" in rows else "region"]))
        codes = match_labels(labels.unique(), zones.matcher, lookup).codes
        people = pd.to_numeric(rows["population"], errors="coerce")
        table = pd.DataFrame(
            {
                "code": labels.map(lambda label: codes.get(label, "")),
                "part": labels.where([label in lookup for label in labels], ""),
                "scenario": as_codes(rows["scenario"]) if "scenario" in rows else NO_SCENARIO,
                "population": people.to_numpy(np.float64, na_value=np.nan),
                **parts,
            }
        )
        return _people(table, zones.codes, scenario)

    return around(map(int, np.unique(years)), base_year, figures)
