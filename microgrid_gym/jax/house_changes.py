"""The changes of `EnvParams.with_house`: which are allowed, and the house that they give."""

import dataclasses
from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from microgrid_gym.model.backends import Value
from microgrid_gym.model.devices import OPTIONAL_DEVICES
from microgrid_gym.model.district.problem import District
from microgrid_gym.model.problem import Problem
from microgrid_gym.schema.errors import section_of
from microgrid_gym.schema.house import House

Changes = dict[str, dict[str, Value]]  # by section and key

_SECTIONS = ("battery", "tank", "heater", *OPTIONAL_DEVICES, "envelope", "penalties")
# Pairs of keys in one section, of which the first may not be above the second.
_ORDERS = (
    ("minimum_kwh", "start_kwh"),
    ("start_kwh", "capacity_kwh"),
    ("trip_kwh", "ready_kwh"),
    ("ready_kwh", "capacity_kwh"),
)
_REMEDY = "give it to make, in config"


def checked_changes(
    problem: Problem | District | None, earlier: Changes, asked: Mapping[str, Any]
) -> Changes:
    """The `earlier` changes, and then the `asked` ones. It refuses all that it can tell is wrong."""
    if isinstance(problem, District):
        raise ValueError("with_house is for one house: a district's houses are set in its district file")
    changes = {section: dict(numbers) for section, numbers in earlier.items()}
    for section, numbers in asked.items():
        if not isinstance(numbers, Mapping):
            raise ValueError(
                f"{section} must map keys to numbers, not {numbers!r}: for anything else, {_REMEDY}"
            )
        if problem is not None:
            _check_section(problem, section)
        for key, value in numbers.items():
            if problem is not None:
                _check_key(problem, section, key)
            changes.setdefault(section, {})[key] = _as_number(f"{section}.{key}", value)
    if problem is None:
        return changes
    for holds, rule in _rules(problem, changes):
        if not is_traced(holds) and not np.all(holds):
            raise ValueError(rule)
    return changes


def changed_problem(problem: Problem, changes: Changes) -> Problem:
    """The problem with these numbers, which may be traced."""
    for section, numbers in changes.items():
        for key, value in numbers.items():
            if jnp.shape(value):
                raise ValueError(
                    f"{section}.{key} must be one number, not of shape {jnp.shape(value)}: for many "
                    "houses, use jax.vmap"
                )
    parts = {
        name: dataclasses.replace(part, **changes.get(name, {})) for name, part in _parts(problem).items()
    }
    ours = {name: parts.pop(name) for name in _SECTIONS if name in parts}
    return dataclasses.replace(problem, extra_devices=tuple(parts.values()), **ours)


def is_possible(problem: Problem, changes: Changes) -> Value:
    """Whether the changed house is one that a house file could describe."""
    return jnp.all(jnp.array([holds for holds, _ in _rules(problem, changes)]))


def is_traced(value: Value) -> bool:
    return isinstance(value, jax.core.Tracer)


def _parts(problem: Problem) -> dict[str, Any]:
    """The dataclass behind each section."""
    ours = {name: getattr(problem, name) for name in _SECTIONS if getattr(problem, name)}
    return ours | {device.action().name: device for device in problem.extra_devices}


def _check_section(problem: Problem, section: str) -> None:
    lacks = {
        "battery": not problem.battery.capacity_kwh,
        "tank": not problem.tank.capacity_kwh,
        "heater": not problem.heater.power_kw,
    }
    if lacks.get(section) or (section in _SECTIONS and section not in _parts(problem)):
        raise ValueError(f"this house has no {section}, and with_house adds no device: {_REMEDY}")
    if section not in _parts(problem):
        remedy = f": for {section}, {_REMEDY}" if section in House.model_fields else ""
        raise ValueError(f"with_house takes {', '.join(_parts(problem))}, and not {section!r}{remedy}")


def _check_key(problem: Problem, section: str, key: str) -> None:
    part = _parts(problem)[section]
    values = {field.name: getattr(part, field.name) for field in dataclasses.fields(part)}
    numbers = [
        name for name, value in values.items() if isinstance(value, Real) and not isinstance(value, bool)
    ]
    if key not in numbers:
        if key in values or key == "present":
            raise ValueError(f"{section}.{key} would change the layout: {_REMEDY}")
        if key in _schema_fields(section):
            raise ValueError(f"{section}.{key} decides the sun's gains, which are worked out once: {_REMEDY}")
        raise ValueError(f"unknown key '{section}.{key}': with_house takes {', '.join(numbers)}")
    # As in a house file, the need that an absent device would serve is no part of the problem.
    served_by = {"discomfort_eur_per_k_h": "heater", "shortage_eur_per_kwh": "tank"}
    if section == "penalties" and key in served_by:
        _check_section(problem, served_by[key])


def _as_number(name: str, value: Value) -> Value:
    dtype = value.dtype if isinstance(value, jax.Array) else np.asarray(value).dtype
    if not jnp.issubdtype(dtype, jnp.floating) and not jnp.issubdtype(dtype, jnp.integer):
        raise ValueError(f"{name} must be a number, not {value!r}")
    if isinstance(value, jax.Array):
        return value if jnp.issubdtype(dtype, jnp.floating) else value.astype(float)
    return np.asarray(value, float) if np.ndim(value) else float(value)


def _schema_fields(section: str) -> dict[str, Any]:
    """A house file's keys in this section. There are none for a device of the user's own."""
    model = section_of(House.model_fields[section].annotation) if section in _SECTIONS else None
    return dict(model.model_fields) if model else {}


def _rules(problem: Problem, changes: Changes) -> Iterator[tuple[Value, str]]:
    """For each rule on the changed numbers, whether it holds, and the rule in words."""
    for section, numbers in changes.items():
        schema = _schema_fields(section)
        for key, value in numbers.items():
            yield abs(value) < np.inf, f"{section}.{key} must be finite, not {value}"
            for limit in schema[key].metadata if key in schema else ():
                holds = (value >= getattr(limit, "ge", -np.inf)) & (value <= getattr(limit, "le", np.inf))
                yield holds, f"{section}.{key} must be {schema[key].description}, not {value}"
        values = vars(_parts(problem)[section]) | numbers
        for lower, upper in _ORDERS:
            if lower in values and upper in values and (lower in numbers or upper in numbers):
                yield (
                    values[lower] <= values[upper],
                    f"{section}.{lower} ({values[lower]}) may not be above {section}.{upper} "
                    f"({values[upper]}): with_house changes only the keys that it is given",
                )
