"""Tables that relate labels to others: to zones, to their parents, and old areas to new."""

from collections.abc import Collection
from itertools import count
from pathlib import Path

import pandas as pd

from geopop.errors import InputError, check_choice, counted, listing, say_read
from geopop.inputs.matching import AND, respelled, words
from geopop.io.paths import PathLike
from geopop.io.settings.table_file import TableFile
from geopop.io.tables.choice import Options, read_one
from geopop.io.tables.labels import is_total
from geopop.io.tables.layout import one_of
from geopop.io.tables.table import Table
from geopop.io.writing.formats import csv_text
from geopop.messages import as_keys

# The headings may show that a lookup's two columns are the other way round.
_ORDER = {"label": -2, "class": -2, "name": -1, "code": 1, "type": 2, "group": 2}
_WORDS = {
    "old": {"old", "from", "source", "former", "previous"},
    "new": {"new", "to", "target", "present", "current"},
    "share": {"share", "shares", "weight", "percent", "proportion", "fraction", "afact"},
}


def options_of(spec: TableFile) -> Options:
    return Options(**spec.model_dump(include=set(vars(Options()))))


def read_pairs(path: PathLike, splits: bool = False) -> dict[str, str]:
    """A lookup table: under a header, what the user's data says, then what it means.

    With ``splits``, a label may be on several rows, and then means "A + B".
    """

    def pairs(table: Table) -> dict[str, str]:
        if len(table.cells.columns) < 2:
            raise InputError(f"{table.source}: a lookup needs two columns, each with a heading.")
        columns = sorted(table.cells.columns[:2], key=lambda c: _ORDER.get(" ".join(words(c)), 0))
        table.check_no_errors(columns)
        found: dict[str, list[str]] = {}
        for row, label, meant in zip(table.cells.index, *map(table.text, columns), strict=True):
            known = found.setdefault(label, [meant])
            if meant not in known and not (splits and meant and known[0]):
                raise InputError(
                    f"{table.source}, row {row}: {label!r} already means {known[0]!r}. "
                    "Keep one row for it."
                )
            known += [meant] * (meant not in known)
        how = f"header in row {table.header_row}; {counted(len(found), 'label')} in {columns[0]!r}"
        say_read(table.source, f"{how}, with their meanings in {columns[1]!r}")
        return {label: AND.join(meanings) for label, meanings in found.items()}

    return read_one(path, pairs, Options(), kind="text")


def write_draft(draft: pd.DataFrame, stem: Path) -> Path:
    """Under a name that is free, since an earlier draft may have been corrected."""
    content = csv_text(draft)
    for number in count(1):
        path = stem.with_name(f"{stem.name}{f'-{number}' * (number > 1)}.csv")
        if not path.exists() or (path.is_file() and path.read_bytes() == content):
            break
    path.write_bytes(content)
    return path


def _column(table: Table, role: str, free: list[str], known: Collection[str]) -> str:
    """The column that is called so, or else holds the most known labels."""
    if not free:
        raise InputError(f"{table.source}: no column is left for the {role}. Add one.")
    if exact := [column for column in free if words(column) == (role,)]:
        return exact[0]
    labels = {column: respelled(table.text(column), known) for column in free}
    fits = {
        column: (bool(_WORDS.get(role, set()) & set(words(column))), len(set(own) & set(known)))
        for column, own in labels.items()
    }
    best = [column for column in free if fits[column] == max(fits.values())]
    differ = known and any(not labels[column].equals(labels[best[0]]) for column in best)
    return one_of(table, role, best) if differ else best[0]


def _read_relation(
    spec: TableFile, known: dict[str, Collection[str]], figure: str = ""
) -> pd.DataFrame:
    """Two columns of areas, told by their names or by the labels that are ``known`` for each; and
    the ``figure`` of each pair, if the file has it."""
    for role in spec.columns:
        check_choice(role, [*known, *filter(None, [figure])], f"role in {spec.file.name} called")

    def relation(table: Table) -> pd.DataFrame:
        table = table.filled_down([]).where(spec.where)
        roles = {role: table.column(name) for role, name in spec.columns.items()}
        frame = pd.DataFrame(index=table.cells.index)
        for role, labels in known.items():
            free = [column for column in table.cells if column not in roles.values()]
            roles[role] = roles.get(role) or _column(table, role, free, labels)
            table.check_no_errors([roles[role]])
            frame[role] = respelled(table.text(roles[role]), labels)
        free = [column for column in table.cells if column not in roles.values()]
        named = [column for column in free if _WORDS.get(figure, set()) & set(words(column))]
        if figure in roles or named:
            roles[figure] = roles.get(figure) or one_of(table, figure, named)
            frame[figure] = table.numbers([roles[figure]], spec.decimal)[:, 0]
        say_read(table.source, ", ".join(f"{role} from {name!r}" for role, name in roles.items()))
        first, second = (frame[role] for role in known)
        if footers := [row for row, label in first[second == ""].items() if is_total(label)]:
            say_read(table.source, f"rows {listing(footers)} are totals, and are not used")
        frame.attrs["source"] = table.source
        return frame.drop(index=footers)

    names = [label for labels in known.values() for label in labels]
    with as_keys("in the table's entry"):
        return read_one(spec.file, relation, options_of(spec), names)


def read_parents(spec: TableFile, regions: Collection[str], above: Collection[str]) -> pd.DataFrame:
    return _read_relation(spec, {"region": regions, "parent": above})


def read_shares(spec: TableFile, old: Collection[str], new: Collection[str]) -> pd.DataFrame:
    return _read_relation(spec, {"old": old, "new": new}, "share")
