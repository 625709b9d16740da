"""What lets the core and the sources of days run in JAX."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np

from microgrid_gym.model.backends import Columns, Value
from microgrid_gym.support.arrays import Array


class JaxBackend:
    """For houses whose values have this `shape`: () for one house, or (houses,) in a district."""

    maximum = staticmethod(jnp.maximum)
    minimum = staticmethod(jnp.minimum)
    clip = staticmethod(jnp.clip)

    def __init__(self, shape: tuple[int, ...] = ()) -> None:
        self.shape = shape

    def relu(self, value: Value) -> Value:
        return jnp.maximum(value, 0.0)

    def where(self, condition: Value, if_true: Value, if_false: Value) -> Value:
        return jnp.where(condition, if_true, if_false)

    def fill(self, known: Value, columns: Columns, values: Mapping[str, Value]) -> Value:
        fields = list(known)
        for place, key, offset, factor in columns.scalings:
            fields[place] = (values[key] - offset) * factor
        for place, highest in columns.caps:
            fields[place] = jnp.minimum(fields[place], highest)
        return jnp.stack([self.full(field) for field in fields])

    def take(self, table: Value, index: Value) -> Value:
        # XLA holds an index within the table anyway, so JAX need not check it too.
        return _as_jax(table).at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)

    def search(self, ascending: Value, value: Value) -> Value:
        return jnp.sum(_as_jax(ascending) <= value[..., None], axis=-1)

    def to_int(self, value: Value) -> Value:
        return value.astype(int)

    def full(self, value: Value) -> Value:
        return jnp.broadcast_to(value, self.shape)


JAX = JaxBackend()


def _as_jax(table: Value) -> jax.Array:
    """A table becomes a JAX array only during tracing, so it takes the device and precision in use."""
    if isinstance(table, np.ndarray):
        table = table.astype(jax.dtypes.canonicalize_dtype(table.dtype), copy=False)
    return jnp.asarray(table)


class PresetNumbers:
    """Stands in for a random generator, and hands out these uniform numbers one after the other.

    Drawing all of a step's numbers in one call is much quicker than splitting a key for each.
    """

    def __init__(self, uniform: jax.Array) -> None:
        self._uniform = uniform
        self._used = 0

    def random(self, size: tuple[int, ...]) -> Value:
        if self._used == len(self._uniform):  # JAX would repeat the last one, in silence
            raise IndexError(f"only {self._used} random numbers were drawn")
        self._used += 1
        return self._uniform[self._used - 1]

    def standard_normal(self, size: tuple[int, ...]) -> Value:
        uniform = self.random(size)
        return jax.scipy.special.ndtri(jnp.maximum(uniform, jnp.finfo(uniform.dtype).epsneg))

    def choice(self, options: Array, size: tuple[int, ...]) -> Value:
        return JAX.take(options, (self.random(size) * len(options)).astype(int))
