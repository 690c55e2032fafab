"""Inner nodes, collapse, self-heating, capacitance and noise, against closed forms."""

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import studio

V = np.array([-30, -0.5, 0.01, 0.6, 1.0, 40])
RESISTORS = {
    "as a flow": "if (r > 0) I(a, inner) <+ V(a, inner)/r; else V(a, inner) <+ 0;",
    "as a potential": "V(inner, a) <+ -r*I(a, inner);",
    "implicit": "I(a, inner) <+ V(a, inner) + (1 - r)*I(a, inner);",
    "last wins": "V(a, inner) <+ 0; if (r > 0) I(a, inner) <+ V(a, inner)/r; I(inner, a) <+ white_noise(1);",
    "two branches": "if (r > 0) I(flow) <+ V(flow)/r; else V(short) <+ 0;",
    "through an ammeter": "V(a, middle) <+ r*I(middle, inner);",
    "by the bias": "if (V(a, b) > 0 || r == 0) V(a, inner) <+ r*I(a, inner); else I(a, inner) <+ V(a, inner)/r;",
}


def diode(v, saturation, r):
    vt = mp.mpf("0.025")
    if r == 0:
        return saturation * mp.expm1(v / vt)
    return vt / r * mp.lambertw(saturation * r / vt * mp.exp((v + saturation * r) / vt)).real - saturation


@pytest.mark.parametrize("form", RESISTORS)
def test_a_series_resistance_that_collapses_for_some_sizes(module, form):
    model = module(f"""electrical inner, middle;  branch (a, inner) flow, short;
        parameter real Is = 1e-14;  (* type = "instance" *) parameter real r = 10;
        analog begin {RESISTORS[form]}  I(inner, b) <+ Is*(exp(V(inner, b)/0.025) - 1); end""")
    r = np.array([1e-3, 0, 1e-3, 0, 10, 10])
    found = model.evaluate({"V": V, "r": r}, ["I", "I_b", "diff(I, Is)"])
    with mp.workdps(50):
        exact = [float(diode(mp.mpf(v), mp.mpf(1e-14), mp.mpf(own))) for v, own in zip(V, r, strict=True)]
        slope = [
            float(mp.diff(lambda s, v=v, own=own: diode(mp.mpf(v), s, mp.mpf(own)), 1e-14, h=1e-30))
            for v, own in zip(V, r, strict=True)
        ]
    assert_allclose(found["I"], exact, rtol=1e-9)
    assert_allclose(-found["I_b"], exact, rtol=1e-9)
    assert_allclose(found["diff(I, Is)"], slope, rtol=1e-6)


def test_a_thermal_port_floats_and_stays_on_the_cool_branch(module):
    """A conductance that grows with temperature has a second, hot solution; and none beyond runaway."""
    model = module(
        """parameter real rth = 1000;  real power;
        analog begin
            power = 1e-3*exp(V(dt)/50)*V(a, b)*V(a, b);
            I(a, b) <+ 1e-3*exp(V(dt)/50)*V(a, b);
            if (rth > 0) I(dt) <+ V(dt)/rth - power + ddt(1u*V(dt)); else V(dt) <+ 0;
        end""",
        ports="a, b, dt",
    )
    volts = np.array([0.5, 3, 4.25])
    rise = [brentq(lambda t, v=v: t - np.exp(t / 50) * v * v, 0, 50, xtol=1e-14) for v in volts]
    assert_allclose(model.evaluate({"V": volts})["I"], 1e-3 * np.exp(np.divide(rise, 50)) * volts, rtol=1e-10)
    assert_allclose(model.evaluate({"V": volts, "rth": 0})["I"], 1e-3 * volts)
    with pytest.raises(studio.StudioError, match="no solution for I at 1 of 1 points, first at V = 5"):
        model.evaluate({"V": 5})


def test_ports_get_their_customary_names_and_their_own(module):
    text = """analog begin I(c, e) <+ 2*V(b, e) + 3*V(c, e) + 7*V(s, e); I(b, e) <+ V(b, e) + I(<c>); end"""
    model = module(text, ports="c, b, e, s")
    found = model.evaluate({"Vbe": 1, "Vce": 2, "M": 2})
    assert model.device == "bipolar" and (found["Ic"], found["Ib"], found["I_e"]) == (16, 18, -34)
    assert model.evaluate({"V_b": 11, "V_c": 12, "V_e": 10, "V_s": 11})["I_c"] == 15
    with pytest.raises(studio.StudioError, match="either Vbe, Vce or the ports"):
        model.evaluate({"Vbe": 1, "Vce": 2, "V_e": 1})
    with pytest.raises(studio.StudioError, match="needs a value for Vce"):
        model.evaluate({"Vbe": 1})
    with pytest.raises(studio.StudioError, match="shorts its port"):
        module("analog V(a, b) <+ 0;").evaluate({"V": 1})


def test_capacitance_and_noise_are_seen_through_the_inner_node(module):
    """R, then a conductance g with a charge c*v**2/2 across it. Noise reaches g through a node of its own."""
    model = module("""electrical inner, noisy;  parameter real R = 100, g = 2m, c = 1p;  real v;
        analog begin
            v = V(inner, b);
            V(a, inner) <+ R*I(a, inner) + white_noise(1e-18, "R");
            I(inner, b) <+ g*v + c*v*ddt(v) + 3*V(noisy) - V(noisy);
            I(noisy) <+ V(noisy) + flicker_noise(1e-20*v, 1.2, "g");
        end""")
    volts, f, c = np.array([0.5, 2.0]), 30.0, 1e-12
    found = model.evaluate(
        {"V": volts, "f": f}, ["C", "C_a_b", "S_I", "diff(C, R)", "diff(S_I, R)", "diff(C, V)"]
    )

    def capacitance(r, v):
        return c * v / (1 + 2e-3 * r) ** 3

    def noise(r, v):
        return (1e-18 * 2e-3**2 + 4e-20 * v / (1 + 2e-3 * r) / f**1.2) / (1 + 2e-3 * r) ** 2

    for name in ("C", "C_a_b"):
        assert_allclose(found[name], capacitance(100, volts), rtol=1e-12)
    assert_allclose(found["diff(C, V)"], capacitance(100, 1), rtol=1e-12)
    assert_allclose(found["S_I"], noise(100, volts), rtol=1e-12)
    rows, _ = model.rows({"V": volts, "f": f}, [], 1)
    backward = model.compute(["C", "S_I"], rows, ["R"])[1]
    for k, (name, law) in enumerate((("C", capacitance), ("S_I", noise))):
        exact = law(100 + 1e-20j, volts).imag / 1e-20
        assert_allclose([found[f"diff({name}, R)"], backward[k]], [exact, exact], rtol=1e-10)


def test_a_node_between_capacitors_holds_no_charge(module):
    text = "electrical inner; analog begin I(a, inner) <+ ddt(2p*V(a, inner)); I(inner, b) <+ ddt(6p*V(inner, b)); end"
    found = module(text).evaluate({"V": 1.0}, ["I", "C"])
    assert found["I"] == 0 and found["C"] == pytest.approx(1.5e-12, rel=1e-12, abs=0)


def test_delays_filters_and_integrals_at_rest(module):
    text = """electrical level;
        analog begin
            V(level) <+ idt(V(a, b) - 2*V(level));
            I(a, b) <+ absdelay(V(a, b), 3n) + laplace_nd(V(a, b), {4, 1n}, {2, 5n}) + $limit(V(level), "pnjlim", 1, 2);
        end"""
    found = module(text).evaluate({"V": 1.0}, ["I", "C"])
    assert_allclose([found["I"], found["C"]], [3.5, -3e-9 - 4.5e-9 - 0.25], rtol=1e-12)
