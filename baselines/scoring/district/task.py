"""A district's days and its bound, as a task to score agents on."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from baselines.controllers.base import Env
from baselines.controllers.district.decomposition import Decomposition, decomposition_of
from baselines.controllers.district.planning import DistrictMPC
from baselines.controllers.protocols import Agent
from baselines.scoring.bounds.district_gap import connection_regrets, house_regrets
from baselines.scoring.district.play import DistrictTrajectories, play, plays_in_batch
from baselines.scoring.score import Score
from baselines.scoring.snapshot import Generators
from baselines.scoring.table import currency_code
from baselines.scoring.task import NO_GAP_ON_REPLAYED_DAYS, Outcome, Task
from microgrid_gym.model.days import MAX_STEPS, Days, select_days
from microgrid_gym.model.days.district import SET_SIZE, checked_scenario, draw_days, fixed_days
from microgrid_gym.model.district.problem import District
from microgrid_gym.support.arrays import Array
from microgrid_gym.support.checks import check_count

_CHUNK_HOUSE_STEPS = 120_000  # so that memory stays flat
_ONE_BY_ONE_CHUNK_DAYS = 25  # for an agent that takes as long for each further day
_HOUSE_STEPS_WORTH_A_POOL = 100_000


@dataclass(frozen=True, eq=False)
class DistrictTask(Task):
    """A district, on given days or on its test set.

    Attributes:
        district: The houses and their connection.
        n_days: The number of episodes.
        days: A row for each episode. With None, days of the test set are drawn where they are played, so
            that little has to be sent to a worker.
        decomposition: The bound, or None if no gap is to be measured.
        no_gap: Why there is none.
        is_replayed: Whether the days are the user's own scenarios.
    """

    district: District
    n_days: int
    days: Days | None = None
    decomposition: Decomposition | None = None
    no_gap: str = ""
    is_replayed: bool = False
    first_episode: int = 0

    @classmethod
    def for_comparison(
        cls, district: District, episodes: int | None, scenarios: Mapping[str, Any] | None
    ) -> Self:
        """Return the first `episodes` of the test set, or of the user's `scenarios`, with no bound yet."""
        if episodes is not None:
            check_count("episodes", episodes, 1, MAX_STEPS // district.steps)
        if scenarios is None:
            whole_set = max(SET_SIZE * district.steps_per_day // district.steps, 1)
            return cls(district, n_days=episodes or whole_set)
        days = _replayed_days(district, scenarios, episodes)
        return cls(district, n_days=len(days["load_kw"]), days=days, is_replayed=True)

    def with_bound(self, agents: Iterable[Agent] = (), progress: bool = True) -> Self:
        if self.is_replayed:
            return replace(self, no_gap=NO_GAP_ON_REPLAYED_DAYS)
        if self.district.inexactness:
            return replace(self, no_gap=f"no bound exists: {self.district.inexactness}")
        return replace(self, decomposition=decomposition_of(self.district, progress))

    @property
    def episodes(self) -> int:
        return self.n_days

    @property
    def lower_bound(self) -> float | None:
        return self.decomposition.lower_bound if self.decomposition else None

    def chunks(self, agent: Agent, env: Env | None = None) -> Iterator[Self]:
        district = self.district
        size = max(_CHUNK_HOUSE_STEPS // (district.houses * district.steps), 1)
        # MPC takes a batch, but solves its days one by one.
        if isinstance(agent, DistrictMPC) or not plays_in_batch(district if env is None else env, agent):
            size = min(size, _ONE_BY_ONE_CHUNK_DAYS)
        for first in range(0, self.n_days, size):
            end = min(first + size, self.n_days)
            days = None if self.days is None else select_days(self.days, slice(first, end))
            yield replace(self, n_days=end - first, days=days, first_episode=self.first_episode + first)

    def run(
        self,
        agent: Agent,
        env: Env | None = None,
        *,
        keep_steps: bool = False,
        generators: Generators | None = None,
    ) -> Outcome:
        district = self.district
        days = self.days or fixed_days(district, "assessment", self.first_episode, self.n_days)
        played = play(district if env is None else env, agent, days, self.first_episode, generators)

        steps = {key: values[1:].mean(axis=2).T for key, values in played.states.items()}
        costs = np.column_stack([steps[name].sum(axis=1) for name in district.layout.costs])
        score = Score.without_gaps(agent, costs, steps, played.deciding_s, keep_steps)
        if self.decomposition and not score.perfect_foresight:
            score = _with_gaps(score, self.decomposition, played, flow_kw=district.houses * steps["grid_kw"])
        return Outcome(score, played.opening)

    def is_worth_a_pool(self, slow_agents: int) -> bool:
        return self.n_days * self.district.houses * self.district.steps >= _HOUSE_STEPS_WORTH_A_POOL

    def facts(self) -> dict[str, Any]:
        district = self.district
        limit_kw = district.grid.import_limit_kw
        return {
            "problem": str(district),
            "fingerprint": district.fingerprint,
            "days": "recorded" if self.is_replayed else "assessment",
            "days_per_episode": max(district.steps // district.steps_per_day, 1),
            "step_h": district.step_h,
            "lower_bound": self.lower_bound,
            "no_gap": self.no_gap,
            "data_note": "",
            "notes": [],
            "currency": currency_code(district.connection.currency),
            "houses": district.houses,
            "kinds": [kind.name for kind in district.kinds],
            "import_limit_kw": float(limit_kw) if limit_kw < np.inf else None,
        }

    def notes(self, agents: Mapping[str, Agent], scores: Mapping[str, Score]) -> list[str]:
        if self.decomposition is None:
            return []
        highest_price = self.decomposition.prices.max()
        cars = [kind.ev for kind in self.district.kinds if kind.ev and kind.ev.discharge]
        if not any(highest_price * car.efficiency > car.public_eur_per_kwh for car in cars):
            return []
        return [
            "The bound holds, but may be loose: power gets dearer here than ev.public_eur_per_kwh, and the "
            "bound lets a car bring home more from the road than it lacked."
        ]

    def default_reference(self, agents: Mapping[str, Agent]) -> str | None:
        return "dadp" if "dadp" in agents else None


def _replayed_days(district: District, scenarios: Mapping[str, Any], episodes: int | None) -> Days:
    shape = np.shape(scenarios.get("load_kw", ())) if isinstance(scenarios, Mapping) else ()
    if len(shape) != 3 or not shape[0]:
        raise ValueError(
            f"scenarios must map load_kw and hot_water_kwh to (days, {district.houses}, {district.steps})"
        )
    n_days = shape[0]
    if episodes is not None and episodes > n_days:
        raise ValueError(f"episodes is {episodes}, but the scenarios hold only {n_days}")
    given = checked_scenario(district, scenarios, (n_days,))
    days = draw_days(district, np.random.default_rng(0), n_days, given)  # it draws what they leave out
    return select_days(days, slice(episodes))


def _with_gaps(
    score: Score, decomposition: Decomposition, played: DistrictTrajectories, flow_kw: Array
) -> Score:
    """Add the gaps, and where they arise. `flow_kw` is the whole district's, as (days, steps)."""
    district = decomposition.district
    in_houses = house_regrets(decomposition, played) / district.houses  # (steps, days, houses)
    at_connection = connection_regrets(decomposition, played) / district.houses  # (steps, days)
    by_house = in_houses.mean(axis=1)
    means = {
        "regret": by_house.sum(axis=1) + at_connection.mean(axis=1),
        "houses": by_house,
        "kinds": np.column_stack([by_house[:, houses].sum(axis=1) for houses in district.members]),
        "connection": at_connection.mean(axis=1),
        "flow_kw": flow_kw.mean(axis=0),
        "flow_squared": (flow_kw**2).mean(axis=0),
    }
    return score._replace(gaps=(in_houses.sum(axis=2) + at_connection).sum(axis=0), means=means)
