import csv
import time
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import pytest
from distributed import LocalCluster
from gymnasium.wrappers import TimeLimit, TransformReward
from scipy import stats
from support import make, rollout, short_problem

from baselines import MPC, SDDP, PerfectForesight, Results, RuleBased, compare, plots
from baselines.scoring.house import task as house_task
from baselines.scoring.workers import run_tasks
from microgrid_gym import DiscreteActions, MicrogridEnv, assessment_days, decode_observation
from microgrid_gym.model.days import select_days


class Own:
    """A user's agent that does what one of ours does."""

    def __init__(self, agent):
        self.act, self.reset = agent.act, agent.reset


@pytest.fixture(scope="module")
def results():
    env = make()
    return compare(
        env,
        {"rule": RuleBased(env), "=mpc $x^": MPC(env), "best": PerfectForesight(env)},
        12,
        trajectories=True,
    )


def test_costs_are_those_of_a_plain_loop(results):
    env = make()
    days, agent = assessment_days(env.unwrapped.problem, 12), MPC(env)
    plain = [
        -rollout(env, agent.act, options={"scenario": select_days(days, i)})[1]["reward"].sum()
        for i in range(12)
    ]
    assert results.costs("=mpc $x^") == pytest.approx(plain, abs=1e-6)
    assert list(results.episodes) == ["agent", "episode", "cost", "bill", "discomfort", "shortage", "final"]
    bills = results.trajectories.groupby(["agent", "episode"], sort=False)["bill"].sum()
    np.testing.assert_allclose(bills, results.episodes["bill"], atol=1e-12)


def test_intervals_are_students(results):
    rule, mpc, row = results.costs("rule"), results.costs("=mpc $x^"), results.summary.loc["rule"]
    assert results.reference == "=mpc $x^" and row["days_won"] == (rule < mpc).mean()
    assert row["cost"] + row["cost_ci"] == pytest.approx(
        stats.ttest_1samp(rule, 0).confidence_interval().high
    )
    assert row["difference"] - row["difference_ci"] == pytest.approx(
        stats.ttest_rel(rule, mpc).confidence_interval().low
    )


def test_results_come_back_from_their_files(results):
    results.to_json("results.json")
    again = Results.from_json("results.json")
    for table in ("summary", "episodes", "trajectories"):
        pd.testing.assert_frame_equal(getattr(again, table), getattr(results, table))
    results.to_csv("episodes.csv", "episodes")
    rows = list(csv.DictReader(Path("episodes.csv").read_text().splitlines()))
    assert {(row["agent"], row["perfect_foresight"]) for row in rows} == {
        ("rule", "False"),
        ("'=mpc $x^", "False"),
        ("best", "True"),
    }
    assert [float(row["cost"]) for row in rows] == results.episodes["cost"].tolist()


def test_the_oracle_is_labelled_and_any_name_can_be_drawn(results):
    assert "best (perfect foresight)" in str(results)
    assert plots.plot_costs(results).axes[0].get_yticklabels()[2].get_text() == "best (perfect foresight)"
    for name in set(plots.__all__) - {"plot_backtest"}:
        figure = getattr(plots, name)(results, *(("rule", "=mpc $x^") if name == "plot_differences" else ()))
        assert figure._repr_png_().startswith(b"\x89PNG")


def test_every_agent_meets_the_same_starts_and_noise():
    env = make(random_start=True, pv_sigma=0.5)
    days = {name: assessment_days(env.unwrapped.problem, 3)[name] for name in ("load_kw", "hot_water_kwh")}
    results = compare(
        env,
        {"a": MPC(env), "b": Own(MPC(env)), "c": RuleBased(env), "d": Own(RuleBased(env))},
        scenarios=days,
    )
    assert results.costs("a") == pytest.approx(results.costs("b"), abs=1e-5)
    assert results.costs("c") == pytest.approx(results.costs("d"), abs=1e-12)


def test_a_users_agent_plays_through_wrappers_and_is_scored_in_euros():
    class Idle:
        def predict(self, observation, deterministic):
            return 0, None

    env = make()
    wrapped = compare(
        TransformReward(DiscreteActions(env), lambda reward: 0.0), {"idle": Idle(), "rule": RuleBased(env)}, 1
    )
    day = select_days(assessment_days(env.unwrapped.problem, 1), 0)
    assert wrapped.costs("idle")[0] == pytest.approx(
        -rollout(env, lambda _: np.zeros(3), options={"scenario": day})[1]["reward"].sum()
    )
    with pytest.raises(ValueError, match="last 10 steps"):
        compare(TimeLimit(DiscreteActions(env), 10), {"idle": Idle()}, 1)


def test_results_do_not_depend_on_where_they_are_computed(monkeypatch):
    for name in ("CHUNK_DAYS", "SLOW_CHUNK_DAYS"):
        monkeypatch.setattr(house_task, name, 10)
    env = MicrogridEnv(short_problem(16, random_start=True))
    agents = {
        "rule": RuleBased(env),
        "mpc": MPC(env),
        "sddp": SDDP(env).train(3),
        "oracle": PerfectForesight(env),
    }
    here = compare(env, agents, 35, workers=1).episodes
    pd.testing.assert_frame_equal(compare(env, agents, 35, workers=2).episodes, here, check_exact=True)
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        pd.testing.assert_frame_equal(
            compare(env, agents, 35, scheduler=cluster.scheduler_address).episodes, here, check_exact=True
        )


def test_losing_a_worker_loses_nothing(tmp_path):
    def task(i, marker=tmp_path / "died"):
        import os

        if i == 5 and not marker.exists():
            marker.touch()
            os._exit(1)
        time.sleep(0.05)
        return i * i

    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        tasks = ((i, lambda i=i: task(i)) for i in range(12))
        with run_tasks(tasks, 1, cluster.scheduler_address) as finished:
            done = list(finished)
    assert (tmp_path / "died").exists() and sorted(done) == [(i, i * i) for i in range(12)]


@pytest.mark.slow
def test_a_task_that_kills_its_workers_is_named():
    def deadly():
        import os

        os._exit(1)

    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        pytest.raises(ChildProcessError, match="agent 'mpc' killed"),
        run_tasks([("mpc", deadly)], 1, cluster.scheduler_address, lambda key: f"agent {key!r}") as finished,
    ):
        list(finished)


def test_a_cluster_without_workers_says_that_it_waits(monkeypatch):
    with LocalCluster(n_workers=0, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        said = []
        monkeypatch.setattr(
            "baselines.scoring.workers.say", lambda text: (said.append(text), cluster.scale(1))
        )
        with run_tasks([("a", lambda: 7)], 1, cluster.scheduler_address) as finished:
            assert list(finished) == [("a", 7)]
    assert "has no workers" in said[0]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"agents": {}}, "at least one"),
        ({"agents": {"x": object()}}, "neither act"),
        ({"agents": {"x": RuleBased(make("winter"))}}, "another problem"),
        ({"episodes": 0}, "episodes"),
        ({"episodes": 10**9}, "from 1 to"),
        ({"workers": 0}, "workers"),
        ({"reference": "mpc"}, "reference"),
        ({"scenarios": {"load_kw": np.ones(96), "hot_water_kwh": np.ones(96)}}, "shape"),
        (
            {"episodes": 3, "scenarios": {"load_kw": np.ones((2, 96)), "hot_water_kwh": np.ones((2, 96))}},
            "only 2",
        ),
    ],
)
def test_bad_arguments_are_refused(arguments, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        compare(make(), **{"agents": {"rule": RuleBased(make())}} | arguments)


def test_regrets_share_one_scale_and_gaps_are_points():
    env = make()
    results = compare(env, {"rule": RuleBased(env), "mpc": MPC(env)}, episodes=5, workers=1)
    of_rule, of_mpc = plots.plot_regret(results).axes[:2]
    assert of_rule.get_ylim() == of_mpc.get_ylim()
    assert not plots.plot_gaps(results).axes[0].patches  # a bar's length means nothing on a log axis


def test_an_agent_reads_the_hour_exactly():
    env, hours = make(), []
    observation = env.reset(seed=0)[0]
    for _ in range(96):
        hours.append(decode_observation(observation)["time_h"])
        observation = env.step(np.zeros(3))[0]
    assert hours == [step / 4 for step in range(96)]
