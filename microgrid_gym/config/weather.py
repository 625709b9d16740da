"""The weather that a house file asks for: a season's day, or days of an EPW file."""

import warnings
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from microgrid_gym.homes.recorded_steps import RecordedSteps
from microgrid_gym.model.weather import Surfaces, Weather
from microgrid_gym.presets.seasons import SEASONS, season_problem
from microgrid_gym.schema.house import House
from microgrid_gym.support.arrays import Array

if TYPE_CHECKING:
    from microgrid_gym.config.epw import WeatherFile


def episode_weather(house: House, season: str) -> Weather:
    """Return the weather of one generated episode. `season` applies if the house has no EPW file."""
    if not house.weather.epw:
        return _repeat_season(house, season, np.arange(house.days * 1440 // house.step_minutes))
    date = house.weather.date or (house.meter and house.meter.assess_from)
    if not date:
        raise ValueError("weather.date is missing: only a back-test takes weather.epw without it")
    step_h = house.step_minutes / 60
    weather = _open_epw(house).episode(date, house.days, step_h, _surfaces(house), house.timezone)
    return _finish(house, weather)


def recorded_weather(house: House, steps: RecordedSteps) -> Weather:
    """Return the weather in the steps of recorded days."""
    step_h = house.step_minutes / 60
    if not house.weather.epw:
        return _repeat_season(house, house.weather.season or "summer", (steps.clock_h // step_h).astype(int))
    return _finish(house, _open_epw(house).on_steps(steps, step_h, _surfaces(house)))


def _has_modelled_panels(house: House) -> bool:
    return house.pv.present and not (house.meter and house.meter.has_output)


def _surfaces(house: House) -> Surfaces:
    return Surfaces(
        pv_area_m2=house.pv.area_m2,
        pv_efficiency=house.pv.efficiency,
        pv_tilt_deg=house.pv.tilt_deg,
        pv_azimuth_deg=house.pv.azimuth_deg,
        windows_m2=house.envelope.windows_m2,
        facade_m2=house.envelope.facade_m2,
        roof_m2=house.envelope.roof_m2,
        pv_kwp=house.pv.kwp if _has_modelled_panels(house) else None,
    )


def _open_epw(house: House) -> "WeatherFile":
    from microgrid_gym.config.epw import WeatherFile

    assert house.weather.epw
    file = WeatherFile(house.weather.epw)
    if file.latitude < 0 and _has_modelled_panels(house) and "azimuth_deg" not in house.pv.model_fields_set:
        warnings.warn(
            "the weather is from south of the equator, where the default panels face away from the sun: set "
            "pv.azimuth_deg = 0 to face them north",
            stacklevel=2,
        )
    return file


def _repeat_season(house: House, season: str, steps: Array) -> Weather:
    """Repeat a season's day. `steps` are indices of steps, and wrap around at midnight."""
    if _surfaces(house).pv_kwp is not None:
        raise ValueError("panels by their kWp need the place's own sun: set weather.epw, or give [meter.pv]")
    day = season_problem(season).weather
    if _surfaces(house) != Surfaces():
        from microgrid_gym.config.solar import paris_day

        day = paris_day(*SEASONS[season], _surfaces(house))
    merged = (values.reshape(-1, house.step_minutes // 15).mean(axis=1) for values in day.as_dict().values())
    return _finish(house, Weather(*(values.take(steps, mode="wrap") for values in merged)))


def _finish(house: House, weather: Weather) -> Weather:
    """Round the weather, and set its PV output to zero if the house has no panels."""
    # Rounding hides the last bits, in which maths libraries differ, from the problem's fingerprint.
    weather = Weather(*(values.round(6) for values in weather.as_dict().values()))
    return weather if house.pv.present else replace(weather, pv_kw=np.zeros_like(weather.pv_kw))
