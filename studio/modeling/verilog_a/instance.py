"""A module with its card: which parameters there are, and the value of each for a device of a given size."""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from studio.errors import StudioError
from studio.modeling.cards.card import BIN_LIMITS, Card, Instance
from studio.modeling.cards.expressions import Formula
from studio.modeling.cards.library import ModelCard, listed
from studio.modeling.verilog_a.evaluator import MULTIPLIER, TEMPERATURE, Evaluator
from studio.modeling.verilog_a.graph import Graph
from studio.modeling.verilog_a.syntax import Declared, Expression, Interval, Literal, Module, Operation

NOMINAL_TEMPERATURE = 300.15  # K, as in SPICE
_FOR_THE_SIMULATOR = {"level", "version", "wnflag", *BIN_LIMITS}
# Where a source marks no parameter as the instance's, these are taken to be.
_USUAL_SIZES = {"w", "l", "area"}
_USUAL_OF_A_MOSFET = {"nf", "ad", "as", "pd", "ps", "nrd", "nrs", "sa", "sb", "sd", "nfin", "mult"}
_POLARITIES = {"nmos": 1.0, "npn": 1.0, "pmos": -1.0, "pnp": -1.0}

Settings = dict[str, Any]  # By the module's own names, with MULTIPLIER among them.


class Bounds(NamedTuple):
    low: float
    high: float


def _is_constant(expression: Expression | None) -> bool:
    if isinstance(expression, Operation):
        return all(map(_is_constant, expression.operands))
    return isinstance(expression, Literal)


class Instantiator:
    """`defaults` has the instance parameters, by their names in lower case. `nominal` gives the rest at that size."""

    def __init__(self, module: Module, card: Card) -> None:
        self.module, self.card = module, card
        settable = [name for name, declared in module.parameters.items() if not declared.local]
        aliases = {alias: name for alias, name in module.aliases.items() if name in (*settable, MULTIPLIER)}
        exact = aliases | {name: name for name in settable}
        self._names = {key.lower(): name for key, name in exact.items()} | exact
        self.numeric = [name for name in settable if self._is_number(module.parameters[name])]
        self.of_instance = self._instance_parameters()
        if self.own_name("m") is None:
            self._names["m"] = MULTIPLIER
        self.resolved = lru_cache(maxsize=1024)(self._resolved)

        self.defaults: dict[str, float] = {}
        self.source_defaults = Evaluator(module, Graph(), {TEMPERATURE: NOMINAL_TEMPERATURE})
        reference = self._instance({}, NOMINAL_TEMPERATURE, any_bin=True)
        self.model = reference.model
        self.bins = [own for own in card.models if own.type.lower() == self.model.type.lower()]
        self.notes = self._check_names(reference.model)
        self.settings = self._settings(reference, {})
        self.nominal = Evaluator(module, Graph(), self.settings | {TEMPERATURE: NOMINAL_TEMPERATURE})
        for name, value in self.settings.items():
            self.check(name, value, f" in {card.name}")
        self.defaults = {
            name: reference.scope.work_out(own) * card.factor(name) for name, own in card.offered.items()
        }
        if not card.wrapped:
            self.defaults |= {name.lower(): self.nominal.parameter(name) for name in self.of_instance}

    @staticmethod
    def _is_number(declared: Declared) -> bool:
        return declared.type != "string" and declared.span is None

    def own_name(self, name: str) -> str | None:
        return self._names.get(name) or self._names.get(name.lower())

    def _instance_parameters(self) -> list[str]:
        attributes = {name: self.module.parameters[name].attributes for name in self.numeric}
        marked = [
            name for name, own in attributes.items() if own.get("type") == "instance" or "instance" in own
        ]
        if marked:
            return marked
        lower = {name.lower() for name in self.numeric}
        usual = _USUAL_SIZES | (
            _USUAL_OF_A_MOSFET if {"w", "l"} <= lower and len(self.module.ports) > 3 else set()
        )
        return [
            name for name in self.numeric if name.lower() in usual and self.own_name(name.lower()) == name
        ]

    def minds_being_given(self, name: str) -> bool:
        """Whether setting a parameter to its default differs from leaving it out."""
        asked = {self.module.aliases.get(own, own) for own in self.module.asked_if_given}
        return name in asked or not _is_constant(self.module.parameters[name].default)

    def _check_names(self, model: ModelCard) -> list[str]:
        names = [own.name for key, own in model.values.items() if key not in _FOR_THE_SIMULATOR]
        unknown = [name for name in names if self.own_name(name) is None]
        if 2 * len(unknown) > len(names):
            raise model.place.error(
                f"{model.name} is not a card for {self.module.name}, which has no {listed(unknown, 5)}. "
                "Is it for another source, or another version?"
            )
        if not unknown:
            return []
        return [f"{self.module.name} has no {listed(unknown)}, which the card sets. They have no effect."]

    def _instance(self, given: Mapping[str, float], kelvin: float, *, any_bin: bool = False) -> Instance:
        if self.card.wrapped:
            return self.card.instance(given, kelvin, any_bin=any_bin)
        sizes = {name.lower(): self.source_defaults.parameter(name) for name in self.of_instance}
        return self.card.instance(sizes | self.defaults | dict(given), kelvin, any_bin=any_bin)

    def _settings(self, instance: Instance, given: Mapping[str, float]) -> Settings:
        settings: Settings = {}
        for formula in instance.model.values.values():
            name = self.own_name(formula.name)
            if name is None or name == MULTIPLIER:
                continue
            if name in self.numeric:
                settings[name] = instance.scope.work_out(formula)
            elif self.module.parameters[name].type == "string":
                settings[name] = formula.bare
            else:
                raise formula.place.error(f"{name} is an array, which a card cannot set.")
        settings = self._polarity(instance.model) | settings
        for key, value in (instance.passed if self.card.wrapped else given).items():
            name = self.own_name(key)
            if key == "m" and name not in self.of_instance:
                settings[MULTIPLIER] = value
            elif name is not None and (self.card.wrapped or name in self.of_instance):
                settings[name] = value
        return settings

    def _polarity(self, model: ModelCard) -> Settings:
        """`.model name pmos` sets a parameter of that name, or else the one that says the type."""
        word = model.type.lower()
        if word not in _POLARITIES:
            return {}
        if flag := self.own_name(word):
            return {flag: 1.0}
        name = self.own_name("type") or self.own_name("devtype")
        if name is None and _POLARITIES[word] < 0:
            raise model.place.error(
                f"{model.name} is {word}, but {self.module.name} has no parameter for its type."
            )
        if name is None:
            return {}
        usual = self.n_type(name)  # The other value is its negative, or else zero.
        other = -usual if self._allows(self.source_defaults, name, -usual) else 0.0
        return {name: usual if _POLARITIES[word] > 0 else other}

    def n_type(self, name: str) -> float:
        """Every source is n-type by default. Some have a wild number there, which stands for "not given"."""
        default = self.source_defaults.parameter(name)
        return float(default) if abs(default) == 1 else 1.0

    def _resolved(self, given: tuple[tuple[str, float], ...], kelvin: float) -> Settings:
        instance = self._instance(dict(given), kelvin)
        if instance.model.type.lower() != self.model.type.lower():
            raise instance.model.place.error(
                f"these values choose {instance.model.name}, a card for {instance.model.type} and not for "
                f"{self.model.type}. Load that source, with this model as the entry."
            )
        settings = self._settings(instance, dict(given))
        for name, value in settings.items():
            if value != self.settings.get(name):
                self.check(name, value)
        return settings

    def following(self, name: str, value: Any, at_size: Any) -> tuple[Any, Any]:
        """What a parameter's new `value` becomes at a size where the card has `at_size`, and the slope of that."""
        nominal = self.nominal.parameter(name)
        if at_size is None or np.all(at_size == nominal):
            return value, 1.0
        if self._shifts(name):
            return at_size + (value - nominal), 1.0
        return at_size * (value / nominal), at_size / nominal

    def _shifts(self, name: str) -> bool:
        """Bins are shifted alike, which keeps them continuous. One expression is scaled, which keeps its law."""
        return len(self.bins) > 1 or self.nominal.parameter(name) == 0

    def card_with(self, changed: Mapping[str, float]) -> Card:
        """The card that gives at every size what `following` does."""

        def rewritten(model: ModelCard) -> dict[str, Formula]:
            formulas = dict(model.values)
            keys = {self.own_name(formula.name): key for key, formula in formulas.items()}
            for name, value in changed.items():
                key = keys.get(name, f"added {name}")  # Its lower case may be the key of another.
                old = formulas.get(key)
                formulas[key] = Formula(
                    old.name if old else name, self._new_text(name, value, old), model.place
                )
            return formulas

        return self.card.with_values(lambda model: rewritten(model) if model in self.bins else model.values)

    def _new_text(self, name: str, value: float, old: Formula | None) -> str:
        nominal = self.nominal.parameter(name)
        if old is None or not (len(self.bins) > 1 or self.card.depends_on(old, {*self.defaults, "temper"})):
            return repr(float(value))
        if isinstance(old.tree, float):
            return repr(float(self.following(name, value, old.tree)[0]))
        change = f"+({value - nominal!r})" if self._shifts(name) else f"*({value / nominal!r})"
        return f"'({old.bare}){change}'"

    def _allows(self, evaluator: Evaluator, name: str, value: Any) -> Any:
        def inside(interval: Interval) -> Any:
            low, high = evaluator.value(interval.low), evaluator.value(interval.high)
            if isinstance(value, str) or isinstance(low, str):
                return value == low
            above = (value >= low) if interval.includes_low or low == -math.inf else (value > low)
            return above & ((value <= high) if interval.includes_high or high == math.inf else (value < high))

        declared = self.module.parameters[name]
        allowed = (
            np.logical_or.reduce([inside(own) for own in declared.allowed]) if declared.allowed else True
        )
        return allowed & ~np.logical_or.reduce([inside(own) for own in declared.excluded], dtype=bool)

    def check(self, name: str, value: Any, where: str = "") -> None:
        """A simulator refuses a value outside the range that the source declares, and so do we."""
        if name == MULTIPLIER:
            if not np.all(value > 0):
                raise StudioError("The number of devices in parallel must be positive.")
            return
        allowed = self._allows(self.nominal, name, value)
        if not np.all(allowed):
            wrong = value if isinstance(value, str) else f"{np.ravel(value)[np.argmin(allowed)]:g}"
            span = "" if isinstance(value, str) else " ({:g} to {:g})".format(*self.bounds(name))
            place = self.module.parameters[name].place
            raise StudioError(f"{name} = {wrong}{where} is not among the values{span} that {place} allows.")

    def bounds(self, name: str) -> Bounds:
        """The closed range around the nominal value that the source allows."""
        declared, value = self.module.parameters[name], self.nominal.parameter(name)
        spans = [self._closed(interval) for interval in declared.allowed] or [Bounds(-math.inf, math.inf)]
        low, high = next((span for span in spans if span.low <= value <= span.high), spans[0])
        for gap in map(self._closed, declared.excluded):
            if low < gap.low == gap.high < high:
                continue  # A fit never lands on one value, and a switch may be set to either side of it.
            if low <= gap.high < value:
                low = _just_inside(gap.high, value)
            elif value < gap.low <= high:
                high = _just_inside(gap.low, value)
        return Bounds(low, high)

    def _closed(self, interval: Interval) -> Bounds:
        low, high = (float(self.nominal.value(end)) for end in (interval.low, interval.high))
        return Bounds(
            low if interval.includes_low else _just_inside(low, high),
            high if interval.includes_high else _just_inside(high, low),
        )


def _just_inside(end: float, towards: float) -> float:
    if math.isinf(end):
        return end
    return end + math.copysign(max(1e-12 * abs(end), 1e-100), towards - end)
