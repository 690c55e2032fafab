"""Choosing the smoother: its strength, how the noise varies, and where the curve may bend."""

import math
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d, median_filter

from studio.regularization.smoother import Array, Problem, Smoother

_SEARCH_POINTS = 500  # Shapes of noise and roughness are chosen on at most this many.
_WORTH_A_PARAMETER = 4.0  # In deviance.
_WORTH_ADAPTING = 25.0  # More, as that shape is taken from the data themselves.
_THRESHOLDS = (0.3, 0.1, 0.03, 0.01, 0.003)  # As shares of the largest reading.
_FEWEST_TO_WEIGHT = 10  # Points. Fewer cannot show how the noise varies,
_FEWEST_TO_ADAPT = 15  # or where the curve bends.
_HARMLESS_MISS = 0.02  # In ln y.
_MOST_NOISE = 0.2  # Of the curve's span. More is the signal, explained away.
LONG_CURVE = 5000  # Points, from which λ is searched in coarser steps.


def strength_range(problem: Problem) -> tuple[float, float]:
    """log10 λ from where every point is interpolated to where only a polynomial is left."""
    power = 2 * problem.order - 1
    balance = 2 * np.log10(problem.roughness / problem.sigma[1:])
    steps = np.quantile(np.diff(problem.x), 0.25)
    weakest = balance.min() + power * math.log10(max(steps, 1e-3)) - 5
    strongest = balance.max() + math.log10(len(problem.x) * (problem.x[-1] - problem.x[0]) ** power)
    return float(weakest), float(strongest)


def likeliest(problem: Problem, near: float | None = None, precision: float = 0.5) -> Smoother:
    """The smoother of greatest restricted likelihood: anywhere, or downhill from the strength `near`.

    `precision` is in decades of λ; one decade changes the smoothing length by less than half.
    """
    low, high = strength_range(problem)
    tried: dict[float, float] = {}

    def deviance(exponent: float) -> float:
        if exponent not in tried:
            inside = low <= exponent <= high
            tried[exponent] = Smoother(problem, 10**exponent).deviance if inside else math.inf
        return tried[exponent]

    if near is None:
        best = min(np.linspace(low, high, min(math.ceil((high - low) / 2) + 1, 16)), key=deviance)
    else:
        best = min(max(math.log10(near), low), high)
    step = 1.0
    while step >= precision:
        better = min(best, best - step, best + step, key=deviance)
        best, step = better, step / 2 if better == best else step
    return Smoother(problem, float(10**best))


def automatic(x: Array, y: Array, counts: Array, *, log: bool) -> Smoother:
    """The default smoother of y, each value of which is the mean of `counts` readings.

    The noise is a floor plus a share of the signal. Their ratio, the roughness and λ all maximise
    the restricted likelihood, and a less simple choice must earn its place.
    """
    level = _level(y, log)
    some = np.unique(np.linspace(0, len(x) - 1, min(len(x), _SEARCH_POINTS)).round().astype(int))
    plain = Problem(x[some], y[some], counts[some] ** -0.5, np.ones(len(some) - 1), 3)
    uniform = likeliest(plain)
    best, knee = _adapted(*_weighted(uniform, level[some], log), plain, level[some], log)
    if math.isfinite(knee):
        # A sharp bend of a clean curve can pass for noise that varies, so the other reading is tried too.
        rival, rival_knee = _adapted(uniform, math.inf, plain, level[some], log)
        if rival is not uniform and rival.deviance < best.deviance - _WORTH_ADAPTING:
            best, knee = rival, rival_knee
    sigma = _noise_shape(level, knee) / np.sqrt(counts)
    roughness = np.exp(np.interp(_middles(x), _middles(x[some]), np.log(best.problem.roughness)))
    # Scaled to a geometric mean of one, λ is about the sixth power of the smoothing length in points.
    sigma_unit, roughness_unit = _typical(sigma), _typical(roughness)
    problem = Problem(x, y, sigma / sigma_unit, roughness / roughness_unit, 3)
    near = best.strength * (sigma_unit / roughness_unit) ** 2
    return likeliest(problem, near, precision=0.125 if len(x) < LONG_CURVE else 0.5)


def _middles(values: Array) -> Array:
    return (values[1:] + values[:-1]) / 2


def _typical(values: Array) -> float:
    return float(np.exp(np.log(values).mean()))


def _level(y: Array, log: bool) -> Array:
    """What the varying part of the noise is proportional to, at most 1. In ln y a floor grows as 1/y."""
    steady = median_filter(y, 3, mode="nearest")
    size = np.exp(steady.min() - steady) if log else np.abs(steady)
    return np.asarray(size / (size.max() or 1.0))


def _noise_shape(level: Array, knee: float) -> Array:
    """Uniform below the knee and proportional above it."""
    return np.hypot(1.0, level / knee)


def _knees(level: Array) -> list[float]:
    lowest = max(float(level[level > 0].min(initial=1.0)) / 3, 1e-16)
    return list(np.geomspace(0.3, lowest, min(math.ceil(-math.log10(lowest)) + 1, 8)))


def _weighted(uniform: Smoother, level: Array, log: bool) -> tuple[Smoother, float]:
    """The best of uniform noise and of each knee; a curve that spans decades may bend in proportion."""
    plain, best, best_knee = uniform.problem, uniform, math.inf
    if len(plain.x) < _FEWEST_TO_WEIGHT:
        return best, best_knee
    to_beat = best.deviance - _WORTH_A_PARAMETER
    for proportional in (False, True):
        near = None
        for knee in _knees(level):
            shape = _noise_shape(level, knee)
            roughness = _middles(shape) if proportional else plain.roughness
            trial = likeliest(replace(plain, sigma=plain.sigma * shape, roughness=roughness), near)
            near = trial.strength
            if trial.deviance < to_beat and _keeps_the_signal(trial, log):
                best, best_knee, to_beat = trial, knee, trial.deviance
    is_proportional = best.problem.roughness is not plain.roughness
    return _straightening(best, level, log) if is_proportional else best, best_knee


def _straightening(proportional: Smoother, level: Array, log: bool) -> Smoother:
    """A transfer curve bends in proportion only up to its threshold, and ever less above that level.

    Without this choice it could follow its own noise where it is largest.
    """
    problem, best, near = proportional.problem, proportional, proportional.strength
    to_beat = best.deviance - _WORTH_A_PARAMETER
    for threshold in _THRESHOLDS:
        roughness = problem.roughness / (1 + _middles(level / threshold) ** 2)
        trial = likeliest(replace(problem, roughness=roughness), near)
        near = trial.strength
        if trial.deviance < to_beat and _keeps_the_signal(trial, log):
            best, to_beat = trial, trial.deviance
    return best


def _keeps_the_signal(trial: Smoother, log: bool) -> bool:
    """Weights taken from the data can explain a steep rise of a few points away as noise."""
    if log:
        # Noise is jagged: in third differences it shows at over four times its size. A missed bend is not.
        y = trial.problem.y
        jagged = maximum_filter1d(np.pad(np.abs(np.diff(y, 3)), (1, 2), mode="edge"), 5)
        return bool(np.all(np.abs(y - trial.states[0]) < jagged + _HARMLESS_MISS))
    return bool(math.sqrt(trial.variance) * trial.problem.sigma.max() < _MOST_NOISE * np.ptp(trial.problem.y))


def _adapted(start: Smoother, knee: float, plain: Problem, level: Array, log: bool) -> tuple[Smoother, float]:
    """Let the curve bend more where it was found to, as at a threshold, if the data insist."""
    count = len(plain.x)
    if count < _FEWEST_TO_ADAPT:
        return start, knee
    best, best_knee, to_beat = start, knee, start.deviance - _WORTH_ADAPTING
    trial = start
    for _ in range(4):
        problem = trial.problem
        bending = gaussian_filter1d(trial.penalties, max(1.5, count / 60), mode="nearest")
        if not bending.any():
            break
        roughness = problem.roughness * np.sqrt(bending / bending.mean() + 0.03)
        trial = likeliest(replace(problem, roughness=roughness), trial.strength)
        for other in (knee / 4, knee * 4) if math.isfinite(knee) else (0.3,):
            sigma = plain.sigma * _noise_shape(level, other)
            rival = likeliest(replace(trial.problem, sigma=sigma), trial.strength)
            if rival.deviance < trial.deviance - _WORTH_A_PARAMETER / 2:
                trial, knee = rival, other
        if trial.deviance < to_beat and _keeps_the_signal(trial, log):
            best, best_knee, to_beat = trial, knee, trial.deviance - _WORTH_A_PARAMETER
    return best, best_knee


def scan(problem: Problem, strengths: Array) -> tuple[Array, Array]:
    """Roy's Ψ = Θ·Π, misfit times roughness, and the deviance, at each strength."""
    psi, deviance = np.empty((2, len(strengths)))
    for index, strength in enumerate(strengths):
        trial = Smoother(problem, float(strength))
        psi[index], deviance[index] = math.sqrt(trial.misfit * trial.penalties.sum()), trial.deviance
    return psi, deviance


def roy_strength(problem: Problem) -> float | None:
    """The most prominent interior minimum of Ψ(λ), or None where it has none."""
    low, high = strength_range(problem)
    exponents = np.arange(low + 3, high, 0.25 if len(problem.x) < LONG_CURVE else 1.0)
    psi = np.log(scan(problem, 10**exponents)[0] + 1e-300)
    from scipy.signal import find_peaks  # Slow to load, and only Roy's rule needs it.

    minima, found = find_peaks(-psi, prominence=1e-6)
    if not len(minima):
        return None
    at = minima[np.argmax(found["prominences"])]
    before, here, after = psi[at - 1 : at + 2]
    vertex = (before - after) / (2 * (before - 2 * here + after) or 1.0)
    return float(10 ** (exponents[at] + vertex * (exponents[1] - exponents[0])))
