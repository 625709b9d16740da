"""The paper's statistical models, fitted on the optimisation days."""

from typing import Any

import numpy as np
from scipy.cluster.vq import vq

from microgrid_gym import Problem, optimisation_days
from microgrid_gym._arrays import Array

_RESTARTS = 3
_MAX_SWEEPS = 50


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
        days = optimisation_days(problem)
        self.load_kw = Autoregression(days["load_kw"], days["previous_load_kw"])
        before = np.zeros(len(days["load_kw"]))
        self.draw_kwh = Autoregression(days["hot_water_kwh"], before)
        self.pv_kw = Autoregression(days["pv_kw"], before)
        # What the one-step forecast of the net load missed, on each day and step.
        self.errors_kw = (self.load_kw.errors - self.pv_kw.errors).round(9)

    def net_load_kw(self, t: int, last_load_kw: Any, last_pv_kw: Any) -> Any:
        return self.load_kw.predict(t, last_load_kw) - self.pv_kw.predict(t, last_pv_kw)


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
