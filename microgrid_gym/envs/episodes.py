"""What the single and the vector environment of recorded days share."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box

from microgrid_gym.envs.forecasts import BLOCK_FIELDS, extended_bounds
from microgrid_gym.envs.observation import known_series, observation_space
from microgrid_gym.envs.shared import own_options
from microgrid_gym.model.knowledge import Knowledge
from microgrid_gym.model.layout import MEASURED
from microgrid_gym.model.timeline import USUAL_DAYS, Timeline
from microgrid_gym.support.arrays import Array
from microgrid_gym.support.checks import check_count


def load_timeline(config: Any) -> tuple[Timeline, int]:
    """The recorded days, and how many of them the house file puts in an episode."""
    if isinstance(config, Timeline):
        return config, 1
    if config is None:
        from microgrid_gym.config.synthetic import synthetic_timeline

        return synthetic_timeline(), 1
    from microgrid_gym.config.building import as_house
    from microgrid_gym.config.timeline import build_timeline

    house = as_house(config)
    return build_timeline(house), house.days


def shown_by_step(timeline: Timeline) -> Array:
    """Every step's observation, less the stocks."""
    problem, layout = timeline.problem, timeline.problem.layout
    fields = known_series(problem) | {"time_h": problem.time_of_day_h}
    for name, field in MEASURED.items():
        is_seen_first = problem.measure_first and name != "hot_water_kwh"
        values = timeline.measured[name] if is_seen_first else np.append(0, timeline.measured[name][:-1])
        fields[field] = np.minimum(values, layout.fields[layout.column(field)].highest)
    table = np.zeros((problem.steps, len(layout.fields)), np.float32)
    for name, values in fields.items():
        table[:, layout.column(name)] = layout.scaled(name, values)
    return table


class LearningDays:
    """The days before `assess_from`, as episodes. `problem`, `shown` and `space` know no later day."""

    def __init__(self, timeline: Timeline, days: int) -> None:
        check_count("days", days, 1, 366)
        whole, self.timeline, self.end = timeline.problem, timeline, timeline.assessed.start
        self.steps = days * whole.steps_per_day
        starts = timeline.day_starts[: timeline.first_assessed]
        self.starts = starts[starts + self.steps <= self.end]
        # With nothing to learn from, a back-test still needs every time of day to build its controllers on.
        self.problem = whole.at_steps(slice(0, max(self.end, 2 * whole.steps_per_day)))
        shown = shown_by_step(timeline)[: max(self.end, whole.steps_per_day)]
        # The last episode's final observation would be of an assessed day, so it is that of a day before.
        self.shown = np.vstack([shown, shown[-whole.steps_per_day]])
        self.space = observation_space(self.problem, self.shown)

    def __deepcopy__(self, memo: dict[int, Any]) -> "LearningDays":
        return self  # it never changes

    def check_episodes(self) -> None:
        if not len(self.starts):
            raise ValueError(
                f"an episode has {self.steps // self.problem.steps_per_day} days, but only "
                f"{self.timeline.first_assessed} usable days come before meter.assess_from: set that later"
            )

    def requested(self, options: Any) -> int | None:
        """The first step of the episode that `reset`'s options ask for, if they do."""
        self.check_episodes()
        date, dates = own_options(options, "date"), self.timeline.dates[: len(self.starts)]
        if date is None:
            return None
        found = np.flatnonzero(dates.astype(str) == str(date))
        if not len(found):
            raise ValueError(f"date must be a usable day from {dates[0]} to {dates[-1]}, not {date!r}")
        return int(self.starts[found[0]])


class RecordedForecasts:
    """`ForecastObservation`'s blocks: what is published, and for the rest the mean of the days before."""

    def __init__(self, learning: LearningDays, space: Box, horizon_steps: int) -> None:
        self._learning, self._horizon = learning, horizon_steps
        self._blocks: dict[int, Array] = {}  # by step, for the learning days
        low, high = extended_bounds(learning.problem, space, horizon_steps)
        self.space = Box(low, high, dtype=np.float32)

    def __deepcopy__(self, memo: dict[int, Any]) -> "RecordedForecasts":
        return self  # only its cache changes

    def extend(self, observations: Array, env: Any, ended: bool = False) -> Array:
        steps = env.ended_steps if ended else env.steps_now
        blocks = np.array([self._at(t, env.is_assessing) for t in np.ravel(steps).tolist()])
        return np.concatenate([observations, blocks.reshape(*observations.shape[:-1], -1)], axis=-1)

    def _at(self, t: int, is_assessing: bool) -> Array:
        learning = self._learning
        if is_assessing:
            return self._computed(t, self._horizon)
        if t >= learning.end:
            t -= learning.problem.steps_per_day
        if t not in self._blocks:
            size = len(learning.problem.layout.fields)
            values = self._computed(t, learning.end - t)
            self._blocks[t] = values.clip(self.space.low[size:], self.space.high[size:])
        return self._blocks[t]

    def _computed(self, t: int, visible_steps: int) -> Array:
        knowledge, steps = Knowledge(self._learning.timeline, t, visible_steps), self._horizon
        ahead = knowledge.ahead(steps)
        usual = (knowledge.usual(name, steps, USUAL_DAYS) for name in ("load_kw", "hot_water_kwh"))
        series = ahead.price_eur_per_kwh, ahead.weather.pv_kw, ahead.weather.outdoor_c, *usual
        layout = self._learning.problem.layout
        scaled = [layout.scaled(name, values) for name, values in zip(BLOCK_FIELDS, series, strict=True)]
        return np.concatenate(scaled).astype(np.float32)
