"""Files that earlier releases wrote. Never regenerate them: add a folder for each new format version."""

import pytest
from support import ROOT, short_problem

from baselines import MarkovSDDP, Results
from baselines.rl.run import Run
from microgrid_gym import House

V1 = ROOT / "tests/data/v1"


def test_cuts_open_and_train_on():
    problem = short_problem(4)
    agent = MarkovSDDP.load(V1 / "cuts.npz", problem)
    assert len(agent.history) == 2
    assert agent.train(12).lower_bound == pytest.approx(MarkovSDDP(problem).train(14).lower_bound, abs=1e-4)


def test_results_open():
    results = Results.from_json(V1 / "results.json")
    assert results.summary.index.tolist() == ["rule", "oracle"] and len(results.episodes) == 4
    assert results.summary.loc["rule", "cost"] == pytest.approx(0.16264105)


def test_a_run_and_a_house_open():
    assert (Run.read(V1).algorithm, len(Run.read(V1).curve)) == ("ppo", 2)
    assert House.read(V1 / "house.toml").tariff.periods[0].price_eur_per_kwh == 0.1
