"""The whole job on public data: South Africa's census, and Norway's register grid."""

import json

import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
from exactextract import exact_extract
from numpy.testing import assert_allclose

import geopop
from tests.helpers import command, notices, plain_potential, real

pytestmark = pytest.mark.filterwarnings("ignore::geopop.GeopopWarning")


def za(name):
    return real(f"south_africa/{name}")


@pytest.fixture(scope="module")
def base(tmp_path_factory):
    path = tmp_path_factory.mktemp("za") / "pop.tif"
    wards = za("boundaries/wards_2016_asfound.gpkg")
    assert command("grid", wards, "--value", "pop_2011", "--out", path).exit_code == 0
    return path


def downscaled(base, out, zones, totals, *flags):
    inputs = "--base", base, "--zones", za(f"boundaries/{zones}"), "--totals", za(totals)
    done = command("downscale", *inputs, "--base-year", 2011, "--out", out, *flags)
    assert done.exit_code == 0, done.stderr
    return pd.read_csv(out / "zones.csv").set_index("zone")


def test_the_wards_as_found_keep_all_their_people(base):
    assert float(geopop.read_population(base).sum()) == pytest.approx(51_770_217, rel=1e-12)


def test_every_municipal_total_of_2022_is_met(base, tmp_path):
    census = "census/census2022_person-indicators-muni.csv"
    zones = downscaled(base, tmp_path, "municipalities_2016.gpkg", census, "--no-fit-base")
    expected = pd.read_csv(za(census)).set_index("muni_code")["total_pop_2022"][zones.index]
    assert len(zones) == 213
    assert_allclose(zones["allocated"], expected, rtol=1e-9)
    assert zones["base_population"].sum() == pytest.approx(51_770_217, rel=1e-12)
    grid = geopop.read_population(tmp_path / "population_2022.tif").fillna(0).to_numpy()
    index = geopop.read_raster(tmp_path / "zones.tif").to_numpy().astype(int)
    assert_allclose(np.bincount(index.ravel(), grid.ravel())[zones["value"]], expected, rtol=1e-7)


def test_the_district_projections_as_published(base, tmp_path):
    table = "mye/district-projections-2002-2021.csv"
    flags = "--zone-id", "district_code", "--years", 2021
    zones = downscaled(base, tmp_path, "districts_2016.gpkg", table, *flags)
    published = pd.read_csv(za(table)).groupby("Name ")["2021"].sum()
    assert int(zones["allocated"].sum()) == 60_142_977  # and 0.99999 of a person
    for code, name in {"DC1": r"\(DC1\)", "CPT": "Cape Town", "NMA": "Mandela"}.items():
        assert zones["allocated"][code] == pytest.approx(published.filter(regex=name).item())


def test_the_provincial_workbook_as_published(base, tmp_path):
    workbook = "mye/Provincial projection by sex and age (2002-2020)_web.xlsx"
    zones = downscaled(base, tmp_path, "provinces_2016.gpkg", workbook, "--years", 2020)
    assert len(zones) == 9 and zones["allocated"].sum() == pytest.approx(59_622_350, rel=1e-9)


STACKED = {"years": 2016, "where": {"geo_level": "province", "geo_version": 2016}}


@pytest.mark.parametrize(
    ("name", "options", "year", "zones", "people"),
    [
        ("census/census2022_person-indicators-district.csv", {}, 2022, 52, 62_027_500),
        ("census/census2022_person-indicators-province.csv", {}, 2022, 9, 62_027_500),
        ("census/census2022_age-distribution-muni.csv", {}, 2022, 213, 62_024_503),
        ("census/cs2016_sex.csv", STACKED, 2016, 9, 55_653_654),
        ("census/cs2016_age5.csv", STACKED, 2016, 9, 55_653_652),
        ("census/cs2016_age1.csv", STACKED, 2016, 9, 55_653_650),
        ("mye/district-projections-2022-2026.csv", {}, 2026, 52, 63_654_806),
        ("mye/lm-projections.csv", {}, 2031, 205, 37_440_125),
        ("settlements/africapolis_south_africa.csv", {}, 2010, 620, 33_650_000),
    ],
)
def test_other_tables_give_their_published_sums(name, options, year, zones, people):
    totals = geopop.read_totals(za(name), **options).query(f"year == {year}")
    # Areas are rounded one by one, and Africapolis is known to four digits.
    slack = 5_000 if "africapolis" in name else 10
    assert len(totals) == zones and totals["population"].sum() == pytest.approx(people, abs=slack)


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("census/census2011_sex.csv", {}, "no column holds the year"),
        ("census/census2011_sex.csv", {"years": 2011}, "differ in 'geo_version'"),
        (
            "mye/Country projection by population group, sex and age (2002-2020).xlsx",
            {},
            "could each hold the population",
        ),
        ("mye/population-estimates-districts.csv", {}, "differ in 'DataElement'"),
        ("mye/migration_streams_mye2020.csv", {}, "no column is named as population"),
        ("boundaries/LM_2018.xlsx", {}, "no column is named as population"),
        ("boundaries/demarcation_changes.csv", {}, "no column is named as population"),
    ],
)
def test_other_tables_are_refused_with_the_cause(name, options, cause):
    with pytest.raises(geopop.InputError, match=cause):
        geopop.read_totals(za(name), **options)


@pytest.mark.parametrize(
    ("name", "layer", "features"),
    [
        ("boundaries/municipalities_2011.topojson", None, 234),
        ("boundaries/districts_geoboundaries_simplified.geojson", None, 52),
        ("constraints/SACAD_OR_2021_Q4.shp", None, 48),
        ("constraints/cape_national_parks.gpkg", None, 10),
        ("settlements/africapolis_south_africa.csv", None, 620),
        ("settlements/hotosm_zaf_populated_places_points_shp.zip", None, 2805),
        ("swellendam/training_data.gpkg", "buildings", 4708),
    ],
)
def test_vector_files(name, layer, features):
    found = geopop.read_vector(za(name), layer=layer)
    assert len(found) == features and found.is_valid.all()
    assert shapely.box(16, -35, 33, -22).intersects(found.to_crs(4326).geometry).mean() > 0.9


def test_worldpop_in_degrees_stays_in_its_districts():
    source = geopop.read_population(za("grids/afripop2020_20km.tif"))
    source = source.sel(x=slice(15, 34), y=slice(-21, -36)) * 400
    moved = geopop.grid_population(source)
    assert float(moved.sum()) == pytest.approx(float(source.sum()), rel=1e-12)

    def by_district(grid):
        districts = geopop.read_vector(za("boundaries/districts_2016.gpkg")).segmentize(0.01)
        shapes = districts.to_crs(grid.rio.crs).to_frame("geometry")
        return exact_extract(grid.fillna(0), shapes, "sum", output="pandas")["sum"]

    # Cells on a border blur it by up to half a kilometre.
    assert_allclose(by_district(moved), by_district(source), rtol=0.01)


@pytest.fixture(scope="module")
def norway():
    base, observed = (
        geopop.read_population(real(f"observed_grids/norway/pop_{year}.tif"))
        for year in (2009, 2019)
    )
    zones = geopop.read_raster(real("observed_grids/norway/zones.tif"))
    index = zones.to_numpy().astype(int)
    sums = np.bincount(index.ravel(), observed.fillna(0).to_numpy().ravel())
    totals = pd.DataFrame({"zone": range(1, len(sums)), "year": 2019, "population": sums[1:]})
    return base, zones, totals, observed


def test_norway_agrees_with_plain_numpy(norway):
    base, zones, totals, _ = norway
    people, index = base.to_numpy(), zones.to_numpy().astype(int)

    def zone_sum(values):
        return np.bincount(index.ravel(), np.nan_to_num(values).ravel())[index]

    potential = plain_potential(people, 5)
    change = np.append(0, totals["population"])[index] - zone_sum(people)
    weight = np.where(change > 0, potential, people)
    expected = people + weight / zone_sum(weight) * change
    assert_allclose(geopop.potential(base, windows=11), potential, rtol=1e-12)
    found = geopop.downscale(base, zones, totals, base_year=2009, windows=11)
    assert_allclose(found.squeeze(), expected, rtol=1e-11)


def test_norway_proportional_scores_as_published(norway, tmp_path):
    folder = real("observed_grids/norway")
    norway[2].to_csv(tmp_path / "totals.csv", index=False)
    inputs = "--base", folder / "pop_2009.tif", "--zones", folder / "zones.tif"
    flags = "--base-year", 2009, "--method", "proportional", "--out", tmp_path
    command("downscale", *inputs, "--totals", tmp_path / "totals.csv", *flags)
    done = command("validate", tmp_path / "population_2019.tif", folder / "pop_2019.tif", "--json")
    assert round(json.loads(done.stdout)["misplaced_percent"], 2) == 6.55


def test_norways_coast_is_zoned_or_reported(norway):
    base, _, totals, _ = norway
    polygons = geopop.read_vector(real("observed_grids/norway/zones.gpkg"))
    with notices() as texts:
        found = geopop.downscale(base, polygons, totals, base_year=2009, zone_id="zone_id")
    assert float(found.sum()) == pytest.approx(totals["population"].sum(), rel=1e-9)
    lost = float(base.sum() - found.base_population.sum())
    assert lost == 0 or any(f"{lost:,.0f} people in" in text for text in texts)
    assert lost < 1e-4 * float(base.sum())


def test_a_mask_for_swellendam_with_a_threshold_from_its_buildings(base):
    like = geopop.read_population(base).rio.clip_box(20.2, -34.2, 20.8, -33.85, crs=4326)
    buildings = {"buildings": za("swellendam/training_data.gpkg"), "buildings_layer": "buildings"}
    steep = {"derive": "slope", "percentile": 99.9, "effect": "restrict", **buildings}
    layers = [
        {"name": "parks", "source": za("swellendam/protected_areas.shp")},
        {"name": "degrees", "source": za("terrain/swellendam_srtm_4326.tif"), **steep},
        {"name": "utm", "source": za("terrain/swellendam_srtm_utm.tif"), **steep},
    ]
    parks, degrees, utm = json.loads(geopop.build_mask({"layer": layers}, like=like).layers)[
        "layers"
    ]
    outlines = geopop.read_vector(layers[0]["source"]).to_crs(like.rio.crs)
    assert parks["km2"] == pytest.approx(outlines.area.sum() / 1e6, rel=0.1)
    # One landscape in two projections gives nearly one answer.
    assert degrees["buildings"] == utm["buildings"] == 4708
    assert degrees["above"] == pytest.approx(utm["above"], abs=2)
    assert degrees["km2"] == pytest.approx(utm["km2"], rel=0.15)


def test_a_mask_for_cape_town(base):
    like = geopop.read_population(base).rio.clip_box(18.3, -34.36, 18.85, -33.6, crs=4326)
    steep = {"derive": "slope", "above": 21.452, "effect": "restrict"}
    layers = [
        {"name": "parks", "source": za("constraints/cape_national_parks.gpkg")},
        {"name": "lakes", "source": za("constraints/lakes_dams_gshhg.gpkg")},
        {"name": "slope", "source": za("terrain/capetown_srtm.tif"), **steep},
    ]
    reasons = geopop.build_mask({"layer": layers}, like=like).sel(band=2)
    to_grid = pyproj.Transformer.from_crs(4326, like.rio.crs, always_xy=True).transform
    places = {(18.405, -33.955): 5, (18.42, -34.27): 1, (18.67, -34.04): 0}
    for place, expected in places.items():  # Table Mountain's face, Cape Point, Khayelitsha
        x, y = to_grid(*place)
        assert reasons.sel(x=x, y=y, method="nearest") == expected


def test_cape_towns_wards_follow_its_dwellings(tmp_path):
    wards = geopop.read_vector(za("boundaries/wards_2016.gpkg")).query("muni_code == 'CPT'")
    wards.to_file(tmp_path / "wards.gpkg")
    path = za("grids/capetown_dwellings_2011_500m.tif")
    done = command("grid", tmp_path / "wards.gpkg", "--weights", path, "--out", tmp_path / "p.tif")
    assert "3 bands are added up" in done.stderr
    found, plain = geopop.read_population(tmp_path / "p.tif"), geopop.grid_population(wards)
    assert float(found.sum()) == pytest.approx(wards["pop_2011"].sum(), rel=1e-12)
    dwellings = geopop.grid_population(geopop.read_raster(path).sum("band"), like=found).to_numpy()
    assert (
        np.nansum(found.to_numpy()[dwellings == 0])
        == 0
        < np.nansum(plain.to_numpy()[dwellings == 0])
    )
