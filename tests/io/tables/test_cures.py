"""Each refusal names an option, and with that option the table gives the right totals."""

import pytest

import geopop
from tests.io.tables.test_published import ROWS, ZONES, zones_of
from tests.io.tables.test_totals import workbook

NUMBERED = zones_of(ward=[1, 2], code=[2, 1])
TOWNS = "county,town,2030\nNorth,North,600\nNorth,Ash,300\nNorth,Bay,200\n"
TOWNS += "South,South,2000\nSouth,Cork,200"
# The table, its zones, words of the advice, and the options that follow it.
CASES = {
    "header": (
        "code,100\nA1,1100\nA2,2200",
        ZONES,
        "header_row=",
        {"header_row": 1, "columns": {"population": "100"}},
    ),
    "decimal": (
        "name;2030\nNorth;1.100\nSouth;2.200",
        ZONES,
        "',' for the second",
        {"decimal": ","},
    ),
    "unnamed figures": (
        "name,a,b\nNorth,1100,1\nSouth,2200,2",
        ZONES,
        "population=NAME",
        {"columns": {"population": "a"}},
    ),
    "two series": (
        "name,pop_2030,total_2030\nNorth,1100,1\nSouth,2200,2",
        ZONES,
        "population=NAME",
        {"columns": {"population": "pop"}},
    ),
    "quarters": (
        "name,Q1 2030,Q3 2030\nNorth,1,1100\nSouth,2,2200",
        ZONES,
        "population=NAME",
        {"columns": {"population": "Q3"}},
    ),
    "unknown series": (
        "name,2025,2030 ennuste\nNorth,1,1100\nSouth,2,2200",
        ZONES,
        "only '2030 ennuste'",
        {"columns": {"population": "20*"}},
    ),
    "unknown age": (
        "name,0-64,vanhat\nNorth,1000,100\nSouth,2000,200",
        ZONES,
        '"0-64 + vanhat"',
        {"columns": {"population": "0-64 + vanhat"}},
    ),
    "unknown ages": (
        "name,F_0_9,M_0_9,F_rest,M_rest\nNorth,50,50,500,500\nSouth,100,100,1000,1000",
        ZONES,
        '"F_0_9 + M_0_9 + F_rest + M_rest"',
        {"columns": {"population": "F_* + M_*"}},
    ),
    "two years": (
        "name,period,date,pop\nNorth,2030,2024,1100\nSouth,2030,2024,2200",
        ZONES,
        '{"year": "period"}',
        {"columns": {"year": "period"}},
    ),
    "two dates": (
        "name,date,pop\nNorth,2030Q1,1\nNorth,2030Q3,1100\nSouth,2030Q3,2200",
        ZONES,
        "date=VALUE",
        {"where": {"date": "*Q3"}},
    ),
    "editions": (
        "name,edition,2030\nNorth,old,1\nNorth,new,1100\nSouth,new,2200",
        ZONES,
        '`where={"edition": "new"}`',
        {"where": {"edition": "new"}},
    ),
    "parts": (
        "name,2030\nUrban\nNorth,1000\nSouth,2000\nRural\nNorth,100\nSouth,200",
        ZONES,
        "sum_over=",
        {"sum_over": "block"},
    ),
    "two rows": (
        "name,2030\nNorth,1000\nNorth,100\nSouth,2200",
        ZONES,
        '`sum_over=["name"]`',
        {"sum_over": "name"},
    ),
    "parts and their total": (
        "county,town,2030\nNorth,a,1100\nNorth,b,700\nNorth,c,400\nSouth,d,2200\n"
        "South,e,2000\nSouth,f,200",
        ZONES,
        "sum_over=",
        {"sum_over": "town"},
    ),
    "age codes": (
        "name,age,2030\nNorth,101,9\nNorth,200,1100\nSouth,200,2200",
        ZONES,
        "where=",
        {"where": {"age": 200}},
    ),
    "units": (
        "name,unit,2030\nNorth,NR,1100\nNorth,THS,1.1\nSouth,NR,2200",
        ZONES,
        "where=",
        {"where": {"unit": "NR"}},
    ),
    "one unit": (
        "name,2020 (thousands),2030\nNorth,1,1.1\nSouth,2,2.2",
        ZONES,
        "unit=",
        {"unit": 1000},
    ),
    "keys that disagree": (
        "code,name,2030\nA1,South,1100\nA2,North,2200",
        ZONES,
        "zone=NAME",
        {"columns": {"zone": "code"}},
    ),
    "two keys of the zones": (
        "area,2030\n1,1100\n2,2200",
        NUMBERED,
        "zone_id=",
        {"zone_id": "ward"},
    ),
    "row numbers": (
        "area,2030\n1,1100\n2,2200",
        zones_of(OBJECTID=[1, 2], name=["a", "b"]),
        "zone=area and `zone_id=` OBJECTID",
        {"columns": {"zone": "area"}, "zone_id": "OBJECTID"},
    ),
    "capitals": (
        TOWNS,
        ZONES,
        '`columns={"zone": "county"}` `sum_over=["town"]`',
        {"columns": {"zone": "county"}, "sum_over": "town"},
    ),
    "one name, two zones": (
        "up,name,2030\nN,Mid,1100\nS,Mid,2200",
        zones_of(code=["A1", "A2"], name=["Mid"] * 2),
        "zone='up + name' and a `lookup=`",
        {"columns": {"zone": "up + name"}, "lookup": {"N / Mid": "A1", "S / Mid": "A2"}},
    ),
    "a stray": (
        "name,2030\nNorth,1100\nSuid,2200",
        ZONES,
        "lookup=",
        {"lookup": {"Suid": "South"}},
    ),
    "no zone": (
        "name,kind,2030\nNorth,a,1100\nSouth,a,2200\n,b,70",
        ZONES,
        "where=",
        {"where": {"kind": "a"}},
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_advice_works(study, name):
    text, zones, advice, options = CASES[name]
    with pytest.raises(geopop.InputError) as refusal:
        study(text, zones)
    assert advice in str(refusal.value)
    assert list(study(text, zones, **options).values()) == [1100, 2200]


def test_a_table_of_one_year(study):
    text = "People in mid-2030\nname,population\n" + ROWS
    with pytest.raises(geopop.InputError, match="`years=`, such as 2030"):
        study(text, ZONES, years=None)
    assert sum(study(text, ZONES, years=2030).values()) == 3300


def test_several_sheets(study, tmp_path):
    sheets = {
        name: [["name", 2030], ["North", n], ["South", n]] for name, n in [("a", 5), ("b", 6)]
    }
    with pytest.raises(geopop.InputError, match="'a', 'b'. Choose with `sheet=`"):
        study(workbook(tmp_path / "t.xlsx", **sheets), ZONES)
    assert study(tmp_path / "t.xlsx", ZONES, sheet="b") == {"North": 6, "South": 6}
