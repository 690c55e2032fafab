"""Roy's two devices. The derivative and the diode methods on them are in tests/regularization and extraction."""

import re

import numpy as np
import pytest
from pytest import approx

import studio


def test_table_2_and_its_transconductance_with_a_series_resistance():
    x, table = np.array([0.1, 1, 3]), {"mu0": 280, "theta1": 0.02, "theta2": 0.05, "nu": 0.04}
    below = 1 + 0.02 * x + 0.05 * x**2
    channel = 280 * 157e-9 * 20 / 7 * x**1.04 / below
    slope = channel * (1.04 / x - (0.02 + 0.1 * x) / below)
    found = studio.load_model("mosfet_coulomb").evaluate(
        {"Vgs": x + 0.5, "Vds": 0.2, "Vt": 0.5, "Rp": 500, "W": 20e-6, "L": 7e-6, "Cox": 157e-9, **table}
    )
    assert found["Ids"] == approx(0.2 * channel / (1 + 500 * channel), rel=1e-9, abs=0)
    assert found["gm"] == approx(0.2 * slope / (1 + 500 * channel) ** 2, rel=1e-9, abs=0)


@pytest.mark.slow
def test_the_script(script):
    printed = script("roy_schottky.py", figures=2)
    assert "0.98045 mA, 13.135 mS" in printed
    errors = np.array(re.findall(r"([\d.]+)% +([\d.]+)% +([\d.]+)%", printed), dtype=float)
    assert errors.shape == (3, 3)
    assert (errors[:, 1:] < errors[:, :1] / 5).all()
    assert [float(text) for text in re.findall(r"phi_b = ([\d.]+)", printed)] == approx([0.6] * 4, abs=0.01)
