"""The trained agents that come with the package, for the three default environments."""

from functools import cache
from pathlib import Path
from typing import Any

from baselines.agent import problem_of
from baselines.gap import Certificate
from baselines.rl.network import NetworkAgent
from baselines.sddp.agents import SDDP, MarkovSDDP
from microgrid_gym import Problem
from microgrid_gym._checks import check_choice
from microgrid_gym.seasons import SEASONS, season_problem

_CLASSES: dict[str, Any] = {
    "sddp": SDDP,
    "markov-sddp": MarkovSDDP,
    "ppo": NetworkAgent,
    "imitation": NetworkAgent,
}


def shipped_path(name: str, season: str) -> Path:
    return Path(__file__).parent / "data" / f"{name}-{season}.npz"


@cache
def _seasons() -> dict[str, str]:
    return {season_problem(season).fingerprint: season for season in SEASONS}


def is_shipped(problem: Problem) -> bool:
    return problem.fingerprint in _seasons()


def pretrained(name: str, env: Any) -> Any:
    """The shipped "sddp", "markov-sddp", "ppo" or "imitation" agent for a default environment."""
    check_choice("the name of a shipped agent", name, _CLASSES)
    problem = problem_of(env)
    if not is_shipped(problem):
        raise ValueError(
            f"the shipped {name} agents are for the three seasons with their default settings, and do not "
            f"match this problem ({problem}): train one for it"
        )
    return _CLASSES[name].load(shipped_path(name, _seasons()[problem.fingerprint]), problem)


def shipped_certificate(problem: Problem) -> Certificate:
    return _certificate(_seasons()[problem.fingerprint])


@cache
def _certificate(season: str) -> Certificate:
    return Certificate(pretrained("markov-sddp", season_problem(season)))
