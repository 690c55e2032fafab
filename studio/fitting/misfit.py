"""What the residuals say: whether they are noise, and so whether the errors hold."""

from typing import Any

import numpy as np

from studio.fitting.analysis import Analysis
from studio.fitting.problem import Index, Problem

_FAR_IN_LOGARITHM = 0.2 * np.log(10)
_FAR_SHARE = 0.9
SYSTEMATIC = 0.6  # Neighbouring residuals that correlate by this much are not noise, however few they are.


def far_off(variance: Any, share: Any, logarithmic: Any, problem: Problem) -> Any:
    """Whether residuals are so large that, if they are systematic too, the values mean little."""
    plain = problem.settings.sigma is None and problem.settings.loss == "squares" and not problem.smoothers
    return np.where(logarithmic, variance > _FAR_IN_LOGARITHM**2, share < _FAR_SHARE) & plain


def neighbour_products(residual: Any, orders: list[Index]) -> float:
    """Summed in the order of the sweep or of the rows (which keeps hysteresis apart), whichever is more."""
    by_sweep = by_row = 0.0
    for order in orders:
        swept, taken = residual.take(order, 1), residual.take(np.sort(order), 1)
        by_sweep += float(np.vdot(swept[:, 1:], swept[:, :-1]))
        by_row += float(np.vdot(taken[:, 1:], taken[:, :-1]))
    return max(by_sweep, by_row)


def neighbour_correlation(analysis: Analysis) -> float:
    return neighbour_products(analysis.at.residual, analysis.problem.orders) / analysis.squares


def residual_warnings(analysis: Analysis, share: float) -> list[str]:
    problem, warnings = analysis.problem, []
    correlation = 0.0 if problem.smoothers else min(neighbour_correlation(analysis), 0.99)
    if correlation > max(3 / np.sqrt(problem.count), 0.2) or (
        correlation > SYSTEMATIC and problem.count >= 10
    ):
        factor = np.sqrt((1 + correlation) / (1 - correlation))
        warnings.append(
            f"The residuals are systematic (neighbours correlate by {correlation:.2f}), so the standard errors "
            f"understate the uncertainty, by a factor of {factor:.1f} or more. See how the values move with the window."
        )
        logarithmic = (
            problem.objective[2].all() and not analysis.known_noise and problem.settings.loss == "squares"
        )
        if analysis.variance > 0.2**2 if logarithmic else share < 0.99:
            validity = problem.model.validity
            warnings.append(
                "The model misses the data widely." + (f" It holds for: {validity}" if validity else "")
            )
    elif (
        not problem.smoothers
        and not problem.objective[2].any()
        and len(problem.outputs) == 1
        and problem.count >= 30
    ):
        squares = analysis.at.residual[0, np.argsort(np.abs(analysis.at.fitted[0]))] ** 2
        third = len(squares) // 3
        plain = (
            problem.settings.scale != "relative" and not analysis.known_noise and problem.layout.shared.all()
        )
        if plain and np.median(squares[-third:]) > 25 * np.median(squares[:third]) > 0:
            warnings.append(
                "The scatter grows with the reading, but all points weigh the same, so the errors are unreliable. "
                'Use scale "relative" or "log", or give sigma.'
            )
    if not warnings and problem.count >= 20 and problem.settings.loss == "squares" and not problem.smoothers:
        worst = np.partition(analysis.at.residual.ravel() ** 2, -3)[-3:].sum() / analysis.squares
        if worst > 0.8:
            warnings.append(
                f"Three points or fewer make up {worst:.0%} of the misfit, and pull the values with them. "
                'If they are outliers, leave them out with where, or use loss "huber".'
            )
    if analysis.known_noise and analysis.freedom > 0 and problem.settings.loss == "squares":
        reduced = analysis.squares / analysis.freedom
        if reduced > 1.2 + 5 * np.sqrt(2 / analysis.freedom):
            warnings.append(
                f"The residuals are {np.sqrt(reduced):.2g} times sigma, so the errors are too small by as much."
            )
    return warnings
