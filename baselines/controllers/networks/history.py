"""What a network is told on recorded days, besides the observation. All of it comes from a `Knowledge`."""

from typing import Any, NamedTuple

import numpy as np

from microgrid_gym.model.knowledge import Knowledge
from microgrid_gym.support.arrays import Array

_MEMORIES_H = (3, 24, 168)
_COMING_H = 6
_PRICE_WINDOWS_H = (2, 5, 11)  # tomorrow's prices come out at 13:00, so 11 hours are always published


class History(NamedTuple):
    """Each part is an array. They are apart so that training can mix and scale them."""

    load_kw: Any
    pv_kw: Any
    calendar: Any
    prices: Any

    def joined(self, xp: Any = np) -> Any:
        return xp.concatenate(self, axis=-1)


def history_of(knowledge: Knowledge, step_h: float) -> History:
    """The readings lately and as they usually go on, and how the price stands against the coming ones."""

    def steps(hours: float) -> int:
        return round(hours / step_h)

    def amounts(name: str) -> list[float]:
        past = knowledge.past(name)
        lately = [past[-steps(hours) :].mean() if len(past) else 0.0 for hours in _MEMORIES_H]
        return [*lately, knowledge.usual(name, steps(_COMING_H)).mean()]

    forecasts_kw, t = knowledge.pv_forecasts_kw(), knowledge.t
    surprise_kw = np.append(0, knowledge.past("pv_kw")[-steps(3) :] - forecasts_kw[max(t - steps(3), 0) : t])
    sun_ahead_kw = forecasts_kw[t : t + steps(18)].mean() if knowledge.has_pv_forecast else 0.0

    longest = steps(_PRICE_WINDOWS_H[-1]) + 1
    imports = knowledge.expected_prices("price_eur_per_kwh", longest)
    exports = knowledge.expected_prices("export_eur_per_kwh", longest)
    prices = [exports[0], exports[0] - exports[1:].max(), exports[0] - imports[1:].min()]
    for hours in _PRICE_WINDOWS_H:
        rise = imports[1 : 1 + steps(hours)] - imports[0]
        prices += [rise.min(), rise.max(), rise.mean()]

    is_weekend: Array = knowledge.is_weekend(np.array([t]))
    sun_kw = [*amounts("pv_kw"), surprise_kw.mean(), sun_ahead_kw]
    return History(np.array(amounts("load_kw")), np.array(sun_kw), is_weekend.astype(float), np.array(prices))
