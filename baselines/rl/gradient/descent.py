"""One update: play a batch of episodes, and follow the gradient of their cost back to the weights."""

from collections.abc import Callable
from itertools import pairwise

import jax
import jax.numpy as jnp
import numpy as np
import optax

from baselines.controllers.networks.outputs import Outputs
from baselines.controllers.networks.policy import Layers, Policy
from baselines.rl.gradient.recipe import Recipe
from baselines.rl.gradient.samplers import Episode, EpisodeSampler
from microgrid_gym.jax.backend import JAX, JaxBackend
from microgrid_gym.model import core
from microgrid_gym.model.devices.base import State
from microgrid_gym.model.houses import HouseSet

Cost = Callable[[Layers, jax.Array, float], jax.Array]
_LAST_LAYER_SCALE = 0.05  # so that the first outputs are near zero
_MUON_RMS = 0.2  # as in Adam's updates, so that one rate serves the matrices and the biases


def first_layers(features: int, outputs: int, recipe: Recipe, seed: int) -> Layers:
    """A new network's weights and biases, by He initialisation."""
    rng = np.random.default_rng(seed)
    sizes = [features, *recipe.hidden, outputs]
    weights = [rng.normal(0, np.sqrt(2 / rows), (rows, columns)) for rows, columns in pairwise(sizes)]
    weights[-1] *= _LAST_LAYER_SCALE
    return [(matrix.astype(np.float32), np.zeros(matrix.shape[1], np.float32)) for matrix in weights]


def house_cost(sampler: EpisodeSampler, recipe: Recipe) -> Cost:
    """A batch's mean cost a day, as a function of the layers, a key and the exploration (1 to 0)."""
    problem = sampler.problem
    layout = problem.layout
    house = HouseSet.of_house(problem)
    episodes = recipe.episodes
    xp = JaxBackend((episodes,))
    to_action = Outputs(problem.as_observed(), JAX, jnp).action

    def cost(layers: Layers, key: jax.Array, exploration: float) -> jax.Array:
        def step(stocks: State, given: tuple[Episode, jax.Array]) -> tuple[State, jax.Array]:
            drawn, noise = given  # each array has a row an episode
            inputs = core.observe(xp, layout, drawn.inputs.T, stocks).T
            outputs = Policy(sampler.features, layers).outputs(inputs, jnp)
            action = to_action(outputs + noise, inputs[:, : len(layout.fields)])
            now = house.series.at(xp, drawn.step) | drawn.episode_terms
            state, reward = core.step(xp, layout, house.params, stocks, now, drawn.measured, list(action.T))
            penalty = exploration * recipe.output_cost_eur_per_h * problem.step_h * (outputs**2).sum(axis=1)
            return {name: state[name] for name in stocks}, penalty - reward / problem.price_level

        days_key, start_key, noise_key = jax.random.split(key, 3)
        drawn = jax.vmap(sampler.draw, out_axes=1)(jax.random.split(days_key, episodes))
        low, high = problem.start_range
        levels = low + (high - low) * jax.random.uniform(start_key, (episodes, len(low)))
        start = dict(zip(layout.stock_names, levels.T, strict=True))
        shape = sampler.episode_steps, episodes, Outputs.count(problem)
        noise = exploration * recipe.noise * jax.random.normal(noise_key, shape)

        stocks, costs = jax.lax.scan(step, start, (drawn, noise))
        days = sampler.episode_steps / problem.steps_per_day
        return (costs.sum(axis=0) + sampler.end_cost(stocks) / problem.price_level).mean() / days

    return cost


class Descent:
    """Muon, which evens out the directions of each matrix's update. Here it needs far fewer than Adam."""

    def __init__(self, cost: Cost, recipe: Recipe, layers: Layers, seed: int) -> None:
        key = jax.random.key(seed)
        muon = optax.contrib.muon(
            1.0, beta=recipe.momentum, weight_decay=recipe.weight_decay, consistent_rms=_MUON_RMS
        )
        optimiser = optax.chain(optax.clip_by_global_norm(recipe.gradient_norm), muon)

        def update(
            layers: Layers, moments: optax.OptState, batch: int, rate: float, exploration: float
        ) -> tuple[Layers, optax.OptState]:
            gradient = jax.grad(cost)(layers, jax.random.fold_in(key, batch), exploration)
            changes, moments = optimiser.update(gradient, moments, layers)
            return jax.tree.map(lambda old, change: old + rate * change, layers, changes), moments

        self._update = jax.jit(update)
        self._state = layers, optimiser.init(layers)

    def update(self, batch: int, rate: float, exploration: float) -> None:
        """Play one batch, and take one step of the optimiser. The batch's number decides its days."""
        self._state = jax.block_until_ready(self._update(*self._state, batch, rate, exploration))

    @property
    def layers(self) -> Layers:
        return jax.tree.map(np.asarray, self._state[0])
