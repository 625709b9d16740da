"""The cost of a batch of districts, in which one network runs every house."""

import math
from typing import Any

import jax
import jax.numpy as jnp

from baselines.controllers.district.gradient import bind_actions
from baselines.controllers.networks.features import Features
from baselines.controllers.networks.policy import Policy
from baselines.rl.gradient.descent import Cost, Layers
from baselines.rl.gradient.recipe import Recipe
from microgrid_gym.jax.arithmetic import JAX
from microgrid_gym.jax.district import JaxDistrict
from microgrid_gym.model.devices.base import State
from microgrid_gym.model.district.problem import District
from microgrid_gym.model.district.step import bind_final_cost, bind_step


def districts_in_a_batch(district: District, recipe: Recipe) -> int:
    return math.ceil(recipe.episodes / district.houses)


def bind_district_cost(district: District, features: Features, recipe: Recipe) -> Cost:
    """As `descent.bind_cost`, in euros a house and day."""
    env, count = JaxDistrict(str(district), district), districts_in_a_batch(district, recipe)
    step_houses, final_cost = bind_step(district, JAX), bind_final_cost(district, JAX)
    level = district.connection.price_level
    to_actions, days = bind_actions(district, JAX, jnp), env.houses_days

    def draw(key: jax.Array) -> tuple[State, Any]:
        """The stocks at the start, and for each step what is seen before it and what it brings."""
        first_key, later_key = jax.random.split(key)

        def advance(now: Any, uniform: jax.Array) -> Any:
            measured, following = days.advance(now, uniform)
            return following, (now.seen, measured)

        first = env.reset(first_key)[1]
        uniform = jax.random.uniform(later_key, (district.steps, district.houses, days.numbers_to_advance))
        return first.stocks, jax.lax.scan(advance, first.moment, uniform)[1]

    def cost(layers: Layers, key: jax.Array, exploration: Any) -> jax.Array:
        def step(stocks: State, given: Any) -> tuple[State, jax.Array]:
            t, (seen, measured), noise = given  # each array but t is (districts, houses)
            inputs = jax.vmap(env.observe_houses, (None, 0))(t, stocks | seen)
            outputs = (
                Policy(features, layers)
                .outputs(inputs.reshape(-1, inputs.shape[-1]), jnp)
                .reshape(noise.shape)
            )
            state = stocks | measured
            costs = step_houses(t, state, to_actions(t, stocks, outputs + noise))
            charge = exploration * recipe.output_cost_eur_per_h * district.step_h * (outputs**2).sum(axis=-1)
            return {name: state[name] for name in stocks}, (costs / level + charge).mean()

        days_key, noise_key = jax.random.split(key)
        start, chance = jax.vmap(draw, out_axes=(0, 1))(jax.random.split(days_key, count))
        shape = district.steps, count, district.houses, len(district.layout.actions)
        noise = exploration * recipe.noise * jax.random.normal(noise_key, shape)
        stocks, costs = jax.lax.scan(step, start, (jnp.arange(district.steps), chance, noise))
        return (costs.sum() + final_cost(stocks).mean() / level) * district.steps_per_day / district.steps

    return cost
