"""One zone for each cell of the base grid."""

import math
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import shapely

from geopop.compute import chunks
from geopop.compute.tally import sums_by
from geopop.errors import counted, listing, no_overlap, people, warn
from geopop.grids.geodesy import keeps_distances
from geopop.grids.grid import Grid
from geopop.grids.regrid import shifted
from geopop.grids.scanline import burn
from geopop.grids.shapes import coverage, in_cells, near_tile, polygons_only
from geopop.inputs.zones.boundaries import ZoneGrid, ZonePolygons
from geopop.inputs.zones.strays import Outlines, Outside, largest

_MOSTLY_ON_GRID = 0.95
_FINER = "If its source is finer, make the base grid with a smaller `resolution=`; or merge zones."
# A zone of few cells is ill served if they and its shape differ by this share of its people.
_FEW_CELLS, _ILL_FITTING, _FEWEST_PEOPLE = 10, 0.5, 500


@dataclass(frozen=True)
class Zoning:
    """``index`` is each cell's place among the zones' codes, from 1; 0 is outside."""

    index: np.ndarray
    # By zone, from 0: whether it covers a cell with data, even if it got none; its cells; and its
    # area on the grid, in cells with or without data.
    present: np.ndarray
    sizes: np.ndarray
    areas: np.ndarray
    cut: np.ndarray  # whether a part of it is off the grid


@dataclass(frozen=True)
class _Survey:
    """What one tile holds. That of a lazy grid is burnt again when needed, and has no index."""

    index: np.ndarray | None
    overlaps: Counter[tuple[int, int]]
    sizes: np.ndarray
    outside: Outside


def _burnt(
    tile: chunks.Tile, population: np.ndarray, shapes: np.ndarray, order: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The zones of a tile's centres, and those that lost a cell to an overlap."""
    index, covered = burn(near_tile(shapes, tile, 1)[order], order + 1, population.shape)
    valid = population == population
    index *= valid
    return index, covered * valid


def with_cells(
    index: np.ndarray, rows: np.ndarray, columns: np.ndarray, zones: np.ndarray
) -> np.ndarray:
    def changed(tile: chunks.Tile, own: np.ndarray) -> np.ndarray:
        down, across = rows - tile[0].start, columns - tile[1].start
        here = (down >= 0) & (down < own.shape[0]) & (across >= 0) & (across < own.shape[1])
        own = own.copy() if chunks.is_chunked(index) else own
        own[down[here], across[here]] = zones[here]
        return own

    return chunks.mapped(changed, index, dtype=np.int32) if len(zones) else index


def _seat_small_zones(
    zoning: Zoning, shapes: np.ndarray, population: np.ndarray, zones: ZonePolygons
) -> Zoning:
    """Give each zone without a cell the one it overlaps most, unless that empties another."""
    index, present, sizes = zoning.index, zoning.present.copy(), np.r_[0, zoning.sizes]
    small = np.flatnonzero(~present)
    owner, cells, shares = coverage(shapes[small], index.shape)
    if not len(cells):
        return zoning
    places = np.divmod(cells, index.shape[1])
    usable = ~np.isnan(chunks.values_at(population, *places))
    holder = dict(zip(cells.tolist(), chunks.values_at(index, *places).tolist(), strict=True))
    owner, cells, shares = small[owner[usable]], cells[usable], shares[usable]
    best = largest(owner, shares, cells)
    seats = {}
    for zone, cell in zip(owner[best].tolist(), cells[best].tolist(), strict=True):
        present[zone] = True
        if holder[cell] == 0 or sizes[holder[cell]] > 1:
            sizes[holder[cell]] -= 1
            holder[cell], sizes[zone + 1] = zone + 1, 1
            seats[cell] = zone + 1
    if seats:
        warn(
            f"{zones.source}: {counted(len(seats), 'zone')} too small to hold the centre of a cell "
            "took the cell of largest overlap: "
            f"{listing(zones.codes[k - 1] for k in seats.values())}. {_FINER}"
        )
        rows, columns = np.divmod(np.array(list(seats)), index.shape[1])
        index = with_cells(index, rows, columns, np.array(list(seats.values())))
    return replace(zoning, index=index, present=present, sizes=sizes[1:])


def _check_small_zones(
    zoning: Zoning, shapes: np.ndarray, population: np.ndarray, zones: ZonePolygons
) -> None:
    """A cell goes to one zone whole, which matters where a zone has only a few."""
    small = np.flatnonzero(zoning.present & (zoning.areas < _FEW_CELLS))
    owner, cells, shares = coverage(shapes[small], population.shape)
    if not len(cells):
        return
    places = np.divmod(cells, population.shape[1])
    counts = np.nan_to_num(chunks.values_at(population, *places))
    own = chunks.values_at(zoning.index, *places) == small[owner] + 1
    held = np.bincount(owner, counts * shares, len(small))
    misplaced = np.bincount(owner, counts * np.abs(own - shares), len(small))
    if len(ill := small[(misplaced > _ILL_FITTING * held) & (misplaced >= _FEWEST_PEOPLE)]):
        warn(
            f"{zones.source}: {counted(len(ill), 'zone')} too small for the cells, so that many "
            f"people are counted with a neighbour, or from one: "
            f"{listing(zones.labels[zone] for zone in ill)}. {_FINER}"
        )


def _from_polygons(zones: ZonePolygons, population: np.ndarray, grid: Grid, grain: float) -> Zoning:
    shapes = polygons_only(in_cells(zones.shapes, zones.wkt, grid))
    # The smallest zone is drawn last, so a town that lies on its district keeps its cells.
    order = np.lexsort((-np.arange(len(shapes)), -shapely.area(shapes).round(6)))
    lazy, outlines = chunks.is_chunked(population), Outlines(shapes, grid.shape, grain)

    def survey(tile: chunks.Tile, values: np.ndarray) -> _Survey:
        index, covered = _burnt(tile, values, shapes, order)
        shared = covered > 0
        pairs = Counter(zip(index[shared].tolist(), covered[shared].tolist(), strict=True))
        outside = outlines.outside(tile, values, index)
        return _Survey(None if lazy else index, pairs, _sizes(index, len(shapes)), outside)

    tiles = chunks.gathered(survey, population)
    index = tiles[0].index
    if index is None:
        index = chunks.mapped(
            lambda tile, own: _burnt(tile, own, shapes, order)[0], population, dtype=np.int32
        )
    if overlaps := sum((tile.overlaps for tile in tiles), Counter()):
        names = [f"{zones.codes[a - 1]} and {zones.codes[b - 1]}" for a, b in sorted(overlaps)]
        warn(
            f"{zones.source}: zones overlap on {counted(overlaps.total(), 'cell')}, which go to "
            f"the smaller zone: {listing(names, 5)}."
        )
    rows, columns, joined, adopted = outlines.adopt([tile.outside for tile in tiles])
    if len(joined):
        warn(
            f"{zones.source}: {counted(len(joined), 'inhabited cell')} ({people(adopted)}) just "
            "outside the zones, as off a coast, joined the zone that covers most of the cell, or "
            "the nearest within two cells."
        )
    index = chunks.kept(with_cells(index, rows, columns, joined))
    sizes = (sum(tile.sizes for tile in tiles) + np.bincount(joined, None, len(shapes) + 1))[1:]
    areas = shapely.area(shapely.clip_by_rect(shapes, 0, 0, grid.columns, grid.rows))
    on_grid = shapely.area(shapely.clip_by_rect(shapes, -1, -1, grid.columns + 1, grid.rows + 1))
    zoning = Zoning(
        index, sizes > 0, sizes, areas, on_grid < _MOSTLY_ON_GRID * shapely.area(shapes)
    )
    zoning = _seat_small_zones(zoning, shapes, population, zones)
    _check_small_zones(zoning, shapes, population, zones)
    return replace(zoning, cut=zoning.cut & zoning.present)


def warn_cut(zones: ZonePolygons | ZoneGrid, cut: np.ndarray) -> None:
    if cut.any():
        warn(
            f"{zones.source}: part of {listing(zones.codes[k] for k in np.flatnonzero(cut))} is "
            "off the grid. A zone's whole total goes to the part that is on it."
        )


def _sizes(index: np.ndarray, count: int) -> np.ndarray:
    return sums_by(index, index > 0, count + 1)


def assign_zones(
    zones: ZonePolygons | ZoneGrid,
    population: np.ndarray,
    grid: Grid,
    onto: str,
    grain: float = 1,
    *,
    tell_cut: bool = True,
) -> Zoning:
    """Zone the cells that have data, and warn of people who are in no zone.

    ``grain`` is how many cells wide those of the grid's source were.
    """
    if isinstance(zones, ZoneGrid) and (offset := zones.grid.offset_in(grid)) is not None:
        index = shifted(zones.index, offset, grid, 0)
        areas = _sizes(index, len(zones.codes))[1:]
        index = chunks.kept(chunks.matched(index, population) * ~np.isnan(population))
        sizes = _sizes(index, len(zones.codes))[1:]
        zoning = Zoning(index, sizes > 0, sizes, areas, np.zeros(len(sizes), dtype=np.bool_))
    else:
        zoning = _from_polygons(zones.polygons, population, grid, grain)
    if not zoning.present.any():
        raise no_overlap(zones.source, onto)
    if tell_cut:
        warn_cut(zones, zoning.cut)

    def outside(index: np.ndarray, values: np.ndarray) -> tuple[float, int]:
        lost = values[(index == 0) & (values > 0)]
        return lost.sum(), len(lost)

    lost, cells = chunks.summed(outside, zoning.index, population)
    if cells:
        warn(
            f"{onto}: {people(lost)} in {counted(int(cells), 'cell')} are in no zone of "
            f"{zones.source} and are left out."
        )
    return zoning


def near_zones(
    zones: ZonePolygons | ZoneGrid, population: np.ndarray, grid: Grid, onto: str
) -> tuple[np.ndarray, Grid]:
    """Of a grid that must be moved, the part around the zones: a continent need not move too."""
    if keeps_distances(grid):
        return population, grid
    polygons = zones.polygons
    shapes = in_cells(polygons.shapes, polygons.wkt, grid)
    # Wide enough for the strays that zones adopt; east to west a cell may be far under its width.
    near = []
    west, north, east, south = shapely.bounds(
        shapely.get_parts(shapes[~shapely.is_empty(shapes)])
    ).T
    for low, high, count, km in zip(
        (north, west), (south, east), grid.shape, grid.cell_km, strict=True
    ):
        margin, steps = math.ceil(20 / km) + 1, np.zeros(count + 1)
        np.add.at(steps, np.floor(low - margin).clip(0, count).astype(int), 1)
        np.add.at(steps, np.ceil(high + margin).clip(0, count).astype(int), -1)
        near.append(steps.cumsum()[:-1] > 0)
    if near[0].all() and near[1].all():
        return population, grid

    def keep(tile: chunks.Tile, values: np.ndarray) -> np.ndarray:
        return np.where(near[0][tile[0], None] & near[1][tile[1]], values, np.nan)

    kept = chunks.mapped(keep, population, dtype=np.float64)
    if np.isnan(kept).all():
        raise no_overlap(zones.source, onto)
    if (far := float(np.nansum(np.where(np.isnan(kept), population, 0)))) > 0:
        warn(f"{onto}: {people(far)} are far from every zone of {zones.source} and are left out.")
    return kept, grid
