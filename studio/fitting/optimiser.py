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

_JOBS = 128
_WIDE_JOBS = 2048
_LANES = 16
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
    """As many as keep a call's memory near ten megabytes."""
    return max(_LANES, min(512, 65536 // bucket(points)))


@dataclass(frozen=True)
class Optimiser:
    """Local fits of `tables` (data sets, rows, points), whose rows are as the kernels take them."""

    model: Model
    outputs: tuple[str, ...]
    tables: Array
    limits: Limits
    loss: str = "squares"

    @cached_property
    def rounding(self) -> Array:
        """For each data set, the cost that rounding alone leaves."""
        inputs = len(self.model.inputs)
        target, weight = self.tables[:, inputs::3], self.tables[:, inputs + 1 :: 3]
        return np.asarray(np.square(4e-16 * target * weight).sum((1, 2)))

    @cached_property
    def _padded(self) -> Array:
        return pad_points(self.tables, len(self.model.inputs), bucket(self.tables.shape[-1]))

    def improve(self, starts: Array, steps: int, which: NDArray[Any] | None = None) -> Outcome:
        """At most `steps` steps from each of `starts` (data sets, starts, M), for the data sets `which`."""
        which = np.arange(len(starts)) if which is None else which
        wide = len(self.tables) >= _WIDE_FROM and self.tables.shape[-1] <= 4096
        group, capacity = (tables_per_call(self.tables.shape[-1]), _WIDE_JOBS) if wide else (1, _JOBS)
        rows = []
        for first in range(0, len(which), group):
            chosen = which[first : first + group]
            jobs = starts[first : first + group].reshape(-1, starts.shape[-1])
            owner = np.repeat(np.arange(len(chosen), dtype=np.int32), starts.shape[1])
            tables = self._padded[pad(chosen, group)]
            for at in range(0, len(jobs), capacity):
                part, mine = jobs[at : at + capacity], pad(owner[at : at + capacity], capacity)
                queue = pad(part, capacity, axis=0), self.rounding[chosen][mine]
                rows.append(self._call("lm", *queue, len(part), steps, tables, mine)[: len(part)])
        return Outcome.from_rows(np.concatenate(rows).reshape(*starts.shape[:2], -1))

    def layers(self, p: Array) -> Array:
        """The model and its derivatives (1 + P, outputs, data sets, points), with a row of `p` for each."""
        inputs = self.tables[:, : len(self.model.inputs)].swapaxes(0, 1)
        given = np.concatenate([inputs, np.broadcast_to(p.T[..., None], (p.shape[1], *inputs.shape[1:]))])
        layers = compute(self.model, self.outputs, given.reshape(len(given), -1), list(self.model.parameters))
        return layers.reshape(*layers.shape[:2], *inputs.shape[1:])

    def descend(self, solver: str, start: Array) -> Array:
        """A round of optax on the first data set."""
        return self._call(
            solver, start[None], self.rounding[:1], 1, 0, self._padded[:1], np.zeros(1, dtype=np.int32)
        )

    def _call(
        self, solver: str, starts: Array, enough: Array, count: int, steps: int, tables: Array, owner: Any
    ) -> Array:
        width = _LANES if len(tables) > 1 else 1
        shape = (self.outputs, self.loss, solver, width)
        counts = np.array([count, steps], dtype=np.int32)
        name = ("separate", self.model.fingerprint, *shape)
        arguments = (starts, enough, np.array(self.limits), counts, tables, owner)
        return np.asarray(run(name, lambda: separate_kernel(self.model, *shape), *arguments)[0])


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
        self, solver: str, starts: Array, enough: Array, count: int, steps: int, tables: Array, owner: Any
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
            np.array([count, steps], dtype=np.int32),
            *self._segments,
        )
        rows = run(
            ("joint", self.model.fingerprint, *shape), lambda: joint_kernel(self.model, *shape), *arguments
        )[0]
        return np.delete(rows, np.s_[size:length], axis=-1)
