"""Paired policy gradients: model-free RL for a simulator that can repeat an episode from its seed.

A day's cost is mostly chance, and chance does not depend on the action. So two copies of the environment that
get the same keys meet the same day, and the difference of their returns is due to their actions alone. These
are common random numbers, with antithetic exploration. One update is:

1. Play a batch of pairs. One copy acts on the actor's output plus noise, and its twin on the output minus it.
2. Work out each copy's advantages from the critic, by generalised advantage estimation with no discount.
3. Take half the difference between a copy's advantage and its twin's. That is the paired advantage.
4. Take one plain policy-gradient step on it, and fit the critic so as to bring it towards zero.

The environment is called as gymnax 1.1's are. It is reached through `reset`, `step` and its spaces alone, and
no gradient passes through it. It may have a row for each of several agents, who then share one policy.

This file imports nothing else of the project, so you can copy it and change it. `python paired.py` trains.
"""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax

Env = Any  # with gymnax's `reset`, `step`, `observation_space` and `action_space`
Params = Any  # the environment's, with `max_steps_in_episode`
Layers = list[tuple[jax.Array, jax.Array]]  # the weights and the biases of each
Transform = Callable[[jax.Array], jax.Array]


class Recipe(NamedTuple):
    """The settings, which were chosen on validation days. A step is one step of one agent in one copy."""

    steps: int = 40_000_000
    batch_steps: int = 6144  # a batch is the fewest pairs of whole episodes that have so many
    hidden: tuple[int, ...] = (64, 64)
    actor_rate: float = 0.008  # both learning rates fall to zero in a straight line
    critic_rate: float = 0.003
    momentum: float = 0.9
    gae_lambda: float = 0.9
    reward_scale: float = 1.0  # it should bring an episode's return to a few units
    # The deviation of the noise falls geometrically. Here and below, a tuple has a value for each action.
    first_noise: float = 0.3
    last_noise: float | tuple[float, ...] = 0.04
    # A fading charge on each squared output, which keeps it away from where an action has no more effect.
    output_cost: float | tuple[float, ...] = 0.002
    # An agent's advantage is its own, plus a share of the other agents'. The share rises from this to 1.
    first_team_share: float = 0.5
    # These two are for the ablation. Without pairs, there are no differences to fit the critic to.
    pairs: bool = True
    critic_on_differences: bool = True


class Networks(NamedTuple):
    actor: Layers
    critic: Layers


class TrainState(NamedTuple):
    networks: Networks
    moments: tuple[optax.OptState, ...]  # the optimiser's, for each network


class Batch(NamedTuple):
    """Each array starts with the axes (steps, copies, agents). The copies' second half twins the first."""

    inputs: jax.Array  # and then an axis of features
    noise: jax.Array  # and then an axis of actions; before it is scaled by its deviation
    rewards: jax.Array
    terminated: jax.Array  # its axis of agents has length 1
    last_inputs: jax.Array  # after the last step, so with no axis of steps


def new_layers(key: jax.Array, sizes: list[int]) -> Layers:
    """Return a network by He initialisation, with first outputs near zero."""
    layers = []
    for layer_key, (rows, columns) in zip(
        jax.random.split(key, len(sizes) - 1), pairwise(sizes), strict=True
    ):
        weights = jax.random.normal(layer_key, (rows, columns)) * math.sqrt(2 / rows)
        layers.append((weights, jnp.zeros(columns)))
    last_weights, last_biases = layers[-1]
    return [*layers[:-1], (0.05 * last_weights, last_biases)]


def forward(layers: Layers, inputs: jax.Array) -> jax.Array:
    """Run a network with ReLU between its layers, on inputs whose last axis holds the features."""
    values = inputs.reshape(-1, inputs.shape[-1])
    for weights, biases in layers[:-1]:
        values = jnp.maximum(values @ weights + biases, 0)
    weights, biases = layers[-1]
    return (values @ weights + biases).reshape(*inputs.shape[:-1], -1)


def value(critic: Layers, inputs: jax.Array) -> jax.Array:
    """The critic outputs a price for each feature, and the value is the features' worth at those prices.

    Twins are in nearly the same state, so their difference teaches the value's slopes. A network learns those
    much sooner when they are its own outputs.
    """
    return (forward(critic, inputs) * inputs).sum(axis=-1)


def half_difference(values: jax.Array) -> jax.Array:
    """Return half of each copy's value less its twin's. Chance, which both share, cancels."""
    twins = jnp.roll(values, values.shape[1] // 2, axis=1)
    return (values - twins) / 2


class Paired:
    """The algorithm, for one environment.

    Args:
        env: An environment whose episodes last `params.max_steps_in_episode`. With several agents, its
            observation and its action have a row for each, and its reward has each one's own part.
        params: What its functions take.
        recipe: The settings.
        features: A fixed map from observations to the networks' inputs. By default there is none.
        squash: A fixed map from the actor's outputs to actions. By default, tanh over the action space.
    """

    def __init__(
        self,
        env: Env,
        params: Params,
        recipe: Recipe,
        features: Transform | None = None,
        squash: Transform | None = None,
    ) -> None:
        if not callable(env.action_space):
            raise TypeError("Paired needs an environment in JAX, such as one from microgrid_gym.jax.make")
        space = env.action_space(params)
        self.env = env
        self.params = params
        self.recipe = recipe
        self.features = features or (lambda observations: observations)
        self.squash = squash or (
            lambda outputs: space.low + (space.high - space.low) * (1 + jnp.tanh(outputs)) / 2
        )

        self.action_shape = space.shape
        self.n_agents = math.prod(space.shape[:-1])
        self.n_steps = int(params.max_steps_in_episode)
        pair_steps = 2 * self.n_steps * self.n_agents
        self.n_pairs = math.ceil(recipe.batch_steps / pair_steps)
        self.batch_steps = self.n_pairs * pair_steps

        # Muon evens out the directions of each matrix's update. This size is that of Adam's updates, so that
        # one rate serves the biases too. Gradients are not clipped: rare events decide much of the cost.
        self.optimiser = optax.contrib.muon(1.0, beta=recipe.momentum, consistent_rms=0.2)
        self.update = jax.jit(self._update)

    def new_networks(self, key: jax.Array) -> Networks:
        """Return an untrained actor and critic."""
        observation = jnp.zeros(self.env.observation_space(self.params).shape)
        n_features = self.features(observation).shape[-1]
        sizes = [n_features, *self.recipe.hidden]
        actor_key, critic_key = jax.random.split(key)
        return Networks(
            actor=new_layers(actor_key, [*sizes, self.action_shape[-1]]),
            critic=new_layers(critic_key, [*sizes, n_features]),
        )

    def start(self, networks: Networks) -> TrainState:
        """Return the state from which these networks go on learning."""
        return TrainState(networks, tuple(self.optimiser.init(layers) for layers in networks))

    def act(self, actor: Layers, observations: jax.Array) -> jax.Array:
        """Return the policy's actions, with no noise."""
        return self.squash(forward(actor, self.features(observations)))

    def play(self, actor: Layers, key: jax.Array, deviation: jax.Array) -> Batch:
        """Play one episode in every copy."""
        n_copies = 2 * self.n_pairs
        days_key, noise_key = jax.random.split(key)
        n_distinct = self.n_pairs if self.recipe.pairs else n_copies
        keys = jax.random.split(days_key, (1 + self.n_steps, n_distinct))  # for the reset, and each step
        noise = jax.random.normal(noise_key, (self.n_steps, n_distinct, self.n_agents, self.action_shape[-1]))
        if self.recipe.pairs:
            keys = jnp.concatenate([keys, keys], axis=1)
            noise = jnp.concatenate([noise, -noise], axis=1)

        def inputs_of(observations: jax.Array) -> jax.Array:
            rows = observations.reshape(n_copies * self.n_agents, -1)
            return self.features(rows).reshape(n_copies, self.n_agents, -1)

        def step(carry: tuple[jax.Array, Any], given: tuple[jax.Array, jax.Array]) -> tuple[Any, Any]:
            observations, env_states = carry
            step_keys, step_noise = given
            inputs = inputs_of(observations)
            outputs = forward(actor, inputs) + deviation * step_noise
            actions = self.squash(outputs.reshape(n_copies, *self.action_shape))
            observations, env_states, rewards, terminated, _, info = jax.vmap(self.env.step, (0, 0, 0, None))(
                step_keys, env_states, actions, self.params
            )
            return (observations, env_states), (inputs, rewards, terminated, info["final_observation"])

        first = jax.vmap(self.env.reset, (0, None))(keys[0], self.params)
        _, (inputs, rewards, terminated, after) = jax.lax.scan(step, first, (keys[1:], noise))
        return Batch(
            inputs=inputs,
            noise=noise,
            rewards=self.recipe.reward_scale * rewards.reshape(self.n_steps, n_copies, self.n_agents),
            terminated=terminated.reshape(self.n_steps, n_copies, 1),
            last_inputs=inputs_of(after[-1]),
        )

    def advantages(self, batch: Batch, values: jax.Array, last_values: jax.Array) -> jax.Array:
        """Return each step's λ-return less its value. A truncated episode is worth `last_values` more."""
        goes_on = 1.0 - batch.terminated
        next_values = jnp.concatenate([values[1:], last_values[None]])
        td_errors = batch.rewards + goes_on * next_values - values

        def step_back(later: jax.Array, given: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
            td_error, step_goes_on = given
            advantage = td_error + self.recipe.gae_lambda * step_goes_on * later
            return advantage, advantage

        _, advantages = jax.lax.scan(step_back, jnp.zeros_like(values[0]), (td_errors, goes_on), reverse=True)
        return advantages

    def loss(self, networks: Networks, batch: Batch, deviation: jax.Array, remaining: float) -> jax.Array:
        """Return the sum of the critic's loss and the actor's. They have no weight in common."""
        recipe = self.recipe
        values = value(networks.critic, batch.inputs)
        last_values = value(networks.critic, batch.last_inputs)
        advantages = jax.lax.stop_gradient(self.advantages(batch, values, last_values))

        # Only differences of values reach the actor, so the critic spends nothing on learning their level.
        errors = values - jax.lax.stop_gradient(values + advantages)
        if recipe.pairs and recipe.critic_on_differences:
            errors = half_difference(errors)
        critic_loss = (errors**2).sum()

        if recipe.pairs:
            advantages = half_difference(advantages)
        # The other agents' noise drowns what one agent does to them, so at first it counts for less.
        team_share = 1 - remaining * (1 - recipe.first_team_share)
        advantages += team_share * (advantages.sum(axis=-1, keepdims=True) - advantages)

        # A twin's gradient is nearly the same as its copy's, so the first half of the copies is enough.
        used = slice(self.n_pairs if recipe.pairs else None)
        outputs = forward(networks.actor, batch.inputs[:, used])
        # A Gaussian policy's gradient is advantage · noise / deviation. Both terms here are multiplied by the
        # deviation, or else an action with little noise would swamp the hidden layers.
        gain = advantages[:, used, :, None] * batch.noise[:, used] * outputs
        charge = deviation * jnp.array(recipe.output_cost) * remaining**2 * outputs**2
        actor_loss = (charge - gain).sum() / deviation.mean()
        return critic_loss + actor_loss

    def _update(self, state: TrainState, key: jax.Array, remaining: float, warm_up: float) -> TrainState:
        """Play one batch, and take one step of the optimiser for each network.

        Args:
            remaining: The share of the run that is still to come, from 1 to 0.
            warm_up: A factor on the learning rates, while the optimiser's moments fill.
        """
        recipe = self.recipe
        deviation = recipe.first_noise**remaining * jnp.array(recipe.last_noise) ** (1 - remaining)
        batch = self.play(state.networks.actor, key, deviation)
        gradients = jax.grad(self.loss)(state.networks, batch, deviation, remaining)

        networks = []
        moments = []
        rates = (recipe.actor_rate, recipe.critic_rate)
        for layers, gradient, old_moments, rate in zip(
            state.networks, gradients, state.moments, rates, strict=True
        ):
            changes, new_moments = self.optimiser.update(gradient, old_moments, layers)
            networks.append(optax.tree_utils.tree_add_scale(layers, rate * remaining * warm_up, changes))
            moments.append(new_moments)
        return TrainState(Networks(*networks), tuple(moments))

    def train(self, seed: int = 0, report: Callable[[float, Layers], None] | None = None) -> Layers:
        """Run the whole recipe, and return the actor. `report` gets the share done, and the actor, often."""
        networks_key, batches_key = jax.random.split(jax.random.key(seed))
        state = self.start(self.new_networks(networks_key))
        n_batches = math.ceil(self.recipe.steps / self.batch_steps)
        for batch in range(n_batches):
            key = jax.random.fold_in(batches_key, batch)
            warm_up = min((batch + 1) / 30, 1.0)
            state = jax.block_until_ready(self.update(state, key, 1 - batch / n_batches, warm_up))
            batches_left = n_batches - batch - 1
            if report and batches_left % max(n_batches // 10, 1) == 0:
                report((batch + 1) / n_batches, state.networks.actor)
        return state.networks.actor


if __name__ == "__main__":
    from microgrid_gym.jax import make

    paired = Paired(*make("Microgrid-Summer-v0"), Recipe(steps=10_000_000))

    def print_cost(done: float, actor: Layers) -> None:
        rewards = paired.play(actor, jax.random.key(1), deviation=jnp.zeros(())).rewards
        cost = -rewards.sum(axis=0).mean()
        print(f"{done:.0%}: {cost:.3f} € a day on {paired.n_pairs} fixed days, which are too few for a score")

    paired.train(report=print_cost)
