"""A comparison as a table of plain text."""

import math
import textwrap

from baselines.results import Results
from microgrid_gym.dynamics import COSTS

_NOTE_WIDTH = 100


def interval(mean: float, half_width: float, digits: int = 3, sign: str = "") -> str:
    if math.isnan(mean):
        return "–"
    return f"{mean:{sign}z.{digits}f}" + ("" if math.isnan(half_width) else f" ± {half_width:.{digits}f}")


def as_text(results: Results) -> str:
    facts, summary, reference = results.facts, results.summary, results.reference
    days, count = facts["days_per_episode"], len(results.costs(reference))
    rows = [
        [
            "agent",
            "cost",
            "bill",
            "discomf.",
            "shortage",
            "final",
            "difference",
            "won",
            "gap",
            "offline",
            "decision",
        ]
    ]
    for name, row in summary.iterrows():
        compared = name != reference
        rows.append(
            [
                "".join(each if each.isprintable() else "?" for each in results.label(name)),
                interval(row["cost"] / days, row["cost_ci"] / days),
                *(f"{row[cost] / days:z.3f}" for cost in COSTS),
                interval(row["difference"] / days, row["difference_ci"] / days, sign="+")
                if compared
                else "–",
                f"{row['days_won']:.0%}" if compared else "–",
                interval(row["gap"] / days, row["gap_ci"] / days, digits=4),
                "–" if math.isnan(row["offline_s"]) else f"{row['offline_s']:.1f} s",
                f"{row['decision_ms']:.3f} ms",
            ]
        )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]) for name, *cells in rows]
    lines.insert(1, "-" * len(lines[0]))

    played = (
        f"{count:,} {facts['days']} " + ("day" if days == 1 else f"{days}-day episode") + "s" * (count > 1)
    )
    notes = [
        f"difference: the cost less that of {reference!r} on the same days. won: how often it is the cheaper."
    ]
    if facts["lower_bound"] is not None:
        notes.append(
            f"gap: the distance above {facts['lower_bound'] / days:.4f} € a day, which no causal policy "
            "can beat on average."
        )
    for note, names in summary.index.groupby(summary["gap_note"]).items():
        if note:
            notes.append(
                f"No gap{'' if len(names) == len(summary) else ' for ' + ', '.join(map(repr, names))}: "
                f"{note}."
            )
    if facts["data_note"]:
        notes.append(facts["data_note"])
    causal = summary[~summary["perfect_foresight"]]["cost"]
    if "idle-battery" in causal and (best := causal.idxmin()) != "idle-battery":
        saving = results.paired("idle-battery", best)
        amount = interval(saving["difference"] / days, saving["difference_ci"] / days)
        notes.append(f"Against the rule with the battery idle, {best!r} saves {amount} € a day.")
    title = f"{facts['problem']}: {played}, in € a day, ± 95 % intervals"
    return "\n".join([title, "", *lines, "", *(textwrap.fill(note, _NOTE_WIDTH) for note in notes)])
