"""The parameters that a JAX environment's functions take."""

import dataclasses
from collections.abc import Mapping
from typing import Any, Self

import jax

from microgrid_gym.jax.house_changes import Changes, checked_changes
from microgrid_gym.model.backends import Value
from microgrid_gym.model.district.problem import District
from microgrid_gym.model.problem import Problem


@dataclasses.dataclass(frozen=True)
class MadeFor:
    """The problem that `make` was given. Equal problems compare equal, so that JAX need not trace again."""

    fingerprint: str
    problem: Problem | District = dataclasses.field(compare=False)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class EnvParams:
    """What may change from call to call, without making a new environment.

    Attributes:
        max_steps_in_episode: The episode's length. A lower one truncates it, with no final cost.
        house: The numbers that `with_house` has changed, by section and key, or None.
    """

    max_steps_in_episode: int
    house: Changes | None = None
    made_for: MadeFor | None = dataclasses.field(
        default=None, repr=False, compare=False, metadata={"static": True}
    )

    def replace(self, **changes: Any) -> Self:
        """A copy with these fields changed."""
        return dataclasses.replace(self, **changes)

    def with_house(self, **sections: Mapping[str, Value]) -> Self:
        """A copy for a house with other numbers: `params.with_house(battery={"capacity_kwh": 8.0})`.

        The numbers may be traced, so `jax.vmap` runs over houses, and `jax.grad` differentiates in a size.
        Only the given keys change, and no default that was derived from them.

        Args:
            **sections: A house file's `battery`, `tank`, `heater`, `ev`, `envelope` and `penalties`, or a
                device of your own by the name of its action.

        Raises:
            ValueError: For a key that is unknown or would change the layout, or an impossible number. A
                traced number cannot be checked at once, so an impossible one makes the reward NaN.
        """
        if self.made_for is None:
            raise ValueError("with_house needs the params that make returned, as they know their house")
        return self.replace(house=checked_changes(self.made_for.problem, self.house or {}, sections))
