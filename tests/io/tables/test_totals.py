import datetime
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from hypothesis import given
from hypothesis import strategies as st

import geopop
from geopop import limits
from tests.helpers import make_zones, notices

EXPECTED = {("01", 2030): 1200.5, ("01", 2050): 1300, ("Å2", 2030): 40, ("Å2", 2050): 1234567}
LONG = "zone,year,population\n01,2030,1200.5\n01,2050,1300\nÅ2,2030,40\nÅ2,2050,1234567\n"
WIDE = "zone,2030,2050\n01,1200.5,1300\nÅ2,40,1234567\n"
ZONES = make_zones(["01", "Å2"], [(0, 0, 1, 1), (1, 0, 2, 1)])


@pytest.fixture
def read(tmp_path):
    """Totals as a dict, from text, bytes or a path; the warnings are left in `read.told`."""

    def read(content, zones=None, **options):
        path = content
        if isinstance(content, str | bytes):
            path = tmp_path / "totals.csv"
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        with notices() as texts:
            table = geopop.read_totals(path, zones, **options)
        read.told = "\n".join(texts)
        keys = [name for name in ("scenario", "zone", "year") if name in table]
        assert not table.duplicated(keys).any()
        return table.set_index(keys)["population"].to_dict()

    return read


SAVED = {
    "long": LONG,
    "wide": WIDE,
    "bom": LONG.encode("utf-8-sig"),
    "utf-16": LONG.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": LONG.encode("utf-16-be"),
    "cp1252": LONG.encode("cp1252"),
    "stray byte": LONG.encode() + b"Source: caf\xe9",
    "crlf": LONG.replace("\n", "\r\n"),
    "cr": LONG.replace("\n", "\r"),
    "pipes": LONG.replace(",", " | "),
    "declared separator": "sep=;\n" + LONG.replace(",", ";"),
    "decimal comma": LONG.replace(",", ";").replace(".", ","),
    "german": "zone;2030;2050\n01;1.200,5;1.300\nÅ2;40;1.234.567\n",
    "french": "zone;2030;2050\n01;1\u202f200,5;1\xa0300\nÅ2;40;1 234 567\n",
    "swiss": "zone;2030;2050\n01;1'200.5;1’300\nÅ2;40;1'234'567\n",
    "english": 'zone,2030,2050\n01,"1,200.5","1,300"\nÅ2,40,"1,234,567"\n',
    "indian": 'zone,2030,2050\n01,"1,200.5","1,300"\nÅ2,40,"12,34,567"\n',
    "exponents": "zone,2030,2050\n01,1.2005E+3,1300\nÅ2,40,1.234567e6\n",
    "headings": LONG.replace("zone,year,population", " Region Code ,YEAR,Total Population"),
    "prefixed years": WIDE.replace("2030,2050", "pop_2030,Pop 2050"),
    "dates": LONG.replace("2030", "2030-07-01").replace("2050", "01/07/2050"),
    "blank corner": WIDE.replace("zone", ""),
    "title": "Table 3: Population, by zone\nSource:,Office\n\n" + LONG,
    "padded title": "Population, 2030 to 2050;;\n;;\n" + WIDE.replace(",", ";"),
    "comments": "# made by, the office\n" + LONG,
    "blank rows": LONG.replace("\n", "\n,,\n\n"),
    "notes": WIDE
    + "\nSource: Office, Release 4, 2024\n1) rounded\nFigures are for the middle, of a year\n",
    "total below": WIDE + "Total,1240.5,1235867\n",
    "total over years": LONG + "TOTAL,,1237107.5\n",
    "bare total": WIDE + ",1240.5,1235867\n",
    "repeated header": LONG.replace("Å2,2030", "zone,year,population\nÅ2,2030"),
    "trailing separators": LONG.replace("\n", ",,\n"),
    "margin": "".join(f",{line}\n" for line in WIDE.splitlines()),
    "merged labels": LONG.replace("01,2050", ",2050").replace("Å2,2050", ",2050"),
    "guarded text": LONG.replace("01,", '="01",'),
    "index and names": "n,zone,name,2030,2050\n1,01,x,1200.5,1300\n2,Å2,y,40,1234567\n",
    "other measures": "zone,area_2030,pop_2030,male_pop_2030,pop_2050\n01,9,1200.5,600,1300\n"
    "Å2,9,40,20,1234567\n",
    "sexes in columns": "zone,year,Male,Female\n01,2030,1000,200.5\n01,2050,1000,300\n"
    "Å2,2030,20,20\nÅ2,2050,1234560,7\n",
    "two header rows": "zone,2030,,2050,\n,Male,Female,Male,Female\n01,1000,200.5,1000,300\n"
    "Å2,20,20,1234560,7\n",
    "other language": LONG.replace("zone,year,population", "alue,vuosi,väestö"),
}


@pytest.mark.parametrize("zones", [None, ZONES], ids=["alone", "with zones"])
@pytest.mark.parametrize("name", SAVED)
def test_however_it_was_saved(read, name, zones):
    assert read(SAVED[name], zones) == EXPECTED


ROWS = [
    ["A title", None, None],
    [None] * 3,
    ["zone", 2030, 2050],
    ["01", 1200.5, "1 300"],
    ["Å2", 40, 1234567],
]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_workbooks(read, tmp_path):
    pd.DataFrame(ROWS).to_excel(tmp_path / "t.ods", header=False, index=False)
    old = xlwt.Workbook()
    sheet = old.add_sheet("one")
    for i, row in enumerate(ROWS):
        for j, cell in enumerate(row):
            sheet.write(i, j, cell)
    old.save(tmp_path / "t.xls")
    (tmp_path / "text.xls").write_text(WIDE.replace(",", "\t"), "utf-8")
    workbook(tmp_path / "t.xlsx", one=ROWS)
    for name in ("t.xlsx", "t.xls", "t.ods", "text.xls"):
        assert read(tmp_path / name) == EXPECTED


def test_the_one_sheet_of_totals_is_found_but_two_need_a_choice(read, tmp_path):
    assert (
        read(workbook(tmp_path / "a.xlsx", About=[["By", "us"], ["a", "b"]], Data=ROWS)) == EXPECTED
    )
    assert "sheet 'Data' was read" in read.told
    both = workbook(tmp_path / "b.xlsx", Old=ROWS[:4], New=ROWS)
    with pytest.raises(geopop.InputError, match="'Old', 'New'.*sheet="):
        read(both)
    assert read(both, sheet="New") == EXPECTED


@pytest.mark.parametrize(
    ("encoding", "name"), [("cp1250", "Łódź"), ("cp1251", "Тверь"), ("cp932", "港区")]
)
def test_the_zones_tell_a_legacy_encoding(read, encoding, name):
    content = f"zone,2030\n{name},5\n".encode(encoding)
    assert read(content, ZONES.assign(name=[name, "x"])) == {(name, 2030): 5}
    assert encoding in read.told
    assert read(content, encoding=encoding) == {(name, 2030): 5}


@given(
    st.lists(st.integers(0, 10**11), min_size=1, max_size=6),
    st.sampled_from([("", "."), (",", "."), (".", ","), (" ", ","), ("", ","), ("'", ".")]),
    st.sampled_from([0, 1, 2, 3]),
)
def test_a_number_is_read_rightly_or_called_ambiguous(tmp_path, numbers, marks, digits):
    values = [number / 10**digits for number in numbers]
    texts = [f"{v:,.{digits}f}".translate({44: marks[0], 46: marks[1]}) for v in values]
    path = tmp_path / "numbers.tsv"
    path.write_text(
        "zone\tyear\tpop\n" + "".join(f"z{k}\t2030\t{t}\n" for k, t in enumerate(texts))
    )
    assert list(geopop.read_totals(path, decimal=marks[1])["population"]) == values
    try:
        assert list(geopop.read_totals(path)["population"]) == values
    except geopop.InputError as error:
        assert "ambiguous" in str(error)


def by_age(*ages, sexes=("M", "F")):
    rows = [f"A;{sex};{age};{count}" for sex in sexes for age, count in ages]
    return "\n".join(["zone;sex;age;2030", *rows])


@pytest.mark.parametrize(
    "labels",
    [
        ("<1", "1-4", "5-9", "10-14", "15+"),
        ("0", "1–4", "5 – 9", "10 to 14", "15 and over"),
        ("Under 1 year", "01-Apr", "05-Sep", "Oct-14", "15 years or older"),
        ("00", "4-Jan", "9-May", "14-Oct", ">=15"),
        ("Y_LT1", "01.04.2026", "2026-09-05", "10/1/2014", "Y_GE15"),
        ("0", "1", "5", "10", "15"),
    ],
)
def test_age_labels(read, labels):
    assert read(by_age(*zip(labels, (1, 2, 4, 8, 16), strict=True))) == {("A", 2030): 62}
    assert read.told == ""


def test_ages_that_a_workbook_holds_as_dates(read, tmp_path):
    ages = ["0-4", datetime.date(2026, 9, 5), datetime.date(2014, 10, 1), "0-14", "15+"]
    rows = [
        ["zone", "age", 2030],
        *(["A", a, n] for a, n in zip(ages, (1, 2, 4, 7, 8), strict=True)),
    ]
    assert read(workbook(tmp_path / "t.xlsx", one=rows)) == {("A", 2030): 15}


@pytest.mark.parametrize(
    "sexes", [("Male", "FEMALE"), ("males", "females"), ("1", "2"), ("H", "M")]
)
def test_sex_labels(read, sexes):
    assert read(by_age(("0-64", 10), ("65+", 5), sexes=sexes)) == {("A", 2030): 30}


def test_subtotals_by_age_and_sex_are_not_counted_twice(read):
    ages = (
        ("0-4", 1),
        ("5-14", 2),
        ("0-14", 3),
        ("15-49", 3),
        ("15+", 4),
        ("All ages", 8),
        ("Unknown", 1),
    )
    assert read(by_age(*ages) + "\nA;Both sexes;Total;16") == {("A", 2030): 16}
    assert "not counted again" in read.told and "but its parts" not in read.told


def test_a_total_serves_where_its_parts_are_not_all_there(read):
    assert read(by_age(("15-64", 6), ("Total", 10), sexes=["Total"])) == {("A", 2030): 10}
    assert read("zone,sex,2030\nA,Female,6\nA,Total,10") == {("A", 2030): 10}


def test_totals_that_contradict_their_parts_stop_the_run(read):
    by_sex = "zone,sex,2030\nA,M,40\nA,F,60\nA,Total,150"
    with pytest.raises(geopop.InputError, match="row 4: the total over sex is 150, but.* to 100"):
        read(by_sex)
    assert read(by_sex, where={"sex": "not Total"}) == {("A", 2030): 100}
    with pytest.raises(geopop.InputError, match="row 4: the table's total is 90,000"):
        read(WIDE + "Total,90000,1235867")
    assert read(WIDE + "Total,90000,1235867", where={"zone": "not Total"}) == EXPECTED
    assert read(WIDE + "Total,1240.5,1236867") == EXPECTED
    assert "the table's total is 1,236,867" in read.told


def test_absent_groups_are_reported(read):
    read(by_age(("0-4", 1), ("10+", 1), sexes=["M"]))
    assert "no rows for age 5-9" in read.told and "no rows for 'female'" in read.told


def test_rows_for_larger_areas_are_known_by_their_sums(read):
    zones = make_zones(["N11", "N12", "S1", "S2"], [(0, 0, 1, 1)] * 4)
    text = "zone,2030\nCountry,1000\nN1,300\nN11,100\nN12,200\nS1,300\nS2,400\nSouth,700\n"
    text += "Else,9\nX9,700"
    assert [zone for zone, _ in read(text, zones)] == ["N11", "N12", "S1", "S2", "Else", "X9"]
    assert "rows 2, 3, 8" in read.told


def test_a_zone_may_be_called_total(read):
    zones = make_zones(["Total", "B"], [(0, 0, 1, 1)] * 2)
    assert read("zone,2030\nB,5\nTotal,5", zones) == {("B", 2030): 5, ("Total", 2030): 5}
    assert len(read("zone,2030\nB,5\nTotal Bay,5", zones.assign(name=["Total Bay", "x"]))) == 2
    assert len(read("zone,2030\nB,5\nAll Saints,5\nAll zones,10")) == 2


def test_scenarios_in_a_column_or_in_headings(read):
    expected = {("Low", "A", 2030): 1, ("High", "A", 2030): 2}
    assert read("zone,variant,year,pop\nA,Low,2030,1\nA,High,2030,2") == expected
    assert read("zone,year,Low,High\nA,2030,1,2") == expected
    assert read("zone,Low_2030,2030 High\nA,1,2") == expected


def test_the_zones_pick_the_column(read):
    text = "province,district,name,2030\nP,01,Same,5\nP,Å2,Same,6"
    assert read(text, ZONES) == {("01", 2030): 5, ("Å2", 2030): 6}


def test_other_dimensions_are_filtered_or_summed_on_request(read):
    text = "zone,area,n\nA,urban,5\nA,rural,6"
    options = {"years": 2030, "columns": {"population": "n"}}
    with pytest.raises(geopop.InputError, match="rows 2 and 3.*differ in 'area'"):
        read(text, **options)
    assert read(text, where={"area": "Urban"}, **options) == {("A", 2030): 5}
    assert read(text, sum_over="area", **options) == {("A", 2030): 11}
    assert read(text + "\nA,Total,11", sum_over="area", **options) == {("A", 2030): 11}
    assert read(text + "\nA,Total,11", **options) == {("A", 2030): 11}


def test_a_missing_part_makes_its_total_missing_and_points_to_its_row(tmp_path):
    (tmp_path / "t.csv").write_text("zone,sex,2030,2050\nA,M,1,2\nA,F,3,..")
    table = geopop.read_totals(tmp_path / "t.csv")
    assert table.loc[2, "population"] == 4 and np.isnan(table.loc[3, "population"])


def test_a_cohort_just_under_zero_is_summed_with_a_warning(read):
    assert read(by_age(("0-79", 1000), ("80+", -2))) == {("A", 2030): 1996}
    assert "row 3" in read.told and "negative: -2" in read.told


def test_one_label_spelt_two_ways_is_one_label(read):
    text = "zone,scenario,sex,2030\nSud Est,low,M,1\nSUD\xa0Est,Low.,F,2\nB,low,M,4\nB,low,F,8"
    assert read(text) == {("low", "Sud Est", 2030): 3, ("low", "B", 2030): 12}


def test_na_is_a_code(read):
    assert read("zone,2030\nNA,5\nNone,6") == {("NA", 2030): 5, ("None", 2030): 6}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('zone,2030\nA,"1,234"\nB,50', "row 2, column '2030': '1,234' is ambiguous.*1234 or 1.234"),
        ("zone;2030\nA;1.234\nB;50", "'1.234' is ambiguous"),
        ("zone;2030\nA;1,5\nB;2.5", "the other way round"),
        ("zone,year,pop\nA,2030,1,234\nB,2030,50", "row 2: '234' lies beyond the last column"),
        ("zone,year,pop,\nA,2030,1,234\nB,2030,50,", "row 2: a number lies beyond"),
        ("zone,2030\nA,12 people\nB,5", "'12 people' is not a number"),
        ("zone,2030\nA,12 k\nB,5", "is not a number"),
        ("zone,2030\nA,(12)", "row 2.*negative"),
        (by_age(("0-4", 10), ("5+", -11)), "row 3.*negative"),
        (LONG + "01,2030,1200.5", "rows 2 and 6: zone '01' has duplicate"),
        (by_age(("5-9", 1), ("05-Sep", 1)), "duplicate"),
        (by_age(("0-9", 1), ("5-14", 1)), "age groups overlap"),
        (by_age(("young", 1)), "row 2, column 'age': cannot read 'young'"),
        (by_age(("0+", 1), sexes=["Q"]), "cannot read 'Q'"),
        (LONG + ",2030,77", "row 6: the zone is missing"),
        (LONG.replace("2050", "2050-55"), "cannot read '2050-55'"),
        ("zone,pop\nA,5", "no column holds the year"),
        ("zone,density_2030\nA,5", "no column is named as population"),
        ("zone,pop_2030,total_2030\nA,5,6", "could each hold the population"),
        ("zone,2030,2030\nA,5,6", "'2030 .2.' could each hold"),
        ("A,2030,5\nB,2030,6", "no header"),
        ("zone,2030\n", "no rows"),
        ('zone,2030\n"A,5\nB,6\nC,7', "never closed"),
        ("just words", "no table"),
        (b"", "empty"),
        (b"PK\x03\x04 cut short", "cannot be read as a workbook"),
        (b"SQLite format 3\0", "not a table"),
    ],
)
def test_refusals(read, content, message):
    with pytest.raises(geopop.InputError, match=f"totals.csv.*{message}"):
        read(content)


def test_limits(read, monkeypatch, tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "zone", 1
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(geopop.InputError, match="17,179,869,184 cells is past the limit"):
        read(tmp_path / "far.xlsx")
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " " * 2_000_000)
    monkeypatch.setattr(limits, "TABLE_BYTES", 1_000_000)
    monkeypatch.setattr(limits, "TABLE_CELLS", 10)
    for content in (tmp_path / "packed.xlsx", LONG):
        with pytest.raises(geopop.InputError, match="past the limit"):
            read(content)
