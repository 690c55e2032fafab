"""What lies behind an analysis's figures, and why a fit may give another number under the same name."""

import math
import tomllib
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from studio.devices.table import devices
from studio.extraction.analysis.result import Analysis, shared_options
from studio.extraction.api import extract
from studio.extraction.figures import FIGURES
from studio.extraction.registry import methods
from studio.extraction.result import Extraction
from studio.fitting.result import Result
from studio.units import parse_unit

_NOTICED = 0.02  # Two values that differ by a smaller share puzzle no one.


class Difference(NamedTuple):
    """`by_method` and `by_fit` are both in `unit`. `same_quantity`: both claim to be the one physical value."""

    name: str
    method: str
    by_method: float
    by_fit: float
    unit: str
    same_quantity: bool


def with_option(options: Mapping[str, Any], option: str, name: str, value: Any) -> dict[str, Any]:
    """The keywords with one of them changed, or its entry `name`. An empty value removes it."""
    if name:
        entries = {**options.get(option, {}), name: value}
        value = {key: own for key, own in entries.items() if own not in (None, "")}
    return {key: own for key, own in {**options, option: value}.items() if own}


def options_of(found: Analysis) -> dict[str, Any]:
    """The keywords of `analyze` that gave it."""
    options = shared_options(tomllib.loads(found.recipe))
    overruled = found.device != found.data.kind and found.device in devices()
    return options | ({"device": found.device} if overruled else {})


def repeating(result: Extraction) -> dict[str, Any]:
    """The keywords of `extract` for a method's result, which an analysis may have moved to another curve."""
    settings = dict(result.settings)
    if result.sweep and len(result.data.curves) > 1:
        alone = extract(result.method, result.data, **settings).sweep
        if alone and alone.index != result.sweep.index:
            curve, chosen = f"curve == {result.sweep.index}", settings.get("where")
            settings["where"] = f"({chosen}) and {curve}" if chosen else curve
    return settings


def estimates(found: Analysis) -> Iterator[tuple[str, str, Extraction, str]]:
    """Each figure, with each stage that gave it, that stage's result, and its own name for the figure."""
    for figure in found.values:
        for stage, result in found.results.items():
            declared = methods().get(result.method)
            name = declared.figures.get(figure) if declared and declared.figures else figure
            if name in result.values:
                yield figure, stage, result, name


def differences(found: Analysis | Extraction, fit: Result | None) -> Iterator[Difference]:
    """The values that a method and a fit give under one name, and that differ."""
    for name in found.values.keys() & set(fit.free) if fit and fit.converged else ():
        assert fit
        method = found.method if isinstance(found, Extraction) else found.sources[name]
        own, other = parse_unit(found.units[name]), parse_unit(fit.units[name])
        if method not in methods() or own.dimension != other.dimension:
            continue
        by_fit = own.from_si(other.to_si(fit.values[name]))
        if not math.isclose(by_fit, found.values[name], rel_tol=_NOTICED):
            same = name in FIGURES and FIGURES[name].fitted
            yield Difference(name, method, found.values[name], by_fit, found.units[name], same)
