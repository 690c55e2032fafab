"""Whole journeys in Chromium, against servers on loopback that these tests start."""

import json
import os
import re
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

import studio
from tests.conftest import ROOT
from tests.ui.conftest import diode_csv

PATIENCE = 300  # s; only ever spent on a failure. On a loaded machine, a first fit has taken over a minute.
IDLE = '[data-testid="stApp"][data-test-script-state="notRunning"]'
SLOW_SWEEP = (
    f"values = {json.dumps([k / 20 for k in range(5, 17)] + [(7999 - k) / 1e4 for k in range(4000)])}"
)
MODEL = """name = "ideal"
equations = ["V = n*k_B*T/q * log(1 + I/I0) + I*R"]
inputs = { V = { unit = "V" }, T = { unit = "K", default = 300 } }
outputs = { I = { unit = "A" } }
[parameters]
I0 = { unit = "A", value = 1e-13, min = 1e-20, max = 1e-6 }
n = { value = 1.2, min = 0.5, max = 3 }
R = { unit = "ohm", value = 10, min = 0, max = 1e3 }
"""


class Server:
    def __init__(self, folder):
        self.folder, self.workspace = folder, folder / "lab.sqlite"

    @contextmanager
    def running(self, *command, ending=signal.SIGTERM):
        """From a folder that is not the checkout. `command` is followed by the port."""
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        environment = os.environ | {"STUDIO_WORKSPACE": str(self.workspace)}
        process = subprocess.Popen(
            [sys.executable, "-m", *command, str(port)], cwd=self.folder, env=environment
        )
        try:
            until(lambda: process.poll() is not None or answers(port))
            assert process.poll() is None
            yield f"http://127.0.0.1:{port}"
        finally:
            process.send_signal(ending)
            try:
                process.wait(PATIENCE)
            finally:
                process.kill()


STUDIO_APP = ("studio", "app", "--no-browser", "--port")
STREAMLIT_RUN = ("streamlit", "run", str(ROOT / "app.py"), "--server.headless=true", "--server.port")


def answers(port):
    with socket.socket() as client:
        return client.connect_ex(("127.0.0.1", port)) == 0


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.fixture(scope="module")
def browser(chromium):
    """One for all tests, so that the page's scripts are fetched and compiled once."""
    expect.set_options(timeout=1000 * PATIENCE)
    flags = [
        "--disable-gpu",
        "--disable-quic",
        "--disable-background-networking",
        "--disable-component-update",
    ]
    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=chromium, args=flags)
        context = launched.new_context(viewport={"width": 1366, "height": 768}, reduced_motion="reduce")
        context.set_default_timeout(1000 * PATIENCE)
        yield context
        launched.close()


@pytest.fixture(scope="module")
def served(browser, tmp_path_factory):
    server = Server(tmp_path_factory.mktemp("served"))
    with server.running(*STUDIO_APP) as url:
        yield url, studio.Workspace(server.workspace)


@pytest.fixture
def page(browser):
    tab, requests = browser.new_page(), []
    tab.on("request", lambda request: requests.append(request.url))
    yield tab
    tab.close()
    assert [url for url in requests if url.startswith("http") and "//127.0.0.1:" not in url] == []


def settled(page, text):
    expect(page.get_by_text(text).first).to_be_visible()
    page.wait_for_selector(IDLE)


def button(page, name):
    return page.get_by_role("button", name=re.compile(rf"(^|\s){name}$")).first


def upload(page, url, name, content):
    page.goto(url)
    settled(page, "Converged")
    page.locator("input[type=file]").set_input_files(
        {"name": name, "mimeType": "text/csv", "buffer": content}
    )
    expect(page.get_by_role("combobox", name="Measurement")).to_have_value(name)
    settled(page, "90 points")


def pixels(page, *volts):
    """Where these voltages lie in the Fit page's plot, once it is drawn and fills its column."""
    return page.wait_for_function(
        """volts => {
            const plot = document.querySelector('.js-plotly-plot'), layout = plot?._fullLayout;
            if (layout?.dragmode !== 'select' || !plot.querySelector('.nsewdrag')?.onmousedown) return;
            const box = plot.getBoundingClientRect(), axis = layout.xaxis;
            if (Math.abs(layout.width - plot.closest('.stPlotlyChart').clientWidth) > 2) return;
            return volts.map(v => [box.left + axis._offset + axis.d2p(v), box.top + 120]);
        }""",
        arg=list(volts),
    ).json_value()


def drag_window(page, low, high):
    """A plot that is drawn again in mid-drag drops it, so the button is let go only on an outline."""

    def outlined():
        page.mouse.up()
        first, last = pixels(page, low, high)
        page.mouse.move(*first)
        page.mouse.down()
        page.mouse.move(*last, steps=8)
        return page.locator(".select-outline").count() and pixels(page, low, high) == [first, last]

    until(outlined)
    page.mouse.up()


def test_upload_drag_a_window_fit_and_download(served, page):
    upload(page, served[0], "leaky.csv", diode_csv(leak=1e-8))
    drag_window(page, 0.6, 1.05)
    settled(page, "Not fitted as it stands")
    button(page, "Fit").click()
    settled(page, "outside the window")
    page.get_by_role("button", name="Export").click()
    with page.expect_download() as download:
        page.get_by_role("button", name="Download", exact=True).click()
    result = studio.load_result(download.value.path())
    ends = [float(end) for end in re.findall(r"= ([\d.]+)", result.settings["where"])]
    assert ends == pytest.approx([0.6, 1.05], abs=0.01)
    assert (result.values["n"], result.values["Rs"]) == pytest.approx((1.4, 25), rel=5e-3)


def test_the_curve_follows_a_slider_that_is_still_held(served, page):
    upload(page, served[0], "tuned.csv", diode_csv())
    page.wait_for_function("window.studioDrag")
    pixels(page)
    box = page.locator(".st-key-slider-n [data-testid=stSlider]").bounding_box()
    x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x + 20, y, steps=4)
    expect(page.locator(".legendtext", has_text="model")).to_be_visible()
    page.mouse.up()
    settled(page, "Not fitted as it stands")
    assert float(page.get_by_label("Value of n").input_value()) > 1.5


def test_write_a_model_and_fit_it(served, page):
    upload(page, served[0], "own.csv", diode_csv())
    page.get_by_role("link", name="Models").click()
    settled(page, "Checked: I from V, T")
    editor = page.get_by_label("Declaration")
    editor.fill(MODEL.replace("I*R", "I*Rx"))
    expect(page.get_by_role("alert").filter(has_text="Rx")).to_be_visible()  # With no click and no Enter.
    editor.fill(MODEL)
    settled(page, "I0 (A)")
    button(page, "Save and fit").click()
    expect(page.get_by_label("Value of R", exact=True)).to_have_value(re.compile(r"^(24\.9|25\b)"))
    assert served[1].text("ideal") == MODEL


def start_slow_run(page, url, workspace):
    """A sweep that would take minutes; returns once its first points span the whole curve."""
    plan = (
        (ROOT / "examples/plans/diode.toml")
        .read_text(encoding="utf-8")
        .replace("start = 0, stop = 0.9, step = 0.01", SLOW_SWEEP)
    )
    page.goto(f"{url}/measure")
    settled(page, "91 points")
    button(page, "Edit as text").click()
    expect(page.get_by_label("Plan text")).to_have_value(re.compile("anode"))
    page.wait_for_selector(IDLE)
    page.get_by_label("Plan text").fill(f"{plan}\n[simulation]\npace = 0.2\n")
    settled(page, "4,012 points")
    button(page, "Start").click()

    def under_way():
        return [item for item in workspace.items("measurement") if item.status == "running"]

    until(under_way)
    (run,) = under_way()
    until(lambda: len(workspace.measurement(run)) >= 12)
    return run


def test_measure_stop_and_fit(served, page):
    run = start_slow_run(page, *served)
    page.reload()
    expect(page.locator(".js-plotly-plot")).to_be_visible()
    button(page, "Stop").click()
    settled(page, "The outputs are off")
    button(page, "Fit").click()
    settled(page, "Converged")
    truth = served[1].measurement(run).metadata["simulation"]["parameters"]
    assert float(page.get_by_label("Value of n").input_value()) == pytest.approx(truth["n"], rel=0.02)
    assert served[1].item(run).status == "incomplete"


def assert_switched_off(workspace, run):
    """The note is written only after the sources have been ramped down, beside any doubt that they are off."""
    data = workspace.measurement(run)
    assert "The run is incomplete. The run was stopped." in data.notes and len(data) >= 12
    assert "STILL BE ON" not in " ".join(data.notes)


def test_a_restart_ends_the_run_and_keeps_everything(page, tmp_path):
    server = Server(tmp_path)
    workspace = studio.Workspace(server.workspace)
    with server.running(*STREAMLIT_RUN) as url:
        upload(page, url, "kept.csv", diode_csv())
        page.get_by_label("Window from").fill("0.45")
        page.keyboard.press("Enter")
        settled(page, "Not fitted as it stands")
        button(page, "Fit").click()
        settled(page, "outside the window")
        button(page, "Save").click()
        settled(page, "Saved")
        value = page.get_by_label("Value of Rs").input_value()
        run = start_slow_run(page, url, workspace)
        page.goto("about:blank")
    assert_switched_off(workspace, run)
    with server.running(*STUDIO_APP, ending=signal.SIGINT) as url:
        page.goto(url)
        settled(page, "outside the window")
        expect(page.get_by_label("Window from")).to_have_value("450 mV")
        expect(page.get_by_label("Value of Rs")).to_have_value(value)
        page.get_by_role("tab", name="Compare").click()
        settled(page, "kept.csv: diode (saved")
        page.get_by_role("link", name="Data").click()
        settled(page, "Understood as")
        expect(page.get_by_role("combobox", name="Measurement")).to_have_value("kept.csv")  # Not the newest.
        run = start_slow_run(page, url, workspace)
    assert_switched_off(workspace, run)
    assert len(workspace.items(search="Example")) == 31


@pytest.mark.skipif(not hasattr(signal, "SIGHUP"), reason="Windows has no SIGHUP")
def test_closing_the_terminal_of_streamlit_run_switches_off(page, tmp_path):
    server = Server(tmp_path)
    workspace = studio.Workspace(server.workspace)
    with server.running(*STREAMLIT_RUN, ending=signal.SIGHUP) as url:
        run = start_slow_run(page, url, workspace)
    assert_switched_off(workspace, run)
