"""`decode_observation`, and the public names of what `model/layout.py` defines."""

from itertools import combinations

import numpy as np

from microgrid_gym.envs.vector import BatchEnv
from microgrid_gym.model.devices import OPTIONAL_DEVICES, Car
from microgrid_gym.model.devices.base import Field
from microgrid_gym.model.district.problem import District
from microgrid_gym.model.layout import OBSERVATION_FIELDS, PAPER_FIELDS, Layout
from microgrid_gym.model.problem import Problem
from microgrid_gym.support.arrays import Array

__all__ = ["OBSERVATION_FIELDS", "Layout", "decode_observation"]


def decode_observation(observation: Array, env: object = None) -> dict[str, Array]:
    """The fields of an observation by name, in physical units.

    Args:
        observation: A bare observation, or a batch with one in each row.
        env: The environment that it came from, its problem or its `Layout`. It may be left out for a house
            with the twelve usual fields, or with those and a car's.

    Returns:
        A value, or an array of them, for each field. Each name ends in its unit.
    """
    values = np.asarray(observation, dtype=float)
    size = values.shape[-1] if values.ndim else 0
    described = _description_of(env)
    if isinstance(described, District):
        return _on_the_minute(_decode_district(values, described))
    fields = _fields_without_a_layout(size) if described is None else described.fields
    if size != len(fields):
        raise ValueError(f"this house's observation has {len(fields)} fields, not shape {values.shape}")
    decoded = {
        field.name: values[..., column] * field.scale + field.offset for column, field in enumerate(fields)
    }
    return _on_the_minute(decoded)


def _on_the_minute(decoded: dict[str, Array]) -> dict[str, Array]:
    """In float32, 14:00 is 13.9999995 h, and an agent that compares it with 14 would act a step late."""
    return decoded | {"time_h": np.rint(60 * decoded["time_h"]) / 60}


def _decode_district(values: Array, district: District) -> dict[str, Array]:
    """One house's observation, or all the houses' in a row. Those get a last axis over the houses."""
    fields = district.fields
    size = values.shape[-1] if values.ndim else 0
    if size == district.houses * len(fields.names) != len(fields.names):
        values = values.reshape(*values.shape[:-1], district.houses, -1)
    elif size != len(fields.names):
        raise ValueError(f"a house of this district has {len(fields.names)} fields, not shape {values.shape}")
    return {name: fields.physical(values, name) for name in fields.names}


def _description_of(env: object) -> District | Layout | None:
    """What names the fields of an environment, a problem or a layout."""
    if env is None or isinstance(env, District | Layout):
        return env
    if isinstance(env, Problem):
        return env.layout
    bare = getattr(env, "unwrapped", env)
    if isinstance(bare, BatchEnv) and bare.layout.district is None:
        return bare.layout  # its rows may have different problems
    if isinstance(problem := getattr(bare, "problem", None), Problem | District):
        return _description_of(problem)
    raise TypeError(f"env must be a Microgrid environment, its problem or its layout, not {env!r}")


def _fields_without_a_layout(size: int) -> tuple[Field, ...]:
    """The two layouts that programs could decode before a layout was asked for, while nothing else fits."""
    fitting = [
        devices
        for count in range(len(OPTIONAL_DEVICES) + 1)
        for devices in combinations(OPTIONAL_DEVICES.values(), count)
        if len(PAPER_FIELDS) + sum(len(device.fields) for device in devices) == size
    ]
    if size == len(PAPER_FIELDS):
        return PAPER_FIELDS
    if fitting == [(Car,)]:
        return (*PAPER_FIELDS, *Car.fields)
    raise ValueError(
        f"an observation has {len(PAPER_FIELDS)} fields, and this has {size}: to name the others, pass its "
        "environment too, as decode_observation(observation, env)"
    )
