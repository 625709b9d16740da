"""Writing a house file for a meter export: what was found in it, and what is left to fill in."""

import json
import os
import re
from pathlib import Path

from microgrid_gym.config.timeline import LEARNING_DAYS
from microgrid_gym.meters import Readings, read_meter
from microgrid_gym.meters.layout import SeveralSeries, plain
from microgrid_gym.meters.summary import summarise
from microgrid_gym.meters.units import find_unit

# The first role whose words are in a series' name is its own. Prices and costs are no flows of energy.
_ROLES = {
    "tariff.prices": "price|preis|prix|prijs|precio|spot",
    "": r"cost|kosten|gas|water|batter|charg|stored|\bnet\b|self|eigen|forecast|reactive|kvar",
    "meter.grid_export": r"export|inject|einspeis|feed|terug|return|received|2\.[89]\.\d|\bb\d\b",
    "meter.grid_import": r"import|afname|bezug|soutir|prelev|delivered|from grid|1\.[89]\.\d|\be\d\b",
    "meter.pv": r"produc|generat|erzeug|solar|\bpv|yield|opwek|^gg$",
    "meter.load": r"consum|consom|verbr|load|usage|used|kulutus|forbrug|^gc$",
}
_TARIFF_WORDS = re.compile(
    r"\bt(arif+e?f?)? ?\d\b|\b(dag|nacht|day|night|(off.?)?peak|hoog|laag|high|low|ht|nt|h[cp])\b"
    r"|(?<=\.8\.)[1-9]"
)
_TOP = """\
# A house for the readings in {file}. Fill in the values that are marked, and then run:
#     microgrid savings {house} --battery-kwh 0,5,10 --out report.html
# `microgrid init` writes a file with every other key.

format_version = 1
step_minutes = {step_minutes}
measure_first = true             # a real inverter follows the load
{timezone}

[battery]                        # savings tries other sizes, with this power and these efficiencies
capacity_kwh = 5
minimum_kwh = 0
power_kw = 3                     # FILL IN, if you know it

[tank]
present = false                  # the readings hold any hot water and heating already

[heater]
present = false

[pv]
present = {has_output}

[tariff]
{tariff}# export_eur_per_kwh = 0.08      # FILL IN: what a kWh that you export earns
"""
_FIXED_TARIFF = """\
# price_eur_per_kwh = 0.30       # FILL IN: what you pay for a kWh
# periods = [{ from_hour = 22, to_hour = 6, price_eur_per_kwh = 0.20 }]   # if some hours differ
"""


def house_file_for(export: Path, house: Path, columns: list[str], options: dict[str, str]) -> str:
    """`columns` names the load, if the user did. `options` are those of `read_meter`."""
    roles = {"meter.load": columns} if columns else _roles(export, options)
    readings = {key: read_meter(export, column=names, **options) for key, names in roles.items()}
    main = readings.get("meter.load") or readings["meter.grid_import"]
    if main.unit.quantity != "energy":
        raise ValueError(f"{export} is in {main.unit.name}, but a house needs readings of energy or power")
    zone = options.get("timezone")
    text = _TOP.format(
        file=_one_line(export.name),
        house=_one_line(house.name),
        step_minutes=next((each for each in (15, 30) if main.interval_s <= 60 * each), 60),
        timezone=f"timezone = {_quoted(zone)}"
        if zone
        else '# timezone = "Europe/Paris"      # for times in UTC',
        has_output=str("meter.pv" in roles or "meter.grid_export" in roles).lower(),
        tariff="" if "tariff.prices" in roles else _FIXED_TARIFF,
    )
    found = summarise(main)
    if found["usable_days"] <= LEARNING_DAYS:
        text += (
            f"\n# The back-test starts after {LEARNING_DAYS} days, and this export has only "
            f"{found['usable_days']}.\n# Export more, or start earlier:\n# [meter]\n# assess_from = "
            f"{found['end'][:10]}\n"
        )
    try:
        file = Path(os.path.relpath(export, house.parent)).as_posix()
    except ValueError:  # on another drive
        file = export.absolute().as_posix()
    own_options = {name: value for name, value in options.items() if name != "timezone"}
    return text + "".join(
        _section(key, file, roles[key], own_options, each) for key, each in readings.items()
    )


def _roles(export: Path, options: dict[str, str]) -> dict[str, list[str]]:
    """The names of the series for each section."""
    try:
        only = read_meter(export, **options).series[0].name
        return {"meter.grid_import" if _role(only) == "meter.grid_import" else "meter.load": []}
    except ValueError as error:
        if not isinstance(error.__cause__, SeveralSeries):
            raise
        several, refusal = error.__cause__.names, error
    roles: dict[str, list[str]] = {}
    for name in several:
        roles.setdefault(_role(name), []).append(name)

    if "meter.load" in roles and "meter.pv" in roles:
        keys = ["meter.load", "meter.pv"]
    elif "meter.grid_export" in roles:  # beside an export, "consumption" is what comes from the grid
        roles.setdefault("meter.grid_import", roles.get("meter.load", []))
        keys = ["meter.grid_import", "meter.grid_export"]
    else:
        keys = ["meter.load" if "meter.load" in roles else "meter.grid_import"]
    if not all(_are_parts_of_one_flow(roles.get(key, [])) for key in keys):
        raise refusal
    return {key: roles[key] for key in keys + ["tariff.prices"] * (len(roles.get("tariff.prices", [])) == 1)}


def _role(name: str) -> str:
    unit = find_unit(name)
    role = next((key for key, words in _ROLES.items() if re.search(words, plain(name))), "")
    if unit and unit.quantity != ("price" if role == "tariff.prices" else "energy"):
        return ""
    return "" if role == "tariff.prices" and not unit else role


def _are_parts_of_one_flow(names: list[str]) -> bool:
    """One series, or one for each tariff. Anything else could be a total, or another home."""
    return len({_TARIFF_WORDS.sub("", plain(name)) for name in names}) == 1


def _section(key: str, file: str, names: list[str], options: dict[str, str], readings: Readings) -> str:
    found = summarise(readings)
    lines = [f"\n[{key}]", f"file = {_quoted(file)}"]
    if names:
        lines.append(f"column = {_quoted(names if len(names) > 1 else names[0])}")
    lines += [f"{name} = {_quoted(value)}" for name, value in options.items()]
    if key == "tariff.prices":
        lines.append("# add_eur_per_kwh = 0.15         # FILL IN: taxes and fees on top of this price")
    amount = "prices" if found["total_kwh"] is None else f"{found['total_kwh']:,.0f} kWh"
    lines.append(
        f"# Found: {amount} from {found['start'][:10]} to {found['end'][:10]}, every "
        f"{found['interval_minutes']:g} minutes. Usable days: {found['usable_days']}. Gaps: {found['gaps']}."
    )
    return "\n".join([*lines, *(f"# {_one_line(note)}" for note in readings.notes), ""])


def _quoted(value: str | list[str]) -> str:
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")  # which TOML reads too


def _one_line(text: str) -> str:
    return "".join(each if each.isprintable() else "?" for each in text)
