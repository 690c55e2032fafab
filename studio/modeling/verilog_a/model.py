"""The kind of Model that a Verilog-A source and a card make."""

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from studio.errors import StudioError
from studio.findings import caution
from studio.modeling.cards.card import Card, choose_card
from studio.modeling.cards.library import Library
from studio.modeling.entries import Input, Output, Parameter, Quantity
from studio.modeling.model import Array, Model, Rows
from studio.modeling.sources import Place, Sources
from studio.modeling.verilog_a.describing import described, module_for
from studio.modeling.verilog_a.evaluator import MULTIPLIER, TEMPERATURE
from studio.modeling.verilog_a.instance import NOMINAL_TEMPERATURE, Instantiator, Settings
from studio.modeling.verilog_a.network import FREQUENCY, Wanted
from studio.modeling.verilog_a.parser import parse
from studio.modeling.verilog_a.simulator import Simulator
from studio.modeling.verilog_a.sizes import Sizes
from studio.modeling.verilog_a.syntax import Module
from studio.modeling.verilog_a.terminals import terminals_of
from studio.units import parse_unit

_SAME = 1e-14  # Relative. A value this close to the card's has only been printed and read again.


def _one_or_many(row: Any) -> Any:
    if np.ndim(row) and not (row == row[0]).all():
        return np.asarray(row, dtype=float)
    return float(row[0] if np.ndim(row) else row)


class CompactModel(Model):
    """Every parameter is fixed at the card's value, in the source's own unit, and signs are the device's own.

    Where the card makes a parameter depend on the size, its value here is the one at the default size. Changing
    it scales the card's expression, or shifts all bins alike.
    """

    kind = "verilog-a"
    traceable = False

    def __init__(self, sources: Sources, modules: list[Module], card: Card) -> None:
        self.sources, self.card = sources, card
        module = self.module = module_for(modules, card)
        setup = self.setup = Instantiator(module, card)
        self.name = module.name if card.name == f"{module.name}_card".lower() else card.name
        self.description = f"The Verilog-A module {module.name} of {sources.main}"
        self.notes = tuple(setup.notes)
        self.remarks = tuple(caution("unknown-parameters", text) for text in self.notes)
        self.bins = setup.bins
        self._sizes = Sizes(setup)
        self.sizes = tuple(self._sizes.inputs)
        passed = {setup.own_name(key) for _, formulas in card.devices for key in formulas}
        own = [name for name in setup.numeric if name not in (*setup.of_instance, *self.sizes, *passed)]
        self.terminals = terminals_of(module, {*own, *self.sizes})
        self.device = self.terminals.device

        self.inputs, self.parameters, self.quantities = {}, {}, {}
        self._declare_inputs({*own, *self.sizes})
        for name in own:
            self._declare_parameter(name)
        self._declare_results()
        by_precedence = [*self.parameters, *self.sizes, *self.quantities]
        self._spellings = {name.lower(): name for name in reversed(by_precedence)} | self._sizes.aliases
        self._spellings["multiplier"] = self.multiplier or self.spelling("m")

        # What is not supported is refused now, and not at the first use.
        self.simulator = Simulator(module, self.terminals.driven)
        self.simulator.build(setup.settings | {TEMPERATURE: NOMINAL_TEMPERATURE}, set())

    def _declare_inputs(self, taken: set[str]) -> None:
        inputs = self.inputs
        for name, port in self.terminals.biases.items():
            default = 0.0 if name == "Vbs" else None
            inputs[name] = Input(unit="V", description=f"Voltage of {port}", default=default, min=0, max=1)
        for name, port in self.terminals.port_biases.items():
            inputs[name] = Input(unit="V", description=f"Potential of {port}", default=0)
        self.temperature = "T_ambient" if "T" in taken else "T"
        inputs[self.temperature] = Input(
            unit="K", description="Ambient temperature", default=NOMINAL_TEMPERATURE
        )
        self.frequency = "frequency" if "f" in taken else "f"
        inputs[self.frequency] = Input(unit="Hz", description="Frequency, for noise", default=1)
        inputs |= self._sizes.inputs
        self.multiplier = None  # Unless the source or subcircuit has one of its own.
        if "m" not in self._sizes.keys.values():
            self.multiplier = "M" if self.setup.own_name("m") == MULTIPLIER else "multiplier"
            inputs[self.multiplier] = Input(description="Devices in parallel", default=1)
        for name, entry in inputs.items():
            unit = parse_unit(entry.unit)
            self.quantities[name] = Quantity(
                entry.unit, unit, entry.description, mirror=False, depends=frozenset([name])
            )

    def _declare_parameter(self, name: str) -> None:
        unit, symbol, description = described(self.module.parameters[name])
        value, (low, high) = self.setup.nominal.parameter(name), self.setup.bounds(name)
        self.parameters[name] = Parameter.model_construct(
            unit=unit,
            description=description,
            value=value,
            min=min(low, value),  # A default may lie outside the range, to mean "not given".
            max=max(high, value),
            scale="log" if value > 0 and low >= 0 else "linear",
            fixed=True,
        )
        # Kernels of other models work in SI. This one takes each number as the card has it.
        own_unit = replace(parse_unit(symbol), factor=1.0, offset=0.0)
        self.quantities[name] = Quantity(
            symbol, own_unit, description, mirror=False, depends=frozenset([name])
        )

    def _declare_results(self) -> None:
        readings = dict(self.terminals.readings)
        self.outputs = {
            name: Output(unit=unit, description=description)
            for name, (wanted, unit, description) in readings.items()
            if wanted.kind == "current"
        }
        self.intermediates = tuple(name for name in readings if name not in self.outputs)
        for name, declared in self.module.variables.items():  # What the source reports of an operating point.
            is_reported = "desc" in declared.attributes or "units" in declared.attributes
            if is_reported and name.isidentifier() and name not in self.quantities:
                readings.setdefault(name, (Wanted("variable", name), *described(declared)[1:]))
        everything = frozenset(self.given)
        self._wanted = {name: wanted for name, (wanted, _, _) in readings.items()}
        for name, (_, unit, description) in readings.items():
            own_unit = replace(parse_unit(unit), factor=1.0, offset=0.0)
            self.quantities[name] = Quantity(unit, own_unit, description, mirror=False, depends=everything)

    def to_dict(self) -> dict[str, Any]:
        return {"kind": self.kind, "card": self.card.text(), "source": self.sources.packed()}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "CompactModel":
        if not (isinstance(stored.get("card"), str) and isinstance(stored.get("source"), str)):
            raise StudioError("A stored Verilog-A model needs its source and its card.")
        card = choose_card(Library(Sources("the card", {"the card": stored["card"]})), None)
        sources = Sources.unpacked(stored["source"])
        return cls(sources, parse(sources), card)

    def spelling(self, name: str) -> str:
        if name in self.quantities:
            return name
        own = self.setup.own_name(name)
        if own in self.quantities:
            return own
        return self._spellings.get(name.lower(), name)

    def evaluate(
        self,
        values: Mapping[str, Any],
        outputs: Sequence[str] | None = None,
        *,
        polarity: int = 1,
        strict: bool = True,
    ) -> dict[str, Array]:
        """As for any Model, but only the currents unless more is asked for."""
        wanted = [outputs] if isinstance(outputs, str) else list(outputs or self.outputs)
        spelled = [self.spelled(str(text)) for text in wanted]
        given = {self.spelling(str(name)): value for name, value in values.items()}
        if len(given) < len(values):
            raise StudioError(
                "A parameter is given twice, under names that differ only in case or are aliases."
            )
        named = [name for name in self.terminals.biases if name in given]
        by_port = [
            name for name in self.terminals.port_biases if name in given and name not in self.extra_biases
        ]
        if named and any(np.any(self._numbers(name, given[name])) for name in by_port):
            raise StudioError(f"Give either {', '.join(self.terminals.biases)} or the ports' potentials.")
        if by_port and not named:
            given |= dict.fromkeys(self.terminals.biases, 0.0)
        found = super().evaluate(given, spelled, polarity=polarity, strict=strict)
        return {text: found[own] for text, own in zip(wanted, spelled, strict=True)}

    @property
    def extra_biases(self) -> list[str]:
        """The potentials of the ports that no customary voltage covers, such as a bipolar transistor's substrate."""
        covered = len(self.terminals.biases) + 1 if self.terminals.biases else 0
        return list(self.terminals.port_biases)[covered:]

    def changed(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Those of `values` that are parameters, and differ from the card's."""
        found = {}
        for name, entry in self.parameters.items():
            row, card = values.get(name, entry.value), entry.value or 0.0
            if not np.all((row == card) | (abs(row - card) <= _SAME * abs(card))):
                found[name] = row
        return found

    def _symbol(self, name: str) -> Hashable:
        """What the graph calls an input or parameter."""
        if port := self.terminals.biases.get(name) or self.terminals.port_biases.get(name):
            return "potential", port
        in_formulas = self._sizes.keys.get(name, "temper" if name == self.temperature else "")
        chooses = name in self.sizes and (self.card.wrapped or len(self.bins) > 1)
        if in_formulas in self.card.mentioned or chooses or name == self.multiplier:
            raise StudioError(f"{self.name} has no derivative by {name}, which acts through the card.")
        return {self.temperature: TEMPERATURE, self.frequency: FREQUENCY}.get(name, name)

    def _jobs(
        self, given: Rows, moved: Sequence[str]
    ) -> Iterator[tuple[Any, Settings, dict[str, Any], dict[str, Any]]]:
        """For each group of points: the module's parameters, the potentials, and the slope of each parameter moved."""
        rows = {name: _one_or_many(row) for name, row in zip(self.given, given, strict=True)}
        changed = self.changed(rows) | {name: rows[name] for name in moved if name in self.parameters}
        for name, value in self.changed(changed).items():
            self.setup.check(name, value)
        if not np.all(rows[self.temperature] > 0):
            raise StudioError(f"{self.temperature} must be above absolute zero. A bare number is in K.")
        for points, settings in self._sizes.groups(rows, rows[self.temperature], _count(given)):
            here = {name: row[points] if np.ndim(row) else row for name, row in rows.items()}
            settings, slopes = settings | {TEMPERATURE: here[self.temperature]}, {}
            for name in changed:
                settings[name], slopes[name] = self.setup.following(name, here[name], settings.get(name))
            for name in set(self.sizes).intersection(moved):
                settings[name] = self.quantities[name].from_equations(here[name])
                slopes[name] = 1 / self.quantities[name].unit.factor
            if self.multiplier and np.any(here[self.multiplier] != 1):
                self.setup.check(MULTIPLIER, here[self.multiplier])
                settings[MULTIPLIER] = settings.get(MULTIPLIER, 1.0) * here[self.multiplier]
            potentials = {port: here[name] for name, port in self.terminals.port_biases.items()}
            for name, port in self.terminals.biases.items():
                potentials[port] = potentials[port] + here[name]
            yield points, settings, potentials | {FREQUENCY: here[self.frequency]}, slopes

    def compute(
        self, names: Sequence[str], given: Rows, by: Sequence[str] = (), along: Sequence[str] = ()
    ) -> Array:
        layers = np.zeros((1 + len(by), len(names), _count(given)))
        if not layers.size:
            return layers
        results = [k for k, name in enumerate(names) if name in self._wanted]
        wanted = list(dict.fromkeys(self._wanted[names[k]] for k in results))
        order = [wanted.index(self._wanted[names[k]]) for k in results]
        symbols = {"by": [self._symbol(name) for name in by], "along": [self._symbol(name) for name in along]}
        for points, settings, potentials, slopes in self._jobs(given, [*by, *along]) if results else ():
            found = self.simulator.run(wanted, settings, potentials, len(points), **symbols)[:, order]
            for k, name in enumerate(by):
                found[1 + k] *= slopes.get(name, 1.0)
            found *= math.prod(slopes.get(name, 1.0) for name in along)
            layers[np.ix_(range(len(layers)), results, points)] = found
        for k, name in enumerate(names):
            if name in self.given and along:
                layers[0, k] = list(along) == [name]
            elif name in self.given:
                layers[0, k] = given[self.given.index(name)]
                layers[1:, k] = np.array([other == name for other in by])[:, None]
        return layers

    def stop_place(self, given: Rows) -> Place | None:
        """Where the source would end a simulation with $finish or $error at one of these points, if anywhere."""
        for points, settings, potentials, _ in self._jobs(given, ()):
            if place := self.simulator.stop_place(settings, potentials, len(points)):
                return place
        return None


def _count(given: Rows) -> int:
    return int(np.broadcast_shapes((1,), *{np.shape(row) for row in given})[0])
