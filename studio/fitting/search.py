"""Find the best minimum with no start values: seeded draws, a few steps from each, full fits of the best.

Effort grows in rounds, and a device leaves once several starts agree on its best fit.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from studio.fitting.covariance import explained
from studio.fitting.optimiser import Optimiser
from studio.fitting.solvers.records import Outcome
from studio.fitting.space import Range, Stretch, draw
from studio.jobs import checkpoint
from studio.modeling.model import SMALL_MODEL, Array


@dataclass(frozen=True)
class _Round:
    draws: int  # for each free parameter
    first_steps: int  # steps from every draw
    kept: int  # the best of those, which go on
    steps: int  # ... for so many steps
    wide: float  # the share of draws that may leave the likely ranges
    around_best: bool = False  # redraw only some parameters of the best fit so far
    agreeing: float = math.inf  # so many at the best cost end the search
    same: float = 1e-5  # Starts that end within this share of each other's cost agree.
    credible: float = 0.95  # Starts that agree on a fit explaining less than this have not found much.
    most_free: float = 0  # ... if there are no more free parameters than this


# Tuned on benchmarks/search.py.
_ROUNDS = (
    _Round(draws=5, first_steps=0, kept=4, steps=30, wide=0.0, agreeing=3, most_free=3),
    _Round(draws=16, first_steps=6, kept=16, steps=60, wide=0.3, agreeing=12, most_free=5),
    _Round(draws=48, first_steps=10, kept=24, steps=80, wide=0.2, around_best=True),
    _Round(draws=96, first_steps=10, kept=32, steps=80, wide=0.6, agreeing=20, most_free=12),
    _Round(draws=96, first_steps=12, kept=32, steps=100, wide=0.4, around_best=True),
)
# No number of draws covers dozens of dimensions, and there starts that agree at all are strong evidence.
_ROUNDS_OF_MANY = (
    _Round(draws=2, first_steps=0, kept=4, steps=60, wide=0.0, agreeing=3, most_free=math.inf),
    _Round(draws=6, first_steps=6, kept=8, steps=80, wide=0.2, around_best=True),
)
# Optional parameters refine a fit, and make long flat valleys rather than other minima. A model with several
# gets these rounds first, and the others only if it still misses.
_REFINING = _Round(draws=2, first_steps=6, kept=4, steps=60, wide=0.0, same=0.02, most_free=math.inf)
_ROUNDS_OF_REFINEMENTS = (
    replace(_REFINING, agreeing=3, credible=0.99),
    replace(_REFINING, draws=4, wide=0.1, agreeing=3, credible=0.99),
    replace(_REFINING, draws=4, wide=0.2, around_best=True, agreeing=0),
    # If a dozen starts end alike, the miss is the model's own.
    replace(_ROUNDS[1], same=_REFINING.same, credible=0.9, most_free=math.inf),
    _ROUNDS[2],
)
_SEVERAL_OPTIONAL = 3
_MOST_SCALED = 10  # Free parameters beyond so many bring no further draws.
_SAMPLE = 24  # points, on which the first round runs
_MANY_DEVICES = 100  # ... from so many devices, as it needs a kernel of its own,
_MOST_FREE_ON_A_SAMPLE = 3  # ... and up to so many free parameters.
_BORNE_OUT = 3.0  # Times the sample's variance. By chance, that of all points is larger once in 500 times.
_SAME_FIT = 0.01  # Of one point's share of the cost: a tenth of a standard error.
_MOST_JOBS = 65536  # at a time, which bounds the memory
_ROUGH = 1e-8  # The share of the cost that is not worth another step while searching.
_EXACT = 1e4  # Times the cost of rounding: a fit this close cannot be bettered.


def _rounds(ranges: Sequence[Range], free_count: int) -> tuple[_Round, ...]:
    if free_count > SMALL_MODEL:
        return _ROUNDS_OF_MANY
    if sum(span.optional for span in ranges) >= _SEVERAL_OPTIONAL:
        return _ROUNDS_OF_REFINEMENTS
    return _ROUNDS


def search(
    optimiser: Optimiser,
    ranges: Sequence[Range],
    hints: dict[str, list[Stretch]],
    base: Array,
    preferred: Array,
    seed: int,
) -> Array:
    """The best parameters (devices, M).

    `base` holds the fixed values. `preferred` has the start values that are known, else NaN.
    """
    free_count = int(np.count_nonzero(optimiser.limits.free))
    rounds, every = _rounds(ranges, free_count), np.arange(len(base))
    run = partial(_run_rounds, ranges=ranges, hints=hints, base=base, preferred=preferred, seed=seed)
    is_simple = free_count <= min(rounds[0].most_free, _MOST_FREE_ON_A_SAMPLE)
    if not (is_simple and len(base) >= _MANY_DEVICES and optimiser.tables.shape[-1] >= 2 * _SAMPLE):
        return _plainest(optimiser, ranges, run(optimiser, rounds, every)[0], preferred)
    # Most devices of a large batch are settled on a sample of their points, if the other points bear that out.
    sample = optimiser.on_sample(_SAMPLE)
    quick, unsettled = run(sample, rounds[:1], every)
    borne_out = _variance(optimiser, quick) <= _BORNE_OUT * _variance(sample, quick)
    borne_out[unsettled] = False
    best = np.where(borne_out[:, None], quick, run(optimiser, rounds, every[~borne_out])[0])
    return _plainest(optimiser, ranges, best, preferred)


def _plainest(optimiser: Optimiser, ranges: Sequence[Range], best: Array, preferred: Array) -> Array:
    """Where the fit is the same and no range or start says otherwise, a width is positive and a phase within ±π."""
    for place, span in enumerate(ranges):
        if span.likely or span.lower >= 0 or not optimiser.limits.free[place]:
            continue
        for plainer in (np.abs, _within_a_turn):
            value = plainer(best[:, place])
            allowed = (span.lower <= value) & (value <= span.upper) & np.isnan(preferred[:, place])
            if (allowed & (value != best[:, place])).any():
                tried = best.copy()
                tried[allowed, place] = value[allowed]
                best = optimiser.if_no_worse(tried, best, _SAME_FIT / optimiser.tables.shape[-1])
    return best


def _within_a_turn(angle: Array) -> Array:
    return np.asarray(angle - 2 * np.pi * np.round(angle / (2 * np.pi)))


def _variance(optimiser: Optimiser, parameters: Array) -> Array:
    """Of a residual, for each device; NaN with too few points to tell."""
    freedom = np.count_nonzero(optimiser.points.weight, axis=(1, 2)) - np.count_nonzero(optimiser.limits.free)
    cost = optimiser.improve(parameters[:, None], 0).cost[:, 0] + _EXACT**2 * optimiser.rounding
    return np.asarray(cost / np.where(freedom >= _SAMPLE / 3, freedom, np.nan))


def _run_rounds(
    optimiser: Optimiser,
    rounds: Sequence[_Round],
    open_rows: NDArray[np.intp],
    *,
    ranges: Sequence[Range],
    hints: dict[str, list[Stretch]],
    base: Array,
    preferred: Array,
    seed: int,
) -> tuple[Array, NDArray[np.intp]]:
    """The best parameters of the devices `open_rows`, and those of them that no round has settled."""
    free = optimiser.limits.free > 0
    # In a small model, fixing one parameter leaves the draws of the others as they were.
    drawn = free | optimiser.model.small
    drawn_ranges = list(compress(ranges, drawn))
    best, lowest = base.copy(), np.full(len(base), np.inf)
    agreeing = np.zeros(len(base), dtype=int)
    for number, plan in enumerate(rounds):
        if not open_rows.size:
            break
        count = max(plan.draws * min(int(free.sum()), _MOST_SCALED), plan.kept)
        for which in np.array_split(open_rows, math.ceil(len(open_rows) * count / _MOST_JOBS)):
            checkpoint()
            random = np.random.default_rng([seed, number])
            starts = np.repeat(base[which, None], count, axis=1)
            starts[..., drawn] = draw(drawn_ranges, hints, which, count, plan.wide, random)
            if plan.around_best:
                keep = random.random(starts.shape[1:]) < random.uniform(0.2, 0.8, (count, 1))
                starts = np.where(keep & np.isfinite(lowest[which, None, None]), best[which, None], starts)
            else:
                last_quarter = starts[:, -max(count // 4, 1) :]
                np.copyto(last_quarter, preferred[which, None], where=~np.isnan(preferred[which, None]))
            ended = _run_round(optimiser, plan, np.where(free, starts, base[which, None]), which)

            rows, winner = np.arange(len(which)), ended.cost.argmin(1)
            cost, before = ended.cost[rows, winner], lowest[which]
            better = (cost < before) | ~np.isfinite(before)
            best[which] = np.where(better[:, None], ended.p[rows, winner], best[which])
            lowest[which] = np.minimum(cost, before)
            same = lowest[which] * (1 + plan.same) + _EXACT**2 * optimiser.rounding[which]
            agreeing[which] = np.where(before <= same, agreeing[which], 0)
            if not plan.around_best:  # Starts from the best fit are no independent witnesses.
                agreeing[which] += ((ended.cost <= same[:, None]) & np.isfinite(ended.cost)).sum(1)
        exact = lowest <= _EXACT * optimiser.rounding
        credible = explained(lowest, optimiser.points.target, optimiser.points.weight) > plan.credible
        settled = exact | (credible & (agreeing >= plan.agreeing) & (free.sum() <= plan.most_free))
        open_rows = open_rows[~settled[open_rows]]
    return best, open_rows


def _run_round(optimiser: Optimiser, plan: _Round, starts: Array, which: NDArray[np.intp]) -> Outcome:
    tried = optimiser.improve(starts, plan.first_steps, which, _ROUGH)
    # A model that is switched off misses by little, and has no gradient to lead anywhere.
    switched_off = (tried.steepest == 0) & (tried.steps == 1)
    kept = np.lexsort((tried.cost, switched_off))[:, : plan.kept]
    return optimiser.improve(np.take_along_axis(tried.p, kept[..., None], 1), plan.steps, which, _ROUGH)
