"""Users' agents for a district: one for all the houses, one that each house runs, or one for each."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium
import numpy as np

from baselines.agents.adapter import as_agent, generator_kinds, is_sb3
from baselines.controllers.base import Controller
from baselines.controllers.district.base import DistrictController
from baselines.controllers.protocols import ActsInBatch, Foresees, stands_for_act
from microgrid_gym.envs.shared import action_space, checked_action
from microgrid_gym.model.district.problem import District
from microgrid_gym.support.arrays import Array


class OneHouse(gymnasium.Env):
    """The spaces of one house in a district, for what checks a model against its environment."""

    def __init__(self, env: Any) -> None:
        self.problem = env.unwrapped.problem
        if hasattr(env, "possible_agents"):
            first = env.possible_agents[0]
            self.observation_space, self.action_space = env.observation_space(first), env.action_space(first)
        else:
            self.observation_space = env.unwrapped.houses.view.space
            self.action_space = action_space(self.problem.connection)


class _Alone:
    """One of our controllers for a single house. It is shown only that house's own fields."""

    def __init__(self, controller: Controller, actions: int) -> None:
        self._controller, self._actions = controller.fresh_copy(), actions

    def reset(self) -> None:
        self._controller.reset()

    def act(self, observation: Array) -> Array:
        action = self._controller.act(observation[: len(self._controller.problem.layout.fields)])
        return np.pad(action, (0, self._actions - len(action)))


class EachHouse:
    """An agent for each house. It takes and gives flat arrays, as a controller of all of them does."""

    def __init__(self, district: District, agents: list[Any]) -> None:
        self.agents, self._district = agents, district
        if hasattr(agents[0], "offline_s"):
            self.offline_s = agents[0].offline_s

    def reset(self) -> None:
        for agent in self.agents:
            if hasattr(agent, "reset"):
                agent.reset()

    def act_for_each(self, observations: Sequence[Any]) -> Sequence[Any]:
        # An agent may write each action into one array.
        return [copy.copy(agent.act(each)) for agent, each in zip(self.agents, observations, strict=True)]

    def act(self, observation: Array) -> Array:
        actions = self.act_for_each(list(observation.reshape(self._district.houses, -1)))
        return np.concatenate([checked_action(each, self._district.layout.action_names) for each in actions])


class SharedByAll(EachHouse):
    """One agent that takes batches. Each house of each day is a row of its own."""

    def act_for_each(self, observations: Sequence[Any]) -> Sequence[Any]:
        return self.agents[0].act_batch(np.array(observations))

    def act_batch(self, observations: Array) -> Array:
        rows = observations.reshape(len(observations) * self._district.houses, -1)
        return np.asarray(self.agents[0].act_batch(rows)).reshape(len(observations), -1)


def as_district_agent(given: Any, env: Any, name: str) -> Any:
    """In PettingZoo's form an agent serves one house at a time. In Gymnasium's, it serves them all."""
    if isinstance(given, DistrictController | EachHouse):
        return given
    district, house = env.unwrapped.problem, OneHouse(env)
    names = [f"house_{i}" for i in range(district.houses)]
    if isinstance(given, Mapping):
        if odd := sorted(set(given) ^ set(names), key=str):
            raise ValueError(f"{name} must map each of house_0 to {names[-1]} to its agent: see {odd[0]!r}")
        return _one_each(district, [given[each] for each in names], house, name)
    is_for_one = isinstance(given, Controller) or (is_sb3(given) and given.action_space == house.action_space)
    if not is_for_one and not hasattr(env, "possible_agents"):
        return as_agent(given, env, name)
    return for_every_house(given, house, name)


def for_every_house(given: Any, house: OneHouse, name: str) -> EachHouse:
    district, agent = house.problem, as_agent(given, house, name)
    if (
        isinstance(agent, ActsInBatch)
        and stands_for_act(agent, "act_batch")
        and not isinstance(agent, Controller)
    ):
        return SharedByAll(district, [agent])
    return _one_each(district, [given] * district.houses, house, name)


def _one_each(district: District, given: list[Any], house: OneHouse, name: str) -> EachHouse:
    """An agent with memory that serves several houses is copied, so that each has a memory of its own."""
    agents, generators = [], dict[int, dict[int, Any]]()
    for i, (own, kind) in enumerate(zip(given, district.kind_of, strict=True)):
        agent = as_agent(own, house, f"{name}, for house_{i},")
        if isinstance(agent, Foresees):
            raise ValueError(f"{name} has foresight of one house: for a district, use the name oracle")
        if isinstance(agent, Controller):
            if agent.problem.fingerprint != district.kinds[kind].fingerprint:
                raise ValueError(
                    f"{name} was built for another house ({agent.problem}) than {district.kinds[kind]}: use "
                    "a name such as rule or selfish, or give each house an agent for its own problem.kinds"
                )
            agent = _Alone(agent, len(district.layout.actions))
        elif hasattr(agent, "reset") and not is_sb3(own):
            if id(own) in generators:
                agent = as_agent(_copy_of(own, generators[id(own)], name), house, name)
            else:
                generators[id(own)] = {}
        agents.append(agent)
    return EachHouse(district, agents)


def _copy_of(agent: Any, generators: dict[int, Any], name: str) -> Any:
    """Copies share their random generators, or all houses would draw the same numbers and peak together."""
    if not generators:
        memo: dict[int, Any] = {}
        copy.deepcopy(agent, memo)
        kinds = generator_kinds()
        # The memo's own entry keeps the originals alive, so it lists them.
        generators |= {id(each): each for each in memo.get(id(memo), []) if isinstance(each, kinds)}
    if (copied := copy.deepcopy(agent, dict(generators))) is agent:
        raise ValueError(
            f"{name} has a reset, but cannot be copied, so the houses would share its memory: give a mapping "
            "from each house to an agent of its own"
        )
    return copied
