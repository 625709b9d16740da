"""Parsers' complaints, in words that say where to look."""

import json
from collections.abc import Collection
from typing import Any

_SHOWN_CHARACTERS = 60


def where(text: str, line: int, column: int) -> str:
    """Describe the place of a fault, and quote the text around it. `line` and `column` count from 1."""
    lines = text.split("\n")
    faulty_line = lines[min(line, len(lines)) - 1].rstrip()
    first = max(min(column - _SHOWN_CHARACTERS // 2, len(faulty_line) - _SHOWN_CHARACTERS), 0)
    return f"line {line}, column {column}: {faulty_line[first : first + _SHOWN_CHARACTERS].strip()!r}"


def check_version(version: object, known: Collection[int]) -> None:
    """Raise a ValueError unless a file's `format_version` is one that this release reads."""
    if isinstance(version, bool) or not isinstance(version, int):
        unquoted = " without quotes" if isinstance(version, str) else ""
        raise ValueError(f"its format_version must be a whole number{unquoted}, not {json.dumps(version)}")
    if version < 1:
        raise ValueError(f"its format_version is {version}, but versions start at 1")
    if version not in known:
        advice = ": upgrade microgrid-gym" if version > max(known) else ""
        raise ValueError(
            f"it has format version {version}, and this release reads up to {max(known)}{advice}"
        )


def in_words(error: Exception) -> str:
    """Describe, for a user, the error that reading a file's content raised."""
    if isinstance(error, KeyError):
        return f"it lacks the entry {error}"
    return str(error) if isinstance(error, ValueError) else "its entries are not laid out as they should be"


def parse_json(raw: bytes) -> Any:
    """Parse JSON.

    A fault raises a ValueError in plain words, for the caller to put the file's name before.
    """
    try:
        return json.loads(raw)
    except json.JSONDecodeError as error:
        if not error.doc.strip():
            raise ValueError("it is empty") from None
        if error.pos >= len(error.doc.rstrip()) or error.msg.startswith("Unterminated"):
            raise ValueError(
                "it stops in the middle, as if it had been cut off: copy or write it again"
            ) from None
        raise ValueError(
            f"it is not valid JSON: look at {where(error.doc, error.lineno, error.colno)}"
        ) from None
    except UnicodeError:
        raise ValueError("it is not text, so it is not a JSON file") from None
    except RecursionError:
        raise ValueError("its brackets are nested too deeply") from None
