"""One network for all the houses of a district, run on NumPy."""

from typing import Self

import numpy as np

from baselines.controllers.base import EnvOrProblem
from baselines.controllers.district.base import DistrictController, district_of
from baselines.controllers.networks.features import FeatureRows, Features, add_house_features
from baselines.controllers.networks.outputs import as_action, requested_powers_kw
from baselines.controllers.networks.policy import Facts, Policy, StoredPolicy, read_policy, write_policy
from microgrid_gym.model.backends import ARRAYS
from microgrid_gym.model.district.problem import District
from microgrid_gym.model.houses import HouseSet
from microgrid_gym.support.arrays import Array
from microgrid_gym.support.files import PathLike

_MOST_LOAD_EDGES = 12


def district_features(district: District, *, knows_demand: bool = True) -> Features:
    """Return the features of the best-equipped house, of each kind's traits, and of the district's means."""
    fields = district.fields
    house = max(district.padded, key=lambda kind: kind.layout.most_taken_kw)
    rows = FeatureRows(fields.names, fields.offset, fields.scale)

    add_house_features(rows, house, knows_demand=knows_demand)
    if knows_demand:
        all_edges_kw = {edge_kw for kind in district.kinds for edge_kw in kind.demand.edges_kw}
        other_edges_kw = sorted(all_edges_kw - set(house.demand.edges_kw))
        for edge_kw in other_edges_kw[:_MOST_LOAD_EDGES]:
            rows.add("last_load_kw", centre=edge_kw, width=edge_kw / 3, limit=0.5)

    for trait in fields.traits:
        values = fields.physical(fields.known[:, 0], trait)
        if np.ptp(values):
            rows.add(trait, centre=values.mean(), width=values.std())

    rows.add("district_grid_kw", centre=1.0, width=1.0)
    for stock in house.layout.stocks:
        rows.add(f"district_{stock.name}", centre=stock.start, width=stock.spread)
    rows.add("district_last_load_kw", centre=0.5, width=0.25)
    rows.add("district_last_hot_water_kwh", centre=0.0, width=0.2)
    rows.add("district_last_pv_kw", centre=0.0, width=1.0, less="district_last_load_kw")
    return rows.features()


class DistrictNetwork(DistrictController):
    """Plays one `Policy` in every house.

    Args:
        env: Either form of the district's environment, or its problem.
        policy: The network.
        facts: How it was trained.
        outputs_actions: Whether its outputs are the action itself, or shares of what each device admits.
    """

    is_deterministic = True

    def __init__(
        self, env: EnvOrProblem, policy: Policy, facts: Facts, *, outputs_actions: bool = False
    ) -> None:
        super().__init__(env)
        self.policy = policy
        self.facts = facts
        self.outputs_actions = outputs_actions
        self.offline_s = facts["offline_s"]
        self._houses = HouseSet.of_district(self.problem)

    def decide(self, t: int, observations: Array) -> Array:
        days, houses, fields = observations.shape
        outputs = self.policy.outputs(observations.reshape(-1, fields), np).reshape(days, houses, -1)
        if self.outputs_actions:
            return outputs

        stocks = {
            name: self.problem.fields.physical(observations, name) for name in self.problem.layout.stock_names
        }
        powers_kw = requested_powers_kw(self._houses, ARRAYS, np, t, stocks, np.moveaxis(outputs, -1, 0))
        return as_action(self._houses, powers_kw, np).clip(-1, 1)

    def save(self, path: PathLike) -> None:
        """Write the network to an .npz file."""
        stored = StoredPolicy(policy=self.policy, facts=self.facts, outputs_actions=self.outputs_actions)
        write_policy(path, stored, self.problem)

    @classmethod
    def load(cls, path: PathLike, env: EnvOrProblem) -> Self:
        """Read a file that `save` wrote."""
        district = district_of(env)
        if district is None:
            raise TypeError(f"expected a district's environment, not {env!r}")
        stored = read_policy(path, district)
        return cls(env, stored.policy, stored.facts, outputs_actions=stored.outputs_actions)
