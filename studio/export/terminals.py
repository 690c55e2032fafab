"""Which of a model's inputs and outputs are the voltages and currents of which ports."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from studio.data.names import meaning
from studio.data.table import Column
from studio.devices.table import devices, lineage, terminal_names
from studio.errors import Remedy, StudioError, suggest
from studio.modeling.model import Model
from studio.units import parse_unit

_BULK = "bulk"  # A port only if the model uses it, and then the last, as in SPICE.
_IN_BIPOLAR = {"bulk": "base", "cathode": "collector"}  # Vb and Vc, read without their context.

Branch = tuple[str, str]


@dataclass(frozen=True)
class Terminals:
    """Each voltage is that of a branch's first port against its second; each current enters at the first.

    If `capacitive`, the one "current" is a capacitance, through which C·dV/dt flows.
    """

    ports: tuple[str, ...]
    voltages: dict[str, Branch]
    currents: dict[str, Branch]
    capacitive: bool = False


def _quantity(model: Model, name: str, column: Column | None) -> str:
    declared = model.quantities[name]
    if declared.symbol:
        units = {"V": "voltage", "A": "current", "F": "capacitance"}
        kinds = {parse_unit(unit).dimension: kind for unit, kind in units.items()}
        return kinds.get(declared.unit.dimension, "other")
    return column.quantity if column and column.quantity != "other" else meaning(name).quantity


def _role(name: str, column: Column | None) -> str | None:
    """A bare V or I reads as the anode's, which says less than a column named for its terminal."""
    named = meaning(name).role
    return (column.role if column else None) or named if named in (None, "anode") else named


def _family(model: Model, roles: Mapping[str, str | None], voltages: list[str]) -> str:
    named = {roles[name] for name in voltages}
    if model.device:
        return lineage(model.device)[-1]
    if "gate" in named or any(meaning(name).against == "gate" for name in voltages):
        return "mosfet"
    two_biases = len(voltages) > 1 and named & {"collector", "emitter", "cathode"} and "bulk" in named
    return "bipolar" if two_biases or "base" in named else "diode"


def _two_terminals(
    model: Model, voltages: list[str], currents: list[str], roles: Mapping[str, str | None]
) -> Terminals:
    def across(names: list[str]) -> list[str]:
        at_anode = [name for name in names if roles[name] == "anode"]
        # A voltage with a default is a setting, if another has none.
        biases = [name for name in names if name not in model.inputs or model.inputs[name].default is None]
        return at_anode or biases or names

    if len(across(voltages)) > 1:
        raise _unclear(model, across(voltages))
    branch = ("anode", "cathode")
    return Terminals(branch, {across(voltages)[0]: branch}, {across(currents)[0]: branch})


def _unclear(model: Model, names: list[str]) -> StudioError:
    return StudioError(
        f"It is not clear at which terminals of {model.name} {' and '.join(names)} are.",
        remedy=Remedy("Say so", "port", names[0], "gate"),
    )


def find_terminals(model: Model, columns: Mapping[str, Column], chosen: Mapping[str, str]) -> Terminals:
    """By the user's choice, else by the model's own names, else by the `columns` they were fitted to."""
    names = (*model.inputs, *model.outputs)
    for name, port in chosen.items():
        if name not in names:
            raise StudioError(f"{model.name} has no input or output '{name}'. {suggest(name, names)}")
        if port not in terminal_names():
            raise StudioError(f"'{port}' is not a terminal. {suggest(port, terminal_names())}")
    kinds = {name: _quantity(model, name, columns.get(name)) for name in names}
    for name in chosen:
        if not model.quantities[name].symbol and kinds[name] not in ("voltage", "current"):
            kinds[name] = "voltage" if name in model.inputs else "current"
    voltages, currents = ([n for n in names if kinds[n] == kind] for kind in ("voltage", "current"))
    capacitances = [name for name in model.outputs if kinds[name] == "capacitance"]
    if voltages and capacitances and not currents:
        roles = {
            name: chosen.get(name) or _role(name, columns.get(name)) for name in (*voltages, *capacitances)
        }
        return replace(_two_terminals(model, voltages, capacitances[:1], roles), capacitive=True)
    for kind, found, unit in (("voltage", voltages, "V"), ("current", currents, "A")):
        if not found:
            listed = ", ".join(f"{n} ({model.quantities[n].symbol or 'no unit'})" for n in names)
            raise StudioError(
                f"{model.name} cannot be exported: a simulator needs a terminal {kind} in {unit}, "
                f"and the model has only {listed}."
            )
    # An input voltage gives an output current, unless the model is written as V(I), at one terminal or all.
    forced = any(n in model.inputs for n in currents) and any(n in model.outputs for n in voltages)
    if not (forced and model.device):
        voltages = [n for n in voltages if n in model.inputs] or voltages
        currents = [n for n in currents if n in model.outputs] or currents
    currents.sort(key=lambda name: name in model.inputs)
    roles = {name: chosen.get(name) or _role(name, columns.get(name)) for name in (*voltages, *currents)}
    family = _family(model, roles, voltages)
    terminals = devices()[family].terminals
    if len(terminals) == 2:
        return _two_terminals(model, voltages, currents, roles)

    main, *_, reference = terminals
    ports = sorted(terminals, key=lambda port: port == _BULK)
    renamed = _IN_BIPOLAR if family == "bipolar" else {}
    if roles[currents[0]] in (None, "anode"):
        roles[currents[0]] = main
    branches: dict[str, Branch] = {}
    for name, role in roles.items():
        against = None if name in chosen else meaning(name).against
        first, second = (renamed.get(port or "", port) for port in (role, against))
        second = second or (main if first == reference and name in currents else reference)
        if first in ports and second in ports and first != second:
            branches[name] = (first, second)
    lost = [
        n for n in voltages if n not in branches and n in model.inputs and model.inputs[n].default is None
    ]
    if lost or currents[0] not in branches:
        raise _unclear(model, lost or currents[:1])
    biased = {name: branches[name] for name in voltages if name in branches}
    if len(set(biased.values())) < len(biased):
        raise _unclear(model, list(biased))
    carried: dict[str, Branch] = {}
    for name in currents:  # Kirchhoff's law gives the last terminal's current; it must not count twice.
        ends = {branch[0] for branch in carried.values()}
        if (
            name in branches
            and branches[name][0] not in ends
            and not (carried and branches[name][0] == reference)
        ):
            carried[name] = branches[name]
    used = {port for branch in (*biased.values(), *carried.values()) for port in branch}
    return Terminals(tuple(port for port in ports if port != _BULK or port in used), biased, carried)
