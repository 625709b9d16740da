"""One house as pure functions over an explicit state."""

import dataclasses
import functools
from typing import Any, Self

import jax
import jax.numpy as jnp

from microgrid_gym.envs.shared import action_space, checked_final_key
from microgrid_gym.jax.arithmetic import JAX
from microgrid_gym.jax.days import Days, Moment
from microgrid_gym.jax.spaces import Box
from microgrid_gym.model.devices.base import State
from microgrid_gym.model.layout import MEASURED
from microgrid_gym.model.problem import Problem
from microgrid_gym.model.step import bind_final_cost, bind_step


class _Replaceable:
    def replace(self, **changes: Any) -> Self:
        """A copy with these fields changed."""
        return dataclasses.replace(self, **changes)  # type: ignore[type-var]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class EnvParams(_Replaceable):
    """The house itself is fixed by `make`, so there is only one parameter.

    Attributes:
        max_steps_in_episode: The episode's length. A lower one truncates it, with no final cost.
    """

    max_steps_in_episode: int


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class EnvState(_Replaceable):
    """All that the next step depends on, besides its key and its action.

    Attributes:
        time: The steps played in this episode.
        stocks: By name, as in `info`. These are what an action changes, and what a gradient flows through.
    """

    time: jax.Array
    stocks: dict[str, jax.Array]
    moment: Moment


class JaxEnv:
    """What `make` returns. It is called as gymnax's environments are, and never changes.

    Attributes:
        problem: The same description as the Gymnasium environment's.
        default_params: What `make` returns beside it.
    """

    supports_transition_gradients = transition_gradients_enabled = True

    def __init__(self, name: str, days: Days, single_done: bool = False, final_key: str = "final") -> None:
        problem, self.days = days.problem, days
        numbers = days.numbers_to_begin + len(problem.start) * problem.random_start, days.numbers_to_advance
        self._describe(name, problem, days.episode_steps, (days.space, action_space(problem)), numbers)
        self._configure(single_done, final_key, problem)
        self._step, self._final_cost = bind_step(problem, JAX), bind_final_cost(problem, JAX)

    def _describe(
        self, name: str, problem: Any, steps: int, spaces: tuple[Any, Any], numbers: tuple[int, int]
    ) -> None:
        """`spaces` are of the observation and the action. `begin` and `advance` take so many `numbers`."""
        self.name, self.problem, self._episode_steps, self._spaces = name, problem, steps, spaces
        self.default_params, self.num_actions = EnvParams(steps), spaces[1].shape[0]
        self._numbers_to_begin, self._numbers_to_advance = numbers

    def _configure(self, single_done: bool, final_key: str, house: Problem) -> None:
        self._single_done, self._final_key = single_done, checked_final_key(final_key, house)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def with_transition_gradients(self) -> Self:
        """gymnax stops gradients until this is called. Here they always flow."""
        return self

    def action_space(self, params: EnvParams | None = None) -> Box:
        """It has `shape`, `low`, `high`, `sample(key)` and `contains(values)`."""
        return Box(self._spaces[1])

    def observation_space(self, params: EnvParams | None = None) -> Box:
        """Likewise."""
        return Box(self._spaces[0])

    @functools.partial(jax.jit, static_argnums=0)
    def reset(self, key: jax.Array, params: EnvParams | None = None) -> tuple[jax.Array, EnvState]:
        """The first observation and the first state of a new episode."""
        state = self.begin(jax.random.uniform(key, (self._numbers_to_begin,)))
        return self.observe(state), state

    @functools.partial(jax.jit, static_argnums=0)
    def step(
        self, key: jax.Array, state: EnvState, action: Any, params: EnvParams | None = None
    ) -> tuple[Any, ...]:
        """Play one step. After the last one, the observation and the state are those of a new episode.

        Returns:
            The observation, the state, the reward, `terminated`, `truncated` and `info`. With `single_done`,
            one flag stands for the two. `info["final_observation"]` is the observation before any reset.
        """
        action = jnp.asarray(action, float)
        if action.shape != (self.num_actions,):
            raise ValueError(
                f"the action must have shape {(self.num_actions,)}, not {action.shape}: for many houses, "
                "use jax.vmap"
            )
        count = self._numbers_to_advance
        uniform = jax.random.uniform(key, (count + self._numbers_to_begin,))
        played, reward, info = self.advance(state, action, uniform[:count])

        terminated = played.time == self._episode_steps
        truncated = ~terminated & (played.time >= (params or self.default_params).max_steps_in_episode)
        done = terminated | truncated
        state = jax.tree.map(lambda new, old: jnp.where(done, new, old), self.begin(uniform[count:]), played)
        info[self._final_key] = info.pop("final")
        info["final_observation"] = self.observe(played)
        flags = (done,) if self._single_done else (terminated, truncated)
        return self.observe(state), state, reward, *flags, info

    def begin(self, uniform: jax.Array) -> EnvState:
        problem, count = self.problem, self.days.numbers_to_begin
        low, high = problem.start_range
        levels = low + (high - low) * uniform[count:] if problem.random_start else jnp.asarray(low, float)
        stocks = dict(zip(problem.layout.stock_names, levels, strict=True))
        return EnvState(jnp.zeros((), int), stocks, self.days.begin(uniform[:count]))

    def advance(
        self, state: EnvState, action: jax.Array, uniform: jax.Array
    ) -> tuple[EnvState, jax.Array, State]:
        """`step` without the reset: the next state, the reward and `info`."""
        measured, moment = self.days.advance(state.moment, uniform)
        info, time = state.stocks | measured, state.time + 1
        t, first, share = state.moment.step, state.moment.step - state.time, []
        if self.days.month_share:
            share = [self.days.month_share(t, first, first + self._episode_steps)]
        reward = self._step(t, info, jnp.clip(action, -1.0, 1.0), *share)
        info["final"] = jnp.where(time == self.days.episode_steps, self._final_cost(info), 0.0)
        stocks = {name: info[name] for name in state.stocks}
        return EnvState(time, stocks, moment), reward - info["final"], info

    def observe(self, state: EnvState) -> jax.Array:
        layout, highest = self.problem.layout, self.days.space.high
        fields = list(self.days.known[state.moment.step])
        for column, name, offset, scale in layout.stock_fields:
            fields[column] = (state.stocks[name] - offset) / scale
        for column, (name, field) in zip(layout.measured_columns, MEASURED.items(), strict=True):
            fields[column] = jnp.minimum(layout.scaled(field, state.moment.seen[name]), highest[column])
        return jnp.stack(fields)
