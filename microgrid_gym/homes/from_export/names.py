"""What the name of a series says about it."""

import re
from typing import Literal

from microgrid_gym.homes.meters.layout import plain
from microgrid_gym.homes.meters.units import find_unit

# "other" is known to be none of these, such as a cost, a voltage or gas. Of "unknown", the name says nothing.
Kind = Literal["load", "pv", "import", "export", "battery", "price", "export price", "other", "unknown"]

_PRICE = "price|preis|prix|prijs|precio|spot"
_BATTERY_IN = r"charg|ladung|laden|stored|\b(in)?to (the )?(batt|powerwall|storage)|batt\w* in\b"
_BATTERY_OUT = r"discharg|decharg|entlad|ontlad|\bfrom (the )?(batt|powerwall|storage)|batt\w* out\b"
_BATTERY = r"batter|\bbatt?\b|akku|\baccu\b|speicher|powerwall|storage|stored|\bsoc\b|state of charge"
_OTHER = (
    r"cost|kosten|\bgas|water(?! ?heat)|self|eigen|direct|direkt|forecast|reactive|kvar|volt|frequen|temp"
    r"|irradi|%|[(\[](v|a|hz|k?va)[)\]]"
)
_EXPORT = r"export|inject|einspeis|feed|terug|return|received(?! from)|to (the )?grid|2\.[89]\.\d|\bb\d\b"
_IMPORT = r"import|afname|bezug|soutir|prelev|delivered(?! to)|purchas|from (the )?grid|1\.[89]\.\d|\be\d\b"
_GRID = r"\b(grid|net|netz|netto|mains)\b"
_PV = r"produc|generat|erzeug|solar|\bpv|yield|opwek|^gg$"
_LOAD = r"consum|consom|verbr|load|usage|used|kulutus|forbrug|^gc$"
_HOUSE = r"\b(house|home|use)\b"
_DEVICE = r"\b(ev|car|eps)\b|vehicle|charger|wallbox|pump|heater|boiler|backup|controlled"
# Tariffs, and the channels of one meter in NEM12, where E2 is often the water heater's.
_PART_WORDS = re.compile(
    r"\bt(arif+e?f?)? ?\d\b|\b(dag|nacht|day|night|(off.?)?peak|hoog|laag|high|low|ht|nt|h[cp])\b"
    r"|(?<=\.8\.)[1-9]|(?<=\b[eb])\d\b"
)


def kind_of(name: str) -> Kind:
    """Tell from its name what a series measures. The first rule that fits decides."""

    def says(words: str) -> bool:
        return bool(re.search(words, plain(name)))

    unit = find_unit(name)
    if unit and unit.quantity == "price" and says(_PRICE) and not says(_OTHER):
        return "export price" if says(f"{_EXPORT}|sell") else "price"
    # A bare "charge" may also be money, or French for the load.
    is_charging = says(_BATTERY_IN) and unit and unit.quantity == "energy" and not says(f"courbe|{_LOAD}")
    if (says(_BATTERY) or says(_BATTERY_OUT) or is_charging) and not is_one_device(name):
        return "battery"
    if says(_OTHER) or says(_PRICE) or (unit and unit.quantity != "energy"):
        return "other"
    if says(_EXPORT):
        return "export"
    if says(_PV) and (says(_LOAD) or says(_IMPORT)):  # the share of the output that the house took
        return "other"
    if says(_PV):
        return "export" if says(_GRID) else "pv"
    if says(_IMPORT) or says(_GRID):
        return "import"
    return "load" if says(_LOAD) or says(_HOUSE) else "unknown"


def battery_flow(name: str) -> Literal["in", "out"] | None:
    """Return whether a series flows into a battery or out of it, or None if it does neither."""
    if kind_of(name) != "battery" or re.search(r"state|\bsoc\b|level", plain(name)):
        return None
    if re.search(_BATTERY_OUT, plain(name)):
        return "out"
    return "in" if re.search(_BATTERY_IN, plain(name)) else None


def is_one_device(name: str) -> bool:
    return bool(re.search(_DEVICE, plain(name)))


def is_total(name: str) -> bool:
    return bool(re.search(r"total|gesamt|totaal|\bsum|\.8\.0", plain(name)))


def are_parts_of_one_flow(names: list[str]) -> bool:
    """Whether the names differ only by their tariff. Anything else could be a total, or another home."""
    return len({_PART_WORDS.sub("", plain(name)) for name in names}) == 1


def is_of_another_home(name: str, ours: list[str], theirs: list[str]) -> bool:
    """Whether it shares a word, such as a meter's number, with `theirs` and not with `ours`."""
    return bool(_words([name]) & (_words(theirs) - _words(ours)))


def _words(names: list[str]) -> set[str]:
    words = re.findall(r"\w+", _PART_WORDS.sub("", plain(" ".join(names))))
    return {word for word in words if not find_unit(word, whole=True)}


def listed(names: list[str]) -> str:
    return ", ".join(map(repr, names))
