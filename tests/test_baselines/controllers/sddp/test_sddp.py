import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, make, rollout, short_problem

from baselines import MPC, SDDP, MarkovSDDP, compare, pretrained
from baselines.controllers.planning.forecast import lloyd_max
from baselines.controllers.sddp import agents
from baselines.controllers.shipped import trained
from baselines.scoring.house.play import play_in_batch, play_one_by_one
from baselines.solvers import helper
from baselines.store.cache import cache_path
from microgrid_gym import assessment_days

SHORT = short_problem(12)


def same_cuts(first, second):
    pairs = zip(first.approximation.cuts, second.approximation.cuts, strict=True)
    return all(np.array_equal(a, b) for one, other in pairs for a, b in zip(one, other, strict=True))


def test_lloyd_max_finds_the_known_quantiser_of_a_gaussian():
    rng = np.random.default_rng(0)
    samples = rng.standard_normal((40_000, 1))
    points, probability = lloyd_max(samples, 4, rng)
    assert np.sort(points[:, 0]) == pytest.approx([-1.510, -0.4528, 0.4528, 1.510], abs=0.04)
    assert probability @ points == pytest.approx(samples.mean())


@pytest.mark.parametrize("kind", [SDDP, MarkovSDDP])
def test_training_repeats_from_its_seed_and_resumes_exactly(kind, monkeypatch):
    whole = kind(SHORT).train(6)
    iterate = agents.iterate
    assert not same_cuts(whole, kind(SHORT, seed=1).train(6))

    def interrupted(*arguments):
        for known in iterate(*arguments):
            if len(known.bounds) == 4:
                raise KeyboardInterrupt
            yield known

    stopped = kind(SHORT)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(agents, "iterate", interrupted)
        stopped.train(6, checkpoint="cuts.npz")
    assert len(stopped.history) == 3
    assert same_cuts(whole, kind(SHORT).train(3, checkpoint="cuts.npz")) and same_cuts(
        whole, stopped.train(3)
    )


def test_the_cuts_are_the_same_on_one_core_and_on_two(monkeypatch):
    problem = short_problem(24)
    launch = helper.Helper.launch
    start = helper.Helper.start
    sent = []

    def launch_and_wait(self, module):
        launch(self, module)
        self._ready.result()

    monkeypatch.setattr(helper, "_has_spare_core", lambda: False)
    alone = MarkovSDDP(problem).train(6)
    monkeypatch.setattr(helper, "_has_spare_core", lambda: True)
    monkeypatch.setattr(helper.Helper, "launch", launch_and_wait)
    monkeypatch.setattr(helper.Helper, "start", lambda self, work: sent.append(work) or start(self, work))
    assert same_cuts(alone, MarkovSDDP(problem).train(6)) and len(sent) == 3


@pytest.mark.slow
def test_default_training_beats_mpc_in_winter():
    env = make("winter")
    agent = SDDP(env).train()
    assert agent.converged and agent.history["value_eur"].is_monotonic_increasing
    paired = compare(env, {"sddp": agent, "mpc": MPC(env)}, 250, workers=1).paired("sddp", "mpc")
    assert paired["difference"] + paired["difference_ci"] < 0


def test_saved_and_pickled_agents_act_alike():
    env = make(household="family", pv_sigma=0.2)
    agent = SDDP(env, points=4).train(2)
    agent.save("cuts")
    expected = rollout(env, agent.act, seed=0)[0]
    for twin in (SDDP.load("cuts", env), pickle.loads(pickle.dumps(agent))):
        np.testing.assert_array_equal(rollout(env, twin.act, seed=0)[0], expected)


def test_the_wrong_file_is_refused():
    pretrained("sddp", make()).save("cuts.npz")
    with pytest.raises(ValueError, match=r"another problem \(summer.*not to this one \(winter"):
        SDDP.load("cuts.npz", make("winter"))
    with pytest.raises(ValueError, match="cuts of SDDP, not of MarkovSDDP"):
        MarkovSDDP.load("cuts.npz", make())
    arrays = dict(np.load("cuts.npz"))
    header = json.loads(arrays["header"].tobytes()) | {"format_version": 2}
    np.savez("later.npz", **arrays | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)})
    np.savez("nan.npz", **arrays | {"cuts": arrays["cuts"] * np.nan})
    Path("cut.npz").write_bytes(Path("cuts.npz").read_bytes()[:5000])
    for name, cause in (("later.npz", "version 2"), ("nan.npz", "damaged"), ("cut.npz", "damaged")):
        with pytest.raises(ValueError, match=cause):
            SDDP.load(name, make())


def test_only_a_trained_risk_neutral_markov_sddp_has_a_bound():
    cautious = MarkovSDDP(SHORT, risk_weight=0.3).train(8)
    neutral = MarkovSDDP(SHORT).train(8)
    assert cautious.history["value_eur"].iloc[-1] > neutral.lower_bound + 0.01
    assert not any(
        hasattr(agent, "lower_bound") for agent in (cautious, MarkovSDDP(SHORT), SDDP(SHORT).train(1))
    )
    with pytest.raises(RuntimeError, match="train"):
        SDDP(make()).act(make().reset()[0])


@pytest.mark.parametrize("name", ["sddp", "markov-sddp"])
def test_deciding_in_a_batch_costs_the_same(name):
    agent = pretrained(name, make("spring"))
    days = assessment_days(agent.problem, 10)
    together = play_in_batch(agent.problem, agent, days)
    singly = play_one_by_one(make("spring"), agent, days)
    np.testing.assert_allclose(together.costs, singly.costs, atol=1e-3)


@pytest.mark.parametrize("settings", [{"household": "family"}, {"pv_sigma": 0.01}, {"random_start": True}])
def test_shipped_agents_refuse_other_settings(settings):
    with pytest.raises(ValueError, match="do not match"):
        pretrained("markov-sddp", make(**settings))


def test_shipped_files_keep_to_their_size():
    def size(*patterns):
        paths = [path for pattern in patterns for path in (ROOT / "baselines/data").glob(pattern)]
        return sum(path.stat().st_size for path in paths)

    assert 0 < size("*sddp*") < 3e6 and 0 < size("ppo*", "imitation*") < 2e6


def test_training_on_from_shipped_cuts_drops_none():
    agent = pretrained("sddp", make())
    before = [len(stage[0]) for stage in agent.approximation.cuts]
    assert all(
        len(stage[0]) >= count for stage, count in zip(agent.train(1).approximation.cuts, before, strict=True)
    )


def test_the_cache_is_reused_and_rebuilt_when_damaged(capsys):
    first = trained(SDDP(SHORT))
    assert "Training" in capsys.readouterr().err
    assert same_cuts(trained(SDDP(SHORT)), first) and capsys.readouterr().err == ""
    assert cache_path(SDDP(SHORT, points=3)) != cache_path(first)
    cache_path(first).write_bytes(b"rubbish")
    assert same_cuts(trained(SDDP(SHORT)), first) and "damaged cache" in capsys.readouterr().err
