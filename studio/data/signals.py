"""Canonical signals (V, Vgs, Ids, ...) as signed sums of columns, found from the columns' roles."""

import re
from collections.abc import Iterable

import numpy as np

from studio.data.names import CURRENTS, meaning
from studio.data.table import Column, Values, is_text, peak, span

Recipe = dict[str, int]  # column -> sign

_VOLTAGES = {
    "V": ("anode", "cathode"),
    "Vgs": ("gate", "source"),
    "Vds": ("drain", "source"),
    "Vbs": ("bulk", "source"),
    "Vbe": ("base", "emitter"),
    "Vce": ("collector", "emitter"),
}
_CURRENTS = {"I": "anode", "Ids": "drain", "Ig": "gate", "Ic": "collector", "Ib": "base"}
SETTINGS = ("T", "W", "L", "area")
SIGNALS = (*_VOLTAGES, *_CURRENTS, "J", "f", "t", *SETTINGS)
_COLDEST_UNSTATED = 200  # Below this, a temperature with no unit may as well be in Celsius.


def recipes(columns: Iterable[Column], values: Values) -> dict[str, Recipe]:
    """How to make each signal that these columns determine."""
    numeric = [column for column in columns if not is_text(values[column.name])]
    terminals = [column for column in numeric if column.role]
    found = _voltages([column for column in terminals if column.quantity == "voltage"], values)
    found |= _currents([column for column in terminals if column.quantity in CURRENTS], found, values)
    if "Vds" in found and "Ids" in found and "Vgs" not in found and "V" not in found:
        found |= {"V": found["Vds"], "I": found["Ids"]}  # Vd and Id name a diode's as often as a drain's.
    if len(terminals) < len(numeric):
        found |= _settings(numeric, values)
    return found


def choose(candidates: list[Column], values: Values) -> Column | None:
    """The column to use among several of one meaning; None if that is the user's choice."""
    if len(candidates) > 1:
        candidates = [c for c in candidates if not np.isnan(peak(values[c.name]))]
        ranks = [(meaning(c.name).rank, c.quantity in CURRENTS[1:]) for c in candidates]
        candidates = [c for c, rank in zip(candidates, ranks, strict=True) if rank == min(ranks)]
    if len(candidates) > 1 and candidates[0].quantity == "voltage":
        widest = max(span(values[c.name]) for c in candidates)
        candidates = [c for c in candidates if span(values[c.name]) >= 0.01 * widest]
    if not candidates:
        return None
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
    links: dict[str, list[tuple[str, Recipe]]] = {}
    unsettled = set()
    for (high, low), group in groups.items():
        if chosen := choose(group, values):
            links.setdefault(low, []).append((high, {chosen.name: 1}))
            links.setdefault(high, []).append((low, {chosen.name: -1}))
        else:
            unsettled.add(high)
    for common in ("source", "cathode", "emitter", *(["anode"] if "cathode" in links else [])):
        if common not in unsettled and _path(links, "ground", common) is None:
            links.setdefault("ground", []).append((common, {}))
            links.setdefault(common, []).append(("ground", {}))
    paths = {name: _path(links, low, high) for name, (high, low) in _VOLTAGES.items() if high in links}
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
    found = {name: {into[role]: 1} for name, role in _CURRENTS.items() if role in into}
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
    """Which of f, t, T, W, L and area a column holds."""
    stem = meaning(column.name).stem.lower()
    if column.quantity == "length":
        return (
            "W"
            if re.fullmatch(r"w_?g?|.*width", stem)
            else "L"
            if re.fullmatch(r"l_?g?|(?:(?:gate|channel).?)?length", stem)
            else None
        )
    if column.quantity == "time" and re.search("stress|delay|hold|width", stem):
        return None
    return {"frequency": "f", "time": "t", "temperature": "T", "area": "area"}.get(column.quantity)


def doubtful_temperature(column: Column, values: Values) -> bool:
    """A temperature with no unit that could be in Celsius."""
    return (
        column.quantity == "temperature"
        and not column.stated
        and peak(values[column.name]) < _COLDEST_UNSTATED
    )


def _settings(columns: list[Column], values: Values) -> dict[str, Recipe]:
    groups: dict[str, list[Column]] = {}
    for column in columns:
        name = setting_of(column)
        if name and (column.name == "T" or not doubtful_temperature(column, values)):
            groups.setdefault(name, []).append(column)
    found = {}
    for name, group in groups.items():
        exact = [column for column in group if meaning(column.name).stem == name]
        if chosen := (group[0] if name == "t" else choose(exact or group, values)):
            found[name] = {chosen.name: 1}
    return found
