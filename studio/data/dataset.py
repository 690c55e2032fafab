"""The Dataset: one long table of curves in SI units, whatever file it came from."""

from __future__ import annotations

import copy
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from studio.data import curves as sweeps
from studio.data.names import meaning
from studio.data.roles import device_of, polarity_of
from studio.data.signals import SETTINGS, SIGNALS, Recipe, recipes
from studio.data.table import Array, Column, Curve, Flag, Values, curve_numbers, is_text, rows_by_curve, span
from studio.errors import StudioError, suggest
from studio.files import plain
from studio.findings import Remark, note

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["SIGNALS", "Column", "Contents", "Curve", "CurveInfo", "Dataset", "Flag"]

FORMAT_VERSION = 1
_PER = {"current density": "area", "current per width": "W"}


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

    def raw_signal(self, name: str) -> Array | None:
        """A signal from columns alone; a current may still be per area or per width."""
        if not any(name in made for _, made in self.parts):
            return None
        signal = np.full(len(self.curve), np.nan)
        for rows, made in self.parts:
            if name in made:
                signal[rows] = sum(sign * self.values[column][rows] for column, sign in made[name].items())
        return signal

    @cached_property
    def device(self) -> str:
        names = {name for _, made in self.parts for name in made}
        return device_of(names, self.columns.values(), self.raw_signal)

    @cached_property
    def polarity(self) -> int:
        return polarity_of(self.device, self.raw_signal)


class Dataset:
    """Measured curves in SI units, with what is known about them. Made by `studio.read`.

    `metadata` has "T" in K, "W" and "L" in m and "area" in m^2 where they are known and hold for every
    curve. `notes` says what was rescaled, left out or guessed. `sources` describes each file read.
    """

    def __init__(
        self,
        contents: Contents,
        name: str,
        metadata: dict[str, Any],
        notes: list[str],
        sources: list[dict[str, Any]],
        given_polarity: int | None = None,
    ) -> None:
        self.name = name
        self.metadata = metadata
        self.notes = notes
        self.sources = sources
        self.given_polarity = given_polarity
        self._contents = contents
        self._frame: pd.DataFrame | None = None
        self._described: tuple[Contents, dict[str, Any], list[Curve]] | None = None

    @property
    def contents(self) -> Contents:
        """The rows as they are now, with any edits made to `frame`."""
        if self._frame is not None:
            from studio.data.reading.frames import follow_edits

            self._contents = follow_edits(self._contents, self._frame)
        return self._contents

    @property
    def remarks(self) -> list[Remark]:
        """What the reader rescaled, left out or guessed."""
        return [note("read", text) for text in self.notes]

    @property
    def frame(self) -> pd.DataFrame:
        """One row a point, in SI with signs as measured, under the file's column names, plus `curve`."""
        if self._frame is None:
            from studio.data.reading.frames import to_frame

            self._frame = to_frame(self)
        return self._frame

    @frame.setter
    def frame(self, frame: pd.DataFrame) -> None:
        self._frame = frame

    @property
    def columns(self) -> dict[str, Column]:
        """Every column of `frame` but `curve`."""
        return self.contents.columns

    @property
    def flags(self) -> Array:
        """The bits of `Flag` for each row; 0 is a good reading."""
        return self.contents.flags

    @property
    def device(self) -> str:
        """One of "diode", "mosfet", "bipolar", "spectrum" and "unknown"."""
        return self.contents.device

    @property
    def polarity(self) -> int:
        """-1 for p-type, pnp, or a diode that is forward biased at negative V; else +1."""
        return self.given_polarity or self.contents.polarity

    @property
    def curves(self) -> list[Curve]:
        """The curves, in the order of their numbers."""
        contents, known = self.contents, self._described
        if known is None or known[0] is not contents or known[1] != self.metadata:
            known = self._described = (contents, dict(self.metadata), _describe(contents, self.metadata))
        return known[2]

    def __len__(self) -> int:
        return len(self.contents.curve)

    def __repr__(self) -> str:
        curves = len(self.contents.info)
        return f"<Dataset {self.name!r}: {len(self)} points in {curves} curves of {list(self.columns)}>"

    def find(self, name: str) -> str | None:
        """A column by its exact name, else the only one with that name less its unit, in any case."""
        return find_column(name, [*self.contents.values, "curve"])

    def column(self, name: str) -> Array:
        """The values of a column, or of `curve`. Do not change them."""
        contents = self.contents
        names = [*contents.values, "curve"]
        found = find_column(name, names)
        if found is None:
            raise StudioError(f"{self.name} has no column '{name}'. {suggest(name, names)}")
        return contents.curve if found == "curve" else contents.values[found]

    def signal(self, name: str) -> Array | None:
        """A value for each row by canonical name (see `SIGNALS`), or None if unknown or ambiguous.

        Voltages are between terminals, and currents flow into the anode, drain, gate, collector or base.
        Rows of a joined file that lacks the signal are NaN.
        """
        contents = self.contents
        signal = contents.raw_signal("I" if name == "J" else name)
        if name in SETTINGS:
            own = {k: info.metadata.get(name, self.metadata.get(name)) for k, info in contents.info.items()}
            known = {k: float(v) if isinstance(v, int | float) else np.nan for k, v in own.items()}
            if any(value == value for value in known.values()):
                stated = contents.by_row(known)
                signal = stated if signal is None else np.where(np.isnan(signal), stated, signal)
            return signal
        if signal is None:
            return None
        for rows, made in contents.parts:
            source = next(iter(made.get("I" if name == "J" else name, ())), None)
            size = _PER.get(contents.columns[source].quantity) if source else None
            if name == "J" and size != "area":
                return None
            if size and name != "J":
                extent = self.signal(size)
                if extent is None:
                    return None
                signal[rows] *= extent[rows]
        return signal

    def signal_columns(self, name: str) -> list[str]:
        """The columns that a signal is made from."""
        key = "I" if name == "J" else name
        return list(dict.fromkeys(column for _, made in self.contents.parts for column in made.get(key, ())))

    def select(self, mask: Any) -> Dataset:
        """The rows where `mask` is true. Curves keep their numbers."""
        contents, rows = self.contents, np.asarray(mask)
        if rows.dtype.kind not in "biu" and rows.size:
            raise StudioError("select takes True or False for each row, such as data.signal('V') > 0.1.")
        if rows.dtype == bool and rows.shape != contents.curve.shape:
            raise StudioError(f"The mask has {rows.size} values, and {self.name} has {len(self)} rows.")
        curve = contents.curve[rows]
        chosen = replace(
            contents,
            values={name: values[rows] for name, values in contents.values.items()},
            curve=curve,
            flags=contents.flags[rows],
            info={index: contents.info[index] for index in curve_numbers(curve)},
        )
        # A few rows may no longer show which way round the device is.
        return Dataset(
            chosen, self.name, dict(self.metadata), list(self.notes), list(self.sources), self.polarity
        )

    def description(self) -> dict[str, Any]:
        """All but the rows, in JSON's types."""
        contents = self.contents
        described = {
            "version": FORMAT_VERSION,
            "name": self.name,
            "metadata": self.metadata,
            "notes": self.notes,
            "sources": self.sources,
            "polarity": self.given_polarity,
            "layouts": [[asdict(column) for column in layout.values()] for layout in contents.layouts],
            "curves": {index: vars(info) for index, info in contents.info.items()},
        }
        return dict(plain(described))

    def to_dict(self) -> dict[str, Any]:
        """The whole Dataset in JSON's types; a missing value is None."""
        contents = self.contents
        rows = {"curve": contents.curve.tolist(), "flags": contents.flags.tolist()}
        # A list, so that the order of columns survives JSON written with sorted keys.
        values = [[name, plain(column)] for name, column in contents.values.items()]
        return self.description() | rows | {"values": values}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Dataset:
        """The inverse of `to_dict`."""
        try:
            if stored["version"] != FORMAT_VERSION:
                raise StudioError(
                    f"These data are in version {stored['version']} of the format. Update studio."
                )
            layouts = [{column["name"]: Column(**column) for column in own} for own in stored["layouts"]]
            text = {name for own in layouts for name, column in own.items() if column.quantity == "text"}
            values = {
                name: np.array(v, dtype=object if name in text else float) for name, v in stored["values"]
            }
            curve = np.array(stored["curve"], dtype=np.int64)
            known = {int(k): CurveInfo(**copy.deepcopy(info)) for k, info in stored["curves"].items()}
            info = {index: known.get(index, CurveInfo()) for index in curve_numbers(curve)}
            contents = Contents(values, curve, np.array(stored["flags"], dtype=np.uint8), layouts, info)
            _check(contents)
            about = copy.deepcopy((dict(stored["metadata"]), list(stored["notes"]), list(stored["sources"])))
            return cls(contents, str(stored["name"]), *about, {1: 1, -1: -1, None: None}[stored["polarity"]])
        except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
            raise StudioError(f"The stored data are damaged ({type(error).__name__}: {error}).") from None


def _check(contents: Contents) -> None:
    if {array.shape for array in (*contents.values.values(), contents.flags)} != {(len(contents.curve),)}:
        raise ValueError("columns differ in length")
    if {name for layout in contents.layouts for name in layout} != set(contents.values):
        raise ValueError("columns differ from their description")
    for info in contents.info.values():
        if info.layout not in range(len(contents.layouts)) or not isinstance(info.metadata, dict):
            raise ValueError("a curve's description is wrong")


def find_column(name: str, names: list[str]) -> str | None:
    """`name` among `names`: exactly, else less its unit, else in another case; None unless it is unique."""
    if name in names:
        return name
    for fold in (str, str.lower):
        found = [known for known in names if fold(name) in (fold(known), fold(meaning(known).stem))]
        # T is a temperature and t a time, in whatever case the rest is written.
        found = [known for known in found if {name, meaning(known).stem} != {"T", "t"}]
        if found:
            return found[0] if len(found) == 1 else None
    return None


def _describe(contents: Contents, metadata: dict[str, Any]) -> list[Curve]:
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
