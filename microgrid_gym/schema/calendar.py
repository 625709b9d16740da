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
    """The places in `names` of a text such as "mon-fri" or "nov-mar, jul". A range may run round the end."""
    if text is None:
        return tuple(range(len(names)))
    places = set[int]()
    for part in (text if isinstance(text, str) else ",".join(text)).split(","):
        words = [each.strip() for each in re.split("[-–]", part.lower())]
        ends = [
            [i for i, name in enumerate(names) if len(word) > 2 and name.lower().startswith(word)]
            for word in words
        ]
        if len(ends) > 2 or not all(ends):
            first, second, last = (names[i][:3].lower() for i in (0, 4, -1))
            raise ValueError(
                f'must be English names or ranges, such as "{first}-{second}, {last}", not {text!r}'
            )
        first_place, length = ends[0][0], (ends[-1][0] - ends[0][0]) % len(names) + 1
        places |= {(first_place + i) % len(names) for i in range(length)}
    return tuple(sorted(places))


class When(NamedTuple):
    """Each minute goes by its own date, also in hours that run past midnight."""

    from_hour: float = 0.0
    to_hour: float = 24.0
    days: tuple[int, ...] = tuple(range(len(DAYS)))
    months: tuple[int, ...] = tuple(range(len(MONTHS)))

    def table(self) -> Array:
        """Whether it holds: (months, days, minutes)."""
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


def _in_words(places: tuple[int, ...], names: tuple[str, ...]) -> str:
    runs = []
    for first in (each for each in places if (each - 1) % len(names) not in places):
        last = first
        while (last + 1) % len(names) in places:
            last = (last + 1) % len(names)
        runs.append(names[first] if last == first else f"{names[first]} to {names[last]}")
    return " and ".join(runs)


def first_hour(table: Array) -> str:
    """The first minute at which a table holds, with the day and the month if they matter."""
    month, day, minute = np.argwhere(table)[0]
    words = f"at {_clock(minute)}"
    if not table[month, :, minute].all():
        words += f" on {DAYS[day]}s"
    return words if table[:, day, minute].all() else f"{words} in {MONTHS[month]}"


def places(dates: Array) -> tuple[Array, Array]:
    """Each date's month and day of the week."""
    return dates.astype("datetime64[M]").astype(int) % 12, (
        dates.astype(int) + 3
    ) % 7  # 1970 began on a Thursday
