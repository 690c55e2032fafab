"""What a verdict is drawn from. The first axis is the device, so a single fit is a batch of one."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from studio.findings import Remark
from studio.fitting.analysis import Analysis, noise_variance
from studio.fitting.covariance import Doubts, Inverse, explained, has_converged, rounding
from studio.fitting.problem import Index, Problem
from studio.fitting.scatter import Scatter
from studio.fitting.solvers.records import Outcome
from studio.modeling.model import Array

Said = Iterator[tuple[int, Remark]]  # What a check has to say, and of which device.
_ABOVE_ROUNDING = 1e12  # In the sum of squares. Below it, the residuals are arithmetic and say nothing.


def listing(names: Sequence[str]) -> str:
    shown = list(names) if len(names) <= 6 else [*names[:5], f"{len(names) - 5} more"]
    return " and ".join([", ".join(shown[:-1]), shown[-1]] if len(shown) > 1 else shown)


def marked(mask: Any) -> list[int]:
    return list(mask.nonzero()[0].tolist())


def _in_order(problem: Problem) -> bool:
    order = problem.orders[0]
    return len(problem.orders) == len(problem.outputs) == 1 and bool((order[1:] > order[:-1]).all())


def point_order(problem: Problem) -> tuple[Index, Index]:
    """The points curve by curve: along the sweep, and in the order of their rows."""
    return np.concatenate(problem.orders), np.argsort(problem.curve, kind="stable")


@dataclass(frozen=True)
class Evidence:
    """Fits that share the model, settings and layout of `like`. Numbers are in SI with n-type signs.

    problems: each device's own, or none if all are `like` but for their readings.
    values, stderr: what the result will show, in declared units, each (devices,) or (devices, groups).
    target, weight, floor, measured, residual: (devices, outputs, points). inputs: (devices, inputs, points).
    curve: each point's place among its device's curves. orders: as `point_order`; none if already so.
    slopes: gives (devices, unknowns, outputs times points) for some devices; None unless all is shared.
    """

    like: Problem
    problems: Sequence[Problem]
    outcome: Outcome
    unknowns: Array
    errors: Array
    covariance: Array
    inverse: Inverse
    doubts: Doubts
    scatter: Scatter
    values: dict[str, Array]
    stderr: dict[str, Array]
    inputs: Array
    target: Array
    weight: Array
    floor: Array
    measured: Array
    residual: Array
    curve: Index
    orders: Sequence[Index]
    slopes: Callable[[Index], Array] | None

    @classmethod
    def of_one(
        cls, analysis: Analysis, outcome: Outcome, values: dict[str, Any], stderr: dict[str, Any]
    ) -> "Evidence":
        problem, slopes = analysis.problem, analysis.slopes
        target, weight, floor = problem.objective
        return cls(
            like=problem,
            problems=[problem],
            outcome=Outcome(*(np.asarray(part)[None] for part in outcome)),
            unknowns=analysis.unknowns[None],
            errors=analysis.errors[None],
            covariance=analysis.covariance[None],
            inverse=analysis.inverse.of_devices(None),
            doubts=analysis.doubts,
            scatter=analysis.scatter,
            values={name: np.array([value]) for name, value in values.items()},
            stderr={name: np.array([error]) for name, error in stderr.items()},
            inputs=problem.inputs[None],
            target=target[None],
            weight=weight[None],
            floor=floor[None],
            measured=problem.measured[None],
            residual=analysis.at.residual[None],
            curve=problem.curve[None],
            orders=[] if _in_order(problem) else [order[None] for order in point_order(problem)],
            slopes=None if slopes is None else lambda devices: slopes[None],
        )

    def __len__(self) -> int:
        return len(self.unknowns)

    def problem(self, device: int) -> Problem:
        return self.problems[device] if self.problems else self.like

    @cached_property
    def count(self) -> Index:
        return np.asarray((self.weight != 0).sum((1, 2)))

    @cached_property
    def freedom(self) -> Index:
        return np.asarray(self.count - self.inverse.rank)

    @cached_property
    def squares(self) -> Array:
        return np.asarray(np.vecdot(self.residual, self.residual).sum(1))

    @cached_property
    def rounding(self) -> Array:
        """The sum of squares that rounding alone leaves."""
        return rounding(self.target, self.weight)

    @cached_property
    def noise_variance(self) -> Array:
        return noise_variance(self.like, self.squares, self.rounding, self.count)

    @cached_property
    def noisy(self) -> Any:
        return (self.squares > _ABOVE_ROUNDING * self.rounding) & (self.freedom > 0)

    @cached_property
    def settled(self) -> Any:
        """(devices, parts): whether the solver reached a minimum. Curves that share nothing are parts."""
        outcome = Outcome(None, *(part.reshape(len(self), -1) for part in self.outcome[1:6]))
        parts = outcome.cost.shape[1]
        return has_converged(outcome, self.freedom[:, None] / parts, self.rounding[:, None] / parts)

    @cached_property
    def share(self) -> Array:
        """Of the data's variation that the fit accounts for."""
        return explained(self.squares, self.target, self.weight)

    @cached_property
    def neighbour_correlation(self) -> Array:
        """Of the residuals, along the sweep or along the rows (which keeps hysteresis apart), whichever is more."""
        if not self.orders:
            return np.asarray(
                np.vecdot(self.residual[..., 1:], self.residual[..., :-1]).sum(1) / self.squares
            )
        products = []
        for order in self.orders:
            residual = np.take_along_axis(self.residual, order[:, None], -1)
            same_curve = np.diff(np.take_along_axis(self.curve, order, -1))[:, None] == 0
            products.append(np.vecdot(residual[..., 1:] * same_curve, residual[..., :-1]).sum(1))
        return np.asarray(np.max(products, axis=0) / self.squares)
