"""Speed and memory of fits, as ratios to lmfit, scipy and optimistix in the same run.

python -m benchmarks.fitting [batch | single | command | implicit | scaling | joint ...]
"""

import os
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

import studio
from benchmarks.diodes import START, by_lmfit, by_scipy, current, devices
from benchmarks.pin_diodes import PIN_START, pin_by_lmfit, pin_devices
from benchmarks.timing import agreement, in_turns, report, timed

CURVES = 10_000
PEER_CURVES = 1000  # A loop costs the same for each curve, so the peers fit only the first of them.


def batch():
    from benchmarks.compiled_peer import by_optimistix

    v, i = devices(CURVES)
    some = i[:PEER_CURVES]
    peers = {
        "lmfit": lambda: np.array([by_lmfit(v, row) for row in some]),
        "scipy": lambda: np.array([by_scipy(v, row) for row in some]),
        "optimistix": lambda: by_optimistix(v, some),
    }
    cases = {
        label: lambda start=start: studio.fit_many("diode", {"V": v, "I": i}, start=start, scale="log")
        for label, start in (("10,000 curves", START), ("... with no start values", None))
    }
    found = in_turns(peers | cases, 4)
    times = {name: found[name][0] / PEER_CURVES for name in peers}
    print("; ".join(f"{name}: {1e6 * took[0]:.0f} us a device" for name, took in times.items()))
    for label in cases:
        took, table = found[label]
        report(label, took / CURVES, times)
        for name in peers:
            theirs = found[name][1]
            same = agreement(table, theirs, list(START))
            errors = np.nanmedian(np.abs(table["n_stderr"][:PEER_CURVES] / theirs[:, 3] - 1))
            print(f"  same values as {name} on {same:.1%}; errors of n differ by {errors:.0e}")
            assert same >= 0.99 and errors < 1e-3


def single():
    v, i = devices(200)
    curves = list(zip(v + 1e-9 * np.random.default_rng(1).random(i.shape), i, strict=True))

    def fitting(kind):
        tables = [kind({"V": x, "I": y}) for x, y in curves]
        return lambda: [studio.fit("diode", table, start=START, scale="log").values["n"] for table in tables]

    calls = {"a dict": fitting(dict), "a DataFrame": fitting(pd.DataFrame)}
    found = in_turns(calls | {"lmfit": lambda: [by_lmfit(*curve)[1] for curve in curves]}, 5)
    peer, theirs = found.pop("lmfit")
    for label, (own, ours) in found.items():
        np.testing.assert_allclose(ours, theirs, rtol=1e-4)
        report(f"One warm fit of {label}, at voltages of its own", own / len(i), {"lmfit": peer / len(i)})


def command():
    v, i = devices(1)
    script = (
        "import sys, pandas; from benchmarks.diodes import by_lmfit; table = pandas.read_csv(sys.argv[1]); "
        "print(by_lmfit(table['V'].to_numpy(), table['I'].to_numpy()))"
    )
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "diode.csv"
        np.savetxt(file, np.c_[v, i[0]], delimiter=",", header="V,I", comments="")

        def run(*arguments):
            options = {"check": True, "capture_output": True, "env": os.environ | {"STUDIO_CACHE": folder}}
            return lambda: subprocess.run([sys.executable, *arguments], **options)

        ours = run("-m", "studio", "fit", "diode", file, "--scale", "log")
        cold = timed(ours, 1)[0][0]
        found = in_turns({"own": ours, "peer": run("-c", script, file)}, 5)
        warm, peer = (took[0] for took, _ in found.values())
    print(
        f"studio fit: {warm:.2f} s, {peer / warm:.2f} x an lmfit script; "
        f"with an empty cache {cold:.1f} s, {peer / cold:.2f} x"
    )


def implicit():
    v, i = pin_devices(2000)
    calls = {
        "own": lambda: studio.fit_many("pin_sclc", {"V": v, "I": i}, start=PIN_START, scale="log"),
        "peer": lambda: np.array([pin_by_lmfit(v, row) for row in i[:100]]),
    }
    (own, table), (peer, theirs) = in_turns(calls).values()
    report("pin_sclc, 2,000 curves", own / len(i), {"lmfit": peer / len(theirs)})
    same = agreement(table, theirs, list(PIN_START))
    print(f"  same values as lmfit on {same:.1%}")
    assert same >= 0.95


def _one_size(count, points):
    """In a process of its own: seconds, the process's peak megabytes, and those of the data."""
    import resource  # POSIX only

    v, i = devices(1000, points)
    i = np.tile(i, (count // 1000, 1))
    took, _ = timed(lambda: studio.fit_many("diode", {"V": v, "I": i}, start=START, scale="log"))
    return took[0], resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3, i.nbytes / 1e6


def scaling():
    """A forked child starts with its parent's peak memory, so these come from a small server."""
    first = None
    for count, points in ((CURVES, 101), (10 * CURVES, 101), (CURVES, 1010)):
        for _ in range(2):  # The first fills the disk cache: compiling would hide the fits' own memory.
            with ProcessPoolExecutor(1, mp_context=get_context("forkserver")) as pool:
                seconds, memory, data = pool.submit(_one_size, count, points).result()
        first = first or (seconds, memory)
        print(
            f"{count:,} curves of {points} points ({data:.0f} MB): {seconds:.2f} s ({seconds / first[0]:.1f} x), "
            f"{memory:.0f} MB at the peak ({memory / first[1]:.1f} x)"
        )


def joint():
    random, v = np.random.default_rng(0), np.linspace(0.01, 1, 101)
    for count in (20, 200):
        saturation, resistance = 10 ** random.uniform((-12, 0), (-7, 3), (count, 2)).T
        i = current(v, saturation[:, None], 1.4, resistance[:, None])
        i = i * (1 + 0.01 * random.standard_normal(i.shape))
        data = {"V": np.tile(v, count), "I": i.ravel(), "curve": np.repeat(np.arange(count), len(v))}

        def fit(data=data):
            return studio.fit("diode", data, per_curve=["Is", "Rs"], scale="log")

        first, (warm, result) = timed(fit, 1)[0][0], timed(fit)
        assert abs(result.values["n"] - 1.4) < 5 * result.stderr["n"]
        print(f"Joint fit of {count} curves, no start values: {warm[0]:.2f} s; the first took {first:.1f} s")


def main():
    parts = {part.__name__: part for part in (batch, single, command, implicit, scaling, joint)}
    print(f"{os.cpu_count()} cores")
    with tempfile.TemporaryDirectory() as folder, np.errstate(all="ignore"):
        os.environ["STUDIO_CACHE"] = folder  # So that first calls include compiling.
        for name in sys.argv[1:] or parts:
            parts[name]()


if __name__ == "__main__":
    main()
