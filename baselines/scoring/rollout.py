"""Running an agent through given days, and recording every step."""

import copy
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from baselines.controllers.protocols import ActsInBatch, Foresees, Portable, stands_for_act
from baselines.scoring.snapshot import borrowed, is_bare
from microgrid_gym import MicrogridEnv, MicrogridVectorEnv, Problem
from microgrid_gym.envs.shared import draw_start
from microgrid_gym.model.days import Days, fixed_pv_kw, select_days
from microgrid_gym.model.layout import MEASURED
from microgrid_gym.support.arrays import Array

_OPENING_DECISIONS, _FEWEST_OPENING_STEPS = 96, 4


class Opening(NamedTuple):
    """An agent's first observations after a `reset`, each with the action that it took."""

    is_batch: bool
    decisions: Sequence[tuple[Any, Any]]


class Record(NamedTuple):
    problem: Problem
    start: Array  # (episodes, stocks)
    previous_load_kw: Array
    steps: dict[str, Array]  # each key of `info`: (episodes, steps)
    deciding_s: float
    opening: Opening = Opening(False, ())

    @property
    def costs(self) -> Array:
        """A row an episode, and a column for each of the problem's costs."""
        return np.column_stack([self.steps[name].sum(axis=1) for name in self.problem.layout.costs])


def is_portable(agent: Any) -> bool:
    return isinstance(agent, Portable) and stands_for_act(agent, "fresh_copy")


def plays_together(env: Any, agent: Any) -> bool:
    """Whether this agent, on this environment, can play all its days at once."""
    can = (
        isinstance(agent, ActsInBatch)
        and stands_for_act(agent, "act_batch")
        and not isinstance(agent, Foresees)
    )
    return can and (is_portable(agent) or is_bare(env))


def play(
    env: Any, agent: Any, days: Days, first_episode: int = 0, generators: dict[int, Any] | None = None
) -> Record:
    """Play the days in the quickest way that is right. An episode's number seeds its random start.

    `env` may be a `Problem`, which stands for its bare environment. `generators` is `borrowed`'s.
    """
    problem = env if isinstance(env, Problem) else env.unwrapped.problem
    if "pv_kw" not in days:  # every agent must meet the same noise
        days = days | {"pv_kw": fixed_pv_kw(problem, "replay", len(days["load_kw"]))}
    if is_portable(agent):  # a cold copy, so that the result depends on these days alone
        env, agent = problem, agent.fresh_copy()
    if plays_together(env, agent):
        reset(agent)
        return play_together(problem, agent.act_batch, days, first_episode)
    return play_singly(
        MicrogridEnv(problem) if env is problem else env, agent, days, first_episode, generators
    )


def reset(agent: Any) -> None:
    if hasattr(agent, "reset"):
        agent.reset()


def play_singly(
    env: Any, agent: Any, days: Days, first_episode: int = 0, generators: dict[int, Any] | None = None
) -> Record:
    """Play the days one after the other, through any wrappers. The record is the environment's own log."""
    house, count = env.unwrapped, len(days["load_kw"])
    problem, keys = house.problem, house.problem.layout.info_keys
    table, deciding_s = np.empty((len(keys), count, 1 + problem.steps)), 0.0
    opening: list[tuple[Any, Any]] = []
    with borrowed(env, generators) as rewind:
        for i in range(count):
            day, seed, over = select_days(days, i), first_episode + i, False
            rewind()
            # A wrapper gets a copy, which it may write to.
            observation, _ = env.reset(seed=seed, options={"scenario": {k: v.copy() for k, v in day.items()}})
            log, previous_kw = house.log, house.scenario["previous_load_kw"]
            reset(agent)
            if isinstance(agent, Foresees):
                agent.foresee(day)
            while not over and len(log) <= problem.steps and house.log is log:
                is_opening = i == 0 and len(opening) < _OPENING_DECISIONS
                shown = copy.deepcopy(observation) if is_opening else None  # an agent may write to its own
                started = time.perf_counter()
                action = agent.act(observation)
                deciding_s += time.perf_counter() - started
                if is_opening:
                    opening.append((shown, as_numbers(action)))
                observation, _, terminated, truncated, _ = env.step(action)
                over = terminated or truncated
            if len(log) != 1 + problem.steps:
                raise ValueError(
                    f"a wrapper made the episode last {len(log) - 1} steps, but a score needs all "
                    f"{problem.steps}"
                )
            table[:, i] = [[state[key] for state in log] for key in keys]
            played = dict(zip(keys, table[:, i], strict=True))
            _check_same_day(problem, played, previous_kw, day, seed)
    by_key = dict(zip(keys, table, strict=True))
    start = np.column_stack([by_key[name][:, 0] for name in problem.layout.stock_names])
    steps = {key: values[:, 1:] for key, values in by_key.items()}
    return Record(problem, start, days["previous_load_kw"], steps, deciding_s, Opening(False, opening))


def as_numbers(action: Any) -> Array:
    """A flat copy of an action. One that only a wrapper can read gives no numbers."""
    try:
        return np.asarray(action).astype(float).ravel()
    except (TypeError, ValueError, RuntimeError):
        return np.empty(0)


def _check_same_day(
    problem: Problem, played: dict[str, Array], previous_kw: Any, day: Days, seed: int
) -> None:
    changed = [name for name in MEASURED if not np.allclose(played[name][1:], day[name], rtol=1e-6, atol=0)]
    if not np.isclose(previous_kw, day["previous_load_kw"], rtol=1e-6, atol=0):
        changed.append("previous_load_kw")
    if [played[name][0] for name in problem.layout.stock_names] != draw_start(
        problem, np.random.default_rng(seed)
    ):
        changed.append("starting stocks")
    if changed:
        raise ValueError(
            f"the environment played another day than it was asked to (other {', '.join(changed)}): each "
            "wrapper's reset must pass on its seed and its options as they are. To score on other days, give "
            "them as scenarios="
        )


def play_together(
    problem: Problem, act_batch: Callable[[Array], Any], days: Days, first_episode: int = 0
) -> Record:
    """Play all the days at once. `act_batch` takes a row of observations a day."""
    count, layout = len(days["load_kw"]), problem.layout
    envs, deciding_s = MicrogridVectorEnv(problem, count), 0.0
    seed = list(range(first_episode, first_episode + count)) if problem.random_start else first_episode
    observations, _ = envs.reset(seed=seed, options={"scenario": days})
    start = np.column_stack([envs.state[name] for name in layout.stock_names])
    table = np.empty((len(layout.info_keys), problem.steps, count))
    opening, opening_steps = [], max(_OPENING_DECISIONS // count, _FEWEST_OPENING_STEPS)
    for t in range(problem.steps):
        observations = np.ascontiguousarray(observations)
        shown = observations.copy() if t < opening_steps else None
        started = time.perf_counter()
        actions = act_batch(observations)
        deciding_s += time.perf_counter() - started
        if shown is not None:
            opening.append((shown, as_numbers(actions)))
        observations, _, _, _, info = envs.step(actions)
        for row, key in zip(table, layout.info_keys, strict=True):
            row[t] = info[key]
    steps = dict(zip(layout.info_keys, table.transpose(0, 2, 1), strict=True))
    return Record(problem, start, days["previous_load_kw"], steps, deciding_s, Opening(True, opening))
