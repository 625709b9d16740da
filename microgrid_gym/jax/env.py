"""gymnax's interface, over the core in JAX."""

import dataclasses
import functools
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from microgrid_gym.envs.arguments import checked_final_key
from microgrid_gym.envs.spaces import action_space, observation_space
from microgrid_gym.jax import house_changes
from microgrid_gym.jax.backend import JAX
from microgrid_gym.jax.days import JaxDays, JaxGeneratedDays, JaxRecordedDays
from microgrid_gym.jax.params import EnvParams
from microgrid_gym.jax.spaces import Box
from microgrid_gym.model import core
from microgrid_gym.model.days.recorded import RecordedDays
from microgrid_gym.model.days.source import Exogenous
from microgrid_gym.model.devices.base import State
from microgrid_gym.model.houses import HouseSet
from microgrid_gym.model.observation import known_series, observation_bounds
from microgrid_gym.model.problem import Problem


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class EnvState:
    """All that the next step depends on, besides its key, its action and the params.

    Attributes:
        time: The steps played in this episode.
        stocks: By name, as in `info`. These are what an action changes, and what a gradient flows through.
        exogenous: The part that no action changes. It holds nothing that is still to be revealed.
    """

    time: jax.Array
    stocks: dict[str, jax.Array]
    exogenous: Exogenous

    def replace(self, **changes: Any) -> Self:
        """A copy with these fields changed."""
        return dataclasses.replace(self, **changes)


class JaxEnv:
    """What `make` returns. It is called as gymnax's environments are, and never changes.

    Attributes:
        problem: The same description as the Gymnasium environment's.
        default_params: What `make` returns beside it.
    """

    supports_transition_gradients = True
    transition_gradients_enabled = True
    xp = JAX

    def __init__(
        self, name: str, source: Problem | RecordedDays, single_done: bool = False, final_key: str = "final"
    ) -> None:
        if isinstance(source, RecordedDays):
            self.problem: Any = source.problem
            self.houses = source.houses
            self.days: JaxDays = JaxRecordedDays(source)
            self._shown_steps = source.shown_steps
        else:
            self.problem = source
            self.houses = HouseSet.of_house(source)
            self.days = JaxGeneratedDays(source)
            self._shown_steps = np.arange(source.steps + 1) % source.steps
        self._observation_space = observation_space(
            observation_bounds(self.problem, self.houses.known.values)
        )
        self._action_space = action_space(self.problem.layout)
        random_stocks = len(self.problem.start) * self.problem.random_start
        self.numbers_to_begin = self.days.numbers_to_begin + random_stocks
        self.numbers_to_advance = self.days.numbers_to_advance
        self._set_up(name, single_done, final_key)

    def _set_up(self, name: str, single_done: bool, final_key: str) -> None:
        self.name = name
        self.num_actions = self._action_space.shape[0]
        self.default_params = EnvParams(self.days.episode_steps).for_problem(self.problem)
        self._single_done = single_done
        self._final_key = checked_final_key(final_key, self.problem.layout)

    def with_transition_gradients(self) -> Self:
        """gymnax stops gradients until this is called. Here they always flow."""
        return self

    def action_space(self, params: EnvParams | None = None) -> Box:
        """It has `shape`, `low`, `high`, `sample(key)` and `contains(values)`."""
        return Box(self._action_space)

    def observation_space(self, params: EnvParams | None = None) -> Box:
        """Likewise. Its bounds follow `with_house`, unless the numbers are traced or are arrays."""
        changes = self._changes(params)
        numbers = jax.tree.leaves(changes)
        if not numbers or any(house_changes.is_traced(number) or np.ndim(number) for number in numbers):
            return Box(self._observation_space)
        problem = house_changes.changed_problem(self.problem, jax.tree.map(float, changes))
        return Box(observation_space(observation_bounds(problem, self.houses.known.values)))

    @functools.partial(jax.jit, static_argnums=0)
    def reset(self, key: jax.Array, params: EnvParams | None = None) -> tuple[jax.Array, EnvState]:
        """The first observation and the first state of a new episode."""
        return self.reset_env(key, params)

    @functools.partial(jax.jit, static_argnums=0)
    def step(
        self, key: jax.Array, state: EnvState, action: jax.Array, params: EnvParams | None = None
    ) -> tuple[Any, ...]:
        """Play one step. After the last one, the observation and the state are those of a new episode.

        Returns:
            The observation, the state, the reward, `terminated`, `truncated` and `info`. With `single_done`,
            one flag stands for the two. `info["final_observation"]` is the observation before any reset.
        """
        for_step, for_reset = self._draw_numbers(key)
        last_observation, played, reward, terminated, info = self._play(for_step, state, action, params)
        truncated = ~terminated & self.is_truncated(played, params)
        done = terminated | truncated

        fresh = self.begin(for_reset, params)
        state = jax.tree.map(lambda new, old: jnp.where(done, new, old), fresh, played)
        observation = self.get_obs(state, params)
        info["final_observation"] = last_observation
        if self._single_done:
            return observation, state, reward, done, info
        return observation, state, reward, terminated, truncated, info

    def reset_env(self, key: jax.Array, params: EnvParams | None = None) -> tuple[jax.Array, EnvState]:
        """The same as `reset`, but not compiled."""
        state = self.begin(jax.random.uniform(key, (self.numbers_to_begin,)), params)
        return self.get_obs(state, params), state

    def step_env(
        self, key: jax.Array, state: EnvState, action: jax.Array, params: EnvParams | None = None
    ) -> tuple[jax.Array, EnvState, jax.Array, jax.Array, State]:
        """`step` with no reset and no time limit: the observation, state, reward, `terminated` and `info`."""
        for_step, _ = self._draw_numbers(key)
        return self._play(for_step, state, action, params)

    def _play(
        self, uniform: jax.Array, state: EnvState, action: jax.Array, params: EnvParams | None
    ) -> tuple[jax.Array, EnvState, jax.Array, jax.Array, State]:
        action = jnp.asarray(action, float)
        if action.shape != self._action_space.shape:
            raise ValueError(
                f"the action must have shape {self._action_space.shape}, not {action.shape}: for many "
                "environments, use jax.vmap"
            )
        played, reward, info = self.advance(state, jnp.clip(action, -1.0, 1.0), uniform, params)
        info[self._final_key] = info.pop("final")
        return self.get_obs(played, params), played, reward, self.is_terminated(played, params), info

    def observe(
        self,
        key: jax.Array | EnvState | None = None,
        state: EnvState | None = None,
        action: jax.Array | None = None,
        params: EnvParams | None = None,
    ) -> jax.Array:
        """The observation of a state. The key and the action play no part, so `observe(state)` works too."""
        if isinstance(key, EnvState):
            state = key
        if not isinstance(state, EnvState):
            raise TypeError("call observe(state), or observe(key, state, action, params)")
        return self.get_obs(state, params)

    def get_obs(
        self, state: EnvState, params: EnvParams | None = None, key: jax.Array | None = None
    ) -> jax.Array:
        """The observation of a state, under gymnax's older name."""
        layout = self.houses.layout
        known = self.houses.known.at(self.xp, state.exogenous.step)
        if changes := self._changes(params):  # a car's hours show in fields that are known in advance
            t = self.xp.take(self._shown_steps, state.exogenous.step)
            for name, values in known_series(house_changes.changed_problem(self.problem, changes)).items():
                if isinstance(values, jax.Array):
                    shown = layout.scaled(name, self.xp.take(values, t))
                    known = known.at[layout.column(name)].set(shown.astype(known.dtype))
        observation = core.observe(self.xp, layout, known, state.stocks, state.exogenous.seen)
        # A district's goes house after house, in one row or in a row each.
        return jnp.asarray(observation).T.reshape(self._observation_space.shape)

    def is_terminated(self, state: EnvState, params: EnvParams | None = None) -> jax.Array:
        """Whether the episode has played its last step."""
        return state.time == self.days.episode_steps

    def is_truncated(self, state: EnvState, params: EnvParams | None = None) -> jax.Array:
        """Whether it has played `params.max_steps_in_episode`."""
        return state.time >= (params or self.default_params).max_steps_in_episode

    def begin(self, uniform: jax.Array, params: EnvParams | None = None) -> EnvState:
        """The first state of an episode, from `numbers_to_begin` uniform numbers."""
        houses = self._houses_of(params)
        for_days = self.days.numbers_to_begin
        stocks = {}
        for place, (name, stock) in enumerate(
            zip(houses.layout.stock_names, houses.params.stocks, strict=True)
        ):
            share = uniform[..., for_days + place] if houses.has_random_start else jnp.zeros(self.xp.shape)
            stocks[name] = stock.lowest_start + (stock.highest_start - stock.lowest_start) * share
        return EnvState(
            time=jnp.zeros((), int), stocks=stocks, exogenous=self.days.begin(uniform[..., :for_days])
        )

    def advance(
        self, state: EnvState, action: jax.Array, uniform: jax.Array, params: EnvParams | None = None
    ) -> tuple[EnvState, jax.Array, State]:
        """The next state, the reward and `info`, from `numbers_to_advance` uniform numbers."""
        houses = self._houses_of(params)
        now = houses.series.at(self.xp, state.exogenous.step) | self.days.episode_terms(state.exogenous)
        measurements, exogenous = self.days.advance(state.exogenous, uniform)
        time = state.time + 1
        is_last = time == self.days.episode_steps
        info, reward = core.step(
            self.xp, houses.layout, houses.params, state.stocks, now, measurements, list(action), is_last
        )
        if changes := self._changes(params):
            reward = reward * jnp.where(house_changes.is_possible(self.problem, changes), 1.0, jnp.nan)
        stocks = {name: info[name] for name in state.stocks}
        return EnvState(time=time, stocks=stocks, exogenous=exogenous), reward, info

    def _draw_numbers(self, key: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The uniform numbers for a step, and those for the reset that may follow it, from one draw."""
        uniform = jax.random.uniform(key, (self.numbers_to_advance + self.numbers_to_begin,))
        return uniform[: self.numbers_to_advance], uniform[self.numbers_to_advance :]

    def _changes(self, params: EnvParams | None) -> house_changes.Changes:
        if params is None or not params.house:
            return {}
        return house_changes.checked_changes(self.problem, {}, params.house)

    def _houses_of(self, params: EnvParams | None) -> HouseSet:
        """The house with the numbers of `params`, which may be traced."""
        if changes := self._changes(params):
            return self.houses.with_numbers(house_changes.changed_problem(self.problem, changes))
        return self.houses
