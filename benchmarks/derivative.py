"""The regularized derivative beside scipy's smoothing spline, and the errors of the methods built on it."""

import itertools
import time
import tracemalloc

import numpy as np
from scipy.interpolate import make_smoothing_spline
from scipy.special import expit, wrightomega

from studio import StudioError, differentiate, extract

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


def random_diode(random):
    """81 points up to where Rs drops 5 to 15 times n·vt, and the true values."""
    n, resistance = random.uniform(1, 2), 10 ** random.uniform(0, 3)
    saturation, n_vt = 10 ** random.uniform(-14, -8), n * 0.025852
    top = random.uniform(5, 15)
    v = np.linspace(0, n_vt * (top + np.log(top * n_vt / resistance / saturation)), 81)
    w = wrightomega(np.log(saturation * resistance / n_vt) + (v + saturation * resistance) / n_vt)
    return {"V": v, "I": n_vt / resistance * w - saturation}, {"n": n, "Rs": resistance, "Is": saturation}


def random_mosfet(random):
    """81 points of the Y function's own model, and the true values."""
    true = {"Vt": random.uniform(0.3, 0.6), "beta": 10 ** random.uniform(-4, -2)}
    true |= {"theta1": random.uniform(0.1, 1), "theta2": random.uniform(0, 0.2)}
    v = np.linspace(0, 1.8, 81)
    x = np.maximum(v - true["Vt"], 0)
    current = true["beta"] * 0.05 * x / (1 + true["theta1"] * x + true["theta2"] * x**2)
    return {"Vgs": v, "Vds": 0.05, "Ids": current}, true


def outcomes(method, noise, devices):
    """By value: each seeded device's miss, true value and standard error. Refusals are left out."""
    found = {}
    for seed in range(devices):
        random = np.random.default_rng(seed)
        data, true = (random_mosfet if method == "y-function" else random_diode)(random)
        current = list(data)[-1]
        data[current] += np.hypot(noise * data[current], 1e-12) * random.standard_normal(81)
        try:
            result = extract(method, data, fixed={"T": 300})
        except StudioError:
            continue
        for name in true.keys() & result.values.keys():
            found.setdefault(name, []).append(
                (result.values[name] - true[name], true[name], result.stderr[name])
            )
    return {name: np.transpose(found[name]) for name in sorted(found)}


def coverage(devices=300):
    print("Median miss (share within two standard errors)")
    for method in ("ln-iv", "cheung", "werner", "power-exponent", "norde", "y-function"):
        for noise in (0.001, 0.01):
            cells = []
            for name, (miss, true, error) in outcomes(method, noise, devices).items():
                absolute = name in ("Vt", "theta1", "theta2")
                size = f"{np.median(abs(miss)):.2g}" if absolute else f"{np.median(abs(miss / true)):.2%}"
                cells.append(f"{name} {size} ({np.mean(abs(miss) < 2 * error):.0%})")
            print(f"{method:15} noise {noise:.1%}, {len(miss)} of {devices} answered: {', '.join(cells)}")


if __name__ == "__main__":
    accuracy()
    speed()
    coverage()
