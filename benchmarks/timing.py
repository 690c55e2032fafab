"""Timing beside a peer, and the check that both found the same."""

import time

import numpy as np


def timed(call, repeat=3):
    """The least wall and processor seconds of `call`, and what it returned."""
    return in_turns({"only": call}, repeat)["only"]


def in_turns(calls, repeat=3):
    """`timed` for each of some calls by name. They take turns, so that a busy moment favours none."""
    seconds, results = {name: [] for name in calls}, {}
    for _ in range(repeat):
        for name, call in calls.items():
            wall, processor = time.perf_counter(), time.process_time()
            results[name] = call()
            seconds[name].append((time.perf_counter() - wall, time.process_time() - processor))
    return {name: (np.min(seconds[name], axis=0), results[name]) for name in calls}


def agreement(table, peer, names):
    """The share of devices on which no value differs from the peer's by a twentieth of its standard error."""
    own = table.iloc[: len(peer)]
    gaps = np.abs(own[names].to_numpy() - peer[:, : len(names)])
    return np.mean((gaps <= 0.05 * own[[f"{name}_stderr" for name in names]].to_numpy()).all(1))


def report(label, own, peers):
    """`own` and each of `peers` are wall and processor seconds a device."""
    ratios = "; ".join(
        f"{peer[0] / own[0]:.2f} x {name} ({peer[1] / own[1]:.2f} per core)" for name, peer in peers.items()
    )
    print(f"{label}: {1e6 * own[0]:.0f} us a device; {ratios}", flush=True)
