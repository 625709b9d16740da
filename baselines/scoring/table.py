"""A comparison as a table of plain text."""

import math
import sys
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from microgrid_gym.model.problem import EURO

_NOTE_WIDTH = 100
_HEADINGS = {"discomfort": "discomf."}
_STAND_INS = {"€": "EUR", "±": "+-", "–": "-", "°": "deg "}
_WORST_SPAN_H = 2


def printable(text: str) -> str:
    """Text that this console can show. Not all have a euro sign."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    for character in set(text):
        try:
            character.encode(encoding)
        except UnicodeError:
            text = text.replace(character, _STAND_INS.get(character, "?"))
    return text


def interval(mean: float, half_width: float, digits: int = 3, sign: str = "") -> str:
    if math.isnan(mean):
        return "–"
    return f"{mean:{sign}z.{digits}f}" + ("" if math.isnan(half_width) else f" ± {half_width:.{digits}f}")


def agent_cell(name: str, foresees: bool) -> str:
    shown = "".join(each if each.isprintable() else "?" for each in name)
    return f"{shown} (perfect foresight)" if foresees else shown


def laid_out(title: str, rows: list[list[str]], notes: list[str], cautions: Sequence[str] = ()) -> str:
    """The first row holds the headings. Cautions stand above the table, and notes below."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]) for name, *cells in rows]
    lines.insert(1, "-" * len(lines[0]))
    above = [*_wrapped(cautions), ""] if cautions else []
    return "\n".join([title, "", *above, *lines, "", *_wrapped(notes)])


def _wrapped(notes: Sequence[str]) -> list[str]:
    return [textwrap.fill(note, _NOTE_WIDTH, subsequent_indent="  ") for note in notes if note]


def unit_of(facts: dict[str, Any]) -> str:
    return f"{currency_label(facts.get('currency'))} a {'house and day' if 'houses' in facts else 'day'}"


def currency_code(label: str) -> str:
    """As files have it."""
    return "EUR" if label == EURO else label


def currency_label(code: str | None) -> str:
    return EURO if code in (None, "EUR") else str(code)


def as_text(
    summary: pd.DataFrame,
    regret: pd.DataFrame,
    facts: dict[str, Any],
    reference: str,
    cost_names: tuple[str, ...],
    episodes: int,
) -> str:
    days, unit = facts["days_per_episode"], unit_of(facts)
    headings = [_HEADINGS.get(name, name) for name in cost_names]
    rows = [["agent", "cost", *headings, "difference", "won", "gap", "offline", "decision"]]
    for name, row in summary.iterrows():
        difference = interval(row["difference"] / days, row["difference_ci"] / days, sign="+")
        gap = interval(row["gap"] / days, math.nan, digits=4)
        if not math.isnan(row["gap_low"]):
            gap += f" ({row['gap_low'] / days:z.4f} to {row['gap_high'] / days:z.4f})"
        rows.append(
            [
                agent_cell(name, row["perfect_foresight"]),
                interval(row["cost"] / days, row["cost_ci"] / days),
                *(f"{row[cost] / days:z.3f}" for cost in cost_names),
                *(("–", "–") if name == reference else (difference, f"{row['days_won']:.0%}")),
                gap,
                "–" if math.isnan(row["offline_s"]) else f"{row['offline_s']:.1f} s",
                f"{row['decision_ms']:.3f} ms",
            ]
        )

    notes = [
        f"difference: the cost less that of {reference!r} on the same days. won: how often it is the cheaper."
    ]
    if facts["lower_bound"] is not None:
        notes.append(
            f"gap: the distance above {facts['lower_bound'] / days:.4f} {unit}, which no causal policy "
            "can beat on average."
        )
    notes += _gap_notes(summary)
    notes += [_worst_hours(name, regret[name].to_numpy(), facts["step_h"], days, unit) for name in regret]
    notes += [facts["data_note"], *facts.get("notes", [])]
    played = (
        f"{episodes:,} {facts['days']} "
        + ("day" if days == 1 else f"{days}-day episode")
        + "s" * (episodes > 1)
    )
    return laid_out(f"{facts['problem']}: {played}, in {unit}, with 95 % intervals", rows, notes)


def _gap_notes(summary: pd.DataFrame) -> list[str]:
    notes = []
    for note, names in summary.index.groupby(summary["gap_note"]).items():
        missing = "No gap" if summary.loc[names, "gap"].isna().all() else "No interval of the gap"
        whose = "" if len(names) == len(summary) else " for " + ", ".join(map(repr, names))
        notes.append(f"{missing}{whose}: {note}." if note else "")
    return notes


def _worst_hours(name: str, regret: np.ndarray, step_h: float, days: int, unit: str) -> str:
    """The hours of the day in which the agent loses the most."""
    hours = (np.arange(len(regret)) * step_h).astype(int) % 24
    by_span = np.convolve(np.bincount(hours, regret, 24), np.ones(_WORST_SPAN_H), "valid") / days
    first, gap = int(by_span.argmax()), regret.sum() / days
    if gap <= 0:
        return ""
    return (
        f"{name!r} loses most from {first:02d}:00 to {first + _WORST_SPAN_H:02d}:00: {by_span[first]:.4f} "
        f"{unit}, or {by_span[first] / gap:.0%} of its gap."
    )
