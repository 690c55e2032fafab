"""What `studio.analyze` found, and its file format."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from studio.data.dataset import Dataset
from studio.errors import StudioError
from studio.extraction.figures import customary
from studio.extraction.result import Extraction
from studio.files import PathLike, newer_release, plain, to_json, write_atomically
from studio.findings import Finding, stored_remarks
from studio.plotting.figure import Figure, Panel
from studio.plotting.storage import figure_from_dict, figure_to_dict

if TYPE_CHECKING:
    import pandas as pd

    from studio.fitting.result import Result

FORMAT_VERSION = 1
_LONGEST_LEGEND = 6  # A longer one would hide the curves of a small panel.


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Analysis(Finding):
    """The outcome of `studio.analyze`.

    device: the kind of device.
    values, stderr, units: one number a figure, in SI. A figure that the data do not determine is absent.
    table: a DataFrame with a row for each curve, branch, pixel or run; `rows` is the same as dicts.
    fit: the Result of the simplest model that follows the data, or None.
    sources: which gave each figure: a key of `results`, or "fit".
    results: the Extraction of each method that gave anything. Their own doubts count only if they are quoted.
    recipe: the text of a recipe that repeats the analysis, to save and edit.
    """

    device: str
    rows: list[dict[str, Any]]
    fit: "Result | None"
    sources: dict[str, str]
    results: dict[str, Extraction]
    recipe: str
    data: Dataset
    panels: list[Panel]

    @property
    def title(self) -> str:
        return f"{self.data.name}: {self.device}"

    @cached_property
    def table(self) -> "pd.DataFrame":
        import pandas as pd

        table = pd.DataFrame(self.rows)
        last = [name for name in ("verdict", "status", "warnings") if name in table]
        return table[[*(name for name in table if name not in last), *last]]

    def formatted(self, name: str) -> str:
        """A figure with its error, in its customary unit."""
        return customary(name, self.values[name], self.stderr[name], self.units[name])

    def source_of(self, name: str) -> str:
        """The method or fit behind a figure, in words."""
        from_fit = self.fit is not None and self.sources[name] not in self.results
        return f"fit of {self.fit.model.name}" if self.fit and from_fit else self.sources[name]

    def figure(self) -> Figure:
        """The sheet: each figure's construction, and the fit."""
        panels = list(self.panels)
        fitted = self.fit.figure().panels if self.fit else []
        for swept in dict.fromkeys(panel.x.label for panel in fitted if panel.x.label):  # Each kind of sweep.
            assert self.fit
            panel = next(panel for panel in fitted if panel.x.label == swept)
            if sum(bool(one.label) for one in panel.series) > _LONGEST_LEGEND:
                panel = replace(panel, series=[replace(one, label="") for one in panel.series])
            panels.append(replace(panel, title=f"fit of {self.fit.model.name}"))
        quoted = (
            f"{name} = {customary(name, value, math.nan, self.units[name])}"
            for name, value in self.values.items()
        )
        unbroken = ",  ".join(text.replace(" ", "\N{NO-BREAK SPACE}") for text in quoted)
        return Figure(f"{self.title} ({self.verdict}).  {unbroken}", panels)

    def plot(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Draw the sheet to a .png, .svg, .pdf or .html file."""
        from studio.plotting.save import save_figure

        save_figure(self.figure(), path, overwrite)

    def summary(self) -> dict[str, Any]:
        """All but the data, the methods' own results and the sheet, in JSON's own types."""
        fit = None if self.fit is None else self.fit.summary()
        rest = {"sources": self.sources, "table": plain(self.rows), "fit": fit, "recipe": self.recipe}
        return {"device": self.device, "data": self.data.name} | super().summary() | rest

    def to_dict(self) -> dict[str, Any]:
        """The data stand once, and not again in each result."""
        whole = {
            "data": self.data.to_dict(paths=False),
            "fit": None if self.fit is None else self.fit.to_dict() | {"data": None},
            "results": [[stage, result.to_dict() | {"data": None}] for stage, result in self.results.items()],
            "figure": figure_to_dict(Figure("", self.panels)),
        }
        return {"kind": "analysis", "version": FORMAT_VERSION} | self.summary() | whole

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Analysis":
        from studio.fitting.storage import fit_from_dict

        version = stored.get("version")
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise newer_release("this analysis", version)
        try:
            names, data = list(stored["values"]), {"data": stored["data"]}
            return cls(
                values={name: float(stored["values"][name]) for name in names},
                stderr={
                    name: math.nan if stored["stderr"][name] is None else float(stored["stderr"][name])
                    for name in names
                },
                units={name: str(stored["units"][name]) for name in names},
                remarks=stored_remarks(stored),
                device=str(stored["device"]),
                rows=[dict(row) for row in stored["table"]],
                fit=None if stored["fit"] is None else fit_from_dict(stored["fit"] | data),
                sources={name: str(stored["sources"][name]) for name in names},
                results={str(stage): Extraction.from_dict(one | data) for stage, one in stored["results"]},
                recipe=str(stored["recipe"]),
                data=Dataset.from_dict(stored["data"]),
                panels=figure_from_dict(stored["figure"]).panels,
            )
        except (LookupError, TypeError, ValueError, OverflowError) as error:
            raise StudioError(f"This saved analysis is damaged: {error!r:.100}.") from None

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write JSON that holds the data, each method's result, the fit and the recipe, for `load_result`."""
        write_atomically(path, to_json(self.to_dict()), overwrite)


def shared_options(recipe: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords of `analyze` in an analysis's parsed recipe, where the polarity stands in each stage."""
    options = {key: recipe[key] for key in ("fixed", "columns", "where") if key in recipe}
    for stage in recipe.get("stages", ()):
        if "method" in stage and "polarity" in stage:
            options["polarity"] = stage["polarity"]
    return options
