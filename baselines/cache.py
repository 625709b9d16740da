"""Trained cuts on disk, by problem and settings, so that a second run starts at once."""

import hashlib
import json
import os
from pathlib import Path
from typing import TypeVar

from platformdirs import user_cache_path

from baselines._progress import say
from baselines.sddp.agents import SDDP, MarkovSDDP
from baselines.sddp.storage import FORMAT_VERSION
from baselines.shipped import is_shipped, pretrained
from microgrid_gym._files import check_writable

CutAgent = TypeVar("CutAgent", bound=SDDP | MarkovSDDP)


def cache_path(agent: SDDP | MarkovSDDP) -> Path:
    folder = Path(os.environ.get("MICROGRID_CACHE") or user_cache_path("microgrid-gym"))
    key = json.dumps([FORMAT_VERSION, agent.problem.fingerprint, agent._settings], sort_keys=True)
    return folder / f"{agent._kind}-{hashlib.sha256(key.encode()).hexdigest()[:20]}.npz"


def trained(agent: CutAgent, use_shipped: bool = True) -> CutAgent:
    """The agent with cuts: shipped ones if they match it, else cached ones, else new ones that are cached."""
    if use_shipped and is_shipped(agent.problem):
        shipped = pretrained("sddp" if isinstance(agent, SDDP) else "markov-sddp", agent.problem)
        if shipped._settings == agent._settings:
            return shipped
    path: Path | None
    path = cache_path(agent)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.exists():
            try:
                agent._resume(path)
            except ValueError as error:
                say(f"Rebuilding a damaged cache: {error}")
                path.unlink()
        if not agent.converged:
            check_writable(path)
    except OSError as error:
        say(f"Training without a cache: {error}")
        path = None
    if not agent.converged:
        say(f"Training {agent._kind} for {agent.problem}")
        agent.train(checkpoint=path)
    return agent
