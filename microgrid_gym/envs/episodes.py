"""What the single and the vector environment of recorded days share."""

import warnings
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from microgrid_gym.envs.forecasts import block_fields, extended_bounds
from microgrid_gym.envs.observation import known_series, observation_space
from microgrid_gym.envs.shared import own_options
from microgrid_gym.model.devices.base import ARRAYS
from microgrid_gym.model.knowledge import Knowledge
from microgrid_gym.model.layout import MEASURED
from microgrid_gym.model.problem import Problem
from microgrid_gym.model.timeline import USUAL_DAYS, Timeline
from microgrid_gym.support.arrays import Array
from microgrid_gym.support.checks import check_count


def learning_days(config: Any, days: int | None) -> "LearningDays":
    """`days` is the length of an episode, if not the house file's."""
    if isinstance(config, Timeline):
        return LearningDays(config, 1 if days is None else days)
    if config is None:
        from microgrid_gym.config.synthetic import synthetic_timeline

        return LearningDays(synthetic_timeline(), 1 if days is None else days)
    from microgrid_gym.config.building import as_house
    from microgrid_gym.config.timeline import build_timeline

    house = as_house(config)
    timeline = build_timeline(house)
    return LearningDays(timeline, house.days if days is None else days, **timeline.episode_plant)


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


def _known_problem(timeline: Timeline) -> Problem:
    """The problem of the days before `assess_from`.

    Controllers are built on every time of day. So if those days are fewer than two, two are made up: they
    have the real clock and fixed tariff, and for all else the last values that were known.
    """
    whole, end = timeline.problem, timeline.assessed.start
    steps = np.arange(max(end, 2 * whole.steps_per_day))
    problem, held = whole.at_steps(steps), whole.at_steps(steps.clip(0, max(end - 1, 0)))
    prices = {name: getattr(held, name) for name in timeline.announced if name != "pv_kw"}
    has_extra = end and held.within_step_eur is not None and held.within_step_eur.any()
    within_step_eur = held.within_step_eur if has_extra else None
    pairs = zip(problem.peaks, held.peaks, strict=True)
    peaks = tuple(replace(peak, both_ways_kw=bool(end) * known.both_ways_kw) for peak, known in pairs)
    return problem.with_conditions(
        peaks=peaks, weather=held.weather, ceiling_c=held.ceiling_c, within_step_eur=within_step_eur, **prices
    )


class LearningDays:
    """The days before `assess_from`, as episodes. `problem`, `shown` and `space` know no later day."""

    def __init__(self, timeline: Timeline, days: int, **plant: Any) -> None:
        check_count("days", days, 1, 366)
        whole, self.timeline, self.end = timeline.problem, timeline, timeline.assessed.start
        self.steps = days * whole.steps_per_day
        starts = timeline.day_starts[: timeline.first_assessed]
        self.starts = starts[starts + self.steps <= self.end]
        self.problem = replace(_known_problem(timeline), **plant)
        shown = shown_by_step(timeline)[: max(self.end, 1)]
        # The last episode's final observation would be of an assessed day, so it is that of a day before.
        self.shown = np.vstack([shown, shown[max(self.end - whole.steps_per_day, 0)]])
        self.space = observation_space(self.problem, self.shown)

    def __deepcopy__(self, memo: dict[int, Any]) -> "LearningDays":
        return self  # it never changes

    @cached_property
    def month_share(self) -> Any:
        return self.timeline.bind_month_share(ARRAYS)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "month_share"}  # it is a closure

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

    def __init__(self, learning: LearningDays, space: Box, horizon_steps: int, export_prices: bool) -> None:
        self._learning, self._horizon, self._export_prices = learning, horizon_steps, export_prices
        if not export_prices and _hides_export_price(learning):
            warnings.warn(
                "the export prices come from a file and move the reward, but no field shows them: pass "
                "export_prices=True to ForecastObservation",
                stacklevel=4,
            )
        self._blocks: dict[int, Array] = {}  # by step, for the learning days
        low, high = extended_bounds(learning.problem, space, horizon_steps, export_prices)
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
        series = [ahead.price_eur_per_kwh, ahead.weather.pv_kw, ahead.weather.outdoor_c, *usual]
        if self._export_prices:
            series.append(ahead.export_eur_per_kwh)
        layout = self._learning.problem.layout
        fields = block_fields(self._export_prices)
        scaled = [layout.scaled(name, values) for name, values in zip(fields, series, strict=True)]
        return np.concatenate(scaled).astype(np.float32)


def _hides_export_price(learning: LearningDays) -> bool:
    """Whether it changes in a way that does not follow from the import price."""
    if "export_eur_per_kwh" not in learning.timeline.announced:
        return False
    price, export = learning.problem.price_eur_per_kwh, learning.problem.export_eur_per_kwh
    line = np.column_stack([price, np.ones(len(price))])
    return bool(np.abs(line @ np.linalg.lstsq(line, export, rcond=None)[0] - export).max() > 1e-4)
