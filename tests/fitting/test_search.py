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


def test_the_search_is_repeatable():
    data = random_device("finfet_kink", np.random.default_rng(3))[0]
    assert studio.fit("finfet_kink", data).values == studio.fit("finfet_kink", data).values
