"""The `Arithmetic` under which the devices' own step runs in JAX."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from microgrid_gym.model.devices.base import Arithmetic
from microgrid_gym.support.arrays import Array


class Table:
    """A NumPy array that a traced number can index.

    It becomes a JAX array only as a function is traced, so it takes the device and precision in use then.
    """

    def __init__(self, values: Array) -> None:
        self._values = np.asarray(values)

    def __getitem__(self, index: Any) -> jax.Array:
        values = self._values.astype(jax.dtypes.canonicalize_dtype(self._values.dtype), copy=False)
        return jnp.asarray(values).at[index].get(mode="clip", wrap_negative_indices=False)


JAX = Arithmetic(jnp.maximum, jnp.minimum, jnp.clip, limit=float, factor=float, series=Table)
