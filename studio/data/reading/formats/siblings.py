"""Curves side by side whose names differ in a label: a pixel, a scan's direction or a run."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from studio.data.names import CURRENTS, ELECTRICAL, meaning
from studio.data.reading.formats.wide import RESPONSES, Found, is_swept, retag
from studio.data.table import peak, span
from studio.devices.shapes import in_order
from studio.devices.solar_cell import lit_side
from studio.devices.table import devices

_NOT_A_CURVE = re.compile(r"leak|guard|monitor|\bref|smu|\bch ?\d|photo|target|\bset|abs|\|", re.IGNORECASE)
_COMBINED = re.compile(r"av(?:era)?ge?|mean|diff", re.IGNORECASE)
_RUN = re.compile(
    r"(?:run|pixel|px|dev(?:ice)?|cell|sample|scan|sweep|trial|die)[ _#-]?\w{1,3}", re.IGNORECASE
)
_SCAN = re.compile(r"hz|up|down|fwd|forward|rev|run|dark|light", re.IGNORECASE)  # Unlike Cp and Cs
_SAME_LETTER = {"base": ("bulk", "source"), "cathode": ("collector",)}  # B, S for substrate, and C
_SHORTEST_SWEEP = 4
_ONE_CURRENT = 0.02  # Opposite currents that agree in size to this share are one, read at both terminals.


def labelled_pairs(columns: list[Found]) -> list[list[Found]] | None:
    """A sweep and a reading for each curve, under names such as "dark V", "dark I", "lit V", "lit I"."""
    if len(columns) < 4 or len(columns) % 2:
        return None
    voltages, readings = columns[::2], columns[1::2]
    if voltages[0].quantity != "voltage":
        voltages, readings = readings, voltages
    if {column.quantity for column in voltages} != {"voltage"} or readings[0].quantity not in RESPONSES:
        return None
    if not (_differ_in_labels(voltages) and _differ_in_labels(readings)):
        return None
    widest = max(span(column.parsed.values) for column in voltages)
    if not all(is_swept(column.parsed.values, widest) for column in voltages):
        return None
    return [
        [replace(voltage, tag=own.tag, origin=""), reading]
        for own, voltage, reading in zip(voltages, _renamed(voltages), _renamed(readings), strict=True)
    ]


def one_sweep_many_readings(columns: list[Found]) -> list[list[Found]] | None:
    """One voltage, and a current for each pixel, scan or run. Other columns go to every curve."""
    if len(columns) < 3:
        return None
    voltages = [column for column in columns if column.quantity == "voltage"]
    readings = [column for column in columns if column.quantity in CURRENTS and meaning(column.name).rank < 3]
    if not readings:
        readings = [own for own in columns if own.quantity == "capacitance" and _SCAN.search(own.name)]
    if not readings:
        readings = [
            column for column in columns if column.quantity == "other" and _RUN.fullmatch(column.name)
        ]
    if not readings and len(voltages) == 1:
        readings = _cells_by_shape(voltages[0], columns)
    alike = [column for column in readings if column.quantity == readings[0].quantity]
    siblings = [column for column in alike if not _COMBINED.search(column.name)]
    if not voltages or len(siblings) < 2 or not _differ_in_labels(siblings):
        return None
    if sum(not meaning(column.name).role for column in voltages) > 1:  # Numbered channels
        return None
    one, other = (column.parsed.values for column in siblings[:2])
    if len(siblings) == 2 and (peak(one - other) == 0 or peak(one + other) < _ONE_CURRENT * peak(one)):
        return None
    stacked = set(map(id, alike))
    shared = [replace(column, tag="") for column in columns if id(column) not in stacked]
    shared = [column for column in shared if column.quantity not in CURRENTS or meaning(column.name).role]
    return [[*shared, sibling] for sibling in _renamed(siblings)]


def _cells_by_shape(voltage: Found, columns: list[Found]) -> list[Found]:
    """Columns that bear only their samples' names, if all beside the voltage are curves of lit cells."""
    others = [column for column in columns if column is not voltage]
    for column in others:
        named = meaning(column.name)
        if column.quantity != "other" or column.unit or named.unit or named.rank > 2:
            return []
        sweep, current = in_order(voltage.parsed.values, column.parsed.values)
        if len(sweep) <= _SHORTEST_SWEEP or not lit_side(sweep, current):
            return []
    return others


def sweeps_in_turn(columns: list[Found]) -> list[list[Found]] | None:
    """A family beside another measurement: each voltage is swept, and has the readings to its right."""
    starts = [place for place, column in enumerate(columns) if column.quantity == "voltage"]
    if len(starts) < 2 or starts[0] != 0:
        return None
    parts = [columns[start:stop] for start, stop in pairwise([*starts, len(columns)])]
    if not all(len(part) > 1 and all(own.quantity in CURRENTS for own in part[1:]) for part in parts):
        return None
    sweeps = [part[0].parsed.values for part in parts]
    # A stepped or held bias repeats its values from the first row on.
    if not all((np.diff(values[:_SHORTEST_SWEEP]) != 0).all() for values in sweeps):
        return None
    families = [one_sweep_many_readings(part) for part in parts]
    if not any(families):
        return None
    return [group for part, family in zip(parts, families, strict=True) for group in family or [part]]


def without_idle(groups: list[list[Found]]) -> list[list[Found]]:
    """Without a channel that took one reading while the others swept."""
    readings = [[own.parsed.values for own in group if own.quantity in ELECTRICAL] for group in groups]
    lengths = [min((np.count_nonzero(np.isfinite(own)) for own in group), default=0) for group in readings]
    if max(lengths) < _SHORTEST_SWEEP:
        return groups
    kept = [group for group, length in zip(groups, lengths, strict=True) if length != 1]
    return kept if len(kept) > 1 else [[replace(column, tag="") for column in kept[0]]]


def _differ_in_labels(columns: list[Found]) -> bool:
    """Whether each has words of its own that name no terminal: all have one, or no one device has them all."""
    if len({column.quantity for column in columns}) > 1 or not all(_own_words(columns)):
        return False
    ranks = {meaning(column.name).rank for column in columns}
    if ranks - {0, 2} or any(_NOT_A_CURVE.search(column.name) for column in columns):
        return False
    if len(ranks) > 1 and not set.intersection(*(set(_words(column)) for column in columns)):
        return False  # Beside "Current", "Shunt (mA)" is no sibling.
    roles = {meaning(column.name).role for column in columns}
    if len(roles) == 1:
        return len({meaning(column.name).against for column in columns}) == 1 and roles != {"gate"}
    for device in devices().values():
        others = [other for name in device.terminals for other in _SAME_LETTER.get(name, ())]
        if roles <= {None, *device.terminals, *others}:
            return False
    return True


def _words(column: Found) -> list[str]:
    return re.findall(r"[^\W_]+(?:\.\d+)?", meaning(column.name).stem)


def _own_words(columns: list[Found]) -> list[str]:
    """For each column, the words of its name that the others do not all share."""
    words = [_words(column) for column in columns]
    shared = set.intersection(*map(set, words))
    return [" ".join(word for word in own if word not in shared) for own in words]


def _renamed(columns: list[Found]) -> list[Found]:
    """The columns under one name, each with what told it apart as its tag."""
    roles = {meaning(column.name).role for column in columns}
    name = {"voltage": "V", "current density": "J", "capacitance": "C"}.get(columns[0].quantity, "I")
    if len(roles) == 1 and None not in roles:
        name += f"_{roles.pop()}"
    return [
        replace(retag(column, name, words), unit=column.unit or meaning(column.name).unit, origin=column.name)
        for column, words in zip(columns, _own_words(columns), strict=True)
    ]
