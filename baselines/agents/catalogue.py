"""From names to a district's agents."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from baselines.agents.district import OneHouse, for_every_house
from baselines.agents.registry import RULES, policy_path, users_agent
from baselines.agents.sb3_files import SavedAgent, load_model, model_path
from baselines.controllers.district.base import EachAlone, district_of
from baselines.controllers.district.dadp import DADP
from baselines.controllers.district.gradient import DistrictGradient
from baselines.controllers.district.planning import DistrictMPC, DistrictOracle
from baselines.controllers.sddp.agents import MarkovSDDP
from baselines.controllers.shipped import shipped_district_path, trained


def _shipped_gradient(env: Any) -> DistrictGradient:
    district = district_of(env)
    if not district or not (path := shipped_district_path("gradient", district)):
        raise ValueError(
            f"gradient is shipped for the default districts of 12 and 48 houses, not for this one "
            f"({district}): train it with microgrid train --algo gradient"
        )
    return DistrictGradient.load(path, env)


def _in_every_house(build: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda env: EachAlone(env, build)


_OURS: dict[str, Callable[[Any], Any]] = {name: _in_every_house(build) for name, build in RULES.items()} | {
    "selfish": _in_every_house(lambda kind: trained(MarkovSDDP(kind))),
    "mpc": DistrictMPC,
    "dadp": DADP,
    "gradient": _shipped_gradient,
    "oracle": DistrictOracle,
}


def district_agent(name: str, env: Any) -> Any:
    """One of our controllers for a district, or a saved agent.

    Args:
        name: rule, timer, selfish, mpc, dadp, gradient, oracle, a saved agent's path, or module:Class.
        env: Either form of the district's environment.

    Returns:
        An agent. Our own `act` on the flat observation of `Microgrid-District-v0`, which is PettingZoo's
        `state()`, and return the flat action.
    """
    if district_of(env) is None:
        raise TypeError(f"expected a district's environment, not {env!r}")
    return _OURS[name](env) if name in _OURS else users_agent(name, env, _OURS, _load)


def _load(path: Path, env: Any) -> Any:
    if (path := policy_path(path)).suffix == ".npz":
        return DistrictGradient.load(path, env)
    house = OneHouse(env)
    if load_model(model_path(path)).action_space == house.action_space or hasattr(env, "possible_agents"):
        return for_every_house(SavedAgent(path, house), house, str(path))
    return SavedAgent(path, env)
