"""The paper's statistical models, fitted on the optimisation days: forecasts, and quantised distributions."""

from typing import NamedTuple

import numpy as np

from microgrid_gym import Problem, optimisation_days
from microgrid_gym.model.devices.grid import CERTAIN, ImportCurve
from microgrid_gym.support.arrays import Array

POINTS = 10  # to which a distribution is quantised, unless the user says otherwise
_RESTARTS = 3
_MAX_SWEEPS = 50
_DRAW_CLASSES = 4
_POOLED_STEPS = 2  # on either side of a step, for the distribution of its draw


class Autoregression:
    """value[t] ≈ slope[t] · value[t - 1] + intercept[t], by least squares at each step.

    Args:
        values: (days, steps).
        before: Each day's value before its first step.

    Attributes:
        mean: Each step's mean value.
        errors: (days, steps), each value less its prediction.
    """

    def __init__(self, values: Array, before: Array) -> None:
        last = np.column_stack([before, values[:, :-1]])
        centred = last - last.mean(axis=0)
        variance = (centred**2).mean(axis=0)
        covariance = (centred * values).mean(axis=0)
        self.mean = values.mean(axis=0)
        self.slope = np.where(variance > 1e-12, covariance / np.maximum(variance, 1e-12), 0)
        self.intercept = self.mean - self.slope * last.mean(axis=0)
        self.errors = values - np.maximum(self.slope * last + self.intercept, 0)

    def predict(self, t: int, last: Array) -> Array:
        """Step t's value from that of the step before. It is never below zero."""
        value = self.slope[t] * last + self.intercept[t]
        return value * (value > 0)


class Forecast:
    """An AR(1) model for the next step's load, PV and draw, and the optimisation days' means after it."""

    def __init__(self, problem: Problem) -> None:
        days = optimisation_days(problem)
        self._measure_first = problem.measure_first
        self._net_loads_kw = days["load_kw"] - days["pv_kw"]
        self._draws_kwh = days["hot_water_kwh"]

        nothing = np.zeros(len(days["load_kw"]))
        self.load_kw = Autoregression(days["load_kw"], before=days["previous_load_kw"])
        self.draw_kwh = Autoregression(days["hot_water_kwh"], before=nothing)
        self.pv_kw = Autoregression(days["pv_kw"], before=nothing)
        # What the one-step forecast of the net load missed, on each day and step.
        self._errors_kw = (self.load_kw.errors - self.pv_kw.errors).round(9)

    def net_load_kw(self, t: int, load_kw: Array, pv_kw: Array) -> Array:
        """Step t's net load, from the load and the PV output that its observation shows."""
        if self._measure_first:
            return load_kw - pv_kw
        return self.next_net_load_kw(t, load_kw, pv_kw)

    def next_net_load_kw(self, t: int, last_load_kw: Array, last_pv_kw: Array) -> Array:
        """The forecast of step t's net load, from the step before."""
        return self.load_kw.predict(t, last_load_kw) - self.pv_kw.predict(t, last_pv_kw)

    def error_curves(self, points: int = POINTS) -> list[ImportCurve]:
        """For each step, the quantised distribution of the net load around `net_load_kw`."""
        if self._measure_first:
            return [CERTAIN] * len(self.load_kw.mean)
        return _quantised_curves(self._errors_kw, points)

    def spread_curves(self) -> list[ImportCurve]:
        """For each step, the quantised distribution of the net load around its mean."""
        deviations_kw = self._net_loads_kw - self._net_loads_kw.mean(axis=0)
        return _quantised_curves(deviations_kw.round(9), POINTS)

    def draw_curves(self) -> list[ImportCurve | None]:
        """For each step, the distribution of its draw."""
        return draw_curves(self._draws_kwh)


def _quantised_curves(samples_kw: Array, points: int) -> list[ImportCurve]:
    """A curve for each step, from samples of shape (days, steps)."""
    rng = np.random.default_rng(0)
    curves = []
    for step_samples_kw in samples_kw.T:
        centres_kw, probability = lloyd_max(step_samples_kw[:, None], points, rng)
        curves.append(ImportCurve.of(centres_kw[:, 0], probability[None]))
    return curves


def draw_curves(draws_kwh: Array) -> list[ImportCurve | None]:
    """The distribution of each step's draw, from (days, steps), as `house_stage` takes it in `draw_risk`.

    Draws are sorted by size into a few classes. Each step is pooled with its neighbours, since a bath is too
    rare to be counted in one. Where no water is ever drawn, every step has None.
    """
    steps = draws_kwh.shape[1]
    if not draws_kwh.any():
        return [None] * steps
    classes = np.ceil(draws_kwh / draws_kwh.max() * _DRAW_CLASSES).astype(int)  # class 0 is no draw
    curves: list[ImportCurve | None] = []
    for t in range(steps):
        pooled = slice(max(t - _POOLED_STEPS, 0), t + _POOLED_STEPS + 1)
        pooled_classes = classes[:, pooled].ravel()
        pooled_kwh = draws_kwh[:, pooled].ravel()
        counts = np.bincount(pooled_classes, minlength=_DRAW_CLASSES + 1)
        sums_kwh = np.bincount(pooled_classes, weights=pooled_kwh, minlength=_DRAW_CLASSES + 1)
        # Line k is the expected shortage if the k largest classes run short. Class 0 never does.
        slopes = counts[:0:-1].cumsum()[None] / counts.sum()
        intercepts_kwh = sums_kwh[:0:-1].cumsum()[None] / counts.sum()
        curves.append(ImportCurve(slopes, intercepts_kwh, intercepts_kwh[:, -1]))
    return curves


class _Quantisation(NamedTuple):
    points: Array
    probability: Array
    mean_squared_error: float


def lloyd_max(samples: Array, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Quantise (samples, dimensions) by k-means: each point is the mean of the samples nearest to it.

    Returns:
        At most `size` points, as (points, dimensions), and their probabilities.
    """
    values, counts = np.unique(samples, axis=0, return_counts=True)
    weights = counts / len(samples)
    if len(values) <= size:
        return values, weights
    fits = [_weighted_k_means(values, weights, size, rng) for _ in range(_RESTARTS)]
    best = min(fits, key=lambda fit: fit.mean_squared_error)
    return best.points, best.probability


def _weighted_k_means(values: Array, weights: Array, size: int, rng: np.random.Generator) -> _Quantisation:
    """Lloyd's algorithm, written out because SciPy's k-means takes no weights."""
    from scipy.cluster.vq import vq

    points = _seed_points(values, weights, size, rng)
    for _ in range(_MAX_SWEEPS):
        nearest, distance = vq(values, points, check_finite=False)
        mass = np.bincount(nearest, weights)
        sums = np.column_stack([np.bincount(nearest, weights * column) for column in values.T])
        is_used = mass > 0
        last_points = points
        points = sums[is_used] / mass[is_used, None]
        if np.array_equal(last_points, points):
            break
    return _Quantisation(points, probability=mass[is_used], mean_squared_error=float(weights @ distance**2))


def _seed_points(values: Array, weights: Array, size: int, rng: np.random.Generator) -> Array:
    """The first points, as in k-means++. It favours far values, so a rare bath gets a point of its own."""
    points = np.empty((size, values.shape[1]))
    squared_distance = np.full(len(values), np.inf)  # to the nearest point so far
    for index in range(size):
        cumulative = (weights * squared_distance if index else weights).cumsum()
        points[index] = values[cumulative.searchsorted(rng.random() * cumulative[-1])]
        squared_distance = np.minimum(squared_distance, ((values - points[index]) ** 2).sum(axis=1))
    return points
