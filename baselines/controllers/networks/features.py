"""Fixed features of the observation, which make small networks learn this problem well."""

from typing import Any, NamedTuple

import numpy as np

from microgrid_gym import Problem
from microgrid_gym.model.layout import PAPER_FIELDS
from microgrid_gym.support.arrays import Array

_TIME_KNOTS = 25
_PLAIN_LOAD_STEPS_KW = (0.1, 0.25, 0.6, 1.5)


class Features(NamedTuple):
    """Each feature is z = observation @ weights + biases, or the tent 1 - |z|, clipped to a range.

    The fields are all arrays of one library, which may be NumPy, JAX or torch.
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
    """Collects features one by one.

    Args:
        names: The observation's fields.
        offset: A field's physical value is its observed value times `scale`, plus this.
        scale: See `offset`.
    """

    def __init__(self, names: tuple[str, ...], offset: Array, scale: Array) -> None:
        self._names = names
        self._offset = offset
        self._scale = scale
        self._rows: list[Features] = []

    def add(
        self, field: str, centre: float, width: float, limit: float = 4.0, less: str = "", tent: bool = False
    ) -> None:
        """Add the feature (`field` - `less` - `centre`) / `width`, in physical units, within ±`limit`."""
        width = width or 1.0
        physical_weights = np.array([(name == field) - (name == less) for name in self._names]) / width
        row = Features(
            weights=physical_weights * self._scale,
            biases=physical_weights @ self._offset - centre / width,
            tent=tent,
            low=0.0 if tent else -limit,
            high=limit,
        )
        self._rows.append(row)

    def features(self) -> Features:
        """Return all the features that were added, in single precision."""
        stacked = Features(*(np.array(column, np.float32) for column in zip(*self._rows, strict=True)))
        return stacked._replace(weights=stacked.weights.T.copy())


def features_for(problem: Problem, *, knows_demand: bool = True) -> Features:
    """Return the features of one house's observation.

    Args:
        problem: It gives each field's scale.
        knows_demand: Whether they may tell the demand's regimes apart. A model-free learner's may not.
    """
    layout = problem.layout
    rows = FeatureRows(layout.field_names, layout.offset, layout.scale)
    add_house_features(rows, problem, knows_demand=knows_demand)
    return rows.features()


def add_house_features(rows: FeatureRows, problem: Problem, *, knows_demand: bool) -> None:
    """Add the features of a house's own fields."""
    _add_time(rows, problem)
    _add_stored_energy(rows, problem)
    _add_temperatures(rows, problem)
    _add_measurements(rows, problem, knows_demand)
    _add_conditions(rows, problem)

    for field in problem.layout.fields[len(PAPER_FIELDS) :]:
        scale = field.scale * (problem.price_level if "eur_per" in field.name else 1)
        rows.add(field.name, centre=field.offset + scale / 2, width=scale / 4)
    for peak in problem.peaks:
        rows.add("last_load_kw", centre=0.0, width=1.0, less=peak.stock.name)
    if problem.measure_first:  # the battery can then follow the net load exactly
        rows.add("last_load_kw", centre=0.0, width=1.0, limit=8.0, less="last_pv_kw")


def _add_time(rows: FeatureRows, problem: Problem) -> None:
    # On recorded days, the observation shows the time of day.
    end_h = 24 if problem.is_recorded else problem.steps * problem.step_h
    rows.add("time_h", centre=end_h / 2, width=end_h / 3)
    for knot_h in np.linspace(0, end_h, _TIME_KNOTS):
        rows.add("time_h", centre=knot_h, width=end_h / (_TIME_KNOTS - 1), tent=True)


def _add_stored_energy(rows: FeatureRows, problem: Problem) -> None:
    battery = problem.battery
    rows.add(
        "battery_kwh",
        centre=(battery.capacity_kwh + battery.minimum_kwh) / 2,
        width=(battery.capacity_kwh - battery.minimum_kwh) / 3,
    )
    rows.add("tank_kwh", centre=problem.tank.capacity_kwh / 2, width=problem.tank.capacity_kwh / 4)


def _add_temperatures(rows: FeatureRows, problem: Problem) -> None:
    # Over months, temperatures that nobody controls drift to where no episode of training has been.
    if problem.is_recorded and not problem.heater.power_kw:
        return
    start_wall_c = problem.envelope.start_wall_c
    if problem.is_recorded:
        rows.add("wall_c", centre=start_wall_c, width=2.0)
    else:
        # The costs turn on tenths of a kelvin near the threshold and near the start, so look closely there.
        rows.add("wall_c", centre=start_wall_c, width=0.5)
        rows.add("wall_c", centre=start_wall_c, width=0.1, limit=1.5)
    rows.add("indoor_c", centre=problem.envelope.start_indoor_c, width=1.5)
    rows.add("indoor_c", centre=0.0, width=0.4, limit=2.0, less="threshold_c")


def _add_measurements(rows: FeatureRows, problem: Problem, knows_demand: bool) -> None:
    if problem.is_recorded:
        rows.add("last_load_kw", centre=0.0, width=2.0)
    elif knows_demand:
        rows.add("last_load_kw", centre=0.0, width=0.5)
        for edge_kw in problem.demand.edges_kw:  # these tell the regimes of the load apart
            rows.add("last_load_kw", centre=edge_kw, width=edge_kw / 3, limit=0.5)
    else:
        rows.add("last_load_kw", centre=0.0, width=0.5)
        for load_kw in _PLAIN_LOAD_STEPS_KW:
            rows.add("last_load_kw", centre=load_kw, width=load_kw / 2, limit=1.0)
    rows.add("last_pv_kw", centre=0.0, width=1.0, less="pv_forecast_kw")


def _add_conditions(rows: FeatureRows, problem: Problem) -> None:
    series = {
        "price_eur_per_kwh": problem.price_eur_per_kwh,
        "threshold_c": problem.threshold_c,
        "outdoor_c": problem.weather.outdoor_c,
        "pv_forecast_kw": problem.weather.pv_kw,
    }
    for field, values in series.items():
        rows.add(field, centre=values.mean(), width=round(1.5 * values.std(), 9))
