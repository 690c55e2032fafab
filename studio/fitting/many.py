"""Fit many devices at once, with the objective, search, solver and verdict of a single fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from studio.data.dataset import Dataset
from studio.errors import StudioError
from studio.fitting import covariance
from studio.fitting.analysis import steady_intermediates, without_values
from studio.fitting.api import fit_with
from studio.fitting.binding import Binder
from studio.fitting.misfit import SYSTEMATIC, far_off, neighbour_products
from studio.fitting.optimiser import Optimiser, pad_points
from studio.fitting.prepare import polarities, prepare
from studio.fitting.problem import Index, Problem
from studio.fitting.reporting import rms
from studio.fitting.result import Result
from studio.fitting.search import search
from studio.fitting.settings import Settings, apply_ties
from studio.fitting.solve import MOST_STEPS, SEARCHED_POINTS
from studio.fitting.solvers.records import Outcome
from studio.fitting.solvers.residuals import residuals_and_slopes
from studio.fitting.space import hints_from_data, limits_of
from studio.fitting.verdict import is_poor, status_of, with_mixture
from studio.modeling.kernels import bucket
from studio.modeling.model import Array, Model

Row = dict[str, Any]


def value_columns(values: dict[str, Any], stderr: dict[str, Any]) -> Row:
    """n and n_stderr; or Rs[0], Rs[0]_stderr, ... for a value a curve."""
    row = {}
    for name, value in values.items():
        several = isinstance(value, list)
        for i, pair in enumerate(
            zip(value, stderr[name], strict=True) if several else [(value, stderr[name])]
        ):
            label = f"{name}[{i}]" if several else name
            row[label], row[f"{label}_stderr"] = pair
    return row


def row_of(result: Result) -> Row:
    shown = {row.name for row in result.table() if row.role != "fixed"}
    values = {name: value for name, value in result.values.items() if name in shown}
    return value_columns(values, result.stderr) | {
        "rmse": result.rmse,
        "points": result.points,
        "status": result.status,
    }


@dataclass(frozen=True)
class Stack:
    """Devices that share everything in `like` but their readings and fixed values.

    `tables` is (devices, rows, points), `measured` (devices, 1, points) and `base` (devices, parameters).
    `orders` has each device's `Problem.orders`, unless the points are in sweep order already.
    """

    like: Problem
    tables: Array
    measured: Array
    base: Array
    orders: Sequence[list[Index]] = ()


def stackable(problem: Problem) -> bool:
    settings = problem.settings
    plain = (settings.loss, settings.solver, settings.regularize) == ("squares", "lm", None)
    simple = len(problem.outputs) == 1 and problem.layout.uniform and not problem.groups
    return (
        plain
        and simple
        and bool(problem.layout.free.any())
        and not any(steady_intermediates(problem).values())
    )


def _minimise(stack: Stack) -> tuple[Outcome, Optimiser]:
    like, inputs = stack.like, len(stack.like.model.inputs)
    free, settings = like.layout.free, like.settings
    optimiser = Optimiser(like.model, like.outputs, stack.tables, limits_of(like.ranges, free))
    starts = np.where(free, like.layout.start[0], stack.base)
    if any(span.name not in settings.start for span in like.unknown_ranges):
        sample = np.unique(np.linspace(0, stack.tables.shape[-1] - 1, SEARCHED_POINTS).round().astype(int))
        thinned = (
            optimiser
            if len(sample) == stack.tables.shape[-1]
            else replace(optimiser, tables=stack.tables[..., sample])
        )
        hints = hints_from_data(like.model, like.outputs, stack.tables[:, :inputs], stack.measured)
        starts = search(thinned, like.ranges, hints, starts, starts, settings.seed)
    return Outcome(*(part[:, 0] for part in optimiser.improve(starts[:, None], MOST_STEPS))), optimiser


def fit_stack(stack: Stack) -> dict[str, Any]:
    """The table's columns, a value a device."""
    like, model, free = stack.like, stack.like.model, stack.like.layout.free
    inputs, ranges, polarity = len(model.inputs), like.unknown_ranges, like.polarity
    outcome, optimiser = _minimise(stack)
    target, weight = stack.tables[:, inputs], stack.tables[:, inputs + 1]
    inverse = covariance.invert(outcome.hessian.reshape(-1, len(ranges), len(ranges)))
    used = weight > 0
    count = np.count_nonzero(used, axis=1)
    freedom = count - inverse.rank
    variance = (
        np.ones(len(count))
        if like.settings.sigma is not None
        else np.where(freedom > 0, outcome.cost / freedom, np.inf)
    )
    matrix = variance[:, None, None] * inverse.matrix
    p, errors = outcome.p[:, free], inverse.errors(matrix)

    columns: dict[str, Any] = {}

    def report(name: str, value: Array, error: Array) -> None:
        quantity = model.quantities[name]
        columns[name], columns[f"{name}_stderr"] = (
            quantity.from_equations(value, polarity),
            error / quantity.unit.factor,
        )

    for j, span in enumerate(ranges):
        report(span.name, p[:, j], errors[:, j])
    if steady := list(steady_intermediates(like)):
        given = np.concatenate([stack.tables[:, :inputs, 0], outcome.p], axis=1).T
        derived = model.compute(steady, given, model.chosen(free))
        spreads = inverse.spread(derived[1:].T, matrix)
        for k, name in enumerate(steady):
            report(name, derived[0, k], spreads[:, k])
    scale, factor = like.settings.scale, model.quantities[like.outputs[0]].unit.factor
    if scale in ("log", "linear") and like.settings.sigma is None:
        per_residual = like.settings.outputs.get(like.outputs[0], 1.0) * (
            np.log(10) if scale == "log" else factor
        )
        columns["rmse"] = np.sqrt(outcome.cost / count) / per_residual
    else:
        measured, fitted = stack.measured[:, 0], optimiser.fitted(outcome.p)
        columns["rmse"] = rms(
            np.log10(np.abs(measured / fitted)) if scale == "log" else (measured - fitted) / factor, used
        )
    columns["points"] = count

    converged = covariance.has_converged(outcome, freedom, optimiser.rounding)
    share = covariance.explained(outcome.cost, target[:, None], weight[:, None])
    doubts = covariance.Doubts(p, errors, ranges)
    astray = far_off(variance, share, stack.tables[:, inputs + 2, 0] > 0, like)
    if astray.any():
        astray[astray] = _systematic(stack, optimiser, outcome.p, np.flatnonzero(astray))
    converged &= ~inverse.idle.all(1)
    columns["status"] = status_of(converged, is_poor(share, like), astray, doubts, ranges)
    return columns


def _systematic(stack: Stack, optimiser: Optimiser, p: Array, devices: Index) -> list[bool]:
    tables = stack.tables[devices]
    fitted = replace(optimiser, tables=tables).fitted(p[devices])
    residuals, _ = residuals_and_slopes(fitted[None], *tables[:, -3:].swapaxes(0, 1))
    return [
        neighbour_products(residual[None], stack.orders[i] if stack.orders else [np.arange(len(residual))])
        > SYSTEMATIC * np.vdot(residual, residual)
        for i, residual in zip(devices, residuals, strict=True)
    ]


def _kind(problem: Problem) -> tuple[Any, ...]:
    """Problems of one kind can share a Stack."""
    shape = (
        bucket(problem.table.shape[1]),
        problem.layout.free.tobytes(),
        tuple(steady_intermediates(problem)),
    )
    return (*shape, problem.outputs, problem.polarity, frozenset(without_values(problem)))


def fit_each(model: Model, settings: Settings, datasets: Sequence[Dataset]) -> list[Row]:
    """A row for each Dataset. One that cannot be fitted has only its `status`."""
    tied = apply_ties(model, settings)
    rows: dict[int, Row] = {}
    kinds: dict[tuple[Any, ...], dict[int, Problem]] = {}
    with np.errstate(all="ignore"):
        for i, data in enumerate(datasets):
            try:
                binding = Binder(tied, data, settings).bind()
                polarity, *others = polarities(tied, data, settings, binding)
                problem = None if others else prepare(tied, data, settings, binding, polarity)
                if problem and stackable(problem):
                    kinds.setdefault(_kind(problem), {})[i] = problem
                else:
                    rows[i] = row_of(fit_with(model, data, settings))
            except StudioError as error:
                rows[i] = {"status": str(error)}
        for (length, *_), problems in kinds.items():
            group = list(problems.values())
            tables = np.array([pad_points(each.table, len(tied.inputs), length) for each in group])
            measured = np.array(
                [each.measured[:, np.minimum(np.arange(length), len(each.rows) - 1)] for each in group]
            )
            base = np.array([each.layout.base[0] for each in group])
            columns = fit_stack(Stack(group[0], tables, measured, base, [each.orders for each in group]))
            lists = {name: np.asarray(column).tolist() for name, column in columns.items()}
            lists["status"] = list(map(with_mixture, lists["status"], group))
            rows |= {i: {name: column[k] for name, column in lists.items()} for k, i in enumerate(problems)}
    return [rows[i] for i in range(len(datasets))]
