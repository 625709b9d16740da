"""Work is pickled when it is handed over, so the caller may go on changing what it refers to."""

import threading
from functools import partial

import gymnasium as gym
import pytest
from districts import DISTRICT

from baselines import compare
from baselines.controllers.district.decomposition import Decomposition, decomposition_of
from baselines.scoring import workers
from baselines.scoring.workers import run_tasks
from baselines.solvers import helper


class Gate:
    """Pickles as `value`. Any thread but the main one has to wait in the middle of that, until `opened`."""

    def __init__(self, value=0.0):
        self.value = value
        self.reached = threading.Event()
        self.opened = threading.Event()

    def __reduce__(self):
        self.reached.set()
        if threading.current_thread() is not threading.main_thread():
            self.opened.wait(30)
        return float, (self.value,)


def growing_cache():
    """A cache, the gate in it, and a job that counts its entries."""
    gate = Gate()
    cache = {"gate": gate, "other": 1}
    return cache, gate, partial(len, cache)


def grow(cache, gate):
    """Add an entry at the worst moment."""
    assert gate.reached.wait(30)
    cache["late"] = 2
    gate.opened.set()


def test_a_cache_may_fill_while_the_workers_start():
    cache, gate, job = growing_cache()
    with run_tasks([("job", job)], workers=2) as finished:
        grow(cache, gate)
        assert list(finished) == [("job", 2)]


def test_a_cache_may_fill_while_sddps_helper_takes_its_work(monkeypatch):
    monkeypatch.setattr(helper, "_has_spare_core", lambda: True)
    cache, gate, job = growing_cache()
    with helper.Helper() as second_process:
        second_process.launch("math")
        second_process._ready.result(60)
        result = second_process.start(job)
        grow(cache, gate)
        assert result() == 2


def test_a_districts_bound_may_fill_its_cache_while_it_is_sent(monkeypatch):
    env = gym.make(DISTRICT, season="winter")
    bound = decomposition_of.__wrapped__(env.unwrapped.problem)
    vars(bound)["gate"] = gate = Gate()
    monkeypatch.setattr("baselines.scoring.district.task.decomposition_of", lambda *_: bound)

    class WaitsForTheGate:
        """It plays in this process, and its score is the first to need the bound's tanks."""

        def act_batch(self, observations):
            assert gate.reached.wait(30)
            assert Decomposition.tanks.__get__(bound)
            gate.opened.set()
            return 0 * observations[:, :36]

        act = None

    results = compare(env, {"local": WaitsForTheGate(), "remote": "dadp"}, 1, workers=2)
    assert results.summary.loc["remote", "gap"] < results.summary.loc["local", "gap"]


@pytest.mark.parametrize("wave_bytes", [1, 10**9])
def test_jobs_are_drawn_in_the_calling_thread_and_in_bounded_waves(wave_bytes, monkeypatch):
    monkeypatch.setattr(workers, "_WAVE_BYTES", wave_bytes)
    threads = []

    def jobs():
        for number in range(11):
            threads.append(threading.current_thread())
            yield number, partial(pow, number, 2)

    with run_tasks(jobs(), workers=2) as finished:
        assert len(threads) == (4 if wave_bytes == 1 else 11)
        assert sorted(finished) == [(number, number**2) for number in range(11)]
    assert set(threads) == {threading.current_thread()}
