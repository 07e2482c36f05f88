import pandas as pd
import pytest

from geopop.io.writing.formats import csv_text, file_name, file_stems
from geopop.io.writing.staging import signed, staged


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_only_what_a_spreadsheet_would_run_is_marked(dtype):
    table = pd.DataFrame({"=a": ["x", "=1+1", None], "b": ["-1", "y", None]}, dtype=dtype)
    assert csv_text(table).decode().splitlines() == ["'=a,b", "x,-1", "'=1+1,y", ","]


@pytest.mark.parametrize("letter", ["ก", "д", "東", "𠀀"])
def test_names_with_two_long_stems_fit_and_stay_distinct(tmp_path, letter):
    stems = file_stems([letter * 47 + "a", letter * 47 + "b", letter * 60, letter * 61])
    names = [file_name("exposed_", one, f"_{other}_2030.qml") for one in stems for other in stems]
    for text in ("first", "second"):
        with staged(tmp_path, []) as stage:
            for name in names:
                stage.write(name, signed(text))
        for name in names:  # the longest that another program leaves beside a result
            (tmp_path / f"{name}.ovr.aux.xml").touch()
    assert len(list(tmp_path.glob("*_2030.qml"))) == 16


def test_names_that_fit_are_left_as_they_are():
    (stem,) = file_stems(["ก" * 60])
    assert file_name("exposed_", stem, "_high_2030.tif") == f"exposed_{'ก' * 48}_high_2030.tif"
