"""A district as pure functions over an explicit state."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from microgrid_gym.envs.district_view import FLOW_SCALE_KW, View
from microgrid_gym.jax.arithmetic import JAX, Table
from microgrid_gym.jax.days import GeneratedDays, Measured, Moment
from microgrid_gym.jax.env import EnvState, JaxEnv
from microgrid_gym.model.devices.base import State
from microgrid_gym.model.district.problem import District
from microgrid_gym.model.district.step import bind_final_cost, bind_step


class DistrictDays:
    """Each house's own days, side by side. Every value of a `Moment` has one entry a house."""

    def __init__(self, district: District) -> None:
        self._members, self._days = district.members, [GeneratedDays(each) for each in district.kinds]
        self._order = np.concatenate(self._members).argsort()
        self.numbers_to_begin = max(each.numbers_to_begin for each in self._days)  # for each house
        self.numbers_to_advance = max(each.numbers_to_advance for each in self._days)

    def _joined(self, by_kind: list[Any]) -> Any:
        return jax.tree.map(lambda *parts: jnp.concatenate(parts)[self._order], *by_kind)

    def begin(self, uniform: jax.Array) -> Moment:
        """`uniform` is (houses, numbers)."""
        pairs = zip(self._days, self._members, strict=True)
        return self._joined([jax.vmap(days.begin)(uniform[own]) for days, own in pairs])

    def advance(self, now: Moment, uniform: jax.Array) -> tuple[Measured, Moment]:
        by_kind = []
        for days, own in zip(self._days, self._members, strict=True):
            moments = jax.tree.map(lambda values, own=own: values[own], now)
            by_kind.append(jax.vmap(days.advance)(moments, uniform[own]))
        return self._joined(by_kind)


class JaxDistrict(JaxEnv):
    """`Microgrid-District-v0`. Its stocks have a value a house, and its `info` holds their means."""

    def __init__(
        self, name: str, district: District, single_done: bool = False, final_key: str = "final"
    ) -> None:
        self.district, self.view, self.houses_days = district, View(district), DistrictDays(district)
        days, stocks = self.houses_days, len(district.layout.stocks)
        numbers = days.numbers_to_begin + stocks, days.numbers_to_advance
        self._describe(
            name,
            district,
            district.steps,
            self.view.flat_spaces(district),
            (district.houses * numbers[0], district.houses * numbers[1]),
        )
        self._configure(single_done, final_key, district.connection)
        self._step, self._final_cost = bind_step(district, JAX), bind_final_cost(district, JAX)
        self._known, self._kind_of = Table(self.view.known), np.array(district.kind_of)

    def begin(self, uniform: jax.Array) -> EnvState:
        district, count = self.district, self.houses_days.numbers_to_begin
        uniform = uniform.reshape(district.houses, -1)
        low, high = district.by_house([each.start_range for each in district.padded]).swapaxes(0, 1)
        levels = low + (high - low) * uniform[:, count:]
        stocks = dict(zip(district.layout.stock_names, levels.T, strict=True))
        # The observation shows the last flow, so it is carried like a stock.
        stocks["grid_kw"] = jnp.zeros(district.houses)
        return EnvState(jnp.zeros((), int), stocks, self.houses_days.begin(uniform[:, :count]))

    def advance(
        self, state: EnvState, action: jax.Array, uniform: jax.Array
    ) -> tuple[EnvState, jax.Array, State]:
        houses = self.district.houses
        measured, moment = self.houses_days.advance(state.moment, uniform.reshape(houses, -1))
        values, time = state.stocks | measured, state.time + 1
        costs = self._step(state.time, values, jnp.clip(action, -1.0, 1.0).reshape(houses, -1).T)
        values["final"] = jnp.where(time == self.district.steps, self._final_cost(values), 0.0)
        played = EnvState(time, {name: values[name] for name in state.stocks}, moment)
        return played, -(costs + values["final"]).mean(), {key: each.mean() for key, each in values.items()}

    def observe(self, state: EnvState) -> jax.Array:
        return self.observe_houses(state.time, state.stocks | state.moment.seen).ravel()

    def observe_houses(self, t: jax.Array, shown: State) -> jax.Array:
        """(houses, fields), from the stocks, the last flows and what has been measured."""
        view, houses = self.view, self.district.houses
        fields = list(self._known[t][self._kind_of].T)
        for i, (column, key) in enumerate(zip(view.changing, view.keys, strict=True)):
            fields[column] = jnp.minimum(
                (shown[key] - view.offset[column]) / view.scale[column], view.highest[i]
            )
            fields[view.means.start + i] = jnp.full(houses, fields[column].mean())
        flow = jnp.clip(shown["grid_kw"].mean() / FLOW_SCALE_KW, -view.most_flow, view.most_flow)
        fields[view.flow] = jnp.full(houses, flow)
        return jnp.stack(fields, axis=1)
