"""Turn semiconductor measurements into model parameters.

The names in `__all__` are the public interface; every sub-package is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from studio.errors import StudioError

if TYPE_CHECKING:
    from studio.data.dataset import Dataset
    from studio.data.reading.api import read
    from studio.extraction.api import extract
    from studio.extraction.noise.prepare import spectrum
    from studio.extraction.registry import method
    from studio.extraction.result import Extraction
    from studio.fitting.api import fit
    from studio.fitting.compare import compare
    from studio.fitting.result import Result
    from studio.modeling.library import load_model
    from studio.modeling.model import Model
    from studio.regularization.derivative import differentiate
    from studio.workflow.analysis import analyze
    from studio.workflow.batch import fit_many
    from studio.workflow.measuring import measure
    from studio.workflow.stages import run_recipe
    from studio.workspace.results import load_result
    from studio.workspace.store import Workspace

__version__ = "0.2.0"

# Loaded on first use, so that reading a file or measuring never waits for JAX.
_HOMES = {
    "Dataset": "data.dataset",
    "Extraction": "extraction.result",
    "Model": "modeling.model",
    "Result": "fitting.result",
    "Workspace": "workspace.store",
    "analyze": "workflow.analysis",
    "compare": "fitting.compare",
    "differentiate": "regularization.derivative",
    "extract": "extraction.api",
    "fit": "fitting.api",
    "fit_many": "workflow.batch",
    "load_model": "modeling.library",
    "load_result": "workspace.results",
    "measure": "workflow.measuring",
    "method": "extraction.registry",
    "read": "data.reading.api",
    "run_recipe": "workflow.stages",
    "spectrum": "extraction.noise.prepare",
}

__all__ = [
    "Dataset",
    "Extraction",
    "Model",
    "Result",
    "StudioError",
    "Workspace",
    "analyze",
    "compare",
    "differentiate",
    "extract",
    "fit",
    "fit_many",
    "load_model",
    "load_result",
    "measure",
    "method",
    "read",
    "run_recipe",
    "spectrum",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'studio' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"studio.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return sorted(__all__)
