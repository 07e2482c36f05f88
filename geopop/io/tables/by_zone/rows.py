"""What each row of a table of totals says: its zone, its other labels and its figures."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from geopop.errors import listing, warn
from geopop.inputs.matching import APART, Matcher, loose, words
from geopop.inputs.totals.sums import rounding_of
from geopop.inputs.zones.keys import is_key_name
from geopop.io.tables.figures import long_rows
from geopop.io.tables.labels import is_measure, is_total, parse_age, parse_sex, parse_year
from geopop.io.tables.layout import Layout
from geopop.io.tables.numbers import decimal_mark, rough_numbers
from geopop.io.tables.table import Table
from geopop.scenarios import NO_SCENARIO


def in_years(layout: Layout, years: Sequence[int]) -> Layout:
    """Rows of no clear year are kept, but not those that sum the years, or count no people."""
    if any(one.year for one in layout.figures):
        figures = [one for one in layout.figures if one.year in years]
        layout = layout.only(figures, [one for one in layout.detail if one.year in years])
    elif column := layout.roles.get("year"):
        labels = layout.table.labels(column)
        others = [one for one in labels if is_total(one) or parse_year(one) not in (None, *years)]
        layout = layout.rows(~layout.table.text(column).isin(others))
    for role, parse in (("age", parse_age), ("sex", parse_sex)):
        table, column = layout.table, layout.roles.get(role)
        if column and (odd := [k for k in table.labels(column) if is_measure(k) and not parse(k)]):
            rows = table.text(column).isin(odd)
            shown = listing(rows.index[rows].unique())
            warn(f"{table.source}: rows {shown} count no people, and are not used.")
            layout = layout.rows(~rows)
    return layout


def _one_spelling(
    labels: pd.Series, key: Callable[[str], Hashable], rest: pd.DataFrame
) -> pd.Series:
    """Labels with one key take its commonest spelling, unless that would make duplicates."""
    spellings = labels.value_counts().index
    commonest = {key(label): label for label in spellings[::-1]}
    if len(commonest) == len(spellings):
        return labels
    joined = labels.map({label: commonest[key(label)] for label in spellings})
    return labels if rest.assign(label=joined.to_numpy()).duplicated().any() else joined


def _turns(keys: pd.DataFrame) -> pd.Series:
    """For each row, how many before it have the same keys."""
    return keys.assign(_=0).groupby([*keys, "_"], dropna=False).cumcount()


@dataclass(frozen=True)
class Rows:
    layout: Layout
    whole: Table  # before any rows or columns were left out
    year: int  # of figures that name none
    units: Mapping[str, float]  # by column
    stated_decimal: str | None
    summed: Sequence[str]  # the columns that the user adds up over
    matcher: Matcher | None

    def only(self, keep: np.ndarray) -> "Rows":
        return replace(self, layout=self.layout.rows(keep), stated_decimal=self.decimal)

    def _texts(self, columns: Sequence[str]) -> pd.DataFrame:
        table = self.layout.table
        texts = {column: table.text(column).to_numpy() for column in columns}
        return pd.DataFrame(texts, range(len(table.cells)))

    @cached_property
    def names(self) -> pd.DataFrame:
        """The columns of text that have no role."""
        return self._texts([c for c in self.layout.others if not self.layout.table.has_figures(c)])

    @cached_property
    def dimensions(self) -> pd.DataFrame:
        """The year, scenario, sex and age, as far as columns hold them."""
        roles = {column: role for role, column in self.layout.roles.items() if role != "zone"}
        texts = self._texts(list(roles)).rename(columns=roles)
        if "year" in texts:
            texts["year"] = texts["year"].map({k: parse_year(k) for k in texts["year"].unique()})
        return texts

    @cached_property
    def labels(self) -> np.ndarray:
        """Each row's zone. One without gets a made-up label, so that it can be tested as a sum."""

        def key(label: str) -> Hashable:
            codes = self.matcher.match(label).codes if self.matcher else ()
            # The parts of a zone may spell it in several ways.
            return words(label) if self.summed and len(codes) == 1 else loose(label), codes

        texts = self.layout.table.text(self.layout.roles["zone"])
        rest = self.dimensions.assign(part=self.dimensions.index if self.summed else 0)
        labels = _one_spelling(texts, key, rest).to_numpy(object, copy=True)
        if (blank := labels == "").any():
            names = self.names[blank]
            turns = _turns(
                pd.concat([names, self.dimensions[blank]], axis=1, ignore_index=True)
            ).astype(str)
            labels[blank] = [APART + APART.join(one) for one in np.c_[names, turns]]
        return labels

    @cached_property
    def groups(self) -> np.ndarray:
        """The same number for rows of the same zone, year, scenario, sex and age."""
        keys = self.dimensions.assign(zone=self.labels)
        return keys.groupby(list(keys), dropna=False, sort=False).ngroup().to_numpy()

    @cached_property
    def differing(self) -> list[str]:
        """The columns that tell apart the rows of a group: those of text, or else of codes."""
        cells = self.layout.table.cells[self.layout.others]
        if self.groups.max() + 1 == len(cells):
            return []
        varied = cells.columns[cells.groupby(self.groups).nunique().max() > 1]
        # Other figures differ as a matter of course.
        codes = [c for c in varied if is_key_name(c) or cells[c].nunique() < len(cells) / 2 + 1]
        return [column for column in varied if column in self.names] or codes

    @cached_property
    def parts(self) -> np.ndarray:
        """A number for what tells a row from the rest of its group: its labels, or its turn."""
        texts = self._texts([*self.summed, *self.differing])
        texts[APART] = _turns(texts.assign(**{APART: self.groups}))
        return texts.groupby(list(texts), sort=False).ngroup().to_numpy()

    @cached_property
    def decimal(self) -> str | None:
        """From the zones' own rows if they tell it, or else from the whole table."""
        if self.stated_decimal:
            return self.stated_decimal
        table = self.layout.table
        zones = [k for k in set(self.labels) if not self.matcher or self.matcher.match(k).codes]
        ours = table.cells.loc[pd.Series(self.labels).isin(zones).to_numpy(), self.layout.columns]
        every = self.whole.cells[[*self.units, *(one.column for one in self.layout.detail)]]
        marks = (decimal_mark(c.to_numpy(object).ravel(), table.separator) for c in (ours, every))
        return next(filter(None, marks), None)

    @cached_property
    def figures(self) -> np.ndarray:
        """By row and column, as they stand, with NaN for whatever is no number."""
        cells = self.layout.table.cells[self.layout.columns]
        return rough_numbers(cells.to_numpy(object), self.decimal)

    @cached_property
    def step(self) -> float:
        """How many people the figures' last digit stands for."""
        return max(min(rounding_of(self.figures), 1) * max(self.units.values()), 0.01)

    def long(
        self, layout: Layout, figures: np.ndarray, labels: Mapping[str, np.ndarray], strict: bool
    ) -> pd.DataFrame:
        """A row for each figure, in persons. A part has the unit of its year's total."""
        of_year = {(h.year, h.scenario): self.units[h.column] for h in self.layout.figures}
        units = np.array(
            [self.units.get(h.column) or of_year[h.year, h.scenario] for h in layout.figures]
        )
        persons = np.where(units == 1, figures, (figures * units).round(6))
        rows = long_rows(layout, persons, labels, strict=strict)
        rows = rows.assign(year=rows.get("year", self.year)).astype({"year": np.int64})
        if "scenario" not in rows:
            return rows.assign(scenario=NO_SCENARIO)
        rest = rows.drop(columns=["row", "figure", "scenario"])
        scenarios = _one_spelling(rows["scenario"], lambda name: loose(name).rstrip("."), rest)
        return rows.assign(scenario=scenarios)
