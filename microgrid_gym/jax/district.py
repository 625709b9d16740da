"""A district in JAX: with one agent for all the houses, or with a row a house."""

import jax
import jax.numpy as jnp
from gymnasium.spaces import Box

from microgrid_gym.envs.spaces import action_space, observation_space
from microgrid_gym.jax.backend import JaxBackend
from microgrid_gym.jax.days import JaxDistrictDays
from microgrid_gym.jax.env import EnvState, JaxEnv
from microgrid_gym.jax.params import EnvParams
from microgrid_gym.model.devices.base import State
from microgrid_gym.model.district.problem import District
from microgrid_gym.model.houses import HouseSet
from microgrid_gym.support.checks import check_choice


class JaxDistrict(JaxEnv):
    """`Microgrid-District-v0`. Its stocks have a value a house, and its reward and `info` are their means."""

    def __init__(
        self, name: str, district: District, single_done: bool = False, final_key: str = "final"
    ) -> None:
        self.problem = district
        self.field_names = district.fields.names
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
        played, own_rewards, info = super().advance(
            state, action.reshape(houses, -1).T, uniform.reshape(houses, -1), params
        )
        return played, *self._reported(own_rewards, info)

    def _reported(self, own_rewards: jax.Array, info: State) -> tuple[jax.Array, State]:
        """The step's reward and `info`, from each house's own."""
        return own_rewards.mean(), {key: jnp.mean(values) for key, values in info.items()}


class JaxDistrictByHouse(JaxDistrict):
    """The district with a row a house in the observation, the action, the reward and `info`.

    Its numbers are those of PettingZoo's form. All houses end together, so `terminated` is one flag.

    Args:
        reward: "shared" splits the district's cost evenly. "own" gives each house its own costs and its part
            of the bill.
    """

    def __init__(
        self,
        name: str,
        district: District,
        single_done: bool = False,
        final_key: str = "final",
        reward: str = "shared",
    ) -> None:
        check_choice("reward", reward, ("shared", "own"))
        super().__init__(name, district, single_done, final_key)
        self.reward = reward
        self.num_actions = len(district.layout.actions)
        self._observation_space = _by_house(self._observation_space, district.houses)
        self._action_space = _by_house(self._action_space, district.houses)

    def _reported(self, own_rewards: jax.Array, info: State) -> tuple[jax.Array, State]:
        rewards = own_rewards if self.reward == "own" else self.xp.full(own_rewards.mean())
        return rewards, {key: self.xp.full(values) for key, values in info.items()}


def _by_house(flat: Box, houses: int) -> Box:
    return Box(flat.low.reshape(houses, -1), flat.high.reshape(houses, -1))
