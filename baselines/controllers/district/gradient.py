"""One network for all the houses of a district, trained through its gradient and run on NumPy."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from baselines.controllers.district.base import DistrictController, district_of
from baselines.controllers.networks.features import FeatureRows, Features, add_house_features
from baselines.controllers.networks.gradient import Policy, read_policy
from baselines.controllers.networks.outputs import power_kw
from baselines.store.archive import describe
from microgrid_gym.envs.district_view import View
from microgrid_gym.model.devices.base import ARRAYS, Arithmetic, State, Value
from microgrid_gym.model.district.problem import District
from microgrid_gym.model.district.stacking import for_all_houses
from microgrid_gym.model.step import bind_admitted
from microgrid_gym.support.arrays import Array
from microgrid_gym.support.files import PathLike

_MOST_LOAD_EDGES = 12


def district_features(district: District) -> Features:
    """Those of the house with the most devices, then the traits of a kind, then the district's means."""
    view, house = View(district), max(district.padded, key=lambda kind: kind.layout.most_taken_kw)
    rows = FeatureRows(view.names, view.offset, view.scale)
    add_house_features(rows, house)
    edges_kw = {edge for kind in district.kinds for edge in kind.demand.edges_kw} - {*house.demand.edges_kw}
    for edge_kw in sorted(edges_kw)[:_MOST_LOAD_EDGES]:
        rows.add("last_load_kw", edge_kw, edge_kw / 3, limit=0.5)
    for name in view.names[len(district.layout.fields) : view.flow]:
        if np.ptp(values := view.physical(view.known[0], name)):
            rows.add(name, values.mean(), values.std())
    rows.add("district_grid_kw", 1.0, 1.0)
    for stock in house.layout.stocks:
        rows.add(f"district_{stock.name}", stock.start, stock.spread)
    rows.add("district_last_load_kw", 0.5, 0.25)
    rows.add("district_last_hot_water_kwh", 0.0, 0.2)
    rows.add("district_last_pv_kw", 0.0, 1.0, less="district_last_load_kw")
    return rows.features()


def bind_actions(
    district: District, arithmetic: Arithmetic, xp: Any
) -> Callable[[Any, State, Value], list[Value]]:
    """From t, the stocks and (..., houses, outputs) to each device's action, as `outputs.py` has it."""
    admitted_kw = for_all_houses(district, bind_admitted, arithmetic)
    by_device = list(zip(*(kind.layout.actions for kind in district.padded), strict=True))
    full_kw = [district.by_house([each.power_kw or 1.0 for each in device]) for device in by_device]
    reverses = [any(each.reversible for each in device) for device in by_device]

    def actions(t: Any, stocks: State, outputs: Value) -> list[Value]:
        return [
            power_kw(outputs[..., i], partial(admitted_kw, i, t, stocks), reverses[i], full, xp) / full
            for i, full in enumerate(full_kw)
        ]

    return actions


class DistrictGradient(DistrictController):
    """It used the model to learn, so it is not model-free RL. `facts` tells its origin."""

    def __init__(self, env: Any, policy: Policy, facts: dict[str, Any]) -> None:
        super().__init__(env)
        self.policy, self.facts, self.offline_s = policy, facts, facts["offline_s"]

    def decide(self, t: int, seen: Array) -> Array:
        stocks = {name: self.view.physical(seen, name) for name in self.problem.layout.stock_names}
        outputs = self.policy.outputs(seen.reshape(-1, seen.shape[-1]), np).reshape(*seen.shape[:2], -1)
        return np.stack(self._actions(t, stocks, outputs), axis=-1).clip(-1, 1)

    @cached_property
    def _actions(self) -> Callable[[Any, State, Value], list[Value]]:
        return bind_actions(self.problem, ARRAYS, np)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_actions"}  # it holds closures

    def save(self, path: PathLike) -> None:
        self.policy.save(path, describe(self.problem) | {"shape": _shape(self.problem)}, self.facts)

    @classmethod
    def load(cls, path: PathLike, env: Any) -> Self:
        district = district_of(env)
        assert district
        return cls(env, *read_policy(path, district, _shape(district)))


def _shape(district: District) -> str:
    hours = district.steps * district.step_h
    return f"a district; episodes of {hours:g} hours; {', '.join(district.layout.action_names)}"
