import pandas as pd
import pytest

from geopop.inputs.zones.names import name_column, told_apart

CODES, NAMES = ["TN111", "TN112", "TN113"], ["Ariana", "Béja", "Ben Arous"]
OTHERS = {
    "iso": ["TN-12", "TN-31", "TN-13"],
    "HASC_1": ["TN.AN", "TN.BJ", "TN.BA"],
    "NAME_0": ["Tunisia"] * 3,
    "kind": ["Governorate"] * 3,
    "capitals": [name.upper() for name in NAMES],
    "VARNAME_1": ["Aryanah", "Bajah", "Bin Arus"],
}


@pytest.mark.parametrize("heading", ["NAME_1", "shapeName", "ADM2_EN", "nom", "NOM_ENT", "canton"])
def test_names_are_found_under_any_heading(heading):
    assert name_column(pd.DataFrame({"code": CODES, **OTHERS, heading: NAMES}), CODES) == heading


def test_a_parents_name_is_not_the_zones():
    assert name_column(pd.DataFrame({"code": CODES, "NAME_0": "Tunisia"}), CODES) is None


def test_only_namesakes_show_their_codes():
    assert told_apart(["Bo", "Ayr", "BO"], ["1", "2", "3"]) == ["Bo (1)", "Ayr", "BO (3)"]
