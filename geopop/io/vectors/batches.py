"""Vector files that may hold millions of buildings, read in batches."""

import json
import re
import weakref
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, pairwise
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyogrio
import shapely
from pyarrow import csv, parquet

from geopop.errors import (
    InputError,
    Log,
    check_column,
    counted,
    listing,
    logging_to,
    say_read,
    warn,
)
from geopop.grids.crs import CrsLike
from geopop.inputs.matching import as_code, loose
from geopop.inputs.population.points import CHUNK, Points, as_points
from geopop.io.archives import is_archive, start_of
from geopop.io.paths import existing, suffix_of
from geopop.io.tables.header import find_table
from geopop.io.tables.numbers import is_number, parse_numbers
from geopop.io.tables.sheets import text_sheet
from geopop.io.text import find_encoding, write_as_utf8
from geopop.io.vectors.coordinates import (
    Features,
    coordinate_columns,
    crs_in_codes,
    from_wkb,
    points_at,
)
from geopop.io.vectors.datasets import PARQUET, TABLES, TEXT, Dataset, quiet_gdal, temporary_folder
from geopop.io.vectors.packed import unpacked
from geopop.io.vectors.reader import (
    IMPLY_DEGREES,
    CodePage,
    code_page,
    key_column,
    no_features,
    open_layer,
    read_shapes,
    reading_shapes,
    with_crs,
    with_plain_cells,
)
from geopop.io.vectors.totals import confirmed_total, named_total

# Smaller files are read whole.
LARGE_BYTES = 30_000_000
# How many times its own size a packed file is taken to hold.
_PACKING = 5
_SAMPLE_BYTES = 1 << 16
_BLOCK_BYTES = 1 << 21
_PLAIN_NUMBER = r"-?\d+(\.\d*)?([eE][+-]?\d+)?"
_COULD_BE_GROUPED = r"-?[1-9]\d{0,2}[.,]\d{3}"
Filter = Mapping[str, Sequence[object]]


class _Irregular(Exception):
    """The file is not laid out plainly enough to be read in batches."""


def select(frame: gpd.GeoDataFrame, where: Filter, where_not: Filter) -> gpd.GeoDataFrame:
    """The rows with one of the values in each column of ``where``, and none of ``where_not``."""
    keep = np.ones(len(frame), dtype=np.bool_)
    by_case = {str(name).casefold(): name for name in frame.columns}
    for wanted, conditions in ((True, where), (False, where_not)):
        for name, values in conditions.items():
            column = by_case.get(name.casefold(), name)
            check_column(
                column, frame.columns.drop(frame.active_geometry_name), frame.attrs["source"]
            )
            places, found = pd.factorize(frame[column], use_na_sentinel=False)
            listed = {loose(as_code(value)) for value in values}
            hits = np.array([loose(as_code(value)) in listed for value in found], dtype=np.bool_)
            keep &= hits[places] == wanted
    return frame[keep]


def _wkb_frame(batch: pa.RecordBatch, geometry: str, crs: CrsLike | None) -> gpd.GeoDataFrame:
    table = batch.to_pandas(ignore_metadata=True)
    shapes = from_wkb(table.pop(geometry).to_numpy())
    return with_plain_cells(gpd.GeoDataFrame(table, geometry=shapes, crs=crs))


def _parquet(path: Path) -> Iterator[Features]:
    with parquet.ParquetFile(path, pre_buffer=False, buffer_size=1 << 20) as file:
        about = json.loads((file.metadata.metadata or {}).get(b"geo", "{}"))
        column = about.get("columns", {}).get(about.get("primary_column"), {})
        if column.get("encoding") != "WKB":
            raise _Irregular
        for batch in file.iter_batches(CHUNK):
            frame = _wkb_frame(batch, about["primary_column"], column.get("crs", "OGC:CRS84"))
            yield Features(frame, "GeoParquet")


def _gdal(dataset: Dataset, page: CodePage) -> Iterator[Features]:
    options = {"layer": dataset.layer, "encoding": page.encoding}
    about = pyogrio.read_info(dataset.address, **options)
    with pyogrio.open_arrow(
        dataset.address,
        return_fids=key_column(about, ()) is not None,
        batch_size=CHUNK,
        use_pyarrow=True,
        **options,
    ) as (stream, reader):
        for batch in reader:
            frame = _wkb_frame(batch, stream["geometry_name"] or "wkb_geometry", about["crs"])
            how = f"layer {dataset.layer!r}"
            yield Features(page.mended(frame), how, about["driver"] in IMPLY_DEGREES)


def _in_utf8(path: Path, encoding: str | None, stack: ExitStack) -> Path:
    """A text table, or a copy of it if it is in another encoding or may be padded."""
    blocks = Dataset(path).blocks
    found = find_encoding(blocks, encoding)
    if found.is_utf8 and not any(b"\0" in block or b"\x1a" in block for block in blocks()):
        return path
    return write_as_utf8(blocks(), found, temporary_folder(stack) / path.name, path.name)


def _ragged(row: csv.InvalidRow) -> str:
    """A note under the table is passed over; any other row of another width is an error."""
    is_note = row.actual_columns < row.expected_columns and not re.search(r"[,;\t|]\s*\d", row.text)
    return "skip" if is_note else "error"


def _text_rows(path: Path) -> Iterator[tuple[pd.DataFrame, str | None]]:
    """Rows of a file in UTF-8 as text, and their separator. The first lines tell the layout."""
    text = start_of(path, size=_SAMPLE_BYTES).decode("utf-8-sig", "ignore")
    sheet = text_sheet(text[: max(text.rfind("\n"), text.rfind("\r"))], path.name)
    sample = find_table(sheet)
    first, names = sample.cells.index[0], list(sample.cells)
    found, _ = coordinate_columns(names)
    if not found or len(sheet.rows[first - 1]) != len(names):
        raise _Irregular
    reader = csv.open_csv(
        path,
        csv.ReadOptions(skip_rows=first - 1, column_names=names, block_size=_BLOCK_BYTES),
        csv.ParseOptions(
            delimiter=sheet.separator, newlines_in_values=True, invalid_row_handler=_ragged
        ),
        csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
    )
    for table, following in pairwise(chain((batch.to_pandas() for batch in reader), [None])):
        assert table is not None
        table = table[(table != "").any(axis=1)]
        # Notes that a spreadsheet has padded with separators may end the file.
        while following is None and len(table) and not any(map(is_number, table.iloc[-1])):
            table = table.iloc[:-1]
        yield table, sheet.separator


def _plain_numbers(cells: pd.Series, decimal: str | None) -> np.ndarray | None:
    """The quick way with text that can be read in one way only; None for any other."""
    text = cells.astype("string[pyarrow]").fillna("").str.strip()
    if decimal == ",":
        if text.str.contains(".", regex=False).any():
            return None
        text = text.str.replace(",", ".", regex=False)
    if not text.str.fullmatch(_PLAIN_NUMBER).all():
        return None
    marked = text[text.str.contains(".", regex=False)]
    if decimal is None and len(marked) and marked.str.fullmatch(_COULD_BE_GROUPED).all():
        return None
    return pa.array(text).cast(pa.float64()).to_numpy()


def _decimal_shown(cells: pd.Series, separator: str | None) -> str | None:
    """The decimal mark, if the numbers can be read with one only."""
    text = cells.dropna().astype("string[pyarrow]")
    text = text[text.str.contains(r"\d")]  # not the label of a total
    distinct = text.unique().to_numpy(object)
    if not text.str.contains("[.,]").any():
        return None
    try:
        told = parse_numbers(distinct, str, None, separator)
    except InputError:
        return None
    for mark in ".,":
        try:
            if np.array_equal(parse_numbers(distinct, str, mark), told, equal_nan=True):
                return mark
        except InputError:
            continue
    return None


@dataclass(frozen=True)
class FeatureFile:
    """The arguments are those of `read_vector`."""

    path: Path
    layer: str | None = None
    assume_crs: CrsLike | None = None
    encoding: str | None = None
    decimal: str | None = None

    @cached_property
    def _frame(self) -> gpd.GeoDataFrame:
        return read_shapes(self.path, self.layer, self.assume_crs, self.encoding, self.decimal)

    @cached_property
    def _large(self) -> bool:
        path = existing(self.path)
        size = sum(part.stat().st_size for part in (path.iterdir() if path.is_dir() else [path]))
        if path.suffix.lower() == ".gz" or is_archive(path):
            size *= _PACKING
        return size > LARGE_BYTES and suffix_of(path) not in set(TABLES) - set(TEXT)

    @cached_property
    def _first(self) -> gpd.GeoDataFrame:
        return next(self._batches()) if self._large else self._frame

    @cached_property
    def _copies(self) -> ExitStack:
        """Holds what was unpacked or decoded, as a large file is read more than once."""
        weakref.finalize(self, (stack := ExitStack()).close)
        return stack

    @cached_property
    def _plain(self) -> tuple[Path, str | None]:
        """The file, unpacked and if it is a text table in UTF-8; and the layer left to choose."""
        file, layer = self._copies.enter_context(unpacked(self.path, self.layer))
        if file.suffix.lower() in TEXT:
            file = _in_utf8(file, self.encoding, self._copies)
        return file, layer

    @cached_property
    def _dataset(self) -> tuple[Dataset, CodePage]:
        dataset = open_layer(*self._plain, self.encoding, self.path.name, self._copies)
        with quiet_gdal():
            return dataset, code_page(dataset, self.encoding, self.path.name)

    @cached_property
    def _untold(self) -> Log:
        """What the batches have to say. It waits for the last, so that it is said only once."""
        return Log()

    @cached_property
    def _marks(self) -> dict[str, str | None]:
        """The decimal mark of each column that has needed one."""
        return {}

    @property
    def columns(self) -> list[str]:
        return list(self._first.columns.drop(self._first.active_geometry_name))

    @property
    def sample(self) -> gpd.GeoDataFrame:
        """The first features, or all those of a small file."""
        return self._first

    @property
    def holds_points(self) -> bool:
        return bool(shapely.get_dimensions(self._first.geometry.to_numpy()).max() == 0)

    def _mark_of(self, column: str) -> str | None:
        """The whole of a column tells its decimal mark, where one batch may leave doubt."""
        if column not in self._marks:
            with reading_shapes(self.path.name):
                if (file := self._plain[0]).suffix.lower() in TEXT:
                    batches = _text_rows(file)
                else:
                    batches = ((frame, None) for frame in self._batches())
                shown = (_decimal_shown(rows[column], separator) for rows, separator in batches)
                self._marks[column] = next(filter(None, shown), None)
        return self._marks[column]

    def _numbers(self, cells: pd.Series, decimal: str | None) -> np.ndarray:
        column = str(cells.name)
        decimal = decimal or self._marks.get(column)
        if (plain := _plain_numbers(cells, decimal)) is not None:
            return plain
        if decimal is None and self._large and "_frame" not in vars(self):
            decimal = self._mark_of(column)
        return parse_numbers(
            cells.to_numpy(object),
            lambda row: f"{self.path.name}, feature {cells.index[row] + 1}, column {column!r}",
            decimal,
        )

    def _without_total(self, last: pd.DataFrame, path: Path) -> pd.DataFrame:
        """The last batch. Few files end in a total, so only those are read again to check it."""
        row, (axes, _) = last.iloc[-1].to_dict(), coordinate_columns(last)
        if not named_total(last):
            return last

        def figures(column: str) -> np.ndarray:
            batches = _text_rows(path)
            return np.hstack([self._numbers(rows[column], self.decimal) for rows, _ in batches])

        placed, at = all(is_number(row[name]) for name in axes), f"{self.path.name}, last row"
        if not confirmed_total(row, placed, axes, figures, at):
            return last
        say_read(self.path.name, "the total in the last row is left out")
        return last.iloc[:-1]

    def _text(self, path: Path) -> Iterator[Features]:
        start = 0
        tables = (table for table, _ in _text_rows(path) if len(table))
        for table, following in pairwise(chain(tables, [None])):
            assert table is not None
            if following is None:
                table = self._without_total(table, path)
            table.index, start = pd.RangeIndex(start, start + len(table)), start + len(table)
            found, degrees = coordinate_columns(table)
            decimal = self.decimal
            if decimal is None and degrees:
                comma = any(table[name].str.contains(",", regex=False).any() for name in found)
                decimal = "," if comma else "."
            crs = None if degrees or table.empty else crs_in_codes(table.iloc[0])
            shapes = points_at(*(self._numbers(table[name], decimal) for name in found))
            frame = gpd.GeoDataFrame(table.drop(columns=found), geometry=shapes, crs=crs)
            yield Features(frame, f"x and y from {listing(found)}", degrees)

    def _read(self) -> Iterator[Features]:
        file, _ = self._plain
        if file.suffix.lower() in PARQUET:
            yield from _parquet(file)
        elif file.suffix.lower() in TEXT:
            yield from self._text(file)
        elif file.suffix.lower() in TABLES:
            raise _Irregular
        else:
            yield from _gdal(*self._dataset)

    def _batches(self) -> Iterator[gpd.GeoDataFrame]:
        if not self._large:
            yield self._frame
            return
        source, start, reader = self.path.name, 0, self._read()
        while True:
            # Only around the reading: what the caller does between batches is no fault of the file.
            try:
                with logging_to(self._untold), reading_shapes(source):
                    features = next(reader, None)
            except (_Irregular, InputError):
                if start:
                    raise
                yield self._frame  # whose reader forgives more, and knows why it refuses
                return
            if features is None:
                break
            if count := len(features.frame):
                features.frame.index, start = pd.RangeIndex(start, start + count), start + count
                frame, how = with_crs(features, self.assume_crs, source), features.how
                yield frame
        if start == 0:
            raise no_features(source)
        for message in dict.fromkeys(self._untold.warnings):
            warn(message)
        for reading in dict.fromkeys(self._untold.readings):
            say_read(source, reading.removeprefix(f"{source}: "))
        self._untold.warnings.clear()
        self._untold.readings.clear()
        say_read(source, f"{counted(start, 'feature')} in {frame.crs.name}; {how}")

    def _with_numbers(self, frame: gpd.GeoDataFrame, column: str | None) -> gpd.GeoDataFrame:
        """Counts that are stored as text are read like those of any table."""
        if column is None or column not in frame or pd.api.types.is_numeric_dtype(frame[column]):
            return frame
        return frame.assign(**{column: self._numbers(frame[column], self.decimal)})

    def whole(self, column: str | None = None) -> gpd.GeoDataFrame:
        return self._with_numbers(self._frame, column)

    def points(
        self,
        column: str | None = None,
        where: Filter | None = None,
        where_not: Filter | None = None,
        nodata: float | None = None,
    ) -> Points:
        def chosen() -> Iterator[gpd.GeoDataFrame]:
            count = 0
            for frame in self._batches():
                frame = select(frame, where or {}, where_not or {})
                count += len(frame)
                yield self._with_numbers(frame, column)
            if not count:
                raise nothing_selected(self._first, where or where_not or {})

        return as_points(chosen(), column, self.path.name, nodata)


def nothing_selected(frame: gpd.GeoDataFrame, conditions: Filter) -> InputError:
    by_case = {str(name).casefold(): name for name in frame.columns}
    columns = [by_case[name.casefold()] for name in conditions]
    held = "; ".join(f"{name} has {listing(frame[name].dropna().unique())}" for name in columns)
    return InputError(f"{frame.attrs['source']}: no feature passes the filter. {held}.")
