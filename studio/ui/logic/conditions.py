"""What is known of each measurement's temperature and size, and corrections to how its file is read."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from studio.data.dataset import Dataset
from studio.data.reading.file_names import AUTOMATIC, offered_values
from studio.devices.table import condition_units, devices
from studio.errors import StudioError
from studio.plotting.layout import unit_symbol
from studio.units import engineering, parse_unit, parse_value
from studio.workspace.store import Item, Workspace

_BARE = re.compile(r"[-+\d.eE]+")
_ALWAYS = ("T", "W", "L", "area", "Cox")
_SHOWN_IN = {"Cox": "nF/cm^2"}
_NEED_A_UNIT = ("area", "Cox")  # Files, models and people each assume another.
_EXAMPLES = {"T": "27 degC", "W": "10 um", "L": "130 nm", "area": "0.16 cm^2", "Cox": "50 nF/cm^2"}


@dataclass(frozen=True)
class Stated:
    """Of one measurement, as text. `columns` are the conditions that its rows give, which cannot be typed."""

    values: dict[str, str]
    columns: set[str]
    offered: str


def names_for(data: Dataset) -> list[str]:
    own = devices()[data.kind].conditions if data.kind in devices() else {}
    return list(dict.fromkeys([*_ALWAYS, *own]))


def hint(name: str) -> str:
    return f"e.g. {_EXAMPLES[name]}" if name in _EXAMPLES else ""


def shown(name: str, value: float) -> str:
    """A value in SI, in the customary unit and in a form that can be typed back in."""
    unit = _SHOWN_IN.get(name) or condition_units().get(name, "V")
    return unit_symbol(engineering(parse_unit(unit).from_si(value), unit, 5))


def span(data: Dataset, name: str) -> str:
    """Such as "300 K" or "220 K to 300 K"; "" if it is not known."""
    values = data.signal(name)
    if values is None or np.isnan(values).all():
        return ""
    return " to ".join(
        dict.fromkeys(shown(name, float(end)) for end in (np.nanmin(values), np.nanmax(values)))
    )


def has_gaps(data: Dataset, name: str) -> bool:
    values = data.signal(name)
    return values is None or bool(np.isnan(values).any())


def stated(data: Dataset) -> Stated:
    offered = ", ".join(f"{name} = {shown(name, value)}" for name, value in offered_values(data).items())
    columns = {name for name in condition_units() if data.signal_columns(name)}
    return Stated({name: span(data, name) for name in condition_units()}, columns, offered)


def correct(workspace: Workspace, item: Item, option: str, value: Any, entry: str = "") -> None:
    """Change one reading option, or one entry of it. A file that cannot take it stays as it was."""
    options = dict(workspace.item(item).info["options"])
    if entry:
        others = {name: old for name, old in options.get(option, {}).items() if name != entry}
        value = others | ({entry: value} if value else {})
    workspace.reread(item, **(options | {option: value}))


def set_condition(workspace: Workspace, item: Item, name: str, typed: str) -> None:
    """No text goes back to what the file says."""
    if workspace.measurement(item).signal_columns(name):
        raise StudioError(f"{item.name} has {name} as a column, so it cannot be typed.")
    unit, typed = condition_units()[name], typed.strip()
    if typed:
        if name in _NEED_A_UNIT and _BARE.fullmatch(typed):
            raise StudioError(f"Write {name} with its unit, such as {_EXAMPLES[name]}.")
        value = parse_value(typed, unit, name)
        if not 0 < value < np.inf:
            raise StudioError(f"{name} must be above zero, not {typed}.")
        typed = f"{value!r} {unit}"
    correct(workspace, item, "metadata", typed, name)


def settle_condition(workspace: Workspace, items: Sequence[Item], name: str, typed: str) -> None:
    """One value for a whole choice: for the files that lack it. It never gives a series one label."""
    known = {item.id: span(workspace.measurement(item), name) for item in items}
    lacking = [item for item in items if not known[item.id]]
    if not lacking and len(set(known.values())) > 1:
        raise StudioError(f"These files differ in {name}. Correct each under Conditions.")
    for item in lacking or items:
        set_condition(workspace, item, name, typed)


def with_unit(typed: str, unit: str) -> str:
    """A bare number with the unit of the field that it was typed into."""
    return f"{typed} {unit}" if _BARE.fullmatch(typed.strip()) else typed


def take_from_names(workspace: Workspace, items: Sequence[Item]) -> None:
    for item in items:
        if offered_values(workspace.measurement(item)):
            correct(workspace, item, "pattern", AUTOMATIC)
