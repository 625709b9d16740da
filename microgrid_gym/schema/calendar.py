"""When a part of a tariff applies: hours of the day, days of the week and months."""

import re
from typing import NamedTuple

import numpy as np

from microgrid_gym.model.hours import DAY_MINUTES, during
from microgrid_gym.support.arrays import Array

DAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
MONTHS = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)
SHAPE = len(MONTHS), len(DAYS), DAY_MINUTES  # of a table over the whole calendar


def parse(text: str | tuple[str, ...] | None, names: tuple[str, ...]) -> tuple[int, ...]:
    """Return the indices in `names` that a text such as "mon-fri" or "nov-mar, jul" selects.

    A range may wrap around the end. None selects all.
    """
    if text is None:
        return tuple(range(len(names)))
    indices = set[int]()
    joined = text if isinstance(text, str) else ",".join(text)
    for part in joined.split(","):
        words = [word.strip() for word in re.split("[-–]", part.lower())]
        # For each end of the range, the names that start with its word.
        ends = [
            [i for i, name in enumerate(names) if len(word) > 2 and name.lower().startswith(word)]
            for word in words
        ]
        if len(ends) > 2 or not all(ends):
            short = [name[:3].lower() for name in names]
            raise ValueError(
                f'must be English names or ranges, such as "{short[0]}-{short[4]}, {short[-1]}", not {text!r}'
            )
        first = ends[0][0]
        last = ends[-1][0]
        length = (last - first) % len(names) + 1
        indices |= {(first + i) % len(names) for i in range(length)}
    return tuple(sorted(indices))


class When(NamedTuple):
    """A range of hours, on some days of the week, in some months.

    Each minute goes by its own date, also in hours that run past midnight.
    """

    from_hour: float = 0.0
    to_hour: float = 24.0
    days: tuple[int, ...] = tuple(range(len(DAYS)))
    months: tuple[int, ...] = tuple(range(len(MONTHS)))

    def table(self) -> Array:
        """Return whether it holds in each minute of the calendar, with shape (months, days, minutes)."""
        table = np.zeros(SHAPE, bool)
        table[np.ix_(self.months, self.days)] = during(np.arange(DAY_MINUTES), self.from_hour, self.to_hour)
        return table

    def __str__(self) -> str:
        parts = []
        if (self.to_hour - self.from_hour) % 24:
            parts.append(f"from {_clock(60 * self.from_hour)} to {_clock(60 * self.to_hour)}")
        if len(self.days) < len(DAYS):
            parts.append(f"on {_in_words(self.days, DAYS)}")
        if len(self.months) < len(MONTHS):
            parts.append(f"in {_in_words(self.months, MONTHS)}")
        return ", ".join(parts) or "at all times"


def _clock(minutes: float) -> str:
    return f"{round(minutes) // 60:02d}:{round(minutes) % 60:02d}"


def _in_words(indices: tuple[int, ...], names: tuple[str, ...]) -> str:
    """Name each run of consecutive days or months, as in "Monday to Friday and Sunday"."""
    runs = []
    run_starts = [index for index in indices if (index - 1) % len(names) not in indices]
    for first in run_starts:
        last = first
        while (last + 1) % len(names) in indices:
            last = (last + 1) % len(names)
        runs.append(names[first] if last == first else f"{names[first]} to {names[last]}")
    return " and ".join(runs)


def first_hour(table: Array) -> str:
    """Describe the first minute at which a table holds, with the day and the month if they matter."""
    month, day, minute = np.argwhere(table)[0]
    words = f"at {_clock(minute)}"
    if not table[month, :, minute].all():
        words += f" on {DAYS[day]}s"
    return words if table[:, day, minute].all() else f"{words} in {MONTHS[month]}"


def months_and_weekdays(dates: Array) -> tuple[Array, Array]:
    """Return each date's month and day of the week, as indices in `MONTHS` and `DAYS`."""
    months = dates.astype("datetime64[M]").astype(int) % 12
    weekdays = (dates.astype(int) + 3) % 7  # 1970 began on a Thursday
    return months, weekdays
