"""The one place that speaks Stable-Baselines3's own vector interface."""

import math
import time
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env import VecEnv

from microgrid_gym.district import District
from microgrid_gym.district.batch import DistrictBatch
from microgrid_gym.envs.spaces import action_space, checked_district_actions, observation_space
from microgrid_gym.envs.vector import BatchEnv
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
        bare = getattr(envs, "unwrapped", None)
        if not isinstance(bare, BatchEnv):
            raise TypeError(f"expected the native vector environment from gym.make_vec, not {envs!r}")
        if bare.autoreset_mode == AutoresetMode.SAME_STEP:
            raise ValueError("SB3VecEnv resets the houses itself: leave autoreset_mode at its default")
        self.envs = envs
        self._bare: Any = bare
        self._reward_scale = reward_scale
        self._returns = np.zeros(envs.num_envs)
        self._episode_steps = 0
        self._started_s = time.monotonic()
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    @property
    def problem(self) -> Any:
        """The problem that all the rows play."""
        return self._bare.problem

    def reset(self) -> Array:
        if any(self._options):
            raise ValueError(
                "SB3VecEnv takes no reset options: replay days with the vector environment itself"
            )
        observations, _ = self.envs.reset(seed=self._seeds[0])
        self._reset_seeds()
        self._returns[:] = 0
        self._episode_steps = 0
        return np.ascontiguousarray(observations)

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
        observations, rewards, terminated, truncated, _ = self.envs.step(self._actions)
        observations = np.ascontiguousarray(observations)
        state = self._bare.state
        for name in self._bare.layout.costs:
            self._returns -= state[name]
        self._episode_steps += 1

        dones = terminated | truncated
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        if dones.any():
            if not dones.all():
                raise ValueError("a wrapper ended only some rows' episodes, but these rows all end together")
            elapsed_s = time.monotonic() - self._started_s
            for row, info in enumerate(infos):
                info["terminal_observation"] = observations[row]
                info["TimeLimit.truncated"] = not terminated[row]
                info["episode"] = {"r": self._returns.item(row), "l": self._episode_steps, "t": elapsed_s}
            observations = self.reset()
        return observations, (self._reward_scale * rewards).astype(np.float32), dones, infos

    def close(self) -> None:
        self.envs.close()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        """One row's value: its own spaces as wrapped, its own problem, or else what all the rows share."""
        rows = self._get_indices(indices)
        if attr_name in ("observation_space", "action_space"):
            return [getattr(self, attr_name) for _ in rows]
        if attr_name == "problem" and hasattr(self._bare, "problems"):
            problems = self._bare.problems
            return [problems[row] for row in rows]
        layer: Any = self.envs
        while layer is not self._bare and not hasattr(layer, attr_name):
            layer = layer.env
        return [getattr(layer, attr_name) for _ in rows]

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
        self._batch = DistrictBatch(district, count=math.ceil(houses / district.houses))
        self._reward_scale = reward_scale
        self._rng = np.random.default_rng()
        rows = self._batch.count * district.houses
        super().__init__(rows, observation_space(district.fields.bounds), action_space(district.layout))

    def reset(self) -> Array:
        if self._seeds[0] is not None:
            self._rng = np.random.default_rng(self._seeds[0])
        self._reset_seeds()
        return self._batch.reset(self._rng).reshape(self.num_envs, -1)

    def step_async(self, actions: Array) -> None:
        self._actions = checked_district_actions(actions, self.problem, actions.shape)

    def step_wait(self) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
        rewards = (self._reward_scale * self._batch.step_houses(self._actions)).ravel().astype(np.float32)
        observations = self._batch.observe_houses().reshape(self.num_envs, -1)
        dones = np.full(self.num_envs, self._batch.is_over)
        if not self._batch.is_over:
            return observations, rewards, dones, [{} for _ in observations]
        return self.reset(), rewards, dones, [{"terminal_observation": last} for last in observations]

    def close(self) -> None:
        """It holds nothing to close."""

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    set_attr = SB3VecEnv.set_attr
    env_method = SB3VecEnv.env_method

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
