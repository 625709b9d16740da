"""One network for all the houses of a district, trained by the analytic policy gradient and run on NumPy."""

from collections.abc import Callable
from functools import cached_property, partial
from types import ModuleType
from typing import Any, Self

import numpy as np

from baselines.controllers.base import EnvOrProblem
from baselines.controllers.district.base import DistrictController, district_of
from baselines.controllers.networks.features import FeatureRows, Features, add_house_features
from baselines.controllers.networks.outputs import power_kw
from baselines.controllers.networks.policy import Facts, Policy, StoredPolicy, read_policy, write_policy
from microgrid_gym.envs.district_view import View
from microgrid_gym.model.devices.base import ARRAYS, Arithmetic, State, Value
from microgrid_gym.model.district.problem import District
from microgrid_gym.model.district.stacking import for_all_houses
from microgrid_gym.model.step import bind_admitted
from microgrid_gym.support.arrays import Array
from microgrid_gym.support.files import PathLike

_MOST_LOAD_EDGES = 12


def district_features(district: District) -> Features:
    """Return the features of the best-equipped house, of each kind's traits, and of the district's means."""
    view = View(district)
    house = max(district.padded, key=lambda kind: kind.layout.most_taken_kw)
    rows = FeatureRows(view.names, view.offset, view.scale)

    add_house_features(rows, house)
    all_edges_kw = {edge_kw for kind in district.kinds for edge_kw in kind.demand.edges_kw}
    other_edges_kw = sorted(all_edges_kw - set(house.demand.edges_kw))
    for edge_kw in other_edges_kw[:_MOST_LOAD_EDGES]:
        rows.add("last_load_kw", centre=edge_kw, width=edge_kw / 3, limit=0.5)

    for trait in view.names[len(district.layout.fields) : view.flow]:
        values = view.physical(view.known[0], trait)
        if np.ptp(values):
            rows.add(trait, centre=values.mean(), width=values.std())

    rows.add("district_grid_kw", centre=1.0, width=1.0)
    for stock in house.layout.stocks:
        rows.add(f"district_{stock.name}", centre=stock.start, width=stock.spread)
    rows.add("district_last_load_kw", centre=0.5, width=0.25)
    rows.add("district_last_hot_water_kwh", centre=0.0, width=0.2)
    rows.add("district_last_pv_kw", centre=0.0, width=1.0, less="district_last_load_kw")
    return rows.features()


def bind_actions(
    district: District, arithmetic: Arithmetic, xp: ModuleType
) -> Callable[[Any, State, Value], list[Value]]:
    """Return a function from t, the stocks and (..., houses, outputs) to each device's action.

    The outputs mean what they do for one house, in `networks/outputs.py`.
    """
    admitted_kw = for_all_houses(district, bind_admitted, arithmetic)
    by_device = list(zip(*(kind.layout.actions for kind in district.padded), strict=True))
    full_kw = [district.by_house([action.power_kw or 1.0 for action in device]) for device in by_device]
    is_reversible = [any(action.reversible for action in device) for device in by_device]

    def actions(t: Any, stocks: State, outputs: Value) -> list[Value]:
        shares = []
        for device in range(len(by_device)):
            requested_kw = power_kw(
                outputs[..., device],
                admitted_kw=partial(admitted_kw, device, t, stocks),
                reversible=is_reversible[device],
                full_kw=full_kw[device],
                xp=xp,
            )
            shares.append(requested_kw / full_kw[device])
        return shares

    return actions


class DistrictGradient(DistrictController):
    """Plays one `Policy` in every house. It used the model to learn, so it is not model-free RL.

    Args:
        env: Either form of the district's environment, or its problem.
        policy: The network.
        facts: How it was trained.
    """

    is_deterministic = True

    def __init__(self, env: EnvOrProblem, policy: Policy, facts: Facts) -> None:
        super().__init__(env)
        self.policy = policy
        self.facts = facts
        self.offline_s = facts["offline_s"]

    def decide(self, t: int, observations: Array) -> Array:
        days, houses, fields = observations.shape
        stocks = {name: self.view.physical(observations, name) for name in self.problem.layout.stock_names}
        outputs = self.policy.outputs(observations.reshape(-1, fields), np).reshape(days, houses, -1)
        return np.stack(self._actions(t, stocks, outputs), axis=-1).clip(-1, 1)

    @cached_property
    def _actions(self) -> Callable[[Any, State, Value], list[Value]]:
        return bind_actions(self.problem, ARRAYS, np)

    def __getstate__(self) -> dict[str, Any]:
        # `_actions` is a closure, which does not pickle. It is rebuilt on first use.
        return {name: value for name, value in vars(self).items() if name != "_actions"}

    def save(self, path: PathLike) -> None:
        """Write the network to an .npz file."""
        stored = StoredPolicy(policy=self.policy, facts=self.facts, outputs_actions=False)
        write_policy(path, stored, self.problem)

    @classmethod
    def load(cls, path: PathLike, env: EnvOrProblem) -> Self:
        """Read a file that `save` wrote."""
        district = district_of(env)
        if district is None:
            raise TypeError(f"expected a district's environment, not {env!r}")
        stored = read_policy(path, district)
        return cls(env, stored.policy, stored.facts)
