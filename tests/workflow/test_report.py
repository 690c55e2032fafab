"""`studio report`."""

import hashlib
import re

import pytest

import studio
from studio.export.report import report_html
from studio.plotting.typeset import equation_html
from tests.workflow.diodes import RECIPES, diode, write

HOSTILE = '<img src=x onerror="document.title=1">--></svg>$\\x$'


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    file = write(tmp_path_factory.mktemp("report") / "a&b.csv", diode(noise=0.01))
    declared = studio.load_model("diode").to_dict() | dict.fromkeys(
        ("name", "description", "validity"), HOSTILE
    )
    own = studio.fit(studio.Model(declared), file, fixed={"Rs": 25})
    return [
        own,
        studio.fit("diode", file),
        studio.extract("cheung", file),
        studio.fit("diode", file, where="V > 0.5"),
    ]


@pytest.mark.slow
def test_what_a_report_says(results):
    page, best = report_html(results[1:2]), results[1]
    text = re.sub(r"<[^>]*>", " ", page)
    interval = re.search(r"\bn\s+(\S+)\s+± (\S+)\s+(\S+) to (\S+)", text).groups()
    n, error = best.values["n"], best.stderr["n"]
    assert [float(x) for x in interval] == pytest.approx(
        [n, error, n - 2.02 * error, n + 2.02 * error], abs=0.15 * error
    )
    assert f"{best.correlation[0, 1]:+.3f}" in text and best.quality() in text and "a&amp;b.csv" in text
    with open(best.data.sources[0]["path"], "rb") as file:  # noqa: PTH123
        assert hashlib.sha256(file.read()).hexdigest() in text
    assert best.data.sources[0]["path"] not in page and studio.__version__ in text


@pytest.mark.slow
def test_in_a_browser_it_stands_alone_and_text_stays_text(results, chromium, tmp_path):
    from playwright.sync_api import sync_playwright

    file = tmp_path / "report.html"
    file.write_text(report_html(results), encoding="utf-8")
    with sync_playwright() as playwright:
        page, requests = playwright.chromium.launch(executable_path=chromium).new_page(), []
        page.on("request", lambda request: requests.append(request.url))
        page.goto(file.as_uri())
        assert requests == [file.as_uri()] and page.title() == "4 results"
        assert page.locator("img, script").count() == 0 and HOSTILE in page.inner_text("body")
        assert (page.locator("figure svg").count(), page.locator(".equation svg").count()) == (4, 3)
        assert "systematic" in " ".join(page.locator(".warning").all_inner_texts())
        ranking = page.locator("table").first.locator("td:first-child").all_inner_texts()
        assert ranking == ["2. diode", f"1. {HOSTILE}"]


def test_built_in_equations_are_typeset():
    equations = {
        text
        for name in ("pin_sclc", "mosfet", "mosfet_lambert", "finfet")
        for text in studio.load_model(name).latex()
    }
    assert all(equation_html(text).startswith("<svg") for text in equations)
    assert equation_html(r"\nothing{<b>}") == r"<code>\nothing{&lt;b&gt;}</code>"


@pytest.mark.slow
def test_a_recipe_is_reported_stage_by_stage(cli, tmp_path):
    done = cli("report", RECIPES / "diode.toml", "--out", tmp_path / "r.html", "--figures", tmp_path)
    headings = re.findall(r"<h2[^>]*>\d\. (\w+): ", (tmp_path / "r.html").read_text(encoding="utf-8"))
    assert done.code == 0 and headings == ["estimate", "junction", "resistance"]
    assert sorted(path.stem for path in tmp_path.glob("*.svg")) == ["diode_1", "diode_2", "diode_3"]


@pytest.mark.slow
def test_the_command(cli, results, tmp_path):
    results[2].save(tmp_path / "cheung.json")
    done = cli("report", tmp_path / "cheung.json", "--figures", tmp_path / "f", "--format", "pdf,svg,png")
    assert done.code == 0 and results[2].formatted("Rs") in (tmp_path / "cheung.html").read_text(
        encoding="utf-8"
    )
    assert (tmp_path / "f" / "cheung.pdf").read_bytes().startswith(b"%PDF") and (
        tmp_path / "f" / "cheung.svg"
    ).exists()
    assert (tmp_path / "f" / "cheung.png").read_bytes().startswith(b"\x89PNG")
    for wrong in (
        ["--out", tmp_path / "cheung.json"],
        ["--format", "png"],
        ["--figures", tmp_path, "--format", "gif"],
    ):
        assert cli("report", tmp_path / "cheung.json", *wrong).code == 2
