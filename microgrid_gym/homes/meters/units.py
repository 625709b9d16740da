"""The units that a file may name."""

import re
from typing import NamedTuple


class Unit(NamedTuple):
    name: str
    quantity: str  # "energy" in kWh, "water" in litres, or "price" a kWh
    factor: float
    is_rate: bool = False  # an amount an hour


_MONEY = (
    r"eur(?:os?)?|€|gbp|£|usd|aud|chf|sek|nok|dkk|pln|czk|huf|ron|cad|nzd|jpy|yen|¥|krw|won|₩|inr|zar|kr|\$"
)
_CENTS = r"(?:euro?|€)? ?(?:cents?|cts?|c)|¢|p|pence|öre|øre|rp"
_PER = r" ?(?:/|per) ?"
_UNITS = {
    rf"(?:{_CENTS}){_PER}kwh": Unit("ct/kWh", "price", 0.01),
    rf"(?:{_MONEY}){_PER}mwh": Unit("EUR/MWh", "price", 1e-3),
    rf"(?:{_MONEY}){_PER}kwh": Unit("EUR/kWh", "price", 1.0),
    r"k ?wh|k ?w[ ·.]h|kilowatt[ -]?hours?": Unit("kWh", "energy", 1.0),
    r"m ?wh": Unit("MWh", "energy", 1e3),
    r"wh|watt[ -]?hours?": Unit("Wh", "energy", 1e-3),
    r"k ?w|kilowatts?": Unit("kW", "energy", 1.0, is_rate=True),
    r"mw": Unit("MW", "energy", 1e3, is_rate=True),
    r"w|watts?": Unit("W", "energy", 1e-3, is_rate=True),
    rf"l{_PER}min": Unit("l/min", "water", 60.0, is_rate=True),
    rf"l{_PER}h": Unit("l/h", "water", 1.0, is_rate=True),
    r"l|lit(?:re|er)s?": Unit("l", "water", 1.0),
    r"m3|m³": Unit("m3", "water", 1e3),
}
UNIT_NAMES = ", ".join(unit.name for unit in _UNITS.values())
# A unit stands alone, and is not part of another: the W of W/m², the kWh of g/kWh and the L of L1 are none.
_PATTERNS = {
    re.compile(rf"(?<![^\W\d])(?<!/)(?:{pattern})(?![\w/'’])"): unit for pattern, unit in _UNITS.items()
}


def find_unit(text: str, whole: bool = False) -> Unit | None:
    """Return the unit that the text names, or with `whole`, the unit that it is."""
    text = re.sub(r"(?<=[a-z]{2})(kWh|KWh|Kwh|kW|KW|Wh)\b", r" \1", text)  # as in "ImportkWh"
    text = " ".join(text.lower().replace("_", " ").split())
    if whole:
        bare = text.strip("()[] ")
        return next((unit for pattern, unit in _PATTERNS.items() if pattern.fullmatch(bare)), None)
    # What stands in brackets comes first: "Roof 5 kW (Wh)" is in Wh.
    for part in (*re.findall(r"[(\[](.*?)[)\]]", text), text):
        for pattern, unit in _PATTERNS.items():
            if pattern.search(part):
                return unit
    return None
