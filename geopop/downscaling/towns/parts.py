"""The towns of the base grid, each with the land around it, cut up by the zones."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from geopop.compute import chunks
from geopop.downscaling.allocation import Cells
from geopop.downscaling.potential.means import smoothed
from geopop.downscaling.trend.places import InCells
from geopop.grids.clusters import clusters
from geopop.grids.grid import Grid
from geopop.grids.regrid import distinct
from geopop.inputs.types.classification import (
    CITY_DENSITY,
    CLUSTER_DENSITY,
    SLACK,
    TOWN_SIZE,
    VILLAGE_SIZE,
)

_CENTRE_PEOPLE = 2500  # the fewest
_LOCAL_KM = 50  # a zone whose people lie this far from their centre is half local
_NOBODY = np.iinfo(np.int32).max


@dataclass(frozen=True)
class Parts:
    """A *place* is a town or a village, and a *part* is what one zone has of one place.

    Places are numbered from 1: those with a dense centre first, and the rest after them. Place 0
    is the countryside. A dense plain, as on the Nile, is thus many towns and not one vast city.
    """

    cells: Cells  # with the parts as their zones
    zone: np.ndarray  # of each part
    place: np.ndarray
    people: np.ndarray  # of each part in the base year
    built: np.ndarray  # those of them in built-up cells
    centres: int  # the places that have one
    # By zone, from 0 to 1: whether it is a small piece of the study, around one labour market.
    local: np.ndarray

    @cached_property
    def sizes(self) -> np.ndarray:
        """The built-up people of each part's whole place."""
        return np.bincount(self.place, self.built)[self.place]

    @property
    def has_centre(self) -> np.ndarray:
        return (self.place > 0) & (self.place <= self.centres)


def widened(labels: np.ndarray, grid: Grid) -> np.ndarray:
    """By about 3 km, a kilometre at a time. Where two meet, the larger takes the cell."""
    down, across = (round(1 / km) for km in grid.cell_km)
    square, upright, level = (2 * down + 1, 2 * across + 1), (2 * down + 1, 1), (1, 2 * across + 1)

    def widen(own: np.ndarray) -> np.ndarray:
        own = np.where(own > 0, own, _NOBODY).astype(np.int32)
        for shapes in ((upright, level), (square,), (upright, level)):  # together an octagon
            near = np.min([ndimage.minimum_filter(own, one, mode="nearest") for one in shapes], 0)
            own = np.where(own == _NOBODY, near, own)
        return np.where(own == _NOBODY, 0, own)

    wide = chunks.with_margin(widen, (3 * down, 3 * across), labels)
    return chunks.kept(wide.astype(np.int32))


def place_grid(base: np.ndarray, grid: Grid) -> tuple[np.ndarray, np.ndarray, int]:
    """Each cell's place, whether it is built up, and the number of places with a centre."""
    density = chunks.kept(smoothed(base, grid))
    dense, built = (density >= limit / SLACK for limit in (CITY_DENSITY, CLUSTER_DENSITY))
    towns = widened(clusters(base, dense, _CENTRE_PEOPLE / SLACK, corners=True), grid)
    others = clusters(base, built & (towns == 0), VILLAGE_SIZE / SLACK, corners=True)
    villages, count = widened(others, grid), int(towns.max())
    places = np.where(towns > 0, towns, np.where(villages > 0, villages + count, 0))
    return chunks.kept(places.astype(np.int32)), built & (places > 0), count


def _spread_km(base: np.ndarray, grid: Grid, cells: Cells, in_cells: InCells) -> np.ndarray:
    """How far each zone's people live from their centre, as the root of the mean square."""
    people, squares = in_cells(base), np.zeros(len(cells.codes))
    everyone = np.maximum(cells.sums(people), 1e-9)
    for axis, km in enumerate(grid.cell_km):

        def along(tile: chunks.Tile, own: np.ndarray, axis: int = axis) -> np.ndarray:
            return np.broadcast_to(np.ogrid[tile][axis], own.shape)

        place = km * in_cells(chunks.mapped(along, base, dtype=np.int64))
        squares += cells.sums(people * place**2) / everyone
        squares -= (cells.sums(people * place) / everyone) ** 2
    return np.sqrt(squares.clip(min=0))


def town_grid(base: np.ndarray, grid: Grid) -> np.ndarray:
    """Towns to score by, which no method uses: the Degree of Urbanisation's, with their edges."""
    built = smoothed(base, grid) >= CLUSTER_DENSITY / SLACK
    return widened(clusters(base, built, TOWN_SIZE / SLACK, corners=True), grid)


def find_parts(base: np.ndarray, grid: Grid, cells: Cells, in_cells: InCells) -> Parts:
    places, built, centres = place_grid(base, grid)
    zones = len(cells.codes)
    pairs = in_cells(places).astype(np.int64) * zones + cells.zone
    if chunks.is_chunked(pairs):
        found = distinct(pairs)
        part = chunks.mapped(
            lambda _, own: np.asarray(found.searchsorted(own)), pairs, dtype=np.int64
        )
    else:
        found, part = np.unique(pairs, return_inverse=True)
    part = chunks.kept(part.astype(np.int32))
    place, zone = np.divmod(found, zones)
    own = replace(cells, zone=part, codes=[cells.codes[k] for k in zone], within=zone)
    people = in_cells(base)
    by_zone = cells.sums(people)
    share = by_zone / max(by_zone.sum(), 1e-9)
    local = (1 - share**2) / (1 + (_spread_km(base, grid, cells, in_cells) / _LOCAL_KM) ** 4)
    sums = own.sums(people), own.sums(people * in_cells(built))
    return Parts(own, zone, place, *sums, centres, local.clip(0, 1))
