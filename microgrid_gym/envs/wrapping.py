"""What our wrappers need to know of the environment inside them."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import VectorEnv

from microgrid_gym.envs.single import HouseEnv
from microgrid_gym.envs.vector import BatchEnv
from microgrid_gym.model.district.problem import District
from microgrid_gym.model.problem import Problem
from microgrid_gym.support.arrays import Array

AnyEnv = gymnasium.Env | VectorEnv
Rows = Array | slice


def houses_of(env: AnyEnv) -> list[tuple[Problem, Rows]]:
    """Each distinct house of an environment, with the rows that it plays in a vector one."""
    bare: Any = env.unwrapped
    if isinstance(vars(bare).get("problem"), District):
        raise TypeError("this wrapper is for one house, and not for a district")
    if not isinstance(bare, HouseEnv | BatchEnv):
        raise TypeError(
            "this is not the native vector environment: give make_vec the wrapper as wrappers=[...]"
        )
    kinds = getattr(bare, "kinds", None) or [bare.problem]  # type: ignore[union-attr]
    if len(kinds) == 1:
        return [(kinds[0], slice(None))]
    return [(kind, np.flatnonzero(bare.kind_of == place)) for place, kind in enumerate(kinds)]  # type: ignore[union-attr]


def check_bare_observations(env: AnyEnv, wrapper: str) -> None:
    """Refuse an environment whose observations another wrapper has changed."""
    houses_of(env)
    if env.observation_space != env.unwrapped.observation_space:
        raise ValueError(f"{wrapper} reads the bare observation: apply it before other observation wrappers")


def check_bare_actions(env: AnyEnv, wrapper: str) -> None:
    """Refuse an environment whose actions another wrapper has rescaled or replaced."""
    houses_of(env)
    space: Any = env.action_space
    bare: Any = env.unwrapped.action_space
    # Gymnasium's ClipAction only takes the bounds away, and every action keeps its meaning.
    is_unbounded = (
        space.shape == bare.shape and hasattr(space, "low") and np.isinf([space.low, space.high]).all()
    )
    if space != bare and not is_unbounded:
        raise ValueError(f"{wrapper} gives plain actions: apply it before other action wrappers")
