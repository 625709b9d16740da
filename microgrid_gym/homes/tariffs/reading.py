"""From a house's keys to the terms of its tariff."""

from dataclasses import replace

from microgrid_gym.homes.tariffs.terms import PeakTerms, Rate, Side, Terms
from microgrid_gym.homes.tariffs.urdb import read_urdb
from microgrid_gym.presets.seasons import OFF_PEAK_EUR_PER_KWH, PEAK_EUR_PER_KWH, PEAK_HOURS
from microgrid_gym.schema.calendar import When
from microgrid_gym.schema.house import House
from microgrid_gym.schema.tariff import Period


def terms_of(house: House) -> Terms:
    tariff = house.tariff
    if tariff.urdb:
        return read_urdb(tariff.urdb, house.step_minutes, has_panels=house.pv.present)
    imports = _side("price_eur_per_kwh", tariff.prices or tariff.price_eur_per_kwh, "periods", tariff.periods)
    exports = _side(
        "export_eur_per_kwh",
        tariff.export_prices or tariff.export_eur_per_kwh,
        "export_periods",
        tariff.export_periods,
    )
    peaks = []
    if peak := tariff.peak:
        peaks.append(PeakTerms((Rate("tariff.peak", peak.when, peak.eur_per_kw_month),), peak.least_kw))
    terms = Terms(imports, exports, tariff.vat, tariff.standing_eur_per_day, peaks=tuple(peaks))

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


def _side(key: str, base: object, periods_key: str, periods: tuple[Period, ...]) -> Side:
    def rates(name: str) -> tuple[Rate, ...]:
        named = ((f"tariff.{periods_key}[{i}]", each) for i, each in enumerate(periods))
        return tuple(
            Rate(key, each.when, getattr(each, name))
            for key, each in named
            if getattr(each, name) is not None
        )

    return Side(f"tariff.{key}", base, rates("price_eur_per_kwh"), rates("add_eur_per_kwh"))  # type: ignore[arg-type]
