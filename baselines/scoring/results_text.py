"""A comparison as a table of plain text, with notes below it."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from baselines.scoring.table import MISSING, agent_cell, interval, laid_out, unit_of
from microgrid_gym.support.arrays import Array

_HEADINGS = {"discomfort": "discomf."}
_WORST_SPAN_H = 2


def as_text(
    summary: pd.DataFrame,
    regret: pd.DataFrame,
    facts: Mapping[str, Any],
    reference: str,
    cost_names: Sequence[str],
    episodes: int,
) -> str:
    """Lay out the tables of a `Results`. Amounts are a day's, however long an episode is."""
    days = facts["days_per_episode"]
    unit = unit_of(facts)

    headings = [_HEADINGS.get(name, name) for name in cost_names]
    rows = [["agent", "cost", *headings, "difference", "won", "gap", "offline", "decision"]]
    for name, row in summary.iterrows():
        rows.append(_cells(name, row, cost_names, days, is_reference=name == reference))

    notes = [
        f"difference: the cost less that of {reference!r} on the same days. won: how often it is the cheaper."
    ]
    if facts["lower_bound"] is not None:
        notes.append(
            f"gap: the distance above {facts['lower_bound'] / days:.4f} {unit}, which no causal policy "
            "can beat on average."
        )
    notes += _gap_notes(summary)
    for name in regret:
        notes.append(_worst_hours(name, regret[name].to_numpy(), facts["step_h"], days, unit))
    notes += [facts["data_note"], *facts.get("notes", [])]

    episode = "day" if days == 1 else f"{days}-day episode"
    plural = "s" if episodes > 1 else ""
    played = f"{episodes:,} {facts['days']} {episode}{plural}"
    return laid_out(f"{facts['problem']}: {played}, in {unit}, with 95 % intervals", rows, notes)


def _cells(name: str, row: pd.Series, cost_names: Sequence[str], days: int, is_reference: bool) -> list[str]:
    difference = interval(row["difference"] / days, row["difference_ci"] / days, sign="+")
    gap = interval(row["gap"] / days, math.nan, digits=4)
    if not math.isnan(row["gap_low"]):
        gap += f" ({row['gap_low'] / days:z.4f} to {row['gap_high'] / days:z.4f})"
    return [
        agent_cell(name, row["perfect_foresight"]),
        interval(row["cost"] / days, row["cost_ci"] / days),
        *(f"{row[cost] / days:z.3f}" for cost in cost_names),
        MISSING if is_reference else difference,
        MISSING if is_reference else f"{row['days_won']:.0%}",
        gap,
        MISSING if math.isnan(row["offline_s"]) else f"{row['offline_s']:.1f} s",
        f"{row['decision_ms']:.3f} ms",
    ]


def _gap_notes(summary: pd.DataFrame) -> list[str]:
    """Say once for each reason which agents lack a gap, or its interval."""
    notes = []
    for reason, names in summary.index.groupby(summary["gap_note"]).items():
        if not reason:
            continue
        missing = "No gap" if summary.loc[names, "gap"].isna().all() else "No interval of the gap"
        whose = "" if len(names) == len(summary) else " for " + ", ".join(map(repr, names))
        notes.append(f"{missing}{whose}: {reason}.")
    return notes


def _worst_hours(name: str, regret: Array, step_h: float, days: int, unit: str) -> str:
    """Say in which hours of the day the agent loses the most."""
    gap = regret.sum() / days
    if round(gap, 4) <= 0:  # a share of a gap that shows as zero would mean nothing
        return ""
    hours = (np.arange(len(regret)) * step_h).astype(int) % 24
    by_hour = np.bincount(hours, weights=regret, minlength=24)
    by_span = np.convolve(by_hour, np.ones(_WORST_SPAN_H), "valid") / days
    first_h = int(by_span.argmax())
    return (
        f"{name!r} loses most from {first_h:02d}:00 to {first_h + _WORST_SPAN_H:02d}:00: "
        f"{by_span[first_h]:.4f} {unit}, or {by_span[first_h] / gap:.0%} of its gap."
    )
