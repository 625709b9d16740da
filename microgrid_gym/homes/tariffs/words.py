"""A tariff in words, for an owner to check against a bill, and doubts about it."""

from collections.abc import Iterator

import numpy as np

from microgrid_gym.homes.meters.currencies import possible_codes
from microgrid_gym.homes.meters.readings import Readings
from microgrid_gym.homes.tariffs.series import WEEK_DAYS, list_days
from microgrid_gym.homes.tariffs.terms import Rate, Side, Terms
from microgrid_gym.schema.calendar import When
from microgrid_gym.schema.house import House
from microgrid_gym.schema.sources import PriceSource

# What a currency's hundredth is called, and about how many of its units make a euro.
_HUNDREDTHS = {
    **dict.fromkeys(("EUR", "USD", "AUD", "CAD", "NZD", "SGD"), ("cents", 1)),
    **dict.fromkeys(("NOK", "DKK"), ("øre", 10)),
    "SEK": ("öre", 10),
    "GBP": ("pence", 1),
    "CHF": ("Rappen", 1),
    "PLN": ("groszy", 4),
    "ZAR": ("cents", 20),
}
_MOST_LIKELY_PRICE = 2.0  # euros a kWh
_MOST_LIKELY_STANDING = 10.0  # euros a day
_MOST_LIKELY_PEAK = 100.0  # euros a kW


def in_words(house: House, terms: Terms) -> tuple[str, ...]:
    """Describe the tariff in sentences."""
    money = house.currency_label
    lines = [f"The tariff is {terms.title}."] if terms.title else []
    lines += _side_in_words(house, terms.imports, "Imports cost")
    lines += _side_in_words(house, terms.exports, "Exports earn")
    for charge, period in ((terms.standing_per_day, "day"), (terms.standing_per_month, "month")):
        if charge:
            lines.append(f"The standing charge is {charge:g} {money} a {period}.")
    for peak in terms.peaks:
        for amount, times in _times_by_amount(peak.rates):
            counted = "" if times == str(When()) else f", counting only {times}"
            least = f" At least {peak.least_kw:g} kW are paid." if peak.least_kw else ""
            lines.append(
                f"Each month, the highest mean import over {house.step_minutes} minutes costs {amount:g} "
                f"{money} a kW{counted}.{least} A month that is played in part pays that share."
            )
    if terms.vat:
        lines.append(
            f"VAT of {100 * terms.vat:g} % is added to all that is paid, and not to what exports earn."
        )
    return tuple(lines)


def _times_by_amount(rates: tuple[Rate, ...]) -> Iterator[tuple[float, str]]:
    """Yield each distinct amount, with all the times at which it applies in words."""
    for amount in dict.fromkeys(rate.amount for rate in rates):
        yield amount, "; and ".join(str(rate.when) for rate in rates if rate.amount == amount)


def _side_in_words(house: House, side: Side, verb: str) -> list[str]:
    unit = f"{house.currency_label} a kWh"
    base = side.base
    lines = [f"{verb} {amount:g} {unit} {times}." for amount, times in _times_by_amount(side.prices)]
    rest = " at all other times" if side.prices else ""
    if isinstance(base, PriceSource):
        scaled = "" if base.scale == 1 else f", times {base.scale:g}"
        added = f", plus {base.add_eur_per_kwh:g} {unit}" if base.add_eur_per_kwh else ""
        lines.append(f"{verb} the price in {base.label}{scaled}{added}.")
    elif isinstance(base, tuple):
        days = list_days(house, side, is_recorded=True)
        spans = {1: "each day", WEEK_DAYS: "each week, from Monday"}
        span = spans.get(days, f"every {days} days, from the first day of the readings")
        lines.append(f"{verb} {min(base):g} to {max(base):g} {unit}{rest}, by a list that repeats {span}.")
    elif base is not None and side.unpriced_hour():
        lines.append(f"{verb} {base:g} {unit}{rest}.")
    return lines + [f"{verb} {rate.amount:g} {unit} more {rate.when}." for rate in side.additions]


def _hundredths(house: House) -> tuple[str, float]:
    """Return the name of the currency's hundredth, and about how many of its units make a euro.

    For a currency that is not listed that is infinite, so that no amount looks too large.
    """
    return _HUNDREDTHS.get(min(possible_codes(house.currency_label)), ("", np.inf))


def doubts(house: House, terms: Terms, is_recorded: bool) -> Iterator[str]:
    """Yield cautions about the tariff's keys, such as an amount that looks like cents."""
    yield from terms.cautions
    sides = terms.imports, terms.exports
    for side in sides:
        if not is_recorded or not isinstance(side.base, tuple):
            continue
        days = list_days(house, side, is_recorded=True)
        if days > 1:
            start = "Monday" if days == WEEK_DAYS else "the first day of the readings"
            yield (
                f"{side.key} lists {days} days, and is taken to start at 00:00 on {start}. Periods with days "
                "say what is meant."
            )
    if house.tariff.urdb and "USD" not in possible_codes(house.currency_label):
        yield (
            f"OpenEI's amounts are in dollars, and were taken as {house.currency_label}: nothing is "
            "converted. Remove currency, unless this tariff is one from outside the United States."
        )
    hundredths, units_per_euro = _hundredths(house)
    amounts = {rate.key: rate.amount for side in sides for rate in (*side.prices, *side.additions)}
    for side, key in zip(sides, ("tariff.prices", "tariff.export_prices"), strict=True):
        if isinstance(side.base, PriceSource):
            amounts[f"{key}.add_eur_per_kwh"] = side.base.add_eur_per_kwh
        elif side.base is not None:
            key = f"The highest of {side.key}" if isinstance(side.base, tuple) else side.key
            amounts[key] = float(np.max(side.base))
    large = {key: amount for key, amount in amounts.items() if amount > units_per_euro * _MOST_LIKELY_PRICE}
    if terms.standing_per_day > units_per_euro * _MOST_LIKELY_STANDING:
        large["tariff.standing_eur_per_day"] = terms.standing_per_day
    for peak in terms.peaks:
        large |= {
            rate.key: rate.amount for rate in peak.rates if rate.amount > units_per_euro * _MOST_LIKELY_PEAK
        }
    if large:
        key, *rest = large
        amount = large[key]
        others = f" Check {', '.join(rest)} too." if rest else ""
        yield (
            f"{key} is {amount:g} {house.currency_label}. If that is in {hundredths}, write "
            f"{amount / 100:g}. If it is in another currency, set currency.{others}"
        )


def file_doubts(house: House, key: str, scale: float, readings: Readings) -> Iterator[str]:
    """Yield cautions about the currency of a file of prices. Whoever gives a `scale` has thought of it."""
    if scale != 1:
        return
    file_currency = readings.currency
    house_currency = house.currency_label
    hundredths, units_per_euro = _hundredths(house)
    typical = float(np.median(readings.series[0].value))
    if file_currency and possible_codes(file_currency).isdisjoint(possible_codes(house_currency)):
        yield (
            f"The header of {key} says {file_currency}, and its prices were taken as {house_currency}: "
            f"nothing is converted. Set {key}.scale to the exchange rate, or correct currency."
        )
    elif typical > units_per_euro * _MOST_LIKELY_PRICE:
        yield (
            f"A typical price of {key} is {typical:g} {house.currency_label} a kWh. If that is in "
            f"{hundredths}, set {key}.scale to 0.01. If it is in another currency, set currency."
        )
