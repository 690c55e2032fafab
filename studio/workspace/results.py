"""Load a saved result of any kind: a fit, an extraction or an analysis."""

import json
from typing import TYPE_CHECKING, Any

from studio.errors import StudioError
from studio.files import PathLike, read_text

if TYPE_CHECKING:
    from studio.extraction.analysis.result import Analysis
    from studio.extraction.result import Extraction
    from studio.fitting.result import Result

MAX_BYTES = 2_000_000_000


def result_from_dict(stored: Any) -> "Result | Extraction | Analysis":
    kind = stored.get("kind") if isinstance(stored, dict) else None
    if kind == "fit":
        from studio.fitting.storage import fit_from_dict

        return fit_from_dict(stored)
    if kind == "extraction":
        from studio.extraction.result import Extraction

        return Extraction.from_dict(stored)
    if kind == "analysis":
        from studio.extraction.analysis.result import Analysis

        return Analysis.from_dict(stored)
    raise StudioError("This is not a saved fit, extraction or analysis.")


def value_on_curve(result: "Result", name: str, curve: int) -> float:
    """A value along one of `result.curves`, whether it is shared, or that curve's own, or its group's."""
    values = result.values[name]
    if not isinstance(values, list):
        return float(values)
    position = result.curves.index(curve)
    if name in result.settings.get("per_group", {}):
        problem = result._analysis.problem
        slots = problem.layout.slots[:, list(problem.model.parameters).index(name)]
        position = slots[position] - slots.min()
    return float(values[position])


def fit_within(result: "Result | Extraction | Analysis") -> "Result | Extraction":
    """For what needs a model: an analysis stands for its fit."""
    from studio.extraction.analysis.result import Analysis

    if not isinstance(result, Analysis):
        return result
    if result.fit is None:
        raise StudioError(f"No model follows {result.data.name}, so its analysis holds no fit.")
    return result.fit


def load_result(path: PathLike) -> "Result | Extraction | Analysis":
    """What `result.save(path)` or `--out` wrote, with its model, data and settings. Nothing in it is executed."""
    try:
        stored = json.loads(read_text(path, MAX_BYTES))
    except (ValueError, RecursionError):
        raise StudioError(f"{path} is not a saved result: it is not JSON.") from None
    try:
        return result_from_dict(stored)
    except StudioError as error:
        raise StudioError(f"{path}: {error}") from None
