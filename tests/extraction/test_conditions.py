"""Curves and rows at other temperatures and biases are kept apart, and a loop's ways keep their order."""

import numpy as np
import pytest
from pytest import approx

from studio import StudioError, analyze, extract
from tests.extraction.devices import mosfet, schottky, square_law

GATE = np.linspace(-0.2, 1.6, 91)


def test_rows_a_few_kelvin_apart_are_two_series_as_curves_are():
    gaps = np.array([5, 10, 20, 40]) * 1e-6
    table = {
        "L": np.tile(gaps, 2),
        "R": np.r_[2e6 * gaps + 10, 2.2e6 * gaps + 10],
        "T": np.repeat([300, 304], 4),
    }
    found = extract("tlm", table, fixed={"W": 1e-4})
    assert found.values["Rsheet"] == approx(200)
    assert "Left out 4 rows at other temperatures" in " ".join(found.notes)


def test_drift_across_a_whole_number_is_no_temperature_series():
    with pytest.raises(StudioError, match="two or more temperatures"):
        extract("richardson", [schottky(T) | {"T": T} for T in (300.3, 300.7)])


def test_dibl_does_not_mix_forward_and_reverse_body_bias():
    curves = [
        square_law(GATE, drain, Vt=0.5 - 0.2 * body, dibl=0.05) | {"Vbs": body}
        for body, drain in ((-0.3, 0.1), (0.3, 1.0), (-0.3, 1.0), (0.3, 0.1))
    ]
    assert extract("dibl", curves).values["DIBL"] == approx(0.05, abs=0.004)


@pytest.mark.parametrize("start", [0, 15])
def test_the_way_back_is_the_later_one_even_if_it_is_longer(start):
    out, back = mosfet(Vt=0.4, eta=1.3), mosfet(Vt=0.5, eta=1.3)
    loop = {name: np.r_[out[name][start:], back[name][-2::-1]] for name in out}
    assert extract("hysteresis", loop).values["Vt_shift"] == approx(0.1, abs=0.005)
    assert extract("peak-gm", loop).values["Vt_back"] == approx(0.5, abs=0.03)


def test_an_analysis_fits_all_curves_of_a_device_whose_temperature_drifts():
    drain = np.linspace(0, 2, 41)
    curves = [square_law(gate, drain) | {"T": T} for gate, T in ((1.0, 299.3), (1.4, 299.9), (1.8, 300.6))]
    assert len(analyze(curves).fit.rows) > 2 * len(drain)
