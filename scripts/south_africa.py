"""The South African study: wards, 52 districts and 213 municipalities to 2030 and 2050.

    python scripts/south_africa.py DATA/south_africa OUT

Writes a project to OUT, with the tables that it needs, and runs it. docs/south-africa.md says where
the data comes from and what is assumed.
"""

import argparse
import json
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import geopandas as gpd
import pandas as pd
import xarray as xr
from backtest_projection import (
    EXAMPLE,
    broad_ages,
    by_age_and_sex,
    census,
    district_base,
    fine_ages,
    official_series,
)

import geopop
from geopop import demography

YEARS = "base_year = 2011\nend_year = 2050\nsex_ratio_at_birth = 1.03"
PARENT = 'parent = "provinces.toml"\nhold_to_parent = ["births", "deaths"]'
NATIONAL = ("mortality", "migration_flows", "international_migration", "international_shares")
PROVINCIAL = ("fertility", "tfr", "life_expectancy")

PROJECT = """\
format_version = 1
title = "South Africa's municipalities to 2050"
note = "Census 2011, projected on illustrative assumptions. This is not an official projection."

[base]
source = {wards}
value = "pop_2011"
year = 2011

[zones]
source = {municipalities}
zone_id = "muni_code"

[projection]
assumptions = "districts.toml"
years = [2030, 2050]

[mask]
recipe = "mask.toml"

[settlements]
source = "towns.gpkg"
"""
MASK = """\
[[layer]]
name = "Cape national parks"
source = {parks}

[[layer]]
name = "lakes and dams"
source = {lakes}

[[layer]]
name = "elevation"
source = {relief}
above = 1877
effect = "restrict"
"""
FILES = {
    "wards": "boundaries/wards_2016.gpkg",
    "municipalities": "boundaries/municipalities_2016.gpkg",
    "old municipalities": "boundaries/municipalities_2011.topojson",
    "estimates": "mye/district-projections-2002-2021.csv",
    "projections": "mye/district-projections-2022-2026.csv",
    "parks": "constraints/cape_national_parks.gpkg",
    "lakes": "constraints/lakes_dams_gshhg.gpkg",
    "relief": "terrain/etopo1_10arcmin.tif",
}


def municipal_counts(data: Path, places: pd.DataFrame, grid: xr.DataArray) -> pd.DataFrame:
    """2011 by five-year age, moved from the municipalities of that year; 2022 by broad age."""
    old = geopop.read_vector(data / FILES["old municipalities"], assume_crs="EPSG:4326")
    new = geopop.read_vector(data / FILES["municipalities"])
    shares = geopop.boundary_shares(old, new, grid, old_id="CAT_B", new_id="muni_code")
    moved = demography.move_to_boundaries(fine_ages(data, set(old["CAT_B"])), shares)
    errors = (
        100 * (moved.groupby("region")["population"].sum() / places["total_pop_2011"] - 1).abs()
    )
    print(
        f"Census 2011 by overlay, against Stats SA's own recount: mean {errors.mean():.1f}%, 95th "
        f"percentile {errors.quantile(0.95):.1f}%, largest {errors.max():.1f}%"
    )
    ages = {2011: moved, 2022: broad_ages(places, 2022)}
    return pd.concat(by_age_and_sex(own, places, y).assign(year=y) for y, own in ages.items())


def district_migration(
    data: Path, districts: pd.DataFrame, rates: dict[str, pd.DataFrame]
) -> pd.DataFrame:
    """Rates for 2011-16 and 2016-21: what the rates leave unexplained in Stats SA's estimates."""
    series = official_series(data, districts, [2011, 2016, 2021])
    known = {
        name: table.drop(columns="scenario")[table["scenario"] == "medium"]
        if "scenario" in table
        else table
        for name, table in rates.items()
    }
    known["mortality"] = pd.read_csv(EXAMPLE / "mortality.csv").melt("age", None, "sex", "mx")
    return pd.concat(
        demography.residual_migration(
            series, series, years=(year, year + 5), as_rates=True, sex_ratio_at_birth=1.03, **known
        )
        for year in (2011, 2016)
    )


def tables(data: Path, grid: xr.DataArray) -> dict[str, pd.DataFrame]:
    districts, places = census(data, "district", "dc_code"), census(data, "muni", "muni_code")
    base = district_base(data, districts)
    above = base.assign(region=base["region"].map(districts["province"]))
    lookup = districts[["region"]].assign(parent=districts["province"])
    wide = {name: pd.read_csv(EXAMPLE / f"{name}.csv") for name in PROVINCIAL}
    rates = {
        "fertility": wide["fertility"].melt("age", None, "region", "rate"),
        "tfr": wide["tfr"].melt(["scenario", "region"], None, "year", "tfr"),
        "life_expectancy": wide["life_expectancy"].melt(["region", "sex"], None, "year", "e0"),
    }
    own = {
        name: lookup.merge(table.rename(columns={"region": "parent"})).drop(columns="parent")
        for name, table in rates.items()
    }
    return {
        "provinces_population": above.groupby(["region", "sex", "age"], as_index=False).sum(),
        "districts_population": base,
        "districts_regions": lookup,
        "districts_migration": district_migration(data, districts, own),
        "municipalities_counts": municipal_counts(data, places, grid),
        "municipalities_regions": places[["region"]].assign(parent=places["dc_code"]),
        **{f"provinces_{name}": table for name, table in rates.items()},
        **{f"districts_{name}": table for name, table in own.items()},
    }


def towns(base: xr.DataArray) -> gpd.GeoDataFrame:
    """The wards' density clusters, split among GeoNames' towns."""
    return geopop.settlement_totals(base)[["name", "part_of", "geometry"]][:-1]


def write_project(data: Path, out: Path) -> Path:
    out.mkdir(parents=True)
    with warnings.catch_warnings():
        # The census tables are rounded, and the run itself gives the warnings about the wards.
        warnings.simplefilter("ignore", geopop.GeopopWarning)
        base = geopop.grid_population(geopop.read_vector(data / FILES["wards"]), value="pop_2011")
        for name, table in tables(data, base).items():
            table.to_csv(out / f"{name}.csv", index=False)
    towns(base).to_file(out / "towns.gpkg")
    for name in NATIONAL:
        shutil.copyfile(EXAMPLE / f"{name}.csv", out / f"{name}.csv")

    def level(name: str, own: tuple[str, ...], shared: tuple[str, ...]) -> str:
        lines = [f'{key} = "{name}_{key}.csv"' for key in ("population", *own)]
        lines += [f'{key} = "{key}.csv"' for key in shared]
        return f"{YEARS}\n\n[tables]\n" + "\n".join(lines) + "\n"

    areas = 'counts = "municipalities_counts.csv"\nregions = "municipalities_regions.csv"\n'
    areas += 'method = "cohort"\n'
    districts = level("districts", ("regions", *PROVINCIAL), ("mortality",))
    for key in ("emigration", "immigration"):
        districts += f'{key} = "districts_migration.csv"\n'
    paths = {
        key: json.dumps((data / file).resolve().as_posix(), ensure_ascii=False)
        for key, file in FILES.items()
    }
    for name, text in {
        "provinces": level("provinces", PROVINCIAL, NATIONAL),
        "districts": f"{PARENT}\n{districts}\n[small_areas]\n{areas}",
        "mask": MASK.format(**paths),
        "project": PROJECT.format(**paths),
    }.items():
        (out / f"{name}.toml").write_text(text, "utf-8")
    return out / "project.toml"


def compare(data: Path, projected: pd.DataFrame) -> None:
    """The districts' medium scenario beside Stats SA's series."""
    districts = census(data, "district", "dc_code")
    ours = projected[projected["scenario"] == "medium"]
    theirs = pd.concat(official_series(data, districts, [year]) for year in (2021, 2026))
    ours, theirs = (
        one.astype({"year": int}).pivot_table("population", "region", "year", "sum")
        for one in (ours, theirs)
    )
    growth = [one[2026] / one[2021] for one in (ours, theirs)]
    within = [one - one.groupby(districts["province"]).transform("mean") for one in growth]
    gaps = 100 * (ours[2026] / theirs[2026] - 1).abs()
    print(
        f"Districts beside Stats SA's for 2026: median difference {gaps.median():.1f}%, largest "
        f"{gaps.max():.1f}%.\nGrowth from 2021 within provinces: correlation "
        f"{within[0].corr(within[1]):.2f}; {(growth[0] < 1).sum()} districts shrink, and "
        f"{(growth[1] < 1).sum()} of Stats SA's."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder of South African data")
    parser.add_argument("out", type=Path, help="a new folder")
    args = parser.parse_args()
    if args.out.exists():
        parser.error(f"{args.out} exists. To run it again: geopop run {args.out}")
    if missing := [file for file in FILES.values() if not (args.data / file).exists()]:
        parser.error(f"{args.data} lacks {', '.join(missing)}; see docs/south-africa.md")
    project = write_project(args.data, args.out)
    if status := subprocess.run([sys.executable, "-m", "geopop", "run", project]).returncode:
        sys.exit(status)
    compare(args.data, pd.read_csv(args.out / "results/projection_population_districts.csv"))


if __name__ == "__main__":
    main()
