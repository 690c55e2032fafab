"""The kink study, on measured output curves and on the paper's table."""

import numpy as np
import pytest
from pytest import approx

import studio
from tests.extraction.devices import joined, mirrored

VDS = np.linspace(0, 2, 61)


def curve(vgs, alpha, seed=0):
    x = vgs - 0.4
    v = np.minimum(VDS, x)
    current = 2e-4 * (x * v - v**2 / 2) * (1 + 0.05 * VDS) - alpha * np.exp(-20 * (VDS - 0.7) ** 2)
    noise = 1e-7 * np.random.default_rng(seed).standard_normal(61)
    return {"Vgs": np.full(61, vgs), "Vds": VDS, "Ids": current + noise}


def test_the_checked_errors_of_a_measured_transistor(shared):
    (path,) = shared.glob("ihp/nmos/*L0u13*idvd~300K*")
    result = studio.extract("kink", path)
    for name, listed in (
        ("delta_plain", [7.44e-7, 1.07e-5, 3.07e-5, 5.24e-5, 7.24e-5]),
        ("delta", [4.2e-7, 2.73e-6, 5.82e-6, 7.42e-6, 7.72e-6]),
    ):
        assert (np.array([row[name] for row in result.table]) < 1.05 * np.array(listed)).all()
    assert "empirical" in result.warnings[0]


def test_a_kink_is_recovered_and_an_absent_one_is_not_earned():
    result = studio.extract("kink", mirrored(joined(curve(1.0, 0), curve(1.6, 5e-6, 1))))
    for name, true in {"kN": 2e-4, "Vt": -0.4, "alpha": -5e-6, "beta": 20, "chi": -0.7}.items():
        assert result.values[name] == approx(true, abs=3 * result.stderr[name])
        assert result.stderr[name] < 0.05 * abs(true)
    assert result.table[0]["BIC_gain"] < 10 < result.table[1]["BIC_gain"]
    assert "At Vgs = -1 V the kink does not earn" in " ".join(result.warnings)


def test_the_smiling_curve_is_delta_against_kn():
    data = curve(1.6, 5e-6)
    result = studio.extract("kink", data)
    plain, kinked = result.figure().panels[1].series
    gain, threshold, modulation = (result.values[f"{name}_plain"] for name in ("kN", "Vt", "lambda"))
    v = np.minimum(VDS, 1.6 - threshold)
    fitted = np.outer(gain * plain.x, ((1.6 - threshold) * v - v**2 / 2) * (1 + modulation * VDS))
    assert plain.y == approx(np.sqrt(np.mean((fitted - data["Ids"]) ** 2, axis=1)), rel=1e-6, abs=0)
    assert kinked.x[kinked.y.argmin()] == approx(1)
    assert kinked.y.min() == approx(result.values["delta"], rel=1e-6, abs=0)


def test_a_curve_without_its_gate_voltage_is_refused():
    with pytest.raises(studio.StudioError, match=r'fixed={"Vgs"'):
        studio.extract("kink", {"Vds": VDS, "Ids": curve(1, 0)["Ids"]})


@pytest.mark.slow
def test_the_script(script):
    lines = script("yang_kink.py", figures=1).splitlines()
    table = np.array([line.split() for line in lines[9:14]], dtype=float)
    assert table[:, 1] == approx([2.260e-4, 3.365e-4, 3.850e-4, 3.060e-4, 2.296e-4], rel=0.03)
    assert table[:, 2] == approx([0.5275, 1.1437, 1.9238, 2.5900, 3.2157], abs=0.03)
