"""The Dataset: one long table of curves in SI units, whatever file it came from."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from studio.data.contents import Contents, CurveInfo, describe_curves
from studio.data.names import find_column
from studio.data.signals import SETTINGS, SIGNALS
from studio.data.table import Array, Column, Curve, Flag, curve_numbers
from studio.devices.table import lineage
from studio.errors import StudioError, suggest
from studio.files import newer_release, plain
from studio.findings import Remark, note

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["SIGNALS", "Column", "Contents", "Curve", "CurveInfo", "Dataset", "Flag"]

FORMAT_VERSION = 1
_PER = {"current density": "area", "current per width": "W", "capacitance per area": "area"}


class Dataset:
    """Measured curves in SI units, with what is known about them. Made by `studio.read`.

    `metadata` has "T" in K, "W" and "L" in m, "area" in m^2, "Cox" in F/m^2 and "irradiance" in W/m^2,
    where they are known and hold for every curve.
    `remarks` say what was rescaled, left out or guessed. `sources` describes each file read.
    """

    def __init__(
        self,
        contents: Contents,
        name: str,
        metadata: dict[str, Any],
        remarks: Iterable[Remark | str],
        sources: list[dict[str, Any]],
        given_polarity: int | None = None,
    ) -> None:
        self.name = name
        self.metadata = metadata
        self.remarks = [note("read", one) if isinstance(one, str) else one for one in remarks]
        self.sources = sources
        self.given_polarity = given_polarity
        self._contents = contents
        self._frame: pd.DataFrame | None = None
        self._described: tuple[Contents, dict[str, Any], list[Curve]] | None = None

    @property
    def contents(self) -> Contents:
        """The rows as they are now, with any edits made to `frame`."""
        if self._frame is not None:
            from studio.data.frames import follow_edits

            self._contents = follow_edits(self._contents, self._frame)
        return self._contents

    @property
    def notes(self) -> list[str]:
        """The sentences of `remarks`."""
        return [remark.worded() for remark in self.remarks]

    @notes.setter
    def notes(self, sentences: Iterable[str]) -> None:
        known = {remark.worded(): remark for remark in self.remarks}
        self.remarks = [known.get(sentence) or note("read", sentence) for sentence in sentences]

    @property
    def frame(self) -> pd.DataFrame:
        """One row a point, in SI with signs as measured, under the file's column names, plus `curve`."""
        if self._frame is None:
            from studio.data.frames import to_frame

            self._frame = to_frame(self.contents, self.description())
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
    def kind(self) -> str:
        """A name in the table of devices, such as "solar-cell"; else "spectrum" or "unknown"."""
        return self.contents.recognised[0]

    @property
    def device(self) -> str:
        """The most general kind that `kind` is like: a solar cell is a "diode"."""
        return (lineage(self.kind) or [self.kind])[-1]

    @property
    def polarity(self) -> int:
        """-1 for p-type, pnp, or a diode or solar cell that is forward biased at negative V; else +1."""
        return self.given_polarity or self.contents.recognised[1].polarity

    @property
    def curves(self) -> list[Curve]:
        """The curves, in the order of their numbers."""
        contents, known = self.contents, self._described
        if known is None or known[0] is not contents or known[1] != self.metadata:
            known = self._described = (
                contents,
                dict(self.metadata),
                describe_curves(contents, self.metadata),
            )
        return known[2]

    def __len__(self) -> int:
        return len(self.contents.curve)

    def __repr__(self) -> str:
        curves = len(self.contents.info)
        return f"<Dataset {self.name!r}: {len(self)} points in {curves} curves of {list(self.columns)}>"

    def _repr_html_(self) -> str:
        from studio.data.display import dataset_html

        return dataset_html(self)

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

    def rows_of_column(self, name: str) -> Array | None:
        """A mask of the rows that stood in the file's column `name`, before curves side by side were stacked."""
        origins = {index: str(info.metadata.get("column", "")) for index, info in self.contents.info.items()}
        found = find_column(name, list(dict.fromkeys(origins.values())))
        return (
            self.contents.by_row({index: own == found for index, own in origins.items()}) if found else None
        )

    def signal(self, name: str) -> Array | None:
        """A value for each row by canonical name (see `SIGNALS`), or None if unknown or ambiguous.

        Voltages are between terminals, and currents flow into the anode, drain, gate, collector or base.
        Rows of a joined file that lacks the signal are NaN.
        """
        signal = self.contents.raw_signal(name)
        if name in SETTINGS:
            return self._with_stated(name, signal)
        if name == "J":
            return self._density(signal)
        if signal is None:
            return None
        for rows, made in self.contents.parts:
            if name not in made:
                continue
            source = self.columns[next(iter(made[name]))]
            if source.quantity in _PER:
                size = self.signal(_PER[source.quantity])
                if size is None:
                    return None
                signal[rows] *= size[rows]
        return signal

    def _with_stated(self, name: str, from_columns: Array | None) -> Array | None:
        """A condition from its column, and where there is none, from each curve's metadata."""
        contents = self.contents
        stated = {
            index: info.metadata.get(name, self.metadata.get(name)) for index, info in contents.info.items()
        }
        known = {index: float(value) for index, value in stated.items() if isinstance(value, int | float)}
        if not known:
            return from_columns
        return _filled(from_columns, contents.by_row({index: known.get(index, np.nan) for index in stated}))

    def _density(self, from_columns: Array | None) -> Array | None:
        """The current density from its column, and where there is none, from the current and the area."""
        current, area = self.signal("I"), self.signal("area")
        if current is None or area is None:
            return from_columns
        return _filled(from_columns, current / area)

    def signal_columns(self, name: str) -> list[str]:
        """The columns that a signal is made from."""
        names = (name, "I") if name == "J" else (name,)
        recipes = [next((made[own] for own in names if own in made), {}) for _, made in self.contents.parts]
        return list(dict.fromkeys(column for recipe in recipes for column in recipe))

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
            chosen, self.name, dict(self.metadata), self.remarks, list(self.sources), self.polarity
        )

    def description(self, paths: bool = True) -> dict[str, Any]:
        """All but the rows, in JSON's types. Without `paths`, a source is known by its name and hash alone."""
        contents = self.contents
        described = {
            "version": FORMAT_VERSION,
            "name": self.name,
            "metadata": self.metadata,
            "notes": self.notes,
            "remarks": [remark.to_dict() for remark in self.remarks],
            "sources": self.sources if paths else [_by_name(source) for source in self.sources],
            "polarity": self.given_polarity,
            "layouts": [[asdict(column) for column in layout.values()] for layout in contents.layouts],
            "curves": {index: vars(info) for index, info in contents.info.items()},
        }
        return dict(plain(described))

    def to_dict(self, paths: bool = True) -> dict[str, Any]:
        """The whole Dataset in JSON's types; a missing value is None."""
        contents = self.contents
        rows = {"curve": contents.curve.tolist(), "flags": contents.flags.tolist()}
        # A list, so that the order of columns survives JSON written with sorted keys.
        values = [[name, plain(column)] for name, column in contents.values.items()]
        return self.description(paths) | rows | {"values": values}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Dataset:
        """The inverse of `to_dict`."""
        try:
            if stored["version"] != FORMAT_VERSION:
                raise newer_release("this table", stored["version"])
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
            return cls(
                contents,
                name=str(stored["name"]),
                metadata=copy.deepcopy(dict(stored["metadata"])),
                remarks=remarks_in(stored),
                sources=copy.deepcopy(list(stored["sources"])),
                given_polarity={1: 1, -1: -1, None: None}[stored["polarity"]],
            )
        except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
            raise StudioError(f"The stored data are damaged ({type(error).__name__}: {error}).") from None


def _by_name(source: dict[str, Any]) -> dict[str, Any]:
    return source | {"path": source.get("name") if source.get("path") else None}


def _filled(values: Array | None, fallback: Array) -> Array:
    return fallback if values is None else np.where(np.isnan(values), fallback, values)


def remarks_in(description: Mapping[str, Any]) -> list[Remark]:
    """The remarks of a stored Dataset. Release 0.1.0 kept only their sentences."""
    if description.get("remarks") is not None:
        return [Remark.from_dict(remark) for remark in description["remarks"]]
    return [note("stored", str(sentence)) for sentence in description["notes"]]


def _check(contents: Contents) -> None:
    if {array.shape for array in (*contents.values.values(), contents.flags)} != {(len(contents.curve),)}:
        raise ValueError("columns differ in length")
    if {name for layout in contents.layouts for name in layout} != set(contents.values):
        raise ValueError("columns differ from their description")
    for info in contents.info.values():
        if info.layout not in range(len(contents.layouts)) or not isinstance(info.metadata, dict):
            raise ValueError("a curve's description is wrong")
