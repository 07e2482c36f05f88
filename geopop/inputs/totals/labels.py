"""Sorting a table's labels into zones, sums of zones, other places and strays."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from geopop.errors import counted, listing, warn
from geopop.inputs.matching import Lookup, Match, Matcher, has_letters

_LARGE = 1000  # a figure that is unlikely to equal a sum by chance
_ROUNDED = 1e-4  # offices round areas one by one, some to hundreds


@dataclass(frozen=True)
class Labels:
    """What each label of a table means."""

    codes: dict[str, str] = field(default_factory=dict)  # empty where the lookup leaves it out
    matches: dict[str, Match] = field(default_factory=dict)
    unknown: list[str] = field(default_factory=list)  # they fit no zone, or several

    @property
    def found(self) -> int:
        return len(set(self.codes.values()) - {""})


def sort_labels(labels: Iterable[str], matcher: Matcher, lookup: Lookup) -> Labels:
    own = Labels()
    for label in labels:
        meant = lookup.meaning(label)
        match = own.matches[label] = matcher.match(meant)
        if not meant or len(match.codes) == 1:
            own.codes[label] = match.codes[0] if meant else ""
        else:
            own.unknown.append(label)
    if len(own.unknown) > own.found:
        # Among many other places, "China, Hong Kong" is not a second row for China.
        sure = {code for label, code in own.codes.items() if own.matches[label].whole}
        for label, code in list(own.codes.items()):
            if code and code in sure and not own.matches[label].whole and label not in lookup:
                own.unknown.append(label)
                own.matches[label] = Match((), "name")
                del own.codes[label]
    return own


def other_places(
    own: Labels, strays: list[str], elsewhere: Collection[str], zones: int
) -> list[str]:
    """Of the unknown labels that are no sums, those that lie outside the study.

    They do if they fit zones that were left out, ``elsewhere``; or if they are most of the table,
    unless most of the ``zones`` are not found either, which shows a poor join.
    """
    taken = set(own.codes.values())
    strays = [label for label in strays if taken.issuperset(own.matches[label].codes)]
    if zones / 2 <= own.found < len(strays):
        return strays
    matcher = Matcher(dict.fromkeys(elsewhere, ()))
    return [label for label in strays if elsewhere and matcher.match(label).codes]


def tell_of_others(labels: Sequence[str], source: str, zones: str) -> None:
    if labels:
        warn(
            f"{source}: rows for {counted(len(labels), 'place')} outside {zones} are left out: "
            f"{listing(labels, 5)}."
        )


def agree(
    first: np.ndarray, second: np.ndarray, parts: np.ndarray | int, step: float = 1
) -> np.ndarray:
    """Whether two sums differ by no more than the rounding of their parts to ``step``."""
    return np.abs(first - second) <= 0.5 * step * (parts + 1) + 1e-9 * np.abs(first)


def _stem(code: str) -> str:
    """What the codes within an area begin with: BE2 for BE2, and 01 for 01000."""
    return (code.rstrip("0") if code.endswith("00") else code).casefold()


def _fits(figures: np.ndarray, sums: np.ndarray, sizes: np.ndarray, step: float) -> np.ndarray:
    """For each row of sums, of so many zones, whether it is these figures."""
    slack = sizes[:, None] + 2 * _ROUNDED * figures / step
    return np.asarray(agree(figures, sums, slack, step).all(axis=1))


def summing_labels(
    totals: pd.DataFrame,
    suspects: Collection[str],
    surely: Callable[[str], bool] = lambda _: False,
    members: Callable[[str], Iterable[Collection[str]]] = lambda _: (),
    step: float = 1,
) -> list[str]:
    """The suspects whose figures are the sum of zones: all, a run of them, or those whose codes
    begin alike.

    ``surely`` tells labels that can be no zone's; ``members`` gives other groups to try.
    """
    order = totals["zone"].unique()
    suspect = np.array([label in suspects for label in order], dtype=np.bool_)
    if suspect.all() or not suspect.any():
        return []
    groups = totals.groupby(["zone", "scenario", "year"], sort=False)["population"]
    wide = groups.sum(min_count=1).unstack(["scenario", "year"]).loc[order].to_numpy(np.float64)
    zones, parts = pd.Index(order[~suspect], dtype=object), np.nan_to_num(wide[~suspect])
    codes = np.array([label.casefold() for label in zones])
    running = np.vstack([np.zeros(parts.shape[1]), parts.cumsum(axis=0)])
    found, last_end = [], 0
    for index in np.flatnonzero(suspect):
        label, known = order[index], ~np.isnan(wide[index])
        own = wide[index, known]
        if not known.any():
            continue
        chosen = [np.char.startswith(codes, _stem(label)), *map(zones.isin, members(label))]
        sums = np.array([parts[one].sum(axis=0) for one in chosen])[:, known]
        sizes = np.array([one.sum() for one in chosen])
        large = own.min() >= _LARGE * step
        # A mistyped code may begin one other, or equal a small sum, by chance.
        if (_fits(own, sums, sizes, step) & (sizes >= (1 if own.min() >= 100 * step else 2))).any():
            found.append(label)
            continue
        named = len(label) > 3 and has_letters(label) and not any(map(str.isdigit, label))
        if not (surely(label) or named or large):
            continue
        beside = int(np.count_nonzero(~suspect[:index]))
        for start in dict.fromkeys((beside, 0, last_end)):
            lengths = np.abs(np.arange(len(running)) - start)
            runs = np.abs(running - running[start])[:, known]
            hits = _fits(own, runs, lengths, step) & (lengths > 1)
            if start == beside and (surely(label) or (named and large)):
                hits |= (lengths == 1) & np.isclose(runs, own, rtol=1e-9).all(axis=1)
            if hits.any():
                found.append(label)
                last_end = max(start, int(hits.argmax()))
                break
    # Regions listed above an alphabet of their zones are known only together, by their sum.
    places = np.arange(len(order))
    left = suspect & ~np.isin(order, found) & ~np.isnan(wide).any(axis=1)
    wholes = np.vstack([running[-1], wide[np.isin(order, found)]])
    for block in np.split(places[left], np.flatnonzero(np.diff(places[left]) > 1) + 1):
        own, sizes = wide[block].sum(axis=0), np.full(len(wholes), len(block))
        if len(block) > 1 and own.min() >= _LARGE * step and _fits(own, wholes, sizes, step).any():
            found += list(order[block])
    return found


def empty_labels(totals: pd.DataFrame, suspects: Collection[str]) -> list[str]:
    """The suspects that have nobody in any row, such as headings and retired codes."""
    anyone = (totals["population"].fillna(0) != 0).groupby(totals["zone"], sort=False).any()
    return [label for label in anyone.index[~anyone] if label in suspects]


def first_repeat(
    table: pd.DataFrame, keys: pd.DataFrame
) -> tuple[pd.Series, pd.Series, str] | None:
    """The first two rows that have the same ``keys``, and what to do about them."""
    if not (repeats := keys.duplicated()).any():
        return None
    second = table.loc[repeats.idxmax()]
    first = table.loc[(keys == keys.loc[repeats.idxmax()]).all(axis=1).idxmax()]
    cure = "Keep one row for each zone, scenario and year."
    if first["zone"] != second["zone"]:
        cure = f"Say in `lookup=` what {first['zone']!r} and {second['zone']!r} each mean."
    return first, second, cure
