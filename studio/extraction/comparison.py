"""Every method that applies, beside the full fit, so that their spread is seen."""

import math
from typing import Any

import numpy as np

from studio.errors import StudioError
from studio.extraction.finding import Finding
from studio.extraction.full_fit import full_fits
from studio.extraction.registry import METHODS, methods_for
from studio.extraction.request import Request
from studio.extraction.result import AssumptionError
from studio.plotting.figure import Axis, Panel, Series

FIT = "fit "  # How the name of a full fit begins, before its model's.
_NO_SPREAD = ("Vt_corrected", "I_crit", "SS", "gm_max")  # Settings, or one estimate under two methods.


def compare(request: Request) -> Finding:
    """Values are named "method.value". The table has a row a method, whose `status` is "ok" or the reason."""
    methods = [method for method in methods_for(request.device) if method.compared]
    columns = request.data.columns.values()
    if request.device != "spectrum" and not request.window and any(c.quantity == "spectrum" for c in columns):
        # Noise levels without frequencies, beside the currents.
        methods += [METHODS["noise-white"], METHODS["noise-power-law"]]
    if not methods:
        raise StudioError(
            f"Cannot tell what device {request.data.name} is of. Name its columns with --column, as V= and I="
            " for a diode, Vgs= and Ids= for a MOSFET, or Vbe=, Ic= and Ib= for a bipolar transistor."
        )
    if request.window and len({method.window_unit for method in methods}) > 1:
        raise StudioError("The noise methods have windows of different quantities. Use `where` with all.")
    outcomes: dict[str, Finding | StudioError] = {}
    for method in methods:
        try:
            outcomes[method.name] = method.run(request)
        except StudioError as reason:
            several = len(request.data.curves if method.device == "spectrum" else request.data.sources) > 1
            if several or not method.series:
                outcomes[method.name] = reason
    done = {name: outcome for name, outcome in outcomes.items() if isinstance(outcome, Finding)}
    if not done:
        reasons = " ".join(dict.fromkeys(map(str, outcomes.values())))
        raise AssumptionError(f"No method applies to {request.data.name}. {reasons}")
    outcomes.update({FIT + model: outcome for model, outcome in full_fits(request, done).items()})
    return _side_by_side(outcomes)


def _side_by_side(outcomes: dict[str, Finding | StudioError]) -> Finding:
    found = Finding()
    for method, outcome in outcomes.items():
        row: dict[str, Any] = {
            "method": method,
            "status": "ok" if isinstance(outcome, Finding) else str(outcome),
        }
        if isinstance(outcome, Finding):
            row.update(
                zip(("from", "to"), outcome.window or (), strict=False), **outcome.row(*outcome.values)
            )
            for name, value in outcome.values.items():
                found.add(f"{method}.{name}", value, outcome.stderr[name], outcome.units[name])
        found.table.append(row)
    done = {name: outcome for name, outcome in outcomes.items() if isinstance(outcome, Finding)}
    found.warnings = _by_method({name: one.warnings for name, one in done.items()})
    found.notes = _by_method({name: one.notes for name, one in done.items()})
    names = dict.fromkeys(name for one in done.values() for name in one.values)
    spreads = [_spread(name, done) for name in names if name not in _NO_SPREAD]
    found.panels = [panel for panel in spreads if len(panel.x.categories) > 1] or next(
        iter(done.values())
    ).panels
    return found


def _by_method(remarks: dict[str, list[str]]) -> list[str]:
    """Each remark once, after the methods that made it."""
    makers: dict[str, list[str]] = {}
    for method, texts in remarks.items():
        for text in dict.fromkeys(texts):
            makers.setdefault(text, []).append(method)
    return [f"{', '.join(methods)}: {text}" for text, methods in makers.items()]


def _spread(name: str, done: dict[str, Finding]) -> Panel:
    having = {method: one for method, one in done.items() if name in one.values}
    series = [
        Series(
            np.array([float(place)]),
            np.array([one.values[name]]),
            style="points",
            colour=int(method.startswith(FIT)),
            error=np.array([one.stderr[name] if math.isfinite(one.stderr[name]) else 0.0]),
        )
        for place, (method, one) in enumerate(having.items())
    ]
    return Panel(
        Axis("", categories=tuple(having)), Axis(name, next(iter(having.values())).units[name]), series
    )
