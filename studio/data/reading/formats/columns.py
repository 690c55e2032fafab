"""From parsed columns to a Table: columns of units and of status marks, and columns with no names."""

import re
from itertools import takewhile

import numpy as np

from studio.data.column_units import column_unit
from studio.data.names import ELECTRICAL, meaning, unique
from studio.data.reading.formats.wide import Found
from studio.data.remedies import give_names
from studio.data.table import Array, Flag, Table, is_text, peak, span
from studio.devices.diode import HIGHEST_TURN_ON, conducts
from studio.devices.resistor import ohmic_resistance
from studio.devices.shapes import in_order
from studio.devices.solar_cell import lit_side
from studio.errors import StudioError
from studio.findings import caution, doubt, note

_LEAST_VOLTS = 0.02  # A sweep that stays below this is more likely one of current.
_MOST_GUESSED = 5  # Columns
_JUNCTION_VOLTS = (0.2, 5)
_MOST_FORWARD = 12  # V. Few diodes are swept further forward, and many gates are.
_PLAIN_RISE = 15  # Growth of I/V along a sweep that only a junction shows.
_ONSET = 0.01  # The share of the greatest current at which a curve sets in.
_LATEST_ONSET = 0.7  # The share of the sweep by which a transistor has done so.
_HALFWAY = (
    0.15  # Halfway from there a square law has a third of its last current, and an exponential a tenth.
)
_IN_COMPLIANCE = {"c", "t", "true", "yes", "1", "compliance", "in compliance"}


def as_table(columns: list[Found]) -> Table:
    """The table of one group of columns, with the units and marks that other columns give."""
    names = unique([column.name for column in columns])
    table = Table({name: column.parsed.values for name, column in zip(names, columns, strict=True)})
    flags = np.zeros(len(table), dtype=np.uint8)
    for place, (name, column) in enumerate(zip(names, columns, strict=True)):
        values = column.parsed.values
        if unit := column.parsed.unit or column.unit:
            table.units[name] = unit
        if column.parsed.flags is not None:
            flags |= column.parsed.flags
        if place and is_text(values) and re.fullmatch(r"(?:.* )?units?", column.name, re.IGNORECASE):
            _units_from_column(table, names[place - 1], values)
        elif re.fullmatch(
            r"(?:in )?compliance|source limit|(?:limit|compliance) flag|status", name, re.IGNORECASE
        ):
            flags[_marked(name, values)] |= np.uint8(Flag.COMPLIANCE)
    table.flags = flags
    if flags.any():
        table.remarks.append(
            note("marked", f"The file marks {np.count_nonzero(flags)} points as in compliance or unreliable.")
        )
    _guess_unnamed(table)
    _roles_behind_prefix(table)
    return _without_empty_rows(table, columns)


def _marked(name: str, values: Array) -> Array:
    if is_text(values):
        words = {"c", "compliance"} if name.lower() == "status" else _IN_COMPLIANCE
        return np.isin(values, [word for word in set(values.tolist()) if word.lower() in words])
    return np.asarray((values == 1) & (name.lower() != "status") & (span(values) == 1))


def _units_from_column(table: Table, name: str, written: Array) -> None:
    """A column "Unit" gives the unit of the one before it."""
    units = {text: column_unit(text) for text in set(written.tolist()) - {""}}
    if name not in table.values or is_text(table.values[name]) or not any(units.values()):
        return
    if len(units) == 1:
        table.units[name] = next(iter(units))
        return
    if len({unit and unit.symbol for unit in units.values()}) > 1:
        raise StudioError(
            f"'{name}' mixes quantities ({', '.join(sorted(units))}). Save each in its own column"
        )
    values = table.values[name] = table.values[name].copy()
    for text, unit in units.items():
        assert unit is not None
        values[written == text], table.units[name] = unit.to_si(values[written == text]), unit.symbol
    table.remarks.append(
        note("converted", f"'{name}' was converted to {table.units[name]} from the unit in each row.", name)
    )


def _guess_unnamed(table: Table) -> None:
    if not all(re.fullmatch(r"column\d+", name) for name in table.values) or table.units:
        return
    columns = list(table.values.values())
    if len(columns) == 5 and not any(map(is_text, columns)) and (columns[2] > 9e37).all():
        table.roles = {"column1": "voltage", "column2": "current", "column4": "time"}
        table.remarks.append(
            note(
                "no-header",
                "The table has no header, and is taken for a Keithley 2400's V, I, R, time and status.",
            )
        )
        return
    if 2 < len(columns) <= _MOST_GUESSED and _guess_junction(table):
        return
    if len(table.values) != 2 or any(map(is_text, table.values.values())):
        table.remarks.append(note("no-header", "The table has no header.", remedy=give_names()))
        return
    (voltage, x), (current, y) = table.values.items()
    if _current_comes_first(x, y):
        voltage, current = current, voltage
    table.roles = {voltage: "voltage", current: "current"}
    text = f"The table has no header: {voltage} is taken as a voltage in V and {current} as a current in A."
    remedy = give_names("If that is wrong, name the columns")
    sweep, response = in_order(*(np.abs(table.values[name]) for name in (voltage, current)))
    is_low = len(sweep) < 5 or peak(sweep) <= _MOST_FORWARD
    if is_low or ohmic_resistance(sweep, response) or lit_side(*in_order(x, y)):
        table.remarks.append(caution("no-header", text, remedy=remedy))
        return
    if _is_transfer_curve(sweep, response):
        table.roles = {voltage: "gate voltage", current: "drain current"}
        text += " By its shape it is a transistor's transfer curve, but it may be a diode's."
    else:
        text += " It may be a diode's curve, or a transistor's against its gate."
    table.remarks.append(doubt("no-header", text, remedy=remedy))


def _guess_junction(table: Table) -> bool:
    """The columns of a diode or cell among several. Beside a supply's, the device's voltage is the lower."""
    numeric = [name for name, values in table.values.items() if not is_text(values)]
    # Each current that may be the one, with the columns that may be its voltage.
    layouts = [(current, numeric[:place]) for place, current in enumerate(numeric[1:3], 1)]
    if len(numeric) > 1 and _current_comes_first(*(table.values[name] for name in numeric[:2])):
        layouts.insert(0, (numeric[0], numeric[1:2]))  # What follows the pair was likely computed from it.
    for unit, volts in (("V", 1.0), ("mV", 1e-3)):
        for current, candidates in layouts:
            voltages = [
                name for name in candidates if _is_junction(volts * table.values[name], table.values[current])
            ]
            if voltages:
                voltage = min(voltages, key=lambda name: peak(table.values[name]))
                table.roles, table.units = {voltage: "voltage", current: "current"}, {voltage: unit}
                text = f"The table has no header: {voltage} is taken as V in {unit}, and {current} as I in A."
                table.remarks.append(doubt("no-header", text, "V", "I", remedy=give_names()))
                return True
    return False


def _is_transfer_curve(voltage: Array, current: Array) -> bool:
    """Off beyond any junction's turn-on, and then a low power of the voltage, unlike a breakdown."""
    onset = voltage[np.argmax(current > _ONSET * current.max())]
    halfway = np.interp((onset + voltage[-1]) / 2, voltage, current)
    gradual = onset < _LATEST_ONSET * voltage[-1] and halfway > _HALFWAY * current.max()
    return bool(onset > HIGHEST_TURN_ON and gradual)


def _is_junction(voltage: Array, current: Array) -> bool:
    """Plainly a diode's forward branch, or a lit cell's curve."""
    ordered = in_order(voltage, current)
    if len(ordered[0]) < 5 or not _JUNCTION_VOLTS[0] < peak(voltage) <= _JUNCTION_VOLTS[1]:
        return False
    return conducts(*in_order(np.abs(voltage), np.abs(current)), rise=_PLAIN_RISE) or bool(lit_side(*ordered))


def _current_comes_first(first: Array, second: Array) -> bool:
    """Whether the second column is the voltage: by its size, or because it flattens as a junction's does."""
    if peak(first) < _LEAST_VOLTS and 0.1 < peak(second) < 1000 and peak(second) > 30 * peak(first):
        return True
    like_a_junction = (
        _JUNCTION_VOLTS[0] < peak(second) < _JUNCTION_VOLTS[1] and peak(first) < _JUNCTION_VOLTS[1]
    )
    voltage, current = in_order(np.abs(second), np.abs(first))
    if not like_a_junction or len(voltage) < 5:
        return False
    # At a twentieth of its greatest current, a junction has most of its voltage already.
    early = voltage[np.argmax(current > current.max() / 20)]
    return bool(
        early > 0.7 * voltage[-1]
        and current[-1] > 0.9 * current.max()
        and not lit_side(*in_order(first, second))
    )


def _roles_behind_prefix(table: Table) -> None:
    """Names that all start with the sample's, as in "A2_V, A2_J", are read by what follows it."""
    names = list(table.values)
    shared = "".join(
        letters[0] for letters in takewhile(lambda own: len(set(own)) == 1, zip(*names, strict=False))
    )
    prefix = re.match(r".*[_ .:-]", shared)
    if len(names) < 2 or not prefix or any(meaning(name).quantity != "other" for name in names):
        return
    for name in names:
        if meaning(name[prefix.end() :]).quantity in ELECTRICAL and not is_text(table.values[name]):
            table.roles[name] = name[prefix.end() :]


def _without_empty_rows(table: Table, columns: list[Found]) -> Table:
    """The rows past the end of a short curve hold nothing of its own."""
    numeric = [values for values in table.values.values() if not is_text(values)]
    if not numeric or not np.isnan(numeric[-1][-1]):
        return table
    counts = np.sum([~np.isnan(values) for values in numeric], axis=0)
    shared = any(column.tag for column in columns) or meaning(columns[0].name).stem.lower() == "index"
    filled = np.flatnonzero(counts > (1 if shared and len(numeric) > 1 else 0))
    end = filled[-1] + 1 if len(filled) else 0
    table.values = {name: values[:end] for name, values in table.values.items()}
    table.flags = None if table.flags is None else table.flags[:end]
    return table
