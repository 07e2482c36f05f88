"""One grid of values within a file, whatever its format, and how a user names it."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from geopop.compute.chunks import Tile
from geopop.errors import InputError, listing, nearest
from geopop.grids.crs import WGS84, CrsLike, assumed_crs, is_local, load_crs
from geopop.grids.grid import Grid
from geopop.grids.nodata import Coding, Survey
from geopop.io.rasters.files import RasterFile

_STRIP_CELLS = 4_000_000
# Files are stored in blocks whose height divides this, so that no strip unpacks one twice.
_BLOCK_ROWS = 512


class SeveralBands(InputError):
    """Where one is wanted."""


@dataclass(frozen=True)
class Label:
    """A band's place along one dimension, such as its year; the first spelling is shown."""

    dimension: str
    spellings: tuple[str, ...]


@dataclass(frozen=True)
class Band:
    file: RasterFile
    grid: Grid
    # Rows and columns, north-up, as they are stored; masked where the file has a mask of its own.
    stored: Callable[[slice, slice], np.ndarray]
    coding: Coding
    number: int = 1
    variable: str = ""
    labels: tuple[Label, ...] = ()
    units: str = ""
    description: str = ""
    notes: Mapping[str, str] = field(default_factory=dict)
    block_shape: tuple[int, int] = (1, 1)  # the rows and columns that are stored together

    @property
    def source(self) -> str:
        return self.file.name

    @property
    def label(self) -> str:
        return ":".join(label.spellings[0] for label in self.labels)

    def coded(self, **changes: Any) -> "Band":
        return replace(self, coding=replace(self.coding, **changes))

    def read(self, tile: Tile) -> np.ndarray:
        """Stored values as float64, with NaN for the tagged ones; `Coding.decoded` comes next."""
        stored = self.stored(*tile)
        raw = np.ma.getdata(stored)
        missing, tagged = np.isinf(raw) | np.ma.getmask(stored), self.coding.tagged(raw)
        values = raw.astype(np.float64, order="C")
        np.putmask(values, missing if tagged is None else missing | tagged, np.nan)
        return values

    def survey(self, tile: Tile, values: np.ndarray) -> Survey:
        return self.coding.survey(values, tile, self.grid.shape)

    @property
    def reading(self) -> str:
        """What was taken, for `say_read`."""
        grid, crs, coding = self.grid, load_crs(self.grid.wkt), self.coding
        name = ":".join(filter(None, (self.variable, self.label)))
        missing = dict.fromkeys(
            f"{one:.9g}" for one in (*coding.tags, *coding.stated, *coding.fills)
        )
        parts = [
            f"band {self.number} ({name})" if name else f"band {self.number}",
            f"{grid.rows:,} x {grid.columns:,} cells of {grid.cell_width:g} "
            f"{crs.axis_info[0].unit_name} in {crs.name}",
            "nodata " + (", ".join(list(missing)[:8]) or "not set"),
        ]
        if coding.is_packed:
            parts.append(f"scale {coding.scale:g} and offset {coding.offset:g}")
        if self.units:
            parts.append(f"units {self.units!r}")
        return "; ".join(parts)


def strips(grid: Grid, file: RasterFile) -> Iterator[Tile]:
    """A sequential file is read from its start for each strip, so it gets few, large ones."""
    height = max(1, _STRIP_CELLS * (8 if file.is_sequential else 1) // grid.columns)
    if height > _BLOCK_ROWS // 4:
        height = max(1, height // _BLOCK_ROWS) * _BLOCK_ROWS
    for top in range(0, grid.rows, height):
        yield slice(top, min(top + height, grid.rows)), slice(0, grid.columns)


def north_up(span: slice, count: int, reverse: bool) -> tuple[slice, slice]:
    """Where a span is stored along an axis, and the slice that puts what is read in order."""
    if reverse:
        return slice(count - span.stop, count - span.start), slice(None, None, -1)
    return span, slice(None)


def placed(
    shape: tuple[int, int],
    x: tuple[float, float],
    y: tuple[float, float],
    wkt: str | None,
    assume_crs: CrsLike | None,
    source: str,
    *,
    degrees: bool = False,
) -> Grid:
    """The cells, from each axis's first edge and signed step.

    The user's CRS stands in for one that is missing, not tied to the Earth, or impossible.
    ``degrees`` says that the file's coordinates call themselves longitude and latitude.
    """
    west, north = min(x[0], x[0] + x[1] * shape[1]), max(y[0], y[0] + y[1] * shape[0])
    reach = max(abs(y[0]), abs(y[0] + y[1] * shape[0]))
    on_globe = reach <= 90 + min(abs(y[1]), 5)
    unfit = wkt is None or is_local(wkt) or (load_crs(wkt).is_geographic and not on_globe)
    if unfit and assume_crs is not None:
        wkt = assumed_crs(assume_crs)
    elif wkt is None and degrees:
        wkt = WGS84
    if wkt is None:
        raise InputError(f"{source} has no CRS. State it with `assume_crs=`, such as EPSG:4326.")
    if load_crs(wkt).is_geographic and not on_globe:
        raise InputError(
            f"{source}: the CRS {load_crs(wkt).name!r} is in degrees, but y reaches {reach:.8g}. "
            "State the true CRS with `assume_crs=`."
        )
    return Grid(*shape, west, north, abs(x[1]), abs(y[1]), wkt)


def pick_variable(
    variables: Collection[str], band: int | str | None, source: str
) -> tuple[str, str | None]:
    """The variable, and what is left of ``band`` to choose among its bands."""
    # The names of GPW's variables have colons of their own.
    for name in () if band is None else sorted(variables, key=len, reverse=True):
        if f"{band}:".startswith(f"{name}:"):
            return name, str(band)[len(name) + 1 :] or None
    if len(variables) > 1:
        raise InputError(
            f"{source} holds several variables. Choose `band=` from {listing(variables, 30)}."
        )
    return next(iter(variables)), None if band is None else str(band)


def _names(text: str, labels: tuple[Label, ...]) -> bool:
    """Whether a text is some of a band's labels, in any order, joined by colons or commas."""
    for index, label in enumerate(labels):
        for spelling in label.spellings:
            for form in (spelling, f"{label.dimension}={spelling}"):
                others = labels[:index] + labels[index + 1 :]
                rest = text[len(form) + 1 :]
                if text == form or (
                    text.startswith((f"{form}:", f"{form},")) and _names(rest, others)
                ):
                    return True
    return False


def _choices(offered: list[Band], bands: list[Band]) -> list[str]:
    """For each band, the plainest text that picks it alone."""
    labels = Counter(band.label for band in bands)
    choices = []
    for band in offered:
        text = band.label
        if not text or labels[text] > 1:
            text = f"number={band.number}" if str(band.number) in labels else str(band.number)
        elif text.isdigit() and int(text) != band.number and 1 <= int(text) <= len(bands):
            text = f"{band.labels[0].dimension}={text}"
        choices.append(f"{band.variable}:{text}" if band.variable else text)
    return choices


def pick_bands(bands: list[Band], text: str | None, *, single: bool) -> list[Band]:
    """Those that a number or some labels name; all, without a text."""
    source, chosen = bands[0].source, bands
    if text is not None:
        numbered = [band for band in bands if text in (str(band.number), f"number={band.number}")]
        named = [band for band in bands if _names(text, band.labels)]
        if numbered and named and [band.number for band in named] != [numbered[0].number]:
            prefix = f"{named[0].variable}:" if named[0].variable else ""
            label = next(one for one in named[0].labels if text in one.spellings)
            options = [f"{prefix}number={text}", f"{prefix}{label.dimension}={text}"]
            raise InputError(
                f"{source}: {text!r} is the number of one band and the {label.dimension} of "
                f"another. Choose `band=` from {listing(options)}."
            )
        if not (chosen := numbered or named):
            choices = _choices(bands, bands)
            raise InputError(
                f"{source}: there is no band {text!r}{nearest(text, choices)}. "
                f"Choose `band=` from {listing(choices, 30)}."
            )
    if single and len(chosen) > 1:
        raise SeveralBands(
            f"{source} has {len(chosen):,} bands. "
            f"Choose `band=` from {listing(_choices(chosen, bands), 30)}."
        )
    return chosen
