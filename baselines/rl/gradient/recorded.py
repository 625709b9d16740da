"""Episodes from a home's days before `assess_from`, varied so that they cannot be learnt by heart."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy.linalg import block_diag

from baselines.controllers.networks.features import Features, features_for
from baselines.controllers.networks.history import History, history_of
from baselines.rl.gradient.courses import Episode
from microgrid_gym.envs.episodes import LearningDays
from microgrid_gym.jax.arithmetic import JAX, Table
from microgrid_gym.model.devices.base import State
from microgrid_gym.model.knowledge import Knowledge
from microgrid_gym.model.layout import MEASURED
from microgrid_gym.model.timeline import Timeline
from microgrid_gym.support.arrays import Array

# These were chosen on validation days. Each spread is the deviation of a random factor's logarithm.
_EPISODE_DAYS, _PEAK_EPISODE_DAYS = 5, 14
_LOAD_SPREAD, _SUN_SPREAD = 0.2, 0.35
_BLUR_SPREAD = 0.2  # on each mean of the history, which would otherwise tell the network which day it is
_OTHER_PRICES_SHARE = 0.75  # of the episodes
_SWINGS = (1.0, 2.0)  # a market's prices are also played with swings of this many times their size
_END_PRICE_QUANTILE = 0.2
_HISTORY_LIMIT = 4.0  # in deviations
_PRICES = ("price_eur_per_kwh", "export_eur_per_kwh")


class RecordedCourse:
    """An episode's load and sun are each scaled at random, and mostly meet another day's prices and weather.

    `problem` holds the learning days once for each size of the prices' swings, end to end.
    """

    def __init__(self, timeline: Timeline) -> None:
        days = max(
            min(
                _PEAK_EPISODE_DAYS if timeline.problem.peaks else _EPISODE_DAYS, timeline.first_assessed // 2
            ),
            1,
        )
        timeline = timeline.with_plant(random_start=True)
        self._learning = learning = LearningDays(timeline, days)
        learning.check_episodes()
        self.episode_steps, end = learning.steps, learning.end

        is_market = bool(set(_PRICES) & set(timeline.announced))
        variants = [_with_swings(timeline, swing) for swing in (_SWINGS if is_market else [1.0])]
        prices = {
            name: np.hstack([getattr(each.problem, name)[:end] for each in variants]) for name in _PRICES
        }
        self.problem = learning.problem.at_steps(np.tile(np.arange(end), len(variants))).with_conditions(
            **prices
        )
        self._shown = np.vstack([LearningDays(each, days).shown[:end] for each in variants])
        step_h = self.problem.step_h
        rows = [history_of(Knowledge(each, t, end - t), step_h) for each in variants for t in range(end)]
        self._history = History(*(np.array(part) for part in zip(*rows, strict=True)))
        self.features = _with_history(features_for(self.problem), self._history.joined())

    def _draw_steps(self, key: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The steps that give an episode its readings, and those that give it its conditions."""
        learning = self._learning
        day_key, mixing_key, hour_key, swing_key = jax.random.split(key, 4)
        own, other = jax.random.choice(day_key, learning.starts, (2,))
        other = jnp.where(jax.random.bernoulli(mixing_key, _OTHER_PRICES_SHARE), other, own)
        # Episodes end at every time of day, so that no hour's decision bears more of the end's error.
        later = jax.random.randint(hour_key, (), 0, self.problem.steps_per_day)
        later = jnp.minimum(later, learning.end - self.episode_steps - jnp.maximum(own, other))
        variant = jax.random.randint(swing_key, (), 0, self.problem.steps // learning.end)
        steps = later + jnp.arange(self.episode_steps)
        return own + steps, variant * learning.end + other + steps

    def draw(self, key: jax.Array) -> Episode:
        learning, layout = self._learning, self.problem.layout
        steps_key, load_key, sun_key, load_blur_key, sun_blur_key = jax.random.split(key, 5)
        read_at, priced_at = self._draw_steps(steps_key)
        load, sun = _factors(load_key, _LOAD_SPREAD), _factors(sun_key, _SUN_SPREAD)

        scales: State = {"load_kw": load, "hot_water_kwh": 1.0, "pv_kw": sun}
        readings = learning.timeline.measured
        measured = {name: scales[name] * Table(readings[name][: learning.end])[read_at] for name in MEASURED}
        observations, read = Table(self._shown)[priced_at], Table(self._shown)[read_at]
        for name, field in [*MEASURED.items(), ("pv_kw", "pv_forecast_kw")]:
            column = layout.column(field)
            observations = observations.at[:, column].set(scales[name] * read[:, column])

        loads_kw, suns_kw, calendar = (Table(part)[read_at] for part in self._history[:3])
        history = History(
            load * loads_kw * _factors(load_blur_key, _BLUR_SPREAD, loads_kw.shape[1:]),
            sun * suns_kw * _factors(sun_blur_key, _BLUR_SPREAD, suns_kw.shape[1:]),
            calendar,
            Table(self._history.prices)[priced_at],
        )
        shares = []
        if self.problem.peaks:
            t = priced_at % learning.end
            shares.append(learning.timeline.bind_month_share(JAX)(t, t[0], t[-1] + 1))
        return Episode(priced_at, measured, jnp.hstack([observations, history.joined(jnp)]), tuple(shares))

    def end_cost(self, stocks: State) -> jax.Array:
        """A back-test has no end, so what is left in the battery is worth a cheap hour's price."""
        price = np.quantile(self.problem.price_eur_per_kwh, _END_PRICE_QUANTILE)
        return -price * self.problem.battery.discharge_efficiency * stocks["battery_kwh"]


def _factors(key: jax.Array, spread: float, shape: tuple[int, ...] = ()) -> jax.Array:
    return jnp.exp(spread * jax.random.normal(key, shape))


def _with_swings(timeline: Timeline, swing: float) -> Timeline:
    """Prices from files, `swing` times as far from their mean over the learning days."""
    changed = {}
    for name in set(_PRICES) & set(timeline.announced):
        prices = getattr(timeline.problem, name)
        mean = prices[: timeline.assessed.start].mean()
        changed[name] = mean + swing * (prices - mean)
    return timeline.with_plant(**changed)


def _with_history(features: Features, history: Array) -> Features:
    """Those of the observation, and then each value of the history in deviations from its mean."""
    deviation, count = history.std(axis=0), history.shape[1]
    per_deviation = np.divide(1, deviation, out=np.zeros(count), where=deviation > 1e-9)
    limit = np.full(count, _HISTORY_LIMIT)
    added = -history.mean(axis=0) * per_deviation, np.zeros(count), -limit, limit
    weights = block_diag(features.weights, np.diag(per_deviation))
    rest = (np.append(old, new) for old, new in zip(features[1:], added, strict=True))
    return Features(*(each.astype(np.float32) for each in (weights, *rest)))
