"""What the heading of a column says of its figures."""

import re
from dataclasses import dataclass, replace

from geopop.inputs.matching import words
from geopop.io.tables import vocabulary
from geopop.io.tables.labels import (
    FEMALE,
    MALE,
    YEAR,
    Age,
    edge_ages,
    fiscal_year,
    parse_age,
    parse_sex,
)
from geopop.io.tables.units import split_unit

_GLUED = re.compile(f"(?:{'|'.join(sorted(word for word in vocabulary.PLAIN if len(word) > 2))})+")
_MONTH_NAMES = sorted({name[:length] for name in vocabulary.MONTHS for length in (3, 4, None)})
_MONTH = rf"(?:{'|'.join(_MONTH_NAMES)})(?![^\W\d_])\.?"
_YEAR = f"({YEAR.pattern})"
_DATE = re.compile(
    rf"{_YEAR}[-./_]\d\d[-./]\d\d(?:[ T][\d:]+)?|(?<!\d)\d\d?[-./]\d\d?[-./]{_YEAR}"
    rf"|(?<![^\W_])(?:\d\d?(?:st|nd|rd|th|er|[º°.])?[ _-]?(?:de )?)?{_MONTH}[ _,-]*"
    rf"(?:\d\d?(?:st)?,? )?(?:de )?{_YEAR}"
    rf"|{_YEAR}[ _]{_MONTH}(?: \d\d?)?$|{_YEAR}(?:M[01]\d|-(?:0\d|1[0-2])$)"
    r"|(?<!\d)(20\d\d)0[17]01(?!\d)",
    re.IGNORECASE,
)
_MARKS = re.compile(r"\s*(\(\w\)|\[[\w ]+\]|[*†⁰¹²³⁴-⁹]+|(?<=\s)\d\)|(?<=\d{4}) ?[per])$")
_TOTALS_BY_SEX = {"tf": "f", "tm": "m", "ftotal": "f", "mtotal": "m"}


@dataclass(frozen=True)
class Heading:
    """A column of figures, and what its heading says of them."""

    column: str
    year: int | None = None
    scenario: str | None = None
    sex: str | None = None
    age: Age | None = None
    rest: str = ""  # what else it says; nothing, if the column is known to count people

    @property
    def whole(self) -> bool:
        return self.sex is None and self.age is None


def year_and_stem(heading: str) -> tuple[int | None, str]:
    """The year in a heading, and what else it says."""
    heading = _MARKS.sub("", heading)
    if fiscal := fiscal_year(heading):
        heading = heading.replace(fiscal[0], fiscal[1])
    heading = _DATE.sub(lambda date: f" {next(filter(None, date.groups()))} ", heading)
    if len(set(years := YEAR.findall(heading))) != 1:
        return None, heading
    stem = re.sub(rf"{years[0]}(\.0)?", " ", heading)
    return int(years[0]), " ".join(stem.split()).strip(" _-.*()[]")


def is_plain(text: str) -> bool:
    """Whether a text says no more than "people", as do "Total population" and "POPESTIMATE"."""
    return all(word in vocabulary.PLAIN or _GLUED.fullmatch(word) for word in words(text))


def parse_heading(text: str) -> Heading:
    """The meaning of a heading such as ``pop_2030``, ``High 2050`` or ``Female 0-4``."""
    year, stem = year_and_stem(split_unit(text)[1])
    heading = Heading(text, year)
    if "%" in text or (not year and words(stem) in (("x",), ("y",), ("no",), ("t",), ("p",), ())):
        return replace(heading, rest=text)
    if re.fullmatch(r"(?i)(?:q[1-4]|[1-4]q)", stem) and year:
        return heading
    stem = re.sub(r"(?i)\b(both sexes|all ages|all persons|ambos (os )?sexos)\b", "total", stem)
    tokens = re.split(r"[\s_,:;()\[\]]+|(?<=[^\W\d])\.(?=\w)|(?<=^[MFT])(?=\d+[-_+])", stem)
    tokens = [_TOTALS_BY_SEX.get(token.casefold(), token) for token in tokens]
    rest = [one for one in tokens if not is_plain(one) or set(one) & set("+<>≥≤") or one == "-"]
    named = [token for token in rest if token.casefold() in vocabulary.SCENARIOS]
    if kept := [token for token in named if token.casefold() not in ("variant", "scenario")]:
        heading = replace(heading, scenario=" ".join(kept))
        rest = [token for token in rest if token not in named]
    sexes = [one for one in rest if one.rstrip("+").isalpha() and parse_sex(one) in (MALE, FEMALE)]
    if len(sexes) == 1:
        heading = replace(heading, sex=parse_sex(sexes[0]))
        rest.remove(sexes[0])
    if not (said := " ".join(rest).strip(" -")):
        return heading
    tokens = [token for token in said.split() if token.casefold() not in vocabulary.STAGES_OF_LIFE]
    age = parse_age(" ".join(tokens))
    if age == (999, 999):  # the usual code for all ages
        return heading
    return replace(heading, age=age) if age and 0 <= age[0] <= 130 else replace(heading, rest=said)


def with_edge_ages(headings: list[Heading]) -> list[Heading]:
    """The first and the last age group may be in words that only the other columns explain."""
    known = [one.age for one in headings if one.age]
    ages = edge_ages(known, {one.rest for one in headings}) if len(set(known)) > 1 else {}
    return [replace(h, age=ages[h.rest], rest="") if h.rest in ages else h for h in headings]
