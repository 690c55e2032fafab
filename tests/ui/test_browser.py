"""Whole journeys in Chromium, against servers on loopback that these tests start."""

import json
import re
import signal

import pytest
from playwright.sync_api import expect

import studio
from studio.units import parse_value
from tests.compact import ihp
from tests.compact.vacask import PSP
from tests.conftest import ROOT, require
from tests.ui.conftest import diode_csv
from tests.ui.serving import IDLE, STREAMLIT_RUN, STUDIO_APP, Server, button, choose, laptop, settled, until

pytestmark = pytest.mark.slow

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


@pytest.fixture(scope="module")
def browser(chromium):
    """One for all tests, so that the page's scripts are fetched and compiled once."""
    with laptop(chromium) as context:
        yield context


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


def drop(page, url, *paths):
    """As the system does it when files or a folder are dragged onto the middle of the page."""
    page.goto(url)
    page.wait_for_function("window.studioLive")
    expect(page.locator("input[type=file]")).to_be_enabled()
    page.wait_for_selector(IDLE)
    drag = {
        "x": 640,
        "y": 400,
        "data": {"items": [], "files": list(map(str, paths)), "dragOperationsMask": 1},
    }
    system = page.context.new_cdp_session(page)
    for kind in ("dragEnter", "dragOver", "dragOver"):
        system.send("Input.dispatchDragEvent", drag | {"type": kind})
    page.wait_for_timeout(1000)  # As on a busy machine.
    system.send("Input.dispatchDragEvent", drag | {"type": "drop"})


def upload(page, url, name, content):
    """On to the Fit page, by way of a figure."""
    page.goto(f"{url}/data")
    settled(page, "Understood as")
    page.locator("input[type=file]").set_input_files(
        {"name": name, "mimeType": "text/csv", "buffer": content}
    )
    expect(page.get_by_role("combobox", name="Measurement")).to_have_value(name)
    settled(page, "Verdict")
    page.get_by_role("link", name="Fit").click()
    settled(page, "Converged")


def figure(page, name, unit=""):
    row = page.locator(".studio-figure", has=page.get_by_text(name, exact=True))
    return parse_value(row.locator(".studio-value").text_content(), unit, name)


def assert_value_comes(page, name, expected):
    """A field takes its new value a moment after the page has settled."""
    field = page.get_by_label(f"Value of {name}")
    until(lambda: (typed := field.input_value()) and expected(float(typed)))


def assert_fits_the_screen(page):
    page.wait_for_selector(IDLE)
    assert page.evaluate("(main => main.scrollWidth <= main.clientWidth)(document.querySelector('.stMain'))")


def test_a_solar_file_gives_its_figures_with_no_click(served, page, shared):
    drop(page, f"{served[0]}/data", shared / "solar/hzb_one_cell_reverse.txt")
    assert figure(page, "Voc", "V") == pytest.approx(1.078, abs=0.002)  # As in the file's own header.
    assert figure(page, "FF", "%") == pytest.approx(68.1, abs=0.3)
    expect(page.get_by_role("combobox", name="Taken for")).to_have_value("solar cell")
    expect(page.locator(".js-plotly-plot").first).to_be_in_viewport()
    assert_fits_the_screen(page)


def test_a_thin_film_transistor_gives_its_mobility_and_the_way_to_it(served, page, shared):
    drop(page, f"{served[0]}/data", shared / "tft/A1_10_20_1_input.dat")
    assert figure(page, "mu_lin", "cm^2/(V*s)") == pytest.approx(4.2, abs=0.15)
    assert figure(page, "mu_sat", "cm^2/(V*s)") == pytest.approx(4.4, abs=0.25)
    page.locator(".st-key-source-mu_sat button").click()
    expect(page.get_by_role("combobox", name="Method")).to_have_value("sqrt-current")
    settled(page, "Verdict")
    assert_fits_the_screen(page)


def test_a_folder_with_temperatures_in_its_names_gives_a_barrier(served, page, tmp_path):
    table = studio.read(ROOT / "examples/data/schottky_temperatures.csv").frame
    (folder := tmp_path / "cooling").mkdir()
    for kelvin, rows in table.groupby("T (K)"):
        rows[["V (V)", "I (A)"]].to_csv(folder / f"schottky_{kelvin:g}K.csv", index=False)
    drop(page, f"{served[0]}/data", folder)
    settled(page, "Verdict: doubtful")
    button(page, "Take what the name says").click()
    assert figure(page, "phi_b", "eV") == pytest.approx(0.6, abs=0.005)
    settled(page, "Verdict: good")
    button(page, "Conditions").click()
    settled(page, "T of all")
    page.get_by_test_id("stDataFrame").first.click(position={"x": 20, "y": 50})
    for key in ("ArrowRight", "Enter"):
        page.keyboard.press(key, delay=150)
    page.locator("textarea.gdg-input").fill("221 K")
    page.keyboard.press("Enter")
    settled(page, "T = 221 K to 300 K")


def test_mdm_files_become_a_card(served, page, shared, tmp_path):
    require(PSP.exists(), "What `python -m tests.compact.download` fetches")
    files = sorted(shared.glob("ihp_dc/nmos/*W10u0*idvg~300K.mdm"))
    card = shared / "ihp_dc/card/sg13g2_lv_nmos_tt_flat.lib"
    page.goto(f"{served[0]}/cards")
    settled(page, "Add a Verilog-A source")
    page.locator("input[type=file]").nth(0).set_input_files(files)
    settled(page, f"{len(files)} files")
    page.locator("input[type=file]").nth(1).set_input_files([*PSP.parent.glob("*.*"), card])
    settled(page, "Ticked: none")
    page.get_by_placeholder("Search").fill("geometry-independent flat-band")
    settled(page, "Tick these 2")
    page.get_by_test_id("stDataFrame").click(position={"x": 8, "y": 48})
    page.keyboard.press("Space", delay=150)
    settled(page, "Ticked: VFBO")
    page.locator(".st-key-card-fit button").click()
    expect(button(page, "Cancel")).to_be_visible()
    page.reload()
    settled(page, "the rms error goes from")
    assert_fits_the_screen(page)
    with page.expect_download() as download:
        button(page, "Download the card").click()
    download.value.save_as(tmp_path / "new.lib")
    before, after = (
        ihp.errors(studio.load_model(PSP, card=own), files)[0] for own in (card, tmp_path / "new.lib")
    )
    assert after < 0.7 * before


def test_a_simulated_capacitance_run_gives_a_doping(served, page):
    page.goto(f"{served[0]}/measure")
    settled(page, "on real instruments")
    choose(page, "Plan", "C-V")
    settled(page, "Test signal")
    button(page, "Start").click()
    settled(page, "C-V run (simulated) is complete")
    button(page, "Analysis").click()
    page.get_by_label("Settle area").fill("0.1 mm^2")
    page.keyboard.press("Enter")
    truth = served[1].measurement("C-V run").metadata["simulation"]["parameters"]
    doping = 2 * truth["Vj"] * (truth["Cj0"] / 1e-7) ** 2 / (1.602e-19 * 11.7 * 8.854e-12)
    assert figure(page, "N", "m^-3") == pytest.approx(doping, rel=0.01)


def test_a_die_of_a_wafer_leads_to_its_curve(served, page):
    page.goto(f"{served[0]}/batch")
    expect(page.get_by_role("combobox", name="Recipe")).to_have_value("Fit diode")
    button(page, "Run on 21 devices").click()
    settled(page, "Click a die")
    outlier = page.locator(".st-key-batch-map .scatterlayer .point").first

    def opened():
        if "/fit" not in page.url and (box := outlier.bounding_box(timeout=2000)):
            page.mouse.click(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2, delay=100)
            page.wait_for_timeout(1500)
        return "/fit" in page.url

    expect(outlier).to_be_visible()
    until(opened)
    expect(page.get_by_label("Value of Rs")).to_have_value(re.compile(r"^8[45]\."))


def pixels(page, *volts):
    """Where these voltages lie in the Fit page's plot, once it is drawn and fills its column."""
    return page.wait_for_function(
        """volts => {
            const plot = document.querySelector('.js-plotly-plot'), layout = plot?._fullLayout;
            if (layout?.dragmode !== 'select' || !plot.querySelector('.nsewdrag')?.onmousedown) return;
            const box = plot.getBoundingClientRect(), axis = layout.xaxis;
            if (Math.abs(layout.width - plot.closest('.stPlotlyChart').clientWidth) > 2) return;
            return volts.map(v => [box.left + axis._offset + axis.d2p(v), box.top + 100]);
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
    expect(page.locator(".legendtext", has_text="model").first).to_be_visible()
    page.mouse.up()
    settled(page, "Not fitted as it stands")
    assert_value_comes(page, "n", lambda value: value > 1.5)


def test_write_a_model_and_fit_it(served, page):
    upload(page, served[0], "own.csv", diode_csv())
    page.get_by_role("link", name="Models").click()
    settled(page, "Checked: I from V, T")
    editor = page.get_by_label("Declaration")
    editor.fill(MODEL.replace("I*R", "I*Rx"))
    expect(page.get_by_role("alert").filter(has_text="Rx")).to_be_visible()  # With no click and no Enter.
    expect(page.locator("[data-lines]")).to_have_attribute("data-lines", "1\n2\n3\n4\n5\n6\n7\n8\n9")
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
    settled(page, "on real instruments")
    choose(page, "Plan", "Diode I-V")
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
    expect(page.locator(".js-plotly-plot").first).to_be_visible()  # There are two while it is redrawn.
    button(page, "Stop").click()
    settled(page, "The outputs are off")
    button(page, "Fit").click()
    settled(page, "Converged")
    truth = served[1].measurement(run).metadata["simulation"]["parameters"]
    assert_value_comes(page, "n", lambda value: value == pytest.approx(truth["n"], rel=0.02))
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
        page.goto(f"{url}/fit")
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
