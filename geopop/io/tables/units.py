"""Whether a table counts persons, thousands or millions."""

import re
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress

from geopop.errors import Doubt, InputError, listing, warn
from geopop.inputs.matching import words
from geopop.io.tables.table import Table
from geopop.io.tables.vocabulary import HEADINGS

_NAMES = {
    1e3: r"thousands?|thsd?|milliers?|miles|milhar(?:es)?|mil|tausend|tsd\.?|migliaia|duizend|"
    r"tusen|tusind|tuhatta|ribu|nghìn|tys\.?|tis\.?|ezer|"
    r"тыс\.?|тис\.?|1[ ,.'’]?000s?|['’‘`]?000['’]?s?|千人",
    1e4: r"10[ ,.]?000|万人",
    1e5: r"lakhs?",
    1e6: r"millions?|millones|milh[õo]es|millionen|mio\.?|mln|milioni|miljoen|juta",
}
_PEOPLE = (
    r"(?:(?:of |de |d['’])?(?:persons?|people|inhabitants|habitants|habitantes|personas|personnes|"
    r"pessoas|personen|einwohnern?|jiwa|người|человек|осіб|per))"
)
_ANY = "|".join(f"(?P<u{int(unit)}>{names})" for unit, names in _NAMES.items())
_UNIT = rf"(?:{_PEOPLE}[ ,]+)?(?:(?:in|en|em|i|x|×) ?)?(?:{_ANY})(?:[ _]{_PEOPLE})?"
# A unit stands alone, in brackets or after a comma; or follows "in". So "per thousand", "to the
# nearest thousand" and "towns of 1 million" are none.
_FORMS = [
    re.compile(form, re.IGNORECASE)
    for form in (
        rf"(?:^|(?<!\d),|[(\[;:]|,(?= )|\s[-–]\s)\s*{_UNIT}\s*(?=$|[)\];,]|\.(?!\d))",
        rf"\b(?=(?:in|en|em|x) ){_UNIT}(?!\w|[ ,.]?\d| of | de )",
        rf"(?<=[^\W\d][ _])(?=['’‘`]000|000s|thousands|millions|ths$){_UNIT}\s*$",
    )
]
# A bare number, the number of a table, and English miles.
_NO_UNIT = re.compile(r"(?i)^\s*(tab\w+\W*)?\d+\s*$|\b(area|square|distance)\W+(in )?miles")


def split_unit(text: str) -> tuple[float | None, str]:
    """The unit that a title or heading names, and its text without it."""
    if not _NO_UNIT.search(text):
        for form in _FORMS:
            if found := form.search(text):
                unit = next(name for name, own in found.groupdict().items() if own)
                return float(unit[1:]), f"{text[: found.start()]} {text[found.end() :]}".strip()
    return None, text


def _named(texts: Iterable[str]) -> dict[float, str]:
    return {unit: text for text in texts if (unit := split_unit(text)[0])}


def table_unit(table: Table, labels: Collection[str]) -> tuple[float, str] | None:
    """The unit of all the figures, and the text that says so: in a column, a title or a note."""
    units: dict[float, str] = {}
    choices = []
    for column in labels:
        name = "".join(words(column))
        if name in ("unitmult", "unitmultiplier"):
            powers = [one for one in table.labels(column) if re.fullmatch(r"\d", one)]
            units |= {10.0 ** int(power): f"{column} = {power}" for power in powers}
        elif name in HEADINGS["unit"] and _named(texts := table.labels(column)):
            units |= {split_unit(text)[0] or 1.0: text for text in texts}
            choices += [{"where": {column: text}} for text in texts]
    headings = [column for column in labels if len(words(column)) > 1]
    notes = [note for note in table.notes if len(words(note)) < 12]
    units = units or _named(table.titles) or _named(headings[:1]) or _named(notes)
    if len(units) > 1:
        raise Doubt(
            f"{table.source}: {listing(units.values())} name different units. Keep the rows of one "
            "with `where=`, or say how many people a figure of 1 stands for with `unit=`.",
            choices=choices or [{"unit": int(unit)} for unit in {1, *units}],
        )
    return next(iter(units.items()), None)


def units_of(
    table: Table, columns: Sequence[str], labels: Collection[str], stated: float | None
) -> tuple[list[float], str]:
    """How many people a figure of 1 stands for in each of the columns, and how that is known."""
    headed = {column: unit for column in columns if (unit := split_unit(column)[0])}
    said = None
    with suppress(*([] if stated is None else [InputError])):
        said = table_unit(table, labels)
    if stated is None and not said and 0 < len(headed) < len(set(columns)):
        raise Doubt(
            f"{table.source}: {listing(headed, 2)} names a unit, and other columns of people do "
            "not. Say how many people a figure of 1 stands for with `unit=`, or name the columns "
            "to use with `columns=` population=NAME.",
            choices=[{"unit": int(unit)} for unit in {1, *headed.values()}],
        )
    units = [headed.get(column, said[0] if said else 1.0) for column in columns]
    witness = next(iter(headed), said[1] if said else "")
    witness = witness if len(witness) <= 50 else "... " + " ".join(witness.split()[-5:])
    if stated is not None:
        if witness and set(units) != {stated}:
            warn(f"{table.source} says {witness!r}, but `unit=` {stated:g} is used.")
        return [stated] * len(columns), f"in units of {stated:,.10g}"
    shown = " and ".join(f"{unit:,.0f}" for unit in sorted(set(units)))
    return units, f"in units of {shown}, as it says {witness!r}" if witness else "in persons"
