"""The report's Tables 4 and 5. The noise of its circuits is in tests/noise."""

import numpy as np
import pytest
from pytest import approx

import studio


@pytest.mark.parametrize(
    ("name", "values", "currents"),
    [
        ("pin_sclc", {"Is": 2e-14, "m": 4.55, "K": 6.15, "Rs": 1000}, [3.061e-9, 1.303e-7, 8.089e-5]),
        ("pin_series_diodes", {"Is_rec": 1.1e-14, "Is_diff": 4e-10, "K": 60}, [2.781e-9, 1.118e-7, 7.406e-5]),
        ("nip_sclc", {"Is_rec": 2.5e-15, "Is_diff": 2.5e-20, "K": 920}, [2.868e-9, 7.840e-8, 1.639e-6]),
    ],
)
def test_the_checked_currents(name, values, currents):
    found = studio.load_model(name).evaluate({"V": np.array([0.7, 1, 2]), **values})
    assert found["I"] == approx(currents, rel=4e-4, abs=0)


@pytest.mark.slow
def test_the_script(script):
    printed = " ".join(script("pin_nip_report.py", figures=3).split())
    assert "0.7 3.061e-09 2.3e-09 8.34e-28 4.9e-28 1.0 1.303e-07 1.1e-07 4.50e-26 3.3e-26" in printed
    assert "D697, PIN2 1.63 1.27, report 1.6 1.3" in printed
