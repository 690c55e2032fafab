import numpy as np
import pytest
from scipy.optimize import least_squares

import studio
from benchmarks.diodes import THERMAL, current
from studio import Model
from studio.modeling import kernels
from tests.fitting.test_fit import TRUTH, V, diode, near

RESISTANCES = [10.0, 50.0, 300.0]


def family():
    return [diode(seed, v=V[seed * 10 :], Rs=rs) for seed, rs in enumerate(RESISTANCES)]


def test_shared_and_per_curve_parameters_equal_scipys():
    curves = family()
    result = studio.fit("diode", curves, per_curve=["Rs"], scale="log")

    def residual(p):
        return np.concatenate(
            [
                np.log(current(c["V"], p[0] * 1e-11, p[1], rs) / c["I"])
                for c, rs in zip(curves, p[2:], strict=True)
            ]
        )

    best = least_squares(residual, [1, 1.4, *RESISTANCES], xtol=1e-14, ftol=1e-14)
    errors = np.sqrt(np.diag(np.linalg.inv(best.jac.T @ best.jac)) * 2 * best.cost / (len(best.fun) - 5))
    np.testing.assert_allclose(
        [result.values["Is"] * 1e11, result.values["n"], *result.values["Rs"]], best.x, rtol=1e-6
    )
    # Each curve has its own scatter here, where scipy's is pooled.
    np.testing.assert_allclose([result.stderr["n"], *result.stderr["Rs"]], errors[1:], rtol=0.15)
    assert result.free == ["Is", "n", "Rs[0]", "Rs[1]", "Rs[2]"]
    low, high = result.interval("Rs[1]")
    assert (high - low) / 2 == pytest.approx(1.97 * result.stderr["Rs"][1], rel=0.02)
    assert result.predict({"V": 1.0}, curve=2)["I"][0] == pytest.approx(curves[2]["I"][-1], rel=0.03)


def test_curves_that_share_nothing_equal_their_single_fits():
    curves = [diode(0), diode(1, noise=0.05, Is=1e-14, Rs=2e3)]
    result = studio.fit("diode", curves, per_curve=list(TRUTH), scale="log")
    for k, curve in enumerate(curves):
        single = studio.fit("diode", curve, scale="log")
        for name in TRUTH:
            assert result.values[name][k] == pytest.approx(single.values[name], rel=1e-6, abs=0)
            assert result.stderr[name][k] == pytest.approx(single.stderr[name], rel=1e-5, abs=0)


def test_groups_and_fixed_values_a_curve():
    curves = [
        diode(k, Rs=rs) | {"probe": probe} for k, (rs, probe) in enumerate([(10, "a"), (300, "b"), (10, "a")])
    ]
    result = studio.fit("diode", curves, per_group={"Rs": "probe"})
    assert result.groups["Rs"] == ["probe = a", "probe = b"]
    assert result.values["Rs"] == pytest.approx([10, 300], rel=0.01)
    assert near(studio.fit("diode", curves, fixed={"Rs": [10, 300, 10]}), {"Is": 1e-11, "n": 1.4})


@pytest.mark.slow
def test_a_tie_with_a_new_parameter():
    curves = [diode(k, Rs=0.1 * t) | {"T": t} for k, t in enumerate([300.0, 300.0])]
    result = studio.fit("diode", curves, ties={"Rs": "slope*T"}, bounds={"slope": (0, 10)})
    assert near(result, {"slope": 0.1, "Rs": 30})
    assert result.stderr["Rs"] == pytest.approx(300 * result.stderr["slope"])


@pytest.mark.slow
def test_current_and_conductance_together():
    declaration = studio.load_model("diode").to_dict()
    declaration["equations"].append("G = diff(I, V)")
    data, clean = diode(noise=0.05), current(V, *TRUTH.values())
    data["G"] = (1 + 0.002 * np.random.default_rng(9).standard_normal(len(V))) / (
        50 + 1.4 * THERMAL / (clean + 1e-11)
    )
    result = studio.fit(Model(declaration), data, outputs={"I": 1, "G": 25}, scale="log")
    assert near(result, TRUTH) and result.points == 202
    assert result.stderr["Rs"] < 0.1 * studio.fit("diode", data, scale="log").stderr["Rs"]


@pytest.mark.slow
def test_two_hundred_curves_take_a_few_compilations():
    resistances = np.geomspace(3, 3000, 200)
    before = len(kernels._compiled)
    result = studio.fit(
        "diode", [diode(k, v=V[::2], Rs=rs) for k, rs in enumerate(resistances)], per_curve=["Rs"]
    )
    pulls = (result.values["Rs"] - resistances) / result.stderr["Rs"]
    assert result.converged and near(result, {"n": 1.4})
    assert 0.85 < pulls.std() < 1.2
    assert len(kernels._compiled) - before <= 6


def test_curves_that_differ_in_an_unmodelled_bias_are_noticed():
    vgs = np.linspace(0.8, 1.5, 20)
    curves = [
        {"Vgs": vgs, "Vds": 0.05, "Vbs": vb, "Ids": 1e-4 * (vgs - 0.4 + 0.1 * vb)} for vb in (0.0, -1.0)
    ]
    assert any("differ in Vbs" in warning for warning in studio.fit("mosfet_y", curves).warnings)
