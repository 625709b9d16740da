"""The cost of a batch of districts, in which one network runs every house."""

import math

import jax
import jax.numpy as jnp

from baselines.controllers.networks.features import Features
from baselines.controllers.networks.outputs import as_action, requested_powers_kw
from baselines.controllers.networks.policy import Layers, Policy
from baselines.rl.gradient.descent import Cost
from baselines.rl.gradient.recipe import Recipe
from microgrid_gym.jax.backend import JAX
from microgrid_gym.jax.district import JaxDistrict
from microgrid_gym.model import core
from microgrid_gym.model.core import Measurements
from microgrid_gym.model.days.source import Exogenous
from microgrid_gym.model.devices.base import State
from microgrid_gym.model.district.problem import District

_Chance = tuple[Measurements | None, Measurements]  # what is seen before a step, and what it brings


def districts_in_a_batch(district: District, recipe: Recipe) -> int:
    """The fewest whole districts that have the recipe's number of houses."""
    return math.ceil(recipe.episodes / district.houses)


def district_cost(district: District, features: Features, recipe: Recipe) -> Cost:
    """The function to descend, as `descent.house_cost`, in euros a house and day."""
    env = JaxDistrict(str(district), district)
    houses = env.houses
    count = districts_in_a_batch(district, recipe)
    price_level = district.connection.price_level

    def draw(key: jax.Array) -> tuple[State, _Chance]:
        """One district's starting stocks, and all its steps' chance."""
        reset_key, steps_key = jax.random.split(key)

        def advance(exogenous: Exogenous, uniform: jax.Array) -> tuple[Exogenous, _Chance]:
            measured, following = env.days.advance(exogenous, uniform)
            return following, (exogenous.seen, measured)

        _, first = env.reset(reset_key)
        uniform = jax.random.uniform(
            steps_key, (district.steps, district.houses, env.days.numbers_to_advance)
        )
        _, chance = jax.lax.scan(advance, first.exogenous, uniform)
        return first.stocks, chance

    def observe(t: jax.Array, stocks: State, seen: Measurements | None) -> jax.Array:
        """One district's observations: (houses, fields)."""
        return core.observe(env.xp, houses.layout, houses.known.at(JAX, t), stocks, seen).T

    def cost(layers: Layers, key: jax.Array, exploration: float) -> jax.Array:
        def step(stocks: State, given: tuple[jax.Array, _Chance, jax.Array]) -> tuple[State, jax.Array]:
            t, (seen, measured), noise = given  # each array but t is (districts, houses, ...)
            inputs = jax.vmap(observe, (None, 0, 0))(t, stocks, seen)
            outputs = Policy(features, layers).outputs(inputs.reshape(-1, inputs.shape[-1]), jnp)
            outputs = outputs.reshape(noise.shape)
            powers_kw = requested_powers_kw(houses, JAX, jnp, t, stocks, jnp.moveaxis(outputs + noise, -1, 0))
            action = list(jnp.moveaxis(as_action(houses, powers_kw, jnp), -1, 0))
            now = houses.series.at(JAX, t)
            state, rewards = core.step(JAX, houses.layout, houses.params, stocks, now, measured, action)
            penalty = exploration * recipe.output_cost_eur_per_h * district.step_h * (outputs**2).sum(axis=-1)
            return {name: state[name] for name in stocks}, (penalty - rewards / price_level).mean()

        days_key, noise_key = jax.random.split(key)
        start, chance = jax.vmap(draw, out_axes=(0, 1))(jax.random.split(days_key, count))
        shape = district.steps, count, district.houses, len(district.layout.actions)
        noise = exploration * recipe.noise * jax.random.normal(noise_key, shape)
        stocks, costs = jax.lax.scan(step, start, (jnp.arange(district.steps), chance, noise))
        final_cost = core.final_cost(JAX, houses.layout, houses.params, stocks).mean() / price_level
        return (costs.sum() + final_cost) * district.steps_per_day / district.steps

    return cost
