import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import curve_fit

import studio
from benchmarks.diodes import current
from studio import Model, StudioError
from studio.modeling import kernels

V = np.linspace(0.01, 1, 101)
TRUTH = {"Is": 1e-11, "n": 1.4, "Rs": 50.0}
LINE = Model(name="line", equations=["y = a*x + b"], inputs=["x"], outputs=["y"], parameters=["a", "b"])


def diode(seed=0, noise=0.01, v=V, **changes):
    values = TRUTH | changes
    clean = (
        current(v, *values.values())
        if values["Rs"]
        else values["Is"] * np.expm1(v / (values["n"] * 0.025851999786435535))
    )
    return {"V": v, "I": clean * (1 + noise * np.random.default_rng(seed).standard_normal(len(v)))}


def near(result, truth, errors=4):
    return all(
        abs(result.values[name] - value) < errors * result.stderr[name] for name, value in truth.items()
    )


@pytest.mark.slow
def test_values_and_errors_equal_scipys():
    data = diode()
    result = studio.fit("diode", data, scale="log")
    scale = np.array(list(TRUTH.values()))
    best, covariance = curve_fit(
        lambda v, *p: np.log(current(v, *(p * scale))),
        V,
        np.log(data["I"]),
        [1, 1, 1],
        ftol=1e-14,
        xtol=1e-14,
    )
    np.testing.assert_allclose([result.values[name] for name in TRUTH], best * scale, rtol=1e-6)
    np.testing.assert_allclose(result.covariance, covariance * np.outer(scale, scale), rtol=1e-4)
    assert result.rmse == pytest.approx(np.std(np.log10(data["I"] / current(V, *best * scale))), rel=1e-5)
    assert (result.converged, result.status, result.warnings) == (True, "ok", [])
    assert "300 K is assumed" in result.notes[0]
    np.testing.assert_allclose(result.fitted["I"] + result.residuals["I"], data["I"])


@pytest.mark.parametrize(("unit", "factor"), [("A", 1), ("fA", 1e15)])
def test_a_tiny_parameter_in_any_unit(unit, factor):
    declaration = studio.load_model("diode").to_dict()
    declaration["parameters"]["Is"] = {"unit": unit, "min": 1e-18 * factor, "max": 1e-14 * factor}
    result = studio.fit(Model(declaration), diode(noise=0, Is=3e-17))
    assert result.values["Is"] == pytest.approx(3e-17 * factor, rel=1e-8, abs=0)
    assert (result.converged, result.warnings) == (True, [])


@pytest.mark.parametrize("start", [0, 1e-12])
def test_rs_can_leave_zero(start):
    assert near(studio.fit("diode", diode(), start={"Is": 1e-9, "n": 2, "Rs": start}), TRUTH)


def test_rs_fixed_at_zero():
    result = studio.fit("diode", diode(Rs=0, v=V / 2), fixed={"Rs": 0})
    assert near(result, {"Is": 1e-11, "n": 1.4})
    assert (result.values["Rs"], result.stderr["Rs"]) == (0, 0)


@pytest.mark.parametrize("seed", range(6))
def test_an_absent_resistance_is_at_its_bound(seed):
    result = studio.fit("diode", diode(seed, Rs=0, v=V * 0.7), scale="log")
    assert (result.at_bound, result.undetermined, result.converged) == (["Rs"], [], True)
    assert "Rs is at its bound" in result.warnings[0]
    assert near(result, {"Is": 1e-11, "n": 1.4}) and result.stderr["n"] < 0.002
    low, high = result.interval("Rs", 0.99)
    assert low == 0 < high < 1


@pytest.mark.slow
def test_an_absent_shunt_converges_and_is_not_determined():
    v = np.linspace(0, 0.6, 60)
    data = {
        "V": v,
        "I": 0.5
        - current(v, 1e-9, 1.2, 0.05)
        + 2e-4 * v
        + 1e-4 * np.random.default_rng(0).standard_normal(60),
    }
    result = studio.fit("solar_cell", data)
    assert (result.converged, result.undetermined, result.at_bound) == (True, ["Rsh"], [])
    assert result.interval("Rsh")[1] == np.inf
    assert studio.fit("solar_cell", data, fixed={"Rsh": np.inf}).values["n"] == pytest.approx(
        result.values["n"], rel=1e-6
    )


def test_a_product_cannot_be_told_apart():
    model = Model(
        name="m",
        equations=["g = mu*Cox", "I = g*V + I0"],
        inputs=["V"],
        outputs=["I"],
        parameters=["mu", "Cox", "I0"],
    )
    y = 6 * V + 2 + 0.01 * np.random.default_rng(0).standard_normal(len(V))
    result = studio.fit(model, {"V": V, "I": y})
    line, covariance = np.polyfit(V, y, 1, cov=True)
    assert result.undetermined == ["mu", "Cox"]
    assert "mu and Cox cannot be told apart" in result.warnings[0]
    assert result.stderr["mu"] == result.stderr["Cox"] == np.inf
    np.testing.assert_allclose([result.values["g"], result.values["I0"]], line, rtol=1e-7)
    np.testing.assert_allclose(
        [result.stderr["g"], result.stderr["I0"]], np.sqrt(np.diag(covariance)), rtol=1e-6
    )


def test_known_sigma_gives_the_analytic_covariance():
    sigma = 0.05 + 0.1 * V
    data = {"x": V, "y": 3 * V - 1 + sigma * np.random.default_rng(0).standard_normal(len(V)), "s": sigma}
    design = np.c_[V, np.ones(len(V))] / sigma[:, None]
    expected = np.linalg.inv(design.T @ design)
    np.testing.assert_allclose(studio.fit(LINE, data, sigma="s").covariance, expected, rtol=1e-10)
    np.testing.assert_allclose(studio.fit(LINE, data, sigma=2 * sigma).covariance, 4 * expected, rtol=1e-10)
    assert "times sigma" in studio.fit(LINE, data, sigma=0.01).warnings[0]


def test_start_values_never_pass_for_a_result():
    data = {"Vgs": V + 0.5, "Vds": 0.05, "Ids": 1e-4 * V}
    result = studio.fit("mosfet_y", data, start={"Vt": 5, "beta": 1e-3, "theta1": 0, "theta2": 0})
    assert not result.converged
    assert set(result.stderr.values()) == {np.inf}


def transfer():
    vgs = np.linspace(0.6, 1.5, 40)
    x = vgs - 0.4
    return {
        "Vgs": vgs,
        "Vds": np.full(40, 0.05),
        "Ids": 1e-4 * x / (1 + 0.3 * x + 0.1 * x**2) * (1 + 1e-3 * np.sin(50 * np.arange(40) ** 2)),
    }


def test_negating_changes_only_the_thresholds_sign_and_order_changes_nothing():
    n = studio.fit("mosfet_y", transfer())
    p = studio.fit("mosfet_y", {name: -column for name, column in transfer().items()})
    backwards = studio.fit("mosfet_y", {name: column[::-1] for name, column in transfer().items()})
    assert near(n, {"Vt": 0.4, "beta": 2e-3})
    assert p.values == pytest.approx(n.values | {"Vt": -n.values["Vt"]}, rel=1e-6)
    assert p.stderr == pytest.approx(n.stderr, rel=1e-5)
    assert backwards.values == pytest.approx(n.values, rel=1e-6)
    np.testing.assert_allclose(p.fitted["Ids"], -n.fitted["Ids"])


def test_a_users_model_is_mirrored_only_where_that_is_clearly_better():
    declaration = studio.load_model("diode").to_dict()
    del declaration["device"]
    result = studio.fit(Model(declaration), {name: -column for name, column in diode().items()})
    assert result.polarity == -1 and near(result, TRUTH)
    line = Model(name="l", equations=["I = a*V + b"], inputs=["V"], outputs=["I"], parameters=["a", "b"])
    assert studio.fit(line, {"V": -V, "I": -2 * V - 1}).values == pytest.approx({"a": 2, "b": -1})


@pytest.mark.slow
def test_auto_copes_with_a_floor_zeros_and_both_signs():
    v = np.linspace(-0.5, 0.9, 141)
    data = diode(v=v, Is=1e-15, n=1.1)
    data["I"] = np.round(data["I"] + 3e-13 * np.random.default_rng(5).standard_normal(len(v)), 13)
    assert (data["I"] == 0).any()
    result = studio.fit("diode", data)
    assert (result.scale, result.left_out, result.warnings) == ("log", {}, [])
    assert near(result, {"Is": 1e-15, "n": 1.1, "Rs": 50}) and result.stderr["n"] < 0.003


def test_every_point_left_out_is_counted():
    data = diode(v=np.linspace(0, 1, 101))
    data["I"][[0, 3, 4, 5, 6]] = 1e-13, np.nan, 0, -1e-12, 9.9e37
    result = studio.fit("diode", data, scale="log", where="V < 0.905")
    assert sorted(result.left_out.values()) == [1, 1, 1, 1, 1, 10]
    assert (result.points, len(result.warnings)) == (86, 5)
    assert near(result, TRUTH) and result.rmse < 0.006


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["adam", "lbfgs"])
def test_optax_reaches_the_same_minimum(solver):
    reference = studio.fit("diode", diode())
    result = studio.fit("diode", diode(), solver=solver, start={"Is": 1e-9, "n": 1.8, "Rs": 10})
    assert result.converged
    assert all(
        abs(result.values[name] - reference.values[name]) < 0.02 * reference.stderr[name] for name in TRUTH
    )


def test_a_robust_loss_ignores_outliers():
    data = diode()
    data["I"][5:95:9] *= 30
    assert abs(studio.fit("diode", data, scale="log").values["Is"] / 1e-11 - 1) > 0.2
    result = studio.fit("diode", data, scale="log", loss="cauchy")
    assert result.converged and near(result, TRUTH)
    assert result.stderr["n"] == pytest.approx(studio.fit("diode", diode(), scale="log").stderr["n"], rel=0.4)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["curve", "derivative"])
def test_smoothing_does_not_shrink_the_errors(kind):
    raw, result = studio.fit("diode", diode()), studio.fit("diode", diode(), regularize=kind)
    assert near(result, TRUTH)
    assert all(raw.stderr[name] * 0.999 <= result.stderr[name] < 10 * raw.stderr[name] for name in TRUTH)


def test_new_data_windows_and_free_parameters_compile_nothing(monkeypatch):
    studio.fit("diode", diode())
    monkeypatch.setattr(kernels, "_compile", None)
    assert studio.fit(
        "diode", diode(1, v=V[:90]), where="V > 0.3", fixed={"n": 1.4, "T": 310}, scale="relative"
    ).converged
    assert studio.fit("diode", diode(2) | {"T": 300 + V}, bounds={"Rs": (1, 99)}, scale="linear").converged


def test_columns_by_name_role_and_unit():
    data = diode()
    reference = studio.fit("diode", data).values
    frame = pd.DataFrame({"t": np.arange(101), "bias (mV)": V * 1e3, "reading (uA)": data["I"] * 1e6})
    assert studio.fit("diode", frame).values == pytest.approx(reference, rel=1e-6, abs=0)
    odd = {"a": V, "b": -data["I"], "c": V * 3}
    with pytest.raises(StudioError, match="candidates are 'a', 'b', 'c'"):
        studio.fit("diode", odd)
    assert studio.fit("diode", odd, columns={"V": "a", "I": "-b"}, scale="log").values["n"] == pytest.approx(
        1.4, rel=2e-3
    )


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"fixed": {"rs": 1}}, "Did you mean 'Rs'"),
        ({"fixed": {"Rs": -1}}, "outside its range"),
        ({"fixed": {"Rs": "1 V"}}, "Rs is in ohm"),
        ({"fixed": {"T": -20}}, "absolute zero"),
        ({"fixed": {"V": 0.5}}, "V is fixed, but it varies"),
        ({"start": {"n": 1e3}}, "outside its range"),
        ({"scale": "logarithmic"}, "scale"),
        ({"where": "V > 5"}, "No points.*101 outside the window"),
        ({"where": "V > 0.985"}, "3 parameters cannot be fitted to 2 points"),
        ({"where": "__import__('os')"}, "where"),
        ({"columns": {"V": "Vx"}}, "no column 'Vx'"),
        ({"per_curve": ["R"]}, "no parameter 'R'"),
        ({"sigma": [1, 2]}, "sigma has 2 values"),
        ({"sigma": -1}, "sigma must be positive"),
        ({"bounds": {"n": (2, 1)}}, "lowest, highest"),
        ({"ties": {"Rs": "2*R0"}}, "'R0' is not declared"),
        ({"fixed": 3}, "fixed"),
    ],
)
def test_bad_options(options, expected):
    with pytest.raises(StudioError, match=expected):
        studio.fit("diode", diode(), **options)


def test_a_fixed_parameter_without_a_value_must_be_given():
    with pytest.raises(StudioError, match=r"needs a value for area in cm\^2"):
        studio.fit("schottky", diode())


@pytest.mark.slow
def test_derived_quantities_carry_their_errors():
    direct, result = studio.fit("diode", diode()), studio.fit("schottky", diode(), fixed={"area": "0.1 mm^2"})
    assert (result.derived, result.values["area"]) == (["Is"], 1e-3)
    assert result.values["Is"] == pytest.approx(direct.values["Is"], rel=1e-6, abs=0)
    assert result.stderr["Is"] == pytest.approx(direct.stderr["Is"], rel=1e-5, abs=0)
    assert result.values["phi_b"] == pytest.approx(
        0.025851999786 * np.log(1e-3 * 112 * 9e4 / direct.values["Is"]), rel=1e-7
    )


@pytest.mark.slow
def test_a_saved_fit_reports_and_refits_the_same_in_a_new_process(tmp_path):
    result = studio.fit(
        "diode", diode(), where="V > 0.2", sigma="1%", fixed={"n": 1.4}, bounds={"Rs": (0, None)}
    )
    result.save(tmp_path / "fit.json")
    script = (
        "import json, sys, studio; r = studio.load_result(sys.argv[1]); "
        "print(json.dumps([repr(r), r.interval('Rs'), studio.fit(r.model, r.data, **r.settings).values]))"
    )
    out = subprocess.run(
        [sys.executable, "-c", script, tmp_path / "fit.json"], capture_output=True, check=True
    ).stdout
    assert json.loads(out) == [repr(result), pytest.approx(result.interval("Rs")), result.values]
    assert studio.load_result(tmp_path / "fit.json").to_dict() == result.to_dict()


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"version": 2}, "newer"),
        ({"values": {}}, "damaged"),
        ({"covariance": [[1]]}, "damaged"),
        ({"kind": "x"}, "not a saved"),
    ],
)
def test_damaged_results(tmp_path, change, expected):
    (tmp_path / "fit.json").write_text(
        json.dumps(studio.fit("diode", diode()).to_dict() | change), encoding="utf-8"
    )
    with pytest.raises(StudioError, match=expected):
        studio.load_result(tmp_path / "fit.json")


@pytest.mark.parametrize(
    "options", [{}, {"scale": "log", "where": "V > 0.2"}, {"where": "I > 1e-8"}], ids=str
)
def test_a_fit_does_not_depend_on_the_one_before(options):
    others = [diode(1)["I"], diode(2, Is=1e-8)["I"], -diode(3)["I"], np.minimum(diode(4)["I"], 1e-4), V / 1e3]
    others += [np.where(V < 0.3, bad, diode(5)["I"]) for bad in (np.nan, -1e-12)]
    for readings in others:
        outcomes = []
        for make in (dict, pd.DataFrame):
            for _ in range(2):
                before = studio.fit("diode", diode(), **options).data.frame
                before["V"] *= 2
            try:
                result = studio.fit("diode", make({"V": V, "I": readings}), **options)
                outcomes.append((result.summary() | {"data": ""}, result.data.to_dict()["values"]))
            except StudioError as error:
                outcomes.append(str(error).partition(":")[2])
        assert outcomes[0] == outcomes[1]


def test_masked_readings_stay_out_of_a_repeated_sweep():
    for _ in range(2):
        studio.fit("diode", diode(), scale="log")
    readings = diode(1)["I"]
    readings[40:45] *= 3
    masked = np.ma.array(readings, mask=np.isin(np.arange(len(V)), range(40, 45)))
    result = studio.fit("diode", {"V": V, "I": masked}, scale="log")
    assert result.points == len(V) - 5
    assert result.values["n"] == pytest.approx(TRUTH["n"], rel=2e-3)
