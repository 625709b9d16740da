"""The text of a house file for a meter export: what was found in it, and what is left to fill in."""

import json
import os
import re
import warnings
from pathlib import Path
from typing import Any

from microgrid_gym.homes.from_export.export import Export
from microgrid_gym.homes.from_export.plan import plan_for
from microgrid_gym.homes.from_export.roles import Role
from microgrid_gym.homes.meters import Readings
from microgrid_gym.homes.meters.summary import summarise
from microgrid_gym.homes.meters.table import printable
from microgrid_gym.schema.house import LEARNING_DAYS

_TOP = """\
# A house for the readings in {file}. Fill in the values that are marked, and then run:
#     microgrid savings {house} --battery-kwh 0,5,10 --out report.html
# docs/keys.md lists every other key.
{warnings}
format_version = 1
step_minutes = {step_minutes}
measure_first = true             # a real inverter follows the load
{timezone}

[battery]                        # savings tries other sizes, with this power and these efficiencies
capacity_kwh = 5
minimum_kwh = 0
power_kw = 3                     # a guess: change it if you know yours
charge_efficiency = 0.95
discharge_efficiency = 0.95

[tank]
present = false                  # the readings hold any hot water and heating already

[heater]
present = false

[pv]
present = {has_output}

[tariff]
"""
_NO_TIMEZONE = '# timezone = "Europe/Paris"      # for times in UTC'
_IMPORT_PRICE = """\
# price_eur_per_kwh = 0.30       # FILL IN: what you pay for a kWh
# periods = [{ from_hour = 22, to_hour = 6, price_eur_per_kwh = 0.20 }]   # if some hours differ
# standing_eur_per_day = 0.40    # docs/tariffs.md has weekends, VAT, peak charges and other currencies
"""
_EXPORT_PRICE = "# export_eur_per_kwh = 0.08      # FILL IN: what a kWh that you export earns\n"
_FEES = "# add_eur_per_kwh = 0.15         # FILL IN: taxes and fees on top of this price"
_COMMENT_WIDTH = 100


def house_file_for(
    export: Path,
    house: Path,
    columns: list[str],
    options: dict[str, Any],
    named: dict[str, list[str]] | None = None,
) -> str:
    """Return the text of a house file for a meter export.

    Each doubt, and each series that is left unused, is both a warning and a comment in the text.

    Args:
        export: The meter file.
        house: Where the text will be written.
        columns: Series that the user chose without saying what they are.
        options: Those of `read_meter`.
        named: The series that the user gave as "load", "pv", "import" and "export".
    """
    file = Export(export, options)
    sections, doubts = plan_for(file, {"column": columns, **(named or {})})
    readings = {
        key: file.prices(role.names) if key.startswith("tariff") else file.read(role.names)
        for key, role in sections.items()
    }
    main = readings.get("meter.load") or readings["meter.grid_import"]
    has_output = "meter.pv" in sections or "meter.grid_export" in sections
    text = _TOP.format(
        file=printable(export.name),
        house=printable(house.name),
        warnings="".join(f"\n{_comment(f'CHECK: {doubt}')}" for doubt in doubts),
        step_minutes=next((minutes for minutes in (15, 30) if main.interval_s <= 60 * minutes), 60),
        timezone=f"timezone = {_toml_value(options['timezone'])}" if "timezone" in options else _NO_TIMEZONE,
        has_output=_toml_value(has_output),
    )
    if "tariff.prices" not in sections:
        text += _IMPORT_PRICE
    if "tariff.export_prices" not in sections:
        text += _EXPORT_PRICE
    text += _advice_if_too_short(main)
    for key, role in sections.items():
        own_options = file.price_options if key.startswith("tariff") else options
        text += _section(key, _relative(export, house.parent), role, own_options, readings[key])
    for doubt in doubts:
        warnings.warn(printable(doubt), stacklevel=2)
    return text


def _advice_if_too_short(readings: Readings) -> str:
    """Return a comment on starting the back-test earlier, if the export is too short for the default."""
    found = summarise(readings)
    if found["usable_days"] > LEARNING_DAYS:
        return ""
    return (
        f"\n# `microgrid backtest` starts after {LEARNING_DAYS} days, and this export has only "
        f"{found['usable_days']}.\n# Export more, or start earlier, which also holds for savings:\n"
        f"# [meter]\n# assess_from = {found['start'][:10]}\n"
    )


def _section(key: str, file: str, role: Role, options: dict[str, Any], readings: Readings) -> str:
    """Return the TOML table for one role, followed by comments on what was found in its readings."""
    keys = {"file": file, "column": role.names if len(role.names) > 1 else role.names[0]}
    keys |= {name: value for name, value in options.items() if name != "timezone"}
    lines = [f"\n[{key}]", *(f"{name} = {_toml_value(value)}" for name, value in keys.items())]
    if role.part:
        lines.append(f"part = {_toml_value(role.part)}")
        readings = readings.signed_part(role.part)
    if role.scale != 1:
        lines.append(f"scale = {role.scale}")
    if key == "tariff.prices":
        lines.append(_FEES)
    found = summarise(readings)
    amount = "prices" if found["total_kwh"] is None else f"{role.scale * found['total_kwh']:,.0f} kWh"
    lines.append(
        f"# Found: {amount} from {found['start'][:10]} to {found['end'][:10]}, every "
        f"{found['interval_minutes']:g} minutes. Usable days: {found['usable_days']}. Gaps: {found['gaps']}."
    )
    return "\n".join(lines) + "\n" + "".join(map(_comment, readings.notes))


def _relative(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:  # on another drive
        return path.absolute().as_posix()


def _toml_value(value: object) -> str:
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")  # which TOML reads too


def _comment(text: str) -> str:
    """Wrap text as a TOML comment. A name in quotes stays on one line, so that it can be copied."""
    lines = [""]
    for word in re.findall(r"""(?:'[^']*'|"[^"]*")\S*|\S+""", printable(text)):
        if lines[-1] and len(lines[-1]) + len(word) > _COMMENT_WIDTH:
            lines.append("")
        lines[-1] += f" {word}"
    return "".join(f"#{line}\n" for line in lines)
