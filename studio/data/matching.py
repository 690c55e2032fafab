"""Match the names that a model or method needs to a Dataset's columns: by name, then by role, then by unit."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from studio.data.dataset import Dataset
from studio.data.names import meaning
from studio.data.table import Array, Column, is_text, peak, span
from studio.devices.table import condition_units, current_terminals, lineage, voltage_terminals
from studio.errors import StudioError, choose_column, fix, suggest
from studio.findings import Remark, caution, note
from studio.units import Dimension, parse_unit

_OTHER_SIGNALS = {"J": "A/m^2", "f": "Hz", "t": "s", "C": "F", "G": "S", "R": "ohm"}
# A current per size: the size that it lacks, and the one that stands in for it, in SI and in words.
_PER_SIZE = {"current per width": ("W", 1e-6, "1 µm"), "current density": ("area", 1e-4, "1 cm²")}
_PER_SIZE["capacitance per area"] = _PER_SIZE["current density"]
_MOST_LISTED = 20
_STEADY = 0.02


@dataclass(frozen=True)
class Need:
    """A quantity that a model or method takes from the data.

    unit: of bare numbers in `fixed`, `where` and columns that state none. "" accepts any column.
    default: in `unit`; assumed, with a note, if the data lack the quantity.
    mirror: it changes sign in a p-type device.
    measured: a reading to be explained, as opposed to a bias or a condition.
    optional: taken if the data name it, and else left out. It is never guessed from a unit.
    """

    unit: str = ""
    default: float | None = None
    mirror: bool = False
    measured: bool = False
    optional: bool = False

    @property
    def dimension(self) -> Dimension | None:
        return parse_unit(self.unit).dimension if self.unit else None


def _dimension(unit: str) -> Dimension | None:
    try:
        return parse_unit(unit).dimension if unit else None
    except StudioError:
        return ()  # A level such as dBm agrees with nothing.


def signal_unit(name: str) -> str | None:
    """A unit with the dimension of the canonical signal `name`; None if there is no such signal."""
    if name in voltage_terminals():
        return "V"
    if name in current_terminals():
        return "A"
    return _OTHER_SIGNALS.get(name) or condition_units().get(name)


def _signal_of_role(name: str) -> str | None:
    """The canonical signal that a name such as Vg or I_drain stands for."""
    named = meaning(name)
    terminals = {
        "voltage": {signal: ends[0] for signal, ends in voltage_terminals().items()},
        "current": current_terminals(),
    }
    return next(
        (signal for signal, at in terminals.get(named.quantity, {}).items() if at == named.role), None
    )


@dataclass
class Matcher:
    """Collects `values`, a value a row in SI with signs as measured, and the `sources` of each.

    `sizes` holds the width or area that the user gave, in SI. `nominal` gets those that had to be made up.
    `by_role` turns false if a bias or current is taken otherwise than the Dataset understands it.
    """

    data: Dataset
    needs: Mapping[str, Need]
    device: str | None = None
    sizes: Mapping[str, Array] = field(default_factory=dict)
    values: dict[str, Array] = field(default_factory=dict)
    sources: dict[str, list[str]] = field(default_factory=dict)
    assumed_units: dict[str, str] = field(default_factory=dict)  # By column, where not SI.
    nominal: dict[str, float] = field(default_factory=dict)
    sizes_used: set[str] = field(default_factory=set)
    remarks: list[Remark] = field(default_factory=list)
    by_role: bool = True

    def __post_init__(self) -> None:
        values = self.data.contents.values
        self.numeric = {name: own for name, own in self.data.columns.items() if not is_text(values[name])}

    def as_told(self, name: str, text: str) -> None:
        """Take the column or signal that the user named. A minus sign before it negates it."""
        negated = text.startswith("-") and not self.data.find(text)
        sign, bare = (-1, text[1:].strip()) if negated else (1, text)
        if column := self.data.find(bare):
            self._column(name, column, sign)
        elif self._signal(name, bare):
            self.values[name] = sign * self.values[name]
            self.by_role &= not negated
        elif (rows := self.data.rows_of_column(bare)) is not None and self.by_name(name):
            self.values[name] = np.where(rows, sign * self.values[name], np.nan)
            self.by_role &= not negated
        else:
            raise StudioError(f"{self.data.name} has no column '{bare}'. {suggest(bare, self.data.columns)}")

    def by_name(self, name: str) -> bool:
        same = [column for column in self.numeric if name in (column, meaning(column).stem)]
        # The signal knows about other terminals, and about files that were joined under other names.
        made_from = self.data.signal_columns(name)
        if self.device or not same:
            prefer_signal = True
        else:
            prefer_signal = set(same) <= set(made_from) and made_from != same
        if prefer_signal and self._signal(name, name):
            return True
        if len(same) == 1:
            return self._named_column(name, same[0])
        alike = [column for column in self.numeric.values() if self._differs_only_in_case(name, column)]
        if len(alike) == 1:
            return self._named_column(name, alike[0].name)
        return self._signal(name, _signal_of_role(name)) or self._from_metadata(name)

    def by_unit(self, name: str, settled: Collection[str]) -> bool:
        """Take the only spare column with the right unit, unless another need could claim it."""
        need, candidates = self.needs[name], self._candidates(name)
        if need.dimension is None or len(candidates) != 1:
            return False
        column, role = candidates[0], meaning(name).role
        if role and meaning(column.name).role not in (None, role):
            return False
        if self.device and self.data.device not in (*lineage(self.device), "unknown", "diode", "resistor"):
            return False
        if self.device and role and meaning(column.name).rank > 2:
            return False  # An error, a limit or a function of the readings is no terminal's.
        if need.default is not None and not column.stated:
            return False
        values = self.data.column(column.name)
        if self.device and role and not column.role and span(values) < _STEADY * peak(values):
            return False  # A steady channel that belongs to no terminal, such as a thermometer's
        open_needs = [own for other, own in self.needs.items() if other not in (name, *self.values, *settled)]
        if not need.measured and any(
            not own.measured and own.dimension == need.dimension for own in open_needs
        ):
            return False
        text = f"{name} is taken from '{column.name}', the only column with its unit."
        self.remarks.append(note("column-by-unit", text, name))
        return self._column(name, column.name)

    def unmatched(self, name: str, asker: str) -> StudioError:
        need, candidates = self.needs[name], self._candidates(name)
        if not need.measured and not need.mirror and not candidates:
            unit = f" in {need.unit}" if need.unit else ""
            return StudioError(f"{asker} needs a value for {name}{unit}.", remedy=fix(name))
        names = ", ".join(
            f"'{column.name}'"
            + (f" ({column.unit})" if column.unit and not meaning(column.name).unit else "")
            for column in (candidates or list(self.numeric.values()))[:_MOST_LISTED]
        )
        text = f"It is not clear which column of {self.data.name} holds {name}. The candidates are {names or 'none'}."
        if self.device and self.data.device not in (*lineage(self.device), "unknown"):
            text += f" They look like {self.data.device} data, and {asker} is for a {self.device}."
        if candidates or need.measured:
            return StudioError(text, remedy=choose_column(name))
        return StudioError(text, remedy=fix(name, "Give its value"))

    def _differs_only_in_case(self, name: str, column: Column) -> bool:
        if meaning(column.name).stem.lower() != name.lower():
            return False
        # In one letter, case matters: t is not T.
        return len(name) > 1 or name in "VI" or self.needs[name].dimension == (_dimension(column.unit) or ())

    def _candidates(self, name: str) -> list[Column]:
        taken = {column for columns in self.sources.values() for column in columns}
        return [
            column
            for column in self.numeric.values()
            if column.name not in taken
            and self.needs[name].dimension in (None, _dimension(column.unit))
            and peak(self.data.column(column.name)) > 0
        ]

    def _take(self, name: str, values: Array, columns: list[str]) -> bool:
        written = self.needs[name].unit
        unit = parse_unit(written)
        described = [self.data.columns[column] for column in columns if column != "curve"]
        bare = described and not any(column.stated for column in described)
        if bare and (unit.factor, unit.offset) != (1, 0):
            values = unit.to_si(values)
            self.assumed_units |= dict.fromkeys(columns, written)
            text = f"'{columns[0]}' states no unit, and is taken to be in {written}."
            self.remarks.append(note("unit-assumed", text, name))
        self.values[name], self.sources[name] = np.asarray(values, dtype=float), columns
        return True

    def _named_column(self, name: str, column: str) -> bool:
        """An optional need passes over a namesake with another unit, such as a power W beside a width."""
        return (self._suits(name, column) or not self.needs[name].optional) and self._column(name, column)

    def _suits(self, name: str, column: str) -> bool:
        described = self.data.columns[column]
        if not (described.stated and described.unit) or self._lacks_size(name, column):
            return True
        found = _dimension(described.unit)
        return found != () and self.needs[name].dimension in (None, found)

    def _column(self, name: str, column: str, sign: int = 1) -> bool:
        need = self.needs[name]
        if column != "curve":
            if column not in self.numeric:
                raise StudioError(f"The column '{column}' holds text, so it cannot give {name}.")
            unit = self.data.columns[column].unit
            if not self._suits(name, column):
                if need.unit and _dimension(unit) != ():
                    raise StudioError(f"{name} is in {need.unit}, but '{column}' is in {unit}.")
                raise StudioError(f"'{column}' is in {unit}, which cannot be converted for {name}.")
        self.by_role &= not need.mirror
        values = sign * self.data.column(column)
        if self._lacks_size(name, column):
            values = values * self._size(column)
        return self._take(name, values, [column])

    def _signal(self, name: str, signal: str | None) -> bool:
        unit = signal_unit(signal) if signal else None
        if signal is None or unit is None or self.needs[name].dimension not in (None, _dimension(unit)):
            return False
        columns = self.data.signal_columns(signal)
        if signal in (*current_terminals(), "C") and len(columns) == 1 and self._lacks_size(name, columns[0]):
            per_size = self.data.contents.raw_signal(signal)
            return per_size is not None and self._take(name, per_size * self._size(columns[0]), columns)
        values = self.data.signal(signal)
        return values is not None and self._take(name, values, columns)

    def _lacks_size(self, name: str, column: str) -> bool:
        """Whether a current is needed, and the column holds one per area or width."""
        described, need = self.data.columns.get(column), self.needs[name]
        if described is not None and described.quantity == "capacitance per area":
            return need.dimension == _dimension("F")
        wants_current = need.dimension == _dimension("A") or (not need.unit and name in current_terminals())
        return described is not None and described.quantity in _PER_SIZE and wants_current

    def _size(self, column: str) -> Array | float:
        name, nominal, words = _PER_SIZE[self.data.columns[column].quantity]
        self.sizes_used.add(name)
        size = self.sizes[name] if name in self.sizes else self.data.signal(name)
        if size is not None:
            return size
        self.nominal[name] = nominal
        text = f"{column} is per unit of {name}, which is unknown: results are for {words}."
        self.remarks.append(caution("nominal-size", text, name, remedy=fix(name)))
        return nominal

    def _from_metadata(self, name: str) -> bool:
        """Header values are in SI. Joined files may each state their own."""
        stated = {
            index: info.metadata.get(name, self.data.metadata.get(name))
            for index, info in self.data.contents.info.items()
        }
        if stated and all(isinstance(value, int | float) for value in stated.values()):
            return self._take(name, self.data.contents.by_row(stated), [])
        return False
