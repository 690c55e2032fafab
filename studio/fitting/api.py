"""`studio.fit`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from studio.data.dataset import Dataset
from studio.data.reading.api import as_dataset
from studio.errors import StudioError
from studio.files import PathLike
from studio.fitting.finishing import finish
from studio.fitting.needs import select_for
from studio.fitting.reporting import build_result
from studio.fitting.restore import problem_for, solve_around_gaps
from studio.fitting.result import Result
from studio.fitting.settings import Settings, apply_ties, check_settings, spelled_for
from studio.fitting.sharing import check_names
from studio.fitting.solve import Solution
from studio.modeling.library import load_model
from studio.modeling.model import Model

if TYPE_CHECKING:
    from studio.modeling.verilog_a.model import CompactModel


def fit(
    model: Model | PathLike,
    data: Any,
    *,
    fixed: Mapping[str, Any] | None = None,
    start: Mapping[str, Any] | None = None,
    columns: Mapping[str, str] | None = None,
    where: str | None = None,
    scale: str = "auto",
    per_curve: Sequence[str] | None = None,
    per_group: Mapping[str, str] | None = None,
    free: Sequence[str] | None = None,
    bounds: Mapping[str, Sequence[Any]] | None = None,
    ties: Mapping[str, Any] | None = None,
    outputs: Sequence[str] | Mapping[str, float] | None = None,
    sigma: Any = None,
    loss: str = "squares",
    solver: str = "lm",
    regularize: bool | str | None = None,
    polarity: int | str | None = None,
    keep_flagged: bool = False,
    seed: int = 0,
) -> Result:
    """Fit a model (a name, path or Model) to data (a path, Dataset, DataFrame, dict of arrays, or a list of them).

    Bare numbers are in the units that the model declares; text may carry its own ("27 degC").

    fixed: parameters to hold, and inputs that the data lack. A list gives a value a curve.
    start: start values. If it names every free parameter, no start search is run.
    columns: which column holds which of the model's names, where that is not clear.
    where: the points to use, as a condition on the data's columns and the model's names.
    scale: residuals are "linear", "log" or "relative"; "auto" chooses from the data.
    per_curve: parameters with a value for each curve. The others are shared.
    per_group: parameters with a value for each value of a column or metadata key: {"Rs": "T"}.
    free: parameters to fit although the model declares them fixed. For a compact model, "auto" chooses them.
    bounds: (lowest, highest) in place of a parameter's declared range; None is open.
    ties: parameters given by an expression, in SI: {"Is_diff": "1e-5*Is_rec"}.
    outputs: the outputs to fit, or a weight for each. By default, those that the data hold.
    sigma: known standard deviations: a number, "1%", an array, a column's name, or a dict of these by output.
        An input in that dict has errors too, and the fit then minimises the orthogonal distance.
    loss: "squares", or "huber", "soft_l1" or "cauchy" to resist outliers.
    solver: "lm" (Levenberg-Marquardt), or optax's "adam" or "lbfgs".
    regularize: fit the regularized "curve" (also True) or its "derivative" in place of the readings.
    polarity: 1 or "n", -1 or "p", in place of what the data show.
    keep_flagged: use points at compliance, and others that the reader flagged.
    seed: of the start search.
    """
    options = {name: value for name, value in locals().items() if name not in ("model", "data")}
    model, settings = load_model(model), check_settings(options)
    return fit_with(model, as_dataset(data), settings)


def fit_with(model: Model, data: Dataset, settings: Settings) -> Result:
    if model.kind == "verilog-a":
        from studio.fitting.compact.api import fit_compact

        return fit_compact(cast("CompactModel", model), data, spelled_for(model, settings))
    tied = apply_ties(model, settings)
    check_names(tied, settings)
    selections = [select_for(tied, data, settings)]
    if selections[0].polarity_is_open:
        selections.append(replace(selections[0], polarity=-selections[0].polarity))
    solutions: list[Solution] = []
    errors: list[StudioError] = []
    with np.errstate(all="ignore"):
        for selection in selections:
            try:
                solutions.append(solve_around_gaps(problem_for(tied, settings, selection)))
            except StudioError as error:
                errors.append(error)
        if not solutions:
            raise errors[0]
        # The second polarity must be clearly better: a model may well describe negative readings as they are.
        best, other = solutions[0], solutions[-1]
        if other is not best and _clearly_better(other, best):
            best = other
        return build_result(model, *finish(best))


def _clearly_better(solution: Solution, than: Solution) -> bool:
    target, weight, _ = than.problem.objective
    negligible = np.square(1e-9 * target * weight).sum()
    return bool(np.sum(solution.outcome.cost) < 0.25 * np.sum(than.outcome.cost) - negligible)
