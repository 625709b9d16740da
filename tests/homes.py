"""Invented homes, whose right figures can be worked out by hand."""

import itertools

import numpy as np
import pandas as pd
from support import write

from baselines import backtest

IDEAL = {"minimum_kwh": 0, "power_kw": 5, "charge_efficiency": 1, "discharge_efficiency": 1}
FLAT = {"price_eur_per_kwh": 0.3, "export_eur_per_kwh": 0.05}
_numbers = itertools.count()


def times(first, days, minutes=60, zone=None):
    end = pd.Timestamp(first) + pd.Timedelta(days=days)
    return pd.date_range(first, end, freq=f"{minutes}min", tz=zone, inclusive="left")


def between(stamps, from_hour, to_hour):
    return (stamps.hour >= from_hour) & (stamps.hour < to_hour)


def source(stamps, values, unit="kWh", **keys):
    name = f"series-{next(_numbers)}.csv"
    write(name, stamps, unit, values)
    return {"file": name} | keys


def meter(stamps, assess_from=None, **kwh):
    return {key: source(stamps, values) for key, values in kwh.items()} | {"assess_from": assess_from}


def bare(**keys):
    """Hourly steps, and no device but those that are named."""
    absent = dict.fromkeys(("battery", "tank", "heater", "pv"), False)
    return {"step_minutes": 60, "measure_first": True, "tariff": FLAT} | absent | keys


def period(price, from_hour, to_hour, inside):
    periods = [{"from_hour": from_hour, "to_hour": to_hour, "price_eur_per_kwh": inside}]
    return {"price_eur_per_kwh": price, "periods": periods, "export_eur_per_kwh": 0}


def idle_bills(keys):
    return np.array(backtest(keys, ["idle-battery"], progress=False).daily["bill"])
