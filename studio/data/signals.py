"""Canonical signals (V, Vgs, Ids, ...) as signed sums of columns, found from the columns' roles."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence

import numpy as np

from studio.data.column_units import column_unit
from studio.data.names import CURRENTS, meaning
from studio.data.table import Array, Column, Values, is_text, peak, span
from studio.devices.table import (
    cached_with_table,
    condition_units,
    current_terminals,
    devices,
    voltage_terminals,
)
from studio.units import parse_unit, si_symbol

Recipe = dict[str, int]  # column -> sign

_CAPACITANCES = ("capacitance", "capacitance per area")
_SIGNAL_OF_QUANTITY = {"frequency": "f", "time": "t", "temperature": "T", "area": "area", "conductance": "G"}
_COLDEST_UNSTATED = 200  # Below this, a temperature with no unit may as well be in Celsius.


class _Names(Collection[str]):
    """Names that follow the table of devices, to which a package may add at any time."""

    def __init__(self, names: Callable[[], Collection[str]]) -> None:
        self._names = names

    def __contains__(self, name: object) -> bool:
        return name in self._names()

    def __iter__(self) -> Iterator[str]:
        return iter(self._names())

    def __len__(self) -> int:
        return len(self._names())


SETTINGS = _Names(condition_units)
SIGNALS = _Names(
    lambda: (*voltage_terminals(), *current_terminals(), "J", "C", "G", "R", "f", "t", *SETTINGS)
)


def recipes(columns: Iterable[Column], values: Values) -> dict[str, Recipe]:
    """How to make each signal that these columns determine."""
    numeric = tuple(column for column in columns if not is_text(values[column.name]))
    by_roles = _by_roles_alone(numeric)
    return _recipes(numeric, values) if by_roles is None else dict(by_roles)


@cached_with_table
def _by_roles_alone(numeric: tuple[Column, ...]) -> dict[str, Recipe] | None:
    """Most tables leave no choice that their values would have to settle. None for the others."""
    try:
        return _recipes(numeric, {})
    except KeyError:  # It asked for a column's values.
        return None


def _recipes(numeric: Sequence[Column], values: Values) -> dict[str, Recipe]:
    terminals = [column for column in numeric if column.role]
    found = _voltages([column for column in terminals if column.quantity == "voltage"], values)
    found |= _currents([column for column in terminals if column.quantity in CURRENTS], found, values)
    transistor = "Vgs" in found or any(column.role in ("gate", "bulk") for column in terminals)
    if "Vds" in found and "Ids" in found and "V" not in found and not transistor:
        found |= {"V": found["Vds"], "I": found["Ids"]}  # Vd and Id name a diode's as often as a drain's.
    if "I" in found:
        current, sign = next(iter(found["I"].items()))
        role = next(column.role for column in terminals if column.name == current)
        densities = [
            column for column in terminals if (column.quantity, column.role) == ("current density", role)
        ]
        if density := choose(densities, values):
            found["J"] = {density.name: sign}
    if len(terminals) < len(numeric):
        found |= _settings(numeric, values)
    resistances = [column for column in numeric if column.quantity == "resistance"]
    if "L" in found and resistances and not terminals:  # A transfer-length series, already reduced
        found["R"] = {resistances[0].name: 1}
    if "C" in found and "V" not in found:  # Whichever terminal was swept is the capacitor's.
        voltages = [column for column in numeric if column.quantity == "voltage"]
        if swept := choose([column for column in voltages if span(values[column.name]) > 0], values):
            found["V"] = {swept.name: 1}
    return found


def combined(recipe: Recipe, values: Values, rows: Array | slice) -> Array:
    """The signed sum of columns. It may be a column itself, so do not change it."""
    first, *others = (
        values[name][rows] if sign > 0 else 0.0 - values[name][rows] for name, sign in recipe.items()
    )
    return sum(others, first)


def choose(candidates: list[Column], values: Values) -> Column | None:
    """The column to use among several of one meaning; None if that is the user's choice."""
    if len(candidates) > 1:
        candidates = [c for c in candidates if not np.isnan(peak(values[c.name]))]
        ranks = [(meaning(c.name).rank, c.quantity in CURRENTS[1:]) for c in candidates]
        candidates = [c for c, rank in zip(candidates, ranks, strict=True) if rank == min(ranks)]
    if len(candidates) > 1 and candidates[0].quantity == "voltage":
        widest = max(span(values[c.name]) for c in candidates)
        candidates = [c for c in candidates if span(values[c.name]) >= 0.01 * widest]
    if len(candidates) < 2:
        return candidates[0] if candidates else None
    first = values[candidates[0].name]
    same = all(peak(values[c.name] - first) <= 1e-3 * peak(first) for c in candidates[1:])
    return candidates[0] if same else None


def against(column: Column) -> str:
    """The terminal that a voltage is measured from."""
    named = meaning(column.name)
    if named.against and named.role == column.role:
        return named.against
    return "source" if named.role == "source" and named.against == column.role else "ground"


def _voltages(columns: list[Column], values: Values) -> dict[str, Recipe]:
    groups: dict[tuple[str, str], list[Column]] = {}
    for column in columns:
        groups.setdefault((str(column.role), against(column)), []).append(column)
    chosen = {ends: choose(group, values) for ends, group in groups.items()}
    return dict(
        _between_terminals(tuple((*ends, column.name if column else None) for ends, column in chosen.items()))
    )


@cached_with_table
def _between_terminals(measured: tuple[tuple[str, str, str | None], ...]) -> dict[str, Recipe]:
    """The devices' voltages, from each pair of terminals and the column across it, or None if that is open."""
    links: dict[str, list[tuple[str, Recipe]]] = {}
    unsettled = set()
    for high, low, name in measured:
        if name:
            links.setdefault(low, []).append((high, {name: 1}))
            links.setdefault(high, []).append((low, {name: -1}))
        else:
            unsettled.add(high)
    references = list(dict.fromkeys(device.terminals[-1] for device in devices().values()))
    if "cathode" in links:
        references.append("anode")
    for common in references:
        if common not in unsettled and _path(links, "ground", common) is None:
            links.setdefault("ground", []).append((common, {}))
            links.setdefault(common, []).append(("ground", {}))
    paths = {
        name: _path(links, low, high) for name, (high, low) in voltage_terminals().items() if high in links
    }
    return {name: path for name, path in paths.items() if path}


def _path(links: dict[str, list[tuple[str, Recipe]]], start: str, end: str) -> Recipe | None:
    """The voltages that add up to that of `end` less that of `start`."""
    reached: dict[str, Recipe] = {start: {}}
    queue = [start]
    for node in queue:
        for neighbour, step in links.get(node, ()):
            if neighbour not in reached:
                reached[neighbour] = step | reached[node]
                queue.append(neighbour)
    return reached.get(end)


def _currents(columns: list[Column], voltages: dict[str, Recipe], values: Values) -> dict[str, Recipe]:
    groups: dict[str | None, list[Column]] = {}
    for column in columns:
        groups.setdefault(column.role, []).append(column)
    into = {role: chosen.name for role, group in groups.items() if (chosen := choose(group, values))}
    found = {name: {into[role]: 1} for name, role in current_terminals().items() if role in into}
    if "source" in into and "drain" not in groups:
        found["Ids"] = {into["source"]: -1}
    if "emitter" in into and "base" in into and "collector" not in groups:
        found["Ic"] = {into["emitter"]: -1, into["base"]: -1}
    if "cathode" in into:
        # The swept terminal's current is the one that the instrument ranged for.
        moving = [sign for name, sign in voltages.get("V", {}).items() if span(values[name]) > 0]
        if "anode" not in groups or moving == [-1]:
            found["I"] = {into["cathode"]: -1}
    return found


def setting_of(column: Column) -> str | None:
    """Which signal a column holds, of those that belong to no terminal."""
    stem = meaning(column.name).stem
    word = stem.lower()
    if column.quantity == "length":
        if re.fullmatch(r"w_?(?:g|ch)?|.*width", word):
            return "W"
        if re.fullmatch(
            r"l_?(?:g|ch)?|(?:(?:gate|channel|ch).?)?length|d|(?:.*[\W_])?(?:gap|spacing|distance)", word
        ):
            return "L"
    if column.quantity == "time" and re.search("stress|delay|hold|width", word):
        return None
    if column.quantity == "capacitance per area" and re.search(r"^c_?(?:ox|i|ins)$|oxide|dielectric", word):
        return "Cox"
    if column.quantity in _CAPACITANCES:
        return "C"
    if column.quantity == "irradiance":  # A cell's own output has the same unit.
        return "irradiance" if re.search(r"irrad|intens|illum|light|sun|incid|^p_?in$|^[eg]$", word) else None
    if column.quantity == "conductance" and not re.fullmatch(r"g_?p?(?:_ab)?|conductance", word):
        return None
    if column.quantity == "other" and stem in SETTINGS:  # A condition of a kind that a package added
        return stem
    return _SIGNAL_OF_QUANTITY.get(column.quantity)


def si_unit_of(setting: str) -> str:
    """The unit in which a condition, such as "area", is held."""
    unit = column_unit(condition_units()[setting])
    return unit.symbol if unit else si_symbol(parse_unit(condition_units()[setting]).dimension)


def doubtful_temperature(column: Column, values: Values) -> bool:
    """A temperature with no unit that could be in Celsius."""
    return (
        column.quantity == "temperature"
        and not column.stated
        and peak(values[column.name]) < _COLDEST_UNSTATED
    )


def _settings(columns: Sequence[Column], values: Values) -> dict[str, Recipe]:
    groups: dict[str, list[Column]] = {}
    for column in columns:
        name = setting_of(column)
        if name is None or (len(values[column.name]) and np.isnan(peak(values[column.name]))):
            continue
        if column.name == "T" or not doubtful_temperature(column, values):
            groups.setdefault(name, []).append(column)
    found = {}
    for name, group in groups.items():
        exact = [column for column in group if meaning(column.name).stem == name]
        # A meter gives Cp beside Cs, or a model's capacitances stand in a row: the first is the main one.
        if chosen := ((exact or group)[0] if name in ("t", "C") else choose(exact or group, values)):
            found[name] = {chosen.name: 1}
    return found
