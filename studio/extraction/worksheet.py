"""What a built-in method fills in as it works."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from studio import findings
from studio.errors import Remedy, StudioError
from studio.findings import Finding, Level, Remark
from studio.plotting.figure import Panel

if TYPE_CHECKING:
    from studio.extraction.sweep import Sweep


class AssumptionError(StudioError):
    """The data are readable, but do not meet what a method assumes."""


class NoSweepError(AssumptionError):
    """The data do not even have the sweep that a method works on."""


@dataclass
class Worksheet:
    """The parts of an Extraction. `sweep` is the curve that the values are of, if they are of one.

    settled: the codes of remarks about the data that the method has dealt with itself.
    """

    values: dict[str, float] = field(default_factory=dict)
    stderr: dict[str, float] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    remarks: list[Remark] = field(default_factory=list)
    window: tuple[float, float] | None = None
    table: list[dict[str, Any]] = field(default_factory=list)
    panels: list[Panel] = field(default_factory=list)
    sweep: "Sweep | None" = None
    settled: set[str] = field(default_factory=set)
    parts: dict[str, Finding] = field(default_factory=dict)

    def add(self, name: str, value: float, error: float, unit: str) -> None:
        self.values[name], self.stderr[name], self.units[name] = float(value), float(error), unit

    def add_scaled(self, name: str, original: str, factor: float, unit: str) -> None:
        """A value that is another times a known factor."""
        self.add(name, factor * self.values[original], abs(factor) * self.stderr[original], unit)

    def drop(self, *names: str) -> None:
        for entries in (self.values, self.stderr, self.units):
            for name in names:
                entries.pop(name, None)

    def note(self, code: str, text: str, *about: str, remedy: Remedy | None = None) -> None:
        self.remarks.append(findings.note(code, text, *about, remedy=remedy))

    def caution(self, code: str, text: str, *about: str, remedy: Remedy | None = None) -> None:
        self.remarks.append(findings.caution(code, text, *about, remedy=remedy))

    def doubt(self, code: str, text: str, *about: str, remedy: Remedy | None = None) -> None:
        self.remarks.append(findings.doubt(code, text, *about, remedy=remedy))

    def left_out(self, what: str, reason: StudioError) -> None:
        self.caution("left-out", f"Left out {what}: {reason.cause}", remedy=reason.remedy)

    @property
    def warned(self) -> list[Remark]:
        """The remarks that are more than notes."""
        return [remark for remark in self.remarks if remark.level >= Level.CAUTION]

    def of_sweep(self, sweep: "Sweep", rows: slice = slice(None)) -> "Worksheet":
        """Record the curve and the window, after what is to be said about that curve."""
        self.sweep, self.window = sweep, sweep.measured(rows)
        self.remarks[:0] = sweep.remarks
        return self

    def row(self, *names: str) -> dict[str, float]:
        """Some values, or all, and their errors as cells of a table."""
        cells = {}
        for name in names or self.values:
            cells[name], cells[f"{name}_stderr"] = self.values[name], self.stderr[name]
        return cells

    def widen(self, other: Mapping[str, float]) -> None:
        """Add to each error the distance to another estimate that is as well founded."""
        for name in self.values.keys() & other.keys():
            if math.isfinite(other[name]):
                self.stderr[name] = math.hypot(self.stderr[name], other[name] - self.values[name])
