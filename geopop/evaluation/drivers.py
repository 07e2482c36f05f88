"""Whether something else, such as the economy, goes with population growth."""

from collections.abc import Iterator, Mapping
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr

from geopop.downscaling.landscape import Landscape
from geopop.errors import InputError, listing, no_overlap, warn
from geopop.evaluation.history import load_history
from geopop.evaluation.scores import correlation, spearman
from geopop.grids.grid import unpack
from geopop.grids.overlay import Overlay
from geopop.inputs.matching import Matcher, as_code, fitting
from geopop.inputs.types.typology import TYPE_NAMES

_ALL = "all"


def _on_cells(data: Any, name: str, landscape: Landscape, *, mean: bool) -> np.ndarray:
    """A driver's grid in the cells of the zones: its mean in each, or its sum."""
    values, grid = unpack(data, f"the driver {name!r}", seeks_fills=True, obeys_zero=True)
    values = np.asarray(values)
    if not grid.same_as(landscape.grid):
        layers = np.stack([values, np.ones(grid.shape)])
        values, covered = Overlay(landscape.grid, 2, by_area=mean).add(layers, grid).sums()
        values = values / covered if mean else values
    if np.isnan(values[landscape.inside]).all():
        raise no_overlap(f"the driver {name!r}", "the zones")
    return values[landscape.inside].astype(np.float64)


def _by_zone(data: Any, name: str, codes: list[str]) -> np.ndarray:
    series = pd.to_numeric(pd.Series(data), errors="coerce").rename(index=as_code)
    found = fitting(Matcher(dict.fromkeys(codes, ())), series.index)
    if unknown := [label for label in series.index if label not in found]:
        raise InputError(
            f"the driver {name!r}: {listing(unknown)} is no zone. Index it by their codes."
        )
    if series.rename(index=found).index.has_duplicates:
        raise InputError(f"the driver {name!r} has a zone twice. Keep one value for each.")
    values = series.rename(index=found).reindex(codes).to_numpy(np.float64)
    if np.isnan(values).any():
        warn(f"the driver {name!r} has no number for {np.isnan(values).sum():,} of the zones.")
    return values


def _percent(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    return np.divide(100 * (after - before), before, np.full(len(before), np.nan), where=before > 0)


def _pairs(
    name: str, driver: Any, landscape: Landscape, observed: np.ndarray
) -> Iterator[tuple[str, str, str, np.ndarray, np.ndarray]]:
    """The unit, zone and type of each comparison, then the growth and the driver of its units."""
    cells, kinds, start = landscape.cells, landscape.types[landscape.inside], landscape.start
    if isinstance(driver, xr.DataArray):  # a level, whose mean is a sum over a count
        layers = [np.ones(len(start)), _on_cells(driver, name, landscape, mean=True)]
    elif isinstance(driver, tuple | list) and len(driver) == 2:
        layers = [_on_cells(grid, name, landscape, mean=False) for grid in driver]
    elif isinstance(driver, pd.Series | Mapping):
        layers = [np.ones(len(start)), _by_zone(driver, name, cells.codes)[cells.zone]]
    else:
        raise InputError(f"the driver {name!r} must be a grid, a pair of grids, or values by zone.")

    def measure(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        change = _percent(first, second)
        return change if isinstance(driver, tuple | list) else change / 100 + 1

    known = ~np.isnan(observed + layers[0] + layers[1])
    groups = {_ALL: known} | {label: known & (kinds == code) for code, label in TYPE_NAMES.items()}
    for kind, own in groups.items():
        sums = [cells.sums(np.where(own, values, 0)) for values in (start, observed, *layers)]
        # Rounded, so that zones with one value keep one rank.
        yield "zone", _ALL, kind, _percent(*sums[:2]), measure(*sums[2:]).round(10)
    if isinstance(driver, pd.Series | Mapping):
        return
    growth, values = _percent(start, observed), measure(*layers)
    for kind, own in groups.items():
        yield "cell", _ALL, kind, growth[own], values[own]
    for zone, own in pd.Series(cells.zone).groupby(cells.zone).indices.items():
        yield "cell", cells.codes[zone], _ALL, growth[own], values[own]


def growth_drivers(
    grids: Mapping[int, xr.DataArray],
    zones: gpd.GeoDataFrame | xr.DataArray,
    drivers: Mapping[str, Any] | pd.DataFrame,
    *,
    zone_id: str | None = None,
    types: xr.DataArray | None = None,
) -> pd.DataFrame:
    """Spearman's rho and R squared between population growth, in percent, and each driver.

    This is the test of appendix B of the CSIR Green Book's settlement growth model.

    Parameters
    ----------
    grids
        ``{year: people per cell}``. Growth is from the second last to the last.
    zones, zone_id, types
        As in `backtest`.
    drivers
        By name: a grid, such as travel time, whose mean is used; a pair of grids of amounts, such
        as value added at both dates, whose growth in percent is used; or values by zone code.

    Returns
    -------
    pandas.DataFrame
        ``driver``, ``unit``, ``zone``, ``settlement_type``, ``count``, ``spearman`` and
        ``r_squared``. Zones are compared as wholes and by their cells of each type; cells over the
        whole grid, by type, and within each zone. Fewer than three units give no row.

    Examples
    --------
    >>> grids = {2010: example_grid([[10, 10, 10]]), 2020: example_grid([[11, 12, 19]])}
    >>> jobs = {1: 5, 2: 6, 3: 7}
    >>> table = geopop.growth_drivers(grids, example_grid([[1, 2, 3]]), {"jobs": jobs})
    >>> table.loc[0, ["spearman", "r_squared"]].astype(float).round(2).tolist()
    [1.0, 0.84]
    """
    history = load_history(grids, zones, zone_id, types, None)
    rows = []
    for name, driver in drivers.items():
        for *labels, growth, values in _pairs(
            str(name), driver, history.landscape, history.observed
        ):
            both = np.isfinite(growth + values)
            if both.sum() >= 3:
                pair = growth[both], values[both]
                rows.append((name, *labels, len(pair[0]), spearman(*pair), correlation(*pair) ** 2))
    columns = ["driver", "unit", "zone", "settlement_type", "count", "spearman", "r_squared"]
    return pd.DataFrame(rows, columns=columns)
