from dataclasses import asdict

import numpy as np
import pytest

import geopop
from tests.helpers import country, plain_potential, scaled_totals

EARLIER, BASE, ZONES = country(0, (32, 48))


def model(tmp_path, text):
    (tmp_path / "model.toml").write_text(text)
    return geopop.read_model(tmp_path / "model.toml")


@pytest.mark.parametrize(
    ("kernel", "name", "value", "weight", "own"),
    [
        ("inverse", "exponent", 1.3, lambda km: km**-1.3, None),
        ("gaussian", "bandwidth", 2.5, lambda km: np.exp(-0.5 * (km / 2.5) ** 2), 0),
    ],
)
def test_a_planted_gravity_model_is_recovered(kernel, name, value, weight, own):
    people, zone = BASE.to_numpy(), ZONES.to_numpy().astype(int)
    potential = plain_potential(people**0.7, 3, weight=weight, own=own)
    rate = np.bincount(zone.ravel(), 0.3 * people.ravel())[zone]
    gains = potential * rate / np.bincount(zone.ravel(), potential.ravel())[zone]
    later = BASE + gains * np.random.default_rng(0).lognormal(0, 0.02, people.shape)
    result = geopop.calibrate({2020: BASE, 2030: later}, ZONES)
    found = result.model.parameters["potential"]
    assert (found["kernel"], found["windows"]) == (kernel, 7)
    assert (found[name], found["population_exponent"]) == pytest.approx((value, 0.7), rel=0.03)
    assert result.scores["method"][0] == "potential, model" and result.scores["ratio"][0] < 0.1


def test_planted_windows_by_type_are_recovered():
    base, windows = 3 * BASE, {1: 21, 2: 7, 3: 3, 4: 5}
    totals = scaled_totals(base, ZONES, 1.4)
    later = geopop.downscale(base, ZONES, totals, base_year=2020, windows=windows, exponent=1)
    assert geopop.calibrate({2020: base, 2030: later}, ZONES).model.windows == windows


def test_a_planted_trend_is_recovered(tmp_path):
    text = "pull = -0.05\nroom = 1\nfrontier = 0.9\nown = 0.4\nmomentum = 0.3"
    planted = model(tmp_path, "format_version = 3\n[trend]\n" + text)
    past = {"previous": EARLIER, "previous_year": 2010, "method": "trend", "model": planted}
    later = geopop.downscale(BASE, ZONES, scaled_totals(BASE, ZONES, 1.3), base_year=2020, **past)
    found = geopop.calibrate({2010: EARLIER, 2020: BASE, 2030: later}, ZONES).model
    assert asdict(found.trend) == pytest.approx(asdict(planted.trend), abs=0.02)
    assert model(tmp_path, found.to_toml()) == found


def test_two_dates_fit_the_places_and_leave_the_past_alone(tmp_path):
    planted = model(tmp_path, "format_version = 3\n[trend]\npull = 0.15\nroom = 3\nfrontier = 1")
    base, zones = 3 * BASE[:16, :32], ZONES[:16, :32]
    options = {"base_year": 2020, "method": "trend", "model": planted}
    later = geopop.downscale(base, zones, scaled_totals(base, zones, 1.15), **options)
    result = geopop.calibrate({2020: base, 2030: later}, zones)
    assert asdict(result.model.trend) == pytest.approx(asdict(planted.trend), abs=0.02)
    best = result.scores.iloc[0]
    assert best["method"] == "trend, model" and 0 < best["coarse_ratio"] < 1
    assert best["new_land"] == pytest.approx(best["observed_new_land"], rel=0.02)


def test_scores_come_from_zones_that_the_fit_did_not_see():
    base, zones = BASE[:8, :32], ZONES[:8, :32]
    totals = scaled_totals(base, zones, 1.5)
    spread = geopop.downscale(base, zones, totals, base_year=2020, windows=15, exponent=0.3)
    # One zone sprawls and the other grows in place, so each misleads the fit for the other.
    result = geopop.calibrate({2020: base, 2030: spread.where(zones == 1, 1.5 * base)}, zones)
    assert result.scores.set_index("method")["ratio"]["potential, model"] > 1.5


def test_a_model_file_of_format_1(tmp_path):
    found = model(
        tmp_path, 'format_version = 1\n[potential]\nkernel = "gaussian"\nwindows = [9, 7, 5, 3]'
    )
    assert (found.decay.kernel, found.windows) == ("gaussian", {1: 9, 2: 7, 3: 5, 4: 3})
    assert found.to_toml().startswith("format_version = 1")
    assert model(tmp_path, found.to_toml()) == found


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("format_version = 4", "upgrade"),
        ("format_version = 3\n[trend]\nspillover = 1", "unknown key"),
        ("[trend]\nneighbors = 1", "nearest: neighbours"),
        ("[trend]\nblend = 2", "less than or equal to 1"),
        ("[potential]\nbandwidth = -1", "above 0"),
        ("[potential]\nwindows = [1, 2]", "windows"),
    ],
)
def test_bad_model_files(tmp_path, text, message):
    with pytest.raises(geopop.InputError, match=f"(?s)model.toml:.*{message}"):
        model(tmp_path, text)
