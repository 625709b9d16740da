"""Running an agent through a house's days, and recording every step."""

from typing import Any, NamedTuple

import numpy as np

from baselines.agents.sb3_inputs import wrappers_of
from baselines.controllers.base import Env, problem_of
from baselines.controllers.protocols import Agent, acts_in_batch, fresh_copy, is_portable
from baselines.scoring.rollout import Episode, Opening, rollout
from baselines.scoring.snapshot import PASSIVE_WRAPPERS, Generators, snapshot
from microgrid_gym import MicrogridEnv, MicrogridVectorEnv, Problem
from microgrid_gym.model.days import Days, fixed_pv_kw, select_days
from microgrid_gym.model.days.whole_day import draw_stocks
from microgrid_gym.model.layout import MEASURED
from microgrid_gym.support.arrays import Array

_OPENING_DECISIONS = 96
_FEWEST_OPENING_STEPS = 4


class HouseTrajectories(NamedTuple):
    """Every step of the episodes that an agent played."""

    problem: Problem
    start: Array  # (episodes, stocks)
    previous_load_kw: Array
    steps: dict[str, Array]  # each key of `info`: (episodes, steps)
    deciding_s: float
    opening: Opening

    @property
    def costs(self) -> Array:
        """A row an episode, and a column for each of the problem's costs."""
        return np.column_stack([self.steps[name].sum(axis=1) for name in self.problem.layout.costs])


def play(
    env: Env | Problem, agent: Agent, days: Days, first_episode: int = 0, generators: Generators | None = None
) -> HouseTrajectories:
    """Play the days in the quickest way that gives the right result.

    Args:
        env: The environment with its wrappers. A `Problem` stands for one without any.
        agent: Who plays.
        days: A row for each episode.
        first_episode: The number of the first. An episode's number seeds its random start.
        generators: The wrappers' random generators, as an earlier call left them. See `snapshot`.
    """
    problem = problem_of(env)
    if "pv_kw" not in days:  # every agent must meet the same noise
        days = days | {"pv_kw": fixed_pv_kw(problem, "replay", len(days["load_kw"]))}
    if is_portable(agent):
        env = problem
        agent = fresh_copy(agent)  # with cold solvers, so that the result depends on these days alone
    if plays_in_batch(env, agent):
        return play_in_batch(problem, agent, days, first_episode)
    if isinstance(env, Problem):
        env = MicrogridEnv(env)
    return play_one_by_one(env, agent, days, first_episode, generators)


def plays_in_batch(env: Env | Problem, agent: Agent) -> bool:
    """Return whether this agent, on this environment, can play all its days at once."""
    return acts_in_batch(agent) and (is_portable(agent) or _is_bare(env))


def _is_bare(env: Env | Problem) -> bool:
    """Return whether a new environment of the same problem would play just as this one does."""
    if isinstance(env, Problem):
        return True
    house = env.unwrapped
    if type(house) is not MicrogridEnv or house.render_mode is not None:
        return False
    return all(type(wrapper) in PASSIVE_WRAPPERS for wrapper in wrappers_of(env))


def play_in_batch(problem: Problem, agent: Agent, days: Days, first_episode: int = 0) -> HouseTrajectories:
    """Play all the days at once, through the agent's `act_batch`."""
    episodes = _VectorEpisodes(problem, days, first_episode)
    opening_steps = max(_OPENING_DECISIONS // len(days["load_kw"]), _FEWEST_OPENING_STEPS)
    info = rollout(episodes, agent, opening_steps)
    return HouseTrajectories(
        problem=problem,
        start=episodes.start,
        previous_load_kw=days["previous_load_kw"],
        steps=dict(zip(problem.layout.info_keys, episodes.table.transpose(0, 2, 1), strict=True)),
        deciding_s=info.deciding_s,
        opening=info.opening,
    )


def play_one_by_one(
    env: Env, agent: Agent, days: Days, first_episode: int = 0, generators: Generators | None = None
) -> HouseTrajectories:
    """Play the days one after the other, through any wrappers. The environment is left as it was."""
    problem = problem_of(env)
    layout = problem.layout
    n_days = len(days["load_kw"])
    table = np.empty((len(layout.info_keys), n_days, 1 + problem.steps))
    infos = []
    with snapshot(env, generators) as restore:
        for index in range(n_days):
            restore()
            episode = _WrappedEpisode(env, day=select_days(days, index), seed=first_episode + index)
            infos.append(rollout(episode, agent, opening_steps=_OPENING_DECISIONS if index == 0 else 0))
            table[:, index] = episode.checked_table()

    by_key = dict(zip(layout.info_keys, table, strict=True))
    return HouseTrajectories(
        problem=problem,
        start=np.column_stack([by_key[name][:, 0] for name in layout.stock_names]),
        previous_load_kw=days["previous_load_kw"],
        steps={key: values[:, 1:] for key, values in by_key.items()},
        deciding_s=sum(info.deciding_s for info in infos),
        opening=infos[0].opening,
    )


class _VectorEpisodes(Episode):
    """All the days at once, on the native vector environment.

    Attributes:
        start: (days, stocks), after the reset.
        table: (keys of `info`, steps, days).
    """

    is_batch = True

    def __init__(self, problem: Problem, days: Days, first_episode: int) -> None:
        n_days = len(days["load_kw"])
        self._problem = problem
        self._days = days
        self._seeds = range(first_episode, first_episode + n_days)
        self._envs = MicrogridVectorEnv(problem, n_days)
        self.table = np.empty((len(problem.layout.info_keys), problem.steps, n_days))

    def reset(self) -> Array:
        # A generator for each day is slow, and only random starts need one.
        seed = list(self._seeds) if self._problem.random_start else self._seeds[0]
        observations, _ = self._envs.reset(seed=seed, options={"scenario": self._days})
        self.start = np.column_stack([self._envs.state[name] for name in self._problem.layout.stock_names])
        self._t = 0
        return np.ascontiguousarray(observations)

    def step(self, action: Array) -> tuple[Array, bool]:
        observations, _, _, _, info = self._envs.step(action)
        for rows, key in zip(self.table, self._problem.layout.info_keys, strict=True):
            rows[self._t] = info[key]
        self._t += 1
        return np.ascontiguousarray(observations), self._t == self._problem.steps


class _WrappedEpisode(Episode):
    """One day, through the user's wrappers. The record is the house's own log, which no wrapper touches."""

    def __init__(self, env: Env, day: Days, seed: int) -> None:
        self._env = env
        self._house = env.unwrapped
        self._problem = problem_of(env)
        self._steps = self._problem.steps
        self._day = day
        self._seed = seed

    def reset(self) -> Any:
        scenario = {name: values.copy() for name, values in self._day.items()}  # a wrapper may write to it
        observation, _ = self._env.reset(seed=self._seed, options={"scenario": scenario})
        self._log = self._house.log
        self._previous_load_kw = self._house.scenario["previous_load_kw"]
        return observation

    def step(self, action: Any) -> tuple[Any, bool]:
        observation, _, terminated, truncated, _ = self._env.step(action)
        was_reset = self._house.log is not self._log
        return observation, terminated or truncated or was_reset or len(self._log) > self._steps

    def scenario(self) -> Days:
        return self._day

    def checked_table(self) -> Array:
        """Return (keys of `info`, 1 + steps), from the reset on, if the day was played as asked."""
        steps_played = len(self._log) - 1
        if steps_played != self._steps:
            raise ValueError(
                f"a wrapper made the episode last {steps_played} steps, but a score needs all {self._steps}"
            )
        keys = self._problem.layout.info_keys
        table = np.array([[state[key] for state in self._log] for key in keys], float)
        changed = self._changed_inputs(dict(zip(keys, table, strict=True)))
        if changed:
            raise ValueError(
                f"the environment played another day than it was asked to (other {', '.join(changed)}): each "
                "wrapper's reset must pass on its seed and its options as they are. To score on other days, "
                "give them as scenarios="
            )
        return table

    def _changed_inputs(self, played: dict[str, Array]) -> list[str]:
        day = self._day
        changed = [
            name for name in MEASURED if not np.allclose(played[name][1:], day[name], rtol=1e-6, atol=0)
        ]
        if not np.isclose(self._previous_load_kw, day["previous_load_kw"], rtol=1e-6, atol=0):
            changed.append("previous_load_kw")
        start = [played[name][0] for name in self._problem.layout.stock_names]
        if start != draw_stocks(self._problem, np.random.default_rng(self._seed)):
            changed.append("starting stocks")
        return changed
