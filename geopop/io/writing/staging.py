"""Writing a set of files so that a failure, or a kill, harms nothing that was there."""

import errno
import hashlib
import json
import os
import shutil
import unicodedata
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path

from geopop.errors import InputError, warn
from geopop.io.rasters.reader import open_raster
from geopop.io.writing.folders import (
    PREFIX,
    check_not_a_file,
    claimed,
    hidden_folders,
    remove_if_dead,
    scratch_folder,
)
from geopop.io.writing.formats import file_name
from geopop.io.writing.other_programs import CLOSE_IT, check_closed, patiently, sidecars

__all__ = ["RECORD", "Stage", "check_free", "reserved", "scratch_folder", "staged"]

RECORD = "run.json"
_SIGNED_BYTES = 5_000_000
_GEOPACKAGE_HEADER = 100  # bytes
_MOST_WAITING = 3  # files, whose content is held in memory until they are written


def fingerprint(name: str, path: Path) -> str:
    """SHA-256; of a GeoPackage, past the SQLite header, which merely viewing it can change."""
    with path.open("rb") as file:
        if name.endswith(".gpkg"):
            file.seek(_GEOPACKAGE_HEADER)
        return hashlib.file_digest(file, "sha256").hexdigest()


def signed(text: str, *, xml: bool = False) -> bytes:
    """A TOML or XML file that stands alone, with a last line by which geopop knows it unchanged."""
    mark = f"geopop {hashlib.sha256(text.encode()).hexdigest()[:16]}"
    return f"{text}\n{f'<!-- {mark} -->' if xml else f'# {mark}'}\n".encode()


def read_record(path: Path) -> dict:
    """The content of a run's record; empty if geopop did not write the file."""
    with suppress(OSError, ValueError):
        record = json.loads(path.read_bytes())
        if isinstance(record, dict) and {"geopop_version", "outputs"} <= set(record):
            return record
    return {}


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _same_file(first: Path, second: Path) -> bool:
    if not (first.exists() and second.exists()):
        return False
    # Some network drives on Windows number no file, and then `samefile` takes all for one.
    return first.samefile(second) if first.stat().st_ino else first.resolve() == second.resolve()


def _goes_by(path: Path, name: str) -> bool:
    """Whether this is the file's name, or as good as: Windows and macOS ignore case."""
    if name == path.name:
        return True
    return _folded(name) == _folded(path.name) and _same_file(path, path.with_name(name))


def is_ours(path: Path) -> bool:
    """Whether geopop wrote this file, under this name."""
    if path.is_symlink() or not path.is_file():
        return False
    if path.name == RECORD:
        return bool(read_record(path))
    if path.suffix.lower() in (".tif", ".tiff"):
        with suppress(InputError), open_raster(path, None) as (dataset, _):
            return _goes_by(path, dataset.tags().get("GEOPOP_FILE", ""))
        return False
    if path.stat().st_size < _SIGNED_BYTES:
        content = path.read_bytes()
        text = content[:-1].rpartition(b"\n")[0].decode(errors="replace")
        if content in (signed(text), signed(text, xml=True)):
            return True
    # A run killed between two renames has left its record in its stage.
    records = map(
        read_record, [path.parent / RECORD, *path.parent.glob(f"{PREFIX}*/{RECORD}.part")]
    )
    known = [
        entry.get("sha256")
        for record in records
        for name, entry in written(record).items()
        if _goes_by(path, name)
    ]
    return fingerprint(path.name, path) in known


def written(record: dict) -> dict[str, dict]:
    """The files of a run, and those that earlier runs left beside them."""
    return record.get("earlier_outputs", {}) | record.get("outputs", {})


def check_free(folder: Path, names: Iterable[str], inputs: Iterable[Path]) -> None:
    """Refuse names under which the user has files of their own, or has files open."""
    check_not_a_file(folder)
    inputs = list(inputs)
    for path in (folder / name for name in names):
        if any(_same_file(path, given) for given in inputs):
            raise InputError(f"{path} is an input of this run. Choose another `out=`.")
        check_closed(path)
        if not os.path.lexists(path):
            continue
        if not is_ours(path):
            raise InputError(
                f"{path} exists, and geopop did not write it or it has been changed since. "
                "Move it away, or choose another `out=`."
            )


@contextmanager
def reserved(folder: Path) -> Iterator[None]:
    """Keep the folder for a run that is to write its record there. Enter before any work.

    It refuses a folder that cannot be written, that another run has, or in which a program has
    one of the last run's files open.
    """
    with claimed(folder):
        last = read_record(folder / RECORD).get("outputs", {})
        for path in folder.iterdir():
            if path.name in last:
                check_closed(path)
        yield


def _flush(path: Path) -> None:
    with path.open("rb+") as file:  # Windows flushes only what is open for writing
        try:
            os.fsync(file.fileno())
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP):  # some shares
                raise


class Stage:
    """New files, kept in a hidden folder under other names until all are whole."""

    def __init__(self, folder: Path, writer: ThreadPoolExecutor) -> None:
        self.folder, self._writer = folder, writer
        self._fingerprints: dict[str, str] = {}
        self._waiting: deque[Future[None]] = deque()

    @property
    def fingerprints(self) -> dict[str, str]:
        """Of all the files so far, in the order in which they were asked for."""
        while self._waiting:
            self._waiting.popleft().result()
        return self._fingerprints

    def later(self, name: str, write: Callable[[Path], None]) -> None:
        """Have another thread write a file, while this one makes the next."""

        def task() -> None:
            with self.path(name) as path:
                write(path)

        if len(self._waiting) >= _MOST_WAITING:
            self._waiting.popleft().result()
        self._fingerprints[name] = ""  # keeps its place
        self._waiting.append(self._writer.submit(task))

    @contextmanager
    def path(self, name: str) -> Iterator[Path]:
        """Where to write the file that is to have this name."""
        part = self.folder / f"{name}.part"
        yield part
        _flush(part)
        self._fingerprints[name] = fingerprint(name, part)

    def write(self, name: str, content: bytes) -> None:
        with self.path(name) as path:
            path.write_bytes(content)

    def offer(self, name: str, content: bytes) -> None:
        """As `write`, for a style or a project: one that the user saved stays, with a warning."""
        target = self.folder.parent / name
        if os.path.lexists(target) and not is_ours(target):
            warn(f"{target} is kept as it is, since geopop did not write it or it was changed.")
        else:
            self.write(name, content)

    def replaces(self, name: str) -> bool:
        """Whether a file of the output folder is to give way to one that is on the stage."""
        return any(_goes_by(self.folder.parent / name, own) for own in list(self._fingerprints))

    def publish(self, target: Path) -> None:
        """Rename each file into place; if one cannot be, as when it is open, put all back."""
        stale = [path for name in self.fingerprints for path in sidecars(target / name)]
        for name in self.fingerprints:
            if (target / name).exists():
                try:
                    os.link(target / name, self._old(name))
                except OSError:
                    shutil.copyfile(target / name, self._old(name))
        moves = [(path.name, path, self._old(path.name)) for path in stale]
        moves += [(name, self.folder / f"{name}.part", target / name) for name in self.fingerprints]
        done = []
        try:
            for name, source, destination in moves:
                try:
                    patiently(source.replace, destination)
                except PermissionError as error:
                    raise PermissionError(error.errno, CLOSE_IT, str(target / name)) from None
                done.append(name)
        except BaseException:
            for name in done:
                if self._old(name).exists():
                    patiently(self._old(name).replace, target / name)
                else:
                    patiently(Path.unlink, target / name)
            raise

    def _old(self, name: str) -> Path:
        return self.folder / file_name("", name, ".old")


@contextmanager
def staged(folder: Path, inputs: Iterable[Path]) -> Iterator[Stage]:
    """Files written to the stage appear in ``folder`` if the block ends well, and else never."""
    with scratch_folder(folder) as hidden, ThreadPoolExecutor(1, "geopop") as writer:
        stage = Stage(hidden, writer)
        yield stage
        # Commands that write a single file may share a folder.
        recorded = RECORD in stage.fingerprints
        with claimed(folder) if recorded else nullcontext():
            check_free(folder, stage.fingerprints, inputs)
            stage.publish(folder)
    # The record that a killed run left is needed until a new one has been written.
    for other in hidden_folders(folder):
        if recorded or not os.path.lexists(other / f"{RECORD}.part"):
            remove_if_dead(other)
