"""A fit made ready for the solver: the points in use, and what is free, shared or fixed.

Everything in it is in SI, with the signs of an n-type device.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from studio.data.dataset import Dataset
from studio.fitting.binding import Binding
from studio.fitting.optimiser import JointOptimiser, Optimiser
from studio.fitting.points import Tally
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


@dataclass(frozen=True)
class Problem:
    """`table` has the rows that the kernels take, and `measured` the outputs (NaN where not used).

    `rows` gives each point's row in `data`, and `curve` its place in `curves`, the curves' numbers.
    `orders` lists each curve's points in the order of the input `swept`.
    `all_inputs` and `all_measured` cover every row of the data, for plots.
    """

    model: Model
    data: Dataset
    settings: Settings
    binding: Binding
    polarity: int
    outputs: tuple[str, ...]
    table: Array
    measured: Array
    all_inputs: Array
    all_measured: Array
    rows: Index
    curve: Index
    curves: list[int]
    orders: list[Index]
    swept: int
    layout: Layout
    ranges: list[Range]
    groups: dict[str, list[str]]
    tally: Tally
    notes: list[str]
    spread: float = 1.0  # What the weights were divided by, for a robust loss.
    # For a regularized fit: rows of the data, and their Derivative.
    smoothers: tuple[tuple[Index, Any], ...] = ()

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
