"""The one place that speaks Stable-Baselines3's own vector interface."""

import math
import time
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env import VecEnv

from microgrid_gym.district import District, DistrictVectorEnv
from microgrid_gym.district.houses import Houses, checked_actions
from microgrid_gym.envs.batch import HouseVectorEnv
from microgrid_gym.envs.shared import action_space
from microgrid_gym.support.arrays import Array


class SB3VecEnv(VecEnv):
    """Hands `gym.make_vec(id, num_envs=n)` to Stable-Baselines3.

    Its algorithms expect the last step of an episode to return the first observation of the next. Infos
    hold only what they read, `episode` and `terminal_observation`: more would halve the speed of training.
    The returns in `episode` are the environment's own, in euros, whatever wrappers do to the rewards.

    Args:
        envs: The native vector environment, with any vector wrappers.
        reward_scale: Multiplies the rewards.
    """

    def __init__(self, envs: Any, reward_scale: float = 1.0) -> None:
        if not isinstance(getattr(envs, "unwrapped", None), HouseVectorEnv | DistrictVectorEnv):
            raise TypeError(f"expected the native vector environment from gym.make_vec, not {envs!r}")
        if envs.unwrapped.autoreset_mode == AutoresetMode.SAME_STEP:
            raise ValueError("SB3VecEnv resets the houses itself: leave autoreset_mode at its default")
        self.envs, self.problem = envs, envs.unwrapped.problem
        self._reward_scale = reward_scale
        self._returns, self._started = np.zeros(envs.num_envs), time.monotonic()
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def reset(self) -> Array:
        if any(self._options):
            raise ValueError(
                "SB3VecEnv takes no reset options: replay days with the vector environment itself"
            )
        observations, _ = self.envs.reset(seed=self._seeds[0])
        self._reset_seeds()
        self._returns[:] = 0
        return np.ascontiguousarray(observations)

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
        observations, rewards, terminated, _, _ = self.envs.step(self._actions)
        houses = self.envs.unwrapped
        state = houses.state
        for name in self.problem.layout.costs:
            self._returns -= state[name]
        observations, infos = np.ascontiguousarray(observations), [{} for _ in range(self.num_envs)]  # type: ignore[var-annotated]
        if terminated[0]:
            elapsed_s = time.monotonic() - self._started
            for each, last, total in zip(infos, observations, self._returns.tolist(), strict=True):
                each["terminal_observation"], each["TimeLimit.truncated"] = last, False
                each["episode"] = {"r": total, "l": houses.episode_steps, "t": elapsed_s}
            observations = self.reset()
        return observations, (self._reward_scale * rewards).astype(np.float32), terminated, infos

    def close(self) -> None:
        self.envs.close()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self.envs.unwrapped, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        raise NotImplementedError("the houses share one object: set attributes on `envs`")

    def env_method(
        self, method_name: str, *method_args: Any, indices: Any = None, **method_kwargs: Any
    ) -> list[Any]:
        raise NotImplementedError("the houses share one object: call methods on `envs`")

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        # It reports episodes as Monitor does.
        return [wrapper_class.__name__ == "Monitor" for _ in self._get_indices(indices)]


class SharedPolicyEnvs(VecEnv):
    """Whole districts, with at least `houses` houses in all. To SB3, each house is an environment."""

    render_mode = None

    def __init__(self, district: District, houses: int, reward_scale: float) -> None:
        self.problem: Any = district
        self._houses, self._reward_scale = Houses(district, math.ceil(houses / district.houses)), reward_scale
        self._rng = np.random.default_rng()
        count = self._houses.count * district.houses
        super().__init__(count, self._houses.view.space, action_space(district.connection))

    def reset(self) -> Array:
        if self._seeds[0] is not None:
            self._rng = np.random.default_rng(self._seeds[0])
        self._reset_seeds()
        return self._houses.begin(self._rng).reshape(self.num_envs, -1)

    def step_async(self, actions: Array) -> None:
        self._actions = checked_actions(actions, self.problem, actions.shape)

    def step_wait(self) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
        rewards = (-self._reward_scale * self._houses.advance(self._actions)).ravel().astype(np.float32)
        observations, is_over = self._houses.observe().reshape(self.num_envs, -1), self._houses.is_over
        infos = [{"terminal_observation": each} if is_over else {} for each in observations]
        return self.reset() if is_over else observations, rewards, np.full(self.num_envs, is_over), infos

    def close(self) -> None:
        """It holds nothing to close."""

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    set_attr, env_method = SB3VecEnv.set_attr, SB3VecEnv.env_method

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
