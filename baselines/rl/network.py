"""A trained policy as plain arrays, run on NumPy."""

from typing import Any, Self

import numpy as np

from baselines._archive import check_problem, describe, read_archive, write_archive
from baselines.agent import Controller, problem_of
from baselines.rl.features import Features
from microgrid_gym._arrays import Array
from microgrid_gym._files import PathLike

FORMAT_VERSION = 1


class NetworkAgent(Controller):
    """Fixed features, then layers of (weights, biases) with ReLU between them. `facts` tells its origin."""

    def __init__(
        self, env: Any, features: Features, layers: list[tuple[Array, Array]], facts: dict[str, Any]
    ) -> None:
        super().__init__(env)
        self._features, self._layers, self.facts = features, layers, facts
        self.offline_s = facts["offline_s"]

    def act(self, observation: Array) -> Array:
        return self._act_together(self._read(observation).t, np.asarray(observation, np.float32))

    def _act_together(self, t: int, observations: Array) -> Array:
        values = self._features(observations)
        for weights, biases in self._layers[:-1]:
            values = np.maximum(values @ weights + biases, 0)
        return (values @ self._layers[-1][0] + self._layers[-1][1]).clip(-1, 1)

    def save(self, path: PathLike) -> None:
        arrays = {f"features_{name}": values for name, values in self._features._asdict().items()}
        for i, (weights, biases) in enumerate(self._layers):
            arrays |= {f"weights_{i}": weights, f"biases_{i}": biases}
        header = describe(self.problem) | {"layers": len(self._layers), "facts": self.facts}
        write_archive(path, "network", FORMAT_VERSION, header, arrays)

    @classmethod
    def load(cls, path: PathLike, env: Any) -> Self:
        with read_archive(path, "network", FORMAT_VERSION) as (header, arrays):
            check_problem(path, header, problem_of(env))
            features = Features(*(arrays[f"features_{name}"] for name in Features._fields))
            layers = [(arrays[f"weights_{i}"], arrays[f"biases_{i}"]) for i in range(header["layers"])]
            return cls(env, features, layers, header["facts"])
