"""A row for each figure of a table, with what its row and its column say of it."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from geopop.errors import Doubt, InputError, listing
from geopop.inputs.matching import as_code
from geopop.inputs.totals.sums import total_among
from geopop.io.tables.labels import (
    ALL_AGES,
    BOTH,
    FEMALE,
    MALE,
    OTHER,
    UNKNOWN_AGE,
    parse_ages,
    parse_sexes,
    parse_year,
)
from geopop.io.tables.layout import DIMENSIONS, Layout
from geopop.io.tables.table import Table

Parsers = Mapping[str, Callable[[Any], Any]]  # by role; they give None for what they cannot read
CODED = "coded"  # a part that has a code, and no age or sex that can be told
_OLDEST = 130
_CURES = {"sex": "Write male, female or total", "age": "Write ages as 0-4, 80+, 7 or total"}


def _age_codes(texts: pd.Series, figures: np.ndarray, place: str) -> dict[str, object]:
    """The meaning of ages that are bare numbers, if some are codes."""
    numbers = {label: int(label) for label in texts.unique() if label.lstrip("-").isdecimal()}
    if len(numbers) < texts.nunique():
        return {}
    suspects = [label for label, age in numbers.items() if age >= 99 or age < 0]
    # Children under 5 are never half of a people that is split six ways.
    suspects += [label for label, age in numbers.items() if age == 0 and len(numbers) > 6]
    total = total_among(texts, figures, suspects)
    parts = {label: age for label, age in numbers.items() if label != total}
    ages, meanings = sorted(parts.values()), dict[str, object]({total: ALL_AGES} if total else {})
    odd = [label for label, age in parts.items() if not 0 <= age <= _OLDEST or ages[0] >= 100]
    if (total or odd) and ages[0] > 0 and ages == list(range(ages[0], ages[-1] + 1)):
        return meanings | dict.fromkeys(parts, CODED)
    if np.nansum(figures[texts.isin(odd)]) > 0.1 * np.nansum(figures[texts != total]):
        raise Doubt(
            f"{place}: {listing(odd)} are codes and not ages, and may overlap. Keep the one that "
            "stands for all ages, or those that cover each age once, with `where=` COLUMN=A,B.",
            choices=[{"where": {str(texts.name): label}} for label in odd[:10]],
        )
    return meanings | dict.fromkeys(odd, UNKNOWN_AGE)


def _sex_codes(texts: pd.Series, figures: np.ndarray) -> dict[str, object]:
    """The meaning of sexes that are bare numbers, unless they are 1, 2 and perhaps 0 for both."""
    labels = set(texts.unique())
    if not all(map(str.isdecimal, labels)) or labels <= {"1", "2"}:
        return {}
    total = total_among(texts, figures, sorted(labels))
    parts = labels - {total}
    zero_is_most = np.nansum(figures[texts == "0"]) > 0.6 * np.nansum(figures)
    if len(parts) != 2 or (total is None and zero_is_most):
        return {}
    meanings = {"1": MALE, "2": FEMALE} if parts == {"1", "2"} else dict.fromkeys(parts, CODED)
    return {**meanings, **({total: BOTH} if total else {})}


def _sexes_or_ages(
    table: Table, role: str, column: str, people: np.ndarray | None, parsers: Parsers, strict: bool
) -> pd.Series:
    """With the ``people`` of each row, codes can be told too."""
    texts = table.text(column).rename(column)
    labels = texts.unique().tolist()
    meanings: dict[str, Any] = {**(parse_ages(labels) if role == "age" else parse_sexes(labels))}
    meanings |= {k: meant for k in labels if role in parsers and (meant := parsers[role](k))}
    if people is not None and role == "sex":
        meanings |= _sex_codes(texts, people)
    elif people is not None:
        meanings |= _age_codes(texts, people, f"{table.source}, column {column!r}")
    odd = [label for label in labels if meanings[label] is None]
    if odd and strict:
        # The table's own total is right, whatever the other labels mean.
        totals = [label for label in labels if meanings[label] in (ALL_AGES, BOTH)]
        choices: list[dict[str, Any]] = [{"where": {column: label}} for label in totals]
        parts: list[dict[str, Any]] = [
            {"sum_over": [column]},
            {"where": {column: "not " + ",".join(odd)}},
        ]
        raise Doubt(
            f"{table.source}, row {texts.index[(texts == odd[0]).argmax()]}, column {column!r}: "
            f"cannot read {odd[0]!r}. {_CURES[role]}, or choose rows with `where=`.",
            choices=choices or (parts if people is not None else []),
        )
    return texts.map(meanings | dict.fromkeys(odd, UNKNOWN_AGE if role == "age" else OTHER))


def long_rows(
    layout: Layout,
    values: np.ndarray,
    by_row: Mapping[str, Sequence[str] | np.ndarray],
    *,
    parsers: Parsers | None = None,
    codes: bool = True,
    strict: bool = True,
) -> pd.DataFrame:
    """``row``, ``figure``, the labels ``by_row``, and a column for each dimension that is known.

    ``values`` is by row and column of figures. A sex or an age that has only ``codes`` becomes a
    column "by NAME". Unless ``strict``, a label that cannot be read is unknown, and its year 0.
    """
    table, roles, parsers = layout.table, layout.roles, parsers or {}
    labels = {"row": table.cells.index.to_numpy(), **by_row}
    if "year" in roles and not layout.figures[0].year:
        parse = parsers.get("year", parse_year)
        parse_or_0 = parse if strict else lambda cell: parse(cell) or 0
        labels["year"] = table.parsed(roles["year"], parse_or_0, "Write a year such as 2030.")
    if "scenario" in roles:
        labels["scenario"] = table.parsed(roles["scenario"], as_code)
    keep = np.ones(len(values), dtype=np.bool_)
    for role in (role for role in ("sex", "age") if role in roles):
        people = np.nansum(values, axis=1) if codes else None
        meant = _sexes_or_ages(table, role, roles[role], people, parsers, strict)
        if (coded := (meant == CODED).to_numpy()).any():
            labels[f"by {roles[role]}"], keep = table.text(roles[role]), keep & coded
        else:
            labels[role] = meant
    count = len(layout.figures)
    rows = pd.DataFrame({k: np.repeat(np.asarray(own)[keep], count) for k, own in labels.items()})
    for name in DIMENSIONS:
        said = pd.Series([getattr(one, name) for one in layout.figures], dtype=object)
        if said.notna().any():
            if name in rows:
                raise InputError(
                    f"{table.source}: both the column {roles[name]!r} and the headings give the "
                    f"{name}. Name the column of people with `columns=` population=NAME."
                )
            rows[name] = np.tile(said.to_numpy(), keep.sum())
    if layout.added:
        rows["by column"] = np.tile(layout.columns, keep.sum())
    return rows.assign(figure=values[keep].ravel())
