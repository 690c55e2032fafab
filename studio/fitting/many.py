"""Fit many devices at once, with the objective, search, solver and verdict of a single fit."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from studio.data.dataset import Dataset
from studio.errors import StudioError
from studio.findings import judgement, refusal
from studio.fitting import covariance
from studio.fitting.aliases import may_alias, swings
from studio.fitting.analysis import steady_intermediates, without_values
from studio.fitting.api import fit_with
from studio.fitting.evidence import Evidence
from studio.fitting.finishing import no_worse, wants_logarithm
from studio.fitting.holding import may_be_held, without_unshown
from studio.fitting.interchangeable import exchanges, in_order
from studio.fitting.needs import select_for
from studio.fitting.optimiser import Optimiser
from studio.fitting.problem import Index
from studio.fitting.reporting import rms_error
from studio.fitting.scatter import unequal_scatter
from studio.fitting.search import search
from studio.fitting.settings import Settings, apply_ties
from studio.fitting.solve import MOST_STEPS, searched_points
from studio.fitting.solvers.records import Outcome
from studio.fitting.solvers.residuals import residuals, residuals_and_slopes
from studio.fitting.space import hints_from_data
from studio.fitting.stacks import Stack, stacks
from studio.fitting.verdict import in_order_of_cause, judge
from studio.modeling.model import Array, Model

Row = dict[str, Any]
_CLOSE_ENOUGH = 1e-12  # Of the cost: the values are then within 1e-5 standard errors of the minimum.
_SAME_COST = 1e-3  # Exchanged terms are summed in another order, which shows in a cost near zero.


def _improved(optimiser: Optimiser, starts: Array) -> Outcome:
    return Outcome(
        *(part[:, 0] for part in optimiser.improve(starts[:, None], MOST_STEPS, None, _CLOSE_ENOUGH))
    )


def _minimise(stack: Stack) -> Outcome:
    like, optimiser, free = stack.like, stack.optimiser, stack.like.layout.free
    starts = np.where(free, like.layout.start[0], stack.base)
    if any(span.name not in like.settings.start for span in like.unknown_ranges):
        thinned = optimiser.on_sample(searched_points(like.model))
        hints = hints_from_data(like.model, like.outputs, stack.inputs, stack.measured)
        starts = search(thinned, like.ranges, hints, starts, starts, like.settings.seed)
        if symmetries := exchanges(like, starts[0, free]):
            ordered = starts.copy()
            ordered[:, free] = in_order(starts[:, free], symmetries)
            # The symmetries were tried on the first device only.
            starts = optimiser.if_no_worse(ordered, starts, _SAME_COST)
    return _improved(optimiser, starts)


def _evidence(stack: Stack, outcome: Outcome) -> tuple[Evidence, Array]:
    """And the fitted values (devices, 1, points)."""
    like, model, free = stack.like, stack.like.model, stack.like.layout.free
    target, weight, floor = np.moveaxis(stack.tables[:, -3:, None], 1, 0)
    fitted = stack.optimiser.fitted(outcome.p)[:, None]
    residual = residuals(fitted, target, weight, floor)
    inverse = covariance.invert(outcome.hessian.reshape(-1, len(like.labels), len(like.labels)))

    def slopes(devices: Index) -> Array:
        inputs = stack.inputs[devices].swapaxes(0, 1)
        parameters = np.broadcast_to(outcome.p[devices].T[..., None], (len(free), *inputs.shape[1:]))
        given = np.concatenate([inputs, parameters]).reshape(len(model.given), -1)
        layers = model.compute(like.outputs, given, model.chosen(free)).reshape(-1, *inputs.shape[1:])
        rows = (own[devices, 0] for own in (target, weight, floor))
        return np.asarray(residuals_and_slopes(layers, *rows)[1].swapaxes(0, 1))

    def swept(rows: Array, devices: Any = slice(None)) -> Array:
        return np.take_along_axis(rows, stack.orders[0][devices, None], -1) if stack.orders else rows

    scatter = unequal_scatter(
        like,
        inverse.matrix,
        *(swept(rows)[:, 0] for rows in (fitted, residual, weight, floor)),
        slopes=lambda devices: swept(slopes(devices), devices),
        regular=~inverse.undetermined.any(1) & np.isfinite(outcome.cost),
    )
    freedom = np.count_nonzero(weight[:, 0], axis=1) - inverse.rank
    variance = np.where(freedom > 0, outcome.cost / freedom, np.inf) if like.settings.sigma is None else 1.0
    matrix = scatter.corrected(np.reshape(variance, (-1, 1, 1)) * inverse.matrix)
    unknowns, errors = outcome.p[:, free], inverse.errors(matrix)

    found = {span.name: (unknowns[:, j], errors[:, j]) for j, span in enumerate(like.unknown_ranges)}
    if steady := list(steady_intermediates(like)):
        given = np.concatenate([stack.inputs[..., 0], outcome.p], axis=1).T
        derived = model.compute(steady, given, model.chosen(free))
        spreads = inverse.spread(derived[1:].T, matrix)
        found |= {name: (derived[0, k], spreads[:, k]) for k, name in enumerate(steady)}
    unvalued = without_values(like)
    for j, name in enumerate(model.parameters):
        if not free[j] and name not in unvalued:
            found[name] = (outcome.p[:, j], np.zeros(len(unknowns)))
    quantities = model.quantities
    evidence = Evidence(
        like=like,
        problems=stack.problems,
        outcome=outcome,
        unknowns=unknowns,
        errors=errors,
        covariance=matrix,
        inverse=inverse,
        doubts=covariance.Doubts(unknowns, errors, like.unknown_ranges),
        scatter=scatter,
        values={
            name: quantities[name].from_equations(value, like.polarity) for name, (value, _) in found.items()
        },
        stderr={name: error / quantities[name].unit.factor for name, (_, error) in found.items()},
        inputs=stack.inputs,
        target=target,
        weight=weight,
        floor=floor,
        measured=stack.measured,
        residual=residual,
        curve=stack.curve,
        orders=stack.orders,
        slopes=slopes,
    )
    return evidence, fitted


def _holding_as_most_do(stack: Stack, evidence: Evidence) -> Stack:
    """Where most devices have an undetermined value, hold what a typical one would in a fit of its own."""
    weak = np.flatnonzero(may_be_held(stack.like, evidence.doubts) & (evidence.freedom > 0))
    if 2 * len(weak) <= len(evidence):
        return stack
    typical = weak[np.argsort(evidence.squares[weak])[len(weak) // 2]]
    own = stack.problems[typical] if stack.problems else stack.like
    if not stack.problems:
        count = int(evidence.count[typical])
        own = replace(own, table=stack.tables[typical, :, :count], curve=own.curve[:count])
    like = without_unshown(own, evidence.unknowns[typical], evidence.noise_variance[typical])
    if like is own:
        return stack
    held = own.layout.free & ~like.layout.free
    like = replace(stack.like, layout=like.layout)
    return replace(stack, like=like, base=np.where(held, like.layout.base[0], stack.base))


def fit_stack(stack: Stack) -> tuple[dict[str, Any], Any]:
    """The table's columns, a value a device; and which devices need the further steps of a fit of their own."""
    outcome = _minimise(stack)
    evidence, fitted = _evidence(stack, outcome)
    alone = np.zeros(len(evidence), dtype=bool)
    if (smaller := _holding_as_most_do(stack, evidence)) is not stack:
        stack, before = smaller, evidence
        evidence, fitted = _evidence(stack, _minimise(stack))
        alone |= ~may_be_held(before.like, before.doubts)
        alone |= ~no_worse(evidence.squares, before.squares, before.noise_variance)
    like, scatter = stack.like, evidence.scatter
    alone |= may_be_held(like, evidence.doubts)
    alone |= evidence.inverse.undetermined.any(1) | evidence.inverse.delicate | ~np.isfinite(evidence.squares)
    alone |= evidence.outcome.steps > MOST_STEPS  # A short curve on its own is given more.
    if may_alias(like):
        swept = (
            np.take_along_axis(stack.inputs, stack.orders[0][:, None], -1) if stack.orders else stack.inputs
        )
        alone |= swings(like, swept, evidence.outcome.p)
    linear = ~evidence.floor[scatter.devices].any((1, 2))
    alone[scatter.devices[wants_logarithm(like, scatter) & linear]] = True

    columns: dict[str, Any] = {}
    for name in (*like.labels, *steady_intermediates(like)):
        columns[name], columns[f"{name}_stderr"] = evidence.values[name], evidence.stderr[name]
    columns["rmse"] = rms_error(like, stack.measured[:, 0], fitted[:, 0], evidence.weight[:, 0] > 0)
    columns["points"] = evidence.count
    said = judge(evidence)
    # Most devices have nothing of their own, and arrays share one tuple of remarks.
    shared = {key: judgement(remarks) for key, remarks in {id(own): own for own in stack.remarks}.items()}
    judged = [
        judgement(in_order_of_cause(own, said[device])) if device in said else shared[id(own)]
        for device, own in enumerate(stack.remarks)
    ]
    return columns | {key: [row[key] for row in judged] for key in judged[0]}, alone


def fit_each(model: Model, settings: Settings, datasets: Sequence[Dataset]) -> list[Row]:
    """A row for each Dataset. One that cannot be fitted has only its verdict."""
    tied = apply_ties(model, settings)
    rows: dict[int, Row] = {}
    selections = {}
    with np.errstate(all="ignore"):
        for place, data in enumerate(datasets if model.traceable else ()):  # Others gain nothing by stacking.
            with suppress(StudioError):  # The fit below says why.
                selections[place] = select_for(tied, data, settings)
        for stack, places in stacks(tied, settings, selections):
            columns, alone = fit_stack(stack)
            lists = {name: np.asarray(column).tolist() for name, column in columns.items()}
            for device, place in enumerate(places):
                if not alone[device]:
                    rows[place] = {name: column[device] for name, column in lists.items()}
    return [rows.get(place) or _own_fit(model, settings, data) for place, data in enumerate(datasets)]


def _own_fit(model: Model, settings: Settings, data: Dataset) -> Row:
    try:
        return fit_with(model, data, settings).row()
    except StudioError as error:
        return judgement([refusal(error)])
