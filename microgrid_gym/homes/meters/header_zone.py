"""The zone that the header of a column of times names."""

import re
from typing import NamedTuple
from zoneinfo import ZoneInfo

UNKNOWN_ZONE = "The header of its times names a zone that is not understood, and was passed over."

_OFFSET = re.compile(r"(?<![a-z])(?:utc|gmt)(?: ?([-+−–]) ?(\d\d?)(?::?(\d\d)|\.(\d+))?)?(?![a-z])", re.I)
_BARE_OFFSET = re.compile(r"[(\[]([-+−–])(\d\d):?(\d\d)()[)\]]")
_PLACE = re.compile(r"[A-Z][a-z]+(?:/[A-Z][A-Za-z_-]+)+")
# Winter's name, and summer's. Those that are also words count only in capitals.
_SHORT_NAMES = {
    "Europe/Berlin": ("(?i:CET|MEZ)", "(?i:CEST|MESZ)"),
    "Europe/Helsinki": ("(?i:EET)", "(?i:EEST)"),
    "Europe/Lisbon": ("WET", "WEST"),
    "Europe/London": ("GMT(?=/BST)", "BST"),
    "America/New_York": ("EST", "EDT"),
    "America/Chicago": ("CST(?=/CDT)", "CDT"),  # alone, it is China's too
    "America/Denver": ("MST(?=/MDT)", "MDT"),  # alone, it may be Arizona's, which has no summer time
    "America/Los_Angeles": ("PST", "PDT"),
    "Australia/Sydney": ("AEST(?=/AEDT)", "AEDT"),
    "Pacific/Auckland": ("NZST", "NZDT"),
}
_LIKE_A_ZONE = re.compile(r"[(\[](?:[A-Z]{1,3}T|MSK)(?:/[A-Z]{2,4}T)?[)\]]")


class HeaderZone(NamedTuple):
    """A zone's name, or else a fixed offset from UTC."""

    text: str
    name: str | None = None
    offset_s: int = 0
    follows_changes: bool = True  # "CET" alone is written both for winter time and for the clocks' time


def zone_in(header: str, notes: list[str]) -> HeaderZone | None:
    """Return the zone that a header names, as a place, an offset or an abbreviation, or else None."""
    for place in _PLACE.findall(header):
        try:
            return HeaderZone(place, ZoneInfo(place).key)
        except (KeyError, ValueError, OSError):
            continue  # such as Date/Time
    offset = _OFFSET.search(header) or _BARE_OFFSET.search(header)
    if offset and offset[1]:
        minutes = 60 * int(offset[2]) + int(offset[3] or 0) + round(60 * float(f"0.{offset[4] or 0}"))
        return HeaderZone(offset[0], offset_s=60 * minutes * (1 if offset[1] == "+" else -1))
    for name, seasons in _SHORT_NAMES.items():
        matches = [re.search(rf"(?<![^\W_]){word}(?![^\W_])", header) for word in seasons]
        found = [match[0] for match in matches if match]
        if found:
            return HeaderZone("/".join(found), name, follows_changes=len(found) == 2)
    if offset or "utc" in header.lower():
        return HeaderZone("UTC" if "utc" in header.lower() else "GMT")
    if _LIKE_A_ZONE.search(header):
        notes.append(UNKNOWN_ZONE)
    return None
