"""Following a district's training."""

from functools import cached_property
from typing import Any

from baselines.agents.catalogue import district_agent
from baselines.agents.district import as_district_agent
from baselines.controllers.district.decomposition import decomposition_of
from baselines.rl.validation import Validation
from baselines.scoring.district.comparison import score
from baselines.scoring.district.play import play
from microgrid_gym.district import District, DistrictEnv
from microgrid_gym.model.district.days import fixed_days

_HOUSE_STEPS = 50_000  # in a score


class DistrictValidation(Validation):
    """In euros a house, with the days' luck taken out where there is a bound."""

    def __init__(self, district: District) -> None:
        self._district, self._env = district, DistrictEnv(district)
        self._days = fixed_days(
            district, "validation", 0, max(_HOUSE_STEPS // (district.houses * district.steps), 2)
        )

    @cached_property
    def _found(self) -> Any:
        return None if self._district.inexactness else decomposition_of(self._district)

    @cached_property
    def references(self) -> dict[str, float]:  # type: ignore[override]
        costs = {name: self.cost(district_agent(name, self._env)) for name in ("timer", "dadp")}
        return costs | ({"bound": self._found.lower_bound} if self._found else {})

    def cost(self, agent: Any) -> float:
        agent = as_district_agent(agent, self._env, "the model")
        scored = score(self._district, agent, play(self._env, agent, self._days, 0), self._found, False)
        if self._found:
            return self._found.lower_bound + float(scored.gaps.mean())
        return float(scored.costs.sum(axis=1).mean())
