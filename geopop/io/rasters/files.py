"""The rasters that a path stands for: a file, a wildcard, a folder or an archive."""

import fnmatch
import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from geopop.errors import InputError, listing
from geopop.home import expanded
from geopop.io.archives import archive_above, contents, copy_of, is_archive, start_of
from geopop.io.paths import PathLike, existing, is_wildcard, matches, suffix_of

RASTERS = tuple(
    ".tif .tiff .nc .nc4 .asc .bil .bsq .bip .flt .img .hgt .dt1 .dt2 .sdat .rst .grd .vrt".split()
)
_RARER = ("hdr.adf", ".gpkg", ".jp2", ".xyz", ".dem", ".grib", ".grb", ".grib2", ".grb2")
# What lies beside a raster, and what a wildcard such as "*" is not meant to find.
_SIDECARS = tuple(
    (
        ".xml .ovr .msk .aux .rrd .tfw .wld .blw .prj .hdr .stx .clr .dbf .cpg .qml .qmd .lyr "
        ".sgrd .rdc .gri .pdf .md .html .json .csv .xlsx .docx .png .jpg .kml .db .ini .md5"
    ).split()
)
Paths = PathLike | Sequence[PathLike]


@dataclass(frozen=True)
class RasterFile:
    """A file on disk, or the ``member`` of one that is a zip archive."""

    path: Path
    member: str = ""
    copied: "RasterFile | None" = None  # the member, if it had to be unpacked to ``path``

    @property
    def given(self) -> "RasterFile":
        """As the user knows it."""
        return self.copied or self

    @property
    def name(self) -> str:
        return f"{self.given.path.name}/{self.given.member}".removesuffix("/")

    @property
    def full_name(self) -> str:
        return (self.given.path / self.given.member).as_posix()

    @property
    def is_packed(self) -> bool:
        return bool(self.member) or self.path.suffix.lower() == ".gz"

    @property
    def is_sequential(self) -> bool:
        """Whether any part of it is reached only by reading all that comes before."""
        return self.is_packed or self.path.suffix.lower() in (".asc", ".txt", ".xyz")

    @property
    def address(self) -> str:
        """What GDAL is to open."""
        if self.member:
            return f"/vsizip/{self.path.as_posix()}/{self.member}"
        if self.path.suffix.lower() == ".gz":
            return f"/vsigzip/{self.path.as_posix()}"
        return str(self.path)


def as_paths(paths: Paths) -> list[Path]:
    found = []
    for one in paths if isinstance(paths, list | tuple) else [paths]:
        if not isinstance(one, str | os.PathLike):
            raise InputError(f"expected the path of a file, not {type(one).__name__}.")
        found.append(expanded(one))
    if not found:
        raise InputError("expected the path of a file, not an empty list.")
    return found


def name_of(paths: Paths) -> str:
    """What to call them all in a message."""
    names = [
        f"{one.parent.name}/{one.name}".lstrip("/") if is_wildcard(one) else one.absolute().name
        for one in as_paths(paths)
    ]
    return " + ".join(names) if len(names) < 3 else f"{names[0]} + {len(names) - 1} more"


def rasters_within(archive: Path) -> list[str]:
    """An archive's rasters. The rarer formats count only if it has none of the usual ones."""
    names = contents(archive)
    return [name for name in names if suffix_of(name) in RASTERS] or [
        name
        for name in names
        if name.lower().endswith(_RARER)
        or (suffix_of(name) == ".txt" and is_ascii_grid(archive, name))
    ]


def is_ascii_grid(path: Path, member: str = "") -> bool:
    return start_of(path, member, 20).lstrip().lower().startswith(b"ncols")


def _member(archive: Path, name: str) -> RasterFile:
    file, copy = RasterFile(archive.absolute(), name), copy_of(archive, name)
    return file if copy is None else RasterFile(copy, copied=file)


def _in_archive(archive: Path, pattern: str | None = None) -> list[RasterFile]:
    names = contents(archive)
    if pattern in names:
        return [_member(archive, str(pattern))]
    rasters = rasters_within(archive)
    if pattern is not None:
        text = pattern.replace("[", "[[]")
        forms = (text, f"*/{text}", f"{text}/*")
        chosen = [name for name in rasters if any(fnmatch.fnmatchcase(name, one) for one in forms)]
        if not chosen:
            raise InputError(
                f"{archive.name}: no raster matches {pattern!r}. It holds {listing(names, 12)}."
            )
        rasters = chosen
    return [_member(archive, name) for name in rasters]


def _among(paths: Iterable[Path]) -> list[RasterFile]:
    """The rasters of a folder. Its archives count only if nothing has been unpacked."""
    paths = list(paths)
    found = [RasterFile(existing(one).absolute()) for one in paths if suffix_of(one) in RASTERS]
    return found or [file for one in paths if is_archive(one) for file in _in_archive(one)]


def _without_views(files: list[RasterFile]) -> list[RasterFile]:
    """A VRT among other rasters shows them once more."""
    return [file for file in files if suffix_of(file.name) != ".vrt"] or files


def _found_by(pattern: Path) -> list[RasterFile]:
    if archive := archive_above(pattern):
        return _in_archive(archive, pattern.relative_to(archive).as_posix())
    if is_wildcard(pattern):
        found = matches(pattern)
        folders = [file for one in found if one.is_dir() for file in _found_by(one)]
        files = [one for one in found if one.is_file()]
        others = [one for one in files if suffix_of(one) not in _SIDECARS and not is_archive(one)]
        return _among(files) + folders or [RasterFile(existing(one).absolute()) for one in others]
    path = existing(pattern)
    if is_archive(path):
        return _in_archive(path)
    # An ArcInfo grid is a folder.
    if path.is_dir() and not (path / "hdr.adf").exists():
        return _among(path / name for name in contents(path))
    return [RasterFile(path.absolute())]


def find_rasters(paths: Paths) -> list[RasterFile]:
    """Each raster once, in the order given, and by name within a folder or a wildcard."""
    files: dict[tuple[Path, str], RasterFile] = {}
    for pattern in as_paths(paths):
        if not (found := _without_views(_found_by(pattern))):
            raise InputError(f"{pattern}: no raster tile or file matches. Check the path.")
        for file in found:
            files.setdefault((file.path.resolve(), file.member), file)
    return list(files.values())


def files_on_disk(pattern: Path) -> list[Path]:
    """The files that a path stands for, for a run to check, record and keep from harm."""
    if pattern.is_dir() or is_wildcard(pattern) or archive_above(pattern):
        # Whoever reads the path will say what is wrong with it.
        with suppress(InputError):
            return list(dict.fromkeys(file.given.path for file in find_rasters(pattern)))
    return [archive_above(pattern) or pattern]
