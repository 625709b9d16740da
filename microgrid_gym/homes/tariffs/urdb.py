"""One tariff of OpenEI's Utility Rate Database (URDB), as its API gives it.

Every field is used, known to leave the bill alone, named in a caution, or refused.
"""

import math
from collections import defaultdict
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from microgrid_gym.homes.tariffs.terms import PeakTerms, Rate, Side, Terms
from microgrid_gym.schema.calendar import When
from microgrid_gym.support.arrays import Array
from microgrid_gym.support.parsing import parse_json

_MAX_BYTES = 5_000_000
_MOST_PEAKS = 4
_WEEK = {"weekday": (0, 1, 2, 3, 4), "weekend": (5, 6)}
_DEMAND_UNITS = {
    "demandratestructure": ("demandrateunit", "demandunits"),
    "flatdemandstructure": ("flatdemandunit", "demandunits"),
}
_FREE_TEXT = ("energyattrs", "demandattrs", "fixedattrs", "energykeyvals", "demandkeyvals", "fixedkeyvals")
_USED = {
    *(
        f"{kind}{part}"
        for kind in ("energy", "demand")
        for part in ("ratestructure", "weekdayschedule", "weekendschedule")
    ),
    *(
        "flatdemandstructure",
        "flatdemandmonths",
        "fixedchargefirstmeter",
        "fixedchargeunits",
        "fixedmonthlycharge",
    ),
    *("dgrules", "usenetmetering", "demandwindow", *_FREE_TEXT),
    *(name for names in _DEMAND_UNITS.values() for name in names),
}
# Names, sources, who may take the tariff, and what only qualifies a charge that is refused anyway.
_HARMLESS = """
    label uri name utility eiaid sector servicetype description source sourceparent country approved
    is_default startdate enddate supercedes supersedes revisions latest_update basicinformationcomments
    energycomments demandcomments peakkwcapacitymin peakkwcapacitymax peakkwcapacityhistory peakkwhusagemin
    peakkwhusagemax peakkwhusagehistory voltageminimum voltagemaximum voltagecategory phasewiring
    fixedchargeeaaddl minchargeunits coincidentrateunit coincidentrateschedule lookbackrange lookbackmonths
"""


def read_urdb(path: Path, step_minutes: int, has_panels: bool) -> Terms:
    """Read the terms of one tariff from a JSON file. Any fault is a ValueError that names the file."""
    if not path.is_file():
        raise FileNotFoundError(f"tariff.urdb: there is no file {path}")
    try:
        if path.stat().st_size > _MAX_BYTES:
            raise ValueError("it is larger than the limit of 5 MB")
        return _terms(_one_tariff(parse_json(path.read_bytes())), step_minutes, has_panels)
    except ValueError as error:
        raise ValueError(f"tariff.urdb: {path}: {error}") from None


def _one_tariff(content: object) -> dict[str, Any]:
    """Return the one tariff in the API's answer, with its field names in lower case."""
    items = content.get("items", [content]) if isinstance(content, dict) else content
    if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
        raise ValueError("it holds no tariff of OpenEI's")
    if len(items) != 1:
        raise ValueError(f"it holds {len(items)} tariffs in its items: download one, by its label")
    tariff = {name.lower(): value for name, value in items[0].items()}
    if not tariff.get("energyratestructure"):
        raise ValueError("it has no energyratestructure: download the tariff with detail=full")
    return tariff


def _is_nothing(value: object) -> bool:
    """Whether a field is empty or holds only zeros, and so charges nothing."""
    if isinstance(value, dict):
        return all(_is_nothing(item) for name, item in value.items() if name != "unit")
    return all(map(_is_nothing, value)) if isinstance(value, list) else not value


def _number(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
        raise ValueError(f"{name} must be a number, not {value!r}")
    return float(value)


def _is_list_of_tiers(period: object) -> bool:
    return isinstance(period, list) and bool(period) and all(isinstance(tier, dict) for tier in period)


def _refuse_unsupported(tariff: dict[str, Any]) -> None:
    """Raise a ValueError that lists the fields which would change the bill, but cannot be billed here."""
    known = _USED | set(_HARMLESS.split())
    refused = [name for name, value in tariff.items() if name not in known and not _is_nothing(value)]
    for name in ("energyratestructure", "demandratestructure", "flatdemandstructure"):
        periods = tariff.get(name) or []
        if not isinstance(periods, list) or not all(map(_is_list_of_tiers, periods)):
            raise ValueError(f"{name} must be a list of periods, each a list of tiers")
        if any(len(tiers) > 1 or tiers[0].get("max") for tiers in periods):
            refused.insert(0, f"tiers in {name}")
        refused += sorted({f"{key} in {name}" for tiers in periods for key in tiers[0]} - _tier_fields(name))
    if refused:
        raise ValueError(f"these would change the bill, and are not supported: {', '.join(refused)}")


def _terms(tariff: dict[str, Any], step_minutes: int, has_panels: bool) -> Terms:
    _refuse_unsupported(tariff)
    energy = tariff["energyratestructure"]
    schedule = _schedule(tariff, "energy")
    imports = _rates("energyratestructure", schedule, _prices("energyratestructure", energy))
    exports, cautions = _exports(tariff, imports, schedule, has_panels)
    peaks = _peaks(tariff)
    window = tariff.get("demandwindow")
    if peaks and window and _number("demandwindow", window) != step_minutes:
        cautions.append(
            f"The tariff measures demand over {window:g} minutes, and this run over steps of {step_minutes}: "
            "set step_minutes to match, with readings that are as fine."
        )
    if worded := [name for name in _FREE_TEXT if tariff.get(name)]:
        cautions.append(
            f"The tariff has further terms in words, which are not billed: read its {', '.join(worded)}."
        )
    standing_per_day, standing_per_month = _fixed_charges(tariff)
    name = tariff.get("name", "A tariff")
    utility = tariff.get("utility", "an unnamed utility")
    return Terms(
        imports=Side("tariff.urdb", base=None, prices=imports),
        exports=Side("tariff.urdb", base=None, prices=exports),
        standing_per_day=standing_per_day,
        standing_per_month=standing_per_month,
        peaks=peaks,
        title=f"{name} of {utility}, from OpenEI's database",
        cautions=tuple(cautions),
    )


def _tier_fields(structure: str) -> set[str]:
    return {f"{key} in {structure}" for key in ("rate", "adj", "sell", "unit", "max")}


def _prices(name: str, periods: list[list[dict[str, Any]]]) -> list[float]:
    """Return each period's price: the rate of its one tier, plus its adjustment."""
    return [
        round(sum(_number(f"{key} in {name}", tiers[0].get(key, 0)) for key in ("rate", "adj")), 9)
        for tiers in periods
    ]


def _indices(tariff: dict[str, Any], name: str, structure: str, shape: tuple[int, ...]) -> Array:
    """Return the schedule `name` as indices of the periods in `structure`, once it is checked."""
    try:
        indices = np.array(tariff[name], float)
    except (KeyError, TypeError, ValueError):
        indices = np.zeros(0)
    if indices.shape != shape:
        raise ValueError(f"{name} must have {' × '.join(map(str, shape))} numbers of periods")
    odd = np.argwhere(~np.isin(indices, range(len(tariff[structure]))))
    if len(odd):
        hour = f" at {odd[0][1]:02d}:00" if len(shape) > 1 else ""
        raise ValueError(f"{name} gives month {odd[0][0] + 1}{hour} a period that {structure} does not have")
    return indices.astype(int)


def _schedule(tariff: dict[str, Any], kind: str) -> Array:
    """Return each hour's period, with shape (weekday and weekend, months, hours)."""
    return np.array(
        [_indices(tariff, f"{kind}{days}schedule", f"{kind}ratestructure", (12, 24)) for days in _WEEK]
    )


def _rates(name: str, schedule: Array, amounts: list[float]) -> tuple[Rate, ...]:
    """Turn a schedule into few rates.

    Each run of hours at one amount is a rate, with all the months and then all the days that share it.
    """
    months_of = defaultdict(list)
    for days, by_month in zip(_WEEK.values(), schedule, strict=True):
        for month, periods in enumerate(by_month):
            by_hour = [amounts[period] for period in periods]
            runs = [(amount, list(run)) for amount, run in groupby(range(24), by_hour.__getitem__)]
            spans = [
                (hours[0], hours[-1] + 1, amount) for amount, hours in runs
            ]  # from hour, to hour, amount
            if len(spans) > 1 and spans[0][2] == spans[-1][2]:  # one period that runs past midnight
                spans = [*spans[1:-1], (spans[-1][0], *spans[0][1:])]
            for span in spans:
                months_of[span, days].append(month)
    days_of = defaultdict[Any, tuple[int, ...]](tuple)
    for (span, days), months in months_of.items():
        days_of[span, tuple(months)] += days
    return tuple(
        Rate(name, When(first, end, days, months), amount)
        for ((first, end, amount), months), days in days_of.items()
    )


def _exports(
    tariff: dict[str, Any], imports: tuple[Rate, ...], schedule: Array, has_panels: bool
) -> tuple[tuple[Rate, ...], list[str]]:
    """Return the rates that exports earn under the tariff's `dgrules`, and cautions about them."""
    rule = tariff.get("dgrules") or ("Net Metering" if tariff.get("usenetmetering") else None)
    if rule == "Net Metering":
        return imports, [
            "The tariff has net metering, which is taken to mean that exports earn the import price of their "
            "hour. Your utility may pay less for what is left at the end of a month or a year."
        ]
    if rule not in (None, "Net Billing Instantaneous", "Net Billing Hourly"):
        raise ValueError(f"this would change the bill, and is not supported: dgrules = {rule!r}")
    sold = [_number("sell", tiers[0].get("sell", 0)) for tiers in tariff["energyratestructure"]]
    cautions = []
    if has_panels and not any(sold):
        cautions.append("The tariff's file gives no price for exports, so they earn nothing.")
    if rule is None and any(sold):
        cautions.append("The tariff's file has no dgrules, so exports are taken to earn its sell rates.")
    if rule == "Net Billing Hourly":
        cautions.append(
            "The tariff nets imports and exports within each hour, and this run within each reading."
        )
    return _rates("sell", schedule, sold), cautions


def _fixed_charges(tariff: dict[str, Any]) -> tuple[float, float]:
    """Return the fixed charge a day, and that a month."""
    name = "fixedchargefirstmeter" if "fixedchargefirstmeter" in tariff else "fixedmonthlycharge"
    charge = _number(name, tariff.get(name) or 0)
    unit = str(tariff.get("fixedchargeunits")) if charge and name == "fixedchargefirstmeter" else "$/month"
    by_unit = {"$/day": (charge, 0.0), "$/month": (0.0, charge), "$/year": (0.0, charge / 12)}
    if unit not in by_unit:
        raise ValueError(f"fixedchargeunits must be one of {', '.join(by_unit)}, not {unit!r}")
    return by_unit[unit]


def _check_demand_units(tariff: dict[str, Any]) -> None:
    for structure, names in _DEMAND_UNITS.items():
        if _is_nothing(tariff.get(structure)):
            continue
        units = [(name, tariff.get(name)) for name in names]
        units += [(f"unit in {structure}", tiers[0].get("unit")) for tiers in tariff[structure]]
        for name, unit in units:
            if unit not in (None, "kW"):
                raise ValueError(f"this would change the bill, and is not supported: {name} = {unit!r}")


def _peaks(tariff: dict[str, Any]) -> tuple[PeakTerms, ...]:
    """Return the demand charges.

    Each period has a highest import of its own. Periods that share no month can share one stock.
    """
    _check_demand_units(tariff)
    charges: list[tuple[Rate, ...]] = []
    if not _is_nothing(tariff.get("demandratestructure")):
        schedule = _schedule(tariff, "demand")
        for period, price in enumerate(_prices("demandratestructure", tariff["demandratestructure"])):
            charges.append(_rates("demandratestructure", 1 * (schedule == period), [0.0, price]))
    if not _is_nothing(tariff.get("flatdemandstructure")):
        months = _indices(tariff, "flatdemandmonths", "flatdemandstructure", (12,))
        prices = _prices("flatdemandstructure", tariff["flatdemandstructure"])
        charges.append(_rates("flatdemandstructure", np.tile(months[:, None], (2, 1, 24)), prices))

    stocks: list[list[Rate]] = []
    for charge in charges:
        rates = [rate for rate in charge if rate.amount]
        if not rates:
            continue
        if min(rate.amount for rate in rates) < 0:
            raise ValueError(f"{rates[0].key} has a rate below zero, which is not supported")
        charged = {month for rate in rates for month in rate.when.months}
        free = [stock for stock in stocks if all(charged.isdisjoint(rate.when.months) for rate in stock)]
        if free:
            free[0] += rates
        else:
            stocks.append(rates)
    if len(stocks) > _MOST_PEAKS:
        raise ValueError(
            f"demandratestructure has more than {_MOST_PEAKS} charges in one month, which is not supported"
        )
    return tuple(PeakTerms(tuple(rates)) for rates in stocks)
