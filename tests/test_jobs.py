import threading

import numpy as np
import pytest

import studio
from benchmarks.diodes import devices
from studio.fitting import search
from studio.jobs import Cancelled, Job, checkpoint

PATIENCE = 120  # s. Only so that a fault cannot hang the suite.


def test_a_job_gives_its_result_progress_or_error():
    job = Job(lambda: checkpoint(3, 4) or "done")
    assert (job.result(PATIENCE), job.progress) == ("done", (3, 4))
    with pytest.raises(studio.StudioError, match="nothing"):
        Job(lambda: studio.load_model("nothing")).result(PATIENCE)


def cancelled_within_a_search(work, monkeypatch):
    """Cancel as soon as a search has drawn its first starts. Returns how many draws there were in all."""
    reached, go_on, draws, draw = threading.Event(), threading.Event(), [], search.draw

    def paused(*arguments):
        draws.append(arguments)
        reached.set()
        go_on.wait(PATIENCE)
        return draw(*arguments)

    monkeypatch.setattr(search, "draw", paused)
    job = Job(work)
    assert reached.wait(PATIENCE)
    job.cancel()
    go_on.set()
    with pytest.raises(Cancelled):
        job.result(PATIENCE)
    return len(draws)


def test_cancel_ends_a_search_in_its_first_round(monkeypatch):
    noise = {"V": np.linspace(0, 1, 50), "I": np.random.default_rng(0).uniform(1, 2, 50)}
    assert cancelled_within_a_search(lambda: studio.fit("diode", noise), monkeypatch) == 1


def test_cancel_reaches_every_thread_of_a_batch(monkeypatch):
    volts, currents = devices(3)
    endless = iter(lambda: {"V": volts, "I": currents[0] * np.random.default_rng().uniform(1, 2)}, None)
    assert cancelled_within_a_search(lambda: studio.fit_many("diode", endless), monkeypatch) >= 1
