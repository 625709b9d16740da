"""What batteries of several sizes would have saved a home, on its back-test."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from baselines.agents.registry import build_registered
from baselines.homes.panels import Panels
from baselines.homes.savings_results import CONTROLLERS, Option, Savings
from baselines.homes.year import Year
from baselines.progress import progress_bar
from baselines.scoring.backtest_results import BacktestRun
from baselines.scoring.backtesting import run_through
from baselines.scoring.workers import run_tasks, worker_count
from microgrid_gym.config import House
from microgrid_gym.config.building import HouseConfig, as_house, build_battery
from microgrid_gym.config.timeline import build_timeline
from microgrid_gym.model.backends import FLOATS
from microgrid_gym.model.devices import Battery
from microgrid_gym.model.devices.peak import step_peak
from microgrid_gym.model.series import Series
from microgrid_gym.model.timeline import Timeline
from microgrid_gym.recorded.env import RecordedEnv
from microgrid_gym.support.arrays import Array
from microgrid_gym.support.checks import check_number

MAX_SIZES = 20
MAX_PAIRS = 60


def savings(
    config: HouseConfig,
    sizes_kwh: Sequence[float] = (0, 5, 10),
    battery_eur_per_kwh: float | None = None,
    workers: int | None = None,
    *,
    pv_kwp: Sequence[float] | None = None,
    pv_eur_per_kwp: float | None = None,
) -> Savings:
    """Work out what batteries of several sizes would have saved a home, from its meter readings.

    A saving is the cost with no battery less the cost with one, under the same controller. Every day of the
    readings is played, unless `meter.assess_from` is given.

    Args:
        config: The path of a house file with meter data, a `House`, or a mapping of its keys.
        sizes_kwh: Up to 20 capacities.
        battery_eur_per_kwh: What a battery costs, installed. It gives the years to pay back.
        workers: The number of processes. By default, one a core.
        pv_kwp: Sizes of panels, in all. Each is tried with each battery, and set against the home as it is.
        pv_eur_per_kwp: What further panels cost, installed.

    Returns:
        Today's bill and each size's saving, a year and in the house's currency.
    """
    _check_sizes(
        sizes_kwh, argument="sizes_kwh", plural="battery sizes", subject="each battery size, in kWh,"
    )
    if battery_eur_per_kwh is not None:
        check_number("the battery's price a kWh", battery_eur_per_kwh, 0, 1e9)
    if pv_eur_per_kwp is not None:
        check_number("the panels' price a kWp", pv_eur_per_kwp, 0, 1e9)
    if pv_kwp is None and pv_eur_per_kwp is not None:
        raise ValueError("the panels' price needs their sizes: give pv_kwp (--pv-kwp) too")
    house = as_house(config)
    today_kwp, timelines = _with_panels(house, pv_kwp, batteries=len(sizes_kwh))
    panel_sizes: Sequence[float | None] = [None] if pv_kwp is None else pv_kwp
    asked = [(kwp, float(size)) for kwp in panel_sizes for size in sizes_kwh]
    # Savings are counted from the home as it is: today's panels, and no battery.
    batteries = {(kwp, size): _battery_of_size(house, size) for kwp, size in [*asked, (today_kwp, 0.0)]}

    tasks = []
    for name in sorted(CONTROLLERS):  # adaptive is the slowest, so it starts first
        for (kwp, size), battery in batteries.items():
            play = partial(_play, timelines[kwp].with_plant(battery=battery), name)
            tasks.append((((kwp, size), name), play))
    runs: dict[Any, dict[str, BacktestRun]] = {pair: dict.fromkeys(CONTROLLERS) for pair in batteries}  # type: ignore[misc]
    with (
        progress_bar("Back-tests", len(tasks)) as update,
        run_tasks(tasks, worker_count(workers)) as finished,
    ):
        for done, ((pair, name), run) in enumerate(finished, 1):
            runs[pair][name] = run
            update(done)

    timeline = timelines[today_kwp]
    without = runs[today_kwp, 0.0]
    year = Year(timeline.dates[timeline.first_assessed :])
    options = []
    for kwp, size in dict.fromkeys(asked):
        option = _option(timelines[kwp], year, batteries[kwp, size], runs[kwp, size], without)
        added_kwp = 0.0 if kwp is None or today_kwp is None else max(kwp - today_kwp, 0.0)
        options.append(option._replace(pv_kwp=kwp, added_kwp=added_kwp))
    cautions = list(dict.fromkeys([*year.cautions(), *timeline.cautions]))
    bill_per_year = year.total(_metered_bill(timeline))
    return Savings(
        timeline=timeline,
        year=year,
        options=options,
        without=without,
        bill_per_year=bill_per_year,
        battery_eur_per_kwh=battery_eur_per_kwh,
        cautions=cautions,
        pv_eur_per_kwp=pv_eur_per_kwp,
        today_kwp=today_kwp,
    )


def _check_sizes(sizes: Sequence[float], *, argument: str, plural: str, subject: str) -> None:
    """Check a list of sizes. The other arguments are the words by which the errors call it."""
    if isinstance(sizes, str) or np.ndim(sizes) != 1:
        raise TypeError(f"{argument} must be a list of numbers such as [0, 5, 10], not {sizes!r}")
    if not 0 < len(sizes) <= MAX_SIZES:
        raise ValueError(f"give from 1 to {MAX_SIZES} {plural}, not {len(sizes)}")
    for size in sizes:
        check_number(subject, size, 0, 1000)


def _with_panels(
    house: House, pv_kwp: Sequence[float] | None, batteries: int
) -> tuple[float | None, dict[float | None, Timeline]]:
    """Return today's size of panels, and a timeline for that and for each size in `pv_kwp`.

    If no sizes are asked for, the one size is None, which stands for the house file's own.
    """
    if pv_kwp is None or not house.meter:
        return None, {None: build_timeline(house, for_savings=True)}
    _check_sizes(pv_kwp, argument="pv_kwp", plural="sizes of panels", subject="each size of panels, in kWp,")
    if batteries * len(pv_kwp) > MAX_PAIRS:
        raise ValueError(f"give at most {MAX_PAIRS} pairs of sizes, not {batteries * len(pv_kwp)}")
    panels = Panels(house)
    sizes = sorted({panels.today_kwp, *map(float, pv_kwp)}, reverse=True)
    # All must play the same steps. The largest panels show best whether those need to be shorter.
    timelines: dict[float | None, Timeline] = {}
    for kwp in sizes:
        sized = panels.house_with(kwp)
        if timelines:
            sized = sized.model_copy(update={"step_minutes": round(60 * timelines[sizes[0]].problem.step_h)})
        timelines[kwp] = build_timeline(sized, for_savings=True, may_shorten_steps=not timelines)
    if any(not np.array_equal(timeline.dates, timelines[sizes[0]].dates) for timeline in timelines.values()):
        raise ValueError(
            "the load is zero on whole days, which cannot be played without panels: delete those rows"
        )
    if house.meter.pv:
        today = timelines[panels.today_kwp]
        notes = [note for note in today.notes if not note.startswith("meter.pv is ")]
        notes.append(f"meter.pv is the output of {house.pv.kwp:g} kWp, and is scaled to each size.")
        timelines[panels.today_kwp] = replace(today, notes=tuple(notes))
    return panels.today_kwp, timelines


def _battery_of_size(house: House, size_kwh: float) -> Battery:
    """Return the file's battery at another size. It starts at its minimum, so it has no free energy."""
    keys = house.battery
    minimum_kwh = keys.minimum_kwh
    if minimum_kwh is not None:
        is_a_share = "capacity_kwh" in keys.model_fields_set and keys.capacity_kwh
        minimum_kwh = min(minimum_kwh * (size_kwh / keys.capacity_kwh if is_a_share else 1), size_kwh)
    changes = {"present": True, "capacity_kwh": size_kwh, "minimum_kwh": minimum_kwh, "start_kwh": None}
    return build_battery(house.model_copy(update={"battery": keys.model_copy(update=changes)}))


def _play(timeline: Timeline, name: str) -> BacktestRun:
    env = RecordedEnv(timeline)
    return run_through(env, build_registered(name, env))


def _by_day(timeline: Timeline, played: Array) -> Array:
    """Sum a value of each played step over each day."""
    day_starts = timeline.day_starts[timeline.first_assessed : -1] - timeline.assessed.start
    return np.add.reduceat(played, day_starts)


def _metered_bill(timeline: Timeline) -> Array:
    """Return each played day's bill for the readings alone, with nothing that is modelled."""
    problem = timeline.assessed_problem()
    played = timeline.assessed
    measured = timeline.measured
    bill = timeline.metered_eur[played] + (0.0 if problem.standing_eur is None else problem.standing_eur)
    net_load_kw = (measured["load_kw"] - (0 if timeline.has_modelled_pv else measured["pv_kw"]))[played]
    for peak in problem.peaks:
        peak = peak.without_readings() if timeline.has_modelled_pv else peak
        params = peak.params()
        state = {peak.stock.name: peak.least_kw}
        for t, now in enumerate(Series.of(peak.series()).as_floats(slice(None))):
            state |= {"grid_kw": net_load_kw[t], "bill": 0.0}
            step_peak(FLOATS, params, now, state)
            bill[t] += state["bill"]
    return _by_day(timeline, bill)


def _option(
    timeline: Timeline,
    year: Year,
    battery: Battery,
    runs: dict[str, BacktestRun],
    without: dict[str, BacktestRun],
) -> Option:
    """Work out one size's figures for a year, from each controller's `runs` with it and `without`."""
    problem = timeline.problem
    usable_kwh = battery.capacity_kwh - battery.minimum_kwh
    both_ways_kw = timeline.both_ways_kwh[timeline.assessed] / problem.step_h

    def kwh_a_year(power_kw: Array) -> float:
        return problem.step_h * year.total(_by_day(timeline, power_kw))

    daily = {}
    saving = {}
    wear = {}
    self_sufficiency = {}
    cycles = {}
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
    return Option(
        battery=battery,
        daily_saving=daily,
        saving_per_year=saving,
        wear_per_year=wear,
        self_sufficiency=self_sufficiency,
        cycles_per_year=cycles,
        runs=runs,
    )
