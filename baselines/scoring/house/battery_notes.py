"""What a comparison can truly say about the battery."""

from collections.abc import Mapping

from baselines.controllers.base import Planner
from baselines.controllers.planning.battery_costs import is_battery_only
from baselines.controllers.protocols import Agent, Foresees
from baselines.controllers.rules.rule import RuleBased, SelfConsumption
from baselines.scoring.intervals import half_width
from baselines.scoring.table import interval
from microgrid_gym import Problem
from microgrid_gym.support.arrays import Array


def battery_notes(problem: Problem, agents: Mapping[str, Agent], costs: Mapping[str, Array]) -> list[str]:
    """Say what the battery saves, if one of the agents leaves it idle. `costs` has each episode's total.

    A battery's saving compares one controller with and without it. Other controllers also save on other
    devices.
    """
    rules = {
        label: agent
        for label, agent in agents.items()
        if isinstance(agent, RuleBased) and type(agent) in (RuleBased, SelfConsumption)
    }
    idle = next((label for label, rule in rules.items() if not rule.use_battery), None)
    if idle is None:
        return []

    days = problem.steps / problem.steps_per_day
    savings = {label: (costs[idle] - costs[label]) / days for label in agents if label != idle}
    causal = [label for label in savings if not isinstance(agents[label], Foresees)]
    # Where there is nothing else to control, every controller without the battery is the idle one.
    comparable = causal if is_battery_only(problem) else [label for label in causal if label in rules]

    notes = []
    if comparable:
        best = max(comparable, key=lambda label: savings[label].mean())
        amount = interval(savings[best].mean(), half_width(savings[best]))
        notes.append(f"Under {best!r}, the battery saves {amount} {problem.currency} a day.")
    if len(comparable) < len(causal):
        notes.append(
            f"The other agents' lead over {idle!r} comes from every device, not from the battery alone: "
            "microgrid savings tells them apart."
        )
    losers = [label for label in causal if isinstance(agents[label], Planner) and savings[label].mean() < 0]
    if losers and not problem.measure_first:
        notes.append(
            f"Leaving the battery idle is cheaper than {' and '.join(map(repr, losers))}. The battery's "
            f"power is set before the step's load is known, so what it gives beyond the load is exported. A "
            f"real inverter follows the load: set measure_first = true."
        )
    return notes
