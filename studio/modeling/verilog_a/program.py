"""Run a graph on numpy arrays. Nothing is compiled, and no source code is generated."""

from collections.abc import Hashable, Mapping, Sequence
from operator import itemgetter
from typing import Any

import numpy as np

from studio.jobs import checkpoint
from studio.modeling.model import Array
from studio.modeling.verilog_a.graph import OPERATIONS, Node, Value, in_order

_MOST_POINTS = 4096  # at a time. Fewer waste time on calls, and more on memory.
_MOST_NUMBERS = 30_000_000  # held at a time: 240 MB
_BETWEEN_CHECKPOINTS = 20_000  # operations


class Program:
    """The steps that give `values`. A slot is used again once its last reader has run."""

    def __init__(self, values: Sequence[Value]) -> None:
        nodes = in_order(values)
        last_reader: dict[Value, Node | None] = {
            argument: node for node in nodes for argument in node.arguments
        }
        last_reader |= dict.fromkeys(values)
        given = [value for value in last_reader if isinstance(value, float) or value.operation == "symbol"]
        slot_of = {value: slot for slot, value in enumerate(given)}
        self._symbols = {value.name: slot_of[value] for value in given if isinstance(value, Node)}
        self._slots: list[Any] = [np.float64(value) if isinstance(value, float) else None for value in given]
        self._steps = []
        spare: list[int] = []
        for node in nodes:
            if node.operation == "symbol":
                continue
            places = [slot_of[argument] for argument in node.arguments]
            for argument in dict.fromkeys(node.arguments):
                if last_reader[argument] is node and slot_of[argument] >= len(given):
                    spare.append(slot_of[argument])
            if not spare:
                spare.append(len(self._slots))
                self._slots.append(None)
            slot_of[node] = spare.pop()
            read = itemgetter(*places) if len(places) > 1 else itemgetter(slice(places[0], places[0] + 1))
            self._steps.append((OPERATIONS[node.operation], read, slot_of[node]))
        self._results = [slot_of[value] for value in values]

    def __len__(self) -> int:
        return len(self._steps)

    def __call__(self, given: Mapping[Hashable, Any], count: int) -> Array:
        """(values, points). `given` has a number, or an array of `count`, for the name of each symbol."""
        results = np.empty((len(self._results), count))
        length = max(min(_MOST_POINTS, _MOST_NUMBERS // (len(self._slots) + 1)), 1)
        for first in range(0, count, length):
            points, slots = slice(first, first + length), self._slots.copy()
            for name, slot in self._symbols.items():
                slots[slot] = given[name][points] if np.ndim(given[name]) else np.float64(given[name])
            with np.errstate(all="ignore"):
                for step in range(0, len(self._steps), _BETWEEN_CHECKPOINTS):
                    checkpoint()
                    for function, read, slot in self._steps[step : step + _BETWEEN_CHECKPOINTS]:
                        slots[slot] = function(*read(slots))
            for row, slot in zip(results, self._results, strict=True):
                row[points] = slots[slot]
        return results
