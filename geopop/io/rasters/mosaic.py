"""Rasters too large for memory, in one file or many tiles, read window by window."""

import math
import re
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import xarray as xr

from geopop.compute.chunks import Tile
from geopop.errors import InputError, counted, listing, say_read, source_of, warn
from geopop.grids.crs import CrsLike
from geopop.grids.grid import Grid, Locator, layers_of, stored_values
from geopop.grids.nodata import Survey
from geopop.grids.raster_cover import Map
from geopop.grids.thresholds import Threshold, worse
from geopop.io.rasters.bands import Band, strips
from geopop.io.rasters.files import RasterFile
from geopop.io.rasters.rivals import check_one_event, check_tiles, tiles_in
from geopop.io.rasters.tiles import Placed, shared, spanned, within
from geopop.io.rasters.values import bands_of, with_fills

_STRIP_CELLS = 12_000_000
_STRIP_COLUMNS = 24_000
_BLOCK_COLUMNS = 2048
_SURVEYED_CELLS = 50_000_000  # a larger band is searched for fills only where it is used


def _spelt_short(unit: str) -> str:
    text = re.sub(r"met(er|re|ro)s?$", "m", unit.strip().casefold())
    return text.replace("centi", "c").replace("milli", "m").replace("feet", "ft")


def bands_in(
    paths: Sequence[Path], band: int | str | None, assume_crs: CrsLike | None, *, single: bool
) -> list[Band]:
    """The bands of one map. A path may also be a wildcard, a folder or a zip archive."""
    found: dict[RasterFile, list[Band]] = {}
    tiles = {path: tiles_in(path) for path in paths}
    check_one_event([file.full_name for files in tiles.values() for file in files])
    for path, files in tiles.items():
        found |= {file: bands_of(file, band, assume_crs, single=single) for file in files}
        check_tiles([found[file][0] for file in files], path)
    bands = [one for own in found.values() for one in own]
    if len(units := {_spelt_short(one.units) for one in bands} - {""}) > 1:
        raise InputError(
            f"{bands[0].source} and the files with it are in different units, "
            f"{listing(sorted(units))}. Count each kind by itself."
        )
    return bands


def bands_of_array(data: xr.DataArray, role: str, several: bool = False) -> list[Band]:
    values, grid, coding = stored_values(data, role, stack=several)
    if values.dtype.kind not in "biuf":
        raise InputError(f"{source_of(data, role)} must hold numbers, not {values.dtype}.")
    file, units = RasterFile(Path(source_of(data, role))), str(data.attrs.get("units", ""))
    return [
        Band(file, grid, partial(_part_of, layer), coding, number, units=units)
        for number, layer in enumerate(layers_of(values), 1)
    ]


def _part_of(values: np.ndarray, rows: slice, columns: slice) -> np.ndarray:
    return np.asarray(values[rows, columns])


def _span(points: np.ndarray, count: int) -> slice:
    """Of so many cells, those that reach the points, with room for bends."""
    known = points[~np.isnan(points)]
    if not len(known):
        return slice(0, 0)
    slack = 1 + np.ptp(known) / 200
    start = max(math.floor(known.min() - slack), 0)
    return slice(start, max(start, min(math.ceil(known.max() + slack), count)))


def _lattices(bands: Sequence[Band]) -> list[tuple[list[Placed], Grid]]:
    """The tiles that have the same cells, the finest first, each on the grid that spans them."""
    groups: list[list[Placed]] = []
    for band in bands:
        for group in groups:
            if (offset := band.grid.offset_in(group[0].band.grid)) is not None:
                group.append(Placed(band, *offset))
                break
        else:
            groups.append([Placed(band, 0, 0)])
    groups.sort(key=lambda own: math.prod(own[0].band.grid.cell_km))
    return [spanned(tiles, tiles[0].band.grid) for tiles in groups]


def _wanted(grid: Grid, near: Locator) -> Tile:
    rows, columns = map(_span, near(grid), grid.shape)
    return rows, columns


def _surveys(tile: Placed, wanted: Tile) -> list[Survey]:
    band = tile.band
    if (used := shared(wanted, tile.window)) is None:
        return []
    is_large = math.prod(band.grid.shape) > _SURVEYED_CELLS
    window = within(used if is_large else tile.window, tile.window)
    parts = (shared(strip, window) for strip in strips(band.grid, band.file))
    return [band.survey(part, band.read(part)) for part in parts if part is not None]


class Mosaic:
    """Bands that are parts of one map.

    Where those with the same cells overlap, the value that passes most ``thresholds`` counts; with
    no thresholds, or if they are listed ``best_first``, the first that has data.
    """

    def __init__(
        self,
        bands: Sequence[Band],
        source: str,
        thresholds: Sequence[Threshold] = (),
        nodata: Sequence[float] = (),
        *,
        best_first: bool = False,
    ) -> None:
        classes = tuple(one.value for one in thresholds if one.kind == "class")
        use = {"stated": tuple(nodata), "wanted": classes, "obeys_zero": 0 not in classes}
        self.bands, self.source = [band.coded(**use) for band in bands], source
        self.unit = next((band.units for band in bands if band.units not in ("", "1")), "")
        self._thresholds = () if best_first else thresholds
        self._maps: list[Map] = []
        self._disagreed = False

    def maps(self, near: Locator) -> list[Map]:
        """``near`` gives the rows and columns, on any grid, of points that bound what is wanted."""
        if not self._maps:
            wanted = [(own, _wanted(grid, near)) for own, grid in _lattices(self.bands)]
            tiles = [(tile, window) for own, window in wanted for tile in own]
            surveys = [_surveys(*pair) for pair in tiles]
            bands = with_fills([tile.band for tile, _ in tiles], surveys, self.source)
            noun = "more tile" if bands[0].file != bands[-1].file else "more band"
            more = f"; with {counted(len(bands) - 1, noun)}" if len(bands) > 1 else ""
            say_read(bands[0].source, bands[0].reading + more)
            self._maps = [
                Map(grid, partial(self._padded, own, grid)) for own, grid in _lattices(bands)
            ]
        return self._maps

    def _strip(self, tiles: list[Placed], window: Tile) -> np.ndarray | None:
        if not (found := [(tile, part) for tile in tiles if (part := shared(window, tile.window))]):
            return None
        strip = np.full([span.stop - span.start for span in window], np.nan)
        for number, (tile, part) in enumerate(found):
            values, before = tile.values(part), strip[within(part, window)]
            if number and not self._disagreed and tile.band.number == found[0][0].band.number:
                self._disagreed = bool((np.abs(values - before) > 1e-6 * np.abs(before)).any())
                if self._disagreed:
                    rule = "the one that passes" if self._thresholds else "the first with data"
                    warn(f"{self.source}: where files give a cell different values, {rule} counts.")
            if number and self._thresholds:
                before[...] = worse(self._thresholds, before, values)
            else:
                np.copyto(before, values, where=np.isnan(before))
        return strip

    def _padded(
        self, tiles: list[Placed], grid: Grid, near: Locator
    ) -> Iterator[tuple[np.ndarray, Grid]]:
        """Each block's values, with a margin of one cell from its neighbours, and its own cells."""
        rows, columns = _wanted(grid, near)
        # Wide and low, as many files are compressed row by row.
        width = max(1, min(columns.stop - columns.start, _STRIP_COLUMNS))
        tops = range(rows.start, rows.stop, _STRIP_CELLS // width)
        for top, left in product(tops, range(columns.start, columns.stop, width)):
            bottom, right = min(top + tops.step, rows.stop), min(left + width, columns.stop)
            strip = self._strip(tiles, (slice(top - 1, bottom + 1), slice(left - 1, right + 1)))
            if strip is None:
                continue
            for start in range(left, right, _BLOCK_COLUMNS):
                end = min(start + _BLOCK_COLUMNS, right)
                part = grid.part(slice(top, bottom), slice(start, end))
                yield strip[:, start - left : end - left + 2], part
