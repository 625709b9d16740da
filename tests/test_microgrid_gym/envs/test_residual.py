"""`SelfConsumptionActions`, and models that trained through it."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.wrappers.vector import DictInfoToList
from stable_baselines3 import PPO
from support import EVERY_DEVICE, LOSSLESS, home, house, make, random_house, rollout

from baselines import SelfConsumption, backtest, compare
from baselines.agents.adapter import as_agent
from microgrid_gym import DiscreteActions, ForecastObservation, SelfConsumptionActions

RECORDED = "Microgrid-Recorded-v0"


@pytest.mark.parametrize("seed", range(20))
def test_zero_is_self_consumption(seed):
    env = house(**random_house(seed))
    expected = rollout(env, SelfConsumption(env).act, seed=seed)[1]
    wrapped = pickle.loads(pickle.dumps(SelfConsumptionActions(env)))
    found = rollout(wrapped, lambda _: np.zeros(env.action_space.shape), seed=seed)[1]
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, atol=1e-4, err_msg=name)


def test_zero_is_self_consumption_in_a_back_test():
    config = home(heater={}, **{name: EVERY_DEVICE[name] for name in ("tank", "ev", "weather")})
    env = SelfConsumptionActions(gym.make(RECORDED, config=config))
    summary = backtest(env, {"zero": lambda _: np.zeros(4), "rule": "self-consumption"}).summary
    assert summary.loc["zero", "cost_per_day"] == pytest.approx(summary.loc["rule", "cost_per_day"], abs=1e-4)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("env_id", ["Microgrid-v0", RECORDED])
def test_the_vector_wrapper_is_the_single_one_across_episodes(env_id, mode):
    config = EVERY_DEVICE | {"weather": {"season": "winter"}, "random_start": True}
    config = home(**config) if env_id == RECORDED else config
    many = SelfConsumptionActions(gym.make_vec(env_id, 2, config=config, autoreset_mode=mode))
    singles = gym.make_vec(
        env_id, 2, "sync", {"autoreset_mode": mode}, [SelfConsumptionActions], config=config
    )
    many.reset(seed=[1, 2]), singles.reset(seed=[1, 2])
    for actions in np.random.default_rng(0).uniform(-0.3, 0.3, (100, 2, 4)):
        np.testing.assert_allclose(many.step(actions)[1], singles.step(actions)[1], atol=1e-5)


def test_the_batterys_action_is_a_level_and_the_others_reach_their_ends():
    env = SelfConsumptionActions(
        house(step_minutes=60, measure_first=True, battery=LOSSLESS | {"start_kwh": 0})
    )
    env.reset(seed=0)
    infos = [env.step(action)[4] for action in ([0.25, 0, 0], [1, 1, 1], [-0.625, -1, -1])]
    assert [info["battery_kwh"] for info in infos] == pytest.approx([2, 6, 3])
    assert [(info["tank_kw"], info["heater_kw"]) for info in infos[1:]] == [(2, 6), (0, 0)]


def test_it_passes_the_checker_and_refuses_what_it_cannot_serve():
    with pytest.warns(UserWarning, match="different from the unwrapped"):
        check_env(SelfConsumptionActions(make()), skip_render_check=True)
    for inner in (DiscreteActions, SelfConsumptionActions, ForecastObservation):
        with pytest.raises(ValueError, match="before other"):
            SelfConsumptionActions(inner(make()))
    env = SelfConsumptionActions(make())
    env.reset()
    with pytest.raises(ValueError, match="NaN"):
        env.step([np.nan, 0, 0])


def test_a_saved_model_is_never_scored_with_the_other_kind_of_action():
    wrapped = SelfConsumptionActions(make("winter"))
    PPO("MlpPolicy", wrapped, seed=0).save("model")
    model = PPO.load("model")
    by_hand = compare(wrapped, {"m": lambda seen: model.predict(seen, deterministic=True)[0]}, 3)
    for env in (wrapped, make("winter")):
        found = compare(env, {"m": model}, 3).summary["cost"]
        assert found["m"] == pytest.approx(by_hand.summary.loc["m", "cost"], abs=1e-4)
    with pytest.raises(ValueError, match="did not train through"):
        compare(wrapped, {"m": PPO("MlpPolicy", make("winter"))}, 3)
    with pytest.raises(ValueError, match="trained through SelfConsumptionActions"):
        compare(ForecastObservation(make("winter")), {"m": PPO("MlpPolicy", ForecastObservation(wrapped))}, 3)
    discrete = PPO("MlpPolicy", DiscreteActions(wrapped))
    with pytest.raises(ValueError, match="trained through SelfConsumptionActions"):
        compare(DiscreteActions(make("winter")), {"m": discrete}, 3)


def warming_house():
    """It starts inside the thermostat's band, so it heats only if it remembers that it was. It ends cold."""
    comfort = {"from_hour": 23, "to_hour": 24, "threshold_c": 30, "setback_c": 18.4}
    return {"step_minutes": 60, "weather": {"season": "winter"}, "comfort": comfort}


@pytest.mark.filterwarnings("ignore:each episode starts")
@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_a_thermostat_remembers_within_an_episode_and_forgets_between_two(mode):
    plain = gym.make_vec("Microgrid-v0", 1, config=warming_house(), autoreset_mode=mode)
    envs, env = SelfConsumptionActions(DictInfoToList(plain)), house(**warming_house())
    expected_kw = rollout(env, SelfConsumption(env).act)[1]["heater_kw"]
    envs.reset(seed=0)
    for _ in range(2):
        found_kw = [envs.step(np.zeros((1, 3)))[4][0]["heater_kw"] for _ in range(23)]
        assert found_kw == expected_kw[:23].tolist() and expected_kw[[0, -1]].tolist() == [0, 6]
        for _ in range(2 if mode == "NextStep" else 1):
            envs.step(np.zeros((1, 3)))

    model = PPO("MlpPolicy", SelfConsumptionActions(env), seed=0)
    agent = as_agent(model, env)
    rollout(env, agent.act)
    agent.reset()
    assert agent.act(env.reset()[0])[2] < 0.1
