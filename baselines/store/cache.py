"""Trained agents on disk, by problem and settings, so that a second run starts at once."""

import hashlib
import json
import os
from pathlib import Path
from typing import Any, Protocol

from platformdirs import user_cache_path

from baselines.progress import say
from microgrid_gym import Problem
from microgrid_gym.support.files import check_writable

_KEY_VERSION = 1


class Trainable(Protocol):
    """What the cache needs of an agent."""

    kind: str
    problem: Problem
    settings: dict[str, Any]
    converged: bool

    def resume(self, path: Path) -> None: ...

    def train(self, *, checkpoint: Path | None) -> Any: ...


def cache_folder() -> Path:
    return Path(os.environ.get("MICROGRID_CACHE") or user_cache_path("microgrid-gym"))


def cache_path(agent: Trainable) -> Path:
    """Return the agent's file in the cache. Its name is a hash of the problem and the settings."""
    key = json.dumps([_KEY_VERSION, agent.problem.fingerprint, agent.settings], sort_keys=True)
    return cache_folder() / f"{agent.kind}-{hashlib.sha256(key.encode()).hexdigest()[:20]}.npz"


def train_with_cache(agent: Trainable) -> None:
    """Train the agent, from its cached file if there is a sound one, and save what it learns there."""
    path = cache_path(agent)
    checkpoint: Path | None = path
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.exists():
            try:
                agent.resume(path)
            except ValueError as error:
                say(f"Rebuilding an outdated or damaged cache: {error}")
                path.unlink()
        if not agent.converged:
            check_writable(path)
    except OSError as error:
        say(f"Training without a cache: {error}")
        checkpoint = None
    if not agent.converged:
        say(f"Training {agent.kind} for {agent.problem}")
        agent.train(checkpoint=checkpoint)
