"""A district's devices, grouped into parts. Identical devices form one part, and are solved only once."""

import hashlib
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from baselines.controllers.planning.house_lp import NOISE, device_stages
from baselines.solvers.stage import Stage
from microgrid_gym import Problem
from microgrid_gym.model.devices import Device, Tank
from microgrid_gym.model.district.problem import District
from microgrid_gym.support.arrays import Array
from microgrid_gym.support.fingerprint import fingerprint


@dataclass(frozen=True, eq=False)
class Part:
    """Identical devices, which may stand in different kinds of house."""

    kind: Problem  # one kind of house that has the device
    device: Device
    stages: list[Stage]  # the LP of one such device alone
    houses: Array  # the indices of the houses that have it

    @property
    def is_tank(self) -> bool:
        """Whether it is a tank, the only device whose state is random. All others are deterministic."""
        return isinstance(self.device, Tank)

    @property
    def name(self) -> str:
        """The name of the device's action."""
        return self.device.action().name

    @property
    def action_scale_kw(self) -> float:
        """What to divide the device's power by, to get its action. It is never zero."""
        return self.device.action().power_kw or 1.0

    @property
    def stock_names(self) -> list[str]:
        """The names of the device's state variables."""
        return [stock.name for stock in self.kind.stocks_of(self.device)]

    @property
    def start_range(self) -> Array:
        """The lowest and the highest first state: (2, state)."""
        columns = [self.kind.layout.stock_names.index(name) for name in self.stock_names]
        return np.array(self.kind.start_range, float)[:, columns]

    def start_cells(self, cells: int = 4) -> Array:
        """The centres of equally likely cells of the first state, `cells` along each axis: (points, state).

        By Jensen's inequality, a convex value's mean over them is a lower bound on its expectation.
        """
        low, high = self.start_range
        centres = (np.arange(cells) + 0.5) / cells
        shares = np.stack(np.meshgrid(*[centres] * len(low)), axis=-1).reshape(-1, len(low))
        return np.unique(low + shares * (high - low), axis=0)


@lru_cache(4)
def parts_of(district: District) -> list[Part]:
    """The district's parts. A battery, tank or heater of no size is in none."""
    parts: dict[str, Part] = {}
    for kind, houses in zip(district.kinds, district.members, strict=True):
        for device in kind.devices:
            if not _takes_part(kind, device):
                continue
            part = Part(kind=kind, device=device, stages=device_stages(kind, device), houses=houses)
            if not part.is_tank and any(map(_has_noise, part.stages)):
                raise ValueError(
                    "a district's bound and planners let chance touch no device but the tank, and "
                    f"{type(device).__name__} uses the draw or the load"
                )
            key = _digest(part)
            if key in parts:
                part = replace(part, houses=np.append(parts[key].houses, houses))
            parts[key] = part
    return list(parts.values())


def _takes_part(kind: Problem, device: Device) -> bool:
    """Whether a device can change the district's cost. One that the decomposition cannot solve is refused."""
    name = type(device).__name__
    stocks = kind.stocks_of(device)
    if isinstance(device, Tank) and type(device) is not Tank:
        raise ValueError(f"a district's bound and planners know the physics of Tank, and not those of {name}")
    if not stocks:
        raise ValueError(
            f"a district's bound and planners need each device to have a stock, and {name} has none"
        )
    return device in kind.extra_devices or any(
        stock.kwh_per_unit and stock.high > stock.low for stock in stocks
    )


def _has_noise(stage: Stage) -> bool:
    """Whether a stage's LP uses its noise, whose columns come just before the constant."""
    columns = slice(-1 - len(NOISE), -1)
    return any(values[..., columns].any() for values in (stage.rows, stage.next_state, stage.cost))


def _digest(part: Part) -> str:
    """A key that two devices share if they have the same LP, the same start and the same noise."""
    digest = hashlib.sha256(f"{part.name} {part.start_range}".encode())
    if part.is_tank:
        digest.update(f"{fingerprint(part.kind.demand)} {part.kind.measure_first}".encode())
    for stage in part.stages:
        for values in (stage.high, stage.cost, stage.rows, stage.next_state, stage.next_low, stage.next_high):
            digest.update(values.tobytes())
    return digest.hexdigest()
