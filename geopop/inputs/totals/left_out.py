"""Rows that were taken for other places when a table was read, until a lookup named them."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from geopop.errors import InputError, listing, source_of
from geopop.inputs.matching import Lookup

LEFT_OUT = "left_out"  # in a table's attributes
Reader = Callable[[Mapping[Any, Any]], pd.DataFrame]


class LeftOut(str):
    """The labels, one on a line, and a way to read the table again with a lookup.

    It is text, since pandas copies, compares and saves a table's attributes.
    """

    read: Reader

    @classmethod
    def of(cls, labels: Sequence[str], read: Reader) -> str:
        if not labels:
            return ""
        text = cls("\n".join(labels))
        text.read = read
        return text

    def __deepcopy__(self, _: object) -> Self:
        return self

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        return str, (str(self),)


def _like(totals: pd.DataFrame, whole: pd.DataFrame, labels: list[str]) -> pd.DataFrame | None:
    """The rows of some labels, chosen and scaled as the user has the others; None if in doubt."""
    keys = list(whole.columns.drop("population"))
    if not {*keys, "population"} <= set(totals):
        return None
    pairs = totals[[*keys, "population"]].merge(whole, on=keys, suffixes=("", "_read"))
    now, read = pairs["population"].fillna(0), pairs["population_read"].fillna(0)
    factor = now.sum() / read.sum() if read.sum() else 1.0
    if len(pairs) != len(totals) or not np.allclose(now, factor * read, rtol=1e-9):
        return None
    rows = whole[whole["zone"].isin(labels)]
    for key in (one for one in keys if one != "zone"):
        dropped = set(whole.loc[~whole["zone"].isin(labels), key]) - set(totals[key])
        rows = rows[~rows[key].isin(dropped)]
    added = {name: own.iloc[0] for name, own in totals.items() if name not in whole}
    return rows.assign(population=factor * rows["population"], **added)


def with_rows_named(totals: pd.DataFrame, lookup: Mapping[Any, Any] | None) -> pd.DataFrame:
    """The table, with the rows that were left out of it and that the lookup gives a zone."""
    left_out, meanings = getattr(totals, "attrs", {}).get(LEFT_OUT, ""), Lookup(lookup)
    labels = [one for one in left_out.splitlines() if one in meanings and meanings.meaning(one)]
    if not labels or lookup is None:
        return totals
    rows = _like(totals, left_out.read(lookup), labels) if isinstance(left_out, LeftOut) else None
    if rows is None:
        raise InputError(
            f"{source_of(totals, 'the totals')}: {listing(labels)} were left out as other places "
            "when the table was read, and it has been changed or saved since. Give the lookup to "
            "geopop.read_totals too."
        )
    joined = pd.concat([totals, rows])
    joined.attrs = dict(totals.attrs)
    return joined
