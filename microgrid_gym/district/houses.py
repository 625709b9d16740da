"""The play that all of a district's NumPy environments share."""

from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded

from microgrid_gym.envs.district_view import FLOW_SCALE_KW, View
from microgrid_gym.envs.shared import Portable
from microgrid_gym.model.days import MAX_STEPS, Days
from microgrid_gym.model.devices.base import State, batch_arithmetic
from microgrid_gym.model.district.days import draw_days, draw_starts
from microgrid_gym.model.district.problem import District
from microgrid_gym.model.district.step import bind_final_cost, bind_step
from microgrid_gym.model.layout import MEASURED
from microgrid_gym.support.arrays import Array


class Houses(Portable):
    """`count` copies of a district, in step. Each value of `state` is (count, houses).

    With `keeps_log`, `log` holds the state at the reset and after each step. Scores are taken from it.
    """

    def __init__(self, district: District, count: int = 1) -> None:
        if count * district.houses * district.steps > MAX_STEPS:
            raise ValueError(
                f"{count:,} districts of {district.houses:,} houses and {district.steps:,} steps pass the "
                f"limit of {MAX_STEPS:,} steps in all: take fewer"
            )
        self.district, self.count, self.view = district, count, View(district)
        self.t: int | None = None
        self.state: State = {}
        self.keeps_log, self.log = False, list[State]()
        self._kind_of, self._steps = np.array(district.kind_of), district.steps
        measures_first = district.by_house([each.measure_first for each in district.kinds])
        self._shows_ahead = np.array([[name != "hot_water_kwh"] for name in MEASURED]) & measures_first
        self._any_shows_ahead = bool(measures_first.any())
        view, self._stock_names = self.view, district.layout.stock_names
        self._offset, self._scale = (each[view.changing, None, None] for each in (view.offset, view.scale))
        self._highest = view.highest[:, None, None]
        self._bind()

    def _bind(self) -> None:
        arithmetic = batch_arithmetic(1)
        self._step = bind_step(self.district, arithmetic)
        self._final_cost = bind_final_cost(self.district, arithmetic)

    def begin(
        self, rng: np.random.Generator, given: Days | None = None, starts: Array | None = None
    ) -> Array:
        """Start an episode, on the `given` days or on new ones, and return the observations."""
        district = self.district
        starts = draw_starts(district, rng, self.count) if starts is None else starts
        days = draw_days(district, rng, self.count, given)
        # (steps, load draw and PV, count, houses), so that a step's values lie together.
        self._measured = np.empty((self._steps, len(MEASURED), self.count, district.houses))
        for i, name in enumerate(MEASURED):
            self._measured[:, i] = days[name].transpose(2, 0, 1)
        self._before = np.zeros_like(self._measured[0])
        self._before[0] = days["previous_load_kw"]
        self.state = district.layout.idle_state(starts.transpose(2, 0, 1).copy(), np.zeros(starts.shape[:2]))
        self.t, self.log = 0, [self.state.copy()] if self.keeps_log else []
        return self.observe()

    @property
    def is_over(self) -> bool:
        return self.t == self._steps

    @property
    def previous_load_kw(self) -> Array:
        return self._before[0]

    def advance(self, actions: Array) -> Array:
        """Play a step of checked (count, houses, actions), and return each house's cost."""
        t, state = self.t, self.state
        if t is None or t == self._steps:
            raise ResetNeeded(
                "call reset() before step()" if t is None else "the episode has ended: call reset()"
            )
        state["load_kw"], state["hot_water_kwh"], state["pv_kw"] = self._measured[t]
        costs = self._step(t, state, actions.transpose(2, 0, 1).astype(float, order="C"))
        self.t = t + 1
        if self.is_over:
            state["final"] = self._final_cost(state)
            costs = costs + state["final"]
        if self.keeps_log:
            self.log.append(state.copy())
        return costs

    def observe(self) -> Array:
        """(count, houses, fields)."""
        t, view, houses = self.t, self.view, len(self._kind_of)
        assert t is not None
        shown = self._measured[t - 1] if t else self._before
        if self._any_shows_ahead:
            shown = np.where(self._shows_ahead[:, None], self._measured[min(t, self._steps - 1)], shown)
        values = np.array([*(self.state[name] for name in self._stock_names), *shown])
        values = np.minimum((values - self._offset) / self._scale, self._highest)  # (fields, count, houses)

        observations = np.empty((self.count, houses, len(view.names)), np.float32)
        observations[:] = view.known[t].take(self._kind_of, axis=0)
        observations[..., view.changing] = values.transpose(1, 2, 0)
        observations[..., view.means] = (values.sum(axis=2).T / houses)[:, None]
        flow = self.state["grid_kw"].sum(axis=1, keepdims=True) / (houses * FLOW_SCALE_KW)
        observations[..., view.flow] = np.minimum(np.maximum(flow, -view.most_flow), view.most_flow)
        return observations

    def table(self) -> Array:
        """A copy of the state: (keys of `info`, count, houses)."""
        return np.array([self.state[key] for key in self.district.layout.info_keys])

    def means(self, final_key: str) -> dict[str, Array]:
        """Each key of `info` as the mean a house, for each district."""
        keys = [final_key if key == "final" else key for key in self.district.layout.info_keys]
        return dict(zip(keys, self.table().mean(axis=2), strict=True))

    def text_line(self) -> str:
        if self.t is None:
            raise ResetNeeded("call reset() before render()")
        hour, minute = divmod(round(60 * self.t * self.district.step_h), 60)
        flow_kw, bill = self.state["grid_kw"].sum(), self.state["bill"].sum()
        return f"{hour:02d}:{minute:02d}  {self.district}  grid {flow_kw:.1f} kW  bill {bill:.3f} €"


def checked_actions(actions: Any, district: District, shape: tuple[int, ...]) -> Array:
    """Actions of this shape as (count, houses, actions), within [-1, 1]."""
    array, names = np.asarray(actions), district.layout.action_names
    if array.dtype.kind not in "fiu":
        raise ValueError(f"the action must hold real numbers, not {actions!r}")
    if array.shape != shape:
        raise ValueError(
            f"the action must have shape {shape} ({', '.join(names)}, house after house), not {array.shape}"
        )
    array = array.reshape(-1, district.houses, len(names))
    lowest, highest = array.min(), array.max()
    if lowest != lowest:
        _, house, device = np.argwhere(np.isnan(array))[0]
        raise ValueError(f"the action for the {names[device]} of house_{house} is NaN")
    return array if lowest >= -1 and highest <= 1 else array.astype(float).clip(-1, 1)
