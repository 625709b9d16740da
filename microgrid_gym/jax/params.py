"""The parameters that a JAX environment's functions take."""

import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import jax

from microgrid_gym.jax.house_changes import Changes, checked_changes
from microgrid_gym.model.backends import Value
from microgrid_gym.model.district.problem import District
from microgrid_gym.model.problem import Problem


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

    # The problem of `make`, for errors that come at once. It is no field, so it is not in the pytree, and a
    # transformation drops it. The environment then makes the same checks when it gets the params.
    _problem: ClassVar[Problem | District | None] = None

    def for_problem(self, problem: Problem | District | None) -> Self:
        """A copy whose `with_house` checks its changes against this problem."""
        params = dataclasses.replace(self)
        object.__setattr__(params, "_problem", problem)
        return params

    def replace(self, **changes: Any) -> Self:
        """A copy with these fields changed."""
        return dataclasses.replace(self, **changes).for_problem(self._problem)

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
        return self.replace(house=checked_changes(self._problem, self.house or {}, sections))
