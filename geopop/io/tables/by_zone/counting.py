"""From a table's rows to one total for each zone, with nobody counted twice.

The rows are first read roughly, to see which are zones, sums and other places. Only the zones'
rows are then read strictly, so nothing that the others hold can stop a run.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from geopop.errors import InputError, counted, listing, people, warn
from geopop.inputs.matching import APART, Lookup, Matcher, as_code, loose
from geopop.inputs.totals.places import KnownZones, Places, sort_places
from geopop.inputs.totals.sums import agree, has_parts, nesting, rounding_of
from geopop.inputs.totals.zone_totals import by_label
from geopop.io.tables.by_zone.arrangement import DEPTH, Arrangement, Wanted
from geopop.io.tables.by_zone.detail import in_detail
from geopop.io.tables.by_zone.repeats import check_not_capitals, differing, doubt_of_repeats
from geopop.io.tables.choice import Options
from geopop.io.tables.figures import long_rows
from geopop.io.tables.labels import (
    ALL_AGES,
    BOTH,
    FEMALE,
    MALE,
    is_measure,
    is_total,
    parse_age,
    parse_sex,
    parse_year,
)
from geopop.io.tables.layout import Layout
from geopop.io.tables.numbers import decimal_mark, rough_numbers
from geopop.io.tables.subtotals import add_up, check_totals, finest, with_sums
from geopop.messages import Message, compose, pasteable
from geopop.scenarios import NO_SCENARIO

KEYS = ["zone", "scenario", "year"]
_NEAR_SUM = 0.15  # a row with a parent's label and no zone is its total, if about right


@dataclass(frozen=True)
class Count:
    by_zone: pd.DataFrame
    by_part: pd.DataFrame  # by sex and age too, as far as they are known
    places: Places
    detail: tuple[str, list[str]] | None  # what the totals were divided by, and the columns
    depths: list[dict[str, Any]]  # the choices of a level, if the table is nested


def _in_years(layout: Layout, years: Sequence[int]) -> Layout:
    """Rows of no clear year are kept, but not those that sum the years, or count no people."""
    table, roles = layout.table, layout.roles
    keep = np.ones(len(table.cells), dtype=np.bool_)
    if any(one.year for one in layout.figures):
        figures, detail = (
            [h for h in own if h.year in years] for own in (layout.figures, layout.detail)
        )
        layout = layout.only(figures, detail)
    elif "year" in roles:
        keep = table.parsed(roles["year"], lambda cell: parse_year(cell) or 0).isin([0, *years])
        keep = keep.to_numpy() & ~table.text(roles["year"]).map(is_total).to_numpy(bool)
    for role, parse in (("age", parse_age), ("sex", parse_sex)):
        odd = (
            [k for k in table.labels(roles[role]) if is_measure(k) and not parse(k)]
            if role in roles
            else []
        )
        if odd and (rows := keep & table.text(roles[role]).isin(odd).to_numpy()).any():
            shown = listing(table.cells.index[rows].unique())
            warn(f"{table.source}: rows {shown} count no people, and are not used.")
            keep &= ~rows
    return layout.rows(keep)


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


def _check_signs(rows: pd.DataFrame, source: str) -> None:
    """Published projections have the odd cohort under 0, and their totals include it."""
    if not (negative := rows["figure"] < 0).any():
        return
    fatal = negative & (rows.groupby(KEYS)["figure"].transform("sum") < 0)
    row = rows.loc[(fatal if fatal.any() else negative).idxmax()]
    problem = (
        f"{source}, row {row['row']}: the figure of zone {row['zone']!r} for {row['year']} is "
        f"negative: {row['figure']:g}."
    )
    if fatal.any():
        raise InputError(f"{problem} Give a number of 0 or more.")
    warn(
        f"{problem} It is summed as it stands; {counted(negative.sum(), 'negative figure')} take "
        f"{people(-rows['figure'][negative].sum())} from the totals."
    )


def _tidy(rows: pd.DataFrame) -> pd.DataFrame:
    """By zone, scenario and year, and by sex and lower bound of age as far as those are known."""
    if "age" in rows:
        bounds = {age: age[0] if age[0] >= 0 else None for age in set(rows["age"])}
        rows = rows.assign(age=rows["age"].map(bounds).astype("Int64"))
    if "sex" in rows:
        rows = rows.assign(sex=rows["sex"].where(rows["sex"].isin([MALE, FEMALE])))
    parts = [name for name in ("sex", "age") if name in rows and rows[name].notna().any()]
    return add_up(rows, KEYS + parts).rename(columns={"figure": "population"})


class Counter:
    """Counts the people of some years. An entry is a place as the table lists it: the rows of one
    zone are several entries if they repeat each other's year, scenario, sex and age."""

    def __init__(
        self,
        found: Arrangement,
        options: Options,
        wanted: Wanted,
        zones: KnownZones | None,
        units: dict[str, float],
        years: Sequence[int],
        checks_totals: bool = True,
    ) -> None:
        self.found, self.options, self.wanted, self.zones = found, options, wanted, zones
        self.year, self.checks_totals = years[0], checks_totals
        self.layout = layout = _in_years(found.layout, years)
        self.table, self.source = layout.table, layout.table.source
        if self.table.cells.empty or not layout.figures:
            raise InputError(f"{self.source} has no totals of the zones for {listing(years)}.")
        self.units = np.array([units[column] for column in layout.columns])
        self.summed = [self.table.column(name) for name in options.sum_over]

    # What each row of the table is.

    @cached_property
    def _dimensions(self) -> pd.DataFrame:
        roles = {role: name for role, name in self.layout.roles.items() if role != "zone"}
        texts = pd.DataFrame(
            {role: self.table.text(name).to_numpy() for role, name in roles.items()}
        )
        if "year" in texts:
            texts["year"] = texts["year"].map({k: parse_year(k) for k in texts["year"].unique()})
        return texts.reindex(range(len(self.table.cells)))

    @cached_property
    def _text_columns(self) -> list[str]:
        return [column for column in self.layout.others if not self.table.has_figures(column)]

    @cached_property
    def _labels(self) -> np.ndarray:
        """Each row's zone. One without gets a made-up label, so that it can be tested as a sum."""
        zones, texts = self.zones, self.table.text(self.layout.roles["zone"])
        labels = _one_spelling(
            texts, lambda k: (loose(k), zones and zones.matcher.match(k).codes), self._dimensions
        ).to_numpy(object, copy=True)
        if (blank := labels == "").any():
            names = [self.table.text(column).to_numpy()[blank] for column in self._text_columns]
            keys = self._dimensions[blank].assign(
                **{f"_{k}": own for k, own in enumerate(names)}, _=0
            )
            turns = keys.groupby(list(keys), dropna=False).cumcount().astype(str)
            labels[blank] = [APART.join(["", *own]) for own in zip(*names, turns, strict=True)]
        return labels

    @cached_property
    def _groups(self) -> np.ndarray:
        """The same number for rows that say the same of their zone, year, scenario, sex and age."""
        keys = self._dimensions.assign(zone=self._labels)
        return keys.groupby(list(keys), dropna=False, sort=False).ngroup().to_numpy()

    @cached_property
    def _parts(self) -> np.ndarray:
        """What tells apart the rows of a group: their other labels, or else their turn."""
        columns = dict.fromkeys([*self.summed, *differing(self.layout, self._groups)])
        texts = pd.DataFrame(
            {c: self.table.text(c).to_numpy() for c in columns} | {"": self._groups}
        )
        texts[""] = texts.groupby(list(texts)).cumcount()
        return texts.groupby(list(texts), sort=False).ngroup().to_numpy()

    @cached_property
    def _decimal(self) -> str | None:
        """From the zones' own rows if they tell it, or else from the whole table."""
        layout, zones = self.found.layout, self.zones
        ours = [k for k in set(self._labels) if not zones or zones.matcher.match(k).codes]
        cells = self.table.cells.loc[
            pd.Series(self._labels).isin(ours).to_numpy(), self.layout.columns
        ]
        every = self.found.whole.cells[list({h.column for h in (*layout.figures, *layout.detail)})]
        marks = (
            decimal_mark(c.to_numpy(object).ravel(), self.table.separator) for c in (cells, every)
        )
        return self.options.decimal or next(filter(None, marks), None)

    @cached_property
    def _figures(self) -> np.ndarray:
        return rough_numbers(self.table.cells[self.layout.columns].to_numpy(object), self._decimal)

    @cached_property
    def _step(self) -> float:
        return max(min(rounding_of(self._figures), 1) * self.units.max(), 0.01)

    def _long(
        self, layout: Layout, figures: np.ndarray, strict: bool, **labels: np.ndarray
    ) -> pd.DataFrame:
        """``figures`` are in persons."""
        rows = long_rows(layout, figures, labels, strict=strict)
        rows = rows.assign(year=rows.get("year", self.year)).astype({"year": np.int64})
        if "scenario" not in rows:
            return rows.assign(scenario=NO_SCENARIO)
        rest = rows.drop(columns=["row", "figure", "scenario"])
        return rows.assign(
            scenario=_one_spelling(rows["scenario"], lambda k: loose(k).rstrip("."), rest)
        )

    def _persons(self, figures: np.ndarray, units: np.ndarray) -> np.ndarray:
        return np.where(units == 1, figures, (figures * units).round(6))

    def _without_subtotals(self, rows: pd.DataFrame, strict: bool) -> pd.DataFrame:
        leaves = rows
        for by in (by for by in ("age", "sex") if by in rows):
            keep = finest(rows, by, self.source if strict else None, needs_all=True)
            if strict and not keep.all():
                stated = ~keep & np.array([label in (ALL_AGES, BOTH) for label in rows[by]])
                sums = with_sums(rows, by, keep)[stated]
                cure = self._cure(by, sums["row"]) if len(sums) else None
                check_totals(sums, f"the total over {by}", self.source, max(self._step, 1), cure)
                if left_out := sorted(set(rows["row"][~keep]) - set(rows["row"][keep])):
                    shown = listing(left_out)
                    warn(
                        f"{self.source}: subtotals by {by} are not counted again, in rows {shown}."
                    )
            keys = list(rows.columns.drop(["row", "figure", by]))
            leaves = (
                rows[keep]
                if leaves is rows
                else leaves.merge(rows[keep][[*keys, by]].drop_duplicates())
            )
            rows = add_up(rows[keep], keys)
        return leaves

    def _cure(self, role: str, rows: pd.Series) -> Message | None:
        """How to go on, if the table contradicts its own totals in these rows."""
        column = self.layout.roles.get(role)
        if not self.checks_totals or column not in self.found.whole.cells:
            return None
        label = self.table.text(column)[self.table.cells.index == rows.iloc[0]].iloc[0]
        parts, total = (pasteable({"where": {column: v}}) for v in (f"not {label}", label))
        instead = ["\nIf the total is, add ", total] if role != "zone" else []
        advice = " Check that no row is missing or counted twice.\nIf the parts are right, add "
        return compose(advice, parts, *instead)

    # Which entries are zones.

    @cached_property
    def _entries(self) -> tuple[np.ndarray, pd.DataFrame]:
        """Each row's entry, and each entry's people by year and scenario."""
        entries = pd.factorize(pd.MultiIndex.from_arrays([self._labels, self._parts]))[0]
        rows = self._long(
            self.layout, self._persons(self._figures, self.units), False, zone=entries
        )
        rows = self._without_subtotals(rows, strict=False).rename(columns={"figure": "population"})
        dated = rows[rows["year"] > 0] if rows["year"].any() else rows
        return entries, by_label(dated).reindex(range(entries.max() + 1))

    @cached_property
    def _depths(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Each entry's depth and whether it has parts, as indentation or else the sums show."""
        entries, figures = self._entries
        rows = self.table.cells.index[np.unique(entries, return_index=True)[1]]
        depths = np.unique([self.table.indents.get(row, 0) for row in rows], return_inverse=True)[1]
        by_sums = nesting(figures.to_numpy(), max(self._step, rounding_of(figures.to_numpy())))
        return by_sums or ((depths, has_parts(depths)) if has_parts(depths).sum() > 1 else None)

    def _at_depth(self) -> np.ndarray:
        """The entries of the level that was asked for, and those above it that have no parts."""
        if self.found.depth is None:
            return np.ones(len(self._entries[1]), dtype=np.bool_)
        if not self._depths or not as_code(self.found.depth).isdecimal():
            raise InputError(
                f"{self.source}: `where=` {DEPTH} takes a number from 1, and a table whose rows are "
                "nested by indentation or by their sums."
            )
        (depths, sums), depth = self._depths, int(as_code(self.found.depth)) - 1
        return (depths == depth) | ((depths < depth) & ~sums)

    def _says_total(self, label: str) -> bool:
        if label.startswith(APART):
            return any(map(is_total, label.split(APART)))
        return is_total(label) and not (self.zones and self.zones.matcher.names_exactly(label))

    def _totals_of_parts(self, labels: pd.Series, size: pd.Series, first: np.ndarray) -> pd.Index:
        """Of the entries that the user adds up, those that are their zone's total already."""
        says = pd.Series(False, labels.index)
        by_zone = self.layout.roles["zone"] in self.summed
        for column in self._text_columns if by_zone else self.summed:
            marked = pd.Series(
                self.table.text(column).to_numpy()[first[labels.index]], labels.index
            )
            marked = marked.map(is_total).astype(bool)
            says |= marked & ~marked.groupby(labels).transform("all")
        zones = size[~says].groupby(labels[~says]).agg(["sum", "max", "size", "idxmax"])
        zones = zones[(zones["size"] > 1) & (zones["max"] > 0)]
        doubled = agree(zones["sum"], 2 * zones["max"], zones["size"], self._step).all()
        largest = zones["idxmax"] if doubled and (zones["size"] > 2).sum() > 1 else []
        return says.index[says].union(largest)

    def _children(self, label: str) -> Iterator[set[str]]:
        """The groups of places that name a label as their parent."""
        for texts in self._parents:
            for name in filter(None, label.split(APART)[1:-1] if APART in label else [label]):
                if group := set(self._labels[texts == name]):
                    yield group

    @cached_property
    def _parents(self) -> list[np.ndarray]:
        return [self.table.text(column).to_numpy() for column in self._text_columns]

    def _sort(self) -> tuple[pd.Series, Places, pd.DataFrame]:
        """The label of each entry that is left, what each label is, and its people."""
        entries, figures = self._entries
        first = np.unique(entries, return_index=True)[1]
        labels = pd.Series(self._labels[first])[self._at_depth()]
        size = figures.fillna(0).sum(axis=1)[labels.index]
        twins: dict[str, str] = {}
        if self.summed:
            labels = labels.drop(self._totals_of_parts(labels, size, first))
        else:  # the larger of two namesakes may be the region that the other lies in
            twice = labels[labels.map(labels.value_counts()) == 2]
            larger = size[twice.index].groupby(twice).idxmax()
            twins = {f"{APART}{APART}{entry}": label for label, entry in larger.items()}
            labels[larger.to_numpy()] = list(twins)
        by_name = figures.loc[labels.index].groupby(labels, sort=False).sum(min_count=1)
        nameless = [k for k in by_name.index if k.startswith(APART) or self._says_total(k)]
        nameless = nameless if len(nameless) < len(by_name) else []
        zones = self.zones or self._own_zones(by_name.index.drop(nameless))
        places = sort_places(by_name, zones, nameless, self._children, self._step)
        # A row that merely comes twice is a slip, unless the table lists larger areas throughout.
        copies = {k for k, label in twins.items() if by_name.loc[k].equals(by_name.loc[label])}
        sums = set(places.sums) - (copies if len(set(places.sums) - copies) < 2 else set())
        return labels.replace({k: v for k, v in twins.items() if k not in sums}), places, by_name

    def _own_zones(self, labels: pd.Index) -> KnownZones:
        """With no zones to go by, each label is one; but not if its rows have no sex and no age."""
        parts = self._dimensions.filter(["sex", "age"])
        bare = set(self._labels[(parts == "").all(axis=1)]) if len(parts.columns) else set()
        names = dict.fromkeys(labels.difference(list(bare)), ())
        return KnownZones("the table", Matcher(names), Lookup())

    def _check_nameless(
        self, labels: list[str], figures: pd.Series, row_of: Callable[[str], Any]
    ) -> None:
        """Rows with no zone that are no exact sums must be nearly the sum of a larger area's."""
        for label in labels:
            sums = [
                figures.reindex([k for k in own if APART not in k]).sum()
                for own in self._children(label)
            ]
            near = [own for own in sums if abs(own - figures[label]) < _NEAR_SUM * figures[label]]
            if not near:
                raise InputError(
                    f"{self.source}, row {row_of(label)}: the zone is missing. Fill it in, or "
                    "leave out the rows that have none with ",
                    pasteable({"where": {self.layout.roles["zone"]: "not empty"}}),
                )
            if label == labels[0]:
                warn(
                    f"{self.source}, row {row_of(label)}: the total of a larger area is "
                    f"{people(figures[label])}, but its zones add up to {near[0]:,.0f} "
                    f"({counted(len(labels), 'such total')}). The zones are used."
                )

    def count(self) -> Count:
        entries, source, index = self._entries[0], self.source, self.table.cells.index
        names, places, by_name = self._sort()
        labels = names.reindex(entries).fillna(APART).to_numpy(object)
        settled = self.wanted.lookup_known
        if not self.zones or not (settled or places.found == len(self.zones.matcher.codes)):
            places.unknown, places.others = places.unknown + places.others, []

        def rows_of(chosen: Any) -> np.ndarray:
            return pd.Series(labels).isin(chosen).to_numpy()

        marked = [k for k in names.unique() if self._says_total(k) and k not in places.matches]
        blank = [k for k in names.unique() if APART in k and k not in (*places.sums, *marked)]
        nobody = [k for k in blank if not by_name.loc[k].fillna(0).any()]
        blank = [label for label in blank if label not in nobody]
        aside = {
            "are for no zone and hold nobody, so they are left out": nobody
            + (places.empty if settled and self.zones else []),
            "name no zone, and are left out": blank if places.others else [],
        }
        summed = rows_of([*places.sums, *marked, APART, *([] if places.others else blank)])
        keep = ~summed & ~rows_of([*places.others, *(k for own in aside.values() for k in own)])
        if not keep.any():
            raise InputError(f"{source} has no totals of the zones for {self.year}.")
        if self.zones and (places.others or places.unknown) and "zone" not in self.options.columns:
            sizes = np.nansum(self._figures, axis=1)[~summed]
            ours = rows_of(places.codes)[~summed]
            check_not_capitals(self.layout.rows(~summed), self.zones.matcher, ours, sizes)
        counted_rows = self._count(keep, labels[keep], places)
        if not places.others:
            self._check_nameless(blank, by_name.iloc[:, 0], lambda k: index[labels == k][0])
            if (names.isin(marked)).sum() == 1 and marked[0] not in places.sums:
                self._check_own_total(by_name.loc[marked[0]], index[rows_of(marked)], counted_rows)
        for why, chosen in aside.items():
            if chosen:
                warn(f"{source}: rows {listing(index[rows_of(chosen)].unique())} {why}.")
        if summed.any():
            what = "other levels" if self.found.depth else "totals of other rows"
            warn(
                f"{source}: {what} are not counted again, in rows {listing(index[summed].unique())}."
            )
        return counted_rows

    def _check_own_total(self, stated: pd.Series, rows: pd.Index, count: Count) -> None:
        sums = count.by_zone.groupby(["year", "scenario"])["population"].agg(["sum", "count"])
        both = sums.rename(columns={"count": "parts"}).assign(figure=stated, row=rows[0])
        step = max(self._step, rounding_of(self._entries[1].to_numpy()), 1)
        check_totals(both, "the table's total", self.source, step, self._cure("zone", both["row"]))

    def _depth_choices(self) -> list[dict[str, Any]]:
        if self.found.depth is not None or not self._depths:
            return []
        return [
            {"where": {DEPTH: str(depth + 1)}} for depth in range(min(self._depths[0].max(), 5) + 1)
        ]

    def _count(self, keep: np.ndarray, labels: np.ndarray, places: Places) -> Count:
        """The rows of the zones, read strictly."""
        layout, zone = self.layout.rows(keep), self.layout.roles["zone"]
        figures = layout.table.numbers(layout.columns, self._decimal, marks=True)
        parts = {f"by {c}": layout.table.text(c).to_numpy() for c in self.summed}
        parts |= {f"by {zone}": self._parts[keep]} if zone in self.summed else {}
        rows = self._long(layout, self._persons(figures, self.units), True, zone=labels, **parts)
        _check_signs(rows, self.source)
        keys = rows.drop(columns=["row", "figure"])
        if (repeats := keys.duplicated()).any():
            pair = rows[(keys == keys.loc[repeats.idxmax()]).all(axis=1)].head(2)
            doubt = doubt_of_repeats(
                pair, layout, labels, self._groups[keep], np.nansum(figures, axis=1)
            )
            doubt.choices = ([] if doubt.safe else self._depth_choices()) + doubt.choices
            raise doubt
        rows = self._without_subtotals(rows, strict=True)
        by_zone, said = _tidy(rows.drop(columns=["sex", "age"], errors="ignore")), None
        if detail := in_detail(layout, figures, self._decimal):
            divided, shares, by = detail
            of = {
                (h.year, h.scenario): unit
                for h, unit in zip(layout.figures, self.units, strict=True)
            }
            shares = shares * [of[one.year, one.scenario] for one in divided.figures]
            rows = self._without_subtotals(
                self._long(divided, shares, True, zone=labels, **parts), False
            )
            by_sex = [one.column for one in layout.detail if "within" in by and not one.age]
            said = by, list(dict.fromkeys(divided.columns + by_sex))
        unsure = places.unknown or places.others
        return Count(by_zone, _tidy(rows), places, said, self._depth_choices() if unsure else [])
