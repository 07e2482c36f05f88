"""``geopop backtest`` and ``geopop calibrate``."""

from pathlib import Path
from typing import Any

import pandas as pd

from geopop.errors import InputError
from geopop.evaluation.backtest import backtest
from geopop.evaluation.calibration import calibrate
from geopop.evaluation.history import BLOCK_KM
from geopop.grids.grid import unpack
from geopop.inputs.totals.zone_totals import as_year
from geopop.io.paths import existing
from geopop.io.rasters.reader import read_population
from geopop.io.settings.models import read_model
from geopop.io.writing.formats import csv_text, file_stems
from geopop.io.writing.staging import RECORD, check_free, reserved, signed, staged
from geopop.messages import about, lacking
from geopop.presentation import scales
from geopop.study.progress import Run
from geopop.study.reading.files import read_codes
from geopop.study.reading.land import read_types
from geopop.study.reading.method import read_steering
from geopop.study.reading.results import read_settlements
from geopop.study.reading.zones import read_zones
from geopop.study.record import run_record
from geopop.study.results.maps import write_grid
from geopop.study.settings.flag import Typed, pairs
from geopop.study.settings.land import Types
from geopop.study.settings.method import Method
from geopop.study.settings.results import Settlements
from geopop.study.settings.study import Shared
from geopop.study.settings.zones import Zones

_HEADINGS = {
    "method": "Method",
    "misplaced_percent": "Misplaced %",
    "ratio": "Ratio",
    "rmse": "RMSE",
    "spearman": "Spearman",
    "coarse_ratio": "Coarse ratio",
    "new_land": "On new land",
    "town_ratio": "Town ratio",
}


def _years(grids: list[str]) -> dict[str, Path]:
    try:
        return {year: Path(path) for year, path in pairs(grids, "YEAR=GRID.tif").items()}
    except ValueError as error:
        raise InputError(f"each grid {error}.") from None


def _inputs(grids: list[str], typed: Typed) -> dict[str, Path]:
    roles = ("zones", "types", "type_groups", "mask", "settlements", "model", "attraction")
    paths = {role: Path(str(typed.given[role])) for role in roles if role in typed.given}
    if isinstance(limit := typed.section("downscale", Method).max_density, Path):
        paths["max_density"] = limit
    paths |= {f"grid {year}": path for year, path in _years(grids).items()}
    return {role: existing(path) for role, path in paths.items()}


def _history(grids: list[str], typed: Typed) -> dict[str, Any]:
    """The keywords that `backtest` and `calibrate` share."""
    crs, zones = typed.section("heading", Shared).assume_crs, typed.section("zones", Zones)
    with about("zones"):
        given = {"zones": read_zones(zones, crs), "zone_id": zones.zone_id}
    with lacking("band", "nodata", "chunks", "density", "counts"):
        given["grids"] = {
            as_year(year, "the YEAR of YEAR=GRID.tif"): read_population(path, assume_crs=crs)
            for year, path in _years(grids).items()
        }
    if typed.keys("types"):
        with about("types"):
            given["types"] = read_types(typed.section("types", Types), crs)
    if typed.keys("mask"):
        given["mask"] = read_codes(Path(str(typed.given["mask"])), crs, None)
    given["nodata_is_empty"] = bool(typed.given.get("nodata_is_empty"))
    return given | read_steering(typed.section("downscale", Method), crs)


def _ranking(scores: pd.DataFrame) -> str:
    lines = []
    for years, own in scores.groupby("years"):
        table = own[list(_HEADINGS)].rename(columns=_HEADINGS)
        text = table.to_string(
            index=False, float_format="{:.3f}".format, formatters={"On new land": "{:,.0f}".format}
        )
        observed = f"Observed on new land: {own['observed_new_land'].iloc[0]:,.0f}."
        lines += [*[f"Over {years} years:"] * (scores["years"].nunique() > 1), text, observed]
    lines.append(
        f"Ratios are to proportional scaling; the coarse one is from the totals of {BLOCK_KM} km "
        "blocks,\nand the town ratio is by town, from the national total."
    )
    return "\n".join(lines)


def _whole_grid(scores: pd.DataFrame) -> pd.DataFrame:
    """The scores from zone totals, beside the ratios from the next coarser ones and by town."""
    keys, cells = ["years", "method"], scores.query("scope == 'all cells'")
    coarse = cells.query("totals != 'zones'").drop_duplicates(keys).set_index(keys)["ratio"]
    towns = cells.query("totals == 'national'").set_index(keys)["town_ratio"]
    ranked = cells.query("totals == 'zones'").drop(columns="town_ratio")
    return ranked.join(coarse.rename("coarse_ratio"), on=keys).join(towns, on=keys)


def run_backtest(grids: list[str], typed: Typed, out: Path, run: Run) -> str:
    with reserved(out):
        return _backtest_into(grids, typed, out, run)


def _backtest_into(grids: list[str], typed: Typed, out: Path, run: Run) -> str:
    inputs, crs = _inputs(grids, typed), typed.section("heading", Shared).assume_crs
    check_free(out, ["scores.csv", RECORD], inputs.values())
    with about("settlements"):
        places = read_settlements(typed.section("settlements", Settlements), crs).footprints
    model = read_model(inputs["model"]) if "model" in inputs else None
    run.step("Running every method")
    result = backtest(**_history(grids, typed), settlements=places, model=model)
    errors, grid = unpack(result.errors, "the errors", stack=True)
    with staged(out, inputs.values()) as stage:
        stage.write("scores.csv", csv_text(result.scores))
        for stem, values in zip(
            file_stems(result.errors["prediction"].values), errors, strict=True
        ):
            name = f"error_{stem}.tif"
            write_grid(stage, name, [values], grid, scales.ERROR, ["error"])
        options = {"zone_id": typed.given.get("zone_id")}
        options |= {
            name: typed.given[name]
            for name in ("attraction_layer", "attraction_column", "max_density", "nodata_is_empty")
            if name in typed.given and name not in inputs
        }
        stage.write(RECORD, run_record(stage, inputs, options, run))
    ranked = _whole_grid(result.scores)
    return f"{_ranking(ranked)}\nThe other scores, and maps of the errors, are in {out}"


def run_calibrate(grids: list[str], typed: Typed, out: Path, run: Run) -> str:
    inputs = _inputs(grids, typed).values()
    check_free(out.parent, [out.name], inputs)
    run.step("Fitting each half of the zones, then all")
    result = calibrate(**_history(grids, typed))
    ranking = f"On zones that the fit did not see:\n{_ranking(result.scores)}"
    notes = [f"Fitted to the grids of {', '.join(sorted(_years(grids)))}.", *ranking.splitlines()]
    text = "".join(f"# {line}\n" for line in notes) + "\n" + result.model.to_toml()
    with staged(out.parent, inputs) as stage:
        stage.write(out.name, signed(text))
    method, _, fitted = result.scores["method"][0].partition(", ")
    flags = f"--method {method} --model {out}" if fitted else f"--method {method}"
    return f"{ranking}\nWrote {out}. The best here: geopop downscale {flags}"
