"""Write docs/keys.md from the schema of the house file. A key with no meaning here is an error."""

from pathlib import Path

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from microgrid_gym.schema.errors import section_of
from microgrid_gym.schema.house import House
from microgrid_gym.schema.sources import PriceSource, Source
from microgrid_gym.schema.tariff import Period

PAGE = Path(__file__).resolve().parents[1] / "docs/keys.md"
_HEAD = """# Every key

These are the keys of a [house file](house.md), and the keywords of `House`. All are optional, unless they say
otherwise. An amount is in the house's [currency](tariffs.md#currency). In euros a tariff's may be 100 at
most. In other currencies the defaults that are money grow with your prices. `scripts/build_keys_page.py`
writes this page from the schema.
"""
# Sections that stand in several places have one table each.
_SHARED = {Period: "A period", Source: "A file", PriceSource: "A file"}
_BOTH_HOURS = "When it ends, which may be after midnight. Give both hours, or neither."
# By the key with its section, or by its name alone.
_MEANINGS = {
    "format_version": "A file must have it.",
    "name": "What tables call the house. By default, the file's name.",
    "step_minutes": "The length of a step.",
    "days": "The length of an episode.",
    "household": "Whose demand is generated, unless there is meter data.",
    "random_start": "Whether each episode draws its starting stocks.",
    "measure_first": "Whether a step's load and PV output are seen before its action, as by a real inverter.",
    "timezone": "The house's clock, such as Europe/Paris.",
    "currency": "What amounts are in. By default euros, or dollars with `tariff.urdb`.",
    "present": "False leaves the device out.",
    "ev.present": "There is a car only if the file has this section. False leaves it out all the same.",
    "capacity_kwh": "The most that it holds.",
    "battery.minimum_kwh": "The least that it holds. By default 0.5 kWh, or half of a smaller one.",
    "battery.start_kwh": "What it starts with. By default, its minimum.",
    "power_kw": "Its full electric power.",
    "charge_efficiency": "The share of what goes in that is stored.",
    "discharge_efficiency": "The share of what is drawn that comes out.",
    "wear_eur_per_kwh": "A cost of each kWh that it delivers.",
    "tank.start_kwh": "What it starts with. By default 3 kWh, or all that it holds.",
    "tank.efficiency": "The share of the heat that is stored.",
    "cop": "About 3 for a heat pump.",
    "wall_share": "The share of the heat that goes straight to the walls.",
    "ev.start_kwh": "What it starts with, at midnight.",
    "ev.efficiency": "Each way.",
    "leaves_hour": "When it leaves, every day.",
    "returns_hour": "When it returns, which may be after midnight.",
    "ready_kwh": "What it should hold as it leaves.",
    "trip_kwh": "What a trip takes.",
    "public_eur_per_kwh": "The price of what it lacks as it leaves.",
    "discharge": "Whether it may supply the house.",
    "sell": "Whether it may supply the grid too. By default true in episodes, and false in a back-test.",
    "import_limit_kw": "Above it, imports cost more. By default there is none.",
    "excess_eur_per_kwh": "How much more.",
    "export_limit_kw": "PV output beyond it is curtailed. By default there is none.",
    "curtail": "Whether to curtail all exports while their price is negative.",
    "start_wall_c": "The walls at the start. By default, as the season or the comfort settings have it.",
    "start_indoor_c": "The air at the start, likewise.",
    "r_i_k_per_w": "Resistance from the indoor air to the walls' surface.",
    "r_s_k_per_w": "From that surface to the walls' core.",
    "r_m_k_per_w": "From the core to the outer surface.",
    "r_e_k_per_w": "From the outer surface to the outdoor air.",
    "r_v_k_per_w": "Of the ventilation.",
    "r_f_k_per_w": "Of the windows.",
    "c_i_j_per_k": "Heat capacity of the indoor air.",
    "c_m_j_per_k": "Of the walls.",
    "windows_m2": "The windows on each side.",
    "facade_m2": "Each of the four sides, with its windows.",
    "roof_m2": "The flat roof.",
    "kwp": "The size of the panels behind `meter.pv`, or else of panels to model with real losses.",
    "area_m2": "The area of modelled panels.",
    "pv.efficiency": "The share of the sunshine that they turn into power.",
    "tilt_deg": "From the horizontal.",
    "azimuth_deg": "Where they face, clockwise from north.",
    "sigma": "The relative noise of their output at the end of the day.",
    "from_hour": "When it starts each day.",
    "to_hour": "When it ends, which may be after midnight.",
    "tariff.peak.to_hour": _BOTH_HOURS,
    "A period.to_hour": _BOTH_HOURS,
    "threshold_c": "A colder house is discomfort, within those hours.",
    "setback_c": "The same, outside them.",
    "ceiling_c": "A warmer house is discomfort too. By default 26 °C in a back-test, and none in episodes.",
    "discomfort_eur_per_k_h": "The price of discomfort.",
    "shortage_eur_per_kwh": "The price of hot water that is not served.",
    "final_eur_per_kwh": "The price of ending an episode with less than it began with.",
    "tariff.price_eur_per_kwh": "The import price outside the periods. By default, the paper's.",
    "periods": "Times with another import price, or with a fee.",
    "export_eur_per_kwh": "What exports earn. By default, nothing.",
    "export_periods": "Times with another export price.",
    "series_minutes": "How long each price of a list lasts, where that is not clear.",
    "prices": "Import prices.",
    "export_prices": "Export prices.",
    "known_from_hour": "When tomorrow's prices and PV forecasts are published.",
    "vat": "Added to all that is paid.",
    "standing_eur_per_day": "Paid in any case.",
    "urdb": "A tariff of OpenEI's, in place of all the other keys here.",
    "tariff.peak.days": "The days of the week that count. By default, all.",
    "months": "The months in which it applies. By default, all.",
    "eur_per_kw_month": "The price of a month's highest import.",
    "least_kw": "So much is paid in any case.",
    "season": "A day of the paper's, repeated. By default, summer.",
    "epw": "A weather file, in place of a season.",
    "weather.date": "Its day on which an episode starts. Needed with `epw`, unless there is meter data.",
    "load": "What the house uses, besides modelled devices. This or `grid_import` is needed.",
    "meter.pv": "What the panels give.",
    "grid_import": "The grid meter's import, in place of the load.",
    "grid_export": "Its export, in place of the PV output.",
    "hot_water": "The draws from the tank.",
    "pv_forecast": "Day-ahead forecasts of the PV output.",
    "fit_from": "Earlier days are left out.",
    "assess_from": "The first day that is scored. Those before it are for learning.",
    "assess_to": "The last day that is scored.",
    "max_gap_minutes": "A day with a longer gap is left out.",
    "A period.days": "The days of the week on which it applies. By default, all.",
    "A period.price_eur_per_kwh": "The price in it.",
    "A period.add_eur_per_kwh": "In place of that, a fee on top of the price.",
    "file": "Its path, from the house file's folder. In Python, it may be a pandas Series.",
    "scale": "A factor on every value.",
    "part": "One sign of a net flow.",
    "column": "The series to take, or several to add up.",
    "unit": "Its unit, if the file names none.",
    "date_order": "Of day, month and year, where that is not clear.",
    "stamps": "Which end of its interval a time marks.",
    "values": "Whether they are amounts, or a counter.",
    "decimal": "The decimal mark, where that is not clear.",
    "duplicates": "What to take where one time has two values.",
    "blanks": "What an empty cell is.",
    "encoding": "The file's encoding, such as cp1250.",
    "sheet": "The sheet of a workbook.",
    "file_timezone": "The zone of its times, if they state none and it is not the house's.",
    "time_column": "The column or columns of times.",
    "time_format": "How they are written, in strftime's codes.",
    "year": "The first row's year, if the dates have none.",
    "A file.date": "The first row's day, if the file has no dates. For prices, also an episode's first day.",
    "header_row": "The line that names the columns.",
    "transpose": "Whether the times run along a row.",
    "A file.add_eur_per_kwh": "For prices only: a fee on top of each.",
}


def _default(field: FieldInfo) -> str:
    """A key's default, as a house file would write it."""
    if field.is_required():
        return "needed"
    value = field.default
    if value is None or value == ():
        return ""
    if isinstance(value, float):
        return f"{value:g}"
    if isinstance(value, tuple):
        value = list(value)
    return str(value).lower()


def _tables(model: type[BaseModel], path: str, title: str) -> list[str]:
    """The lines of a section's table, followed by those of the sections inside it."""
    lines = [f"\n## {title}\n", "| key | default | meaning | it must be |", "|---|---|---|---|"]
    inner_tables = []
    for name, field in model.model_fields.items():
        key = f"{path}.{name}".lstrip(".")
        section = section_of(field.annotation)
        if section and section not in _SHARED:
            inner_tables += _tables(section, path=key, title=f"`[{key}]`")
            continue
        allowed = field.description
        if section:
            heading = _SHARED[section].lower()
            link = f"[{heading}](#{heading.replace(' ', '-')})"
            allowed = f"a list, each {link}" if section is Period else link
        meaning = _MEANINGS.get(key) or _MEANINGS[name]
        lines.append(f"| `{name}` | {_default(field)} | {meaning} | {allowed} |")
    return lines + inner_tables


def page() -> str:
    """The text of docs/keys.md."""
    lines = [_HEAD.rstrip(), *_tables(House, path="", title="Above the first section")]
    for model in (Period, PriceSource):
        lines += _tables(model, path=_SHARED[model], title=_SHARED[model])
    return "\n".join([*lines, ""])


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
