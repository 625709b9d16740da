"""The Gymnasium environment."""

from typing import Any

import gymnasium

from microgrid_gym.envs.arguments import HouseConfig, Options, build_problem, checked_options
from microgrid_gym.envs.single import HouseEnv
from microgrid_gym.model.days import Days, checked_days
from microgrid_gym.model.days.whole_day import as_floats, draw_day, draw_stocks, seen_by_step
from microgrid_gym.model.houses import HouseSet
from microgrid_gym.model.observation import observation_bounds, with_measurements
from microgrid_gym.model.problem import Problem
from microgrid_gym.support.arrays import Array


class MicrogridEnv(HouseEnv, gymnasium.Env):  # skrl knows an environment by its direct bases
    """One day of a house with a battery, a hot-water tank, electric heating and solar panels.

    The day has 96 steps of 15 minutes from midnight. The agent picks three powers first; the step's load,
    hot-water draw and PV output are revealed afterwards.

    ## Action

    `Box(-1, 1, (3,))`. Zero is idle. Values outside the box are clipped, and a request is then cut to what
    the battery and the tank admit.

    | index | power, kW |
    |---|---|
    | 0 | battery: 0.6 · a, positive charges |
    | 1 | tank heater: 2 · max(a, 0) |
    | 2 | room heater: 6 · max(a, 0) |

    ## Observation

    Twelve float32 values, which `OBSERVATION_FIELDS` names: the time, the four stocks, the last step's load,
    PV output and draw, and the coming step's conditions. `decode_observation` gives them in their units, and
    docs/environment.md lists their scales.

    ## Reward

    Minus the sum of four costs in euros, each of which is in `info`.

    | cost | |
    |---|---|
    | bill | the price of imported energy; surplus is wasted |
    | discomfort | 1 € a kelvin-hour below the threshold |
    | shortage | 0.5 € a kWh of hot water not served |
    | final | last step only: 0.25 € for each kWh by which a stock ends below its nominal start |

    ## Arguments

    - `config`: a house file, a `House` or a `Problem`, for `Microgrid-v0`. It may change every number above.
    - `household`: "single" (the default) or "family".
    - `pv_sigma`: the relative standard deviation that the PV noise reaches at the end of the day.
    - `random_start`: draw battery and tank over their whole range, and temperatures within 1 K of nominal.
    - `render_mode`: "rgb_array", "human" or "ansi".
    - `final_key`: the key of `info` for the final cost, for libraries that reserve "final".

    `reset(options={"scenario": {"load_kw": ..., "hot_water_kwh": ...}})` replays a day, with optional
    `"pv_kw"` and `"previous_load_kw"`. The day ends with `terminated`, never `truncated`.

    A house file may add a car, which brings a fourth action and three more fields, and battery wear, which
    is a fifth cost. `problem.layout` names them all.

    The step itself is `microgrid_gym.model.core.step`, which every form of the environment shares.

    ## Version history

    - v0: first version.
    """

    def __init__(
        self,
        season: str | Problem | None = None,
        *,
        config: HouseConfig = None,
        household: str | None = None,
        pv_sigma: float | None = None,
        random_start: bool | None = None,
        render_mode: str | None = None,
        final_key: str = "final",
    ) -> None:
        problem = build_problem(
            season, config, household=household, pv_sigma=pv_sigma, random_start=random_start
        )
        self._houses = HouseSet.of_house(problem)
        self._day_series = self._houses.series.as_floats(slice(None))
        bounds = observation_bounds(problem, self._houses.known.values)
        super().__init__(problem, bounds, render_mode, final_key)
        self.scenario: Days = {}  # the whole episode in play: for scoring and the oracle, never for an agent

    def reset(self, *, seed: int | None = None, options: Options = None) -> tuple[Array, dict[str, Any]]:
        problem = self.problem
        given = None
        options = checked_options(options, "scenario")
        if "scenario" in options:
            given = checked_days(problem, options["scenario"], ())
        super().reset(seed=seed)
        stocks = draw_stocks(problem, self.np_random)
        self.scenario = draw_day(problem, self.np_random, given)

        seen = seen_by_step(self.scenario, problem.measure_first)
        prefilled = with_measurements(problem.layout, self._houses.known.values, seen)
        return self._begin(self._houses.params, stocks, self._day_series, as_floats(self.scenario), prefilled)
