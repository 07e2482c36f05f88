"""What a heading or a label says of its figures: whose they are, and whether they are shares."""

from collections.abc import Collection
from dataclasses import dataclass

from geopop.inputs.matching import words
from geopop.io.tables.headings import is_plain, year_and_stem
from geopop.io.tables.labels import is_total, names_scenario
from geopop.io.tables.units import split_unit
from geopop.io.tables.vocabulary import KINDS, PERCENT, POPULATION, SHARE, URBANISATION

URBAN, RURAL, CITIES, TOWNS, BETWEEN, ALL = "urban", "rural", "cities", "towns", "between", "all"
_KIND_OF = {word: kind for kind, spellings in KINDS.items() for word in spellings}
_FILLERS = frozenset(
    "the and with per d living residing area areas milieu zona long run owid un".split()
)


@dataclass(frozen=True)
class Series:
    """Whatever the text does not say is empty."""

    kind: str = ""
    measure: str = ""  # "percent", "share" (percent or fraction) or "people"
    unit: float | None = None
    scenario: str = ""


def kinds_in(text: str) -> set[str]:
    """Those that a title names. The UN has "Urbanization" above its tables of rural people too."""
    return {_KIND_OF[word] for word in words(text) if word in _KIND_OF.keys() - URBANISATION}


def measure_in(text: str) -> str:
    said = set(words(text))
    if "%" in text or said & PERCENT:
        return "percent"
    if said & SHARE:
        return "share"
    return "people" if said & POPULATION or split_unit(text)[0] else ""


def series_of(text: str, scenarios: Collection[str] = ()) -> Series | None:
    """None if any word is unknown: "Urban population growth (%)" is no urban share.

    ``scenarios`` has the words in the names of the totals' scenarios.
    """
    unit, rest = split_unit(text)
    said = words(year_and_stem(rest)[1])
    kinds = {_KIND_OF[word] for word in said if word in _KIND_OF}
    others = [
        word
        for word in said
        if not (word in _KIND_OF or word in PERCENT | SHARE | _FILLERS or is_plain(word))
    ]
    if is_total(rest) and not kinds:
        kinds, others = {ALL}, [word for word in others if not is_total(word) and word != "both"]
    if not all(names_scenario(word) or word in scenarios for word in others):
        return None
    if BETWEEN in kinds:
        kinds = {BETWEEN}
    kinds = {URBAN} if kinds == {CITIES, TOWNS} else {ALL} if kinds == {URBAN, RURAL} else kinds
    measure = measure_in(text) or ("share" if URBANISATION & set(said) else "")
    if len(kinds) > 1:
        return None
    return Series(kinds.pop() if kinds else "", measure, unit, " ".join(others))
