"""Weather from an EnergyPlus weather (EPW) file."""

import datetime
import io
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pvlib

from microgrid_gym.house import Surfaces
from microgrid_gym.solar import project
from microgrid_gym.weather import Weather

_MAX_BYTES = 20_000_000
_HEADER_LINES, _FIELDS = 8, 35
_PLAUSIBLE = {
    "temp_air": (-70, 70),
    "ghi": (0, 2000),
    "dni": (0, 2000),
    "dhi": (0, 2000),
}  # 99.9 and 9999 mean missing


def epw_weather(
    path: Path, date: datetime.date, days: int, step_minutes: int, surfaces: Surfaces, zone: str | None
) -> Weather:
    """`days` days from the date's month and day, whatever year the file has. It wraps around the new year.

    An EPW file keeps standard time. Given a zone, the episode starts at midnight by that zone's clock.
    """
    data, place = _read(path)
    first = np.flatnonzero((data["month"] == date.month) & (data["day"] == date.day) & (data["hour"] == 1))
    if not len(first):
        raise ValueError(f"weather.date: {path} has no {date.day} {date:%B}")
    offset = datetime.datetime.combine(date, datetime.time(12), ZoneInfo(zone)).utcoffset() if zone else None
    ahead_h = 0 if offset is None else round(offset.total_seconds() / 3600 - place["TZ"])
    # One more row comes first: a row's temperature is that at the end of its hour.
    rows = first[0] - ahead_h + np.arange(-1, 24 * days)
    if len(data) < 8760:
        if rows[-1] >= len(data):
            raise ValueError(f"weather.date: {path} ends before the episode does")
        rows = rows.clip(0)
    hours = data.iloc[rows % len(data)]
    if (np.diff(hours["hour"])[2:] % 24 != 1).any():
        raise ValueError(f"weather.epw: {path} does not have one row for each hour from {date.day} {date:%B}")
    hours = hours.assign(**{name: pd.to_numeric(hours[name], errors="coerce") for name in _PLAUSIBLE})
    for name, limits in _PLAUSIBLE.items():
        for when in hours.index[~hours[name].between(*limits)][:1]:
            raise ValueError(f"weather.epw: {path} has no usable {name} for {when:%d %B, %H:%M}")

    per_hour = 60 // step_minutes
    middles_h = (np.arange(24 * days * per_hour) + 0.5) / per_hour
    outdoor_c = np.interp(middles_h, np.arange(len(hours)), hours["temp_air"])
    sun = pvlib.solarposition.get_solarposition(
        hours.index[1:] + pd.Timedelta(minutes=30), place["latitude"], place["longitude"]
    )
    each = np.arange(24 * days).repeat(per_hour)
    return project(surfaces, sun.iloc[each], hours.iloc[1 + each], outdoor_c)


def _read(path: Path) -> tuple[pd.DataFrame, dict[str, float]]:
    if not path.is_file():
        raise FileNotFoundError(f"weather.epw: there is no file {path}")
    if path.stat().st_size > _MAX_BYTES:
        raise ValueError(f"weather.epw: {path} is larger than the limit of 20 MB")
    raw = path.read_bytes()
    text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", errors="replace")
    lines = [line.strip() for line in io.StringIO(text, newline=None) if line.strip(", \t\n")]
    try:
        if not text.lstrip().upper().startswith("LOCATION,"):
            raise ValueError("its first line does not start with LOCATION")
        # pvlib takes a trailing comma for one more column, and a quote in a comment for the start of a cell.
        rows = [",".join(line.split(",")[:_FIELDS]) for line in lines[_HEADER_LINES:]]
        header = [lines[0], *["-"] * (_HEADER_LINES - 1)]
        return pvlib.iotools.read_epw(io.StringIO("\n".join(header + rows)))
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise ValueError(f"weather.epw: {path} is not a usable EPW file: {error}") from None
