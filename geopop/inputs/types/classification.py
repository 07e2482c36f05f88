"""Settlement types and clusters from population density."""

import math
from collections.abc import Mapping
from typing import Any

import geopandas as gpd
import numpy as np
import xarray as xr
from scipy import ndimage

from geopop.compute import chunks
from geopop.compute.compiled import compiled
from geopop.errors import InputError, counted, source_of, warn
from geopop.grids.clusters import clusters
from geopop.grids.grid import Grid, unpack, unpack_population
from geopop.grids.regrid import align_classes, distinct, onto_ground
from geopop.inputs.types.typology import Typology, polygon_types

CITY, TOWN, DENSE_RURAL, SPARSE_RURAL = 1, 2, 3, 4

# Thresholds of the Degree of Urbanisation: people per square kilometre, and people in a cluster.
CITY_DENSITY, CITY_SIZE = 1500, 50_000
CLUSTER_DENSITY, TOWN_SIZE, VILLAGE_SIZE = 300, 5_000, 500
_RURAL_DENSITY = 50
# Keeps a value that is on a threshold from falling under it by rounding.
SLACK = 1 + 1e-9


def cells_across(km: float, cell_km: float) -> int:
    """The nearest whole number of cells to a width, made odd by adding one."""
    return math.floor(km / cell_km * SLACK + 0.5) | 1


def _density(population: np.ndarray, grid: Grid) -> np.ndarray:
    """People per square kilometre, over about a kilometre where the cells are smaller."""
    size = [cells_across(1.0, km) for km in grid.cell_km]
    if max(size) > 1:
        population = chunks.with_margin(
            lambda own: np.where(
                own == own,
                ndimage.uniform_filter(np.nan_to_num(own), size, mode="constant"),
                np.nan,
            ),
            (size[0] // 2, size[1] // 2),
            population,
        )
    return population * (SLACK / math.prod(grid.cell_km))


def _levels(population: np.ndarray, grid: Grid) -> np.ndarray:
    """How many of the three densities each cell reaches."""
    density = _density(population, grid)
    reached = [
        (density >= limit).astype(np.uint8)
        for limit in (_RURAL_DENSITY, CLUSTER_DENSITY, CITY_DENSITY)
    ]
    return chunks.kept(reached[0] + reached[1] + reached[2])


def classify(population: np.ndarray, grid: Grid) -> np.ndarray:
    def types(
        _: chunks.Tile, people: np.ndarray, level: np.ndarray, town: np.ndarray, city: np.ndarray
    ) -> np.ndarray:
        codes = SPARSE_RURAL - (level > 0).view(np.uint8)
        codes[town > 0], codes[city > 0] = TOWN, CITY
        return codes * (people == people)

    levels = _levels(population, grid)
    towns = clusters(population, levels >= 2, TOWN_SIZE / SLACK, corners=True)
    cities = clusters(population, levels >= 3, CITY_SIZE / SLACK, corners=False)
    return chunks.mapped(types, population, levels, towns, cities, dtype=np.uint8)


def density_clusters(population: np.ndarray, grid: Grid) -> np.ndarray:
    """Villages, towns and cities, numbered from 1 for the largest; 0 elsewhere."""
    return clusters(population, _levels(population, grid) >= 2, VILLAGE_SIZE / SLACK, corners=True)


def classify_settlements(
    population: xr.DataArray,
    typology: gpd.GeoDataFrame | xr.DataArray | None = None,
    *,
    column: str | None = None,
    groups: Mapping[Any, Any] | None = None,
) -> xr.DataArray:
    """Four settlement types, from your own typology or from density and cluster size.

    The thresholds are those of the Degree of Urbanisation (Eurostat and OECD),
    without its gap filling.

    ====  ============  ========================================================================
    1     city region   1,500 or more per km2, in a cluster (sides touching) of 50,000 or more
    2     town          300 or more per km2, in a cluster (corners too) of 5,000 or more
    3     dense rural   50 or more per km2
    4     sparse rural  the rest
    ====  ============  ========================================================================

    Parameters
    ----------
    population
        People per cell. A grid that does not keep distances is moved, as in `potential`.
    typology
        Polygons or a raster of classes, to use instead of the thresholds. A cell takes the type
        that covers most of it, and is sparse rural if none reaches it.
    column
        The polygons' column of classes. By default the one whose values have types.
    groups
        The type of each class, as 1 to 4 or by name. Not needed if the classes are types.

    Returns
    -------
    xarray.DataArray
        The codes as ``uint8``, with 0 outside the study area.

    Examples
    --------
    >>> geopop.classify_settlements(example_grid([[60_000, 400, 80, 3]])).values
    array([[1, 2, 3, 4]], dtype=uint8)
    """
    role = "the population grid"
    values, grid = onto_ground(*unpack_population(population, role), source_of(population, role))
    if typology is not None:
        codes = aligned_types(Typology(typology, column, groups), values, grid)
    elif column is None and groups is None:
        codes = classify(values, grid)
    else:
        raise InputError("`column=` and `groups=` describe a typology; give one.")
    return grid.wrap(codes, "settlement_type", like=population).assign_attrs(_FillValue=0)


@compiled
def _as_codes(values: np.ndarray, population: np.ndarray, codes: np.ndarray) -> tuple[int, int]:
    """Fill ``codes`` in one pass; count the cells with no type and those with a bad one."""
    untyped = bad = 0
    for k in range(np.uint64(len(codes))):
        value = np.float64(values[k])
        inside, typed = population[k] == population[k], value == value and value != 0
        code = np.uint8(value) if 1 <= value <= 255 else np.uint8(SPARSE_RURAL)
        codes[k] = code if inside else np.uint8(0)
        untyped += (not typed) & (population[k] > 0)
        bad += typed & (code != value)
    return untyped, bad


def _raster_types(typology: Typology, grid: Grid, like: np.ndarray) -> np.ndarray:
    source = typology.source
    values, own = unpack(typology.classes, "the types grid", seeks_fills=True)
    if values.dtype.kind not in "iuf":
        raise InputError(f"{source} must hold type codes from 1 to 4, not {values.dtype}.")
    if typology.groups is not None:
        classes, unlisted_zero = distinct(values), "0" not in typology.folding()
        labels = [None if code == 0 and unlisted_zero else code for code in classes.tolist()]
        folded = np.append(typology.fold(labels), np.uint8(0))  # NaN sorts last
        values = chunks.mapped(
            lambda _, own: folded[np.searchsorted(classes, own)], values, dtype=np.uint8
        )
    if own.same_as(grid):
        return chunks.matched(values, like)
    _check_codes(values, source)
    values = np.where(values == 0, np.nan, values)
    return align_classes(values, own, grid, source, "the population grid", like)


def aligned_types(types: Any, population: np.ndarray, grid: Grid) -> np.ndarray:
    """A user's types as codes on the population's grid. Cells with none are sparse rural."""
    typology = types if isinstance(types, Typology) else Typology(types)
    source, polygons = typology.source, isinstance(typology.classes, gpd.GeoDataFrame)
    values = (polygon_types if polygons else _raster_types)(typology, grid, population)

    def coded(
        _: chunks.Tile, own: np.ndarray, people: np.ndarray
    ) -> tuple[np.ndarray, tuple[int, int]]:
        codes = np.empty(own.shape, dtype=np.uint8)
        return codes, _as_codes(own.ravel(), people.ravel(), codes.ravel())

    if chunks.is_chunked(population):
        untyped, bad = np.sum(
            chunks.gathered(lambda *own: coded(*own)[1], values, population), axis=0
        )
        codes = chunks.mapped(lambda *own: coded(*own)[0], values, population, dtype=np.uint8)
    else:
        ((codes, (untyped, bad)),) = chunks.gathered(coded, values, population)
    if bad:
        _check_codes(values, source)
    if untyped:
        warn(
            f"{source} gives no type to {counted(untyped, 'inhabited cell')}; "
            "they are taken as sparse rural."
        )
    return codes


def _check_codes(values: np.ndarray, source: str) -> None:
    if len(bad := np.setdiff1d(distinct(values), np.arange(256))):
        raise InputError(
            f"{source}: {bad[0]:g} is not a settlement type. Code them with whole numbers, "
            "from 1 (city region) to 4 (sparse rural)."
        )
