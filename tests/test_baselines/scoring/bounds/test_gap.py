import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter
from support import make, short_problem

from baselines import MarkovSDDP, PerfectForesight, Results, RuleBased, batched, compare, pretrained
from baselines.scoring.bounds.certificate import certify, shipped_certificate
from baselines.scoring.bounds.house_gap import regrets
from baselines.scoring.house.play import play, play_in_batch
from baselines.scoring.intervals import block_half_width, half_width, skewed_interval
from microgrid_gym import assessment_days, decode_observation
from microgrid_gym.model.days import fixed_days
from microgrid_gym.model.devices import Battery, Car, Grid, Tank

EVERY_DEVICE = {
    "battery": Battery(wear_eur_per_kwh=0.03),
    "ev": Car(leaves_hour=3, discharge=True),
    "grid": Grid(import_limit_kw=1, export_limit_kw=0.5),
    "export_eur_per_kwh": np.full(16, 0.05),
}


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"pv_sigma": 3.0, "export_eur_per_kwh": np.full(16, 0.05)},
        {"random_start": True},
        {"measure_first": True},
        EVERY_DEVICE | {"grid": Grid(import_limit_kw=1)},
        EVERY_DEVICE | {"measure_first": True, "pv_sigma": 3.0},
    ],
    ids=lambda each: ",".join(each),
)
def test_luck_has_mean_zero_even_under_poor_cuts(changes):
    problem = replace(short_problem(16, 36, "summer", tank=Tank(start_kwh=1.0)), **changes)
    certificate, days = certify(MarkovSDDP(problem).train(2)), assessment_days(problem, 20_000)

    def reacting(seen):
        actions = [0.5 - 3 * seen[:, 5], 0.3 - seen[:, 2], 0.02 * seen[:, 6], 0.2 - seen[:, 5]]
        return np.column_stack(actions[: len(problem.devices)])

    record = play_in_batch(problem, batched(reacting), days)
    cost, gap = record.costs.sum(axis=1), regrets(certificate, record).sum(axis=1)
    luck = cost - certificate.lower_bound - gap
    assert abs(luck.mean()) < 1.7 * half_width(luck) and gap.mean() > 0
    if not problem.random_start:
        assert gap.std() < cost.std() / 1.5


@pytest.mark.parametrize("season", ["winter", "summer"])
def test_fifty_days_give_an_honest_interval_for_a_good_agent(season):
    agent = pretrained("imitation", make(season))
    days = fixed_days(agent.problem, "replay", 10_000)
    gaps = regrets(shipped_certificate(season), play(agent.problem, agent, days)).sum(axis=1)
    low, high = np.array([skewed_interval(each) for each in gaps.reshape(-1, 50)]).T
    assert np.mean((low <= gaps.mean()) & (gaps.mean() <= high)) > 0.91


def test_too_few_days_give_no_interval():
    results = compare(make(), {"rule": RuleBased(make())}, 10)
    assert np.isnan(results.summary.loc["rule", "gap_high"]) and "too few episodes" in str(results)


def test_blocks_allow_for_runs_of_like_days():
    days = lfilter([1], [1, -0.7], np.random.default_rng(0).standard_normal((400, 336)))
    assert np.mean([abs(each.mean()) < block_half_width(each) for each in days]) > 0.9
    assert np.mean([abs(each.mean()) < half_width(each) for each in days]) < 0.7


@pytest.mark.parametrize(("season", "least_share"), [("winter", 0.8), ("summer", 0.95)])
@pytest.mark.parametrize("hour", [3, 18])
def test_regret_finds_a_planted_fault(season, least_share, hour):
    env = make(season)
    best = pretrained("markov-sddp", env)

    def faulty(observations):
        actions = best.act_batch(observations)
        if hour <= round(decode_observation(observations[0])["time_h"], 2) < hour + 1:
            actions[:, 2] = 0.5
        return actions

    results = compare(env, {"faulty": batched(faulty), "oracle": PerfectForesight(env)}, 40)
    regret, gap = results.regret["faulty"], results.summary.loc["faulty", "gap"]
    assert results.regret.shape == (96, 1) and regret.sum() == pytest.approx(gap, abs=1e-12)
    assert regret[4 * hour : 4 * hour + 4].sum() > (least_share if hour == 18 else 0.5) * gap
    assert re.search(f"loses most from ({hour - 1:02d}|{hour:02d}):00", str(results))
    results.to_json("results.json")
    assert Results.from_json("results.json").regret.equals(results.regret)


def test_a_users_agent_gets_a_gap_that_matches_its_plain_mean():
    class Lazy:
        def act(self, observation):
            return np.array([0.3, 0.05, 0])

    env = make()
    results = compare(env, {"lazy": Lazy()})
    many = assessment_days(env.unwrapped.problem, 20_000)
    plain = play_in_batch(
        env.unwrapped.problem, batched(lambda rows: np.tile([0.3, 0.05, 0], (len(rows), 1))), many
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
