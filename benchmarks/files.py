"""A folder of files to the table: against pandas and lmfit, where the time goes, its growth, and on dask.

python -m benchmarks.files [lot | stages | growth | cluster ...]
"""

import os
import signal
import sys
import tempfile
import time
import tracemalloc
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

import studio
from benchmarks.diodes import START, by_lmfit, devices
from benchmarks.timing import agreement, in_turns, report, timed
from studio.fitting.settings import Settings
from studio.workflow.batch import Task, chunks

FILES = 2000
PEER_FILES = 500
ANALYZED = 40
HEADER = "# A diode of a wafer\n# T = 300 K\n# die_x = {x}\n# die_y = {y}\nV (V),I (A)"
# A moment belongs to the first of these that is running.
STAGES = {
    "modeling/kernels": "compiled code",
    "data/reading": "reading",
    "data/selection": "recognising and matching",
    "fitting/stacks": "weighing",
    "fitting/prepare": "weighing",
    "fitting/verdict": "verdict",
    "regularization": "derivatives",
    "fitting": "the rest of fitting",
    "extraction": "extraction methods",
}


def written(folder, count, header="V,I"):
    v, currents = devices(count)
    paths = [folder / f"die{number}.csv" for number in range(count)]
    for number, (path, i) in enumerate(zip(paths, currents, strict=True)):
        lines = header.format(x=number % 50, y=number // 50)
        np.savetxt(path, np.c_[v, i], fmt="%.6e", delimiter=",", header=lines, comments="")
    return paths


def by_pandas_and_lmfit(paths):
    tables = (pd.read_csv(path, comment="#") for path in paths)
    return np.array([by_lmfit(*table.to_numpy().T) for table in tables])


def fit_files(paths, **options):
    return studio.fit_many("diode", paths, scale="log", **options)


def lot(folder):
    for label, header in (("2,000 plain files", "V,I"), ("... with a header of conditions", HEADER)):
        paths = written(folder, FILES, header)
        found = in_turns(
            {
                "own": lambda paths=paths: fit_files(paths),
                "peer": lambda paths=paths: by_pandas_and_lmfit(paths[:PEER_FILES]),
            }
        )
        (own, table), (peer, theirs) = found.values()
        report(label, own / FILES, {"pandas and lmfit": peer / PEER_FILES})
        same = agreement(table, theirs, list(START))
        print(f"  same values on {same:.1%}; the peer takes {1e6 * peer[0] / PEER_FILES:.0f} us")
        assert same >= 0.99


def _stage_of(frame):
    running = []
    while frame:
        running.append(Path(frame.f_code.co_filename).as_posix())
        frame = frame.f_back
    for part, stage in STAGES.items():
        if any(f"studio/{part}" in file for file in running):
            return stage
    return "the rest"


def _print_stages(label, work, count):
    """By sampling the processor's time, which a profiler would distort. POSIX only."""
    work()
    seconds, last = Counter(), time.process_time()

    def sample(_, frame):
        nonlocal last
        seconds[_stage_of(frame)] += time.process_time() - last
        last = time.process_time()

    signal.signal(signal.SIGPROF, sample)
    signal.setitimer(signal.ITIMER_PROF, 0.002, 0.002)
    work()
    signal.setitimer(signal.ITIMER_PROF, 0)
    shares = ", ".join(f"{stage} {own / seconds.total():.0%}" for stage, own in seconds.most_common())
    print(f"{label}, {1e3 * seconds.total() / count:.2f} ms of one core a file: {shares}", flush=True)


def stages(folder):
    paths, task = written(folder, FILES), Task(studio.load_model("diode"), Settings(scale="log"))
    _print_stages("A fit", lambda: [task(chunk) for chunk in chunks(paths)], FILES)
    _print_stages("analyze", lambda: [studio.analyze(path) for path in paths[:ANALYZED]], ANALYZED)


def growth(folder):
    paths, found = written(folder, 5 * FILES), []
    fit_files(paths[:FILES])
    for some in (paths[: FILES // 2], paths):
        seconds = timed(lambda some=some: fit_files(some), 1)[0][0]
        tracemalloc.start()
        fit_files(some)
        found.append((seconds, tracemalloc.get_traced_memory()[1] / 1e6))
        tracemalloc.stop()
        print(
            f"{len(some):,} files: {seconds:.1f} s, {found[-1][1]:.0f} MB allocated at the peak", flush=True
        )
    print(
        "  ten times the files: {:.1f} times as long, {:.1f} times the memory".format(
            *np.divide(*found[::-1])
        )
    )


def cluster(folder):
    from distributed import Client, LocalCluster

    paths = written(folder, FILES)
    threads, table = timed(lambda: fit_files(paths), 2)
    options = {"n_workers": 2, "threads_per_worker": 1, "local_directory": str(folder / "dask")}
    local = {"host": "127.0.0.1", "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(**options, **local, dashboard_address=None) as workers, Client(workers) as client:
        whole, on_dask = timed(lambda: fit_files(paths, scheduler=client))
        alive = list(client.run(os.getpid).values())

        def kill_one(done, total):
            if done > total / 4 and len(alive) == 2:
                os.kill(alive.pop(), getattr(signal, "SIGKILL", signal.SIGTERM))

        wounded, after_kill = timed(lambda: fit_files(paths, scheduler=client, progress=kill_one), 1)
    assert len(alive) == 1
    for other in (on_dask, after_kill):
        pd.testing.assert_frame_equal(other, table, check_exact=True)
    print(
        f"2,000 files: {threads[0]:.2f} s on threads, {whole[0]:.2f} s on two dask workers, "
        f"{wounded[0]:.2f} s with one of them killed; the same table to the last bit"
    )


def main():
    parts = {part.__name__: part for part in (lot, stages, growth, cluster)}
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as folder, np.errstate(all="ignore"):
            parts[name](Path(folder))


if __name__ == "__main__":
    main()
