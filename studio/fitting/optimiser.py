"""Feed the solvers: pad the data to a few shapes, queue the jobs, and run them in slices of time."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from studio.errors import StudioError
from studio.fitting.solvers.levenberg import first_memory
from studio.fitting.solvers.normal import fitted_kernel, joint_kernel, separate_kernel
from studio.fitting.solvers.records import VERDICT_COLUMNS, Limits, Outcome, Points
from studio.fitting.solvers.stepwise import Pull, Stepwise
from studio.jobs import cores, side_by_side
from studio.modeling.kernels import Kernel, bucket, pad, run
from studio.modeling.model import Array, Model

Index = NDArray[Any]

_JOBS = 64  # in a call, for one data set
_WIDE_JOBS = 4096  # ... and for a batch
_LANES = 32
_WIDE_FROM = 24  # With fewer data sets than this, a second compilation would cost more than it saves.
_WIDE_POINTS = 4096  # Longer data sets fill the processor one at a time.
_FEWEST_SHARED = 4  # jobs, and
_WORTH_THREADS = 100_000  # points times steps of all jobs, from which one data set's jobs share the cores.
_SEGMENT = 32  # points
_ROUNDING = 4e-16  # of a residual, relative to its reading
_SLICE = 0.1  # s. Cancel waits for one slice, whose steps may turn out several times slower than the last.
_FIRST_SLICE = 4  # iterations, while a kernel's speed is unknown

# The iterations that filled a slice when each kernel last ran. The results do not depend on it.
_pace: dict[tuple[Any, ...], int] = {}


def pad_points(tables: Array, inputs: int, length: int) -> Array:
    """Tables (..., rows, points) lengthened by points of no weight."""
    count = tables.shape[-1]
    if count < length:
        tables = pad(tables, length)
        Points.of(tables, inputs).weight[..., count:] = 0
    return tables


def tables_per_call(points: int) -> int:
    """As many as keep a call's data within a few megabytes."""
    return max(_LANES, min(1024, 131072 // bucket(points)))


def _round_up(count: int, grain: int) -> int:
    return grain * math.ceil(count / grain)


@dataclass(frozen=True)
class _Call:
    """A solver's kernel with its `data`, to be run slice by slice."""

    name: tuple[Any, ...]
    build: Callable[[], Kernel]
    starts: Array
    enough: Array
    limits: Array
    data: tuple[NDArray[Any], ...]

    def slice(self, orders: list[float], memory: Array) -> tuple[int, Array, Array]:
        """The iterations taken, the memory to go on from, and the results so far."""
        key = (self.name, self.starts.shape, self.data[0].shape)
        all_orders = np.array([*orders, _pace.get(key, _FIRST_SLICE)], dtype=float)
        begun = time.perf_counter()
        arguments = (self.starts, self.enough, self.limits, all_orders, memory, *self.data)
        flat = run(
            self.name, self.build, *arguments, effort="thorough" if len(self.starts) > _JOBS else "usual"
        )
        iterations = int(flat[0])
        if iterations:
            _pace[key] = math.ceil(iterations * _SLICE / (time.perf_counter() - begun + 1e-9))
        return iterations, flat[1 : 1 + len(memory)], flat[1 + len(memory) :]

    def minimise(self, count: int, steps: int, tolerance: float, width: int) -> Array:
        memory, rows = first_memory(self.starts.shape[1], width), None
        while rows is None or memory[:width].min() < count:
            _, memory, flat = self.slice([count, steps, tolerance], memory)
            new = flat.reshape(len(self.starts), -1)[:count]
            rows = new if rows is None else np.where(Outcome.from_rows(new, 0).steps[:, None] > 0, new, rows)
        return rows

    def descend(self) -> Array:
        # Room for the state of L-BFGS, which remembers ten steps and ten gradients.
        memory, done = np.zeros(32 * self.starts.shape[1] + 128), 0
        while True:
            iterations, memory, best = self.slice([done], memory)
            if not iterations:
                return best
            done += iterations


@dataclass(frozen=True)
class Optimiser:
    """Local fits of `tables` (data sets, rows, points), whose rows `Points` names."""

    model: Model
    outputs: tuple[str, ...]
    tables: Array
    limits: Limits
    loss: str = "squares"
    pull: Pull | None = None  # For large models only.

    @property
    def points(self) -> Points:
        return Points.of(self.tables, len(self.model.inputs))

    @cached_property
    def rounding(self) -> Array:
        """For each data set, the cost that rounding alone leaves."""
        points = self.points
        weighted = points.target * points.weight
        return np.asarray(_ROUNDING**2 * np.vecdot(weighted, weighted).sum(1))

    @property
    def _wide(self) -> bool:
        return len(self.tables) >= _WIDE_FROM and self.tables.shape[-1] <= _WIDE_POINTS

    @cached_property
    def _padded(self) -> Array:
        count = self.tables.shape[-1]
        # In a batch the padding costs more than a further compilation does.
        grain = max(bucket(count) // 16, 8) if self._wide else bucket(count, 128)
        return pad_points(self.tables, len(self.model.inputs), _round_up(count, grain))

    def improve(
        self, starts: Array, steps: int, which: Index | None = None, tolerance: float = 1e-17
    ) -> Outcome:
        """At most `steps` steps from each of `starts` (data sets, starts, M), for the data sets `which`.

        A job ends when Newton's step promises less than `tolerance` times its cost.
        """
        which = np.arange(len(starts)) if which is None else which
        size = starts.shape[2]
        if self.model.small:
            rows = self._improve_compiled(starts, steps, which, tolerance)
        else:
            owner = np.repeat(which, starts.shape[1])
            rows = self._stepwise().improve(
                starts.reshape(-1, size), owner, self.rounding[owner], steps, tolerance
            )
        outcome = Outcome.from_rows(rows.reshape(*starts.shape[:2], -1), size)
        if outcome.hessian.shape[-1] != size * size:
            return outcome
        free = self.limits.free > 0
        return outcome._replace(hessian=outcome.hessian[..., (free[:, None] & free).ravel()])

    def _improve_compiled(self, starts: Array, steps: int, which: Index, tolerance: float) -> Array:
        group, capacity, width = 1, _JOBS, 1
        if self._wide:
            group, capacity, width = tables_per_call(self.tables.shape[-1]), _WIDE_JOBS, _LANES
        rows = []
        for first in range(0, len(which), group):
            chosen = which[first : first + group]
            jobs = starts[first : first + group].reshape(-1, starts.shape[-1])
            if len(self.tables) == group:
                tables, places = self._padded, chosen
            else:
                tables, places = self._padded[pad(chosen, group)], np.arange(len(chosen))
            # A batch has a chunk for each core already.
            work = len(jobs) * steps * tables.shape[-1]
            shared = not self._wide and len(jobs) >= _FEWEST_SHARED and work >= _WORTH_THREADS
            each = min(capacity, math.ceil(len(jobs) / (2 * cores()))) if shared else capacity
            calls = []
            for at in range(0, len(jobs), each):
                job = np.minimum(np.arange(at, at + capacity), len(jobs) - 1)
                owner = job // starts.shape[1]
                call = self._call("lm", jobs[job], self.rounding[chosen[owner]], tables, places[owner])
                calls.append(partial(call.minimise, min(len(jobs) - at, each), steps, tolerance, width))
            rows += side_by_side(calls) if shared else [minimise() for minimise in calls]
        is_padded = call.starts.shape[1] > starts.shape[-1]
        return np.concatenate(rows)[:, : VERDICT_COLUMNS + starts.shape[-1] if is_padded else None]

    def if_no_worse(self, tried: Array, best: Array, leeway: float) -> Array:
        """For each data set its row of `tried`, or of `best` if the cost would rise by more than a share `leeway`."""
        before, after = self.improve(np.stack([best, tried], axis=1), 0).cost.T
        return np.where((after <= (1 + leeway) * before + self.rounding)[:, None], tried, best)

    def on_sample(self, count: int) -> "Optimiser":
        """With no more than `count` of the points, evenly spread."""
        length = self.tables.shape[-1]
        if length <= count:
            return self
        return replace(self, tables=self.tables[..., np.linspace(0, length - 1, count).round().astype(int)])

    def fitted(self, p: Array) -> Array:
        """The first output (data sets, points), with a row of `p` for each."""
        model, inputs = self.model, self.points.inputs
        sets, _, count = inputs.shape
        if not self._wide or not model.small:
            parameters = [row[0] if (row == row[0]).all() else np.repeat(row, count) for row in p.T]
            values = model.compute(
                self.outputs, [*inputs.swapaxes(0, 1).reshape(-1, sets * count), *parameters]
            )
            return np.broadcast_to(values[0, 0], sets * count).reshape(sets, count)
        # In a batch, repeating each parameter for every point would cost more than the model does.
        group, padded = tables_per_call(count), self._padded[:, : len(model.inputs)]
        name, parts = ("fitted", model.fingerprint, self.outputs[0]), []
        for first in range(0, sets, group):
            arguments = (pad(rows[first : first + group], group, axis=0) for rows in (padded, p))
            parts.append(
                run(name, lambda: fitted_kernel(model, self.outputs[0]), *arguments, effort="thorough")
            )
        return np.concatenate(parts)[:sets, :count]

    def descend(self, solver: str, start: Array) -> Array:
        """A round of optax on the first data set."""
        if not self.model.traceable:
            raise StudioError(f"{self.model.name} cannot be fitted by {solver}, only by the solver lm.")
        call = self._call(solver, start[None], self.rounding[:1], self._padded[:1], np.zeros(1, dtype=int))
        return call.descend()[: len(start)]

    def _stepwise(self) -> Stepwise:
        return Stepwise(self.model, self.outputs, self.points, self.limits, self.loss, self.pull)

    def _call(self, solver: str, starts: Array, enough: Array, tables: Array, owner: Index) -> _Call:
        shape = (self.outputs, self.loss, solver)
        return _Call(
            name=("separate", self.model.fingerprint, *shape),
            build=lambda: separate_kernel(self.model, *shape),
            starts=starts,
            enough=enough,
            limits=np.array(self.limits),
            data=(tables, owner),
        )


@dataclass(frozen=True, kw_only=True)
class JointOptimiser(Optimiser):
    """One data set whose curves differ in their parameters.

    `curve` gives each point's row in `slots` and `base` (curves, P): its place in the vector of
    unknowns, or -1 and a fixed value. Curves are cut into segments of one length, so that the
    compiled program is the same size however many there are.
    """

    curve: Index
    slots: Index
    base: Array

    @cached_property
    def _segments(self) -> tuple[Array, Index, Array]:
        inputs, pieces, owners = len(self.model.inputs), [], []
        order = np.argsort(self.curve, kind="stable")
        for points in np.split(order, np.flatnonzero(np.diff(self.curve[order])) + 1):
            count = math.ceil(len(points) / _SEGMENT)
            table = pad_points(self.tables[0][:, points], inputs, count * _SEGMENT)
            pieces.append(table.reshape(-1, count, _SEGMENT).swapaxes(0, 1))
            owners += [self.curve[points[0]]] * count
        length = bucket(len(owners), 16)
        segments, owner = pad(np.concatenate(pieces), length, axis=0), pad(np.array(owners), length)
        Points.of(segments, inputs).weight[len(owners) :] = 0
        slots = np.ascontiguousarray(self.slots[owner].T, dtype=np.int32)
        return segments, slots, np.ascontiguousarray(self.base[owner].T)

    def _stepwise(self) -> Stepwise:
        curves = (self.curve, self.slots, self.base)
        return Stepwise(self.model, self.outputs, self.points, self.limits, self.loss, self.pull, curves)

    def _call(self, solver: str, starts: Array, enough: Array, tables: Array, owner: Index) -> _Call:
        size = starts.shape[1]
        # Few lengths, so that one curve more seldom means a compilation.
        length = next((few for few in (8, 32) if size <= few), _round_up(size, 64))
        limits = Limits(*pad(np.array(self.limits), length))
        limits.free[size:] = 0
        shape = (self.outputs, self.loss, solver)
        return _Call(
            name=("joint", self.model.fingerprint, *shape),
            build=lambda: joint_kernel(self.model, *shape),
            starts=pad(starts, length),
            enough=enough,
            limits=np.array(limits),
            data=self._segments,
        )
