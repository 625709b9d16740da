"""A digest of every number that a controller may use. Stored cuts and agents are matched to it.

A field's metadata may say `"fingerprint": "never"`, or `"if set"` for one that the first release lacked.
"""

import dataclasses
import hashlib
from collections.abc import Iterator
from typing import Any

import numpy as np


def fingerprint(description: Any) -> str:
    return hashlib.sha256(b"".join(_parts(description))).hexdigest()[:24]


def _parts(value: Any) -> Iterator[bytes]:
    if isinstance(value, str | None):
        return
    if isinstance(value, tuple) and any(map(dataclasses.is_dataclass, value)):
        for each in value:
            yield from _parts(each)
        return
    if not dataclasses.is_dataclass(value):
        yield (np.asarray(value, float).round(9) + 0.0).astype("<f8").tobytes()  # adding turns -0 into 0
        return
    for field in dataclasses.fields(value):
        rule, part = field.metadata.get("fingerprint"), getattr(value, field.name)
        if rule is None:
            yield from _parts(part)
        elif rule == "if set" and (isinstance(part, np.ndarray) or part != field.default):
            yield field.name.encode()
            yield from _parts(part)
