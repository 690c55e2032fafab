"""Models made from a model of any kind: with a derivative, with tied parameters, or with further expressions."""

import hashlib
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches
from typing import Any

import numpy as np

from studio.errors import StudioError, suggest
from studio.modeling.entries import Parameter, Quantity
from studio.modeling.model import Array, Model, Rows, from_dict
from studio.units import Unit, parse_unit, si_symbol

_WORD = re.compile(r"(?<![\w.])[^\W\d_]\w*")
_DERIVATIVE = re.compile(r"\bdiff\(\s*(\w+)((?:\s*,\s*\w+)+)\s*\)")
_HIGHEST_ORDER = 4


def slope_name(of: str, by: str) -> str:
    return f"d{of}_d{by}"


class _Wrapper(Model):
    """Starts as a copy of what `model` says about itself. `details` are its own keys in `to_dict`."""

    def __init__(self, model: Model, **details: Any) -> None:
        self.model, self._details = model, details
        self.name, self.description, self.device = model.name, model.description, model.device
        self.validity, self.source, self.notes = model.validity, model.source, model.notes
        self.inputs, self.outputs, self.parameters = model.inputs, model.outputs, model.parameters
        self.intermediates, self.quantities = model.intermediates, dict(model.quantities)
        self.traceable, self.remarks, self.constants = model.traceable, model.remarks, model.constants
        identity = json.dumps([self.kind, model.fingerprint, details])
        self.fingerprint = hashlib.sha256(identity.encode()).hexdigest()

    def to_dict(self) -> dict[str, Any]:
        return {"kind": self.kind, "model": self.model.to_dict(), **self._details}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Model:
        details = {key: value for key, value in stored.items() if key not in ("kind", "model")}
        return cls(from_dict(stored["model"]), **details)


class Slope(_Wrapper):
    """`model` with the further intermediate d{of}_d{by}, in SI."""

    kind = "slope"

    def __init__(self, model: Model, of: str, by: str) -> None:
        super().__init__(model, of=of, by=by)
        if of not in model.quantities:
            raise StudioError(f"{model.name} has no '{of}'. {suggest(of, model.quantities)}")
        if by not in model.given:
            raise StudioError(f"diff works by an input or a parameter only. {suggest(by, model.given)}")
        self.of, self.by, self.slope = of, by, slope_name(of, by)
        above, below = model.quantities[of], model.quantities[by]
        dimension = tuple(a - b for a, b in zip(above.unit.dimension, below.unit.dimension, strict=True))
        self.intermediates = (*model.intermediates, self.slope)
        self.quantities[self.slope] = Quantity(
            symbol=si_symbol(dimension),
            unit=Unit(1.0, 0.0, dimension),
            description="",
            mirror=above.mirror != below.mirror,
            depends=above.depends | {by},
        )

    def trace(self, names: Sequence[str], given: Mapping[str, Any]) -> list[Any]:
        from studio.modeling.computing import differentiated

        plain = [name for name in names if name != self.slope]
        found = dict(zip(plain, self.model.trace(plain, given), strict=True))
        if self.slope in names:
            (found[self.slope],) = differentiated(lambda at: self.model.trace([self.of], at), self.by)(given)
        return [found[name] for name in names]

    def compute(
        self, names: Sequence[str], given: Rows, by: Sequence[str] = (), along: Sequence[str] = ()
    ) -> Array:
        if self.slope not in names:
            return self.model.compute(names, given, by, along)
        layers = self.model.compute([self.of], given, by, [self.by, *along])
        plain = [name for name in names if name != self.slope]
        if plain:
            layers = np.concatenate([layers, self.model.compute(plain, given, by, along)], axis=1)
        return layers[:, [[self.slope, *plain].index(name) for name in names]]


class _Chain(_Wrapper):
    """Two models in a row: `links` are results of `first` that `second` is given."""

    first: Model
    second: Model

    def _join(self, first: Model, second: Model, new: Mapping[str, Quantity]) -> None:
        self.first, self.second = first, second
        self.links = [name for name in second.given if name not in self.given]
        self.intermediates = (*self.intermediates, *new)
        self.quantities |= new
        for name in self.links:
            self.quantities[name] = replace(self.quantities[name], depends=first.quantities[name].depends)
        for name in self.quantities.keys() & {*second.outputs, *second.intermediates}:
            direct = second.quantities[name].depends
            through = [first.quantities[link].depends for link in self.links if link in direct]
            depends = direct.difference(self.links).union(*through)
            self.quantities[name] = replace(self.quantities[name], depends=depends)

    def _split(self, names: Sequence[str]) -> tuple[list[str], list[str]]:
        """What to ask of the first model, and of the second."""
        late = [name for name in names if name in self.second.quantities and name not in self.links]
        return list(dict.fromkeys([*self.links, *(name for name in names if name not in late)])), late

    def trace(self, names: Sequence[str], given: Mapping[str, Any]) -> list[Any]:
        early, late = self._split(names)
        found = dict(given)
        for model, wanted in ((self.first, early), (self.second, late)):
            found |= zip(
                wanted, model.trace(wanted, {name: found[name] for name in model.given}), strict=True
            )
        return [found[name] for name in names]

    def compute(
        self, names: Sequence[str], given: Rows, by: Sequence[str] = (), along: Sequence[str] = ()
    ) -> Array:
        if self.traceable:
            return super().compute(names, given, by, along)
        early, late = self._split(names)
        if any(self.quantities[name].depends.intersection(along) for name in early):
            raise StudioError(f"{self.name} has no derivative by {along[0]} while a tie follows {along[0]}.")
        rows = dict(zip(self.given, given, strict=True))
        count = np.broadcast_shapes((1,), *map(np.shape, given))[0]

        def layers_of(model: Model, wanted: list[str], moved: list[str], along: Sequence[str]) -> Array:
            layers = np.zeros((1 + len(moved), len(wanted), count))
            own = [name for name in moved if name in model.given]
            if wanted:
                places = [0, *(1 + moved.index(name) for name in own)]
                layers[places] = model.compute(wanted, [rows[name] for name in model.given], own, along)
            return layers

        before = layers_of(self.first, early, list(by), ())
        rows |= zip(early, before[0], strict=True)
        moving = [link for link in self.links if self.quantities[link].depends.intersection(by)]
        after = layers_of(self.second, late, [*by, *moving], along)
        for k, link in enumerate(moving):  # The chain rule.
            after[1 : 1 + len(by)] += after[1 + len(by) + k] * before[1:, early.index(link), None]
        layers = np.concatenate([np.zeros_like(before) if along else before, after[: 1 + len(by)]], axis=1)
        return layers[:, [[*early, *late].index(name) for name in names]]


def _equations(
    model: Model, definitions: Mapping[str, str], known: Iterable[str], new: Iterable[str]
) -> Model:
    """An equation model that works out `definitions` from `new` names and those of `known` that they use."""
    known = [name for name in known if name not in definitions]
    used: dict[str, None] = {}
    for word in _WORD.findall(" ".join(definitions.values())):
        # The nearest names to a misspelt one are declared too, so that the error can suggest them.
        used |= dict.fromkeys([word] if word in known else get_close_matches(word, known, cutoff=0.8))

    def entry(name: str) -> dict[str, Any]:
        quantity = model.quantities.get(name)
        if quantity is None:
            return {}
        return {
            "unit": si_symbol(quantity.unit.dimension) if quantity.symbol else "",
            "mirror": quantity.mirror,
        }

    # Units are inferred for intermediates, and a model needs an output.
    return from_dict(
        {
            "name": model.name,
            "equations": [*(f"{name} = {text}" for name, text in definitions.items()), "unused_output = 0"],
            "inputs": {name: entry(name) for name in (*used, *new)},
            "internal": {name: entry(name) for name in definitions},
            "outputs": {"unused_output": {"unit": "1"}},
            "parameters": {},
        }
    )


class Tied(_Chain):
    """`model` with some parameters given by expressions, in SI, of its inputs, its other parameters and `new` ones."""

    kind = "tied"

    def __init__(self, model: Model, ties: Mapping[str, str], new: Iterable[str] = ()) -> None:
        new = list(new)
        super().__init__(model, ties=dict(ties), new=new)
        for word in _WORD.findall(" ".join(ties.values())):
            if word in model.quantities and word not in model.given:
                raise StudioError(f"A tie in {model.name} can use inputs and parameters, but not '{word}'.")
        self.parameters = {name: entry for name, entry in model.parameters.items() if name not in ties}
        for name in new:
            self.parameters[name] = Parameter()
            self.quantities[name] = Quantity("", parse_unit(""), "", mirror=False, depends=frozenset([name]))
        self._join(
            _equations(model, ties, model.given, new), model, {name: model.quantities[name] for name in ties}
        )


class Derived(_Chain):
    """`model` with further intermediates: expressions of its quantities, and of their derivatives by name."""

    kind = "derived"

    def __init__(self, model: Model, definitions: Mapping[str, str]) -> None:
        super().__init__(model, definitions=dict(definitions))
        inner = model

        def named(call: re.Match[str]) -> str:
            nonlocal inner
            name, variables = call[1], re.findall(r"\w+", call[2])
            if len(variables) == 2 and variables[1].isdecimal() and 0 < int(variables[1]) <= _HIGHEST_ORDER:
                variables = variables[:1] * int(variables[1])
            for variable in variables:
                if slope_name(name, variable) not in inner.quantities:
                    inner = Slope(inner, name, variable)
                name = slope_name(name, variable)
            return name

        plain = {name: _DERIVATIVE.sub(named, text) for name, text in definitions.items()}
        if any(re.search(r"\bdiff\s*\(", text) for text in plain.values()):
            raise StudioError(f"For {model.name}, diff takes names only, as in diff(Ids, Vgs).")
        self.quantities = dict(inner.quantities)
        after = _equations(inner, plain, inner.quantities, ())
        self._join(inner, after, {name: after.quantities[name] for name in definitions})
