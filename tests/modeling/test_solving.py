"""Values and derivatives against mpmath. `plain` runs the same solver on numpy, which needs no compilation."""

import json

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import studio
from studio import Model, StudioError
from studio.modeling.jax_backend import JAX
from tests.modeling.test_declaration import CIRCUIT, one

mp.mp.dps = 60
K_OVER_Q = mp.mpf("1.380649e-23") / mp.mpf("1.602176634e-19")
VT = K_OVER_Q * 300


def diode(V, Is, n, Rs, T=300):
    V, Is, Rs, a = mp.mpf(V), mp.mpf(Is), mp.mpf(Rs), n * K_OVER_Q * T
    return a / Rs * mp.lambertw(Is * Rs / a * mp.exp((V + Is * Rs) / a)) - Is if Rs else Is * mp.expm1(V / a)


def close(found, expected, rel=1e-11):
    np.testing.assert_allclose(found, np.array(expected, dtype=float), rtol=rel, atol=1e-300)


def declare(*equations, parameters, **more):
    return Model(
        {
            "name": "m",
            "equations": list(equations),
            "inputs": ["V"],
            "outputs": ["I"],
            "parameters": parameters,
        }
        | more
    )


VOLTS = [-100, -1, -1e-3, 1e-9, 1e-3, 0.2, 0.6, 1, 30]
TYPICAL = {"Is": 1e-14, "n": 1, "Rs": 10}


@pytest.mark.parametrize("T", [300, 10])
def test_diode_and_its_derivatives_at_the_extremes(T):
    names = ["I", "diff(I, V)", "diff(I, Rs)", "diff(I, n)", "diff(I, V, 2)"]
    found = studio.load_model("diode").evaluate({"V": VOLTS, "T": T, **TYPICAL}, names)
    assert all(np.isfinite(column).all() for column in found.values())
    close(found["I"], [diode(v, **TYPICAL, T=T) for v in VOLTS])
    for name, order in zip(names[1:], [(1, 0, 0), (0, 0, 1), (0, 1, 0), (2, 0, 0)], strict=True):
        expected = [mp.diff(lambda v, n, r: diode(v, 1e-14, n, r, T), (v, 1, 10), order) for v in VOLTS[2:]]
        close(found[name][2:], expected, rel=1e-7)
    if T == 300:
        assert found["I"][-1] == pytest.approx(2.9139, abs=5e-5)


def test_zero_bias_gives_exactly_zero():
    assert studio.load_model("diode").evaluate({"V": 0, **TYPICAL})["I"] == 0


def test_a_saturation_current_below_the_smallest_float():
    found = studio.load_model("schottky").evaluate(
        {"V": [0.8, 1], "T": 10, "phi_b": 0.9, "n": 1, "Rs": 10, "area": 1e-3}
    )
    saturation = mp.mpf("1e-3") * 112 * 100 * mp.exp(-mp.mpf("0.9") / (K_OVER_Q * 10))
    close(found["I"], [diode(v, saturation, 1, 10, 10) for v in (0.8, 1)], rel=1e-10)


def test_ideal_limits_are_continuous():
    v = np.array([-1, 0.3, 0.6])
    for Rs in (0, 1e-300, 1e-15):
        close(
            studio.load_model("diode").evaluate({"V": v, **TYPICAL, "Rs": Rs})["I"],
            [diode(x, 1e-14, 1, 0) for x in v],
        )
    for Rsh in (np.inf, 1e30):
        found = studio.load_model("solar_cell").evaluate({"V": v, **TYPICAL, "Rs": 0, "Iph": 0.1, "Rsh": Rsh})
        close(found["I"], [0.1 - diode(x, 1e-14, 1, 0) for x in v])


FORMS = {
    "turned round": ["V = n*vt*log(1 + I/Is) + I*Rs"],
    "with a node": ["Vd = V - I*Rs", "I = Is*(exp(Vd/(n*vt)) - 1)"],
    "logarithm at the node": ["V = Vd + I*Rs", "Vd = n*vt*log((I + Is)/Is)"],
    "no closed form": ["I = 2*Is*exp((V - I*Rs)/(2*n*vt))*sinh((V - I*Rs)/(2*n*vt))"],
    "two logarithms": ["V = n*vt*log(1 + I/Is)/2 + n*vt*log(2 + 2*I/Is)/2 - n*vt*log(2)/2 + I*Rs"],
}
_MODELS = {
    name: declare("vt = k_B*300/q", *equations, parameters=list(TYPICAL)) for name, equations in FORMS.items()
}


@pytest.mark.parametrize("form", FORMS)
def test_every_way_of_writing_a_diode_is_solved_for_thousands_of_devices(form):
    random, count = np.random.default_rng(0), 5000
    saturation, resistance = 10 ** random.uniform((-20, -3), (-4, 9), (count, 2)).T
    volts = random.choice([-20, -1, -1e-2, 1e-2, 0.6, 30], count)
    values = {"V": volts, "Is": saturation, "n": random.uniform(1, 3, count), "Rs": resistance}
    assert (np.sign(_MODELS[form].evaluate_plain(values)["I"]) == np.sign(volts)).all()


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
@given(st.floats(-20, -4), st.floats(1, 3), st.floats(-3, 9))
def test_any_way_of_writing_a_diode(form, log_is, n, log_rs):
    values = {"Is": 10**log_is, "n": n, "Rs": 10**log_rs}
    volts = [-20, -1, -1e-2, 1e-2, 0.2, 0.6, 1, 30]
    found = _MODELS[form].evaluate_plain({"V": volts, **values})
    expected = [diode(v, **values) for v in volts]
    close(found["I"], expected, rel=1e-8)
    if "Vd" in found:
        close(found["Vd"], [v - i * values["Rs"] for v, i in zip(volts, expected, strict=True)], rel=1e-6)


def test_coupled_nodes_and_their_derivative():
    model = declare(
        "I + I**3 = a*(V - u - I)**3 + exp(u) - 1",
        "u + sinh(u) + u*I**2 = V - I - I**3/10",
        parameters=["a"],
        internal={"u": {}},
    )

    def exact(v, start):
        equations = [
            lambda i, u: i + i**3 - 2 * (v - u - i) ** 3 - mp.expm1(u),
            lambda i, u: u + mp.sinh(u) + u * i**2 - v + i + i**3 / 10,
        ]
        return mp.findroot(equations, start)

    volts = [-3, -0.1, 1e-6, 0.5, 4]
    found = model.evaluate({"V": volts, "a": 2}, ["I", "u", "diff(I, V)"])
    for v, i, u, slope in zip(volts, *found.values(), strict=True):
        close([i, u], list(exact(v, (i, u))))
        close(slope, mp.diff(lambda x, start=(i, u): exact(x, start)[0], v, h=1e-15), rel=1e-9)


def test_the_root_nearest_zero_is_the_physical_one():
    model = declare("I = K*(V - I*Rs)**2", parameters=["K", "Rs"])
    v = np.array([1e-6, 0.1, 5, 500])
    exact = [(1 + 2 * mp.mpf(x) - mp.sqrt(1 + 4 * mp.mpf(x))) / 2000 for x in v]
    close(model.evaluate_plain({"V": v, "K": 1e-3, "Rs": 1e3})["I"], exact)


@pytest.mark.parametrize(
    "equation",
    [
        "I**2 + 1 = V",
        "sqrt(I) = V",
        "1/(I - 1) = V + 1",
        "I + Piecewise((5, I > 0), (-5, True)) = V",
        "I = log(V)",
    ],
)
def test_no_solution_is_never_a_number(equation):
    assert np.isnan(declare(equation, parameters=[]).evaluate_plain({"V": [-1.0]})["I"]).all()


def test_no_solution_is_reported():
    model = declare("I**2 + 1 = V", parameters=[])
    with pytest.raises(StudioError, match="no solution for I at 1 of 2 points, first at V = -1"):
        model.evaluate({"V": [5, -1]})
    np.testing.assert_allclose(np.abs(model.evaluate({"V": [5, -1]}, strict=False)["I"]), [2, np.nan])


@pytest.mark.parametrize(
    "law",
    [
        "Piecewise((K*(V - Vt)**1.5, V > Vt), (0, True))",
        "K*Max(V - Vt, 0)**1.5",
        "K*(V - Vt)*sqrt(Max(V - Vt, 0))",
    ],
)
def test_thresholds_have_finite_derivatives(law):
    found = declare(f"I = {law}", parameters=["K", "Vt"]).evaluate(
        {"V": [0, 0.5, 4.5], "K": 2, "Vt": 0.5}, ["I", "diff(I, V)", "diff(I, Vt)", "diff(I, K)"]
    )
    np.testing.assert_allclose(
        list(found.values()), [[0, 0, 16], [0, 0, 6], [0, 0, -6], [0, 0, 8]], atol=1e-30
    )


def test_one_right_value_a_point():
    x = [-800, -30, 0, 3, 5000]
    texts = ["LambertW(exp(x))", "log(1 + exp(x))", "1/(1 + exp(x))", "a*Max(x - 1, 0)**2"]
    exact = [
        lambda x: mp.lambertw(mp.exp(x)),
        lambda x: mp.log1p(mp.exp(x)),
        lambda x: 1 / (1 + mp.exp(x)),
        lambda x: 7 * max(x - 1, 0) ** 2,
    ]
    found = one("y = a").evaluate({"x": x, "a": 7}, ["y", *texts, *(f"diff({text}, x)" for text in texts)])
    assert found["y"].tolist() == [7] * 5
    for text, function in zip(texts, exact, strict=True):
        close(found[text], [function(mp.mpf(v)) for v in x])
        close(found[f"diff({text}, x)"], [mp.diff(function, v) for v in x], rel=1e-9)


def test_special_functions_to_the_last_digits():
    x = np.r_[np.geomspace(1e-307, 1e308, 2001), np.linspace(0.5, 2, 1001)]
    np.testing.assert_allclose(JAX.log(x), np.log(x), rtol=5e-16)
    np.testing.assert_array_equal(
        JAX.log(np.array([0, -1, np.inf, np.nan])), [-np.inf, np.nan, np.inf, np.nan]
    )
    model = one("y = LambertW(a*x)")
    z = np.r_[-0.3678, np.linspace(-0.36, 5, 200), 1e-200, 1e200]
    close(model.evaluate_plain({"x": z, "a": 1})["y"], special.lambertw(z).real, rel=1e-12)
    assert np.isnan(model.evaluate_plain({"x": -0.4, "a": 1})["y"])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["pin_sclc", "pin_series_diodes", "nip_sclc"])
def test_circuits_from_1e_20_amperes_up_in_both_polarities(name):
    current = [mp.mpf(i) for i in (-5e-15, -1e-20, 1e-20, 1e-14, 1e-9, 1e-4, 3)]
    values = {"Is": 1e-14, "Is_rec": 1e-14, "Is_diff": 1e-10, "K": 6, "m": 2.5, "Rs": 100}

    def voltage(i):
        rest = mp.sign(i) * 6 * abs(i) ** (1 / mp.mpf(2.5))
        if name == "nip_sclc":  # A quadratic in exp(V/(2*vt)).
            a, b = mp.mpf(1e-10), mp.mpf(1e-14)
            return rest + 2 * VT * mp.log((mp.sqrt(b**2 + 4 * a * (a + b + i)) - b) / (2 * a))
        return (
            rest
            + 2 * VT * mp.log1p(i / 1e-14)
            + (100 * i if name == "pin_sclc" else VT * mp.log1p(i / 1e-10))
        )

    model = studio.load_model(name)
    volts = np.array([voltage(i) for i in current], dtype=float)
    found = model.evaluate(
        {"V": volts} | {key: value for key, value in values.items() if key in model.parameters}
    )
    close(found["I"], current, rel=1e-9)
    close(found["r_total"], [mp.diff(voltage, i, h=abs(i) * 1e-15) for i in current], rel=1e-8)
    close(
        sum(found[f"V_{e}"] for e in model.declaration.circuit.elements if (name, e) != ("nip_sclc", "diff")),
        volts,
    )


@pytest.mark.parametrize(("first", "second"), [(1e-14, 1e-9), (1e-9, 1e-14)])
def test_the_tighter_of_two_diodes_takes_the_reverse_voltage(first, second):
    found = studio.load_model("pin_series_diodes").evaluate(
        {"V": -50, "Is_rec": first, "Is_diff": second, "K": 0}
    )
    close(found["I"], -1e-14)
    close(found["V_rec" if first < second else "V_diff"], -50, rel=1e-6)


def test_a_circuit_with_the_users_own_law():
    elements = {
        "d": {"type": "diode", "Is": "Is"},
        "leak": {"current": "V/(1000*R)"},
        "r": {"voltage": "I*R"},
    }
    model = Model(CIRCUIT, circuit={"topology": "series(parallel(d, leak), r)", "elements": elements})
    junction = np.array([-2, 0.1, 0.7])
    current = 1e-12 * np.expm1(junction / float(VT)) + junction / 5e4
    found = model.evaluate_plain({"V": junction + 50 * current, "Is": 1e-12, "R": 50})
    close(found["I"], current)
    close(found["V_d"], junction)
    close(found["r_leak"], [5e4] * 3)


def test_p_type_is_the_mirror_image():
    model, v = studio.load_model("mosfet_y"), np.linspace(0, 1.5, 7)
    rest = {"beta": 1e-3, "theta1": 0.3, "theta2": 0.1}
    found = model.evaluate({"Vgs": -v, "Vds": -0.05, "Vt": -0.4, **rest}, polarity=-1)
    x = np.maximum(v - 0.4, 0)
    close(found["Ids"], -5e-5 * x / (1 + 0.3 * x + 0.1 * x**2))
    close(found["gm"], (x > 0) * 5e-5 * (1 - 0.1 * x**2) / (1 + 0.3 * x + 0.1 * x**2) ** 2)


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ({"V": 1, "Is": 1e-9}, "needs a value for n, Rs"),
        ({"V": 1, **TYPICAL, "rs": 1}, "Did you mean 'Rs'"),
        ({**TYPICAL, "V": [1, 2], "Rs": [1, 2, 3]}, "matching shapes"),
        ({**TYPICAL, "V": "1 A"}, "V is in V"),
        ({**TYPICAL, "V": [["a"]]}, "V must be a number"),
    ],
)
def test_bad_values(values, expected):
    with pytest.raises(StudioError, match=expected):
        studio.load_model("diode").evaluate(values)


def test_shapes_broadcast():
    model = studio.load_model("diode")
    assert model.evaluate({**TYPICAL, "V": np.zeros((4, 1)), "n": [1, 2, 3]})["I"].shape == (4, 3)
    assert model.evaluate({**TYPICAL, "V": []})["I"].shape == (0,)


def test_pvlibs_precise_curves(shared):
    sets = pd.read_csv(shared / "pvlib" / "precise_iv_curves_parameter_sets1.csv", index_col="Index")
    curves = json.loads((shared / "pvlib" / "precise_iv_curves1.json").read_text(encoding="utf-8"))[
        "IV Curves"
    ]
    assert len(curves) == 32
    for curve in curves:
        values = dict(zip(("Iph", "Is", "Rs", "Rsh", "n", "Ns"), sets.loc[curve["Index"]], strict=True))
        found = studio.load_model("solar_cell").evaluate(
            {"V": np.array(curve["Voltages"], dtype=float), "T": 298.15, **values}
        )
        np.testing.assert_allclose(found["I"], np.array(curve["Currents"], dtype=float), rtol=0, atol=1e-10)
