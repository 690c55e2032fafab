"""The benchmark's diode by optimistix, compiled and batched: the fastest peer that we know."""

from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import lineax
import numpy as np
import optimistix

from benchmarks.diodes import START, THERMAL

jax.config.update("jax_enable_x64", True)

BATCH = 20  # A batch waits for its slowest fit. Of 20, 50, 200 and 1,000, this was the fastest.
SOLVER = optimistix.LevenbergMarquardt(rtol=1e-6, atol=1e-6, linear_solver=lineax.Normal(lineax.Cholesky()))


@jax.custom_jvp
def wright_omega(x):
    """Winitzki's estimate, then two of Fritsch's steps."""
    soft = jnp.logaddexp(x, 0.0)
    w = soft * (1 - jnp.log1p(soft) / (2 + soft))
    for _ in range(2):
        z = (x - w - jnp.log(w)) / (1 + w)
        bend = 2 * (1 + w) + 4 * z / 3
        w = w * (1 + z * (bend - z) / (bend - 2 * z))
    return w


wright_omega.defjvps(lambda tangent, w, _: tangent * w / (1 + w))


def residuals(unknowns, curve):
    v, target = curve
    saturation, a, resistance = jnp.exp(unknowns[0]), unknowns[1] * THERMAL, jnp.exp(unknowns[2])
    drop = saturation * resistance
    current = a / resistance * wright_omega(jnp.log(drop / a) + (v + drop) / a) - saturation
    return jnp.log(jnp.abs(current)) - target


def _one_curve(v, i):
    curve, start = (v, jnp.log(i)), jnp.array([np.log(START["Is"]), START["n"], np.log(START["Rs"])])
    found = optimistix.least_squares(residuals, SOLVER, start, curve, throw=False).value
    jacobian = jax.jacfwd(residuals)(found, curve)
    variance = jnp.sum(residuals(found, curve) ** 2) / (len(v) - 3)
    error = jnp.sqrt(jnp.linalg.inv(jacobian.T @ jacobian)[1, 1] * variance)
    return jnp.array([jnp.exp(found[0]), found[1], jnp.exp(found[2]), error])


_one_batch = jax.jit(jax.vmap(_one_curve, in_axes=(None, 0)))


def by_optimistix(v, currents):
    """Is, n, Rs, and the standard error of n, for each row of `currents`. It has two threads."""
    with ThreadPoolExecutor(2) as pool:
        batches = np.split(currents, len(currents) // BATCH)
        return np.concatenate(list(pool.map(lambda batch: np.asarray(_one_batch(v, batch)), batches)))
