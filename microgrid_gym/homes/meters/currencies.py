"""Which currency a header or a label may mean. Nothing is ever converted."""

import re

_DOLLARS = {"USD", "AUD", "CAD", "NZD", "SGD"}
_SIGNS = {
    "€": {"EUR"},
    "£": {"GBP"},
    "¥": {"JPY", "CNY"},
    "₩": {"KRW"},
    "₹": {"INR"},
    "$": _DOLLARS,
    "KR": {"SEK", "NOK", "DKK", "ISK"},
    "ZŁ": {"PLN"},
}
_CODES = {"CHF", "CZK", "HUF", "RON", "ZAR"}.union(*_SIGNS.values())


def named_currency(text: str) -> str | None:
    """Return the first currency code in a text, or else the first currency sign, or else None."""
    words = re.findall(r"[^\W\d_]+|\S", text.upper())
    found = [word for known in (_CODES, _SIGNS) for word in words if word in known]
    if not found:
        return None
    return found[0] if found[0] in _CODES else found[0].lower()


def possible_codes(label: str) -> set[str]:
    """Return the currency codes that a label may mean. An unknown label stands for itself."""
    named = (named_currency(label) or label).upper()
    return _SIGNS.get(named, {named})
