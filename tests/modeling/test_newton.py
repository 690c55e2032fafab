import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import wrightomega

from studio.modeling.backend import Backend
from studio.modeling.jax_backend import JAX
from studio.modeling.newton import solve_stacked, solve_system

VT, IS, R, NODES = 0.025, 1e-15, 10.0, 6
VOLTS = np.array([-50, -1, 0, 0.3, 0.8, 2, 40, 1000.0])


def ladder(nodes, volts, xp):
    """The currents into six nodes: resistors in a row from the source, and a diode to ground."""
    before = [volts, *nodes[:-1]]
    flowing = [(a - b) / R for a, b in zip(before, nodes, strict=True)] + [IS * xp.expm1(nodes[-1] / VT)]
    return [flowing[k] - flowing[k + 1] for k in range(NODES)]


def solve_ladder(volts, backend):
    xp = backend.xp

    def linearise(x, share, _):
        linear = (np.eye(NODES, k=1) + np.eye(NODES, k=-1) - np.diag([2] * (NODES - 1) + [1])) / R
        junction = IS / VT * xp.exp(x[:, -1] / VT)
        jacobian = linear - junction[:, None, None] * np.diag(np.arange(NODES) == NODES - 1)
        return xp.stack(ladder(list(x.T), share * volts, xp), axis=-1), jacobian

    return solve_system(linearise, volts[:, None] * xp.ones(NODES), backend, typical=1.0, rest=0.0)


def junction_voltage(volts):
    drop = IS * NODES * R
    return volts + drop - VT * wrightomega(np.log(drop / VT) + (volts + drop) / VT)


def test_a_start_that_overflows_is_reached_in_stages():
    np.testing.assert_allclose(solve_ladder(VOLTS, Backend())[:, -1], junction_voltage(VOLTS), atol=1e-11)


@pytest.mark.slow
def test_compiled_with_implicit_derivatives():
    def last_node(volts):
        roots = list(solve_ladder(JAX.constant(volts), JAX).T)
        return JAX.implicit(lambda x, known: ladder(x, known[0], jnp), roots, [volts])[-1]

    value, slope = jax.jit(lambda v: jax.jvp(last_node, (v,), (jnp.ones_like(v),)))(VOLTS)
    exact = junction_voltage(VOLTS)
    np.testing.assert_allclose(value, exact, atol=1e-11)
    np.testing.assert_allclose(slope, 1 / (1 + NODES * R * IS / VT * np.exp(exact / VT)), rtol=1e-9)


def test_a_ramp_stays_on_the_branch_of_low_bias_and_ends_at_its_fold():
    """x*exp(-x) = a has two roots below a = 1/e, and none above."""
    from scipy.special import lambertw

    a = np.array([0.1, 0.36, 0.4])

    def linearise(x, share, _):
        return x * np.exp(-x) - (share * a)[:, None], ((1 - x) * np.exp(-x))[..., None]

    start = np.full((3, 1), 3.0)
    upper = solve_system(linearise, start, Backend(), rest=0.0)[:, 0]
    lower = solve_system(linearise, start, Backend(), rest=0.0, ramp=True)[:, 0]
    np.testing.assert_allclose(upper[::2], [-lambertw(-a[0], -1).real, np.nan], rtol=1e-12)
    np.testing.assert_allclose(lower, [*-lambertw(-a[:2]).real, np.nan], rtol=1e-12)


def test_one_singular_point_does_not_spoil_the_others():
    found = solve_stacked(np.array([2 * np.eye(5), np.ones((5, 5))]), np.ones((2, 5)), np)
    np.testing.assert_array_equal(found, [[0.5] * 5, [np.nan] * 5])
