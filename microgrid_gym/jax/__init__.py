"""The environments in JAX: pure functions, which can be compiled and differentiated."""

from importlib.util import find_spec

if not find_spec("jax"):
    raise ImportError(
        "this needs JAX, from the extra microgrid-gym[jax]: in the checkout, run pip install '.[jax]'"
    )

from microgrid_gym.jax.env import EnvState, JaxEnv
from microgrid_gym.jax.making import make
from microgrid_gym.jax.params import EnvParams

__all__ = ["EnvParams", "EnvState", "JaxEnv", "make"]
