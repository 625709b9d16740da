"""What a device is told of the house that it stands in."""

from dataclasses import dataclass
from functools import cached_property

from microgrid_gym.model.thermal import Envelope, ThermalStep
from microgrid_gym.model.weather import Weather
from microgrid_gym.support.arrays import Array


@dataclass(frozen=True)
class Penalties:
    """The defaults are the paper's (sources: docs/model.md)."""

    discomfort_eur_per_k_h: float = 1.0
    shortage_eur_per_kwh: float = 0.5
    final_eur_per_kwh: float = 0.25


@dataclass(frozen=True, eq=False)
class Conditions:
    """A problem hands these to its devices, as `problem.conditions`. Each array has a value a step."""

    step_h: float
    time_of_day_h: Array  # as the step starts
    price_eur_per_kwh: Array
    export_eur_per_kwh: Array
    pays_to_waste: Array  # whether using more energy can lower the bill
    dearest_eur_per_kwh: float  # the most that a kWh can cost or earn, in any step
    threshold_c: Array
    weather: Weather
    envelope: Envelope
    penalties: Penalties
    random_start: bool
    ceiling_c: Array | None = None
    within_step_eur: Array | None = None
    standing_eur: Array | None = None

    @cached_property
    def thermal(self) -> ThermalStep:
        """How the walls and the air respond to heat over one step."""
        return ThermalStep(self.envelope, self.step_h)
