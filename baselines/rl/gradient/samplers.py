"""Episode samplers. All that no action can change is drawn before an episode is played."""

from typing import NamedTuple, Protocol

import jax

from baselines.controllers.networks.features import Features, features_for
from microgrid_gym import Problem
from microgrid_gym.jax.backend import JAX
from microgrid_gym.jax.env import EnvState, JaxEnv
from microgrid_gym.model import core
from microgrid_gym.model.core import Measurements
from microgrid_gym.model.devices.base import Now, State


class Episode(NamedTuple):
    """Each array has a row a step."""

    step: jax.Array  # as the problem's series count it
    measured: Measurements
    inputs: jax.Array  # of the network: the observation with any stocks, and then any history
    episode_terms: Now  # the terms of the bill that depend on where the episode starts and ends


class EpisodeSampler(Protocol):
    problem: Problem
    episode_steps: int
    features: Features

    def draw(self, key: jax.Array) -> Episode:
        """One random episode."""

    def end_cost(self, stocks: State) -> jax.Array:
        """What stands for all that comes after an episode."""


class GeneratedSampler:
    """Fresh days from the demand's Markov chain."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.episode_steps = problem.steps
        self.features = features_for(problem)
        self._env = JaxEnv(str(problem), problem)

    def draw(self, key: jax.Array) -> Episode:
        env = self._env
        reset_key, steps_key = jax.random.split(key)

        def advance(state: EnvState, uniform: jax.Array) -> tuple[EnvState, Episode]:
            measured, following = env.days.advance(state.exogenous, uniform)
            played = Episode(state.exogenous.step, measured, inputs=env.observe(state), episode_terms={})
            return state.replace(exogenous=following), played

        _, first_state = env.reset(reset_key)
        uniform = jax.random.uniform(steps_key, (self.episode_steps, env.numbers_to_advance))
        _, episode = jax.lax.scan(advance, first_state, uniform)
        return episode

    def end_cost(self, stocks: State) -> jax.Array:
        house = self._env.houses
        return core.final_cost(JAX, house.layout, house.params, stocks)
