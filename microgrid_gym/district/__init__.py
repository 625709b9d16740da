"""A district: houses that share one connection and one bill."""

from typing import TYPE_CHECKING

from microgrid_gym.district.env import DistrictEnv
from microgrid_gym.district.vector import DistrictVectorEnv
from microgrid_gym.envs.arguments import DistrictConfig
from microgrid_gym.model.devices import Grid
from microgrid_gym.model.district.problem import District

if TYPE_CHECKING:
    from microgrid_gym.district.parallel import ParallelDistrict

__all__ = ["District", "DistrictEnv", "DistrictVectorEnv", "Grid", "parallel_env"]


def parallel_env(
    season: str | District | None = None,
    houses: int | None = None,
    reward: str = "shared",
    *,
    config: DistrictConfig = None,
    render_mode: str | None = None,
) -> "ParallelDistrict":
    """PettingZoo's `ParallelEnv`, with an agent for each house: `house_0`, `house_1` and so on.

    All have the same spaces, so one network can serve them all. `state()` is for a central critic. The
    rewards add up to minus the district's cost, in euros.

    Args:
        season: As for `DistrictEnv`.
        houses: As for `DistrictEnv`.
        reward: "shared" splits the district's cost evenly. "own" gives each house its own costs, a part
            of the energy bill by its flow, and an even part of any standing charge.
        config: As for `DistrictEnv`.
        render_mode: "ansi", for a line a step.
    """
    try:
        from microgrid_gym.district.parallel import ParallelDistrict
    except ModuleNotFoundError as error:
        if error.name != "pettingzoo":
            raise
        raise ImportError(
            "parallel_env needs PettingZoo: in the checkout, run pip install '.[district]'"
        ) from None
    return ParallelDistrict(season, houses, reward, config, render_mode)
