"""A loop over devices fits the same sweep with the same options again and again.

Working out columns, roles, polarity and layout takes longer than such a fit, so the last Problem
is kept, and given the new readings if they would have been prepared in just the same way.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from studio.data.reading.stacks import read_alike, with_readings
from studio.fitting import points
from studio.fitting.prepare import objective_table
from studio.fitting.problem import Problem
from studio.fitting.settings import Settings
from studio.modeling.model import Model

_MOST_POINTS = 10_000  # Beyond this, preparing costs little beside the fit.


@dataclass(frozen=True)
class _Last:
    model: Model
    problem: Problem
    column: str
    others: list[Any]  # What `_signature` gave
    readings: Any
    factor: float  # From the column to the model's SI value, with its sign as measured


_last: list[_Last] = []
_sweep_before: list[Any] = []


def _signature(table: Any, column: str) -> list[Any] | None:
    """All of a plain dict but one column's values."""
    if type(table) is not dict or not all(type(name) is str for name in table):
        return None
    # Not subclasses of ndarray: a mask or a unit changes what the numbers mean.
    if not all(type(value) is np.ndarray or isinstance(value, float | int) for value in table.values()):
        return None
    arrays = {name: np.asarray(value) for name, value in table.items()}
    return [(name, a.shape, a.dtype.char, name == column or a.tobytes()) for name, a in arrays.items()]


def remember(model: Model, table: Any, problem: Problem) -> None:
    """Keep a Problem whose polarity the data alone decided, if nothing but its window left points out."""
    settings, name, data = problem.settings, problem.outputs[0], problem.data
    columns = problem.binding.columns[name]
    simple = (
        len(problem.outputs) == len(columns) == len(data.contents.info) == 1 and len(data) <= _MOST_POINTS
    )
    plain = (
        settings.sigma is None and not settings.regularize and not problem.model.quantities[name].unit.offset
    )
    others = _signature(table, columns[0]) if simple and plain else None
    # Keeping one takes time too, so wait until a sweep has come twice.
    again, _sweep_before[:] = _sweep_before == [others], [others]
    if (
        others is None
        or not again
        or problem.tally.left_out.keys() - {points.OUTSIDE_WINDOW}
        or data.flags.any()
        or data.notes
    ):
        return
    readings, swept = data.column(columns[0]).copy(), data.curves[0].swept
    peak = int(np.abs(readings).argmax())
    factor = problem.binding.values[name][peak] / readings[peak]
    if swept != columns[0] and abs(factor) == 1 and np.isfinite(readings).all():
        # A copy, since the Dataset itself goes to the user, who may edit it.
        own = replace(problem, data=with_readings(data, columns[0], readings))
        _last[:] = [_Last(model, own, columns[0], others, readings, factor)]


def repeated(model: Model, table: Any, settings: Settings) -> Problem | None:
    """The Problem for `table`, if it differs from the last one only in ordinary readings."""
    for last in _last[:]:
        old = last.problem
        if (
            last.model is not model
            or old.settings != settings
            or _signature(table, last.column) != last.others
        ):
            return None
        readings, name = table[last.column].astype(float), old.outputs[0]
        if not read_alike(old.data, last.column, last.readings, readings[None])[0]:
            return None
        data = with_readings(old.data, last.column, readings)
        binding = replace(old.binding, values=old.binding.values | {name: last.factor * readings})
        if settings.where:
            values = points.all_inputs(old.model, data, settings, binding, old.polarity)
            if not np.array_equal(points.choose_rows(old.model, data, settings, values).used, old.tally.used):
                return None
        measured = binding.values[name][None] * (old.polarity if old.model.quantities[name].mirror else 1)
        y = measured[:, old.rows]
        if not y.min() > 0 and any(mask.any() for mask in points.unusable(y, settings.scale).values()):
            return None
        rows = objective_table(old.model, data, settings, binding, y, [None], old.orders)
        return replace(
            old,
            data=data,
            binding=binding,
            table=np.array([*old.inputs, *rows]),
            measured=y,
            all_measured=measured,
        )
    return None
