"""The rows of a Dataset, and what follows from them alone: signals, the kind of device, and curves."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from studio.data import curves as sweeps
from studio.data.signals import SETTINGS, Recipe, combined, recipes
from studio.data.table import Array, Column, Curve, Values, is_text, rows_by_curve, span
from studio.devices.device import Match
from studio.devices.table import best_match, current_terminals


@dataclass(frozen=True)
class CurveInfo:
    """What is known of a curve besides its rows."""

    label: str = ""
    swept: str | None = None
    metadata: dict[str, Any] = field(default_factory=dict)  # Where it differs from the Dataset's.
    layout: int = 0


@dataclass(frozen=True)
class Contents:
    """The rows of a Dataset. Files that were joined keep their own columns and roles, as `layouts`."""

    values: Values
    curve: Array
    flags: Array
    layouts: list[dict[str, Column]]
    info: dict[int, CurveInfo]

    @cached_property
    def columns(self) -> dict[str, Column]:
        return {name: next(own[name] for own in self.layouts if name in own) for name in self.values}

    @cached_property
    def parts(self) -> list[tuple[Array | slice, dict[str, Recipe]]]:
        """The rows of each layout, and how their signals are made."""
        if len(self.layouts) == 1:
            return [(slice(None), recipes(self.layouts[0].values(), self.values))]
        layout = self.by_row({index: info.layout for index, info in self.info.items()})
        return [
            (
                rows,
                recipes(
                    self.layouts[k].values(), {name: self.values[name][rows] for name in self.layouts[k]}
                ),
            )
            for k, rows in rows_by_curve(layout.astype(int)).items()
        ]

    def by_row(self, by_curve: dict[int, Any]) -> Array:
        """A value for each row from one for each curve."""
        numbers = sorted(by_curve)
        return np.array([by_curve[number] for number in numbers])[np.searchsorted(numbers, self.curve)]

    @cached_property
    def _signal_names(self) -> set[str]:
        return {name for _, made in self.parts for name in made}

    def raw_signal(self, name: str) -> Array | None:
        """A signal from columns alone; a current may still be per area or per width."""
        if name not in self._signal_names:
            return None
        if len(self.layouts) == 1:
            return combined(self.parts[0][1][name], self.values, slice(None)).copy()
        signal = np.full(len(self.curve), np.nan)
        for rows, made in self.parts:
            if name in made:
                signal[rows] = combined(made[name], self.values, rows)
        return signal

    @cached_property
    def recognised(self) -> tuple[str, Match]:
        """The kind of device, with its polarity and the evidence."""
        flagged = self.flags != 0 if self.flags.any() else None
        signals: dict[str, Array | None] = {"curve": self.curve}

        def signal(name: str) -> Array | None:
            if name not in signals:
                signals[name] = values = self.raw_signal(name)
                if values is not None and flagged is not None and name in current_terminals():
                    values[flagged] = np.nan
            return signals[name]

        if any(column.quantity == "spectrum" for column in self.columns.values()) and signal("f") is not None:
            return "spectrum", Match(1, 1, "a noise density was measured against frequency")
        with np.errstate(all="ignore"):
            return best_match(signal)


def share_metadata(info: dict[int, CurveInfo]) -> tuple[dict[str, Any], dict[int, CurveInfo]]:
    """What all curves agree on, and the curves with only the rest."""
    first, *others = (own.metadata for own in info.values())
    shared = {k: v for k, v in first.items() if all(k in other and other[k] == v for other in others)}
    return shared, {
        index: CurveInfo(
            own.label, own.swept, {k: v for k, v in own.metadata.items() if k not in shared}, own.layout
        )
        for index, own in info.items()
    }


def describe_curves(contents: Contents, metadata: dict[str, Any]) -> list[Curve]:
    values, columns = contents.values, contents.columns
    margins = {n: sweeps.tolerance(v, columns[n].quantity) for n, v in values.items() if not is_text(v)}
    settings = {name: signal for name in SETTINGS if (signal := contents.raw_signal(name)) is not None}
    labels = {
        n for n, column in columns.items() if sweeps.is_label(column) and (values[n] != values[n][:1]).any()
    }
    groups = rows_by_curve(contents.curve)
    curves = []
    for index, rows in groups.items():
        info = contents.info[index]
        swept = info.swept if info.swept in margins else None
        biases, words = {}, [info.label] if info.label else []
        for name, column in contents.layouts[info.layout].items():
            own = values[name][rows]
            if is_text(own):
                if name in labels and own[0] and (own == own[0]).all():
                    words.append(own[0])
            elif name != swept and (level := sweeps.held_value(own, column, margins[name])) is not None:
                biases[name] = level
        known = metadata | info.metadata
        for name, signal in settings.items():
            if span(signal[rows]) <= 0.01 * abs(level := float(np.fmax.reduce(signal[rows]))):
                known[name] = level if span(signal[rows]) == 0 else float(np.nanmedian(signal[rows]))
        heading = sweeps.direction(values[swept][rows]) if swept else "unordered"
        curves.append(Curve(index, swept, biases, known, heading, ", ".join(words)))
    return _with_biases_in_labels(curves, columns, margins)


def _with_biases_in_labels(
    curves: list[Curve], columns: dict[str, Column], margins: dict[str, float]
) -> list[Curve]:
    """Label each curve with the biases that tell it from the others."""
    telling = [
        name
        for name, margin in margins.items()
        if span(np.array([curve.biases.get(name, np.nan) for curve in curves])) > margin
    ]
    physical = [name for name in telling if columns[name].unit]
    temperatures = [curve.metadata["T"] for curve in curves if "T" in curve.metadata]
    heated = all(isinstance(value, int | float) for value in temperatures) and len(set(temperatures)) > 1
    labelled = []
    for curve in curves:
        words = [
            sweeps.bias_text(columns[n], curve.biases[n]) for n in physical or telling if n in curve.biases
        ]
        if (
            heated
            and "T" in curve.metadata
            and not any(columns[n].quantity == "temperature" for n in curve.biases)
        ):
            words.append(f"T = {curve.metadata['T']:.5g} K")
        label = ", ".join(filter(None, [curve.label, *words[:4]])) or f"curve {curve.index}"
        labelled.append(replace(curve, label=label))
    return labelled
