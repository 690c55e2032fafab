"""Find the best minimum with no start values: seeded draws, a few steps from each, full fits of the best.

Effort grows in rounds, and a device leaves once several starts agree on its best fit.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from studio.fitting.covariance import explained
from studio.fitting.optimiser import Optimiser
from studio.fitting.space import Range, Stretch, draw
from studio.modeling.model import Array


@dataclass(frozen=True)
class _Round:
    draws: int  # for each free parameter
    glance: int  # steps from every draw
    kept: int
    steps: int
    wide: float
    around_best: bool  # redraw only some parameters of the best fit so far
    agreeing: int  # so many at the best cost end the search
    most_free: int  # ... if there are no more free parameters than this


_ROUNDS = (
    _Round(5, 0, 4, 30, 0.0, False, 3, 3),
    _Round(16, 6, 16, 60, 0.3, False, 12, 5),
    _Round(48, 10, 24, 80, 0.2, True, 99, 0),
    _Round(96, 10, 32, 80, 0.6, False, 20, 12),
    _Round(96, 12, 32, 100, 0.4, True, 0, 0),
)
_CREDIBLE = 0.95  # Starts that agree on a fit explaining less than this have not found much.
_MOST_SCALED = 10
_MOST_JOBS = 65536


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
    free = optimiser.limits.free > 0
    best, lowest = base.copy(), np.full(len(base), np.inf)
    agreeing, open_rows = np.zeros(len(base), dtype=int), np.arange(len(base))
    for number, plan in enumerate(_ROUNDS):
        count = max(plan.draws * min(int(free.sum()), _MOST_SCALED), plan.kept)
        for which in np.array_split(open_rows, -(-len(open_rows) * count // _MOST_JOBS)):
            random = np.random.default_rng([seed, number])
            starts = draw(ranges, hints, which, count, plan.wide, random)
            if plan.around_best:
                keep = random.random(starts.shape[1:]) < random.uniform(0.2, 0.8, (count, 1))
                starts = np.where(keep & np.isfinite(lowest[which, None, None]), best[which, None], starts)
            else:
                starts[:, -max(count // 4, 1) :] = _with(
                    preferred[which, None], starts[:, -max(count // 4, 1) :]
                )
            tried = optimiser.improve(np.where(free, starts, base[which, None]), plan.glance, which, 1e-8)
            # A model that is switched off misses by little, and has no gradient to lead anywhere.
            order = np.lexsort((tried.cost, (tried.steepest == 0) & (tried.steps == 1)))[:, : plan.kept]
            ended = optimiser.improve(
                np.take_along_axis(tried.p, order[..., None], 1), plan.steps, which, 1e-8
            )

            rows, winner = np.arange(len(which)), ended.cost.argmin(1)
            cost, before = ended.cost[rows, winner], lowest[which]
            same = np.minimum(cost, before) * (1 + 1e-5) + 1e8 * optimiser.rounding[which]
            best[which] = np.where(
                (cost < before)[:, None] | ~np.isfinite(before)[:, None], ended.p[rows, winner], best[which]
            )
            lowest[which] = np.minimum(cost, before)
            fresh = (
                0 if plan.around_best else ((ended.cost <= same[:, None]) & np.isfinite(ended.cost)).sum(1)
            )
            agreeing[which] = np.where(before <= same, agreeing[which], 0) + fresh
        exact = lowest <= 1e4 * optimiser.rounding
        credible = explained(lowest, *optimiser.targets) > _CREDIBLE
        settled = exact | (credible & (agreeing >= plan.agreeing) & (free.sum() <= plan.most_free))
        open_rows = open_rows[~settled[open_rows]]
        if not open_rows.size:
            break
    return best


def _with(preferred: Array, drawn: Array) -> Array:
    return np.where(np.isnan(preferred), drawn, preferred)
