"""PC-Axis, JSON-stat, HTML and the XML of Excel 2003 become ordinary sheets."""

import gzip
import io
import json
import zipfile

import pytest

import geopop
from geopop import limits
from geopop.io.tables.sheets import read_sheets, sheets_in, text_sheet
from tests.helpers import notices, real

PX = """CHARSET="ANSI";
CODEPAGE="utf-8";
LANGUAGE="en";
TITLE[sv]="Folkmängd";
TITLE="People; by region "
"and year";
UNITS="1000 persons";
STUB="region","sex";
STUB[sv]="region","kön";
HEADING="year";
VALUES("region")="Alder, North",
"Birch";
VALUES[sv]("region")="Al","Björk";
VALUES("sex")="men","women";
TIMEVAL("year")=TLIST(A1),"2030","2040";
CODES("region")="01","02";
CODES("sex")="1","2";
NOTE="a = b; c";
DATA=
1.5 2 3 4
5 "-" 7 8;
"""
KEYED = PX.split("DATA=")[0] + 'KEYS("region")=CODES;KEYS("sex")=VALUES;DATA=\n'
DIMENSIONS = {
    "geo": {
        "label": "region",
        "category": {"index": {"02": 1, "01": 0}, "label": {"02": "Birch", "01": "Alder"}},
    },
    "sex": {"category": {"label": {"T": "Total"}}},
    "what": {"category": {"index": ["people"], "unit": {"people": {"multiplier": 3}}}},
    "time": {"category": {"index": ["a", "b"], "label": {"a": "2030", "b": "2040"}}},
}
LAYOUT = {"id": list(DIMENSIONS), "size": [2, 1, 1, 2], "role": {"time": ["time"]}}
DATASET = {"label": "People", "dimension": DIMENSIONS, "value": [1, 2, 3, 4]} | LAYOUT
OLD_DATASET = {"label": "People", "dimension": DIMENSIONS | LAYOUT, "value": [1, 2, 3, 4]}
TABLE = "<table><tr><th>zone<th>2030<tr><td>Alder<td>4500<tr><td>Birch<td>12000</table>"
XML = """<?xml version="1.0"?><?mso-application progid="Excel.Sheet"?>
<Workbook xmlns="{0}" xmlns:ss="{0}"><Worksheet ss:Name="People"><Table>
<Row ss:Index="2"><Cell ss:MergeAcross="1"><Data ss:Type="String">01</Data></Cell>
<Cell><Data ss:Type="Number">1.5</Data><Comment><Data>Checked</Data></Comment></Cell></Row>
<Row><Cell ss:Index="3"><Data ss:Type="Error">#N/A</Data></Cell></Row>
</Table></Worksheet><Worksheet ss:Name="Empty"/></Workbook>
""".format("urn:schemas-microsoft-com:office:spreadsheet")


def sheets(content, sheet=None, encoding=None):
    content = json.dumps(content) if isinstance(content, dict) else content
    data = content.encode() if isinstance(content, str) else content
    return sheets_in(data, "t.xls", sheet, encoding, ())


def rows(content, **options):
    (only,) = sheets(content, **options)
    return only.rows


def figures(content):
    return [row[-1] for row in rows(content)[3:]]


def zipped(files):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return packed.getvalue()


def test_pc_axis_in_its_default_language():
    assert rows(PX)[:5] == [
        ["People; by region and year"],
        ["Unit: 1000 persons"],
        ["region", "region code", "sex", "year", "value"],
        ["Alder, North", "01", "men", "2030", 1.5],
        ["Alder, North", "01", "men", "2040", 2],
    ]
    assert figures(PX.replace("7 8", '".." "......"')) == [1.5, 2, 3, 4, 5, 0, "", ""]


def test_lines_that_a_keyed_file_leaves_out_are_zeros():
    assert figures(KEYED + '"02","men",5 6\n"01","men",1 2;') == [1, 2, 0, 0, 5, 6, 0, 0]


def test_units_that_differ_get_a_column():
    found = rows(PX.replace("NOTE=", 'CONTVARIABLE="sex";UNITS("women")="persons";NOTE='))
    assert found[1] == ["region", "region code", "sex", "unit", "year", "value"]
    assert [row[3] for row in found[2:6:2]] == ["1000 persons", "persons"]


@pytest.mark.parametrize("content", [DATASET, {"dataset": OLD_DATASET}], ids=["2.0", "1.x"])
def test_json_stat(content):
    assert rows(content) == [
        ["People"],
        ["Unit: thousands"],
        ["region", "region code", "sex", "what", "time", "value"],
        ["Alder", "01", "Total", "people", "2030", 1],
        ["Alder", "01", "Total", "people", "2040", 2],
        ["Birch", "02", "Total", "people", "2030", 3],
        ["Birch", "02", "Total", "people", "2040", 4],
    ]


@pytest.mark.parametrize("value", [{"3": 4, "0": 1}, [1, None, "..", "4"]])
def test_missing_figures_of_json_stat_are_blank(value):
    assert figures(DATASET | {"value": value}) == [1, "", "", 4]


def test_a_bundle_and_a_page_have_sheets():
    bundle = {"low": OLD_DATASET, "high": OLD_DATASET | {"value": [5, 6, 7, 8]}}
    assert [one.name for one in sheets(bundle)] == ["low", "high"]
    assert rows(bundle, sheet="high")[-1][-1] == 8
    page = f"<table><tr><td><h2>Low</h2>{TABLE}<td>Menu<tr><td><h2>High</h2>{TABLE}</table>"
    assert [one.rows[0] for one in sheets(page)] == [["Low"], ["Menu"]]
    (second,) = sheets(page, "table 2")
    assert second.source == "t.xls, sheet 'table 2'" and second.rows[1] == ["High"]


def test_html_is_read_as_it_is_shown():
    page = """People, by zone<br>in <b>2030</b><style>td {}</style><TABLE><caption>Low</caption>
    <thead><tr><th rowspan=9>zone<th colspan="2">People<tr><th>men<th>women</thead>
    <tr><td>&nbsp;&nbsp;Alder<br>&amp;
        Ash<td rowspan=2>12<sup>1</sup><td> <span style="display:none">007</span>1&nbsp;300
    <tr><td>Birch<td>&nbsp;</TABLE><p>Source: made up"""
    assert rows(page) == [
        ["People, by zone"],
        ["in 2030"],
        ["Low"],
        ["zone", "People", ""],
        ["", "men", "women"],
        ["  Alder & Ash", "12¹", "1 300"],
        ["Birch", "", ""],
        [],
        ["Source: made up"],
    ]


def test_excel_xml():
    assert rows(XML) == [["", "", ""], ["01", "", 1.5], ["", "", "#N/A"]]


@pytest.mark.parametrize("saved_as", ["iso-8859-2", "utf-8", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        f"<meta charset='iso-8859-2'>{TABLE}",
        PX.replace("utf-8", "iso-8859-2"),
        XML.replace('"1.0"', '"1.0" encoding="iso-8859-2"').replace(">01<", ">Birch<"),
    ],
    ids=["html", "px", "xml"],
)
def test_a_declared_encoding_is_used_unless_the_file_is_unicode(text, saved_as):
    assert any("Łęg" in row for row in rows(text.replace("Birch", "Łęg").encode(saved_as)))


@pytest.mark.parametrize(
    ("name", "text"),
    [("t.px", PX), ("t.json", json.dumps(DATASET)), ("t.html", TABLE), ("t.xls", XML)],
    ids=["px", "json", "html", "xml"],
)
def test_packed(name, text):
    assert rows(gzip.compress(text.encode())) == rows(zipped({name: text})) == rows(text)


def test_pages_beside_a_table_in_an_archive_are_notes():
    assert rows(zipped({"t.csv": "a,1", "about.html": TABLE, "meta.json": "{}"})) == [["a", "1"]]


@pytest.mark.parametrize(
    "content",
    [
        PX[:-6],
        PX[:200],
        PX.replace("8;", "8 9;"),
        KEYED + '"03","men",5 6;',
        KEYED + '"02","men",5;',
        json.dumps(DATASET)[:-9],
        DATASET | {"value": [1, 2, 3]},
        DATASET | {"value": {"0": 1}, "size": [1, 1, 1, 4]},
        {"type": "FeatureCollection", "features": []},
        TABLE[:-10],
        "<!DOCTYPE html><p>Sign in, please</p></html>",
        XML[:-40],
        '<?xml version="1.0"?><other/>',
    ],
    ids=range(13),
)
def test_damage_gets_a_short_error(content):
    with pytest.raises(geopop.InputError, match=r"^t.xls looks like [^<>{}]{30,150}$"):
        sheets(content)


def test_sizes_are_checked_before_cells_are_made(monkeypatch):
    many = {"category": {"index": [f"c{k}" for k in range(100)]}}
    cube = {"id": [*"abcde"], "size": [100] * 5, "dimension": dict.fromkeys("abcde", many)}
    values = ",".join(f'"c{k}"' for k in range(100))
    px = 'STUB="a","b","c","d","e";' + "".join(f'VALUES("{name}")={values};' for name in "abcde")
    page = "<table><tr>" + "<td colspan=1000>" * 100 + "<tr>" * 1000 + "</table>"
    for content in (cube | {"value": {}}, px + "DATA=1;", page, XML.replace('"2"', '"99999999"')):
        with pytest.raises(geopop.InputError, match="cells is past the limit"):
            sheets(content)
    monkeypatch.setattr(limits, "TABLE_CELLS", 30)
    with pytest.raises(geopop.InputError, match="48 cells is past the limit"):
        sheets({"low": OLD_DATASET, "high": OLD_DATASET})


def test_markup_within_a_cell_leaves_a_csv_a_csv():
    assert rows(f"zone,about\nA,{TABLE}") == [["zone", "about"], ["A", TABLE]]


def test_the_indentation_of_a_line_is_kept():
    text = 'zone, 2030\n"All\n  zones", 3\n    Alder, 1\n  "Birch, East", "2,0"\n   \n'
    assert text_sheet(text, "t.csv").rows[1:] == [
        ["All\n  zones", "3"],
        ["    Alder", "1"],
        ["  Birch, East", "2,0"],
        [""],
    ]


@pytest.mark.parametrize(
    ("text", "people"),
    [(PX, 16_500), (json.dumps(DATASET), 4_000), (TABLE, 16_500)],
    ids=["px", "json", "html"],
)
def test_totals_are_read_in_their_unit(tmp_path, text, people):
    (path := tmp_path / "t.xls").write_text(text, "utf-8")
    with notices():
        table = geopop.read_totals(path)
    assert table.population[table.year == 2030].sum() == people


def test_published_files():
    name = "countries/costa_rica/Proyecciones_Distritales_de_Poblacion_de_Costa_Rica_2019.xls"
    with notices():
        (page,) = read_sheets(real(name), None, None)
    assert page.rows[2] == ["", "Total"] and page.rows[-1] == ["Total", "5057999"]
    (cube,) = read_sheets(real("tables/example.px"), None, None)
    assert cube.rows[3] == ["Ambos sexos", "Total", "000", "Total", 95_258]
    assert len(cube.rows) == 3 + 3 * 184 * 19
