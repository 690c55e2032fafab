import pickle
import subprocess

import numpy as np
import pytest
from numpy.testing import assert_allclose

import studio
from studio.export.api import export_text

SOURCE = """
    (* type = "instance" *) parameter real W = 1u from (0:inf), L = 1u from (0:inf), NF = 1, AD = 0;
    parameter integer TYPE = 1 from [-1:1];  parameter real GAIN = 1 from [0:inf), OFFSET = 0;
    analog I(d, s) <+ TYPE * (GAIN * W / L + OFFSET + AD * 1e12 + 1000 * (NF - 1));"""
LIBRARY = """\
* Copyright nobody.
.LIB fast
.param boost = 2   $ a comment
.lib 'parts/devices.lib' all
.ENDL fast
.lib slow
.param boost=0.5 ; another
.include "parts/devices.lib"
.lib 'parts/devices.lib' all
.endl
.control
shell touch made.txt
.endc
"""
DEVICES = """\
.lib all
.param twice(x)='2*x' base = {twice(1.5) - 1}  unused='undefined + 1'
.func half(x) {x/2}
.subckt wrapped d g s b params: w=1u l=1u ng=1 ad=0 m=1
.param finger = 'w/ng'
.if (ad <= 1e-50)
  N1 d g s b sized w=w l=l nf='ng' ad='finger * 1u' m=m
.elseif (ad > 1)
  N1 d g s b sized
.else
  N1 d g s b sized w = w l = l
* a comment between continuations
  + nf=ng ad=ad m=m
.endif
.model sized m gain='base*boost*(1 + 1u/l)' offset=agauss(0.25, 1, 3)
.ends
.model plain pmos (level=54 GAIN = 3meg/1MEG, vgs_max=2 offset=half(2)>0?0.5:7)
.model nch.1 nmos lmin=0.1u lmax=1u wmin=0.1u wmax=10u gain=1 offset=1
.model nch.2 nmos lmin=1u lmax=10u wmin=0.1u wmax=10u gain='2*boost' offset=2
.endl
"""
BIAS = {"Vgs": 1, "Vds": 1}


@pytest.fixture
def load(module, tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "corners.lib").write_text(LIBRARY, encoding="utf-8")
    (tmp_path / "parts/devices.lib").write_text(DEVICES, encoding="utf-8")

    def loaded(text=None, **options):
        if text is not None:
            (tmp_path / "own.lib").write_text(text, encoding="utf-8")
        card = tmp_path / ("corners.lib" if text is None else "own.lib")
        return module(SOURCE, ports="d, g, s, b", **{"card": card} | options)

    return loaded


def ids(model, **values):
    return model.evaluate(BIAS | values)["Ids"]


def test_a_subcircuit_works_out_its_device_for_each_size(load):
    model = load(section="FAST", entry="Wrapped")
    found = ids(
        model, W=[2e-6, 6e-6, 6e-6], L=[1e-6, 2e-6, 2e-6], NF=[1, 2, 2], AD=[0, 0, 5e-12], m=[1, 1, 3]
    )
    assert_allclose(found, [4 * 2 * 2 + 0.25 + 2, 4 * 1.5 * 3 + 0.25 + 3 + 1000, 3 * (18.25 + 5 + 1000)])
    assert_allclose(ids(load(section="slow", entry="wrapped")), 2 + 0.25 + 1)


def test_a_plain_model_with_its_type_and_foreign_parameters(load):
    model = load(section="fast", entry="plain")
    assert ids(model) == -3.5 and "vgs_max" in model.notes[0] and "level" not in model.notes[0]
    assert_allclose(ids(load(card={"gain": "2k", "w": "3 um"})), 6000)


def test_bins_are_chosen_by_size(load):
    model = load(section="fast", entry="nch")
    assert_allclose(ids(model, L=[0.5e-6, 1e-6, 10e-6]), [2 + 1, 4 + 2, 0.4 + 2])
    assert_allclose(ids(model, W=15e-6, NF=2), 60 + 2 + 1000)
    with pytest.raises(studio.StudioError, match="No bin of nch covers W = 1e-06 m and L = 2e-05 m"):
        ids(model, L=20e-6)


def test_a_library_in_microns(load):
    text = ".option scale=1u\n.subckt fet d g s b\n.param w=1 l=1\nM1 d g s b core w={w} l={l} ad={w*0.5}\n"
    model = load(text + ".model core.0 nmos lmin=1e-7 lmax=1e-5 offset={l}\n.ends")
    assert_allclose(ids(model, W=4e-6, L=2e-6), 2 + 2 + 2)


@pytest.mark.parametrize(
    ("entry", "expected"),
    [("wrapped", [15 * 2 + 8, 7.5 * 0.5 + 8]), ("nch", [7 * 2 + 6, 10 * 0.5 + 7]), ("plain", [-27, -12])],
)
def test_a_written_card_stands_alone_and_keeps_the_laws_of_size(load, tmp_path, entry, expected):
    model, sizes, changes = (
        load(section="fast", entry=entry),
        {"L": [0.5e-6, 2e-6]},
        {"gain": 10, "offset": 7},
    )
    text = export_text(model, "card", fixed=changes)
    stored = pickle.dumps(model)
    (tmp_path / "parts/devices.lib").unlink()
    for found in (ids(model, **sizes, **changes), ids(load(text), **sizes)):
        assert_allclose(found, expected)
    (tmp_path / "m.va").unlink()
    assert_allclose(ids(pickle.loads(stored), **sizes, **changes), expected)  # noqa: S301
    assert "-> 10 " in text and "shell" not in text and "unused" not in text
    assert ("vgs_max=2" in text) == (entry == "plain")


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        (None, {}, "has the sections fast, slow. Choose one with section="),
        (None, {"section": "fsat"}, "no section 'fsat'. Did you mean 'fast'"),
        (None, {"section": "fast"}, "holds wrapped, plain, nch. Choose one with entry="),
        (None, {"section": "fast", "entry": "wraped"}, "Did you mean 'wrapped'"),
        (None, {"card": {"gian": 1}}, "no parameter 'gian'. Did you mean 'GAIN'"),
        ("* nothing", {}, "holds no .model"),
        ('.include "own.lib"', {}, "own.lib, line 1: this .include is recursive"),
        (".inc absent.lib", {}, "line 1: the included file 'absent.lib' was not found"),
        ("\n.model a m gain='x + 1'", {}, "line 2: gain uses 'x', which the card does not define"),
        (".param x=y y=x\n.model a m gain=x", {}, "depends on itself"),
        (".param f(x)='f(x)'\n.model a m gain=f(1)", {}, "recursive"),
        (".model a m gain='1/0'", {}, "gain has no real value"),
        (".model a m gain='9**9**9**9**9'", {}, "gain has no real value"),
        (".model a m gain={__import__('os').getcwd()}", {}, "cannot be read"),
        (".model a m gain='v(a)'", {}, "uses 'a'"),
        (".model a m gain=-1", {}, "GAIN = -1 in a is not among the values"),
        (".model a m vth0=1 k1=2 gain=1", {}, "is not a card for m"),
        ("simulator lang=spectre\nmodel a m", {}, "Spectre"),
        (".subckt s d g s b\nN1 d g s b a\nR1 d s 5\n.ends\n.model a m", {}, "line 3: the element r1"),
        (
            ".subckt s d g s b\nN1 d g s b a\nN2 d g s b a\n.ends\n.model a m",
            {},
            "line 3: .* holds 2 devices",
        ),
        (".subckt s d g s b\nN1 d d s b a\n.ends\n.model a m", {}, "line 2: n1 is not connected straight"),
    ],
)
def test_a_bad_card_is_named(load, text, options, expected):
    with pytest.raises(studio.StudioError, match=expected):
        load(text, **options)


def test_a_card_needs_a_source():
    with pytest.raises(studio.StudioError, match="go with a Verilog-A source"):
        studio.load_model("diode", card={})


JUNCTION = {"Is": 2e-13, "n": 1.3, "Rs": 15}
TRANSISTOR = {
    "Is": 1e-15,
    "NF": 1.02,
    "BF": 120,
    "ISE": 1e-14,
    "NE": 1.6,
    "IKF": 0.02,
    "RB": 40,
    "RE": 2,
    "RC": 9,
}
PLAIN = {
    "diode": JUNCTION | {"T": 350},
    "schottky": {"phi_b": 0.75, "n": 1.1, "Rs": 8, "area": 1e-3},
    "diode_temperature": {"Is0": 1e-13, "Ea": 0.9, "n": 1.2, "Rs": 5},
    "diode_shunt": JUNCTION | {"Rsh": 1e6},
    "diode_double": {"Is1": 1e-15, "n1": 1, "Is2": 1e-10, "n2": 2, "Rs": 4, "Rsh": 1e8},
    "diode_breakdown": JUNCTION | {"Rsh": 1e7, "BV": 5.6, "n_bv": 2},
    "bipolar": {"Is": 1e-15, "n": 1.01, "beta_F": 90, "beta_R": 2, "VA": 40},
    "gummel_poon": TRANSISTOR | {"VAF": 60, "VAR": 9, "ISC": 1e-13, "IKR": 0.005, "BR": 3},
}


@pytest.mark.parametrize(("name", "polarity"), [*((name, 1) for name in PLAIN), ("gummel_poon", -1)])
def test_plain_cards_give_the_same_currents_in_ngspice(ngspice, tmp_path, name, polarity):
    model, values = studio.load_model(name), PLAIN[name]
    card = export_text(model, "card", fixed=values, polarity=polarity)
    kelvin = 360 if name in ("schottky", "diode_temperature") else values.get("T", 300)
    if model.device == "diode":
        biases = {"V": np.array([0.2, 0.5, 0.9, *([-2, -5.5, -6] if "BV" in values else [])])}
        element = f"{'X' if '.subckt' in card else 'D'}{{k}} V{{k}} 0 {name}"
    else:
        biases = {
            "Vbe": polarity * np.array([0.5, 0.7, 0.9, 0.8]),
            "Vce": polarity * np.array([2, 3, 2, 0.1]),
        }
        element = f"Q{{k}} Vce{{k}} Vbe{{k}} 0 {name}"
    count, sensed = len(next(iter(biases.values()))), {"I": "V", "Ic": "Vce", "Ib": "Vbe"}
    lines = ["card", card, f".options gmin=1e-30 reltol=1e-9 abstol=1e-20 temp={kelvin - 273.15}"]
    lines += [element.format(k=k) for k in range(count)]
    lines += [f"V{key}{k} {key}{k} 0 {row[k]}" for key, row in biases.items() for k in range(count)]
    lines += [".control", "set numdgt=12", "op"]
    lines += [f"print i(V{sensed[output]}{k})" for output in model.outputs for k in range(count)]
    (tmp_path / "test.cir").write_text("\n".join([*lines, "quit", ".endc", ".end", ""]), encoding="utf-8")
    done = subprocess.run([ngspice, "-b", tmp_path / "test.cir"], capture_output=True, text=True, check=True)
    found = [-float(line.split("=")[1]) for line in done.stdout.splitlines() if line.startswith("i(")]
    expected = model.evaluate_plain(values | biases | {"T": kelvin}, polarity)
    assert_allclose(found, np.concatenate([expected[output] for output in model.outputs]), rtol=2e-4)


@pytest.mark.parametrize("name", PLAIN)
def test_no_parameter_is_silently_left_off_a_card(name):
    model = studio.load_model(name)
    values = {key: entry.value for key, entry in model.parameters.items()} | PLAIN[name]
    card = export_text(model, "card", fixed=values)
    for key in model.parameters:
        changed = values | {key: 0.5 * values[key] if 0 < values[key] < np.inf else 0.5}
        if (name, key) == ("diode_breakdown", "M"):
            with pytest.raises(studio.StudioError, match="M fixed at 0"):
                export_text(model, "card", fixed=changed)
        else:
            assert export_text(model, "card", fixed=changed) != card, key


def test_a_model_that_spice_lacks_has_no_card():
    with pytest.raises(studio.StudioError, match="No SPICE card has the equations of mosfet"):
        export_text(studio.load_model("mosfet"), "card")


@pytest.mark.parametrize(("word", "current"), [("nmos", 1), ("pmos", -1)])
def test_the_type_is_set_where_its_default_only_says_not_given(module, tmp_path, word, current):
    (tmp_path / "type.lib").write_text(f".model one {word}\n", encoding="utf-8")
    model = module(
        "parameter integer type = -9999999;  analog I(a, b) <+ type*V(a, b);", card=tmp_path / "type.lib"
    )
    assert model.evaluate({"V": 1})["I"] == current


def test_parameters_that_differ_only_in_case_are_never_confused(module, tmp_path):
    source = "parameter real g = 1;  parameter real G = 2;  analog I(a, b) <+ (g + 10*G)*V(a, b);"
    with pytest.raises(studio.StudioError, match="both g and G"):
        module(source, card={"g": 3, "G": 4})
    with pytest.raises(studio.StudioError, match="both g and G"):
        export_text(module(source, card={"g": 3}), "card", fixed={"G": 5})
    (tmp_path / "new.lib").write_text(export_text(module(source), "card", fixed={"G": 5}), encoding="utf-8")
    assert module(source, card=tmp_path / "new.lib").evaluate({"V": 1})["I"] == 51
