"""The Y function's traps, and the script. The noise method itself is in tests/noise."""

import re

import numpy as np
import pytest
from pytest import approx

import studio
from tests.noise.devices import COX, channel


def test_mosfet_lambert_is_the_papers_device():
    vgs, beta = np.linspace(-0.3, 1.2, 16), 0.01 * COX
    found = studio.load_model("mosfet_lambert").evaluate(
        {"Vgs": vgs, "Vds": 0.03, "Vt": 0.2, "beta": beta, "theta1": 1 + beta * 1e3, "theta2": 0.5, "eta": 1}
    )
    current, gm, _ = channel(vgs, Rsd=1e3)
    assert found["Ids"] == approx(current, rel=1e-9, abs=0)
    assert found["gm"] == approx(gm, rel=1e-9, abs=0)


def test_a_good_lambert_fit_of_a_short_device_gives_no_theta1_for_the_noise_method(shared):
    """Its theta1 is negative, and over the length series would give an Rsd of about −100 ohm."""
    (path,) = shared.glob("ihp/nmos/*L0u13*idvg~300K*")
    where = "abs(Vds - 0.05) < 0.001 and Vbs == 0"
    result = studio.fit("mosfet_lambert", path, where=f"{where} and Ids > 1e-9", scale="log")
    assert result.rmse < 0.035
    assert result.values["theta1"] < 0

    gates, f = np.repeat([0.6, 0.8, 1, 1.2], 3), np.tile([1, 10, 100], 4)
    noise = {"Vgs": gates, "Vds": 0.05, "f": f, "S_Vg": 1e-11 * gates / f}
    curves = sorted(shared.glob("ihp/nmos/*idvg~300K*"))
    found = studio.extract("noise-cnf-cmf", [*curves, noise], fixed={"L": "0.13 um"}, where=where)
    assert -6 < found.values["Rsd"] < 15
    assert "with the window" in " ".join(found.warnings)


@pytest.mark.slow
def test_the_script(script):
    printed = script("tataridou_noise.py", figures=3)
    table = np.array([line.split() for line in printed.splitlines()[1:4]], dtype=float)
    assert table[:, 1] == approx([5, 5, 5], rel=0.01)
    assert table[:, 2] == approx([5, 4.0, 1.5], abs=0.1)
    assert float(re.search(r" Omega = ([\d.]+)", printed)[1]) == approx(5, rel=0.1)
