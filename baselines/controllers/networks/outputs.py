"""From a network's outputs to an action that every device admits. The same code runs in NumPy and in JAX.

A request that a device clips has no gradient, and a policy that drifts there never uses the device again.
So an output is never a power, but a share of what the device can take now.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from microgrid_gym import Problem
from microgrid_gym.model.devices.base import Arithmetic, Value
from microgrid_gym.model.layout import BATTERY
from microgrid_gym.model.step import bind_admitted

_REACH = 0.55  # a little over a half, so that a level can be exactly empty or exactly full
_FINE_KW = 0.5  # what a unit of output adds to a one-way device at low power, where the choices matter most


def power_kw(
    output: Value, admitted_kw: Callable[[float], Value], reversible: bool, full_kw: Value, xp: Any
) -> Value:
    """What an output asks of a device. `admitted_kw` gives the power that it would take for an action."""
    most_kw = admitted_kw(1.0)
    if reversible:
        share = xp.tanh(output)
        return share * xp.where(share > 0, most_kw, -admitted_kw(-1.0))
    return most_kw * xp.tanh(_FINE_KW * xp.logaddexp(4 * output - 2, 0.0) / full_kw)


class Outputs:
    """An output for each device. With `measure_first`, the battery has one more, which comes last.

    Under a peak charge it has a third, just before that: how far above the month's peak the import may go.

    Args:
        problem: As a controller has it.
        arithmetic: For the devices' own step, which says what each admits.
        xp: `numpy` or `jax.numpy`.
    """

    def __init__(self, problem: Problem, arithmetic: Arithmetic, xp: Any) -> None:
        self._problem, self._arithmetic, self._xp = problem, arithmetic, xp
        self._admitted_kw = bind_admitted(problem, arithmetic)

    @staticmethod
    def count(problem: Problem) -> int:
        return len(problem.devices) + problem.measure_first * (1 + bool(problem.peaks))

    def action(self, outputs: Value, observations: Value) -> Value:
        """(houses, actions), from (houses, outputs) and the bare observations."""
        xp, layout = self._xp, self._problem.layout
        outputs, actions = outputs.T, layout.actions
        seen = dict(zip(layout.field_names, (observations * layout.scale + layout.offset).T, strict=True))
        t = xp.round(seen["time_h"] / self._problem.step_h).astype(int)
        stocks = {name: seen[name] for name in layout.stock_names}
        powers_kw = []
        for i, action in enumerate(actions):
            admitted_kw = partial(self._admitted_kw, i, t, stocks)
            powers_kw.append(power_kw(outputs[i], admitted_kw, action.reversible, action.power_kw or 1.0, xp))
        if self._problem.measure_first:
            surplus_kw = seen["last_pv_kw"] - seen["last_load_kw"] - sum(powers_kw[BATTERY + 1 :])
            powers_kw[BATTERY] = self._between_levels_kw(
                outputs[BATTERY], outputs[-1], stocks["battery_kwh"], surplus_kw
            )
            for peak in self._problem.peaks:  # what it has bought up to is then a reserve for holding this
                most_kw = seen[peak.stock.name] + xp.logaddexp(2 * outputs[-2] - 2, 0.0) + surplus_kw
                counts = seen[f"{peak.name}_eur_per_kw"] > 0
                powers_kw[BATTERY] = xp.where(
                    counts, xp.minimum(powers_kw[BATTERY], most_kw), powers_kw[BATTERY]
                )
        shares = [kw / (action.power_kw or 1.0) for kw, action in zip(powers_kw, actions, strict=True)]
        return xp.stack(shares, axis=1)

    def _between_levels_kw(self, buy: Value, sell: Value, level_kwh: Value, surplus_kw: Value) -> Value:
        """The battery follows the meter, but buys up to one level and sells down to another.

        An untrained policy is then close to an inverter's factory setting, and has only to improve on it.
        """
        xp, battery, step_h = self._xp, self._problem.battery, self._problem.step_h
        floor = xp.maximum(0.5 + _REACH * xp.tanh(buy - 1), 0.0)
        ceiling = xp.minimum(0.5 + _REACH * xp.tanh(sell + 1), 1.0)
        least_kw = battery.reaching_kw(xp.minimum(floor, 1.0), level_kwh, step_h, self._arithmetic)
        most_kw = battery.reaching_kw(xp.maximum(ceiling, 0.0), level_kwh, step_h, self._arithmetic)
        power_kw = xp.maximum(xp.minimum(surplus_kw, most_kw), least_kw)
        return xp.clip(power_kw, -battery.power_kw, battery.power_kw)
