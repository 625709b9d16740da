"""Recognising the classes of optional libraries, without importing those libraries."""

import random
import sys

import numpy as np


def is_instance_of(value: object, module: str, class_name: str) -> bool:
    """Like `isinstance`. If nobody has imported `module`, no such value can exist, and it stays unloaded."""
    loaded = sys.modules.get(module)
    return loaded is not None and isinstance(value, getattr(loaded, class_name))


def is_sb3(agent: object) -> bool:
    """Return whether this is a model or a policy of Stable-Baselines3."""
    is_model = is_instance_of(agent, "stable_baselines3.common.base_class", "BaseAlgorithm")
    return is_model or is_instance_of(agent, "stable_baselines3.common.policies", "BasePolicy")


def is_random_generator(value: object) -> bool:
    """Return whether this is a random generator of NumPy, Python or torch."""
    if isinstance(value, np.random.Generator | np.random.RandomState | random.Random):
        return True
    return is_instance_of(value, "torch", "Generator")
