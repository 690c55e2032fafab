"""Which terminal each column belongs to, what device that makes, and which way round it is."""

from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np

from studio.data.names import CURRENTS, ELECTRICAL, meaning
from studio.data.signals import choose, recipes
from studio.data.table import Array, Column, Values, peak, span

Signal = Callable[[str], Array | None]
_HIGHEST_TURN_ON = 4.0  # V. Junctions, blue LEDs too, conduct below this; most break down above it.


def settle_roles(columns: dict[str, Column], values: Values, given: Collection[str]) -> list[str]:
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


def _two_channels(columns: list[Column], values: Values, given: Collection[str], assign: Assign) -> list[str]:
    """Two numbered channels that are both biased drive a transistor. Its gate draws next to nothing."""
    if len(columns) < 4 or given:
        return []
    sizes = {(_digits(c.name), c.quantity): peak(values[c.name]) for c in columns}
    biased = [key for key, quantity in sizes if key and quantity == "voltage" and sizes[key, quantity] > 5e-3]
    if len(biased) != 2 or not all(sizes.get((key, "current"), 0) > 0 for key in biased):
        return []
    gate, drain = sorted(biased, key=lambda key: sizes[key, "current"])
    if sizes[drain, "current"] < 20 * sizes[gate, "current"]:
        return [f"Channels {' and '.join(biased)} are both biased. Give their roles."]
    for column in columns:
        assign(column, {gate: "gate", drain: "drain"}.get(_digits(column.name)))
    return [f"Channel {gate} draws little current and is taken as a gate, and channel {drain} as the drain."]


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
) -> list[str]:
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
        trend = _trend(signal("Vgs"), current)
        opposed = trend < -0.5 and np.nansum(current) > 0
    else:
        power = voltage * current
        opposed = peak(power) > 0 and np.fmax.reduce(power) < 1e-4 * peak(power)
        if opposed and not transistor:  # Only a dark diode; a lit one does deliver power.
            opposed = _conducts(*_sorted(np.abs(voltage), np.abs(current)), growth=20)
    if not opposed:
        return []
    assign(column, other)
    return [
        f"'{column.name}' runs against the voltage, so it is taken as the current into the {other}, "
        f"and {name} is its negative. To keep its sign, give it the role {column.role}."
    ]


def device_of(names: Collection[str], columns: Collection[Column], signal: Signal) -> str:
    """The kind of device that has these signals."""
    if "f" in names and any(column.quantity == "spectrum" for column in columns):
        return "spectrum"
    if "Ids" in names and "Vgs" in names:
        return "mosfet"
    if ("Ic" in names or "Ib" in names) and ("Vbe" in names or "Vce" in names):
        return "bipolar"
    voltage, current = signal("V"), signal("I")
    if voltage is None or current is None:
        return "mosfet" if "Ids" in names and "f" not in names else "unknown"
    if "Vds" in names:
        return "diode" if _conducts(*_sorted(np.abs(voltage), np.abs(current))) else "mosfet"
    return "diode"


def polarity_of(device: str, signal: Signal) -> int:
    """-1 for a p-type or pnp transistor, or a diode that is forward biased at negative voltage."""
    if device == "diode":
        voltage, current = signal("V"), signal("I")
        assert voltage is not None and current is not None
        return _diode_polarity(*_sorted(voltage, current))
    if device == "mosfet" and abs(trend := _trend(signal("Vgs"), signal("Ids"))) > 0.3:
        return 1 if trend > 0 else -1
    for name in ("Ib", "Ic") if device == "bipolar" else ("Vds", "Ids"):
        values = signal(name)
        if values is not None and abs(total := np.nansum(values)) > 0.3 * np.nansum(np.abs(values)):
            return 1 if total > 0 else -1
    return 1


def _trend(gate: Array | None, current: Array | None) -> float:
    """The correlation of the current's magnitude with the gate voltage."""
    if gate is None or current is None or not span(gate) > 0.02 * peak(gate) + 1e-3:
        return 0.0
    known = np.isfinite(gate + current)
    if known.sum() < 3:
        return 0.0
    x, y = gate[known], np.sqrt(np.abs(current[known]))
    x, y = x - x.mean(), y - y.mean()
    scale = np.sqrt((x @ x) * (y @ y))
    return float(x @ y / scale) if scale > 0 else 0.0


def _sorted(voltage: Array, current: Array) -> tuple[Array, Array]:
    known = np.isfinite(voltage + current)
    voltage, current = voltage[known], current[known]
    order = np.argsort(voltage, kind="stable")
    return voltage[order], current[order]


def _diode_polarity(voltage: Array, current: Array) -> int:
    if len(voltage) < 4 or voltage[0] >= 0:
        return 1
    size = np.abs(current)
    # Under light the current changes sign at the open-circuit voltage, which lies on the forward side.
    nearest = int(np.argmin(np.abs(voltage)))
    lit = current[nearest]
    around = current[max(nearest - 2, 0) : nearest + 3]
    if abs(voltage[nearest]) < 0.1 * peak(voltage) and span(around) < 0.2 * abs(lit):
        change = np.abs(current - lit)
        return 1 if change[-1] >= change[0] else -1
    below, above = voltage < 0, voltage > 0
    reach = min(-voltage[0], voltage[-1])
    if reach > 0:
        # At equal voltage the forward side carries more, whatever breakdown does further out.
        for level in (min(reach, 1.0), min(reach, _HIGHEST_TURN_ON), reach):
            minus, plus = np.interp([-level, level], voltage, size)
            if max(minus, plus) > max(10 * min(minus, plus), 1e-6 * size.max()):
                return 1 if plus > minus else -1
    backwards = _conducts(-voltage[below][::-1], size[below][::-1])
    if backwards and _conducts(voltage[above], size[above]):
        minus, plus = np.interp([-reach, reach], voltage, size)
        return -1 if minus > 2 * plus else 1
    return -1 if backwards else 1


def _is_series_limited(voltage: Array, current: Array) -> bool:
    """Nearly straight at the top, yet far less at low bias than that line gives: no leakage does that."""
    half = int(np.searchsorted(voltage, voltage[-1] / 2))
    if (
        current[-1] < 1e-6
        or not 1 < half < len(voltage) - 1
        or not current[half] > 0
        or voltage[half] == voltage[-1]
    ):
        return False
    exponent = np.log(current[-1] / current[half]) / np.log(voltage[-1] / voltage[half])
    return bool(
        1 < exponent < 2 and (3 * current[:2] < current[-1] * (voltage[:2] / voltage[-1]) ** exponent).all()
    )


def _conducts(voltage: Array, current: Array, growth: float = 1.5) -> bool:
    """Whether magnitudes, in rising order of voltage, look like a junction's forward branch."""
    biased = voltage > 0
    voltage, current = voltage[biased], current[biased]
    if len(voltage) < 3 or not current.max() > 0:
        return False
    chord = current / voltage
    few = max(len(chord) // 5, 1)
    rise = np.median(chord[-few:]) / max(float(np.median(chord[:few])), 1e-300)
    if growth < 2 and _is_series_limited(voltage, current):
        return True
    if voltage[-1] <= 1.5:
        # Reverse leakage may curve upward too, but gently, and it stays small.
        return bool(rise > max(growth, 1.5 if current.max() > 1e-5 else 8))
    onset = voltage[np.argmax(current > 0.01 * current.max())]
    early = onset < max(_HIGHEST_TURN_ON, 0.3 * voltage[-1])
    return bool(early and rise > max(growth, 1.5 if current.max() > 1e-3 else 20) and current.max() > 1e-7)
