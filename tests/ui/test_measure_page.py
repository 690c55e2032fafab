"""Measuring from the app, and who may. Nothing here opens a real instrument or binds beyond loopback."""

import json
import socket
import time
import tomllib

import pytest

from studio import StudioError
from studio.acquisition.plan import plan_from_toml
from studio.jobs import Cancelled
from studio.ui import server
from studio.ui.logic.checking import BenchCheck, bench_checks
from studio.ui.logic.plan_forms import standard_forms
from studio.ui.pages import measure_run
from studio.units import parse_value
from studio.workflow import measuring
from studio.workspace.store import Workspace
from tests.conftest import ROOT
from tests.ui.conftest import App


def written(app, title, pace):
    toml = standard_forms()[title].toml() + f"\n[simulation]\npace = {pace}\n"
    return app.set("plan", "Written as text").set("plan-text", toml)


def ended(app):
    assert measuring.runs()[-1].wait(200)
    return app.run()


@pytest.fixture
def started(monkeypatch):
    """The plans that would have gone to instruments."""
    plans = []

    class Recorded:
        def __init__(self, plan, simulate, workspace):
            self.start = lambda: plans.append((plan, simulate))

    monkeypatch.setattr(measure_run, "Run", Recorded)
    return plans


@pytest.mark.slow
def test_every_form_gives_a_plan(empty):
    app = App("measure")
    for title in standard_forms():
        assert not app.set("plan", title).errors and not app.widget("start").disabled, title
    app.set("plan", "Diode I-V").set("anode stop", "500 V")
    assert "500" in app.errors and app.widget("start").disabled
    assert app.go("data").go("measure").widget("anode stop").value == "500 V"
    app.set("anode stop", "0.5").set("anode instrument", "sr570").set("anode compliance", "1 mA")
    assert app.widget("Voltmeter") and "51 points" in app.text
    app.click("Save plan")
    assert plan_from_toml(empty.text("diode run")).points == 51


def test_a_run_goes_straight_to_a_fit(empty):
    app = ended(written(App("measure"), "Diode I-V", 0).click("start"))
    assert "is complete" in app.text and "outputs are off" in app.text and app.plots
    truth = empty.measurement("diode run").metadata["simulation"]["parameters"]
    assert parse_value(app.click("Fit").value("n"), "", "n") == pytest.approx(truth["n"], rel=0.01)


def test_a_run_is_neither_repeated_nor_orphaned(empty):
    first, before = written(App("measure"), "Diode I-V", 30), measuring.runs()
    second = written(App("measure"), "Diode I-V", 30)
    first.click("start").run()
    assert "under way" in second.click("start").errors or second.widget("start").disabled
    (run,) = [run for run in measuring.runs() if run not in before]
    while not run.done and run.status == "running":
        time.sleep(0.01)
    third = App("data").click("stop")
    assert run.wait(200).status == "stopped" and run.measurement.outputs_off
    assert "incomplete" in third.run().text and len(empty.items("measurement")) == 1


@pytest.mark.slow
def test_stop_stays_on_the_page_when_the_workspace_takes_no_more(empty, monkeypatch):
    def full(*arguments):
        raise StudioError("The disk is full.")

    app = written(App("measure"), "Diode I-V", 30).click("start").go("models")
    monkeypatch.setattr(Workspace, "set_setting", full)
    assert "disk is full" in app.click("New").errors
    app.click("stop")
    assert measuring.runs()[-1].wait(200).status == "stopped"


@pytest.mark.slow
def test_stress_is_followed_over_time(empty):
    app = ended(written(App("measure"), "MOSFET stress", 0).click("start"))
    app.at.session_state["fields"][f"extract-{empty.item('stress run').id}-method"] = "peak-gm"
    table = app.click("Extract").at.dataframe[0].value
    assert table["Vt"].iloc[-1] - table["Vt"].iloc[0] == pytest.approx(0.01 * 1000**0.25, rel=0.2)
    traces = json.loads(app.go("data").set("Every nth cycle", 2).plots[0])["data"]
    assert sum(trace["showlegend"] for trace in traces) == 3


def test_an_output_left_on_is_said_on_every_page(empty):
    app = written(App("measure"), "Diode I-V", '0\nfaults = [{ kind = "dead", reading = 3 }]')
    assert "MAY STILL BE ON" in ended(app.click("start")).errors
    assert "MAY STILL BE ON" in App("data").errors
    assert "MAY STILL BE ON" not in app.click("I have switched it off").errors


@pytest.mark.slow
def test_later_runs_do_not_push_out_an_output_that_was_left_on(empty, monkeypatch):
    monkeypatch.setattr(measuring, "_KEPT_RUNS", 1)
    ended(written(App("measure"), "Resistor", '0\nfaults = [{ kind = "dead", reading = 3 }]').click("start"))
    for _ in range(2):
        app = ended(written(App("measure"), "Resistor", 0).click("start"))
    assert "MAY STILL BE ON" in app.errors


def test_forcing_a_current_never_keeps_the_numbers_of_a_voltage(empty, started):
    app = (
        App("measure").set("anode stop", "0.9").set("anode force", "current").set("bench", "Real instruments")
    )
    assert "swept 0 A to 100 µA" in app.click("start").text and "2 V" in app.text
    app.click("Cancel").set("plan", "Diode against temperature").click("start")
    assert "250 to 350 K, and then is switched off" in app.text
    again = App("measure").set("plan", "Diode I-V")
    assert again.widget("anode stop").value == "100 uA" and again.widget("bench").value == "Simulated"
    assert again.click("Reset").widget("anode stop").value == "0.9 V" and not started


def checked(app):
    assert bench_checks[Workspace().path][-1].job.wait(200)
    return app.run()


def test_a_bench_is_checked_and_a_source_that_stays_on_is_said_everywhere(empty):
    app = checked(App("measure").set("plan", "Diode, forced current").click("Check the bench"))
    assert "4 of 4 checks passed on the simulated bench" in app.text and not empty.items()
    written(app, "Diode I-V", '0\nfaults = [{ kind = "dead", at = "anode", reading = 3 }]')
    assert "0 of 1 checks passed" in checked(app.click("Check the bench")).errors
    assert "MAY STILL BE ON" in App("data").errors


def test_stop_ends_a_whole_check():
    check = BenchCheck(plan_from_toml(standard_forms()["MOSFET transfer"].toml()), simulate=True)
    while not check.runs:
        time.sleep(0.001)
    check.stop()
    with pytest.raises(Cancelled):
        check.job.result(200)
    started = [run for run in check.runs if run.activity != "ready"]
    assert len(started) < 6 and all(run.measurement.outputs_off for run in started)


def test_a_real_check_waits_for_a_confirmation(empty):
    app = App("measure").set("bench", "Real instruments").click("Check the bench")
    assert "1 kΩ resistor" in app.text and app.click("Cancel") and not bench_checks[empty.path]


def test_real_outputs_wait_for_a_confirmation(empty, started):
    app = App("measure").set("bench", "Real instruments").click("start")
    assert "swept 0 V to 900 mV" in app.text and "10 mA" in app.text and not started
    app.click("Cancel").run()
    assert not started
    app.click("start").click("Switch on and measure").run()
    assert [(plan.points, simulate) for plan, simulate in started] == [(91, False)]


@pytest.mark.slow
@pytest.mark.parametrize("address", ["", "0.0.0.0", "192.0.2.1"])
def test_beyond_loopback_real_instruments_and_files_are_off(empty, started, monkeypatch, address):
    app = App("measure").set("bench", "Real instruments").click("start")
    monkeypatch.setattr(server, "_served", [])
    monkeypatch.setattr("streamlit.config.get_option", _with_address(address))
    assert "Real instruments are off" in app.click("Switch on and measure").errors and not started
    assert "no login" in app.text and app.widget("bench").options == ["Simulated"]
    toml = standard_forms()["Diode I-V"].toml().replace("keithley-2400", "../mine.toml")
    assert "file on the server" in app.set("plan", "Written as text").set("plan-text", toml).errors


def _with_address(address):
    from streamlit.config import get_option

    return lambda key: (address or None) if key == "server.address" else get_option(key)


def test_the_command_warns_and_instruments_need_their_own_flag(cli, monkeypatch):
    served = []
    monkeypatch.setattr(server, "serve", lambda access, port, browser: served.append(access))
    assert not cli("app").err
    assert "no login" in cli("app", "--host", "0.0.0.0").err
    assert "can also drive" in cli("app", "--host", "0.0.0.0", "--allow-instruments").err
    assert [(one.address, one.instruments) for one in served] == [
        ("127.0.0.1", True),
        ("0.0.0.0", False),
        ("0.0.0.0", True),
    ]


def test_a_port_in_use_is_named(cli):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = cli("app", "--port", taken.getsockname()[1])
    assert done.code == 2 and "--port" in done.err


def test_both_ways_of_starting_have_the_same_private_settings():
    from streamlit import config

    text = (ROOT / ".streamlit" / "config.toml").read_text(encoding="utf-8")
    assert text == server.SETTINGS.read_text(encoding="utf-8")
    assert tomllib.loads(text)["server"]["address"] == "127.0.0.1"
    options = server.options(server.Access("127.0.0.1"), 1)
    assert (
        options["browser.gatherUsageStats"] is False and options.keys() <= config.get_config_options().keys()
    )
