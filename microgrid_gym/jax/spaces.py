"""A space as gymnax has them."""

import gymnasium
import jax
import jax.numpy as jnp


class Box:
    """Arrays of one `shape` and `dtype`, between `low` and `high`."""

    def __init__(self, space: gymnasium.spaces.Box) -> None:
        self.low = space.low
        self.high = space.high
        self.shape = space.shape
        self.dtype = jnp.float32

    def sample(self, key: jax.Array) -> jax.Array:
        return jax.random.uniform(key, self.shape, self.dtype, self.low, self.high)

    def contains(self, values: jax.Array) -> jax.Array:
        return jnp.all((values >= self.low) & (values <= self.high))
