"""The table or gzipped file that holds a path's shapes, as a plain file."""

import gzip
import shutil
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath

from geopop.errors import InputError, listing
from geopop.io.archives import contents, is_archive, open_archive, start_of
from geopop.io.paths import suffix_of
from geopop.io.tables.sheets import sheets_in, text_sheet
from geopop.io.text import rough_text
from geopop.io.vectors.coordinates import tells_places
from geopop.io.vectors.datasets import (
    LAYERS,
    PARQUET,
    TABLES,
    TEXT,
    datasets_in,
    temporary_folder,
    with_suffix,
)

_HEADER_WITHIN = 100  # rows


def _has_places(archive: Path, name: str) -> bool:
    """Whether a table has coordinates or shapes, unlike a codebook or a page of notes."""
    if suffix_of(name) in PARQUET or name.lower().endswith(".gz"):
        return True
    if suffix_of(name) in TEXT:
        # Without quotes, as one may be left open where the sample ends.
        sheets = [text_sheet(rough_text(start_of(archive, name)).replace('"', ""), name)]
    else:
        try:
            with open_archive(archive, archive.name) as members:
                sheets = sheets_in(members[name].read(), name, None, "latin1", ())
        except InputError:  # it may have been the one
            return True
    return any(tells_places(row) for sheet in sheets for row in sheet.rows[:_HEADER_WITHIN])


def _packed_table(path: Path, layer: str | None) -> str | None:
    """The table that is asked for, or the one with places in an archive that has no layers."""
    names = contents(path)
    tables = [name for name in names if suffix_of(name) in (*TABLES, *PARQUET)]
    if layer in tables:
        return layer
    if not tables or with_suffix(names, LAYERS):
        return None
    placed = [name for name in tables if _has_places(path, name)]
    others = datasets_in(path)
    if others and (layer is not None or not placed):
        return None
    tables = placed or tables  # whose reader says what they lack
    tables = [name for name in tables if suffix_of(name) != ".txt"] or tables
    if len(tables) > 1:
        raise InputError(
            f"{path.name} holds several tables. Choose `layer=` from {listing(tables, 30)}."
        )
    return tables[0]


def _gunzip(path: Path, copy: Path, source: str) -> Path:
    try:
        with gzip.open(path) as packed, copy.open("wb") as file:
            shutil.copyfileobj(packed, file)
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{source} is cut short or damaged. Download it again.") from None
    return copy


@contextmanager
def unpacked(path: Path, layer: str | None) -> Iterator[tuple[Path, str | None]]:
    """A gzipped file or a zipped table as a plain file; and the layer that is left to choose."""
    with ExitStack() as stack:
        file = path
        if is_archive(path) and (member := _packed_table(path, layer)):
            with open_archive(path, path.name) as members:
                file = temporary_folder(stack) / PurePosixPath(member).name
                members[member].save(file)
            layer = None if layer == member else layer
        if file.suffix.lower() == ".gz" and not is_archive(file):
            file = _gunzip(file, temporary_folder(stack) / file.stem, path.name)
        yield file, layer
