"""Accounting for every row: what was assumed, and which numbers were not used."""

from collections import Counter

from microgrid_gym.support.arrays import Array

_LINES_LISTED = 5


class Ledger:
    """Collects the notes, the counts and the unused lines of one file while it is read."""

    def __init__(self) -> None:
        self.notes: list[str] = []
        self.counts = Counter[str]()
        self.unused: dict[str, list[int]] = {}  # each reason's lines

    def leave_out(self, lines: Array, reason: str) -> None:
        """Record that these lines hold a number which is not used, and why."""
        if len(lines):
            self.unused[reason] = sorted({*self.unused.get(reason, []), *lines.tolist()})

    def all_notes(self) -> list[str]:
        """Return the distinct notes, followed by one for each reason for which lines were left out."""
        notes = list(dict.fromkeys(self.notes))
        for reason, lines in self.unused.items():
            more = f" and {len(lines) - _LINES_LISTED:,} more" if len(lines) > _LINES_LISTED else ""
            listed = ", ".join(map(str, lines[:_LINES_LISTED]))
            notes.append(f"Not used, as {reason}: line{'s' * (len(lines) > 1)} {listed}{more}.")
        return notes
