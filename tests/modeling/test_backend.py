"""The functions that are written out so that they vectorise, against numpy's and scipy's own."""

import numpy as np
import pytest
from scipy.special import wrightomega

from studio.modeling.jax_backend import JAX

WIDE = np.geomspace(1e-300, 1e300, 1201)
EXPONENTS = np.linspace(-700, 700, 14001)


@pytest.mark.parametrize(
    ("name", "reference", "x"),
    [
        ("log1p", np.log1p, np.r_[WIDE, -WIDE, 0, -1, np.inf, np.nan]),
        ("softplus", lambda x: np.logaddexp(x, 0), np.r_[EXPONENTS, -np.inf, np.inf, np.nan]),
        ("omega", wrightomega, np.r_[EXPONENTS, WIDE]),
    ],
)
def test_functions_keep_their_digits(name, reference, x):
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(getattr(JAX, name)(x), reference(x), rtol=1e-14)


def test_powers_of_either_sign_and_of_zero():
    base, exponent = np.meshgrid(
        [0, 1, -1, 2.5, -2.5, 1e-30, np.inf, np.nan], [0, 1, 2, 3, -1, -2, 0.3, np.nan]
    )
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(JAX.power(base, exponent), np.power(base, exponent), rtol=1e-13)
