"""A family of 1,200 points, cold and warm, beside lmfit with good start values.

    python -m benchmarks.transistors [mosfet | own]

"own" is a user's model of ten parameters, which its series resistance makes implicit.
Each case runs in a new process with an empty cache.
"""

import os
import subprocess
import sys
import tempfile
import time

import numpy as np

from benchmarks.diodes import THERMAL
from benchmarks.timing import in_turns, timed

GATE, DRAIN = (grid.ravel() for grid in np.meshgrid(np.linspace(0, 1.5, 150), np.linspace(0.05, 1.5, 8)))
OFF = 1.1  # The start values are the true ones times this.

OWN_EQUATIONS = [
    "vd = Vds - 2*Ids*Rs",
    "x = w*log(1 + exp((Vgs - Ids*Rs - Vt + DIBL*vd)/w))",
    "Ids = beta*x**power*tanh(vd/(alpha*x + 0.05))*(1 + slope*vd)/(1 + theta*x) + Goff*Vds",
]
OWN_TRUTH = {"Vt": 0.45, "w": 0.06, "DIBL": 0.05, "beta": 2e-3, "power": 1.7}
OWN_TRUTH |= {"alpha": 0.6, "slope": 0.1, "theta": 0.4, "Rs": 60.0, "Goff": 1e-9}
MOSFET_TRUTH = {"Vt": 0.45, "beta": 2e-3, "theta1": 0.4, "eta": 1.3, "lambda": 0.1}


def mosfet_current(threshold, beta, theta, eta, slope):
    w = 2 * eta * THERMAL
    source, drain = (w * np.logaddexp(0, (GATE - threshold - drop) / w) for drop in (0, eta * DRAIN))
    return beta / (2 * eta) * (source**2 - drain**2) * (1 + slope * DRAIN) / (1 + theta * source)


def own_current(threshold, w, dibl, beta, power, alpha, slope, theta, resistance, leak):
    from scipy.optimize import newton

    def channel(current):
        across = DRAIN - 2 * current * resistance
        x = w * np.logaddexp(0, (GATE - current * resistance - threshold + dibl * across) / w)
        on = beta * x**power * np.tanh(across / (alpha * x + 0.05)) * (1 + slope * across) / (1 + theta * x)
        return on + leak * DRAIN

    most = channel(0.0)
    return most * newton(lambda share: channel(share * most) / most - share, np.ones(len(most)), tol=1e-10)


def own_model(equations):
    import studio

    parameters = {name: {"value": OFF * value, "min": 0} for name, value in OWN_TRUTH.items()}
    return studio.Model(
        name="own", equations=equations, inputs=["Vgs", "Vds"], outputs=["Ids"], parameters=parameters
    )


def by_lmfit(current, truth, measured):
    """Each parameter as a multiple of its true value, so that all are near one."""
    import lmfit

    sizes, target = np.array(list(truth.values())), np.log(measured)

    def residual(p):
        return np.log(current(*sizes * [own.value for own in p.values()])) - target

    found = lmfit.minimize(residual, lmfit.create_params(**{f"p{k}": OFF for k in range(len(sizes))}))
    return sizes * [own.value for own in found.params.values()]


def case(name):
    current, truth = (mosfet_current, MOSFET_TRUTH) if name == "mosfet" else (own_current, OWN_TRUTH)
    measured = current(*truth.values()) * (1 + 0.01 * np.random.default_rng(0).standard_normal(len(GATE)))
    data, start = {"Vgs": GATE, "Vds": DRAIN, "Ids": measured}, {key: OFF * truth[key] for key in truth}

    begun = time.perf_counter()
    import studio

    model = "mosfet" if name == "mosfet" else own_model(OWN_EQUATIONS)
    studio.fit(model, data, start=start, scale="log")
    line = f"{name}: cold {time.perf_counter() - begun:.1f} s"
    found = in_turns(
        {
            "lmfit": lambda: by_lmfit(current, truth, measured),
            "warm": lambda: studio.fit(model, data, start=start, scale="log"),
        },
        repeat=7,
    )
    repeat = 3 if name == "mosfet" else 1  # The search takes far longer than its compilation.
    found["no start values"] = timed(lambda: studio.fit(model, data, scale="log"), repeat)
    peer, theirs = found.pop("lmfit")
    for label, (own, result) in found.items():
        for key, value in zip(truth, theirs, strict=True):
            assert abs(result.values[key] - value) < 0.05 * result.stderr[key], key
        line += f"; {label} {1e3 * own[0]:.1f} ms, {peer[0] / own[0]:.2f} x lmfit"
    if name == "own":
        begun = time.perf_counter()
        edited = [equation.replace("0.05", "0.06") for equation in OWN_EQUATIONS]
        studio.fit(own_model(edited), data, start=start, scale="log")
        line += f"; from an edit to its first fit {time.perf_counter() - begun:.1f} s"
    print(line, flush=True)


def main():
    if len(sys.argv) > 1:
        with tempfile.TemporaryDirectory() as os.environ["STUDIO_CACHE"]:
            case(sys.argv[1])
        return
    for name in ("mosfet", "own"):
        subprocess.run([sys.executable, "-m", "benchmarks.transistors", name], check=True)


if __name__ == "__main__":
    main()
