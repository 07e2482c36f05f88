"""Setting aside the rows of a census, or of a table of rates, that sum up others."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from geopop.errors import InputError, listing, say_read, warn
from geopop.inputs.totals.sums import agree, nesting, rounding_of
from geopop.io.tables.demographic.columns import COUNTS, PLACES
from geopop.io.tables.labels import (
    FEMALE,
    MALE,
    is_total,
)
from geopop.io.tables.subtotals import check_totals, finest, groups_over, is_everyone, with_sums

_MANY = 20  # regions, among which one or two figures each are enough to show the levels


def _larger_areas(rows: pd.DataFrame) -> list[str]:
    """The regions of a census that are sums of others: whole levels of them, or the nation."""
    regions = rows["region"].unique()
    if len(regions) < 3:
        return []
    sums = rows["figure"].groupby([rows["region"], groups_over(rows, "region")]).sum()
    people = sums.unstack().loc[regions]
    step = max(rounding_of(people.to_numpy()), 1)
    telling = people.shape[1] > 2 or len(regions) > _MANY
    if telling and (nested := nesting(people.to_numpy(), step)):
        return list(regions[nested[1]])
    largest = people.sum(axis=1).idxmax()
    stated, rest = people.loc[largest].dropna(), people.drop(largest).sum()
    if not rest[stated.index].any():  # it has a total, and no figures by sex and age
        is_sum = bool(agree(stated.sum(), rest.sum(), len(rows), step))
    else:
        is_sum = bool(agree(stated, rest[stated.index], len(regions), step).all())
        is_sum &= len(regions) > 3 and stated.nunique() > 2
    return [largest] if is_sum else []


def _places_to_keep(rows: pd.DataFrame, by: str, name: str, known: Collection[str]) -> np.ndarray:
    sums = [label for label in rows[by].unique() if is_total(label)]
    if by == "region" and name == "population":
        sums += _larger_areas(rows[~rows[by].isin(sums)])
    marked = rows[by].isin([label for label in sums if label not in known]).to_numpy()
    return np.asarray(~marked | marked.all())


def _without_grand_totals(rows: pd.DataFrame) -> pd.DataFrame:
    """A figure for both sexes and all ages goes, if its place has any others."""
    if not {"sex", "age"} <= set(rows):
        return rows
    grand = is_everyone(rows["sex"]) & is_everyone(rows["age"])
    places = groups_over(rows.drop(columns="sex"), "age")
    return rows[~grand | (np.bincount(places, ~grand)[places] == 0)]


def _refuse_total(rows: pd.DataFrame, by: str, source: str) -> None:
    raise InputError(
        f"{source}, row {rows['row'].iloc[0]}: this figure is a total over {by}, with no parts, "
        f"while other rows are by {by}. Split it like them."
    )


def _finest_rows(
    rows: pd.DataFrame, name: str, known: Collection[str], source: str
) -> pd.DataFrame:
    step = max(rounding_of(rows["figure"].to_numpy()), 1)
    for by in [by for by in ("age", "sex", *PLACES, "birthplace") if by in rows]:
        if by not in ("age", "sex"):
            keep = _places_to_keep(rows, by, name, known)
            totals = ~keep & (rows[by][~keep].nunique() == 1)
        elif (totals := is_everyone(rows[by])).all():  # nothing is told apart by it
            rows = rows.drop(columns=by)
            continue
        else:
            keep = finest(rows, by, source, needs_all=False)
        if name in COUNTS and not keep.all():
            stated = with_sums(rows, by, keep)[totals & ~keep]
            check_totals(stated, f"the total over {by}", source, step, None)
        dates = list(rows.columns.intersection(["year", "scenario"]))
        if dates and len(rows[keep].drop_duplicates(dates)) < len(rows.drop_duplicates(dates)):
            _refuse_total(rows[~keep & ~rows.duplicated(dates)], by, source)
        rows = _without_grand_totals(rows[keep])
    return rows


def without_sums(
    rows: pd.DataFrame, name: str, known: Collection[str], source: str
) -> pd.DataFrame:
    """Each person, or each rate, once. ``name`` is that of the figures."""
    every, rows = pd.Index(rows["row"].unique()), _finest_rows(rows, name, known, source)
    for by in rows.columns.intersection(["age", "sex"]):
        alone = is_everyone(rows[by])
        given, rows = rows[alone & rows["figure"].notna()], rows[~alone]
        if by == "sex" and name not in COUNTS:  # a rate for both serves for each
            rows = pd.concat([rows, given.assign(sex=FEMALE), given.assign(sex=MALE)])
        elif len(given):
            _refuse_total(given, by, source)
    left_out = listing(every.difference(rows["row"]).tolist())
    if left_out and name in COUNTS:
        warn(f"{source}: totals of other rows are not counted again, in rows {left_out}.")
    elif left_out:
        say_read(source, f"rows {left_out} sum up others, and are not used")
    return rows
