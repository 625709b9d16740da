"""A tariff as values for each step."""

import warnings
from typing import NamedTuple

import numpy as np

from microgrid_gym.homes.sources import open_source
from microgrid_gym.homes.tariffs.terms import Side, Terms
from microgrid_gym.model.devices.peak import MOST_HOURS_SHOWN, Peak
from microgrid_gym.model.hours import DAY_MINUTES
from microgrid_gym.schema.calendar import SHAPE, months_and_weekdays
from microgrid_gym.schema.fields import MAX_AMOUNT, MAX_PRICE
from microgrid_gym.schema.house import House
from microgrid_gym.schema.sources import PriceSource
from microgrid_gym.support.arrays import Array

WEEK_DAYS = 7
PRICE_KEYS = {"price_eur_per_kwh": "tariff.prices", "export_eur_per_kwh": "tariff.export_prices"}
_A_MONDAY = np.datetime64("2024-01-01")


class Stretches(NamedTuple):
    """Equal stretches of time, by the house's clock. They are steps, or parts of steps."""

    dates: Array
    clock_h: Array
    minutes: int

    @classmethod
    def of_an_episode(cls, house: House) -> "Stretches":
        """Return the steps of an episode. It has no dates, so days from a Monday on stand in for them."""
        days, minutes = np.divmod(np.arange(0, house.days * DAY_MINUTES, house.step_minutes), DAY_MINUTES)
        return cls(_A_MONDAY + days, minutes / 60, house.step_minutes)

    def by_minute(self, table: Array) -> Array:
        """Look up each of their minutes in a table over the calendar. The shape is (stretches, minutes)."""
        months, days = months_and_weekdays(self.dates)
        return table[months[:, None], days[:, None], self.minutes_of_day]

    @property
    def minutes_of_day(self) -> Array:
        return np.rint(60 * self.clock_h).astype(int)[:, None] + np.arange(self.minutes)

    def day_shares(self) -> Array:
        """Return each stretch's share of its day, which may have 23 or 25 hours."""
        _, which, counts = np.unique(self.dates, return_inverse=True, return_counts=True)
        return 1 / counts[which]

    def month_shares(self) -> Array:
        """Return each stretch's share of its month."""
        months = self.dates.astype("datetime64[M]")
        return self.day_shares() / ((months + 1).astype("datetime64[D]") - months).astype(int)


def prices(
    house: House, terms: Terms, name: str, when: Stretches, from_file: Array | None, is_recorded: bool
) -> Array:
    """Return one of `PRICE_KEYS` in each stretch, with its fees and VAT.

    `from_file` has a price for each stretch, if a file does.
    """
    is_import = name == "price_eur_per_kwh"
    side = terms.imports if is_import else terms.exports
    if from_file is not None:
        assert isinstance(side.base, PriceSource)
        values = _adjusted(house, PRICE_KEYS[name], side.base, from_file)
    else:
        in_periods = when.by_minute(side.price_table)
        base = _base_by_minute(house, side, when, is_recorded)
        values = np.where(np.isnan(in_periods), base, in_periods).mean(axis=1)
    if side.additions:
        values = values + when.by_minute(side.addition_table).mean(axis=1)
    return (values * (1 + terms.vat * is_import)).round(12)


def _adjusted(house: House, key: str, source: PriceSource, from_file: Array) -> Array:
    """Apply the source's scale and fee to a file's prices, and refuse prices that are out of range."""
    values = source.scale * from_file + source.add_eur_per_kwh
    most = MAX_PRICE if house.is_in_euros else MAX_AMOUNT
    if np.abs(values).max() > most:
        raise ValueError(
            f"{key}: a price of {np.abs(values).max():g} is outside {-most:g} to {most:g} "
            f"{house.currency_label}/kWh: check its unit, or set currency"
        )
    return values.round(9)


def list_days(house: House, side: Side, is_recorded: bool) -> int:
    """Return how many days a list of prices covers, and refuse a list of any other length."""
    assert isinstance(side.base, tuple)
    choices = [house.tariff.series_minutes] if house.tariff.series_minutes else [15, 30, 60]
    spans = {1, house.days}
    count = len(side.base)
    fitting = {
        minutes: days for minutes in choices for days in spans if count * minutes == days * DAY_MINUTES
    }
    if len(fitting) > 1:
        raise ValueError(
            f"{side.key} could be one day or the whole episode: set tariff.series_minutes to "
            f"{' or '.join(map(str, fitting))}"
        )
    if fitting:
        return fitting.popitem()[1]
    if is_recorded:
        spans.add(WEEK_DAYS)
    counts = sorted({days * DAY_MINUTES // minutes for minutes in choices for days in spans})
    if count not in counts:
        raise ValueError(
            f"{side.key} has {count} prices, but one day{', a week' * is_recorded} or the whole episode "
            f"needs one of {', '.join(map(str, counts))}"
        )
    return WEEK_DAYS


def _base_by_minute(house: House, side: Side, when: Stretches, is_recorded: bool) -> Array | float:
    """Return the price that applies outside the periods, or NaN if there is none.

    A week's list starts on Monday. A list of other days starts on the first date, and repeats.
    """
    if not isinstance(side.base, tuple):
        return side.base if isinstance(side.base, float) else np.nan
    days = list_days(house, side, is_recorded)
    table = np.repeat(side.base, days * DAY_MINUTES // len(side.base)).reshape(days, -1)
    day = (when.dates - (_A_MONDAY if days == WEEK_DAYS else when.dates[0])).astype(int) % days
    return table[day[:, None], when.minutes_of_day]


def standing_eur(terms: Terms, when: Stretches) -> Array | None:
    """Return what each stretch pays whatever flows, or None if that is nothing.

    That is the standing charge and the least of a peak charge, spread evenly over each day.
    """
    by_month = np.full(SHAPE[0], terms.standing_per_month)
    for peak in terms.peaks:
        eur_per_kw = np.zeros(SHAPE[0])
        for rate in peak.rates:
            eur_per_kw[list(rate.when.months)] = rate.amount
        by_month += peak.least_kw * eur_per_kw
    if not terms.standing_per_day and not by_month.any():
        return None
    months, _ = months_and_weekdays(when.dates)
    spread = terms.standing_per_day * when.day_shares() + by_month[months] * when.month_shares()
    return (1 + terms.vat) * spread


def peaks(terms: Terms, when: Stretches, both_ways_kw: Array) -> tuple[Peak, ...]:
    """Return a `Peak` for each charge on a month's highest import.

    A step counts if any of its minutes does.
    """
    months = when.dates.astype("datetime64[M]")
    steps = np.arange(len(when.dates))
    step_h = when.minutes / 60
    ends_month = np.append(months[1:] != months[:-1], False) * 1.0
    left_days = ((months + 1).astype("datetime64[D]") - when.dates).astype(int) - when.clock_h / 24
    found = []
    for i, peak in enumerate(terms.peaks):
        table = np.max([rate.amount * rate.when.table() for rate in peak.rates], axis=0)
        eur_per_kw = (1 + terms.vat) * when.by_minute(table).max(axis=1)
        next_counted = np.minimum.accumulate(np.where(eur_per_kw > 0, steps, np.inf)[::-1])[::-1]
        wait_h = np.minimum(step_h * (next_counted - steps), MOST_HOURS_SHOWN)
        name = f"peak{i + 1}" if i else "peak"
        found.append(
            Peak(
                name=name,
                least_kw=peak.least_kw,
                eur_per_kw=eur_per_kw,
                ends_month=ends_month,
                month_left_days=left_days,
                counts_in_h=wait_h,
                both_ways_kw=both_ways_kw,
            )
        )
    return tuple(found)


def episode_series(house: House, terms: Terms) -> dict[str, Array | None]:
    """Return the tariff's keywords for a `Problem` of generated episodes, which have no dates."""
    if key := terms.what_needs_dates():
        raise ValueError(
            f"{key} goes by the calendar, and these episodes have no dates. It works on recorded days: use "
            "backtest, savings or Microgrid-Recorded-v0"
        )
    when = Stretches.of_an_episode(house)
    series = dict[str, Array | None]()
    for (name, key), side in zip(PRICE_KEYS.items(), (terms.imports, terms.exports), strict=True):
        from_file = _episode_from_file(house, key, side.base) if isinstance(side.base, PriceSource) else None
        series[name] = prices(house, terms, name, when, from_file, is_recorded=False)
    return series | {"standing_eur": standing_eur(terms, when)}


def _episode_from_file(house: House, key: str, source: PriceSource) -> Array:
    """Return the prices of an episode's days from a file, a value for each step."""
    readings = open_source(house, key, source)
    if readings.clock.is_utc and not readings.clock.offsets_s.any() and not house.timezone:
        warnings.warn(
            f"{key} is in UTC, so the episode starts at midnight UTC: set timezone to the house's",
            stacklevel=2,
        )
    dates, rows = readings.by_day(house.step_minutes)
    date = source.date or house.weather.date or (house.meter and house.meter.assess_from)
    if not date and len(dates) != house.days:
        raise ValueError(
            f"{key}.date is missing: give the episode's first day, from {dates[0]} to {dates[-1]}"
        )
    wanted = (np.datetime64(date) if date else dates[0]) + np.arange(house.days)
    missing = np.setdiff1d(wanted, dates[~np.isnan(rows).any(axis=1)])
    if len(missing):
        raise ValueError(
            f"{key}: {source.label} has no whole day of prices for {missing[0]} (it runs from {dates[0]} to "
            f"{dates[-1]}): set {key}.date"
        )
    return rows[np.isin(dates, wanted)].ravel()
