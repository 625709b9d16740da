"""Running an agent through a district's days, and recording every step."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from baselines.agents.district import EachHouse, is_pettingzoo
from baselines.agents.sb3_inputs import wrappers_of
from baselines.controllers.base import Env
from baselines.controllers.protocols import Agent, acts_in_batch, fresh_copy, is_portable
from baselines.scoring.rollout import Episode, Opening, rollout
from baselines.scoring.snapshot import PASSIVE_WRAPPERS, Generators, snapshot
from microgrid_gym.district.batch import DistrictBatch
from microgrid_gym.envs.spaces import checked_district_actions
from microgrid_gym.model.days import Days, select_days
from microgrid_gym.model.days.district import draw_starts
from microgrid_gym.model.district.problem import District
from microgrid_gym.model.layout import MEASURED
from microgrid_gym.support.arrays import Array

_OPENING_STEPS = 4


class DistrictTrajectories(NamedTuple):
    """Every step of the episodes that an agent played."""

    states: dict[str, Array]  # each key of `info`: (steps + 1, days, houses), from the reset on
    previous_load_kw: Array
    deciding_s: float
    opening: Opening

    @classmethod
    def join(cls, parts: Sequence["DistrictTrajectories"]) -> "DistrictTrajectories":
        """Join the trajectories of consecutive days."""
        states = {
            key: np.concatenate([part.states[key] for part in parts], axis=1) for key in parts[0].states
        }
        return cls(
            states=states,
            previous_load_kw=np.concatenate([part.previous_load_kw for part in parts]),
            deciding_s=sum(part.deciding_s for part in parts),
            opening=parts[0].opening,
        )


def play(
    env: Env | District,
    agent: Agent,
    days: Days,
    first_episode: int = 0,
    generators: Generators | None = None,
) -> DistrictTrajectories:
    """Play the days in the quickest way that gives the right result.

    Args:
        env: Either form of the environment, with its wrappers. A `District` stands for one without any.
        agent: Who plays, for the whole district.
        days: A row for each episode.
        first_episode: The number of the first. An episode's number seeds its random start.
        generators: The wrappers' random generators, as an earlier call left them. See `snapshot`.
    """
    district = env if isinstance(env, District) else env.unwrapped.problem
    if is_portable(agent):
        env = district
        agent = fresh_copy(agent)  # with cold solvers, so that the result depends on these days alone
    if plays_in_batch(env, agent):
        return _play(_BareEpisodes(district, days, first_episode, is_batch=True), agent)

    indices = range(len(days["load_kw"]))
    parts = []
    if isinstance(env, District) or _is_bare(env):
        for index in indices:
            day = select_days(days, slice(index, index + 1))
            parts.append(_play(_BareEpisodes(district, day, first_episode + index, is_batch=False), agent))
    elif is_pettingzoo(env):
        env = copy.deepcopy(env)  # PettingZoo's wrappers cannot be restored
        if isinstance(agent, EachHouse):
            agent = _ByHouseName(agent, names=env.possible_agents)  # type: ignore[attr-defined]
        for index in indices:
            episode = _WrappedEpisode(env, day=select_days(days, index), seed=first_episode + index)
            # The opening could not be shown again, as the agent itself takes flat observations.
            parts.append(_play(episode, agent, opening_steps=0))
    else:
        with snapshot(env, generators) as restore:
            for index in indices:
                restore()
                episode = _WrappedEpisode(env, day=select_days(days, index), seed=first_episode + index)
                parts.append(_play(episode, agent))
    return DistrictTrajectories.join(parts)


def plays_in_batch(env: Env | District, agent: Agent) -> bool:
    """Return whether this agent, on this environment, can play all its days at once."""
    return acts_in_batch(agent) and (is_portable(agent) or _is_bare(env))


def _is_bare(env: Env | District) -> bool:
    """Return whether a new environment of the same district would play just as this one does."""
    if isinstance(env, District) or env is env.unwrapped:
        return True
    wrappers = list(wrappers_of(env))  # it finds none of PettingZoo's
    return bool(wrappers) and all(type(wrapper) in PASSIVE_WRAPPERS for wrapper in wrappers)


def _play(
    episode: "_BareEpisodes | _WrappedEpisode", agent: Agent, opening_steps: int = _OPENING_STEPS
) -> DistrictTrajectories:
    info = rollout(episode, agent, opening_steps)
    return DistrictTrajectories(
        states=episode.states(),
        previous_load_kw=episode.previous_load_kw,
        deciding_s=info.deciding_s,
        opening=info.opening,
    )


def _starts(district: District, first_episode: int, n_days: int) -> Array:
    """Return the starting stocks of these episodes, as (days, houses, stocks)."""
    seeds = range(first_episode, first_episode + n_days)
    return np.concatenate([draw_starts(district, np.random.default_rng(seed), 1) for seed in seeds])


def _as_arrays(district: District, log: Sequence[Mapping[str, Array]]) -> dict[str, Array]:
    return {key: np.array([state[key] for state in log]) for key in district.layout.info_keys}


class _BareEpisodes(Episode):
    """A batch of days, or a single one, with flat observations and no wrappers."""

    def __init__(self, district: District, days: Days, first_episode: int, is_batch: bool) -> None:
        self.is_batch = is_batch
        self.previous_load_kw = days["previous_load_kw"]
        self._district = district
        self._days = days
        self._n_days = len(days["load_kw"])
        self._first_episode = first_episode
        self._batch_shape = (self._n_days,) if is_batch else ()
        self._action_shape = (*self._batch_shape, district.houses * len(district.layout.actions))
        self._batch = DistrictBatch(district, self._n_days)
        self._batch.keeps_log = True

    def reset(self) -> Array:
        starts = _starts(self._district, self._first_episode, self._n_days)
        observations = self._batch.reset(np.random.default_rng(self._first_episode), self._days, starts)
        return observations.reshape(*self._batch_shape, -1)

    def step(self, action: Array) -> tuple[Array, bool]:
        self._batch.step_houses(checked_district_actions(action, self._district, self._action_shape))
        return self._batch.observe_houses().reshape(*self._batch_shape, -1), self._batch.is_over

    def scenario(self) -> Days:
        return select_days(self._days, 0)

    def states(self) -> dict[str, Array]:
        """Return each key of `info`, as (steps + 1, days, houses)."""
        return _as_arrays(self._district, self._batch.log)


class _WrappedEpisode(Episode):
    """One day, through the user's wrappers. The record is the district's own log, which none touches."""

    def __init__(self, env: Env, day: Days, seed: int) -> None:
        self.previous_load_kw = day["previous_load_kw"][None]
        self._env = env
        self._batch = env.unwrapped.batch
        self._district = env.unwrapped.problem
        self._day = day
        self._seed = seed

    def reset(self) -> Any:
        self._batch.keeps_log = True
        scenario = {name: values.copy() for name, values in self._day.items()}  # a wrapper may write to it
        observation, _ = self._env.reset(seed=self._seed, options={"scenario": scenario})
        self._log = self._batch.log
        self._t = 0
        return observation

    def step(self, action: Any) -> tuple[Any, bool]:
        observation, *_ = self._env.step(action)
        self._t += 1
        if self._batch.log is not self._log or len(self._log) != 1 + self._t:
            raise ValueError("a wrapper skipped a step or reset the district, but a score needs every step")
        return observation, self._t == self._district.steps

    def scenario(self) -> Days:
        return self._day

    def states(self) -> dict[str, Array]:
        """Return each key of `info`, as (steps + 1, 1, houses), if the day was played as it was asked for."""
        district = self._district
        states = _as_arrays(district, self._log)
        is_same_day = all(
            np.allclose(states[name][1:, 0].T, self._day[name], rtol=1e-6, atol=0) for name in MEASURED
        )
        start = np.stack([states[name][0] for name in district.layout.stock_names], axis=-1)
        if not is_same_day or not np.array_equal(start, _starts(district, self._seed, n_days=1)):
            raise ValueError(
                "the environment played another day than it was asked to: each wrapper's reset must pass on "
                "its seed and its options as they are"
            )
        return states


class _ByHouseName:
    """Lets each house's agent take and give PettingZoo's dictionaries."""

    def __init__(self, agent: EachHouse, names: Sequence[str]) -> None:
        self._agent = agent
        self._names = names

    def reset(self) -> None:
        self._agent.reset()

    def act(self, observations: Mapping[str, Any]) -> dict[str, Any]:
        actions = self._agent.act_for_each([observations[name] for name in self._names])
        return dict(zip(self._names, actions, strict=True))
