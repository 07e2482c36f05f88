"""A table of cells under named columns."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from geopop.errors import InputError, listing, nearest
from geopop.inputs.matching import as_code, selected, words
from geopop.io.tables.numbers import is_blank, is_figure, parse_numbers, without_marks
from geopop.io.tables.sheets import ERROR_CELL


@dataclass(frozen=True)
class Table:
    """``cells`` is indexed by row number. A cell is text, a number or a date; blank is ``""``."""

    source: str
    cells: pd.DataFrame
    separator: str | None
    name: str = ""  # of its sheet
    header_row: int = 1
    titles: tuple[str, ...] = ()  # what stands above the table, and what all its headings share
    notes: tuple[str, ...] = ()
    # The lines of each heading, if the header has several; the lone texts above each row.
    levels: dict[str, tuple[str, ...]] = field(default_factory=dict)
    blocks: dict[int, tuple[str, ...]] = field(default_factory=dict)
    indents: dict[int, int] = field(default_factory=dict)  # of each row's label

    def column(self, name: str) -> str:
        """The column that the user means, whatever its case or spacing."""
        same = [own for own in self.cells if own == name]
        same = same or [own for own in self.cells if words(own) == words(name)]
        if len(same) != 1:
            raise InputError(
                f"{self.source}: there is no column {name!r}{nearest(name, self.cells)}. "
                f"Choose from {listing(self.cells, 30)}."
            )
        return same[0]

    def text(self, column: str) -> pd.Series:
        return self.parsed(column, as_code)

    def labels(self, column: str) -> list[str]:
        """Its distinct texts, but for the blank."""
        return list(dict.fromkeys(filter(None, map(as_code, self.cells[column].unique()))))

    def has_figures(self, column: str) -> bool:
        """Whether a column holds figures rather than text."""
        distinct = self.cells[column].unique()
        cells = [cell for cell in distinct[:: len(distinct) // 20 + 1] if not is_blank(cell)]
        return 2 * sum(map(is_figure, cells)) >= len(cells) > 0

    def parsed(self, column: str, parse: Callable[[Any], Any], cure: str = "") -> pd.Series:
        """A column through ``parse``, which gives None for what it cannot read."""
        places, distinct = pd.factorize(self.cells[column].to_numpy())
        values = pd.Series([parse(cell) for cell in distinct], dtype=object)
        if values.isna().any():
            bad = int(values.isna().argmax())
            found = repr(as_code(distinct[bad])) if distinct[bad] != "" else "an empty cell"
            raise InputError(
                f"{self.source}, row {self.cells.index[(places == bad).argmax()]}, column "
                f"{column!r}: cannot read {found}. {cure}"
            )
        return pd.Series(values.to_numpy()[places], self.cells.index, dtype=object)

    def numbers(
        self, columns: Sequence[str], decimal: str | None, marks: bool = False
    ) -> np.ndarray:
        """The columns as floats, by row and column. ``marks`` allows flags and footnote marks."""

        def place(position: int) -> str:
            row, column = divmod(position, len(columns))
            return f"{self.source}, row {self.cells.index[row]}, column {columns[column]!r}"

        flat = self.cells[list(columns)].to_numpy(object).ravel()
        if marks:
            places, distinct = pd.factorize(flat)
            flat = np.array([without_marks(cell) for cell in distinct], dtype=object)[places]
        return parse_numbers(flat, place, decimal, self.separator).reshape(-1, len(columns))

    def rows(self, keep: Any) -> "Table":
        return replace(self, cells=self.cells[keep])

    def without(self, columns: Collection[str]) -> "Table":
        return replace(self, cells=self.cells.drop(columns=list(columns)))

    def with_labels(self, labels: Mapping[str, Sequence[str] | str]) -> "Table":
        """With more columns of labels in front."""
        new = {name: texts for name, texts in labels.items() if name not in self.cells}
        front = pd.DataFrame(new, self.cells.index, dtype=object)
        return replace(self, cells=pd.concat([front, self.cells], axis=1)) if new else self

    def where(self, wanted: Mapping[str, object]) -> "Table":
        table = self
        for name, value in wanted.items():
            texts = table.text(table.column(name))
            if not (keep := selected(texts, value)).any():
                raise InputError(
                    f"{self.source}: no row has {name} = {value!r}. "
                    f"Choose `where=` from {listing(texts.unique(), 20)}."
                )
            table = table.rows(keep)
        return table

    def filled_down(self, figures: Collection[str]) -> "Table":
        """Repeat a label that stands only on the first row of its block, as in merged cells."""
        cells = self.cells.copy()
        labels = [column for column in cells if column not in figures]
        blank = cells[labels] == ""
        for place, column in enumerate(labels):
            filled = ~blank[column].to_numpy()
            if len(filled) > 1 and filled[0] and not filled[1]:
                given = cells[column].to_numpy()
                above = given[np.maximum.accumulate(np.arange(len(filled)) * filled)]
                has_more = ~blank[labels[place + 1 :]].all(axis=1)
                cells[column] = pd.Series(np.where(has_more, above, given), cells.index, object)
        return replace(self, cells=cells)

    def check_no_errors(self, columns: Collection[str]) -> None:
        """A formula that failed must pass neither for a label nor for a blank."""
        for column in columns:
            for text in filter(ERROR_CELL.fullmatch, self.labels(column)):
                raise InputError(
                    f"{self.source}, row {(self.text(column) == text).idxmax()}, column "
                    f"{column!r}: the cell holds the error {text}. Put in what it should be."
                )
