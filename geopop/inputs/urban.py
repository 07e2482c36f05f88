"""A table of urban shares or urban people, as a share for each zone, scenario and year."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from geopop.errors import InputError, check_column, counted, listing, nearest, source_of, warn
from geopop.inputs.matching import Lookup, as_codes, words
from geopop.inputs.totals.places import match_labels
from geopop.inputs.totals.zone_totals import ZoneTotals, as_year, first_repeat
from geopop.inputs.zones.boundaries import ZoneGrid, ZonePolygons
from geopop.scenarios import NO_SCENARIO

SHARE, PEOPLE, TOTAL = "urban_share", "urban_population", "population"
_YEARS_BACK = 2  # how long before the table's first year the base year may be
_FADING_YEARS = 30  # past the table's last year, its rate falls to 1/e in this time
_ROUNDING = 1.01  # a wholly urban zone may pass its total by rounding or interpolation
_IN_THOUSANDS = 0.0011  # the highest share that thousands give if they are taken for persons
_SAME_START = 0.005  # scenarios whose shares of the base year differ by more are warned of


@dataclass(frozen=True)
class UrbanShares:
    """A group is the zones that have one share between them: each zone alone, or many."""

    group: np.ndarray  # for each zone, in the order of the codes, its column below; -1 for none
    base: np.ndarray  # by group: the share in the base year
    shares: np.ndarray  # (scenario, year, group), for the scenarios and years of the totals
    source: str


def _figures(table: pd.DataFrame, column: str, source: str) -> np.ndarray:
    values = pd.to_numeric(table[column], errors="coerce").to_numpy(np.float64, na_value=np.nan)
    bad = ~(np.isfinite(values) & (values >= 0)) & (as_codes(table[column]) != "")
    cure = "Give a number of 0 or more."
    if column == SHARE:
        bad |= values > 1
        cure = "Give a share from 0 to 1, such as 0.43 for 43%."
    if bad.any():
        first = int(bad.argmax())
        given = listing([table[column].iloc[first]])
        raise InputError(f"{source}, row {table.index[first]}: {column} is {given}. {cure}")
    return values


def _tidy(table: Any, source: str) -> pd.DataFrame:
    """The rows that have a figure. Each has a share, urban people, or both and their total."""
    if not isinstance(table, pd.DataFrame):
        raise InputError(
            f"`urban=` must be a DataFrame of year and {SHARE}, not {type(table).__name__}."
        )
    check_column("year", table.columns, source)
    if PEOPLE not in table:
        check_column(SHARE, table.columns, source)
    column = SHARE if SHARE in table else PEOPLE
    rows = pd.DataFrame({"row": table.index.to_flat_index(), "year": table["year"].to_numpy()})
    for name in ("zone", "scenario"):
        rows[name] = as_codes(table[name]) if name in table else ""
    for name in table.columns.intersection([SHARE, PEOPLE, TOTAL]):
        rows[name] = _figures(table, name, source)
    rows = rows[rows[column].notna()].reset_index(drop=True)
    if rows.empty:
        raise InputError(f"{source}: no row has a figure for {column}. Fill it in.")
    years = rows.drop_duplicates("year")
    rows["year"] = rows["year"].map(
        {y: as_year(y, f"{source}, row {row}: year") for row, y in years[["row", "year"]].values}
    )
    if "zone" in table and (blank := rows["zone"] == "").any():
        raise InputError(
            f"{source}, row {rows['row'][blank.idxmax()]}: the zone is missing. Fill it in."
        )
    if column == PEOPLE and TOTAL in rows:
        if (bad := ~(rows[PEOPLE] <= _ROUNDING * rows[TOTAL])).any():
            row = rows.loc[bad.idxmax()]
            total = "missing" if np.isnan(row[TOTAL]) else f"{row[TOTAL]:,.0f}"
            raise InputError(
                f"{source}, row {row['row']}: there are {row[PEOPLE]:,.0f} urban people, but the "
                f"total is {total}. Give a total that includes them, in the same unit."
            )
        rows[SHARE] = (rows[PEOPLE] / rows[TOTAL]).fillna(0).clip(upper=1)
    elif TOTAL in rows:
        rows[PEOPLE] = rows[SHARE] * rows[TOTAL]
    elif column == SHARE and PEOPLE in rows:
        rows[TOTAL] = (rows[PEOPLE] / rows[SHARE]).where(rows[SHARE] > 0)
    return rows


def _zones_of_labels(
    rows: pd.DataFrame, zones: ZonePolygons | ZoneGrid, lookup: Lookup, source: str
) -> dict[str, tuple[str, ...]]:
    """The codes that each label stands for: one, or all those of a province."""
    own = match_labels(rows["zone"].unique(), zones.matcher, lookup)
    found: dict[str, tuple[str, ...]] = {label: (c,) for label, c in own.codes.items() if c}
    wider = {label: codes for label in own.unknown if (codes := own.matches[label].codes)}
    covered = sorted(code for codes in {*found.values(), *wider.values()} for code in codes)
    if covered == sorted(zones.codes) and 2 * own.found <= len(zones.codes):
        found |= wider
    taken = {code for codes in found.values() for code in codes}
    lacking = [code for code in zones.codes if code not in taken]
    others = [label for label in own.unknown if label not in found]
    for label in others:
        place = f"{source}, row {rows['row'][rows['zone'] == label].iloc[0]}: zone {label!r}"
        if label in wider and taken.isdisjoint(wider[label]):
            raise InputError(
                f"{place} fits several zones of {zones.source}: {listing(wider[label], 20)}. "
                "Use its code, or say which it is in `lookup=`."
            )
        hint = nearest(lookup.meaning(label), lacking)
        if label not in wider and (hint or not found):
            raise InputError(
                f"{place} is not in {zones.source}{hint}. Correct it, or map it in `lookup=`."
            )
    if not found:
        raise InputError(f"{source}: `lookup=` leaves out every row. Give each label its zone.")
    if others:
        warn(
            f"{source}: rows for {counted(len(others), 'place')} that are not zones of "
            f"{zones.source} are left out: {listing(others, 5)}."
        )
    inexact = [
        f"{label!r} is {codes[0]}"
        for label, codes in found.items()
        if len(codes) == 1 and not own.matches[label].whole
    ]
    if inexact:
        warn(f"{source} matched {zones.source} inexactly: {'; '.join(inexact)}.")
    return found


def _scenario_key(name: str) -> str:
    return "".join(word for word in words(name) if word not in ("variant", "scenario"))


def _scenarios(rows: pd.DataFrame, wanted: list[str], source: str, read: bool) -> list[list[str]]:
    """For each scenario of the totals, the table's that serve it: its own, then those of all."""
    spans = rows.groupby("scenario")["year"].agg(["min", "max"]).drop("", errors="ignore")
    keys = set(map(_scenario_key, wanted))
    # Estimates end where the projections begin, and are the past of each.
    ended = spans.index[(spans["max"] <= spans["min"].max()) & (spans["max"] < spans["max"].max())]
    shared = [name for name in ended if _scenario_key(name) not in keys] + [""]
    names = [name for name in spans.index if name not in shared]
    if not names or names == [NO_SCENARIO] or (wanted == [NO_SCENARIO] and len(names) == 1):
        return [[*names, *shared]] * len(wanted)
    chosen = []
    for name in wanted:
        same = [own for own in names if own == name]
        same = same or [own for own in names if _scenario_key(own) == _scenario_key(name)]
        if len(same) != 1:
            problem = "the totals have none" if name == NO_SCENARIO else f"the totals have {name!r}"
            cure = "keep its rows, and drop the column scenario"
            if read:
                cure = f'say which, as in `urban_where=` "scenario={names[0]}"'
            raise InputError(
                f"{source} has the scenarios {listing(names, 20)}, but {problem}. Name them as the "
                f"totals do. Or, to use one for all, {cure}."
            )
        chosen.append([*same, *shared])
    if unused := [name for name in names if not any(name in own for own in chosen)]:
        warn(f"{source}: the totals have no scenario {listing(unused)}, so its rows are not used.")
    return chosen


def _merged(rows: pd.DataFrame, lookup: Lookup, source: str) -> pd.DataFrame:
    """One row for each group, scenario and year. Labels that the lookup joins are added up."""
    keys = ["group", "scenario", "year"]
    rows = rows.assign(part=rows["zone"].map(lambda label: label if label in lookup else ""))
    if repeat := first_repeat(rows, rows[[*keys, "part"]]):
        first, second, cure = repeat
        raise InputError(
            f"{source}, rows {first['row']} and {second['row']}: there are two figures for "
            f"{first['year']}. {cure}"
        )
    parts = rows.groupby("group")["part"].transform("nunique")
    if (several := parts > 1).any():
        counts = list(rows.columns.intersection([PEOPLE, TOTAL]))
        unknown = rows[counts].isna().any(axis=1) | (not counts)
        short = rows.groupby(keys)["part"].transform("size") < parts
        if (bad := several & (unknown | short)).any():
            row = rows.loc[bad.idxmax()]
            labels = listing(rows["zone"][rows["group"] == row["group"]].unique())
            raise InputError(
                f"{source}, row {row['row']}: `lookup=` makes one zone of {labels}, which needs "
                f"the urban people of each in {row['year']}. Give those, or one row for the zone."
            )
        rows.loc[several, counts] = rows[several].groupby(keys)[counts].transform("sum")
        if SHARE in rows:
            rows.loc[several, SHARE] = (rows[PEOPLE] / rows[TOTAL]).fillna(0).clip(upper=1)
    return rows.drop_duplicates(keys)


def _people_in(years: np.ndarray, known: np.ndarray, people: np.ndarray) -> np.ndarray:
    """People grow at a steady rate between the known years, and before the first."""
    if len(known) < 2 or not people.all():
        return np.interp(years, known, people)
    rate = np.log(people[1] / people[0]) / (known[1] - known[0])
    return np.exp(np.interp(years, known, np.log(people)) + rate * np.minimum(years - known[0], 0))


def _shares_in(years: np.ndarray, known: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Straight lines between the known years; beyond them, the nearest rate in log-odds."""
    found = np.interp(years, known, shares)
    before, after = years - known[0], np.maximum(years - known[-1], 0)
    faded = -_FADING_YEARS * np.expm1(-after / _FADING_YEARS)
    for pair, beyond, span in (([0, 1], before < 0, before), ([-1, -2], after > 0, faded)):
        # A share of 0 or 1 has no log-odds, so no rate either.
        if beyond.any() and np.isfinite(odds := logit(shares[pair])).all():
            rate = (odds[1] - odds[0]) / (known[pair[1]] - known[pair[0]])
            found[beyond] = expit(odds[0] + rate * span[beyond])
    return found


def _check_years(known: np.ndarray, years: np.ndarray, what: str) -> None:
    """``years`` are those of the run, the base year first."""
    span = f"{known[0]} to {known[-1]}" if len(known) > 1 else f"{known[0]} only"
    if not known[0] - _YEARS_BACK <= years[0] <= known[-1]:
        raise InputError(
            f"{what} has figures for {span}, and none for the base year, {years[0]}. Add one: it "
            "says which places count as urban."
        )
    if len(known) < 2 and (years != known[0]).any():
        raise InputError(f"{what} has a figure for {span}. Add one for a later year.")


def _of_totals(
    urban: pd.Series, years: np.ndarray, people: np.ndarray, what: str, read: bool
) -> pd.Series:
    """Urban people as shares of the run's own ``people``, in its years and the table's."""
    known = urban.index.to_numpy()
    if known[-1] <= years[0] < years[-1]:
        raise InputError(
            f"{what} has no urban people after the base year, {years[0]}. Add a later year, or "
            "give shares, whose past trend can be carried on."
        )
    dates = np.union1d(known, years)
    dates = dates[(dates >= years[0]) & (dates <= min(known[-1], years[-1]))]
    distinct, first = np.unique(years, return_index=True)
    whole = _people_in(dates, distinct, people[first])
    part = _people_in(dates, known, urban.to_numpy())
    if (above := part > _ROUNDING * whole).any():
        k = int(above.argmax())
        unit = "Check `urban_unit=`, and" if read else "Check that the figures are persons, and"
        raise InputError(
            f"{what} has {part[k]:,.0f} urban people in {dates[k]}, but the study has only "
            f"{whole[k]:,.0f} people there. {unit} that both are for the same area. Or give shares."
        )
    return pd.Series(np.minimum(part / np.where(whole > 0, whole, 1), 1), dates)


def _check_thousands(shares: np.ndarray, source: str, read: bool) -> None:
    if 0 < shares.max() < _IN_THOUSANDS:
        cure = (
            "give `urban_unit=` 1000; if in percent, `urban_unit=` percent"
            if read
            else "multiply them by 1000"
        )
        raise InputError(
            f"{source}: its urban people are at most {shares.max():.3%} of the totals. If they are "
            f"in thousands, {cure}. If they are right, give them as shares."
        )


def urban_shares(
    table: pd.DataFrame,
    totals: ZoneTotals,
    zones: ZonePolygons | ZoneGrid,
    base_year: int,
    base_people: np.ndarray,
    lookup: Mapping[Any, Any] | None,
) -> UrbanShares:
    """``base_people`` is by zone. `geopop.downscale` describes the table."""
    source = source_of(table, "the urban table")
    rows, meanings = _tidy(table, source), Lookup(lookup)
    read = "source" in table.attrs  # so its cures are options, and not edits
    group, names = np.zeros(len(zones.codes), dtype=np.int64), [source]
    rows["group"] = 0
    if "zone" in table:
        found = _zones_of_labels(rows, zones, meanings, source)
        numbers = {codes: k for k, codes in enumerate(sorted(set(found.values())))}
        of_code = {code: k for codes, k in numbers.items() for code in codes}
        group = np.array([of_code.get(code, -1) for code in zones.codes], dtype=np.int64)
        rows = rows[rows["zone"].isin(found)]
        rows = rows.assign(group=[numbers[found[label]] for label in rows["zone"]])
        names = [f"{source}: zone {label!r}" for label in rows.groupby("group")["zone"].first()]
    serving = _scenarios(rows, totals.scenarios, source, read)
    rows = rows[rows["scenario"].isin({name for own in serving for name in own})]
    column = SHARE if SHARE in rows else PEOPLE
    figures: dict[tuple[int, str], dict[int, float]] = defaultdict(dict)
    merged = _merged(rows, meanings, source)[["group", "scenario", "year", column]]
    for g, scenario, year, figure in merged.itertuples(index=False, name=None):
        figures[g, scenario][year] = figure

    years = np.array([base_year, *totals.years])
    shares = np.empty((len(serving), len(years), len(names)))
    first, last = base_year, int(years[-1])
    for s, g in np.ndindex(len(serving), len(names)):
        what = names[g] + ("" if serving[s] == serving[s - 1] else f" in {serving[s][0]!r}")
        by_year = {y: v for name in serving[s][::-1] for y, v in figures[g, name].items()}
        if not by_year or (not figures[g, serving[s][0]] and max(by_year) < rows["year"].max()):
            raise InputError(f"{names[g]} has no figures for {serving[s][0]!r}. Add them.")
        own = pd.Series(by_year).sort_index()
        _check_years(own.index.to_numpy(), years, what)
        first, last = max(first, own.index[0]), min(last, own.index[-1])
        if column == PEOPLE:
            people = np.vstack([base_people[group == g], totals.people[s][:, group == g]])
            own = _of_totals(own, years, np.nansum(people, axis=1), what, read)
        shares[s, :, g] = _shares_in(years, own.index.to_numpy(), own.to_numpy())
    if PEOPLE in table and SHARE not in table:
        _check_thousands(shares, source, read)
    if column == PEOPLE:
        first_last = shares[totals.scenarios.index(totals.opening_scenario), [0, -1]].mean(axis=1)
        warn(
            f"{source} has urban people but no total, so they are divided by the study's: "
            f"{first_last[0]:.0%} in {base_year} and {first_last[1]:.0%} in {years[-1]}"
            f"{', in the mean of its areas' if len(names) > 1 else ''}. If it expects another "
            "total, that share is wrong. Prefer a table of shares."
        )

    base = shares[totals.scenarios.index(totals.opening_scenario), 0]
    if np.abs(shares[:, 0] - base).max() > _SAME_START:
        warn(
            f"{source}: the scenarios differ in the base year, {base_year}. All start from the "
            f"share of {totals.opening_scenario!r}."
        )
    shares[:, years == base_year] = base
    if first > base_year:
        warn(f"{source} starts in {first}, so its trend is carried back to {base_year}.")
    if last < years[-1]:
        warn(
            f"{source} ends in {last}, so its last rate of change is carried on to {years[-1]}, "
            "and fades. Add later figures to choose them yourself."
        )
    inhabited = (base_people > 0) | (totals.people > 0).any(axis=(0, 1))
    if without := [zones.labels[zone] for zone in np.flatnonzero((group < 0) & inhabited)]:
        warn(
            f"{source} has no row for {counted(len(without), 'zone')}, where the method alone "
            f"decides how towns grow: {listing(without, 20)}."
        )
    return UrbanShares(group, base, shares[:, 1:], source)
