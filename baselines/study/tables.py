"""The study's tables. A column `x ±` holds the half-width of the 95 % interval of the column `x`."""

import numpy as np
import pandas as pd

from baselines.scoring.intervals import half_width
from baselines.scoring.results import Results
from baselines.study import paper
from baselines.study.plan import SDDPS
from baselines.study.store import Study
from baselines.study.tasks import NETWORKS
from microgrid_gym.presets.seasons import SEASONS
from microgrid_gym.support.arrays import Array

LEARNING_RIVALS = {"mpc": "MPC", "sddp": "the paper's SDDP", "markov-sddp": "Markov SDDP"}
_TITLES = {"cost": "Total cost (€)", "bill": "Bill (€)", "difference": "Above SDDP (€)", "gap": "Gap (€)"}


def _means(results: Results, agent: str, *columns: str) -> dict[str, float]:
    """The cells for these columns of an agent's summary, each with its half-width."""
    summary = results.summary.loc[agent]
    cells = {}
    for column in columns:
        cells[_TITLES[column]] = summary[column]
        cells[f"{_TITLES[column]} ±"] = summary[f"{column}_ci"]
    return cells


def costs(study: Study) -> pd.DataFrame:
    """Every agent's gap, cost and bill in each season, beside the paper's bill."""
    rows = []
    for season in SEASONS:
        results = study.results("main", season)
        for agent in results.summary.index:
            rows.append(
                {
                    "Season": season,
                    "Agent": results.label(agent),
                    **_means(results, agent, "gap", "cost", "bill"),
                    "Paper's bill (€)": paper.BILLS_EUR[season].get(agent, np.nan),
                    **_means(results, agent, "difference"),
                }
            )
    return pd.DataFrame(rows)


def paired_less(study: Study, season: str, rival: str) -> Array:
    """The model-free agent's gap less a rival's, on each day. Gaps vary much less than costs do."""
    scores = study.results("main", season).scores
    return scores["paired"].gaps - scores[rival].gaps


def learning(study: Study) -> pd.DataFrame:
    """The model-free agent's gap in each season, and how it stands against each rival's."""
    rows = []
    for season in SEASONS:
        row = {"Season": season, **_means(study.results("main", season), "paired", "gap")}
        for rival in LEARNING_RIVALS:
            differences = paired_less(study, season, rival)
            row[f"Gap less {rival}'s (€)"] = differences.mean()
            row[f"Gap less {rival}'s (€) ±"] = half_width(differences)
        rows.append(row)
    return pd.DataFrame(rows)


def times(study: Study) -> pd.DataFrame:
    """Every agent's offline time and time a decision, as means over the seasons, beside the paper's."""
    by_season = [study.results("main", season) for season in SEASONS]
    all_times = pd.concat(results.summary[["offline_s", "decision_ms"]] for results in by_season)
    mean_times = all_times.groupby("agent", sort=False).mean()
    # The shipped cuts were trained far past the default stopping rule.
    default_rule_s = {
        agent: np.mean([study.history("convergence", season, agent)[-1, 0] for season in SEASONS])
        for agent in SDDPS
    }
    return pd.DataFrame(
        {
            "Agent": by_season[0].label(agent),
            "Offline, as shipped (s)": row["offline_s"],
            "Offline, default rule (s)": default_rule_s.get(agent, np.nan),
            "Paper's offline (s)": paper.OFFLINE_S.get(agent, np.nan),
            "Decision (ms)": row["decision_ms"],
            "Paper's decision (ms)": paper.DECISION_MS.get(agent, np.nan),
        }
        for agent, row in mean_times.iterrows()
    )


def convergence(study: Study) -> pd.DataFrame:
    """Where each SDDP's training from scratch ends, and what its policy then costs."""
    rows = []
    for season in SEASONS:
        results = study.results("convergence", season)
        for agent in SDDPS:
            history = study.history("convergence", season, agent)
            seconds, value_eur = history[-1]
            rows.append(
                {
                    "Season": season,
                    "Agent": agent,
                    "Iterations": len(history),
                    "Offline (s)": seconds,
                    "Own value (€)": value_eur,
                    "Shipped bound (€)": study.lower_bound(season),
                    **_means(results, agent, "cost", "gap"),
                }
            )
    return pd.DataFrame(rows)


def pv_uncertainty(study: Study) -> pd.DataFrame:
    """The costs of MPC and the SDDPs at each level of PV noise."""
    rows = []
    for sigma in study.size.pv_sigmas:
        results = study.results("pv", level=sigma)
        for agent in results.summary.index:
            rows.append(
                {"PV noise": sigma, "Agent": agent, **_means(results, agent, "cost", "bill", "difference")}
            )
    return pd.DataFrame(rows)


def quantisation(study: Study) -> pd.DataFrame:
    """The cost and the times of the paper's SDDP at each quantisation size."""
    rows = []
    for points in study.size.points:
        results = study.results("points", level=points)
        rows.append(
            {
                "Points S": points,
                **_means(results, "sddp", "cost", "gap"),
                "Offline (s)": results.summary.loc["sddp", "offline_s"],
                "Decision (ms)": results.summary.loc["sddp", "decision_ms"],
            }
        )
    return pd.DataFrame(rows)


def ties(study: Study) -> pd.DataFrame:
    """MPC against SDDP, under each way of breaking MPC's ties."""
    rows = []
    for season in SEASONS:
        results = study.results("main ties", season)
        for agent, label in {"mpc": "storing", "mpc-spend": "storing little"}.items():
            rows.append(
                {
                    "Season": season,
                    "Ties go to": label,
                    **_means(results, agent, "cost", "bill", "difference"),
                    "Days SDDP wins (%)": 100 * results.paired("sddp", agent)["days_won"],
                }
            )
    return pd.DataFrame(rows)


def risk(study: Study) -> pd.DataFrame:
    """SDDP's mean cost and its worst days' cost, at each weight on risk."""
    neutral_eur = study.results("risk", level=0).costs("sddp")
    rows = []
    for weight in study.size.risk_weights:
        costs_eur = study.results("risk", level=weight).costs("sddp")
        worst_days = max(len(costs_eur) // 20, 1)
        rows.append(
            {
                "Risk weight": weight,
                "Total cost (€)": costs_eur.mean(),
                "Total cost (€) ±": half_width(costs_eur),
                "Above neutral (€)": (costs_eur - neutral_eur).mean(),
                "Above neutral (€) ±": half_width(costs_eur - neutral_eur),
                "Worst 5 % of days (€)": np.sort(costs_eur)[-worst_days:].mean(),
            }
        )
    return pd.DataFrame(rows)


def recorded(study: Study) -> pd.DataFrame:
    """Every agent's costs on each file of recorded days."""
    rows = []
    for index, file in enumerate(study.files):
        for season in SEASONS:
            results = study.results("recorded", season, level=index)
            for agent in results.summary.index:
                against_mpc = results.paired(agent, "mpc")
                rows.append(
                    {
                        "File": file.name,
                        "Fitted on": "single" if agent in NETWORKS else file.household,
                        "Season": season,
                        "Agent": results.label(agent),
                        **_means(results, agent, "cost", "bill"),
                        "Above MPC (€)": against_mpc["difference"],
                        "Above MPC (€) ±": against_mpc["difference_ci"],
                    }
                )
    return pd.DataFrame(rows)
