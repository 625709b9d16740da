"""An environment's `spec`, in a form that Gymnasium can write as JSON."""

import datetime
import os
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from microgrid_gym.support.series_text import SeriesText, is_dated_series, is_series


def as_json_value(value: Any) -> Any:
    """A house's description in the types that JSON has."""
    if hasattr(value, "model_dump"):
        value = value.model_dump(exclude_unset=True)
    if is_series(value):
        value = SeriesText.of(value) if is_dated_series(value) else value.tolist()
    if isinstance(value, SeriesText):
        return asdict(value)
    if isinstance(value, Mapping):
        return {key: as_json_value(member) for key, member in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [as_json_value(member) for member in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, datetime.time):
        return f"{value:%H:%M}"
    if isinstance(value, np.generic):
        return value.item()
    return value.isoformat() if isinstance(value, datetime.date) else value


class JsonSpec:
    """Gives an environment a `spec` whose `config` holds only the types that JSON has."""

    _spec: EnvSpec | None = None

    @property
    def spec(self) -> Any:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        if spec is not None and "config" in spec.kwargs:
            spec = replace(spec, kwargs=spec.kwargs | {"config": as_json_value(spec.kwargs["config"])})
        self._spec = spec
