"""Every method, tried on a past period."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr

from geopop.downscaling.model import Model, with_options
from geopop.downscaling.potential.neighbourhoods import KERNELS
from geopop.evaluation.history import History, load_history, periods
from geopop.evaluation.scores import scores
from geopop.inputs.types.typology import TYPE_NAMES
from geopop.summaries.catchments import catchments


@dataclass(frozen=True)
class Backtest:
    """The result of `backtest`."""

    scores: pd.DataFrame
    errors: xr.DataArray


def _predictions(history: History, model: Model | None) -> Iterator[tuple[str, np.ndarray]]:
    landscape = history.landscape
    yield "no change", landscape.start
    yield "proportional", history.predict("proportional", Model())
    for kernel in KERNELS:
        yield f"potential, {kernel}", history.predict("potential", with_options(None, kernel))
    if model is not None:
        yield "potential, model", history.predict("potential", model)
    if landscape.earlier is not None:
        yield "csg", history.predict("csg", Model())
    yield "trend", history.predict("trend", Model())
    if model is not None and (model.format_version > 1 or landscape.earlier is not None):
        yield "trend, model", history.predict("trend", model)


def _levels(history: History) -> Iterator[tuple[str, History]]:
    yield "zones", history
    blocks = history.coarser()
    if blocks is not None and len(blocks.landscape.codes) > 1:  # a single block is the nation
        yield "coarse", blocks
    yield "national", history.as_one_zone()


def backtest(
    grids: Mapping[int, xr.DataArray],
    zones: gpd.GeoDataFrame | xr.DataArray,
    *,
    zone_id: str | None = None,
    types: xr.DataArray | None = None,
    mask: xr.DataArray | None = None,
    settlements: gpd.GeoDataFrame | None = None,
    model: Model | None = None,
    attraction: gpd.GeoDataFrame | xr.DataArray | None = None,
    attraction_column: str | None = None,
    max_density: float | xr.DataArray | None = None,
    nodata_is_empty: bool = False,
) -> Backtest:
    """Predict the last of two or more grids by every method and kernel, and rank them.

    Nothing of the last grid is used but its zone totals. Each method runs again with the totals of
    100 km blocks, which hold whole cities, and with only the national total, as in table 13 of the
    CSIR Green Book's settlement growth model.

    Parameters
    ----------
    grids
        ``{year: people per cell}``. ``csg`` needs three, and ``trend`` gains by a third.
        With four or more, the last is predicted from each of the others, over ever more years.
    zones, types, mask, attraction, attraction_column, max_density, nodata_is_empty
        As in `downscale`.
    zone_id
        The polygons' column of codes. By default ``zone``, or else each row is a zone.
    settlements
        As in `settlement_totals`.
    model
        A model to rank too. For a fair test it was fitted on another period or place.

    Returns
    -------
    Backtest
        ``scores`` has a row for each ``totals`` ("zones", "coarse" if there are several blocks, or
        "national"), ``scope`` ("all cells", "inhabited cells", each settlement type,
        "settlements") and ``method``: the scores of `validate`, ``ratio`` (misplaced people over
        those of proportional scaling), ``rank``, and the people in cells that were empty, as
        ``new_land`` and ``observed_new_land``.
        ``town_ratio`` is the ratio by town, with the countryside as one more, whatever the scope;
        and ``years`` are those that the test spans.
        ``errors`` is predicted less observed, from the zone totals over the fewest years, with
        the methods along the dimension ``prediction``.

    Examples
    --------
    >>> grids = {2010: example_grid([[100, 50, 0]]), 2020: example_grid([[200, 100, 0]])}
    >>> geopop.backtest(grids, example_zones(["A"], [(0, 0, 3, 1)])).scores.method[0]
    'proportional'
    """
    with_options(model)
    layers = types, mask, attraction, attraction_column, max_density, nodata_is_empty
    histories = [load_history(own, zones, zone_id, *layers) for own in periods(grids)]
    tables, errors = zip(*(_scored(one, settlements, model) for one in histories), strict=True)
    return Backtest(pd.concat(tables, ignore_index=True), errors[0])


def _scored(
    history: History, settlements: gpd.GeoDataFrame | None, model: Model | None
) -> tuple[pd.DataFrame, xr.DataArray]:
    landscape, observed = history.landscape, history.observed
    landscape.review_past(Model())
    known, kinds = ~np.isnan(observed), landscape.types[landscape.inside]
    scopes = {"all cells": known, "inhabited cells": observed > 0}
    scopes |= {name: known & (kinds == code) for code, name in TYPE_NAMES.items()}
    places = catchments(settlements, landscape.base, landscape.inside, landscape.grid, 1.0)

    def by_settlement(population: np.ndarray) -> np.ndarray:
        return places.sums(landscape.on_grid(np.where(known, population, 0)))[:-1]

    rows, errors, counted = [], {}, by_settlement(observed)
    by_town = {}
    for level, case in _levels(history):
        for method, predicted in _predictions(case, model):
            found = {
                name: scores(predicted[own], observed[own]) | history.on_new_land(predicted, own)
                for name, own in scopes.items()
            }
            found["settlements"] = scores(by_settlement(predicted), counted)
            by_town[level, method] = case.town_ratio(predicted)
            rows += [
                {"totals": level, "scope": scope, "method": method, **figures}
                for scope, figures in found.items()
                if figures["cells"]
            ]
            if level == "zones":
                errors[method] = landscape.on_grid(predicted - observed)
    table = pd.DataFrame(rows)
    group = table.groupby(["totals", "scope"], sort=False).ngroup()
    misplaced = table["misplaced_percent"]
    baseline = misplaced.where(table["method"] == "proportional").groupby(group).transform("max")
    table["ratio"] = misplaced / baseline.where(baseline > 0)
    table["rank"] = (
        misplaced.round(9).groupby(group).rank(method="min", na_option="bottom").astype(int)
    )
    last = ["new_land", "observed_new_land"]  # programs may read the other columns by position
    table = table[[*table.columns.drop(last), *last]]
    table = table.iloc[np.lexsort((table["rank"], group))].reset_index(drop=True)
    maps = landscape.grid.wrap(
        np.stack(list(errors.values())),
        "error",
        leading={"prediction": list(errors)},
        like=history.base,
    )
    towns = [by_town[key] for key in zip(table["totals"], table["method"], strict=True)]
    return table.assign(town_ratio=towns, years=history.span), maps
