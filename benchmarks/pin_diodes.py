"""Devices with no closed form (`pin_sclc`), and lmfit around a vectorised Newton iteration."""

import numpy as np

from benchmarks.diodes import THERMAL

PIN_START = {"Is": 1e-14, "m": 3.0, "K": 15.0, "Rs": 700.0}


def pin_current(v, saturation, m, k, resistance):
    """V is convex in ln I, so Newton's steps fall straight to the root from the least of three upper bounds."""
    a = 2 * THERMAL
    u = np.log(np.minimum(np.minimum(saturation * np.expm1(v / a), (v / k) ** m), v / resistance))
    for _ in range(100):
        i, space_charge = np.exp(u), k * np.exp(u / m)
        excess = a * np.log1p(i / saturation) + space_charge + resistance * i - v
        step = excess / (a * i / (i + saturation) + space_charge / m + resistance * i)
        u = u - step
        if not np.abs(step).max() > 1e-9:
            break
    return np.exp(u)


def pin_devices(count, seed=0):
    random, v = np.random.default_rng(seed), np.linspace(0.2, 2, 101)
    saturation, k, resistance = 10 ** random.uniform((-16, 0.5, 2.5), (-12, 1.5, 4), (count, 3)).T[..., None]
    i = pin_current(v, saturation, random.uniform(2, 4, (count, 1)), k, resistance)
    return v, i * (1 + 0.01 * random.standard_normal(i.shape))


def pin_by_lmfit(v, i):
    import lmfit

    parameters = lmfit.create_params(**{name: np.log(value) for name, value in PIN_START.items()})
    target = np.log(i)

    def values(p):
        return np.exp([p[name].value for name in PIN_START])

    found = lmfit.minimize(
        lambda p: np.log(pin_current(v, *values(p))) - target, parameters, nan_policy="propagate"
    )
    return values(found.params)
