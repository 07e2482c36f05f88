"""Hidden working folders within an output folder, and whether their runs are still alive.

A run holds a lock on a file in its folder, which the system lets go however the run ends. Some
shares have no locks, so the folder's name also says which machine and process made it.
"""

import errno
import os
import random
import re
import secrets
import shutil
import socket
import sys
import time
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from enum import Enum, auto
from pathlib import Path

from geopop.errors import InputError, listing

PREFIX = ".geopop-"
_NAME = re.compile(r"\.geopop-(?P<machine>\w{6})-(?P<process>[0-9]{1,9})-\w{4}")
_LOCK, _CLAIM = "lock", "claim"
_WORKING_FILES = (_LOCK, _CLAIM, ".part", ".old", ".plain", ".npy", ".tmp", ".aux.xml")
# Where nothing else tells, a run that has changed nothing for this long is taken for dead.
_ABANDONED_SECONDS = 24 * 3600
_ATTEMPTS = 8

_claimed: ContextVar[tuple[Path, ...]] = ContextVar("claimed", default=())


class _Lock(Enum):
    TAKEN = auto()
    HELD_BY_ANOTHER = auto()
    UNAVAILABLE = auto()


def _take(descriptor: int) -> _Lock:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        held = error.errno == (errno.EACCES if sys.platform == "win32" else errno.EAGAIN)
        return _Lock.HELD_BY_ANOTHER if held else _Lock.UNAVAILABLE
    return _Lock.TAKEN


def _machine() -> str:
    return f"{zlib.crc32(socket.gethostname().encode(errors='replace')):08x}"[:6]


def _seems_alive(hidden: Path) -> bool:
    """For want of a lock: by the process, if it ran on this machine, and else by the clock."""
    maker = _NAME.fullmatch(hidden.name)
    if maker is None and not os.path.lexists(hidden / _LOCK):
        return False  # a folder named at random, whose lock's file Windows removed
    # On Windows, signal 0 is Ctrl-C.
    if maker and maker["machine"] == _machine() and sys.platform != "win32":
        try:
            os.kill(int(maker["process"]), 0)
        except ProcessLookupError:
            return False
        except PermissionError:  # another user's
            pass
    try:
        return time.time() - hidden.stat().st_mtime < _ABANDONED_SECONDS
    except FileNotFoundError:
        return False


@contextmanager
def _if_dead(hidden: Path) -> Iterator[bool]:
    """Whether the folder's run has ended. If so, none can start in it while the block lasts."""
    with ExitStack() as stack:
        try:
            lock = _take(stack.enter_context((hidden / _LOCK).open("rb+")).fileno())
        except OSError:  # another user's, or not there yet
            lock = _Lock.UNAVAILABLE
        yield not _seems_alive(hidden) if lock is _Lock.UNAVAILABLE else lock is _Lock.TAKEN


def hidden_folders(folder: Path) -> list[Path]:
    return [path for path in folder.glob(f"{PREFIX}*") if path.is_dir() and not path.is_symlink()]


def remove_if_dead(hidden: Path) -> None:
    """One that holds anything but working files is the user's, whatever its name."""
    try:
        if not all(path.name.endswith(_WORKING_FILES) for path in hidden.iterdir()):
            return
    except OSError:
        return
    with _if_dead(hidden) as dead:
        if dead:
            shutil.rmtree(hidden, ignore_errors=True)
    if dead:  # Windows keeps the lock's file while it is open
        with suppress(OSError):
            (hidden / _LOCK).unlink()
            hidden.rmdir()


def check_not_a_file(folder: Path) -> None:
    for path in (folder, *folder.parents):
        if path.exists() and not path.is_dir():
            raise InputError(f"{path} is a file, not a folder. Choose another `out=`.")


def check_new(folder: Path, names: Iterable[str]) -> None:
    """For a project that is to be written."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, not a folder. Choose another.")
    if taken := [name for name in names if os.path.lexists(folder / name)]:
        raise InputError(f"{folder} already holds {listing(taken, 4)}. Choose a new folder.")


def _new_folder(folder: Path, stack: ExitStack) -> Path:
    """Locked until the stack closes. Another run that tidies up may take it first: try again."""
    for attempt in range(1, _ATTEMPTS + 1):
        hidden = folder / f"{PREFIX}{_machine()}-{os.getpid()}-{secrets.token_hex(2)}"
        with suppress(FileExistsError, FileNotFoundError):
            # Not mkdtemp: on Windows, what is made there stays private when it is moved out.
            hidden.mkdir(parents=True)
            stack.callback(shutil.rmtree, hidden, ignore_errors=True)
            lock = _take(stack.enter_context((hidden / _LOCK).open("xb")).fileno())
            # A drive that calls the lock of every new folder held has none to give.
            ours = lock is not _Lock.HELD_BY_ANOTHER or attempt == _ATTEMPTS
            if ours and (hidden / _LOCK).exists():
                return hidden
    raise InputError(f"{folder} cannot be made or written to. Choose another `out=`.")


@contextmanager
def scratch_folder(folder: Path) -> Iterator[Path]:
    """A hidden folder within ``folder``. It is removed after, as is a new, empty ``folder``."""
    created: list[Path] = []
    try:
        with ExitStack() as stack:
            try:
                created = [path for path in (folder, *folder.parents) if not path.exists()]
                check_not_a_file(folder)
                hidden = _new_folder(folder, stack)
            except OSError as error:
                if error.errno == errno.ENOSPC:
                    raise
                raise InputError(
                    f"{folder} cannot be written to ({error.strerror}). Choose another `out=`."
                ) from None
            yield hidden
    finally:
        for path in created:
            with suppress(OSError):
                path.rmdir()


def _rival(folder: Path, own: Path) -> Path | None:
    for hidden in hidden_folders(folder):
        if hidden != own and os.path.lexists(hidden / _CLAIM):
            with _if_dead(hidden) as dead:
                if not dead:
                    return hidden
    return None


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Keep other runs from claiming the folder. Blocks of one run may be nested.

    A run states its claim and then looks for others, so of two at least one sees the other. If
    both do, they withdraw for a random while, and the first to come back has the folder.
    """
    if folder.resolve() in _claimed.get():
        yield
        return
    with scratch_folder(folder) as hidden:
        for _ in range(_ATTEMPTS):
            (hidden / _CLAIM).touch()
            if (rival := _rival(folder, hidden)) is None:
                break
            (hidden / _CLAIM).unlink()
            # Seeded workers would all draw the same pauses from the usual generator.
            time.sleep(random.SystemRandom().uniform(0, 0.05))
        else:
            raise InputError(
                f"another run is writing to {folder}. Wait for it to end, or choose another "
                f"`out=`. If none is, delete the folder {rival}."
            )
        token = _claimed.set((*_claimed.get(), folder.resolve()))
        try:
            yield
        finally:
            _claimed.reset(token)
