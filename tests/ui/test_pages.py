"""Data, Extract, Models and Batch."""

import json
import re

import numpy as np
import pytest

from studio.plotting.figure import Axis, Figure, Panel, Series
from studio.plotting.layout import with_short_labels
from studio.ui.logic.batch_setup import fit_recipe
from studio.ui.logic.browsing import every_nth
from studio.units import parse_value
from studio.workflow.recipes import parse_recipe
from studio.workflow.stages import run_recipe
from studio.workspace.store import Workspace
from tests.conftest import ROOT
from tests.ui.conftest import App, diode_csv

LINE = """name = "line"
equations = ["y = a*x + b"]
inputs = { x = {} }
outputs = { y = {} }
parameters = { a = {}, b = {} }
"""


def shown(app, name, unit=""):
    """The first value of that name in the page's tables."""
    return parse_value(re.search(rf"\b{name}\s+([-\d][^±\n]*)±", app.text)[1], unit, name)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", ["analysis", "data", "fit", "extract", "cards", "models", "batch", "measure"]
)
def test_an_empty_workspace_says_what_to_do(empty, page):
    app = App(page)
    assert not app.errors
    assert page in ("cards", "models", "measure") or "rop" in app.text


@pytest.mark.slow
def test_every_view_of_every_example_is_drawn():
    app = App("data")
    examples = [item for item in Workspace().items() if not item.name.startswith("die_")]
    assert [item.name for item in examples if not item.info["simulated"]] == ["pin_nip_measured.csv"]
    for item in examples:
        assert app.set("measurement", item.id).plots and not app.errors, item.name
    app.choose("diode.csv")
    for view in ("dynamic-resistance", "ideality"):
        assert app.set("view", view).plots and not app.errors
    app.tab("data-tabs", "Derivative").set("λ by hand", "1e4")
    assert "λ = 1e+04" in app.text and "Ψ" in json.dumps(json.loads(app.plots[0]), ensure_ascii=False)
    assert len(app.tab("data-tabs", "Table").at.dataframe[1].value) == 81
    assert list(app.set("search", "finfet").at.dataframe[0].value["Name"]) == ["finfet_kink.csv"]


@pytest.mark.slow
def test_roles_units_and_conditions_are_corrected(empty):
    item = empty.add_measurement(diode_csv(header="a,b", scale=1e3), name="odd.csv")
    app = App("data").tab("data-tabs", "Understood as")
    app.set("role-of-0", "anode voltage").set("role-of-1", "anode current").set("unit-of-1", "mA")
    data = empty.measurement(item)
    assert data.device == "diode" and data.signal("I").max() == pytest.approx(1e-2, rel=0.01)
    assert "blobs" in app.set("unit-of-1", "blobs").errors
    assert empty.item(item).info["options"]["units"] == {"b": "mA"}
    assert parse_value(app.go("fit").value("n"), "", "n") == pytest.approx(1.4, rel=1e-3)
    app.go("data").click("Conditions").set("all-T", "150 K").go("fit")
    assert parse_value(app.value("n"), "", "n") == pytest.approx(2.8, rel=1e-3)
    app.go("data").set("read-polarity", "p-type")
    assert empty.measurement(item).polarity == -1


@pytest.mark.slow
def test_deleting_asks_first_and_examples_stay_deleted():
    app = App("data").click("delete-data")
    assert app.click("Keep") and Workspace().items(search="pn diode")
    app.click("delete-data").click("Delete for good")
    assert App("data").plots and "diode.csv" not in [item.name for item in Workspace().items()]


@pytest.mark.slow
def test_users_text_is_never_markup(empty):
    nasty = "<img src=x> **b** [a](b) :red[c]"
    empty.add_measurement(diode_csv(header=f"V,I {nasty} (A)"), name=f"{nasty}.csv", notes=nasty)
    app = App("data").tab("data-tabs", "Understood as")
    for page in ("analysis", "data", "fit", "extract", "cards", "batch"):
        app.go(page)
        assert not any("<img" in body for body in app.markup)
        assert not app.at.markdown and not any("<img" in getattr(one, "label", "") for one in app.at.main)
    assert nasty in app.go("data").text


def test_every_nth_keeps_the_last(empty):
    data = empty.measurement(empty.add_measurement(ROOT / "examples/data/opfet.csv"))
    assert [curve.index for curve in every_nth(data, 5).curves] == [0, 5, 10, 11]


def test_a_legend_keeps_what_tells_long_names_apart():
    def labels(*names):
        figure = Figure("", [Panel(Axis("x"), Axis("y"), [Series(np.ones(1), np.ones(1), n) for n in names])])
        return [series.label for series in with_short_labels(figure).panels[0].series]

    assert labels("wafer_lot7_L0u12~dc_300K.mdm, vd = 1 V", "wafer_lot7_L5u0~dc_300K.mdm", "fit") == [
        "L0u12, vd = 1 V",
        "L5u0",
        "fit",
    ]
    for alike in (["die_x1_y-1.csv", "die_x1_y1.csv"], ["sample_a_b.csv", "sample_b_a.csv"]):
        assert len(set(labels(*(f"a_long_name_of_a_lot_{name}" for name in alike))) - {""}) == 2


def test_remedies_name_the_app_and_not_the_command_line(empty):
    empty.add_measurement(diode_csv().replace(b"# T = 300 K\n", b""), name="d.csv")
    app = App("batch").set("batch-search", "").set("recipe", "Method cheung").click("run")
    assert (
        "300 K was assumed. Set it under Conditions." in app.at.session_state["batch"][1].table["warnings"][0]
    )


@pytest.mark.slow
def test_a_plot_of_100000_points_is_small(empty):
    empty.add_measurement(diode_csv(points=100_000), name="long.csv")
    app = App("data")
    assert "100,000 points" in app.text and 0 < len(app.plots[0]) < 500_000


@pytest.mark.slow
def test_methods_beside_the_fit_with_a_window_and_saved(empty):
    empty.add_measurement(diode_csv(), name="d.csv")
    app = App("fit").go("extract")
    assert all(name in app.text for name in ("cheung", "werner", "fit diode"))
    app.set("Method", "ln-iv").set("Window from", "0.3").set("to", "500 mV")
    assert shown(app, "n") == pytest.approx(1.4, rel=5e-3) and "Fit of diode" in app.text
    app.click("extract-save")
    assert empty.result(empty.items("result")[0]).window == pytest.approx((0.3, 0.5), abs=0.01)
    assert "Converged" not in app.go("data").set("kind", "Results").text and "ln-iv" in app.text
    assert app.go("extract").set("Window from", "5").set("to", "6").widget("extract-save").disabled


@pytest.mark.slow
def test_series_and_noise_of_the_examples():
    app = App("data").choose("mosfet_lengths.csv")
    assert shown(app.go("extract"), "Rsd", "ohm") == pytest.approx(40, rel=0.05)
    app.go("data").choose("pin_spectrum.csv").go("extract")
    assert shown(app, "gamma") == pytest.approx(1, abs=0.1)
    app.choose("mosfet_noise.csv").set("joined", [Workspace().item("mosfet_transfer.csv").id])
    assert app.widget("Method").value == "noise-cnf-cmf"
    assert shown(app.set("Rsd (Ω)", "40"), "Omega", "1/V") == pytest.approx(2, rel=0.3)


@pytest.mark.slow
def test_a_model_is_checked_previewed_saved_and_fitted(empty):
    x = np.arange(10.0)
    empty.add_measurement({"x": x, "y": 3 * x + 2 + 0.01 * (-1) ** x}, name="straight")
    app = App("models").click("New").set("declaration", LINE.replace("+ b", "+ bb"))
    assert "bb" in app.errors and not app.plots
    app.set("declaration", LINE).set("Derivative by", "x").set("Against", "a")
    assert "diff(y, x)" in app.plots[0]
    assert app.go("data").go("models").widget("declaration").value == LINE
    app.click("model-fit")
    assert float(app.value("a")) == pytest.approx(3, rel=1e-3)
    app.go("models").click("New").set("declaration", LINE.replace("a*x", "2*a*x")).click("Save")
    assert "already" in app.errors and empty.text("line") == LINE
    app.set("library", "line").set("declaration", LINE.replace("a*x", "2*a*x")).click("Save").go("fit")
    assert float(app.value("a")) == pytest.approx(1.5, rel=1e-3)


FEATURES = {
    "complex": ('["y = 1/(1 + 1j*x*a)"]', "", lambda x: 1 / (1 + x**2)),
    "integral": ('["y = a*Integral(u**2, (u, 0, x))"]', "", lambda x: x**3 / 3),
    "table": ('["y = a*F(x)"]', "tables = { F = { x = [0, 2], y = [1, 5] } }", lambda x: 1 + 2 * x),
    "state": ('["diff(w, x) = -a*w", "y = w"]', "states = { w = { initial = 1 } }", lambda x: np.exp(-x)),
}


@pytest.mark.slow
@pytest.mark.parametrize("feature", FEATURES)
def test_the_preview_draws_each_kind_of_declaration(empty, feature):
    equations, tables, expected = FEATURES[feature]
    head = 'name = "own"\ninputs = { x = { min = 0, max = 2 } }\noutputs = { y = {} }\n'
    head += "parameters = { a = { value = 1 } }"
    empty.set_setting("app.kept.drafts", {"diode": f"{head}\nequations = {equations}\n{tables}"})
    app = App("models")
    assert not app.errors
    x, y = app.curves(0)[0]
    assert len(x) == 121 and y == pytest.approx(expected(x), rel=1e-4, abs=1e-9)
    assert not app.tab("model-tabs", "Equations").errors and not app.tab("model-tabs", "About").errors


def test_a_built_in_model_is_copied_and_never_replaced(empty):
    app = App("models")
    assert (
        app.plots and "already" in app.set("declaration", LINE.replace("line", "diode")).click("Save").errors
    )
    app.click("Revert").click("Copy").click("Save")
    assert [item.name for item in empty.items("model")] == ["my_diode"]


@pytest.mark.slow
def test_the_wafer_batch_leads_from_its_outlier_to_the_curve():
    app = App("batch").click("run")
    assert "die_x1_y-1.csv: Rs high" in app.text and len(app.plots) == 2
    assert len(app.tab("batch-tabs", "Table").at.dataframe[0].value) == 21
    batch = App("batch").at.session_state["batch"][1]  # In another tab.
    assert batch.table["name"][batch.dies()[0][1, -1]] == "die_x1_y-1.csv" and len(batch.attention) == 1
    app.click("Show its curve")
    assert parse_value(app.value("Rs"), "ohm", "Rs") == pytest.approx(85, rel=0.02)


def test_a_batch_of_dropped_files_with_one_that_fails(empty):
    files = {"a.csv": diode_csv(), "b.csv": diode_csv(n=1.2), "c.csv": b"x,y\n1,2\n2,3\n"}
    app = App("batch").upload(**files).click("run")
    table = app.at.session_state["batch"][1].table
    assert list(table["n"][:2]) == pytest.approx([1.4, 1.2], rel=1e-3) and "c.csv: " in app.text
    app.set("recipe-open", True).click("Save recipe")
    assert "stages" in empty.text("my recipe")
    assert "TOML" in app.set("recipe-text", "[[").errors


def test_a_recipe_repeats_the_options_of_a_fit(empty):
    import studio

    data = empty.measurement(empty.add_measurement(diode_csv(), name="d.csv"))
    options = {"fixed": {"Rs": 20.0}, "where": "V > 0.4", "bounds": {"n": [1, 3]}, "scale": "log"}
    run = run_recipe(parse_recipe(fit_recipe(studio.load_model("diode"), options)), data)
    assert run.values == pytest.approx(studio.fit("diode", data, **options).values, rel=1e-9, abs=0)
