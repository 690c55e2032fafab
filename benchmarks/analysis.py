"""The warm command `studio analyze` against `studio fit`, and its verdicts on clean simulated devices.

python -m benchmarks.analysis [TRANSISTOR_FAMILY]
"""

import resource
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np

import studio
from tests.extraction.devices import cell, diode, joined, square_law, with_noise

DIODE = Path(__file__).parents[1] / "examples" / "data" / "diode.csv"
DEVICES = 40


def seconds(*arguments: object) -> float:
    """The least CPU time of three runs, of which the first fills the cache."""
    times = []
    for _ in range(3):
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        subprocess.run(
            [sys.executable, "-m", "studio", *map(str, arguments)], capture_output=True, check=True
        )
        times.append(sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before)
    return min(times)


def clean_devices() -> None:
    """Random devices with up to 1 % of noise: their verdicts, and how often the truth is within two errors."""
    random, gate = np.random.default_rng(0), np.linspace(-0.2, 1.6, 73)
    counts: dict[str, Counter[str]] = {}
    for seed in range(DEVICES):
        n, resistance, threshold, noise = random.uniform([1, 5, 0.3, 0], [2, 100, 0.8, 0.01])
        family = joined(*(square_law(gate, drain, Vt=threshold) for drain in (0.05, 1.5)))
        voltage = np.linspace(-0.5, 1.6, 106)
        for data, name, true in (
            (diode(1e-12, n, resistance, v=voltage, noise=noise, floor=1e-12, seed=seed), "n", n),
            (cell(2e-4 * noise, seed, Rs=resistance), "Rs", resistance),
            (family | {"Ids": with_noise(family["Ids"], noise, 1e-12, seed)}, "SS", 0.0774),
        ):
            found = studio.analyze(data)
            own = counts.setdefault(f"{found.device}, {name}", Counter())
            own[found.verdict] += 1
            own["within two errors"] += bool(abs(found.values[name] - true) < 2 * found.stderr[name])
    for label, own in counts.items():
        print(f"{label}: {dict(own)} of {DEVICES}")


def main() -> None:
    fit, analysis = seconds("fit", "diode", DIODE), seconds("analyze", DIODE)
    print(f"Diode: fit {fit:.2f} s, analyze {analysis:.2f} s, ratio {analysis / fit:.2f}", flush=True)
    if len(sys.argv) > 1:
        print(f"Transistor family: analyze {seconds('analyze', sys.argv[1]):.2f} s", flush=True)
    clean_devices()


if __name__ == "__main__":
    main()
