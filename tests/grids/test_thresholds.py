import numpy as np
import pytest

import geopop
from geopop.grids.thresholds import Extremes
from tests.helpers import command, make_grid, notices


@pytest.mark.parametrize(
    ("values", "unit", "rule", "doubt"),
    [
        ([0, 1.2, 999], "m", {"above": 0.5}, "give `nodata=` 999."),
        ([0, 1.2, 998, 999], "m", {"above": 0.5}, "give `nodata=` 998,999."),
        ([0, 1.2, 5000], "", {"above": 0.5}, "give `nodata=` 5000."),
        ([0, 300, 645, 999], "cm", {"above": 50}, "give `nodata=` 999."),
        ([-9998, -2.2, -0.3, 8], "m", {"below": 5}, "give `nodata=` -9998."),
        ([30, 90, -1], "min", {"below": 60}, "give `nodata=` -1."),
        ([0, 10, 120], "cm", {"above": 0.5}, "far above 0.5 cm"),
        ([0, 10, 120], "", {"above": 0.5}, "far above 0.5"),
        ([0, 0.2, 30, 120], "cm", {"above": 1}, "above 1 cm is counted, and not 1 m"),
        ([290, 310], "K", {"above": 35}, "every value is above 35 K"),
        ([0, 10, 120], "cm", {"above": 50}, None),
        ([0, 1.2, 999], "m", {"below": 0.5}, None),
        ([3, 970, 998, 999], "m", {"above": 500}, None),
        ([-2.5, -1, 0, 30], "m", {"below": 5}, None),
        ([1, 2, 999], "", {"classes": 999}, None),
    ],
)
def test_doubts(values, unit, rule, doubt):
    hazard = make_grid([values]).assign_attrs(units=unit)
    with notices() as texts:
        geopop.exposure(make_grid([[10] * len(values)]), hazard, **rule)
    assert [doubt in text for text in texts] == [True] * (doubt is not None)


@pytest.mark.parametrize("seed", range(5))
def test_the_ends_do_not_depend_on_how_a_map_is_cut(seed):
    rng = np.random.default_rng(seed)
    values, extremes = rng.choice([np.nan, *rng.normal(size=3 + 4 * seed)], 200), Extremes()
    for part in np.split(values, np.sort(rng.integers(0, 200, 9))):
        extremes.add(part)
    distinct = np.unique(values[~np.isnan(values)])
    assert set(extremes.ends) == {*distinct[:3], *distinct[-3:]}


def test_the_unit_is_shown_beside_the_threshold(job, tmp_path):
    make_grid([[120, 10, 0, 0, 0, 0, 0]]).assign_attrs(units="cm").rio.to_raster("depth.tif")
    done = command(*job, "--hazard", "depth.tif", "--hazard-above", "50")
    assert "depth, above 50 cm: 900 people" in done.stdout
    assert "above 50 cm" in (tmp_path / "out/report.html").read_text("utf-8")
