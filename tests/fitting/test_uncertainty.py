import numpy as np
import pandas as pd
import pytest
from scipy import stats

import studio
from benchmarks.diodes import current
from tests.fitting.test_fit import LINE, TRUTH, V, diode


@pytest.mark.slow
def test_intervals_and_bands_cover_the_truth_95_times_in_100():
    trials, hits = 400, dict.fromkeys([*TRUTH, "profile", "band"], 0)
    for seed in range(trials):
        result = studio.fit("diode", diode(seed, noise=0.05, v=V[::4]), start=TRUTH)
        for name, value in TRUTH.items():
            hits[name] += abs(result.values[name] - value) < stats.t.ppf(0.975, 23) * result.stderr[name]
        low, high = result.interval("Is")
        hits["profile"] += low < TRUTH["Is"] < high
        band = result.predict({"V": 0.75}).iloc[0]
        hits["band"] += band["I_low"] < current(0.75, *TRUTH.values()) < band["I_high"]
    assert all(0.92 <= count / trials <= 0.98 for count in hits.values()), hits


def test_a_lines_interval_band_and_criteria_are_the_textbooks():
    y = 3 * V - 1 + 0.1 * np.random.default_rng(0).standard_normal(len(V))
    result, line, t = studio.fit(LINE, {"x": V, "y": y}), stats.linregress(V, y), stats.t.ppf(0.975, 99)
    assert result.interval("a") == pytest.approx(
        (line.slope - t * line.stderr, line.slope + t * line.stderr), rel=1e-5
    )
    band = result.predict({"x": [0.0]}).iloc[0]
    assert band["y_high"] - band["y"] == pytest.approx(t * line.intercept_stderr)
    misfit = y - line.slope * V - line.intercept
    deviance = -2 * stats.norm.logpdf(misfit, scale=misfit.std()).sum()
    assert (result.aic, result.bic) == pytest.approx((deviance + 6, deviance + 3 * np.log(101)))


def test_systematic_residuals_are_called_so():
    data = diode()
    data["I"] = data["I"] + V / 3e8
    assert any("understate the uncertainty" in warning for warning in studio.fit("diode", data).warnings)


def test_comparison_prefers_the_right_model_and_needs_the_same_points():
    fits = [
        studio.fit("diode", diode(), fixed={"Rs": 40}),
        studio.fit("diode", diode()),
        studio.fit("diode", diode(), scale="linear"),
    ]
    table = studio.compare(fits)
    assert table.index[0] == 1
    assert (table["delta_aic"].iloc[1:] > 100).all()
    with pytest.raises(studio.StudioError, match="different points"):
        studio.compare([fits[0], studio.fit("diode", diode(), where="V > 0.1")])


@pytest.mark.parametrize("first", [[1.6, -1.7, -0.9], [-1.5, -0.3, 0.4], [3.0, 0.05, 1.0]])
def test_a_floor_of_only_three_readings_does_not_pull_the_fit(first):
    v = np.linspace(0.05, 1, 20)
    data = diode(v=v, noise=0.002, Is=1e-13)
    data["I"][:3] = 1e-11 * np.array(first)
    result = studio.fit("diode", data)
    assert result.values["n"] == pytest.approx(TRUTH["n"], rel=0.005)


def test_outliers_that_rule_a_fit_are_named():
    data = diode()
    assert studio.fit("diode", data).warnings == []
    data["I"][[40, 70]] *= 1.5
    assert "Three points or fewer" in studio.fit("diode", data).warnings[0]


def test_a_wide_miss_is_not_ok_but_wide_scatter_is():
    random = np.random.default_rng(0)
    currents = diode()["I"] * np.exp([np.sin(12 * V), 0.7 * random.standard_normal(len(V))])
    expected = ["the model misses the data widely", "ok"]
    assert [studio.fit("diode", {"V": V, "I": i}, scale="log").status for i in currents] == expected
    assert studio.fit_many("diode", {"V": V, "I": currents}, scale="log")["status"].tolist() == expected


@pytest.mark.parametrize("form", [dict, pd.DataFrame])
def test_shuffled_rows_do_not_hide_a_wide_miss_in_a_batch(form):
    random = np.random.default_rng(0)
    currents = diode()["I"] * np.exp([0.7 * random.standard_normal(len(V)), np.sin(12 * V)])
    orders = [random.permutation(len(V)) for _ in currents]
    devices = [form({"V": V[order], "I": i[order]}) for i, order in zip(currents, orders, strict=True)]
    expected = ["ok", "the model misses the data widely"]
    assert [studio.fit("diode", data, scale="log").status for data in devices] == expected
    assert studio.fit_many("diode", devices, scale="log")["status"].tolist() == expected


@pytest.mark.slow
def test_a_compromise_between_unlike_curves_is_not_ok():
    currents = np.concatenate([diode()["I"], 1.1 * diode(1)["I"]])
    data = {"V": np.tile(V, 2), "I": currents, "W": np.repeat([1e-6, 1.1e-6], len(V))}
    assert studio.fit("diode", data).status == "the curves differ in W"
    assert studio.fit_many("diode", [data])["status"][0] == "the curves differ in W"
    assert studio.fit("diode", data, per_curve=["Is", "Rs"]).status == "ok"


@pytest.mark.slow
@pytest.mark.parametrize("floor", [0, 1e-9])
def test_a_dense_sweep_has_a_floor_only_if_its_readings_do(floor):
    data = diode(v=np.linspace(0.1, 1, 4000))
    data["I"] += floor * np.random.default_rng(1).standard_normal(4000)
    result = studio.fit("diode", data)
    assert any("floor" in note for note in result.notes) == bool(floor)
    assert result.values["n"] == pytest.approx(TRUTH["n"], rel=1e-3)
