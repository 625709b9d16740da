from dataclasses import replace

import numpy as np
import pytest
from support import make, short_problem

from baselines import MarkovSDDP, PerfectForesight, RuleBased, compare
from baselines.scoring.gap import Certificate
from baselines.scoring.play import play_together
from baselines.scoring.results import half_width
from microgrid_gym import assessment_days
from microgrid_gym.devices import Tank


@pytest.mark.parametrize(
    "changes", [{}, {"pv_sigma": 3.0, "export_eur_per_kwh": np.full(16, 0.05)}, {"random_start": True}]
)
def test_luck_has_mean_zero_even_under_poor_cuts(changes):
    problem = replace(short_problem(16, 36, "summer", tank=Tank(start_kwh=1.0)), **changes)
    certificate, days = Certificate(MarkovSDDP(problem).train(2)), assessment_days(problem, 40_000)

    def reacting(t, observations):
        return np.column_stack(
            [0.5 - 3 * observations[:, 5], 0.3 - observations[:, 2], 0.02 * observations[:, 6]]
        )

    record = play_together(problem, reacting, days)
    luck, cost = (
        certificate.luck(record.start, days["previous_load_kw"], record.steps),
        record.costs.sum(axis=1),
    )
    assert abs(luck.mean()) < 1.7 * half_width(luck)
    assert (cost - luck).mean() > certificate.lower_bound
    if not problem.random_start:
        assert (cost - luck).std() < cost.std() / 2
    samples = (cost - luck).reshape(100, -1)
    assert np.mean([abs(each.mean() - samples.mean()) < half_width(each) for each in samples]) >= 0.88


def test_a_users_agent_gets_a_gap_that_matches_its_plain_mean():
    class Lazy:
        def act(self, observation):
            return np.array([0.3, 0.05, 0])

    env = make()
    results = compare(env, {"lazy": Lazy()})
    many = assessment_days(env.unwrapped.problem, 20_000)
    plain = play_together(
        env.unwrapped.problem, lambda t, each: np.tile([0.3, 0.05, 0], (len(each), 1)), many
    ).costs.sum(axis=1)
    gap, width = results.summary.loc["lazy", ["gap", "gap_ci"]]
    assert gap + results.facts["lower_bound"] == pytest.approx(plain.mean(), abs=width + half_width(plain))


def test_a_missing_gap_has_its_reason():
    env, other = make(), make(household="family")
    days = assessment_days(env.unwrapped.problem, 2)
    cases = {
        "replayed": compare(env, {"a": RuleBased(env)}, scenarios=days),
        "markov-sddp": compare(other, {"a": RuleBased(other)}, 2),
        "perfect foresight": compare(env, {"a": PerfectForesight(env)}, 2),
    }
    for reason, results in cases.items():
        assert np.isnan(results.summary.loc["a", "gap"]) and results.to_dict()["agents"]["a"]["gap"] is None
        assert reason in results.summary.loc["a", "gap_note"] and "No gap" in str(results)


def test_a_trained_markov_sddp_gives_other_settings_their_gaps():
    env = make(household="family", pv_sigma=0.3)
    agent = MarkovSDDP(env).train(6)
    results = compare(env, {"rule": RuleBased(env), "markov": agent}, 50)
    assert results.facts["lower_bound"] == agent.lower_bound
    assert 0 < results.summary.loc["markov", "gap"] < 0.1 < results.summary.loc["rule", "gap"]
