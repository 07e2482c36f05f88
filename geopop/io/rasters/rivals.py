"""Telling the tiles of one map from maps of different things, such as two return periods."""

import math
import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from geopop.errors import InputError, counted, say_read
from geopop.io.rasters.bands import Band, strips
from geopop.io.rasters.files import RasterFile, find_rasters

# The layers on quality that ship with Copernicus DEM, ASTER GDEM, ALOS World 3D and WorldCover.
_COMPANION = re.compile(
    r"(^|/)(AUXFILES|PREVIEW)/|_(WBM|EDM|FLM|HEM|ACM|QL|num|MSK|STK|InputQuality)\.\w+$", re.I
)
# As in rp100, RP_00100, 1in100, HQ100 or 100yr; and in ssp585 or rcp8p5.
_EVENTS = (
    re.compile(r"(?<![a-z])(?:rp|hq|1[ _-]?in)[ _-]?0*(\d+)|0*(\d+)[ _-]?y(?:r|ear)s?(?![a-z])"),
    re.compile(r"(?<![a-z])(?:(ssp|rcp)[ _-]?(\d)[.p-]?(\d*)(?:[.p](\d))?|(historical))"),
)
_COMPARED_CELLS = 512  # across


def tiles_in(path: Path) -> list[RasterFile]:
    files = find_rasters(path)
    main = [file for file in files if not _COMPANION.search(file.full_name)] or files
    if left_out := [file.name for file in files if file not in main]:
        count = counted(len(left_out), "file")
        say_read(path.name, f"{count} on quality left out, such as {left_out[0]}")
    return main


def check_one_event(names: Sequence[str]) -> None:
    """Refuse files or layers whose names say that they show different floods or futures."""
    for pattern in _EVENTS:
        marks = {name: {*map("".join, pattern.findall(name.casefold()))} for name in names}
        marked = [name for name in names if marks[name]]
        for other, name in pairwise(marked):
            if marks[other] != marks[name]:
                raise InputError(
                    f"{'/'.join(Path(other).parts[-2:])} and {'/'.join(Path(name).parts[-2:])} "
                    "are for different return periods or scenarios, so they are not parts of one "
                    "map. Count each by itself, giving its file or a wildcard for its tiles."
                )


def same_ground(bands: Sequence[Band]) -> Iterator[tuple[Band, Band]]:
    """Pairs, in their order, of which one lies mostly within the other."""
    if len(bands) < 2:
        return
    boxes = []
    for band in bands:
        x, y = bands[0].grid.project(*band.grid.position(*band.grid.sample(3)), band.grid.wkt)
        boxes.append([np.fmin.reduce(x), np.fmin.reduce(y), np.fmax.reduce(x), np.fmax.reduce(y)])
    bounds: np.ndarray = np.array(boxes)
    low, high = bounds[:, :2], bounds[:, 2:]
    areas = (high - low).prod(axis=1)
    for index, band in enumerate(bands):
        sides = np.minimum(high[:index], high[index]) - np.maximum(low[:index], low[index])
        shared = sides.clip(min=0).prod(axis=1)
        for earlier in np.flatnonzero(shared > np.minimum(areas[:index], areas[index]) / 2):
            yield bands[int(earlier)], band


def _values_at(band: Band, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    found, across = np.empty(len(rows)), slice(columns.min(), columns.max() + 1)
    for down, _ in strips(band.grid, band.file):
        if (here := (rows >= down.start) & (rows < down.stop)).any():
            found[here] = band.read((down, across))[
                rows[here] - down.start, columns[here] - across.start
            ]
    return band.coding.decoded(np.where(found <= -9999, np.nan, found))


def _are_rivals(first: Band, second: Band) -> bool:
    """By a sample of the smaller. Neighbours have 0 or no data on each other's land."""
    small, large = sorted(
        (first, second), key=lambda band: math.prod(band.grid.cell_km) * math.prod(band.grid.shape)
    )
    lines = (np.arange(0, count, -(-count // _COMPARED_CELLS)) for count in small.grid.shape)
    rows, columns = (axis.ravel() for axis in np.meshgrid(*lines))
    centres = small.grid.position(rows + 0.5, columns + 0.5)
    cells = large.grid.flat_cells(*large.grid.locate(*centres, small.grid.wkt))
    if not (on := cells >= 0).any():
        return False
    own = _values_at(small, rows[on], columns[on])
    other = _values_at(large, *np.divmod(cells[on], large.grid.columns))
    marked = np.abs([own, other]) > 0
    common = marked.all(axis=0)
    meet = common.sum() > marked.sum(axis=1).min() / 2
    if (np.abs(other - own) > 1e-6 * np.abs(other)).any():
        return bool(meet or small.grid.same_as(large.grid))
    # They agree wherever both have data; but so do two outlines of one river's floods.
    return bool(meet and np.ptp(own[common]) == 0 and (marked[0] != marked[1]).any())


def check_tiles(bands: Sequence[Band], path: Path) -> None:
    """What a folder or a wildcard finds was not chosen file by file, and may be of two kinds."""
    for first, second in same_ground(bands):
        if _are_rivals(first, second):
            raise InputError(
                f"{path}: {first.source} and {second.source} cover the same ground with different "
                "values. If they show different things, give one of them, or a wildcard that finds "
                "only its kind. If they make up one map, list the files, the best first."
            )
