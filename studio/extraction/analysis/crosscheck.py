"""From the results of several methods, and a fit, to each figure once."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from studio.errors import StudioError
from studio.extraction.analysis.model_choice import Choice
from studio.extraction.estimates import BEYOND_CHANCE
from studio.extraction.figures import FIGURES, UNFOUNDED, Quoted, customary
from studio.extraction.method import Method
from studio.extraction.result import Extraction
from studio.extraction.sweep import Sweep
from studio.findings import GOOD, Finding, Level, Remark, caution, doubt
from studio.units import parse_unit

FIT = "fit"
_SHOWN = 0.05  # The relative error under which the data show a parameter.
_LAST = 1000  # The rank of a fit that follows only roughly.


@dataclass(frozen=True)
class Outcome:
    """What one stage of an analysis gave."""

    stage: str
    method: Method
    result: Extraction | StudioError


@dataclass(frozen=True)
class Estimate:
    """One stage's value of a figure. `name` is its own name for it, and `remarks` are those that concern it."""

    stage: str
    name: str
    value: float
    error: float
    unit: str
    rank: int
    sweep: Sweep | None
    remarks: tuple[Remark, ...]

    @property
    def doubts(self) -> list[Remark]:
        return [remark for remark in self.remarks if remark.level >= Level.DOUBT or remark.code == UNFOUNDED]

    @property
    def curve(self) -> tuple[int, int] | None:
        return (self.sweep.index, self.sweep.branch) if self.sweep else None


@dataclass
class Figures:
    """The figures to quote, with the estimate that each is from."""

    quoted: dict[str, Estimate] = field(default_factory=dict)
    remarks: list[Remark] = field(default_factory=list)

    def finding(self) -> Finding:
        return Finding(
            values={name: one.value for name, one in self.quoted.items()},
            stderr={name: one.error for name, one in self.quoted.items()},
            units={name: one.unit for name, one in self.quoted.items()},
            remarks=tuple(dict.fromkeys(self.remarks)),
        )

    @property
    def main_sweep(self) -> Sweep | None:
        """The curve of the first figure that has one."""
        return next((one.sweep for one in self.quoted.values() if one.sweep), None)


def _concerning(result: Finding, name: str) -> tuple[Remark, ...]:
    """All but the remarks that are only about its other values."""
    others = result.values.keys() - {name}
    return tuple(
        remark for remark in result.all_remarks if not (remark.about and others >= set(remark.about))
    )


def estimates(outcomes: list[Outcome], fit: Choice | None = None) -> dict[str, list[Estimate]]:
    """By figure, in SI. A method that declares no figures offers all its values, as they are."""
    found: dict[str, list[Estimate]] = {}
    for outcome in outcomes:
        result, method = outcome.result, outcome.method
        if isinstance(result, StudioError):
            continue
        for figure, name in (method.figures or {name: name for name in result.values}).items():
            if name in result.values:
                rank = method.rank if method.figures else _LAST
                value, error, unit = _in_si(figure, result, name)
                remarks = _concerning(result, name)
                one = Estimate(outcome.stage, name, value, error, unit, rank, result.sweep, remarks)
                found.setdefault(figure, []).append(one)
    if fit and fit.follows:
        wanted = {figure for outcome in outcomes for figure in outcome.method.figures}
        # A reverse curve follows a diode's law too, but its leakage is no Is. So the ideality must show.
        values, errors = fit.result.values, fit.result.stderr
        anchored = "n" in values and errors["n"] < _SHOWN * values["n"]
        for name in fit.result.free:
            # Of a pair such as n and Is, both must be the same quantities as the figures.
            pair = {name, _quoted(name).follows or name}
            if pair <= wanted and _quoted(name).fitted and name not in fit.result.at_bound:
                value, error, unit = _in_si(name, fit.result, name)
                # Of a current density, the methods give resistances per area, and the fit for a nominal one.
                comparable = all(
                    one.unit == unit for others in found.values() for one in others if one.name == name
                )
                # Where no method finds a figure, only a close fit without doubts may vouch for it.
                trusted = name in found or (fit.is_close and fit.result.verdict == GOOD and anchored)
                if comparable and trusted and error < abs(value) / 2:
                    rank = -1 if fit.is_exact else _LAST
                    remarks = tuple(
                        remark for remark in _concerning(fit.result, name) if remark.level >= Level.DOUBT
                    )
                    found.setdefault(name, []).append(
                        Estimate(FIT, name, value, error, unit, rank, None, remarks)
                    )
    return found


def _quoted(figure: str) -> Quoted:
    return FIGURES.get(figure, Quoted(""))


def _in_si(figure: str, result: Finding, name: str) -> tuple[float, float, str]:
    value, error, unit = result.values[name], result.stderr[name], result.units[name]
    wanted = FIGURES[figure].unit if figure in FIGURES else unit
    if wanted == unit or "dec" in unit + wanted or parse_unit(unit).dimension != parse_unit(wanted).dimension:
        return value, error, unit
    factor = parse_unit(unit).factor / parse_unit(wanted).factor
    return value * factor, error * factor, wanted


def cross_check(found: Mapping[str, list[Estimate]]) -> Figures:
    """Quote each figure from its best method, with the spread of the other sound ones in its error.

    A lesser figure that no method gives soundly is left out with a caution, so that it does not spoil the rest.
    """
    figures = Figures()
    for figure in found:
        best = _best(figure, found[figure], figures)
        physical = any(remark.code == "implausible" for remark in best.doubts)
        new_doubts = [remark for remark in best.doubts if remark not in figures.remarks]
        if new_doubts and figure in FIGURES and not (FIGURES[figure].essential or physical):
            reason = new_doubts[0]
            figures.remarks.append(
                caution("not-given", f"{figure} is not given. {reason.text}", figure, remedy=reason.remedy)
            )
            continue
        others = [
            one
            for one in found[figure]
            if one is not best
            and not one.doubts
            and (one.curve == best.curve or None in (one.curve, best.curve))
        ]
        if best.rank < 0:  # The law leaves only noise, so the methods differ from it by what they neglect.
            others = []
            figures.remarks += [
                remark for remark in found[figure][0].remarks if remark.code.startswith("assumed")
            ]
        figures.quoted[figure] = replace(best, error=_with_spread(best, others))
        figures.remarks += [*best.remarks, *_disagreement(figure, best, others)]
        figures.remarks += _other_definitions(figure, best, others)
    return figures


def _best(figure: str, found: list[Estimate], figures: Figures) -> Estimate:
    """Sound ones first; then that of the figure which it follows; then by rank, and by error."""
    leader = figures.quoted.get(_quoted(figure).follows)

    def preference(one: Estimate) -> tuple[bool, bool, int, float]:
        apart = leader is not None and one.stage != leader.stage
        return bool(one.doubts), apart, one.rank, one.error if math.isfinite(one.error) else math.inf

    return min(found, key=preference)


def _with_spread(best: Estimate, others: list[Estimate]) -> float:
    """Another estimate adds as much of its distance as its own error does not explain, and at least half."""
    if not others:
        return best.error
    gaps = [abs(one.value - best.value) for one in others]
    excess = [
        np.fmax(gap**2 - np.nan_to_num(one.error) ** 2, gap**2 / 4)
        for gap, one in zip(gaps, others, strict=True)
    ]
    own = best.error**2 if math.isfinite(best.error) else 0.0
    return math.sqrt(own + sum(excess) / len(others)) or best.error


def _other_definitions(figure: str, best: Estimate, others: list[Estimate]) -> list[Remark]:
    """A gradual turn-on has no one threshold. Each method is right, so this is no doubt."""
    far = [one for one in others if abs(one.value - best.value) > _quoted(figure).definitions_agree]
    if not far:
        return []
    listed = ", ".join(
        f"{customary(figure, one.value, math.nan, one.unit)} by {one.stage}" for one in (best, *far)
    )
    return [caution("definitions-differ", f"{figure} depends on its definition: {listed}.", figure)]


def _disagreement(figure: str, best: Estimate, others: list[Estimate]) -> list[Remark]:
    """A doubt if every other method is far from the quoted one. A rough fit has no vote."""
    allowed = _quoted(figure).agree
    others = [one for one in others if one.rank < _LAST]
    if allowed is None or not others:
        return []
    nearest = min(others, key=lambda one: abs(one.value - best.value))
    gap = abs(nearest.value - best.value)
    if gap <= max(allowed * abs(best.value), BEYOND_CHANCE * math.hypot(best.error, nearest.error)):
        return []
    first, second = (customary(figure, one.value, one.error, one.unit) for one in (best, nearest))
    text = f"The methods disagree on {figure}: {best.stage} gives {first}, and {nearest.stage} {second}."
    return [doubt("methods-disagree", text, figure)]
