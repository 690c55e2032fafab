"""Decide for each parameter whether it is fixed, shared, or fitted for each curve or group."""

from typing import Any

import numpy as np

from studio.data.dataset import Dataset
from studio.data.selection import Selection
from studio.data.table import is_text
from studio.devices.table import condition_units
from studio.errors import StudioError, suggest
from studio.findings import Remark, note
from studio.fitting.needs import dependencies, outputs_of
from studio.fitting.problem import Index, Layout
from studio.fitting.settings import AUTO, Settings, numbers
from studio.fitting.space import Range
from studio.modeling.model import Array, Model
from studio.units import engineering

MAX_UNKNOWNS = 4000


def check_names(model: Model, settings: Settings) -> None:
    for name in settings.fixed.keys() - {*model.given, *condition_units()}:
        raise StudioError(
            f"{model.name} has no parameter or input '{name}' to fix. {suggest(name, model.given)}"
        )
    for option in ("start", "per_curve", "per_group", "free"):
        for name in getattr(settings, option):
            if (option, name) == ("free", AUTO) and name not in model.parameters:
                if model.traceable:
                    raise StudioError(
                        f'free="auto" is for compact models. {model.name} says itself what is free.'
                    )
                continue
            if name not in model.parameters and not (option == "start" and name in model.intermediates):
                raise StudioError(
                    f"{option}: {model.name} has no parameter '{name}'. {suggest(name, model.parameters)}"
                )
            if option != "start" and name in settings.fixed:
                raise StudioError(f"'{name}' is both fixed and named in {option}.")


def _group_numbers(key: str, data: Dataset, rows: Index, curves: list[int]) -> tuple[Index, list[str]]:
    """Each curve's group, by a column, signal or metadata key; and the groups' labels."""
    column = data.column(key) if key in data.columns else data.signal(key)
    if column is None and data.find(key):
        column = data.column(key)
    if column is not None:
        labels = [str(v) if is_text(column) else f"{v + 0.0:.5g}" for v in column[rows]]
    else:
        metadata = {curve.index: curve.metadata for curve in data.curves}
        if not all(key in metadata[index] for index in curves):
            known = [*data.columns, *metadata[curves[0]]]
            raise StudioError(
                f"The curves cannot be grouped by '{key}', which the data lack. {suggest(key, known)}"
            )
        labels = [str(metadata[index][key]) for index in curves]
    distinct = list(dict.fromkeys(labels))
    return np.array([distinct.index(label) for label in labels]), [f"{key} = {label}" for label in distinct]


class Sharing:
    """Builds the Layout. `orders` lists each curve's rows of the data."""

    def __init__(self, model: Model, settings: Settings, selection: Selection, orders: list[Index]) -> None:
        self.model, self.data, self.settings, self.selection = model, selection.data, settings, selection
        self.orders, self.polarity = orders, selection.polarity
        self.first_rows = np.array([rows[0] for rows in orders])
        self.curves: list[int] = self.data.column("curve")[self.first_rows].tolist()
        self.groups: dict[str, list[str]] = {}
        self.notes: list[Remark] = []

    def layout(self, ranges: list[Range]) -> Layout:
        model, settings = self.model, self.settings
        shape = (len(self.orders), len(model.parameters))
        slots, base, start = np.full(shape, -1), np.zeros(shape), np.full(shape, np.nan)
        needed = dependencies(model, outputs_of(self.selection))
        count = 0
        for j, (name, entry) in enumerate(model.parameters.items()):
            freed = name in (*settings.free, *settings.per_curve, *settings.per_group)
            declared = np.nan if entry.value is None else model.quantities[name].unit.to_si(entry.value)
            if name in settings.fixed:
                base[:, j] = self._typed(name, settings.fixed[name], np.arange(shape[0]))
                self._check_range(name, "is fixed at", base[:, j], ranges[j], at_infinity=True)
            elif name in self.selection:
                base[:, j] = self._from_data(name)
            elif (entry.fixed and not freed) or name not in needed:
                base[:, j] = (
                    np.clip(1.0, ranges[j].lower, ranges[j].upper) if np.isnan(declared) else declared
                )
                if name in settings.start and entry.fixed:
                    text = f"{name} is fixed in the model, so its start value is not used. Free it to fit it."
                    self.notes.append(note("start-unused", text, name))
            else:
                group = self._groups(name)
                slots[:, j], count = count + group, count + int(group.max()) + 1
                start[:, j] = (
                    np.clip(declared, ranges[j].lower, ranges[j].upper) if np.isfinite(declared) else np.nan
                )
                if name in settings.start:
                    start[:, j] = self._typed(name, settings.start[name], group)
                    self._check_range(name, "starts at", start[:, j], ranges[j], at_infinity=False)
        for name in settings.fixed.keys() - {*model.given, *self.selection.sizes_used}:
            self.notes.append(note("unused-condition", f"{model.name} makes no use of {name}.", name))
        if count > MAX_UNKNOWNS:
            raise StudioError(
                f"This fit has {count} unknowns, and the limit is {MAX_UNKNOWNS}. Fit the curves as a batch."
            )
        return Layout(slots, base, start)

    def _groups(self, name: str) -> Index:
        if name in self.settings.per_curve:
            labels = {curve.index: curve.label for curve in self.data.curves}
            self.groups[name] = [labels[index] or f"curve {index}" for index in self.curves]
            return np.arange(len(self.curves))
        if name in self.settings.per_group:
            middles = np.array([rows[len(rows) // 2] for rows in self.orders])
            group, self.groups[name] = _group_numbers(
                self.settings.per_group[name], self.data, middles, self.curves
            )
            return group
        return np.zeros(len(self.curves), dtype=int)

    def _typed(self, name: str, value: Any, group: Index) -> Array:
        given = np.asarray(numbers(value, self.model, name))
        if given.ndim and len(given) != group.max() + 1:
            raise StudioError(
                f"{name} has {len(given)} values, but this fit takes {group.max() + 1}: one a curve or group."
            )
        return np.asarray(
            self.model.quantities[name].to_equations(given[group] if given.ndim else given, self.polarity)
        )

    def _from_data(self, name: str) -> Array:
        column = self.selection.every_row(name)
        if any(np.ptp(column[rows]) > 1e-6 * abs(column[rows[0]]) for rows in self.orders):
            raise StudioError(f"{name} varies along a curve. Declare it as an input, not as a parameter.")
        if name not in self.selection.assumed:
            self.notes.append(note("from-data", f"{name} is taken from the data.", name))
        return np.asarray(column[self.first_rows])

    def _check_range(self, name: str, verb: str, values: Array, span: Range, *, at_infinity: bool) -> None:
        """A fixed value may be a limit, such as no series or an infinite shunt resistance."""
        if all(span.lower < value < span.upper for value in values.tolist()):
            return
        quantity = self.model.quantities[name]
        margin = 1e-12 * np.abs(np.where(np.isfinite(values), values, 0))
        outside = (values < span.lower - margin) | (values > span.upper + margin)
        wrong_sign = values < 0 if span.lower >= 0 else np.zeros_like(outside)
        bad = wrong_sign if at_infinity else outside | ~np.isfinite(values)
        if not (bad | outside).any():
            return
        value = engineering(quantity.from_equations(values[bad | outside][0], self.polarity), quantity.symbol)
        low, high = sorted(quantity.from_equations(end, self.polarity) for end in (span.lower, span.upper))
        message = (
            f"{name} {verb} {value}, outside its range of {low:g} to {high:g} {quantity.symbol}".strip() + "."
        )
        if bad.any():
            raise StudioError(message)
        if (outside & np.isfinite(values) & (values != 0)).any():
            self.notes.append(note("outside-range", message, name))
