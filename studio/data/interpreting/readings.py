"""The columns of one table while they are being understood."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any

from studio.data.column_units import ColumnUnit
from studio.data.signals import Recipe, combined, recipes
from studio.data.table import Array, Column, Values
from studio.findings import Remark

_SAMPLE = 50_000  # Rows that are enough to judge a long table by.


@dataclass
class Readings:
    """Each step of interpretation revises these, and says in `remarks` what it did.

    given: the columns whose role the user or the format has set.
    from_file: arrays that a script passes are taken at their word, and never repaired or rescaled by a guess.
    told_by_shape: the columns whose name gives no quantity, so that their values had to.
    """

    columns: dict[str, Column]
    values: Values
    flags: Array
    remarks: list[Remark]
    given: Collection[str] = ()
    from_file: bool = False
    told_by_shape: set[str] = field(default_factory=set)
    _recipes: dict[str, Recipe] | None = field(default=None, repr=False)

    def of(self, *quantities: str) -> list[Column]:
        return [column for column in self.columns.values() if column.quantity in quantities]

    def revise(self, name: str, **changes: Any) -> None:
        self.columns[name] = replace(self.columns[name], **changes)
        self._recipes = None

    def assign(self, column: Column, role: str | None) -> None:
        if column.name not in self.given and self.columns[column.name].role != role:
            self.revise(column.name, role=role)

    def rescale(self, name: str, unit: ColumnUnit) -> None:
        """Take a column that states no unit to be in this one."""
        self.values[name] = unit.to_si(self.values[name])
        self.revise(name, unit=unit.symbol, stated=True, quantity=unit.quantity)

    @property
    def recipes(self) -> dict[str, Recipe]:
        if self._recipes is None:
            self._recipes = recipes(self.columns.values(), self.values)
        return self._recipes

    def source(self, signal: str) -> Column | None:
        """The first column that a signal is made from."""
        return self.columns[next(iter(self.recipes[signal]))] if signal in self.recipes else None

    def sample(self, column: Array) -> Array:
        return column[:: len(column) // _SAMPLE | 1]

    def signal(self, name: str) -> Array | None:
        """A signal, of a sample of the rows if there are many."""
        if name not in self.recipes:
            return None
        return combined(self.recipes[name], self.values, slice(None, None, len(self.flags) // _SAMPLE | 1))
