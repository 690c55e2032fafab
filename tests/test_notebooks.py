"""What a notebook shows of results, data and models."""

import re

import pytest

import studio
from tests.conftest import ROOT

DIODE = ROOT / "examples" / "data" / "diode.csv"
HOSTILE = "<script>alert(1)</script>"


@pytest.mark.slow
def test_results_show_their_verdict_values_and_plot():
    recipe = ROOT / "examples" / "recipes" / "diode.toml"
    for found in (studio.fit("diode", DIODE), studio.extract("cheung", DIODE), studio.run_recipe(recipe)):
        shown = found._repr_html_()
        assert "Verdict: good" in shown and re.search(r"<td>Rs</td><td>1[12]\.", shown) and "<svg" in shown


def test_an_analysis_that_failed_shows_why():
    shown = studio.analyze({"V": [0, 1, 2], "I": [0, 0, 0]}, device="diode")._repr_html_()
    assert "Verdict: failed." in shown and "<svg" not in shown


def test_data_show_their_columns_and_curves_with_text_as_text():
    data = studio.read(DIODE)
    data.name, data.notes = HOSTILE, [HOSTILE]
    shown = data._repr_html_()
    assert "81 points in 1 curve" in shown and "<td>0.2 to 1</td>" in shown and "<svg" in shown
    assert "<script" not in shown


def test_a_model_shows_its_equations_and_quantities():
    model = studio.Model(studio.load_model("diode").to_dict() | {"description": HOSTILE})
    shown = model._repr_html_()
    assert shown.count("<svg") == len(model.latex()) > 0 and "<td>Rs</td>" in shown and "<script" not in shown
