"""Learning by backpropagation through the house's own step. It uses the model: this is not model-free RL."""

from importlib.util import find_spec

if not (find_spec("jax") and find_spec("optax")):
    raise ImportError(
        "this needs JAX and Optax, from the extra microgrid-gym[jax]: in the checkout, run pip install "
        "'.[jax]'"
    )
