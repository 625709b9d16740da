"""The study's tables. A column `x ±` holds the half-width of the 95 % interval of the column `x`."""

from typing import Any

import numpy as np
import pandas as pd

from baselines.scoring.intervals import half_width
from baselines.scoring.results import Results
from baselines.study import paper
from baselines.study.plan import SDDPS
from baselines.study.store import Study
from baselines.study.tasks import NETWORKS
from microgrid_gym.presets.seasons import SEASONS

_TITLES = {"cost": "Total cost (€)", "bill": "Bill (€)", "difference": "Above SDDP (€)", "gap": "Gap (€)"}


def _means(results: Results, agent: str, *columns: str) -> dict[str, Any]:
    row = results.summary.loc[agent]
    return {
        _TITLES[name] + end: row[name + suffix]
        for name in columns
        for end, suffix in (("", ""), (" ±", "_ci"))
    }


def _difference(results: Results, agent: str, other: str, title: str) -> dict[str, float]:
    paired = results.paired(agent, other)
    return {title: paired["difference"], f"{title} ±": paired["difference_ci"]}


def costs(study: Study) -> pd.DataFrame:
    return pd.DataFrame(
        {"Season": season, "Agent": results.label(agent)}
        | _means(results, agent, "gap", "cost", "bill")
        | {"Paper's bill (€)": paper.BILLS_EUR[season].get(agent, np.nan)}
        | _means(results, agent, "difference")
        for season in SEASONS
        for results in [study.results("main", season)]
        for agent in results.summary.index
    )


def times(study: Study) -> pd.DataFrame:
    """Means over the seasons. SDDP's offline time is that of the default stopping rule."""
    main = [study.results("main", season) for season in SEASONS]
    mean = (
        pd.concat(each.summary[["offline_s", "decision_ms"]] for each in main)
        .groupby("agent", sort=False)
        .mean()
    )
    default_s = {
        agent: np.mean([study.history("convergence", season, agent)[-1, 0] for season in SEASONS])
        for agent in SDDPS
    }
    return pd.DataFrame(
        {
            "Agent": main[0].label(agent),
            "Offline, as shipped (s)": row["offline_s"],
            "Offline, default rule (s)": default_s.get(agent, np.nan),
            "Paper's offline (s)": paper.OFFLINE_S.get(agent, np.nan),
            "Decision (ms)": row["decision_ms"],
            "Paper's decision (ms)": paper.DECISION_MS.get(agent, np.nan),
        }
        for agent, row in mean.iterrows()
    )


def convergence(study: Study) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Season": season,
            "Agent": agent,
            "Iterations": len(history),
            "Offline (s)": history[-1, 0],
            "Own value (€)": history[-1, 1],
        }
        | {"Shipped bound (€)": study.lower_bound(season)}
        | _means(study.results("convergence", season), agent, "cost", "gap")
        for season in SEASONS
        for agent in SDDPS
        for history in [study.history("convergence", season, agent)]
    )


def pv_uncertainty(study: Study) -> pd.DataFrame:
    return pd.DataFrame(
        {"PV noise": sigma, "Agent": agent} | _means(results, agent, "cost", "bill", "difference")
        for sigma in study.size.pv_sigmas
        for results in [study.results("pv", level=sigma)]
        for agent in results.summary.index
    )


def quantisation(study: Study) -> pd.DataFrame:
    return pd.DataFrame(
        {"Points S": points}
        | _means(results, "sddp", "cost", "gap")
        | {
            "Offline (s)": results.summary.loc["sddp", "offline_s"],
            "Decision (ms)": results.summary.loc["sddp", "decision_ms"],
        }
        for points in study.size.points
        for results in [study.results("points", level=points)]
    )


def ties(study: Study) -> pd.DataFrame:
    return pd.DataFrame(
        {"Season": season, "Ties go to": label}
        | _means(results, agent, "cost", "bill", "difference")
        | {"Days SDDP wins (%)": 100 * results.paired("sddp", agent)["days_won"]}
        for season in SEASONS
        for results in [study.results("main ties", season)]
        for agent, label in (("mpc", "storing"), ("mpc-spend", "storing little"))
    )


def risk(study: Study) -> pd.DataFrame:
    rows, neutral = [], study.results("risk").costs("sddp")
    for weight in study.size.risk_weights:
        days = study.results("risk", level=weight).costs("sddp")
        worst = np.sort(days)[-max(len(days) // 20, 1) :]
        rows.append(
            {"Risk weight": weight, "Total cost (€)": days.mean(), "Total cost (€) ±": half_width(days)}
            | {
                "Above neutral (€)": (days - neutral).mean(),
                "Above neutral (€) ±": half_width(days - neutral),
            }
            | {"Worst 5 % of days (€)": worst.mean()}
        )
    return pd.DataFrame(rows)


def recorded(study: Study) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "File": file.name,
            "Fitted on": "single" if agent in NETWORKS else file.household,
            "Season": season,
            "Agent": results.label(agent),
        }
        | _means(results, agent, "cost", "bill")
        | _difference(results, agent, "mpc", "Above MPC (€)")
        for i, file in enumerate(study.files)
        for season in SEASONS
        for results in [study.results("recorded", season, i)]
        for agent in results.summary.index
    )
