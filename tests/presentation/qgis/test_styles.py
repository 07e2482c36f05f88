import pandas as pd
import pyproj
import pytest

import geopop
from geopop.presentation.scales import PERCENT, POPULATION
from tests.helpers import MARKUP
from tests.io.writing.projections import UNUSUAL, downscale_in, in_degrees
from tests.presentation.qgis.system import in_qgis


def opened(folder):
    return in_qgis("open_in_qgis.py", folder)


def test_qgis_opens_the_demo_after_a_move(demo):
    found = opened(demo)
    assert found["invalid"] == [] and len(found["sources"]) == 32
    cities = pd.read_csv(demo / "cities_redrawn.csv")
    assert found["cities"] == [cities.query("year == 2016")["city"].max()]
    assert "Cities, towns and rural land in 2050" in found["groups"]["high"]
    assert all(source.startswith(str(demo)) for source in found["sources"])
    grid = geopop.read_population(demo / "population_high_2030.tif")
    assert pyproj.CRS(found["crs"]).equals(grid.rio.crs, ignore_axis_order=True)
    assert list(found["groups"]) == ["high", "medium"]
    assert found["groups"]["high"][:2] == ["Population in 2030", "Change to 2030"]
    assert set(POPULATION.colours[2:]) <= set(found["colours"])
    assert len(set(PERCENT.colours) & set(found["growth_colours"])) >= 2
    assert "Durban" in found["labels"] and found["towns_style"] == "graduatedSymbol"
    assert found["label_weight"] == 0
    assert found["styles"].pop("zones.tif") == "paletted"
    assert set(found["styles"].values()) == {"singlebandpseudocolor"}


def test_markup_is_text_in_qgis(marked_up):
    found = opened(marked_up)
    assert found["invalid"] == [] and found["title"] == MARKUP and MARKUP in found["groups"]
    assert MARKUP in found["labels"] and not found["labels_are_html"]


def test_qgis_knows_an_unusual_crs_in_every_file(tmp_path, monkeypatch):
    for number, crs in enumerate(UNUSUAL):
        (tmp_path / str(number)).mkdir()
        monkeypatch.chdir(tmp_path / str(number))
        downscale_in(crs)
    found = in_qgis("crs_in_qgis.py", tmp_path)
    for number, crs in enumerate(UNUSUAL):
        assert len(places := found[str(number)]) > 10
        assert places == {name: pytest.approx(in_degrees(crs)) for name in places}
