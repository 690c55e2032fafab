"""Curves from closed forms, worked out apart from the code under test."""

import numpy as np
from scipy.constants import e, k
from scipy.special import wrightomega

VT = k * 300 / e
TABLE_1 = {"T": 298.16, "area": 0.00384, "A_star": 112}


def with_noise(current, noise, floor, seed):
    return current + np.hypot(noise * current, floor) * np.random.default_rng(seed).standard_normal(
        len(current)
    )


def diode(Is=1e-12, n=1.3, Rs=20.0, T=300.0, v=None, noise=0.0, floor=0.0, seed=0):
    v, n_vt = np.linspace(0, 1.1, 111) if v is None else v, n * k * T / e
    current = n_vt / Rs * wrightomega(np.log(Is * Rs / n_vt) + (v + Is * Rs) / n_vt) - Is
    return {"V": v, "I": with_noise(current, noise, floor, seed)}


def schottky(T=298.16, phi_b=0.6, top=0.2, **options):
    """Table 1 of Roy's paper."""
    saturation = 0.00384 * 112 * T**2 * np.exp(-phi_b * e / (k * T))
    return diode(saturation, 1.0, 50.0, T, np.linspace(0, top, 101), **options)


def mosfet(
    Vt=0.4, beta=2e-3, theta1=0.5, theta2=0.1, Vds=0.05, eta=None, noise=0.0, floor=0.0, seed=0, count=91
):
    """With `eta`, a softplus joins strong inversion to a swing of eta·vt·ln 10."""
    v = np.linspace(-0.2, 1.6, count)
    x = np.maximum(v - Vt, 0) if eta is None else eta * VT * np.logaddexp(0, (v - Vt) / (eta * VT))
    current = beta * Vds * x / (1 + theta1 * x + theta2 * x**2)
    return {"Vgs": v, "Vds": np.full(count, Vds), "Ids": with_noise(current, noise, floor, seed)}


def square_law(vgs, vds, Vt=0.5, beta=1e-3, lambda_=0.0, dibl=0.0):
    """Valid in all regions, with a swing of 1.3·vt·ln 10."""
    vgs, vds = np.broadcast_arrays(vgs, vds)
    source, drain = (
        2.6 * VT * np.logaddexp(0, (vgs - Vt + dibl * vds - v) / (2.6 * VT)) for v in (0, 1.3 * vds)
    )
    return {"Vgs": vgs, "Vds": vds, "Ids": beta / 2 * (source**2 - drain**2) * (1 + lambda_ * vds)}


def mirrored(data):
    return {name: -values for name, values in data.items()}


def joined(*curves):
    return {name: np.concatenate([curve[name] for curve in curves]) for name in curves[0]}


def cell_current(v, Iph=2e-3, Is=1e-14, n=1.5, Rs=20.0, Rsh=2e4):
    """The delivered current of one diode with both resistances, by Wright's omega function."""
    n_vt, share = n * VT, 1 / (1 + Rs / Rsh)
    exponent = np.log(Is * Rs * share / n_vt) + share * (v + Rs * (Iph + Is)) / n_vt
    return share * (Iph + Is - v / Rsh) - n_vt / Rs * wrightomega(exponent)


def cell(noise=0.0, seed=0, **device):
    v = np.linspace(-0.1, 1.06, 117)
    return {"V": v, "I": with_noise(cell_current(v, **device), 0, noise, seed)}
