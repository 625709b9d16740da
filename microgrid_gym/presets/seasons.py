"""The three days of the paper, as problems."""

import json
from functools import cache
from importlib.resources import files

import numpy as np

from microgrid_gym.model.conditions import Penalties
from microgrid_gym.model.demand import DemandChain
from microgrid_gym.model.devices import Battery, Envelope, Heater, Tank
from microgrid_gym.model.problem import Problem
from microgrid_gym.model.weather import Weather
from microgrid_gym.support.checks import check_choice

# Date, mean °C, amplitude K and PV kWh, from which scripts/build_weather.py makes the shipped tables.
SEASONS = {
    "winter": ("2015-02-19", 3.3, 4.05, 8.4),
    "spring": ("2015-04-01", 10.1, 3.85, 14.8),
    "summer": ("2015-05-31", 14.1, 5.8, 23.3),
}
HOUSEHOLDS = ("single", "family")
PEAK_HOURS = (7, 23)
PEAK_EUR_PER_KWH = 0.1593
OFF_PEAK_EUR_PER_KWH = 0.1252
START_C = {"winter": 18.6, "spring": 18.6, "summer": 20.0}


def season_problem(
    season: str, household: str = "single", pv_sigma: float = 0.0, random_start: bool = False
) -> Problem:
    """Build the paper's house on one of its three days, in 96 steps of 15 minutes."""
    check_choice("season", season, SEASONS)
    check_choice("household", household, HOUSEHOLDS)
    hour = np.arange(96) / 4
    is_peak = (hour >= PEAK_HOURS[0]) & (hour < PEAK_HOURS[1])
    is_comfort = (hour >= 6) & (hour < 22)
    return Problem(
        name=f"{season}, {household} household",
        weather=_weather(season),
        demand=household_chain(household),
        price_eur_per_kwh=np.where(is_peak, PEAK_EUR_PER_KWH, OFF_PEAK_EUR_PER_KWH),
        export_eur_per_kwh=np.zeros(96),
        threshold_c=np.where(is_comfort, 19.0, 15.0),
        battery=Battery(),
        tank=Tank(),
        heater=Heater(),
        envelope=Envelope(start_wall_c=START_C[season], start_indoor_c=START_C[season]),
        penalties=Penalties(),
        pv_sigma=pv_sigma,
        random_start=random_start,
    )


@cache
def household_chain(household: str, step_minutes: int = 15) -> DemandChain:
    """Load the Markov chain of a household's demand.

    Each chain is shipped as a table, so that no machine's arithmetic can change a released problem.
    """
    suffix = "" if step_minutes == 15 else f"-{step_minutes}"
    return DemandChain.from_json(_read_data_file(f"demand-{household}{suffix}.json"))


@cache
def _weather(season: str) -> Weather:
    series = json.loads(_read_data_file("weather.json"))[season]
    return Weather(**{name: np.array(values) for name, values in series.items()})


def _read_data_file(name: str) -> str:
    return (files("microgrid_gym") / "data" / name).read_text()
