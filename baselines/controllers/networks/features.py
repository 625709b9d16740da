"""Fixed features of the observation, which make small networks learn this problem well."""

from typing import Any, NamedTuple

import numpy as np

from microgrid_gym import Problem
from microgrid_gym.model.layout import PAPER_FIELDS
from microgrid_gym.support.arrays import Array

_TIME_KNOTS = 25


class Features(NamedTuple):
    """Each feature is z = observation @ weights + biases, or the tent 1 - |z|, cut to a range.

    The fields are all NumPy arrays or all torch tensors: the same arithmetic serves both.
    """

    weights: Any
    biases: Any
    tent: Any  # 1 for a tent, else 0
    low: Any
    high: Any

    def __call__(self, observations: Any) -> Any:
        z = observations @ self.weights + self.biases
        return (z + self.tent * (1 - abs(z) - z)).clip(self.low, self.high)


class FeatureRows:
    """Collects features of an observation with these fields."""

    def __init__(self, names: tuple[str, ...], offset: Array, scale: Array) -> None:
        self._names, self._offset, self._scale, self._rows = names, offset, scale, list[tuple[Any, ...]]()

    def add(
        self, field: str, centre: float, width: float, limit: float = 4.0, less: str = "", tent: bool = False
    ) -> None:
        """The feature (field - `less` - centre) / width, in physical units."""
        width = width or 1.0
        physical = np.array([(name == field) - (name == less) for name in self._names]) / width
        bias = physical @ self._offset - centre / width
        self._rows.append((physical * self._scale, bias, tent, 0.0 if tent else -limit, limit))

    def features(self) -> Features:
        weights, *rest = (np.array(part, np.float32) for part in zip(*self._rows, strict=True))
        return Features(weights.T.copy(), *rest)


def features_for(problem: Problem) -> Features:
    rows = FeatureRows(problem.layout.field_names, problem.layout.offset, problem.layout.scale)
    add_house_features(rows, problem)
    return rows.features()


def add_house_features(rows: FeatureRows, problem: Problem) -> None:
    layout, add = problem.layout, rows.add
    battery, tank, weather = problem.battery, problem.tank, problem.weather
    wall_c, indoor_c = problem.envelope.start_wall_c, problem.envelope.start_indoor_c
    is_recorded = problem.is_recorded  # its observation shows the time of day
    end_h = 24 if is_recorded else problem.steps * problem.step_h
    add("time_h", end_h / 2, end_h / 3)
    for knot_h in np.linspace(0, end_h, _TIME_KNOTS):
        add("time_h", knot_h, end_h / (_TIME_KNOTS - 1), tent=True)
    add(
        "battery_kwh",
        (battery.capacity_kwh + battery.minimum_kwh) / 2,
        (battery.capacity_kwh - battery.minimum_kwh) / 3,
    )
    add("tank_kwh", tank.capacity_kwh / 2, tank.capacity_kwh / 4)
    if not is_recorded:
        # The costs turn on tenths of a kelvin near the threshold and near the start, so look closely there.
        add("wall_c", wall_c, 0.5)
        add("wall_c", wall_c, 0.1, limit=1.5)
    elif problem.heater.power_kw:
        add("wall_c", wall_c, 2.0)
    # Over months, temperatures that nobody controls drift to where no episode of training has been.
    if problem.heater.power_kw or not is_recorded:
        add("indoor_c", indoor_c, 1.5)
        add("indoor_c", 0.0, 0.4, limit=2.0, less="threshold_c")
    add("last_load_kw", 0.0, 2.0 if is_recorded else 0.5)
    for edge_kw in [] if is_recorded else problem.demand.edges_kw:
        add("last_load_kw", edge_kw, edge_kw / 3, limit=0.5)
    add("last_pv_kw", 0.0, 1.0, less="pv_forecast_kw")
    series = {
        "price_eur_per_kwh": problem.price_eur_per_kwh,
        "threshold_c": problem.threshold_c,
        "outdoor_c": weather.outdoor_c,
        "pv_forecast_kw": weather.pv_kw,
    }
    for field, values in series.items():
        add(field, values.mean(), round(1.5 * values.std(), 9))
    for extra in layout.fields[len(PAPER_FIELDS) :]:
        scale = extra.scale * (problem.price_level if "eur_per" in extra.name else 1)
        add(extra.name, extra.offset + scale / 2, scale / 4)
    for peak in problem.peaks:
        add("last_load_kw", 0.0, 1.0, less=peak.stock.name)
    if problem.measure_first:  # the battery can then follow the net load exactly
        add("last_load_kw", 0.0, 1.0, limit=8.0, less="last_pv_kw")
