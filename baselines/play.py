"""Running an agent through given days, and recording every step."""

import copy
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from baselines.agent import Planner
from baselines.oracle import PerfectForesight
from microgrid_gym import MicrogridEnv, MicrogridVectorEnv, Problem
from microgrid_gym._arrays import Array
from microgrid_gym.dynamics import COSTS, INFO_KEYS, STOCKS
from microgrid_gym.scenarios import Days, select_days


class Record(NamedTuple):
    start: Array  # (episodes, stocks)
    steps: dict[str, Array]  # each key of `info`: (episodes, steps)
    deciding_s: float

    @property
    def costs(self) -> Array:
        """A row an episode, a column for each of the four costs."""
        return np.column_stack([self.steps[name].sum(axis=1) for name in COSTS])


def is_ours(agent: Any) -> bool:
    """Whether this is one of the package's controllers, which can be copied and played anywhere."""
    return type(agent).__module__.startswith("baselines.") and hasattr(agent, "problem")


def play(env: Any, agent: Any, days: Days, first_episode: int = 0) -> Record:
    """Play the days one after the other, through any wrappers. An episode's number seeds its random start."""
    decide, count, steps = _decider(agent), len(days["load_kw"]), env.unwrapped.problem.steps
    start, table, deciding_s = np.empty((count, len(STOCKS))), np.empty((count, steps, len(INFO_KEYS))), 0.0
    for i in range(count):
        day, rows, over = select_days(days, i), list[list[float]](), False
        observation, _ = env.reset(seed=first_episode + i, options={"scenario": day})
        start[i] = env.unwrapped._stocks
        if hasattr(agent, "reset"):
            agent.reset()
        if isinstance(agent, PerfectForesight):
            agent.foresee(day)
        while not over:
            started = time.perf_counter()
            action = decide(observation, not rows)
            deciding_s += time.perf_counter() - started
            observation, _, terminated, truncated, info = env.step(action)
            rows.append([info[key] for key in INFO_KEYS])
            over = terminated or truncated
        if len(rows) != steps:
            raise ValueError(
                f"a wrapper made the episode last {len(rows)} steps, but a score needs all {steps}"
            )
        table[i] = rows
    return Record(start, dict(zip(INFO_KEYS, table.transpose(2, 0, 1), strict=True)), deciding_s)


def _decider(agent: Any) -> Callable[[Any, bool], Any]:
    if hasattr(agent, "act"):
        return lambda observation, first: agent.act(observation)
    if not hasattr(agent, "policy"):
        return lambda observation, first: agent.predict(observation, deterministic=True)[0]
    state, normaliser = None, getattr(agent, "get_vec_normalize_env", lambda: None)()

    def predict(observation: Any, first: bool) -> Any:
        nonlocal state
        if normaliser is not None:
            observation = normaliser.normalize_obs(observation)
        action, state = agent.predict(
            observation, None if first else state, np.array([first]), deterministic=True
        )
        return action

    return predict


def play_copy(agent: Any, problem: Problem, days: Days, first_episode: int) -> Record:
    """`play` for one of ours, on a copy with cold solvers, so that the result depends on these days alone."""
    agent = copy.copy(agent)
    if not isinstance(agent, Planner):
        return play(MicrogridEnv(problem), agent, days, first_episode)

    # A planner has no memory, so all the days can take each step together, on one LP at a time.
    def decide(t: int, observations: Array) -> Array:
        agent._solvers = {key: lp for key, lp in agent._solvers.items() if key[0] == t - 1}
        return np.array([agent.act(each) for each in np.ascontiguousarray(observations)])

    return play_together(problem, decide, days, first_episode)


def play_together(
    problem: Problem, decide: Callable[[int, Array], Array], days: Days, first_episode: int = 0
) -> Record:
    """Play all the days at once. `decide` takes the step and a row of observations a day."""
    count = len(days["load_kw"])
    envs, table, deciding_s = (
        MicrogridVectorEnv(problem, count),
        np.empty((len(INFO_KEYS), problem.steps, count)),
        0.0,
    )
    observations, _ = envs.reset(seed=first_episode, options={"scenario": days})
    start = np.tile(problem.start, (count, 1)).astype(float)
    if problem.random_start:  # the same starts as in `play`
        seeds = range(first_episode, first_episode + count)
        start = np.array([np.random.default_rng(seed).uniform(*problem.start_range) for seed in seeds])
        observations = envs._start_from(start)
    for t in range(problem.steps):
        started = time.perf_counter()
        actions = decide(t, observations)
        deciding_s += time.perf_counter() - started
        observations, _, _, _, info = envs.step(actions)
        table[:, t] = [info[key] for key in INFO_KEYS]
    return Record(start, dict(zip(INFO_KEYS, table.transpose(0, 2, 1), strict=True)), deciding_s)
