"""What a network is told on recorded days, besides the observation. All of it comes from a `Knowledge`."""

from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from microgrid_gym.model.knowledge import Knowledge

_MEMORIES_H = (3, 24, 168)
_COMING_H = 6
_SURPRISE_H = 3
_SUN_AHEAD_H = 18
_PRICE_WINDOWS_H = (2, 5, 11)  # tomorrow's prices come out at 13:00, so 11 hours are always published


class History(NamedTuple):
    """Each part is an array of NumPy or JAX. They are kept apart so that training can mix and scale them."""

    load_kw: Any
    pv_kw: Any
    calendar: Any
    prices: Any

    def joined(self, xp: ModuleType = np) -> Any:
        """Return all the parts as one array, as the network takes them."""
        return xp.concatenate(self, axis=-1)


def history_of(knowledge: Knowledge, step_h: float) -> History:
    """Summarise the recent readings, how they usually go on, and how the price stands against coming ones."""
    load_kw = _recent_and_usual_kw(knowledge, "load_kw", step_h)
    pv_kw = _recent_and_usual_kw(knowledge, "pv_kw", step_h) + _pv_outlook_kw(knowledge, step_h)
    is_weekend = knowledge.is_weekend(np.array([knowledge.t]))
    return History(
        load_kw=np.array(load_kw),
        pv_kw=np.array(pv_kw),
        calendar=is_weekend.astype(float),
        prices=np.array(_price_outlook(knowledge, step_h)),
    )


def _recent_and_usual_kw(knowledge: Knowledge, name: str, step_h: float) -> list[float]:
    """Return a reading's mean over each of `_MEMORIES_H`, and its usual mean over the coming hours."""
    past_kw = knowledge.past(name)
    recent_kw = [past_kw[-round(hours / step_h) :].mean() if len(past_kw) else 0.0 for hours in _MEMORIES_H]
    usual_kw = knowledge.usual(name, round(_COMING_H / step_h)).mean()
    return [*recent_kw, usual_kw]


def _pv_outlook_kw(knowledge: Knowledge, step_h: float) -> list[float]:
    """Return by how much the PV output has lately beaten its forecast, and the mean forecast ahead."""
    t = knowledge.t
    forecasts_kw = knowledge.pv_forecasts_kw()
    recent_steps = round(_SURPRISE_H / step_h)
    errors_kw = knowledge.past("pv_kw")[-recent_steps:] - forecasts_kw[max(t - recent_steps, 0) : t]
    surprise_kw = np.append(0, errors_kw).mean()  # the zero gives the first step a mean too

    if not knowledge.has_pv_forecast:
        return [surprise_kw, 0.0]
    return [surprise_kw, forecasts_kw[t : t + round(_SUN_AHEAD_H / step_h)].mean()]


def _price_outlook(knowledge: Knowledge, step_h: float) -> list[float]:
    """Return the export price, what selling now gains over waiting, and how the import price will move."""
    steps = round(_PRICE_WINDOWS_H[-1] / step_h) + 1
    imports = knowledge.expected_prices("price_eur_per_kwh", steps)
    exports = knowledge.expected_prices("export_eur_per_kwh", steps)
    outlook = [exports[0], exports[0] - exports[1:].max(), exports[0] - imports[1:].min()]
    for hours in _PRICE_WINDOWS_H:
        rise = imports[1 : 1 + round(hours / step_h)] - imports[0]
        outlook += [rise.min(), rise.max(), rise.mean()]
    return outlook
