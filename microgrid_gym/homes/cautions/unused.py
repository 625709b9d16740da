"""The keys of a house file that a back-test has no use for. None may be ignored in silence."""

from pydantic import BaseModel

from microgrid_gym.schema.house import House, Meter

_MODELLED_PV = "pv.area_m2 pv.efficiency pv.tilt_deg pv.azimuth_deg pv.sigma"


def unused_keys(house: House, meter: Meter, for_savings: bool, idle_dates: list[str]) -> list[str]:
    """Return a sentence for each reason for which keys of the house file are not used.

    `idle_dates` are the `date` keys of price files that have dates of their own.
    """
    tariff = house.tariff
    car = house.ev if house.ev and house.ev.present else None
    has_tank = house.tank.present and house.tank.capacity_kwh
    has_heater = house.heater.present and house.heater.power_kw
    has_modelled_pv = house.pv.present and not meter.has_output
    has_lists = _has_price_lists(house)
    has_news = tariff.prices or tariff.export_prices or meter.pv_forecast
    # Whether it applies, the keys or whole sections that are then unused, and why.
    reasons: list[tuple[object, str, str]] = [
        (not house.pv.present, "meter.pv meter.grid_export meter.pv_forecast pv", "pv.present is false"),
        (house.pv.present and not has_modelled_pv, _MODELLED_PV, "the readings hold the panels' output"),
        (house.pv.kwp is not None, "pv.area_m2 pv.efficiency", "pv.kwp gives the size"),
        (has_modelled_pv, "pv.sigma", "recorded days have no noise added"),
        (not house.battery.present and not for_savings, "battery", "battery.present is false"),
        (for_savings, "battery.start_kwh", "each size starts at its minimum, so that no energy is free"),
        (not has_tank, "meter.hot_water tank penalties.shortage_eur_per_kwh", "there is no tank"),
        (not has_heater, "heater comfort envelope penalties.discomfort_eur_per_k_h", "there is no heater"),
        (not has_heater and not has_modelled_pv, "weather", "neither heating nor panels are modelled"),
        (house.ev and not car, "ev", "ev.present is false"),
        (car and not car.discharge, "ev.sell", "ev.discharge is false"),
        (house.grid.import_limit_kw is None, "grid.excess_eur_per_kwh", "there is no import limit"),
        (not has_lists, "tariff.series_minutes", "no price is a list"),
        (not has_news, "tariff.known_from_hour", "no prices or forecasts come from a file"),
        (True, "household", "the readings give the load"),
        (True, " ".join(["weather.date", *idle_dates]), "each day has its own date"),
    ]
    sentences = []
    named = set[str]()
    for applies, names, reason in reasons:
        keys = [key for name in names.split() for key in _changed(house, name) if key not in named]
        if applies and keys:
            named.update(keys)
            sentences.append(f"{listed(keys)} {'is' if len(keys) == 1 else 'are'} not used, as {reason}.")
    return sentences


def episode_keys(house: House) -> list[str]:
    """Return a note on the keys that are for training, and do not move a back-test."""
    names = ["random_start", "penalties.final_eur_per_kwh"]
    if not _has_price_lists(house):
        names.append("days")
    keys = [key for name in names for key in _changed(house, name)]
    if not keys:
        return []
    return [f"These keys of the house file serve episodes, and a back-test ignores them: {listed(keys)}."]


def _has_price_lists(house: House) -> bool:
    tariff = house.tariff
    return isinstance(tariff.price_eur_per_kwh, tuple) or isinstance(tariff.export_eur_per_kwh, tuple)


def _changed(house: House, name: str) -> list[str]:
    """Return the key `name`, or the keys of the section `name`, that differ from their defaults."""
    *path, last = name.split(".")
    section: BaseModel | None = house
    for part in path:
        section = getattr(section, part)
    if section is None:
        return []
    value = getattr(section, last)
    if not path and isinstance(value, BaseModel):
        keys = [key for key in type(value).model_fields if key != "present"]
        return [changed for key in keys for changed in _changed(house, f"{name}.{key}")]
    default = type(section).model_fields[last].default
    return [name] if value is not None and (default is None or value != default) else []


def listed(words: list[str]) -> str:
    """Join words as in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
