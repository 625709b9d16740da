"""The trained agents that come with the package, for the three default environments."""

from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from baselines.controllers.base import problem_of
from baselines.controllers.networks.gradient import GradientAgent
from baselines.controllers.networks.network import NetworkAgent
from baselines.controllers.sddp.agents import SDDP, MarkovSDDP
from baselines.store.cache import train_with_cache
from microgrid_gym import Problem
from microgrid_gym.config.district import default_district
from microgrid_gym.model.district.problem import District
from microgrid_gym.presets.seasons import SEASONS, season_problem
from microgrid_gym.support.checks import check_choice

SHIPPED_HOUSES = (12, 48)
CutAgent = TypeVar("CutAgent", bound=SDDP | MarkovSDDP)
_CLASSES: dict[str, Any] = {
    "sddp": SDDP,
    "markov-sddp": MarkovSDDP,
    "ppo": NetworkAgent,
    "imitation": NetworkAgent,
    "gradient": GradientAgent,
}


def shipped_path(name: str, season: str) -> Path:
    return Path(__file__).parents[1] / "data" / f"{name}-{season}.npz"


def district_path(name: str, season: str, houses: int) -> Path:
    return shipped_path(f"district-{name}", f"{season}-{houses}")


def shipped_district_path(name: str, district: District) -> Path | None:
    """The file of a default district's "bound" or "gradient", if this is one of those that have them."""
    for season in SEASONS if district.houses in SHIPPED_HOUSES else ():
        if district.fingerprint == default_district(season, district.houses).fingerprint:
            return district_path(name, season, district.houses)
    return None


@cache
def _seasons() -> dict[str, str]:
    return {season_problem(season).fingerprint: season for season in SEASONS}


def is_shipped(problem: Problem) -> bool:
    return problem.fingerprint in _seasons()


def season_of(problem: Problem) -> str:
    return _seasons()[problem.fingerprint]


def pretrained(name: str, env: Any) -> Any:
    """A trained agent that comes with the package.

    Args:
        name: "sddp", "markov-sddp", "ppo", "imitation" or "gradient". Of the networks, "imitation" had a
            teacher, and "gradient" learnt through the model: neither is model-free RL.
        env: One of the three seasons, with its default settings. "gradient" also comes for the default
            districts of 12 and 48 houses.

    Returns:
        The agent, ready to act. None of them needs torch or JAX.
    """
    check_choice("the name of a shipped agent", name, _CLASSES)
    if isinstance(getattr(getattr(env, "unwrapped", None), "problem", None), District):
        from baselines.controllers.district.catalogue import district_agent  # which imports this module

        check_choice("the name of a district's shipped agent", name, ["gradient"])
        return district_agent(name, env)
    problem = problem_of(env)
    if not is_shipped(problem):
        raise ValueError(
            f"the shipped {name} agents are for the three seasons with their default settings, and do not "
            f"match this problem ({problem}): train one for it"
        )
    return _CLASSES[name].load(shipped_path(name, season_of(problem)), problem)


def trained(agent: CutAgent, use_shipped: bool = True) -> CutAgent:
    """The agent with cuts: shipped ones if they match it, else cached ones, else new ones that are cached."""
    if use_shipped and is_shipped(agent.problem):
        name = "sddp" if isinstance(agent, SDDP) else "markov-sddp"
        try:
            agent.resume(shipped_path(name, season_of(agent.problem)))
            return agent
        except ValueError:  # they were trained with other settings
            pass
    train_with_cache(agent)
    return agent
