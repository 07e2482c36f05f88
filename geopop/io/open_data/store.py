"""Where downloads are kept: the cache or a mirror, both laid out as ``<host>/<path>``."""

import hashlib
import os
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar
from urllib.parse import unquote, urlsplit

from geopop.errors import InputError
from geopop.home import expanded
from geopop.io.open_data.network import Absent, Unavailable, download, new_opener
from geopop.io.writing.folders import hidden_folders, remove_if_dead, scratch_folder
from geopop.io.writing.other_programs import patiently

Content = TypeVar("Content")
# An address from a server's answer is asked for only if it is at one of these.
_HOSTS = (
    "data.worldpop.org",
    "population.un.org",
    "www.geoboundaries.org",
    "github.com",
    "media.githubusercontent.com",
    "raw.githubusercontent.com",
)
_PLAIN_NAME = re.compile(r"[\w(][\w ().-]{0,120}(?<![ .])", re.ASCII)
_INDEX = "index.json"  # the file that an address ending in / stands for
_NOT_DATA = {
    b"<": "it is a web page, so the file may have moved, or the network wants you to sign in",
    b"version https://git-lfs": "it is a pointer of Git LFS, and not the file itself",
}


class NotFetched(InputError):
    """Gives the address, and the place to put the file by hand."""

    absent = False


def cache_folder() -> Path:
    if chosen := os.environ.get("GEOPOP_CACHE"):
        return expanded(chosen).absolute()
    usual = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
    return Path(usual or Path.home() / ".cache").absolute() / "geopop"


def _names(address: str) -> list[str]:
    """The folders and file of an address, or none if they could lead anywhere but to its file."""
    scheme, _, rest = address.partition("://")
    names = [unquote(name) for name in (rest + _INDEX * rest.endswith("/")).split("/")]
    is_plain = scheme == "https" and len(names) > 1 and all(map(_PLAIN_NAME.fullmatch, names))
    return names if is_plain and rest.partition("/")[0] in _HOSTS else []


def is_fetchable(address: object) -> bool:
    return isinstance(address, str) and bool(_names(address))


def _checked(path: Path, read: Callable[[Path], Content]) -> Content:
    try:
        with path.open("rb") as file:
            start = file.read(1000).removeprefix(b"\xef\xbb\xbf").lstrip()
    except OSError as error:
        raise Unavailable(f"it cannot be read ({error.strerror})") from None
    if not start:
        raise Unavailable("it is empty")
    for sign, why in _NOT_DATA.items():
        if start.startswith(sign):
            raise Unavailable(why)
    return read(path)


def _mirror_url(mirror: str) -> str:
    with suppress(ValueError):
        url = urlsplit(mirror)
        is_bare = not (url.username or url.query or url.fragment or url.port == 0)
        if url.scheme in ("http", "https") and url.hostname and is_bare:
            return url.geturl().rstrip("/").replace(" ", "%20")
    raise InputError(
        "`mirror=` must be a folder, or an address such as https://files.example.org/geopop "
        "with no password."
    )


def _prepare(cache: Path) -> None:
    """Clears what killed runs left."""
    try:
        with scratch_folder(cache):
            for hidden in hidden_folders(cache):
                remove_if_dead(hidden)
    except InputError:
        raise InputError(
            f"downloads are kept in {cache}, which cannot be written to. Name another folder in "
            "the variable GEOPOP_CACHE."
        ) from None


class Store:
    """A mirror that is a folder is read where it is, and then the network is never opened."""

    def __init__(self, mirror: str | None, show: Callable[[str], object]) -> None:
        self.show, self.server, self.offline = show, "", False
        self.opener, self.is_mirror = new_opener(), mirror is not None
        if mirror is None:
            self.folder = cache_folder()
        elif "://" in mirror:
            self.server = _mirror_url(mirror)
            # Apart, so that what a mirror sent never passes for the publisher's own file.
            name = hashlib.sha256(self.server.encode()).hexdigest()[:8]
            self.folder = cache_folder() / f"mirror-{name}"
        else:
            self.folder, self.offline = expanded(mirror).absolute(), True
            if not (mirror and self.folder.is_dir()):
                raise InputError(f"`mirror=` names {mirror!r}, and there is no such folder.")

    def place(self, address: str) -> Path:
        if not (names := _names(address)):
            raise InputError(f"{address[:200]!r} is not an address that geopop downloads from.")
        return self.folder.joinpath(*names)

    def get(
        self, what: str, address: str, read: Callable[[Path], Content], most_mb: int = 500
    ) -> Content:
        """What ``read`` makes of the file. It raises `Unavailable` if that is not the right one."""
        path, damage = self.place(address), ""
        if path.is_file():
            self.show(f"Reading {what}")
            try:
                return _checked(path, read)
            except Unavailable as failure:
                damage = f"the copy on this computer is of no use, as {failure}"
        try:
            if self.offline:
                raise Unavailable(damage) if damage else Absent("the mirror does not have it")
            return self._fetch(what, address, read, most_mb)
        except Unavailable as failure:
            why = f"{failure}; and {damage}" if damage and not self.offline else failure
            through = f" through {self.server}" * bool(self.server)
            with suppress(OSError):  # so that a file can be saved there
                path.parent.mkdir(parents=True, exist_ok=True)
            error = NotFetched(
                f"{what} could not be had{through}: {why}. Download\n  {address}\n"
                f"by hand, and save it as\n  {path}"
            )
            error.absent = isinstance(failure, Absent) and not damage
            raise error from None

    def _route(self, url: str) -> str:
        """A mirror stands in for the publishers after a redirect too."""
        parts = urlsplit(url)
        is_mirrored = self.server and parts.netloc in _HOSTS and not url.startswith(self.server)
        return f"{self.server}/{parts.netloc}{parts.path}" if is_mirrored else url

    def _fetch(
        self, what: str, address: str, read: Callable[[Path], Content], most_mb: int
    ) -> Content:
        def take(url: str, part: Path) -> Content:
            def show(text: str) -> None:
                self.show(f"Downloading {what}: {text}")

            download(self.opener, url, part, most_mb * 1_000_000, show, self._route)
            return _checked(part, read)

        self.show(f"Downloading {what}")
        path, url = self.place(address), self._route(address)
        _prepare(self.folder)
        with scratch_folder(self.folder) as scratch:
            part = scratch / "download.part"
            try:
                content = take(url, part)
            except Unavailable:
                if not (self.server and url.endswith("/")):
                    raise
                content = take(url + _INDEX, part)  # a plain file server shows a folder's list
            path.parent.mkdir(parents=True, exist_ok=True)
            patiently(part.replace, path)
        return content
