"""A network that was trained through the house's gradient, run on NumPy."""

from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from baselines.controllers.base import Controller, Reading, problem_of
from baselines.controllers.networks.features import Features
from baselines.controllers.networks.history import history_of
from baselines.controllers.networks.outputs import Outputs
from baselines.progress import say
from baselines.store.archive import describe, read_archive, write_archive
from microgrid_gym import Problem
from microgrid_gym.model.devices.base import ARRAYS
from microgrid_gym.model.knowledge import Knowledge
from microgrid_gym.support.arrays import Array
from microgrid_gym.support.files import PathLike

# The weights mean nothing apart from `Outputs` and `history_of`: a change to either needs a new version.
KIND, FORMAT_VERSION = "policy", 1


class Policy(NamedTuple):
    """Fixed features, then layers of (weights, biases) with ReLU between them. It runs in JAX too."""

    features: Features  # of the observation, followed on recorded days by the history
    layers: list[tuple[Any, Any]]

    def outputs(self, inputs: Any, xp: Any) -> Any:
        values = self.features(inputs)
        for weights, biases in self.layers[:-1]:
            values = xp.maximum(values @ weights + biases, 0)
        return values @ self.layers[-1][0] + self.layers[-1][1]

    def save(self, path: PathLike, header: dict[str, Any], facts: dict[str, Any]) -> None:
        arrays = {f"features_{name}": values for name, values in self.features._asdict().items()}
        for i, (weights, biases) in enumerate(self.layers):
            arrays |= {f"weights_{i}": weights, f"biases_{i}": biases}
        write_archive(
            path, KIND, FORMAT_VERSION, header | {"layers": len(self.layers), "facts": facts}, arrays
        )


def read_policy(path: PathLike, problem: Any, shape: str) -> tuple[Policy, dict[str, Any]]:
    """The policy and its facts. `shape` is what two problems must share for it to mean anything on both."""
    with read_archive(path, KIND, FORMAT_VERSION) as (header, arrays):
        if header["shape"] != shape:
            raise ValueError(
                f"{path} was trained on {header['problem']} ({header['shape']}), and cannot play {problem} "
                f"({shape})"
            )
        if not problem.answers_to(header["fingerprint"]):
            say(f"Note: {path} was trained on another problem ({header['problem']}).")
        features = Features(*(arrays[f"features_{name}"] for name in Features._fields))
        layers = [(arrays[f"weights_{i}"], arrays[f"biases_{i}"]) for i in range(header["layers"])]
        return Policy(features, layers), header["facts"]


class GradientAgent(Controller):
    """It used the model to learn, so it is not model-free RL. `facts` tells its origin."""

    def __init__(self, env: Any, policy: Policy, facts: dict[str, Any]) -> None:
        super().__init__(env)
        self.policy, self.facts, self.offline_s = policy, facts, facts["offline_s"]
        self._header = describe(problem_of(env)) | {"shape": _shape(self.problem)}
        self.reset()

    def reset(self) -> None:
        self._history: Array | None = None

    def inform(self, knowledge: Knowledge) -> None:
        self._history = history_of(knowledge, self.problem.step_h).joined()

    def decide(self, now: Reading) -> Array:
        inputs = now.observations
        if self.problem.is_recorded:
            if self._history is None or len(inputs) > 1:
                raise RuntimeError("this agent needs inform() before each act(): play it by backtest")
            inputs, self._history = np.column_stack([inputs, self._history[None]]), None
        outputs = self.policy.outputs(inputs.astype(np.float32), np)
        return self._outputs.action(outputs, now.observations).clip(-1, 1).astype(np.float32)

    @cached_property
    def _outputs(self) -> Outputs:
        return Outputs(self.problem, ARRAYS, np)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_outputs"}  # it holds closures

    def save(self, path: PathLike) -> None:
        self.policy.save(path, self._header, self.facts)

    @classmethod
    def load(cls, path: PathLike, env: Any) -> Self:
        return cls(env, *read_policy(path, problem_of(env), _shape(problem_of(env))))


def _shape(problem: Problem) -> str:
    days = "recorded days" if problem.is_recorded else f"episodes of {problem.steps * problem.step_h:g} hours"
    timing = "with" if problem.measure_first else "without"
    peaks = f"; peak charges: {len(problem.peaks)}" if problem.peaks else ""
    return f"{days}; {', '.join(problem.layout.action_names)}; {timing} measure_first{peaks}"
