"""Fitting the demand chain to recorded days, and the statistics that judge the fit."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from microgrid_gym.model.demand import LOAD_DECIMALS, DemandChain
from microgrid_gym.model.devices.tank import KWH_PER_LITRE
from microgrid_gym.support.arrays import Array

# None, two sizes of tap, a shower, a long shower, a bath.
_DRAW_EDGES_KWH = KWH_PER_LITRE * np.array([0, 4.5, 25.5, 60.5, 120.5])
_LOAD_LEVELS = 4
_LAGS = (1, 4)
_STICKY_SHARES = np.arange(0, 0.51, 0.01).tolist()
# Levels keep this far from the band's edges, so that a float32 observation still shows the regime.
_EDGE_MARGIN_KW = 1e-4
_TIE_WIDTH = 1e-12  # far above the error of a sum, far below the last decimal that is kept


def fit_chain(load_kw: Array, hot_water_kwh: Array, edges_kw: Sequence[float]) -> DemandChain:
    """Fit the chain to arrays of shape (days, steps a day) that start at midnight.

    Probabilities are counted by hour; an hour in which a regime was never seen borrows that regime's law
    over the whole day. Bands and classes average some spread away, so three moments are then restored: the
    load's autocorrelation (least squares at lags 1 and 4), the load's mean and the draws' variance.
    """
    load_kw = np.asarray(load_kw, float)
    hot_water_kwh = np.asarray(hot_water_kwh, float)
    edges = np.array(edges_kw, float)
    if not np.all(np.diff(edges) > 2 * _EDGE_MARGIN_KW):
        raise ValueError(f"the band edges must rise, but they are {edges.tolist()} kW")
    regimes = len(edges) + 1
    steps = load_kw.shape[1]
    regime = edges.searchsorted(load_kw, side="right")
    if len(np.unique(regime)) < regimes:
        raise ValueError(f"the edges {edges.tolist()} kW leave a band that no load falls in")
    hours = np.arange(steps) * 24 // steps
    hour = np.broadcast_to(hours, load_kw.shape)

    levels_kw, level_probability = np.empty((2, 24, regimes, _LOAD_LEVELS))
    for h, r in np.ndindex(24, regimes):
        seen = (regime == r) & (hour == h)
        levels_kw[h, r], level_probability[h, r] = _levels(load_kw[seen if seen.any() else regime == r])
    draw, draw_kwh = _draw_classes(hot_water_kwh)
    # The day is read as a loop, which keeps the share of each regime what it is in the data.
    last = np.roll(regime, 1, axis=1)
    moves = _counts(hour, last, regime)
    counted = DemandChain(
        edges_kw=edges,
        start_probability=np.bincount(last[:, 0], minlength=regimes) / len(regime),
        transition=_frequencies(moves),
        load_kw=levels_kw,
        load_probability=level_probability,
        draw_kwh=_settled(draw_kwh),
        draw_probability=_frequencies(_counts(hour, regime, draw)),
    )

    def sticky(share: float) -> DemandChain:
        # Turning a share of the round trips between two regimes into stays keeps each regime's count.
        trips = share * np.minimum(moves, moves.transpose(0, 2, 1))
        return replace(
            counted, transition=_frequencies(moves - trips + np.eye(regimes) * trips.sum(2, keepdims=True))
        )

    chain = counted
    if regimes > 1:
        target = [_autocorrelation(load_kw, lag) for lag in _LAGS]
        chain = min(
            map(sticky, _STICKY_SHARES), key=lambda trial: math.dist(_load_moments(trial, hours)[1], target)
        )
    if load_kw.any():
        levels_kw *= load_kw.mean() / _load_moments(chain, hours)[0]
    lows = np.r_[0, edges + _EDGE_MARGIN_KW]
    highs = np.r_[edges - _EDGE_MARGIN_KW, np.inf]
    levels_kw = levels_kw.clip(lows[:, None], highs[:, None])
    return replace(chain, load_kw=_settled(levels_kw), unrounded_load_kw=levels_kw)


def _settled(values: Array) -> Array:
    """Rounded alike on every machine: a value on a tie goes up, whatever its last bits are."""
    return (values + _TIE_WIDTH).round(LOAD_DECIMALS)


def _counts(hour: Array, given: Array, outcome: Array) -> Array:
    counts = np.zeros((24, given.max() + 1, outcome.max() + 1))
    np.add.at(counts, (hour, given, outcome), 1)
    return counts


def _frequencies(counts: Array) -> Array:
    counts = np.where(counts.any(axis=2, keepdims=True), counts, counts.sum(axis=0))
    return counts / counts.sum(axis=2, keepdims=True)


def _draw_classes(hot_water_kwh: Array) -> tuple[Array, Array]:
    """Each step's class, and each class's draw: its mean, spread so as to keep the draws' variance."""
    draw = np.unique(_DRAW_EDGES_KWH.searchsorted(hot_water_kwh.ravel()), return_inverse=True)[1]
    draw_kwh = np.bincount(draw, hot_water_kwh.ravel()) / np.bincount(draw)
    draw = draw.reshape(hot_water_kwh.shape)
    if np.count_nonzero(draw_kwh) > 1:
        real = hot_water_kwh[hot_water_kwh > 0]
        classed = draw_kwh[draw[hot_water_kwh > 0]]
        spread = real.mean() + (draw_kwh - real.mean()) * real.std() / classed.std()
        if spread[draw_kwh > 0].min() > 0:
            draw_kwh = np.where(draw_kwh > 0, spread, 0)
    return draw, draw_kwh


def _load_moments(chain: DemandChain, hours: Array) -> tuple[float, list[float]]:
    """The load's exact mean and autocorrelations, over all steps of a day."""
    shares = chain.regime_shares(hours)[1:]
    mean, square = ((chain.load_kw**power * chain.load_probability).sum(axis=2)[hours] for power in (1, 2))
    first = (shares * mean).sum(axis=1)
    second = (shares * square).sum(axis=1)
    carried = shares * mean
    correlations = {}
    for lag in range(1, max(_LAGS) + 1):
        carried = np.einsum("ti,tij->tj", carried[:-1], chain.transition[hours[lag:]])
        covariance = (carried * mean[lag:]).sum(axis=1).mean() - first[:-lag].mean() * first[lag:].mean()
        variances = [second[part].mean() - first[part].mean() ** 2 for part in (np.s_[:-lag], np.s_[lag:])]
        correlations[lag] = covariance / np.sqrt(max(np.prod(variances), 1e-30))
    return first.mean(), [correlations[lag] for lag in _LAGS]


def _autocorrelation(load_kw: Array, lag: int) -> float:
    return np.corrcoef(load_kw[:, :-lag].ravel(), load_kw[:, lag:].ravel())[0, 1]


def _levels(values: Array) -> tuple[Array, Array]:
    """The means and shares of equal slices of the values' range, which keeps the rare peaks."""
    counts, _ = np.histogram(values, _LOAD_LEVELS)
    sums, _ = np.histogram(values, _LOAD_LEVELS, weights=values)
    return np.where(counts > 0, sums / np.maximum(counts, 1), values.mean()), counts / len(values)


def demand_statistics(load_kw: Array, hot_water_kwh: Array) -> dict[str, float]:
    daily_kwh = 24 * load_kw.mean(axis=1)
    litres = hot_water_kwh / KWH_PER_LITRE
    return {
        "kWh a day, mean": daily_kwh.mean(),
        "kWh a day, deviation": daily_kwh.std(),
        "load autocorrelation, lag 1": _autocorrelation(load_kw, 1),
        "load autocorrelation, lag 4": _autocorrelation(load_kw, 4),
        "litres a day, mean": litres.sum(axis=1).mean(),
        "litres a day, deviation": litres.sum(axis=1).std(),
        "steps without a draw, %": 100 * (litres == 0).mean(),
        "days with a draw above 120 l, %": 100 * (litres > 120.001).any(axis=1).mean(),
    }
