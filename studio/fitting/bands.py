"""The fitted model anywhere, with its confidence band."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from studio.errors import StudioError, suggest
from studio.fitting.analysis import Analysis
from studio.fitting.histories import ROW
from studio.fitting.profile import coverage_factor
from studio.modeling.model import Array

if TYPE_CHECKING:
    import pandas as pd


def curve_position(analysis: Analysis, curve: int | None) -> int:
    problem = analysis.problem
    if curve is None and not problem.layout.uniform:
        raise StudioError(f"The curves have different parameters. Choose one of {problem.curves} as curve.")
    if curve is not None and curve not in problem.curves:
        raise StudioError(f"Curve {curve} was not fitted. Choose one of {problem.curves}.")
    return 0 if curve is None else problem.curves.index(curve)


def predict(
    analysis: Analysis,
    inputs: Mapping[str, Any],
    outputs: Sequence[str] | None,
    curve: int | None,
    level: float,
) -> "pd.DataFrame":
    import pandas as pd

    problem, model = analysis.problem, analysis.problem.model
    position, names = (
        curve_position(analysis, curve),
        [outputs] if isinstance(outputs, str) else list(outputs or problem.outputs),
    )
    for name in inputs.keys() - model.inputs.keys():
        raise StudioError(f"{model.name} has no input '{name}'. {suggest(name, model.inputs)}")
    for name in set(names) - {*model.outputs, *model.intermediates}:
        raise StudioError(
            f"{model.name} has no output '{name}'. {suggest(name, (*model.outputs, *model.intermediates))}"
        )
    seen = problem.inputs if curve is None else problem.inputs[:, problem.orders[position]]
    values = dict(inputs) | ({ROW: np.nan} if ROW in model.inputs else {})
    for name, column in zip(model.inputs, seen, strict=True):
        if name not in values and np.ptp(column) > 0.01 * np.abs(column).max():
            raise StudioError(f"{name} varies in the data, so it needs a value.")
        values.setdefault(name, model.quantities[name].from_equations(np.median(column), problem.polarity))
    given = model.arrange(values, [], problem.polarity)[0][: len(model.inputs)]
    with np.errstate(all="ignore"):
        centre, error = analysis.predict(names, given, np.full(given.shape[1], position))
    margin = coverage_factor(analysis, level) * error
    table: dict[str, Array] = {
        name: model.quantities[name].from_equations(given[i], problem.polarity)
        for i, name in enumerate(model.inputs)
        if name != ROW
    }
    for k, name in enumerate(names):
        middle, *edges = model.quantities[name].from_equations(
            centre[k] + np.outer([0, -1, 1], np.nan_to_num(margin[k], posinf=1e300)), problem.polarity
        )
        table |= {name: middle, f"{name}_low": np.minimum(*edges), f"{name}_high": np.maximum(*edges)}
    return pd.DataFrame(table)
