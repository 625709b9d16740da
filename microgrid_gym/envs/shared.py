"""What the single and the vector environments share: construction, input checks, specs and pickling."""

import datetime
import math
import os
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from microgrid_gym.model.days import Days, checked_days
from microgrid_gym.model.problem import Problem
from microgrid_gym.presets.seasons import season_problem
from microgrid_gym.support.arrays import Array
from microgrid_gym.support.series_text import SeriesText, is_dated_series, is_series


def action_space(problem: Problem) -> Box:
    return Box(-1, 1, (len(problem.layout.actions),), dtype=np.float32)


def build_problem(source: str | Problem | None, config: Any, **settings: Any) -> Problem:
    """`source` is a season, a finished problem, or None if the house is all in `config`."""
    given = {name: value for name, value in settings.items() if value is not None}
    if isinstance(source, Problem):
        if given or config is not None:
            raise ValueError(
                f"a Problem is complete, so {', '.join(given) or 'config'} cannot be set as well"
            )
        return source
    if config is not None:
        from microgrid_gym import config as houses

        return houses.build_problem(config, source or "summer", **given)
    if source is None:
        raise ValueError(
            "Microgrid-v0 needs config=: the path of a house file (microgrid init writes one) or a House"
        )
    return season_problem(source, **given)


def checked_action(action: Any, names: tuple[str, ...], houses: tuple[int, ...] = ()) -> Array:
    """The action as an array within [-1, 1]. It has a value for each of `names`, and of any `houses`."""
    array, shape = np.asarray(action), (*houses, len(names))
    if array.dtype.kind not in "fiu":
        raise ValueError(f"the action must hold real numbers, not {action!r}")
    if array.shape != shape:
        raise ValueError(f"the action must have shape {shape} ({', '.join(names)}), not {array.shape}")
    lowest, highest = array.item(array.argmin()), array.item(array.argmax())  # quicker than min and max
    if math.isnan(lowest):
        where = np.argwhere(np.isnan(array))[0].tolist()
        raise ValueError(f"action{where} ({names[where[-1]]}) is NaN")
    return array if lowest >= -1 and highest <= 1 else array.astype(float).clip(-1, 1)


def checked_final_key(final_key: Any, problem: Problem) -> str:
    if not isinstance(final_key, str) or final_key in set(problem.layout.info_keys) - {"final"}:
        raise ValueError(f"final_key must be a name that info does not have already, not {final_key!r}")
    return final_key


def own_options(options: Any, known: str) -> Any:
    """The value of the one option that `reset` knows, or None. Minari hands on options that are its own."""
    if options is None:
        return None
    if not isinstance(options, Mapping):
        raise TypeError(f"options must be a mapping, not {type(options).__name__}")
    for name in options:
        if name != known and not str(name).startswith("minari_"):
            raise ValueError(f"unknown reset option {name!r}; the only option is {known!r}")
    return options.get(known)


def requested_days(problem: Problem, options: Any, days: tuple[int, ...]) -> Days | None:
    """The days that the options of `reset` ask to replay, if any."""
    scenario = own_options(options, "scenario")
    return checked_days(problem, scenario, days) if options and "scenario" in options else None


def draw_start(problem: Problem, rng: np.random.Generator) -> list[float]:
    return rng.uniform(*problem.start_range).tolist() if problem.random_start else list(problem.start)


def draw_day(problem: Problem, rng: np.random.Generator, given: Days | None) -> Days:
    """One house's episode: what is `given`, with the rest drawn."""
    if given is None:
        previous_kw, load_kw, draw_kwh = problem.demand.sample_day(
            problem.hours, rng.random(problem.steps + 1)
        )
        given = {"load_kw": load_kw, "hot_water_kwh": draw_kwh, "previous_load_kw": previous_kw}
    if "pv_kw" in given:
        return given
    if problem.pv_sigma:
        return given | {"pv_kw": problem.noisy_pv_kw(rng.standard_normal(problem.steps))}
    return given | {"pv_kw": problem.weather.pv_kw}


def as_json_value(value: Any) -> Any:
    """A house's description in the types that JSON has."""
    if hasattr(value, "model_dump"):
        value = value.model_dump(exclude_unset=True)
    if is_series(value):
        value = SeriesText.of(value) if is_dated_series(value) else value.tolist()
    if isinstance(value, SeriesText):
        return asdict(value)
    if isinstance(value, Mapping):
        return {key: as_json_value(each) for key, each in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [as_json_value(each) for each in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, datetime.time):
        return f"{value:%H:%M}"
    if isinstance(value, np.generic):
        return value.item()
    return value.isoformat() if isinstance(value, datetime.date) else value


class Portable:
    """Lets an environment be pickled, and its spec be written as JSON."""

    _spec: Any = None

    @property
    def spec(self) -> Any:
        return self._spec

    @spec.setter
    def spec(self, spec: Any) -> None:
        if spec is not None and "config" in spec.kwargs:
            spec = replace(spec, kwargs=spec.kwargs | {"config": as_json_value(spec.kwargs["config"])})
        self._spec = spec

    def _bind(self) -> None:
        """Make `_step` and `_final_cost`. Closures do not pickle, so a copy makes its own."""
        raise NotImplementedError

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_step", "_final_cost")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            setattr(self, name, value)
        self._bind()


def native(env: Any) -> Any:
    if not hasattr(env.unwrapped, "problem"):
        raise TypeError(
            "this is not the native vector environment: give make_vec the wrapper as wrappers=[...]"
        )
    if not isinstance(env.unwrapped.problem, Problem):
        raise TypeError("this wrapper is for one house, and not for a district")
    return env.unwrapped


def check_bare(env: Any, wrapper: str) -> None:
    if env.observation_space != native(env).observation_space:
        raise ValueError(f"{wrapper} reads the bare observation: apply it before other observation wrappers")
