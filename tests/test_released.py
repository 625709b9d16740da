"""Both promises: documented names give what they gave, and stored files open.

The files in tests/data/v1 were written by the release at 10d6c2c, those in v2 by cd88561, and those in v3 by
a3c8ea5. Never regenerate them: add a folder for each release.
"""

import json
import pkgutil
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pins
import pins_v2
import pins_v3
import pytest
from support import ROOT, house, make, microgrid, short_problem

from baselines import SDDP, Backtest, MarkovSDDP, Results, backtest, compare
from baselines.agents.building import build_agents
from baselines.store.archive import peek_header
from baselines.store.cache import cache_folder
from baselines.store.run import Run
from baselines.study.plan import Size
from baselines.study.store import Study
from microgrid_gym import House
from microgrid_gym.config.demand import generated_days
from microgrid_gym.homes.meters import Readings
from microgrid_gym.model import demand_fit
from microgrid_gym.support.fingerprint import fingerprint

V1 = ROOT / "tests/data/v1"
V2 = ROOT / "tests/data/v2"
V3 = ROOT / "tests/data/v3"


@pytest.mark.parametrize(
    ("folder", "part", "tolerance"),
    [
        (V1, pins.environments, 1e-12),
        (V1, pins.controllers, 2e-6),
        (V2, pins_v2.environments, 1e-12),
        (V2, pins_v2.controllers, 2e-6),
    ],
)
def test_results_are_those_of_the_release(folder, part, tolerance):
    pinned = np.load(folder / "pins.npz")
    for name, values in part().items():
        np.testing.assert_allclose(values, pinned[name], rtol=0, atol=tolerance, err_msg=name)


def test_backtests_are_those_of_the_release():
    pinned = np.load(V2 / "pins.npz")["back-test"].reshape(6, -1)
    *others, adaptive, oracle = pins_v2.backtests()["back-test"].reshape(6, -1)
    np.testing.assert_allclose(others, pinned[:4], rtol=0, atol=2e-6)
    assert oracle.sum() == pytest.approx(pinned[5].sum(), abs=2e-6)  # it has several best plans
    assert adaptive.mean() == pytest.approx(pinned[4].mean(), abs=0.02)  # it now goes by the net load alone


def test_cuts_open_and_train_on():
    problem = short_problem(4)
    agent = MarkovSDDP.load(V1 / "cuts.npz", problem)
    assert len(agent.history) == 2
    assert agent.train(12).lower_bound == pytest.approx(MarkovSDDP(problem).train(14).lower_bound, abs=1e-4)
    assert len(SDDP.load(V1 / "hourly.npz", house(step_minutes=60)).history) == 1


def test_results_open():
    results = Results.from_json(V1 / "results.json")
    assert results.summary.index.tolist() == ["rule", "oracle"] and len(results.episodes) == 4
    assert results.summary.loc["rule", "cost"] == pytest.approx(0.16264105)


def test_a_run_and_a_house_open():
    assert (Run.read(V1).algorithm, len(Run.read(V1).curve)) == ("ppo", 2)
    assert House.read(V1 / "house.toml").tariff.periods[0].price_eur_per_kwh == 0.1


def test_a_saved_model_and_its_network_score_as_they_did():
    shutil.copy(V1 / "agent.zip", "model.zip")
    env = make()
    results = compare(env, build_agents(["model.zip", str(V1 / "network.npz")], env), 3)
    assert results.summary["cost"].tolist() == pytest.approx([0.99179341] * 2, abs=1e-5)


def test_a_study_goes_on_from_its_stored_tasks(capsys):
    shutil.copytree(V1 / "tasks", "tasks")
    study = Study(Path("tasks"), Size(2, 2, 4, (0.0,), (2,), (0.0,), 1), [])
    study.tasks = [t for t in study.tasks if (t.experiment, t.season, t.agent) == ("main", "summer", "rule")]
    study.complete(1, None)
    assert "1 of 1 tasks are stored" in capsys.readouterr().err
    assert study.results("main").summary.loc["rule", "cost"] == pytest.approx(0.16264105)


def test_cuts_with_a_false_bound_are_refused_and_those_that_were_right_open():
    env = house(
        step_minutes=60, battery=False, tank=False, heater=False, tariff={"export_eur_per_kwh": -0.15}
    )
    with pytest.raises(ValueError, match="version 1 of the model"):
        MarkovSDDP.load(V1 / "false-bound.npz", env)
    assert len(SDDP.load(V1 / "one-regime-negative-export.npz", env).history)


def test_a_file_opens_under_the_fingerprint_of_another_machine():
    env = house(step_minutes=60)
    assert peek_header(V1 / "hourly-other-rounding.npz")["fingerprint"] != env.unwrapped.problem.fingerprint
    assert len(SDDP.load(V1 / "hourly-other-rounding.npz", env).history)


def test_the_last_bits_of_a_fit_do_not_change_the_chain(monkeypatch):
    days, moments, found = generated_days("single", 60, 300), demand_fit._load_moments, []
    # Scale the fit so that one load lies on the tie that parted the first release's machines.
    factor = demand_fit.fit_chain(*days, [0.1, 0.9]).unrounded_load_kw.max() / 2.297915
    for bits in (-6, -1, 0, 1, 6):

        def disturbed(chain, hours, bits=bits):
            mean_kw, correlations = moments(chain, hours)
            return mean_kw * factor * (1 + bits * np.finfo(float).eps), correlations

        monkeypatch.setattr(demand_fit, "_load_moments", disturbed)
        found.append(demand_fit.fit_chain(*days, [0.1, 0.9]))
    assert len({each.unrounded_load_kw.max().round(5) for each in found}) == 2
    assert len(set(map(fingerprint, found))) == 1


def test_the_last_bits_of_the_readings_do_not_change_the_problem(monkeypatch):
    microgrid("init", "--example")
    by_day, rng = Readings.by_day, np.random.default_rng(0)
    before = gym.make("Microgrid-v0", config="house.toml").unwrapped.problem.fingerprint

    def disturbed(*arguments, **keywords):
        dates, rows = by_day(*arguments, **keywords)
        return dates, rows * (1 + rng.integers(-8, 9, rows.shape) * np.finfo(float).eps)

    monkeypatch.setattr(Readings, "by_day", disturbed)
    assert gym.make("Microgrid-v0", config="house.toml").unwrapped.problem.fingerprint == before


def test_cuts_and_results_of_a_house_with_every_device_open():
    agent = MarkovSDDP.load(V2 / "cuts.npz", house(**pins_v2.DEVICES))
    assert agent.lower_bound == pytest.approx(-3.54329926)
    assert agent.train(1, paths=2).lower_bound > -3.5
    summary = Results.from_json(V2 / "results.json").summary
    assert summary.loc["rule", ["cost", "wear"]].tolist() == pytest.approx([7.58490926, 0.22705769])


def test_a_back_test_opens_and_its_model_of_recorded_days_scores_as_it_did():
    stored = Backtest.from_json(V2 / "backtest.json").summary["cost_per_day"]
    assert stored.tolist() == pytest.approx([1.5842057, 1.35319265, 2.39540466])
    pins_v2.write_short_year()
    played = backtest(shutil.copy(V2 / "house.toml", "stored.toml"), ["oracle", str(V2 / "run")])
    assert played.summary["cost_per_day"].tolist() == pytest.approx(stored.tolist()[1:], abs=1e-5)


def test_savings_keep_their_keys():
    stored = json.loads((V2 / "savings.json").read_text())
    pins_v2.write_short_year()
    found = json.loads(microgrid("savings", "house.toml", "--battery-kwh", "5", "--json").stdout)
    assert set(stored) <= set(found) and set(stored["options"][0]) <= set(found["options"][0])


@pytest.mark.parametrize(
    "path",
    [
        "baselines.cache:cache_path",
        "baselines.controllers.base:Controller",
        "baselines.controllers.protocols:UsesRecords",
        "baselines.rl:require_extra",
        "baselines.rl.recipes:FixedFeatures",
        "baselines.rl.recipes:GeometricSchedule",
        "microgrid_gym.config:House",
        "microgrid_gym.env:MicrogridEnv",
        "microgrid_gym.layout:Layout",
        "microgrid_gym.meters:Readings",
        "microgrid_gym.recorded.env:RecordedEnv",
        "microgrid_gym.recorded.knowledge:Knowledge",
        "microgrid_gym.recorded.vector:RecordedVectorEnv",
        "microgrid_gym.rewards:SteadyRewards",
        "microgrid_gym.vector:MicrogridVectorEnv",
        "microgrid_gym.wrappers:DiscreteActions",
        "microgrid_gym.wrappers:ForecastObservation",
    ],
)
def test_paths_that_a_manual_or_a_stored_file_names_stay(path):
    assert callable(pkgutil.resolve_name(path))


@pytest.mark.parametrize(
    ("part", "relative", "absolute"),
    [
        (pins_v3.environments, 0, 1e-11),
        (pins_v3.in_jax, 0, 1e-9),
        (pins_v3.in_single_precision, 1e-5, 1e-4),
        pytest.param(pins_v3.controllers, 0, 5e-6, marks=pytest.mark.slow),
    ],
)
def test_districts_peaks_and_jax_are_those_of_the_release(part, relative, absolute, quick_compiling):
    pinned = np.load(V3 / "pins.npz")
    for name, values in part().items():
        # These LPs have many optima, and the last bits of a machine's matrix exponential choose among them.
        allowed = 5e-3 if name == "small district" else absolute
        np.testing.assert_allclose(values, pinned[name], rtol=relative, atol=allowed, err_msg=name)


@pytest.mark.parametrize(
    ("env_id", "config", "name"),
    [("Microgrid-v0", "car.toml", "house"), ("Microgrid-District-v0", "small.toml", "district")],
)
def test_a_stored_policy_scores_as_its_stored_results_say(env_id, config, name):
    stored = Results.from_json(V3 / f"{name}.json").summary.loc[f"{name}-run"]
    shutil.copytree(V3 / f"{name}-run", "run")
    env = gym.make(env_id, config=V3 / config)
    if name == "district":  # the stored bound is used in place of a new one
        cache_folder().mkdir()
        shutil.copy(
            V3 / "district-bound.npz", cache_folder() / f"district-{env.unwrapped.problem.fingerprint}.npz"
        )
    arguments = "--agents", "run", "--episodes", "2", "--json"
    done = microgrid("compare", V3 / config, *arguments)
    played = json.loads(done.stdout)["agents"]["run"]
    assert "Rebuilding" not in done.stderr and "another problem" not in done.stderr
    assert played["cost"] == pytest.approx(stored["cost"], abs=1e-5)
    assert name == "house" or played["gap"] == pytest.approx(stored["gap"], abs=1e-5)


def test_a_back_test_under_a_peak_charge_opens_and_its_policy_scores_as_it_did():
    stored = Backtest.from_json(V3 / "backtest.json").summary["cost_per_day"]
    pins_v3.write_inputs()
    played = backtest("peaks.toml", ["oracle", str(V3 / "recorded-run")], progress=False)
    assert played.summary["cost_per_day"].tolist() == pytest.approx(stored.tolist(), abs=1e-4)


@pytest.mark.slow
def test_a_stored_gradient_run_resumes(quick_compiling):
    pins_v3.write_inputs()
    shutil.copytree(V3 / "recorded-run", "run")
    steps_before = Run.read(Path("run")).curve[-1]["steps"]
    microgrid(
        "train",
        "peaks.toml",
        "--recorded",
        "--algo",
        "gradient",
        "--out",
        "run",
        "--resume",
        "--steps",
        60_000,
    )
    assert Run.read(Path("run")).curve[-1]["steps"] > steps_before


@pytest.mark.slow
def test_savings_under_a_peak_charge_are_those_of_the_release():
    stored = json.loads((V3 / "savings.json").read_text())
    pins_v3.write_inputs()
    found = json.loads(microgrid("savings", "peaks.toml", "--battery-kwh", "5", "--json").stdout)
    assert set(stored) <= set(found) and set(stored["options"][0]) <= set(found["options"][0])
    assert found["bill_per_year"] == pytest.approx(stored["bill_per_year"])
    assert found["options"][0]["saving_per_year"] == pytest.approx(stored["options"][0]["saving_per_year"])
