"""From a house's keys to the terms of its tariff."""

from dataclasses import replace

from microgrid_gym.homes.tariffs.terms import BasePrice, PeakTerms, Rate, Side, Terms
from microgrid_gym.homes.tariffs.urdb import read_urdb
from microgrid_gym.presets.seasons import OFF_PEAK_EUR_PER_KWH, PEAK_EUR_PER_KWH, PEAK_HOURS
from microgrid_gym.schema.calendar import When
from microgrid_gym.schema.house import House
from microgrid_gym.schema.tariff import Period


def terms_of(house: House) -> Terms:
    """Return the terms of the house's tariff, and refuse a tariff that leaves an hour without a price."""
    tariff = house.tariff
    if tariff.urdb:
        return read_urdb(tariff.urdb, house.step_minutes, has_panels=house.pv.present)
    imports = _side(
        key="price_eur_per_kwh",
        base=tariff.prices or tariff.price_eur_per_kwh,
        periods_key="periods",
        periods=tariff.periods,
    )
    exports = _side(
        key="export_eur_per_kwh",
        base=tariff.export_prices or tariff.export_eur_per_kwh,
        periods_key="export_periods",
        periods=tariff.export_periods,
    )
    peaks = []
    if peak := tariff.peak:
        rate = Rate("tariff.peak", peak.when, peak.eur_per_kw_month)
        peaks.append(PeakTerms(rates=(rate,), least_kw=peak.least_kw))
    terms = Terms(
        imports, exports, vat=tariff.vat, standing_per_day=tariff.standing_eur_per_day, peaks=tuple(peaks)
    )

    # A file of daily periods alone may lean on the paper's prices, and gets a caution. No other may.
    is_plain = not (terms.what_needs_dates() or imports.additions or tariff.export_periods)
    is_plain = is_plain and house.is_in_euros and not (tariff.vat or tariff.standing_eur_per_day)
    if imports.base is None and is_plain:
        paper = Rate("the paper's peak hours", When(*PEAK_HOURS), PEAK_EUR_PER_KWH)
        imports = replace(imports, base=OFF_PEAK_EUR_PER_KWH, prices=imports.prices or (paper,))
    if not tariff.export_periods and exports.base is None:
        exports = replace(exports, base=0.0)
    for side, flows in ((imports, "imports"), (exports, "exports")):
        if (hour := side.unpriced_hour()) and side.base is None:
            raise ValueError(
                f"the tariff gives {flows} no price {hour}: set {side.key}, or add a period for it"
            )
    return terms._replace(imports=imports, exports=exports)


def _side(key: str, base: BasePrice, periods_key: str, periods: tuple[Period, ...]) -> Side:
    """Sort the periods of imports, or of exports, into those that set a price and those that add to it."""
    prices = []
    additions = []
    for i, period in enumerate(periods):
        period_key = f"tariff.{periods_key}[{i}]"
        if period.price_eur_per_kwh is not None:
            prices.append(Rate(period_key, period.when, period.price_eur_per_kwh))
        if period.add_eur_per_kwh is not None:
            additions.append(Rate(period_key, period.when, period.add_eur_per_kwh))
    return Side(key=f"tariff.{key}", base=base, prices=tuple(prices), additions=tuple(additions))
