"""Refusing an agent that cannot play a problem, before any time is spent on it."""

from baselines.controllers.base import Controller, Planner
from baselines.controllers.district.base import DistrictController
from baselines.controllers.planning.oracle import PerfectForesight
from baselines.controllers.protocols import Agent, Foresees, NamesProblem
from baselines.controllers.sddp.agents import CutAgent
from microgrid_gym import Problem
from microgrid_gym.model.district.problem import District


def check_fits(agent: Agent, problem: Problem | District, name: str) -> None:
    """Raise an error if the agent is untrained, or was built for another problem. Errors call it `name`."""
    if isinstance(problem, District):
        _check_fits_district(agent, problem, name)
    elif problem.is_recorded:
        _check_fits_recorded_days(agent, problem, name)
    else:
        _check_fits_house(agent, problem, name)


def _check_fits_house(agent: Agent, problem: Problem, name: str) -> None:
    if isinstance(agent, CutAgent):
        agent.check_trained()
    built_for = agent.problem if isinstance(agent, NamesProblem) else None
    if isinstance(built_for, Problem | District) and built_for.fingerprint != problem.fingerprint:
        raise ValueError(f"{name} was built for another problem ({built_for}), not for this one ({problem})")


def _check_fits_district(agent: Agent, district: District, name: str) -> None:
    if isinstance(agent, DistrictController) and agent.problem.fingerprint != district.fingerprint:
        raise ValueError(f"{name} was built for another district ({agent.problem}), not for {district}")


def _check_fits_recorded_days(agent: Agent, problem: Problem, name: str) -> None:
    # The back-test knows how to plan the whole run for our own oracle, and for no other.
    foresees_one_day = isinstance(agent, Foresees) and type(agent) is not PerfectForesight
    if isinstance(agent, Planner) or foresees_one_day:
        raise ValueError(
            f"{name} plans for one fixed day, and recorded days all differ: use the names mpc, adaptive or "
            "oracle"
        )
    if isinstance(agent, Controller) and _equipment(agent.problem) != _equipment(problem):
        raise ValueError(f"{name} was built for another house ({agent.problem}), not for {problem}")


def _equipment(problem: Problem) -> tuple[object, ...]:
    """Return what makes two problems the same house, whichever of its days they hold."""
    return problem.devices, problem.grid, problem.step_h, problem.measure_first, len(problem.peaks)
