"""Methods that are added from outside the package."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import studio
from studio.extraction import registry
from studio.findings import Finding, doubt
from tests.extraction.devices import diode, mirrored

VOLTAGE, GAPS = np.linspace(-0.1, 0.1, 11), np.array([5e-6, 10e-6, 20e-6])
PADS = {
    "L (um)": np.repeat(1e6 * GAPS, 11),
    "V": np.tile(VOLTAGE, 3),
    "I": np.concatenate([VOLTAGE / (10 + 200 * gap / 100e-6) for gap in GAPS]),
}


@pytest.fixture(autouse=True)
def own_methods_are_forgotten(monkeypatch):
    monkeypatch.setattr(registry, "_added", {})


def declare_tlm():
    @studio.method(
        "tlm", device="resistor", needs={"V": "V", "I": "A", "L": "m"}, options={"W": "m"}, source="doi:..."
    )
    def tlm(selection, window, options):
        """Sheet and contact resistance."""
        curves = list(selection.curves())
        resistances = [np.polyfit(curve["I"], curve["V"], 1)[0] for curve in curves]
        slope, intercept = np.polyfit([curve["L"][0] for curve in curves], resistances, 1)
        return {"Rsheet": slope * options["W"], "Rc": (intercept / 2, 0.1), "points": len(selection["V"])}

    return tlm


def test_a_method_runs_by_name_or_as_itself_and_its_result_is_saved(tmp_path):
    tlm = declare_tlm()
    found = studio.extract(tlm, PADS, fixed={"W": "100 um"})
    assert found.values == approx({"Rsheet": 200, "Rc": 5, "points": 33})
    assert (found.verdict, found.units["Rc"], found.stderr["Rc"]) == ("good", "ohm", 0.1)
    assert registry.find_method("TLM").description == "Sheet and contact resistance"
    narrow = studio.extract("tlm", PADS, fixed={"W": 1e-4}, window=(0, None), where="L < 15 um")
    assert narrow.values == approx({"Rsheet": 200, "Rc": 5, "points": 12})
    found.save(tmp_path / "tlm.json")
    registry._added.clear()
    assert studio.load_result(tmp_path / "tlm.json").values == found.values


def test_an_option_comes_from_the_file_and_a_missing_one_is_named(tmp_path):
    tlm = declare_tlm()
    path = tmp_path / "pads.csv"
    path.write_text("# W = 50 um\n" + pd.DataFrame(PADS).to_csv(index=False))
    assert studio.extract(tlm, path).values["Rsheet"] == approx(100)
    with pytest.raises(studio.StudioError, match=r'value for W. Give it with fixed=\{"W"'):
        studio.extract(tlm, PADS)


def test_a_finding_keeps_its_doubts_and_physics_adds_its_own():
    @studio.method("two-point", device="diode", needs={"V": "V", "I": "A"})
    def two_point(selection):
        n = np.ptp(selection["V"]) / np.ptp(np.log(selection["I"])) / 0.025852
        return Finding(values={"n": n}, stderr={}, units={}, remarks=(doubt("rough", "Only two points."),))

    found = studio.extract("two-point", mirrored(diode()), window=(-0.4, -0.2))
    assert (found.values["n"], found.status) == (approx(1.3, rel=0.01), "rough")
    cold = studio.extract("two-point", diode(T=150, n=1.1), window=(0.1, 0.2))
    assert cold.remarks[0].code == "implausible"


def test_a_value_of_the_wrong_sign_is_outside_physics_but_a_current_may_flow_either_way():
    @studio.method("wrong-sign", device="diode", needs={"V": "V", "I": "A"})
    def wrong_sign(selection):
        return {"n": -1.3, "J": (-1.0, 0.0, "A/cm^2")}

    found = studio.extract(wrong_sign, diode())
    assert [remark.about for remark in found.remarks if remark.code == "implausible"] == [("n",)]


def test_a_method_is_a_stage_of_recipes_and_batches(cli, tmp_path):
    declare_tlm()
    recipe = tmp_path / "recipe.toml"
    recipe.write_text('fixed = { W = "100 um" }\n[[stages]]\nmethod = "tlm"\n')
    assert studio.run_recipe(recipe, PADS).values["Rsheet"] == approx(200)
    for name, share in (("a", 1), ("b", 0.5)):
        pd.DataFrame(PADS | {"I": share * PADS["I"]}).to_csv(tmp_path / f"{name}.csv", index=False)
    assert (
        cli("batch", recipe, tmp_path / "a.csv", tmp_path / "b.csv", "--out", tmp_path / "rows.csv").code == 0
    )
    table = pd.read_csv(tmp_path / "rows.csv")
    assert list(table["Rsheet"]) == approx([200, 400])


@pytest.mark.parametrize(
    ("declaration", "returned", "cause"),
    [
        ({"device": "diod"}, {}, "'diode'"),
        ({"needs": {"V": "volts!"}}, {}, "not a unit"),
        ({"options": {"k": {"units": "V"}}}, {}, "unit, sign and default"),
        ({}, [1.0], "Finding or a dict"),
        ({}, {"a": "high"}, "Each entry"),
        ({}, {}, "no values"),
    ],
)
def test_a_slip_in_a_method_is_named(declaration, returned, cause):
    with pytest.raises(studio.StudioError, match=cause):
        studio.extract(studio.method("mine", **declaration)(lambda selection: returned), diode())


def test_another_methods_constant_is_accepted_with_a_note():
    found = studio.extract("cheung", diode(), fixed={"T": 300, "lambda_t": 1e-10, "Cox": 1e-7})
    assert (found.verdict, found.notes) == ("good", ["cheung does not use lambda_t, Cox."])


def test_the_declarations_that_are_read_are_those_that_are_imported():
    for listed in registry.methods().values():
        module, _, name = listed.function.partition(":")
        listed.loaded()
        imported = getattr(sys.modules[module], name)
        assert vars(listed) | {"function": None} == vars(imported) | {"function": None}


@pytest.mark.slow
def test_a_package_registers_through_an_entry_point_and_listing_stays_light(tmp_path):
    (tmp_path / "lab_methods.py").write_text(
        "import studio\n@studio.method('top', needs={'V': 'V', 'I': 'A'})\ndef top(s): return {'I': s['I'].max()}\n"
    )
    (info := tmp_path / "lab-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: lab\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[studio.methods]\nlab = lab_methods\n")
    script = (
        f"import sys; sys.path[:0] = [{str(tmp_path)!r}, {str(Path(studio.__file__).parents[1])!r}]\n"
        "from studio.cli.main import run\n"
        "run(['--help']); run(['extract'])\n"
        "assert not {'scipy', 'jax'} & set(sys.modules)\n"
        "import studio; print(studio.extract('top', {'V': [0, 1, 2], 'I': [0, 3, 7]}).values)"
    )
    printed = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout
    assert "cheung" in printed
    assert printed.endswith("{'I': 7.0}\n")
