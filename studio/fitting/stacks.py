"""Many devices as one array, with the points, weights and remarks that `prepare` would give each."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from studio.data.selection import Selection, left_out_remarks
from studio.errors import StudioError
from studio.findings import Remark
from studio.fitting import points, scales
from studio.fitting.analysis import steady_intermediates, without_values
from studio.fitting.evidence import point_order
from studio.fitting.holding import STEADY, steady_inputs
from studio.fitting.needs import input_rows, outputs_of
from studio.fitting.optimiser import Optimiser, pad_points
from studio.fitting.prepare import ALWAYS_ZERO, always_zero, prepare
from studio.fitting.problem import Index, Problem
from studio.fitting.settings import Settings
from studio.fitting.space import limits_of
from studio.modeling.kernels import bucket, pad
from studio.modeling.model import Array, Model


@dataclass(frozen=True)
class Stack:
    """Devices that share everything in `like` but their readings and fixed values.

    tables: (devices, rows, points). measured: (devices, 1, points). base: (devices, parameters).
    remarks: what each device's selection had to say.
    curve, orders, problems: as in Evidence.
    """

    like: Problem
    tables: Array
    measured: Array
    base: Array
    remarks: Sequence[tuple[Remark, ...]]
    curve: Index
    orders: Sequence[Index] = ()
    problems: Sequence[Problem] = ()

    @classmethod
    def of(cls, problems: Sequence[Problem], length: int) -> "Stack":
        """Padded to `length` by points of no weight, which come last in every order."""
        inputs, orders = len(problems[0].model.inputs), np.tile(np.arange(length), (2, len(problems), 1))
        for device, problem in enumerate(problems):
            orders[:, device, : len(problem.curve)] = point_order(problem)
        return cls(
            like=problems[0],
            tables=np.array([pad_points(problem.table, inputs, length) for problem in problems]),
            measured=np.array([pad(problem.measured, length) for problem in problems]),
            base=np.array([problem.layout.base[0] for problem in problems]),
            remarks=[problem.selection.remarks for problem in problems],
            curve=np.array([pad(problem.curve, length) for problem in problems]),
            orders=list(orders),
            problems=problems,
        )

    @property
    def inputs(self) -> Array:
        return self.tables[:, : len(self.like.model.inputs)]

    @cached_property
    def optimiser(self) -> Optimiser:
        like = self.like
        return Optimiser(like.model, like.outputs, self.tables, limits_of(like.ranges, like.layout.free))


def stackable(problem: Problem) -> bool:
    settings = problem.settings
    plain = (settings.loss, settings.solver, settings.regularize) == ("squares", "lm", None)
    simple = len(problem.outputs) == 1 and problem.layout.uniform and not problem.groups
    if problem.input_errors or problem.model.time:
        return False
    if not (plain and simple and problem.layout.free.any()) or problem.selection.polarity_is_open:
        return False
    return not any(steady_intermediates(problem).values())


@dataclass(frozen=True)
class Sweeps:
    """One curve of each device, in the order of its rows.

    inputs: (devices or 1, inputs, points). readings: (devices, points), with NaN for a point not in use.
    remarks: of each device's selection. totals: how many rows each device's data have.
    """

    inputs: Array
    readings: Array
    remarks: Sequence[tuple[Remark, ...]]
    totals: Sequence[int]


def _usable(like: Problem, sweeps: Sweeps, sigma: Array | None) -> Sweeps:
    """Without the readings that the scale cannot take, and with a remark on those."""
    y = sweeps.readings
    faults = points.unusable(y, like.settings.scale, sigma)
    if like.settings.scale in ("log", "relative"):
        inputs = sweeps.inputs.swapaxes(0, 1).reshape(len(like.inputs), y.shape[1] * len(sweeps.inputs))
        zero = always_zero(like.model, like.outputs, inputs, like.layout, like.ranges)
        faults[ALWAYS_ZERO] = zero.reshape(-1, y.shape[1])
    counts = {}
    for reason, mask in faults.items():
        if mask.any():
            counts[reason] = np.count_nonzero(mask & ~np.isnan(y), axis=1)
            y = np.where(mask, np.nan, y)
    remarks = list(sweeps.remarks)
    for device in np.flatnonzero(sum(counts.values())).tolist():
        left_out = {reason: int(count[device]) for reason, count in counts.items()}
        remarks[device] += tuple(left_out_remarks(left_out, sweeps.totals[device]))
    return replace(sweeps, readings=y, remarks=remarks)


def stack_sweeps(like: Problem, sweeps: Sweeps) -> tuple[Stack, Index] | None:
    """A Stack of the devices that have enough points, and their places."""
    model, settings, name = like.model, like.settings, like.outputs[0]
    sigma = points.known_sigma(name, model, like.data, settings, sweeps.readings)
    sweeps = _usable(like, sweeps, sigma)
    y, places = sweeps.readings, np.arange(len(sweeps.readings))
    inputs = np.broadcast_to(sweeps.inputs, (len(y), *sweeps.inputs.shape[1:]))
    orders: list[Index] = []
    if np.isnan(y).any() or (np.diff(sweeps.inputs[:, like.swept : like.swept + 1]) < 0).any():
        count = np.count_nonzero(~np.isnan(y), axis=1)
        places = np.flatnonzero(count > len(like.unknown_ranges))
        if not places.size:
            return None
        y, inputs, count = y[places], inputs[places], count[places, None]
        # In sweep order, with the points in use first, as a single fit has them; the last of them fills up.
        swept = inputs[:, like.swept] if model.inputs else 0.0
        taken = np.argsort(np.where(np.isnan(y), np.inf, swept), axis=1, kind="stable")
        taken = taken[:, : bucket(int(count.max()))]  # Few lengths, so that chunks share their kernels.
        y = np.take_along_axis(y, taken, 1)
        sigma = None if sigma is None else np.take_along_axis(sigma[places], taken, 1)
        along = np.broadcast_to(np.arange(taken.shape[1]), taken.shape)
        filled = np.take_along_axis(taken, np.minimum(along, count - 1), 1)
        inputs = np.take_along_axis(inputs, filled[:, None], 2)
        orders = [along, np.argsort(np.where(along < count, taken, np.inf), axis=1, kind="stable")]
    automatic = settings.scale == "auto" and sigma is None
    logarithmic = automatic and scales.decades(y) >= points.decades_for_log(name, model, like.selection)
    target, weight, floor = points.objective_rows(
        y, points.floors(y, settings.scale, logarithmic), settings.scale, sigma
    )
    objective = np.stack([target, weight * settings.outputs.get(name, 1.0), floor], axis=1)
    stack = Stack(
        like=like,
        tables=np.concatenate([inputs, objective], axis=1),
        measured=y[:, None],
        base=np.broadcast_to(like.layout.base[0], (len(y), len(model.parameters))),
        remarks=[sweeps.remarks[place] for place in places.tolist()],
        curve=np.broadcast_to(0, y.shape),
        orders=orders,
    )
    return stack, places


class _Prepared(Sequence[Problem]):
    """Each device's own Problem, which is made only if a check has something to say of that device."""

    def __init__(self, like: Problem, selections: list[Selection]) -> None:
        self.like, self.selections = like, selections

    def __len__(self) -> int:
        return len(self.selections)

    def __getitem__(self, device: Any) -> Any:
        return prepare(self.like.model, self.like.settings, self.selections[device])


def _kind_of_sweep(model: Model, settings: Settings, selection: Selection, inputs: Array) -> Any:
    """Selections of one kind differ only in their `inputs` and readings. None if this is no plain sweep."""
    sigma, outputs = settings.sigma, outputs_of(selection)
    own_sigma = isinstance(sigma, list | dict) or (isinstance(sigma, str) and selection.data.find(sigma))
    own_parameters = (selection.as_measured.keys() & model.parameters.keys()) - settings.fixed.keys()
    if own_sigma or own_parameters or model.parts or len(outputs) > 1 or selection.polarity_is_open:
        return None
    if len(selection.data.contents.info) > 1 or inputs.shape[1] < scales.FEWEST_FOR_A_FLOOR:
        return None
    ends = list(zip(inputs.min(1).tolist(), inputs.max(1).tolist(), strict=True))
    swept = tuple(high - low > STEADY * max(high, -low) for low, high in ends)
    if sum(swept) != 1 or sum(low != high for low, high in ends) != 1:
        return None
    return (
        bucket(inputs.shape[1]),
        swept,
        tuple(low == high == 0 for low, high in ends),
        tuple(selection.as_measured),
        selection.polarity,
        points.decades_for_log(outputs[0], model, selection),
    )


def _stack_of_sweeps(like: Problem, own: list[tuple[Selection, Array]]) -> tuple[Stack, Index] | None:
    selections = [selection for selection, _ in own]
    totals = [len(selection.used) for selection in selections]
    length = min(max(totals), bucket(len(selections[0].rows)))
    readings = np.full((len(own), length), np.nan)
    for row, selection in zip(readings, selections, strict=True):
        row[: len(selection.rows)] = selection.every_row(like.outputs[0])[selection.rows]
    inputs = np.array([pad(rows, length) for _, rows in own])
    remarks = [selection.remarks for selection in selections]
    if stacked := stack_sweeps(like, Sweeps(inputs, readings, remarks, totals)):
        stack, kept = stacked
        return replace(stack, problems=_Prepared(like, [selections[k] for k in kept.tolist()])), kept
    return None


def _kind_of_problem(problem: Problem) -> tuple[Any, ...]:
    """Problems of one kind can share a Stack. Its length comes first."""
    return (
        bucket(problem.table.shape[1]),
        problem.layout.free.tobytes(),
        tuple(steady_intermediates(problem)),
        tuple(steady_inputs(problem)),
        problem.outputs,
        problem.polarity,
        frozenset(without_values(problem)),
    )


def _if_stackable(model: Model, settings: Settings, selection: Selection) -> Problem | None:
    try:
        problem = prepare(model, settings, selection)
    except StudioError:
        return None  # The other polarity may do, and if not, a fit of its own says why.
    return problem if stackable(problem) else None


def stacks(
    model: Model, settings: Settings, selections: dict[int, Selection]
) -> Iterator[tuple[Stack, list[int]]]:
    """Stacks, each with the keys of its devices. A device that is in none needs a fit of its own."""
    sweeps: dict[Any, dict[int, tuple[Selection, Array]]] = {}
    for place, selection in selections.items():
        inputs = input_rows(model, selection)[:, selection.rows]
        sweeps.setdefault(_kind_of_sweep(model, settings, selection, inputs), {})[place] = selection, inputs
    others = list(sweeps.pop(None, ()))
    for alike in sweeps.values():
        places = list(alike)
        like = _if_stackable(model, settings, selections[places[0]])
        if like and (stacked := _stack_of_sweeps(like, list(alike.values()))):
            yield stacked[0], [places[k] for k in stacked[1].tolist()]
        else:
            others += places[1:]
    kinds: dict[tuple[Any, ...], dict[int, Problem]] = {}
    for place in others:
        if problem := _if_stackable(model, settings, selections[place]):
            kinds.setdefault(_kind_of_problem(problem), {})[place] = problem
    for (length, *_), problems in kinds.items():
        yield Stack.of(list(problems.values()), length), list(problems)
