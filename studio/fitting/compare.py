"""Rank fits of the same points."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from studio.errors import StudioError
from studio.fitting.result import Result

if TYPE_CHECKING:
    import pandas as pd


def _readings(result: Result) -> Any:
    """Magnitudes in SI and in order of size, which neither a model's units nor the rows' order change."""
    name = next(iter(result.fitted))
    measured = result.fitted[name] + result.residuals[name]
    quantity = result.model.quantities.get(name)
    return np.sort(np.abs(quantity.unit.to_si(measured) if quantity else measured))


def compare(results: Sequence[Result]) -> "pd.DataFrame":
    """A row for each fit of the same points, best first.

    The columns are model, parameters, rmse, rmse_unit, aic, bic, delta_aic, delta_bic, verdict and status.
    The index is each fit's place in `results`. A difference in AIC or BIC below about 2 means
    nothing, and one above 10 is decisive, provided that the residuals are not systematic.
    """
    import pandas as pd

    results = list(results) if isinstance(results, Iterable) else []
    if not results or not all(isinstance(result, Result) for result in results):
        raise StudioError("compare takes a list of results of studio.fit.")
    first = _readings(results[0])
    for result in results[1:]:
        other = _readings(result)
        margin = 1e-9 * np.nanmax(first)
        if (
            result.points != results[0].points
            or len(other) != len(first)
            or (np.abs(other - first) > margin).any()
        ):
            raise StudioError(
                f"{results[0].model.name} and {result.model.name} were fitted to different points "
                f"({results[0].points} and {result.points}), so they cannot be compared. Use one data set and window."
            )
    table = pd.DataFrame(
        [
            (r.model.name, len(r.free), r.rmse, r.rmse_unit, r.aic, r.bic, r.verdict, r.status)
            for r in results
        ],
        columns=["model", "parameters", "rmse", "rmse_unit", "aic", "bic", "verdict", "status"],
    )
    for key in ("aic", "bic"):
        table.insert(len(table.columns) - 2, f"delta_{key}", table[key] - table[key].min())
    return table.sort_values("aic")
