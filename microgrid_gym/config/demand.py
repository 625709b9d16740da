"""The demand chain and the PV forecast that a house file asks for."""

from dataclasses import replace
from functools import cache

import numpy as np

from microgrid_gym.model.days import fixed_uniform
from microgrid_gym.model.demand import DemandChain
from microgrid_gym.model.demand_fit import fit_chain
from microgrid_gym.model.problem import MAX_PV_SIGMA
from microgrid_gym.presets.seasons import household_chain
from microgrid_gym.support.arrays import Array

_REFIT_DAYS = 10_000
_BAND_QUANTILES = (0.25, 0.5, 0.75, 0.92)


def generated_days(household: str, step_minutes: int, count: int) -> tuple[Array, Array]:
    """Sample `count` days of load and hot water from a shipped chain, merged into longer steps."""
    uniform = fixed_uniform("refit", 0, (count, 97))
    _, load_kw, draw_kwh = household_chain(household).sample_days(np.arange(96) // 4, uniform)
    shape = count, -1, step_minutes // 15
    return load_kw.reshape(shape).mean(axis=2), draw_kwh.reshape(shape).sum(axis=2)


def refit_chain(household: str, step_minutes: int) -> DemandChain:
    """Fit a chain for longer steps to the days of the 15-minute chain, as the shipped ones were."""
    edges_kw = household_chain(household).edges_kw.tolist()
    return fit_chain(*generated_days(household, step_minutes, _REFIT_DAYS), edges_kw)


@cache  # so that many houses share one chain, and its sampler
def without_draws(chain: DemandChain) -> DemandChain:
    """Return the chain with no demand for hot water."""
    return replace(chain, draw_kwh=np.zeros(1), draw_probability=np.ones((24, chain.regimes, 1)))


def chain_for_days(load_kw: Array, hot_water_kwh: Array) -> DemandChain:
    """Fit a chain to a user's days, with the edges of its bands at quantiles of their load."""
    edges_kw: list[float] = []
    for edge_kw in np.quantile(load_kw, _BAND_QUANTILES).round(3) + 5e-4:
        previous_edge_kw = edges_kw[-1] if edges_kw else 0
        in_band = (load_kw >= previous_edge_kw) & (load_kw < edge_kw)
        if in_band.any() and load_kw.max() >= edge_kw:  # no band may be empty
            edges_kw.append(float(edge_kw))
    return fit_chain(load_kw, hot_water_kwh, edges_kw)


def fit_pv(pv_kw: Array) -> tuple[Array, float]:
    """Return the mean of days of PV output, and the `pv_sigma` whose noise has their total variance."""
    mean_kw = pv_kw.mean(axis=0)
    steps = pv_kw.shape[1]
    # The noise is a share of the forecast that grows linearly through the day, up to sigma.
    variance_at_one = ((mean_kw * np.arange(1, steps + 1) / steps) ** 2).sum()
    sigma = np.sqrt(pv_kw.var(axis=0).sum() / variance_at_one) if variance_at_one else 0.0
    return mean_kw, min(round(float(sigma), 3), MAX_PV_SIGMA)
