"""Every method that applies, beside the fits of the laws that they assume, so that their spread is seen."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from studio.devices.device import ROOM_TEMPERATURE
from studio.errors import StudioError, choose_column, choose_points
from studio.extraction.method import Method
from studio.extraction.planning import device_of, suitable_methods
from studio.extraction.registry import NOISE, method
from studio.extraction.request import Request
from studio.extraction.result import Extraction
from studio.extraction.running import run
from studio.extraction.worksheet import AssumptionError, Worksheet
from studio.findings import Finding
from studio.plotting.figure import Axis, Panel, Series

FIT = "fit "  # How the name of a full fit begins, before its model's.
_NO_SPREAD = ("Vt_corrected", "I_crit", "SS", "gm_max")  # Settings, or one estimate under two methods.
_LOGARITHMIC_FROM = 100  # A current that grows by this factor in the window is fitted in the logarithm.


@method("all", description="Every method that applies, beside the full fit", compared=False)
def compare(request: Request) -> Worksheet:
    """Values are named "method.value". The table has a row a method, with its verdict or why it gave nothing."""
    methods = [one for one in suitable_methods(request, device_of(request)) if one.compared]
    if not methods:
        raise StudioError(
            f"Cannot tell what device {request.data.name} is of. A diode has V and I, a MOSFET Vgs and Ids,"
            " and a bipolar transistor Vbe, Ic and Ib.",
            remedy=choose_column("V", "Name each column, as"),
        )
    if request.window:
        first = methods[0]
        if first.device == NOISE and len({one.window_unit for one in methods}) > 1:
            raise StudioError(
                "The noise methods have windows of different quantities.",
                remedy=choose_points("Choose the points for all of them"),
            )
        methods = [
            one for one in methods if (one.device, one.window_unit) == (first.device, first.window_unit)
        ]
    outcomes: dict[str, Finding | StudioError] = {}
    for one in methods:
        try:
            outcomes[one.name] = run(request.changed(one))
        except StudioError as reason:
            outcomes[one.name] = reason
    done = {name: outcome for name, outcome in outcomes.items() if isinstance(outcome, Extraction)}
    if not done:
        reasons = " ".join(
            dict.fromkeys(reason.cause for reason in outcomes.values() if isinstance(reason, StudioError))
        )
        raise AssumptionError(f"No method applies to {request.data.name}. {reasons}")
    windows = {name: outcome.window for name, outcome in done.items()}
    for model, users in _assumed_models(methods, done).items():
        ends = [end for one in users for end in one.window or ()]
        windows[FIT + model] = min(ends), max(ends)
        try:
            if fitted := _fit(model, users[0], min(ends), max(ends)):
                outcomes[FIT + model] = fitted
        except StudioError as reason:
            outcomes[FIT + model] = reason
    found = _side_by_side(outcomes, windows)
    found.panels = found.panels or next(iter(done.values())).figure().panels
    return found


def _assumed_models(methods: list[Method], done: Mapping[str, Extraction]) -> dict[str, list[Extraction]]:
    """The results of the methods that name each model, if all of them found their region."""
    users: dict[str, list[str]] = {}
    for one in methods:
        for model in one.models:
            users.setdefault(model, []).append(one.name)
    return {
        model: [done[name] for name in names]
        for model, names in users.items()
        if all(name in done and done[name].sweep for name in names)
    }


def _fit(name: str, extraction: Extraction, low: float, high: float) -> Finding | None:
    """A fit of a method's own curve in a window; None if the model needs a size that is not known."""
    from studio.fitting.api import fit
    from studio.modeling.library import load_model

    model, sweep = load_model(name), extraction.sweep
    assert sweep is not None
    known = {"T": ROOM_TEMPERATURE} | sweep.constants
    if "area" in model.given and "area" not in known:
        return None
    if "Vds" in known:
        known["Vds"] = sweep.polarity * abs(known["Vds"])
    settings = [*model.inputs, *(key for key, entry in model.parameters.items() if entry.fixed)]
    fixed = {key: known[key] for key in settings if key in known}
    voltage = sweep.polarity * sweep.x
    rows = (voltage >= low) & (voltage <= high)
    scale = "log" if sweep.y[rows].max() > _LOGARITHMIC_FROM * sweep.y[rows].min() else "linear"
    points = {sweep.x_name: voltage[rows], sweep.y_name: sweep.polarity * sweep.y[rows]}
    result = fit(model, points, fixed=fixed, scale=scale, polarity=sweep.polarity)
    if not result.converged:
        raise AssumptionError(f"The fit did not converge. {' '.join(result.warnings)}".strip())
    return Finding(
        values={key: result.values[key] for key in result.free},
        stderr={key: result.stderr[key] for key in result.free},
        units={key: result.units[key] for key in result.free},
        remarks=result.remarks,
    )


def _side_by_side(
    outcomes: Mapping[str, Finding | StudioError], windows: Mapping[str, tuple[float, float] | None]
) -> Worksheet:
    found = Worksheet()
    for name, outcome in outcomes.items():
        if isinstance(outcome, StudioError):
            found.table.append({"method": name, "verdict": "failed", "status": str(outcome)})
            continue
        row: dict[str, Any] = {"method": name, "verdict": outcome.verdict, "status": outcome.status}
        row |= dict(zip(("from", "to"), windows[name] or (), strict=False))
        for key, value in outcome.values.items():
            found.add(f"{name}.{key}", value, outcome.stderr[key], outcome.units[key])
            row |= {key: value, f"{key}_stderr": outcome.stderr[key]}
        found.table.append(row)
        found.parts[name] = outcome
    keys = dict.fromkeys(key for one in found.parts.values() for key in one.values)
    spreads = [_spread(key, found.parts) for key in keys if key not in _NO_SPREAD]
    found.panels = [panel for panel in spreads if len(panel.x.categories) > 1]
    return found


def _spread(key: str, done: Mapping[str, Finding]) -> Panel:
    having = {name: one for name, one in done.items() if key in one.values}
    series = [
        Series(
            np.array([float(place)]),
            np.array([one.values[key]]),
            style="points",
            colour=int(name.startswith(FIT)),
            error=np.array([one.stderr[key] if math.isfinite(one.stderr[key]) else 0.0]),
        )
        for place, (name, one) in enumerate(having.items())
    ]
    unit = next(iter(having.values())).units[key]
    return Panel(Axis("", categories=tuple(having)), Axis(key, unit), series)
