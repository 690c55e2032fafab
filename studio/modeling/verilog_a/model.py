"""The kind of Model that a Verilog-A source and a card make."""

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from studio.errors import StudioError
from studio.modeling.cards.card import Card, choose_card
from studio.modeling.cards.expressions import Formula
from studio.modeling.cards.library import Library, ModelCard
from studio.modeling.entries import Input, Output, Parameter, Quantity
from studio.modeling.model import Array, Model, Rows
from studio.modeling.sources import Place, Sources
from studio.modeling.verilog_a.describing import described, module_for
from studio.modeling.verilog_a.evaluator import MULTIPLIER, TEMPERATURE
from studio.modeling.verilog_a.instance import NOMINAL_TEMPERATURE, Instantiator, Settings
from studio.modeling.verilog_a.network import FREQUENCY, Wanted
from studio.modeling.verilog_a.parser import parse
from studio.modeling.verilog_a.simulator import Simulator
from studio.modeling.verilog_a.syntax import Module
from studio.modeling.verilog_a.terminals import terminals_of
from studio.units import parse_unit

_SAME = 1e-14  # Relative. A value this close to the card's has only been printed and read again.


def _not_given(default: float) -> float:
    """The default of an input that the source treats differently once it is given: next to what anyone would type."""
    return math.nextafter(default, math.inf) if default else 1e-300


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
        self.bins = [own for own in card.models if own.type.lower() == setup.model.type.lower()]
        self.inputs, self.parameters, self.quantities = {}, {}, {}
        self._aliases: dict[str, str] = {}

        self.sizes = {self._size_name(key): key for key in setup.defaults}  # the card's name of each
        passed = {setup.own_name(key) for _, formulas in card.devices for key in formulas}
        own = [name for name in setup.numeric if name not in (*setup.of_instance, *self.sizes, *passed)]
        terminals = self.terminals = terminals_of(module, {*own, *self.sizes})
        self.device = terminals.device
        self._declare_inputs({*own, *self.sizes})
        for name in own:
            self._declare_parameter(name)
        self._declare_results()
        self._lower = {name.lower(): name for name in reversed([*self.parameters, *self.sizes, *self.quantities])}

        self.simulator = Simulator(module, terminals.driven)
        self.simulator.build(setup.settings | {TEMPERATURE: NOMINAL_TEMPERATURE}, set())  # Refuse early, if at all.

    def _size_name(self, key: str) -> str:
        own = self.setup.own_name(key)
        if own in self.setup.of_instance and own.lower() == key:
            return own
        return "M" if key == "m" and own == MULTIPLIER else self.card.offered[key].name

    def _add_input(self, name: str, unit: str, description: str, default: float | None, **range_: float) -> None:
        self.inputs[name] = Input.model_construct(unit=unit, description=description, default=default, **range_)  # type: ignore[arg-type]
        self.quantities[name] = Quantity(unit, parse_unit(unit), description, False, frozenset([name]))

    def _declare_inputs(self, taken: set[str]) -> None:
        setup, terminals = self.setup, self.terminals
        for name, port in terminals.biases.items():
            self._add_input(name, "V", f"Voltage of {port}", 0.0 if name == "Vbs" else None, min=0.0, max=1.0)
        for name, port in terminals.port_biases.items():
            self._add_input(name, "V", f"Potential of {port}", 0.0)
        self.temperature = "T" if "T" not in taken else "T_ambient"
        self._add_input(self.temperature, "K", "Ambient temperature", NOMINAL_TEMPERATURE)
        self.frequency = "f" if "f" not in taken else "frequency"
        self._add_input(self.frequency, "Hz", "Frequency, for noise", 1.0)
        for name, key in self.sizes.items():
            declared = self.module.parameters.get(name)
            _, symbol, description = described(declared) if declared else ("", "", "")
            minds = bool(self.card.offered[key].names) if key in self.card.offered else setup.minds_being_given(name)
            self._add_input(name, symbol, description, _not_given(setup.defaults[key]) if minds else setup.defaults[key])
        # The subcircuit's ng is the module's NF, if every device line passes it on as it is.
        lines = [{key: own.bare.lower() for key, own in formulas.items()} for _, formulas in self.card.devices]
        for name, key in self.sizes.items():
            self._aliases |= {own: name for own in lines[0] if all(line.get(own) == key for line in lines)} if lines else {}
        self.multiplier = None
        own_m = next((name for name, key in self.sizes.items() if key == "m"), None)
        if own_m is None:
            self.multiplier = "M" if setup.own_name("m") == MULTIPLIER else "multiplier"
            self._add_input(self.multiplier, "", "Devices in parallel", 1.0)
        self._aliases["multiplier"] = own_m or str(self.multiplier)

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
        self.quantities[name] = Quantity(symbol, own_unit, description, False, frozenset([name]))

    def _declare_results(self) -> None:
        readings = dict(self.terminals.readings)
        self.outputs = {
            name: Output(unit=unit, description=description)
            for name, (wanted, unit, description) in readings.items()
            if wanted.kind == "current"
        }
        self.intermediates = tuple(name for name in readings if name not in self.outputs)
        for name, declared in self.module.variables.items():  # What the source reports of an operating point.
            if {"desc", "units"} & declared.attributes.keys() and name.isidentifier() and name not in self.quantities:
                readings.setdefault(name, (Wanted("variable", name), *described(declared)[1:]))
        everything = frozenset(self.given)
        self._wanted = {name: wanted for name, (wanted, _, _) in readings.items()}
        for name, (_, unit, description) in readings.items():
            own_unit = replace(parse_unit(unit), factor=1.0, offset=0.0)
            self.quantities[name] = Quantity(unit, own_unit, description, False, everything)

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
        return self._aliases.get(name.lower()) or self._lower.get(name.lower(), name)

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
            raise StudioError("A parameter is given twice, under names that differ only in case or are aliases.")
        by_port = [name for name in self.terminals.port_biases if name in given]
        if by_port and not given.keys() & self.terminals.biases:
            given |= dict.fromkeys(self.terminals.biases, 0.0)
        elif self.terminals.biases and (named := set(by_port) - set(self.extra_biases)):
            if any(np.any(self._numbers(name, given[name])) for name in named):
                raise StudioError(f"Give either {', '.join(self.terminals.biases)} or the ports' potentials.")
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

    def _following(self, name: str, value: Any, at_size: Any) -> tuple[Any, Any]:
        """What a parameter's new `value` becomes at a size where the card has `at_size`, and the slope of that."""
        nominal = self.parameters[name].value
        if at_size is None or np.all(at_size == nominal):
            return value, 1.0
        if len(self.bins) > 1 or not nominal:
            return at_size + (value - nominal), 1.0
        return at_size * (value / nominal), at_size / nominal

    def card_with(self, values: Mapping[str, float]) -> Card:
        """The card that gives what this model does with `values` for some of its parameters."""
        changed, card = self.changed(values), self.card
        sized = {*self.setup.defaults, "temper"}

        def rewritten(model: ModelCard) -> dict[str, Formula]:
            formulas = dict(model.values)
            for name, value in changed.items() if model in self.bins else ():
                key = next((key for key, own in formulas.items() if self.setup.own_name(own.name) == name), name.lower())
                old, nominal = formulas.get(key), self.parameters[name].value or 0.0
                text = repr(float(value))
                if old and (card.depends_on(old, sized) or (len(self.bins) > 1 and old.names)):
                    shifted = len(self.bins) > 1 or not nominal
                    text = f"'({old.bare})+({value - nominal!r})'" if shifted else f"'({old.bare})*({value / nominal!r})'"
                elif old and len(self.bins) > 1:
                    text = repr(float(self._following(name, value, card.scope({}, NOMINAL_TEMPERATURE).work_out(old))[0]))
                formulas[key] = Formula(old.name if old else name, text, model.place)
            return formulas

        return card.with_values(rewritten)

    def _groups(self, rows: Mapping[str, Any], count: int) -> Iterator[tuple[Any, Settings]]:
        """Points for which the card sets the same parameters, with their values: numbers, or arrays where they differ."""
        defaults = {name: self.quantities[name].to_equations(self.inputs[name].default) for name in self.sizes}
        names = [name for name in self.sizes if np.any(rows[name] != defaults[name])]
        columns = [rows[name] for name in names]
        columns.append(rows[self.temperature] if "temper" in self.card.mentioned else NOMINAL_TEMPERATURE)
        table = np.stack(np.broadcast_arrays(*map(np.atleast_1d, columns)), axis=1)
        if not np.isfinite(table).all():
            raise StudioError(f"{', '.join(names)} must be finite.")
        # Equal sizes come in long runs, and sorting only the first of each is much quicker.
        starts = np.r_[True, (table[1:] != table[:-1]).any(1)]
        distinct, of_run = np.unique(table[starts], axis=0, return_inverse=True)
        size_of = np.broadcast_to(of_run.ravel()[np.cumsum(starts) - 1], count)
        alike: dict[frozenset[str], dict[int, Settings]] = {}
        for number, (*values, kelvin) in enumerate(distinct.tolist()):
            given = tuple(
                (self.sizes[name], float(self.quantities[name].from_equations(value)))
                for name, value in zip(names, values, strict=True)
                if value != defaults[name] or self.inputs[name].default == self.setup.defaults[self.sizes[name]]
            )
            settings = self.setup.resolved(given, kelvin)
            alike.setdefault(frozenset(settings), {})[number] = settings
        for members in alike.values():
            points = np.flatnonzero(np.isin(size_of, list(members)))
            place, (first, *others) = np.searchsorted(list(members), size_of[points]), members.values()
            differing = [name for name, value in first.items() if any(own[name] != value for own in others)]
            yield points, first | {name: np.array([own[name] for own in members.values()])[place] for name in differing}

    def _symbol(self, name: str) -> Hashable:
        """What the graph calls an input or parameter."""
        if port := self.terminals.biases.get(name) or self.terminals.port_biases.get(name):
            return "potential", port
        special = {self.temperature: TEMPERATURE, self.frequency: FREQUENCY}
        by_card = self.sizes.get(name, "temper" if name == self.temperature else "") in self.card.mentioned
        if by_card or name == self.multiplier or (name in self.sizes and (self.card.wrapped or len(self.bins) > 1)):
            raise StudioError(f"{self.name} has no derivative by {name}, which acts through the card.")
        return special.get(name, name)

    def _jobs(self, given: Rows, moved: Sequence[str]) -> Iterator[tuple[Any, Settings, dict[str, Any], dict[str, Any]]]:
        """For each group of points: the module's parameters, the potentials, and the slope of each parameter moved."""
        rows = {name: _one_or_many(row) for name, row in zip(self.given, given, strict=True)}
        changed = self.changed(rows) | {name: rows[name] for name in moved if name in self.parameters}
        for name, value in self.changed(changed).items():
            self.setup.check(name, value)
        if np.any(rows[self.temperature] <= 0):
            raise StudioError(f"{self.temperature} must be above absolute zero. A bare number is in K.")
        for points, settings in self._groups(rows, _count(given)):
            here = {name: row[points] if np.ndim(row) else row for name, row in rows.items()}
            settings, slopes = settings | {TEMPERATURE: here[self.temperature]}, {}
            for name in changed:
                settings[name], slopes[name] = self._following(name, here[name], settings.get(name))
            for name in self.sizes.keys() & moved:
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
