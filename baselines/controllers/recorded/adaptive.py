"""The controller for a real home."""

from typing import Any

from baselines.controllers.base import problem_of
from baselines.controllers.planning.battery_costs import is_battery_only
from baselines.controllers.recorded.analogues import AnalogueDP
from baselines.controllers.recorded.rolling import RecordedController, RollingMPC

_FUTURES = 5


def adaptive(env: Any) -> RecordedController:
    """Build a controller that refits on the past as it goes, and plans against the spread of what may come.

    One battery gets dynamic programming over many past days. With more devices that has too many states, so
    they get an LP in which the last few days share the first decision.
    """
    if is_battery_only(problem_of(env)):
        return AnalogueDP(env)
    return RollingMPC(env, futures=_FUTURES)
