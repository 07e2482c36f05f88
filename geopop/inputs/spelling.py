"""How alike the names of places are spelt, in any script."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
from anyascii import anyascii
from rapidfuzz import fuzz
from rapidfuzz.process import cdist

from geopop.inputs.matching import proper_words

CLOSE, SIMILAR = 0.8, 0.55
_CONTAINED = 0.85  # the likeness of a name that has all the words of another


def _plain(name: str) -> str:
    """In Latin letters. Nothing is left of a code, since DC9 is no slip for DC99."""
    return "" if re.fullmatch(r"[A-Z\W_]*\d\S*", name) else " ".join(proper_words(anyascii(name)))


def likeness(labels: Sequence[str], zones: Sequence[Iterable[str]]) -> np.ndarray:
    """From 0 to 1, by label and zone. Each zone is given by all its names, and the best counts."""
    names = [(place, _plain(name)) for place, own in enumerate(zones) for name in own]
    names = [(place, name) for place, name in names if len(name) > 2]
    left, right = [_plain(label) for label in labels], [name for _, name in names]
    joined = ([text.replace(" ", "") for text in side] for side in (left, right))
    scores = np.maximum(cdist(*joined), cdist(left, right, scorer=fuzz.token_sort_ratio)) / 100
    contained = cdist(left, right, scorer=fuzz.token_set_ratio) == 100
    scores = np.maximum(scores, _CONTAINED * contained)
    # Ward 12 is not Ward 13.
    numbers = [np.array([re.sub(r"\D", "", text) for text in side], str) for side in (left, right)]
    ours, theirs = numbers[0][:, None], numbers[1]
    scores[(ours != theirs) & (ours != "") & (theirs != "")] = 0
    best = np.zeros((len(zones), len(labels)))
    np.maximum.at(best, [place for place, _ in names], scores.T)
    return best.T
