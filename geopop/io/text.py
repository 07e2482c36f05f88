"""Bytes to text, in whatever encoding a file was saved."""

import codecs
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import charset_normalizer

from geopop.errors import InputError, warn

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = (
    "cp1252 cp1250 cp1251 cp1253 cp1254 cp1255 cp1256 cp1257 cp1258 cp874 cp932 gbk cp949 "
    "cp950 iso8859_2 koi8_r mac_roman cp850"
).split()
_NAME_PAGES = "cp1252 cp866 cp852 cp932 gbk cp949 cp950 cp874".split()
_STRAY = re.compile("[\udc80-\udcff]")
_SAMPLE_BYTES = 100_000


def _attempt(data: bytes, encoding: str) -> str | None:
    try:
        return data.decode(encoding)
    except UnicodeError:
        return None


def _marked_encoding(data: bytes) -> str | None:
    """The encoding, if the first bytes tell it."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:2000]
    if start.count(0) > len(start) / 8:
        return "utf-16-be" if start[::2].count(0) > start[1::2].count(0) else "utf-16-le"
    return None


def unicode_encoding(data: bytes) -> str | None:
    """The encoding, if the bytes are Unicode, which can be told for sure."""
    return _marked_encoding(data) or ("utf-8" if _attempt(data, "utf-8") is not None else None)


def _looks_western(text: str) -> bool:
    """Western text has accents here and there, and no stray symbols within words."""
    odd = re.search(r"[^\x00-\x7f\xa0À-ÖØ-öø-ÿŒœŠšŽž–—‘’“”…€©°ºª²«»·]", text)
    return not odd and not re.search(r"[À-ÿ]{3}|(?<![A-Za-z])[À-ÿ]{2}(?![A-Za-z])", text)


def guess_code_page(
    data: bytes, expected: Collection[str] = (), pages: Sequence[str] = _CODE_PAGES
) -> str | None:
    """The code page that spells most of the ``expected`` names, or else the likeliest."""
    sample = b"\n".join(dict.fromkeys(line for line in data.splitlines() if not line.isascii()))
    if len(sample) > _SAMPLE_BYTES:
        sample = sample[: sample.rfind(b"\n", 0, _SAMPLE_BYTES)]
    readings = {page: text for page in pages if (text := _attempt(sample, page))}
    names = [name.casefold() for name in expected if not name.isascii()][:500]
    hits = {page: sum(map(text.casefold().__contains__, names)) for page, text in readings.items()}
    if any(hits.values()):
        return max(hits, key=hits.__getitem__)
    if _looks_western(readings.get("cp1252", "\ufffd")):
        return "cp1252"
    best = charset_normalizer.from_bytes(sample, cp_isolation=list(readings)).best()
    return best.encoding if best else next(iter(readings), None)


def names_encoding(names: Iterable[bytes]) -> str:
    """That of the names in a zip archive, where Windows uses the code pages of DOS."""
    data = b"\n".join(name for name in names if not name.isascii())
    if _attempt(data, "utf-8") is not None:
        return "utf-8"
    for page in ("cp437", "cp850"):
        if _looks_western(data.decode(page)):
            return page
    guess = guess_code_page(data, pages=_NAME_PAGES)
    return guess if guess and _attempt(data, guess) is not None else "cp437"


def rough_text(start: bytes) -> str:
    """The start of a file, well enough to find words of ASCII in it."""
    return start.decode(unicode_encoding(start) or "latin1", "replace")


def _whole_lines(blocks: Iterable[bytes]) -> Iterator[bytes]:
    """The same bytes, cut between lines so that no letter is cut."""
    rest: list[bytes] = []
    for block in blocks:
        if end := max(block.rfind(b"\n"), block.rfind(b"\r")) + 1:
            yield b"".join([*rest, block[:end]])
            rest = []
        rest.append(block[end:])
    yield b"".join(rest)


def _is_mostly_utf8(pieces: Iterable[bytes]) -> bool:
    """Whether it is UTF-8 with stray bytes pasted in."""
    letters = strays = 0
    for piece in pieces:
        text = piece.decode("utf-8", "surrogateescape")
        letters += len(re.findall("[\x80-\ud7ff]", text))
        strays += len(_STRAY.findall(text))
    return letters >= 2 * strays


def _accented_lines(pieces: Iterable[bytes]) -> bytes:
    """As many as a guess looks at, however late they come."""
    lines: dict[bytes, None] = {}
    for piece in pieces:
        lines |= dict.fromkeys(line for line in piece.splitlines() if not line.isascii())
        if sum(map(len, lines)) > _SAMPLE_BYTES:
            break
    return b"\n".join(lines)


def check_encoding(encoding: str) -> None:
    try:
        b"a".decode(encoding, "ignore")
    except LookupError:
        raise InputError(f"{encoding!r} is not an encoding. Try utf-8 or cp1252.") from None


@dataclass(frozen=True)
class Encoding:
    """How a file is to be read, with a ``warning`` if that is a guess."""

    name: str
    warning: str = ""
    has_strays: bool = False  # bytes of cp1252 within UTF-8

    @property
    def is_utf8(self) -> bool:
        return codecs.lookup(self.name).name.startswith("utf-8") and not self.has_strays

    def text(self, blocks: Iterable[bytes], source: str) -> Iterator[str]:
        """Piece by piece, without the mark at the start or the padding at the end."""
        errors = "surrogateescape" if self.has_strays else "strict"
        padding = ""
        try:
            for number, text in enumerate(codecs.iterdecode(blocks, self.name, errors)):
                text = padding + text if number else text.lstrip("\ufeff")
                if self.has_strays:
                    text = _STRAY.sub(_in_cp1252, text)
                body = text.rstrip("\0\x1a")
                if "\0" in body:
                    raise UnicodeError
                padding = text[len(body) :]
                yield body
        except UnicodeError:
            raise InputError(
                f"{source}: this is not text in {self.name}. Save it as UTF-8, or state its "
                "`encoding=`."
            ) from None
        if self.warning:
            warn(f"{source} {self.warning}")


def _in_cp1252(stray: re.Match[str]) -> str:
    return bytes([ord(stray[0]) - 0xDC00]).decode("cp1252", "replace")


def find_encoding(
    blocks: Callable[[], Iterable[bytes]], stated: str | None = None, expected: Collection[str] = ()
) -> Encoding:
    """From the whole of a file, which ``blocks`` reads anew each time it is called."""
    if stated:
        check_encoding(stated)
        return Encoding(stated)
    if marked := _marked_encoding(next(iter(blocks()), b"")):
        return Encoding(marked)

    def accented() -> Iterator[bytes]:
        return (piece for piece in _whole_lines(blocks()) if not piece.isascii())

    if all(_attempt(piece, "utf-8") for piece in accented()):
        return Encoding("utf-8")
    if _is_mostly_utf8(accented()):
        return Encoding("utf-8", "is UTF-8 but for a few bytes, which were read as cp1252.", True)
    guess = guess_code_page(_accented_lines(accented()), expected) or "utf-8"
    return Encoding(
        guess,
        f"is not Unicode and was read as {guess}. If names look wrong, save it as UTF-8 or state "
        "its `encoding=`.",
    )


def decode(
    data: bytes, source: str, encoding: str | None = None, expected: Collection[str] = ()
) -> str:
    return "".join(find_encoding(lambda: [data], encoding, expected).text([data], source))


def write_as_utf8(blocks: Iterable[bytes], encoding: Encoding, path: Path, source: str) -> Path:
    with path.open("w", encoding="utf-8", newline="") as file:
        file.writelines(encoding.text(blocks, source))
    return path
