"""The sentences that open the report. They are for the last year of the opening scenario."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from geopop.inputs.types.degree import CITY, RURAL
from geopop.presentation.report.atlas import Setting
from geopop.presentation.report.wording import about, in_turn, percent
from geopop.summaries.exposure.hazards import ALL
from geopop.summaries.exposure.tally import Tally
from geopop.summaries.naming import is_numbered

_STEADY = 0.0005  # a smaller change would not show in three digits
_SLIGHT = 0.01  # of all change
_NAMED, _HAZARDS = 3, 3


def whole(setting: Setting, before: float, totals: np.ndarray) -> str:
    """``totals`` has a row for each scenario, and a column for each year."""
    scenarios, years = setting.scenarios, setting.years
    own = totals[scenarios.index(setting.opening)]
    start, change = f"{about(before)} in {setting.base_year}", own[-1] - before
    if abs(change) <= _STEADY * before:
        said = f"is {start}, and is projected to be the same in {years[-1]}"
    else:
        way = "grow" if change > 0 else "fall"
        said = f"is projected to {way} from {start} to {about(own[-1])} in {years[-1]}"
        said += f", by {percent(change / before)}" if before else ""
    if years[-1] == setting.base_year:
        said = f"is {about(own[-1])} in {years[-1]}"
    said = f"The population {said}."
    if about(own.max()) not in (about(before), about(own[-1])) and own.max() > before:
        said += f" On the way it reaches {about(own.max())} in {years[own.argmax()]}."
    if len(scenarios) > 1:
        ends = totals[:, -1]
        low, high = (f"{about(ends[k])} ({scenarios[k]})" for k in (ends.argmin(), ends.argmax()))
        span = "all end alike" if np.ptp(ends) <= _STEADY * before else f"run from {low} to {high}"
        said += f" That is the “{setting.opening}” scenario; the scenarios {span}."
    return said


def by_degree(base_year: int, before: np.ndarray, after: np.ndarray) -> str:
    """The people of each degree of urbanisation, on the outlines of the base year."""
    change, names = after - before, {CITY: "cities", CITY - 1: "towns", RURAL: "rural land"}
    held = [k for k in names if before[k] > 0]
    if len(held) < 2 or np.abs(change).sum() <= _STEADY * before.sum():
        return ""
    if (change[held] > 0).all() or (change[held] < 0).all():
        parts = [
            f"{percent(change[k] / change.sum())} {'on' if k == RURAL else 'in'} {names[k]}"
            for k in held
        ]
        shares = in_turn([percent(before[k] / before.sum()) for k in held])
        return (
            f"Of the {'growth' if change.sum() > 0 else 'loss'}, "
            f"{in_turn(parts).replace('% ', '% is ', 1)}, as they stood in {base_year}. They "
            f"then held {shares} of the people."
        )
    parts = [
        f"{names[k]} {'gain' if change[k] >= 0 else 'lose'}{'s' * (k == RURAL)} {about(change[k])}"
        for k in held
    ]
    return f"On their outlines of {base_year}, {in_turn(parts)}."


def movers(
    kind: str, names: Sequence[str], before: np.ndarray, after: np.ndarray, *, others: bool = True
) -> str:
    """The places that change most; and in short the ``others``, which go the other way."""
    change, sentences = after - before, list[str]()
    ways = [(1, "gain", "+"), (-1, "lose", "−")]
    for sign, verb, mark in ways if change.sum() >= 0 else ways[::-1]:
        order = np.argsort(-sign * change, kind="stable")
        moved = order[(sign * change > np.maximum(_STEADY * before, 0.5))[order]]
        if not len(moved) or abs(change[moved].sum()) < _SLIGHT * np.abs(change).sum():
            continue
        told = [
            f"{names[k]} ({mark}{about(change[k])}"
            + (f", or {percent(change[k] / before[k])})" if before[k] >= 1 else ")")
            for k in moved[:_NAMED]
        ]
        if len(moved) == 1:
            sentences.append(f"Of the {kind}, only {told[0]} {verb}s people.")
        elif sentences:
            sentences.append(f"But {len(moved):,} {verb} people, most of all {told[0]}.")
        else:
            sentences.append(f"The {kind} that {verb} most are {in_turn(told)}.")
    several = np.count_nonzero(before + after) > 1
    return " ".join(sentences if others else sentences[:1]) if several else ""


def settlements(names: pd.Series, before: np.ndarray, after: np.ndarray) -> str:
    """A number in place of a name tells a reader nothing, so those are passed over."""
    named = ~is_numbered(names).to_numpy(dtype=np.bool_)
    leading = np.argsort(-np.abs(after - before))[:_NAMED]
    kind = "settlements" if named[leading].all() else "named settlements"
    said = movers(kind, names[named].tolist(), before[named], after[named], others=False)
    return said and f"{said} A settlement need not end at an official boundary."


def _latest(table: pd.DataFrame, setting: Setting) -> pd.DataFrame:
    return table[(table["scenario"] == setting.opening) & (table["year"] == table["year"].max())]


def _most_exposed(tally: Tally, level: object, setting: Setting) -> str:
    areas, zones = setting.areas, setting.zone_labels
    if areas is not None and not areas.overlap:
        kind, names = "area", dict(zip(areas.polygons.codes, areas.titles, strict=True))
    else:
        kind, names = "zone", zones
    rows = _latest(tally.table(f"{kind}s"), setting)
    rows = rows[(rows["level"] == level) & rows[kind].isin(names) & (rows["exposed"] >= 0.5)]
    if len(names) < 2 or rows.empty:
        return ""
    top = rows.nlargest(_NAMED, "exposed")
    told = [
        f"{names[code]} ({about(n)})" for code, n in zip(top[kind], top["exposed"], strict=True)
    ]
    return f" {'The largest numbers are' if len(rows) > 1 else 'They are'} in {in_turn(told)}."


def exposed(tallies: Sequence[Tally], setting: Setting) -> Iterator[str]:
    """For the first hazards, each at the level that holds most people."""
    for tally in tallies[:_HAZARDS]:
        table, hazard = tally.table("zones"), tally.footprint.hazard
        name, rows = f"“{tally.footprint.name}”", _latest(table, setting)
        sums = rows.groupby("level", sort=False)[["base_exposed", "exposed"]].sum()
        if sums.empty or sums.max(axis=None) < 0.5:
            yield f"Nobody is found to be exposed to {name}."
            continue
        level, year = sums["exposed"].idxmax(), rows["year"].iloc[0]
        before, after = sums.loc[level]
        title = hazard.titles[list(hazard.levels).index(level)]
        what = f"exposed to {name}" + ("" if level == ALL else f" ({title})")
        if hazard.labelled:
            what = f"in {title}" + f", the fullest part of {name}" * (len(hazard.levels) > 1)
        everyone = dict(zip(tally.labels, tally.everyone, strict=True))[setting.opening, year]
        said = (
            f"In {setting.base_year}, {about(before)} people are {what}. In {year} it is "
            f"{about(after)}, or {percent(after / (everyone or 1))} of everyone."
        )
        yield said + _most_exposed(tally, level, setting)


def modelled(setting: Setting, places: str) -> str:
    """What is a projection, and what only a way to share it out."""
    zones = len(setting.zone_labels)
    given = (
        "Only the overall total is" if zones == 1 else f"Only the totals of the {zones:,} zones are"
    )
    return (
        f"{given} projected. Figures for {places} are modelled: they share out "
        f"{'that total' if zones == 1 else 'those totals'}, and are not projections of each "
        "place's own births, deaths and moves."
    )
