"""The benchmark's devices, and its peers at their best: Wright's omega and logarithmic parameters."""

import numpy as np
from scipy.special import wrightomega

THERMAL = 1.380649e-23 * 300 / 1.602176634e-19
START = {"Is": 1e-9, "n": 1.5, "Rs": 30.0}


def current(v, saturation, n, resistance):
    a = n * THERMAL
    return (
        a / resistance * wrightomega(np.log(saturation * resistance / a) + (v + saturation * resistance) / a)
        - saturation
    )


def devices(count, points=101, seed=0):
    random = np.random.default_rng(seed)
    v = np.linspace(0.01, 1, points)
    truth = (
        10 ** random.uniform(-12, -7, (count, 1)),
        random.uniform(1, 2, (count, 1)),
        10 ** random.uniform(0, 3, (count, 1)),
    )
    return v, current(v, *truth) * (1 + 0.01 * random.standard_normal((count, points)))


def by_lmfit(v, i):
    """Is, n, Rs, and the standard error of n."""
    import lmfit

    parameters = lmfit.create_params(log_is=np.log(START["Is"]), n=START["n"], log_rs=np.log(START["Rs"]))
    target = np.log(i)

    def residual(p):
        return (
            np.log(np.abs(current(v, np.exp(p["log_is"].value), p["n"].value, np.exp(p["log_rs"].value))))
            - target
        )

    p = lmfit.minimize(residual, parameters, nan_policy="propagate").params
    return np.exp(p["log_is"].value), p["n"].value, np.exp(p["log_rs"].value), p["n"].stderr or np.nan


def by_scipy(v, i):
    from scipy.optimize import least_squares

    target, last = np.log(i), {}

    def residual(u):
        last["u"], last["i"] = u.copy(), current(v, np.exp(u[0]), u[1], np.exp(u[2]))
        return np.log(np.abs(last["i"])) - target

    def jacobian(u):
        if not np.array_equal(u, last["u"]):
            residual(u)
        model, saturation, resistance = last["i"], np.exp(u[0]), np.exp(u[2])
        slope = (model + saturation) / (u[1] * THERMAL)
        columns = [np.ones(len(v)), -slope * (v - model * resistance) / (u[1] * model), -slope * resistance]
        return (columns / (1 + slope * resistance)).T

    found = least_squares(
        residual, [np.log(START["Is"]), START["n"], np.log(START["Rs"])], jacobian, method="lm"
    )
    covariance = np.linalg.pinv(found.jac.T @ found.jac) * 2 * found.cost / (len(v) - 3)
    return np.exp(found.x[0]), found.x[1], np.exp(found.x[2]), np.sqrt(covariance[1, 1])
