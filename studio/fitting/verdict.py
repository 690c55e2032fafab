"""What is wrong with a fit, in plain words."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from studio.fitting.analysis import Analysis
from studio.fitting.covariance import Doubts, explained, has_converged
from studio.fitting.misfit import SYSTEMATIC, far_off, neighbour_correlation, residual_warnings
from studio.fitting.points import OUTSIDE_WINDOW
from studio.fitting.problem import Problem
from studio.fitting.solvers.records import Outcome
from studio.fitting.space import Range
from studio.units import engineering

_LEAST_EXPLAINED = 0.5
_TANGLED = 0.9995


@dataclass
class Verdict:
    converged: bool
    status: str = "ok"
    at_bound: list[str] = field(default_factory=list)
    undetermined: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def listing(names: list[str]) -> str:
    shown = names if len(names) <= 6 else [*names[:5], f"{len(names) - 5} more"]
    return " and ".join([", ".join(shown[:-1]), shown[-1]] if len(shown) > 1 else shown)


def unknown_labels(problem: Problem) -> list[str]:
    """Such as "n", or "Rs[2]" for the third value of a per-curve parameter."""
    names = [span.name for span in problem.unknown_ranges]
    first = {name: i for i, name in reversed(list(enumerate(names)))}
    return [f"{name}[{i - first[name]}]" if name in problem.groups else name for i, name in enumerate(names)]


def is_poor(share: Any, problem: Problem) -> Any:
    """Whether a fit explains too little. A constant explains nothing, and a robust fit ignores outliers."""
    model = problem.model
    judged = problem.settings.loss == "squares" and any(
        model.quantities[name].depends & model.inputs.keys() for name in problem.outputs
    )
    return np.logical_not(share >= _LEAST_EXPLAINED) & judged


def status_of(converged: Any, poor: Any, astray: Any, doubts: Doubts, ranges: Sequence[Range]) -> list[str]:
    """For each device, "ok" or the first reason not to trust its values."""
    converged, poor, astray = np.atleast_1d(converged, poor, astray)
    stuck, weak = np.atleast_2d(doubts.stuck, doubts.weak)
    status = ["ok"] * len(converged)
    for i in np.flatnonzero(~converged | poor | astray | (stuck | weak).any(1)):
        faulty = stuck[i] if stuck[i].any() else weak[i]
        names = listing(
            list(dict.fromkeys(span.name for span, bad in zip(ranges, faulty, strict=True) if bad))
        )
        if poor[i]:
            status[i] = "the model does not describe the data"
        elif not converged[i]:
            status[i] = "did not converge"
        elif faulty.any():
            status[i] = f"at a bound: {names}" if stuck[i].any() else f"not determined: {names}"
        else:
            status[i] = "the model misses the data widely"
    return status


def judge(analysis: Analysis, outcome: Outcome) -> Verdict:
    problem = analysis.problem
    target, weight, _ = problem.objective
    parts = np.size(outcome.cost)
    rounding = np.square(4e-16 * target * weight).sum() / parts
    done = has_converged(outcome, analysis.freedom / parts, rounding)
    verdict = Verdict(bool(done.all()))
    if not verdict.converged:
        which = (
            f" on {listing([f'curve {problem.curves[i]}' for i in np.flatnonzero(~done)])}"
            if parts > 1
            else ""
        )
        verdict.warnings.append(
            f"The fit did not converge{which}, so these values are not a result. "
            "Fix a parameter, narrow the window or try another model."
        )
    share = float(explained(analysis.squares, target, weight))
    poor = bool(is_poor(share, problem))
    idle = analysis.inverse.idle
    if idle.any() and (idle.all() or poor):
        verdict.converged = False
        verdict.warnings.append(
            "The model does not respond to its parameters here, so these values are not a result."
        )
    elif poor:
        verdict.warnings.append(
            f"The model accounts for only {max(share, 0):.0%} of the variation in the data. "
            "Check the columns, the polarity and the window, or whether there is a signal at all."
        )
    astray = (
        far_off(analysis.variance, share, problem.objective[2].all(), problem)
        and neighbour_correlation(analysis) > SYSTEMATIC
    )
    if poor or astray or not (verdict.converged and _beyond_doubt(analysis)):
        doubts = Doubts(analysis.unknowns, analysis.errors, problem.unknown_ranges)
        verdict.status = status_of(verdict.converged, poor, astray, doubts, problem.unknown_ranges)[0]
        _bounds(problem, doubts, verdict)
        _undetermined(analysis, doubts.weak, verdict)
    verdict.status = with_mixture(verdict.status, problem)
    if analysis.freedom <= 0 and not analysis.known_noise:
        verdict.warnings.append("There are no more points than parameters, so there are no errors.")
    elif analysis.squares > 1e12 * rounding * parts:
        verdict.warnings += residual_warnings(analysis, share)
    if stepped := _unmodelled_biases(problem):
        verdict.warnings.append(
            f"The curves differ in {listing(stepped)}, which {problem.model.name} does not depend on, yet they "
            "share all parameters. Choose curves with where, or fit parameters per curve."
        )
    reasons = {reason: count for reason, count in problem.tally.left_out.items() if reason != OUTSIDE_WINDOW}
    verdict.warnings += [
        f"Left out {count} of {len(problem.data)} points: {reason}." for reason, count in reasons.items()
    ]
    return verdict


def _beyond_doubt(analysis: Analysis) -> bool:
    """The usual case, told quickly: every value is known to a tenth, and is far from its bounds."""
    each = zip(
        analysis.unknowns.tolist(), analysis.errors.tolist(), analysis.problem.unknown_ranges, strict=True
    )
    return all(
        10 * error + 1e-8 * abs(p) < min(abs(p), p - span.lower, span.upper - p) for p, error, span in each
    )


def _bounds(problem: Problem, doubts: Doubts, verdict: Verdict) -> None:
    labels, ranges = np.array(unknown_labels(problem)), problem.unknown_ranges
    verdict.at_bound = list(dict.fromkeys(ranges[i].name for i in np.flatnonzero(doubts.low | doubts.high)))
    for name in verdict.at_bound:
        quantity = problem.model.quantities[name]
        for side, near in (("lower", doubts.low), ("upper", doubts.high)):
            if here := [i for i in np.flatnonzero(near) if ranges[i].name == name]:
                bound = engineering(
                    quantity.from_equations(getattr(ranges[here[0]], side), problem.polarity), quantity.symbol
                )
                advice = (
                    "The data allow it to be absent."
                    if doubts.vanishing[here[0]]
                    else "The model or the range may not suit the data."
                )
                verdict.warnings.append(
                    f"{listing(labels[here].tolist())} is at its bound of {bound}, or within two errors of it, "
                    f"so its error is one-sided. {advice}"
                )


def _undetermined(analysis: Analysis, weak: Any, verdict: Verdict) -> None:
    problem, p, errors, inverse = analysis.problem, analysis.unknowns, analysis.errors, analysis.inverse
    labels = np.array(unknown_labels(problem), dtype=str)
    verdict.undetermined = list(dict.fromkeys(problem.unknown_ranges[i].name for i in np.flatnonzero(weak)))
    if inverse.idle.any():
        idle = listing(labels[inverse.idle].tolist())
        verdict.warnings.append(
            f"Not determined: {idle}, with no influence on these points. The value shown is arbitrary."
        )
    tangled = inverse.undetermined & ~inverse.idle
    groups = dict.fromkeys(
        tuple(labels[tangled & (np.abs(inverse.flat[i]) > 1e-9)]) for i in np.flatnonzero(tangled)
    )
    for group in list(groups)[:5]:
        verdict.warnings.append(
            f"{listing(list(map(str, group)))} cannot be told apart: "
            "the data determine only a combination of them. Fix one."
        )
    loose = weak & np.isfinite(errors)
    if loose.any():
        sizes = np.where(np.isfinite(errors) & (errors > 0), errors, np.inf)
        correlation = np.abs(analysis.covariance[loose] / sizes[loose, None] / sizes)
        partners = labels[(correlation > 0.99).any(0)].tolist()
        tail = f" {listing(partners)} can hardly be told apart." if len(partners) > 1 else ""
        verdict.warnings.append(
            f"Not determined: {listing(labels[loose].tolist())}, whose error is as large as any likely value.{tail}"
        )
    elif 1 < len(p) <= 50:
        correlation = np.abs(analysis.covariance / errors / errors[:, None])
        close = (np.triu(np.nan_to_num(correlation), 1) > _TANGLED) & (errors > 0.1 * np.abs(p))[:, None]
        verdict.warnings += [
            f"{labels[i]} and {labels[j]} can hardly be told apart (correlation {correlation[i, j]:.4f})."
            for i, j in np.argwhere(close)[:3]
        ]


def _unmodelled_biases(problem: Problem) -> list[str]:
    """Curves that differ in something that the model does not know cannot share one fit."""
    if len(problem.curves) < 2 or not problem.layout.shared.all():
        return []
    data, bound = problem.data, {column for columns in problem.binding.columns.values() for column in columns}
    curves = [curve for curve in data.curves if curve.index in set(problem.curves)]
    stepped = [
        name
        for name in curves[0].biases
        if name not in bound
        and data.columns[name].quantity in ("voltage", "current")
        and np.ptp([curve.biases.get(name, np.nan) for curve in curves])
        > (1e-3 if data.columns[name].unit == "V" else 0)
    ]
    stepped += [
        name
        for name in ("T", "W", "L", "area")
        if name not in problem.model.given and len({curve.metadata.get(name) for curve in curves}) > 1
    ]
    return stepped


def with_mixture(status: str, problem: Problem) -> str:
    """Values that are a compromise between unlike curves are not "ok"."""
    stepped = _unmodelled_biases(problem) if status == "ok" else []
    return f"the curves differ in {listing(stepped)}" if stepped else status
