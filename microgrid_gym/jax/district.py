"""A district in JAX: one agent for all the houses."""

import jax
import jax.numpy as jnp

from microgrid_gym.envs.spaces import action_space, observation_space
from microgrid_gym.jax.backend import JaxBackend
from microgrid_gym.jax.days import JaxDistrictDays
from microgrid_gym.jax.env import EnvState, JaxEnv
from microgrid_gym.jax.params import EnvParams
from microgrid_gym.model.devices.base import State
from microgrid_gym.model.district.problem import District
from microgrid_gym.model.houses import HouseSet


class JaxDistrict(JaxEnv):
    """`Microgrid-District-v0`. Its stocks have a value a house, and its reward and `info` are their means."""

    def __init__(
        self, name: str, district: District, single_done: bool = False, final_key: str = "final"
    ) -> None:
        self.problem = district
        self.houses = HouseSet.of_district(district)
        self.days = JaxDistrictDays(district)
        self.xp = JaxBackend((district.houses,))
        self._observation_space = observation_space(district.fields.bounds, district.houses)
        self._action_space = action_space(district.layout, district.houses)
        self.numbers_to_begin = district.houses * (self.days.numbers_to_begin + len(district.layout.stocks))
        self.numbers_to_advance = district.houses * self.days.numbers_to_advance
        self._set_up(name, single_done, final_key)

    def begin(self, uniform: jax.Array, params: EnvParams | None = None) -> EnvState:
        state = super().begin(uniform.reshape(self.problem.houses, -1), params)
        # The observation shows the last flow, so it is carried like a stock.
        return state.replace(stocks=state.stocks | {"grid_kw": jnp.zeros(self.problem.houses)})

    def advance(
        self, state: EnvState, action: jax.Array, uniform: jax.Array, params: EnvParams | None = None
    ) -> tuple[EnvState, jax.Array, State]:
        houses = self.problem.houses
        played, rewards, info = super().advance(
            state, action.reshape(houses, -1).T, uniform.reshape(houses, -1), params
        )
        return played, rewards.mean(), {key: jnp.mean(values) for key, values in info.items()}
