"""The trained agents that come with the package, for the default houses and districts."""

from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from baselines.controllers.base import EnvOrProblem, problem_of
from baselines.controllers.district.base import district_of
from baselines.controllers.district.network import DistrictNetwork
from baselines.controllers.networks.network import NetworkAgent
from baselines.controllers.sddp.agents import SDDP, MarkovSDDP
from baselines.store.cache import train_with_cache
from microgrid_gym import Problem
from microgrid_gym.model.district.problem import District
from microgrid_gym.presets.district import default_district
from microgrid_gym.presets.seasons import SEASONS, season_problem
from microgrid_gym.support.checks import check_choice

SHIPPED_HOUSES = (12, 48)  # the sizes of the default districts that have shipped files
PAIRED_DISTRICT = ("winter", 12)  # the one that "paired" is shipped for
AnySDDP = TypeVar("AnySDDP", bound=SDDP | MarkovSDDP)
_CLASSES: dict[str, type[SDDP | MarkovSDDP | NetworkAgent]] = {
    "sddp": SDDP,
    "markov-sddp": MarkovSDDP,
    "ppo": NetworkAgent,
    "imitation": NetworkAgent,
    "gradient": NetworkAgent,
    "paired": NetworkAgent,
}
_SHIPPED_DISTRICTS = {
    "gradient": "the default districts of 12 and 48 houses",
    "paired": "the default district of 12 houses in winter",
}


def shipped_path(name: str, season: str) -> Path:
    """Return the path of a shipped file for a season's default house."""
    return Path(__file__).parents[1] / "data" / f"{name}-{season}.npz"


def district_path(name: str, season: str, houses: int) -> Path:
    """Return the path of a shipped file for a season's default district."""
    return shipped_path(f"district-{name}", f"{season}-{houses}")


def shipped_district_path(name: str, district: District) -> Path | None:
    """Return the path of a district's shipped "bound", "gradient" or "paired", or None if it has none."""
    if district.houses not in SHIPPED_HOUSES:
        return None
    for season in SEASONS:
        if district.fingerprint == default_district(season, district.houses).fingerprint:
            path = district_path(name, season, district.houses)
            return path if name != "paired" or (season, district.houses) == PAIRED_DISTRICT else None
    return None


@cache
def _seasons_by_fingerprint() -> dict[str, str]:
    return {season_problem(season).fingerprint: season for season in SEASONS}


def is_shipped(problem: Problem) -> bool:
    """Return whether this is one of the default houses, for which trained agents are shipped."""
    return problem.fingerprint in _seasons_by_fingerprint()


def season_of(problem: Problem) -> str:
    """Return the season of a default house."""
    return _seasons_by_fingerprint()[problem.fingerprint]


def pretrained(name: str, env: EnvOrProblem) -> Any:
    """Load a trained agent that comes with the package.

    Args:
        name: "sddp", "markov-sddp", "paired", "ppo", "imitation" or "gradient". Of the networks, "paired" is
            model-free RL. The rewards of "ppo" used the demand's distribution, "imitation" had a teacher, and
            "gradient" learnt through the model.
        env: One of the three seasons, with its default settings. "gradient" also comes for the default
            districts of 12 and 48 houses, and "paired" for that of 12 houses in winter.

    Returns:
        The agent, ready to act. None of them needs torch or JAX.
    """
    check_choice("the name of a shipped agent", name, _CLASSES)
    district = district_of(env)
    if district is not None:
        check_choice("the name of a district's shipped agent", name, _SHIPPED_DISTRICTS)
        return _pretrained_for_district(name, district)

    problem = problem_of(env)
    if not is_shipped(problem):
        command = f" with microgrid train --algo {name}" if name in ("paired", "gradient", "ppo") else ""
        raise ValueError(
            f"the shipped {name} agents are for the three seasons with their default settings, and do not "
            f"match this problem ({problem}): train one for it{command}"
        )
    return _CLASSES[name].load(shipped_path(name, season_of(problem)), problem)


def _pretrained_for_district(name: str, district: District) -> DistrictNetwork:
    path = shipped_district_path(name, district)
    if path is None:
        raise ValueError(
            f"{name} is shipped for {_SHIPPED_DISTRICTS[name]}, not for this one ({district}): train it with "
            f"microgrid train --algo {name}"
        )
    return DistrictNetwork.load(path, district)


def trained(agent: AnySDDP, use_shipped: bool = True) -> AnySDDP:
    """Give an SDDP agent its cuts, and return it.

    It gets the shipped cuts if they match it, or else cached ones. Otherwise it trains, and fills the cache.
    """
    if use_shipped and is_shipped(agent.problem):
        name = "sddp" if isinstance(agent, SDDP) else "markov-sddp"
        try:
            agent.resume(shipped_path(name, season_of(agent.problem)))
            return agent
        except ValueError:  # they were trained with other settings
            pass
    train_with_cache(agent)
    return agent
