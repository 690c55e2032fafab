"""The full fits that "all" sets beside the classical methods, on the same curve and windows."""

import math
from collections.abc import Mapping
from typing import Any

from studio.errors import StudioError
from studio.extraction.diode.forward import SILICON_RICHARDSON
from studio.extraction.diode.junction import diode_sweep
from studio.extraction.finding import Finding
from studio.extraction.mosfet.transfer import transfer
from studio.extraction.request import Request
from studio.extraction.result import AssumptionError
from studio.extraction.sweep import ROOM_TEMPERATURE, Sweep


def full_fits(request: Request, done: Mapping[str, Finding]) -> dict[str, Finding | StudioError]:
    """By model: the fit, or why it failed. A model is tried only where a method found its region."""
    windows = {name: found.window for name, found in done.items() if found.window}
    plans: dict[str, tuple[Sweep, tuple[float, float], str, dict[str, float]]] = {}
    if request.device == "diode" and (window := windows.get("cheung") or windows.get("ln-iv")):
        sweep = diode_sweep(request)[0]
        plans["diode"] = sweep, window, "log", {}
        if "area" in sweep.constants:
            sizes = {
                "area": sweep.constants["area"],
                "A_star": sweep.constants.get("A_star", SILICON_RICHARDSON),
            }
            plans["schottky"] = sweep, window, "log", sizes
    if "y-function" in windows:
        sweep = transfer(request).sweep
        drain = {"Vds": sweep.polarity * abs(sweep.constants["Vds"])}
        plans["mosfet_y"] = sweep, windows["y-function"], "linear", drain
        if "swing" in windows:
            ends = *windows["y-function"], *windows["swing"]
            plans["mosfet_lambert"] = sweep, (min(ends), max(ends)), "log", drain
    outcomes: dict[str, Finding | StudioError] = {}
    for model, plan in plans.items():
        try:
            outcomes[model] = _fit(model, *plan)
        except StudioError as reason:
            outcomes[model] = reason
    return outcomes


def _fit(name: str, sweep: Sweep, window: tuple[float, float], scale: str, fixed: dict[str, Any]) -> Finding:
    from studio.fitting.api import fit
    from studio.modeling.library import load_model

    model, voltage = load_model(name), sweep.polarity * sweep.x
    rows = (voltage >= window[0]) & (voltage <= window[1])
    if "T" in model.inputs:
        fixed = {**fixed, "T": sweep.constants.get("T", ROOM_TEMPERATURE)}
    points = {sweep.x_name: voltage[rows], sweep.y_name: sweep.polarity * sweep.y[rows]}
    result = fit(model, points, fixed=fixed, scale=scale, polarity=sweep.polarity)
    if not result.converged:
        raise AssumptionError(f"The fit did not converge. {' '.join(result.warnings)}".strip())
    found = Finding(warnings=list(result.warnings), window=window)
    for parameter, spec in model.parameters.items():
        if parameter not in fixed:
            error = result.stderr.get(parameter)
            found.add(parameter, result.values[parameter], math.nan if error is None else error, spec.unit)
    return found
