"""Each feature of Verilog-A in a small module, against a closed form."""

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import studio
from studio.export.api import export_text

V = np.array([-1.5, -0.3, 0.2, 0.7, 2.5])


def current(model, **values):
    return model.evaluate({"V": V, **values})["I"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("7/2 + 7/2.0 + -7/2 + 2**-1", 3.5),
        ("-7 % 3 + 7.5 % 2", 0.5),
        ("2 + 3 * 2 ** 2 - 8 / 2 / 2", 12),
        ("1k + 2M + 3m + 1_000 + 'h1F + 1.5e3 + 2.5u", 2003531.0030025),
        ("(6 & 3) + (6 | 3) + (6 ^ 3) + (1 << 4) + (32 >> 2) + ~0", 37),
        ("(1 < 2) + (2 <= 2) + (1 == 2) + !0 + (1 && 0) + (0 || 3)", 4),
        ("0 ? 1 : 0 ? 2 : 3", 3),
        ("log(1000) + ln(`M_E) + $log10(10) + hypot(3, 4) + floor(-1.5) + ceil(1.2)", 10),
        ("abs(-7)/2 + max(1, 7)/2 + min(1.0, 7)/2", 6.5),
        (
            '$simparam("gmin", 1) + $simparam("other", 2) + $abstime + analysis("tran") + analysis("ac", "dc")',
            3,
        ),
        ("$temperature + $mfactor + $port_connected(a) + $vt(1e4)", 302.15 + 0.86173324),
    ],
)
def test_constant_expressions(module, text, expected):
    assert_allclose(current(module(f"analog I(a, b) <+ V(a, b) * ({text});")), V * expected, rtol=1e-10)


FUNCTIONS = {
    **{
        f"{name}(x)": getattr(mp, name)
        for name in ("exp", "sin", "cos", "tan", "sinh", "cosh", "tanh", "sqrt", "ln")
    },
    **{f"{name}(x)": getattr(mp, name) for name in ("asin", "acos", "atan", "asinh", "atanh", "expm1")},
    "acosh(1 + x)": lambda x: mp.acosh(1 + x),
    "pow(x, x) + limexp(x) + ln1p(x)": lambda x: x**x + mp.exp(x) + mp.log(1 + x),
    "atan2(x, 2 - x) + hypot(x, x*x)": lambda x: mp.atan2(x, 2 - x) + mp.hypot(x, x * x),
    "max(x*x, 0.2) - min(x, 0.4)/x + abs(x - 0.5)": lambda x: (
        max(x * x, 0.2) - min(x, 0.4) / x + abs(x - 0.5)
    ),
    "x > 0.5 ? sqrt(x - 0.5) : ln(0.5 - x)": lambda x: mp.sqrt(x - 0.5) if x > 0.5 else mp.log(0.5 - x),
}


@pytest.mark.parametrize("text", FUNCTIONS)
def test_values_and_derivatives_in_both_directions(module, text):
    model = module(f"parameter real p = 1; real x; analog begin x = p*V(a, b); I(a, b) <+ {text}; end")
    volts, p = np.array([0.2, 0.9]), 0.8
    rows, _ = model.rows({"V": volts, "p": p}, ["I"], 1)
    found = np.concatenate([model.compute(["I"], rows, ["p"], along)[:, 0] for along in ([], ["V"])])
    for row, order in zip(found, [(0, 0), (0, 1), (1, 0), (1, 1)], strict=True):
        exact = [float(mp.diff(lambda v, p: FUNCTIONS[text](v * p), (v, p), order)) for v in volts]
        assert_allclose(row, exact, rtol=1e-10, atol=1e-14)


def test_macros_conditions_and_includes(module, tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts/outer.inc").write_text('`include "inner.inc"\n', encoding="utf-8")
    (tmp_path / "parts/inner.inc").write_bytes(b"// \xb5m\r\n`define TWO 2\r\n")
    head = r"""
`include "parts/outer.inc"
`define TWICE(x) (`TWO*(x))  // a comment
`define SET(target, value) \
    begin /* a comment
    over two lines */ target = value; // and one before the break \
    end
`define GONE
`undef GONE
`ifdef GONE
  `define GAIN 100
  `ifdef TWO `undefined `else `undefined `endif
`elsif TWO
  `define GAIN 3
`else
  `define GAIN 1000
`endif
"""
    body = "real y; analog begin `SET(y, `TWICE(`TWICE(max(`GAIN, 1)))) I(a, b) <+ y*V(a, b); end"
    assert_allclose(current(module(body, head=head)), 12 * V)


def test_blocks_cases_arrays_and_functions(module):
    model = module("""
        parameter integer mode = 2 from [0:3];  parameter real table[0:2] = '{1, 10, 100};
        parameter string shape = "round";  localparam real half = 0.5;
        real x, rest, own[1:3];  integer k, whole;
        analog function real split; input value; output fraction; inout calls;
            real value, fraction; integer calls;
            begin split = floor(value); fraction = value - split; calls = calls + 1; end
        endfunction
        analog begin
            @(initial_step or initial_model) for (k = 1; k <= 2; k = k + 1) own[k] = table[k - 1];
            @(initial_step("dc", "tran") or final_step) own[3] = table[2];
            @(final_step or initial_step("tran")) own[1] = 1e9;
            x = V(a, b);
            begin : inner real x; x = 1e9; end
            k = 0;  repeat (1) whole = split(x, rest, k);  split(x, rest, k);
            case (mode) 0, 1: x = 0;  2: x = whole + rest + k;  default x = 1e9; endcase
            case (1) V(a, b) < -1: k = 1;  V(a, b) < 0.5: k = 2;  default: k = 3; endcase
            whole = V(a, b);
            I(a, b) <+ x + own[k] + 1000*whole + (shape == "round" ? half : 0);
        end""")
    rest = np.array([1, 10, 10, 100, 100]) + 1000 * np.array([-2, 0, 0, 1, 3]) + 0.5
    assert_allclose(current(model), V + 2 + rest)
    assert_allclose(current(model, MODE=1), rest)


def test_a_loop_runs_as_long_as_each_bias_needs(module):
    """Newton's method for y*exp(y) = z, inside a loop over fingers, as HICUM and BSIM have them."""
    model = module("""
        parameter real z0 = 1;  (* type = "instance" *) parameter real fingers = 1;
        real y, step, total;  integer rounds, k;
        analog begin
            for (k = 0; k < fingers; k = k + 1) begin
                y = 12; step = 1; rounds = 0;
                while (abs(step) > 1e-13 && rounds < 100) begin
                    step = (y - z0*exp(V(a, b) - y)) / (1 + y);  y = y - step;  rounds = rounds + 1;
                end
                total = total + y;
            end
            I(a, b) <+ total;
        end""")
    fingers, exact = np.array([1, 2, 3, 4, 5]), np.array([float(mp.lambertw(2 * mp.exp(v)).real) for v in V])
    found = model.evaluate({"V": V, "z0": 2, "fingers": fingers}, ["I", "diff(I, z0)"])
    assert_allclose(found["I"], fingers * exact, rtol=1e-12)
    assert_allclose(found["diff(I, z0)"], fingers * exact / (1 + exact) / 2, rtol=1e-10)


def test_parameters_carry_their_ranges_units_and_defaults(module):
    model = module("""
        (* units = "Ohm", desc = "Resistance" *) parameter real R = 50 from (0:1k] exclude 70;
        parameter real Double = 2*R (* units = "furlongs per week" *);
        parameter real extra = 1 from [-inf:inf) exclude (2:3);
        (* type = "instance" *) parameter real bonus = 0;
        aliasparam res = R;
        analog I(a, b) <+ V(a, b)/Double + $param_given(extra) + 10*$param_given(bonus);""")
    entry = model.parameters["R"]
    assert (entry.value, entry.unit, entry.description, entry.fixed) == (50, "Ohm", "Resistance", True)
    assert 0 < entry.min < 1e-50 and entry.max == 1000 and "bonus" in model.inputs
    assert_allclose(current(model), V / 100)
    assert_allclose(current(model, RES="0.1 kohm"), V / 200)
    assert_allclose(current(model, r=100, double=10, extra=0, bonus=0), V / 10 + 11)
    for wrong in ({"R": 0}, {"R": 70}, {"extra": 2.5}):
        with pytest.raises(studio.StudioError, match=r"is not among the values .* m.va, line \d+ allows"):
            current(model, **wrong)


def test_tasks_do_nothing(module, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    model = module("""integer file; analog begin
        file = $fopen("made.txt"); $fdisplay(file, "x;"); $system("touch made.txt"); $strobe("%g", 1); $finish;
        I(a, b) <+ V(a, b); end""")
    assert_allclose(current(model), V)
    assert [path.name for path in tmp_path.iterdir()] == ["m.va"] and capfd.readouterr().out == ""


DOUBLING = "`define M0 1+\n" + "".join(f"`define M{k + 1} `M{k} `M{k}\n" for k in range(40))


@pytest.mark.parametrize(
    ("head", "text", "expected"),
    [
        ("", "analog @(cross(V(a, b), 1)) I(a, b) <+ 1;", r"line 4: the event @\(cross\) is not supported"),
        (
            "",
            "analog I(a, b) <+\n laplace_zp(V(a), {1}, {1});",
            "line 5: the function laplace_zp is not supported",
        ),
        ("", "analog I(a, b) <+ $rdist_normal(1, 0, 1);", r"line 4: the function \$rdist_normal"),
        ("", "resistor #(.r(1)) one(a, b);", "line 4: an instance of another module"),
        ("", "electrical [0:3] bus;", "line 4: a vector of nodes"),
        ("", "analog V(a) : V(b) == 0;", "line 4: an indirect branch assignment"),
        ("", "real total; analog I(a, b) <+ totl;", "line 4: 'totl' is not declared. Did you mean 'total'"),
        ("", "analog I(a, c) <+ 1;", r"line 4: \(a, c\) is not a branch"),
        ("", "analog I(a, b) <+ 1", "line 5: expected ';', but found 'endmodule'"),
        ("", "analog I(a, b) <+ `NONE;", "line 4: the macro `NONE is not defined"),
        ("", "parameter real p = q, q = p;", "depends on itself"),
        ("", "real x; analog while (1) x = x + 1;", "line 4: this loop does not end"),
        ("", f"analog I(a, b) <+ {'(' * 2000}1{')' * 2000};", "nested too deeply"),
        ("", "analog function real f; input x; f = f(x); endfunction analog I(a, b) <+ f(1);", "recursive"),
        ("", "real big[0:1000000000]; analog big[0] = 1;", "an array needs a fixed length"),
        ("`define A `A\n", "analog I(a, b) <+ `A;", "the macro `A is recursive"),
        ('`include "m.va"\n', "", 'line 3: `include "m.va" is recursive'),
        ('`include "absent.inc"\n', "", "line 3: the included file 'absent.inc' was not found"),
        ('`include "."\n', "", "was not found"),
        ("`ifdef X\n", "", "line 3: this `ifdef has no `endif"),
        ("/* open\n", "", "line 3: this comment never ends"),
    ],
    ids=lambda text: text[:30],
)
def test_what_is_wrong_or_unsupported_is_named_with_its_line(module, head, text, expected):
    with pytest.raises(studio.StudioError, match=expected) as refusal:
        module(text, head=head)
    assert str(refusal.value).startswith("m.va, line ")


def test_growth_is_limited(module, monkeypatch):
    monkeypatch.setattr("studio.modeling.verilog_a.preprocessor.MAX_TOKENS", 20_000)
    monkeypatch.setattr("studio.modeling.verilog_a.elaboration.MAX_STATEMENTS", 20_000)
    monkeypatch.setattr("studio.modeling.verilog_a.simulator.MAX_UNKNOWN_ROUNDS", 64)
    with pytest.raises(studio.StudioError, match="grows beyond the limit"):
        module("analog I(a, b) <+ `M40 1;", head=DOUBLING)
    with pytest.raises(studio.StudioError, match="more than the limit"):
        module("real x; analog repeat (1000) repeat (1000) repeat (1000) x = x + 1;")
    endless = module("real x; analog begin x = V(a, b); while (x > 0) x = x + 1; I(a, b) <+ x; end")
    with pytest.raises(studio.StudioError, match="line 4: this loop does not end within 64"):
        current(endless)


def test_what_is_never_reached_is_not_refused(module):
    text = "parameter integer on = 0; analog if (on) I(a, b) <+ zi_nd(V(a)); else I(a, b) <+ V(a, b);"
    assert_allclose(current(module(text)), V)


def test_a_damaged_source_gives_a_clear_error_or_a_model(tmp_path):
    from tests.compact.conftest import EXAMPLE

    words, random = (
        (EXAMPLE / "simple_mos.va").read_text(encoding="utf-8").split(" "),
        np.random.default_rng(0),
    )
    words, refused = [word for word in words if word], 0
    for _ in range(150):
        damaged = list(words)
        damaged[random.integers(len(words))] = random.choice([*words, '"text"', "{1, 2}", "", "[", "inf"])
        (tmp_path / "m.va").write_text(" ".join(damaged), encoding="utf-8")
        try:
            studio.load_model(tmp_path / "m.va").evaluate({"V_d": 1, "V_g": 1}, strict=False)
        except studio.StudioError:
            refused += 1
    assert refused > 50


@pytest.mark.parametrize(
    ("name", "values", "biases"),
    [
        ("diode", {"Is": 1e-13, "n": 1.3, "Rs": 20}, {"V": [-2, 0.3, 0.7, 5]}),
        (
            "bipolar",
            {"Is": 1e-15, "n": 1, "beta_F": 90, "beta_R": 2, "VA": 50},
            {"Vbe": [0.5, 0.7], "Vce": [0.1, 2]},
        ),
    ],
)
@pytest.mark.slow
def test_our_own_export_reads_back(tmp_path, name, values, biases):
    original = studio.load_model(name)
    (tmp_path / "own.va").write_text(export_text(original, "verilog-a", fixed=values), encoding="utf-8")
    again, expected = (
        studio.load_model(tmp_path / "own.va").evaluate(biases),
        original.evaluate_plain(biases | values),
    )
    for output in original.outputs:
        assert_allclose(again[output], expected[output], rtol=1e-9)


@pytest.mark.parametrize(("conductance", "current"), [(0, 1e-3), (1e-3, 0.5e-3)])
def test_a_collapsed_node_stays_so_beside_a_flow_named_the_other_way(module, conductance, current):
    model = module("""
        electrical inner;  parameter real g = 0;
        analog begin
            if (g == 0) V(inner, a) <+ 0;
            I(a, inner) <+ g*V(a, inner);
            I(inner, b) <+ V(inner, b)/1000;
        end""")
    assert model.evaluate({"V": 1, "g": conductance})["I"] == pytest.approx(current)
