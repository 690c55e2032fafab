"""The regularized derivative of a measured curve."""

import math
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from studio.data.branches import monotonic_runs
from studio.errors import StudioError, suggest
from studio.plotting.figure import Axis, Figure, Panel, Series
from studio.regularization import selection
from studio.regularization.branch import Branch
from studio.regularization.smoother import Array
from studio.units import parse_value

METHODS = ("auto", "roy")
_Z95 = 1.96
_FEWEST_IN_RUN = 6  # Points, for a branch to be smoothed by itself.
_VISIBLE = 1e-4  # The share of a reading under which its residual may be rounding.
_FOLLOWING = 0.3  # The correlation of neighbouring residuals' signs from which branches differ.


def differentiate(
    x: ArrayLike, y: ArrayLike, *, method: str = "auto", log: bool = False, strength: float | None = None
) -> "Derivative":
    """Smooth y(x) and differentiate it, with no noise level given. Time and memory are linear in the points.

    x may be uneven, unsorted and repeated. Branches of an out-and-back sweep are pooled unless they differ.

    method: "auto" is a quintic smoothing spline whose strength, noise model and local stiffness maximise
        the restricted likelihood. "roy" follows I. G. Roy, "On estimating differential conductance from noisy
        I-V measurements in delineating device parameters": first differences of the slope are penalised,
        with λ at the interior minimum of Ψ(λ).
    log: smooth ln|y|, which suits a current that spans decades. Results are still y and dy/dx.
    strength: λ, in place of the automatic choice.
    """
    if method not in METHODS:
        raise StudioError(f"'{method}' is not a way to differentiate. {suggest(method, METHODS)}")
    if strength is not None:
        strength = parse_value(strength, "", "The strength")
        if not 0 < strength < math.inf:
            raise StudioError(f"The strength must be a positive number, not {strength:g}.")
    x, y = _numbers(x, "x"), _numbers(y, "y")
    if len(x) != len(y):
        raise StudioError(f"x has {len(x)} values and y has {len(y)}; they must be equally long.")
    return Derivative(x, y, method, bool(log), strength)


class Derivative:
    """A smoothed curve. Arrays are in the caller's order and units, with NaN at points that were left out.

    x, measured: the data.
    y, dydx, d2ydx2: the smoothed curve and its derivatives.
    sigma: the noise found in each reading; `noise` is its root mean square.
    strength: λ (of the longest branch, where branches were smoothed apart).
    """

    def __init__(self, x: Array, y: Array, method: str, log: bool, strength: float | None) -> None:
        self.x, self.measured, self.method, self.log = x, y, method, log
        self.warnings: list[str] = []
        usable = np.isfinite(x) & np.isfinite(y)
        self._note_left_out(~usable, "are not finite numbers")
        self._sign, values = 1.0, y
        if log and usable.any():
            self._sign = float(np.sign(y[usable][np.abs(y[usable]).argmax()]))
            self._note_left_out(
                usable & ~(self._sign * y > 0), "are zero or of the other sign, with no logarithm"
            )
            usable &= self._sign * y > 0
            values = np.log(np.where(usable, self._sign * y, 1.0))
        pooled = Branch(x, values, np.flatnonzero(usable), method, log, None)
        runs = _differing_runs(x, values, pooled)
        if runs:
            self.warnings.append("The branches of the sweep differ, so each was differentiated by itself.")
        self._branches = [pooled]
        if runs or strength is not None:
            self._branches = [
                Branch(x, values, rows, method, log, strength) for rows in runs or [pooled.rows]
            ]
        self._main = max(self._branches, key=lambda branch: len(branch.rows))
        self.warnings += self._main.warnings
        self.strength = self._main.strength
        self._states = self._gather([branch.at_points(branch.smoother.states) for branch in self._branches])
        self.y, self.dydx, self.d2ydx2 = self._leave_log(self._states)
        self.sigma: Array = self._gather([branch.noise for branch in self._branches])
        if log:
            self.sigma *= np.abs(self.y)
        self.noise = float(np.sqrt(np.nanmean(self.sigma**2)))

    def __repr__(self) -> str:
        return f"<Derivative of {len(self.x)} points: λ = {self.strength:.3g}, noise {self.noise:.3g}>"

    @cached_property
    def y_stderr(self) -> Array:
        """The standard error of `y`, with an allowance for what smoothing takes away."""
        spread = self._gather([branch.spread(0) for branch in self._branches])
        return spread * np.abs(self.y) if self.log else spread

    @cached_property
    def dydx_stderr(self) -> Array:
        """The same for `dydx`."""
        spread = self._gather([branch.spread(1) for branch in self._branches])
        return np.hypot(spread * self.y, self._states[1] * self.y_stderr) if self.log else spread

    @property
    def y_band(self) -> tuple[Array, Array]:
        """The lower and upper edge of the pointwise 95 % band of `y`."""
        return self.y - _Z95 * self.y_stderr, self.y + _Z95 * self.y_stderr

    @property
    def band(self) -> tuple[Array, Array]:
        """The lower and upper edge of the pointwise 95 % band of `dydx`."""
        return self.dydx - _Z95 * self.dydx_stderr, self.dydx + _Z95 * self.dydx_stderr

    @property
    def psi(self) -> tuple[Array, Array]:
        """Strengths λ around the one in use, and Roy's Ψ(λ) at each, relative to its value at `strength`."""
        return self._scan[0], self._scan[1]

    @cached_property
    def _scan(self) -> tuple[Array, Array, Array]:
        smoother = self._main.smoother
        strengths = smoother.strength * np.logspace(-5, 5, 41 if len(self.x) < selection.LONG_CURVE else 11)
        psi, deviance = selection.scan(smoother.problem, strengths)
        return strengths * self._main.strength_unit, psi / (psi[len(psi) // 2] or 1.0), deviance

    def covariance(self, weights: ArrayLike, of: Literal["y", "dydx", "both"] = "y") -> Array:
        """The (k, k) covariance of `weights @ estimate` under the noise found, in O(kN).

        `weights` is (k, N); for "both" it is (k, 2N), and the estimate is `y` followed by `dydx`.
        Smoothing correlates neighbours, so errors that are carried this way do not shrink with it.
        """
        given, count = np.atleast_2d(np.asarray(weights, dtype=float)), len(self.x)
        parts = {"y": [0], "dydx": [1], "both": [0, 1]}.get(of)
        if parts is None or given.shape[1:] != (len(parts) * count,):
            raise StudioError(
                f"Weights must be (k, {count}) for 'y' or 'dydx', or (k, {2 * count}) for 'both'."
            )
        on_states = np.zeros((len(given), 2, count))
        on_states[:, parts] = given.reshape(len(given), len(parts), count)
        if self.log:
            on_y, on_slope = on_states[:, 0], on_states[:, 1]
            on_states = np.stack([on_y * self.y + on_slope * self.dydx, on_slope * self.y], axis=1)
        return np.asarray(sum(branch.covariance(on_states[..., branch.rows]) for branch in self._branches))

    def resample(self, count: int, seed: int = 0) -> Array:
        """`y`, `dydx` and `d2ydx2` of `count` simulated repeats of the measurement: (count, 3, N)."""
        random = np.random.default_rng(seed)
        return self._leave_log(self._gather([branch.resample(count, random) for branch in self._branches]))

    def applied_to(self, y: Array) -> Array:
        """`y`, `dydx` and `d2ydx2` of another curve at the same x, under the same smoothing: (3, N)."""
        values = np.log(self._sign * y) if self.log else y
        return self._leave_log(self._gather([branch.applied_to(values) for branch in self._branches]))

    def figure(self, x: Axis | None = None, y: Axis | None = None, title: str = "") -> Figure:
        """The curve, its derivative beside plain differences, and how λ was chosen."""
        x, y = x or Axis("x"), y or Axis("y")
        sign = self._sign if self.log else 1.0
        slope_sign = float(np.sign(np.nanmedian(self.dydx))) if self.log else 1.0
        curve = [Series(self.x, sign * self.measured, "measured", "points")]
        slope, band = [], self.band
        for branch in self._branches:
            rows = branch.rows[np.argsort(self.x[branch.rows])]
            nodes = np.unique(self.x[rows])
            plain = np.gradient(
                np.bincount(branch.node_of, self.measured[branch.rows]) / branch.counts, nodes
            )
            low, high = np.sort([slope_sign * edge[rows] for edge in band], axis=0)
            curve.append(Series(self.x[rows], sign * self.y[rows], "regularized", colour=1))
            slope.append(Series(nodes, slope_sign * plain, "plain differences", "points", 5))
            slope.append(
                Series(self.x[rows], slope_sign * self.dydx[rows], "regularized", "line", 1, (low, high))
            )
        name = "|{}|" if self.log else "{}"
        slope_axis = Axis(name.format(f"d{y.label}/d{x.label}"), slope_unit(x.unit, y.unit), self.log)
        panels = [
            Panel(x, Axis(name.format(y.label), y.unit, self.log), curve),
            Panel(x, slope_axis, slope, "With its 95 % band"),
        ]
        strengths, psi, deviance = self._scan
        criteria = [(Axis("Ψ(λ), relative", log=True), psi)]
        if self.method == "auto":
            criteria.append(
                (Axis("−ln likelihood + constant", log=True), 1 + (deviance - deviance.min()) / 2)
            )
        used = [len(strengths) // 2]
        for axis, values in criteria:
            marked = Series(strengths[used], values[used], f"λ = {self.strength:.3g}", "points", 3)
            panels.append(Panel(Axis("λ", log=True), axis, [Series(strengths, values, colour=2), marked]))
        return Figure(title or "Regularized derivative", panels)

    def _note_left_out(self, points: NDArray[np.bool_], reason: str) -> None:
        if points.any():
            self.warnings.append(f"Left out {points.sum()} of {len(points)} points, which {reason}.")

    def _gather(self, parts: list[Array]) -> Array:
        whole = np.full((*parts[0].shape[:-1], len(self.x)), np.nan)
        for branch, part in zip(self._branches, parts, strict=True):
            whole[..., branch.rows] = part
        return whole

    def _leave_log(self, states: Array) -> Array:
        if not self.log:
            return states
        value, slope, bend = np.moveaxis(states, -2, 0)
        y = self._sign * np.exp(value)
        return np.stack([y, y * slope, y * (bend + slope**2)], axis=-2)


def slope_unit(x: str, y: str) -> str:
    """The unit of dy/dx; "" where either is unknown."""
    if not (x and y) or x == y:
        return ""
    return {("V", "A"): "S", ("A", "V"): "ohm"}.get((x, y), f"{y}/{x}" if x.isalpha() else f"{y}/({x})")


def _differing_runs(x: Array, values: Array, pooled: Branch) -> list[NDArray[np.intp]]:
    """The sweep's runs if it has hysteresis or drift, else none: pooled residuals then follow each other."""
    runs = [pooled.rows[run] for run in monotonic_runs(x[pooled.rows])]
    if len(runs) < 2 or min(len(np.unique(x[rows])) for rows in runs) < _FEWEST_IN_RUN:
        return []
    residuals = values[pooled.rows] - pooled.at_points(pooled.smoother.states)[0]
    visible = np.abs(residuals) > _VISIBLE * np.abs(values[pooled.rows])
    signs = np.sign(residuals) * visible
    agreement = signs[1:] @ signs[:-1]
    return runs if agreement > max(4 * math.sqrt(visible.sum()), _FOLLOWING * visible.sum()) else []


def _numbers(values: Any, name: str) -> Array:
    try:
        if np.iscomplexobj(values):
            raise TypeError
        numbers = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise StudioError(f"{name} must hold real numbers.") from None
    if numbers.ndim != 1:
        raise StudioError(f"{name} must be one row of numbers, not an array of shape {numbers.shape}.")
    return numbers
