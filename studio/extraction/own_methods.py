"""Run a user's method: hand it a Selection, and take back a Finding or a dict."""

import inspect
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from studio.data.selection import OUTSIDE_WINDOW, Selection
from studio.errors import StudioError, fix
from studio.extraction.figures import FIGURES
from studio.extraction.request import Request
from studio.extraction.worksheet import AssumptionError, Worksheet
from studio.findings import Finding
from studio.plotting.figure import Axis, Panel, Series
from studio.units import parse_unit

_HELD = 0.02  # The spread, as a share of the value, up to which the data give one value for an option.


class Options(dict[str, float]):
    """A method's options in their declared units. Asking for one that nobody gave is the user's error."""

    def __missing__(self, name: str) -> float:
        raise StudioError(f"The method needs a value for {name}.", remedy=fix(name))


def run_own(request: Request) -> Worksheet:
    """The selection holds only the window's points, and the window has the selection's signs and unit."""
    method = request.method
    selection, window = request.select(keep_flagged=request.keep_flagged), None
    selection = replace(selection, used=selection.used & request.chosen)
    if request.window and method.needs:
        sign = selection.polarity if selection.needs[method.along].mirror else 1
        window = tuple(sorted(sign * parse_unit(method.window_unit).to_si(end) for end in request.window))
        along = selection.every_row(method.along)
        selection = selection.without((along < window[0]) | (along > window[1]), OUTSIDE_WINDOW)
    if not selection.used.any():
        raise AssumptionError(f"No point of {request.data.name} is left: {selection.describe_left_out()}.")
    function = method.loaded()
    arguments = (selection, window, _options(request, selection))
    found = _worksheet(method.name, function(*arguments[: len(inspect.signature(function).parameters)]))
    found.remarks += [remark for remark in selection.remarks if remark not in selection.about_data]
    if method.needs:
        along = parse_unit(method.window_unit).from_si(selection.as_measured[method.along][selection.rows])
        found.window = float(along.min()), float(along.max())
        found.panels = [
            _panel(request, selection, name) for name in method.needs if selection.needs[name].measured
        ]
    return found


def _options(request: Request, selection: Selection) -> Options:
    """Each from `fixed`, else from the data, else by default."""
    options = Options()
    for name, option in request.method.constants.items():
        stated = parse_unit(option.unit).from_si(selection[name]) if name in selection else np.empty(0)
        if name in request.fixed:
            options[name] = request.fixed[name]
        elif stated.size and np.ptp(stated) <= _HELD * np.abs(stated).max():
            options[name] = float(np.median(stated))
        elif option.default is not None:
            options[name] = option.default
    return options


def _worksheet(name: str, returned: Any) -> Worksheet:
    found = Worksheet()
    if isinstance(returned, Finding):
        found.remarks = returned.all_remarks
        returned = {
            key: (value, returned.stderr.get(key, math.nan), returned.units.get(key, _usual_unit(key)))
            for key, value in returned.values.items()
        }
    if not isinstance(returned, Mapping):
        raise StudioError(f"The method {name} must return a Finding or a dict, not {returned!r:.60}.")
    for key, entry in returned.items():
        parts = list(entry) if isinstance(entry, tuple) else [entry]
        unit = parts.pop() if len(parts) > 1 and isinstance(parts[-1], str) else _usual_unit(key)
        try:
            value, error = (*parts, math.nan) if len(parts) == 1 else parts
            found.add(str(key), value, math.nan if error is None else error, unit)
        except (TypeError, ValueError):
            raise StudioError(
                f"The method {name} gave {entry!r:.60} for {key}. Each entry is a number, (value, stderr)"
                " or (value, stderr, unit)."
            ) from None
        if not math.isfinite(found.values[str(key)]):
            found.doubt("not-a-number", f"{key} is not a finite number.", str(key))
    if not found.values and not found.warned:
        raise AssumptionError(f"The method {name} gave no values.")
    return found


def _usual_unit(name: str) -> str:
    return FIGURES[name].unit if name in FIGURES else ""


def _panel(request: Request, selection: Selection, name: str) -> Panel:
    """The points that the method was given."""
    needs, along = request.method.needs, request.method.along
    x, y = request.needed(along), request.needed(name)
    series = [
        Series(x[curve.rows], y[curve.rows], style="points", colour=colour)
        for colour, curve in enumerate(selection.curves())
    ]
    return Panel(Axis(along, needs[along]), Axis(name, needs[name]), series)
