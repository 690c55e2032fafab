"""What a method found, and its file format."""

import json
import math
import sys
from dataclasses import dataclass, field
from typing import Any

from studio.data.dataset import Dataset
from studio.errors import StudioError
from studio.extraction.registry import METHODS
from studio.files import PathLike, plain, read_text, to_json, write_atomically
from studio.plotting.figure import Figure
from studio.plotting.storage import figure_from_dict, figure_to_dict
from studio.units import engineering, significant_digits, spelled_for

FORMAT_VERSION = 1


class AssumptionError(StudioError):
    """The data are readable, but do not meet what a method assumes."""


@dataclass(frozen=True, eq=False, repr=False)
class Extraction:
    """The outcome of `studio.extract`.

    values, stderr, units: by name. An error is NaN where a value has none.
    warnings: reasons to doubt the values. notes: what was chosen, such as the curve.
    window: the stretch of the swept quantity that was used, with its sign as measured, in `window_unit`.
    table: a row for each curve or method, where several went into the values.
    settings: the keyword arguments with which `extract(method, data, **settings)` repeats it.
    """

    method: str
    values: dict[str, float]
    stderr: dict[str, float]
    units: dict[str, str]
    warnings: list[str]
    notes: list[str]
    window: tuple[float, float] | None
    table: list[dict[str, Any]]
    settings: dict[str, Any]
    data: Dataset
    _figure: Figure = field(kw_only=True)

    @property
    def window_unit(self) -> str:
        """V, but Hz or A for some noise methods."""
        return METHODS[self.method].window_unit if self.method in METHODS else "V"

    def figure(self) -> Figure:
        """The diagnostic plot."""
        return self._figure

    def plot(self, path: PathLike) -> None:
        """Draw `figure` to a .png, .svg, .pdf or .html file."""
        from studio.plotting.save import save_figure

        save_figure(self._figure, path)

    def __repr__(self) -> str:
        rows = [f"  {name} = {self.formatted(name)}" for name in self.values]
        remarks = [*self.notes, *(f"Warning: {warning}" for warning in self.warnings)]
        return spelled_for("\n".join([f"{self.method} of {self.data.name}", *rows, *remarks]), sys.stdout)

    def formatted(self, name: str) -> str:
        """A value with its error and unit."""
        return with_error(self.values[name], self.stderr[name], self.units[name])

    def summary(self) -> dict[str, Any]:
        """All but the data and the figure, in JSON's own types."""
        keys = ("method", "values", "stderr", "units", "warnings", "notes", "window", "table", "settings")
        return {key: plain(getattr(self, key)) for key in keys}

    def to_dict(self) -> dict[str, Any]:
        whole = {"data": self.data.to_dict(), "figure": figure_to_dict(self._figure)}
        return {"kind": "extraction", "version": FORMAT_VERSION, **self.summary(), **whole}

    @classmethod
    def from_dict(cls, stored: Any) -> "Extraction":
        if not isinstance(stored, dict) or stored.get("kind") != "extraction":
            raise StudioError("This is not a saved extraction.")
        version = stored.get("version")
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise StudioError(f"This extraction has format {version}, which needs a newer device-studio.")
        try:
            names, window = list(stored["values"]), stored["window"]
            return cls(
                str(stored["method"]),
                {name: _number(stored["values"][name]) for name in names},
                {name: _number(stored["stderr"][name]) for name in names},
                {name: str(stored["units"][name]) for name in names},
                [str(text) for text in stored["warnings"]],
                [str(text) for text in stored["notes"]],
                None if window is None else (float(window[0]), float(window[1])),
                [dict(row) for row in stored["table"]],
                dict(stored["settings"]),
                Dataset.from_dict(stored["data"]),
                _figure=figure_from_dict(stored["figure"]),
            )
        except (LookupError, TypeError, ValueError, OverflowError) as error:
            raise StudioError(f"This saved extraction is damaged: {error!r:.100}.") from None

    def save(self, path: PathLike) -> None:
        """Write JSON that holds the data, settings and figure too."""
        write_atomically(path, to_json(self.to_dict()))

    @classmethod
    def load(cls, path: PathLike) -> "Extraction":
        try:
            return cls.from_dict(json.loads(read_text(path, limit=1_000_000_000)))
        except (ValueError, RecursionError):
            raise StudioError(f"{path} is not a saved extraction: it is not JSON.") from None


def with_error(value: float, error: float | None, unit: str) -> str:
    """Such as "11.64 Ω ± 120 mΩ"."""
    if error is None or not math.isfinite(error):
        return engineering(value, unit)
    digits = min(significant_digits(value, error), 6)
    return f"{engineering(value, unit, digits)} ± {engineering(error, unit, 2)}"


def _number(stored: Any) -> float:
    return math.nan if stored is None else float(stored)
