"""From the names on a command line to agents."""

import importlib
import inspect
import sys
from collections.abc import Callable, Collection
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from baselines.agents.sb3_files import SavedAgent
from baselines.controllers.base import problem_of
from baselines.controllers.mpc.hybrid import HybridMPC
from baselines.controllers.mpc.scenario import ScenarioMPC
from baselines.controllers.mpc.single import MPC
from baselines.controllers.networks.network import NetworkAgent
from baselines.controllers.planning.oracle import PerfectForesight
from baselines.controllers.rules.rule import RuleBased, SelfConsumption
from baselines.controllers.rules.timer import Timer
from baselines.controllers.sddp.agents import SDDP, MarkovSDDP
from baselines.controllers.shipped import pretrained, trained
from baselines.store.archive import peek_header
from baselines.store.run import BEST_POLICY, GRADIENT, LATEST_POLICY, RECORD, Run

# Each takes the environment.
RULES: dict[str, Callable[[Any], Any]] = {
    "idle-battery": lambda env: RuleBased(env, use_battery=False),
    "rule": RuleBased,
    "self-consumption": SelfConsumption,
    "timer": Timer,
}
_QUICK: dict[str, Callable[[Any], Any]] = RULES | {
    "mpc": MPC,
    "scenario-mpc": ScenarioMPC,
    "ppo": lambda env: pretrained("ppo", env),
    "gradient": lambda env: pretrained("gradient", env),
    "imitation": lambda env: pretrained("imitation", env),
    "oracle": PerfectForesight,
}
# These also take whether shipped cuts may be used.
_WITH_CUTS: dict[str, Callable[[Any, bool], Any]] = {
    "sddp": lambda env, shipped: trained(SDDP(env), shipped),
    "markov-sddp": lambda env, shipped: trained(MarkovSDDP(env), shipped),
    "hybrid-mpc": lambda env, shipped: HybridMPC(env, trained(SDDP(env), shipped)),
}
_AGENTS_METHODS = ("act", "predict", "forward", "reset", "inform")  # a factory has none of these


def check_names(names: list[str]) -> None:
    if not names or "" in names or len(set(names)) < len(names):
        raise ValueError(f"the list of agents has an empty or a repeated name: {','.join(names)!r}")


def build_agents(names: list[str], env: Any, use_shipped: bool = True) -> dict[str, Any]:
    """Each name is one of ours, the path of a saved agent, or module:Class."""
    check_names(names)
    built = {}
    # Training comes last, so that mistakes show at once.
    for name in sorted(names, key=_WITH_CUTS.__contains__):
        if name in _WITH_CUTS:
            built[name] = _WITH_CUTS[name](env, use_shipped)
        else:
            built[name] = _QUICK[name](env) if name in _QUICK else users_agent(name, env, _QUICK | _WITH_CUTS)
    return {name: built[name] for name in names}


def users_agent(
    name: str, env: Any, ours: Collection[str], load: Callable[[Path, Any], Any] | None = None
) -> Any:
    """The agent at a path, or in a module. `ours` are the names to suggest if it is neither."""
    if "" not in sys.path:
        sys.path.append("")  # an installed command does not look in the current folder by itself
    for path in (Path(name).expanduser(), Path(f"{name}.zip").expanduser()):
        if path.exists():
            return (load or load_agent)(path, env)
    module, _, attribute = name.partition(":")
    if attribute.isidentifier() and all(part.isidentifier() for part in module.split(".")):
        try:
            return instantiate(getattr(importlib.import_module(module), attribute), env)
        except Exception as error:
            raise ValueError(f"cannot build the agent {name}: {type(error).__name__}: {error}") from error
    hint = "".join(f" Did you mean {each!r}?" for each in get_close_matches(name.lower(), list(ours), 1))
    raise ValueError(
        f"unknown agent {name!r}: it is not a saved agent's path, module:Class, or one of "
        f"{', '.join(ours)}.{hint}"
    )


def policy_path(path: Path) -> Path:
    """For the folder of a gradient run, its policy. Any other path stays as it is."""
    if (path / RECORD).exists() and Run.read(path).algorithm == GRADIENT:
        return path / (BEST_POLICY if (path / BEST_POLICY).exists() else LATEST_POLICY)
    return path


def load_agent(path: Path, env: Any) -> Any:
    path = policy_path(path)
    if path.suffix != ".npz":
        return SavedAgent(path, env)
    header = peek_header(path)
    kind: Any = {"SDDP": SDDP, "MarkovSDDP": MarkovSDDP}.get(str(header.get("agent")), NetworkAgent)
    return kind.load(path, problem_of(env))


def instantiate(kind: Any, env: Any) -> Any:
    """Call a class or a factory, with the environment if it wants one. An agent is returned as it is."""
    if not isinstance(kind, type) and any(hasattr(kind, name) for name in _AGENTS_METHODS):
        return kind
    parameters = inspect.signature(kind).parameters.values()
    positional = [
        each for each in parameters if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD)
    ]
    if not positional:
        return kind()
    first = positional[0]
    if not isinstance(kind, type) and first.name in ("obs", "observation"):
        return kind
    return kind(env) if first.default is first.empty or first.name == "env" else kind()
