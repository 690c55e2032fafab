"""Exported models in real simulators, against the studio's own evaluation."""

import re

import numpy as np
import pytest
from scipy.optimize import brentq

import studio
from studio.export.api import export_text
from studio.modeling.library import built_in_names
from tests.conftest import ROOT
from tests.workflow.simulators import forced, run_ngspice, verilog_currents

DIODE = {"Is": 3e-15, "n": 1.3, "Rs": 12.0, "T": 320.0}
LINEAR = {"Vt": 0.45, "beta": 2e-3, "theta1": 0.3, "theta2": 0.05}
SHORT = {"Vt": 0.45, "eta": 1.3, "theta1": 0.3, "gamma": 0.4, "kappa": 0.5, "DIBL": 0.03, "Ioff": 1e-12}
GUMMEL_POON = {"Is": 1e-16, "BF": 150, "ISE": 1e-14, "IKF": 0.01, "RE": 2, "RB": 40, "RC": 10, "VAF": 50}
FIN = {"kN": 3e-4, "Vt": 0.35, "lambda": 0.1}
BUILT_IN = {
    "bipolar": {"Is": 2e-16, "n": 1.02, "beta_F": 120, "T": 290},
    "diode": DIODE,
    "diode_temperature": {"Is0": 1e-14, "Ea": 1.12, "n": 1.05, "Rs": 3, "T": 233},
    "diode_shunt": DIODE | {"Rsh": 1e6},
    "diode_double": {"Is1": 1e-14, "n1": 1, "Is2": 1e-9, "n2": 2, "Rs": 2, "Rsh": 1e8},
    "diode_breakdown": DIODE | {"Rsh": 1e8, "BV": 0.9, "n_bv": 2, "M": 0.4},
    "schottky_spread": {"phi_b": 0.9, "sigma": 0.08, "rho2": 0.1, "rho3": -0.003, "Rs": 25, "area": 1e-3},
    "gummel_poon": GUMMEL_POON,
    "gummel_poon_forced": GUMMEL_POON,
    "gummel_poon_avalanche": GUMMEL_POON | {"MAV": 0.003, "AVC2": 15, "IZ": 1e-11, "KTH": 0.1},
    "mosfet_short": SHORT | {"beta": 2e-3, "theta2": 0.05, "g_off": 1.5},
    "mosfet_scaled": SHORT | {"KP": 3e-4, "W": 2e-6, "L": 3e-7, "Vt_short": -0.01, "Rsd": 400},
    "tft": {"Vt": 0.3, "beta": 1e-6, "SS": 0.2, "power": 0.4, "Rc": 1e4, "lambda": 0.01, "Ioff": 1e-12},
    "finfet": FIN,
    "finfet_kink": FIN | {"alpha": 2e-6, "beta": 30, "chi": 0.6},
    "mosfet": {"Vt": 0.45, "beta": 2e-3, "theta1": 0.3, "eta": 1.3, "lambda": 0.08},
    "mosfet_coulomb": {"Vt": 0.45, "mu0": 300, "theta1": 0.2, "theta2": 0.02, "nu": 0.15, "Rp": 80}
    | {"Cox": 1e-6, "W": 1e-5, "L": 1e-6},
    "mosfet_lambert": LINEAR | {"eta": 1.25},
    "mosfet_y": LINEAR,
    "nip_sclc": {"Is_rec": 2e-14, "Is_diff": 3e-20, "K": 60},
    "opfet": {"P_op": 0.1},
    "pin_sclc": {"Is": 5e-14, "m": 3.5, "K": 12, "Rs": 900},
    "pin_series_diodes": {"Is_rec": 5e-14, "Is_diff": 2e-9, "K": 80},
    "schottky": {"phi_b": 0.72, "n": 1.08, "Rs": 25, "area": 1e-3, "T": 250},
    "solar_cell": {"Iph": 0.76, "Is": 3e-7, "n": 1.48, "Rs": 0.036, "Rsh": 54, "T": 306},
}
V, A = {"unit": "V"}, {"unit": "A"}


def two_terminal(*equations, **values):
    declared = {name: {"value": value} for name, value in values.items()}
    tables = {"inputs": ["V"], "outputs": ["I"], "internal": ["u", "w"] if "u +" in equations[-1] else []}
    return studio.Model(name="own", equations=equations, parameters=declared, **tables)


def agree(simulated, expected):
    """To 0.01 %, ten times closer than promised. Only a current that cancels to zero gets a margin."""
    known = np.isfinite(expected)
    assert known.mean() > 0.5
    margin = np.where(np.abs(expected) < 1e-24, 1e-18, 0)[known]
    assert (np.abs(simulated - expected)[known] <= 1e-4 * np.abs(expected[known]) + margin).all(), (
        np.column_stack([simulated, expected])[~np.isclose(simulated, expected, rtol=1e-4, atol=0)][:5]
    )


def bench(model, polarity=1):
    """The sweep, and the port of each input and output."""
    s = polarity
    if model.name == "opfet":
        sweep, ports = (
            "dc Vdrain 0 0.4 0.02 Vgate -0.3 0 0.1",
            {"Vgs": "gate", "Vds": "drain", "Ids": "drain"},
        )
    elif model.device == "mosfet":
        sweep = f"dc Vgate {-0.2 * s} {1.5 * s} {0.05 * s} Vdrain {-0.1 * s} {1.4 * s} {0.3 * s}"
        ports = {"Vgs": "gate", "Vds": "drain", "Ids": "drain"}
    elif model.device == "bipolar":
        sweep = f"dc Vbase {0.01 * s} {0.9 * s} {0.02 * s} Vcollector {0.1 * s} {3.1 * s} {s}"
        ports = {"Vbe": "base", "Vce": "collector", "Ic": "collector", "Ib": "base"}
    else:
        sweep, ports = f"dc Vanode {-s} {2 * s} {0.015625 * s}", {"V": "anode", "I": "anode"}
    return sweep, ports


def check(ngspice, folder, model, values, polarity=1, sign=1, sweep=None, ports=None, **options):
    """Both languages over a sweep, ngspice in both its modes; and from a cold start at some points."""
    sweep, ports = sweep or bench(model, polarity)[0], ports or bench(model, polarity)[1]
    spice, verilog = (
        export_text(model, to, fixed=values, polarity=polarity, **options) for to in ("spice", "verilog-a")
    )
    voltages, currents = forced(ngspice, folder, spice, {}, sweep)
    four = forced(ngspice, folder, spice, {}, sweep, "m=4", mode="ltpsa")[1]
    if model.name == "gummel_poon_forced":  # Turned round, it is the same device.
        model = studio.load_model("gummel_poon")
    inputs = {name: voltages[port] for name, port in ports.items() if name in model.inputs}
    expected = model.evaluate_plain(values | inputs, polarity) if not options else None
    outputs = {name: port for name, port in ports.items() if name in model.outputs}
    if not expected or not outputs.keys() <= expected.keys():
        expected = model.evaluate(values | inputs, list(outputs), polarity=polarity, strict=False)
    compiled = verilog_currents(folder, verilog, voltages)
    for name, port in outputs.items():
        agree(currents[port], sign * expected[name])
        agree(four[port], 4 * sign * expected[name])
        agree(compiled[port], sign * expected[name])
        for i in np.linspace(1, len(currents[port]) - 1, 4).astype(int):
            if np.isfinite(expected[name][i]):
                cold = forced(ngspice, folder, spice, {p: v[i] for p, v in voltages.items()}, "op")[1]
                agree(cold[port], sign * expected[name][i : i + 1])
    return spice


def test_every_built_in_model_is_tried():
    biased = {name for name in built_in_names() if "f" not in studio.load_model(name).inputs}
    assert {n for n in biased if {"I", "Ids", "Ic"} & {*studio.load_model(n).outputs}} == BUILT_IN.keys()


@pytest.mark.slow
@pytest.mark.parametrize("name", BUILT_IN)
def test_built_in_models(name, ngspice, tmp_path):
    # A solar cell delivers its current: it flows out of the anode.
    check(ngspice, tmp_path, studio.load_model(name), BUILT_IN[name], sign=-1 if name == "solar_cell" else 1)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("junction_capacitance", {"Cj0": 3e-11, "Vj": 0.7, "M": 0.4}),
        ("mos_capacitance", {"C_ox": 1e-11, "Vfb": -0.9, "gamma": 0.6}),
    ],
)
def test_capacitances(name, values, ngspice, tmp_path):
    model, volts = studio.load_model(name), np.array([-3.0, -0.8, 0.2, 0.6])
    spice, expected = (
        export_text(model, "spice", fixed=values),
        model.evaluate_plain(values | {"V": volts})["C"],
    )
    for mode in ("", "ltpsa"):
        circuit = "\n".join(f"V{k} a{k} 0 dc {v} ac 1\nX{k} a{k} 0 {name} m=2" for k, v in enumerate(volts))
        vectors = [f"imag(i(V{k}))" for k in range(len(volts))]
        flowing = run_ngspice(ngspice, tmp_path, spice, circuit, "ac lin 1 1k 1k", vectors, mode=mode)
        agree(-flowing[:, 0] / (2e3 * np.pi), 2 * expected)
    compiled = verilog_currents(
        tmp_path, export_text(model, "verilog-a", fixed=values), {"anode": volts, "cathode": 0 * volts}
    )
    agree(compiled["C_anode"], expected)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in BUILT_IN if name != "opfet"])
def test_p_type(name, ngspice, tmp_path):
    model = studio.load_model(name)
    values = {key: -value if model.quantities[key].mirror else value for key, value in BUILT_IN[name].items()}
    check(ngspice, tmp_path, model, values, polarity=-1, sign=-1 if name == "solar_cell" else 1)


@pytest.mark.parametrize(
    ("name", "change", "sweep"),
    [
        ("diode", {"Rs": 0}, "dc Vanode -1 1 0.03"),
        ("diode", {"Is": 1e-14, "n": 1, "Rs": 10, "T": 300}, "dc Vanode -100 30 2.6"),
        ("diode", {"Is": 1e-45, "n": 1}, "dc Vanode 0.1 4 0.1"),
        ("schottky", {"T": 10}, "dc Vanode 0.75 1.5 0.01"),
        ("pin_sclc", {"K": 0}, None),
        ("pin_sclc", {"Rs": 0, "m": 9, "K": 3}, "dc Vanode 20 -5 -0.7"),
        ("pin_sclc", {"m": 1}, None),
        ("pin_series_diodes", {}, "dc Vanode 10 -2 -0.45"),
        ("nip_sclc", {"m": 4, "K": 5}, "dc Vanode 10 -2 -0.45"),
        ("mosfet_coulomb", {"nu": 0, "Rp": 0}, None),
        ("solar_cell", {"Rsh": np.inf, "Rs": 0}, "dc Vanode -1 0.7 0.05"),
    ],
)
def test_limits_and_large_biases(name, change, sweep, ngspice, tmp_path):
    sign = -1 if name == "solar_cell" else 1
    check(ngspice, tmp_path, studio.load_model(name), BUILT_IN[name] | change, sign=sign, sweep=sweep)


OWN = {
    "two diodes": two_terminal(
        "x = V - I*R", "I = a*(exp(x/0.026) - 1) + b*(exp(x/0.052) - 1) + x/1e9", a=1e-16, b=1e-11, R=5
    ),
    "voltage from current": two_terminal("V = 0.04*log(1 + I/a) + R*I + 3*asinh(I/1e-2)", a=1e-12, R=20),
    "internal nodes": two_terminal(
        "I = a*(exp(u/0.03) - 1)", "I = b*(exp(w/0.05) - 1) + w/1e6", "V = u + w + I*R", a=1e-13, b=1e-9, R=50
    ),
    "hopping": two_terminal("I = a*sinh((V - I*R)/0.07)", a=1e-11, R=200),
    "square law": two_terminal(
        "I = K*Piecewise(((V - I*R - 0.4)**1.5, V - I*R > 0.4), (0, True))", K=1e-3, R=300
    ),
    "negative powers": two_terminal("I = a*V**3 + a*V**m + a*(V - 3)**5/1e4 + a/(V - 4)", a=1e-6, m=7),
    "small divisor": two_terminal("I = a*a*V/(a*(3 + V))", a=1e-35**0.6),
    "special functions": two_terminal(
        "I = a*(LambertW(0.36*V) + erf(V) + erfc(3*V) + tanh(V) + atan(V) + sign(V)*sqrt(Abs(V)))", a=1e-3
    ),
    "conditions": two_terminal(
        "I = Piecewise((a*V, (V > 0.31) & (V < 1.1)), (2*a*V, (V < -0.51) | ~(V < 1.1)), (a*V/3, True))",
        a=1e-9,
    ),
    "breakdown": two_terminal(
        "y = V - I*R",
        "I = a*(exp(y/0.03) - 1) - Piecewise((1e-6*(exp(-(y + 0.4)/0.05) - 1), y < -0.4), (0, True)) + y/1e9",
        a=1e-13,
        R=20,
    ),
    "circuit": studio.load_model(ROOT / "tests" / "workflow" / "stored" / "model_v1.toml"),
    "derivative": two_terminal(
        "y = a*(exp((V - y*R)/0.1) - 1) + a*y**3", "I = y + 0.1*diff(y, V)", a=1e-7, R=100
    ),
}


@pytest.mark.parametrize("name", OWN)
def test_users_models(name, ngspice, tmp_path):
    check(ngspice, tmp_path, OWN[name], {}, sign=1e-3 if name == "circuit" else 1)  # Its I is in mA.


def test_names_that_are_illegal_or_collide(ngspice, tmp_path):
    names = [
        "Is",
        "is",
        "lambda",
        "temp",
        "m",
        "θ",
        "theta",
        "module",
        "anode",
        "Q",
        "coef",
        "f_exp",
        "e",
        "x",
        "time",
    ]
    terms = " + ".join(f"{name}*V**{i % 3 + 1}" for i, name in enumerate(names))
    model = studio.Model(
        name="1 my µ-diode\n.end",
        description='one\n.control\nshell touch hacked\n.endc \\\n`include "x" */ {q}\u2028.end',
        equations=[f"I = ({terms}) / 1000"],
        inputs={"V": {}},
        outputs={"I": {}},
        parameters={name: {"value": i + 1, "description": "a\r.end\\"} for i, name in enumerate(names)},
    )
    spice = check(ngspice, tmp_path, model, {})
    assert not (tmp_path / "hacked").exists()
    assert [line[0] for line in spice.splitlines() if "hacked" in line or ".control" in line] == ["*"]
    assert "is_1, the model's is" in spice


def test_own_names_and_units(ngspice, tmp_path):
    model = studio.Model(
        name="tft",
        equations=["Id = K*Max(Vg - Vt + g*Vb, 0)**2*tanh(Vd/V0)*T/T0", "Ig = Vg/R"],
        inputs={"Vg": {"unit": "mV"}, "Vd": V, "Vb": V, "T": {"unit": "degC", "default": 50}},
        outputs={"Id": {"unit": "uA"}, "Ig": {"unit": "pA"}},
        parameters={"K": {"unit": "uA/V^2"}, "Vt": {"unit": "mV"}, "g": {}, "V0": V, "R": {"unit": "Gohm"}},
        constants={"T0": {"value": 300, "unit": "K"}},
    )
    text = export_text(model, "spice", fixed={"K": 20, "Vt": "0.3 V", "g": 0.1, "V0": 0.5, "R": 2})
    assert ".subckt tft drain gate source bulk " in text
    _, into = forced(ngspice, tmp_path, text, {"drain": 2, "gate": 2.5, "source": 1, "bulk": 0}, "op")
    assert into["drain"] == pytest.approx(20e-6 * 1.1**2 * np.tanh(2) * 323.15 / 300, rel=1e-6)
    assert into["gate"] == pytest.approx(1.5 / 2e9, rel=1e-6, abs=0)


def test_voltage_as_the_output(ngspice, tmp_path):
    model = studio.Model(
        name="turned",
        equations=["U = a*log(1 + J/J0) + R*J"],
        inputs={"J": {"unit": "mA"}},
        outputs={"U": V},
        parameters={"a": V, "J0": A, "R": {"unit": "ohm"}},
    )
    text = export_text(model, "spice", fixed={"a": 0.03, "J0": 1e-13, "R": 10})
    volts, into = forced(ngspice, tmp_path, text, {}, "dc Vanode 0.1 1.5 0.1")
    assert 0.03 * np.log1p(into["anode"] / 1e-13) + 10 * into["anode"] == pytest.approx(
        volts["anode"], rel=1e-6
    )


@pytest.mark.parametrize("name", ["diode", "pin_sclc", "nip_sclc", "pin_series_diodes"])
def test_diodes_in_circuits(name, ngspice, tmp_path):
    """Under a forced current, for small signals, and in a rectifier."""
    model, values = studio.load_model(name), BUILT_IN[name]
    text = export_text(model, "spice", fixed=values)

    def current(v):
        return model.evaluate_plain(values | {"V": v})["I"]

    circuit = f"I1 0 a dc 1u ac 1\nX1 a 0 {name}"
    (bias,) = run_ngspice(ngspice, tmp_path, text, circuit, "op", ["v(a)"], helped=True)[0]
    assert current(bias) == pytest.approx(1e-6, rel=1e-4)
    (resistance,) = run_ngspice(ngspice, tmp_path, text, circuit, "ac lin 1 1 1", ["vm(a)"], helped=True)[0]
    assert resistance == pytest.approx(2e-5 / (current(bias + 1e-5) - current(bias - 1e-5)), rel=1e-3)
    circuit = f"V1 in 0 sin(0 5 1k)\nX1 in out {name}\nR1 out 0 10k"
    supply, out = run_ngspice(ngspice, tmp_path, text, circuit, "tran 10u 2m", ["v(in)", "v(out)"])
    assert len(out) > 200 and out / 1e4 == pytest.approx(current(supply - out), rel=1e-3, abs=1e-12)


def test_inverter_and_amplifier(ngspice, tmp_path):
    mosfet, values = studio.load_model("mosfet"), BUILT_IN["mosfet"]
    text = export_text(mosfet, "spice", fixed=values)
    text += export_text(mosfet, "spice", fixed=values | {"Vt": -0.45}, polarity=-1).replace(
        " mosfet", " pfet"
    )
    text += export_text(studio.load_model("bipolar"), "spice", fixed=BUILT_IN["bipolar"])
    circuit = "Vdd dd 0 1.5\nVin in 0 0\nXn out in 0 mosfet\nXp out in dd pfet\n"
    circuit += "Vcc cc 0 12\nRb cc b 1meg\nRc cc c 4.7k\nXq c b 0 bipolar"
    out, base, collector = run_ngspice(
        ngspice, tmp_path, text, circuit, "dc Vin 0 1.5 0.05", ["v(out)", "v(b)", "v(c)"], helped=True
    )
    assert out[[0, 15, 30]] == pytest.approx([1.5, 0.75, 0], abs=1e-4)
    assert out + out[::-1] == pytest.approx(1.5, abs=1e-4)
    npn = studio.load_model("bipolar").evaluate_plain(
        BUILT_IN["bipolar"] | {"Vbe": base[0], "Vce": collector[0]}
    )
    assert [npn["Ib"], npn["Ic"]] == pytest.approx(
        [(12 - base[0]) / 1e6, (12 - collector[0]) / 4700], rel=1e-4
    )


def shockley(v, saturation, n, series, temperature):
    slope = n * 8.617333262e-5 * temperature
    junction = [
        brentq(lambda u, v=v: u + series * saturation * np.expm1(u / slope) - v, 0, 2, xtol=1e-15) for v in v
    ]
    return saturation * np.expm1(np.array(junction) / slope)


@pytest.mark.slow
def test_a_saved_fit_at_its_own_temperature(cli, ngspice, tmp_path):
    v = np.linspace(0.05, 1, 20)
    curves = [{"V": -v, "I": -shockley(v, 1e-12, 1.4, series, 350)} for series in (10, 200)]
    studio.fit("diode", curves, fixed={"T": 350}, per_curve=["Rs"]).save(tmp_path / "fit.json")
    refused = cli("export", tmp_path / "fit.json", "--to", "spice")
    assert refused.code == 2 and "Rs differs" in refused.err and "--curve" in refused.err
    assert (
        cli("export", tmp_path / "fit.json", "--to", "spice", "--curve", 1, "--out", tmp_path / "d.lib").code
        == 0
    )
    text, sweep = (tmp_path / "d.lib").read_text(encoding="ascii"), "dc Vanode -0.05 -1.001 -0.05"
    assert ".subckt diode anode cathode " in text
    agree(forced(ngspice, tmp_path, text, {}, sweep)[1]["anode"], curves[1]["I"])
    agree(forced(ngspice, tmp_path, text, {}, sweep, "Rs=10")[1]["anode"], curves[0]["I"])
    assert cli("export", tmp_path / "fit.json", "--fix", "Rs=10", "--out", tmp_path / "d.va").code == 0
    compiled = verilog_currents(
        tmp_path, (tmp_path / "d.va").read_text(encoding="ascii"), {"anode": -v, "cathode": 0 * v}
    )
    agree(compiled["anode"], curves[0]["I"])


@pytest.mark.slow
def test_groups_ties_and_temperatures(ngspice, tmp_path):
    v = np.linspace(0.05, 1, 20)
    cases = [(1e-13, 280), (1e-13, 280), (1e-10, 340)]
    curves = [{"V": v, "I": shockley(v, saturation, 1.4, 14, t), "T": t} for saturation, t in cases]
    result = studio.fit("diode", curves, per_group={"Is": "T"})
    for curve in (1, 2):
        text = export_text(result, "spice", curve=curve)
        agree(
            forced(ngspice, tmp_path, text, {}, "dc Vanode 0.05 1.001 0.05")[1]["anode"], curves[curve]["I"]
        )
    tied = export_text(studio.fit("diode", curves[0], ties={"Rs": "r*n"}, fixed={"r": 10}), "spice")
    agree(forced(ngspice, tmp_path, tied, {}, "dc Vanode 0.05 1.001 0.05")[1]["anode"], curves[0]["I"])


def test_terminals_come_from_the_fitted_columns():
    model = studio.Model(
        name="xy", equations=["y = k*u*w"], inputs=["u", "w"], outputs=["y"], parameters=["k"]
    )
    gate = np.linspace(0.1, 1, 12)
    data = {"Vg": gate, "Vd": 0.1, "Id": 2e-4 * gate}
    text = export_text(studio.fit(model, data, columns={"u": "Vg", "w": "Vd", "y": "Id"}), "verilog-a")
    assert "module xy(drain, gate, source);" in text and re.search(r"u\w* = V\(gate, source\)", text)
    with pytest.raises(studio.StudioError, match="terminal"):
        export_text(model, "spice", fixed={"k": 1})
    chosen = export_text(model, "verilog-a", fixed={"k": 1}, ports={"u": "drain", "w": "gate", "y": "drain"})
    assert "w = V(gate, source)" in chosen


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["diode", "--to", "spice"], "needs a value for Is, n, Rs"),
        (["diode", "--to", "spise"], "Did you mean 'spice'"),
        (["diode"], "--to"),
        (["diod", "--to", "spice"], "Did you mean 'diode'"),
        (["diode", "--to", "spice", "--fix", "V=1"], "terminal voltage"),
        (["diode", "--to", "spice", "--fix", "rs=1"], "Did you mean 'Rs'"),
        (["diode", "--to", "recipe"], "saved result"),
        (["opfet", "--to", "spice", "--fix", "N_D=-1"], "is not a number"),
        (["noise_spectrum", "--to", "spice"], "noise_spectrum cannot be exported"),
        ([ROOT / "examples" / "recipes" / "diode.toml", "--to", "spice"], "is a recipe"),
        (["none.json", "--to", "spice"], "Cannot read"),
    ],
)
def test_refusals(cli, arguments, message):
    done = cli("export", *arguments)
    assert done.code == 2 and message in done.err and not done.out
