"""Users' paths: that they exist, what a wildcard finds, and what they held."""

import glob
import hashlib
import os
from pathlib import Path, PurePosixPath

from geopop.errors import InputError, nearest
from geopop.home import expanded

PathLike = str | os.PathLike[str]
_SIDECARS = (".shx", ".dbf", ".prj", ".cpg")


def existing(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of a file, not {type(path).__name__}.")
    path = expanded(path)
    try:
        if not path.exists():
            others = [other.name for other in path.parent.glob("*")]
            raise InputError(f"{path}: there is no such file{nearest(path.name, others)}.")
        if path.is_file():
            with path.open("rb") as file:
                if not file.read(1):
                    raise InputError(f"{path}: the file is empty. Save or download it again.")
    except OSError as error:
        raise InputError(f"{path}: the file cannot be read ({error.strerror}).") from None
    return path


def suffix_of(name: str | Path) -> str:
    """In lower case, and past a final ``.gz``."""
    return PurePosixPath(str(name).lower().removesuffix(".gz")).suffix


def is_hidden(relative: str) -> bool:
    """Such as the ``._`` twin that macOS makes of each file."""
    return any(part.startswith(".") or part == "__MACOSX" for part in PurePosixPath(relative).parts)


def is_wildcard(path: Path) -> bool:
    return bool(set("*?") & set(str(path))) and not os.path.exists(path)  # noqa: PTH110


def matches(pattern: Path) -> list[Path]:
    """What a wildcard finds. Square brackets are letters, as folders have them in their names."""
    found = sorted(map(Path, glob.glob(str(pattern).replace("[", "[[]"), recursive=True)))  # noqa: PTH207
    return [path for path in found if not is_hidden(path.name) and "__MACOSX" not in path.parts]


def checksum(path: Path) -> str:
    """The SHA-256 of a file; of a folder or a shapefile, that of its files end to end."""
    parts = [path]
    if path.is_dir():
        # By their text, as paths sort without regard to case on Windows alone.
        parts = sorted(filter(Path.is_file, path.rglob("*")), key=lambda part: part.parts)
    elif path.suffix.lower() == ".shp":
        parts += [part for part in map(path.with_suffix, _SIDECARS) if part.exists()]
    digest = hashlib.sha256()
    for part in parts:
        with part.open("rb") as file:
            while block := file.read(1 << 20):
                digest.update(block)
    return digest.hexdigest()
