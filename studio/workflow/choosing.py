"""Which models there are, which suits some data, and what was chosen last time."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from studio.data.dataset import Dataset
from studio.errors import StudioError
from studio.fitting.binding import Binder
from studio.fitting.settings import Settings
from studio.modeling.library import built_in_names, load_model
from studio.modeling.model import Model
from studio.workflow.workspace import Item, Workspace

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
    temperatures = _levels(data, "T")
    return "diode_temperature" if len(temperatures) > 1 and np.ptp(temperatures) > 5 else "diode", {}


def _for_mosfet(data: Dataset) -> tuple[str, dict[str, Any]]:
    """No shipped model has a body effect, and none relates devices of different sizes."""
    options: dict[str, Any] = {}
    if len(bodies := _levels(data, "Vbs")) > 1:
        options["where"] = f"abs(Vbs - {bodies[np.abs(bodies).argmin()] + 0.0:g}) < 0.01".replace(
            " - 0)", ")"
        )
    for key in ("L", "W", "T"):
        if len(levels := _levels(data, key)) > 1 and np.ptp(levels) > 0.02 * levels.max():
            options["per_curve"] = ["Vt", "beta", "theta1"]
    if data.find("stress_time"):
        options["per_group"] = dict.fromkeys(options.pop("per_curve", ["Vt", "beta"]), "stress_time")
    drain = data.signal("Vds")
    small = drain is None or np.fmax.reduce(np.abs(drain)) <= _LINEAR_REGION
    return "mosfet_lambert" if small else "mosfet", options


def suggest_setup(workspace: Workspace, data: Dataset) -> tuple[str, dict[str, Any]] | None:
    """A model's name and the options of a first fit; None if nothing is known to suit the data."""
    if data.device == "diode":
        return _for_diode(data)
    if data.device == "mosfet":
        return _for_mosfet(data)
    if data.device == "bipolar":
        return "bipolar", {}
    if data.device == "spectrum" and len(data.curves) == 1:
        return "noise_spectrum", {}
    for name in reversed(own_models(workspace)):
        with suppress(StudioError):
            Binder(find_model(workspace, name), data, Settings()).bind()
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
