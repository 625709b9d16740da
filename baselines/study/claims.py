"""The paper's claims, each judged from the computed figures by a test that is stated with it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from baselines.scoring.intervals import half_width
from baselines.scoring.table import interval
from baselines.study import paper, tables
from baselines.study.store import Study
from microgrid_gym import optimisation_days
from microgrid_gym.presets.seasons import SEASONS, season_problem
from microgrid_gym.support.arrays import Array

_STEPS_PER_HOUR = 4
_FULL_BATTERY_KWH = 2.95
_USABLE_BATTERY_KWH = 2.5


class Claim(NamedTuple):
    statement: str  # what the paper says
    verdict: str  # "holds", "does not hold" or "undecided"
    evidence: str


class Judgement(NamedTuple):
    verdict: str
    interval: str  # the mean and its half-width, as text


def claims(study: Study) -> pd.DataFrame:
    """A row for each claim."""
    rows = [
        *_demand_claims(),
        _heating_claim(study),
        *_bill_claims(study),
        *_day_by_day_claims(study),
        *_time_claims(study),
        *_trajectory_claims(study),
        _uncertainty_claim(study),
    ]
    return pd.DataFrame(rows, columns=["The paper's claim", "Verdict", "Evidence"])


def learning_answer(study: Study) -> str:
    """Say in which seasons the model-free agent is ahead of each rival, behind it, or level with it."""
    words = {"holds": "ahead", "undecided": "level", "does not hold": "behind"}
    sentences = []
    for rival, name in tables.LEARNING_RIVALS.items():
        seasons: dict[str, list[str]] = {}
        for season in SEASONS:
            verdict = judge_positive(-tables.paired_less(study, season, rival)).verdict
            seasons.setdefault(words[verdict], []).append(season)
        parts = [f"{word} in {_listed(where)}" for word, where in seasons.items()]
        sentences.append(f"Against {name} it is {', and '.join(parts)}.")
    return " ".join(sentences)


def _listed(seasons: list[str]) -> str:
    return "every season" if len(seasons) == len(SEASONS) else " and ".join(seasons)


def judge_positive(differences: Array) -> Judgement:
    """Judge whether the mean is above zero. It is undecided if the 95 % interval includes zero."""
    mean = float(differences.mean())
    margin = half_width(differences)
    verdict = _verdict(mean > 0) if abs(mean) > margin else "undecided"
    return Judgement(verdict, interval(mean, margin, sign="+"))


def _verdict(holds: bool | np.bool_) -> str:
    return "holds" if holds else "does not hold"


def _worst(verdicts: list[str]) -> str:
    return min(verdicts, key=["does not hold", "undecided", "holds"].index)


def _demand_claims() -> Iterator[Claim]:
    load_kw = optimisation_days(season_problem("summer"))["load_kw"].mean(axis=0)
    hourly_kw = load_kw.reshape(24, _STEPS_PER_HOUR).mean(axis=1)
    night_kw = hourly_kw[1:5].mean()
    yield Claim(
        "Demand is almost nil at night.",
        _verdict(night_kw < 0.25 * hourly_kw.max()),
        f"{night_kw:.2f} kW from 01:00 to 05:00 (test: under a quarter of the peak, {hourly_kw.max():.2f} "
        "kW).",
    )
    for name, first_h in {"midday": 11, "20:00": 18}.items():
        end_h = first_h + 3
        peak_kw = hourly_kw[first_h:end_h].max()
        around_kw = max(hourly_kw[first_h - 2 : first_h].mean(), hourly_kw[end_h : end_h + 2].mean())
        yield Claim(
            f"Demand has a peak around {name}.",
            _verdict(peak_kw > around_kw),
            f"{peak_kw:.3f} kW from {first_h}:00 to {end_h}:00 at most, against {around_kw:.3f} kW in the "
            "two hours before or after.",
        )


def _heating_claim(study: Study) -> Claim:
    def heating_kwh(season: str, agent: str) -> float:
        heater_kw = study.results("main", season).steps(agent)["heater_kw"]
        return heater_kw.sum(axis=1).mean() / _STEPS_PER_HOUR

    sddp_kwh = [heating_kwh(season, "sddp") for season in SEASONS]
    mpc_kwh = [heating_kwh(season, "mpc") for season in SEASONS]
    return Claim(
        "Heating is greatest in winter, medium in spring and nil in summer.",
        _verdict(all(winter > spring > 0.1 > summer for winter, spring, summer in (sddp_kwh, mpc_kwh))),
        "kWh a day: SDDP {:.1f}, {:.1f} and {:.2f}; MPC {:.1f}, {:.1f} and {:.2f}.".format(
            *sddp_kwh, *mpc_kwh
        ),
    )


def _bill_claims(study: Study) -> Iterator[Claim]:
    results = {season: study.results("main ties", season) for season in SEASONS}

    def bills(season: str, agent: str) -> Array:
        return results[season].scores[agent].costs[:, 0]

    mpc_savings = [judge_positive(bills(season, "rule") - bills(season, "mpc")) for season in SEASONS]
    sddp_savings = [judge_positive(bills(season, "rule") - bills(season, "sddp")) for season in SEASONS]
    intervals = ", ".join(saving.interval for saving in sddp_savings)
    yield Claim(
        "MPC and SDDP both have lower bills than the rule.",
        _worst([saving.verdict for saving in mpc_savings + sddp_savings]),
        f"The rule's bill less SDDP's, from winter to summer: {intervals} €.",
    )

    on_bill = judge_positive(bills("winter", "mpc") - bills("winter", "sddp"))
    in_total = judge_positive(results["winter"].costs("mpc") - results["winter"].costs("sddp"))
    yield Claim(
        "In winter SDDP's bill is slightly below MPC's.",
        on_bill.verdict,
        f"MPC less SDDP: {on_bill.interval} € on the bill, {in_total.interval} € in total.",
    )

    differences = bills("spring", "mpc") - bills("spring", "sddp")
    mpc_bill = bills("spring", "mpc").mean()
    yield Claim(
        "In spring the two bills are equivalent.",
        _verdict(abs(differences.mean()) < 0.02 * mpc_bill),
        f"MPC less SDDP: {judge_positive(differences).interval} €, or {differences.mean() / mpc_bill:.1%} "
        "(test: within 2 %).",
    )

    sddp_bill = bills("summer", "sddp").mean()
    share_of_mpc = sddp_bill / bills("summer", "mpc").mean()
    share_of_spending_mpc = sddp_bill / bills("summer", "mpc-spend").mean()
    yield Claim(
        "In summer SDDP almost halves MPC's bill.",
        _verdict(share_of_mpc <= 0.6),
        f"SDDP pays {share_of_mpc:.0%} of MPC's bill (test: at most 60 %), and {share_of_spending_mpc:.0%} "
        "if MPC's ties go to storing little.",
    )


def _day_by_day_claims(study: Study) -> Iterator[Claim]:
    results = {season: study.results("main ties", season) for season in SEASONS}
    days_won = {season: results[season].paired("sddp", "mpc")["days_won"] for season in SEASONS}
    summer = results["summer"]
    won_against_spending = summer.paired("sddp", "mpc-spend")["days_won"]
    yield Claim(
        f"SDDP beats MPC on about {paper.SUMMER_DAYS_WON:.0%} of summer days.",
        _verdict(abs(days_won["summer"] - paper.SUMMER_DAYS_WON) <= 0.05),
        f"It wins {days_won['summer']:.0%} (test: within 5 points), and {won_against_spending:.0%} if MPC's "
        "ties go to storing little.",
    )
    yield Claim(
        "Winter and spring look alike: SDDP wins most days.",
        _verdict(min(days_won["winter"], days_won["spring"]) > 0.5),
        f"It wins {days_won['winter']:.0%} and {days_won['spring']:.0%}.",
    )
    low, median, high = np.quantile(summer.costs("sddp") - summer.costs("mpc"), [0.01, 0.5, 0.99])
    yield Claim(
        "The summer differences have a heavy tail in SDDP's favour.",
        _verdict(median - low > 2 * (high - median)),
        f"Percentiles 1, 50 and 99 of SDDP less MPC: {low:.2f}, {median:.2f} and {high:.2f} € (test: one "
        "tail twice the other).",
    )


def _time_claims(study: Study) -> Iterator[Claim]:
    slowest_s = max(study.history("convergence", season, "sddp")[-1, 0] for season in SEASONS)
    yield Claim(
        "SDDP's offline work takes under a minute.",
        _verdict(slowest_s < 60),
        f"{slowest_s:.0f} s in the slowest season.",
    )

    decision_ms = tables.times(study).set_index("Agent")["Decision (ms)"]
    yield Claim(
        "MPC decides faster than SDDP.",
        _verdict(decision_ms["mpc"] < decision_ms["sddp"]),
        f"MPC takes {decision_ms['mpc']:.2g} ms and SDDP {decision_ms['sddp']:.2g} ms.",
    )

    few = study.size.points[0]
    many = study.size.points[-1]
    coarse = study.results("points", level=few).scores["sddp"]
    fine = study.results("points", level=many).scores["sddp"]
    improvement = judge_positive(coarse.gaps - fine.gaps)
    yield Claim(
        "More quantisation points make SDDP more accurate.",
        improvement.verdict,
        f"The gap at S = {few} less that at S = {many}: {improvement.interval} €.",
    )
    yield Claim(
        "More points make its decisions slower.",
        _verdict(fine.decision_ms > 1.1 * coarse.decision_ms),
        f"{coarse.decision_ms:.2g} ms at S = {few} and {fine.decision_ms:.2g} ms at S = {many} (test: a "
        "tenth slower).",
    )


def _trajectory_claims(study: Study) -> Iterator[Claim]:
    results = study.results("main ties", "summer")
    agents = ("sddp", "mpc", "mpc-spend")
    steps = {agent: results.steps(agent) for agent in agents}  # each series is (days, steps)
    by_agent = "SDDP {}, MPC {}, and MPC with ties to storing little {}."

    noon_kwh = {agent: steps[agent]["battery_kwh"][:, 12 * _STEPS_PER_HOUR - 1].mean() for agent in agents}
    yield Claim(
        "SDDP charges the battery earlier than MPC.",
        _verdict(noon_kwh["sddp"] > noon_kwh["mpc"] + 0.05),
        "At noon: " + by_agent.format(*(f"{noon_kwh[agent]:.2f} kWh" for agent in agents)),
    )

    days_full = {
        agent: (steps[agent]["battery_kwh"].max(axis=1) > _FULL_BATTERY_KWH).mean() for agent in agents
    }
    yield Claim(
        "SDDP fills the battery and MPC does not.",
        _verdict(days_full["sddp"] > 0.5 > days_full["mpc"]),
        "Days with a full battery: " + by_agent.format(*(f"{days_full[agent]:.0%}" for agent in agents)),
    )

    evening_shares = []
    cycles = []
    for agent in ("sddp", "mpc"):
        discharged_kwh = (-steps[agent]["battery_kw"]).clip(0).mean(axis=0) / _STEPS_PER_HOUR
        evening_shares.append(discharged_kwh[18 * _STEPS_PER_HOUR :].sum() / discharged_kwh.sum())
        cycles.append(discharged_kwh.sum() / _USABLE_BATTERY_KWH)
    yield Claim(
        "Both discharge in the evening, for one cycle a day at most.",
        _verdict(min(evening_shares) > 0.5 and max(cycles) < 1.1),
        "SDDP and MPC discharge {:.0%} and {:.0%} after 18:00, in {:.2f} and {:.2f} cycles.".format(
            *evening_shares, *cycles
        ),
    )

    mean_kwh = {agent: steps[agent]["tank_kwh"].mean() for agent in agents}
    final_kwh = {agent: steps[agent]["tank_kwh"][:, -1].mean() for agent in agents}
    yield Claim(
        "SDDP keeps more in the tank, and ends the day with more.",
        _verdict(mean_kwh["sddp"] > mean_kwh["mpc"] and final_kwh["sddp"] > final_kwh["mpc"]),
        "Mean and final kWh: "
        + by_agent.format(*(f"{mean_kwh[agent]:.2f} and {final_kwh[agent]:.2f}" for agent in agents)),
    )


def _uncertainty_claim(study: Study) -> Claim:
    sigmas = study.size.pv_sigmas
    calm = study.results("pv", level=sigmas[0])
    noisy = study.results("pv", level=sigmas[-1])
    mpc_rise = noisy.costs("mpc") - calm.costs("mpc")
    sddp_rise = noisy.costs("sddp") - calm.costs("sddp")
    difference = judge_positive(mpc_rise - sddp_rise)
    return Claim(
        "MPC's cost rises faster with PV uncertainty than SDDP's.",
        difference.verdict,
        f"Up to σ_T = {sigmas[-1]:g}, MPC adds {mpc_rise.mean():.3f} € and SDDP {sddp_rise.mean():.3f} €: "
        f"{difference.interval} € apart.",
    )
