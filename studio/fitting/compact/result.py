"""The outcome of fitting a compact model: a Result that also says what moved, and how well each file is met."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import BaseModel

from studio.fitting.compact.scores import Score
from studio.fitting.result import Line, Result
from studio.fitting.settings import apply_ties, check_settings
from studio.modeling.verilog_a.model import CompactModel
from studio.plotting.figure import Figure

if TYPE_CHECKING:
    import pandas as pd

    from studio.fitting.compact.errors import CardAnalysis


class CardFit(BaseModel):
    """`pull` has the rows of the Pull that held the free parameters near the card, if one did."""

    pull: tuple[list[float], list[float], list[bool]] | None
    pooled: Score
    files: list[Score]


def _cell(value: float | None) -> str:
    return "" if value is None else f"{value:.3f}"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CardResult(Result):
    """What `studio.fit` found for a Verilog-A model. `values` holds every parameter, and `table` those that moved."""

    model: CompactModel
    card_fit: CardFit

    @cached_property
    def _analysis(self) -> "CardAnalysis":
        from studio.fitting.compact.errors import CardAnalysis, size_numbers
        from studio.fitting.compact.selecting import select_compact
        from studio.fitting.compact.solving import freeing
        from studio.fitting.solvers.stepwise import Pull

        settings = check_settings(self.settings)
        names = list(dict.fromkeys(label.partition("[")[0] for label in self.free))
        pull = Pull(*map(np.array, self.card_fit.pull)) if self.card_fit.pull else None
        unknowns = np.concatenate([np.empty(0), *(np.atleast_1d(self.values[name]) for name in names)])
        with np.errstate(all="ignore"):
            selection = select_compact(self.model, self.data, settings)
            problem = freeing(apply_ties(self.model, settings), settings, selection, names)
            sizes = size_numbers(self.model, problem)
            return CardAnalysis(problem.in_units_of(self.loss_scale), unknowns, pull, sizes)

    def table(self) -> Iterator[Line]:
        """Fitted and derived values, and the fixed ones that differ from the card's."""
        changed = self.model.changed({name: np.asarray(value) for name, value in self.values.items()})
        untouched = self.model.parameters.keys() - changed.keys()
        return (line for line in super().table() if line.role != "fixed" or line.name not in untouched)

    @property
    def moved(self) -> "pd.DataFrame":
        """A row for each line of `table`: the card's value, the new one, its error, and the change."""
        import pandas as pd

        cards = {name: entry.value for name, entry in self.model.parameters.items()}
        rows = [
            (line.name, cards.get(line.name), line.value, line.stderr, line.unit) for line in self.table()
        ]
        frame = pd.DataFrame(rows, columns=["name", "card", "value", "stderr", "unit"])
        return frame.assign(change=frame["value"] - frame["card"].astype(float))

    @property
    def files(self) -> "pd.DataFrame":
        """Each file's rms error in decades: with the `card`, as `fitted`, and with its size `left_out` of the fit."""
        import pandas as pd

        return pd.DataFrame([score.model_dump() for score in self.card_fit.files])

    def median_file(self) -> Score:
        files = self.card_fit.files
        errors = {key: [getattr(score, key) for score in files] for key in ("card", "fitted", "left_out")}
        medians = {key: None if None in own else float(np.median(own)) for key, own in errors.items()}
        return Score(name="median file", points=int(np.median([score.points for score in files])), **medians)

    def moved_cells(self) -> tuple[list[str], list[list[str]]]:
        """The table of what moved, as a header and rows of text."""
        rows = []
        for line in self.table():
            name, value, error, unit = line.cells()
            entry = self.model.parameters.get(line.name)
            card = entry.value if entry else None
            change = f"{100 * (line.value - card) / abs(card):+.3g} %" if card else ""
            rows.append(
                [
                    name,
                    "" if card is None else f"{card:.6g}",
                    value,
                    error,
                    change,
                    entry.unit if entry else unit,
                ]
            )
        return ["Name", "Card", "Value", "Standard error", "Change", "Unit"], rows

    def score_cells(self) -> tuple[list[str], list[list[str]]]:
        """The table of errors in decades, likewise."""
        files = self.card_fit.files
        shown = [*files, self.median_file(), self.card_fit.pooled] if len(files) > 1 else files
        rows = [
            [own.name, str(own.points), *map(_cell, (own.card, own.fitted, own.left_out))] for own in shown
        ]
        width = 4 if all(own.left_out is None for own in files) else 5
        header = ["rms error in decades", "Points", "Card", "Fitted", "Size left out"]
        return header[:width], [row[:width] for row in rows]

    def quality(self) -> str:
        pooled, median = self.card_fit.pooled, self.median_file()
        if not self.free or pooled.card is None or pooled.fitted is None:
            return super().quality()
        text = f"{super().quality()} The card missed by {pooled.card:.3f} decades, and the fit by {pooled.fitted:.3f}."
        if None not in (median.card, median.fitted, median.left_out):
            text += (
                f" The median file's error goes from {median.card:.3f} to {median.fitted:.3f}, "
                f"and is {median.left_out:.3f} where its size is left out of the fit."
            )
        return text

    @property
    def profiled(self) -> bool:
        """Whether `interval` follows the likelihood, which is no guide where the misfit is systematic."""
        return self.card_fit.pull is None and self._analysis.inflation == 1

    def interval(self, name: str, level: float = 0.95) -> tuple[float, float]:
        from studio.fitting.profile import coverage_factor, place_of

        if self.profiled:
            return super().interval(name, level)
        analysis = self._analysis
        place = place_of(analysis, name)
        span, margin = (
            analysis.problem.unknown_ranges[place],
            coverage_factor(analysis, level) * analysis.errors[place],
        )
        value = float(analysis.unknowns[place])
        return max(value - margin, span.lower), min(value + margin, span.upper)

    def figure(self) -> Figure:
        """For several devices: threshold and current against L, W and T, and some curves, measured beside modelled."""
        from studio.fitting.compact.figures import set_figure

        if len(self.card_fit.files) == 1:
            return super().figure()
        with np.errstate(all="ignore"):
            return set_figure(self.model, self._analysis, self.card_fit.files, self.title)

    def summary(self) -> dict[str, Any]:
        return super().summary() | {"card_fit": self.card_fit.model_dump(mode="json")}
