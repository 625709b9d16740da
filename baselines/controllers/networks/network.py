"""A trained policy as plain arrays, run on NumPy."""

from typing import Any, Self

import numpy as np

from baselines.controllers.base import Controller, Reading, problem_of
from baselines.controllers.networks.features import Features
from baselines.store.archive import check_problem, describe, read_archive, write_archive
from microgrid_gym.support.arrays import Array
from microgrid_gym.support.files import PathLike

FORMAT_VERSION = 1


class NetworkAgent(Controller):
    """Fixed features, then layers of (weights, biases) with ReLU between them. `facts` tells its origin."""

    def __init__(
        self, env: Any, features: Features, layers: list[tuple[Array, Array]], facts: dict[str, Any]
    ) -> None:
        super().__init__(env)
        self.features, self._layers, self.facts = features, layers, facts
        self.offline_s = facts["offline_s"]

    def decide(self, now: Reading) -> Array:
        values = self.features(np.asarray(now.observations, np.float32))
        for weights, biases in self._layers[:-1]:
            values = np.maximum(values @ weights + biases, 0)
        return (values @ self._layers[-1][0] + self._layers[-1][1]).clip(-1, 1)

    def save(self, path: PathLike) -> None:
        arrays = {f"features_{name}": values for name, values in self.features._asdict().items()}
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
