"""Which methods suit some data, what they may need to be told, and the plot that their window runs along."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from studio.data.dataset import Dataset
from studio.extraction.registry import Method, methods_for
from studio.extraction.request import CONSTANTS
from studio.extraction.result import Extraction
from studio.extraction.views import draw_view, views_for
from studio.plotting.figure import Figure
from studio.ui.logic.choosing import is_series

_SERIES = {"diode": ("T", "richardson"), "mosfet": ("L", "series-resistance")}
_BY_DEVICE = {"diode": ("T", "area", "A_star"), "mosfet": ("T", "W", "L", "Cox"), "bipolar": ("T",)}
_BY_METHOD = {
    "norde": ("n", "gamma"),
    "constant-current": ("I_crit",),
    "dibl": ("I_crit",),
    "noise-spectrum": ("averages", "lorentzians", "gain"),
    "noise-white": ("averages", "gain"),
    "noise-power-law": ("f",),
    "noise-cnf-cmf": ("theta1_0", "Rsd", "Cox", "f", "W", "L"),
}
# The view whose x axis a method's window runs along; by device unless the method is named.
_WINDOW_VIEWS = {
    "diode": "iv",
    "mosfet": "transfer",
    "bipolar": "gummel",
    "spectrum": "spectrum",
    "gds": "output",
    "kink": "output",
    "noise-power-law": "noise-current",
    "noise-cnf-cmf": "transfer",
}


def methods_of(data: Dataset, devices: Sequence[str]) -> list[str]:
    """The likeliest to be wanted comes first. `devices` are those of the files that were joined as `data`."""
    names = [method.name for device in devices for method in methods_for(device)]
    if set(devices) == {"mosfet", "spectrum"}:
        return list(dict.fromkeys(["noise-cnf-cmf", *names]))
    views = {view.name for view in views_for(data)}
    if "noise-current" in views:
        names += ["noise-power-law", "noise-white"]
    if "output" in views and "transfer" not in views:
        names.insert(0, "gds")
    elif _BY_DEVICE.keys() & devices:
        names.insert(0, "all")
        if data.device in _SERIES and is_series(data, _SERIES[data.device][0], 3):
            names.insert(0, _SERIES[data.device][1])
    return list(dict.fromkeys(names))


def conditions_for(method: Method, data: Dataset) -> list[str]:
    """The names in `fixed` that can matter to a method."""
    device = data.device if method.device == "any" else method.device
    biased = device == "mosfet" or method.name == "noise-cnf-cmf"
    lacking = [name for name in ("Vgs", "Vds") if biased and data.signal(name) is None]
    return [*_BY_DEVICE.get(device, ()), *_BY_METHOD.get(method.name, ()), *lacking]


def window_figure(method: Method, data: Dataset, where: str | None) -> Figure | None:
    name = _WINDOW_VIEWS.get(method.name) or _WINDOW_VIEWS.get(
        data.device if method.device == "any" else method.device
    )
    if name is None or name not in (view.name for view in views_for(data)):
        return None
    figure = draw_view(name, data, where=None if "branch" in (where or "") else where)
    panel = figure.panels[0]
    return Figure(figure.title, [replace(panel, series=[replace(one, label="") for one in panel.series])])


def cell_unit(found: Extraction, row: Mapping[str, Any], name: str) -> str:
    """The unit of a cell of `found.table`."""
    usual = {
        "I": "A",
        "Ids": "A",
        "Is": "A",
        "V": "V",
        "Vt": "V",
        "beta": "A/V^2",
        "theta1": "1/V",
        "theta2": "1/V^2",
    }
    known = {**CONSTANTS, **usual, **found.units}
    return found.units.get(f"{row.get('method')}.{name}", known.get(name, ""))
