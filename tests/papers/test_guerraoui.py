"""The MESFET under light. The model's defaults are the paper's Table 1."""

import re

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import least_squares

import studio
from tests.conftest import ROOT


def at(name, **values):
    return studio.load_model("opfet").evaluate({"Vgs": 0, "Vds": 0.1, "P_op": 0.1, **values})[name]


def test_the_pinch_off_needs_the_permittivity_of_silicon():
    assert (at("Vp"), at("V_off", P_op=0), at("Vp", eps_r=12.9)) == approx((1.53, -0.73, 1.40), abs=0.005)


def test_the_checked_conductances():
    assert at("Vop") == approx(0.305, abs=0.001)
    found = at("G_D", Vgs=np.array([0, -0.3, 0, 0]), Vds=np.array([0.1, 0.1, 0.4, 0.3]))
    assert 1e3 * found == approx([5.8, 3.7, 4.79, 5.10], abs=0.01)


def test_the_conductance_is_the_slope_of_the_current():
    low, high = at("Ids", Vds=np.array([0.1999, 0.2001]))
    assert at("G_D", Vds=0.2) == approx((high - low) / 2e-4, rel=1e-7)


@pytest.mark.parametrize("light", [0.01, 0.1])
@pytest.mark.parametrize(
    ("name", "start", "stop", "sign"),
    [
        ("Z", 10e-6, 100e-6, 1),
        ("a", 0.16e-6, 0.3e-6, 1),
        ("N_D", 4e22, 2e23, 1),
        ("L", 0.3e-6, 2e-6, -1),
        ("N_T", 1e16, 1e18, -1),
        ("Vgs", 0, -0.3, -1),
        ("Vds", 0.1, 0.4, -1),
    ],
)
def test_trends(name, start, stop, sign, light):
    assert (sign * np.diff(at("G_D", P_op=light, **{name: np.linspace(start, stop, 20)})) > 0).all()


def test_the_conductance_rises_with_light_and_saturates():
    rise = np.diff(at("G_D", P_op=np.linspace(0, 0.1, 21)))
    assert (np.diff(rise) < 0).all()
    assert 0 < rise[-1] < rise[0] / 5


def test_the_apparent_pinch_off_follows_equation_6_and_stops_the_current():
    light = np.linspace(0, 0.01, 11)
    pinch_off = at("V_off", P_op=light)
    assert -pinch_off == approx(0.73 + 9 * light, abs=0.015)  # A line, for a logarithm.
    assert (np.abs(at("Ids", P_op=light, Vgs=pinch_off, Vds=1e-5)) < 1e-5 * at("Ids", Vds=1e-5)).all()


def test_table_2_has_the_models_form_with_three_free_coefficients():
    table = {"Vgs": np.repeat([-0.1, 0], 3), "Vds": np.tile([0.1, 0.2, 0.3], 2)}
    table |= {"P_op": 0.234, "Z": 100e-6, "a": 0.25e-6}
    printed = [79.95, 77.41, 74.93, 85.33, 82.79, 80.31]

    def misses(free):
        return 1e3 * at("G_D", mu_n=free[0], N_D=1e22 * free[1], Vbi=free[2], **table) - printed

    assert np.abs(misses([0.895, 5, 0.8])).min() > 10  # Not from Table 1's values.
    best = least_squares(misses, [0.9, 5, 1.5], bounds=([0.1, 1, 0.5], [10, 100, 3]))
    assert np.abs(best.fun).max() < 0.1


@pytest.mark.slow
def test_the_script_and_the_commands_of_its_docstring(script, cli):
    assert "Vds = 0.1 V: 5.80 mS (paper 5.8)" in script("guerraoui_opfet.py", figures=1)
    source = (ROOT / "examples/guerraoui_opfet.py").read_text(encoding="utf-8")
    commands = re.findall(r"^studio (.*) --plot \S+$", source, re.MULTILINE)
    assert [cli(*command.split()).code for command in commands] == [0] * 8
