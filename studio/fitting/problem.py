"""A fit made ready for the solver: the points in use, and what is free, shared or fixed.

Everything in it is in SI, with the signs of an n-type device.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from studio.data.dataset import Dataset
from studio.data.selection import Selection
from studio.findings import Remark
from studio.fitting.optimiser import JointOptimiser, Optimiser
from studio.fitting.settings import Settings
from studio.fitting.space import Range, limits_of
from studio.modeling.model import Array, Model

Index = NDArray[Any]


@dataclass(frozen=True)
class Layout:
    """Arrays (curves, parameters). `slots` is a free parameter's place among the unknowns, else -1.

    `base` holds the fixed values, and `start` the start values (NaN where none is known).
    """

    slots: Index
    base: Array
    start: Array

    @cached_property
    def owners(self) -> tuple[Index, Index]:
        """For each unknown, its first curve and its parameter."""
        if len(self.slots) == 1:
            return np.zeros(self.free.sum(), dtype=int), self.free.nonzero()[0]
        places, first = np.unique(self.slots, return_index=True)
        return np.divmod(first[places >= 0], self.slots.shape[1])

    @cached_property
    def free(self) -> NDArray[np.bool_]:
        return np.asarray(self.slots[0] >= 0)

    @cached_property
    def shared(self) -> NDArray[np.bool_]:
        return np.asarray((self.slots == self.slots[0]).all(0))

    @cached_property
    def uniform(self) -> bool:
        """Whether one set of parameters serves all curves."""
        return bool(self.shared.all() and (self.base == self.base[0]).all())

    def parameters(self, unknowns: Array) -> Array:
        return np.where(self.slots >= 0, unknowns[self.slots], self.base) if unknowns.size else self.base

    def unknowns(self, parameters: Array) -> Array:
        """The inverse; where curves that share an unknown disagree, their median."""
        if len(parameters) == 1:
            return np.asarray(parameters[0, self.owners[1]])
        return np.array(
            [np.median(parameters[self.slots[:, j] == k, j]) for k, j in enumerate(self.owners[1])]
        )

    def pooled(self) -> "Layout":
        slots = np.where(self.free, np.cumsum(self.free) - 1, -1)
        return replace(self, slots=np.broadcast_to(slots, self.slots.shape))


class InputErrors(NamedTuple):
    """`sigma` is (names, points). `as_read` is the Problem's table before any input was moved."""

    names: tuple[str, ...]
    sigma: Array
    as_read: Array


@dataclass(frozen=True)
class Problem:
    """`table` has the rows that the kernels take, and `measured` the outputs (NaN where not used).

    `curve` gives each point's place in `curves`, the curves' numbers.
    `orders` lists each curve's points in the order of the input `swept`.
    """

    model: Model
    settings: Settings
    selection: Selection
    outputs: tuple[str, ...]
    table: Array
    measured: Array
    curve: Index
    curves: list[int]
    orders: list[Index]
    swept: int
    layout: Layout
    ranges: list[Range]
    groups: dict[str, list[str]]
    notes: tuple[Remark, ...]
    spread: float = 1.0  # What the weights were divided by, for a robust loss.
    # For a regularized fit: rows of the data, and their Derivative.
    smoothers: tuple[tuple[Index, Any], ...] = ()
    input_errors: InputErrors | None = None

    @property
    def data(self) -> Dataset:
        return self.selection.data

    @property
    def polarity(self) -> int:
        return self.selection.polarity

    @property
    def rows(self) -> Index:
        """Each point's row in `data`."""
        return self.selection.rows

    @property
    def inputs(self) -> Array:
        return self.table[: len(self.model.inputs)]

    @cached_property
    def objective(self) -> tuple[Array, Array, Array]:
        """Target, weight and floor, each (outputs, points)."""
        rows = self.table[len(self.model.inputs) :]
        return rows[::3], rows[1::3], rows[2::3]

    @cached_property
    def count(self) -> int:
        return int(np.count_nonzero(self.objective[1]))

    @cached_property
    def unknown_ranges(self) -> list[Range]:
        return [self.ranges[j] for j in self.layout.owners[1]]

    @cached_property
    def labels(self) -> list[str]:
        """Of the unknowns: such as "n", or "Rs[2]" for the third value of a per-curve parameter."""
        seen: Counter[str] = Counter()
        labels = []
        for span in self.unknown_ranges:
            labels.append(f"{span.name}[{seen[span.name]}]" if span.name in self.groups else span.name)
            seen[span.name] += 1
        return labels

    def holding(self, values: Mapping[str, float]) -> "Problem":
        """With these parameters, which were free, held at values in SI with n-type signs."""
        slots, base = self.layout.slots.copy(), self.layout.base.copy()
        for name, value in values.items():
            place = list(self.model.parameters).index(name)
            slots[:, place], base[:, place] = -1, value
        free = slots >= 0
        slots[free] = np.unique(slots[free], return_inverse=True)[1]
        groups = {name: labels for name, labels in self.groups.items() if name not in values}
        return replace(self, layout=replace(self.layout, slots=slots, base=base), groups=groups)

    def in_units_of(self, spread: float) -> "Problem":
        table = self.table.copy()
        table[len(self.model.inputs) + 1 :: 3] /= spread
        return replace(self, table=table, spread=self.spread * spread)

    def optimiser(self, loss: str = "squares", points: Any = slice(None)) -> Optimiser:
        """Its vectors are all parameters if the layout is uniform, else the unknowns: see `to_vector`."""
        layout, tables = self.layout, self.table[None, :, points]
        if layout.uniform:
            return Optimiser(self.model, self.outputs, tables, limits_of(self.ranges, layout.free), loss)
        limits = limits_of(self.unknown_ranges, np.ones(len(self.unknown_ranges)))
        joint = {"curve": self.curve[points], "slots": layout.slots, "base": layout.base}
        return JointOptimiser(self.model, self.outputs, tables, limits, loss, **joint)

    def to_vector(self, unknowns: Array) -> Array:
        return self.layout.parameters(unknowns)[0] if self.layout.uniform else unknowns

    def from_vector(self, vector: Array) -> Array:
        return vector[self.layout.free] if self.layout.uniform else vector
