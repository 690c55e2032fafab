"""Special functions: scipy gives their values, and each derivative is again made of such functions."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
import sympy as sp
from scipy import special

from studio.modeling.equations import fermi
from studio.modeling.equations.functions import Named


class Special(Named):
    """A function of its last argument. One before that is its order, which has no derivative."""

    values: ClassVar[Callable[..., Any]]
    slope: ClassVar[Callable[..., Any]]
    arity: ClassVar[int]
    takes_complex: ClassVar[bool]

    @classmethod
    def eval(cls, *arguments: Any) -> Any:
        if all(argument.is_number for argument in arguments):
            return sp.Float(float(cls.values(*map(float, arguments))), 17)
        return None

    def fdiff(self, argindex: int = 1) -> Any:
        return self.func.slope(*self.args)


SPECIAL: dict[str, Any] = {}


def _define(name: str, values: Callable[..., Any], slope: Any, *, takes_complex: bool = False) -> Any:
    def quietly(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return values(*arguments)

    members = {"values": staticmethod(quietly), "slope": staticmethod(slope), "takes_complex": takes_complex}
    SPECIAL[name] = type(name, (Special,), members | {"arity": slope.__code__.co_argcount})
    return SPECIAL[name]


def _lower_lambert(x: Any) -> Any:
    return np.where((x < 0) & (x >= -1 / np.e), special.lambertw(x, -1).real, np.nan)


def _exponential_integral(n: Any, x: Any) -> Any:
    """Below order 0, where derivatives lead, it is an incomplete gamma function."""
    below_one = x ** (n - 1) * special.gamma(1 - n) * special.gammaincc(1 - n, x)
    whole = np.where(n == np.round(n), special.expn(np.maximum(n, 0).astype(int), x), np.nan)
    return np.where(n < 1, below_one, whole)


polygamma: Any = _define("polygamma", special.polygamma, lambda n, x: polygamma(n + 1, x))
digamma: Any = _define("digamma", special.digamma, lambda x: polygamma(1, x))
gamma: Any = _define("gamma", special.gamma, lambda x: gamma(x) * digamma(x))
loggamma: Any = _define("loggamma", special.loggamma, lambda x: digamma(x))
erfinv: Any = _define("erfinv", special.erfinv, lambda x: np.sqrt(np.pi) / 2 * sp.exp(erfinv(x) ** 2))
Ei: Any = _define("Ei", special.expi, lambda x: sp.exp(x) / x)
expint: Any = _define("expint", _exponential_integral, lambda n, x: -expint(n - 1, x))
lower_lambert: Any = _define("LambertW_lower", _lower_lambert, lambda x: 1 / (x + x / lower_lambert(x)))

besselj: Any = _define(
    "besselj", special.jv, lambda n, x: (besselj(n - 1, x) - besselj(n + 1, x)) / 2, takes_complex=True
)
bessely: Any = _define(
    "bessely", special.yv, lambda n, x: (bessely(n - 1, x) - bessely(n + 1, x)) / 2, takes_complex=True
)
besseli: Any = _define(
    "besseli", special.iv, lambda n, x: (besseli(n - 1, x) + besseli(n + 1, x)) / 2, takes_complex=True
)
besselk: Any = _define(
    "besselk", special.kv, lambda n, x: -(besselk(n - 1, x) + besselk(n + 1, x)) / 2, takes_complex=True
)
airyai: Any = _define("airyai", lambda x: special.airy(x)[0], lambda x: airyaiprime(x))
airybi: Any = _define("airybi", lambda x: special.airy(x)[2], lambda x: airybiprime(x))
airyaiprime: Any = _define("airyaiprime", lambda x: special.airy(x)[1], lambda x: x * airyai(x))
airybiprime: Any = _define("airybiprime", lambda x: special.airy(x)[3], lambda x: x * airybi(x))

# The complete elliptic integrals take m = k**2. As hypergeometric functions, their slopes are finite at m = 0.
_hypergeometric: Any = type(
    "hypergeometric",
    (Special,),
    {
        "values": staticmethod(special.hyp2f1),
        "slope": staticmethod(lambda a, b, c, m: a * b / c * _hypergeometric(a + 1, b + 1, c + 1, m)),
    },
)
_HALF = sp.S.Half
elliptic_k: Any = _define(
    "elliptic_k", special.ellipk, lambda m: np.pi / 8 * _hypergeometric(3 * _HALF, 3 * _HALF, 2, m)
)
elliptic_e: Any = _define(
    "elliptic_e", special.ellipe, lambda m: -np.pi / 8 * _hypergeometric(_HALF, 3 * _HALF, 2, m)
)

fermi_dirac: Any = _define("fermi_dirac", fermi.fermi_dirac, lambda j, x: fermi_dirac(j - 1, x))
polylog: Any = _define(
    "polylog", fermi.polylog, lambda s, z: sp.Piecewise((1, sp.Eq(z, 0)), (polylog(s - 1, z) / z, True))
)
