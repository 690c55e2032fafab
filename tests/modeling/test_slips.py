"""Declarations that are valid, and do not mean what their writer did."""

from pathlib import Path

import numpy as np
import pytest

import studio
from studio import Model, StudioError
from studio.cli.models import command
from tests.modeling.test_declaration import FILE, one

CASES = Path(__file__).parent.parent / "cases" / "engine"


def edited(name, old, new):
    text = (CASES / name).read_text(encoding="utf-8")
    assert old in text
    return Model.from_toml(text.replace(old, new))


@pytest.mark.slow
def test_a_bare_number_beside_celsius_is_doubted():
    found = studio.fit(CASES / "resistor_celsius.toml", CASES / "resistor_celsius.csv")
    assert found.verdict == "doubtful" and "means 25 K" in found.warnings[0]
    mended = edited("resistor_celsius.toml", '25))",\n]', 'T0))",\n]\n[constants.T0]\nunit="degC"\nvalue=25')
    found = studio.fit(mended, CASES / "resistor_celsius.csv")
    assert found.verdict == "good"
    assert [found.values["R0"], found.values["alpha"]] == pytest.approx([100, 0.0039], rel=1e-3)


@pytest.mark.parametrize(
    ("text", "unit", "levels"),
    [
        ("a*(x + 273.15)", "degC", ["DOUBT"]),
        ("a*(x - 298.15)", "degC", ["CAUTION"]),
        ("a*Max(x, 5)", "mV", ["DOUBT"]),
        ("Piecewise((a, x > 1.12), (0, True))", "eV", ["DOUBT"]),
        ("a*(x - 1e16)", "cm^-3", ["DOUBT"]),
        ("a*(x - 1e-7)", "um", ["CAUTION"]),
        ("a*Max(x, 0)", "mV", []),
        ("a*(1 - x)", "%", []),
        ("a*(x - 25)", "K", []),
    ],
)
def test_which_bare_numbers_are_doubted(text, unit, levels):
    model = one(f"y = {text}", inputs={"x": {"unit": unit}})
    assert [remark.level.name for remark in model.remarks] == levels


@pytest.mark.slow
def test_a_forgotten_parameter_that_names_a_constant(capsys):
    command(str(CASES / "parabola.toml"))
    assert "Built-in constants: c = 2.99792e+08 m/s (the speed of light)" in capsys.readouterr().out
    found = studio.fit(CASES / "parabola.toml", CASES / "parabola.csv")
    assert found.verdict != "good" and "speed of light" in found.warnings[0]
    x = np.linspace(1, 2, 20)
    found = studio.fit(one("y = a*x + h"), {"x": x, "y": 2 * x + 1e-3 * np.sin(40 * x)})
    assert found.verdict == "doubtful" and "Planck" in found.warnings[0]


@pytest.mark.parametrize("text", ["a*h*x", "a*(exp(q*x/(k_B*300)) - 1)", "h*c/x - a", "a + pi"])
def test_constants_in_their_place_are_not_doubted(text):
    assert one(f"y = {text}").remarks == ()


def test_a_swing_in_millivolts_a_decade():
    found = studio.load_model(CASES / "swing.toml").evaluate_plain({"V": 0.4, "SS": 80, "I0": 1e-13})
    assert found["I"] == pytest.approx(1e-8, rel=1e-12, abs=0)


@pytest.mark.parametrize("exponent", ["Vd/(n*k_B*T)", "n*Vd/(k_B*T)"])
def test_volts_over_joules_are_refused(exponent):
    with pytest.raises(StudioError, match=r"line 4: .*not a pure number: is q missing"):
        Model.from_toml(FILE.replace("q*Vd / (n*k_B*T)", exponent))


def test_a_barrier_in_electronvolts_is_valid():
    found = studio.load_model(CASES / "arrhenius.toml").evaluate_plain({"T": 300, "A": 1, "Ea": 0.4})
    assert found["rate"] == pytest.approx(np.exp(-0.4 / (8.617333262e-5 * 300)), rel=1e-8)


def test_a_chain_of_equations_deeper_than_the_stack():
    chain = ["u0 = a*x", *(f"u{k} = sin(u{k - 1}) + x" for k in range(1, 400)), "y = u399"]
    expected = 1.0
    for _ in range(399):
        expected = np.sin(expected) + 0.5
    assert one("", equations=chain).evaluate_plain({"x": 0.5, "a": 2})["y"] == pytest.approx(expected)


def test_nested_fourth_derivatives_are_refused():
    with pytest.raises(StudioError, match="total order of 5"):
        one("", equations=["u = exp(a*x)", "v = x*diff(u, x, 4)", "y = diff(v, x, 4)"])
