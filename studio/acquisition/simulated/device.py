"""The simulated device under test: any model, seen as terminal voltages and currents."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from studio.acquisition.declaration import terminals_of
from studio.acquisition.plan import Plan
from studio.devices.device import ROOM_TEMPERATURE
from studio.devices.table import devices, lineage
from studio.errors import StudioError, suggest
from studio.units import parse_unit, parse_value

if TYPE_CHECKING:
    from studio.modeling.model import Model

Array = NDArray[np.float64]
RESISTANCE = 1000.0  # ohm from each terminal to ground, when a custom plan names no model

# Plausible n-type devices, and how they drift after 1 s of stress, for plans that do not say.
_EXAMPLES: dict[str, tuple[dict[str, float], dict[str, float]]] = {
    "diode": ({"Is": 1e-10, "n": 1.8, "Rs": 20}, {"Is": 1e-11}),
    "schottky": ({"phi_b": 0.7, "n": 1.05, "Rs": 50, "area": 1e-3}, {"phi_b": -1e-3}),
    "mosfet": ({"Vt": 0.5, "beta": 1e-3, "theta1": 0.1, "eta": 1.3, "lambda": 0.05}, {"Vt": 0.01}),
    "junction_capacitance": ({"Cj0": 3e-11, "Vj": 0.75, "M": 0.5}, {}),
    "solar_cell": ({"Iph": 2e-3, "Is": 1e-14, "n": 1.5, "Rs": 20, "Rsh": 2e4}, {}),
    "bipolar": ({"Is": 1e-16, "n": 1, "beta_F": 120}, {"beta_F": -1}),
}

# The kinds whose usual model has another name. With None, resistors stand in.
_USUAL = {"capacitor": "junction_capacitance", "solar-cell": "solar_cell", "resistor": None, "custom": None}


class Device:
    """`values` are the model's parameters before any stress, in their declared units."""

    def __init__(self, plan: Plan) -> None:
        declared, settings = plan.declared, plan.declared.simulation
        self.temperature = declared.temperature or ROOM_TEMPERATURE
        self._terminals = list(plan.sources)
        self._exponent = settings.drift_exponent
        self._model: Model | None = None
        self.description: dict[str, Any] = {"resistance": RESISTANCE}
        name = settings.model or _USUAL.get(declared.device, declared.device)
        if name is None:
            if settings.parameters or settings.drift or settings.wiring:
                raise StudioError("simulation: a custom plan needs a model for these settings to apply to.")
            return
        model = self._model = _load(name, plan)
        self._voltages, self._currents, self._common = _wiring(model, plan)
        self._inward = -1 if model.device and devices()[model.device].delivers else 1
        self.polarity = settings.polarity or _polarity(plan)
        usual, usual_drift = (self._mirrored(model, table) for table in _EXAMPLES.get(name, ({}, {})))
        self.values = self._values(model, plan, usual)
        self.drift = self._typed(model, usual_drift if settings.drift is None else settings.drift, "drift")
        self.description = {"model": model.name, "parameters": self.values, "polarity": self.polarity}
        if declared.stress:
            self.description |= {"drift": self.drift, "drift_exponent": self._exponent}
        self.currents(dict.fromkeys(self._terminals, 0.0), 0.0)  # Any complaint comes before the run.

    def _mirrored(self, model: "Model", values: Mapping[str, float | None]) -> dict[str, float]:
        """The values of an n-type device, with the signs that they have in this one."""
        known = {name: (model.quantities[name], value) for name, value in values.items() if value is not None}
        return {
            name: float(f"{quantity.from_equations(quantity.to_equations(value), self.polarity):.12g}")
            for name, (quantity, value) in known.items()
        }

    def _typed(self, model: "Model", given: Mapping[str, Any], table: str) -> dict[str, float]:
        units = {name: model.quantities[name].symbol for name in model.given if name not in self._voltages}
        for name in given:
            if name not in units:
                raise StudioError(f"simulation.{table}: {model.name} has no '{name}'. {suggest(name, units)}")
        return {name: parse_value(value, units[name], name) for name, value in given.items()}

    def _values(self, model: "Model", plan: Plan, usual: dict[str, float]) -> dict[str, float]:
        declared, values = plan.declared, dict[str, float]()
        given = self._typed(model, declared.simulation.parameters, "parameters")
        stated = {"T": self.temperature, "W": declared.W, "L": declared.L, "area": declared.area}
        own = self._mirrored(model, {name: spec.value for name, spec in model.parameters.items()})
        own |= self._mirrored(model, {name: spec.default for name, spec in model.inputs.items()})
        missing = []
        for name in model.given:
            if name in self._voltages:
                continue
            in_si = stated.get(name)
            from_plan = None if in_si is None else parse_unit(model.quantities[name].symbol).from_si(in_si)
            choices = (given.get(name), from_plan, usual.get(name), own.get(name))
            if (value := next((choice for choice in choices if choice is not None), None)) is None:
                missing.append(name)
            else:
                values[name] = value
        if missing:
            raise StudioError(f"simulation.parameters must give {', '.join(missing)} for {model.name}.")
        if "T" in given:
            self.temperature = parse_unit(model.quantities["T"].symbol).to_si(given["T"])
        return values

    def _evaluate(self, model: "Model", voltages: Mapping[str, ArrayLike], age: float) -> dict[str, Array]:
        """The model's outputs in SI. A terminal with no source is grounded."""
        values: dict[str, Any] = dict(self.values)
        if "T" in values:
            values["T"] = parse_unit(model.quantities["T"].symbol).from_si(self.temperature)
        for name, shift in self.drift.items():
            values[name] += shift * age**self._exponent
        for name, (plus, minus) in self._voltages.items():
            difference = np.atleast_1d(np.subtract(voltages.get(plus, 0.0), voltages.get(minus, 0.0)))
            values[name] = parse_unit(model.quantities[name].symbol).from_si(difference)
        found = model.evaluate_plain(values, polarity=self.polarity)
        return {name: parse_unit(model.quantities[name].symbol).to_si(found[name]) for name in model.outputs}

    def currents(self, voltages: Mapping[str, ArrayLike], age: float) -> dict[str, Array]:
        """The current into each terminal in A, after `age` seconds of stress."""
        shape = np.broadcast_shapes((1,), *(np.shape(volts) for volts in voltages.values()))
        into = {name: np.zeros(shape) for name in self._terminals}
        if self._model is None:
            return {name: into[name] + np.asarray(voltages[name]) / RESISTANCE for name in into}
        outputs = self._evaluate(self._model, voltages, age)
        for output, terminal in self._currents.items():
            for name, sign in ((terminal, 1), (self._common, -1)):
                if name in into:
                    into[name] = into[name] + sign * self._inward * outputs[output]
        return into

    def capacitance(self, voltages: Mapping[str, float], age: float) -> float:
        """F; none unless the model has an output C."""
        return self._output("C", voltages, age) or 0.0

    def white_noise(self, voltages: Mapping[str, float], age: float) -> float | None:
        """A^2/Hz, if the model has an output S_I."""
        return self._output("S_I", voltages, age)

    def _output(self, name: str, voltages: Mapping[str, float], age: float) -> float | None:
        if self._model is None or name not in self._model.outputs:
            return None
        return float(np.ravel(self._evaluate(self._model, voltages, age)[name])[0])


def _load(name: str, plan: Plan) -> "Model":
    from studio.modeling.library import load_model

    return load_model(plan.folder / name if not name.isidentifier() else name)


def _polarity(plan: Plan) -> int:
    """A transistor that the plan drives negative is taken to be p-type."""
    for name in ("drain", "collector"):
        if name in plan.sources:
            common = next((t for n, t in plan.declared.terminals.items() if n in ("source", "emitter")), None)
            bias = np.mean(plan.declared.terminals[name].levels) - (np.mean(common.levels) if common else 0)
            return -1 if bias < 0 else 1
    return 1


def _wiring(model: "Model", plan: Plan) -> tuple[dict[str, tuple[str, str]], dict[str, str], str]:
    """The model's voltages between the plan's terminals, its currents by terminal, and the one they return by."""
    terminals, wiring = list(plan.sources), dict(plan.declared.simulation.wiring)
    direct = {f"I_{name}": name for name in terminals if f"I_{name}" in model.outputs}
    if direct:
        return {f"V_{name}": (name, "") for name in terminals if f"V_{name}" in model.inputs}, direct, ""
    kind = lineage(model.device or "diode")[-1]
    device = devices()[kind]
    voltages, currents, common = dict(device.voltages), dict(device.currents), device.terminals[-1]
    if model.device is None:
        ins, outs = _of_unit(model, model.inputs, "V"), _of_unit(model, model.outputs, "A")
        if len(ins) != 1 or len(outs) != 1:
            raise StudioError(
                f"{model.name} cannot be wired to the bench. It needs one input in V and one output in A, "
                f"or inputs and outputs named like V_{terminals[0]} and I_{terminals[0]}."
            )
        voltages, currents = {ins[0]: voltages["V"]}, {outs[0]: "anode"}
    needed, optional = terminals_of(kind)
    for role, terminal in wiring.items():
        if role not in needed + optional or terminal not in terminals:
            raise StudioError(
                f"simulation.wiring: {role} = '{terminal}' must join one of {', '.join(needed + optional)} "
                f"to one of {', '.join(terminals)}."
            )
    if (
        len(device.terminals) == 2
        and plan.declared.device == "custom"
        and not {"anode", "cathode"} & {*wiring, *terminals}
    ):
        wiring["anode"] = plan.swept or terminals[0]
    if not any(wiring.get(role, role) in terminals for role in (*needed, common)):
        raise StudioError(
            f"simulation.wiring must say which terminals are the {' and '.join(needed)} of {model.name}."
        )
    return (
        {
            name: (wiring.get(a, a), wiring.get(b, b))
            for name, (a, b) in voltages.items()
            if name in model.inputs
        },
        {name: wiring.get(role, role) for name, role in currents.items() if name in model.outputs},
        wiring.get(common, common),
    )


def _of_unit(model: "Model", names: Iterable[str], unit: str) -> list[str]:
    wanted = parse_unit(unit).dimension
    return [name for name in names if parse_unit(model.quantities[name].symbol).dimension == wanted]
