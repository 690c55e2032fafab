"""Accuracy and speed of the regularized derivative, beside scipy's smoothing spline."""

import itertools
import time
import tracemalloc

import numpy as np
from scipy.interpolate import make_smoothing_spline
from scipy.special import expit, wrightomega

from studio import differentiate

TRIALS = 12


def schottky(u):
    """Table 1 of Roy's paper, from 0 to 0.2 V."""
    vt, rs = 0.025693, 50.0
    saturation = 0.00384 * 112 * 298.16**2 * np.exp(-0.6 / vt)
    w = wrightomega(np.log(saturation * rs / vt) + (0.2 * u + saturation * rs) / vt)
    return vt / rs * w - saturation, 0.2 * w / (1 + w) / rs


def mosfet(u):
    """Table 2, for overdrives from 0.05 to 3 V."""
    x = 0.05 + 2.95 * u
    below = 1 + 0.02 * x + 0.05 * x**2
    current = 2.512e-5 * x**1.04 / below
    return current, 2.95 * current * (1.04 / x - (0.02 + 0.1 * x) / below)


CURVES = {
    "Schottky diode": schottky,
    "MOSFET": mosfet,
    "threshold": lambda u: (np.logaddexp(0, 30 * (u - 0.4)), 30 * expit(30 * (u - 0.4))),
    "exponential": lambda u: (np.exp(14 * u), 14 * np.exp(14 * u)),
    "saturation": lambda u: (np.tanh(5 * u), 5 / np.cosh(5 * u) ** 2),
    "sine": lambda u: (np.sin(12 * u), 12 * np.cos(12 * u)),
}
RULES = {
    "central": lambda x, y: np.gradient(y, x),
    "roy": lambda x, y: differentiate(x, y, method="roy").dydx,
    "default": lambda x, y: differentiate(x, y).dydx,
    "spline": lambda x, y: make_smoothing_spline(x, y)(x, 1),
}


def errors(curve, even, proportional):
    """Relative L2 error of the slope by each rule, as (trials, rules): 101 points, 1 % noise."""
    found = []
    for seed in range(TRIALS):
        random = np.random.default_rng(seed)
        x = np.linspace(0, 1, 101) if even else np.sort(random.uniform(0, 1, 101))
        y, slope = curve(x)
        noisy = y + 0.01 * (y if proportional else np.abs(y).max()) * random.standard_normal(101)
        found.append([np.linalg.norm(rule(x, noisy) - slope) for rule in RULES.values()])
        found[-1] /= np.linalg.norm(slope)
    return 100 * np.array(found)


def accuracy():
    print(f"{'Error in %, median (worst)':40}" + "".join(f"{name:>16}" for name in RULES))
    ratios = []
    for name, even, proportional in itertools.product(CURVES, (True, False), (True, False)):
        found = errors(CURVES[name], even, proportional)
        case = f"{name}, {'even' if even else 'uneven'}, {'proportional' if proportional else 'uniform'}"
        cells = (f"{np.median(column):.1f} ({column.max():.1f})" for column in found.T)
        print(f"{case:40}" + "".join(f"{cell:>16}" for cell in cells))
        ratios.append(np.median(found[:, 2]) / np.median(found[:, 3]))
    print(f"default / spline: geometric mean {np.exp(np.log(ratios).mean()):.2f}, worst {max(ratios):.2f}")


def speed():
    for count in (10_000, 100_000):
        x = np.arange(float(count))  # scipy's search for λ fails when the steps are small.
        y, slope = schottky(x / count)
        slope /= count
        noisy = y * (1 + 0.01 * np.random.default_rng(0).standard_normal(count))
        seconds = {}
        for name in ("default", "roy", "spline"):
            start = time.process_time()
            try:
                outcome = f"error {np.linalg.norm(RULES[name](x, noisy) - slope) / np.linalg.norm(slope):.2%}"
            except ValueError as error:
                outcome = f"failed: {error}"
            seconds[name] = time.process_time() - start
            print(f"{count} points, {name}: {seconds[name]:.2f} s, {outcome}")
        tracemalloc.start()
        differentiate(x, noisy)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(f"  spline / default: {seconds['spline'] / seconds['default']:.1f}; peak {peak / 1e6:.0f} MB")


if __name__ == "__main__":
    accuracy()
    speed()
