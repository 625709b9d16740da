"""Episodes from a home's days before `assess_from`, varied so that they cannot be learnt by heart."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy.linalg import block_diag

from baselines.controllers.networks.features import Features, features_for
from baselines.controllers.networks.history import History, history_of
from baselines.rl.gradient.samplers import Episode
from microgrid_gym.jax.backend import JAX
from microgrid_gym.model.core import Measurements
from microgrid_gym.model.days.recorded import RecordedDays
from microgrid_gym.model.devices.base import State
from microgrid_gym.model.knowledge import Knowledge
from microgrid_gym.model.layout import MEASURED
from microgrid_gym.model.timeline import Timeline
from microgrid_gym.support.arrays import Array

# These were chosen on validation days. Each spread is the deviation of a random factor's logarithm.
_EPISODE_DAYS = 5
_PEAK_EPISODE_DAYS = 14
_LOAD_SPREAD = 0.2
_SUN_SPREAD = 0.35
_BLUR_SPREAD = 0.2  # on each mean of the history, which would otherwise tell the network which day it is
_OTHER_PRICES_SHARE = 0.75  # of the episodes
_SWINGS = (1.0, 2.0)  # a market's prices are also played with swings of this many times their size
_END_PRICE_QUANTILE = 0.2
_HISTORY_LIMIT = 4.0  # in deviations
_PRICES = ("price_eur_per_kwh", "export_eur_per_kwh")


class RecordedSampler:
    """An episode's load and sun are each scaled at random, and mostly meet another day's prices and weather.

    `problem` holds the learning days once for each size of the prices' swings, end to end.
    """

    def __init__(self, timeline: Timeline) -> None:
        wanted_days = _PEAK_EPISODE_DAYS if timeline.problem.peaks else _EPISODE_DAYS
        days = max(min(wanted_days, timeline.first_assessed // 2), 1)
        timeline = timeline.with_plant(random_start=True)
        learning = RecordedDays(timeline, days)
        learning.check_episodes()
        self._learning = learning
        self.episode_steps = learning.steps
        end = learning.end

        is_market = bool(set(_PRICES) & set(timeline.announced))
        variants = [_with_swings(timeline, swing) for swing in (_SWINGS if is_market else [1.0])]
        prices = {
            name: np.hstack([getattr(variant.problem, name)[:end] for variant in variants])
            for name in _PRICES
        }
        self.problem = learning.problem.at_steps(np.tile(np.arange(end), len(variants))).with_conditions(
            **prices
        )
        self._shown = np.vstack([RecordedDays(variant, days).shown[:end] for variant in variants])
        step_h = self.problem.step_h
        rows = [
            history_of(Knowledge(variant, t, end - t), step_h) for variant in variants for t in range(end)
        ]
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
        learning = self._learning
        layout = self.problem.layout
        steps_key, load_key, sun_key, load_blur_key, sun_blur_key = jax.random.split(key, 5)
        read_at, priced_at = self._draw_steps(steps_key)
        load = _factors(load_key, _LOAD_SPREAD)
        sun = _factors(sun_key, _SUN_SPREAD)

        scales: State = {"load_kw": load, "hot_water_kwh": 1.0, "pv_kw": sun}
        readings = learning.timeline.measured
        measured = {
            name: scales[name] * JAX.take(readings[name][: learning.end], read_at) for name in MEASURED
        }
        observations = JAX.take(self._shown, priced_at)
        read = JAX.take(self._shown, read_at)
        for name, field in [*MEASURED.items(), ("pv_kw", "pv_forecast_kw")]:
            column = layout.column(field)
            observations = observations.at[:, column].set(scales[name] * read[:, column])

        loads_kw, suns_kw, calendar = (JAX.take(part, read_at) for part in self._history[:3])
        history = History(
            load * loads_kw * _factors(load_blur_key, _BLUR_SPREAD, loads_kw.shape[1:]),
            sun * suns_kw * _factors(sun_blur_key, _BLUR_SPREAD, suns_kw.shape[1:]),
            calendar,
            JAX.take(self._history.prices, priced_at),
        )
        terms = {}
        if self.problem.peaks:
            t = priced_at % learning.end
            terms["month_share"] = learning.timeline.month_share(JAX, t, first=t[0], end=t[-1] + 1)
        return Episode(
            priced_at, Measurements(**measured), jnp.hstack([observations, history.joined(jnp)]), terms
        )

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
    deviation = history.std(axis=0)
    count = history.shape[1]
    per_deviation = np.divide(1, deviation, out=np.zeros(count), where=deviation > 1e-9)
    limit = np.full(count, _HISTORY_LIMIT)
    added = -history.mean(axis=0) * per_deviation, np.zeros(count), -limit, limit
    weights = block_diag(features.weights, np.diag(per_deviation))
    rest = (np.append(old, new) for old, new in zip(features[1:], added, strict=True))
    return Features(*(array.astype(np.float32) for array in (weights, *rest)))
