"""Fitting the methods' parameters to a past period."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr
from scipy import optimize

from geopop.downscaling.model import Model
from geopop.downscaling.potential.neighbourhoods import KERNELS, Decay
from geopop.downscaling.trend.parameters import Trend
from geopop.evaluation.history import History, load_history, periods
from geopop.evaluation.intervals import fit_intervals
from geopop.evaluation.scores import scores
from geopop.inputs.types.classification import cells_across

_WINDOWS_KM = (3, 5, 7, 11, 15, 21, 31, 51, 101)
_EXPONENTS, _BANDWIDTHS, _POPULATION_EXPONENTS = (0.1, 8.0), (0.1, 50.0), (0.2, 2.0)
# Each fitted parameter of the trend: its usual size and its bounds. The exponent on time cannot be
# told from the others in one period, nor the level of noise.
_TREND = {
    "pull": (0.07, -0.1, 0.2),  # a fast period hardly tests it, and slow years may follow
    "room": (2.0, -2.0, 6.0),
    "frontier": (4.0, 0.0, 8.0),
}
_TREND_WITH_PAST = _TREND | {"own": (0.25, -0.5, 1.5), "momentum": (1.0, 0.0, 4.0)}
_RISES = (Trend.rise or 0.0) + 0.04 * np.arange(-8, 9)  # those that are tried
_RISE_DOUBT = 0.2  # the share of the error that a change of 1 in the rise must save
# A window changes only for a gain of at least this share; with a steep decay none matters.
_WORTH_IT = 1e-4
_BLOCK_CELLS = 10

Loss = Callable[[Model], float]


@dataclass(frozen=True)
class Calibration:
    """The result of `calibrate`."""

    model: Model
    scores: pd.DataFrame


def _rounded_off(error: np.ndarray, within: np.ndarray | float) -> np.ndarray:
    """The size of an error, without the corner at 0 where a search by gradients would stall."""
    return np.sqrt(error * error + within**2) - within


def misplacement(history: History, method: str, cells: np.ndarray) -> Loss:
    """Misplaced people, as a share of those observed.

    Under ``trend`` the misses in the totals on new land and on the rest count too. Most empty cells
    stay empty, so a fit to cells alone would settle none.
    """
    observed = history.observed[cells]
    new_land = np.flatnonzero(history.new_land[cells] & (method == "trend"))
    within = 0.1 + 0.005 * observed if method == "trend" else 0.1
    near_enough = 0.1 + 0.3 * observed[new_land].sum()

    def loss(model: Model) -> float:
        error = history.predict(method, model)[cells] - observed
        missed = _rounded_off(error, within).sum()
        missed += 2 * _rounded_off(error[new_land].sum(), near_enough)
        return float(missed / max(observed.sum(), 1))

    return loss


def _fit_decay(loss: Loss, model: Model, calls: int) -> Model:
    name = "exponent" if model.decay.kernel == "inverse" else "bandwidth"

    def at(logs: np.ndarray) -> Model:
        scale, power = (float(f"{value:.4g}") for value in np.exp(logs))
        values: dict[str, Any] = {name: scale, "population_exponent": power}
        return replace(model, decay=replace(model.decay, **values))

    start = np.log([getattr(model.decay, name), model.decay.population_exponent])
    bounds = np.log([_EXPONENTS if name == "exponent" else _BANDWIDTHS, _POPULATION_EXPONENTS])
    inward = np.where(start > bounds.mean(axis=1), -1, 1) * [0.5, 0.2]
    options = {
        "initial_simplex": [start, *(start + np.diag(inward))],
        "maxfev": calls,
        "xatol": 2e-3,
    }
    best = optimize.minimize(
        lambda x: loss(at(x)), start, method="Nelder-Mead", bounds=bounds, options=options
    )
    return at(best.x)


def _with_window(model: Model, code: int, km: float) -> Model:
    own = model.windows
    return replace(model, windows={**own, code: km} if isinstance(own, dict) else km)


def _scan_windows(loss: Loss, model: Model, widths: Sequence[float], types: Sequence[int]) -> Model:
    least = loss(model)
    for code in types:
        for km in widths:
            if (found := loss(trial := _with_window(model, code, km))) < least * (1 - _WORTH_IT):
                model, least = trial, found
    return model


def _fit_windows(loss: Loss, model: Model, widths: Sequence[float], types: Sequence[int]) -> Model:
    """Each window in turn, alone and with the decay, which can stand in for it."""
    model = _fit_decay(loss, _scan_windows(loss, model, widths, types), 30)
    least = loss(model)
    for code in types:
        now = model.windows[code] if isinstance(model.windows, dict) else model.windows
        for way in ([km for km in widths if km < now][::-1], [km for km in widths if km > now]):
            for km in way:
                trial = _with_window(model, code, km)
                if abs(loss(trial) - least) < least * _WORTH_IT:
                    break
                if (found := loss(trial := _fit_decay(loss, trial, 20))) > least * (1 - _WORTH_IT):
                    break
                model, least = trial, found
    return _scan_windows(loss, model, widths, types)


def _fit_potential(history: History, cells: np.ndarray) -> Model:
    loss, landscape = misplacement(history, "potential", cells), history.landscape
    cell_km = max(landscape.grid.cell_km)
    widths = list({cells_across(km, cell_km): float(km) for km in _WINDOWS_KM}.values())
    # Sparse rural cells take constant shares or the window of type 3, so theirs is never used.
    present = landscape.types if landscape.typology is not None else landscape.types.clip(max=3)
    types = [code for code in np.unique(present).tolist() if code in (1, 2, 3)]
    found = []
    for kernel in KERNELS:
        starts = [Model(Decay(kernel), windows) for windows in (Model().windows, 11.0)]
        start = min((_fit_decay(loss, start, 25) for start in starts), key=loss)
        found.append(
            _fit_windows(loss, start, widths, types if isinstance(start.windows, dict) else [0])
        )
    best = _fit_decay(loss, min(found, key=loss), 50)
    best = _fit_windows(loss, best, widths, types if isinstance(best.windows, dict) else [0])
    return _fit_decay(loss, best, 40)


def fit_trend(losses: Sequence[tuple[Loss, float]], model: Model, *, past: bool) -> Model:
    """The trend with the least weighted sum of the losses, each relative to where it starts."""
    fitted = _TREND_WITH_PAST if past else _TREND
    sizes, low, high = np.transpose(list(fitted.values()))
    scales = [(loss, weight / max(loss(model), 1e-9)) for loss, weight in losses]

    def at(values: np.ndarray) -> Model:
        by_name = dict(zip(fitted, values.tolist(), strict=True))
        return replace(model, trend=replace(model.trend, **by_name))

    best = optimize.minimize(
        lambda x: sum(loss(at(x * sizes)) * scale for loss, scale in scales),
        np.array([getattr(model.trend, name) for name in fitted]) / sizes,
        method="L-BFGS-B",
        bounds=np.column_stack([low, high]) / sizes[:, None],
        options={"maxiter": 40, "ftol": 1e-6, "eps": 1e-5},
    )
    return at((best.x * sizes).round(4))


def _fit_rise(nations: Sequence[History], halves: Sequence[np.ndarray], model: Model) -> Model:
    """By town, from the national total of each period: zones' totals would hide the rise."""
    usual = Trend().rise or 0.0

    def at(rise: float) -> Model:
        assert isinstance(model.trend, Trend)
        return replace(model, trend=replace(model.trend, rise=round(float(rise), 3)))

    def missed(rise: float) -> float:
        errors = (one.predict("trend", at(rise)) - one.observed for one in nations)
        pairs = zip(nations, errors, halves, strict=True)
        return sum(np.abs(one.by_town(error, own)).sum() / one.span for one, error, own in pairs)

    # The usual rise stays unless another does clearly better, as where nearly all live in towns.
    start = missed(usual) + 1e-9
    return at(min(_RISES, key=lambda rise: missed(rise) / start + _RISE_DOUBT * abs(rise - usual)))


def _fit(histories: Sequence[History], half: bool | None) -> Model:
    """On one of the `_halves`, or on all. Cells are fitted over the shortest period."""
    chosen = [~np.isnan(one.observed) & (half is None or _halves(one) == half) for one in histories]
    model = fit_trend(
        [(misplacement(histories[0], "trend", chosen[0]), 1)],
        _fit_potential(histories[0], chosen[0]),
        past=histories[0].landscape.earlier is not None,
    )
    return _fit_rise([one.as_one_zone() for one in histories], chosen, model)


def _halves(history: History) -> np.ndarray:
    """Zones by turns in order of size; or, for a single zone, a chessboard of blocks."""
    landscape = history.landscape
    sizes = landscape.cells.sums(landscape.start)
    if np.count_nonzero(sizes) > 1:
        return (np.argsort(np.argsort(-sizes, kind="stable")) % 2 == 0)[landscape.cells.zone]
    rows, columns = np.nonzero(landscape.inside)
    block = min(_BLOCK_CELLS, max(1, max(landscape.grid.shape) // 2))
    return (rows // block + columns // block) % 2 == 0


def _predictions(
    history: History, first: np.ndarray, for_first: Model, for_second: Model
) -> dict[str, np.ndarray]:
    """By the defaults, and with each half under the model that is for it."""
    predictions = {"proportional": history.predict("proportional", Model())}
    for method in ("potential", "trend"):
        predictions[method] = history.predict(method, Model())
        halves = history.predict(method, for_first), history.predict(method, for_second)
        predictions[f"{method}, model"] = np.where(first, *halves)
    return predictions


def _held_out(
    history: History, first: np.ndarray, for_first: Model, for_second: Model
) -> pd.DataFrame:
    """The scores of the `_predictions`, by cell."""
    known = ~np.isnan(history.observed)
    predictions = _predictions(history, first, for_first, for_second)
    table = pd.DataFrame(
        {"method": method, **scores(predicted[known], history.observed[known])}
        for method, predicted in predictions.items()
    )
    table["ratio"] = table["misplaced_percent"] / (table["misplaced_percent"][0] or np.nan)
    new_land = [history.on_new_land(predicted, known) for predicted in predictions.values()]
    return table.join(pd.DataFrame(new_land))


def calibrate(
    grids: Mapping[int, xr.DataArray],
    zones: gpd.GeoDataFrame | xr.DataArray,
    *,
    zone_id: str | None = None,
    types: xr.DataArray | None = None,
    mask: xr.DataArray | None = None,
    attraction: gpd.GeoDataFrame | xr.DataArray | None = None,
    attraction_column: str | None = None,
    max_density: float | xr.DataArray | None = None,
    nodata_is_empty: bool = False,
) -> Calibration:
    """Fit the methods so that they misplace the fewest people in the last of two or more grids.

    For ``potential`` that is the kernel, its exponent or bandwidth, the windows (CSIR Green Book,
    settlement growth model, 5.2) and an exponent on population, as in the gravity model of Jones
    and O'Neill. The coefficients of ``trend`` are fitted too; those of the past need three grids.
    Its rise in the towns' share is fitted by town, over every period that the grids allow.
    So are the widths of the intervals of `settlement_totals`.

    Parameters
    ----------
    grids, zones, zone_id, types, mask, attraction, attraction_column, max_density, nodata_is_empty
        As in `backtest`.

    Returns
    -------
    Calibration
        ``model`` is fitted on all zones: pass it to `downscale`, or store its ``to_toml()``.
        ``scores`` ranks the methods, with the defaults and fitted. There each half of the zones is
        predicted by a fit to the other half, so no fit is scored on what it saw. Its columns are
        those of `backtest`, ``coarse_ratio``, from the totals of 100 km blocks, and
        ``town_ratio``, by town from the national total.
    """
    layers = types, mask, attraction, attraction_column, max_density, nodata_is_empty
    histories = [load_history(own, zones, zone_id, *layers) for own in periods(grids)]
    fits, tables = (_fit(histories, False), _fit(histories, True)), []
    for history in histories:
        first, blocks, nation = _halves(history), history.coarser(), history.as_one_zone()
        table = _held_out(history, first, *fits)
        table["coarse_ratio"] = (
            np.nan if blocks is None else _held_out(blocks, first, *fits)["ratio"]
        )
        national = _predictions(nation, first, *fits).values()
        table["town_ratio"] = [nation.town_ratio(own) for own in national]
        tables.append(table.assign(years=history.span).sort_values("misplaced_percent"))
    model = _fit(histories, None)
    model = replace(model, intervals=fit_intervals(histories[0], model))
    return Calibration(model, pd.concat(tables, ignore_index=True))
