import zipfile

import openpyxl
import pytest

import geopop
from geopop.io.tables.files import workbooks

SPACES = " ".join(
    f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
    for name in ("office", "table", "text")
)


def cell(text="", times=1):
    start = f'<table:table-cell table:number-columns-repeated="{times}"'
    held = f' office:value-type="string"><text:p>{text}</text:p></table:table-cell>'
    return start + (held if text else "/>")


def row(cells, times=1):
    return f'<table:table-row table:number-rows-repeated="{times}">{cells}</table:table-row>'


def ods(path, *tables):
    body = "".join(
        f'<table:table table:name="s{k}">{rows}</table:table>' for k, rows in enumerate(tables)
    )
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {SPACES}><office:body><office:spreadsheet>{body}"
            "</office:spreadsheet></office:body></office:document-content>",
        )
    return path


@pytest.mark.parametrize(
    "tables",
    [
        [row(cell("1", 1000), 1_000_000)],
        [row(cell("a")) + row(cell(), 1_000_000) + row(cell("", 16_000) + cell("b"))],
        [row(cell("1", 16_000)) + row(cell("1"), 1_000_000)],
        [row(cell("1", 40), 1_000_000)] * 2,
        [row(cell("long " * 1000), 1_000_000)],
        [row(cell('a<text:s text:c="2000000000"/>'))],
    ],
    ids=["repeats", "far cell", "ragged", "sheets", "long text", "spaces"],
)
def test_an_ods_file_is_refused_before_it_is_loaded(tmp_path, monkeypatch, tables):
    monkeypatch.setattr(workbooks, "CalamineWorkbook", None)
    with pytest.raises(geopop.InputError, match="t.ods: .* is past the limit"):
        geopop.read_totals(ods(tmp_path / "t.ods", *tables))


def test_blanks_at_the_ends_of_a_sheet_do_not_count(tmp_path):
    rest = cell("", 16_382)
    rows = row(cell("zone") + cell("2030") + rest) + row(cell("A") + cell("750") + rest)
    path = ods(tmp_path / "t.ods", rows + row(cell("", 16_384), 1_048_574))
    assert list(geopop.read_totals(path)["population"]) == [750]


def test_a_far_cell_of_xlsx_is_found_however_it_is_written(tmp_path, monkeypatch):
    openpyxl.Workbook().save(path := tmp_path / "t.xlsx")
    with zipfile.ZipFile(path, "a") as archive:
        far = '<x:c s="1" r="XFD1048576" t="n">\n<x:v>1</x:v></x:c>'
        archive.writestr("xl/worksheets/sheet2.xml", far)
    monkeypatch.setattr(workbooks, "CalamineWorkbook", None)
    with pytest.raises(geopop.InputError, match="17,179,869,184 cells is past the limit"):
        geopop.read_totals(path)
