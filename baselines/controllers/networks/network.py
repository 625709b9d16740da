"""The agent that plays a trained network for one house, on NumPy."""

from functools import cached_property
from typing import Any, Self

import numpy as np

from baselines.controllers.base import Controller, EnvOrProblem, Reading, problem_of
from baselines.controllers.networks.history import history_of
from baselines.controllers.networks.outputs import Outputs
from baselines.controllers.networks.policy import Facts, Policy, StoredPolicy, read_policy, write_policy
from microgrid_gym.model.backends import ARRAYS
from microgrid_gym.model.knowledge import Knowledge
from microgrid_gym.support.arrays import Array
from microgrid_gym.support.files import PathLike


class NetworkAgent(Controller):
    """Plays a network that was trained by PPO, imitation, the paired learner or the gradient learner.

    Args:
        env: The environment, or its problem.
        policy: The network.
        facts: How it was trained.
        outputs_actions: Whether the network's outputs are the action itself, as all but the gradient
            learner's are. Those are shares of what each device admits (see `outputs.py`), and on
            recorded days the network also takes the history (see `history.py`).
    """

    is_deterministic = True
    keeps_problem = True

    def __init__(
        self, env: EnvOrProblem, policy: Policy, facts: Facts, *, outputs_actions: bool = False
    ) -> None:
        super().__init__(env)
        self.policy = policy
        self.facts = facts
        self.outputs_actions = outputs_actions
        self.offline_s = facts["offline_s"]
        self.training_readings = facts.get("readings")
        self._trained_on = problem_of(env)  # a file names the whole problem, not the part that is observed
        self._takes_history = self.problem.is_recorded and not outputs_actions
        self.reset()

    def reset(self) -> None:
        self._history: Array | None = None

    def inform(self, knowledge: Knowledge) -> None:
        if self._takes_history:
            self._history = history_of(knowledge, self.problem.step_h).joined()

    def decide(self, reading: Reading) -> Array:
        inputs = reading.observations
        if self._takes_history:
            if self._history is None or len(inputs) > 1:
                raise RuntimeError("this agent needs inform() before each act(): play it by backtest")
            inputs = np.column_stack([inputs, self._history[None]])
            self._history = None  # it holds for one step

        outputs = self.policy.outputs(np.asarray(inputs, np.float32), np)
        if self.outputs_actions:
            return outputs.clip(-1, 1)
        return self._outputs.action(outputs, reading.observations).clip(-1, 1).astype(np.float32)

    @cached_property
    def _outputs(self) -> Outputs:
        return Outputs(self.problem, ARRAYS, np)

    def __getstate__(self) -> dict[str, Any]:
        # `_outputs` holds closures, which do not pickle. It is rebuilt on first use.
        return {name: value for name, value in vars(self).items() if name != "_outputs"}

    def save(self, path: PathLike) -> None:
        """Write the network to an .npz file."""
        stored = StoredPolicy(policy=self.policy, facts=self.facts, outputs_actions=self.outputs_actions)
        write_policy(path, stored, self._trained_on)

    @classmethod
    def load(cls, path: PathLike, env: EnvOrProblem) -> Self:
        """Read a file in the "network", the "policy" or the "actor" format."""
        stored = read_policy(path, problem_of(env))
        return cls(env, stored.policy, stored.facts, outputs_actions=stored.outputs_actions)
