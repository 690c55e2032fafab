"""Files of format 1 open whole. They are never made again: they stand for those that users have."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq

import studio
from studio.export.api import export_text
from studio.export.report import report_html

STORED = Path(__file__).parent / "stored"
TRUE = {"Is": 1e-12, "n": 1.4}  # Of diodes_v1.csv, whose two curves have an Rs of 10 and 40 ohm.


def stored(name):
    return json.loads((STORED / name).read_text(encoding="utf-8"))


def holds(now, then):
    """Later releases may add keys, but lose or change none."""
    if isinstance(then, dict):
        return all(key in now and holds(now[key], value) for key, value in then.items())
    if isinstance(then, list):
        return len(now) == len(then) and all(map(holds, now, then))
    return now == then


@pytest.mark.slow
@pytest.mark.parametrize("name", ["fit_v1.json", "extraction_v1.json"])
def test_a_result_loses_nothing(name, tmp_path):
    result = studio.load_result(STORED / name)
    result.save(tmp_path / name)
    assert holds(json.loads((tmp_path / name).read_text(encoding="utf-8")), stored(name))
    assert {key: result.values[key] for key in TRUE} == pytest.approx(TRUE, rel=0.03, abs=0)
    assert (len(result.data), len(result.data.curves), result.data.metadata["T"]) == (82, 2, 350)
    assert result.data.sources[0]["sha256"] in report_html([result])


@pytest.mark.slow
def test_a_fit_refits_predicts_and_exports():
    result = studio.load_result(STORED / "fit_v1.json")
    assert (result.polarity, result.points, result.free) == (-1, 76, ["Is", "n", "Rs[0]", "Rs[1]"])
    assert result.values["Rs"] == pytest.approx([10, 40], rel=5e-3)
    again = studio.fit(result.model, result.data, **result.settings)
    for name in ("Is", "n", "Rs"):
        assert again.values[name] == pytest.approx(result.values[name], rel=1e-4, abs=0)
    last = result.predict({"V": [-1.0]}, curve=1).I[0]
    assert last == pytest.approx(result.data.column("I")[-1], rel=0.01)
    assert f"Rs={result.values['Rs'][1]!r}" in export_text(result, "spice", curve=1)


def test_an_extraction_repeats():
    result = studio.load_result(STORED / "extraction_v1.json")
    assert result.values["Rs"] == pytest.approx(10, rel=0.03) and result.figure().panels[0].series
    again = studio.extract(result.method, result.data, **result.settings)
    assert again.values == pytest.approx(result.values, rel=0.02, abs=0)


def test_a_recipe_runs():
    run = studio.run_recipe(STORED / "recipe_v1.toml")
    assert run.stages == ["estimate", "all", "ideality"] and run.converged and not run.data_warnings()
    assert {key: run.values[key] for key in TRUE} == pytest.approx(TRUE, rel=5e-3, abs=0)
    assert run.values["Rs"] == pytest.approx([10, 40], rel=5e-3) and run.results[2].points == 76


def test_a_model_evaluates():
    saturation, slope = 1e-12 * (300.15 / 300) ** 3, 1.4 * 8.617333262e-5 * 300.15

    def current(junction):
        return saturation * np.expm1(junction / slope) + junction / 1e6

    volts = np.array([-1, 0.3, 1.0])
    junction = np.array([brentq(lambda u, v=v: u + 20 * current(u) - v, -2, 2, xtol=1e-15) for v in volts])
    found = studio.load_model(STORED / "model_v1.toml").evaluate({"V": volts})
    assert found["I"] == pytest.approx(1e3 * current(junction), rel=1e-8)
    inner = saturation / slope * np.exp(junction / slope) + 1e-6
    assert found["G"] == pytest.approx(1 / (20 + 1 / inner), rel=1e-8)


def test_a_plan_and_its_profile_run(cli, tmp_path):
    assert cli("measure", STORED / "plan_v1.toml", "--simulate", "--out", tmp_path / "run.csv").code == 0
    data = studio.read(tmp_path / "run.csv")
    assert list(data.column("V_drain")) == [0, 0.25, 0.5, 0.75, 1] * 2
    assert list(data.column("V_gate")) == [0.8] * 5 + [1.6] * 5
    assert [data.metadata[key] for key in "TWL"] == pytest.approx([300.15, 1e-5, 1e-6])


def test_what_a_workspace_holds_still_works(tmp_path):
    workspace = studio.Workspace(shutil.copy(STORED / "workspace_v1.sqlite", tmp_path))
    fit, slope = workspace.result("fit"), workspace.result("slope")
    for name, result in (("fit", fit), ("slope", slope)):
        assert holds(json.loads(json.dumps(result.to_dict())), json.loads(workspace.text(name)))
    assert report_html([fit, slope]).count("<figure>") == 2
    (tmp_path / "recipe.toml").write_text(workspace.text("recipe"), encoding="utf-8")
    run = studio.run_recipe(tmp_path / "recipe.toml", workspace.measurement("run"))
    assert run.values["n"] == pytest.approx(1.8, rel=1e-3)


@pytest.mark.parametrize("name", ["fit_v1.json", "extraction_v1.json"])
def test_a_newer_result_is_refused(name, tmp_path):
    (tmp_path / name).write_text(json.dumps(stored(name) | {"version": 2}), encoding="utf-8")
    with pytest.raises(studio.StudioError, match="newer device-studio"):
        studio.load_result(tmp_path / name)
