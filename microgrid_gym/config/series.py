"""Tariffs and comfort hours as one value a step."""

import warnings

import numpy as np

from microgrid_gym.config.fields import MAX_PRICE
from microgrid_gym.config.schema import House
from microgrid_gym.config.seasons import OFF_PEAK_EUR_PER_KWH, PEAK_EUR_PER_KWH, PEAK_HOURS
from microgrid_gym.config.source_keys import PriceSource
from microgrid_gym.config.sources import open_source
from microgrid_gym.model.hours import DAY_MINUTES, during, touches
from microgrid_gym.support.arrays import Array


def _means(by_minute: Array, minutes: int) -> Array:
    return by_minute.reshape(-1, minutes).mean(axis=1).round(12)


def threshold_c(house: House) -> Array:
    """A step that has any comfort minutes is a comfort step: an average would be a threshold nobody gave."""
    comfort, step_h = house.comfort, house.step_minutes / 60
    is_comfort = touches(np.arange(0, 24 * house.days, step_h), step_h, comfort.from_hour, comfort.to_hour)
    return np.where(is_comfort, comfort.threshold_c, comfort.setback_c)


def import_prices(house: House, minutes: int | None = None) -> Array:
    """A price for each step, or for a tariff without a file, for each stretch of so many `minutes`."""
    tariff = house.tariff
    if tariff.prices:
        return _from_file(house, "tariff.prices", tariff.prices)
    periods = [(each.from_hour, each.to_hour, each.price_eur_per_kwh) for each in tariff.periods]
    if tariff.price_eur_per_kwh is None:
        base = _by_minute(house, "", OFF_PEAK_EUR_PER_KWH)
        periods = periods or [(*PEAK_HOURS, PEAK_EUR_PER_KWH)]
    else:
        base = _by_minute(house, "tariff.price_eur_per_kwh", tariff.price_eur_per_kwh)
    taken = np.zeros(len(base), bool)
    for i, (from_hour, to_hour, price) in enumerate(periods):
        inside = during(np.arange(len(base)), from_hour, to_hour)
        if (taken & inside).any():
            raise ValueError(
                f"tariff.periods[{i}], from {from_hour:g} to {to_hour:g} h, overlaps an earlier period"
            )
        base[inside], taken = price, taken | inside
    return _means(base, minutes or house.step_minutes)


def export_prices(house: House, minutes: int | None = None) -> Array:
    tariff = house.tariff
    if tariff.export_prices:
        return _from_file(house, "tariff.export_prices", tariff.export_prices)
    prices = 0.0 if tariff.export_eur_per_kwh is None else tariff.export_eur_per_kwh
    return _means(_by_minute(house, "tariff.export_eur_per_kwh", prices), minutes or house.step_minutes)


def _by_minute(house: House, key: str, prices: float | tuple[float, ...]) -> Array:
    total = house.days * DAY_MINUTES
    if not isinstance(prices, tuple):
        return np.full(total, prices)
    choices = [house.tariff.series_minutes] if house.tariff.series_minutes else [15, 30, 60]
    fitting = [minutes for minutes in choices if len(prices) * minutes in (DAY_MINUTES, total)]
    if len(fitting) > 1:
        raise ValueError(
            f"{key} could be one day or the whole episode: set tariff.series_minutes to "
            f"{' or '.join(map(str, fitting))}"
        )
    if not fitting:
        counts = sorted({span // minutes for minutes in choices for span in (DAY_MINUTES, total)})
        raise ValueError(
            f"{key} has {len(prices)} prices, but one day or the whole episode needs one of "
            f"{', '.join(map(str, counts))}"
        )
    return np.resize(np.repeat(prices, fitting[0]), total)


def _from_file(house: House, key: str, source: PriceSource) -> Array:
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
    if len(missing := np.setdiff1d(wanted, dates[~np.isnan(rows).any(axis=1)])):
        raise ValueError(
            f"{key}: {source.label} has no whole day of prices for {missing[0]} (it runs from {dates[0]} to "
            f"{dates[-1]}): set {key}.date"
        )
    return adjusted_prices(key, source, rows[np.isin(dates, wanted)].ravel())


def adjusted_prices(key: str, source: PriceSource, prices: Array) -> Array:
    prices = source.scale * prices + source.add_eur_per_kwh
    if np.abs(prices).max() > MAX_PRICE:
        raise ValueError(
            f"{key}: a price of {np.abs(prices).max():g} is outside {-MAX_PRICE:g} to {MAX_PRICE:g} €/kWh: "
            "check its unit"
        )
    return prices.round(9)
