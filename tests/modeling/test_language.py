"""Each part of the language against mpmath or scipy, and what it refuses."""

import random
from itertools import pairwise

import mpmath as mp
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.interpolate import PchipInterpolator

import studio
from studio import Model, StudioError
from studio.data.reading.api import as_dataset
from studio.export.api import export_text
from studio.fitting.many import fit_each
from studio.fitting.settings import Settings
from tests.modeling.test_declaration import FILE, one
from tests.modeling.test_solving import close, declare


def fermi(order):
    def integral(x):
        with mp.workdps(25):
            return -mp.re(mp.polylog(order + 1, -mp.exp(x)))

    return integral


NEAR_ZERO = [-2, -0.06, -1e-4, 1e-12, 0.04, 30]
POSITIVE = [0.1, 0.9, 7]
LAWS = {
    "gamma(x) + loggamma(x)": (lambda x: mp.gamma(x) + mp.loggamma(x), POSITIVE),
    "digamma(x) + factorial(x)": (lambda x: mp.digamma(x) + mp.factorial(x), POSITIVE),
    "besselj(0, x) + bessely(1, x)": (lambda x: mp.besselj(0, x) + mp.bessely(1, x), POSITIVE),
    "besseli(0.5, x)*besselk(2, x)": (lambda x: mp.besseli(0.5, x) * mp.besselk(2, x), POSITIVE),
    "airyai(-x) + airybi(x)": (lambda x: mp.airyai(-x) + mp.airybi(x), POSITIVE),
    "Ei(x)*E1(x) + expint(2, x)": (lambda x: mp.ei(x) * mp.e1(x) + mp.expint(2, x), POSITIVE),
    "elliptic_k(x)/elliptic_e(x)": (lambda x: mp.ellipk(x) / mp.ellipe(x), [-1, 0, 0.9]),
    "erfcx(x)": (lambda x: mp.exp(x**2) * mp.erfc(x), [-2, 3, 13, 1e3]),
    "erfinv(x) + atan2(x, -1) + floor(x)": (
        lambda x: mp.erfinv(x) + mp.atan2(x, -1) + mp.floor(x),
        [-0.5, 0.7],
    ),
    "LambertW(x, -1)": (lambda x: mp.lambertw(x, -1), [-0.3, -1e-5]),
    "fermi_dirac(1/2, x)": (fermi(0.5), [-30, -0.1, 0.1, 5, 39, 60]),
    "fermi_dirac(-1/2, x)": (fermi(-0.5), [-1, 2, 20]),
    "polylog(2, -exp(x))": (lambda x: -fermi(1)(x), [-3, 2, 900]),
    "polylog(3, x)": (lambda x: mp.re(mp.polylog(3, x)), [-4, 0.2, 0.9]),
    "sinc(x)*sech(x)": (lambda x: mp.sinc(x) * mp.sech(x), [0, *NEAR_ZERO]),
    "x/(exp(x) - 1)": (lambda x: x / mp.expm1(x), NEAR_ZERO),
    "coth(x) - 1/x": (lambda x: mp.coth(x) - 1 / x, NEAR_ZERO),
    "(1 - cos(x))/x**2": (lambda x: (1 - mp.cos(x)) / x**2, NEAR_ZERO),
    "log(1 + x/3)/x": (lambda x: mp.log1p(x / 3) / x, NEAR_ZERO),
    "sign(x)*sqrt(exp(-x) + x - 1)": (lambda x: mp.sign(x) * mp.sqrt(mp.expm1(-x) + x), NEAR_ZERO),
    "sinh(x)/cosh(1.01*x)": (lambda x: mp.sinh(x) / mp.cosh(1.01 * x), [-900, 0.3, 2000]),
    "Abs(tanh(sqrt(1j*x))/(1 + 2j))": (lambda x: abs(mp.tanh(mp.sqrt(1j * x)) / (1 + 2j)), [0.1, 4]),
    "arg(log(x + 1j)**0.7)": (lambda x: mp.arg(mp.log(x + 1j) ** 0.7), [-2, 0.5]),
    "Integral(1/sqrt(u*(x - u)) + u, (u, 0, x))": (lambda x: mp.pi + x**2 / 2, POSITIVE),
    "Integral(u**3/(exp(u/x) - 1), (u, 0, oo))": (lambda x: (mp.pi * x) ** 4 / 15, [4e-21, 1, 1e6]),
    "Integral(exp(-(u - x)**2)*u, (u, -oo, oo))": (lambda x: mp.sqrt(mp.pi) * x, [-1, 2]),
    "Integral(1e-4/(1e-8 + (u - x)**2) + u*x, (u, 0, 1))": (
        lambda x: mp.atan(x * 1e4) + mp.atan((1 - x) * 1e4) + x / 2,
        [0.001, 0.37],
    ),
    "Sum(x**k/factorial(k), (k, 0, oo))": (mp.exp, [-1, 0.5, 30]),
    "Sum(Integral(u**k, (u, 0, x)), (k, 0, 2))": (lambda x: x + x**2 / 2 + x**3 / 3, POSITIVE),
}


@pytest.mark.parametrize("text", LAWS)
def test_values(text):
    law, x = LAWS[text]
    model = one(f"y = {text}")
    close(model.evaluate_plain({"x": x})["y"], [law(mp.mpf(own)) for own in x], rel=1e-10)
    assert model.latex()


@pytest.mark.slow
@pytest.mark.parametrize("text", LAWS)
def test_derivatives(text):
    law, x = LAWS[text]
    found = one(f"y = {text}").compute(["y"], [np.array(x, dtype=float), 0.0], ["x"])[1, 0]
    expected = [mp.diff(law, mp.mpf(own), h=mp.mpf(abs(own) or 1) * 1e-10) for own in x]
    np.testing.assert_allclose(
        found, np.array(expected, dtype=float), rtol=1e-6, atol=1e-14 * np.abs(found).max()
    )


_FORMS = {
    "({} + {})": lambda a, b: a + b,
    "({} - 2*{})": lambda a, b: a - 2 * b,
    "({}*{})": lambda a, b: a * b,
    "({}/cosh({}))": lambda a, b: a / mp.cosh(b),
    "(sinh({})/cosh({}))": lambda a, b: mp.sinh(a) / mp.cosh(b),
    "((exp({0}) - 1)/{0} + {1})": lambda a, b: mp.expm1(a) / a + b,
    "(log(1 + exp({}))*sinc({}))": lambda a, b: mp.log1p(mp.exp(a)) * mp.sinc(b),
    "(exp({})*erfc({}))": lambda a, b: mp.exp(a) * mp.erfc(b),
    "(sign({0})*tanh(Abs({0})) + {1})": lambda a, b: mp.tanh(a) + b,
    "im(exp(1j*{})/(2 + 1j*{}))": lambda a, b: mp.im(mp.exp(1j * a) / (2 + 1j * b)),
}


def random_law(chance, depth):
    if depth == 0:
        return chance.choice([("x", lambda x, a: x), ("a", lambda x, a: a), ("(a*x)", lambda x, a: a * x)])
    form, join = chance.choice(list(_FORMS.items()))
    (left, first), (right, second) = (
        random_law(chance, depth - 1),
        random_law(chance, chance.randrange(depth)),
    )
    return form.format(left, right), lambda x, a: join(first(x, a), second(x, a))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(20))
def test_random_expressions(seed):
    text, law = random_law(random.Random(seed), 3)
    x, a = np.array([-1.1, -1e-7, 0.02, 0.8]), 0.7
    found = one(f"y = {text}").compute(["y"], [x, a], ["a", "x"])[:, 0]
    expected = [[mp.diff(law, (own, a), order) for own in x] for order in ((0, 0), (0, 1), (1, 0))]
    np.testing.assert_allclose(found, np.array(expected, dtype=float), rtol=1e-8, atol=1e-12, err_msg=text)


@pytest.mark.parametrize(
    "text", ["Integral(1/u, (u, x, oo))", "Integral(1/u**2, (u, -x, 2))", "Sum(x/k, (k, 1, oo))"]
)
def test_what_diverges_has_no_value(text):
    assert np.isnan(one(f"y = {text}").evaluate_plain({"x": 1})["y"])


def test_an_integral_in_an_implicit_equation():
    model = one("x = Integral(sqrt(u)/(1 + exp(u - y)), (u, 0, oo))")
    found = model.evaluate_plain({"x": [0.01, 20]})["y"]
    close([float(fermi(0.5)(own) * mp.gamma(1.5)) for own in found], [0.01, 20], rel=1e-8)


@pytest.mark.parametrize(("entry", "root"), [({"min": "a"}, 5), ({"max": -1}, -3), ({"guess": "-4*a"}, -3)])
def test_a_range_or_guess_chooses_the_root(entry, root):
    model = one("(y + 3)*(y - 0.5)*(y - 5) = x", outputs={"y": entry})
    assert model.evaluate_plain({"x": 0, "a": 1})["y"] == pytest.approx(root)


def test_roots_and_poles():
    assert np.isnan(one("y**2 = x", outputs={"y": {"min": 1, "max": 2}}).evaluate_plain({"x": 9})["y"])
    assert one("1/(y - 1) = x + 1").evaluate_plain({"x": 1})["y"] == pytest.approx(1.5)
    # The branch of low bias ends at x = 1/4, and the root far beyond the pole is no answer.
    found = one("y = x/(1 - y) + y**3/1e12").evaluate_plain({"x": [0.09, 0.3]})["y"]
    assert found[0] == pytest.approx(0.1) and np.isnan(found[1])


def test_a_pole_below_threshold_does_not_bar_the_way():
    model = declare("I = 1e-3*(V - 2 - 100*I)/(1 + a*(V - 2 - 100*I))", parameters=["a"])
    current = 1e-3 * 3 / (1 + 3)  # At an overdrive of 3 V.
    close(model.evaluate_plain({"V": 5 + 100 * current, "a": 1})["I"], current)


def test_a_ladder_of_thirty_junctions():
    nodes = ["V", *(f"u{k}" for k in range(30))]
    onward = [f"({a} - {b})/R" for a, b in pairwise(nodes)] + ["0"]
    equations = [f"{onward[k]} = {onward[k + 1]} + 1e-14*(exp({nodes[k + 1]}/0.025) - 1)" for k in range(30)]
    model = declare(*equations, "I = (V - u0)/R", parameters=["R"], internal=nodes[1:])
    last = np.array([-1, 0.3, 0.45, 0.48])
    volts, current = last, 0
    for _ in range(30):
        current = current + 1e-14 * np.expm1(volts / 0.025)
        volts = volts + 10 * current
    close(model.evaluate_plain({"V": volts, "R": 10})["u29"], last, rel=1e-9)


def test_a_transistor_is_solved_at_any_bias_and_both_ways_round():
    chance, count = np.random.default_rng(0), 2000
    decades = {"Is": (-25, -12), "BF": (0, 3), "ISE": (-20, -11), "IKF": (-5, 1), "VAF": (1, 3)}
    decades |= dict.fromkeys(("RE", "RB", "RC"), (-2, 3))
    values = {name: 10 ** chance.uniform(*span, count) for name, span in decades.items()}
    values |= {"Vce": chance.choice([0, 0.05, 1, 5], count), "T": chance.choice([200, 300, 400], count)}
    volts = chance.choice([0.7, 1, 3], count)
    forward = studio.load_model("gummel_poon").evaluate_plain({"Vbe": volts, **values})
    back = studio.load_model("gummel_poon_forced").evaluate_plain({"Ib": forward["Ib"], **values})
    close(back["Vbe"], volts, rel=1e-6)


@pytest.mark.slow
def test_stiff_states_and_their_derivative():
    model = one(
        "",
        equations=["a*diff(y, t) = x - y - w", "diff(w, t) = Max(y - 0.2, 0)"],
        inputs=["t", "x"],
        states={"y": {"initial": "x + 1"}, "w": {"initial": 0}},
    )
    t = np.linspace(0, 4, 9)

    def exact(a):
        def rates(now, state):
            return [(np.interp(now, t, np.sin(t)) - sum(state)) / a, max(state[0] - 0.2, 0)]

        return solve_ivp(rates, (0, 4), [1, 0], "LSODA", t, rtol=1e-12, atol=1e-13).y[0]

    found = model.evaluate({"t": t[:, None], "x": np.sin(t)[:, None], "a": [0.5, 1e-5]}, ["y", "diff(y, a)"])
    np.testing.assert_allclose(found["y"].T, [exact(0.5), exact(1e-5)], atol=1e-6)
    # Steps are chosen for the values, so past a corner the derivative has about four digits.
    np.testing.assert_allclose(found["diff(y, a)"][:, 0], (exact(0.5001) - exact(0.4999)) / 2e-4, atol=3e-4)


def test_tables_can_be_smooth_and_inverted():
    table = {"x": [0, 1, 2, 4], "y": [1, 4, 5, 9], "interpolation": "cubic"}
    found = one("y = F(x)", tables={"F": table}).evaluate_plain({"x": [-1, 0.3, 3, 7]})["y"]
    close(found, PchipInterpolator(table["x"], table["y"])([0, 0.3, 3, 4]))
    close(one("x = F(y)", tables={"F": table}).evaluate_plain({"x": found[1:3]})["y"], [0.3, 3])


STATE = {"inputs": ["x", "t"], "states": {"w": {"initial": 0}}}
VOLTS = {"inputs": {"x": {"unit": "V"}}, "outputs": {"y": {"unit": "V"}}}


@pytest.mark.parametrize(
    ("equations", "more", "expected"),
    [
        (["y = Integral(u, (u, 0, x))"], VOLTS, "units do not agree"),
        (["y = x + 1j*x**2"], VOLTS, "units do not agree"),
        (["y = F(x)"], VOLTS | {"tables": {"F": {"x": [0, 1], "y": [0, 1], "x_unit": "A"}}}, "must be in A"),
        (["y = F(x)"], {"tables": {"F": {"x": [0, 2, 1], "y": [0, 1, 2]}}}, "x must rise"),
        (["y = Integral(u, u)"], {}, r"write Integral\(f, \(x, a, b\)\)"),
        (["y = Sum(x, (k, 1, 1e9))"], {}, "limit of 20000"),
        (["y = Max(1j*x, 0)"], {}, "Max cannot take a complex value"),
        (["y = exp(1j*y) + x"], {}, "must give its result outright"),
        (["y = besselj(a, x)"], {}, "order of besselj"),
        (["f(u) = g(u)", "g(u) = f(u)", "y = f(x)"], {}, "calls itself"),
        (["f(u) = u*sin(u)", "y = " + "f(" * 30 + "x" + ")" * 30], {}, "written out, exceed"),
        (["y = w"], STATE, r"needs an equation such as diff\(w, t\)"),
        (["diff(w, t) = x", "y = diff(x, t)"], STATE, "only a state has a derivative along"),
        (["y**2 = x"], {"outputs": {"y": {"min": "y/2"}}}, "depends on 'y' itself"),
        (["y = x"], {"extends": "diodd"}, "Did you mean 'diode'"),
    ],
)
def test_faults(equations, more, expected):
    with pytest.raises(StudioError, match=expected):
        one("", equations=equations, **more)


def test_inherited_numbers_follow_a_new_unit():
    model = Model(name="m", extends="diode", parameters={"Rs": {"unit": "kohm"}})
    assert model.parameters["Rs"].max == studio.load_model("diode").parameters["Rs"].max / 1000


def test_the_valid_range_follows_a_new_unit(tmp_path):
    base = 'name = "base"\nequations = ["I = V/R"]\ninputs.V = {}\noutputs.I = {}\n'
    (tmp_path / "base.toml").write_text(base + 'parameters.R = { unit = "ohm", valid = [500, inf] }', "utf-8")
    text = 'name = "own"\nextends = "base.toml"\nparameters.R = { unit = "kohm" }'
    assert Model.from_toml(text, folder=tmp_path).parameters["R"].valid == (0.5, np.inf)


def test_extending_a_file(tmp_path):
    text = (
        'name = "hot"\nextends = "base.toml"\nequations = ["Rs = R0*T/T0"]\n[parameters]\nn = { max = 2 }\n'
    )
    text += 'R0 = { unit = "ohm" }\n[constants]\nT0 = { unit = "K", value = 300 }\n'
    (tmp_path / "base.toml").write_text(FILE, encoding="utf-8")
    (tmp_path / "hot.toml").write_text(text, encoding="utf-8")
    model, values = studio.load_model(tmp_path / "hot.toml"), {"V": 1, "T": 600, "Is": 1e-9, "n": 1}
    assert (list(model.parameters), model.parameters["n"].min) == (["Is", "n", "R0"], 0.5)
    expected = Model.from_toml(FILE).evaluate_plain({**values, "Rs": 20})["I"]
    (tmp_path / "base.toml").write_text('name = "base"\nextends = "hot.toml"', encoding="utf-8")
    for whole in (model, Model(model.to_dict()), Model.from_toml(model.to_toml())):
        close(whole.evaluate_plain({**values, "R0": 10})["I"], expected)
    with pytest.raises(StudioError, match="circle"):
        studio.load_model(tmp_path / "hot.toml")


@pytest.mark.parametrize(
    ("equation", "more", "expected"),
    [
        ("I = Integral(u, (u, 0, V))", {}, "Integral cannot be exported"),
        ("I = besselj(1, V)", {}, "besselj cannot be exported"),
        ("I = F(V)", {"tables": {"F": {"x": [0, 1], "y": [0, 1]}}}, "F cannot be exported"),
        ("I = re(V/(1 + 1j))", {}, "complex values"),
        ("I**2 = V", {"outputs": {"I": {"min": 0}}}, "cannot choose the root for I"),
    ],
)
def test_export_refuses_by_name(equation, more, expected):
    with pytest.raises(StudioError, match=expected):
        export_text(declare(equation, parameters=[], device="diode", **more), "spice")


@pytest.mark.slow
def test_a_batch_of_curves_with_a_state():
    model = one("diff(y, x) = -a*y", states={"y": {"initial": 1}})
    x = np.linspace(0, 2, 21)
    datasets = [as_dataset({"x": x, "y": np.exp(-rate * x) + 1e-4 * np.sin(40 * x)}) for rate in (0.5, 2)]
    rows = fit_each(model, Settings(), datasets)
    assert [row["a"] for row in rows] == pytest.approx([0.5, 2], rel=2e-3)
