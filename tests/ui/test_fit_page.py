import io
import re
import subprocess
import sys
import zipfile

import numpy as np
import pytest
from scipy.special import lambertw

import studio
from studio.data.reading.api import as_dataset
from studio.modeling import kernels
from studio.ui.logic import downloads
from studio.ui.logic.choosing import suggest_setup
from studio.ui.logic.fit_session import FitSession
from studio.ui.logic.tuning import Window, join_where, split_where
from studio.units import parse_value
from studio.workspace.store import Workspace
from tests.conftest import ROOT
from tests.ui.conftest import VT, App, diode_csv

EXAMPLES = ROOT / "examples" / "data"


def number(app, name, unit=""):
    return parse_value(app.value(name), unit, name)


@pytest.mark.slow
def test_the_example_diode_is_fitted():
    app = App("fit")
    assert number(app, "Is", "A") == pytest.approx(2e-14, rel=0.02, abs=0)
    assert number(app, "n") == pytest.approx(1.08, rel=2e-3)
    assert number(app, "Rs", "ohm") == pytest.approx(12, rel=0.01)
    assert "Converged" in app.text and "simulated" in app.text and "±" in app.text
    assert app.plots and app.at.latex
    for tab in ("Correlations", "Bounds and ties", "Options", "Compare", "About the model"):
        assert not app.tab("fit-tabs", tab).errors


@pytest.mark.slow
def test_sliders_and_windows_compile_nothing_and_never_pass_for_a_fit(empty):
    empty.add_measurement(diode_csv(points=300), name="d.csv")
    app = App("fit")
    fitted, plot, compiled = app.value("n"), app.plots, set(kernels._compiled)
    app.set("slider-n", 40)
    assert number(app, "n") > 1.5 and app.plots != plot
    assert "Not fitted" in app.text and "±" not in app.text and app.widget("fit-save").disabled
    assert "Not fitted" in app.set("window-low", "700 mV").text and not app.errors
    assert set(kernels._compiled) == compiled
    app.click("Undo").click("Undo")
    assert app.value("n") == fitted and "Converged" in app.text
    app.set("slider-Is", -100).click("fit")
    assert number(app, "n") == pytest.approx(1.4, rel=1e-3)


@pytest.mark.slow
def test_window_fix_and_bounds_survive_a_change_of_page_and_a_new_tab(empty):
    empty.add_measurement(diode_csv(leak=1e-8), name="leaky.csv")
    app = App("fit")
    assert app.widget("model").value == "diode_shunt"
    app.set("window-low", "0.6").set("role-Rs", "fixed").set("value-Rs", "25 ohm").click("fit")
    assert number(app, "n") == pytest.approx(1.4, rel=2e-3)
    for tab in (app.go("data").go("fit"), App("fit")):
        assert (tab.widget("window-low").value, tab.widget("role-Rs").value) == ("600 mV", "fixed")
    app.tab("fit-tabs", "Bounds and ties").set("bound-1-n", "1.3").click("fit")
    assert number(app, "n") == pytest.approx(1.3) and "at a bound" in app.text


@pytest.mark.slow
@pytest.mark.parametrize(
    ("field", "typed", "said"),
    [
        ("value-Rs", "3 V", "ohm"),
        ("value-n", "-4", "bounds"),
        ("window-low", "soon", "number"),
        ("fit-where", "W >", ""),
    ],
)
def test_bad_typing_is_named(empty, field, typed, said):
    empty.add_measurement(diode_csv(), name="d.csv")
    app = App("fit").set(field, typed)
    assert app.errors and said in app.errors


@pytest.mark.slow
def test_a_missing_area_is_asked_for_and_models_are_compared(empty):
    empty.add_measurement(diode_csv(), name="d.csv")
    app = App("fit").click("fit-save").set("model", "schottky")
    assert "area" in app.errors and "--fix" not in app.errors
    app.set("value-area", "1e-3")
    assert empty.measurement("d.csv").metadata["area"] == pytest.approx(1e-7)
    assert number(app, "phi_b", "eV") == pytest.approx(VT * np.log(1e-3 * 112 * 300**2 / 3e-13), rel=1e-3)
    app.set("model", "diode").tab("fit-tabs", "Compare")
    assert "1. schottky" in app.text and "2. diode (on show)" in app.text and "saved #" in app.text
    assert app.set("restore", "1. schottky").widget("model").value == "schottky"
    assert empty.result(empty.items("result")[0]).values["Rs"] == pytest.approx(25, rel=5e-3)


@pytest.mark.slow
def test_per_curve_values(empty):
    app = App("data").upload(**{f"r{rs}.csv": diode_csv(Rs=rs, points=45) for rs in (10, 40)})
    app.go("fit").set("role-Rs", "per curve").click("fit")
    result = next(reversed(app.at.session_state["fit sessions"].values())).step.result
    assert result.values["Rs"] == pytest.approx([10, 40], rel=0.01)
    assert re.search(r"r40.csv +(39\.|40)[\d.]* Ω", app.text)
    assert app.set("slider-n", 10).plots and not app.errors


def test_a_fault_of_the_program_shows_no_traceback(empty, monkeypatch, caplog):
    empty.add_measurement(diode_csv(), name="d.csv")
    app = App("fit")
    monkeypatch.setattr(FitSession, "figure", lambda *_: 1 / 0)
    assert "ZeroDivisionError" in app.run(faulty=True).errors and "Traceback" not in app.text
    assert "Traceback" in caplog.text and app.value("n")


def test_the_tuned_curve_is_the_closed_form_also_when_reversed():
    for sign in (1, -1):
        voltage = sign * np.linspace(0.3, 0.6, 20)
        data = as_dataset({"V": voltage, "I": sign * 1e-12 * np.expm1(sign * voltage / VT)})
        session = FitSession(data, "diode", studio.load_model("diode"), {})
        for name, value in {"Is": "2 pA", "n": 1.5, "Rs": 0}.items():
            session.set_value(name, value)
        line = session.figure().panels[0].series[-1]
        assert line.y == pytest.approx(2e-12 * np.expm1(np.abs(line.x) / 1.5 / VT), rel=1e-9, abs=0)


@pytest.mark.parametrize("window", [None, Window("Vgs", -np.inf, -1e-5), Window("f", 2.5, np.inf)])
@pytest.mark.parametrize("condition", ["", "curve == 0 or (V > 1)"])
def test_a_window_is_found_again_in_its_condition(window, condition):
    assert split_where(join_where(window, condition), ["Vgs", "f"]) == (window, condition)


@pytest.mark.parametrize("where", ["I >= 1e-09", "V >= 0.3 and (I > 0) or (I < -1)", "V >= 0.3 or V <= 0"])
def test_other_conditions_are_not_taken_for_a_window(where):
    assert split_where(where, ["V"]) == (None, where)


@pytest.mark.slow
def test_the_first_model_suits_the_data(empty):
    v = np.linspace(0, 0.6, 31)
    cell = {"V": v, "I": 1e-9 * np.expm1(v / 0.035) - 0.03}
    for data, expected in [
        (EXAMPLES / "diode.csv", "diode"),
        (EXAMPLES / "schottky_temperatures.csv", "schottky"),
        (cell, "solar_cell"),
    ]:
        assert suggest_setup(empty, as_dataset(data)) == (expected, {})
    assert suggest_setup(empty, as_dataset({"x": v, "y": v})) is None


@pytest.mark.slow
def test_a_transfer_curve_opens_above_its_leakage(empty):
    gate = np.linspace(-0.5, 1.5, 81)
    charge = 1.3 * VT * lambertw(np.exp((gate - 0.45) / (1.3 * VT))).real
    current = 2e-3 * 0.05 * charge + 1e-11 * (1 + 0.01 * np.cos(40 * gate))
    data = as_dataset({"Vgs": -gate, "Vds": np.full(81, -0.05), "Ids": -current})
    assert suggest_setup(empty, data) == ("mosfet_lambert", {"where": "abs(Ids) > 1e-10", "scale": "log"})


def test_a_fit_that_is_interrupted_stays_due_until_it_is_given_up():
    class Rerun(BaseException):
        pass

    def interrupted(work):
        raise Rerun

    session = FitSession(studio.read(EXAMPLES / "diode.csv"), "diode", studio.load_model("diode"), {})
    with pytest.raises(Rerun):
        session.fit(interrupted)
    assert session.due and session.step.result is None
    session.give_up()
    assert not session.due


@pytest.mark.slow
def test_every_download_and_a_recipe_that_runs_elsewhere(tmp_path):
    workspace = Workspace()
    data = workspace.measurement(workspace.add_measurement(diode_csv(), name="../a b*.csv"))
    result = studio.fit("diode", data, where="V > 0.4")
    files = {kind: downloads.download(result, kind) for kind in downloads.formats(result)}
    assert {file.name.partition(".")[0] for file in files.values()} == {"a_b_diode"}
    assert b".subckt diode" in files["SPICE"].content and b"module diode" in files["Verilog-A"].content
    assert files["PDF"].content.startswith(b"%PDF") and b"<html" in files["Report"].content
    zipfile.ZipFile(io.BytesIO(files["Recipe"].content)).extractall(tmp_path)
    assert studio.run_recipe(tmp_path / "a_b_diode.toml").values["Rs"] == pytest.approx(result.values["Rs"])
    assert "where='V > 0.4'" in files["Python"].preview


@pytest.mark.slow
def test_the_examples_are_what_their_script_makes(tmp_path):
    subprocess.run([sys.executable, ROOT / "examples" / "make_data.py", tmp_path], check=True)
    made = {path.relative_to(tmp_path) for path in tmp_path.rglob("*.csv")}
    assert {str(path.relative_to(EXAMPLES)) for path in EXAMPLES.rglob("*.csv")} - set(map(str, made)) == {
        "pin_nip_measured.csv"
    }
    for path in made:
        new, shipped = studio.read(tmp_path / path), studio.read(EXAMPLES / path)
        assert shipped.metadata["simulated"]
        np.testing.assert_allclose(new.frame, shipped.frame, rtol=2e-5)
