"""What batteries of several sizes would have saved a home, on its back-test."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from baselines.progress import progress_bar
from baselines.scoring.backtest_results import Run
from baselines.scoring.backtesting import named_agent, run_through
from baselines.scoring.savings_results import CONTROLLERS, Option, Savings
from baselines.scoring.workers import run_tasks, worker_count
from baselines.scoring.year import Year
from microgrid_gym.config import House
from microgrid_gym.config.building import as_house, build_battery
from microgrid_gym.config.timeline import build_timeline
from microgrid_gym.model.devices import Battery
from microgrid_gym.model.devices.base import ARRAYS
from microgrid_gym.model.timeline import Timeline
from microgrid_gym.recorded.env import RecordedEnv
from microgrid_gym.support.arrays import Array
from microgrid_gym.support.checks import check_number

MAX_SIZES = 20


def savings(
    config: Any,
    sizes_kwh: Sequence[float] = (0, 5, 10),
    battery_eur_per_kwh: float | None = None,
    workers: int | None = None,
) -> Savings:
    """Work out what batteries of several sizes would have saved a home, from its meter readings.

    A saving is the cost with no battery less the cost with one, under the same controller. Every day of the
    readings is played, unless `meter.assess_from` is given.

    Args:
        config: The path of a house file with meter data, a `House`, or a mapping of its keys.
        sizes_kwh: Up to 20 capacities.
        battery_eur_per_kwh: What a battery costs, installed. It gives the years to pay back.
        workers: The number of processes. By default, one a core.

    Returns:
        Today's bill and each size's saving, in euros a year.
    """
    if isinstance(sizes_kwh, str) or np.ndim(sizes_kwh) != 1:
        raise TypeError(f"sizes_kwh must be a list of numbers such as [0, 5, 10], not {sizes_kwh!r}")
    if not 0 < len(sizes_kwh) <= MAX_SIZES:
        raise ValueError(f"give from 1 to {MAX_SIZES} battery sizes, not {len(sizes_kwh)}")
    for size_kwh in sizes_kwh:
        check_number("each battery size, in kWh,", size_kwh, 0, 1000)
    if battery_eur_per_kwh is not None:
        check_number("the battery's price a kWh", battery_eur_per_kwh, 0, 1e6)
    house = as_house(config)
    timeline = build_timeline(house, for_savings=True)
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
    year = Year(timeline.dates[timeline.first_assessed :])
    options = [
        _option(timeline, year, batteries[size], by_size[size], by_size[0])
        for size in dict.fromkeys(sizes_kwh)
    ]
    bill_per_year, cautions = year.total(_metered_bill(timeline)), [*year.cautions(), *timeline.cautions]
    return Savings(timeline, year, options, by_size[0], bill_per_year, battery_eur_per_kwh, cautions)


def _sized(house: House, size_kwh: float) -> Battery:
    """The file's battery at another size. It starts at its minimum, so that it has no free energy."""
    asked = house.battery
    minimum_kwh = asked.minimum_kwh
    if minimum_kwh is not None:
        is_a_share = "capacity_kwh" in asked.model_fields_set and asked.capacity_kwh
        minimum_kwh = min(minimum_kwh * (size_kwh / asked.capacity_kwh if is_a_share else 1), size_kwh)
    changes = {"present": True, "capacity_kwh": size_kwh, "minimum_kwh": minimum_kwh, "start_kwh": None}
    return build_battery(house.model_copy(update={"battery": asked.model_copy(update=changes)}))


def _play(timeline: Timeline, name: str) -> Run:
    env = RecordedEnv(timeline)
    return run_through(env, named_agent(name, env))


def _by_day(timeline: Timeline, played: Array) -> Array:
    """The sum over each day, of a value for each played step."""
    return np.add.reduceat(
        played, timeline.day_starts[timeline.first_assessed : -1] - timeline.assessed.start
    )


def _metered_bill(timeline: Timeline) -> Array:
    """Each played day's bill for the readings alone, with nothing that is modelled."""
    problem, measured, state = timeline.problem, timeline.measured, dict[str, Array]()
    net_load_kw = measured["load_kw"] - (0 if timeline.has_modelled_pv else measured["pv_kw"])
    played = timeline.assessed
    problem.grid.bind_step(problem.conditions, ARRAYS)(played, state, net_load_kw[played])
    return _by_day(timeline, state["bill"])


def _option(
    timeline: Timeline, year: Year, battery: Battery, runs: dict[str, Run], without: dict[str, Run]
) -> Option:
    problem, usable_kwh = timeline.problem, battery.capacity_kwh - battery.minimum_kwh
    both_ways_kw = timeline.both_ways_kwh[timeline.assessed] / problem.step_h

    def kwh_a_year(power_kw: Array) -> float:
        return problem.step_h * year.total(_by_day(timeline, power_kw))

    daily, saving, wear, self_sufficiency, cycles = {}, {}, {}, {}, {}
    for name, run in runs.items():
        assert run.steps
        steps = run.steps
        daily[name] = without[name].daily_cost - run.daily_cost
        saving[name] = year.total(daily[name])
        wear[name] = year.total(run.daily["wear"]) if "wear" in run.daily else 0.0
        # What a car gives back is taken off its use, or the same kWh would be used twice.
        devices_kw = sum(steps[key] for key in problem.layout.power_keys if key != "battery_kw")
        used_kwh = kwh_a_year(steps["load_kw"] + devices_kw)
        bought_kwh = kwh_a_year(steps["grid_kw"].clip(0) + both_ways_kw)
        self_sufficiency[name] = 1 - bought_kwh / used_kwh if used_kwh > 0 else np.nan
        drained_kwh = kwh_a_year((-steps["battery_kw"]).clip(0)) / battery.discharge_efficiency
        cycles[name] = drained_kwh / usable_kwh if usable_kwh else 0.0
    return Option(battery, daily, saving, wear, self_sufficiency, cycles, runs)
