"""Fermi-Dirac integrals and the polylogarithm, of any real order, on numpy arrays. scipy has neither."""

from functools import cache
from typing import Any

import numpy as np
from scipy import special

_ALTERNATING_TERMS = 30
_DIRECT_TERMS = 6  # of Hurwitz's zeta function, before Euler and Maclaurin's formula takes over
_BERNOULLI_TERMS = 12
_SOMMERFELD_FROM = 40.0  # From here on, what Sommerfeld's expansion leaves out is below rounding.
_SOMMERFELD_TERMS = 16


@cache
def _alternating_weights() -> Any:
    """Cohen, Rodriguez Villegas and Zagier's, with which each term of an alternating sum gains a factor 5.8."""
    n, i = _ALTERNATING_TERMS, np.arange(_ALTERNATING_TERMS + 1)
    steps = n * special.factorial(n + i - 1) * 4.0**i / (special.factorial(n - i) * special.factorial(2 * i))
    tails = np.cumsum(steps[::-1])[::-1]
    return (-1.0) ** i[:-1] * tails[1:] / tails[0]


def _nondegenerate(s: float, eta: Any) -> Any:
    """The sum of -(-exp(eta))**k/k**s, for eta <= 0."""
    coefficients = _alternating_weights() / np.arange(1, _ALTERNATING_TERMS + 1) ** s
    fugacity = np.exp(eta)
    return fugacity * np.polyval(coefficients[::-1], fugacity)


def _sommerfeld(s: float, eta: Any) -> Any:
    """For a whole s it ends, and is exact for every eta."""
    total = np.cos(np.pi * (s - 1)) * _nondegenerate(s, -eta)
    for k in range(_SOMMERFELD_TERMS):
        if weight := 2 * (1 - 2.0 ** (1 - 2 * k)) * special.zeta(2 * k) * special.rgamma(s + 1 - 2 * k):
            total = total + weight * eta ** (s - 2 * k)
    return total


def _by_poles(s: float, eta: Any) -> Any:
    """Jonquière's formula: the sum over the Fermi function's poles is Hurwitz's zeta function."""
    order, shift = 1 - s, 0.5 + eta / (2j * np.pi)
    edge = shift + _DIRECT_TERMS
    zeta = sum((shift + k) ** -order for k in range(_DIRECT_TERMS))
    tail, bernoulli = edge / (order - 1) + 0.5, special.bernoulli(2 * _BERNOULLI_TERMS)
    for k in range(2, 2 * _BERNOULLI_TERMS + 1, 2):
        tail = tail + bernoulli[k] / special.factorial(k) * special.poch(order, k - 1) * edge ** (1 - k)
    return -2 * special.gamma(order) / (2 * np.pi) ** order * (1j**order * (zeta + tail * edge**-order)).real


def fermi_dirac(order: Any, eta: Any) -> Any:
    """The integral of x**order/(1 + exp(x - eta)) from 0 up, over gamma(order + 1). It tends to exp(eta)."""
    order, eta = np.broadcast_arrays(np.asarray(order, dtype=float), np.asarray(eta, dtype=float))
    result = np.full(eta.shape, np.nan)
    for own in np.unique(order):
        s, here = float(own) + 1, order == own
        edge = 0.0 if s.is_integer() else _SOMMERFELD_FROM
        regions = {_nondegenerate: eta <= 0, _by_poles: (eta > 0) & (eta <= edge), _sommerfeld: eta > edge}
        for method, region in regions.items():
            if (chosen := here & region).any():
                result[chosen] = method(s, eta[chosen])
    return result


def polylog(s: Any, z: Any) -> Any:
    """Up to z = 1. For a positive z, Li(z) = 2**(1 - s)*Li(z**2) - Li(-z) is applied until nothing is left."""
    s, z = np.broadcast_arrays(np.asarray(s, dtype=float), np.asarray(z, dtype=float))
    eta = np.log(np.abs(z))
    total, weight = fermi_dirac(s - 1, eta), 1.0
    eta = np.where((z > 0) & (z < 1), eta, -np.inf)
    while (eta > -_SOMMERFELD_FROM).any():
        eta, weight = 2 * eta, weight * 2.0 ** (1 - s)
        total = total + weight * fermi_dirac(s - 1, eta)
    at_one = np.where(s > 1, special.zeta(s), np.inf)
    return np.where(z <= 0, -total, np.where(z < 1, total, np.where(z == 1, at_one, np.nan)))
