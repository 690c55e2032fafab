"""Kinds of model defined outside the package, and the wrappers that serve every kind."""

import copy

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import least_squares

import studio
from studio.modeling.model import from_dict
from studio.modeling.wrappers import Derived, Slope, Tied

X = np.linspace(0.1, 2, 40)


class Decay(studio.Model):
    """I = A*exp(-(V/V0)**power), as JAX traces it."""

    kind = "decay"

    def __init__(self, power=1):
        self.power = power
        self.declare(
            "decay",
            inputs={"V": {"unit": "V"}},
            outputs={"I": {"unit": "A"}},
            parameters={"A": {"unit": "mA", "min": 0}, "V0": {"unit": "V", "min": 0.01, "max": 100}},
        )

    def trace(self, names, given):
        return [given["A"] * jnp.exp(-((given["V"] / given["V0"]) ** self.power)) for _ in names]

    def to_dict(self):
        return {"kind": self.kind, "power": self.power}

    @classmethod
    def from_dict(cls, stored):
        return cls(stored["power"])


class PlainDecay(Decay):
    """The same with power 1, with derivatives of its own and no JAX."""

    kind = "plain-decay"
    traceable = False

    def compute(self, names, given, by=(), along=()):
        v, a, v0 = np.broadcast_arrays(*map(np.atleast_1d, given))
        order = len(along)
        shape = np.exp(-v / v0) * (-1 / v0) ** order
        slopes = {"V": -a * shape / v0, "A": shape, "V0": a * shape * (v / v0**2 - order / v0)}
        return np.array([[row] * len(names) for row in (a * shape, *(slopes[name] for name in by))])


def readings(amplitude=2e-3, seed=0):
    return {"V": X, "I": amplitude * np.exp(-X / 0.7) + np.random.default_rng(seed).normal(0, 1e-6, X.size)}


both_kinds = pytest.mark.parametrize("model", [pytest.param(Decay(), marks=pytest.mark.slow), PlainDecay()])


@both_kinds
def test_a_new_kind_is_fitted_saved_and_reloaded(model, tmp_path):
    data = readings()
    peer = least_squares(lambda p: 1e6 * (1e-3 * p[0] * np.exp(-X / p[1]) - data["I"]), [2, 0.7], xtol=1e-14)
    errors = np.sqrt(np.diag(np.linalg.inv(peer.jac.T @ peer.jac)) * 2 * peer.cost / (X.size - 2))
    result = studio.fit(model, data, scale="linear")
    assert isinstance(model, studio.Model)
    assert [result.values["A"], result.values["V0"]] == pytest.approx(peer.x, rel=1e-7)
    assert [result.stderr["A"], result.stderr["V0"]] == pytest.approx(errors, rel=1e-4)

    result.save(tmp_path / "fit.json")
    again = studio.load_result(tmp_path / "fit.json")
    assert type(again.model) is type(copy.deepcopy(model)) is type(model)
    assert again.predict({"V": [0.0]})["I"][0] == pytest.approx(1e-3 * peer.x[0])


def test_joint_robust_and_batch_fits_need_no_jax():
    model, curves = PlainDecay(), [readings(2e-3), readings(5e-3, seed=1)]
    joint = studio.fit(model, curves, per_curve=["A"], scale="linear")
    assert joint.values["A"] == pytest.approx([2, 5], rel=2e-3)
    assert joint.values["V0"] == pytest.approx(0.7, rel=2e-3)
    low, high = joint.interval("V0")
    assert high - low == pytest.approx(4 * joint.stderr["V0"], rel=0.03)
    assert list(studio.fit_many(model, curves, scale="linear")["A"]) == pytest.approx([2, 5], rel=2e-3)
    curves[0]["I"][5] *= 3
    assert studio.fit(model, curves[0], scale="linear", loss="cauchy").values["A"] == pytest.approx(
        2, rel=2e-3
    )
    with pytest.raises(studio.StudioError, match="only by the solver lm"):
        studio.fit(model, curves[1], solver="adam")


def test_a_stored_kind_that_nothing_defines_is_named():
    with pytest.raises(studio.StudioError, match="'os' is not a known kind"):
        from_dict({"kind": "os"})


@both_kinds
def test_wrappers_have_exact_values_and_derivatives(model):
    tied = from_dict(Slope(Tied(model, {"A": "g*V0**2"}, ["g"]), of="I", by="V").to_dict())
    assert list(tied.parameters) == ["V0", "g"] and tied.quantities["I"].depends == {"V", "V0", "g"}
    v0, g = 0.7, 3.0
    decay = np.exp(-X / v0)
    expected = [
        [g * v0**2 * decay, -g * v0 * decay, np.full_like(X, g * v0**2)],
        [g * (2 * v0 + X) * decay, -g * (1 + X / v0) * decay, np.full_like(X, 2 * g * v0)],
        [v0**2 * decay, -v0 * decay, np.full_like(X, v0**2)],
    ]
    found = tied.compute(["I", "dI_dV", "A"], [X, v0, g], ["V0", "g"])
    np.testing.assert_allclose(found, expected, rtol=1e-13)


@both_kinds
def test_expressions_and_ties_serve_any_kind(model):
    texts = ["diff(I, V)*V/I", "diff(I, V, 2)"]
    found = model.evaluate({"V": X, "A": 2, "V0": 0.5}, texts)
    np.testing.assert_allclose(found[texts[0]], -X / 0.5, rtol=1e-13)
    np.testing.assert_allclose(found[texts[1]], 8e-3 * np.exp(-X / 0.5), rtol=1e-13)
    assert Derived(model, {"R": "V/I"}).quantities["R"].symbol == "ohm"
    result = studio.fit(model, readings(), ties={"A": "g*V0"}, bounds={"g": (0, 1)}, scale="linear")
    assert (result.values["g"], result.values["A"]) == pytest.approx((2e-3 / 0.7, 2), rel=2e-3)
    with pytest.raises(studio.StudioError, match=r"'V00' is not declared.*V0"):
        Tied(model, {"A": "V00"})


@pytest.mark.slow
def test_a_large_model_differentiates_only_what_is_free(monkeypatch):
    from studio.modeling import computing

    keys, run = set(), computing.run
    monkeypatch.setattr(computing, "run", lambda key, *rest: keys.add(key) or run(key, *rest))
    parameters = {f"a{k}": {"value": 1 / (k + 1), "fixed": k > 1} for k in range(100)}
    series = " + ".join(f"a{k}*cos({k}*x)" for k in range(100))
    model = studio.Model(
        name="series", equations=[f"y + y**3 = {series}"], inputs=["x"], outputs=["y"], parameters=parameters
    )
    total = 2 + 3 * np.cos(X) + sum(np.cos(k * X) / (k + 1) for k in range(2, 100))
    y = [np.roots([1, 0, 1, -value])[-1].real for value in total]
    result = studio.fit(model, {"x": X, "y": y}, scale="linear")
    assert (result.values["a0"], result.values["a1"]) == pytest.approx((2, 3), rel=1e-9)
    assert [key[3] for key in keys] == [("a0", "a1")]
