import json
import pickle

import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

import studio
from studio import Model, StudioError
from studio.modeling.library import built_in_names

FILE = """name = "mine"
equations = [
  "Vd = V - I*Rs",
  "I = Is * (exp(q*Vd / (n*k_B*T)) - 1)",
]

[inputs]
V = { unit = "V" }
T = { unit = "K", default = 300 }

[outputs]
I = { unit = "A" }

[parameters]
Is = { unit = "A", min = 1e-18, max = 1e-3 }
n = { min = 0.5, max = 5 }
Rs = { unit = "ohm", min = 0, max = 1e6, scale = "log" }
"""


def one(equation, **more):
    return Model(
        {"name": "m", "equations": [equation], "inputs": ["x"], "outputs": ["y"], "parameters": ["a"]} | more
    )


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("I*Rs", "I*Rss", r"line 3: .*'Rss' is not declared. Did you mean 'Rs'\?"),
        ("exp(", "epx(", r"line 4: .*'epx' is not a known function. Did you mean 'exp'\?"),
        ("I*Rs", "I/Rs", r"line 3: .*units do not agree"),
        ("q*Vd / (n*k_B*T)", "Vd/T", r"line 4: .*argument of exp must have no unit, but Vd/T is in V/K"),
        ("min = 0.5", "mni = 0.5", r"line 16: .*mni.*Did you mean 'min'\?"),
        ("max = 5 ", "max = 0.1 ", r"line 16: .*min \(0.5\) must be below max"),
        ('"ohm"', '"ohmz"', r"line 17: .*'Rs'.*not a unit"),
        ("[outputs]", "[output]", r"line 11: .*Did you mean 'outputs'\?"),
        ("- 1)", "- 1", r"line 4: .*brackets"),
        ("Vd = V", "Vd == V", r"line 3: .*one '='"),
        ("n = {", "V = {", r"line 16: 'V' is declared in both"),
        ('name = "mine"', 'name = "mine', r"not valid TOML.*line 1"),
        ('name = "mine"', 'name = "mine"\nversion = 2', r"newer device-studio"),
        ('I = { unit = "A" }', 'I = { unit = "A" }\nP = {}', r"line 13: no equation is left to give 'P'"),
        ('"Vd = V - I*Rs",', '"Vd = V - I*Rs", "Rs = V/I",', r"nothing is left to solve for"),
    ],
)
def test_a_fault_gets_its_line_and_a_remedy(old, new, expected):
    assert old in FILE
    with pytest.raises(StudioError, match=expected):
        Model.from_toml(FILE.replace(old, new))


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os').system('touch {}')",
        "open('{}', 'w')",
        "x.__class__",
        "(lambda: x)()",
        "[a for a in x]",
        "x if a else a",
        "exp(x, evaluate=False)",
        "Symbol(x)",
        "x; a",
    ],
)
def test_text_is_never_executed(text, tmp_path):
    with pytest.raises(StudioError):
        one("y = " + text.format(tmp_path / "made"))
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("9**9**9*x", "exponent"),
        ("((2*x)**99)**99", "finite"),
        ("(x**99)**99", "exponent"),
        ("exp(1e9*log(2*x))", "exponent"),
        ("exp(exp(exp(100)))*x", "finite"),
        ("1e999*x", "finite"),
        ("x/0", "zero"),
        ("sqrt(-1)*x", "real"),
        ("sin(" * 50 + "x" + ")" * 50, "nested"),
        ("(" * 1000 + "x" + ")" * 1000, "nested"),
        ("-" * 3000 + "x", "nested"),
        ("+".join(["x"] * 30000), "40000"),
        ("diff(x, x, 9)", "order"),
        ("(x > 0)*a", "Piecewise"),
    ],
)
def test_limits(text, expected):
    with pytest.raises(StudioError, match=expected):
        one("y = " + text)


def test_a_long_sum_is_not_a_deep_one():
    assert one("y = " + " + ".join(f"a*x/{k}" for k in range(1, 101))).evaluate_plain({"x": 1, "a": 1})[
        "y"
    ] == pytest.approx(float(sp.harmonic(100)))


_PIECES = [
    "x",
    "a",
    "y",
    "2",
    "0",
    "0.5",
    *"+-*/^(),<",
    "exp(",
    "log(",
    "Max(",
    "Abs(",
    "diff(",
    "Piecewise((",
    "True",
    " ",
]
_EXPRESSIONS = st.recursive(
    st.sampled_from(["x", "a", "y", "0", "1", "-2.5", "pi"]),
    lambda inner: st.builds(
        str.format,
        st.sampled_from(
            ["({}+{})", "({}-{})", "{}*{}", "{}/{}", "({})^({})", "exp({})", "log({})", "Max({},{})", "LambertW({})",
             "Piecewise(({0},{1}>x),({1},True))", "Abs({})", "sqrt({})", "tanh({})"]
        ),
        inner,
        inner,
    ),
    max_leaves=7,
)  # fmt: skip


@pytest.mark.slow
@given(
    st.one_of(
        st.lists(st.sampled_from(_PIECES), max_size=12).map("".join), _EXPRESSIONS, st.text(max_size=12)
    )
)
def test_any_text_is_a_model_or_a_studio_error(text):
    try:
        model = one("y = " + text)
    except StudioError as error:
        assert str(error).startswith("Model 'm'")
    else:
        assert model.evaluate_plain({"x": [0.5, 2], "a": 1.5})["y"].shape == (2,)


def test_declared_names_beat_sympys_and_pythons(tmp_path):
    model = Model(
        name="names",
        equations=["I = beta*(V - E)^2*(1 + lambda*V) + gamma*S/N"],
        inputs={"V": {}},
        outputs={"I": {}},
        parameters={name: {} for name in ("beta", "E", "lambda", "gamma", "S", "N")},
    )
    values = {"V": 2, "E": 1, "beta": 2, "lambda": 0.5, "gamma": 3, "S": 4, "N": 6}
    (tmp_path / "m.toml").write_text(model.to_toml(), encoding="utf-8")
    stored = Model(json.loads(json.dumps(model.to_dict(), allow_nan=False)))
    for each in (model, stored, studio.load_model(tmp_path / "m.toml")):
        assert each.evaluate(values)["I"] == 6
    assert one("y = c*h*x", parameters=["c", "h"]).evaluate_plain({"x": 1, "c": 2, "h": 3})["y"] == 6


def test_sympy_expressions_are_a_declaration():
    V, I, K, Vt, lam = sp.symbols("V I K Vt lambda")
    law = sp.Piecewise(
        (K * (V - Vt) ** sp.Rational(3, 2) * sp.E**lam, (Vt < V) & (V < 10)), (sp.pi * sp.Abs(V) / 3, True)
    )
    model = Model(
        name="s", equations=[sp.Eq(I, law)], inputs={V: {}}, outputs={I: {}}, parameters=[K, Vt, lam]
    )
    for v in (-1.0, 2.5):
        expected = float(law.subs({V: v, K: 2, Vt: 0.5, lam: 0.1}))
        assert model.evaluate_plain({V: v, K: 2, Vt: 0.5, lam: 0.1})["I"] == pytest.approx(
            expected, rel=1e-14
        )
    with pytest.raises(StudioError, match="imaginary unit"):
        Model(name="s", equations=[(V, K * sp.I)], inputs=[], outputs=[V], parameters=[K])


def test_units_are_inferred_where_they_are_not_declared():
    model = one("y = a*x**2", inputs={"x": {"unit": "V"}}, outputs={"y": {"unit": "mA"}})
    assert model.notes == ("'a' has no unit, but the equations imply A/V^2.",)
    assert model.evaluate_plain({"x": "2000 mV", "a": 1e-3})["y"] == pytest.approx(4)
    assert Model.from_toml(FILE).quantities["Vd"].symbol == "V"


@pytest.mark.parametrize("name", built_in_names())
def test_built_in_models_are_complete(name):
    model = studio.load_model(name)
    declared = model.declaration
    assert (model.name, model.notes) == (name, ())
    assert declared.description and declared.source and declared.validity and model.latex()
    assert all(
        entry.description
        for entry in (*model.inputs.values(), *model.outputs.values(), *model.parameters.values())
    )
    assert Model(model.to_dict()).declaration == declared


def test_a_model_travels_to_a_worker_as_its_declaration():
    assert b"sympy" not in pickle.dumps(Model.from_toml(FILE))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_from_any_editor(tmp_path, encoding):
    text = FILE.replace('"mine"', '"mine"\ndescription = "5 µm"').replace("\n", "\r\n")
    (tmp_path / "m.toml").write_bytes(text.encode(encoding))
    assert studio.load_model(tmp_path / "m.toml").description == "5 µm"


def test_unknown_model():
    with pytest.raises(StudioError, match="Did you mean 'schottky'"):
        studio.load_model("shottky")


CIRCUIT = {
    "name": "c",
    "inputs": {"V": {"unit": "V"}, "T": {"unit": "K", "default": 300}},
    "outputs": {"I": {"unit": "A"}},
    "parameters": {"Is": {"unit": "A"}, "R": {"unit": "ohm"}},
}


@pytest.mark.parametrize(
    ("topology", "resistor", "expected"),
    [
        ("series(d, x)", {"type": "resistor", "R": "R"}, "'x' is not an element"),
        ("d", {"type": "resistor", "R": "R"}, "'r' is not in the topology"),
        ("series(d, r, r)", {"type": "resistor", "R": "R"}, "used once"),
        ("d + r", {"type": "resistor", "R": "R"}, r"series\(a, b"),
        ("series(d, r)", {"type": "resistr", "R": "R"}, "Did you mean 'resistor'"),
        ("series(d, r)", {"type": "resistor"}, "'R' is required"),
        ("series(d, r)", {"type": "resistor", "R": "Is"}, "R must be in ohm"),
        ("series(d, r)", {"current": "V*R"}, "units do not agree"),
        ("series(d, r)", {"current": "V/R", "voltage": "I*R"}, "one law"),
    ],
)
def test_circuit_faults(topology, resistor, expected):
    with pytest.raises(StudioError, match=expected):
        Model(
            CIRCUIT,
            circuit={"topology": topology, "elements": {"d": {"type": "diode", "Is": "Is"}, "r": resistor}},
        )
