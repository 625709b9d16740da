"""Gymnasium's vector interface over a `Batch`: seeds, autoreset, time limits and `info`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box
from gymnasium.utils.seeding import np_random
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from microgrid_gym.envs.arguments import Options, checked_final_key
from microgrid_gym.envs.batch import Batch
from microgrid_gym.envs.spaces import checked_action
from microgrid_gym.envs.specs import JsonSpec
from microgrid_gym.model.devices.base import State
from microgrid_gym.support.arrays import Array
from microgrid_gym.support.checks import check_choice, check_count

MAX_ENVS = 1_000_000
Seed = int | Sequence[int | None] | None


class BatchEnv(JsonSpec, VectorEnv):
    """Environments that start and end together. A subclass says how an episode begins.

    Attributes:
        layout: The stocks, actions, costs and fields that all the rows have.
        episode_steps: The length of an episode that no time limit cuts short.
    """

    metadata: dict[str, Any] = {"render_modes": [], "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self,
        batch: Batch,
        *,
        single_observation_space: Box,
        single_action_space: Box,
        render_mode: None,
        autoreset_mode: AutoresetMode | str,
        max_episode_steps: int | None,
        final_key: str,
    ) -> None:
        if render_mode is not None:
            raise ValueError(
                "the native vector environment has no render_mode: pass vectorization_mode='sync'"
            )
        if not isinstance(autoreset_mode, AutoresetMode):
            check_choice("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode])
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self.batch = batch
        self.layout = batch.houses.layout
        self.num_envs = batch.xp.shape[0]
        self.episode_steps = batch.episode_steps
        self.single_observation_space = single_observation_space
        self.single_action_space = single_action_space
        self.observation_space = batch_space(single_observation_space, self.num_envs)
        self.action_space = batch_space(single_action_space, self.num_envs)

        self._time_limit = checked_time_limit(max_episode_steps)
        self._needs_reset = False
        self._final_key = checked_final_key(final_key, self.layout)
        self._mask_keys = [f"_{final_key if key == 'final' else key}" for key in self.layout.info_keys]
        self._carried_keys = (*self.layout.stock_names, "final")
        self._all_true = np.ones(self.num_envs, bool)
        self._row_rngs: list[np.random.Generator] = []  # only after a list of seeds

    @property
    def state(self) -> State:
        """The last step's `info`, as no wrapper has touched it."""
        return self.batch.state

    @property
    def is_at_start(self) -> bool:
        return self.batch.t == 0

    def reset(self, *, seed: Seed = None, options: Options = None) -> tuple[Array, dict[str, Any]]:
        requested = self._check_options(_without_reset_mask(options))
        self._seed(seed)
        self._begin(requested)
        self._needs_reset = False
        return self._observe(), self._info()

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        rows = self.num_envs
        if self.batch.t is None:
            raise ResetNeeded("call reset() before step()")
        if self._needs_reset:
            if self.autoreset_mode == AutoresetMode.DISABLED:
                raise ResetNeeded("the episode has ended, and autoreset is disabled: call reset()")
            observations, _ = self.reset()  # programs know this step by its empty info
            return observations, np.zeros(rows), np.zeros(rows, bool), np.zeros(rows, bool), {}

        rewards = self._play(actions)
        observations = self._observe()
        info = self._info()
        terminated = self.batch.is_over
        truncated = self.batch.t == self._time_limit
        if not (terminated or truncated):
            return observations, rewards, np.zeros(rows, bool), np.zeros(rows, bool), info

        self._needs_reset = True
        if self.autoreset_mode == AutoresetMode.SAME_STEP:
            info = {
                "final_obs": np.fromiter(observations, object, rows),
                "final_info": info,
                "_final_obs": np.ones(rows, bool),
                "_final_info": np.ones(rows, bool),
            }
            observations, _ = self.reset()
        return observations, rewards, np.full(rows, terminated), np.full(rows, truncated), info

    def _check_options(self, options: Options) -> Any:
        """What the options of `reset` ask for. It is checked before anything changes."""
        raise NotImplementedError

    def _begin(self, requested: Any) -> None:
        """Choose the episode, and start the batch on it."""
        raise NotImplementedError

    def _play(self, actions: Array) -> Array:
        """Step the batch, and return a reward for each row."""
        checked = checked_action(actions, self.layout.action_names, (self.num_envs,))
        return self.batch.step(checked.T, self.np_random)

    def _observe(self) -> Array:
        # Built field by field and returned transposed, as Gymnasium's own vector environments do.
        return self.batch.observe().T

    def _info(self) -> dict[str, Any]:
        info = self.state.copy()
        # The caller may write to these arrays, so those that the next step reads are copied.
        copied = self.layout.info_keys if self.batch.t == 0 else self._carried_keys
        for key in copied:
            info[key] = info[key].copy()
        if self._final_key != "final":
            info[self._final_key] = info.pop("final")
        is_there = self._all_true.copy()
        for key in self._mask_keys:
            info[key] = is_there
        return info

    def _seed(self, seed: Seed) -> None:
        """One seed is for one generator that all rows share. A list has a seed for each row, or None."""
        if seed is None:
            return
        if not isinstance(seed, Sequence | np.ndarray):
            super().reset(seed=_as_python(seed))
            self._row_rngs = []
            return
        if len(seed) != self.num_envs:
            raise ValueError(f"a list of seeds needs one for each of {self.num_envs} rows, not {len(seed)}")
        earlier = self._row_rngs or [self.np_random] * self.num_envs
        self._row_rngs = [
            rng if own_seed is None else np_random(_as_python(own_seed))[0]
            for own_seed, rng in zip(seed, earlier, strict=True)
        ]


def checked_time_limit(max_episode_steps: int | None) -> int | None:
    """The step after which an episode is truncated, if there is one."""
    if max_episode_steps in (None, -1):  # to Gymnasium, -1 is no limit
        return None
    check_count("max_episode_steps", max_episode_steps)
    return max_episode_steps


def _as_python(seed: int | np.integer) -> int:
    return seed.item() if isinstance(seed, np.integer) else seed


def _without_reset_mask(options: Options) -> Options:
    if isinstance(options, dict) and "reset_mask" in options:
        options = dict(options)
        if not np.all(options.pop("reset_mask")):
            raise ValueError(
                "reset_mask must be all true, as these environments start and end together: for any other, "
                "pass vectorization_mode='sync'"
            )
    return options
