import gymnasium as gym
import numpy as np
import pytest
from support import make, random_actions, rollout

from microgrid_gym import (
    DiscreteActions,
    ForecastObservation,
    SelfConsumptionActions,
    SteadyRewards,
    assessment_days,
)
from microgrid_gym.model.days import select_days


def test_action_zero_is_idle_and_all_actions_differ():
    env = DiscreteActions(make())
    steps = rollout(env, lambda _: 0, seed=0)[1]
    assert not any(steps[name].any() for name in ("battery_kw", "tank_kw", "heater_kw"))
    assert len(np.unique(env.actions, axis=0)) == env.action_space.n == 24


@pytest.mark.parametrize("action", [-1, 24, 1.5])
def test_an_unknown_discrete_action_is_refused(action):
    env = DiscreteActions(make())
    env.reset()
    with pytest.raises(ValueError, match="from 0 to 23"):
        env.step(action)


def test_wrapped_environments_can_be_made_again_from_their_spec():
    env = DiscreteActions(ForecastObservation(make(), 4), heater=(1,))
    again = gym.make(env.spec)
    assert (again.action_space, again.observation_space) == (env.action_space, env.observation_space)


def test_forecasts_use_only_the_past():
    env = ForecastObservation(make(pv_sigma=0.3))
    day = select_days(assessment_days(env.unwrapped.problem, 1), 0)
    other = {
        name: values + (np.arange(96) >= 40) if np.ndim(values) else values for name, values in day.items()
    }
    first, second = (rollout(env, random_actions(0), options={"scenario": each})[0] for each in (day, other))
    np.testing.assert_array_equal(first[:41], second[:41])
    assert all(each in env.observation_space for each in second)


def test_forecasts_are_the_means_of_what_follows():
    env = ForecastObservation(make(), 4)
    problem = env.unwrapped.problem
    observations = rollout(env, random_actions(0), seed=0)[0]
    price, pv, outdoor, load, draw = observations[74, 12:].reshape(5, 4)
    np.testing.assert_allclose([price, pv, outdoor], observations[74:78, [8, 11, 10]].T)
    days = assessment_days(problem, 100_000)
    alike = problem.demand.regime_of(days["load_kw"][:, 73]) == problem.demand.regime_of(
        2 * observations[74, 5]
    )
    assert 2 * load == pytest.approx(days["load_kw"][alike, 74:78].mean(axis=0), abs=0.01)
    assert 2 * draw == pytest.approx(days["hot_water_kwh"][alike, 74:78].mean(axis=0), abs=0.01)


def test_discrete_actions_refuse_a_rescaled_space_in_which_zero_is_not_idle():
    for rescaled in (
        gym.wrappers.RescaleAction(make(), 0, 1),
        gym.wrappers.vector.RescaleAction(gym.make_vec("Microgrid-Summer-v0", 2), 0, 1),
    ):
        with pytest.raises(ValueError, match="before other action wrappers"):
            DiscreteActions(rescaled)
    clipped = DiscreteActions(gym.wrappers.ClipAction(make()))
    clipped.reset(seed=0)
    assert clipped.step(0)[4]["battery_kw"] == 0


@pytest.mark.parametrize("wrapper", [SteadyRewards, SelfConsumptionActions])
@pytest.mark.parametrize("limit", [None, 30])
def test_a_wrapper_works_over_autoreset_as_under_it(wrapper, limit):
    over = wrapper(gym.wrappers.Autoreset(make("winter", max_episode_steps=limit)))
    under = gym.wrappers.Autoreset(wrapper(make("winter", max_episode_steps=limit)))
    rewards = []
    for env in (over, under):
        env.reset(seed=0)
        rewards.append([env.step(np.zeros(3, np.float32))[1] for _ in range(130)])
    assert rewards[0] == rewards[1]
    assert rewards[0][limit or 96] == 0


def test_an_autoreset_turns_the_thermostat_of_residual_actions_off():
    # The day starts just above the threshold, where a thermostat stays as it was, and ends far below it.
    keys = {"comfort": {"setback_c": 18.4}, "heater": {"power_kw": 0.1}, "weather": {"season": "winter"}}
    keys["envelope"] = {"start_wall_c": 18.6, "start_indoor_c": 18.6}
    env = SelfConsumptionActions(gym.wrappers.Autoreset(gym.make("Microgrid-v0", config=keys)))
    env.reset(seed=0)
    heater_kw = [env.step(np.zeros(3, np.float32))[4]["heater_kw"] for _ in range(98)]
    assert (heater_kw[0], heater_kw[95], heater_kw[97]) == (0, 0.1, 0)
