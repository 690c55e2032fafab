"""The plain records that readers, the Dataset and its helpers pass to each other."""

from dataclasses import dataclass, field
from enum import IntFlag
from typing import Any

import numpy as np
from numpy.typing import NDArray

from studio.findings import Remark

Array = NDArray[Any]
Values = dict[str, Array]  # float64, or objects that are all str

MAX_BYTES = 500_000_000
MAX_CELLS = 50_000_000
MAX_COLUMNS = 20_000

# The columns that studio adds to the CSV that it writes.
INFO_COLUMN = "studio_info"
FLAG_COLUMN = "studio_flags"


class Flag(IntFlag):
    """Why a row is not to be trusted. Flagged rows stay out of fits unless asked for."""

    COMPLIANCE = 1
    OVERFLOW = 2
    PLACEHOLDER = 4
    SUSPECT = 8  # The instrument marked the reading: oscillation, overheating and the like.


def flag_names(bits: int) -> str:
    return " ".join(str(flag.name).lower() for flag in Flag if bits & flag)


def flag_bits(text: str) -> int:
    """The bits that words such as "compliance overflow" name. Any other word makes a row suspect."""
    return sum({Flag.__members__.get(word.upper(), Flag.SUSPECT) for word in text.split()})


@dataclass(frozen=True)
class Column:
    """One column of a Dataset."""

    name: str
    unit: str  # SI symbol of the stored values; "" if unknown; a level such as "dBm" is left as it is
    stated: bool  # False: the unit is guessed from the name, and the values are untouched
    quantity: str
    role: str | None


@dataclass(frozen=True)
class Curve:
    """One sweep. `index` is its value in the column `curve`, which need not be its place in a list."""

    index: int
    swept: str | None
    biases: dict[str, float]
    metadata: dict[str, Any]
    direction: str  # "up", "down", "out-and-back", "cyclic", "unordered" or "held"
    label: str


@dataclass
class Table:
    """Columns as a reader found them, in the file's units, and what the file says about them."""

    values: Values
    units: dict[str, str] = field(default_factory=dict)
    roles: dict[str, str] = field(default_factory=dict)  # As the option `roles` takes them.
    limits: dict[str, float] = field(default_factory=dict)  # Compliance of a column, in SI.
    metadata: dict[str, Any] = field(default_factory=dict)
    remarks: list[Remark] = field(default_factory=list)
    # The header's bare "T" and "area", and its own "Isc" and "Jsc" in SI: evidence for the curves to settle.
    hints: dict[str, float] = field(default_factory=dict)
    label: str = ""
    swept: str | None = None
    flags: Array | None = None
    one_curve: bool = False  # The format says so; otherwise the values decide.

    def __len__(self) -> int:
        return len(next(iter(self.values.values()), ()))

    def hold(self, name: str, value: float, unit: str = "") -> None:
        """Add a bias that only a header gives, unless there is such a column."""
        if name not in self.values:
            self.values[name] = np.full(len(self), value, dtype=float)
            if unit:
                self.units[name] = unit


class ConvertedName(str):
    """A name such as "I (mA)" over values in SI. Unlike `attrs`, it survives dict(frame)."""

    si_unit: str


def converted_units(names: Any) -> dict[str, str]:
    return {str(name): name.si_unit for name in names if isinstance(name, ConvertedName)}


def is_text(values: Array) -> bool:
    return values.dtype.kind == "O"


def missing(like: Array, count: int) -> Array:
    """`count` empty cells of the same kind as `like`."""
    return np.full(count, "", dtype=object) if is_text(like) else np.full(count, np.nan)


def join(pieces: list[Array]) -> Array:
    """Pieces of a column end to end; numbers become text if any piece is text."""
    if any(is_text(piece) for piece in pieces):
        pieces = [piece if is_text(piece) else as_text(piece) for piece in pieces]
    return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)


def as_text(values: Array) -> Array:
    return np.array(["" if value != value else f"{value:.15g}" for value in values.tolist()], dtype=object)


def span(values: Array) -> float:
    """Largest less smallest, missing values aside; NaN if all are missing."""
    return float(np.fmax.reduce(values) - np.fmin.reduce(values)) if len(values) else np.nan


def peak(values: Array) -> float:
    """The largest magnitude, missing values aside; NaN if all are missing."""
    return (
        max(abs(float(np.fmax.reduce(values))), abs(float(np.fmin.reduce(values)))) if len(values) else np.nan
    )


def curve_numbers(curve: Array) -> list[int]:
    """The numbers that occur, in order."""
    return sorted({*curve[:1].tolist(), *curve[1:][curve[1:] != curve[:-1]].tolist()})


def rows_by_curve(curve: Array) -> dict[int, Array]:
    """The rows of each curve, in the order of the curves' numbers."""
    if len(curve) == 0:
        return {}
    if curve[0] == curve[-1] and (curve == curve[0]).all():
        return {curve[0].item(): np.arange(len(curve))}
    in_order = not (curve[1:] < curve[:-1]).any()
    order = np.arange(len(curve)) if in_order else np.argsort(curve, kind="stable")
    ordered = curve if in_order else curve[order]
    starts = np.flatnonzero(ordered[1:] != ordered[:-1]) + 1
    return dict(zip(ordered[np.r_[0, starts]].tolist(), np.split(order, starts), strict=True))
