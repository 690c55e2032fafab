"""Which terminal each column belongs to, weighed from its name, its neighbours and its values."""

import re

import numpy as np

from studio.data.interpreting.readings import Readings
from studio.data.names import CURRENTS, ELECTRICAL, meaning
from studio.data.remedies import give_role
from studio.data.signals import choose
from studio.data.table import Column, peak, span
from studio.devices.diode import HIGHEST_TURN_ON, LEAKAGE_CEILING, LEAKAGE_RISE, conducts
from studio.devices.mosfet import gate_trend
from studio.devices.resistor import ohmic_resistance
from studio.devices.shapes import in_order
from studio.devices.solar_cell import lit_side
from studio.devices.table import current_terminals
from studio.errors import Remedy
from studio.findings import caution, note

_FEWEST_POINTS = 5  # Fewer show no shape.
_GROUNDED = 5e-3  # V. A grounded channel reads less.
_STEPPED = 0.2  # The share of its size by which a held bias never wavers.
_GATE_LEAKAGE = 20  # A drain carries at least this many times its gate's current.
_PLAINLY_FORWARD = 20  # Growth of I/V that leaves no doubt of a junction.
_BASE_SWEPT = 300  # The ratio of base currents that no family of output curves spans.
_FORWARD_LIMIT = 1.0  # V. A junction's capacitance cannot be measured this far on both sides of zero.


def settle_roles(readings: Readings) -> None:
    """Revise the roles that names suggest in the light of the whole table."""
    _name_the_current(readings)
    electrical = readings.of(*ELECTRICAL)
    if not electrical:
        return
    if any(column.role for column in electrical):
        _by_family(readings)
        _biased_source(readings)
    elif _two_channels(readings):
        return
    _two_terminals(readings)
    _idle_gate(readings)
    _lone_pair(readings)
    _capacitor_terminal(readings)
    _reversed_current(readings)


def _name_the_current(readings: Readings) -> None:
    """Beside a lone voltage, a column called "run1" is the current if it has a junction's shape."""
    voltages, others = readings.of("voltage"), readings.of("other")
    if not (readings.from_file and len(readings.columns) == 2 and voltages and others):
        return
    name = others[0].name
    if others[0].stated or len(name) < 3 or meaning(name).rank > 2 or name in readings.given:
        return
    voltage, current = in_order(*(readings.sample(readings.values[own]) for own in (voltages[0].name, name)))
    if len(voltage) < _FEWEST_POINTS:
        return
    if conducts(*in_order(np.abs(voltage), np.abs(current)), _PLAINLY_FORWARD) or lit_side(voltage, current):
        readings.revise(name, quantity="current", unit="A")
        readings.told_by_shape.add(name)
        text = f"'{name}' has the shape of a device's current, and is taken as one, in A."
        readings.remarks.append(
            note("roles-guessed", text, name, remedy=give_role(name, "Undo that", "none"))
        )


def _by_family(readings: Readings) -> None:
    """B, C, S and "source" mean different things on different devices."""
    columns = readings.of(*ELECTRICAL)
    pairs = {(meaning(column.name).role, meaning(column.name).against) for column in columns}
    from_source = ("source", "gate") in pairs
    roles = {column.role for column in columns} | ({"gate"} if from_source else set())
    bipolar = bool(roles & {"collector", "emitter", "base"}) and not roles & {"gate", "drain", "anode"}
    for column in columns:
        named = meaning(column.name)
        if bipolar and column.role == "bulk" and "su" not in column.name.lower():
            readings.assign(column, "base")
        elif bipolar and column.role == "source":
            readings.assign(column, "bulk")
        elif column.role == "collector" and "anode" in roles and "emitter" not in roles:
            readings.assign(column, "cathode")
        elif (named.role, named.against) == ("source", "drain") and not from_source:
            readings.assign(column, "drain")  # Beside Vg, "Vsd" is just the bias across the channel.
        elif column.role == "source" and not roles & {"gate", "drain"}:
            readings.assign(column, None)  # What a source-meter sources.


def _biased_source(readings: Readings) -> None:
    """A "source" that is driven may be the only channel of a transistor, or the supply of a diode's resistor."""
    columns, values = readings.of(*ELECTRICAL), readings.values
    voltages = {column.role: column for column in readings.of("voltage") if not meaning(column.name).against}
    source, roles = voltages.get("source"), {column.role for column in columns}
    if source is None or source.name in readings.given or not peak(values[source.name]) > _GROUNDED:
        return
    remedy = give_role(source.name, "Undo that", "source")
    if "gate" in voltages and "drain" not in roles:
        for column in columns:
            if column.role == "source":
                readings.assign(column, "drain")
        text = f"'{source.name}' is the only biased end of the channel, so it acts as the drain."
        readings.remarks.append(note("roles-guessed", text, remedy=remedy))
    elif "gate" not in roles and "drain" in voltages:
        supply, across = values[source.name], values[voltages["drain"].name]
        if span(across) > _GROUNDED and span(supply) > span(across) and np.nansum(supply * across) > 0:
            readings.assign(source, None)
            text = f"'{source.name}' is taken for the supply, and '{voltages['drain'].name}' for the device's voltage."
            readings.remarks.append(note("roles-guessed", text, remedy=remedy))


def _idle_gate(readings: Readings) -> None:
    """A curve tracer writes its gate's column, at 0 V, when a diode or resistor is in the socket too.

    Poor contacts bend a channel's curve upward a little, and an off channel's leakage rises steeply.
    Only a junction is steep and also carries much.
    """
    gates = [column for column in readings.of(*ELECTRICAL) if column.role == "gate"]
    if not (readings.from_file and gates) or readings.given:
        return
    if any(peak(readings.values[column.name]) > 0 for column in gates):
        return
    drain, current = readings.signal("Vds"), readings.signal("Ids")
    if drain is None or current is None or not peak(current) > LEAKAGE_CEILING:
        return
    voltage, size = in_order(np.abs(drain), np.abs(current))
    if len(voltage) < _FEWEST_POINTS:
        return
    if ohmic_resistance(voltage, size):
        text = f"'{gates[0].name}' stays at zero and the curve is straight, so this may be a resistor."
        readings.remarks.append(caution("idle-gate", text, remedy=Remedy("If it is, say so", "device")))
    elif peak(voltage) <= HIGHEST_TURN_ON and conducts(voltage, size, LEAKAGE_RISE):
        for column in gates:
            readings.assign(column, None)
        text = f"'{gates[0].name}' stays at zero and the current rises as a junction's does, so no gate is in use."
        remedy = give_role(gates[0].name, "Undo that", "gate")
        readings.remarks.append(caution("roles-guessed", text, remedy=remedy))


def _two_channels(readings: Readings) -> bool:
    """Two numbered channels that are both biased drive a transistor. Its gate draws next to nothing."""
    columns = readings.of(*ELECTRICAL)
    if len(columns) < 4 or readings.given:
        return False
    measured_last = sorted(columns, key=lambda column: -meaning(column.name).rank)
    sizes = {(_channel(own), own.quantity): peak(readings.values[own.name]) for own in measured_last}
    spans = {(_channel(own), own.quantity): span(readings.values[own.name]) for own in measured_last}
    biased = [
        key for (key, quantity), size in sizes.items() if key and quantity == "voltage" and size > _GROUNDED
    ]

    def is_connected(key: str) -> bool:
        """A supply's meter shows no gate current at all, but then its voltage is stepped."""
        is_stepped = spans[key, "voltage"] > _STEPPED * sizes[key, "voltage"]
        return (key, "current") in sizes and (sizes[key, "current"] > 0 or is_stepped)

    if len(biased) != 2 or not all(map(is_connected, biased)):
        return False
    gate, drain = sorted(biased, key=lambda key: sizes[key, "current"])
    if sizes[drain, "current"] < _GATE_LEAKAGE * sizes[gate, "current"]:
        text = f"Channels {' and '.join(biased)} are both biased."
        readings.remarks.append(
            caution("two-channels", text, remedy=give_role(columns[0].name, "Give their roles"))
        )
        return True
    for column in columns:
        readings.assign(column, {gate: "gate", drain: "drain"}.get(_channel(column)))
    text = f"Channel {gate} draws little current and is taken as a gate, and channel {drain} as the drain."
    readings.remarks.append(note("roles-guessed", text))
    return True


def _channel(column: Column) -> str:
    """The number in a name, or the letter of "smua"."""
    stem = meaning(column.name).stem
    lettered = re.search(r"smu[ _]?([ab])(?![a-z])", stem, re.IGNORECASE)
    return lettered[1].upper() if lettered else "".join(filter(str.isdigit, stem))


def _two_terminals(readings: Readings) -> None:
    """Give roles to plain "V" and "I", and see a junction measured through a transistor's terminals."""
    values, columns = readings.values, readings.of(*ELECTRICAL)
    voltages, currents = readings.of("voltage"), readings.of(*CURRENTS)
    if len(voltages) == len(currents) == 1 and not (voltages[0].role or currents[0].role):
        readings.assign(voltages[0], "anode")
        readings.assign(currents[0], "anode")
        return
    driven = {column.role for column in voltages if peak(values[column.name]) > 0}
    measured = {column.role for column in currents}
    if driven in ({"drain"}, {"source"}) and measured == {"bulk"}:
        for column in columns:
            readings.assign(column, "anode" if column.role in driven or column in currents else None)
        return
    roles = {column.role for column in columns}
    terminal = "drain" if roles & {"gate", "drain"} else "collector" if "base" in roles else "anode"
    if terminal == "anode" and not roles <= {None, "anode", "cathode"}:
        return
    free = [
        c for c in columns if c.role is None and c.name not in readings.given and meaning(c.name).rank < 3
    ]
    for quantity in ("voltage", "current"):  # What was read counts before what was sourced.
        own = [column for column in free if column.quantity == quantity]
        sourced = [column for column in own if meaning(column.name).role == "source"]
        if len(own) > len(sourced) and min(meaning(c.name).rank for c in own if c not in sourced) == 0:
            free = [column for column in free if column not in sourced]
    voltage = choose([column for column in free if column in voltages], values)
    named = {column.role for column in voltages}
    if voltage and terminal == "collector" and not named - {None}:
        readings.assign(voltage, "base" if _base_is_swept(readings) else terminal)
    elif voltage and not named & {terminal, "cathode"}:
        beside_control = named & {"gate", "base"} and meaning(voltage.name).rank < 2
        readings.assign(voltage, terminal if terminal == "anode" or beside_control else None)
    if measured & {terminal, "cathode"}:
        return
    spare = [column for column in free if column in currents and "leak" not in column.name.lower()]
    # Of numbered channels, the current of the channel that is swept.
    same_channel = [own for own in spare if voltage and _channel(own) and _channel(own) == _channel(voltage)]
    if current := choose(same_channel or spare, values):
        readings.assign(current, terminal)
        for density in readings.of("current density"):
            if density in spare and current.quantity == "current" and meaning(density.name).rank < 2:
                readings.assign(density, terminal)


def _base_is_swept(readings: Readings) -> bool:
    """A base's current grows by decades with its own voltage, and hardly at all with the collector's."""
    base = readings.signal("Ib")
    return base is not None and peak(base) > _BASE_SWEPT * np.nanquantile(np.abs(base), 0.1)


def _lone_pair(readings: Readings) -> None:
    """One voltage and one current that make no device as named, such as E and I or Vb and Ib, make a plain one."""
    voltages, currents = readings.of("voltage"), readings.of(*CURRENTS)
    if len(voltages) != 1 or len(currents) != 1 or voltages[0].role in ("anode", "gate", "drain"):
        return
    if readings.given or (currents[0].role in current_terminals().values() and currents[0].role != "anode"):
        return
    if "V" not in readings.recipes or "I" not in readings.recipes:
        readings.assign(voltages[0], "anode")
        readings.assign(currents[0], "anode")


def _capacitor_terminal(readings: Readings) -> None:
    """A meter's leads keep their names, such as vbc, whatever they touch."""
    if not readings.of("capacitance", "capacitance per area") or readings.of(*CURRENTS):
        return
    voltages = readings.of("voltage")
    if len(voltages) == 1 and voltages[0].role in ("base", "collector", "emitter", "bulk"):
        sweep = readings.values[voltages[0].name]
        insulated = min(-np.fmin.reduce(sweep), np.fmax.reduce(sweep)) > _FORWARD_LIMIT
        readings.assign(voltages[0], "gate" if insulated else "anode")


def _reversed_current(readings: Readings) -> None:
    """A passive device's current that runs against its voltage was taken at the other terminal."""
    transistor = "Vgs" in readings.recipes
    name, other = ("Ids", "source") if transistor else ("I", "cathode")
    column, current = readings.source(name), readings.signal(name)
    if column is None or current is None or column.name in readings.given:
        return
    if any(own.role == other for own in readings.of(*CURRENTS)):
        return
    voltage = readings.signal("Vds" if transistor else "V")
    if voltage is None:
        opposed = gate_trend(readings.signal("Vgs"), current) < -0.5 and np.nansum(current) > 0
    else:
        power = voltage * current
        opposed = np.fmax.reduce(power, initial=0) < -1e-4 * np.fmin.reduce(power, initial=0)
        if opposed and not transistor:  # Only in the dark; a lit junction does deliver power.
            forward = conducts(*in_order(np.abs(voltage), np.abs(current)), _PLAINLY_FORWARD)
            opposed = forward or (readings.from_file and bool(ohmic_resistance(*in_order(voltage, current))))
    if not opposed:
        return
    for own in readings.of(*CURRENTS):
        if own is column or (own.role == column.role and own.quantity != column.quantity):
            readings.assign(own, other)
    text = (
        f"'{column.name}' runs against the voltage, so it is taken as the current into the {other}, "
        f"and {name} is its negative."
    )
    remedy = give_role(column.name, "Keep its sign", str(column.role))
    readings.remarks.append(note("negated", text, name, remedy=remedy))
