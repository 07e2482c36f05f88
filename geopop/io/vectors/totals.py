"""The total that ends a table of places, told from a place of that name and checked."""

from collections.abc import Callable, Collection, Mapping

import numpy as np
import pandas as pd

from geopop.errors import InputError, warn
from geopop.inputs.matching import words
from geopop.inputs.totals.sums import agree
from geopop.io.tables.labels import is_total
from geopop.io.tables.numbers import is_number

# A column's figures in all rows, the last included.
Figures = Callable[[str], np.ndarray]


def named_total(rows: pd.DataFrame) -> bool:
    """Whether the last row is called a total, other than in a column that says so throughout."""
    labels = rows.tail(2).astype(str)
    own = labels.iloc[-1] if len(labels) == 1 else labels.iloc[1][labels.nunique() > 1]
    return any(is_total(label) or words(label) == ("sum",) for label in own)


def confirmed_total(
    row: Mapping[str, object], placed: bool, coordinates: Collection[str], figures: Figures, at: str
) -> bool:
    """Whether a last row that is named so is a total. If it has a place, it must be a sum too.

    A filling station may be called Total, and a spreadsheet may add up the coordinates.
    """
    sums, misfits = [], {}
    for column in (column for column, cell in row.items() if is_number(cell)):
        try:
            values = figures(column)
        except InputError:  # a column of codes or notes
            continue
        stated, parts = values[-1], values[:-1][~np.isnan(values[:-1])]
        step = 0 if column in coordinates else 1
        # Rounding explains a small gap, but never one as large as the figures.
        near = abs(stated - parts.sum()) <= 0.01 * abs(stated)
        if near and agree(stated, parts.sum(), len(parts), step):
            sums += [column] if stated else []
        elif column not in coordinates and len(parts):
            misfits[column] = stated, parts.sum(), parts.max()
    if placed and not sums:
        return False
    # A figure within the range of its column may be a mean or a rate, if another is the total.
    wrong = [column for column, (stated, _, largest) in misfits.items() if stated > largest]
    for column in wrong if wrong or sums else misfits:
        stated, found, _ = misfits[column]
        warn(
            f"{at}: the total of {column!r} is {stated:,.10g}, but the rows above add up to "
            f"{found:,.10g}. The rows are used; check that none is missing."
        )
    return True
