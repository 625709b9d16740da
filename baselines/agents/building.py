"""From the `agents` argument of `compare`, `backtest` and the commands to agents that are ready to play."""

import os
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import Any, TypeAlias

from baselines.agents.adapter import AgentLike, as_agent
from baselines.agents.checks import check_fits
from baselines.agents.district import as_district_agent, controllers_for_each_house
from baselines.agents.loading import find_saved, import_agent, instantiate, is_import_path, load_agent
from baselines.agents.registry import REGISTRY, TaskKind, build_registered, names_for
from baselines.controllers.base import Controller, Env, EnvOrProblem
from baselines.controllers.district.base import district_of
from baselines.controllers.protocols import Agent
from microgrid_gym import MicrogridEnv, Problem
from microgrid_gym.district import District, DistrictEnv
from microgrid_gym.support.files import PathLike

# One agent as a user gives it: one of our names, a saved agent's path, "module:Class", a class or an agent.
AgentSpec: TypeAlias = PathLike | type | AgentLike
# Several: names and paths with commas between them or in a list, or a mapping from labels to any of those.
AgentSpecs: TypeAlias = PathLike | Iterable[PathLike] | Mapping[str, AgentSpec]


def as_env(env: EnvOrProblem) -> Env:
    """Return an environment as it is, and for a problem a new one without wrappers."""
    if isinstance(env, District):
        return DistrictEnv(env)
    if isinstance(env, Problem):
        return MicrogridEnv(env)
    return env


def by_label(agents: AgentSpecs) -> dict[str, AgentSpec]:
    """Bring every form of `agents` to a mapping from labels. A name or a path is its own label."""
    specs = dict(agents) if isinstance(agents, Mapping) else _labelled_by_name(agents)
    if not specs:
        raise ValueError("agents must hold at least one agent, as in ['rule'] or {'mine': agent}")
    for label in specs:
        if not isinstance(label, str) or not label:
            raise ValueError(f"an agent's name must be text, not {label!r}")
    return specs


def _labelled_by_name(agents: PathLike | Iterable[PathLike]) -> dict[str, AgentSpec]:
    names: list[PathLike]
    if isinstance(agents, str):
        names = [name.strip() for name in agents.split(",")]
    elif isinstance(agents, Iterable):
        names = list(agents)
    else:
        names = [agents]

    for name in names:
        if not isinstance(name, str | os.PathLike):
            raise TypeError(
                f"a list of agents holds names and paths, not {name!r}: give your own in a mapping, as "
                "{'mine': agent}"
            )
    labels = [os.fspath(name) for name in names]
    if "" in labels or len(set(labels)) < len(labels):
        raise ValueError(f"the list of agents has an empty or a repeated name: {','.join(labels)!r}")
    return dict(zip(labels, names, strict=True))


def build_agents(agents: AgentSpecs, env: EnvOrProblem, use_shipped: bool = True) -> dict[str, Agent]:
    """Build every agent, and check that it can play `env`.

    Args:
        agents: In any form that `compare` and `backtest` take.
        env: The environment of a house, a district or recorded days, or the problem of the first two.
        use_shipped: Whether the SDDPs may take the shipped cuts where those match, instead of training.

    Returns:
        The agents by label, in the order in which they were given.
    """
    env = as_env(env)
    kind = TaskKind.of(env)
    specs = by_label(agents)

    built = {}
    for label in sorted(specs, key=lambda label: _trains(specs[label], kind)):
        name = f"agent {label!r}"
        given = _resolve(specs[label], env, use_shipped)
        if kind is TaskKind.DISTRICT:
            agent = as_district_agent(given, env, name)
        else:
            agent = as_agent(given, env, name)
        check_fits(agent, env.unwrapped.problem, name)
        built[label] = agent
    return {label: built[label] for label in specs}


def district_agent(name: str, env: EnvOrProblem) -> Any:
    """Build one of our controllers for a district, or load a saved agent.

    Args:
        name: rule, timer, selfish, mpc, dadp, gradient, paired, oracle, a saved agent's path, or
            module:Class.
        env: Either form of the district's environment.

    Returns:
        An agent. Our own `act` on the flat observation of `Microgrid-District-v0`, which is PettingZoo's
        `state()`, and return the flat action.
    """
    if district_of(env) is None:
        raise TypeError(f"expected a district's environment, not {env!r}")
    return _resolve(name, as_env(env), use_shipped=True)


def _trains(spec: AgentSpec, kind: TaskKind) -> bool:
    return isinstance(spec, str) and spec in names_for(kind) and REGISTRY[spec].trains


def _resolve(spec: AgentSpec, env: Env, use_shipped: bool) -> AgentLike:
    """Build what a name, a path or a class stands for. Anything else is returned as it is."""
    kind = TaskKind.of(env)
    if isinstance(spec, type):
        return _construct(spec, env)
    if not isinstance(spec, str | os.PathLike):
        return spec
    if isinstance(spec, str) and spec in names_for(kind):
        return build_registered(spec, env, use_shipped)

    name = os.fspath(spec)
    path = find_saved(name)
    if path is not None:
        return load_agent(path, env)
    if not isinstance(spec, str):
        raise FileNotFoundError(f"there is no saved agent at {name}")
    if not is_import_path(name):
        raise ValueError(_why_unknown(name, kind))
    try:
        return _construct(import_agent(name), env)
    except Exception as error:  # a user's module can raise anything
        raise ValueError(f"cannot build the agent {name}: {type(error).__name__}: {error}") from error


def _construct(factory: AgentLike, env: Env) -> AgentLike:
    district = district_of(env)
    if district is not None and isinstance(factory, type) and issubclass(factory, Controller):
        return controllers_for_each_house(district, lambda house: instantiate(factory, MicrogridEnv(house)))
    return instantiate(factory, env)


def _why_unknown(name: str, kind: TaskKind) -> str:
    names = names_for(kind)
    if name in REGISTRY:
        kinds = " or ".join(other.value for other in TaskKind if name in names_for(other))
        return f"the agent {name!r} is for {kinds}. For {kind.value}, choose from {', '.join(names)}."
    hint = "".join(f" Did you mean {match!r}?" for match in get_close_matches(name.lower(), names, n=1))
    return (
        f"unknown agent {name!r}: it is not a saved agent's path, module:Class, or one of "
        f"{', '.join(names)}.{hint}"
    )
