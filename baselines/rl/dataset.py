"""An agent's episodes as a Minari dataset."""

import re
import shutil
import warnings
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec

from baselines.agents.adapter import AgentLike, as_agent
from baselines.controllers.base import Env, problem_of
from baselines.controllers.protocols import Agent, Foresees
from baselines.progress import progress_bar
from baselines.scoring.rollout import Episode, rollout
from microgrid_gym.envs.ids import HOUSE_ID
from microgrid_gym.model.days import Days
from microgrid_gym.support.arrays import Array

try:
    import h5py  # noqa: F401
    import minari
    from minari.data_collector import EpisodeBuffer
    from minari.storage import get_dataset_path
except ImportError:
    raise ImportError("recording needs Minari: in the checkout, run pip install '.[offline]'") from None

_EPISODES_IN_MEMORY = 200


def check_dataset_id(dataset_id: str) -> None:
    """Raise an error unless this is a valid id that no dataset has yet."""
    if not re.fullmatch(r"([-\w]{2,}/)*[-\w]+-v\d+", dataset_id):
        raise ValueError(f"a dataset's id looks like microgrid/summer-sddp-v0, not {dataset_id!r}")
    if get_dataset_path(dataset_id).exists():
        raise FileExistsError(
            f"the dataset {dataset_id} exists already: choose another id, or run minari delete"
        )


def record_dataset(
    env: gymnasium.Env, name: str, agent: AgentLike, dataset_id: str, episodes: int, seed: int
) -> Path:
    """Record fresh days, never the test set, and return the dataset's folder.

    Episode i starts from `reset(seed=seed + i)`. A dataset that could not be finished is removed.
    """
    check_dataset_id(dataset_id)
    agent = as_agent(agent, env, name)
    spec = _portable_spec(env)
    folder = get_dataset_path(dataset_id)
    label = f"{name} (perfect foresight)" if isinstance(agent, Foresees) else name
    buffers = _record_episodes(env, agent, episodes, seed)
    try:
        with warnings.catch_warnings():
            # The author's details are the user's to add.
            warnings.filterwarnings("ignore", "`.*` is set to None")
            dataset = minari.create_dataset_from_buffers(
                dataset_id,
                buffer=list(islice(buffers, _EPISODES_IN_MEMORY)),
                env=spec,
                eval_env=spec,
                algorithm_name=label,
                description=f"{label} on {problem_of(env)}",
            )
        while batch := list(islice(buffers, _EPISODES_IN_MEMORY)):
            dataset.update_dataset_from_buffer(batch)
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    return folder


def _portable_spec(env: gymnasium.Env) -> EnvSpec:
    """Return a spec that rebuilds the environment from any folder."""
    spec = env.spec
    if spec is None:
        raise ValueError("a dataset names its environment, so that must come from gym.make")
    if spec.id != HOUSE_ID:
        return spec
    return replace(spec, kwargs=spec.kwargs | {"config": str(Path(spec.kwargs["config"]).resolve())})


def _record_episodes(env: Env, agent: Agent, episodes: int, seed: int) -> Iterator[EpisodeBuffer]:
    with progress_bar("Recording", episodes) as update:
        for index in range(episodes):
            episode = _BufferedEpisode(env, seed=seed + index)
            rollout(episode, agent)
            yield episode.as_buffer()
            update(index + 1, "episodes")


class _BufferedEpisode(Episode):
    """An episode that keeps every transition. The agent gets copies, which it may write to."""

    def __init__(self, env: Env, seed: int) -> None:
        self._env = env
        self._seed = seed

    def reset(self) -> Array:
        observation, info = self._env.reset(seed=self._seed)
        self._observations = [observation]
        self._infos = [info]
        self._actions: list[Array] = []
        self._rewards: list[float] = []
        return observation.copy()

    def step(self, action: Array) -> tuple[Array, bool]:
        action = np.asarray(action, np.float32).clip(-1, 1)  # so that it lies in the action space
        observation, reward, terminated, _, info = self._env.step(action)
        self._actions.append(action)
        self._observations.append(observation)
        self._rewards.append(reward)
        self._infos.append(info)
        return observation.copy(), terminated

    def scenario(self) -> Days:
        return self._env.unwrapped.scenario

    def as_buffer(self) -> EpisodeBuffer:
        """Return the finished episode as Minari takes it."""
        steps = len(self._actions)
        return EpisodeBuffer(
            seed=self._seed,
            observations=np.array(self._observations),
            actions=np.array(self._actions),
            rewards=self._rewards,
            terminations=[False] * (steps - 1) + [True],
            truncations=[False] * steps,
            infos={key: np.array([info[key] for info in self._infos]) for key in self._infos[0]},
        )
