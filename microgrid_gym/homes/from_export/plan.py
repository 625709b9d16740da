"""What becomes of every series in an export: a section of the house file, or a warning that it is unused."""

from typing import NamedTuple

from microgrid_gym.homes.from_export.export import Export, are_one_way, overlap_kwh
from microgrid_gym.homes.from_export.names import Kind, battery_flow, kind_of, listed
from microgrid_gym.homes.from_export.roles import Role, Roles
from microgrid_gym.homes.meters.summary import summarise

_PRICE_KEYS: dict[Kind, str] = {"price": "tariff.prices", "export price": "tariff.export_prices"}
_ROUND_TRIP = (0.6, 1.1)  # outside these shares, two series are not all that one battery took and gave
_TRADED_SHARE = 0.05  # of what a battery took: less than this only shares a reading with the grid's flows


class Plan(NamedTuple):
    sections: dict[str, Role]  # by the key of the house file
    warnings: list[str]


def plan_for(export: Export, named: dict[str, list[str]]) -> Plan:
    """Decide what becomes of each series. `named` is as for `Roles`."""
    roles = Roles(export, named)
    plan = Plan(roles.sections, roles.warnings)
    if not any(words for option, words in named.items() if option != "column"):
        _take_out_the_battery(export, plan)
    _check_for_gaps(export, plan)
    _add_prices(export, plan)
    _name_the_unused(export, plan)
    return plan


def _take_out_the_battery(export: Export, plan: Plan) -> None:
    """If the home has a battery, make the readings those that it would have had without one.

    Without its battery, a home would have bought what that gave, and exported what it took.
    """
    registers = [plan.sections.get(key) for key in ("meter.grid_import", "meter.grid_export")]
    drawn, exported = (role.names if role else [] for role in registers)
    taken = _battery_series(export, "in")
    given = _battery_series(export, "out")
    if not (drawn and exported and len(taken) == len(given) == 1):
        return
    if not are_one_way(export, [*drawn, *exported, *taken, *given]):
        return
    taken_kwh = export.read(taken).total
    given_kwh = export.read(given).total
    if not _ROUND_TRIP[0] * taken_kwh < given_kwh < _ROUND_TRIP[1] * taken_kwh:
        return

    warning = (
        f"This home already has a battery, which is taken out: {listed(given)} is added to the imports, and "
        f"{listed(taken)} to the exports. So the bill and the savings are those of the home with no battery."
    )
    keys = "meter.grid_import", "meter.grid_export"
    from_grid_kwh = overlap_kwh(export.read(drawn), export.read(taken))
    to_grid_kwh = overlap_kwh(export.read(exported), export.read(given))
    traded_kwh = from_grid_kwh + to_grid_kwh
    if traded_kwh > _TRADED_SHARE * taken_kwh:
        # Registers are each billed in full, but a charge from the grid must cancel the import that it caused.
        keys = "meter.load", "meter.pv"
        warning += (
            " As it also trades with the grid, the sums stand for the load and the PV output. They lack the "
            "solar power that was used at once, so self-sufficiency comes out too low."
        )
    plan.sections.clear()
    plan.sections.update({keys[0]: Role(drawn + given), keys[1]: Role(exported + taken)})
    plan.warnings.append(
        f"{warning} For a further battery, name the grid's series with --import and --export."
    )


def _battery_series(export: Export, flow: str) -> list[str]:
    return [name for name in export.names if battery_flow(name) == flow and export.energy(name)]


def _check_for_gaps(export: Export, plan: Plan) -> None:
    for names in dict.fromkeys(tuple(role.names) for role in plan.sections.values()):
        found = summarise(export.read(list(names)))
        if found["days_left_out"] > found["usable_days"]:
            advice = " If a blank cell means that nothing flowed, give --blanks zero."
            plan.warnings.append(
                f"Most days of {listed(list(names))} are incomplete, which leaves {found['usable_days']} to "
                f"play.{advice if found['blanks'] else ''}"
            )


def _add_prices(export: Export, plan: Plan) -> None:
    for kind, key in _PRICE_KEYS.items():
        names = [name for name in export.names if kind_of(name) == kind]
        if len(names) != 1:
            continue
        try:
            export.prices(names)
        except ValueError as error:
            plan.warnings.append(f"The prices cannot be read: {error}.")
            continue
        plan.sections[key] = Role(names)
        if kind == "price":
            plan.warnings.append(
                f"{listed(names)} is taken for what a kWh costs you. If taxes and fees come on top, set "
                "tariff.prices.add_eur_per_kwh."
            )


def _name_the_unused(export: Export, plan: Plan) -> None:
    used = {name for role in plan.sections.values() for name in role.names}
    unused = [name for name in export.names if name not in used]
    if battery := [name for name in unused if kind_of(name) == "battery"]:
        if any(kind_of(name) == "battery" for name in used):
            effect = ""
        elif "meter.load" in plan.sections and "meter.pv" in plan.sections:
            effect = (
                " The figures are for the home with no battery. But if the load or the PV output holds that "
                "battery's flows, they are for a further one."
            )
        else:
            effect = (
                " The grid's readings show the home with it, so any saving is that of a FURTHER battery. For "
                "the saving of a first one, give --load and --pv."
            )
        plan.warnings.append(f"Not used: {listed(battery)}. This home seems to have a battery.{effect}")
    if others := [name for name in unused if name not in battery]:
        plan.warnings.append(f"Not used: {listed(others)}.")
