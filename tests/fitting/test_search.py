"""A sample of what benchmarks/search.py measures on hundreds of devices."""

import numpy as np
import pytest

import studio
from tests.fitting.devices import DEVICES, fits_as_well_as_the_truth, random_device

# A hundred devices where a fit takes milliseconds; fewer where the search needs all its rounds.
COUNTS = {"solar_cell": 20, "mosfet_coulomb": 20, "finfet_kink": 30, "pin_sclc": 40, "opfet": 30}
COUNTS |= dict.fromkeys(["diode_shunt", "schottky_spread", "junction_capacitance", "threshold_drift"], 10)
COUNTS |= dict.fromkeys(["diode_double", "diode_breakdown", "mos_capacitance", "tft", "mosfet_short"], 4)


@pytest.mark.slow
@pytest.mark.parametrize("name", DEVICES)
def test_random_devices_fit_as_well_as_their_true_parameters(name):
    random, count = np.random.default_rng(7), COUNTS.get(name, 100)
    fits = [fits_as_well_as_the_truth(name, *random_device(name, random)) for _ in range(count)]
    assert sum(as_well for as_well, _ in fits) >= 0.99 * count


@pytest.mark.parametrize("name", ["diode", "mosfet_y"])
def test_a_users_model_with_no_ranges_at_all(name):
    declaration = studio.load_model(name).to_dict()
    declaration["parameters"] = {key: {} for key in declaration["parameters"]}
    model, random = studio.Model(declaration), np.random.default_rng(7)
    assert all(fits_as_well_as_the_truth(model, *random_device(name, random))[0] for _ in range(4))


@pytest.mark.slow
def test_a_large_batch_finds_a_peak_that_falls_between_the_sampled_points():
    model = studio.Model(
        {
            "name": "peak",
            "inputs": {"x": {}},
            "outputs": {"y": {}},
            "parameters": {"height": {}, "centre": {"search": [0, 1]}, "level": {}},
            "equations": {"y": "level + height*exp(-((x - centre)/0.01)**2)"},
        }
    )
    random, x = np.random.default_rng(0), np.linspace(0, 1, 201)
    centres = random.uniform(0.1, 0.9, (120, 1))
    y = 1 + 5 * np.exp(-(((x - centres) / 0.01) ** 2)) + 0.01 * random.standard_normal((120, len(x)))
    # Height and centre have one unit, and can be exchanged unnoticed where there is no peak.
    assert studio.fit(model, {"x": x, "y": y[1]}).values["centre"] == pytest.approx(centres[1, 0], abs=1e-3)
    y[0] = 1.0
    table = studio.fit_many(model, {"x": x, "y": y})
    np.testing.assert_allclose(table["centre"][1:], centres[1:, 0], atol=1e-3)


@pytest.mark.slow
def test_the_number_of_cores_does_not_change_the_answer(monkeypatch):
    data, found = random_device("finfet_kink", np.random.default_rng(3))[0], []
    monkeypatch.setattr("studio.fitting.optimiser._WORTH_THREADS", 0)
    for count in (1, 3):
        monkeypatch.setattr("studio.fitting.optimiser.cores", lambda count=count: count)
        found.append(studio.fit("finfet_kink", data).values)
    assert found[0] == found[1]


@pytest.mark.parametrize("seed", range(4))
def test_a_width_is_positive_and_a_phase_within_a_turn(seed):
    equation = "y = exp(-(x/width)**2) * sin(20*x + phase)"
    model = studio.Model(
        name="burst", inputs=["x"], outputs=["y"], parameters=["width", "phase"], equations=[equation]
    )
    x = np.linspace(-1, 1, 100)
    y = np.exp(-((x / 0.4) ** 2)) * np.sin(20 * x - 0.7) + np.random.default_rng(0).normal(0, 0.01, len(x))
    found = studio.fit(model, {"x": x, "y": y}, seed=seed).values
    assert (found["width"], found["phase"]) == pytest.approx((0.4, -0.7), abs=0.02)
