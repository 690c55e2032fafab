"""No wrong number without a doubt, and no doubt without a cause. Right values are scipy's, on the same files."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import studio
from benchmarks import coverage
from tests.fitting.devices import random_device
from tests.fitting.test_fit import V, diode

CASES = Path(__file__).parents[1] / "cases"
ENGINE = CASES / "engine"


def codes(result):
    return [remark.code for remark in result.all_remarks]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "data", "right"),
    [
        ("drift", "drift", {"C0": (2.9907, 0.0032)}),
        ("arrhenius", "arrhenius", {"Ea": (0.39925, 0.00075)}),
        ("junction", "junction_bare", {"Cj0": (12.03, 0.06), "Vj": (0.747, 0.006), "Cp": (1.07, 0.06)}),
        ("line", "timestamps", {"a": (9.993e-4, 0.17e-4)}),
        ("two_decays", "two_decays_a", {"tau1": (0.197, 0.002), "tau2": (4.93, 0.07)}),
        ("two_decays", "two_decays_b", {"tau1": (0.199, 0.002), "tau2": (4.93, 0.06)}),
        ("sine", "sine", {"w": (1.5981, 0.0013)}),
        ("phase", "phase", {"fc": (3004, 12)}),
    ],
)
def test_values_and_errors_of_plain_declarations(model, data, right):
    result = studio.fit(ENGINE / f"{model}.toml", ENGINE / f"{data}.csv")
    assert result.verdict == "good"
    for name, (value, error) in right.items():
        assert result.values[name] == pytest.approx(value, abs=0.5 * error)
        assert result.stderr[name] == pytest.approx(error, rel=0.3)


def test_a_reweighed_fit_reopens_as_it_was(tmp_path):
    result = studio.fit(ENGINE / "arrhenius.toml", ENGINE / "arrhenius.csv")
    result.save(tmp_path / "fit.json")
    assert result.scale == "log"
    assert studio.load_result(tmp_path / "fit.json").interval("Ea") == pytest.approx(result.interval("Ea"))


@pytest.mark.slow
def test_interchangeable_terms_come_in_one_order_in_a_batch():
    t, random = np.geomspace(0.01, 20, 30), np.random.default_rng(0)
    decays = np.exp(-t / 0.2) + random.uniform(0.6, 1.4, (20, 1)) * np.exp(-t / 5)
    table = studio.fit_many(
        ENGINE / "two_decays.toml", {"t": t, "y": decays + random.normal(0, 0.004, decays.shape)}
    )
    assert table["tau1"].between(0.18, 0.22).all() and table["tau2"].between(4.5, 5.5).all()


@pytest.mark.slow
def test_a_step_is_placed_between_two_readings():
    result = studio.fit(ENGINE / "step.toml", ENGINE / "step.csv")
    assert (result.verdict, result.warnings) == ("good", [])
    assert any("x0 is between 6.2 and 6.4" in note for note in result.notes)
    assert abs(result.values["x0"] - 6.3) + 0.1 < 2 * result.stderr["x0"] < 0.25


def test_a_lit_cell_as_a_source_meter_records_it():
    result = studio.fit("solar_cell", ENGINE / "lit_cell.csv", fixed={"T": 300})
    assert result.verdict == "good" and "current-negated" in codes(result)
    found = [result.values[name] for name in ("Iph", "n", "Rs", "Rsh")]
    assert found == pytest.approx([35.013e-3, 1.156, 0.792, 883], rel=1e-3)


def test_sigma_for_an_unknown_name_is_refused():
    with pytest.raises(studio.StudioError, match="sigma names 'z'"):
        studio.fit(ENGINE / "line.toml", ENGINE / "both_noisy.csv", sigma={"z": 1, "y": 0.2})


@pytest.mark.slow
@pytest.mark.parametrize("noise", ["additive", "proportional", "mixed"])
@pytest.mark.parametrize("name", ["Arrhenius", "diode"])
def test_default_intervals_cover_under_any_noise(name, noise):
    covered, good = coverage.coverage(coverage.cases()[name], noise, 400)
    assert covered >= 0.92 and good >= 0.95


def test_an_impossible_ideality_points_to_the_assumed_temperature(cli):
    path = CASES / "typed" / "cold_no_temperature.csv"
    result = studio.fit("diode", path)
    assert (result.verdict, result.all_remarks[0].remedy.name) == ("doubtful", "T")
    assert studio.fit("diode", path, fixed={"T": 200}).values["n"] == pytest.approx(1.15, rel=1e-3)
    assert studio.fit_many("diode", [path])["status"][0] == result.status
    printed = cli("fit", "diode", path).out.split("\n")[1]
    assert printed.startswith("Verdict: doubtful. n = 0.767") and printed.endswith("--fix T=...")
    assert json.loads(cli("fit", "diode", path, "--json").out)["verdict"] == "doubtful"


def test_an_impossible_current_density_points_to_the_area():
    result = studio.fit("schottky", diode(), fixed={"area": "1 nm^2"})
    assert any(remark.about == ("J",) and "area" in remark.text for remark in result.remarks)


def test_lambda_is_held_at_one_drain_voltage_alone_and_in_a_batch(tmp_path):
    vgs, truth = np.linspace(0, 1.5, 61), {"Vt": 0.5, "beta": 1e-3, "theta1": 0.3, "eta": 1.3}
    clean = studio.load_model("mosfet").evaluate({"Vgs": vgs, "Vds": 0.05, "lambda": 0} | truth)["Ids"]
    currents = clean * (1 + 0.005 * np.random.default_rng(0).standard_normal((3, 61)))
    result = studio.fit("mosfet", {"Vgs": vgs, "Vds": 0.05, "Ids": currents[0]})
    assert (result.verdict, result.free) == ("good", list(truth))
    assert any("lambda is held at 0" in note and "Vds" in note for note in result.notes)
    assert {name: result.values[name] for name in truth} == pytest.approx(truth, rel=0.03)
    result.save(tmp_path / "fit.json")
    assert studio.load_result(tmp_path / "fit.json").interval("beta") == pytest.approx(
        result.interval("beta")
    )
    table = studio.fit_many("mosfet", {"Vgs": vgs, "Vds": 0.05, "Ids": currents})
    assert set(table["verdict"]) == {"good"}
    assert table["beta_stderr"][0] == pytest.approx(result.stderr["beta"], rel=1e-3)


@pytest.mark.slow
def test_mosfet_doubts_its_beta_where_eta_is_large():
    path = CASES / "files" / "ofet_saturated.csv"
    assert studio.fit("mosfet", path).status == "outside the model's validity: eta"
    result = studio.fit("tft", path)
    assert result.verdict == "good"
    assert [result.values[name] for name in ("Vt", "beta", "SS")] == pytest.approx([-10, 2e-8, 1.5], rel=0.01)


@pytest.mark.slow
def test_one_curve_missed_widely_is_not_hidden_by_the_others():
    family = [diode(seed, v=V[30:]) for seed in range(12)]
    family[5]["I"] = 1.6 * family[5]["I"]
    result = studio.fit("diode", family)
    assert result.rmse_log < 0.07 and codes(result)[0] == "curve-missed"


def test_a_wide_miss_is_one_doubt_with_a_cure():
    result = studio.fit("diode", CASES / "files" / "two_diodes.csv")
    assert (result.verdict, codes(result)[0]) == ("doubtful", "wide-miss")
    assert len(result.warnings) <= 2 and result.all_remarks[0].remedy


def test_a_point_that_pulls_a_value_is_a_doubt():
    data = diode(v=V[40::2])
    data["I"][-1] *= 30
    assert studio.fit("diode", data).verdict == "doubtful"


@pytest.mark.slow
@pytest.mark.parametrize("name", ["diode", "mosfet_y", "bipolar"])
def test_clean_devices_are_good(name):
    random = np.random.default_rng(1)
    devices = [random_device(name, random)[0] for _ in range(40)]
    assert (studio.fit_many(name, devices)["verdict"] == "good").mean() >= 0.95


def test_the_array_path_runs_and_says_what_a_single_fit_says(monkeypatch):
    currents = np.array([diode(seed)["I"] for seed in range(9)])
    currents[1] *= np.exp(np.sin(12 * V))
    currents[2, 3] *= -1
    currents[3] = diode(n=0.8, Is=1e-16)["I"]
    singles = [studio.fit("diode", {"V": V, "I": row}, scale="log").row() for row in currents]
    monkeypatch.setattr("studio.workflow.batch.fit_each", None)
    table = studio.fit_many("diode", {"V": V, "I": currents}, scale="log")
    keys = ["verdict", "status", "warnings"]
    assert table[keys].to_dict("records") == pd.DataFrame(singles)[keys].to_dict("records")
    assert table["verdict"][:4].tolist() == ["good", "doubtful", "good", "doubtful"]


@pytest.mark.parametrize(
    "options",
    [
        {"columns": {"V": "-a", "I": "-b"}},
        {"columns": {"V": "a", "I": "b"}, "polarity": "p"},
        {"columns": {"V": "a", "I": "b"}, "where": "V < -200 mV and branch == 0 and T > 20 degC"},
    ],
    ids=str,
)
def test_fit_and_extract_take_the_same_options(options):
    data = {"a": -V, "b": -diode(noise=1e-3)["I"], "c": V**2}
    options = options | {"fixed": {"T": "76.85 degC"}}
    for found in (studio.fit("diode", data, **options), studio.extract("cheung", data, **options)):
        assert (found.values["n"], found.values["Rs"]) == pytest.approx((1.4 * 300 / 350, 50), rel=0.02)
