"""free="auto": which parameters the data determine, and how firmly each is held near the card.

Each parameter gets a width, by which it may plausibly differ from the card. In those units, the parameter with the
most information that the chosen ones cannot mimic is taken next (a pivoted Cholesky factorisation of J'J).
The numbers are from our own trials with PSP on measured sizes that were left out of the fit.
"""

import re
from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from studio.fitting.compact.errors import LEAST_SIZES, noise_variance
from studio.fitting.covariance import invert
from studio.fitting.linearise import given_rows
from studio.fitting.problem import Index, Problem
from studio.fitting.solvers.residuals import residuals_and_slopes
from studio.fitting.solvers.stepwise import compute_used
from studio.modeling.model import Array, Model
from studio.modeling.verilog_a.model import CompactModel

MOST_CHOSEN = 80
_RELATIVE_WIDTH = 0.5
_WIDTH_OF_ZERO = 0.05  # For a plain number or a voltage that the card leaves at zero.
# Within its width, a parameter may change a size's readings by a share of the card's miss, or else of themselves.
_SHARE_OF_MISS = 0.4
_LEAST_EFFECT = 0.12
_LEAST_PLAIN_SHARE = 0.02  # Of that width. BSIM4, whose source has no units, has many below it.
_FIRST_NOISE = 1e-4  # of the card's miss, as a variance
_NOISE_ROUNDS = 6
_SHARE_UNFORESEEN = 0.3  # The rest of the offset of a size left out comes from the gap that it leaves.
_LEAST_INFORMATION = 1.0  # The data must say at least as much about a parameter as its width does.
_LEAST_INDEPENDENCE = 1e-4  # The share of its information that must be its own.
_POINTS_AT_A_TIME = 10_000

_SWITCH = re.compile(
    r"sw\w*|\w*mod|\w*flag|type|devtype|level|version|revision|binunit|npn|pnp|[np]mos", re.IGNORECASE
)
_SWITCH_IN_WORDS = re.compile(r"\b(switch|flag|selector|version)\b", re.IGNORECASE)
# Many sources give no units, so the usual names of drawn sizes, reference temperatures and material constants.
_NOT_ELECTRICAL = re.compile(
    r"[lwp]?(tox\w*|eot|eps\w*)|x[lw]|[lw](int|min|max|ref)|d[lw]c?|area|nf(in|ing)?|n[xy]|mult\w*|scale|shrink"
    r"|t(nom|ref|r|rj|meas|amb|emp|rise|min|max)|dt(a|emp)?",
    re.IGNORECASE,
)
_SIZES = ("m", "um", "nm", "cm", "m^2", "um^2", "cm^2")


def candidates(model: CompactModel, problem: Problem) -> list[str]:
    """Real parameters that nobody has fixed, other than switches, geometry and reference temperatures."""
    found = []
    for name in problem.model.parameters:
        if name not in model.parameters or name in problem.settings.fixed:
            continue
        entry = model.parameters[name]
        is_switch = _SWITCH.fullmatch(name) or _SWITCH_IN_WORDS.search(entry.description)
        is_emission = name.lower() == "nf" and model.device != "mosfet"
        is_geometry = entry.unit in _SIZES or (_NOT_ELECTRICAL.fullmatch(name) and not is_emission)
        # One that the source would otherwise work out itself cannot be moved a little.
        derived = name not in model.setup.settings and model.setup.minds_being_given(name)
        if model.module.parameters[name].type != "real" or is_switch or is_geometry or derived:
            continue
        if plausible_change(model, name, entry.value or 0.0) > 0 and entry.min < entry.max:
            found.append(name)
    return found


def plausible_change(model: Model, name: str, value: float) -> float:
    if value:
        return _RELATIVE_WIDTH * abs(value) if np.isfinite(value) else 0.0
    return _WIDTH_OF_ZERO if model.parameters[name].unit.strip(" -") in ("", "V") else 0.0


def sensitivities(problem: Problem, unknowns: Array, names: list[str]) -> tuple[Array, Array]:
    """The residuals (outputs, points), and their slopes by `names`, which need not be free."""
    target, weight, floor = problem.objective
    residual, slopes = np.empty(target.shape), np.empty((len(names), *target.shape))
    for first in range(0, len(problem.curve), _POINTS_AT_A_TIME):
        at = slice(first, first + _POINTS_AT_A_TIME)
        given = given_rows(problem, unknowns, problem.inputs[:, at], problem.curve[at])
        layers = compute_used(problem.model, problem.outputs, given, names, weight[:, at] > 0)
        residual[:, at], slopes[..., at] = residuals_and_slopes(
            layers, target[:, at], weight[:, at], floor[:, at]
        )
    return residual, slopes


def widths(problem: Problem, plausible: Array, residual: Array, slopes: Array, sizes: Index) -> Array:
    """The `plausible` changes, narrowed so that none does much to any one size.

    Otherwise a term that acts on the smallest device alone would be spent on that device's mismatch.
    """
    target, weight, floor = problem.objective
    readings = np.square(weight * np.where(floor > 0, 1.0, target)).sum(0)
    effects = [
        np.square(slopes[..., sizes == size]).sum((1, 2)) / readings[sizes == size].sum()
        for size in range(sizes.max() + 1)
    ]
    miss = np.sqrt(np.square(residual).sum() / readings.sum())
    return np.asarray(
        np.fmin(plausible, max(_SHARE_OF_MISS * miss, _LEAST_EFFECT) / np.sqrt(np.max(effects, axis=0)))
    )


def has_hidden_unit(centres: Array, plausible: Array, narrowed: Array) -> NDArray[np.bool_]:
    """A zero that acts far more strongly than a plain number would is a length or the like, of no known scale."""
    return np.asarray((centres == 0) & (narrowed < _LEAST_PLAIN_SHARE * plausible))


def _pivoted(information: Array, kept: Collection[int]) -> list[int]:
    """The places to free, `kept` among them. `information` is J'J in units of the widths and the noise."""
    left = np.where(np.isfinite(information), information, 0.0)
    own = left.diagonal().copy()
    taken: list[int] = []
    waiting = list(kept)
    while waiting or len(taken) < MOST_CHOSEN:
        worth = left.diagonal() * (left.diagonal() > _LEAST_INDEPENDENCE * own)
        worth[taken] = 0
        if not waiting and not worth.max(initial=0) > _LEAST_INFORMATION:
            break
        place = waiting.pop() if waiting else int(worth.argmax())
        taken.append(place)
        # It is held within its width, so it mimics the others only that far.
        left = left - np.outer(left[place], left[place]) / (left[place, place] + 1)
    return sorted(taken)


def _unforeseen(at_card: Array, slopes: Array, variance: float, sizes: Index) -> float:
    """The noise variance that the offset of each size implies, where the others alone are fitted.

    A fit with many parameters and few sizes absorbs their mismatch, so its own residuals understate that.
    """
    count = sizes.max() + 1
    if count < LEAST_SIZES or not len(slopes):
        return 0.0
    parts = [
        (slopes[..., sizes == size].reshape(len(slopes), -1), at_card[:, sizes == size].ravel())
        for size in range(count)
    ]
    informations = np.array([own @ own.T for own, _ in parts])
    gradients = np.array([own @ residual for own, residual in parts])
    whole, offsets = informations.sum(0) + variance * np.eye(len(slopes)), []
    for (own, residual), information, gradient in zip(parts, informations, gradients, strict=True):
        step = -invert(whole - information).matrix @ (gradients.sum(0) - gradient)
        offsets.append((residual + step @ own).sum())
    return _SHARE_UNFORESEEN * float(np.square(offsets).sum()) / at_card.size


def choose(
    problem: Problem, at_card: Array, slopes: Array, kept: Collection[int], sizes: Index
) -> tuple[list[int], float]:
    """The places to free, and the noise variance that they are likely to leave, with the model taken as linear.

    `at_card` has the residuals with nothing moved, and `slopes` are per width. The noise is what no fit removes,
    so it starts too low, and rises until it agrees with what the choice leaves.
    """
    flat = slopes.reshape(len(slopes), at_card.size)
    information, gradient = flat @ flat.T, flat @ at_card.ravel()
    variance = _FIRST_NOISE * noise_variance(problem, at_card, sizes)
    for _ in range(_NOISE_ROUNDS):
        places = _pivoted(information / variance, kept)
        held = information[np.ix_(places, places)] + variance * np.eye(len(places))
        left = at_card - (invert(held).matrix @ gradient[places] @ flat[places]).reshape(at_card.shape)
        variance = max(
            noise_variance(problem, left, sizes), _unforeseen(at_card, slopes[places], variance, sizes)
        )
    return places, variance
