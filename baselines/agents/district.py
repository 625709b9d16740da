"""Users' agents for a district: one for all the houses, one that each house runs, or one for each."""

import copy
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import gymnasium
import numpy as np

from baselines.agents.adapter import AgentLike, as_agent
from baselines.agents.optional import is_random_generator, is_sb3
from baselines.controllers.base import Controller, Env
from baselines.controllers.district.base import DistrictController, EachAlone
from baselines.controllers.protocols import ActsInBatch, Agent, Foresees, acts_in_batch, reset_agent
from microgrid_gym import Problem
from microgrid_gym.envs.spaces import action_space, checked_action, observation_space
from microgrid_gym.model.district.problem import District
from microgrid_gym.support.arrays import Array


def is_pettingzoo(env: object) -> bool:
    """Return whether this is PettingZoo's form of a district, with any wrappers."""
    return hasattr(env, "possible_agents")


class OneHouse(gymnasium.Env):
    """The spaces of one house in a district, to check a model against."""

    def __init__(self, env: Any) -> None:
        self.problem: District = env.unwrapped.problem
        if is_pettingzoo(env):
            first_house = env.possible_agents[0]
            self.observation_space = env.observation_space(first_house)
            self.action_space = env.action_space(first_house)
        else:
            self.observation_space = observation_space(self.problem.fields.bounds)
            self.action_space = action_space(self.problem.layout)


class EachHouse:
    """An agent for each house. It takes and gives flat arrays, as a controller of all of them does."""

    def __init__(self, district: District, agents: Sequence[Agent]) -> None:
        self.agents = agents
        self._district = district
        if hasattr(agents[0], "offline_s"):
            self.offline_s = agents[0].offline_s

    def reset(self) -> None:
        for agent in self.agents:
            reset_agent(agent)

    def act_for_each(self, observations: Sequence[Any]) -> Sequence[Any] | Array:
        """Return each house's action for its own observation."""
        # An agent may write every action into one array, so each is copied.
        return [
            copy.copy(agent.act(observation))
            for agent, observation in zip(self.agents, observations, strict=True)
        ]

    def act(self, observation: Array) -> Array:
        actions = self.act_for_each(list(observation.reshape(self._district.houses, -1)))
        action_names = self._district.layout.action_names
        return np.concatenate([checked_action(action, action_names) for action in actions])


class SharedByAll(EachHouse):
    """One agent that takes batches, and serves every house. Each house of each day is a row of its own."""

    def __init__(self, district: District, agent: Agent) -> None:
        super().__init__(district, [agent])
        assert isinstance(agent, ActsInBatch)
        self._shared = agent

    def act_for_each(self, observations: Sequence[Any]) -> Array:
        return self._shared.act_batch(np.array(observations))

    def act_batch(self, observations: Array) -> Array:
        days = len(observations)
        rows = observations.reshape(days * self._district.houses, -1)
        return np.asarray(self._shared.act_batch(rows)).reshape(days, -1)


class _OwnFieldsOnly:
    """A `Controller` in a district. It sees only its house's own fields, and leaves other devices idle."""

    def __init__(self, controller: Controller, n_actions: int) -> None:
        self._controller = controller.fresh_copy()
        self._n_fields = len(controller.problem.layout.fields)
        self._n_actions = n_actions

    def reset(self) -> None:
        self._controller.reset()

    def act(self, observation: Array) -> Array:
        action = self._controller.act(observation[: self._n_fields])
        return np.pad(action, (0, self._n_actions - len(action)))


def as_district_agent(given: AgentLike, env: Env, name: str) -> Agent:
    """Return `given` as an agent for the whole district.

    In PettingZoo's form, a user's agent serves one house at a time. In Gymnasium's it serves them all, unless
    it is plainly made for one house.
    """
    if isinstance(given, DistrictController | EachHouse):
        return given
    house = OneHouse(env)
    if isinstance(given, Mapping):
        return _one_agent_each(_in_house_order(given, house.problem, name), house, name)

    has_one_houses_actions = is_sb3(given) and getattr(given, "action_space", None) == house.action_space
    if isinstance(given, Controller) or has_one_houses_actions or is_pettingzoo(env):
        return for_every_house(given, house, name)
    return as_agent(given, env, name)


def for_every_house(given: AgentLike, house: OneHouse, name: str) -> EachHouse:
    """Let every house run the same agent."""
    agent = as_agent(given, house, name)
    if acts_in_batch(agent) and not isinstance(agent, Controller):
        return SharedByAll(house.problem, agent)
    return _one_agent_each([given] * house.problem.houses, house, name)


def controllers_for_each_house(district: District, build: Callable[[Problem], Controller]) -> AgentLike:
    """Build a controller for each kind of house, and let every house run its kind's."""
    controllers = [build(kind) for kind in district.kinds]
    if all(acts_in_batch(controller) for controller in controllers):
        by_kind = {id(kind): controller for kind, controller in zip(district.kinds, controllers, strict=True)}
        return EachAlone(district, lambda kind: by_kind[id(kind)])
    return {f"house_{index}": controllers[kind] for index, kind in enumerate(district.kind_of)}


def _in_house_order(by_house: Mapping[str, AgentLike], district: District, name: str) -> list[AgentLike]:
    houses = [f"house_{index}" for index in range(district.houses)]
    mismatches = sorted(set(by_house) ^ set(houses), key=str)
    if mismatches:
        raise ValueError(
            f"{name} must map each of house_0 to {houses[-1]} to its agent: see {mismatches[0]!r}"
        )
    return [by_house[house] for house in houses]


def _one_agent_each(given: Sequence[AgentLike], house: OneHouse, name: str) -> EachHouse:
    """Give each house its agent. One with memory that serves several houses is copied for each."""
    district = house.problem
    agents: list[Agent] = []
    generators: dict[int, dict[int, object]] = {}  # of each agent with memory that serves a house already
    for index, (original, kind) in enumerate(zip(given, district.kind_of, strict=True)):
        agent = as_agent(original, house, f"{name}, for house_{index},")
        if isinstance(agent, Foresees):
            raise ValueError(f"{name} has foresight of one house: for a district, use the name oracle")

        if isinstance(agent, Controller):
            _check_same_house(agent, district.kinds[kind], name)
            agent = _OwnFieldsOnly(agent, n_actions=len(district.layout.actions))
        elif hasattr(agent, "reset") and not is_sb3(original):  # a model's memory is in its adapter
            if id(original) in generators:
                agent = as_agent(_copy_of(original, generators[id(original)], name), house, name)
            else:
                generators[id(original)] = {}
        agents.append(agent)
    return EachHouse(district, agents)


def _check_same_house(controller: Controller, house: Problem, name: str) -> None:
    if controller.problem.fingerprint != house.fingerprint:
        raise ValueError(
            f"{name} was built for another house ({controller.problem}) than {house}: use a name such as "
            "rule or selfish, pass its class, or give each house an agent for its own problem.kinds"
        )


def _copy_of(agent: AgentLike, generators: dict[int, object], name: str) -> AgentLike:
    """Copy an agent, all but its random generators, which are collected in `generators` by their ids.

    With generators of their own, all houses would draw the same numbers and peak together.
    """
    if not generators:
        memo: dict[int, Any] = {}
        copy.deepcopy(agent, memo)
        originals = memo.get(id(memo), [])  # deepcopy keeps all that it copied alive in this list
        generators.update({id(value): value for value in originals if is_random_generator(value)})

    copied = copy.deepcopy(agent, dict(generators))
    if copied is agent:
        raise ValueError(
            f"{name} has a reset, but cannot be copied, so the houses would share its memory: give a mapping "
            "from each house to an agent of its own"
        )
    return copied
