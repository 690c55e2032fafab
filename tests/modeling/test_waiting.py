"""Compilations and fits that others wait for, or cancel. Events order the threads; nothing is timed."""

import threading
import uuid

import numpy as np
import pytest

import studio
from studio.fitting import optimiser
from studio.jobs import Cancelled, Job
from studio.modeling import kernels

PATIENCE = 120  # s, reached only if a test fails


def test_a_compilation_holds_up_only_those_who_want_that_kernel():
    begun, release, builds, name = threading.Event(), threading.Event(), [], uuid.uuid4().hex

    def build_slowly():
        builds.append(1)
        begun.set()
        assert release.wait(PATIENCE)
        return lambda x: 2 * x

    def slow():
        return kernels.run((name,), build_slowly, np.ones(1))

    first = Job(slow)
    assert begun.wait(PATIENCE)
    same, impatient = Job(slow), Job(slow)
    try:
        assert Job(lambda: kernels.run(("other",), lambda: lambda x: 3 * x, np.ones(1))).result(PATIENCE) == 3
        impatient.cancel()
        with pytest.raises(Cancelled):
            impatient.result(PATIENCE)
    finally:
        release.set()
    assert first.result(PATIENCE) == same.result(PATIENCE) == 2
    assert builds == [1]


class OneStepASlice(dict):
    def get(self, key, default):
        return 1


def diode(**options):
    volts = np.linspace(0.3, 0.9, 40)
    clean = studio.load_model("diode").evaluate_plain({"V": volts, "Is": 1e-12, "n": 1.4, "Rs": 20})["I"]
    noise = np.random.default_rng(0).normal(1, 0.01, volts.size)
    return studio.fit("diode", {"V": volts, "I": clean * noise}, **options)


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["lm", "adam"])
def test_slices_change_no_result_and_cancel_ends_a_fit_after_one(solver, monkeypatch):
    whole = diode(solver=solver)
    monkeypatch.setattr(optimiser, "_pace", OneStepASlice())
    assert diode(solver=solver).values == whole.values

    slices, jobs, ready = [], [], threading.Event()

    def run(name, *arguments, **options):
        assert ready.wait(PATIENCE)
        found = kernels.run(name, *arguments, **options)
        if solver in name:
            slices.append(name)
            jobs[0].cancel()
        return found

    monkeypatch.setattr(optimiser, "run", run)
    jobs.append(Job(lambda: diode(solver=solver)))
    ready.set()
    with pytest.raises(Cancelled):
        jobs[0].result(PATIENCE)
    assert len(slices) == 1
