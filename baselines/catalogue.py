"""From the names on a command line to agents."""

import importlib
import inspect
import sys
from collections.abc import Callable
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from baselines._archive import peek_header
from baselines.agent import problem_of
from baselines.cache import trained
from baselines.mpc import MPC, HybridMPC, ScenarioMPC
from baselines.oracle import PerfectForesight
from baselines.rl import require_extra
from baselines.rl.network import NetworkAgent
from baselines.rule import RuleBased
from baselines.sddp.agents import SDDP, MarkovSDDP
from baselines.shipped import pretrained

# Each takes the environment, and whether shipped cuts may be used.
_QUICK: dict[str, Callable[[Any, bool], Any]] = {
    "idle-battery": lambda env, shipped: RuleBased(env, use_battery=False),
    "rule": lambda env, shipped: RuleBased(env),
    "mpc": lambda env, shipped: MPC(env),
    "scenario-mpc": lambda env, shipped: ScenarioMPC(env),
    "ppo": lambda env, shipped: pretrained("ppo", env),
    "imitation": lambda env, shipped: pretrained("imitation", env),
    "oracle": lambda env, shipped: PerfectForesight(env),
}
_WITH_CUTS: dict[str, Callable[[Any, bool], Any]] = {
    "sddp": lambda env, shipped: trained(SDDP(env), shipped),
    "markov-sddp": lambda env, shipped: trained(MarkovSDDP(env), shipped),
    "hybrid-mpc": lambda env, shipped: HybridMPC(env, trained(SDDP(env), shipped)),
}
_NAMED = _QUICK | _WITH_CUTS


def build_agents(names: list[str], env: Any, use_shipped: bool = True) -> dict[str, Any]:
    """Each name is one of ours, the path of a saved agent, or module:Class."""
    if "" in names or len(set(names)) < len(names):
        raise ValueError(f"the list of agents has an empty or a repeated name: {','.join(names)!r}")
    # Training comes last, so that a mistake in the list shows at once.
    built = {name: _build(name, env, use_shipped) for name in sorted(names, key=_WITH_CUTS.__contains__)}
    return {name: built[name] for name in names}


def _build(name: str, env: Any, use_shipped: bool) -> Any:
    if name in _NAMED:
        return _NAMED[name](env, use_shipped)
    for path in (Path(name).expanduser(), Path(f"{name}.zip").expanduser()):
        if path.exists():
            return _load(path, env)
    module, _, attribute = name.partition(":")
    if attribute.isidentifier() and all(part.isidentifier() for part in module.split(".")):
        return _instantiate(module, attribute, env)
    hint = "".join(f" Did you mean {each!r}?" for each in get_close_matches(name.lower(), _NAMED, 1))
    raise ValueError(
        f"unknown agent {name!r}: it is not a saved agent's path, module:Class, or one of "
        f"{', '.join(_NAMED)}.{hint}"
    )


def _load(path: Path, env: Any) -> Any:
    if path.suffix == ".npz":
        kind = {"SDDP": SDDP, "MarkovSDDP": MarkovSDDP}.get(str(peek_header(path).get("agent")), NetworkAgent)
        return kind.load(path, problem_of(env))  # type: ignore[attr-defined]
    require_extra()
    from baselines.rl.loading import SavedAgent

    return SavedAgent(path, env)


def _instantiate(module: str, attribute: str, env: Any) -> Any:
    if "" not in sys.path:
        sys.path.append("")  # an installed command does not look in the current folder by itself
    try:
        kind = getattr(importlib.import_module(module), attribute)
        parameters = inspect.signature(kind).parameters.values()
        first = next(
            (each for each in parameters if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD)),
            None,
        )
        return kind(env) if first and (first.default is first.empty or first.name == "env") else kind()
    except Exception as error:
        raise ValueError(
            f"cannot build the agent {module}:{attribute}: {type(error).__name__}: {error}"
        ) from error
