"""Finding a user's agent in a file, a folder or a module."""

import importlib
import inspect
import os
import sys
from inspect import Parameter
from pathlib import Path
from typing import Any

from baselines.agents.adapter import AgentLike
from baselines.agents.district import OneHouse, for_every_house, is_pettingzoo
from baselines.agents.sb3_files import SavedAgent, load_model, model_path
from baselines.controllers.base import Env, problem_of
from baselines.controllers.district.base import district_of
from baselines.controllers.district.network import DistrictNetwork
from baselines.controllers.networks.network import NetworkAgent
from baselines.controllers.protocols import Agent
from baselines.controllers.sddp.agents import SDDP, MarkovSDDP
from baselines.store.archive import peek_header
from baselines.store.run import BEST_POLICY, JAX_ALGORITHMS, LATEST_POLICY, RECORD, Run
from microgrid_gym.support.files import PathLike

_AGENT_METHODS = ("act", "predict", "forward", "reset", "inform")  # a factory has none of these
_CUT_FILE_CLASSES: dict[str, type[SDDP | MarkovSDDP]] = {"SDDP": SDDP, "MarkovSDDP": MarkovSDDP}


def find_saved(name: str) -> Path | None:
    """Return the file or folder of this name, if there is one. A model's ".zip" may be left out."""
    for path in (Path(name).expanduser(), Path(f"{name}.zip").expanduser()):
        if path.exists():
            return path
    return None


def load_agent(path: PathLike, env: Env) -> Any:
    """Load a saved agent, to play it in your own loop.

    Args:
        path: A folder of `microgrid train`, or a file of cuts, of a network or of a Stable-Baselines3 model.
        env: The environment that it is to play. A district's agent acts on the flat observation.

    Returns:
        The agent, which has `act(observation)`.
    """
    found = find_saved(os.fspath(path))
    if found is None:
        raise FileNotFoundError(f"there is no saved agent at {path}")
    _search_current_folder()  # a model's pickle may name the user's own classes
    path = _policy_path(found)
    is_archive = path.suffix == ".npz"
    if district_of(env) is not None:
        return DistrictNetwork.load(path, env) if is_archive else _load_district_model(path, env)
    if not is_archive:
        return SavedAgent(path, env)
    agent_class = _CUT_FILE_CLASSES.get(str(peek_header(path).get("agent")), NetworkAgent)
    return agent_class.load(path, problem_of(env))


def _policy_path(path: Path) -> Path:
    """For the folder of a run in JAX, return its policy's file. Any other path stays as it is."""
    if not (path / RECORD).exists() or Run.read(path).algorithm not in JAX_ALGORITHMS:
        return path
    best = path / BEST_POLICY
    return best if best.exists() else path / LATEST_POLICY


def _load_district_model(path: Path, env: Env) -> Agent:
    house = OneHouse(env)
    is_for_one_house = load_model(model_path(path)).action_space == house.action_space
    if is_for_one_house or is_pettingzoo(env):
        return for_every_house(SavedAgent(path, house), house, str(path))
    return SavedAgent(path, env)


def is_import_path(name: str) -> bool:
    """Return whether a name has the form "package.module:attribute"."""
    module, _, attribute = name.partition(":")
    return attribute.isidentifier() and all(part.isidentifier() for part in module.split("."))


def import_agent(name: str) -> AgentLike:
    """Return the class, the factory or the agent that "package.module:attribute" names."""
    _search_current_folder()
    module, _, attribute = name.partition(":")
    return getattr(importlib.import_module(module), attribute)


def _search_current_folder() -> None:
    """An installed command does not look for modules in the current folder by itself."""
    if "" not in sys.path:
        sys.path.append("")


def instantiate(factory: Any, env: Env) -> Any:
    """Call a class or a factory, with the environment if it wants one. An agent is returned as it is."""
    is_class = isinstance(factory, type)
    if not is_class and any(hasattr(factory, method) for method in _AGENT_METHODS):
        return factory

    positional = [
        parameter
        for parameter in inspect.signature(factory).parameters.values()
        if parameter.kind in (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
    ]
    if not positional:
        return factory()
    first = positional[0]
    if not is_class and first.name in ("obs", "observation"):  # this function is itself the agent
        return factory
    wants_env = first.default is Parameter.empty or first.name == "env"
    return factory(env) if wants_env else factory()
