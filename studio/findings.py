"""What every fit, method, recipe and analysis hands back: values, and the remarks that give one verdict."""

import math
import sys
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, replace
from enum import IntEnum
from typing import Any

from studio.errors import Remedy, StudioError, Wording, in_python, worded
from studio.files import plain
from studio.units import engineering, significant_digits, spelled_for

GOOD, DOUBTFUL, FAILED = "good", "doubtful", "failed"
_MOST_DIGITS = 6


class Level(IntEnum):
    NOTE = 0  # What was assumed or chosen.
    CAUTION = 1  # Worth a look, but the values may be quoted.
    DOUBT = 2  # A reason not to trust the values.
    FAILURE = 3  # There is no result.


@dataclass(frozen=True)
class Remark:
    """One thing that the user should know. `text` names no flag or control: that is the remedy's job.

    code: the kind of remark, such as "at-bound", for tests and programs.
    about: the quantities concerned; none means all.
    brief: a few words for a table's `status`, where the code alone says too little.
    """

    code: str
    level: Level
    text: str
    about: tuple[str, ...] = ()
    remedy: Remedy | None = None
    brief: str = ""

    def worded(self, wording: Wording | None = None) -> str:
        return worded(self.text, self.remedy, wording)

    def at_most(self, level: Level) -> "Remark":
        return replace(self, level=min(self.level, level))

    def of(self, part: str) -> "Remark":
        """The remark as a whole shows it, with the name of the part that made it."""
        return replace(self, text=f"{part}: {self.text}")

    def to_dict(self) -> dict[str, Any]:
        return asdict(self) | {"level": self.level.name.lower(), "about": list(self.about)}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Remark":
        """Raises LookupError or TypeError if `stored` is damaged."""
        remedy = stored["remedy"]
        return cls(
            code=str(stored["code"]),
            level=Level[str(stored["level"]).upper()],
            text=str(stored["text"]),
            about=tuple(map(str, stored["about"])),
            remedy=Remedy(**{key: str(text) for key, text in dict(remedy).items()}) if remedy else None,
            brief=str(stored["brief"]),
        )


def note(code: str, text: str, *about: str, remedy: Remedy | None = None) -> Remark:
    return Remark(code, Level.NOTE, text, about, remedy)


def caution(code: str, text: str, *about: str, remedy: Remedy | None = None) -> Remark:
    return Remark(code, Level.CAUTION, text, about, remedy)


def doubt(code: str, text: str, *about: str, remedy: Remedy | None = None, brief: str = "") -> Remark:
    return Remark(code, Level.DOUBT, text, about, remedy, brief)


def failure(code: str, text: str, *about: str, remedy: Remedy | None = None, brief: str = "") -> Remark:
    return Remark(code, Level.FAILURE, text, about, remedy, brief)


def refusal(error: StudioError) -> Remark:
    """An error as a remark, for where one part's failure must not stop the rest."""
    return failure("refused", error.cause, remedy=error.remedy, brief=str(error))


def stored_remarks(stored: Mapping[str, Any]) -> tuple[Remark, ...]:
    """The remarks of a saved file. Release 0.1.0 kept only sentences, and a fit's status."""
    if stored.get("remarks") is not None:
        return tuple(Remark.from_dict(remark) for remark in stored["remarks"])
    remarks = [note("stored", str(text)) for text in stored["notes"]]
    remarks += [caution("stored", str(text)) for text in stored.get("warnings", ())]
    status = str(stored.get("status", "ok"))
    if status != "ok":
        level = Level.DOUBT if stored.get("converged", True) else Level.FAILURE
        # The first warning gave the reason for the status.
        first = len(stored["notes"])
        reason = remarks[first].text if stored.get("warnings") else f"{status.capitalize()}."
        remarks[first : first + 1] = [Remark("stored", level, reason, brief=status)]
    return tuple(remarks)


def worst_first(remarks: Iterable[Remark]) -> list[Remark]:
    """Each remark once. Within a level the order is kept, so causes should be listed before symptoms."""
    return sorted(dict.fromkeys(remarks), key=lambda remark: -remark.level)


def judgement(remarks: Iterable[Remark]) -> dict[str, str]:
    """The columns that end every row of every table: `verdict`, `status` and `warnings`."""
    warned = worst_first(remark for remark in remarks if remark.level >= Level.CAUTION)
    warnings = " ".join(remark.worded() for remark in warned)
    if not warned or warned[0].level == Level.CAUTION:
        return {"verdict": GOOD, "status": "ok", "warnings": warnings}
    worst = warned[0]
    return {
        "verdict": FAILED if worst.level == Level.FAILURE else DOUBTFUL,
        "status": worst.brief or worst.code.replace("-", " "),
        "warnings": warnings,
    }


def with_error(value: float, error: float | None, unit: str) -> str:
    """Such as "11.64 Ω ± 120 mΩ"."""
    if error is None or not math.isfinite(error) or error == 0:
        return engineering(value, unit)
    digits = min(significant_digits(value, error), _MOST_DIGITS)
    return f"{engineering(value, unit, digits)} ± {engineering(error, unit, 2)}"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Finding:
    """Values with their errors and units, by name, and all that is to be said about them.

    `parts` holds the stages, methods or cycles that went into it. Their doubts are its doubts.
    """

    values: dict[str, Any]
    stderr: dict[str, Any]
    units: dict[str, str]
    remarks: tuple[Remark, ...] = ()
    parts: Mapping[str, "Finding"] = field(default_factory=dict)

    @property
    def title(self) -> str:
        return "Result"

    @property
    def all_remarks(self) -> list[Remark]:
        """Its own remarks and its parts', worst first. What several parts say alike stands once."""
        said_by: dict[Remark, list[str]] = {remark: [] for remark in self.remarks}
        for name, part in self.parts.items():
            for remark in part.all_remarks:
                if remark not in self.remarks:
                    said_by.setdefault(remark, []).append(name)
        warned = {remark.text for remark in said_by if remark.level > Level.NOTE}
        return worst_first(
            remark.of(", ".join(names)) if 0 < len(names) < len(self.parts) else remark
            for remark, names in said_by.items()
            if remark.level > Level.NOTE or remark.text not in warned
        )

    @property
    def verdict(self) -> str:
        """ "good": the values may be quoted. "doubtful": there is a named reason not to. "failed": no result."""
        return judgement(self.all_remarks)["verdict"]

    @property
    def status(self) -> str:
        """ "ok" if the verdict is good, and else the main reason in a few words."""
        return judgement(self.all_remarks)["status"]

    @property
    def warnings(self) -> list[str]:
        """Failures, doubts and cautions, in that order."""
        return [remark.worded() for remark in self.all_remarks if remark.level >= Level.CAUTION]

    @property
    def notes(self) -> list[str]:
        """What was assumed or chosen."""
        return [remark.worded() for remark in self.all_remarks if remark.level == Level.NOTE]

    def reported(self) -> list[str]:
        """The names that belong in a table's row."""
        return list(self.values)

    def row(self) -> dict[str, Any]:
        """One row of a table: n and n_stderr, or Rs[0], Rs[0]_stderr, ... for a value a curve; then the verdict."""
        row = {}
        for name in self.reported():
            value, error = self.values[name], self.stderr[name]
            if isinstance(value, list):
                for place, pair in enumerate(zip(value, error, strict=True)):
                    row[f"{name}[{place}]"], row[f"{name}[{place}]_stderr"] = pair
            else:
                row[name], row[f"{name}_stderr"] = value, error
        return row | judgement(self.all_remarks)

    def summary(self) -> dict[str, Any]:
        """What `--json` prints, in JSON's own types."""
        keys = ("verdict", "status", "values", "stderr", "units", "warnings", "notes")
        summary = {key: plain(getattr(self, key)) for key in keys}
        return summary | {"remarks": [remark.to_dict() for remark in self.all_remarks]}

    def formatted(self, name: str) -> str:
        """A value with its error and unit."""
        value, error, unit = self.values[name], self.stderr[name], self.units[name]
        if isinstance(value, list):
            return ", ".join(with_error(*pair, unit) for pair in zip(value, error, strict=True))
        return with_error(value, error, unit)

    def value_lines(self) -> list[str]:
        return [f"  {name} = {self.formatted(name)}" for name in self.values]

    def verdict_lines(self, wording: Wording = in_python) -> tuple[str, list[str]]:
        """The verdict with the reason that matters most, and a line for each other remark."""
        remarks = self.all_remarks
        headline = f"Verdict: {self.verdict}."
        if self.verdict != GOOD:
            headline += " " + remarks.pop(0).worded(wording)
        prefixes = {Level.NOTE: "Note"}
        return headline, [f"{prefixes.get(r.level, 'Warning')}: {r.worded(wording)}" for r in remarks]

    def _repr_html_(self) -> str:
        """What a notebook shows: the verdict, the values, the plot if there is one, and the other remarks."""
        from studio.plotting.markup import for_notebook, paragraphs, table
        from studio.plotting.typeset import figure_html

        headline, others = self.verdict_lines()
        values = table(("Name", "Value"), [(name, self.formatted(name)) for name in self.values])
        figure = self.figure() if hasattr(self, "figure") else None
        plot = figure_html(figure) if figure and figure.panels else ""
        return for_notebook(self.title, paragraphs([headline]), values, plot, paragraphs(others))

    def __repr__(self) -> str:
        headline, others = self.verdict_lines()
        return spelled_for("\n".join([self.title, headline, *self.value_lines(), *others]), sys.stdout)
