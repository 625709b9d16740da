"""Reading the TOML files that users write."""

import re
import tomllib
import unicodedata
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel

from microgrid_gym.support.parsing import where

Checked = TypeVar("Checked")
_MAX_BYTES = 1_000_000
_NO_DATE = "there is no such date: write it as 2024-06-21"
# What to say for each of the parser's complaints. The first that matches applies.
_FAULTS = {
    r"escape|hex|'\\'": "in a path, write / for each \\",
    "twice|redefine|immutable": "this section is there twice: put its keys in one",
    "overwrite|Duplicate": "this key or section has been given already: keep one of the two",
    "Unterminated|Illegal character|Expected \"'": "a closing quote is missing",
    "Unclosed|Expected '\\]": "a closing bracket, or a comma before it, is missing",
    "Expected '='": "a line must read key = value, or start with # if it is a comment",
    "date": _NO_DATE,
    "Invalid value": "a value is a number, a date, true, false, or text in quotes",
    "Expected newline": "something follows the value: leave out its unit, or put text in quotes",
}
# Slips that the parser's complaint does not tell apart, by what the line holds.
_END = r"\s*([,}\]#]|$)"
_SLIPS = {
    r"=\s*-?\d+,\d+" + _END: "write a decimal point, not a comma",
    r"=\s*\d+[-./]\d+[-./]\d+" + _END: _NO_DATE,
    r"=\s*\d+:\d\d" + _END: "write a time as a number of hours, such as 6.5",
    r"=\s*-?0\d+" + _END: "leave out the zero in front",
    r"=\s*-?(\.\d+|\d+\.)" + _END: "write a digit on each side of the point, as in 0.5",
    r"=\s*(True|False|TRUE|FALSE)" + _END: "write true and false in small letters",
    r"\{[^}]*$": "keep all between { and } on one line",
}
_ANY_FAULT = "this is not how a TOML file is written"


def read_toml(path: Path, format_version: int, check: Callable[[dict[str, Any]], Checked]) -> Checked:
    """Read a TOML file, check its version, and return `check(keys)`.

    The key `name` defaults to the file's name. Any fault is a ValueError that names the file.
    """
    try:
        if path.stat().st_size > _MAX_BYTES:
            raise ValueError("it is larger than the limit of 1 MB")
        keys = _parse(_decode(path.read_bytes()))
        version = keys.get("format_version")
        if isinstance(version, str):
            raise ValueError(f"format_version must be a whole number without quotes, not {version!r}")
        if version not in (None, format_version) or isinstance(version, bool):
            raise ValueError(f"it has format_version {version!r}, and this release reads {format_version}")
        checked = check({"name": path.stem} | keys)
        if version is None:
            raise ValueError(f"it must start with the line: format_version = {format_version}")
        return checked
    except RecursionError:
        raise ValueError(f"{path}: its brackets are nested too deeply") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def is_district_file(path: Path) -> bool:
    """Whether the file lists houses. One that cannot be read is left to its reader, which will say why."""
    try:
        return path.stat().st_size <= _MAX_BYTES and "houses" in _parse(_decode(path.read_bytes()))
    except (OSError, ValueError, RecursionError):
        return False


def _decode(raw: bytes) -> str:
    """TOML is UTF-8, but Windows editors add a byte-order mark or save UTF-16."""
    try:
        return raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeError as error:
        raise ValueError(f"save it as UTF-8: {error}") from None


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        lines = text.rstrip().split("\n")
        place = re.search(r"line (\d+), column (\d+)", str(error))
        if place:
            line = min(int(place[1]), len(lines))
            column = int(place[2])
        else:  # the fault is at the end of the text
            line = len(lines)
            column = len(lines[-1])
        raise ValueError(f"{where(text, line, column)}: {_remedy(str(error), lines[line - 1])}") from None


def _remedy(complaint: str, line: str) -> str:
    """Say what to do about a line that the parser refused."""
    # Text that was pasted from a web page may hold characters that only look like TOML's.
    for character in line.partition("#")[0]:
        if not character.isascii() and unicodedata.category(character)[0] in "ZCP":
            name = unicodedata.name(character, "control character").lower()
            return f"that line holds U+{ord(character):04X}, a {name}: type it again"
    for pattern, words in _SLIPS.items():
        if re.search(pattern, line.strip()) and not re.search("twice|overwrite|Duplicate", complaint):
            return words
    for pattern, words in _FAULTS.items():
        if re.search(pattern, complaint):
            return words
    return _ANY_FAULT


def anchored(value: Any, folder: Path) -> Any:
    """Return a copy of a section, or of a value in it, with each relative path resolved against `folder`."""
    if isinstance(value, BaseModel):
        given = {name: anchored(child, folder) for name, child in value if name in value.model_fields_set}
        return value.model_copy(update=given)
    if isinstance(value, tuple):
        return tuple(anchored(item, folder) for item in value)
    return folder / value.expanduser() if isinstance(value, Path) else value
