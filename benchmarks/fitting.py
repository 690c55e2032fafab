"""Speed and memory of fits, as ratios to lmfit and scipy in the same run.

python -m benchmarks.fitting [batch | single | command | implicit | scaling | joint ...]
"""

import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

import studio
from benchmarks.diodes import START, by_lmfit, by_scipy, current, devices
from benchmarks.pin_diodes import PIN_START, pin_by_lmfit, pin_devices

CURVES = 10_000
PEER_CURVES = 1000  # A loop costs the same for each curve, so the peers fit only the first of them.


def timed(call, repeat=3):
    """The least wall and processor seconds of `call`, and what it returned."""
    walls, cpus = [], []
    for _ in range(repeat):
        wall, cpu = time.perf_counter(), time.process_time()
        result = call()
        walls.append(time.perf_counter() - wall)
        cpus.append(time.process_time() - cpu)
    return np.array([min(walls), min(cpus)]), result


def agreement(table, peer, names):
    """The share of devices on which no value differs from the peer's by a twentieth of its standard error."""
    own = table.iloc[: len(peer)]
    gaps = np.abs(own[names].to_numpy() - peer[:, : len(names)])
    return np.mean((gaps <= 0.05 * own[[f"{name}_stderr" for name in names]].to_numpy()).all(1))


def report(label, own, peers):
    ratios = "; ".join(
        f"{peer[0] / own[0]:.1f} x {name} ({peer[1] / own[1]:.1f} per core)" for name, peer in peers.items()
    )
    print(f"{label}: {1e6 * own[0]:.0f} us a device; {ratios}")


def batch():
    v, i = devices(CURVES)
    times, answers = {}, {}
    for name, peer in (("lmfit", by_lmfit), ("scipy", by_scipy)):
        took, answers[name] = timed(lambda peer=peer: np.array([peer(v, row) for row in i[:PEER_CURVES]]))
        times[name] = took / PEER_CURVES
        print(f"{name}: {1e6 * times[name][0]:.0f} us a device")
    for label, start in (("10,000 curves", START), ("... with no start values", None)):
        took, table = timed(
            lambda start=start: studio.fit_many("diode", {"V": v, "I": i}, start=start, scale="log"), 4
        )
        report(label, took / CURVES, times)
        for name, found in answers.items():
            same = agreement(table, found, list(START))
            errors = np.nanmedian(np.abs(table["n_stderr"][:PEER_CURVES] / found[:, 3] - 1))
            print(f"  same values as {name} on {same:.1%}; errors of n differ by {errors:.0e}")
            assert same >= 0.99 and errors < 1e-3


def single():
    v, i = devices(300)
    random = np.random.default_rng(1)
    for label, sweeps in (("the same", [v] * len(i)), ("other", v + 1e-9 * random.random(i.shape))):
        curves = list(zip(sweeps, i, strict=True))
        peer, theirs = timed(lambda curves=curves: [by_lmfit(*curve)[1] for curve in curves], 5)
        own, ours = timed(
            lambda curves=curves: [
                studio.fit("diode", {"V": x, "I": y}, start=START, scale="log").values["n"] for x, y in curves
            ],
            5,
        )
        np.testing.assert_allclose(ours, theirs, rtol=1e-4)
        report(f"One warm fit, new currents at {label} voltages", own / len(i), {"lmfit": peer / len(i)})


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
        cold, warm, peer = timed(ours, 1)[0][0], timed(ours, 7)[0][0], timed(run("-c", script, file), 7)[0][0]
    print(f"studio fit: {warm:.2f} s, {warm / peer:.2f} times an lmfit script's; {cold:.1f} s with no cache")


def implicit():
    v, i = pin_devices(2000)
    peer, found = timed(lambda: np.array([pin_by_lmfit(v, row) for row in i[:100]]), 1)
    own, table = timed(lambda: studio.fit_many("pin_sclc", {"V": v, "I": i}, start=PIN_START, scale="log"))
    report("pin_sclc, 2,000 curves", own / len(i), {"lmfit": peer / len(found)})
    print(f"  same values as lmfit on {agreement(table, found, list(PIN_START)):.1%}")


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
