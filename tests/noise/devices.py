"""Simulated noise, from closed forms that are worked out apart from the code under test."""

import numpy as np
from scipy.constants import e, epsilon_0, k
from scipy.special import wrightomega

VT = k * 300 / e
COX = 3.9 * epsilon_0 / 1.2e-9  # F/m^2
OMEGA, S_VFB = 5.0, 1e-10
GATES = np.array([0.233, 0.301, 0.377, 0.452, 0.548, 0.655, 0.761, 0.874, 0.969])
F = np.geomspace(1, 1e3, 61)


def channel(vgs, Rsd=0.0, L=1e-7, Vt=0.2, mobility=1.0, charge="lambert"):
    """Ids, gm and the intrinsic Ids/gm of the device that Tataridou and others simulate."""
    beta, theta1_0, theta2 = mobility * 0.01 * COX * 1e-7 / L, 1.0, 0.5
    if charge == "lambert":
        x = VT * wrightomega((vgs - Vt) / VT)
        slope = x / (x + VT)
    else:
        x = VT * np.logaddexp(0, (vgs - Vt) / VT)
        slope = -np.expm1(-x / VT)
    own = 1 + theta1_0 * x + theta2 * x**2
    whole, gain = own + beta * Rsd * x, 0.03 * beta
    return (
        gain * x / whole,
        gain * slope * (1 - theta2 * x**2) / whole**2,
        x / slope * own / (1 - theta2 * x**2),
    )


def transfer(noise=0.0, seed=0, count=121, **device):
    vgs = np.linspace(0, 1.2, count)
    scatter = 1 + noise * np.random.default_rng(seed).standard_normal(count)
    return {"Vgs": vgs, "Vds": 0.03, "Ids": channel(vgs, **device)[0] * scatter}


def scattered(density, averages, seed):
    """As the mean of so many periodograms."""
    if not averages:
        return density
    return density * np.random.default_rng(seed).gamma(averages, 1 / averages, np.shape(density))


def spectra(averages=0, seed=0, level=1.0, gates=GATES, f=F, **device):
    _, gm, ratio = channel(gates, **device)
    density = np.outer(level * S_VFB * (gm * (1 + OMEGA * ratio)) ** 2, 10 / f).ravel()
    return {
        "Vgs": np.repeat(gates, len(f)),
        "f": np.tile(f, len(gates)),
        "S_Id": scattered(density, averages, seed),
    }


def wafer(count, seed, **device):
    """Devices that differ in threshold, mobility and noise level; the levels' geometric mean is 1."""
    random = np.random.default_rng(seed)
    levels = random.normal(0, 0.5, count)
    data = []
    for number, level in enumerate(np.exp(levels - levels.mean())):
        own = {"Vt": random.normal(0.2, 0.015), "mobility": random.normal(1, 0.04), **device}
        data += [transfer(0.002, [seed, number], 61, **own), spectra(4, [seed, number], level, **own)]
    return data


def density(f, A=4e-19, gamma=1.05, white=2e-23, lorentzians=()):
    return A / f**gamma + white + sum(B / (1 + (f / corner) ** 2) for B, corner in lorentzians)
