"""Small tables in the forms that offices publish, and the totals that they must give."""

import gzip
import zipfile

import numpy as np
import pytest

import geopop
from geopop.inputs.totals.joining import match_totals
from tests.helpers import make_zones, notices, real
from tests.io.tables.test_totals import workbook

ZONES = make_zones(["A1", "A2"], [(0, 0, 1, 1), (1, 0, 2, 1)]).rename(columns={"zone": "code"})
ZONES = ZONES.assign(name=["North", "South"])
ROWS = "North,1100\nSouth,2200\n"

FORMS = {
    "unit in a title": "Projected population (thousands)\nname,2030\nNorth,1.1\nSouth,2.2",
    "unit in a heading": "name,Population 2030 ('000)\nNorth,1.1\nSouth,2.2",
    "unit in a note": "name,2030\nNorth,0.11\nSouth,0.22\n\nUnit: 10000 persons",
    "unit in a column": "name,UNIT_MULT,year,value\nNorth,3,2030,1.1\nSouth,3,2030,2.2",
    "unit under the header": "name,2030,2040\n,Thousands,\nNorth,1.1,2\nSouth,2.2,3",
    "no unit": "Thousand Oaks, rounded to the nearest thousand\n\nname,2030\n" + ROWS,
    "packed labels and flags": "freq,sex,age,geo\\TIME_PERIOD\t2021 \t2030 \n"
    "A,T,TOTAL,A1\t1000 b\t1100 \nA,T,TOTAL,A2\t: \t2200 ep",
    "footnote marks": "name;2030\nNorth (2);1.100,0(1)\nSouth¹;2200³",
    "fiscal year": "name,2029/30,2030/31\nNorth,1,1100\nSouth,2,2200",
    "dates": "name,1 Jan 2020,30 June 2030\nNorth,1,1100\nSouth,2,2200",
    "prefixes": "name,CENSUS2010POP,POPESTIMATE2010,POPESTIMATE2030,BIRTHS2030\n"
    "North,9,8,1100,10\nSouth,9,8,2200,20",
    "short years": "name,25TOTAL,30TOTAL,30M0004\nNorth town,1,1100,5\nSouth town,2,2200,5",
    "a total beside unknown ages": "code,F_00_04,M_00_04,F_adulte,M_adulte,F_TL,M_TL,T_TL\n"
    "#adm1+code,#f,#m,#f,#m,#f,#m,#total\nA1,50,50,500,500,550,550,1100\n"
    "A2,100,100,1000,1000,1100,1100,2200",
    "a code for all ages": "name,age,2030\n"
    + "".join(
        f"{z},0,{n}\n{z},50,{n}\n{z},999,{2 * n}\n" for z, n in [("North", 550), ("South", 1100)]
    ),
    "sexes as 0 and 1": "name,sex,2030\nNorth,0,500\nNorth,1,600\nSouth,0,1200\nSouth,1,1000",
    "ages as codes": "name,C_AGE,2030\n"
    "North,101,500\nNorth,102,600\nSouth,101,1200\nSouth,102,1000",
    "ages as headings": "Contents\nEstimates,,Tell us:,,Good,,Bad\n\nname,All ages,0,1,2,3,4\n"
    "North,1100,220,220,220,220,220\nSouth,2200,440,440,440,440,440",
    "a blank corner": "Tabelle: 1\nBevölkerung;\n;Stichtag\n;31.12.2030\nNorth;1100\nSouth;2200\n"
    "__________\n© Amt",
    "a header said twice": "Tabela 1\nname,Ano\nname,2030\n" + ROWS + "Fonte: o instituto",
    "numbered footnotes": "name,2030\n,Persons\nNorth 1,1100\nSouth,2200\n\nFootnotes:\n"
    '1,"The "old", larger area, as it was"',
    "zones in columns": "Year,Total,North,South\n2030,3300,1100,2200\n2040,3,1,2",
    "zones above years": "Geography,North,,South,\nAge,2020,2030,2020,2030\n"
    "All ages,1,1100,2,2200\n"
    ",Years,,,\nMedian age,40,41,42,43",
    "years in blocks": "name,population\n2020\nNorth,1\nSouth,2\n2030\n" + ROWS,
    "a table's number": "Table: 1000\nArea (miles), and people\nname,2030\n" + ROWS,
    "shares beside counts": "name,2030,\n,Number,%\nNorth,1100,33\nSouth,2200,67",
    "sex not stated": "name,Male,Female,Other\nNorth,500,500,100\nSouth,1000,1000,200",
    "age not stated": "name,0-14,15+,Not stated\nNorth,500,500,100\nSouth,1000,1000,200",
    "a row counter": "Index,name,2030\n2,North,1100\n1,South,2200",
    "nested codes": "code,2030\nA,3300\nA1,1100\nA2,2200",
    "a region named as its zone": "name,2030\nNorth,3300\n" + ROWS,
    "other places": "name,2030\n" + ROWS + 'East,n.d.\nWest,-4\nUp,7\n"North, Upper",5',
    "former places": "name,2030\nNorth (old),\nGone,\n" + ROWS,
}


def zones_of(**columns):
    count = len(next(iter(columns.values())))
    zones = make_zones(list(range(count)), [(k, 0, k + 1, 1) for k in range(count)])
    return zones.drop(columns="zone").assign(**columns)


@pytest.mark.parametrize("name", FORMS)
def test_forms(study, name):
    assert list(study(FORMS[name], ZONES).values()) == [1100, 2200]


def test_what_was_read_is_said(study, tmp_path):
    rows = [["People, thousands"], ["name", "area", 2030], ["North", 5, 1.1], ["South", 6, 2.2]]
    study(workbook(tmp_path / "t.xlsx", Data=rows), ZONES)
    assert study.read.splitlines()[0] == (
        "t.xlsx, sheet 'Data': header in row 2; people from '2030', in units of 1,000, as it says "
        "'People, thousands'; 'name' joined to 'name' of the zones, for 2 zones; not used: 'area'"
    )


def test_figures_that_are_not_people_are_noticed(study):
    study("name,Indicator Name,2030\nNorth,Population density,5\nSouth,Population density,6", ZONES)
    assert "says 'Population density'" in study.told


def test_packed_files(study, tmp_path):
    text = "name,2030\n" + ROWS
    assert sum(study(gzip.compress(text.encode()), ZONES).values()) == 3300
    with pytest.raises(geopop.InputError, match="cut short"):
        study(gzip.compress(text.encode())[:-12], ZONES)
    with zipfile.ZipFile(tmp_path / "t.zip", "w") as archive:
        archive.writestr("data.csv", text)
        archive.writestr("__MACOSX/._data.csv", b"\0\5")
        archive.writestr("metadata.csv", "title,source\nPeople,The office")
    assert sum(study(tmp_path / "t.zip", ZONES).values()) == 3300


def test_scenarios_in_blocks_and_in_headings(study):
    low, high = {"North": 1100, "South": 2200}, {"North": 1200, "South": 2400}
    blocks = f"name,2030\nLow variant,\n{ROWS}High variant,\nNorth,1200\nSouth,2400"
    again = f"Low variant\nname,2030\n{ROWS}\nHigh variant\nname,2030\nNorth,1200\nSouth,2400"
    across = "Tid,North_Low variant,North_High variant,South_Low variant,South_High variant\n"
    for text in (blocks, again, across + "2030,1100,1200,2200,2400"):
        assert study(text, ZONES) == {"Low variant": low, "High variant": high}
        assert study(text, ZONES, where={"scenario": "high"}) == high


def test_a_sheet_for_each_zone_or_year(study, tmp_path):
    def ages(count):
        return [["IDADE", 2030], ["TOTAL", 2 * count], [0, count], ["1+", count]]

    by_zone = workbook(tmp_path / "z.xlsx", Country=ages(1650), North=ages(550), South=ages(1100))
    years = {str(y): [["name", "Total"], ["North", y + 0.5], ["South", 9]] for y in (2020, 2030)}
    assert study(by_zone, ZONES) == {"North": 1100, "South": 2200}
    assert study(workbook(tmp_path / "y.xlsx", **years), ZONES) == {"North": 2030.5, "South": 9}
    assert study.totals.near_base[2020].tolist() == [2020.5, 9]


def test_a_total_is_divided_as_the_columns_beside_it(study):
    header = "name,Female,Male,Total,T_00_14,T_15plus\n"
    study(header + "North,600,400,1001,250,750\nSouth,100,100,200,100,100", ZONES)
    expected = np.array([[100, 300], [150, 450]]) * 1.001
    np.testing.assert_allclose(study.totals.structure.people[0, 0, 0], expected)
    assert study(header + "North,60,40,1001,25,75\nSouth,10,10,200,10,10", ZONES)["North"] == 1001
    assert study.totals.structure is None and "columns by sex add up to 100" in study.told


def test_regions_above_an_alphabet_of_their_zones(study):
    text = "name,2030\nOdd,4500\nEven,6000\nAsh,1000\nBay,2000\nCork,3500\nDale,4000"
    assert sum(study(text, zones_of(name=["Ash", "Bay", "Cork", "Dale"])).values()) == 10_500


@pytest.mark.parametrize(
    ("zones", "expected"),
    [
        ({"GID": ["N.1", "N.2", "S.1"], "up": list("NNS"), "name": ["Mid", "Lake", "Mid"]},
         {"N.1": 20, "N.2": 30, "S.1": 50}),
        ({"up": list("NNS"), "name": ["Mid", "Lake", "Mid"]},
         {"N / Mid": 20, "N / Lake": 30, "S / Mid": 50}),
        ({"GEOID": ["01001", "01102", "02001"]}, {"01001": 20, "01102": 30, "02001": 50}),
    ],
)  # fmt: skip
def test_keys_of_two_columns(study, zones, expected):
    text = "STATE,COUNTY,Province,District,2030\n1,1,N,Mid,20\n1,102,N,Lake,30\n2,1,S,Mid,50"
    assert study(text, zones_of(**zones)) == expected


def test_row_numbers_and_ranks_are_no_keys(study):
    text = "district,2030\n1,10\n2,20\n3,30"
    zones = zones_of(OBJECTID=[1, 2, 3], rank=[2, 3, 1], CODE=["03", "01", "02"])
    assert study(text, zones) == {"01": 10, "02": 20, "03": 30}
    named = "region,nom,2030\n1,Un,10\n2,Deux,20\n3,Trois,30"
    assert study(named, zones) == {"01": 10, "02": 20, "03": 30}


def test_a_few_strays_are_an_error_even_among_many_sums(study):
    with pytest.raises(geopop.InputError, match="row 7: zone 'B7' is not in"):
        study("code,2030\nAll land,3300\nLand,3300\nA,3300\nA1,1100\nA2,2200\nB7,50", ZONES)


def test_other_places_are_left_out_unless_a_lookup_names_them(tmp_path):
    (tmp_path / "t.csv").write_text("name,2030\n" + ROWS + "East,1\nWest,2\nUp,7")
    lookup = {"East": "North", "North": "North", "West": "", "Up": ""}
    with notices():
        table = geopop.read_totals(tmp_path / "t.csv", ZONES)
        assert list(table["zone"]) == ["North", "South"]
        whole = geopop.read_totals(tmp_path / "t.csv", ZONES, lookup=lookup)
        late, early = (match_totals(ZONES, t, 2020, None, None, lookup)[1] for t in (table, whole))
    assert len(whole) == 5 and late.people.tolist() == early.people.tolist()


@pytest.mark.parametrize(
    ("table", "zones", "options", "people"),
    [
        (
            "sierra_leone/sle_admpop_adm3_2020.csv",
            "sierra_leone/sle_adm3.shp",
            {"years": 2020},
            7_907_338,
        ),
        (
            "malawi/demo_population_district28.csv",
            "malawi/demo_areas_district28.geojson",
            {"years": 2030},
            25_782_098,
        ),
        (
            "belgium/demo_r_pjanaggr3.tsv",
            "belgium/NUTS_RG_03M_2021_4326_LEVL_3.geojson.gz",
            {"zones_where": {"CNTR_CODE": "BE"}, "years": 2025},
            11_883_495,
        ),
    ],
)
def test_countries_as_published(table, zones, options, people):
    with notices():
        polygons = geopop.read_vector(real(f"countries/{zones}"))
        totals = geopop.read_totals(real(f"countries/{table}"), polygons, **options)
    assert round(totals["population"].sum()) == people
