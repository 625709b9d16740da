"""What `microgrid inspect` reports."""

from typing import Any

import numpy as np

from microgrid_gym.homes.meters.readings import Readings

_GAPS_LISTED = 5


def summarise(readings: Readings) -> dict[str, Any]:
    def clock(instant_s: float, side: str = "right") -> str:
        return str(np.datetime64(int(readings.clock.local(np.array([instant_s]), side)[0]), "s"))

    quantity, counts = readings.unit.quantity, readings.counts
    values = np.concatenate([each.value for each in readings.series])
    starts_s, ends_s = readings.gaps()
    longest = np.argsort(starts_s - ends_s, kind="stable")[:_GAPS_LISTED]
    lost = np.isnan(readings.by_day(60)[1]).any(axis=1)
    money = readings.currency
    return {
        "file": readings.file,
        "columns": [each.name for each in readings.series],
        "unit": readings.unit.name.replace("EUR", money if money and money != "€" else "EUR"),
        "cumulative": readings.cumulative,
        "intervals": len(values),
        "interval_minutes": float(f"{readings.interval_s / 60:.6g}"),
        "start": clock(readings.span_s[0]),
        "end": clock(readings.span_s[1], "left"),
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
    s = summary
    rows = [
        ("File", s["file"]),
        ("Columns", " + ".join(s["columns"])),
        ("Unit", s["unit"] + (", a cumulative counter" if s["cumulative"] else "")),
        ("Period", f"{s['start']} to {s['end']}"),
        ("Intervals", f"{s['intervals']:,}, usually of {s['interval_minutes']:g} minutes"),
    ]
    if s["mean_price"] is not None:
        rows.append(("Mean price", f"{s['mean_price']:.4f} {s['unit']}"))
    else:
        rows.append(
            (
                "Total",
                f"{s['total_litres']:,.1f} l" if s["total_kwh"] is None else f"{s['total_kwh']:,.3f} kWh",
            )
        )
    rows.append(
        (
            "Days",
            f"{s['usable_days']:,} usable, {s['days_left_out']:,} left out (incomplete, or with a gap of "
            "over an hour)",
        )
    )
    rows.append(
        (
            "Gaps",
            f"{s['gaps']:,}, of {s['gap_hours']:,.1f} hours in all; the longest:" if s["gaps"] else "none",
        )
    )
    rows += [("", f"{start} to {end}") for start, end in s["longest_gaps"]]
    rows += [
        (name.replace("_", " ").capitalize(), f"{s[name]:,}")
        for name in ("negative_values", "blanks", "duplicates")
        if s[name]
    ]
    if s["backward_steps"]:
        rows.append(
            (
                "Backward steps",
                f"{s['backward_steps']:,} (resets: {s['resets']:,}), the largest "
                f"{s['largest_backward_step']:g}; none counts as negative",
            )
        )
    rows += [("Note", note) for note in s["notes"]]
    return "\n".join(
        f"{label:17}{''.join(c if c.isprintable() else '?' for c in text)}" for label, text in rows
    )
