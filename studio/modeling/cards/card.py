"""One device out of a library: a .model, its bins, or a .subckt around one. It can be worked out for any size."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from studio.errors import Remedy, StudioError, suggest
from studio.modeling.cards.expressions import Formula, Scope
from studio.modeling.cards.library import Conditions, Library, Line, ModelCard, Subcircuit, listed

BIN_LIMITS = ("lmin", "lmax", "wmin", "wmax")
ZERO_CELSIUS = 273.15  # K
# The power of `.option scale` in each instance parameter.
_SCALED = dict.fromkeys(("l", "w", "pd", "ps", "sa", "sb", "sd", "sc"), 1) | {"ad": 2, "as": 2}
_EDGE = 1e-9  # A size this close to a bin's edge, relatively, is on it.
_DEVICE_LETTERS = "mnqdjyzrc"
_LINE_LENGTH = 100


class Instance(NamedTuple):
    """What a card makes of a size: the model that applies, and the values that the device's line passes to it."""

    model: ModelCard
    passed: dict[str, float]
    scope: Scope


@dataclass(frozen=True)
class Card:
    """Names are in lower case. `home` is the subcircuit that is used, or in which the model stands."""

    name: str
    formulas: dict[str, Formula]
    models: list[ModelCard]
    home: Subcircuit | None
    scale: float
    heading: list[str]

    @property
    def wrapped(self) -> bool:
        return bool(self.home and self.home.body)

    @cached_property
    def devices(self) -> list[tuple[list[str], dict[str, Formula]]]:
        """The words and the values of each device line of the subcircuit."""
        return [line.split() for line in self.home.body if line.keyword[0] != "."] if self.home else []

    @cached_property
    def offered(self) -> dict[str, Formula]:
        """What a user of the subcircuit sets. As in ngspice, a number on a .param line inside it is open too."""
        if self.home is None:
            return {}
        numbers = {
            name: own for name, own in self.home.formulas.items() if not own.names and own.arguments is None
        }
        return self.home.offered | numbers

    @cached_property
    def mentioned(self) -> set[str]:
        """The names that the expressions of models and devices use, directly or through parameters."""
        users = [formula for model in self.models for formula in model.values.values()]
        return _closure(
            [*users, *(formula for _, own in self.devices for formula in own.values())], self._all_formulas
        )

    @cached_property
    def _all_formulas(self) -> dict[str, Formula]:
        return self.formulas | (self.home.offered | self.home.formulas if self.home else {})

    def depends_on(self, formula: Formula, names: set[str]) -> bool:
        return bool(_closure([formula], self._all_formulas) & names)

    def factor(self, name: str) -> float:
        """From a value of the subcircuit's to SI."""
        return float(self.scale ** _SCALED.get(name, 0)) if self.wrapped else 1.0

    def scope(self, given: Mapping[str, float], kelvin: float) -> Scope:
        outside = Scope({}, {"temper": kelvin - ZERO_CELSIUS, "pi": math.pi})
        if (
            not self.wrapped
        ):  # The model's expressions may use the device's w and l, wherever they are defined.
            outside = Scope(
                {},
                {name: value / self.scale ** _SCALED.get(name, 0) for name, value in given.items()},
                outside,
            )
        scope = Scope(self.formulas, {}, outside)
        if self.home is None:
            return scope
        own = {name: value / self.factor(name) for name, value in given.items() if name in self.offered}
        return Scope(self.home.offered | self.home.formulas, own, scope)

    def instance(self, given: Mapping[str, float], kelvin: float, *, any_bin: bool = False) -> Instance:
        """For the instance parameters `given`, in SI. With `any_bin`, a size outside all bins gets the first."""
        scope, passed, models = self.scope(given, kelvin), dict(given), self.models
        if self.wrapped:
            words, formulas = self._device(scope)
            passed = {name: scope.work_out(own) * self.factor(name) for name, own in formulas.items()}
            models = _models_named(words, models)
        if len(models) == 1 and models[0].family == models[0].name.lower():
            return Instance(models[0], passed, scope)
        for on_upper_edge in (False, True):
            for model in models:
                if _in_bin(model, passed, scope, on_upper_edge):
                    return Instance(model, passed, scope)
        if any_bin:
            return Instance(models[0], passed, scope)
        size = " and ".join(f"{name.upper()} = {passed.get(name, math.nan):.4g} m" for name in "wl")
        raise StudioError(f"No bin of {self.name} covers {size}.")

    def _device(self, scope: Scope) -> tuple[list[str], dict[str, Formula]]:
        assert self.home is not None
        conditions = Conditions()
        chosen = [line for line in self.home.body if not conditions.follow(line, scope) and conditions.active]
        if len(chosen) != 1:
            place = chosen[1].place if chosen else self.home.place
            raise place.error(
                f"the subcircuit {self.name} holds {len(chosen)} devices here, and only one is supported. "
                "Choose its .model as the entry."
            )
        return chosen[0].split()

    def with_values(self, change: Callable[[ModelCard], Mapping[str, Formula]]) -> "Card":
        return replace(self, models=[replace(model, values=dict(change(model))) for model in self.models])

    def text(self) -> str:
        """A library that holds this device alone, and includes nothing."""
        lines = [*self.heading, *([f".option scale={self.scale!r}"] if self.scale != 1 else [])]
        lines += [f".param {formula.written()}" for formula in self.formulas.values()]
        lines += [line for model in self.models if not model.subcircuit for line in _model_lines(model)]
        if home := self.home:
            offered = [formula.written() for formula in home.offered.values()]
            lines += _continued([".subckt", home.name, *home.ports, *offered])
            lines += [f".param {formula.written()}" for formula in home.formulas.values()]
            lines += [line for model in self.models if model.subcircuit for line in _model_lines(model)]
            for line in home.body:
                words, formulas = ([line.rest], {}) if line.keyword[0] == "." else line.split()
                lines += _continued(
                    [line.keyword, *words, *(formula.written() for formula in formulas.values())]
                )
            lines.append(f".ends {home.name}")
        return "\n".join(lines) + "\n"


def _continued(words: list[str]) -> list[str]:
    lines = [words[0]]
    for word in filter(None, words[1:]):
        if len(lines[-1]) + len(word) >= _LINE_LENGTH and len(words) > 2:
            lines.append("+")
        lines[-1] += f" {word}"
    return lines


def _model_lines(model: ModelCard) -> list[str]:
    return [
        f".model {model.name} {model.type}",
        *(f"+ {formula.written()}" for formula in model.values.values()),
    ]


def _in_bin(model: ModelCard, passed: Mapping[str, float], scope: Scope, on_upper_edge: bool) -> bool:
    def value(name: str, default: float) -> float:
        return scope.work_out(model.values[name]) if name in model.values else default

    fingers = passed.get("nf", 1.0) if value("wnflag", 1.0) else 1.0
    for name, size in (("l", passed.get("l", 0.0)), ("w", passed.get("w", 0.0) / max(fingers, 1.0))):
        low, high = value(f"{name}min", 0.0), value(f"{name}max", math.inf)
        if not low * (1 - _EDGE) <= size < high * (1 + (_EDGE if on_upper_edge else -_EDGE)):
            return False
    return True


def _models_named(words: list[str], models: list[ModelCard]) -> list[ModelCard]:
    """Those that a device's line names after its nodes."""
    for word in map(str.lower, reversed(words)):
        if found := [model for model in models if word in (model.family, model.name.lower())]:
            return found
    return []


def _closure(users: list[Formula], formulas: Mapping[str, Formula]) -> set[str]:
    names: set[str] = set()
    while users:
        new = set(users.pop().names) - names
        names |= new
        users += [formulas[name] for name in new if name in formulas]
    return names


def _models_of(library: Library, home: Subcircuit) -> list[ModelCard]:
    """Those that the subcircuit's devices use. Anything else in it is refused."""
    own = [model for model in library.models if model.subcircuit == home.name.lower()]
    outside = [model for model in library.models if not model.subcircuit]
    found: dict[str, ModelCard] = {}
    for line in home.body:
        if line.keyword in (".param", ".model"):
            raise line.place.error(f"a {line.keyword} inside an .if is not supported.")
        if line.keyword[0] != ".":
            found |= {model.name.lower(): model for model in _models_of_device(line, home, own, outside)}
    if not found:
        raise home.place.error(f"the subcircuit {home.name} holds no device.")
    return list(found.values())


def _models_of_device(
    line: Line, home: Subcircuit, own: list[ModelCard], outside: list[ModelCard]
) -> list[ModelCard]:
    words = line.split()[0]
    models = _models_named(words, own) or _models_named(words, outside)
    if not models or line.keyword[0] not in _DEVICE_LETTERS:
        raise line.place.error(
            f"the element {line.keyword} of {home.name} is not a device with a .model in this card. "
            "Only a subcircuit around one such device is supported; else choose its .model as the entry."
        )
    terminals = [word.lower() for word in words[:-1][: len(home.ports)]]
    if len(set(terminals)) < len(terminals) or not set(terminals) <= {port.lower() for port in home.ports}:
        raise line.place.error(f"{line.keyword} is not connected straight to the ports of {home.name}.")
    return models


def entry_names(library: Library) -> list[str]:
    """Its subcircuits, and the models that are in none."""
    used = {
        word.lower() for own in library.subcircuits.values() for line in own.body for word in line.split()[0]
    }
    entries = [name for name, own in library.subcircuits.items() if own.body]
    return [*entries, *dict.fromkeys(model.family for model in library.models if model.family not in used)]


def _only_entry(library: Library) -> str:
    entries = entry_names(library)
    if not library.models:
        raise StudioError(f"{library.name} holds no .model.")
    if len(entries) != 1:
        raise StudioError(f"{library.name} holds {listed(entries)}.", remedy=Remedy("Choose one", "entry"))
    return entries[0]


def choose_card(library: Library, entry: str | None) -> Card:
    """The subcircuit or model `entry`, which may be left out if there is only one."""
    name = (entry or _only_entry(library)).lower()
    home = library.subcircuits.get(name)
    if home and home.body:
        models = _models_of(library, home)
    else:
        named = _models_named([name], library.models)
        if not named:
            known = [*library.subcircuits, *dict.fromkeys(model.family for model in library.models)]
            raise StudioError(f"{library.name} has no .model or .subckt '{entry}'. {suggest(name, known)}")
        models = list(
            {own.name.lower(): own for own in named if own.subcircuit == named[0].subcircuit}.values()
        )
        home = replace(library.subcircuits[models[0].subcircuit], body=[]) if models[0].subcircuit else None
    users = [formula for model in models for formula in model.values.values()]
    if home:
        users += [*home.offered.values(), *home.formulas.values()]
        users += [Formula("", line.rest, line.place) for line in home.body]
    needed = _closure(users, library.formulas)
    return Card(
        name=home.name if home and home.body else name,
        formulas={key: formula for key, formula in library.formulas.items() if key in needed},
        models=models,
        home=home,
        scale=Scope(library.formulas, {}).work_out(library.scale) if library.scale else 1.0,
        heading=library.heading(models[0].place.file),
    )
