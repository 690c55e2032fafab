"""Which methods suit some data, what they may need to be told, and the plot that their window runs along."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from studio.data.dataset import Dataset
from studio.data.matching import signal_unit
from studio.devices.table import devices
from studio.extraction.method import Method
from studio.extraction.planning import is_trace, levels, suitable_methods
from studio.extraction.registry import ANY, NOISE, known_constants, methods_for
from studio.extraction.request import Request
from studio.extraction.result import Extraction
from studio.extraction.views import draw_view, views_for
from studio.plotting.figure import Figure

_SERIES_FROM = 3  # Curves that differ in a size or in temperature, from which a series' method comes first.
_CELL_UNITS = {"Is": "A", "Vt": "V", "beta": "A/V^2", "theta1": "1/V", "theta2": "1/V^2"}


def methods_of(data: Dataset, kinds: Sequence[str]) -> list[str]:
    """The likeliest to be wanted comes first. `kinds` are those of the files that were joined as `data`."""
    request = Request(data)
    suitable = suitable_methods(request, data.kind)
    offered = [*suitable, *(one for kind in (data.kind, *kinds) for one in methods_for(kind))]
    swept = {view.needs[0] for view in views_for(data) if view.needs}
    along_the_sweep = [one for one in suitable if one.along in swept or one.along == "V"]
    if NOISE in kinds and len(set(kinds)) > 1:  # Spectra beside a sweep are for the method that needs both.
        first = [one.name for one in methods_for(NOISE) if one.along in swept - {"f"}]
    elif data.kind not in devices() or is_trace(request):
        first = []
    elif along_the_sweep and along_the_sweep[0] is not suitable[0]:
        first = [along_the_sweep[0].name]
    else:
        conditions = devices()[data.kind].conditions
        series = [one for one in suitable if one.series in conditions]
        first = [one.name for one in series if len(levels(request, one.series)) >= _SERIES_FROM] + ["all"]
    return list(dict.fromkeys([*first, *(one.name for one in offered)]))


def _standing_for(method: Method, data: Dataset) -> Method:
    """ "all" takes the form of the device's first method."""
    own = methods_for(data.kind)
    return own[0] if method.device == ANY and not method.needs and own else method


def constants_for(method: Method, data: Dataset) -> dict[str, str]:
    """The names in `fixed` that can matter to a method, with the unit of a bare number.

    A device's conditions are not among them, as they belong to the measurement.
    """
    method = _standing_for(method, data)
    units = {name: option.unit for name, option in method.options.items()}
    for device in devices().values():
        if method.along in device.voltages and len(device.voltages) > 1:
            biases = list(device.voltages)[:2]  # A body that is not mentioned is at the source.
            units |= {name: "V" for name in biases if data.signal(name) is None}
    return units


def window_figure(method: Method, data: Dataset, where: str | None) -> Figure | None:
    """The first view along the quantity of the method's window."""
    along = _standing_for(method, data).along
    view = next((view for view in views_for(data) if view.along == along), None)
    if view is None:
        return None
    figure = draw_view(view.name, data, where=where)
    panel = figure.panels[0]
    return Figure(figure.title, [replace(panel, series=[replace(one, label="") for one in panel.series])])


def cell_unit(found: Extraction, row: Mapping[str, Any], name: str) -> str:
    """The unit of a cell of `found.table`."""
    constants = {key: option.unit for key, option in known_constants().items()}
    known = constants | _CELL_UNITS | found.units
    return found.units.get(f"{row.get('method')}.{name}", known.get(name, signal_unit(name) or ""))
