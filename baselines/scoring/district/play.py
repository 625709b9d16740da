"""Running an agent through a district's days."""

import copy
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from baselines.agents.district import EachHouse
from baselines.agents.sb3_inputs import wrappers_of
from baselines.controllers.protocols import ActsInBatch, Foresees, stands_for_act
from baselines.scoring.rollout import Opening, as_numbers, is_portable, reset
from baselines.scoring.snapshot import WATCHERS, borrowed
from microgrid_gym.district.houses import Houses, checked_actions
from microgrid_gym.model.days import Days, select_days
from microgrid_gym.model.district.days import draw_starts
from microgrid_gym.model.district.problem import District
from microgrid_gym.model.layout import MEASURED
from microgrid_gym.support.arrays import Array

_OPENING_STEPS = 4


class Record(NamedTuple):
    states: dict[str, Array]  # each key of `info`: (steps + 1, days, houses), from the reset on
    previous_load_kw: Array
    deciding_s: float
    opening: Opening = Opening(False, ())


def is_bare(env: Any) -> bool:
    if isinstance(env, District) or env is env.unwrapped:
        return True
    wrappers = list(wrappers_of(env))
    return bool(wrappers) and all(type(each) in WATCHERS for each in wrappers)


def plays_together(env: Any, agent: Any) -> bool:
    can = isinstance(agent, ActsInBatch) and stands_for_act(agent, "act_batch")
    return can and not isinstance(agent, Foresees) and (is_portable(agent) or is_bare(env))


def play(env: Any, agent: Any, days: Days, first: int, generators: dict[int, Any] | None = None) -> Record:
    """`env` may be a `District`. A day's number, from `first` on, seeds its random start."""
    district, count = env if isinstance(env, District) else env.unwrapped.problem, len(days["load_kw"])
    if is_portable(agent):
        env, agent = district, agent.fresh_copy()
    if plays_together(env, agent):
        return _play_bare(district, agent, days, first, is_batch=True)
    if is_bare(env):
        records = [
            _play_bare(district, agent, select_days(days, slice(i, i + 1)), first + i) for i in range(count)
        ]
    elif hasattr(env, "possible_agents"):
        own = copy.deepcopy(env)  # PettingZoo's wrappers cannot be rewound
        records = [_play_wrapped(own, agent, select_days(days, i), first + i) for i in range(count)]
    else:
        with borrowed(env, generators) as rewind:
            records = []
            for i in range(count):
                rewind()
                records.append(_play_wrapped(env, agent, select_days(days, i), first + i))
    states = {key: np.concatenate([each.states[key] for each in records], 1) for key in records[0].states}
    return Record(
        states, days["previous_load_kw"], sum(each.deciding_s for each in records), records[0].opening
    )


def _starts(district: District, first: int, count: int) -> Array:
    return np.concatenate([draw_starts(district, np.random.default_rng(first + i), 1) for i in range(count)])


def _states(district: District, log: Sequence[dict[str, Array]]) -> dict[str, Array]:
    return {key: np.array([state[key] for state in log]) for key in district.layout.info_keys}


def _play_bare(district: District, agent: Any, days: Days, first: int, is_batch: bool = False) -> Record:
    count, deciding_s, opening = len(days["load_kw"]), 0.0, []
    houses, size = Houses(district, count), district.houses * len(district.layout.actions)
    houses.keeps_log = True
    seen = houses.begin(np.random.default_rng(first), days, _starts(district, first, count))
    reset(agent)
    if isinstance(agent, Foresees):
        agent.foresee(select_days(days, 0))
    act, shape = (agent.act_batch, (count,)) if is_batch else (agent.act, ())
    for t in range(district.steps):
        shown = seen.reshape(*shape, -1)
        kept, started = shown.copy() if t < _OPENING_STEPS else None, time.perf_counter()
        actions = act(shown)
        deciding_s += time.perf_counter() - started
        if kept is not None:
            opening.append((kept, as_numbers(actions)))
        houses.advance(checked_actions(actions, district, (*shape, size)))
        seen = houses.observe()
    return Record(
        _states(district, houses.log), days["previous_load_kw"], deciding_s, Opening(is_batch, opening)
    )


def _play_wrapped(env: Any, agent: Any, day: Days, seed: int) -> Record:
    """The record is the district's own log, whatever the wrappers do."""
    houses, district, deciding_s = env.unwrapped.houses, env.unwrapped.problem, 0.0
    houses.keeps_log = True
    seen, _ = env.reset(seed=seed, options={"scenario": {name: each.copy() for name, each in day.items()}})
    log = houses.log
    reset(agent)
    if isinstance(agent, Foresees):
        agent.foresee(day)
    for t in range(district.steps):
        started = time.perf_counter()
        if isinstance(agent, EachHouse) and hasattr(env, "possible_agents"):
            names = env.possible_agents
            action = dict(zip(names, agent.act_for_each([seen[name] for name in names]), strict=True))
        else:
            action = agent.act(seen)
        deciding_s += time.perf_counter() - started
        seen = env.step(action)[0]
        if houses.log is not log or len(log) != t + 2:
            raise ValueError("a wrapper skipped a step or reset the district, but a score needs every step")
    states = _states(district, log)
    is_same = all(np.allclose(states[name][1:, 0].T, day[name], rtol=1e-6, atol=0) for name in MEASURED)
    start = np.stack([states[name][0] for name in district.layout.stock_names], axis=-1)
    if not is_same or not np.array_equal(start, _starts(district, seed, 1)):
        raise ValueError(
            "the environment played another day than it was asked to: each wrapper's reset must pass on its "
            "seed and its options as they are"
        )
    return Record(states, day["previous_load_kw"][None], deciding_s)
