"""Which terminal each column belongs to."""

from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np

from studio.data.names import CURRENTS, ELECTRICAL, meaning
from studio.data.remedies import give_role
from studio.data.signals import choose, recipes
from studio.data.table import Array, Column, Values, peak
from studio.devices.diode import conducts
from studio.devices.mosfet import gate_trend
from studio.devices.shapes import in_order
from studio.findings import Remark, caution, note


def settle_roles(columns: dict[str, Column], values: Values, given: Collection[str]) -> list[Remark]:
    """Revise the roles that names suggest in the light of the whole table. Returns notes."""

    def assign(column: Column, role: str | None) -> None:
        if column.name not in given:
            columns[column.name] = replace(columns[column.name], role=role)

    def electrical() -> list[Column]:
        return [column for column in columns.values() if column.quantity in ELECTRICAL]

    roles = {column.role for column in electrical()}
    if roles != {None}:
        _by_family(electrical(), roles, assign)
    if roles == {None} and (notes := _two_channels(electrical(), values, given, assign)):
        return notes
    _two_terminals(electrical(), values, given, assign)
    return _reversed_current(columns, values, given, assign)


Assign = Callable[[Column, str | None], None]


def _by_family(columns: list[Column], roles: set[str | None], assign: Assign) -> None:
    """B, C, S and "source" mean different things on different devices."""
    bipolar = bool(roles & {"collector", "emitter", "base"}) and not roles & {"gate", "drain", "anode"}
    from_source = any((meaning(c.name).role, meaning(c.name).against) == ("source", "gate") for c in columns)
    for column in columns:
        named = meaning(column.name)
        if bipolar and column.role == "bulk" and "su" not in column.name.lower():
            assign(column, "base")
        elif bipolar and column.role == "source":
            assign(column, "bulk")
        elif column.role == "collector" and "anode" in roles and "emitter" not in roles:
            assign(column, "cathode")
        elif (named.role, named.against) == ("source", "drain") and not from_source:
            assign(column, "drain")  # Beside Vg, "Vsd" is just the bias across the channel.
        elif column.role == "source" and not roles & {"gate", "drain"}:
            assign(column, None)  # What a source-meter sources.


def _two_channels(
    columns: list[Column], values: Values, given: Collection[str], assign: Assign
) -> list[Remark]:
    """Two numbered channels that are both biased drive a transistor. Its gate draws next to nothing."""
    if len(columns) < 4 or given:
        return []
    sizes = {(_digits(c.name), c.quantity): peak(values[c.name]) for c in columns}
    biased = [key for key, quantity in sizes if key and quantity == "voltage" and sizes[key, quantity] > 5e-3]
    if len(biased) != 2 or not all(sizes.get((key, "current"), 0) > 0 for key in biased):
        return []
    gate, drain = sorted(biased, key=lambda key: sizes[key, "current"])
    if sizes[drain, "current"] < 20 * sizes[gate, "current"]:
        return [
            caution(
                "two-channels",
                f"Channels {' and '.join(biased)} are both biased.",
                remedy=give_role(columns[0].name, "Give their roles"),
            )
        ]
    for column in columns:
        assign(column, {gate: "gate", drain: "drain"}.get(_digits(column.name)))
    text = f"Channel {gate} draws little current and is taken as a gate, and channel {drain} as the drain."
    return [note("roles-guessed", text)]


def _two_terminals(columns: list[Column], values: Values, given: Collection[str], assign: Assign) -> None:
    """Give roles to plain "V" and "I", and see a junction measured through a transistor's terminals."""
    voltages = [c for c in columns if c.quantity == "voltage"]
    currents = [c for c in columns if c.quantity in CURRENTS]
    if len(voltages) == len(currents) == 1 and not (voltages[0].role or currents[0].role):
        assign(voltages[0], "anode")
        assign(currents[0], "anode")
        return
    driven = {c.role for c in voltages if peak(values[c.name]) > 0}
    measured = {c.role for c in currents}
    junction = driven in ({"drain"}, {"source"}) and measured == {"bulk"}
    if junction:
        for column in columns:
            assign(column, "anode" if column.role in driven or column in currents else None)
        return
    roles = {c.role for c in columns}
    terminal = "drain" if roles & {"gate", "drain"} else "collector" if "base" in roles else "anode"
    if terminal == "anode" and not roles <= {None, "anode", "cathode"}:
        return
    free = [c for c in columns if c.role is None and c.name not in given and meaning(c.name).rank < 3]
    voltage = choose([c for c in free if c in voltages], values)
    named = {c.role for c in voltages}
    if voltage and not named & {terminal, "cathode"}:
        beside_control = named & {"gate", "base"} and meaning(voltage.name).rank < 2
        assign(voltage, terminal if terminal == "anode" or beside_control else None)
    if measured & {terminal, "cathode"}:
        return
    spare = [c for c in free if c in currents and "leak" not in c.name.lower()]
    # Of numbered channels, the current of the channel that is swept.
    channel = [c for c in spare if voltage and _digits(c.name) and _digits(c.name) == _digits(voltage.name)]
    if current := choose(channel or spare, values):
        assign(current, terminal)


def _digits(name: str) -> str:
    return "".join(filter(str.isdigit, meaning(name).stem))


def _reversed_current(
    columns: dict[str, Column], values: Values, given: Collection[str], assign: Assign
) -> list[Remark]:
    """A passive device's current that runs against its voltage was taken at the other terminal."""
    found = recipes(columns.values(), values)
    stride = len(next(iter(values.values()))) // 50_000 | 1  # A sample of a long table is enough.

    def signal(name: str) -> Array | None:
        if name not in found:
            return None
        return np.asarray(sum(sign * values[column][::stride] for column, sign in found[name].items()))

    transistor = "Vgs" in found
    name, other = ("Ids", "source") if transistor else ("I", "cathode")
    current, voltage = signal(name), signal("Vds" if transistor else "V")
    if current is None:
        return []
    column = columns[next(iter(found[name]))]
    if column.name in given or any(c.role == other and c.quantity in CURRENTS for c in columns.values()):
        return []
    if voltage is None:
        trend = gate_trend(signal("Vgs"), current)
        opposed = trend < -0.5 and np.nansum(current) > 0
    else:
        power = voltage * current
        opposed = peak(power) > 0 and np.fmax.reduce(power) < 1e-4 * peak(power)
        if opposed and not transistor:  # Only a dark diode; a lit one does deliver power.
            opposed = conducts(*in_order(np.abs(voltage), np.abs(current)), rise=20)
    if not opposed:
        return []
    assign(column, other)
    text = (
        f"'{column.name}' runs against the voltage, so it is taken as the current into the {other}, "
        f"and {name} is its negative."
    )
    return [note("negated", text, name, remedy=give_role(column.name, "Keep its sign", str(column.role)))]
