"""What a method found, and its file format."""

import json
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from studio.data.dataset import Dataset
from studio.errors import StudioError
from studio.extraction.figures import customary
from studio.extraction.registry import methods
from studio.files import PathLike, newer_release, plain, read_text, to_json, write_atomically
from studio.findings import Finding, stored_remarks
from studio.plotting.figure import Figure
from studio.plotting.storage import figure_from_dict, figure_to_dict

if TYPE_CHECKING:
    from studio.extraction.sweep import Sweep

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Extraction(Finding):
    """The outcome of `studio.extract`.

    values, stderr, units: by name. An error is NaN where a value has none.
    verdict, warnings, notes: whether the values may be quoted, why not, and what was chosen.
    window: the stretch of the swept quantity that was used, with its sign as measured, in `window_unit`.
    table: a row for each curve or method, where several went into the values.
    settings: the keyword arguments with which `extract(method, data, **settings)` repeats it.
    sweep: the curve that the values are of, if they are of one. It is not saved.
    """

    method: str
    window: tuple[float, float] | None
    table: list[dict[str, Any]]
    settings: dict[str, Any]
    data: Dataset
    _figure: Figure
    window_unit: str = "V"
    sweep: "Sweep | None" = None

    @property
    def title(self) -> str:
        return f"{self.method} of {self.data.name}"

    def figure(self) -> Figure:
        """The diagnostic plot."""
        return self._figure

    def plot(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Draw `figure` to a .png, .svg, .pdf or .html file."""
        from studio.plotting.save import save_figure

        save_figure(self._figure, path, overwrite)

    def formatted(self, name: str) -> str:
        """A value with its error and unit."""
        return customary(name, self.values[name], self.stderr[name], self.units[name])

    def summary(self) -> dict[str, Any]:
        """All but the data and the figure, in JSON's own types."""
        keys = ("method", "window", "window_unit", "table", "settings")
        return super().summary() | {key: plain(getattr(self, key)) for key in keys}

    def to_dict(self) -> dict[str, Any]:
        whole = {"data": self.data.to_dict(paths=False), "figure": figure_to_dict(self._figure)}
        return {"kind": "extraction", "version": FORMAT_VERSION, **self.summary(), **whole}

    @classmethod
    def from_dict(cls, stored: Any) -> "Extraction":
        if not isinstance(stored, dict) or stored.get("kind") != "extraction":
            raise StudioError("This is not a saved extraction.")
        version = stored.get("version")
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise newer_release("this extraction", version)
        try:
            names, window = list(stored["values"]), stored["window"]
            declared = methods().get(stored["method"])
            return cls(
                method=str(stored["method"]),
                values={name: _number(stored["values"][name]) for name in names},
                stderr={name: _number(stored["stderr"][name]) for name in names},
                units={name: str(stored["units"][name]) for name in names},
                remarks=stored_remarks(stored),
                window=None if window is None else (float(window[0]), float(window[1])),
                window_unit=str(stored.get("window_unit", declared.window_unit if declared else "V")),
                table=[dict(row) for row in stored["table"]],
                settings=dict(stored["settings"]),
                data=Dataset.from_dict(stored["data"]),
                _figure=figure_from_dict(stored["figure"]),
            )
        except (LookupError, TypeError, ValueError, OverflowError) as error:
            raise StudioError(f"This saved extraction is damaged: {error!r:.100}.") from None

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write JSON that holds the data, settings and figure too."""
        write_atomically(path, to_json(self.to_dict()), overwrite)

    @classmethod
    def load(cls, path: PathLike) -> "Extraction":
        try:
            return cls.from_dict(json.loads(read_text(path, limit=1_000_000_000)))
        except (ValueError, RecursionError):
            raise StudioError(f"{path} is not a saved extraction: it is not JSON.") from None


def _number(stored: Any) -> float:
    return math.nan if stored is None else float(stored)
