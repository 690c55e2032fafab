"""The time to a first fit from an empty cache, as a model grows.

    python -m benchmarks.large_models

Each case runs in a new process, and is timed in CPU seconds from the declaration to the result.
The model is a decay plus waves a*sin(k*x + b), and the fit has no start values but the declared ones.
"""

import os
import subprocess
import sys
import tempfile
import time

import numpy as np

CASES = ((3, 3), (60, 60), (3, 800), (30, 800))


def first_fit(free, declared):
    import studio

    random = np.random.default_rng(0)
    x = np.linspace(0, 1, 400)
    waves = (declared - 2) // 2
    terms = [f"a{k}*sin({6 * k + 6}*x + b{k})" for k in range(waves)]
    terms += ["c"] * (declared % 2) + ["A*exp(-x/tau)"]
    truth = {"A": 2.0, "tau": 0.03} | ({"c": 0.5} if declared % 2 else {})
    y = 2 * np.exp(-x / 0.03) + truth.get("c", 0)
    for k in range(waves):
        truth |= {f"a{k}": random.uniform(0.5, 1) / (k + 1), f"b{k}": random.uniform(0.5, 1)}
        y += truth[f"a{k}"] * np.sin((6 * k + 6) * x + truth[f"b{k}"])
    parameters = {
        name: {"value": value * 1.2} if i < free else {"value": value, "fixed": True}
        for i, (name, value) in enumerate(truth.items())
    }
    data = {"x": x, "y": y + random.normal(0, 1e-4, x.size)}

    begun = time.process_time()
    equation = "y = " + " + ".join(terms)
    model = studio.Model(name="sum", equations=[equation], inputs=["x"], outputs=["y"], parameters=parameters)
    result = studio.fit(model, data, scale="linear")
    seconds = time.process_time() - begun
    assert len(result.free) == free and result.rmse < 1.2e-4, result.rmse
    return seconds


def main():
    if len(sys.argv) == 3:
        print(first_fit(*map(int, sys.argv[1:])))
        return
    times = []
    for free, declared in CASES:
        with tempfile.TemporaryDirectory() as cache:
            command = [sys.executable, "-m", "benchmarks.large_models", str(free), str(declared)]
            times.append(float(subprocess.check_output(command, env=os.environ | {"STUDIO_CACHE": cache})))
        print(
            f"{free:3} free of {declared:3}: {times[-1]:5.1f} s, {times[-1] / times[0]:.1f} times the first",
            flush=True,
        )


if __name__ == "__main__":
    main()
