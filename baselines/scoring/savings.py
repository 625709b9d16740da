"""What batteries of several sizes would have saved a home, on its back-test."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from baselines.progress import progress_bar
from baselines.scoring.backtest_results import Run
from baselines.scoring.backtesting import named_agent, run_through
from baselines.scoring.intervals import block_half_width
from baselines.scoring.table import laid_out, printable
from baselines.scoring.workers import run_tasks, worker_count
from baselines.store.tables import as_plain
from microgrid_gym.config import House
from microgrid_gym.config.building import as_house, build_battery
from microgrid_gym.config.timeline import build_timeline
from microgrid_gym.model.devices import Battery
from microgrid_gym.model.timeline import Timeline
from microgrid_gym.recorded.env import RecordedEnv
from microgrid_gym.support.arrays import Array
from microgrid_gym.support.checks import check_number

CONTROLLERS = ("self-consumption", "adaptive", "oracle")
FORMAT_VERSION = 1
MAX_SIZES = 20
YEAR_DAYS = 365
_SEASONS = ("December to February", "March to May", "June to August", "September to November")
_SEASON_NAMES = ("winter", "spring", "summer", "autumn")
_LEAST_DAYS_OF_A_SEASON = 45
_LEAST_SAVING_EUR = 0.005  # a year: less never pays back


class Option(NamedTuple):
    """One size. Each mapping has a value for each of `CONTROLLERS`."""

    battery: Battery
    daily_saving: dict[str, Array]
    self_sufficiency: dict[str, float]
    cycles_per_year: dict[str, float]
    runs: dict[str, Run]

    @property
    def battery_kwh(self) -> float:
        return self.battery.capacity_kwh

    @property
    def saving_per_year(self) -> dict[str, float]:
        return {name: YEAR_DAYS * float(daily.mean()) for name, daily in self.daily_saving.items()}

    def payback_years(self, eur_per_kwh: float) -> dict[str, float]:
        """NaN where it never pays back. There is no interest, and no ageing."""
        return {
            name: self.battery_kwh * eur_per_kwh / saving if saving > _LEAST_SAVING_EUR else np.nan
            for name, saving in self.saving_per_year.items()
        }


@dataclass(frozen=True)
class Savings:
    timeline: Timeline
    options: list[Option]
    without: dict[str, Run]
    battery_eur_per_kwh: float | None
    cautions: list[str]  # what may make the answer wrong for this home

    @property
    def dates(self) -> Array:
        return self.timeline.dates[self.timeline.first_assessed :]

    @property
    def bill_per_year(self) -> float:
        """With no battery."""
        return YEAR_DAYS * float(self.without[CONTROLLERS[0]].daily["bill"].mean())

    @property
    def self_sufficiency_means(self) -> str:
        if self.timeline.from_registers:
            return "the share of today's import that is no longer bought (the grid meter cannot see the rest)"
        return "the share of the home's use that is not bought from the grid"

    def to_dict(self) -> dict[str, Any]:
        options = []
        for option in self.options:
            price = self.battery_eur_per_kwh
            options.append(
                {
                    "battery_kwh": option.battery_kwh,
                    "power_kw": option.battery.power_kw,
                    "saving_per_year": option.saving_per_year,
                    "saving_per_year_ci": {
                        name: YEAR_DAYS * block_half_width(daily)
                        for name, daily in option.daily_saving.items()
                    },
                    "self_sufficiency": option.self_sufficiency,
                    "cycles_per_year": option.cycles_per_year,
                    "payback_years": None if price is None else option.payback_years(price),
                }
            )
        content = {
            "format": "microgrid-gym savings",
            "format_version": FORMAT_VERSION,
            "house": self.timeline.problem.name,
            "days": len(self.dates),
            "first_day": str(self.dates[0]),
            "last_day": str(self.dates[-1]),
            "bill_per_year": self.bill_per_year,
            "options": options,
            "missing_seasons": [_SEASON_NAMES[i] for i in _thin_seasons(self.timeline)],
            "cautions": self.cautions,
            "notes": self.timeline.notes,
        }
        return as_plain(content)

    def rows(self) -> list[list[str]]:
        """The table, with its headings first."""
        price = self.battery_eur_per_kwh
        rows = [["battery", "control", "saving a year", "self-sufficiency", "cycles a year"]]
        rows[0] += [] if price is None else ["pays back in"]
        for option in self.options:
            for name in CONTROLLERS if option.battery_kwh else CONTROLLERS[:1]:
                share = option.self_sufficiency[name]
                rows.append(
                    [
                        f"{option.battery_kwh:g} kWh",
                        "oracle (perfect foresight)" if name == "oracle" else name,
                        f"{option.saving_per_year[name]:z,.0f} €",
                        "–" if np.isnan(share) else f"{share:z.0%}",
                        f"{option.cycles_per_year[name]:.0f}",
                    ]
                )
                if price is not None:
                    rows[-1].append(
                        years_text(option.payback_years(price)[name]) if option.battery_kwh else "–"
                    )
        return rows

    def __str__(self) -> str:
        dates = self.dates
        title = f"{self.timeline.problem.name}: {len(dates):,} days from {dates[0]} to {dates[-1]}"
        notes = [
            f"With no battery, the bill is {self.bill_per_year:,.0f} € a year. A saving compares one "
            f"control with and without the battery. Self-sufficiency is {self.self_sufficiency_means}.",
            *(f"Caution: {each}" for each in self.cautions),
            *self.timeline.notes,
        ]
        return printable(laid_out(title, self.rows(), notes))


def years_text(years: float) -> str:
    return "never" if np.isnan(years) else "over 100 years" if years > 100 else f"{years:.1f} years"


def savings(
    config: Any,
    sizes_kwh: Sequence[float],
    battery_eur_per_kwh: float | None = None,
    workers: int | None = None,
) -> Savings:
    """A saving is the back-test's cost with no battery less that with one, under the same controller."""
    if not 0 < len(sizes_kwh) <= MAX_SIZES:
        raise ValueError(f"give from 1 to {MAX_SIZES} battery sizes, not {len(sizes_kwh)}")
    for size_kwh in sizes_kwh:
        check_number("each battery size, in kWh,", size_kwh, 0, 1000)
    if battery_eur_per_kwh is not None:
        check_number("the battery's price a kWh", battery_eur_per_kwh, 0, 1e6)
    house = as_house(config)
    timeline = build_timeline(house)
    batteries = {size: _sized(house, size) for size in dict.fromkeys([*map(float, sizes_kwh), 0.0])}

    tasks = [
        ((size, name), partial(_play, timeline.with_plant(battery=battery), name))
        for name in sorted(CONTROLLERS)  # adaptive is the slowest, so it starts first
        for size, battery in batteries.items()
    ]
    runs: dict[tuple[float, str], Run] = {}
    with (
        progress_bar("Back-tests", len(tasks)) as update,
        run_tasks(tasks, worker_count(workers)) as finished,
    ):
        for key, run in finished:
            runs[key] = run
            update(len(runs))

    by_size = {size: {name: runs[size, name] for name in CONTROLLERS} for size in batteries}
    options = [
        _option(timeline, batteries[size], by_size[size], by_size[0]) for size in dict.fromkeys(sizes_kwh)
    ]
    return Savings(timeline, options, by_size[0], battery_eur_per_kwh, _cautions(house, timeline))


def _sized(house: House, size_kwh: float) -> Battery:
    """The file's power, efficiencies and wear, with its minimum and its start in proportion."""
    asked = house.battery
    factor = size_kwh / asked.capacity_kwh if asked.capacity_kwh else 0.0
    start_kwh = asked.lowest_kwh if asked.start_kwh is None else asked.start_kwh
    changes = {
        "present": True,
        "capacity_kwh": size_kwh,
        "minimum_kwh": min(factor * asked.lowest_kwh, size_kwh),
        "start_kwh": min(factor * start_kwh, size_kwh),
    }
    return build_battery(house.model_copy(update={"battery": asked.model_copy(update=changes)}))


def _play(timeline: Timeline, name: str) -> Run:
    env = RecordedEnv(timeline)
    return run_through(env, named_agent(name, env))


def _option(timeline: Timeline, battery: Battery, runs: dict[str, Run], without: dict[str, Run]) -> Option:
    problem, usable_kwh = timeline.problem, battery.capacity_kwh - battery.minimum_kwh
    years = (len(timeline.dates) - timeline.first_assessed) / YEAR_DAYS
    savings_eur, self_sufficiency, cycles = {}, {}, {}
    for name, run in runs.items():
        assert run.steps
        steps = run.steps
        devices_kw = [steps[key].clip(0) for key in problem.layout.power_keys if key != "battery_kw"]
        used_kw = (steps["load_kw"] + sum(devices_kw)).sum()
        drained_kwh = problem.step_h * (-steps["battery_kw"]).clip(0).sum() / battery.discharge_efficiency
        savings_eur[name] = without[name].daily_cost - run.daily_cost
        self_sufficiency[name] = 1 - steps["grid_kw"].clip(0).sum() / used_kw if used_kw else np.nan
        cycles[name] = drained_kwh / usable_kwh / years if usable_kwh else 0.0
    return Option(battery, savings_eur, self_sufficiency, cycles, runs)


def _thin_seasons(timeline: Timeline) -> dict[int, int]:
    """Each season that the back-test hardly covers, and its days in it."""
    months = timeline.dates[timeline.first_assessed :].astype("datetime64[M]").astype(int)
    days = np.bincount((months + 1) % 12 // 3, minlength=len(_SEASONS))
    return {i: int(count) for i, count in enumerate(days) if count < _LEAST_DAYS_OF_A_SEASON}


def _cautions(house: House, timeline: Timeline) -> list[str]:
    cautions = []
    if thin := _thin_seasons(timeline):
        listed = ", ".join(
            f"{_SEASON_NAMES[i]} ({_SEASONS[i]}{f', only {days} days' if days else ''})"
            for i, days in thin.items()
        )
        cautions.append(
            f"Seasons are missing from the days that were played: {listed}, by their northern names. The "
            "figures are scaled up to a year as if those were like the rest, which they seldom are."
        )
    if "power_kw" not in house.battery.model_fields_set:
        cautions.append(
            f"Every size has the default power of {house.battery.power_kw:g} kW, where home batteries have "
            "2 to 5 kW: set battery.power_kw."
        )
    return [*cautions, *timeline.cautions]
