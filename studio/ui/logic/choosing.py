"""Which models there are, which suits some data, and what was chosen last time."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from studio.data.dataset import Dataset
from studio.data.table import rows_by_curve
from studio.data.where import where_mask
from studio.errors import StudioError
from studio.extraction.api import extract
from studio.fitting.needs import select_for
from studio.fitting.settings import Settings
from studio.modeling.library import built_in_names, load_model
from studio.modeling.model import Model
from studio.ui.logic.browsing import groupings
from studio.ui.logic.tuning import Window, join_where
from studio.workspace.store import Item, Workspace

_LINEAR_REGION = 0.15  # V; the greatest |Vds| that counts as small.


def own_models(workspace: Workspace) -> dict[str, Item]:
    """The workspace's models by name, the newest of each. A built-in model's name cannot be taken."""
    items = reversed(workspace.items("model"))
    return {item.name + " (own)" * (item.name in built_in_names()): item for item in items}


def find_model(workspace: Workspace, name: str) -> Model:
    """A built-in model, or one of the workspace. The name is never taken for a path."""
    if name in built_in_names():
        return load_model(name)
    if item := own_models(workspace).get(name):
        return Model.from_toml(workspace.text(item), item.name)
    raise StudioError(f"The workspace has no model called '{name}'.")


def save_model(workspace: Workspace, text: str, replacing: str | None = None) -> Model:
    """Keep a declaration under its own name. Only the model called `replacing` may be overwritten."""
    model = Model.from_toml(text)
    existing = own_models(workspace).get(model.name)
    if model.name in built_in_names() or (existing and model.name != replacing):
        raise StudioError(
            f"There is a model called '{model.name}' already. Change the name in the declaration."
        )
    if existing:
        workspace.set_text(existing, text)
    else:
        workspace.add_text("model", model.name, text)
    return model


def _levels(data: Dataset, name: str) -> Any:
    """The distinct values that a bias or condition has from curve to curve."""
    values = data.signal(name)
    if values is None:
        return np.empty(0)
    first = values[np.unique(data.column("curve"), return_index=True)[1]]
    first = first[np.isfinite(first)]
    return np.unique(first if name in ("W", "L") else first.round(0 if name == "T" else 2))


def is_series(data: Dataset, name: str, fewest: int = 2) -> bool:
    """Whether the curves differ in a size or in temperature."""
    levels = _levels(data, name)
    return len(levels) >= fewest and bool(np.ptp(levels) > 0.02 * levels.max())


def _for_diode(data: Dataset) -> tuple[str, dict[str, Any]]:
    voltage, current = data.signal("V"), data.signal("I")
    if voltage is not None and current is not None and (known := np.isfinite(voltage * current)).sum() > 4:
        voltage, current = voltage[known], current[known]
        # A lit cell's current is large and level around 0 V, where a dark diode's passes through zero.
        near = np.abs(voltage) <= 0.25 * np.abs(voltage).max()
        level = (
            np.median(current[near]) if near.sum() > 1 and np.abs(voltage).min() < np.ptp(voltage) / 20 else 0
        )
        if abs(level) > 0.1 * np.abs(current).max() and np.ptp(current[near]) < 0.3 * abs(level):
            return "solar_cell", {"columns": {"I": f"-{data.signal_columns('I')[0]}"}} if level < 0 else {}
    return "diode_temperature" if is_series(data, "T") else "diode", {}


def _near(name: str, level: float) -> str:
    offset = f" {'-' if level > 0 else '+'} {abs(level):g}" if level else ""
    return f"abs({name}{offset}) < 0.01"


def _leakage_floor(gate: Any, current: Any) -> float:
    """The greatest current at the off end of an n-type transfer curve, if it is level or noise there; else 0."""
    known = np.isfinite(gate * current)
    current = current[known][np.argsort(gate[known])]
    span = max(len(current) // 20, 2)
    off = current[: span + 1]
    if len(current) < 6 * span or np.abs(off).max() > 1e-3 * current.max():
        return 0.0
    if off.min() <= 0:
        return float(np.abs(off).max())
    logs = np.log(np.maximum(current, off.min()))
    rises = logs[span:] - logs[:-span]
    return float(off.max()) if rises[0] < rises.max() / 2 else 0.0


def _above_leakage(data: Dataset) -> list[str]:
    """No shipped model has leakage, which on a logarithmic scale would weigh as much as the channel."""
    gate, current = data.signal("Vgs"), data.signal("Ids")
    if gate is None or current is None:
        return []
    gate, current = data.polarity * gate, data.polarity * current
    rows = rows_by_curve(data.column("curve")).values()
    floor = max((_leakage_floor(gate[own], current[own]) for own in rows), default=0)
    return [f"abs(Ids) > {10 * floor:.0e}"] if floor else []


def _for_mosfet(data: Dataset) -> tuple[str, dict[str, Any]]:
    """No shipped model has a body effect, none relates devices of different sizes, and only the linear
    region is described well at every length."""
    conditions, gate = [], data.signal_columns("Vgs")
    transfer = all(curve.swept in gate for curve in data.curves)
    drain, drains = data.signal("Vds"), _levels(data, "Vds")
    linear = drain is None or np.fmax.reduce(np.abs(drain)) <= _LINEAR_REGION
    small = drains[(drains != 0) & (np.abs(drains) <= _LINEAR_REGION)]
    if transfer and not linear and len(small):
        conditions.append(_near("Vds", small[np.abs(small).argmin()]))
        linear = True
    if len(bodies := _levels(data, "Vbs")) > 1:
        conditions.append(_near("Vbs", bodies[np.abs(bodies).argmin()]))
    above = _above_leakage(data.select(where_mask(" and ".join(conditions), data))) if transfer else []
    name = "mosfet_lambert" if linear else "mosfet"
    options: dict[str, Any] = {"where": " and ".join(conditions + above)} if conditions or above else {}
    options |= {"scale": "log"} if above else {}
    varied, every = (
        [key for key in ("L", "W", "T") if is_series(data, key)],
        list(load_model(name).parameters),
    )
    if data.find("stress_time"):
        options["per_group"] = dict.fromkeys(["Vt", "beta"], "stress_time")
    elif len(varied) == 1 and not linear and varied[0] in groupings(data):
        options["per_group"] = dict.fromkeys(every, varied[0])
    elif varied:
        options["per_curve"] = every
    return name, options


def _for_bipolar(data: Dataset) -> tuple[str, dict[str, Any]]:
    """The model has no resistances, knee or leakage, so of a Gummel plot it gets the straight part."""
    with suppress(StudioError):
        if window := extract("gummel", data).window:
            return "bipolar", {"where": join_where(Window("Vbe", *sorted(window)), "")}
    return "bipolar", {}


def suggest_setup(workspace: Workspace, data: Dataset) -> tuple[str, dict[str, Any]] | None:
    """A model's name and the options of a first fit; None if nothing is known to suit the data."""
    if data.device == "diode":
        return _for_diode(data)
    if data.device == "mosfet":
        return _for_mosfet(data)
    if data.device == "bipolar":
        return _for_bipolar(data)
    if data.device == "spectrum" and len(data.curves) == 1:
        return "noise_spectrum", {}
    for name in reversed(own_models(workspace)):
        with suppress(StudioError):
            select_for(find_model(workspace, name), data, Settings())
            return name, {}
    return None


def remember_choice(workspace: Workspace, measurements: Sequence[int]) -> None:
    workspace.set_setting("app.chosen", list(measurements))


def last_choice(workspace: Workspace) -> list[int]:
    return list(workspace.setting("app.chosen", []))


def _setup_key(measurements: Iterable[int]) -> str:
    return "app.fit." + ",".join(map(str, measurements))


def remember_setup(
    workspace: Workspace, measurements: Iterable[int], model: str, options: Mapping[str, Any]
) -> None:
    workspace.set_setting(_setup_key(measurements), {"version": 1, "model": model, "options": options})


def last_setup(workspace: Workspace, measurements: Iterable[int]) -> tuple[str, dict[str, Any]] | None:
    """How these measurements were last fitted, if that model is still there."""
    stored = workspace.setting(_setup_key(measurements), {})
    if stored.get("version") == 1 and stored["model"] in (*built_in_names(), *own_models(workspace)):
        return stored["model"], stored["options"]
    return None
