"""The paper's statistical models, fitted on the optimisation days."""

from typing import Any

import numpy as np

from microgrid_gym import Problem, optimisation_days
from microgrid_gym.model.devices.grid import CERTAIN, ImportCurve
from microgrid_gym.support.arrays import Array

POINTS = 10  # to which a law is quantised, unless the user says otherwise
_RESTARTS = 3
_MAX_SWEEPS = 50
_DRAW_CLASSES = 4


class Autoregression:
    """value[t] ≈ slope[t] · value[t - 1] + intercept[t], by least squares at each step."""

    def __init__(self, values: Array, before: Array) -> None:
        last = np.column_stack([before, values[:, :-1]])
        centred = last - last.mean(axis=0)
        variance = (centred**2).mean(axis=0)
        self.mean = values.mean(axis=0)
        self.slope = np.where(
            variance > 1e-12, (centred * values).mean(axis=0) / np.maximum(variance, 1e-12), 0
        )
        self.intercept = self.mean - self.slope * last.mean(axis=0)
        self.errors = values - np.maximum(self.slope * last + self.intercept, 0)

    def predict(self, t: int, last: Any) -> Any:
        value = self.slope[t] * last + self.intercept[t]
        return value * (value > 0)


class Forecast:
    """An AR(1) model for the next step's load, PV and draw, and the optimisation days' means after it."""

    def __init__(self, problem: Problem) -> None:
        days, self._measure_first = optimisation_days(problem), problem.measure_first
        self._net_loads_kw, self._draws_kwh = days["load_kw"] - days["pv_kw"], days["hot_water_kwh"]
        self.load_kw = Autoregression(days["load_kw"], days["previous_load_kw"])
        before = np.zeros(len(days["load_kw"]))
        self.draw_kwh = Autoregression(days["hot_water_kwh"], before)
        self.pv_kw = Autoregression(days["pv_kw"], before)
        # What the one-step forecast of the net load missed, on each day and step.
        self._errors_kw = (self.load_kw.errors - self.pv_kw.errors).round(9)

    def net_load_kw(self, t: int, load_kw: Any, pv_kw: Any) -> Any:
        """Step t's net load, from the load and the PV output that its observation shows."""
        return load_kw - pv_kw if self._measure_first else self.next_net_load_kw(t, load_kw, pv_kw)

    def next_net_load_kw(self, t: int, last_load_kw: Any, last_pv_kw: Any) -> Any:
        return self.load_kw.predict(t, last_load_kw) - self.pv_kw.predict(t, last_pv_kw)

    def error_curves(self, points: int = POINTS) -> list[ImportCurve]:
        """For each step, the quantised error of `net_load_kw`, which shifts it into place."""
        return [CERTAIN] * len(self.load_kw.mean) if self._measure_first else _curves(self._errors_kw, points)

    def spread_curves(self) -> list[ImportCurve]:
        """For each step, the quantised spread of the net load around its mean."""
        return _curves((self._net_loads_kw - self._net_loads_kw.mean(axis=0)).round(9), POINTS)

    def draw_curves(self) -> list[ImportCurve | None]:
        return draw_curves(self._draws_kwh)


def _curves(samples_kw: Array, points: int) -> list[ImportCurve]:
    rng = np.random.default_rng(0)
    fits = (lloyd_max(each[:, None], points, rng) for each in samples_kw.T)
    return [ImportCurve.of(centres_kw[:, 0], probability[None]) for centres_kw, probability in fits]


def draw_curves(draws_kwh: Array) -> list[ImportCurve | None]:
    """The law of each step's draw, from (days, steps), as `house_stage` takes it.

    Draws are sorted into a few classes, of which the largest are the rarest. Each step pools the two steps
    on either side, since a bath is too rare to be counted in one.
    """
    if not draws_kwh.any():
        return [None] * draws_kwh.shape[1]
    classes = np.ceil(draws_kwh / draws_kwh.max() * _DRAW_CLASSES).astype(int)
    curves: list[ImportCurve | None] = []
    for t in range(draws_kwh.shape[1]):
        near = slice(max(t - 2, 0), t + 3)
        counts = np.bincount(classes[:, near].ravel(), minlength=_DRAW_CLASSES + 1)
        sums_kwh = np.bincount(classes[:, near].ravel(), draws_kwh[:, near].ravel(), _DRAW_CLASSES + 1)
        # From the largest class down, each line adds one to the shortage. The class of no draw adds nothing.
        share, mean_kwh = (each[:0:-1].cumsum()[None] / counts.sum() for each in (counts, sums_kwh))
        curves.append(ImportCurve(share, mean_kwh, mean_kwh[:, -1]))
    return curves


def lloyd_max(samples: Array, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """At most `size` points and their probabilities; each point is the mean of the samples nearest to it."""
    values, counts = np.unique(samples, axis=0, return_counts=True)
    weights = counts / len(samples)
    if len(values) <= size:
        return values, weights
    _, points, probability = min(
        (_lloyd(values, weights, size, rng) for _ in range(_RESTARTS)), key=lambda fit: fit[0]
    )
    return points, probability


def _lloyd(values: Array, weights: Array, size: int, rng: np.random.Generator) -> tuple[float, Array, Array]:
    from scipy.cluster.vq import vq

    # SciPy's k-means takes no weights. Seeding as in k-means++ gives a rare bath a point of its own.
    points, squared = np.empty((size, values.shape[1])), np.full(len(values), np.inf)
    for i in range(size):
        odds = (weights * squared if i else weights).cumsum()
        points[i] = values[odds.searchsorted(rng.random() * odds[-1])]
        squared = np.minimum(squared, ((values - points[i]) ** 2).sum(axis=1))
    for _ in range(_MAX_SWEEPS):
        cell, distance = vq(values, points, check_finite=False)
        mass = np.bincount(cell, weights)
        sums = np.column_stack([np.bincount(cell, weights * column) for column in values.T])
        last, points = points, sums[mass > 0] / mass[mass > 0, None]
        if np.array_equal(last, points):
            break
    return float(weights @ distance**2), points, mass[mass > 0]
