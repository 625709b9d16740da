"""Weather from an EnergyPlus weather (EPW) file."""

import datetime
import io
import re
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pvlib

from microgrid_gym.config.solar import project
from microgrid_gym.homes.recorded_steps import RecordedSteps
from microgrid_gym.model.weather import Surfaces, Weather
from microgrid_gym.support.arrays import Array

_MAX_BYTES = 20_000_000
_HEADER_LINES = 8
_YEAR_HOURS = 8760
_COLUMNS = {"year": 0, "month": 1, "day": 2, "hour": 3, "temp_air": 6, "ghi": 13, "dni": 14, "dhi": 15}
_PLAUSIBLE = {"temp_air": (-70, 70), "ghi": (0, 2000), "dni": (0, 2000), "dhi": (0, 2000)}  # 9999 is missing
_WIND = 21  # its column, which a file may lack
_STAND_IN_YEAR = 2020  # for a file without a real one. It has a 29 February.
_PVGIS_OFFSET = re.compile(r"Irradiance Time Offset \(h\):\s*(-?\d+\.?\d*)", re.I)


class WeatherFile:
    """The hourly weather of an EPW file.

    Its years matter only to the sun's position, and it wraps around the new year.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        lines = _read_lines(path)
        try:
            self.latitude, self._longitude, self._zone_h = _read_location(lines[0])
            self._hours = _hourly_rows(lines[_HEADER_LINES:])
        except (LookupError, ValueError) as error:
            raise ValueError(f"weather.epw: {path} is not a usable EPW file: {error}") from None
        # PVGIS counts hours in UTC whatever LOCATION says, and states when in the hour its sun stands.
        pvgis = _PVGIS_OFFSET.search("\n".join(lines[:_HEADER_LINES]))
        self._rows_zone_h = 0.0 if pvgis else self._zone_h
        self._sun_offset_h = float(pvgis[1]) if pvgis else -0.5
        if self._hours[["ghi", "dni", "dhi"]].isna().any(axis=None):
            self._hours = _with_derived_sunshine(
                self._hours, self._sun_position(self._hours)["zenith"].to_numpy()
            )

    def _sun_position(self, hours: pd.DataFrame) -> pd.DataFrame:
        """Return the sun's position for each row, at the moment that the row's sunshine stands for."""
        in_utc_h = hours["hour"] + self._sun_offset_h - self._rows_zone_h
        instants = pd.DatetimeIndex(hours["date"] + pd.to_timedelta(in_utc_h, "h"), tz="UTC")
        return pvlib.solarposition.get_solarposition(instants, self.latitude, self._longitude)

    def episode(
        self, date: datetime.date, days: int, step_h: float, surfaces: Surfaces, zone: str | None
    ) -> Weather:
        """Return the weather of `days` days from the date's month and day, each from the house's midnight."""
        first = self._midnight_row(date)
        midnights = [
            first + 24 * i - self._clock_ahead_h(date + datetime.timedelta(i), zone) for i in range(days)
        ]
        starts_h = np.array(midnights)[:, None] + np.arange(0, 24, step_h)
        return self._weather_at(starts_h.ravel(), step_h, surfaces)

    def on_steps(self, steps: RecordedSteps, step_h: float, surfaces: Surfaces) -> Weather:
        """Return the weather in the steps of recorded days. A missing 29 February repeats the day before."""
        dates, day_of_step = np.unique(steps.dates, return_inverse=True)
        has_leap_day = ((self._hours["month"] == 2) & (self._hours["day"] == 29)).any()
        midnights = []
        for date in dates.tolist():
            is_missing = (date.month, date.day) == (2, 29) and not has_leap_day
            midnights.append(self._midnight_row(date.replace(day=28) if is_missing else date))
        in_utc_h = steps.real_h if steps.is_utc else steps.real_h - self._zone_h
        return self._weather_at(
            np.array(midnights)[day_of_step] + in_utc_h + self._rows_zone_h, step_h, surfaces
        )

    def _midnight_row(self, date: datetime.date) -> int:
        month, day, hour = (self._hours[name].to_numpy() for name in ("month", "day", "hour"))
        rows = np.flatnonzero((month == date.month) & (day == date.day) & (hour == 1))
        if not len(rows):
            raise ValueError(f"weather.date: {self._path} has no {date.day} {date:%B}")
        return int(rows[0])

    def _clock_ahead_h(self, date: datetime.date, zone: str | None) -> float:
        """Return the hours by which the house's clock is ahead of the file's on that date."""
        house_zone_h = self._zone_h
        if zone:
            offset = datetime.datetime.combine(date, datetime.time(12), ZoneInfo(zone)).utcoffset()
            assert offset is not None
            house_zone_h = offset.total_seconds() / 3600
        return house_zone_h - self._rows_zone_h

    def _weather_at(self, starts_h: Array, step_h: float, surfaces: Surfaces) -> Weather:
        """Return the weather in steps that start `starts_h` hours into the file."""
        rows = np.floor(starts_h).astype(int)
        count = len(self._hours)
        # A row's temperature is that at the end of its hour, so each step needs the row before too.
        row_pairs = np.array([rows - 1, rows])
        if count < _YEAR_HOURS and rows.max() >= count:
            raise ValueError(f"weather.date: {self._path} ends before the episode does")
        row_pairs = row_pairs.clip(0) if count < _YEAR_HOURS else row_pairs % count
        used, index = np.unique(row_pairs.ravel(), return_inverse=True)
        hours = self._hours.iloc[used]
        before, current = index.reshape(row_pairs.shape)
        follows = (hours["hour"].to_numpy()[current] - hours["hour"].to_numpy()[before]) % 24 == 1
        if not follows[current != before].all():
            raise ValueError(f"weather.epw: {self._path} does not have one row for each hour that is needed")

        sun = self._sun_position(hours)
        for name in ("temp_air", "dni", "dhi"):
            missing = hours[hours[name].isna()]
            if len(missing):
                when = missing["date"].iloc[0] + pd.Timedelta(hours=missing["hour"].iloc[0] - 1)
                raise ValueError(f"weather.epw: {self._path} has no usable {name} for {when:%d %B, %H:%M}")

        air_c = hours["temp_air"].to_numpy()
        share = starts_h - rows + step_h / 2
        outdoor_c = air_c[before] + share * (air_c[current] - air_c[before])
        return project(surfaces, sun.iloc[current], hours.iloc[current], outdoor_c)


def _read_lines(path: Path) -> list[str]:
    if not path.is_file():
        raise FileNotFoundError(f"weather.epw: there is no file {path}")
    if path.stat().st_size > _MAX_BYTES:
        raise ValueError(f"weather.epw: {path} is larger than the limit of 20 MB")
    raw = path.read_bytes()
    text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", errors="replace")
    return [line.strip() for line in io.StringIO(text, newline=None) if line.strip(", \t\n")] or [""]


def _read_location(line: str) -> tuple[float, float, float]:
    """Read the latitude, longitude and zone. They are counted from the end, as a name may hold commas."""
    if not line.upper().startswith("LOCATION,"):
        raise ValueError("its first line does not start with LOCATION")
    latitude, longitude, zone_h, _ = pd.to_numeric(line.rstrip(", ").split(",")[-4:], errors="coerce")
    hours_off_the_sun = abs((zone_h - longitude / 15 + 12) % 24 - 12)
    if not (abs(latitude) <= 90 and abs(longitude) <= 180 and (hours_off_the_sun < 4 or zone_h == 0)):
        raise ValueError("LOCATION must end with latitude, longitude, a time zone that fits them, and height")
    return float(latitude), float(longitude), float(zone_h)


def _hourly_rows(lines: list[str]) -> pd.DataFrame:
    """Read the fields that are needed, with NaN for what is missing, and merge the rows of one hour."""
    # pvlib's reader insists on all 35 fields, and on a year that pandas can hold.
    cells = pd.DataFrame([line.split(",")[: _WIND + 1] for line in lines])
    if cells.shape[1] < 16:
        raise ValueError("its rows have fewer than 16 fields")
    rows = pd.DataFrame({name: pd.to_numeric(cells[i], errors="coerce") for name, i in _COLUMNS.items()})
    for name, limits in _PLAUSIBLE.items():
        rows[name] = rows[name].where(rows[name].between(*limits))
    wind_m_s = pd.to_numeric(cells.get(_WIND, rows["hour"] * np.nan), errors="coerce")
    rows["wind_speed"] = wind_m_s.where(wind_m_s.between(0, 60))
    is_new_hour = rows[["month", "day", "hour"]].diff().ne(0).any(axis=1)
    hours = rows.groupby(is_new_hour.cumsum()).agg(dict.fromkeys(rows, "mean") | {"temp_air": "last"})
    parts = hours[["year", "month", "day"]]
    date = pd.to_datetime(parts.where(parts["year"].between(1900, 2200)), errors="coerce")
    hours["date"] = date.fillna(pd.to_datetime(parts.assign(year=_STAND_IN_YEAR), errors="coerce"))
    if hours[["date", "hour"]].isna().any(axis=None):
        raise ValueError("some of its rows have no month, day or hour")
    return hours


def _with_derived_sunshine(hours: pd.DataFrame, zenith_deg: Array) -> pd.DataFrame:
    """Fill in missing sunshine: global = diffuse + direct on the horizontal, so any two give the third.

    Files differ in when in the hour they took the sun's height for that sum. Diffuse light is much the same
    before and after noon, so a least-squares fit finds the shift in time that makes it so.
    """
    height = np.cos(np.radians(zenith_deg))
    rise = np.gradient(height) * (height > 0) if len(height) > 1 else 0.0
    imbalance = ((hours["ghi"] - hours["dni"] * height) * rise).sum()
    effect = (hours["dni"] * rise**2).sum()
    shift_h = np.clip(imbalance / effect, -0.5, 0.5) if effect else 0.0
    height = (height + shift_h * rise).clip(0)
    lowest_height = 0.1  # dividing by less would turn rounding into sunshine
    dhi = hours["dhi"].fillna((hours["ghi"] - hours["dni"] * height).clip(lower=0))
    dni = hours["dni"].fillna((hours["ghi"] - dhi).clip(lower=0) / height.clip(lowest_height))
    return hours.assign(dhi=dhi, dni=dni, ghi=hours["ghi"].fillna(dhi + dni * height))
