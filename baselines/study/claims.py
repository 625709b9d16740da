"""The paper's claims, each judged from the computed figures by a test that is stated with it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from baselines.scoring.intervals import half_width
from baselines.scoring.table import interval
from baselines.study import paper, tables
from baselines.study.store import Study
from microgrid_gym import optimisation_days
from microgrid_gym.presets.seasons import SEASONS, season_problem
from microgrid_gym.support.arrays import Array

Claim = tuple[str, str, str]  # what the paper says, the verdict, the evidence
_FULL_KWH = 2.95


def claims(study: Study) -> pd.DataFrame:
    rows = [*_setting(study), *_costs(study), *_times(study), *_trajectories(study), *_uncertainty(study)]
    return pd.DataFrame(rows, columns=["The paper's claim", "Verdict", "Evidence"])


def _verdict(holds: object) -> str:
    return "holds" if holds else "does not hold"


def judge_positive(differences: Array) -> tuple[str, str]:
    """Whether the mean is above zero, by its 95 % interval, and that interval as text."""
    mean, half = float(differences.mean()), half_width(differences)
    return _verdict(mean > 0) if abs(mean) > half else "undecided", interval(mean, half, sign="+")


def _all(verdicts: list[str]) -> str:
    return next(each for each in ("does not hold", "undecided", "holds") if each in verdicts)


def _setting(study: Study) -> Iterator[Claim]:
    hourly_kw = (
        optimisation_days(season_problem("summer"))["load_kw"].mean(axis=0).reshape(24, 4).mean(axis=1)
    )
    night_kw = hourly_kw[1:5].mean()
    yield (
        "Demand is almost nil at night.",
        _verdict(night_kw < 0.25 * hourly_kw.max()),
        f"{night_kw:.2f} kW from 01:00 to 05:00 (test: under a quarter of the peak, {hourly_kw.max():.2f} "
        "kW).",
    )
    for name, first_h in (("midday", 11), ("20:00", 18)):
        peak_kw = hourly_kw[first_h : first_h + 3].max()
        around_kw = max(hourly_kw[first_h - 2 : first_h].mean(), hourly_kw[first_h + 3 : first_h + 5].mean())
        yield (
            f"Demand has a peak around {name}.",
            _verdict(peak_kw > around_kw),
            f"{peak_kw:.3f} kW from {first_h}:00 to {first_h + 3}:00 at most, against {around_kw:.3f} kW "
            "in the two hours before or after.",
        )
    sddp, mpc = (
        [study.results("main", season).steps(agent)["heater_kw"].sum(axis=1).mean() / 4 for season in SEASONS]
        for agent in ("sddp", "mpc")
    )
    yield (
        "Heating is greatest in winter, medium in spring and nil in summer.",
        _verdict(all(winter > spring > 0.1 > summer for winter, spring, summer in (sddp, mpc))),
        "kWh a day: SDDP {:.1f}, {:.1f} and {:.2f}; MPC {:.1f}, {:.1f} and {:.2f}.".format(*sddp, *mpc),
    )


def _costs(study: Study) -> Iterator[Claim]:
    main = {season: study.results("main ties", season) for season in SEASONS}

    def bills(season: str, agent: str) -> Array:
        return main[season].scores[agent].costs[:, 0]

    judged = [
        judge_positive(bills(season, "rule") - bills(season, agent))
        for season in SEASONS
        for agent in ("mpc", "sddp")
    ]
    yield (
        "MPC and SDDP both have lower bills than the rule.",
        _all([verdict for verdict, _ in judged]),
        "The rule's bill less SDDP's, from winter to summer: "
        + ", ".join(text for _, text in judged[1::2])
        + " €.",
    )
    verdict, text = judge_positive(bills("winter", "mpc") - bills("winter", "sddp"))
    total = judge_positive(main["winter"].costs("mpc") - main["winter"].costs("sddp"))[1]
    yield (
        "In winter SDDP's bill is slightly below MPC's.",
        verdict,
        f"MPC less SDDP: {text} € on the bill, {total} € in total.",
    )
    spring = bills("spring", "mpc") - bills("spring", "sddp")
    yield (
        "In spring the two bills are equivalent.",
        _verdict(abs(spring.mean()) < 0.02 * bills("spring", "mpc").mean()),
        f"MPC less SDDP: {judge_positive(spring)[1]} €, or "
        f"{spring.mean() / bills('spring', 'mpc').mean():.1%} (test: within 2 %).",
    )
    ratio, spending = (
        bills("summer", "sddp").mean() / bills("summer", agent).mean() for agent in ("mpc", "mpc-spend")
    )
    yield (
        "In summer SDDP almost halves MPC's bill.",
        _verdict(ratio <= 0.6),
        f"SDDP pays {ratio:.0%} of MPC's bill (test: at most 60 %), and {spending:.0%} if MPC's ties go to "
        "storing little.",
    )
    won = {
        season: [main[season].paired("sddp", agent)["days_won"] for agent in ("mpc", "mpc-spend")]
        for season in SEASONS
    }
    yield (
        f"SDDP beats MPC on about {paper.SUMMER_DAYS_WON:.0%} of summer days.",
        _verdict(abs(won["summer"][0] - paper.SUMMER_DAYS_WON) <= 0.05),
        "It wins {:.0%} (test: within 5 points), and {:.0%} if MPC's ties go to storing little.".format(
            *won["summer"]
        ),
    )
    yield (
        "Winter and spring look alike: SDDP wins most days.",
        _verdict(min(won["winter"][0], won["spring"][0]) > 0.5),
        f"It wins {won['winter'][0]:.0%} and {won['spring'][0]:.0%}.",
    )
    low, middle, high = np.quantile(
        main["summer"].costs("sddp") - main["summer"].costs("mpc"), [0.01, 0.5, 0.99]
    )
    yield (
        "The summer differences have a heavy tail in SDDP's favour.",
        _verdict(middle - low > 2 * (high - middle)),
        f"Percentiles 1, 50 and 99 of SDDP less MPC: {low:.2f}, {middle:.2f} and {high:.2f} € (test: one "
        "tail twice the other).",
    )


def _times(study: Study) -> Iterator[Claim]:
    slowest_s = max(study.history("convergence", season, "sddp")[-1, 0] for season in SEASONS)
    yield (
        "SDDP's offline work takes under a minute.",
        _verdict(slowest_s < 60),
        f"{slowest_s:.0f} s in the slowest season.",
    )
    decision_ms = tables.times(study).set_index("Agent")["Decision (ms)"]
    yield (
        "MPC decides faster than SDDP.",
        _verdict(decision_ms["mpc"] < decision_ms["sddp"]),
        f"MPC takes {decision_ms['mpc']:.2g} ms and SDDP {decision_ms['sddp']:.2g} ms.",
    )
    few, many = study.size.points[0], study.size.points[-1]
    coarse, fine = (study.results("points", level=points).scores["sddp"] for points in (few, many))
    verdict, text = judge_positive(coarse.gaps - fine.gaps)
    yield (
        "More quantisation points make SDDP more accurate.",
        verdict,
        f"The gap at S = {few} less that at S = {many}: {text} €.",
    )
    yield (
        "More points make its decisions slower.",
        _verdict(fine.decision_ms > 1.1 * coarse.decision_ms),
        f"{coarse.decision_ms:.2g} ms at S = {few} and {fine.decision_ms:.2g} ms at S = {many} (test: a "
        "tenth slower).",
    )


def _trajectories(study: Study) -> Iterator[Claim]:
    results, agents = study.results("main ties"), ("sddp", "mpc", "mpc-spend")
    battery, tank = ([results.steps(agent)[key] for agent in agents] for key in ("battery_kwh", "tank_kwh"))
    three = "SDDP {}, MPC {}, and MPC with ties to storing little {}."
    noon = [each[:, 47].mean() for each in battery]
    yield (
        "SDDP charges the battery earlier than MPC.",
        _verdict(noon[0] > noon[1] + 0.05),
        "At noon: " + three.format(*(f"{each:.2f} kWh" for each in noon)),
    )
    full = [(each.max(axis=1) > _FULL_KWH).mean() for each in battery]
    yield (
        "SDDP fills the battery and MPC does not.",
        _verdict(full[0] > 0.5 > full[1]),
        "Days with a full battery: " + three.format(*(f"{each:.0%}" for each in full)),
    )
    given = [(-results.steps(agent)["battery_kw"]).clip(0).mean(axis=0) / 4 for agent in agents[:2]]
    evening, cycles = [each[72:].sum() / each.sum() for each in given], [each.sum() / 2.5 for each in given]
    yield (
        "Both discharge in the evening, for one cycle a day at most.",
        _verdict(min(evening) > 0.5 and max(cycles) < 1.1),
        "SDDP and MPC discharge {:.0%} and {:.0%} after 18:00, in {:.2f} and {:.2f} cycles.".format(
            *evening, *cycles
        ),
    )
    means, ends = [each.mean() for each in tank], [each[:, -1].mean() for each in tank]
    yield (
        "SDDP keeps more in the tank, and ends the day with more.",
        _verdict(means[0] > means[1] and ends[0] > ends[1]),
        "Mean and final kWh: "
        + three.format(*(f"{mean:.2f} and {end:.2f}" for mean, end in zip(means, ends, strict=True))),
    )


def _uncertainty(study: Study) -> Iterator[Claim]:
    calm, noisy = (study.results("pv", level=study.size.pv_sigmas[i]) for i in (0, -1))
    rise = {agent: noisy.costs(agent) - calm.costs(agent) for agent in ("mpc", "sddp")}
    verdict, text = judge_positive(rise["mpc"] - rise["sddp"])
    yield (
        "MPC's cost rises faster with PV uncertainty than SDDP's.",
        verdict,
        f"Up to σ_T = {study.size.pv_sigmas[-1]:g}, MPC adds {rise['mpc'].mean():.3f} € and SDDP "
        f"{rise['sddp'].mean():.3f} €: {text} € apart.",
    )
