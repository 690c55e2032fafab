"""Match a model's inputs and outputs to a Dataset's columns: by name, then by role, then by unit."""

from dataclasses import dataclass, field

import numpy as np

from studio.data.dataset import SIGNALS, Dataset
from studio.data.names import meaning
from studio.data.table import Column, is_text, peak, span
from studio.errors import StudioError, suggest
from studio.fitting.settings import Settings, numbers
from studio.modeling.model import Array, Model
from studio.units import Dimension, engineering, parse_unit

_SIGNAL_OF_ROLE = {
    "voltage": {
        "gate": "Vgs",
        "drain": "Vds",
        "bulk": "Vbs",
        "anode": "V",
        "base": "Vbe",
        "collector": "Vce",
    },
    "current": {"drain": "Ids", "gate": "Ig", "anode": "I", "collector": "Ic", "base": "Ib"},
}
_SIGNAL_UNITS = {"J": "A/m^2", "f": "Hz", "t": "s", "T": "K", "W": "m", "L": "m", "area": "m^2"}


@dataclass
class Binding:
    """`values` has a value a row, in SI with signs as measured, for each name that the data give.

    `columns` says which columns went into each. `by_role` is false if a bias or current was taken
    otherwise than the Dataset itself understands it, so that its polarity may not apply.
    """

    values: dict[str, Array] = field(default_factory=dict)
    columns: dict[str, list[str]] = field(default_factory=dict)
    outputs: tuple[str, ...] = ()
    notes: list[str] = field(default_factory=list)
    assumed_units: dict[str, str] = field(default_factory=dict)  # By column, where not SI.
    by_role: bool = True


def _dimension(unit: str) -> Dimension | None:
    try:
        return parse_unit(unit).dimension if unit else None
    except StudioError:
        return ()  # A level such as dBm agrees with nothing.


class Binder:
    def __init__(self, model: Model, data: Dataset, settings: Settings) -> None:
        self.model, self.data, self.settings = model, data, settings
        self.binding = Binding()
        self.numeric = {name: c for name, c in data.columns.items() if not is_text(data.column(name))}

    def bind(self) -> Binding:
        model, settings, found = self.model, self.settings, self.binding
        for name, column in settings.columns.items():
            if name not in model.quantities:
                raise StudioError(
                    f"{model.name} has no '{name}' to take from a column. {suggest(name, model.quantities)}"
                )
            self._given_column(name, column)
        found.outputs = self._outputs()
        needed = set().union(*(model.quantities[name].depends for name in found.outputs))
        open_inputs = [name for name in model.inputs if name not in found.values and not self._by_name(name)]
        for name in model.inputs:
            if name in settings.fixed:
                self._override(name)
        for name in open_inputs:
            if name in needed and name not in settings.fixed and not self._by_unit(name):
                self._default(name)
        for name, parameter in model.parameters.items():
            lacking = parameter.fixed and parameter.value is None and name in needed
            if lacking and name not in (*settings.fixed, *settings.free, *found.values):
                if not self._by_name(name):
                    unit = f" in {parameter.unit}" if parameter.unit else ""
                    raise StudioError(
                        f"{model.name} needs a value for {name}{unit}. Give it with --fix {name}=... or fixed=."
                    )
                found.notes.append(f"{name} is taken from the data.")
        return found

    def _outputs(self) -> tuple[str, ...]:
        """Those asked for; else those that the data hold by name; else the first."""
        model, found = self.model, self.binding
        for name, weight in self.settings.outputs.items():
            if name not in (*model.outputs, *model.intermediates):
                raise StudioError(
                    f"{model.name} has no output '{name}'. {suggest(name, (*model.outputs, *model.intermediates))}"
                )
            if not 0 < weight < np.inf:
                raise StudioError(f"The weight of {name} must be a positive number.")
        named = [name for name in model.outputs if name in found.values or self._by_name(name)]
        named += [name for name in model.intermediates if name in found.values]
        outputs = list(self.settings.outputs) or named or [next(iter(model.outputs))]
        for name in outputs:
            if name not in found.values and not (self._by_name(name) or self._by_unit(name)):
                raise self._unmatched(name)
        return tuple(outputs)

    def _wanted(self, name: str) -> Dimension | None:
        quantity = self.model.quantities[name]
        return quantity.unit.dimension if quantity.symbol else None

    def _take(self, name: str, values: Array, columns: list[str]) -> bool:
        quantity = self.model.quantities[name]
        described = [self.data.columns[column] for column in columns if column != "curve"]
        # A file's reader says which unit it assumed. Plain arrays are bare numbers, in the declared unit.
        bare = described and not any(c.stated or (c.unit and self.data.sources) for c in described)
        if bare and (quantity.unit.factor, quantity.unit.offset) != (1, 0):
            values = quantity.unit.to_si(values)
            self.binding.assumed_units |= dict.fromkeys(columns, quantity.symbol)
            self.binding.notes.append(
                f"'{columns[0]}' states no unit, and is taken to be in {quantity.symbol}."
            )
        self.binding.values[name], self.binding.columns[name] = np.asarray(values, dtype=float), columns
        return True

    def _column(self, name: str, column: str, sign: int = 1) -> bool:
        described = self.data.columns.get(column)
        if described and column not in self.numeric:
            raise StudioError(f"The column '{column}' holds text, so it cannot give {name}.")
        if (
            described
            and described.stated
            and self._wanted(name) not in (None, _dimension(described.unit) or self._wanted(name))
        ):
            raise StudioError(
                f"{name} is in {self.model.quantities[name].symbol}, but '{column}' is in {described.unit}."
            )
        if described and described.unit and described.stated and _dimension(described.unit) == ():
            raise StudioError(f"'{column}' is in {described.unit}, which cannot be converted for {name}.")
        self.binding.by_role &= not self.model.quantities[name].mirror
        return self._take(name, sign * self.data.column(column), [column])

    def _given_column(self, name: str, text: str) -> None:
        sign, bare = (
            (-1, text[1:].strip()) if text.startswith("-") and not self.data.find(text) else (1, text)
        )
        column = self.data.find(bare)
        if column is None and not (sign == 1 and bare in SIGNALS and self._signal(name, bare)):
            raise StudioError(f"{self.data.name} has no column '{bare}'. {suggest(bare, self.data.columns)}")
        if column is not None:
            self._column(name, column, sign)

    def _signal(self, name: str, signal: str | None) -> bool:
        if signal not in SIGNALS or signal is None:
            return False
        unit = _SIGNAL_UNITS.get(signal, "V" if signal[0] == "V" else "A")
        values = self.data.signal(signal) if self._wanted(name) in (None, _dimension(unit)) else None
        return values is not None and self._take(name, values, self.data.signal_columns(signal))

    def _by_name(self, name: str) -> bool:
        same = [column for column in self.numeric if name in (column, meaning(column).stem)]
        # The signal knows about other terminals, and about files that were joined under other names.
        covered = self.model.device or not same or set(same) <= set(self.data.signal_columns(name))
        plain = same and not self.model.device and self.data.signal_columns(name) == same
        if covered and not plain and self._signal(name, name):
            return True
        if len(same) == 1:
            return self._column(name, same[0])
        # In one letter, case matters: t is not T.
        alike = [
            column
            for column, described in self.numeric.items()
            if meaning(column).stem.lower() == name.lower()
            and (len(name) > 1 or name in "VI" or self._wanted(name) == (_dimension(described.unit) or ()))
        ]
        if len(alike) == 1:
            return self._column(name, alike[0])
        named = meaning(name)
        if self._signal(name, _SIGNAL_OF_ROLE.get(named.quantity, {}).get(named.role or "")):
            return True
        stated = (
            [curve.metadata.get(name) for curve in self.data.curves] if name in self.data.metadata else [None]
        )
        if all(isinstance(value, int | float) for value in stated):
            by_curve = dict(zip((curve.index for curve in self.data.curves), stated, strict=True))
            return self._take(name, self.data.contents.by_row(by_curve), [])
        return False

    def _candidates(self, name: str) -> list[Column]:
        taken = {column for columns in self.binding.columns.values() for column in columns}
        spare = [
            c for c in self.numeric.values() if c.name not in taken and peak(self.data.column(c.name)) > 0
        ]
        return [c for c in spare if self._wanted(name) in (None, _dimension(c.unit))]

    def _by_unit(self, name: str) -> bool:
        candidates = self._candidates(name)
        if self._wanted(name) is None or len(candidates) != 1:
            return False
        column = candidates[0]
        other_terminal = meaning(name).role and meaning(column.name).role not in (None, meaning(name).role)
        other_device = self.model.device and self.data.device not in (self.model.device, "unknown", "diode")
        has_default = name in self.model.inputs and self.model.inputs[name].default is not None
        if other_terminal or other_device or (has_default and not column.stated):
            return False
        rivals = [
            other
            for other in self.model.inputs
            if other not in (name, *self.binding.values, *self.settings.fixed)
            and self._wanted(other) == self._wanted(name)
        ]
        if rivals and name in self.model.inputs:
            return False
        self.binding.notes.append(f"{name} is taken from '{column.name}', the only column with its unit.")
        return self._column(name, column.name)

    def _override(self, name: str) -> None:
        """A fixed input wins over the data, unless the data show that it was varied."""
        values = self.binding.values.pop(name, None)
        columns = self.binding.columns.pop(name, [])
        given = numbers(self.settings.fixed[name], self.model, name)
        if values is None or isinstance(given, list) or np.isnan(peak(values)):
            return
        quantity = self.model.quantities[name]
        # A measured bias wavers more than a temperature does.
        if span(values) > (0.1 if quantity.mirror else 0.02) * peak(values):
            source = f"'{columns[0]}'" if columns else "the data"
            raise StudioError(
                f"{name} is fixed, but it varies in {source}. To choose a curve, use where: {name} == {given:g}."
            )
        stated = float(np.nanmean(values))
        if abs(stated - quantity.unit.to_si(given)) > 1e-3 * abs(stated):
            was = engineering(quantity.unit.from_si(stated), quantity.symbol)
            self.binding.notes.append(
                f"{name} is fixed at {engineering(given, quantity.symbol)}, though the data say {was}."
            )

    def _default(self, name: str) -> None:
        entry = self.model.inputs[name]
        if entry.default is None:
            raise self._unmatched(name)
        assumed = engineering(entry.default, entry.unit)
        self.binding.notes.append(
            f"The data do not give {name}, so {assumed} is assumed. Fix {name} to change that."
        )

    def _unmatched(self, name: str) -> StudioError:
        listed = self._candidates(name) or list(self.numeric.values())
        names = ", ".join(
            f"'{c.name}'" + (f" ({c.unit})" if c.unit and not meaning(c.name).unit else "")
            for c in listed[:20]
        )
        other = self.model.device and self.data.device not in (self.model.device, "unknown")
        kind = (
            f" They look like {self.data.device} data, and {self.model.name} is a {self.model.device} model."
            if other
            else ""
        )
        value = f", or give its value with --fix {name}=..." if name in self.model.inputs else ""
        return StudioError(
            f"It is not clear which column of {self.data.name} holds {name}. "
            f"The candidates are {names or 'none'}.{kind} "
            f"Choose with --column {name}=COLUMN (columns= in Python){value}."
        )
