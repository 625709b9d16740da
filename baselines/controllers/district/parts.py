"""A district's devices. Those that are alike make one part, whichever kinds of house they stand in."""

import hashlib
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from baselines.controllers.planning.house_lp import device_stages
from baselines.solvers.stage import Stage
from microgrid_gym import Problem
from microgrid_gym.model.devices import Device, Tank
from microgrid_gym.model.district.problem import District
from microgrid_gym.support.arrays import Array
from microgrid_gym.support.fingerprint import fingerprint


@dataclass(frozen=True, eq=False)
class Part:
    kind: Problem  # one that has it
    device: Device
    stages: list[Stage]
    houses: Array

    @property
    def is_tank(self) -> bool:
        """Chance touches no other device."""
        return isinstance(self.device, Tank)

    @property
    def name(self) -> str:
        return self.device.action().name

    @property
    def stock_names(self) -> list[str]:
        return [stock.name for stock in self.device.stocks(self.kind.conditions)]

    @property
    def start_range(self) -> Array:
        """(lowest and highest, stocks)."""
        places = [self.kind.layout.stock_names.index(name) for name in self.stock_names]
        return np.array(self.kind.start_range, float)[:, places]

    def start_cells(self, cells: int = 4) -> Array:
        """The means of equally likely cells of the start. By Jensen, a convex value can only fall on them."""
        low, high = self.start_range
        shares = np.stack(np.meshgrid(*[(np.arange(cells) + 0.5) / cells] * len(low)), -1).reshape(
            -1, len(low)
        )
        return np.unique(low + shares * (high - low), axis=0)


@lru_cache(4)
def parts_of(district: District) -> list[Part]:
    found: dict[str, Part] = {}
    for kind, houses in zip(district.kinds, district.members, strict=True):
        for device in kind.devices:
            if any(stock.kwh_per_unit and stock.high > stock.low for stock in device.stocks(kind.conditions)):
                part = Part(kind, device, device_stages(kind, device), houses)
                if (key := _digest(part)) in found:
                    part = Part(kind, device, part.stages, np.append(found[key].houses, houses))
                found[key] = part
    return list(found.values())


def _digest(part: Part) -> str:
    digest = hashlib.sha256(f"{part.name} {part.start_range}".encode())
    if part.is_tank:
        digest.update(f"{fingerprint(part.kind.demand)} {part.kind.measure_first}".encode())
    for stage in part.stages:
        for values in (stage.high, stage.cost, stage.rows, stage.next_state, stage.next_low, stage.next_high):
            digest.update(values.tobytes())
    return digest.hexdigest()
