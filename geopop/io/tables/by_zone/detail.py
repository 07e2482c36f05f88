"""Dividing a column of totals as the columns by sex and age beside it are divided."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from geopop.errors import InputError, people, warn
from geopop.io.tables.headings import Heading
from geopop.io.tables.labels import FEMALE, MALE
from geopop.io.tables.layout import Layout
from geopop.io.tables.subtotals import age_tiling

_CLOSE = 0.02  # a total and the sum of its parts, which offices estimate and round apart


def _sets_of_parts(parts: list[Heading]) -> dict[str, list[Heading]]:
    """The columns that may divide a total: by sex and age, by age, and by sex."""
    sets = {}
    for name, sexes in (("sex and age", (MALE, FEMALE)), ("age", (None,))):
        own = {(one.sex, one.age): one for one in parts if one.age and one.sex in sexes}
        ages = sorted(age_tiling({age for _, age in own if age}) or ())
        if len(ages) > 1 and ages[0][0] == 0 and all((s, a) in own for s in sexes for a in ages):
            sets[name] = [own[sex, age] for sex in sexes for age in ages]
    by_sex = {one.sex: one for one in parts if one.sex and not one.age}
    return sets | ({"sex": list(by_sex.values())} if len(by_sex) == 2 else {})


def _is_complete(parts: list[Heading]) -> bool:
    ages = sorted({one.age for one in parts if one.age})
    joined = all(one[1] + 1 == other[0] for one, other in pairwise(ages))
    return not ages or (joined and ages[-1][1] == math.inf)


def _divided(
    layout: Layout, whole: Heading, total: np.ndarray, decimal: str | None
) -> tuple[list[Heading], np.ndarray, str] | None:
    """The parts of one column of totals, the share of each in each row, and what they are by."""
    table, shares = layout.table, {}
    parts = [
        one for one in layout.detail if (one.year, one.scenario) == (whole.year, whole.scenario)
    ]
    sets = _sets_of_parts(parts)
    for name, own in sets.items():
        if set(name.split()) & set(layout.roles):
            continue
        try:
            figures = table.numbers([one.column for one in own], decimal, marks=True)
        except InputError:
            continue
        sums = figures.sum(axis=1)
        gap = np.abs(np.nan_to_num(sums) - total)
        off = (gap > 5 * _CLOSE * total + len(own)) | (~(sums > 0) & (total > 0))
        if not off.any() and np.nansum(gap) <= _CLOSE * np.nansum(total) + len(own) * len(total):
            shares[name] = np.nan_to_num(figures / np.where(sums > 0, sums, 1)[:, None])
        elif _is_complete(own) and not np.isnan(sums).any():
            row = int(np.nanargmax(gap))
            warn(
                f"{table.source}, row {table.cells.index[row]}: {whole.column!r} is "
                f"{people(total[row])}, but the columns by {name} add up to {sums[row]:,.0f}. The "
                "total is used, and they are not."
            )
    if "sex and age" not in shares and len(shares) == 2:
        # Only the margins are known, so every age has the zone's share of each sex.
        pairs = [replace(age, sex=sex.sex) for sex in sets["sex"] for age in sets["age"]]
        crossed = np.einsum("rs,ra->rsa", shares["sex"], shares["age"]).reshape(len(total), -1)
        return pairs, crossed, "age, and within each age by the zone's share of each sex"
    return next(((sets[name], own, name) for name, own in shares.items()), None)


def in_detail(
    layout: Layout, figures: np.ndarray, decimal: str | None
) -> tuple[Layout, np.ndarray, tuple[str, list[str]]] | None:
    """The parts of the totals, if they add up; and what they are by, with the columns used."""
    if not layout.detail or not all(one.whole for one in layout.figures):
        return None
    parts, divided, by = list[Heading](), [], ""
    for whole, total in zip(layout.figures, figures.T, strict=True):
        if (found := _divided(layout, whole, total, decimal)) is None:
            return None
        parts, by = parts + found[0], found[2]
        divided.append(found[1] * total[:, None])
    if len({(one.sex is None, one.age is None) for one in parts}) > 1:
        return None
    used = [*parts, *(one for one in layout.detail if "within" in by and not one.age)]
    columns = list(dict.fromkeys(one.column for one in used))
    return replace(layout, figures=parts), np.hstack(divided), (by, columns)
