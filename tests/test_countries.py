"""Whole countries, from their files as published, with flags only."""

import pandas as pd
import pytest

import geopop
from tests.helpers import command, notices, real


def run(out, base, zones, totals, flags):
    files = ["--zones", real(zones), "--totals", real(totals)]
    files += ["--base", real(base)] if base else []
    done = command("downscale", *files, *flags.split(), "--no-report", "--out", out)
    assert done.exit_code == 0, done.stderr
    return pd.read_csv(out / "zones.csv").set_index("zone"), done.stderr


def test_belgium_grows_as_eurostat_says(tmp_path):
    names = "POP.tif", "NUTS_RG_03M_2021_4326_LEVL_3.geojson.gz", "demo_r_pjanaggr3.tsv"
    files = [f"countries/belgium/{name}" for name in names]
    flags = "--base-year 2020 --zones-where CNTR_CODE=BE --years 2025"
    zones, _ = run(tmp_path, *files, flags)
    assert zones["allocated"].sum() == pytest.approx(11_883_495, rel=1e-9)
    assert list(zones.loc["BE341", ["base_population", "allocated"]]) == pytest.approx(
        [63_642, 66_866]
    )
    zones, _ = run(tmp_path, *files, flags + " --no-fit-base")
    assert zones["base_population"].sum() == pytest.approx(11_535_100, rel=0.003)


def test_sierra_leones_gap_is_not_passed_off_as_growth(tmp_path):
    names = "sle_ppp_2019_constrained.tif", "sle_adm3.shp", "sle_admpop_adm3_2020.csv"
    files = [f"countries/sierra_leone/{name}" for name in names]
    zones, told = run(tmp_path, *files, "--base-year 2019 --years 2020")
    assert zones["base_population"].sum() == pytest.approx(6_737_136, abs=1)
    assert all(cure in told for cure in ("--fit-base", "--nodata-is-empty", "Central II"))
    zones, told = run(
        tmp_path, *files, "--base-year 2019 --years 2020 --fit-base --nodata-is-empty"
    )
    assert zones["base_population"].sum() == pytest.approx(7_907_338, rel=1e-9)
    assert "believable" not in told and "--nodata-is-empty" not in told


def test_malawi_counts_one_level_and_is_told_of_its_coarse_raster(tmp_path):
    zones, told = run(
        tmp_path,
        "south_africa/grids/afripop2020_20km.tif",
        "countries/malawi/demo_areas_district28.geojson",
        "countries/malawi/demo_population_district28.csv",
        "--base-year 2020 --density --years 2030",
    )
    assert len(zones) == 28 and zones["allocated"].sum() == pytest.approx(25_782_098, abs=1)
    assert "far coarser" in told


def test_bhutan_from_hexagons(tmp_path):
    zones, told = run(
        tmp_path,
        "countries/bhutan/kontur_population_BT_20231101.gpkg",
        "countries/bhutan/kontur_boundaries_BT_20230628.gpkg",
        "tables/future-population-projections-by-country.csv",
        "--base-year 2023 --zones-where admin_level=2 --years 2050 --nodata-is-empty",
    )
    assert zones["allocated"].sum() == pytest.approx(1_205_320) and "from 876,550 to" in told


def test_the_azores_densities_do_not_pass_as_counts(tmp_path):
    names = "Lagoa,Nordeste,Ponta Delgada,Povoação,Ribeira Grande,Vila Franca do Campo".split(",")
    pd.DataFrame({"name": names, "2050": 24_000}).to_csv(tmp_path / "totals.csv", index=False)
    for kind in ("count", "density"):
        zones, told = run(
            tmp_path / kind,
            f"countries/azores/gpw_v411_2020_{kind}_2020.tif",
            "countries/azores/concelhos.gpkg",
            tmp_path / "totals.csv",
            "--base-year 2020",
        )
        assert ("suggests a density" in told) == (kind == "density")
        assert kind == "density" or zones["base_population"].sum() == pytest.approx(145_603, abs=1)


def areas_of(out):
    return pd.read_csv(out / "areas.csv").set_index("name")["population"]


def test_jamaicas_parishes_keep_their_names_under_the_uns_total(tmp_path):
    files = "countries/jamaica/JAM_POP.tif", "countries/jamaica/jamaica-parishes.geojson"
    flags = "--base-year 2020 --years 2050"
    zones, _ = run(tmp_path, *files, "tables/popprojMed.txt", flags)
    assert dict(zones["allocated"]) == pytest.approx({"JAM": 2_442_546})
    parishes = areas_of(tmp_path)
    assert len(parishes) == 14 and parishes.idxmax() == "Saint Andrew"
    assert parishes.sum() == pytest.approx(2_442_546)


def test_costa_ricas_cantons_need_no_column_of_the_country(tmp_path):
    files = "countries/costa_rica/cri_pd_2020_1km.tif", "countries/costa_rica/cantones.shp"
    flags = "--base-year 2020 --years 2050 --country CRI --density"
    zones, _ = run(tmp_path, *files, "tables/popprojMed.txt", flags)
    assert dict(zones["allocated"]) == pytest.approx({"CRI": 5_349_495})
    cantons = areas_of(tmp_path)
    assert len(cantons) == 82 and cantons.sum() == pytest.approx(5_349_495)


def test_aguascalientes_follows_its_state_and_does_not_take_its_people(tmp_path):
    names = (
        "01.1.01POP_2020_54009_100.tif",
        "00ent_mexico.geojson",
        "5_Indicadores_demográficos_proyecciones.xlsx",
    )
    flags = "--base-year 2020 --years 2050"
    zones, told = run(tmp_path, *(f"countries/mexico/{name}" for name in names), flags)
    assert zones["base_population"].sum() == pytest.approx(1_020_119, abs=1)
    city = zones.loc[zones["base_population"].idxmax()]
    assert city["allocated"] / city["base_population"] == pytest.approx(1_855_894 / 1_456_050)
    assert "only a part of 'Aguascalientes'" in told and "does not reach 30 zones" in told


def test_vermont_needs_no_raster(tmp_path):
    files = [f"countries/vermont/{name}" for name in ("towns.geojson", "town_projections_a.csv")]
    flags = "--zones", real(files[0]), "--totals", real(files[1]), "--base-year", 2010
    refused = command("downscale", *flags, "--out", tmp_path / "out")
    assert refused.exit_code == 2 and "out-lookup.csv" in refused.stderr
    lookup = f"--base-year 2010 --lookup {tmp_path / 'out-lookup.csv'}"
    zones, told = run(tmp_path / "out", None, *files, lookup)
    assert zones.query("year == 2030")["allocated"].sum() == pytest.approx(665_165)
    assert zones.query("year == 2030")["base_population"].sum() == pytest.approx(625_741)
    assert "spread evenly" in told


def test_the_dominican_census_is_counted_once_and_its_names_are_paired():
    zones = geopop.read_vector(real("countries/dominican/geoBoundaries-DOM-ADM1.geojson"))
    table = next(real("countries/dominican").glob("*.xlsx"))
    with notices():
        totals = geopop.read_totals(table, zones, years=2022, where={"depth": 2})
    assert len(totals) == 32 and totals["population"].sum() == 10_771_504
