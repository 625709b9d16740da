"""One update: play a batch of episodes, and follow the gradient of their cost back to the weights."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from baselines.controllers.networks.outputs import Outputs
from baselines.controllers.networks.policy import Policy
from baselines.rl.gradient.courses import Course, Episode
from baselines.rl.gradient.recipe import Recipe
from microgrid_gym.jax.arithmetic import JAX
from microgrid_gym.model.devices.base import State
from microgrid_gym.model.step import bind_step

Layers = list[tuple[Any, Any]]
Cost = Callable[[Layers, jax.Array, Any], jax.Array]
_LAST_LAYER_SCALE = 0.05  # so that the first outputs are near zero
_MUON_RMS = 0.2  # as in Adam's updates, so that one rate serves the matrices and the biases


def first_layers(features: int, outputs: int, recipe: Recipe, seed: int) -> Layers:
    rng = np.random.default_rng(seed)
    sizes = [features, *recipe.hidden, outputs]
    weights = [rng.normal(0, np.sqrt(2 / rows), (rows, columns)) for rows, columns in pairwise(sizes)]
    weights[-1] *= _LAST_LAYER_SCALE
    return [(each.astype(np.float32), np.zeros(each.shape[1], np.float32)) for each in weights]


def bind_cost(course: Course, recipe: Recipe) -> Cost:
    """The mean cost a day of a batch, from the layers, a key, and how much exploration is left (1 to 0)."""
    problem, layout, houses = course.problem, course.problem.layout, recipe.episodes
    house_step, to_action = bind_step(problem, JAX), Outputs(problem.as_observed(), JAX, jnp).action

    def cost(layers: Layers, key: jax.Array, exploration: Any) -> jax.Array:
        def step(stocks: State, given: tuple[Episode, jax.Array]) -> tuple[State, jax.Array]:
            now, noise = given  # each array has a row a house
            inputs = list(now.inputs.T)
            for column, name, offset, scale in layout.stock_fields:
                inputs[column] = (stocks[name] - offset) / scale
            outputs = Policy(course.features, layers).outputs(jnp.stack(inputs, axis=1), jnp)
            action = to_action(outputs + noise, jnp.stack(inputs[: len(layout.fields)], axis=1))
            state = stocks | now.measured
            reward = house_step(now.step, state, action.T, *now.month_share) / problem.price_level
            charge = exploration * recipe.output_cost_eur_per_h * problem.step_h * (outputs**2).sum(axis=1)
            return {name: state[name] for name in stocks}, charge - reward

        days_key, start_key, noise_key = jax.random.split(key, 3)
        episodes = jax.vmap(course.draw, out_axes=1)(jax.random.split(days_key, houses))
        low, high = problem.start_range
        levels = low + (high - low) * jax.random.uniform(start_key, (houses, len(low)))
        shape = course.episode_steps, houses, Outputs.count(problem)
        noise = exploration * recipe.noise * jax.random.normal(noise_key, shape)
        start = dict(zip(layout.stock_names, levels.T, strict=True))
        stocks, costs = jax.lax.scan(step, start, (episodes, noise))
        days = course.episode_steps / problem.steps_per_day
        return (costs.sum(axis=0) + course.end_cost(stocks) / problem.price_level).mean() / days

    return cost


class Descent:
    """Muon, which evens out the directions of each matrix's update. Here it needs far fewer than Adam."""

    def __init__(self, cost: Cost, recipe: Recipe, layers: Layers, seed: int) -> None:
        key = jax.random.key(seed)
        muon = optax.contrib.muon(
            1.0, beta=recipe.momentum, weight_decay=recipe.weight_decay, consistent_rms=_MUON_RMS
        )
        optimiser = optax.chain(optax.clip_by_global_norm(recipe.gradient_norm), muon)

        def update(layers: Layers, moments: Any, batch: int, rate: float, exploration: float) -> Any:
            gradient = jax.grad(cost)(layers, jax.random.fold_in(key, batch), exploration)
            changes, moments = optimiser.update(gradient, moments, layers)
            return jax.tree.map(lambda old, change: old + rate * change, layers, changes), moments

        self._update, self._state = jax.jit(update), (layers, optimiser.init(layers))

    def update(self, batch: int, rate: float, exploration: float) -> None:
        """The batch's number decides its days."""
        self._state = jax.block_until_ready(self._update(*self._state, batch, rate, exploration))

    @property
    def layers(self) -> Layers:
        return jax.tree.map(np.asarray, self._state[0])
