"""Handing the native vector environments to Stable-Baselines3."""

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO

from baselines.rl import SB3VecEnv
from microgrid_gym import DiscreteActions, ForecastObservation

SUMMER = "Microgrid-Summer-v0"


class ShortDays(gym.vector.VectorWrapper):
    """Truncates the chosen rows after six steps."""

    def __init__(self, env, rows):
        super().__init__(env)
        self.rows = np.array(rows)

    def reset(self, **arguments):
        self.played = 0
        return self.env.reset(**arguments)

    def step(self, actions):
        observations, rewards, terminated, _, info = self.env.step(actions)
        self.played += 1
        return observations, rewards, terminated, self.rows & (self.played == 6), info


@pytest.mark.parametrize("by_wrapper", [True, False])
def test_a_truncated_episode_ends_and_is_marked(by_wrapper):
    native = gym.make_vec(SUMMER, 2, max_episode_steps=None if by_wrapper else 6)
    envs = SB3VecEnv(ShortDays(native, [True, True]) if by_wrapper else native)
    envs.reset()
    for _ in range(2):
        steps = [envs.step(np.ones((2, 3), np.float32)) for _ in range(6)]
        observations, _, _, infos = steps[-1]
        assert [dones.all() for _, _, dones, _ in steps] == 5 * [False] + [True]
        assert infos[1]["TimeLimit.truncated"] and infos[1]["episode"]["l"] == 6
        assert infos[1]["episode"]["r"] == pytest.approx(sum(rewards[1] for _, rewards, _, _ in steps))
        assert (observations[1, 0], infos[1]["terminal_observation"][0]) == (0, 6 / 96)


def test_truncating_only_some_rows_is_refused():
    envs = SB3VecEnv(ShortDays(gym.make_vec(SUMMER, 2), [True, False]))
    envs.reset()
    with pytest.raises(ValueError, match="only some rows"):
        for _ in range(6):
            envs.step(np.zeros((2, 3), np.float32))


def test_attributes_are_one_rows_own():
    houses = [{"battery": {"capacity_kwh": size}} for size in (2, 9)]
    envs = SB3VecEnv(DiscreteActions(ForecastObservation(gym.make_vec(SUMMER, 2, config=houses), 2)))
    assert [space.shape for space in envs.get_attr("observation_space")] == [(22,), (22,)]
    assert envs.get_attr("action_space", 1) == [gym.spaces.Discrete(24)]
    assert [problem.battery.capacity_kwh for problem in envs.get_attr("problem")] == [2, 9]
    assert PPO("MlpPolicy", envs, n_steps=32).learn(64).num_timesteps == 64
