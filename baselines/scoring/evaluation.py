"""Scoring several agents on one task, in this process and on workers."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from baselines.controllers.base import Env
from baselines.controllers.protocols import Agent, fresh_copy, is_portable, is_slow
from baselines.progress import progress_bar
from baselines.scoring.rollout import Opening
from baselines.scoring.score import Score
from baselines.scoring.snapshot import Generators
from baselines.scoring.task import Outcome, Task
from baselines.scoring.workers import run_tasks, worker_count
from microgrid_gym.support.arrays import Array


class _ChunkKey(NamedTuple):
    label: str
    first_episode: int


def evaluate(
    task: Task,
    env: Env,
    agents: Mapping[str, Agent],
    *,
    keep_steps: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> dict[str, Outcome]:
    """Play every agent on all of a task's days, and score it.

    Slow `Portable` agents are remote: they play on workers. With a `scheduler`, so does every `Portable` one.
    The others are local: they play in this process meanwhile, through the wrappers of `env`.

    Args:
        task: The problem, its days and its bound.
        env: The user's environment, which is left as it was.
        agents: By label, as `build_agents` returns them.
        keep_steps: Whether each score keeps every step's `info`.
        workers: The number of processes. By default a core each, where that pays.
        scheduler: The address of a Dask cluster to use instead.
        progress: Whether to show progress on stderr.
    """
    remote = {label: agent for label, agent in agents.items() if _is_remote(agent, scheduler)}
    local = {label: agent for label, agent in agents.items() if label not in remote}
    processes = worker_count(workers)
    if not remote or (workers is None and not task.is_worth_a_pool(slow_agents=len(remote))):
        processes = 1

    collectors = {label: _Collector(task.episodes) for label in agents}
    episodes_done = 0
    with (
        # One thread, as the last digits of a matrix product depend on their number.
        threadpool_limits(1, "blas"),
        progress_bar("Playing", task.episodes * len(agents), progress) as update,
        run_tasks(
            _remote_jobs(task, remote, keep_steps),
            workers=processes,
            scheduler=scheduler,
            name_of=lambda key: f"agent {key.label!r}",
        ) as remote_outcomes,
    ):
        for key, outcome in chain(_local_outcomes(task, env, local, keep_steps), remote_outcomes):
            collectors[key.label].add(key.first_episode, outcome)
            episodes_done += len(outcome.score.costs)
            update(episodes_done, f"episodes ({key.label})")
    return {label: collector.joined() for label, collector in collectors.items()}


def _is_remote(agent: Agent, scheduler: str | None) -> bool:
    return is_portable(agent) if scheduler else is_slow(agent)


def _remote_jobs(
    task: Task, agents: Mapping[str, Agent], keep_steps: bool
) -> Iterator[tuple[_ChunkKey, Callable[[], Outcome]]]:
    for label, agent in agents.items():
        for chunk in task.chunks(agent):
            job = partial(chunk.run, fresh_copy(agent), keep_steps=keep_steps)
            yield _ChunkKey(label, chunk.first_episode), job


def _local_outcomes(
    task: Task, env: Env, agents: Mapping[str, Agent], keep_steps: bool
) -> Iterator[tuple[_ChunkKey, Outcome]]:
    for label, agent in agents.items():
        # So that the wrappers' noise is new each day, and the same for every agent.
        generators: Generators = {}
        for chunk in task.chunks(agent, env):
            try:
                outcome = chunk.run(agent, env, keep_steps=keep_steps, generators=generators)
            except Exception as error:
                error.add_note(f"while the agent {label!r} was playing")
                raise
            yield _ChunkKey(label, chunk.first_episode), outcome


class _Collector:
    """Collects one agent's chunks, which may finish in any order."""

    def __init__(self, episodes: int) -> None:
        self._episodes = episodes
        self._scores: dict[int, Score] = {}
        self._opening = Opening()
        self._regret_by_house: Array | float = 0.0

    def add(self, first_episode: int, outcome: Outcome) -> None:
        score = outcome.score
        self._scores[first_episode] = score
        if first_episode == 0:
            self._opening = outcome.opening
        # A large district has many chunks, and this table is large, so only its running mean is kept.
        if score.means and "houses" in score.means:
            self._regret_by_house += score.means.pop("houses") * len(score.costs) / self._episodes

    def joined(self) -> Outcome:
        score = Score.join([self._scores[first_episode] for first_episode in sorted(self._scores)])
        if score.means and isinstance(self._regret_by_house, np.ndarray):
            score.means["houses"] = self._regret_by_house
        return Outcome(score, self._opening)
