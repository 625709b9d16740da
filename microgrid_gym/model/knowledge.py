"""Everything that a controller may know at one step of a back-test, and nothing more."""

from dataclasses import replace

import numpy as np

from microgrid_gym.model.problem import Problem
from microgrid_gym.model.timeline import USUAL_DAYS, Timeline
from microgrid_gym.model.weather import Weather
from microgrid_gym.support.arrays import Array
from microgrid_gym.support.checks import check_choice, check_count

_WEATHER_DAYS = 2  # the weather has a shorter memory than habits and prices
_SERIES = ("price_eur_per_kwh", "export_eur_per_kwh", "threshold_c", "ceiling_c", "standing_eur")


class Knowledge:
    """What an agent's `inform` is given before each step of a back-test.

    Attributes:
        t: The number of steps that have been recorded before this one.
    """

    def __init__(self, timeline: Timeline, t: int, most_published_steps: int | None = None) -> None:
        self.t = t
        self._timeline = timeline
        self._most_published_steps = most_published_steps

    @property
    def is_new_day(self) -> bool:
        """Whether this step starts at midnight."""
        return bool(self._timeline.is_midnight[self.t])

    @property
    def published_steps(self) -> int:
        """For how many steps, from this one on, prices and forecasts from files have been published."""
        steps = int(self._timeline.published[self.t]) - self.t
        return min(steps, self._most_published_steps or steps)

    @property
    def has_pv_forecast(self) -> bool:
        """Whether the PV forecast comes from the user's file."""
        return "pv_kw" in self._timeline.announced

    def past(self, name: str) -> Array:
        """Every reading before this step of "load_kw", "pv_kw" or "hot_water_kwh", oldest first."""
        return self._past(name).copy()  # a view would carry the later readings with it

    def _past(self, name: str) -> Array:
        check_choice("name", name, self._timeline.measured)
        return self._timeline.measured[name][: self.t]

    def pv_forecasts_kw(self) -> Array:
        """The PV forecast of every step from the first recorded one, as far as it has been published."""
        end = self.t + (self.published_steps if self.has_pv_forecast else 1)
        return self._timeline.problem.weather.pv_kw[:end].copy()

    def is_weekend(self, steps: Array) -> Array:
        """Whether each of these steps, none after the present one, lay on a Saturday or a Sunday."""
        days = self._timeline.day_starts.searchsorted(np.minimum(steps, self.t), "right") - 1
        return ~np.is_busday(self._timeline.dates[days.clip(0)])

    def counted_for_peaks(self, steps: Array) -> list[Array]:
        """For each peak charge, whether each of these steps, none after the present one, counted for it."""
        return [peak.eur_per_kw[np.minimum(steps, self.t)] > 0 for peak in self._timeline.problem.peaks]

    def earlier_steps(self, steps: int, days: int) -> Array:
        """(days, steps): row i holds the steps that were i + 1 days before the coming ones.

        Past 24 hours, a row starts again. There are fewer rows while fewer days have been recorded.
        """
        day = self._timeline.problem.steps_per_day
        back = day * np.arange(1, min(days, self.t // day) + 1)
        return self.t + np.arange(steps) % day - back[:, None]

    def usual(self, name: str, steps: int, days: int = USUAL_DAYS) -> Array:
        """For each of the coming `steps`, the mean of `past(name)` at that time on the last `days`."""
        return self._mean(self._past(name), steps, days, unknown=0.0)

    def expected_prices(self, name: str, steps: int) -> Array:
        """`ahead`'s "price_eur_per_kwh" or "export_eur_per_kwh" alone, which is quicker."""
        check_choice("name", name, ("price_eur_per_kwh", "export_eur_per_kwh"))
        check_count("steps", steps, 1, 2 * self._timeline.problem.steps_per_day + 1)
        t = self.t
        prices = getattr(self._timeline.problem, name)
        if name not in self._timeline.announced:  # a fixed tariff
            return prices[t : t + steps].copy()
        usual = self._mean(prices[:t], steps, USUAL_DAYS, unknown=prices[t])
        return np.where(np.arange(steps) < self.published_steps, prices[t : t + steps], usual)

    def ahead(self, steps: int) -> Problem:
        """The house under the conditions that are expected for the coming `steps`, up to two days' worth.

        Prices and PV forecasts are the published ones as far as those go, and the usual ones after that.
        The weather is that of the last two days, moved to the present temperature.
        """
        timeline = self._timeline
        t = self.t
        whole = timeline.problem
        check_count("steps", steps, 1, 2 * whole.steps_per_day + 1)
        true = whole.at_steps(slice(t, t + steps))
        is_published = np.arange(steps) < self.published_steps
        prices = {name: self.expected_prices(name, steps) for name in timeline.announced if name != "pv_kw"}
        series = whole.weather.as_dict().values()
        weather = Weather(
            *(self._mean(values[:t], steps, _WEATHER_DAYS, unknown=values[t]) for values in series)
        )
        weather = replace(
            weather,
            outdoor_c=weather.outdoor_c + true.weather.outdoor_c[0] - weather.outdoor_c[0],
            pv_kw=np.where(
                is_published & self.has_pv_forecast, true.weather.pv_kw, self.usual("pv_kw", steps)
            ),
        )
        ceiling_c = None if true.ceiling_c is None else np.full(steps, true.ceiling_c[0])
        peaks = tuple(peak.without_readings() for peak in true.peaks)
        return true.with_conditions(
            weather=weather, ceiling_c=ceiling_c, within_step_eur=None, peaks=peaks, **prices
        )

    def today(self) -> Problem:
        """The house on this date, with a step for each time of day: as it was so far, and then as `ahead`."""
        timeline = self._timeline
        t = self.t
        whole = timeline.problem
        day = whole.steps_per_day
        first = int(timeline.day_starts[timeline.day_starts.searchsorted(t, "right") - 1])
        past = whole.at_steps(slice(first, t))
        ahead = self.ahead(day + day // 12)

        # The present step stands for its time of day. An hour that the clocks skip borrows the nearest.
        clock_h = np.append(past.time_of_day_h, ahead.time_of_day_h)
        clock_h = clock_h[: np.flatnonzero(np.diff(clock_h) < -12)[0] + 1]
        plain_h = np.arange(day) * whole.step_h
        steps = np.abs(plain_h[:, None] - clock_h).argmin(axis=1)
        steps[round(clock_h[t - first] / whole.step_h)] = t - first

        def joined(name: str, earlier: object, later: object) -> Array:
            return np.append(getattr(earlier, name), getattr(later, name))[steps]

        weather = Weather(*(joined(name, past.weather, ahead.weather) for name in whole.weather.as_dict()))
        series = {name: joined(name, past, ahead) for name in _SERIES if getattr(ahead, name) is not None}
        peaks = tuple(peak.at_steps(first + steps).without_readings() for peak in whole.peaks)
        return ahead.with_conditions(weather=weather, clock_h=plain_h, peaks=peaks, **series)

    def _mean(self, past: Array, steps: int, days: int, unknown: float) -> Array:
        earlier = self.earlier_steps(steps, days)
        return past[earlier].mean(axis=0) if len(earlier) else np.full(steps, unknown)
