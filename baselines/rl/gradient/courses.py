"""The episodes that the learner plays. All that no action can change is drawn before they start."""

from typing import Any, NamedTuple, Protocol

import jax

from baselines.controllers.networks.features import Features, features_for
from microgrid_gym import Problem
from microgrid_gym.jax.arithmetic import JAX
from microgrid_gym.jax.days import GeneratedDays
from microgrid_gym.jax.env import EnvState, JaxEnv
from microgrid_gym.model.devices.base import State
from microgrid_gym.model.step import bind_final_cost


class Episode(NamedTuple):
    """Each array has a row a step."""

    step: Any  # as the problem's series count it
    measured: State
    inputs: Any  # of the network: the observation with any stocks, and then any history
    month_share: Any = ()  # under a peak charge, a tuple of the one further argument of the house's step


class Course(Protocol):
    problem: Problem
    episode_steps: int
    features: Features

    def draw(self, key: jax.Array) -> Episode: ...

    def end_cost(self, stocks: State) -> jax.Array:
        """What stands for all that comes after an episode."""


class GeneratedCourse:
    """Fresh days from the law of chance."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.episode_steps, self.features = problem, problem.steps, features_for(problem)
        self._env, self._final_cost = (
            JaxEnv(str(problem), GeneratedDays(problem)),
            bind_final_cost(problem, JAX),
        )

    def draw(self, key: jax.Array) -> Episode:
        env, (first_key, later_key) = self._env, jax.random.split(key)

        def advance(state: EnvState, uniform: jax.Array) -> tuple[EnvState, Episode]:
            measured, following = env.days.advance(state.moment, uniform)
            return state.replace(moment=following), Episode(state.moment.step, measured, env.observe(state))

        uniform = jax.random.uniform(later_key, (self.episode_steps, env.days.numbers_to_advance))
        return jax.lax.scan(advance, env.reset(first_key)[1], uniform)[1]

    def end_cost(self, stocks: State) -> jax.Array:
        return self._final_cost(stocks)
