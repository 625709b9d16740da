"""From a network's outputs to an action that every device admits. The same code runs in NumPy and in JAX.

A request that a device clips has no gradient, and a policy that drifts there never uses the device again.
So an output is never a power, but a share of what the device can take now.
"""

from functools import partial
from types import ModuleType

from microgrid_gym import Problem
from microgrid_gym.model import core
from microgrid_gym.model.backends import ArrayBackend, Value
from microgrid_gym.model.devices.base import State
from microgrid_gym.model.houses import HouseSet
from microgrid_gym.model.layout import BATTERY

_REACH = 0.55  # a little over a half, so that a level can be exactly empty or exactly full
_FINE_KW = 0.5  # what a unit of output adds to a one-way device at low power, where the choices matter most


def requested_powers_kw(
    houses: HouseSet, backend: ArrayBackend, xp: ModuleType, t: Value, stocks: State, outputs: Value
) -> list[Value]:
    """What a network asks of each device in step t. `outputs` has the devices on its first axis."""
    now = houses.series.at(backend, t)
    powers_kw = []
    for place, device in enumerate(houses.params.actions):
        admitted_kw = partial(core.admitted_kw, backend, houses.layout, houses.params, stocks, now, place)
        most_kw = admitted_kw(1.0)
        if place in houses.layout.givers:
            share = xp.tanh(outputs[place])
            powers_kw.append(share * xp.where(share > 0, most_kw, -admitted_kw(-1.0)))
        else:
            wanted_kw = _FINE_KW * xp.logaddexp(4 * outputs[place] - 2, 0.0)
            powers_kw.append(most_kw * xp.tanh(wanted_kw / device.full_kw))
    return powers_kw


def as_action(houses: HouseSet, powers_kw: list[Value], xp: ModuleType) -> Value:
    """The action that asks for these powers, with the devices on its last axis."""
    devices = houses.params.actions
    return xp.stack(
        [power_kw / device.full_kw for power_kw, device in zip(powers_kw, devices, strict=True)], axis=-1
    )


class Outputs:
    """An output for each device. With `measure_first`, the battery has one more, which comes last.

    Under a peak charge it has a third, just before that: how far above the month's peak the import may go.

    Args:
        problem: As a controller has it.
        backend: For the devices' own step, which says what each admits.
        xp: `numpy` or `jax.numpy`.
    """

    def __init__(self, problem: Problem, backend: ArrayBackend, xp: ModuleType) -> None:
        self._problem = problem
        self._house = HouseSet.of_house(problem)
        self._backend = backend
        self._xp = xp

    @staticmethod
    def count(problem: Problem) -> int:
        """How many outputs a network needs for this house."""
        return len(problem.devices) + problem.measure_first * (1 + bool(problem.peaks))

    def action(self, outputs: Value, observations: Value) -> Value:
        """The actions, (houses, actions), from (houses, outputs) and the bare observations."""
        xp = self._xp
        layout = self._problem.layout
        outputs = outputs.T
        seen = dict(zip(layout.field_names, (observations * layout.scale + layout.offset).T, strict=True))
        t = xp.round(seen["time_h"] / self._problem.step_h).astype(int)
        stocks = {name: seen[name] for name in layout.stock_names}
        powers_kw = requested_powers_kw(self._house, self._backend, xp, t, stocks, outputs)

        if self._problem.measure_first:
            surplus_kw = seen["last_pv_kw"] - seen["last_load_kw"] - sum(powers_kw[BATTERY + 1 :])
            battery_kw = self._between_levels_kw(
                outputs[BATTERY], outputs[-1], stocks["battery_kwh"], surplus_kw
            )
            for peak in self._problem.peaks:  # what it has bought up to is then a reserve for holding this
                most_kw = seen[peak.stock.name] + xp.logaddexp(2 * outputs[-2] - 2, 0.0) + surplus_kw
                counts = seen[f"{peak.name}_eur_per_kw"] > 0
                battery_kw = xp.where(counts, xp.minimum(battery_kw, most_kw), battery_kw)
            powers_kw[BATTERY] = battery_kw
        return as_action(self._house, powers_kw, xp)

    def _between_levels_kw(self, buy: Value, sell: Value, level_kwh: Value, surplus_kw: Value) -> Value:
        """The battery follows the meter, but buys up to one level and sells down to another.

        An untrained policy is then close to an inverter's factory setting, and has only to improve on it.
        """
        xp = self._xp
        battery = self._problem.battery
        step_h = self._problem.step_h
        floor = xp.maximum(0.5 + _REACH * xp.tanh(buy - 1), 0.0)
        ceiling = xp.minimum(0.5 + _REACH * xp.tanh(sell + 1), 1.0)
        least_kw = battery.reaching_kw(xp.minimum(floor, 1.0), level_kwh, step_h, self._backend)
        most_kw = battery.reaching_kw(xp.maximum(ceiling, 0.0), level_kwh, step_h, self._backend)
        power_kw = xp.maximum(xp.minimum(surplus_kw, most_kw), least_kw)
        return xp.clip(power_kw, -battery.power_kw, battery.power_kw)
