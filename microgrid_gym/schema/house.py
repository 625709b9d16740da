"""The keys of a house file, with their units and ranges. The defaults are the paper's house."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BaseModel, Field, StrictInt, ValidationError, field_validator, model_validator

from microgrid_gym.model import devices as paper
from microgrid_gym.model.conditions import Penalties as PaperPenalties
from microgrid_gym.model.hours import touches
from microgrid_gym.model.problem import EURO, MAX_PV_SIGMA
from microgrid_gym.model.weather import Surfaces
from microgrid_gym.presets.seasons import HOUSEHOLDS, SEASONS
from microgrid_gym.schema.errors import explain
from microgrid_gym.schema.fields import (
    MAX_PRICE,
    Date,
    Device,
    File,
    Flag,
    Hour,
    Number,
    Section,
    amount,
    limit_kw,
    number,
    one_of,
    text,
)
from microgrid_gym.schema.sources import Source
from microgrid_gym.schema.tariff import Tariff
from microgrid_gym.schema.toml_files import anchored, read_toml
from microgrid_gym.support.checks import check_zone
from microgrid_gym.support.files import PathLike

FORMAT_VERSION = 1
MAX_DAYS = 31
LEARNING_DAYS = 30  # before the back-test starts, unless the file says otherwise


class Battery(Device):
    capacity_kwh: Number = number(paper.Battery.capacity_kwh, "kWh", 0, 1000)
    minimum_kwh: Number | None = number(None, "kWh", 0, 1000)
    start_kwh: Number | None = number(None, "kWh", 0, 1000)
    power_kw: Number = Field(
        default=paper.Battery.power_kw,
        ge=0,
        allow_inf_nan=True,
        description="a number of at least 0 kW, or inf",
    )
    charge_efficiency: Number = number(paper.Battery.charge_efficiency, "(a share)", 0.1, 1)
    discharge_efficiency: Number = number(paper.Battery.discharge_efficiency, "(a share)", 0.1, 1)
    wear_eur_per_kwh: Number | None = amount(None, "€/kWh")

    @property
    def lowest_kwh(self) -> float:
        """The lowest charge: `minimum_kwh`, or else the paper's, up to half the capacity."""
        if self.minimum_kwh is not None:
            return self.minimum_kwh
        return min(paper.Battery.minimum_kwh, self.capacity_kwh / 2)

    @model_validator(mode="after")
    def _check_levels(self) -> Self:
        self._check_range("minimum_kwh", low=0, high=self.capacity_kwh, unit="kWh", why="up to capacity_kwh")
        self._check_range(
            "start_kwh",
            low=self.lowest_kwh,
            high=self.capacity_kwh,
            unit="kWh",
            why="minimum_kwh to capacity_kwh",
        )
        return self


class Tank(Device):
    capacity_kwh: Number = number(paper.Tank.capacity_kwh, "kWh", 0, 1000)
    start_kwh: Number | None = number(None, "kWh", 0, 1000)
    power_kw: Number = number(paper.Tank.power_kw, "kW", 0, 100)
    efficiency: Number = number(paper.Tank.efficiency, "(a share)", 0.1, 1)
    cop: Number = number(1.0, "kW of heat a kW", 0.1, 10)

    @model_validator(mode="after")
    def _check_levels(self) -> Self:
        self._check_range("start_kwh", low=0, high=self.capacity_kwh, unit="kWh", why="up to capacity_kwh")
        return self


class Heater(Device):
    power_kw: Number = number(paper.Heater.power_kw, "kW", 0, 100)
    cop: Number = number(paper.Heater.cop, "kW of heat a kW", 0.1, 10)
    wall_share: Number = number(paper.Heater.wall_share, "(a share)", 0, 1)


class Car(Device):
    capacity_kwh: Number = number(paper.Car.capacity_kwh, "kWh", 1, 1000)
    start_kwh: Number = number(paper.Car.start_kwh, "kWh", 0, 1000)
    power_kw: Number = number(paper.Car.power_kw, "kW", 0, 100)
    efficiency: Number = number(paper.Car.efficiency, "(a share)", 0.1, 1)
    leaves_hour: Hour = paper.Car.leaves_hour
    returns_hour: Hour = paper.Car.returns_hour
    ready_kwh: Number = number(paper.Car.ready_kwh, "kWh", 0, 1000)
    trip_kwh: Number = number(paper.Car.trip_kwh, "kWh", 0, 1000)
    public_eur_per_kwh: Number = amount(paper.Car.public_eur_per_kwh, "€/kWh")
    discharge: Flag = False
    sell: Flag | None = Field(default=None, description="true or false")

    @model_validator(mode="after")
    def _check_levels(self) -> Self:
        self._check_range("start_kwh", low=0, high=self.capacity_kwh, unit="kWh", why="up to capacity_kwh")
        self._check_range("ready_kwh", low=0, high=self.capacity_kwh, unit="kWh", why="up to capacity_kwh")
        self._check_range("trip_kwh", low=0, high=self.ready_kwh, unit="kWh", why="up to ready_kwh")
        if touches(np.arange(24.0), 1, self.leaves_hour, self.returns_hour).all():
            raise ValueError(
                "returns_hour must be a time from 0 to 24 h that leaves the car at home for a whole hour of "
                f"the clock before leaves_hour, not {self.returns_hour:g}"
            )
        return self


class Grid(Section):
    import_limit_kw: Number | None = limit_kw()
    excess_eur_per_kwh: Number = amount(paper.Grid.excess_eur_per_kwh, "€/kWh")
    export_limit_kw: Number | None = limit_kw()
    curtail: Flag = False


class Envelope(Section):
    start_wall_c: Number | None = number(None, "°C", -20, 40)
    start_indoor_c: Number | None = number(None, "°C", -20, 40)
    r_i_k_per_w: Number = number(paper.Envelope.r_i_k_per_w, "K/W", 1e-6, 10)
    r_s_k_per_w: Number = number(paper.Envelope.r_s_k_per_w, "K/W", 1e-6, 10)
    r_m_k_per_w: Number = number(paper.Envelope.r_m_k_per_w, "K/W", 1e-6, 10)
    r_e_k_per_w: Number = number(paper.Envelope.r_e_k_per_w, "K/W", 1e-6, 10)
    r_v_k_per_w: Number = number(paper.Envelope.r_v_k_per_w, "K/W", 1e-6, 10)
    r_f_k_per_w: Number = number(paper.Envelope.r_f_k_per_w, "K/W", 1e-6, 10)
    c_i_j_per_k: Number = number(paper.Envelope.c_i_j_per_k, "J/K", 1e4, 1e10)
    c_m_j_per_k: Number = number(paper.Envelope.c_m_j_per_k, "J/K", 1e4, 1e10)
    windows_m2: tuple[Annotated[Number, Field(ge=0, le=1000)], ...] = Field(
        default=Surfaces.windows_m2,
        min_length=4,
        max_length=4,
        description="four areas from 0 to 1000 m²: north, east, south, west",
    )
    facade_m2: Number = number(Surfaces.facade_m2, "m²", 0, 1000)
    roof_m2: Number = number(Surfaces.roof_m2, "m²", 0, 10_000)

    @model_validator(mode="after")
    def _check_windows_fit(self) -> Self:
        self._check_range(
            "facade_m2", low=max(self.windows_m2), high=1000, unit="m²", why="it includes its windows"
        )
        return self


class PV(Device):
    kwp: Number | None = number(None, "kW", 0, 1000)
    area_m2: Number = number(Surfaces.pv_area_m2, "m²", 0, 10_000)
    efficiency: Number = number(Surfaces.pv_efficiency, "(a share)", 0, 1)
    tilt_deg: Number = number(Surfaces.pv_tilt_deg, "degrees", 0, 90)
    azimuth_deg: Number = number(Surfaces.pv_azimuth_deg, "degrees", 0, 360)
    sigma: Number | None = number(None, "(a share)", 0, MAX_PV_SIGMA)


class Comfort(Section):
    from_hour: Hour = 6.0
    to_hour: Hour = 22.0
    threshold_c: Number = number(19.0, "°C", -20, 35)
    setback_c: Number = number(15.0, "°C", -20, 35)
    ceiling_c: Number | None = number(None, "°C", 15, 100)


class Penalties(Section):
    discomfort_eur_per_k_h: Number = amount(PaperPenalties.discomfort_eur_per_k_h, "€/(K·h)")
    shortage_eur_per_kwh: Number = amount(PaperPenalties.shortage_eur_per_kwh, "€/kWh")
    final_eur_per_kwh: Number = amount(PaperPenalties.final_eur_per_kwh, "€/kWh")


class Weather(Section):
    season: Literal["winter", "spring", "summer"] | None = one_of(None, *SEASONS)
    epw: File | None = Field(default=None, description="the path of an EPW file, in quotes")
    date: Date = None

    @model_validator(mode="after")
    def _check_one_source(self) -> Self:
        if self.date and not self.epw:
            raise ValueError("epw and weather.date go together: give both, or neither")
        if self.epw and self.season:
            raise ValueError("season and weather.epw both give the weather: remove one")
        return self


class Meter(Section):
    load: Source | None = None
    pv: Source | None = None
    grid_import: Source | None = None
    grid_export: Source | None = None
    hot_water: Source | None = None
    pv_forecast: Source | None = None
    fit_from: Date = None
    assess_from: Date = None
    assess_to: Date = None
    max_gap_minutes: Number = number(60.0, "minutes", 0, 1440)

    @property
    def has_output(self) -> bool:
        """Whether the readings hold what the panels gave, so that none need be modelled."""
        return bool(self.pv or self.grid_import)

    @model_validator(mode="after")
    def _check_one_pair(self) -> Self:
        if (self.grid_import or self.grid_export) and (self.load or self.pv):
            raise ValueError("grid_import and grid_export take the place of load and pv: give one pair")
        if not self.load and not self.grid_import:
            raise ValueError("load is missing: give [meter.load], or [meter.grid_import]")
        return self


class House(Section):
    """A house, by what differs from the paper's: `House(battery={"capacity_kwh": 10})`.

    Its keywords are the keys of a house file, with a mapping for each section. Each name ends in its unit,
    and docs/keys.md lists them. An impossible value raises a `ValueError` that gives the allowed range.
    """

    format_version: Literal[1] = Field(
        default=1, description=f"{FORMAT_VERSION}, the version that this release reads"
    )
    name: str | None = text()
    step_minutes: Literal[15, 30, 60] = Field(default=15, description="15, 30 or 60 minutes")
    days: StrictInt = Field(
        default=1, ge=1, le=MAX_DAYS, description=f"a whole number from 1 to {MAX_DAYS} days"
    )
    household: Literal["single", "family"] = one_of("single", *HOUSEHOLDS)
    random_start: Flag = False
    measure_first: Flag = False
    timezone: str | None = text()
    currency: str | None = Field(
        default=None, pattern=r"^\S{1,8}$", description='a short label such as "SEK"'
    )
    battery: Battery = Battery()
    tank: Tank = Tank()
    heater: Heater = Heater()
    ev: Car | None = None
    grid: Grid = Grid()
    envelope: Envelope = Envelope()
    pv: PV = PV()
    comfort: Comfort = Comfort()
    penalties: Penalties = Penalties()
    tariff: Tariff = Tariff()
    weather: Weather = Weather()
    meter: Meter | None = None

    def __init__(self, /, **keys: Any) -> None:
        try:
            super().__init__(**keys)
        except ValidationError as error:
            raise ValueError(explain(House, error)) from None

    @model_validator(mode="after")
    def _check_weather_has_days(self) -> Self:
        if self.weather.epw and not self.weather.date and not self.meter:
            raise ValueError("weather.epw and weather.date go together, unless there is meter data")
        return self

    @model_validator(mode="after")
    def check_amounts(self) -> Self:
        if not self.is_in_euros:
            return self
        for key, value in _amounts(self, key=""):
            if abs(value) > MAX_PRICE:
                raise ValueError(
                    f"{key} must be a number from {-MAX_PRICE:g} to {MAX_PRICE:g} €, not {value:g}: if it is "
                    "in another currency, set currency"
                )
        return self

    @property
    def currency_label(self) -> str:
        """The currency that tables show. OpenEI's tariffs are in dollars."""
        label = self.currency or ("USD" if self.tariff.urdb else EURO)
        return EURO if label.lower() in ("eur", "euro", "euros") else label

    @property
    def is_in_euros(self) -> bool:
        return self.currency_label == EURO

    @field_validator("timezone")
    @classmethod
    def _check_timezone(cls, name: str | None) -> str | None:
        if name is not None:
            check_zone(name)
        return name

    @classmethod
    def read(cls, path: PathLike) -> Self:
        """Read a house from a TOML file. Paths in it are relative to the file."""
        path = Path(path)
        if not path.is_file():
            raise FileNotFoundError(f"there is no house file {path} (microgrid init writes one)")
        house = read_toml(path, FORMAT_VERSION, check=lambda keys: cls(**keys))
        return anchored(house, path.parent.absolute())


def _amounts(value: object, key: str) -> Iterator[tuple[str, float]]:
    """Yield the key and the value of each amount of money in a section, at any depth."""
    if isinstance(value, BaseModel):
        for name, child in value:
            yield from _amounts(child, f"{key}.{name}".lstrip("."))
    elif isinstance(value, tuple):
        for i, item in enumerate(value):
            yield from _amounts(item, f"{key}[{i}]")
    elif isinstance(value, float) and "eur_per" in key:
        yield key, value
