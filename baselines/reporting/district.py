"""Where a district's money goes."""

import numpy as np
from matplotlib.figure import Figure

from baselines.reporting.figures import colours, literal, new_figure
from baselines.scoring.results import Results
from baselines.scoring.table import currency_label
from microgrid_gym.model.problem import EURO

_PARTS = ("#4477AA", "#66CCEE", "#228833", "#CCBB44", "#AA3377", "#EE6677")  # Paul Tol's "bright" scheme
_CONNECTION = "0.35"


def regret_label(results: Results, per: str) -> str:
    money = currency_label(results.facts.get("currency"))
    return literal(f"Regret ({'ct' if money == EURO else f'0.01 {money}'} {per})")


def plot_district(results: Results, agents: list[str]) -> Figure:
    """A column an agent: its regret by hour and part, above the district's flow and its limit."""
    facts, days = results.facts, results.facts["days_per_episode"]
    size_in = max(2.2 + 3.1 * len(agents), 7), 5.6
    figure, grid = new_figure(2, len(agents), size_in, sharex=True, sharey="row", squeeze=False)
    for name, (top, bottom) in zip(agents, grid.T, strict=True):
        parts = 100 * results.regret_by_hour(name) / days
        if len(facts["kinds"]) > len(_PARTS):
            rest = parts.iloc[:, len(_PARTS) - 1 : -1].sum(axis=1)
            parts = parts.iloc[:, : len(_PARTS) - 1].assign(
                **{"other kinds": rest, "connection": parts.iloc[:, -1]}
            )
        above, below, bars = np.zeros(len(parts)), np.zeros(len(parts)), []
        for colour, (_, cents) in zip(
            [*_PARTS[: parts.shape[1] - 1], _CONNECTION], parts.items(), strict=True
        ):
            bars.append(
                top.bar(parts.index + 0.5, cents, 0.9, np.where(cents > 0, above, below), color=colour)
            )
            above, below = above + cents.clip(lower=0), below + cents.clip(upper=0)
        top.set_title(
            literal(f"{name}: gap {parts.sum().sum() / 100:.3f} {currency_label(facts.get('currency'))}"),
            fontsize=10,
        )

        means = results.scores[name].means or {}
        flow_kw, squared = (means[key].reshape(days, -1).mean(axis=0) for key in ("flow_kw", "flow_squared"))
        spread_kw, edges_h = (
            np.sqrt((squared - flow_kw**2).clip(0)),
            np.arange(len(flow_kw) + 1) * facts["step_h"],
        )
        colour = colours(results.summary.index)[name]
        bottom.stairs(
            flow_kw + spread_kw, edges_h, baseline=flow_kw - spread_kw, fill=True, color=colour, alpha=0.25
        )
        bottom.stairs(flow_kw, edges_h, baseline=None, color=colour, lw=1.6)
        if (limit_kw := facts["import_limit_kw"]) is not None:
            bottom.axhline(limit_kw, color="k", ls="--", lw=1)
            bottom.annotate("limit", (23.7, limit_kw), ha="right", va="bottom", fontsize=9)
        bottom.set(xlabel="Time of day (h)", xlim=(0, 24), xticks=range(0, 25, 6))
    grid[0, 0].set_ylabel(regret_label(results, "a house and hour"))
    grid[1, 0].set_ylabel("Flow (kW), mean ± 1 s.d.")
    figure.legend(
        bars, map(literal, parts.columns), loc="outside lower center", ncols=min(len(bars), 5), frameon=False
    )
    figure.suptitle(literal(facts["problem"]))
    return figure
