"""The names by which a module's ports are biased and read: its own, and those customary for its kind of device."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from itertools import product

from studio.modeling.verilog_a.network import Wanted
from studio.modeling.verilog_a.syntax import Module

# Many sources declare their thermal port as electrical, so that any simulator can connect it.
_THERMAL = re.compile(r"d?t|tn|tnode|th|tj|tl|temp|dtemp|rth|thermal", re.IGNORECASE)
_ROLES = {
    "mosfet": {"d": "n?d|drain", "g": "n?g|fg|gate", "s": "n?s|source"},
    "bipolar": {"c": "n?c|coll(ector)?", "b": "n?b|base", "e": "n?e|emit(ter)?"},
    "diode": {"a": "a|anode", "k": "[ck]|cathode"},
}


@dataclass
class Terminals:
    """`biases` gives the port that each input raises, above the source, emitter or second port.

    `readings` has what each output or further quantity is, with its unit and description.
    """

    driven: list[str]
    device: str | None = None
    biases: dict[str, str] = field(default_factory=dict)
    port_biases: dict[str, str] = field(default_factory=dict)
    currents: list[str] = field(default_factory=list)  # the customary ones, which a fit takes by default
    readings: dict[str, tuple[Wanted, str, str]] = field(default_factory=dict)


def _by_role(ports: list[str], roles: dict[str, str]) -> dict[str, str] | None:
    first = ports[: len(roles)]
    found = {role: port for role, name in roles.items() for port in first if re.fullmatch(name, port.lower())}
    return found if len(found) == len(roles) else None


def terminals_of(module: Module, taken: Collection[str]) -> Terminals:
    """A name that is `taken` by a parameter is left to it."""
    driven = [
        port
        for place, port in enumerate(module.ports)
        if module.disciplines[port] != "thermal" and not (place >= 2 and _THERMAL.fullmatch(port))
    ]
    if not driven:
        raise module.place.error(f"{module.name} has no electrical port.")
    terminals = Terminals(driven, port_biases={f"V_{port}": port for port in driven})
    currents: dict[str, str] = {}
    capacitances: dict[str, tuple[str, ...]] = {}
    if ports := _by_role(driven, _ROLES["mosfet"]):
        ports |= {"b": driven[3]} if len(driven) > 3 else {}
        terminals.device, currents = "mosfet", {"Ids": ports["d"]}
        terminals.biases = {f"V{role}s": ports[role] for role in "gdb" if role in ports}
        capacitances = {"Cgc": (ports["g"], ports["d"], ports["s"])}
    elif ports := _by_role(driven, _ROLES["bipolar"]):
        terminals.device, currents = "bipolar", {"Ic": ports["c"], "Ib": ports["b"]}
        terminals.biases = {"Vbe": ports["b"], "Vce": ports["c"]}
    elif len(driven) == 2:
        ends = _by_role(driven, _ROLES["diode"])
        first = ends["a"] if ends else driven[0]
        terminals.device = "diode" if ends else None
        terminals.biases, currents, capacitances = {"V": first}, {"I": first}, {"C": (first, first)}
    roles = ports or {}
    capacitances |= {f"C{a}{b}": (roles[a], roles[b]) for a, b in product(roles, roles)}
    capacitances |= {f"C_{a}_{b}": (a, b) for a, b in product(driven, driven)}
    if any(name in taken for name in terminals.biases):
        terminals.biases = {}
    terminals.currents = [name for name in currents if name not in taken]
    if terminals.device == "mosfet":
        currents["Ig"] = roles["g"]
    currents |= {f"I_{port}": port for port in driven}

    readings = {
        name: (Wanted("current", port), "A", f"Current into {port}") for name, port in currents.items()
    }
    for name, (port, *moved) in capacitances.items():
        about = f"Capacitance of {port}" + ("" if moved == [port] else f" to {' and '.join(moved)}")
        readings[name] = (Wanted("capacitance", port, tuple(moved)), "F", about)
    for name, port in currents.items():
        readings[f"S_{name}"] = (Wanted("noise", port), "A^2/Hz", f"Noise of the current into {port}")
    terminals.readings = {name: reading for name, reading in readings.items() if name not in taken}
    return terminals
