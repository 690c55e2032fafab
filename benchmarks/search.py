"""How often a fit with no start values does at least as well as the true parameters.

    python -m benchmarks.search [DEVICES] [MODEL ...]

"bare" is the same model without its `search` hints and default values, as a user might declare it.
"""

import sys
import time

import numpy as np

import studio
from tests.fitting.devices import DEVICES, fits_as_well_as_the_truth, random_device


def bare(model):
    declaration = model.to_dict()
    for entry in declaration["parameters"].values():
        entry.pop("search", None)
        if not (entry.get("fixed") or entry.get("optional")):
            entry.pop("value", None)
    return studio.Model(declaration)


def main():
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    for name in sys.argv[2:] or DEVICES:
        line = f"{name:18}"
        for label, model in (("shipped", studio.load_model(name)), ("bare", bare(studio.load_model(name)))):
            random, good, converged, times = np.random.default_rng(1), 0, 0, []
            for _ in range(count):
                device, begun = random_device(name, random), time.perf_counter()
                as_good, result = fits_as_well_as_the_truth(model, *device)
                times.append(time.perf_counter() - begun)
                good, converged = good + as_good, converged + result.converged
            line += (
                f" | {label}: {good}/{count} as good, {converged} converged, {1e3 * np.median(times):4.0f} ms"
            )
        print(line, flush=True)


if __name__ == "__main__":
    main()
