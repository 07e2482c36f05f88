"""What is no data: one rule for files, arrays and columns, whatever they are for.

A cell has no data if its file tags the value, if the user names it, if it lies outside the file's
valid range, or if it is a *fill*: a value that programs write for no data without saying so. Tags
can be applied to any cell by itself. The rest needs a `Survey` of the values, from which
`with_fills` decides.
"""

import re
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from geopop.compute.chunks import Tile
from geopop.errors import counted, warn

# In the encoding of a grid that geopop has read or made. A user may have changed it since, so the
# sure fills are still sought in it, unless it is marked as having none.
DECODED, NO_FILLS = "geopop_decoded", "no fills"
# In the attributes of a grid whose file tags 0, which some uses keep and others do not.
ZERO_TAG = "tagged_nodata"

# Nothing that geopop reads is this large, or exactly one of these.
_HUGE = 1e15
_SURE_FILLS = (-9999, -32767, -32768, -99999, -999999, 1 - 2**31, -(2**31))
# These could be depths of the sea.
_LOW_FILLS = (-99, -128, -200, -999, -999.9)
# What -9999 becomes in an unsigned type. GDAL hides a tag that the type cannot hold.
_WRAPPED_FILLS = (2**16 - 9999, 2**32 - 9999)
# These could be counts or classes.
_HIGH_FILLS = (255, 9999, 32767, 65535, 99999, 2**31 - 1, 2**31, 2**32 - 1, 2**32, *_WRAPPED_FILLS)
_MOST_CODES, _FEW = 64, 4  # values outside a valid range; see `_are_measurements`


def looks_like_code(value: float) -> bool:
    """Whether a value is written as codes are: 999, 99.98, 888, or near the end of a type.

    >>> [looks_like_code(value) for value in (999, -99.98, 254, 120)]
    [True, True, True, False]
    """
    digits = (f"{abs(value):.6g}" if value % 1 else f"{abs(value):.0f}").replace(".", "")
    ends = any(0 <= 2**bits - abs(value) <= 3 and value % 1 == 0 for bits in (8, 15, 16, 31, 32))
    return ends or value in _HIGH_FILLS or bool(re.fullmatch(r"9{2,}[78]?|8{3,}|7{3,}", digits))


def _numbers(given: Any, dtype: np.dtype) -> list[float]:
    """An attribute's numbers. GDAL gives them as text, and NetCDF as signed where it has to."""
    values = np.atleast_1d([] if given is None else given)
    if values.dtype.kind in "iuf":
        unsigned = dtype.kind == "u" and values.dtype == f"i{dtype.itemsize}"
        return (values.astype(dtype) if unsigned else values).tolist()
    with suppress(ValueError):
        return [float(text) for one in values for text in re.findall(r"[^\s{}\[\](),]+", str(one))]
    return []


def _valid_range(attrs: Mapping[Any, Any], dtype: np.dtype) -> tuple[float, float, str]:
    """Its ends, and the kind of number that they are given as."""
    given = [attrs.get(key) for key in ("valid_range", "valid_min", "valid_max")]
    both, low, high = (_numbers(one, dtype) for one in given)
    ends = both if len(both) == 2 else [*(low[:1] or [-np.inf]), *(high[:1] or [np.inf])]
    kind = next((np.asarray(one).dtype.kind for one in given if one is not None), "")
    return min(ends), max(ends), kind


def _stored_as(value: float, dtype: np.dtype) -> list[float]:
    """A value, and what a change of type has made of it."""
    if dtype.kind in "fb":
        with np.errstate(over="ignore"):
            single = float(np.float32(value))
        return [single] if dtype.itemsize <= 4 else list({value, single})
    if not np.isfinite(value) or (value % 1 and abs(value) < 999):
        return []
    bounds = np.iinfo(dtype)
    clamped = min(max(round(value), bounds.min), bounds.max)
    wrapped = (round(value) - bounds.min) % 2**bounds.bits + bounds.min
    # In one byte a wrapped tag is an everyday count, so it is not trusted.
    forms = {clamped, wrapped if bounds.bits > 8 and abs(value) < 2**32 else clamped}
    return [0] if value == 0 else list(forms - {0})


@dataclass(frozen=True)
class Survey:
    """Of one tile: the cells of each value that may be no data, and the range of the others."""

    suspects: Counter[float]
    outside: Counter[float]  # the valid range; a few of them
    low: float
    top: float
    # If ``top`` could be a fill: its cells, those on the raster's edge, and if any other is not 0.
    at_top: int = 0
    on_rim: int = 0
    varied: bool = False
    rim: int = 0  # the tile's cells on the raster's edge


def _tally(values: np.ndarray, most: int | None = None) -> Counter[float]:
    distinct, counts = np.unique(values, return_counts=True)
    return Counter(dict(zip(distinct[:most].tolist(), counts[:most].tolist(), strict=True)))


def _are_measurements(outside: Counter[float]) -> bool:
    """Codes are few, and whole or repeated."""
    lone = [value for value, cells in outside.items() if cells == 1]
    many = len(outside) > _MOST_CODES or len(lone) > max(_FEW, len(outside) / 2)
    return many or any(value % 1 for value in lone)


@dataclass(frozen=True)
class Coding:
    """How some values are stored. Every number but those in ``stated`` is a stored one."""

    dtype: np.dtype
    tags: tuple[float, ...] = ()
    valid: tuple[float, float] = (-np.inf, np.inf)
    scale: float = 1.0
    offset: float = 0.0
    trusted: bool = False  # geopop made it, so it has no fills
    searched: bool = False  # once before, so only the sure fills are taken
    stated: tuple[float, ...] = ()  # by the user; NaN says that the tags are all
    # A tag of 0 is obeyed only where 0 is not needed, as it is for nobody or for unsuitable land.
    obeys_zero: bool = False
    wanted: tuple[float, ...] = ()  # classes that the user asks for, which are therefore no fills
    fills: tuple[float, ...] = ()  # see `with_fills`

    @classmethod
    def of(
        cls,
        attrs: Mapping[Any, Any],
        dtype: np.dtype,
        applied: Mapping[Hashable, Any] | None = None,
    ) -> "Coding":
        """From CF's attributes. xarray moves those that it has ``applied`` to the encoding."""
        applied = applied or {}
        keys = ("_FillValue", "nodata", "missing_value", ZERO_TAG)
        tags = [tag for key in keys for tag in _numbers(attrs.get(key), dtype) if tag == tag]
        (scale, offset), before = (
            (
                [*_numbers(own.get("scale_factor"), dtype), 1.0][0],
                [*_numbers(own.get("add_offset"), dtype), 0.0][0],
            )
            for own in (attrs, applied)
        )
        *ends, kind = _valid_range(attrs, dtype)
        # CF gives the range in stored numbers, but files of integers often give it in true ones.
        in_true_units = kind == "f" and np.dtype(applied.get("dtype", dtype)).kind != "f"
        valid = np.array(ends, dtype=np.float64)
        if kind == "U" and (scale, offset, *before) != (1, 0, 1, 0):
            valid = np.array([-np.inf, np.inf])  # text does not tell which
        elif in_true_units:
            valid = (valid - offset) / scale
        else:
            valid = valid * before[0] + before[1]
        low, high = np.sort(valid) + 1e-6 * np.abs(np.sort(valid)) * [-1, 1]  # float32's rounding
        known = applied.get(DECODED) == NO_FILLS, DECODED in applied
        return cls(dtype, tuple(dict.fromkeys(tags)), (low, high), scale, offset, *known)

    @property
    def is_packed(self) -> bool:
        return (self.scale, self.offset) != (1, 0)

    @property
    def tags_zero(self) -> bool:
        return 0 in self.stated or (0 in self.tags and self.offset == 0)

    def _is_kept(self, stored: float) -> bool:
        return stored == 0 and self.offset == 0 and not self.obeys_zero

    def tagged(self, stored: np.ndarray) -> np.ndarray | None:
        """Which cells a tag marks; None if there is no tag. They may be lazy."""
        forms = {one for tag in self.tags for one in _stored_as(tag, stored.dtype)}
        found = [stored == one for one in forms if not self._is_kept(one)]
        return reduce(np.logical_or, found) if found else None

    def _meanings(self, value: float) -> list[float]:
        """What a user's value may be stored as. A packed one may be given as QGIS shows it."""
        if not self.is_packed or value != value:
            return _stored_as(value, self.dtype)
        shown = (value - self.offset) / self.scale
        return [
            value,
            float(np.round(shown) if self.dtype.kind in "iu" else self.dtype.type(shown)),
        ]

    def survey(
        self, values: np.ndarray, tile: Tile | None = None, shape: tuple[int, int] = (0, 0)
    ) -> Survey:
        """Of stored values with NaN for the tagged ones: a tile of a raster, or else a column."""
        low, top = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
        suspects, outside = Counter[float](), Counter[float]()
        if low < self.valid[0] or top > self.valid[1]:
            beyond = (values < self.valid[0]) | (values > self.valid[1])
            outside = _tally(values[beyond & (values != 0)], _MOST_CODES + 1)
        named = [one for value in self.stated for one in self._meanings(value)]
        if low <= -99 or top >= _HUGE or named:
            suspect = (np.abs(values) >= _HUGE) & np.isfinite(values) | np.isin(values, named)
            if self.is_packed:
                suspect |= np.isin(values, _SURE_FILLS)
            else:
                suspect |= (values <= -9999) & np.isfinite(values)
            if self.offset == 0:
                single = values.clip(-1e4, 0).astype(np.float32)
                suspect |= np.isin(single, np.array(_LOW_FILLS, np.float32))
            suspects, values = _tally(values[suspect]), np.where(suspect, np.nan, values)
            low, top = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
        if tile is None:
            return Survey(suspects, outside, low, top)
        rows, columns = (
            np.isin(np.arange(span.start, span.stop), (0, count - 1))
            for span, count in zip(tile, shape, strict=True)
        )
        rim = int(values.size - (~rows).sum() * (~columns).sum())
        if top not in _HIGH_FILLS:
            return Survey(suspects, outside, low, top, varied=low < 0 or top > 0, rim=rim)
        at_top = values == top
        on_rim = int((at_top & (rows[:, None] | columns)).sum())
        varied = bool((~at_top & (np.abs(values) > 0)).any())
        return Survey(suspects, outside, low, top, int(at_top.sum()), on_rim, varied, rim)

    def decoded(self, values: np.ndarray) -> np.ndarray:
        """Surveyed values without their fills, and unpacked. They may be lazy."""
        if self.fills:
            values = np.where(np.isin(values, self.fills), np.nan, values)
        return values.astype(np.float64) * self.scale + self.offset if self.is_packed else values

    def _named(self, suspects: Counter[float], source: str, noun: str) -> list[float]:
        """The user's values as they are stored."""
        named = []
        for value in (one for one in self.stated if one == one):
            present = [one for one in self._meanings(value) if one in suspects]
            # Where a packed value occurs under both meanings, the code is the farther from 0.
            named += sorted(present, key=abs)[-1:] if self.is_packed else present
            if not (present or self.trusted or {*self._meanings(value)} & {*self.tags}):
                warn(f"{source}: no {noun} holds {value:.10g}, so `nodata=` marks none with it.")
        return [one for one in named if not self._is_kept(one)]

    def _out_of_range(
        self, surveys: Sequence[Survey], named: list[float], source: str
    ) -> Counter[float]:
        outside = sum((one.outside for one in surveys), Counter[float]())
        for value in named:
            del outside[value]
        low, high = (f"{end * self.scale + self.offset:.5g}" for end in self.valid)
        shown = f"its valid range, {low} to {high}"
        if _are_measurements(outside):
            # Cells that were added up inherit a range that they outgrow, and are the fullest.
            warn(
                f"{source} has values such as {self._shown([max(outside, key=abs)])} outside "
                f"{shown}. They look like measurements, and are kept. If one marks no data, give "
                "it as `nodata=`."
            )
            return Counter()
        if max(outside, default=0) > 0:
            warn(
                f"{source}: {self._shown(list(outside))} in {counted(outside.total(), 'cell')} is "
                f"outside {shown}, and is no data. To keep it, give `nodata=` nan."
            )
        return outside

    def _high_fill(self, surveys: Sequence[Survey]) -> Counter[float]:
        """The largest value, if it is the end of its type or frames the raster."""
        top = np.fmax.reduce([one.top for one in surveys])
        if top not in _HIGH_FILLS or self.is_packed:
            return Counter()
        topped = [one for one in surveys if one.top == top]
        ends = (np.iinfo(self.dtype).max, *_WRAPPED_FILLS) if self.dtype.kind in "iu" else ()
        ends_type = not self.tags and top in ends and self.dtype.itemsize > 1
        frames = sum(one.on_rim for one in topped) > max(1, sum(one.rim for one in surveys) / 10)
        # An outline that was saved as a picture has only 0 and 255.
        others = any(one.varied or one.low < top != 255 for one in surveys)
        found = others and (ends_type or frames)
        return Counter({float(top): sum(one.at_top for one in topped)} if found else {})

    def _untagged(self, suspects: Counter[float], surveys: Sequence[Survey]) -> Counter[float]:
        """Once the user has named a value, only the fills that leave no doubt are taken."""
        low = np.fmin.reduce([one.low for one in surveys])
        if self.is_packed:  # true values may use the whole range of the type, so a fill lies below
            suspects = Counter({v: n for v, n in suspects.items() if v > 0 or not low < 0.9 * v})
        if self.stated or self.searched:
            sure = [one for one in suspects if one in _SURE_FILLS or abs(one) >= _HUGE]
            return Counter({value: suspects[value] for value in sure})
        # -200 among other depths is one of them.
        apart = {v: n for v, n in suspects.items() if v <= -9999 or v > 0 or not low < v / 2}
        return Counter(apart) + self._high_fill(surveys)

    def with_fills(self, surveys: Sequence[Survey], source: str, noun: str = "cell") -> "Coding":
        """With what the surveys of all its tiles show to be no data, and a warning of that."""
        suspects = Counter[float]()
        for one in surveys:
            suspects.update(one.suspects)
        if not surveys:
            return self
        fills = self._named(suspects, source, noun)
        if self.trusted or np.isnan(self.stated).any():
            return replace(self, fills=tuple(fills))
        fills += self._out_of_range(surveys, fills, source)
        found = self._untagged(suspects, surveys)
        if untagged := sorted(found.keys() - {*fills, *self.wanted}):
            warn(
                f"{source}: {self._shown(untagged)} in "
                f"{counted(sum(found[one] for one in untagged), noun)} is taken as no data, "
                "though the file does not say so. If that is wrong, give the true value as "
                "`nodata=`, or nan if there is none."
            )
        return replace(self, fills=(*fills, *untagged))

    def _shown(self, stored: Sequence[float]) -> str:
        return ", ".join(
            f"{one * self.scale + self.offset:.{6 if self.is_packed else 10}g}"
            for one in stored[:_FEW]
        )

    def could_be_counts(self, surveys: Sequence[Survey]) -> bool:
        """Whether it has data, all finite and 0 or more: known here without another pass."""
        left = {value for one in surveys for value in one.suspects} - set(self.fills)
        lows, tops = [one.low for one in surveys], [one.top for one in surveys]
        plain = not (left or self.is_packed or any(one.outside for one in surveys))
        return bool(plain and np.fmin.reduce(lows) >= 0 and np.fmax.reduce(tops) < np.inf)


def column_without_fills(numbers: np.ndarray, stated: Sequence[float], source: str) -> np.ndarray:
    """A column of float64, with NaN where it has no data."""
    numbers = np.where(np.isinf(numbers), np.nan, numbers)
    coding = Coding(numbers.dtype, stated=tuple(stated), obeys_zero=True)
    return coding.with_fills([coding.survey(numbers)], source, "polygon").decoded(numbers)
