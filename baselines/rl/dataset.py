"""An agent's episodes as a Minari dataset."""

import re
import shutil
import warnings
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from baselines.agents.adapter import as_agent
from baselines.controllers.protocols import Foresees
from baselines.progress import progress_bar
from baselines.scoring.rollout import reset
from microgrid_gym.envs.ids import HOUSE_ID

try:
    import h5py  # noqa: F401
    import minari
    from minari.data_collector import EpisodeBuffer
    from minari.storage import get_dataset_path
except ImportError:
    raise ImportError("recording needs Minari: in the checkout, run pip install '.[offline]'") from None

_BATCH = 200  # episodes held in memory


def check_dataset_id(dataset_id: str) -> None:
    if not re.fullmatch(r"([-\w]{2,}/)*[-\w]+-v\d+", dataset_id):
        raise ValueError(f"a dataset's id looks like microgrid/summer-sddp-v0, not {dataset_id!r}")
    if get_dataset_path(dataset_id).exists():
        raise FileExistsError(
            f"the dataset {dataset_id} exists already: choose another id, or run minari delete"
        )


def record_dataset(env: Any, name: str, agent: Any, dataset_id: str, episodes: int, seed: int) -> Path:
    """Record fresh days, never the assessment set. A dataset that could not be finished is removed."""
    check_dataset_id(dataset_id)
    agent = as_agent(agent, env, name)
    spec, folder = env.spec, get_dataset_path(dataset_id)
    if spec.id == HOUSE_ID:
        spec = replace(spec, kwargs=spec.kwargs | {"config": str(Path(spec.kwargs["config"]).resolve())})
    label = f"{name} (perfect foresight)" if isinstance(agent, Foresees) else name
    buffers = _episodes(env, agent, episodes, seed)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings(
                "ignore", "`.*` is set to None"
            )  # the author's details are the user's to add
            dataset = minari.create_dataset_from_buffers(
                dataset_id,
                list(islice(buffers, _BATCH)),
                spec,
                spec,
                algorithm_name=label,
                description=f"{label} on {env.unwrapped.problem}",
            )
        while batch := list(islice(buffers, _BATCH)):
            dataset.update_dataset_from_buffer(batch)
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    return folder


def _episodes(env: Any, agent: Any, count: int, seed: int) -> Iterator[EpisodeBuffer]:
    steps = env.unwrapped.problem.steps
    with progress_bar("Recording", count) as update:
        for i in range(count):
            observation, info = env.reset(seed=seed + i)
            observations, actions, rewards, infos = [observation], [], [], [info]
            reset(agent)
            if isinstance(agent, Foresees):
                agent.foresee(env.unwrapped.scenario)
            for _ in range(steps):
                actions.append(np.asarray(agent.act(observations[-1].copy()), np.float32).clip(-1, 1))
                observation, reward, _, _, info = env.step(actions[-1])
                observations.append(observation)
                rewards.append(reward)
                infos.append(info)
            yield EpisodeBuffer(
                seed=seed + i,
                observations=np.array(observations),
                actions=np.array(actions),
                rewards=rewards,
                terminations=[False] * (steps - 1) + [True],
                truncations=[False] * steps,
                infos={key: np.array([info[key] for info in infos]) for key in infos[0]},
            )
            update(i + 1, "episodes")
