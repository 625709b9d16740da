"""A house with a battery, a hot-water tank, electric heating and solar panels, for Gymnasium.

Importing this package registers the environments.
"""

from typing import TYPE_CHECKING, Any

import gymnasium

from microgrid_gym.actions import SelfConsumptionActions
from microgrid_gym.env import MicrogridEnv
from microgrid_gym.envs.ids import DISTRICT_ID, ENV_IDS, HOUSE_ID, RECORDED_ID
from microgrid_gym.layout import decode_observation
from microgrid_gym.model.days import assessment_days, optimisation_days
from microgrid_gym.model.layout import OBSERVATION_FIELDS
from microgrid_gym.model.problem import Problem
from microgrid_gym.rewards import SteadyRewards
from microgrid_gym.vector import MicrogridVectorEnv
from microgrid_gym.wrappers import DiscreteActions, ForecastObservation

if TYPE_CHECKING:
    from microgrid_gym.config import House
    from microgrid_gym.homes.meters import read_meter

__all__ = [
    "OBSERVATION_FIELDS",
    "DiscreteActions",
    "ForecastObservation",
    "House",
    "MicrogridEnv",
    "MicrogridVectorEnv",
    "Problem",
    "SelfConsumptionActions",
    "SteadyRewards",
    "assessment_days",
    "decode_observation",
    "optimisation_days",
    "read_meter",
]

for _season, _id in [*ENV_IDS.items(), (None, HOUSE_ID)]:
    gymnasium.register(
        _id,
        entry_point="microgrid_gym.env:MicrogridEnv",
        vector_entry_point="microgrid_gym.vector:MicrogridVectorEnv",
        kwargs={"season": _season},
        # The environment checks its own input and call order, so these wrappers would only cost time.
        order_enforce=False,
        disable_env_checker=True,
    )
gymnasium.register(
    RECORDED_ID,
    entry_point="microgrid_gym.recorded.env:RecordedEnv",
    vector_entry_point="microgrid_gym.recorded.vector:RecordedVectorEnv",
    order_enforce=False,
    disable_env_checker=True,
)
gymnasium.register(
    DISTRICT_ID,
    entry_point="microgrid_gym.district:DistrictEnv",
    vector_entry_point="microgrid_gym.district:DistrictVectorEnv",
    order_enforce=False,
    disable_env_checker=True,
)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        from importlib.metadata import version

        return version("microgrid-gym")
    # These two bring in pydantic and pandas, which the three seasons do not need.
    if name == "House":
        from microgrid_gym.config import House

        return House
    if name == "read_meter":
        from microgrid_gym.homes.meters import read_meter

        return read_meter
    raise AttributeError(f"module 'microgrid_gym' has no attribute {name!r}")
