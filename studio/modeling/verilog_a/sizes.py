"""A compact model's instance parameters as inputs, and what its card sets for each distinct size."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from studio.errors import StudioError
from studio.modeling.entries import Input
from studio.modeling.verilog_a.describing import described
from studio.modeling.verilog_a.evaluator import MULTIPLIER
from studio.modeling.verilog_a.instance import NOMINAL_TEMPERATURE, Instantiator, Settings
from studio.units import parse_unit


def _not_given(default: float) -> float:
    """Stands for "not given", next to the default that anyone would type."""
    return math.nextafter(default, math.inf) if default else 1e-300


class Sizes:
    """`keys` has the card's name of each of `inputs`. `aliases` has other names for them, in lower case."""

    def __init__(self, setup: Instantiator) -> None:
        self._setup, card = setup, setup.card
        self.keys = {self._input_name(key): key for key in setup.defaults}
        self.inputs: dict[str, Input] = {}
        self._optional = set()  # Those that the source or card treats differently once they are given.
        for name, key in self.keys.items():
            declared = setup.module.parameters.get(name)
            _, unit, description = described(declared) if declared else ("", "", "")
            if card.offered[key].names if key in card.offered else setup.minds_being_given(name):
                self._optional.add(name)
            default = _not_given(setup.defaults[key]) if name in self._optional else setup.defaults[key]
            self.inputs[name] = Input.model_construct(unit=unit, description=description, default=default)

        # A subcircuit's ng is the module's NF, if the device lines pass it on as it is.
        passed: dict[str, set[str]] = {}
        for _, formulas in card.devices:
            for own, formula in formulas.items():
                passed.setdefault(own, set()).add(formula.bare.lower())
        self.aliases = {
            own: name for name, key in self.keys.items() for own in passed if passed[own] == {key}
        }

    def _input_name(self, key: str) -> str:
        own = self._setup.own_name(key)
        if own in self._setup.of_instance and own.lower() == key:
            return own
        return "M" if key == "m" and own == MULTIPLIER else self._setup.card.offered[key].name

    def groups(self, rows: Mapping[str, Any], kelvin: Any, count: int) -> Iterator[tuple[Any, Settings]]:
        """Points for which the card sets the same parameters, with a number, or else an array, for each."""
        units = {name: parse_unit(entry.unit) for name, entry in self.inputs.items()}
        defaults = {name: units[name].to_si(entry.default) for name, entry in self.inputs.items()}
        names = [name for name in self.inputs if np.any(rows[name] != defaults[name])]
        for name in names:
            if not np.isfinite(rows[name]).all():
                raise StudioError(f"{name} must be a finite number.")
        columns = [
            *(rows[name] for name in names),
            kelvin if "temper" in self._setup.card.mentioned else NOMINAL_TEMPERATURE,
        ]
        distinct, size_of = _distinct_rows(
            np.stack(np.broadcast_arrays(*map(np.atleast_1d, columns)), axis=1)
        )
        size_of = np.broadcast_to(size_of, count)

        alike: dict[frozenset[str], dict[int, Settings]] = {}
        for number, (*values, temperature) in enumerate(distinct.tolist()):
            given = tuple(
                (self.keys[name], float(units[name].from_si(value)))
                for name, value in zip(names, values, strict=True)
                if value != defaults[name] or name not in self._optional
            )
            settings = self._setup.resolved(given, temperature)
            alike.setdefault(frozenset(settings), {})[number] = settings
        for members in alike.values():
            points = np.flatnonzero(np.isin(size_of, list(members)))
            member_of = np.searchsorted(list(members), size_of[points])
            merged = dict(next(iter(members.values())))
            for name, value in merged.items():
                if any(own[name] != value for own in members.values()):
                    merged[name] = np.array([own[name] for own in members.values()])[member_of]
            yield points, merged


def _distinct_rows(table: Any) -> tuple[Any, Any]:
    """And which of them each row is. Equal rows come in long runs, so only the first of each is sorted."""
    starts = np.r_[True, (table[1:] != table[:-1]).any(1)]
    distinct, of_run = np.unique(table[starts], axis=0, return_inverse=True)
    return distinct, of_run.ravel()[np.cumsum(starts) - 1]
