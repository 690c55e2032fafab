"""What is exported: a model, its terminals, and one value for each parameter."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from studio import __version__
from studio.data.table import Column
from studio.errors import Remedy, StudioError, fix, suggest
from studio.export.terminals import Terminals, find_terminals
from studio.fitting.needs import select_for
from studio.fitting.settings import apply_ties, check_settings
from studio.modeling.backend import Backend
from studio.modeling.equations.evaluation import Evaluation
from studio.modeling.equations.model import EquationModel, equations_of
from studio.modeling.model import Model
from studio.units import parse_value
from studio.workspace.results import value_on_curve

if TYPE_CHECKING:
    from studio.fitting.result import Result

SAME_CONDITION = 0.01  # Relative. A temperature or size that wanders less than this was held.
_PROBE_VOLTS = np.linspace(-0.95, 2.05, 31)  # Both ways, and past 0 V, where many formulas divide by zero.
_ROUNDING = 1e-9  # Relative. A current that rises by less than this is level.


@dataclass(frozen=True)
class Device:
    """`values` are in declared units, with the device's own signs. `remarks` go into comments."""

    model: EquationModel
    terminals: Terminals
    values: dict[str, float]
    polarity: int
    remarks: list[str]

    def probe(self) -> Evaluation:
        """The equations along a rising sweep of every terminal voltage, in SI."""
        quantities = self.model.quantities
        given = {name: np.float64(np.nan) for name in self.model.given}
        given |= {
            name: quantities[name].to_equations(np.float64(v), self.polarity)
            for name, v in self.values.items()
        }
        sweep: dict[str, Any] = dict.fromkeys(self.terminals.voltages, _PROBE_VOLTS)
        return self.model.evaluation(Backend(), given | sweep)


def _voltage_driven(model: EquationModel, terminals: Terminals) -> EquationModel:
    """A model of V(I) turned round, so that the same equations give I(V)."""
    forced = [name for name in terminals.currents if name in model.inputs]
    sensed = [name for name in terminals.voltages if name in model.outputs]
    if not forced and not sensed:
        return model
    if len(forced) != len(sensed):
        raise StudioError(
            f"{model.name} cannot be exported: it does not give its terminal currents from its voltages."
        )
    return model.turned_round(forced, sensed)


def _delivers_current(device: Device) -> bool:
    """A two-terminal current that only falls with voltage is counted outward, as a solar cell's is."""
    (name,) = device.terminals.currents
    try:
        with np.errstate(all="ignore"):
            current = np.atleast_1d(device.probe().value(name))
    except NotImplementedError:
        return False
    current = current[np.isfinite(current)]
    never_rises = (np.diff(current) <= _ROUNDING * abs(current[1:])).all()
    return len(current) > 1 and current[-1] < current[0] and never_rises


def make_device(
    model: Model,
    known: Mapping[str, float],
    fixed: Mapping[str, Any],
    ports: Mapping[str, str],
    polarity: int,
    columns: Mapping[str, Column],
    remarks: list[str],
) -> Device:
    """`fixed` overrides the `known` values, and those override the declaration's."""
    model = equations_of(model, "be written as a subcircuit or as Verilog-A")
    terminals = find_terminals(model, columns, ports)
    model = _voltage_driven(model, terminals)
    for name in fixed:
        if name in terminals.voltages:
            raise StudioError(f"{name} cannot be fixed: it is a terminal voltage, which the circuit sets.")
        if name not in model.given:
            raise StudioError(f"{model.name} has no parameter '{name}'. {suggest(name, model.given)}")
    declared = {name: entry.default for name, entry in model.inputs.items()}
    declared |= {name: entry.value for name, entry in model.parameters.items()}
    chosen: dict[str, float | None] = {
        name: value if value is None or not model.quantities[name].mirror else polarity * value
        for name, value in declared.items()
    }
    chosen |= known
    chosen |= {name: parse_value(v, model.quantities[name].symbol, name) for name, v in fixed.items()}
    needed = set().union(*(model.quantities[name].depends for name in terminals.currents))
    names = [n for n in (*model.parameters, *model.inputs) if n in needed and n not in terminals.voltages]
    values = {name: value for name in names if (value := chosen[name]) is not None and not math.isnan(value)}
    if missing := [name for name in names if name not in values]:
        raise StudioError(f"{model.name} needs a value for {', '.join(missing)}.", remedy=fix(missing[0]))
    about = [f"{model.name}: {model.description}".rstrip(": "), f"Written by device-studio {__version__}."]
    about += [*remarks, *([f"Validity: {model.validity}"] if model.validity else [])]
    if polarity < 0:
        about.append("A p-type or reversed device: it conducts at negative voltages.")
    if left := [name for name in model.outputs if name not in terminals.currents]:
        about.append(f"Not exported, as not a terminal current of its own: {', '.join(left)}.")
    about.append("A capacitance only." if terminals.capacitive else "DC only.")
    about.append("A temperature is a parameter here, and does not follow the simulator's.")
    if values:
        about.append("Parameters, each a plain number in the unit shown:")
    device = Device(model, terminals, values, polarity, about)
    if len(terminals.ports) == 2 and not terminals.capacitive and _delivers_current(device):
        (name,) = terminals.currents
        about.insert(2, f"{name} is the current that the device delivers: it leaves by the anode.")
        return replace(device, terminals=replace(terminals, currents={name: ("cathode", "anode")}))
    return device


def check_curve(result: "Result", curve: int | None) -> None:
    if curve is not None and curve not in result.curves:
        raise StudioError(f"Curve {curve} was not fitted. Choose one of {result.curves}.")


def provenance(result: "Result", curve: int | None, fixed: Iterable[str]) -> list[str]:
    """What an exported file says of its fit, and of the `fixed` names whose values are not the fit's."""
    data = result.data.name if curve is None else f"{result.data.name}, curve {curve}"
    verdict, others = result.verdict_lines()
    by_hand = [f"{name} was set by hand, not by the fit." for name in fixed]
    return [f"Fitted to {data}. {result.quality()}", verdict, *others, *by_hand]


def on_curve(result: "Result", name: str, curve: int | None) -> float:
    if curve is None and isinstance(result.values[name], list) and len(result.values[name]) > 1:
        raise StudioError(
            f"{name} differs between the curves.",
            remedy=Remedy(f"Fix {name}, or choose one of {result.curves}", "curve"),
        )
    return value_on_curve(result, name, result.curves[0] if curve is None else curve)


def fitted_device(
    result: "Result", curve: int | None, fixed: Mapping[str, Any], ports: Mapping[str, str]
) -> Device:
    """The device as it was fitted; with the values of `curve`, where curves differ."""
    check_curve(result, curve)
    settings, data = check_settings(result.settings), result.data
    model = apply_ties(result.model, settings)
    selection = select_for(model, data, settings)
    columns = {n: data.columns[c[0]] for n, c in selection.sources.items() if c and c[0] in data.columns}
    known = {n: on_curve(result, n, curve) for n in model.parameters if n in result.values and n not in fixed}
    remarks = provenance(result, curve, fixed)

    rows = result.rows if curve is None else result.rows[data.column("curve")[result.rows] == curve]
    biases = find_terminals(model, columns, ports)
    for name, entry in model.inputs.items():
        if name not in selection:
            continue
        seen = model.quantities[name].unit.from_si(selection.as_measured[name][rows])
        if not np.isfinite(seen).all() or name in fixed:
            continue
        low, high = float(seen.min()), float(seen.max())
        span = f"{name} = {low:.6g}{f' to {high:.6g}' if high > low else ''} {entry.unit}".rstrip()
        varied = high - low > SAME_CONDITION * max(abs(low), abs(high))
        if name in biases.voltages or name in biases.currents:
            remarks.append(f"Fitted at {span}.")
        elif varied:
            inside = entry.default is not None and low <= entry.default <= high
            known[name] = entry.default if inside and entry.default is not None else float(np.median(seen))
            remarks.append(f"Fitted over {span}; set the parameter {name} to move within that.")
        else:
            known[name] = float(f"{np.median(seen):.12g}")
    return make_device(model, known, fixed, ports, result.polarity, columns, remarks)
