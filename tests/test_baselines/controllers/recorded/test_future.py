"""Change all that lies ahead, and nothing that an agent can read may change."""

import dataclasses
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from homes import bare, source, times

from baselines import backtest
from baselines.agents.registry import TaskKind, names_for
from baselines.controllers.base import Controller
from microgrid_gym import ForecastObservation

STAMPS = times("2024-05-01", 11)
FIRST_PLAYED = 24 * 8
OURS = [name for name in names_for(TaskKind.RECORDED) if name != "oracle"]


def write_weather(later):
    """`later` is added from the hour of the readings in which it is not zero."""
    year = times("2023-01-01", 365)
    added = np.zeros(len(year))
    first = year.get_loc("2023-05-01 00:00")
    added[first : first + len(later)] = later
    added[first + len(later) :] = later[-1]
    sun = 300 * np.sin(np.pi * (year.hour - 5) / 14).to_numpy().clip(0) * (1 + added / 40)
    rows = [
        f"2023,{at.month},{at.day},{at.hour + 1},0,x,{8 + more},0,50,100000,0,0,0,{w:.0f},0,{w:.0f}"
        + ",0" * 19
        for at, more, w in zip(year, added, sun, strict=True)
    ]
    Path("w.epw").write_text("\n".join(["LOCATION,Town,,,x,0,52.5,13.4,1.0,50", *["x"] * 7, *rows]))


def world(now, factor, gap=False, forecast=True, peak=False, first_played=FIRST_PLAYED, **keys):
    """From the first step that may not be known at `now`, every series is `factor` times as large.

    The readings are by the half hour, so that each step's bill has a part that its mean flow hides.
    """
    rng = np.random.default_rng(0)
    steps = np.arange(2 * len(STAMPS)) // 2
    halves = times(STAMPS[0], len(STAMPS) // 24, 30)
    unseen = now + keys.get("measure_first", True)
    unpublished = 24 * (now // 24 + 1 + (now % 24 >= 13))
    kept = ~np.isin(steps, [now - 1, now, now + 1] if gap else [])

    def series(low, high, first_changed, unit="kWh", rows=slice(None)):
        values = rng.uniform(low, high, len(steps)).round(3) * np.where(steps >= first_changed, factor, 1)
        return source(halves[rows], values[rows], unit)

    files = {
        "load": series(0.1, 0.5, unseen, rows=kept),
        "pv": series(0, 0.5, unseen, rows=kept),
        "hot_water": series(0, 0.15, now, rows=kept),
        "pv_forecast": series(0, 0.5, unpublished) if forecast else None,
        "assess_from": STAMPS[first_played].date(),
        "max_gap_minutes": 240,
    }
    tariff = {
        "prices": series(0.1, 0.4, unpublished, "EUR/kWh"),
        "export_prices": series(0, 0.09, unpublished, "EUR/kWh"),
        "peak": {"eur_per_kw_month": 5} if peak else None,
    }
    # The coming step lies between two hours' values. Later ones get hot enough to lift the ceiling.
    write_weather(np.where(np.arange(len(STAMPS)) > now + 1, 20 * (factor - 1), 0))
    battery = {"capacity_kwh": 8, "power_kw": 3}
    keys = bare(pv=True, battery=battery, tariff=tariff, meter=files, weather={"epw": "w.epw"}, **keys)
    return ForecastObservation(gym.make("Microgrid-Recorded-v0", config=keys), 48, export_prices=True)


def numbers_in(value, seen):
    """Every number that public attributes lead to, and the whole of any array that a view looks into."""
    if isinstance(value, np.ndarray):
        whole = value.base if isinstance(value.base, np.ndarray) else value
        return [whole.astype(float).ravel()] if whole.dtype.kind in "fiub" else []
    if isinstance(value, int | float | np.number):
        return [np.array([value], float)]
    if id(value) in seen or isinstance(value, type | str):
        return []
    seen[id(value)] = value
    if isinstance(value, dict):
        inner = value.values()
    elif isinstance(value, list | tuple):
        inner = value
    else:
        names = {*getattr(value, "__dict__", ())}
        if dataclasses.is_dataclass(value):
            names |= {field.name for field in dataclasses.fields(value)}
        inner = [getattr(value, name) for name in sorted(names) if not name.startswith("_")]
    return [numbers for part in inner for numbers in numbers_in(part, seen)]


class Spy(Controller):
    """It notes all that it is shown or can look up, when it is built and at each step."""

    def __init__(self, env):
        super().__init__(env)
        self.env = env
        self.read = [np.concatenate(numbers_in(env, {}))]

    def inform(self, knowledge):
        told = [knowledge, knowledge.ahead(49), knowledge.pv_forecasts_kw(), knowledge.published_steps]
        for name in ("load_kw", "pv_kw", "hot_water_kwh"):
            told += [knowledge.past(name), knowledge.usual(name, 48)]
        told += [knowledge.expected_prices(name, 48) for name in ("price_eur_per_kwh", "export_eur_per_kwh")]
        self.told = told

    def act(self, observation):
        env = self.env
        reach = [observation, self.told, self.problem, env, env.unwrapped.problem, env.observation_space]
        if len(self.read) < 60:
            self.read.append(np.concatenate(numbers_in(reach, {})))
        with pytest.raises(RuntimeError, match="holds the future"):
            env.unwrapped.whole_timeline()
        return np.zeros(3)

    def decide(self, now):
        raise NotImplementedError


@pytest.mark.parametrize(
    "keys", [{}, {"measure_first": False, "forecast": False}, {"gap": True, "peak": True}], ids=str
)
@pytest.mark.parametrize(
    ("first_played", "hour"), [(FIRST_PLAYED, 0), (FIRST_PLAYED, 12), (FIRST_PLAYED, 20), (0, 12)]
)
def test_all_that_an_agent_can_read_is_blind_to_the_future(first_played, hour, keys):
    now = first_played + hour
    read = []
    for factor in (1, 3):
        env = world(now, factor, first_played=first_played, tank={}, heater={}, **keys)
        backtest(env, {"spy": (spy := Spy(env))})
        read.append(spy.read)
    is_same = [np.array_equal(*pair, equal_nan=True) for pair in zip(*read, strict=True)]
    assert all(is_same[: hour + 2]) and not is_same[-1]


@pytest.mark.parametrize(
    "keys", [{}, {"measure_first": False}, {"peak": True}, {"tank": {}, "heater": {}}], ids=str
)
@pytest.mark.parametrize("hour", [12, 20])
def test_our_controllers_are_blind_to_the_future(hour, keys):
    runs = [backtest(world(FIRST_PLAYED + hour, factor, **keys), OURS) for factor in (1, 3)]
    for name in OURS:
        powers_kw = [
            np.column_stack([run.steps(name)[key] for key in ("battery_kw", "tank_kw", "heater_kw")])
            for run in runs
        ]
        assert np.array_equal(*(run_kw[: hour + 1] for run_kw in powers_kw)), name
        assert name == "idle-battery" or not np.array_equal(*powers_kw)


def test_the_future_is_closed_while_an_agent_is_built():
    class Peeks:
        def __init__(self, env):
            env.unwrapped.whole_timeline()

    env = world(0, 1)
    with pytest.raises(RuntimeError, match="holds the future"):
        backtest(env, {"peeks": Peeks})
    assert len(env.unwrapped.whole_timeline().dates) == 11


def test_a_users_controller_finds_the_days_own_prices():
    errors = []

    class Mine(Controller):
        def decide(self, now):
            shown = self.problem.layout.physical(now.observations, "price_eur_per_kwh")[0]
            errors.append(abs(self.problem.price_eur_per_kwh[now.t] - shown))
            return np.zeros((1, 3))

    backtest(world(0, 1).env, {"mine": Mine})
    assert len(errors) == 72 and max(errors) < 1e-6
