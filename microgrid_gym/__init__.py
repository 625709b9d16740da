"""A house with a battery, a hot-water tank, electric heating and solar panels, for Gymnasium.

Importing this package registers the environments.
"""

import gymnasium

from microgrid_gym.env import MicrogridEnv
from microgrid_gym.observation import OBSERVATION_FIELDS, decode_observation
from microgrid_gym.problem import Problem
from microgrid_gym.scenarios import assessment_days, optimisation_days
from microgrid_gym.seasons import ENV_IDS
from microgrid_gym.vector import MicrogridVectorEnv

__all__ = [
    "OBSERVATION_FIELDS",
    "MicrogridEnv",
    "MicrogridVectorEnv",
    "Problem",
    "assessment_days",
    "decode_observation",
    "optimisation_days",
]

for _season, _id in ENV_IDS.items():
    gymnasium.register(
        _id,
        entry_point="microgrid_gym.env:MicrogridEnv",
        vector_entry_point="microgrid_gym.vector:MicrogridVectorEnv",
        kwargs={"season": _season},
        # The environment checks its own input and call order, so these wrappers would only cost time.
        order_enforce=False,
        disable_env_checker=True,
    )
