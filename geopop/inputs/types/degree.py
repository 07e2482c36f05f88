"""The Degree of Urbanisation, level 1: cities, towns and rural land.

Few squares are dense, so one pass over the grid lists them, and the rules work on that list.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import ndimage

from geopop.compute import chunks
from geopop.errors import InputError, source_of, warn
from geopop.grids.clusters import clusters_among
from geopop.grids.grid import layers_of, leading_coords, unpack_population
from geopop.inputs.types.classification import (
    CITY_DENSITY,
    CITY_SIZE,
    CLUSTER_DENSITY,
    SLACK,
    TOWN_SIZE,
)
from geopop.inputs.types.squares import Squares, in_window, squares_of

RURAL, TOWN, CITY = 1, 2, 3
DEGREES = ("rural", "town", "city")
_MAJORITY = 5  # of eight neighbours
_HOLE_KM2 = 15


@dataclass(frozen=True)
class Urban:
    """The squares of one grid that are in towns or cities."""

    squares: Squares
    places: np.ndarray  # flat and rising
    cities: np.ndarray  # each square's city, from 1 for the largest core; 0 in a town
    people: np.ndarray  # of each square; 0 in a thinly settled one that a city took in

    @property
    def count(self) -> int:
        return int(self.cities.max(initial=0))

    def degrees(self, people: np.ndarray) -> np.ndarray:
        """Each cell's class; 0 where ``people`` has no data."""
        above_rural = np.where(self.cities > 0, CITY - RURAL, TOWN - RURAL).astype(np.uint8)

        def in_tile(tile: chunks.Tile, own: np.ndarray) -> np.ndarray:
            return (self.squares.painted(tile, self.places, above_rural) + RURAL) * (own == own)

        return chunks.mapped(in_tile, people, dtype=np.uint8)

    def city_index(self, people: np.ndarray) -> np.ndarray:
        """Each cell's city; 0 for none, and where ``people`` has no data."""

        def in_tile(tile: chunks.Tile, own: np.ndarray) -> np.ndarray:
            return self.squares.painted(tile, self.places, self.cities) * (own == own)

        return chunks.mapped(in_tile, people, dtype=np.int32)


def _dense(people: np.ndarray, squares: Squares) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The squares that are dense enough for a town, their people, and which are for a city."""
    grid = squares.grid

    def in_tile(tile: chunks.Tile, own: np.ndarray) -> tuple[np.ndarray, ...]:
        km2 = squares.km2(grid.part(*tile))
        rows, columns = np.divmod(
            np.flatnonzero(own >= km2 * (CLUSTER_DENSITY / SLACK)), own.shape[1]
        )
        counts = own[rows, columns]
        places = (rows + tile[0].start) * grid.columns + columns + tile[1].start
        return places, counts, counts >= km2[rows, columns] * (CITY_DENSITY / SLACK)

    found = chunks.gathered(in_tile, squares.summed(people))
    places, counts, is_core = map(np.concatenate, zip(*found, strict=True))
    order = np.argsort(places, kind="stable")
    return places[order], counts[order], is_core[order]


def _ranked(clusters: np.ndarray, people: np.ndarray, least: float) -> np.ndarray:
    """Clusters of so many people, from 1 for the largest; else 0."""
    sizes = np.bincount(clusters, people)
    order = np.argsort(-sizes.round(4), kind="stable")
    order = order[sizes[order] >= least / SLACK]
    ranks = np.zeros(len(sizes), dtype=np.int32)
    ranks[order] = np.arange(1, len(order) + 1)
    return ranks[clusters]


def _smoothed(city: np.ndarray, free: np.ndarray) -> np.ndarray:
    while True:
        around = ndimage.correlate(city.view(np.uint8), np.ones((3, 3)), mode="constant")
        if not (joins := (around >= _MAJORITY) & free & ~city).any():
            return city
        city = city | joins


def _small_holes(city: np.ndarray, km2: np.ndarray) -> np.ndarray:
    if np.count_nonzero(city) - np.count_nonzero(city[:, 1:] & city[:, :-1]) == len(city):
        return np.zeros_like(city)  # each row is unbroken, as in most small cities
    gaps = ndimage.label(np.pad(~city, 1, constant_values=True))[0]
    outside, gaps = gaps[0, 0], gaps[1:-1, 1:-1]
    small = np.bincount(gaps.ravel(), km2.ravel()) < _HOLE_KM2 / SLACK
    return small[gaps] & ~city & (gaps != outside)


def _filled(cores: np.ndarray, cities: np.ndarray, squares: Squares) -> list[np.ndarray]:
    """The cities' squares over their numbers: cores, then smoothed edges, then holes."""
    grid = squares.grid
    edges: list[np.ndarray] = []
    holes: list[np.ndarray] = []
    rows, columns = np.divmod(cores, grid.columns)
    order = np.argsort(cities, kind="stable")
    # Neither rule can take a city beyond the box around its core.
    for city, own in enumerate(np.split(order, np.cumsum(np.bincount(cities)))[1:-1], 1):
        top, left = rows[own].min(), columns[own].min()
        box = slice(top, rows[own].max() + 1), slice(left, columns[own].max() + 1)
        found = in_window(box, cores, cities, grid.columns)
        smooth = _smoothed(found == city, found == 0)
        gaps = _small_holes(smooth, squares.km2(grid.part(*box)))
        for gained, chosen in ((edges, smooth & (found == 0)), (holes, gaps)):
            down, across = np.nonzero(chosen)
            places = (down + top) * grid.columns + across + left
            gained.append(np.stack([places, np.full(len(places), city)]))
    return [np.stack([cores, cities]), *edges, *holes]


def find_urban(people: np.ndarray, squares: Squares) -> Urban:
    dense, counts, is_core = _dense(people, squares)
    width, cores = squares.grid.columns, dense[is_core]
    cities = _ranked(clusters_among(cores, width, corners=False), counts[is_core], CITY_SIZE)
    towns = dense[_ranked(clusters_among(dense, width, corners=True), counts, TOWN_SIZE) > 0]
    claims = _filled(cores[cities > 0], cities[cities > 0], squares)
    claimed, claimants = np.hstack([*claims, np.stack([towns, np.zeros_like(towns)])])
    places, first = np.unique(claimed, return_index=True)  # the first claim on a square holds
    nearest = np.searchsorted(dense, places).clip(max=len(dense) - 1)
    held = np.where(dense[nearest] == places, counts[nearest], 0.0)
    return Urban(squares, places, claimants[first].astype(np.int32), held)


def degree_of_urbanisation(grid: xr.DataArray) -> xr.DataArray:
    """Cities, towns and rural land, by level 1 of the Degree of Urbanisation.

    The rules are those of the manual of 2021 (doi:10.2785/706535), without built-up area.

    ====  =====  ===========================================================================
    3     city   1,500 or more per km2, in a cluster (sides touching) of 50,000 or more;
                 then any cell with five of eight neighbours in it, and holes under 15 km2
    2     town   300 or more per km2, in a cluster (corners too) of 5,000 or more
    1     rural  the rest
    ====  =====  ===========================================================================

    Parameters
    ----------
    grid
        People per cell, in any CRS; or a stack of such grids, such as a result of `downscale`.
        The rules are for cells of 1 km. Finer cells are summed into squares of about that size,
        and take the class of their square. Cells over 1.5 km are used as they are, with a warning.

    Returns
    -------
    xarray.DataArray
        The codes as ``uint8`` on the same cells, with 0 outside the study area.

    Examples
    --------
    >>> geopop.degree_of_urbanisation(example_grid([[60_000, 400, 80, 3]])).values
    array([[3, 2, 1, 1]], dtype=uint8)
    """
    role = "the population grid"
    values, cells = unpack_population(grid, role, stack=True)
    values = np.asarray(values) if chunks.is_streamed(values) else values
    leading, squares = leading_coords(grid), squares_of(cells)
    if parts := [name for name in ("sex", "age") if len(leading.get(name, ())) > 1]:
        raise InputError(
            f"{source_of(grid, role)} is by {' and '.join(parts)}, and the classes are for all "
            f"people. Add them up first, with .sum({parts}, min_count=1)."
        )
    if squares.caution:
        warn(f"{source_of(grid, role)}: {squares.caution}")
    layers = [find_urban(layer, squares).degrees(layer) for layer in layers_of(values)]
    codes = np.stack(layers).reshape(values.shape)
    classes = cells.wrap(codes, "degree_of_urbanisation", leading=leading, like=grid)
    return classes.assign_attrs(_FillValue=0)
