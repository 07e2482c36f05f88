"""The files within a zip or tar archive, whatever program packed them.

GDAL and Python each read archives that the other cannot, and spell odd names differently. So names
are settled here, and an archive that is not plain to both is unpacked for as long as geopop runs.
"""

import bz2
import gzip
import io
import lzma
import re
import shutil
import struct
import tarfile
import threading
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory, TemporaryFile
from typing import IO, Any

from geopop.errors import InputError
from geopop.io.paths import is_hidden, suffix_of
from geopop.io.text import names_encoding

_TARS = (".tar", ".tgz", ".tar.gz", ".tar.bz2", ".tar.xz")
_ARCHIVES = (".zip", ".shz", *_TARS)
_DOCUMENTS = ("", *".pdf .txt .md .rtf .doc .docx .htm .html .csv .xls .xlsx .png .jpg".split())
_METADATA = (".xml", ".json", ".md5")
SHAPEFILE = (".shp", ".shx", ".dbf", ".prj", ".cpg")
_NETCDF = (".nc", ".nc4", ".grd")
# The zip format's numbers for the kinds of compression that `zipfile` lacks, and two of its flags.
_DEFLATE64, _ZSTANDARD, _XZ = 9, 93, 95
_ENCRYPTED, _NAMED_IN_UTF8 = 0x1, 0x800
_UNPACKERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b\x08": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7z": lzma.open,
}
_BLOCK_BYTES = 1 << 20
_PACKED_BLOCK_BYTES = 1 << 13  # small, since Deflate64 may pack 30,000 bytes into one
_DAMAGE = (
    *(zipfile.BadZipFile, tarfile.TarError, zlib.error, lzma.LZMAError, struct.error),
    *(EOFError, OSError, ValueError),
)

_Version = tuple[Path, int, int]  # a file, when it was changed, and its size
_folders: dict[_Version, TemporaryDirectory] = {}
_unpacking = threading.Lock()


@dataclass(frozen=True)
class Member:
    """A file within an archive. It can be read for as long as that is open."""

    size: int
    blocks: Callable[[], Iterator[bytes]]
    is_plain: bool = False  # other libraries find it under this name, and can unpack it

    def read(self) -> bytes:
        return b"".join(self.blocks())

    def start(self, size: int) -> bytes:
        found = b""
        for block in self.blocks():
            if len(found := found + block) >= size:
                break
        return found[:size]

    def save(self, path: Path) -> None:
        with path.open("xb") as file:
            file.writelines(self.blocks())


def is_archive(path: Path) -> bool:
    return path.name.lower().endswith(_ARCHIVES) and path.is_file()


def is_tar(name: str) -> bool:
    return name.lower().endswith(_TARS)


def archive_above(path: Path) -> Path | None:
    """The archive that a path such as ``people.zip/f_*.tif`` reaches into."""
    return next(filter(is_archive, path.parents), None)


def blocks_of(file: io.BufferedIOBase | IO[bytes]) -> Iterator[bytes]:
    with closing(file):
        yield from iter(partial(file.read, _BLOCK_BYTES), b"")


def _packed_blocks(file: IO[bytes], info: zipfile.ZipInfo) -> Iterator[bytes]:
    """A member's bytes as they are stored, after a header that ends with two lengths."""
    file.seek(info.header_offset + 26)
    start = info.header_offset + 30 + sum(struct.unpack("<HH", file.read(4)))
    for done in range(0, info.compress_size, _PACKED_BLOCK_BYTES):
        file.seek(start + done)
        yield file.read(min(_PACKED_BLOCK_BYTES, info.compress_size - done))


def _zipped_blocks(
    archive: zipfile.ZipFile, file: IO[bytes], info: zipfile.ZipInfo, source: str
) -> Iterator[bytes]:
    if info.flag_bits & _ENCRYPTED:
        raise InputError(f"{source} has a password. Unpack it, and give what it holds.")
    packed = _packed_blocks(file, info)
    blocks: Iterator[bytes] | None = None
    if info.compress_type == _DEFLATE64:  # which Windows uses for large files
        import inflate64

        blocks = map(inflate64.Inflater().inflate, packed)
    elif info.compress_type == _XZ:
        blocks = map(lzma.LZMADecompressor().decompress, packed)
    elif info.compress_type == _ZSTANDARD:
        import pyarrow as pa

        blocks = blocks_of(pa.CompressedInputStream(pa.BufferReader(b"".join(packed)), "zstd"))
    size = checksum = 0
    try:
        for block in blocks or blocks_of(archive.open(info)):
            size, checksum = size + len(block), zlib.crc32(block, checksum)
            if size > info.file_size:
                break
            yield block
    except NotImplementedError:
        raise InputError(
            f"{source} is compressed in a way that geopop cannot undo. Unpack it, and give what "
            "it holds."
        ) from None
    if (size, checksum) != (info.file_size, info.CRC):
        raise zipfile.BadZipFile


def _or_damaged(blocks: Callable[[], Iterator[bytes]], source: str) -> Iterator[bytes]:
    try:
        yield from blocks()
    except InputError:
        raise
    except _DAMAGE:
        raise InputError(f"{source} is cut short or damaged. Download it again.") from None


def _zip_members(file: IO[bytes], source: str, stack: ExitStack) -> dict[str, Member]:
    archive = stack.enter_context(zipfile.ZipFile(file))
    # Without the flag `zipfile` takes cp437, though the name is in the code page of its computer.
    unflagged = {
        info: info.orig_filename.encode("cp437")
        for info in archive.infolist()
        if not info.flag_bits & _NAMED_IN_UTF8
    }
    encoding = names_encoding(unflagged.values())
    members = {}
    for info in archive.infolist():
        name = unflagged[info].decode(encoding) if info in unflagged else info.orig_filename
        methods = [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED]
        if suffix_of(name) not in _NETCDF:  # which `zipfile` unpacks; the rest GDAL does
            methods.append(_DEFLATE64)
        is_plain = (
            info.compress_type in methods
            and not info.flag_bits & _ENCRYPTED
            and (name.isascii() or info not in unflagged)
        )
        blocks = partial(_zipped_blocks, archive, file, info, source)
        members[name] = Member(info.file_size, partial(_or_damaged, blocks, source), is_plain)
    return members


def _start(file: IO[bytes], size: int) -> bytes:
    start = file.read(size)
    file.seek(0)
    return start


def _tar_members(file: IO[bytes], source: str, stack: ExitStack) -> dict[str, Member]:
    if unpacker := _UNPACKERS.get(_start(file, 3)):
        file = stack.enter_context(unpacker(file))
    archive = stack.enter_context(tarfile.TarFile(fileobj=file, errors="replace"))
    # `tarfile` stops without a word where a header is cut short. A whole archive ends in zeros.
    if infos := archive.getmembers():
        file.seek(infos[-1].offset_data + infos[-1].size + -infos[-1].size % tarfile.BLOCKSIZE)
        if file.read(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):
            raise EOFError

    def blocks(info: tarfile.TarInfo) -> Iterator[bytes]:
        return blocks_of(archive.extractfile(info) or io.BytesIO())

    return {
        info.name: Member(info.size, partial(_or_damaged, partial(blocks, info), source))
        for info in infos
        if info.isfile()
    }


def _with_plain_names(members: Mapping[str, Member]) -> dict[str, Member]:
    """Files alone, under paths with slashes that stay within the archive."""

    def path_of(name: str) -> str:
        # In East Asian code pages, the second byte of a letter can be that of a backslash.
        parts = re.split(r"/|\\(?!\.\w{2,4}$)", name)
        return "/".join(part.replace("\\", "_") for part in parts if part not in ("", ".", ".."))

    paths = {name: path_of(name) for name in members if not name.endswith(("/", "\\"))}
    # Windows takes Zones.SHP and zones.dbf for parts of one shapefile, but GDAL does not.
    shapes = {path[:-4].lower(): path for path in paths.values() if path.lower().endswith(".shp")}
    found = {}
    for name, path in paths.items():
        stem, suffix = path[:-4], path[-4:]
        if suffix.lower() in SHAPEFILE and stem.lower() in shapes:
            path = shapes[stem.lower()][:-4] + (suffix if suffix.isupper() else suffix.lower())
        if path in found:  # two shapefiles, whose names differ by case alone
            path = paths[name]
        if path:
            found[path] = members[name] if path == name else replace(members[name], is_plain=False)
    return found


def _members(file: IO[bytes], source: str, stack: ExitStack) -> dict[str, Member]:
    kind = "tar" if is_tar(source) and _start(file, 4) != b"PK\3\4" else "zip"
    try:
        members = (_tar_members if kind == "tar" else _zip_members)(file, source, stack)
    except (*_DAMAGE, NotImplementedError):
        raise InputError(
            f"{source}: this cannot be read as a {kind} archive. Download it again."
        ) from None
    return _with_plain_names(members)


def _opened_further(members: dict[str, Member], source: str, stack: ExitStack) -> dict[str, Member]:
    """Archives that come with nothing but documents are looked into, as if they were folders."""
    members = {name: member for name, member in members.items() if not is_hidden(name)}
    inner = [name for name in members if name.lower().endswith(_ARCHIVES)]
    found = {name: member for name, member in members.items() if name not in inner}
    if any(suffix_of(name) not in (*_DOCUMENTS, *_METADATA) for name in found):
        return members
    for name in inner:
        copy = stack.enter_context(TemporaryFile())  # noqa: SIM115
        copy.writelines(members[name].blocks())
        copy.seek(0)
        for own, member in _members(copy, f"{source}/{name}", stack).items():
            if not is_hidden(own):
                found[f"{name}/{own}"] = replace(member, is_plain=False)
    return found


@contextmanager
def open_archive(
    archive: Path | bytes, source: str, *, as_stored: bool = False
) -> Iterator[dict[str, Member]]:
    """Its files by name, at any depth. It is a zip, unless ``source`` is named as a tar is.

    With ``as_stored``, hidden files are among them and archives within it stay closed.
    """
    with ExitStack() as stack:
        file = io.BytesIO(archive) if isinstance(archive, bytes) else archive.open("rb")
        members = _members(stack.enter_context(file), source, stack)
        yield members if as_stored else _opened_further(members, source, stack)


def _version(path: Path) -> _Version:
    status = path.stat()
    return path.absolute(), status.st_mtime_ns, status.st_size


@lru_cache(maxsize=64)
def _listing(version: _Version) -> tuple[dict[str, bool], bool]:
    """Whether each member is plain; and whether all are that could be part of another."""
    with open_archive(version[0], version[0].name) as members:
        plain = {name: member.is_plain for name, member in members.items()}
    return plain, all(plain[name] for name in plain if suffix_of(name) not in _DOCUMENTS[1:])


def contents(path: Path) -> list[str]:
    """The files within a folder or an archive, at any depth."""
    if not path.is_dir():
        return sorted(_listing(_version(path))[0])
    names = (one.relative_to(path).as_posix() for one in path.rglob("*") if one.is_file())
    return sorted(name for name in names if not is_hidden(name))


def start_of(path: Path, member: str = "", size: int = 1 << 16) -> bytes:
    """The first bytes of a file, or of its member if it is an archive."""
    if not member:
        with path.open("rb") as file:
            return file.read(size)
    if copy := _unpacked_already(path, member):
        return start_of(copy, "", size)
    with open_archive(path, path.name) as members:
        return members[member].start(size)


def _on_disk(folder: str, member: str) -> Path:
    return Path(folder, re.sub(r'[<>:"|?*\x00-\x1f]', "_", member))  # Windows allows none of them


def _unpacked_already(path: Path, member: str) -> Path | None:
    folder = _folders.get(_version(path))
    return None if folder is None else _on_disk(folder.name, member)


def _unpack(path: Path, folder: str) -> None:
    with open_archive(path, path.name) as members:
        size = sum(member.size for member in members.values())
        if size > shutil.disk_usage(folder).free:
            raise InputError(
                f"{path.name} must be unpacked to be read, and {Path(folder).parent} has no room "
                f"for its {size / 1e6:,.0f} MB. Unpack it elsewhere, and give what it holds."
            )
        for name, member in members.items():
            try:
                _on_disk(folder, name).parent.mkdir(parents=True, exist_ok=True)
                member.save(_on_disk(folder, name))
            except OSError as error:
                raise InputError(
                    f"{path.name}: {name!r} cannot be unpacked ({error.strerror}). Unpack the "
                    "archive yourself, and give what it holds."
                ) from None


def copy_of(path: Path, member: str) -> Path | None:
    """A member as a file on disk; None if it can be read where it is, by way of ``/vsizip/``.

    The copy stays until Python ends, since a raster may be read long after it is opened.
    """
    plain, parts_are_plain = _listing(version := _version(path))
    is_zip = PurePosixPath(path.name.lower()).suffix in (".zip", ".kmz")  # as GDAL tells one
    if is_zip and parts_are_plain and plain.get(member, True) and not member.endswith(".gz"):
        return None
    with _unpacking:
        if version not in _folders:
            folder = TemporaryDirectory(prefix="geopop-", ignore_cleanup_errors=True)
            with ExitStack() as on_failure:
                _unpack(path, on_failure.enter_context(folder))
                on_failure.pop_all()
            _folders[version] = folder
    return _unpacked_already(path, member)
