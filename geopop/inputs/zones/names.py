"""What polygons are called, whatever their file calls its column of names."""

import re
from collections import Counter
from collections.abc import Sequence

import pandas as pd

from geopop.inputs.matching import as_codes, words

_HEADING = re.compile(r"nam|nom|naam|navn|nimi|naz|label|adm\d_[a-z]{2}$", re.IGNORECASE)
_OTHER_NAME = re.compile(r"^var|^nl_|alt|old|former|capital|seat", re.IGNORECASE)
_WORD = re.compile(r"(?<!\w)[^\W\d_]{2,}(?!\w)")
_LONGEST = 80  # letters; more is a description
_NEARLY = 0.9  # a few namesakes leave a column as good as one without


def _is_name(text: str) -> bool:
    """Unlike "JM-06", "KEN.1_1" and "BUF", it has a word that is no abbreviation."""
    found = [] if len(text) > _LONGEST or "://" in text else _WORD.findall(text)
    return any(len(word) > 3 or not (word.isascii() and word.isupper()) for word in found)


def name_column(attributes: pd.DataFrame, codes: Sequence[str]) -> str | None:
    """The column of words that tells the codes apart, as a parent's name or a kind does not."""
    count, merits = len(set(codes)), {}
    for column in attributes.select_dtypes(["object", "string", "category"]):
        texts, heading = as_codes(attributes[column]), str(column)
        names = {text for text in set(texts) if _is_name(text)}
        headed = bool(_HEADING.search(heading))
        if headed and 2 * len(names) >= len(set(texts) - {""}):
            names = set(texts) - {""}
        is_code = list(texts) == list(codes)
        one_each = len(set(zip(codes, texts, strict=True))) == count
        if one_each and 2 * len(names) >= count and (headed or is_code or len(names) > 1):
            merits[column] = (
                not _OTHER_NAME.search(heading),
                headed or is_code,
                len(names),
                not all(map(str.isupper, names)),
                is_code,
                heading.casefold() == "name",
                re.findall(r"\d", heading)[-1:],  # the finest level, as NAME_2 beside NAME_0
            )
    most = max((merit[2] for merit in merits.values()), default=0)
    rivals = [column for column, merit in merits.items() if merit[2] >= _NEARLY * most]
    return max(rivals, key=merits.__getitem__, default=None)


def names_by_code(
    attributes: pd.DataFrame, codes: Sequence[str], column: str | None
) -> dict[str, str]:
    """A polygon without a name goes by its code."""
    names = codes if column is None else as_codes(attributes[column])
    return {code: name or code for code, name in zip(codes, names, strict=True)}


def told_apart(names: Sequence[str], codes: Sequence[str]) -> list[str]:
    """The names, and after those of namesakes their codes."""
    counts = Counter(map(words, names))
    return [
        f"{name} ({code})" if counts[words(name)] > 1 and name != code else name
        for name, code in zip(names, codes, strict=True)
    ]
