"""What release 0.2.0 stored opens whole. The files are never made again: they stand for those that users have."""

import json
import shutil

import numpy as np
import pytest
from pytest import approx

import studio
from studio.export.api import export_text
from tests.conftest import ROOT
from tests.workflow.test_stored import STORED, holds

FOLDER = STORED / "0.2.0"


@pytest.mark.parametrize("name", ["analysis", "fit", "extraction", "card_fit"])
def test_a_result_loses_nothing(name, tmp_path):
    result = studio.load_result(FOLDER / f"{name}.json")
    result.save(tmp_path / "again.json")
    texts = [path.read_text(encoding="utf-8") for path in (tmp_path / "again.json", FOLDER / f"{name}.json")]
    assert holds(*map(json.loads, texts))
    assert result.verdict == ("doubtful" if name == "fit" else "good") and result.figure().panels


def test_an_analysis_keeps_its_fit_and_its_methods():
    found = studio.load_result(FOLDER / "analysis.json")
    for part in (found, found.fit, found.results["cheung"]):
        assert part.values["Rs"] == approx(12, rel=0.02)


def test_a_card_is_written_without_its_original_files(tmp_path):
    (tmp_path / "new.lib").write_text(
        export_text(studio.load_result(FOLDER / "card_fit.json"), "card"), "utf-8"
    )
    model = studio.load_model(ROOT / "examples" / "compact" / "simple_mos.va", card=tmp_path / "new.lib")
    assert model.parameters["VT0"].value == approx(0.48, rel=0.01)


def test_a_workspace_keeps_analyses_and_cards(tmp_path):
    workspace = studio.Workspace(shutil.copy(FOLDER / "workspace.sqlite", tmp_path))
    assert workspace.result("analysis").values["n"] == approx(1.08, rel=1e-3)
    assert workspace.result("card").values["VT0"] == approx(0.48, rel=0.01)
    assert len(workspace.measurement("diode.csv")) == 81


def test_a_recipe_runs():
    assert studio.run_recipe(FOLDER / "recipe.toml").values["Rs"] == approx(10, rel=0.01)


@pytest.mark.slow
def test_models_evaluate():
    found = studio.load_model(FOLDER / "model.toml").evaluate({"f": 1e4, "V": -1})
    assert found["Zr"] + 1j * found["Zi"] == approx(15 + 1 / (1 / 2200 + 2j * np.pi * 1e4 * 3e-9))
    times = np.array([0, 1, 3.0])
    found = studio.load_model(FOLDER / "extending.toml").evaluate({"t": times, "V": 1, "Is": 1e-14, "n": 1})
    assert found["Rs"] == approx(10 * (2 - np.exp(-times)), rel=1e-5)


def test_plans_and_their_profile_run():
    data = studio.measure(FOLDER / "plan.toml", simulate=True).data
    assert data.column("V_anode") == approx(1000 * data.column("I_anode"), abs=1e-3)
    assert data.column("T")[[0, -1]] == approx([273.15, 300], abs=0.1)
    data = studio.measure(FOLDER / "capacitance_plan.toml", simulate=True).data
    assert data.column("C") == approx([3e-11, 1.5e-11] * 2, rel=1e-3, abs=0)
