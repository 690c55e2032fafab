"""The Analysis page, the conditions of measurements, and what must survive a reload."""

import shutil
import threading
from dataclasses import replace

import numpy as np
import pytest

import studio
from studio.jobs import checkpoint
from studio.ui import text
from studio.ui.logic import behind, conditions
from studio.ui.pages import analysis, batch
from studio.units import parse_value
from tests.conftest import ROOT
from tests.ui.conftest import VT, App, diode_csv

NO_TEMPERATURE = diode_csv().replace(b"# T = 300 K\n", b"")


def test_a_drop_lands_on_the_answer_and_a_bad_or_repeated_file_is_named(empty):
    app = App("fit").upload(
        **{"junk.csv": b"\x00\x01 nothing", "mine.csv": diode_csv(), ".DS_Store": b"\x00"}
    )
    assert "junk.csv" in app.errors and "DS_Store" not in app.errors and "Verdict: good" in app.text
    assert (app.figure("n"), app.figure("Rs", "ohm")) == pytest.approx((1.4, 25), rel=5e-3)
    assert "not added again: mine.csv" in app.upload(**{"mine.csv": diode_csv()}).text
    assert "copy.csv has the same content as mine.csv" in app.upload(**{"copy.csv": diode_csv()}).text
    assert [item.name for item in empty.items()] == ["copy.csv", "mine.csv"]


def test_a_folder_of_several_kinds_is_not_mixed(empty):
    ohmic = "V (V),I (A)\n" + "".join(f"{v / 10},{v / 1e4}\n" for v in range(-10, 11))
    app = App().upload(**{"a.csv": diode_csv(), "b.csv": diode_csv(Rs=30), "r.csv": ohmic.encode()})
    assert "2 files" in app.text and app.figure("n") == pytest.approx(1.4, rel=5e-3)
    assert app.click("dropped-resistor+1").figure("R", "ohm") == pytest.approx(1000)


def test_a_remark_is_settled_in_place_and_for_every_page(empty):
    app = App().upload(**{"d.csv": NO_TEMPERATURE})
    assert "300 K was assumed" in app.text and "fixed=" not in app.text
    assert "above zero" in app.settle("fixed-T", "-5").errors
    assert app.settle("fixed-T", "280 K").figure("n") == pytest.approx(1.5, rel=2e-3)
    assert "was assumed" not in app.text and empty.measurement("d.csv").metadata["T"] == 280
    assert float(app.click("source-n").value("n")) == pytest.approx(1.5, rel=2e-3)
    assert "T = 280 K" in app.go("extract").text and "was assumed" not in app.text


def test_conditions_need_their_units_and_never_flatten_a_series(empty):
    items = [
        empty.add_measurement(NO_TEMPERATURE, name=name) for name in ("d_250K.csv", "d_350K.csv", "d.csv")
    ]
    assert conditions.stated(empty.measurement(items[0])).offered == "T = 250 K"
    conditions.take_from_names(empty, items)
    conditions.settle_condition(empty, items, "T", "27 degC")
    assert [empty.measurement(item).metadata["T"] for item in items] == pytest.approx([250, 350, 300.15])
    for name, typed, reason in (
        ("T", "300", "differ in T"),
        ("Cox", "50", "unit"),
        ("W", "1 V", "converted"),
    ):
        with pytest.raises(studio.StudioError, match=reason):
            conditions.settle_condition(empty, items, name, typed)
    for name, typed, in_si in (("Cox", "50 nF/cm^2", 5e-4), ("area", "2 mm^2", 2e-6), ("L", "0.13u", 1.3e-7)):
        conditions.set_condition(empty, items[0], name, typed)
        conditions.set_condition(empty, items[0], name, conditions.span(empty.measurement(items[0]), name))
        assert empty.measurement(items[0]).metadata[name] == pytest.approx(in_si, rel=1e-9, abs=0)
    column = empty.add_measurement({"V": [0, 1.0], "I": [0, 1.0], "T": [200, 300.0]})
    with pytest.raises(studio.StudioError, match="as a column"):
        conditions.set_condition(empty, column, "T", "250")


@pytest.mark.slow
def test_a_threshold_leads_to_its_method_and_its_gap_to_the_fit_is_explained(empty):
    gate = np.linspace(0, 1.5, 76)
    charge = 1.5 * VT * np.logaddexp(0, (gate - 0.5) / (1.5 * VT))
    empty.add_measurement({"Vgs": gate, "Vds": 0.05, "Ids": 5e-5 * charge / (1 + 0.8 * charge)}, name="fet")
    app = App()
    threshold = app.figure("Vt", "V")
    assert "by peak-gm and" in app.text and "The definitions differ" in app.text
    for tab in ("Cross-check", "Fit"):
        assert not app.tab("analysis-tabs-1", tab).errors
    app.click("source-Vt")
    assert app.widget("Method").value == "peak-gm" and "The definitions differ" in app.text
    assert text.number(threshold, "V") in app.text


@pytest.mark.slow
def test_a_series_shows_figures_and_parameters_against_its_condition(empty):
    def at(kelvin, resistance):
        return diode_csv(Rs=resistance, points=45).replace(b"300 K", f"{kelvin} K".encode())

    app = App("data")
    for kelvin, resistance in ((280, 10), (300, 20), (320, 40)):
        empty.add_measurement(at(kelvin, resistance), name=f"{kelvin}.csv")
    app.at.session_state["chosen"] = [1, 2, 3]
    empty.set_setting("app.fit.1,2,3", {"version": 1, "model": "diode", "options": {}})
    table = app.go("fit").tab("fit-tabs", "Series").at.dataframe[0].value
    assert list(table["T"]) == [280, 300, 320] and list(table["Rs"]) == pytest.approx([10, 20, 40], rel=0.01)
    assert '"error_y"' in app.plots[-1]
    shown = app.set("model", "diode_temperature").at.dataframe[0].value
    assert "Ea" not in shown and "Rs" in shown  # No single temperature shows an activation energy.


def opened(result):
    tab = App("data").set("kind", "Results")
    tab.at.session_state["results"] = [result.id]
    return tab.run().click("Open")


@pytest.mark.slow
def test_saved_results_reopen_as_they_were_even_after_a_correction(empty):
    item = empty.add_measurement(diode_csv(), name="d.csv")
    app = App().click("analysis-save").go("fit").set("window-low", "0.5").click("fit").click("fit-save")
    app.go("extract").set("Method", "ln-iv").set("Window from", "0.3").set("to", "0.5").click("extract-save")
    method, fit, found = empty.items("result")
    app.click("Clear")
    assert opened(method).widget("Window from").value == "0.3" and len(empty.items("measurement")) == 1
    empty.reread(item, metadata={"T": 150})
    tab = opened(fit)
    assert tab.widget("window-low").value == "500 mV" and float(tab.value("n")) == pytest.approx(
        1.4, rel=2e-3
    )
    assert opened(found).figure("n") == pytest.approx(1.4, rel=2e-3)
    assert empty.items("measurement")[0].name == "d.csv (as saved)"


@pytest.mark.slow
def test_the_results_of_the_first_release_open_on_their_pages(tmp_path, monkeypatch):
    path = shutil.copy(ROOT / "tests/workflow/stored/workspace_v1.sqlite", tmp_path / "old.sqlite")
    monkeypatch.setenv("STUDIO_WORKSPACE", str(path))
    workspace = studio.Workspace()
    workspace.set_setting("app.examples", True)
    for item in workspace.items("result"):
        name, value = next(iter(workspace.result(item).values.items()))
        app = opened(item)
        assert not app.errors and app.plots and name in app.text
        assert text.number(value, workspace.result(item).units[name], 3)[:3] in app.text


def test_drafts_survive_a_reload_and_two_tabs_keep_each_others(empty):
    first, second = App("models"), App("models")
    first.set("declaration", "name = 'unfinished")
    second.click("New").set("declaration", "name = 'another")
    again = App("models")
    assert again.widget("declaration").value == "name = 'another"
    assert again.set("library", "diode").widget("declaration").value == "name = 'unfinished"


def held_back(monkeypatch, page, name):
    """The page's long work waits until the event that is returned is set."""
    free, work = threading.Event(), getattr(page, name)

    def slowly(*arguments):
        while not free.wait(0.01):
            checkpoint()
        return work(*arguments)

    monkeypatch.setattr(page, name, slowly)
    return free


def test_an_analysis_leaves_the_page_usable_and_can_be_cancelled(empty, monkeypatch):
    app, free = App(), held_back(monkeypatch, analysis, "_analysed")
    empty.add_measurement(diode_csv(), name="d.csv")
    assert app.run(wait=False).plots and not app.figure("n")
    assert "Cancelled" in app.click("cancel-analysis").text
    free.set()
    assert app.click("again-analysis").figure("n") == pytest.approx(1.4, rel=2e-3)


def test_a_batch_goes_on_when_its_page_is_left(empty, monkeypatch):
    app = App("batch").upload(**{"a.csv": diode_csv(), "b.csv": diode_csv(n=1.2)})
    free = held_back(monkeypatch, batch, "run_batch")
    app.widget("run").click()
    app.run(wait=False).at.session_state["go"] = "measure"
    assert app.run(wait=False).widget("cancel-batch")
    free.set()
    assert "All 2 devices are ok" in App("batch").text


@pytest.mark.slow
def test_a_card_is_searched_fitted_accepted_and_reopened(empty):
    app = App("cards").click("Use the example")
    assert (app.widget("Section").value, app.widget("Entry").value) == ("typical", "nch")
    app.set("card-search", "threshold").set("card-free", "Fit only those ticked")
    assert "VT0" in list(app.at.dataframe[0].value["Name"]) and "U0" not in list(
        app.at.dataframe[0].value["Name"]
    )
    assert "misses 12 devices by" in app.click("Score the card").text
    app.set("card-free", "Let the data choose what to fit").click("card-fit")
    assert "the rms error goes from" in app.text and len(app.plots) > 3
    for tab in ("Each file", "Errors", "What moved"):
        assert not app.tab("card-tabs", tab).errors
    result = empty.result(empty.items("result")[0])
    assert result.values["VT0"] == pytest.approx(0.48, abs=0.01)
    assert f"Ticked: {', '.join(result.free)}" in app.click("card-accept").text
    app.click("card-clear").go("data").set("kind", "Results").click("Open")
    assert app.widget("Source").value == "simple_mos.va" and "the rms error goes from" in app.text
    assert not app.errors


def test_an_uploaded_card_includes_only_what_was_uploaded(empty, tmp_path):
    (tmp_path / "mine.lib").write_text(".model r res r=5\n", encoding="utf-8")
    source = b"module res(a, b); inout a, b; electrical a, b; parameter real r = 1;\n"
    source += b"analog I(a, b) <+ V(a, b) / r; endmodule"
    card = f'.include "{tmp_path / "mine.lib"}"\n.lib typ\n.endl\n'.encode()
    app = App("cards").upload(1, **{"res.va": source, "top.lib": card})
    assert "was not found" in app.errors
    app.upload(1, **{"mine.lib": b".model r res r=7\n"})
    assert not app.errors and parse_value(app.at.dataframe[0].value["Value"].iloc[0], "", "r") == 7


def test_a_reopened_analysis_keeps_its_polarity(empty):
    data = empty.measurement(empty.add_measurement(diode_csv(), name="d.csv"))
    options = {"where": "V > 0.3", "polarity": 1}
    assert behind.options_of(studio.analyze(data, **options)) == options


def test_the_source_of_a_figure_on_another_curve_keeps_the_points_that_were_chosen():
    gate = np.linspace(0, 1.5, 76)
    charge = 1.5 * VT * np.logaddexp(0, (gate - 0.5) / (1.5 * VT))
    curves = [
        {"Vgs": gate, "Vds": drain, "Ids": drain * charge / (1e3 + 800 * charge)} for drain in (0.05, 0.1)
    ]
    second = studio.extract("peak-gm", curves, where="Vgs < 1.2 and curve == 1")
    settings = behind.repeating(replace(second, settings={"where": "Vgs < 1.2"}))
    again = studio.extract("peak-gm", curves, **settings).sweep
    assert again.index == 1 and again.x.max() < 1.2


@pytest.mark.slow
def test_a_row_of_a_batch_opens_with_the_conditions_of_its_recipe(empty):
    app = App("batch").upload(**{"a.csv": NO_TEMPERATURE}).set("recipe-open", True)
    app.set("recipe-text", "analyze = true\nfixed = { T = 600 }").click("run").click("Show its curve")
    assert app.figure("n") == pytest.approx(1.4 * 300 / 600, rel=5e-3)
