"""The episode that all of a district's NumPy environments play."""

import numpy as np
from gymnasium.error import ResetNeeded

from microgrid_gym.envs.batch import Batch
from microgrid_gym.model.days import MAX_STEPS, Days
from microgrid_gym.model.days.district import draw_days
from microgrid_gym.model.days.generated import GeneratedDays
from microgrid_gym.model.days.replayed import ReplayedDays
from microgrid_gym.model.district.problem import District
from microgrid_gym.model.houses import HouseSet
from microgrid_gym.support.arrays import Array


class DistrictBatch(Batch):
    """`count` copies of a district. Each value of the state is (count, houses)."""

    def __init__(self, district: District, count: int = 1) -> None:
        if count * district.houses * district.steps > MAX_STEPS:
            raise ValueError(
                f"{count:,} districts of {district.houses:,} houses and {district.steps:,} steps pass the "
                f"limit of {MAX_STEPS:,} steps in all: take fewer"
            )
        super().__init__(HouseSet.of_district(district), (count, district.houses), district.steps)
        self.district = district
        self.count = count
        self._generated = GeneratedDays(district.kinds, np.array(district.kind_of))

    def reset(
        self, rng: np.random.Generator, given: Days | None = None, stocks: Array | None = None
    ) -> Array:
        """Start an episode, and return the observations. Days and stocks that are not given are drawn."""
        if stocks is None:
            stocks = self.houses.draw_stocks(rng, self.xp.shape)
        days = draw_days(self.district, rng, self.count, given)
        self._rng = rng
        replayed = ReplayedDays(days, self._generated)
        self.begin(stocks, replayed, replayed.begin(self.xp, rng))
        return self.observe_houses()

    def step_houses(self, actions: Array) -> Array:
        """Play a step of checked (count, houses, devices) actions, and return each house's reward."""
        if self.t is None:
            raise ResetNeeded("call reset() before step()")
        return self.step(actions.transpose(2, 0, 1), self._rng)

    def observe_houses(self) -> Array:
        """The observations, as (count, houses, fields)."""
        return self.observe().transpose(1, 2, 0).copy()

    def table(self) -> Array:
        """A copy of the state, as (keys of `info`, count, houses)."""
        return np.array([self.state[key] for key in self.houses.layout.info_keys])

    def means(self, final_key: str = "final") -> dict[str, Array]:
        """Each key of `info` as the mean over the houses, for each district."""
        keys = [final_key if key == "final" else key for key in self.houses.layout.info_keys]
        return dict(zip(keys, self.table().mean(axis=2), strict=True))

    def text_line(self) -> str:
        """The time, the flow and the bill of the last step."""
        if self.t is None:
            raise ResetNeeded("call reset() before render()")
        hour, minute = divmod(round(60 * self.t * self.district.step_h), 60)
        flow_kw = self.state["grid_kw"].sum()
        bill = self.state["bill"].sum()
        return f"{hour:02d}:{minute:02d}  {self.district}  grid {flow_kw:.1f} kW  bill {bill:.3f} €"
