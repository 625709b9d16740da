"""What a comparison can truly say about the battery."""

from collections.abc import Mapping
from typing import Any

from baselines.controllers.base import Planner
from baselines.controllers.planning.battery_costs import is_battery_only
from baselines.controllers.protocols import Foresees
from baselines.controllers.rules.rule import RuleBased, SelfConsumption
from baselines.scoring.intervals import half_width
from baselines.scoring.table import interval
from microgrid_gym import Problem
from microgrid_gym.support.arrays import Array


def battery_notes(problem: Problem, agents: Mapping[str, Any], costs: Mapping[str, Array]) -> list[str]:
    """A battery's saving compares one controller with and without it. Others also save on other devices."""
    rules = {name: each for name, each in agents.items() if type(each) in (RuleBased, SelfConsumption)}
    idle = next((name for name, rule in rules.items() if not rule.use_battery), None)
    if idle is None:
        return []
    days = problem.steps / problem.steps_per_day
    savings = {name: (costs[idle] - costs[name]) / days for name in agents if name != idle}
    causal = [name for name in savings if not isinstance(agents[name], Foresees)]
    # Where there is nothing else to control, every controller without the battery is the idle one.
    comparable = causal if is_battery_only(problem) else [name for name in causal if name in rules]
    notes = []
    if comparable:
        best = max(comparable, key=lambda name: savings[name].mean())
        amount = interval(savings[best].mean(), half_width(savings[best]))
        notes.append(f"Under {best!r}, the battery saves {amount} {problem.currency} a day.")
    if len(comparable) < len(causal):
        notes.append(
            f"The other agents' lead over {idle!r} comes from every device, not from the battery alone: "
            "microgrid savings tells them apart."
        )
    losers = [name for name in causal if isinstance(agents[name], Planner) and savings[name].mean() < 0]
    if losers and not problem.measure_first:
        notes.append(
            f"Leaving the battery idle is cheaper than {' and '.join(map(repr, losers))}. The battery's "
            f"power is set before the step's load is known, so what it gives beyond the load is exported. A "
            f"real inverter follows the load: set measure_first = true."
        )
    return notes
