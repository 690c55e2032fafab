"""Feed the compiled solvers: pad the data to a few shapes, and queue the jobs."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from studio.fitting.solvers.normal import joint_kernel, separate_kernel
from studio.fitting.solvers.records import Limits, Outcome
from studio.modeling.kernels import bucket, compute, pad, run
from studio.modeling.model import Array, Model

_JOBS = 64
_WIDE_JOBS = 4096
_LANES = 32
# With fewer data sets than this, a second compilation would cost more than it saves.
_WIDE_FROM = 24
_SEGMENT = 32


def pad_points(tables: Array, inputs: int, length: int) -> Array:
    """Tables (..., rows, points) lengthened by points of no weight."""
    count = tables.shape[-1]
    if count < length:
        tables = pad(tables, length)
        tables[..., inputs + 1 :: 3, count:] = 0
    return tables


def tables_per_call(points: int) -> int:
    """As many as keep a call's data within a few megabytes."""
    return max(_LANES, min(1024, 131072 // bucket(points)))


@dataclass(frozen=True)
class Optimiser:
    """Local fits of `tables` (data sets, rows, points), whose rows are as the kernels take them."""

    model: Model
    outputs: tuple[str, ...]
    tables: Array
    limits: Limits
    loss: str = "squares"

    @property
    def targets(self) -> tuple[Array, Array]:
        """Target and weight, each (data sets, outputs, points)."""
        inputs = len(self.model.inputs)
        return self.tables[:, inputs::3], self.tables[:, inputs + 1 :: 3]

    @cached_property
    def rounding(self) -> Array:
        """For each data set, the cost that rounding alone leaves."""
        weighted = np.multiply(*self.targets)
        return np.asarray(4e-16**2 * np.vecdot(weighted, weighted).sum(1))

    @property
    def _wide(self) -> bool:
        return len(self.tables) >= _WIDE_FROM and self.tables.shape[-1] <= 4096

    @cached_property
    def _padded(self) -> Array:
        count = self.tables.shape[-1]
        # In a batch the padding costs more than a further compilation does.
        grain = max(bucket(count) // 16, 8) if self._wide else bucket(count, 128)
        return pad_points(self.tables, len(self.model.inputs), -(-count // grain) * grain)

    def improve(
        self, starts: Array, steps: int, which: NDArray[Any] | None = None, tolerance: float = 1e-17
    ) -> Outcome:
        """At most `steps` steps from each of `starts` (data sets, starts, M), for the data sets `which`.

        A job ends when Newton's step promises less than `tolerance` times its cost.
        """
        which = np.arange(len(starts)) if which is None else which
        group, capacity = (tables_per_call(self.tables.shape[-1]), _WIDE_JOBS) if self._wide else (1, _JOBS)
        rows = []
        for first in range(0, len(which), group):
            chosen = which[first : first + group]
            jobs = starts[first : first + group].reshape(-1, starts.shape[-1])
            tables = self._padded if len(self.tables) == group else self._padded[pad(chosen, group)]
            places = chosen if len(self.tables) == group else np.arange(len(chosen))
            for at in range(0, len(jobs), capacity):
                job = np.minimum(np.arange(at, at + capacity), len(jobs) - 1)
                count, owner = min(len(jobs) - at, capacity), job // starts.shape[1]
                orders = np.array([count, steps, tolerance])
                rows.append(
                    self._call("lm", jobs[job], self.rounding[chosen[owner]], orders, tables, places[owner])[
                        :count
                    ]
                )
        return Outcome.from_rows(np.concatenate(rows).reshape(*starts.shape[:2], -1), starts.shape[2])

    def fitted(self, p: Array) -> Array:
        """The first output (data sets, points), with a row of `p` for each."""
        inputs = self.tables[:, : len(self.model.inputs)].swapaxes(0, 1)
        given = np.concatenate([inputs, np.broadcast_to(p.T[..., None], (p.shape[1], *inputs.shape[1:]))])
        return compute(self.model, self.outputs, given.reshape(len(given), -1))[0, 0, :].reshape(
            inputs.shape[1:]
        )

    def descend(self, solver: str, start: Array) -> Array:
        """A round of optax on the first data set."""
        return self._call(
            solver, start[None], self.rounding[:1], np.zeros(3), self._padded[:1], np.zeros(1, dtype=int)
        )

    def _call(
        self, solver: str, starts: Array, enough: Array, orders: Array, tables: Array, owner: Any
    ) -> Array:
        width = _LANES if len(tables) > 1 else 1
        shape = (self.outputs, self.loss, solver, width)
        name = ("separate", self.model.fingerprint, *shape)
        arguments = (starts, enough, np.array(self.limits), orders, tables, owner)
        return run(name, lambda: separate_kernel(self.model, *shape), *arguments)


@dataclass(frozen=True, kw_only=True)
class JointOptimiser(Optimiser):
    """One data set whose curves differ in their parameters.

    `curve` gives each point's row in `slots` and `base` (curves, P): its place in the vector of
    unknowns, or -1 and a fixed value. Curves are cut into segments of one length, so that the
    compiled program is the same size however many there are.
    """

    curve: NDArray[Any]
    slots: NDArray[Any]
    base: Array

    @cached_property
    def _segments(self) -> tuple[Array, NDArray[Any], Array]:
        inputs, pieces, owners = len(self.model.inputs), [], []
        order = np.argsort(self.curve, kind="stable")
        for points in np.split(order, np.flatnonzero(np.diff(self.curve[order])) + 1):
            count = -(-len(points) // _SEGMENT)
            table = pad_points(self.tables[0][:, points], inputs, count * _SEGMENT)
            pieces.append(table.reshape(-1, count, _SEGMENT).swapaxes(0, 1))
            owners += [self.curve[points[0]]] * count
        length = bucket(len(owners), 16)
        segments, owner = pad(np.concatenate(pieces), length, axis=0), pad(np.array(owners), length)
        segments[len(owners) :, inputs + 1 :: 3] = 0
        return (
            segments,
            np.ascontiguousarray(self.slots[owner].T, dtype=np.int32),
            np.ascontiguousarray(self.base[owner].T),
        )

    def _call(
        self, solver: str, starts: Array, enough: Array, orders: Array, tables: Array, owner: Any
    ) -> Array:
        size = starts.shape[1]
        length = 8 if size <= 8 else 32 if size <= 32 else 64 * -(-size // 64)
        limits = pad(np.array(self.limits), length)
        limits[Limits._fields.index("free"), size:] = 0
        shape = (self.outputs, self.loss, solver)
        arguments = (
            pad(starts, length),
            enough,
            limits,
            orders,
            *self._segments,
        )
        rows = run(
            ("joint", self.model.fingerprint, *shape), lambda: joint_kernel(self.model, *shape), *arguments
        )
        return rows[..., : size - length or None]
