"""A charge on the month's highest import."""

import pickle

import gymnasium as gym
import jax
import numpy as np
import pandas as pd
import pytest
from gymnasium.utils.env_checker import check_env
from homes import FLAT, IDEAL, bare, between, meter, times
from scipy.optimize import linprog

import microgrid_gym.jax
from baselines import backtest, savings
from baselines.rl.training import train
from microgrid_gym import decode_observation

RECORDED = "Microgrid-Recorded-v0"
STAMPS = times("2025-01-20", 50)
RANDOM_KW = np.random.default_rng(0).gamma(2, 0.5, len(STAMPS)).round(3)
EVENINGS_KW = np.where(between(STAMPS, 18, 20), 4.0, 0.5)


def home(load_kw=RANDOM_KW, assess_from="2025-01-20", **peak):
    tariff = FLAT | {"peak": {"eur_per_kw_month": 6, "least_kw": 2} | peak}
    return bare(
        battery=IDEAL | {"capacity_kwh": 4}, tariff=tariff, meter=meter(STAMPS, assess_from, load=load_kw)
    )


def peak_charge(import_kw, stamps, counts=True):
    by_month = pd.Series(import_kw * counts, stamps).groupby(stamps.month)
    return sum(
        6 * max(month.max(), 2) * len(month) / 24 / month.index[0].days_in_month for _, month in by_month
    )


def test_each_month_pays_its_share_of_its_peak():
    window = {"from_hour": 7, "to_hour": 19, "days": "mon-fri"}
    for keys, counts in (({}, True), (window, between(STAMPS, 7, 19) & (STAMPS.day_of_week < 5))):
        bill = backtest(home(**keys), ["idle-battery"]).daily["bill"].sum()
        assert bill == pytest.approx(0.3 * RANDOM_KW.sum() + peak_charge(RANDOM_KW, STAMPS, counts))
    february = RANDOM_KW[STAMPS.month == 2]
    keys = home(assess_from="2025-02-01")
    keys["meter"]["assess_to"] = "2025-02-28"
    assert savings(keys, [0], workers=1).bill_per_year == pytest.approx(
        365 / 28 * (0.3 * february.sum() + 6 * february.max())
    )


def test_the_peak_is_of_the_import_register_in_full():
    keys = home() | {"pv": True, "meter": meter(STAMPS, "2025-02-01", grid_import=3.0, grid_export=1.0)}
    keys["meter"]["assess_to"] = "2025-02-28"
    assert backtest(keys, ["idle-battery"]).daily["bill"].sum() == pytest.approx(672 * 0.85 + 6 * 3)


def test_an_episode_shows_the_peak_and_charges_each_rise_in_all_three_forms():
    keys = home(assess_from="2025-01-24") | {"days": 4}
    steps = 96
    keys["meter"] = meter(
        STAMPS + pd.Timedelta(days=10), "2025-02-03", load=RANDOM_KW
    )  # one episode, of two months
    stamps = (STAMPS + pd.Timedelta(days=10))[:steps]
    load_kw = RANDOM_KW[:steps]
    env = pickle.loads(pickle.dumps(gym.make(RECORDED, config=keys)))
    vector = gym.make_vec(RECORDED, 2, config=keys)
    compiled = microgrid_gym.jax.make(RECORDED, config=keys)[0]
    key = jax.random.key(0)
    check_env(env.unwrapped, skip_render_check=True)
    observation = env.reset(seed=0)[0]
    state = compiled.reset(key)[1]
    total = 0
    vector.reset(seed=0)
    for t in range(steps):
        peak_kw = max([2, *load_kw[48 * (t >= 48) : t]])
        share = 2 / stamps[t].days_in_month
        assert decode_observation(observation, env)["peak_kw"] == pytest.approx(peak_kw)
        observation, reward, *_ = env.step(np.zeros(3))
        assert -reward == pytest.approx(
            0.3 * load_kw[t] + 6 * share * (max(load_kw[t] - peak_kw, 0) + 2 / 48)
        )
        _, state, in_jax, *_ = compiled.step(key, state, np.zeros(3))
        assert [*vector.step(np.zeros((2, 3)))[1], in_jax] == pytest.approx([reward] * 3, abs=1e-5)
        total -= reward
    assert total == pytest.approx(0.3 * load_kw.sum() + peak_charge(load_kw, stamps))


def test_the_oracle_matches_a_plain_lp():
    played = (STAMPS >= "2025-01-29") & (STAMPS < "2025-02-03")
    keys = home(assess_from="2025-01-29")
    keys["meter"]["assess_to"] = "2025-02-02"
    load_kw = RANDOM_KW[played]
    count = played.sum()
    # Columns: each step's import, and the two months' peaks. Exports never pay here.
    stored = np.tri(count)
    of_month = np.eye(2)[STAMPS[played].month - 1]
    rows = np.block([[stored, 0 * of_month], [-stored, 0 * of_month], [np.eye(count), -of_month]])
    limits = np.concatenate([4 + load_kw.cumsum(), -load_kw.cumsum(), np.zeros(count)])
    bounds = [(max(kw - 5, 0), kw + 5) for kw in load_kw] + [(2, None)] * 2
    best = linprog([*[0.3] * count, 6 * 3 / 31, 6 * 2 / 28], rows, limits, bounds=bounds).fun
    assert backtest(keys, ["oracle"]).daily["bill"].sum() == pytest.approx(best, abs=1e-5)


def test_planners_shave_a_peak_that_comes_every_evening():
    keys = home(EVENINGS_KW, "2025-03-01")
    results = backtest(keys, ["self-consumption", "mpc", "adaptive", "oracle"])
    peaks_kw = {name: results.steps(name)["grid_kw"].max() for name in results.runs}
    assert peaks_kw["self-consumption"] == 4 and peaks_kw["oracle"] == pytest.approx(2)
    assert max(peaks_kw["mpc"], peaks_kw["adaptive"]) < 2.9


def test_no_planner_learns_from_the_share_when_the_run_ends():
    keys = home(assess_from="2025-02-01")
    powers_kw = []
    for last in ("2025-02-03", "2025-02-06"):
        keys["meter"]["assess_to"] = last
        results = backtest(keys, ["mpc", "adaptive"])
        powers_kw.append([results.steps(name)["battery_kw"][:72] for name in results.runs])
    assert np.array_equal(*powers_kw) and np.any(powers_kw)


@pytest.mark.slow
def test_the_gradient_learner_keeps_a_reserve(tmp_path):
    env = gym.make(RECORDED, config=home(EVENINGS_KW, "2025-03-01"))
    train(env.unwrapped.whole_timeline(), "gradient", tmp_path / "run", steps=2_000_000)
    assert backtest(env, ["run"]).steps("run")["grid_kw"].max() < 3


def test_the_least_is_paid_only_in_the_charges_months():
    bill = backtest(home(0.5, months="feb"), ["idle-battery"]).daily["bill"].sum()
    assert bill == pytest.approx(0.3 * 0.5 * len(STAMPS) + 6 * 2)


def test_the_observation_shows_when_the_charge_counts():
    env = gym.make(RECORDED, config=home(assess_from="2025-02-10", from_hour=7, to_hour=19, days="mon-fri"))
    seen = decode_observation(env.reset(options={"date": "2025-01-25"})[0], env)  # a Saturday
    fields = [seen[name] for name in ("peak_eur_per_kw", "peak_counts_in_h", "month_left_days")]
    assert fields == pytest.approx([0, 55, 7])


def test_the_oracle_counts_what_ran_both_ways_in_the_peak():
    # The net load is flat, so only an oracle that sees the import register has a reason to move.
    both_ways_kw = 2.0 * between(STAMPS, 12, 13)
    files = meter(STAMPS, "2025-02-01", grid_import=2 + both_ways_kw, grid_export=both_ways_kw)
    keys = home() | {"pv": True, "meter": files | {"assess_to": "2025-02-03"}}
    steps = backtest(keys, ["oracle"]).steps("oracle")
    assert steps["grid_kw"][12] < 0.5
