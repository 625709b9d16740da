"""What `microgrid inspect` reports."""

from typing import Any

import numpy as np

from microgrid_gym.homes.meters.readings import Readings
from microgrid_gym.homes.meters.table import printable

_GAPS_LISTED = 5


def summarise(readings: Readings) -> dict[str, Any]:
    """Return what was understood of a file, in the types that JSON has."""

    def clock(instant_s: float, side: str = "right") -> str:
        return str(np.datetime64(int(readings.clock.local(np.array([instant_s]), side)[0]), "s"))

    quantity = readings.unit.quantity
    counts = readings.counts
    values = np.concatenate([series.value for series in readings.series])
    starts_s, ends_s = readings.gaps()
    longest = np.argsort(starts_s - ends_s, kind="stable")[:_GAPS_LISTED]
    lost = np.isnan(readings.by_day(60)[1]).any(axis=1)
    money = readings.currency
    return {
        "file": readings.file,
        "columns": [series.name for series in readings.series],
        "unit": readings.unit.name.replace("EUR", money if money and money != "€" else "EUR"),
        "cumulative": readings.cumulative,
        "intervals": len(values),
        "interval_minutes": float(f"{readings.interval_s / 60:.6g}"),
        "start": clock(readings.span_s[0]),
        "end": clock(readings.span_s[1], side="left"),
        "total_kwh": round(readings.total, 9) if quantity == "energy" else None,
        "total_litres": round(readings.total, 9) if quantity == "water" else None,
        "mean_price": round(values.mean() / readings.unit.factor, 9) if quantity == "price" else None,
        "negative_values": int((values < 0).sum()),
        "usable_days": int((~lost).sum()),
        "days_left_out": int(lost.sum()),
        "gaps": len(starts_s),
        "gap_hours": round(float((ends_s - starts_s).sum()) / 3600, 3),
        "longest_gaps": [[clock(starts_s[i]), clock(ends_s[i], "left")] for i in longest],
        **{name: int(counts.get(name, 0)) for name in ("blanks", "duplicates", "backward_steps", "resets")},
        "largest_backward_step": round(float(counts.get("largest_backward_step", 0)), 9),
        "notes": readings.notes,
        "unused_lines": readings.unused,
    }


def as_text(summary: dict[str, Any]) -> str:
    """Lay out what `summarise` returned, with a label and a value on each line."""
    unit = summary["unit"]
    rows = [
        ("File", summary["file"]),
        ("Columns", " + ".join(summary["columns"])),
        ("Unit", unit + (", a cumulative counter" if summary["cumulative"] else "")),
        ("Period", f"{summary['start']} to {summary['end']}"),
        ("Intervals", f"{summary['intervals']:,}, usually of {summary['interval_minutes']:g} minutes"),
    ]
    if summary["mean_price"] is not None:
        rows.append(("Mean price", f"{summary['mean_price']:.4f} {unit}"))
    elif summary["total_kwh"] is not None:
        rows.append(("Total", f"{summary['total_kwh']:,.3f} kWh"))
    else:
        rows.append(("Total", f"{summary['total_litres']:,.1f} l"))

    days = (
        f"{summary['usable_days']:,} usable, {summary['days_left_out']:,} left out (incomplete, or with a "
        "gap of over an hour)"
    )
    rows.append(("Days", days))
    if summary["gaps"]:
        rows.append(
            ("Gaps", f"{summary['gaps']:,}, of {summary['gap_hours']:,.1f} hours in all; the longest:")
        )
    else:
        rows.append(("Gaps", "none"))
    rows += [("", f"{start} to {end}") for start, end in summary["longest_gaps"]]

    for name in ("negative_values", "blanks", "duplicates"):
        if summary[name]:
            rows.append((name.replace("_", " ").capitalize(), f"{summary[name]:,}"))
    if summary["backward_steps"]:
        steps_back = (
            f"{summary['backward_steps']:,} (resets: {summary['resets']:,}), the largest "
            f"{summary['largest_backward_step']:g}; none counts as negative"
        )
        rows.append(("Backward steps", steps_back))
    rows += [("Note", note) for note in summary["notes"]]
    return "\n".join(f"{label:17}{printable(text)}" for label, text in rows)
