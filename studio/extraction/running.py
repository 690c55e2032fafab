"""Run any method, and hold its values against physics."""

from dataclasses import replace

import numpy as np

from studio.devices.device import ROOM_TEMPERATURE
from studio.devices.plausibility import implausible
from studio.devices.table import condition_units
from studio.extraction.figures import ENTERS
from studio.extraction.own_methods import run_own
from studio.extraction.request import Request
from studio.extraction.result import Extraction
from studio.extraction.worksheet import Worksheet
from studio.files import plain
from studio.findings import Level, Remark
from studio.jobs import checkpoint
from studio.plotting.figure import Figure, Panel

_PER_SIZE = ("current density", "current per width", "capacitance per area")
_NEED_FARADS = ("tox", "N", "Vfb")


def run(request: Request) -> Extraction:
    method = request.method
    checkpoint()
    with np.errstate(all="ignore"):  # Methods check their own numbers.
        found: Worksheet = method(request) if method.is_built_in else run_own(request)
    if method.is_built_in and found.sweep and found.sweep.y_name == "C" and lacks_unit(request, "C"):
        _in_the_files_numbers(found)
    about_data = () if found.parts else request.selection.about_data
    about_data = tuple(remark for remark in about_data if remark.code not in found.settled)
    if method.is_built_in:
        about_data = tuple(_narrowed(remark, request, found) for remark in about_data)
    # A doubt about the data comes first, as it is the likeliest cause of any other.
    causes = [remark for remark in about_data if remark.level >= Level.DOUBT]
    remarks = [*causes, *_outside_physics(request, found), *found.remarks, *about_data, *request.unused]
    return Extraction(
        method=method.name,
        values=found.values,
        stderr=found.stderr,
        units=found.units,
        remarks=tuple(dict.fromkeys(remarks)),
        parts=found.parts,
        window=found.window,
        window_unit=method.window_unit,
        table=plain(found.table),
        settings=request.settings,
        data=request.data,
        sweep=found.sweep,
        _figure=Figure(f"{method.name}: {request.data.name}", found.panels),
    )


def lacks_unit(request: Request, signal: str) -> bool:
    """Whether the reader found a signal's bare numbers too large to be in SI."""
    columns = [request.columns[signal]] if signal in request.columns else request.data.signal_columns(signal)
    names = {request.data.find(column) for column in columns}
    doubts = [remark for remark in request.selection.about_data if remark.level >= Level.DOUBT]
    return any(remark.code == "no-unit" and names.intersection(remark.about) for remark in doubts)


def _in_the_files_numbers(found: Worksheet) -> None:
    """Capacitances of unknown unit stay bare numbers, and what is worked out from their size is not given."""
    found.units = {name: "" if unit == "F" else unit for name, unit in found.units.items()}
    found.panels = [_without_farads(panel) for panel in found.panels]
    if lacking := [name for name in _NEED_FARADS if name in found.values]:
        found.drop(*lacking)
        found.remarks = [own for own in found.remarks if not (own.about and set(own.about) <= set(lacking))]
        found.note("lacking", f"No {' or '.join(lacking)} without the capacitance's unit.", *lacking)


def _without_farads(panel: Panel) -> Panel:
    """A label such as "C_max = 300 F" keeps only its name."""
    series = [replace(one, label=one.label.partition(" = ")[0]) for one in panel.series]
    return replace(panel, y=replace(panel.y, unit=""), series=series)


def _narrowed(remark: Remark, request: Request, found: Worksheet) -> Remark:
    """A doubt about conditions is one about the values that they enter, and a note if there are none."""
    if remark.level < Level.DOUBT or not remark.about or set(remark.about) - ENTERS.keys():
        return remark
    per_size = any(column.quantity in _PER_SIZE for column in request.data.columns.values())
    if per_size and {"area", "W"} & set(remark.about):  # Then the size is in the readings themselves.
        return remark
    entered = tuple(
        name for name in found.values if any(name in ENTERS[condition] for condition in remark.about)
    )
    return replace(remark, about=entered) if entered else remark.at_most(Level.NOTE)


def _outside_physics(request: Request, found: Worksheet) -> list[Remark]:
    """The values, and also the temperature and current that they rest on."""
    if found.parts:
        return []
    values, units = dict(found.values), dict(found.units)
    known = dict(found.sweep.constants) if found.sweep else dict(request.fixed)
    temperatures = request.signal("T")
    if not found.sweep and temperatures is not None and np.isfinite(temperatures[request.chosen]).any():
        known["T"] = float(np.nanmin(temperatures[request.chosen]))
    if "T" in known:
        values["T"], units["T"] = known["T"], "K"
    if found.sweep and found.sweep.y_unit == "A":
        greatest = float(np.abs(found.sweep.y).max())
        values[found.sweep.y_name], units[found.sweep.y_name] = greatest, "A"
        if "area" in known:
            values["J"], units["J"] = greatest / known["area"], "A/cm^2"
    return implausible(
        request.method.device,
        values,
        found.stderr,
        {name: unit.removesuffix("/dec") for name, unit in units.items()},
        temperature=known.get("T", ROOM_TEMPERATURE),
        assumed=[name for name in (*condition_units(), "A_star") if name not in known],
    )
