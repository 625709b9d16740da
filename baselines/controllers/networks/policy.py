"""A policy network as plain arrays, and its two file formats."""

from types import ModuleType
from typing import Any, NamedTuple

from baselines.controllers.networks.features import Features
from baselines.progress import say
from baselines.store.archive import check_problem, describe, peek_header, read_archive, write_archive
from microgrid_gym import Problem
from microgrid_gym.model.district.problem import District
from microgrid_gym.support.files import PathLike

# Both formats hold the same arrays. A "network" outputs actions, and plays only the problem that it was
# trained on. A "policy" outputs shares of what each device admits, so it can play any problem of its shape.
NETWORK_FORMAT = "network"
POLICY_FORMAT = "policy"
# A "policy" means nothing apart from `outputs.py` and `history.py`: a change to either needs a new version.
FORMAT_VERSION = 1

Tensor = Any  # an array of NumPy or of JAX
Facts = dict[str, Any]  # how a network was trained, as JSON. It has at least "offline_s".


class Policy(NamedTuple):
    """Fixed features, then layers of (weights, biases) with ReLU between them. It runs in NumPy and JAX."""

    features: Features  # of the observation, followed on recorded days by the history
    layers: list[tuple[Tensor, Tensor]]

    def outputs(self, inputs: Tensor, xp: ModuleType) -> Tensor:
        """Run the network on a row of inputs for each house."""
        values = self.features(inputs)
        for weights, biases in self.layers[:-1]:
            values = xp.maximum(values @ weights + biases, 0)
        weights, biases = self.layers[-1]
        return values @ weights + biases


class StoredPolicy(NamedTuple):
    """What a file of either format holds."""

    policy: Policy
    facts: Facts
    outputs_actions: bool


def write_policy(path: PathLike, stored: StoredPolicy, problem: Problem | District) -> None:
    """Write a network that was trained on `problem`, in the format that suits its outputs."""
    arrays = {f"features_{name}": values for name, values in stored.policy.features._asdict().items()}
    for index, (weights, biases) in enumerate(stored.policy.layers):
        arrays[f"weights_{index}"] = weights
        arrays[f"biases_{index}"] = biases

    header: dict[str, Any] = dict(describe(problem))
    if not stored.outputs_actions:
        header["shape"] = _shape_of(problem)
    header["layers"] = len(stored.policy.layers)
    header["facts"] = stored.facts
    file_format = NETWORK_FORMAT if stored.outputs_actions else POLICY_FORMAT
    write_archive(path, file_format, FORMAT_VERSION, header, arrays)


def read_policy(path: PathLike, problem: Problem | District) -> StoredPolicy:
    """Read a file of either format, and check that its network can play `problem`."""
    outputs_actions = peek_header(path).get("format") != f"microgrid-gym {POLICY_FORMAT}"
    file_format = NETWORK_FORMAT if outputs_actions else POLICY_FORMAT
    with read_archive(path, file_format, FORMAT_VERSION) as (header, arrays):
        if outputs_actions:
            check_problem(path, header, problem)
        else:
            _check_shape(path, header, problem)
        features = Features(*(arrays[f"features_{name}"] for name in Features._fields))
        layers = [
            (arrays[f"weights_{index}"], arrays[f"biases_{index}"]) for index in range(header["layers"])
        ]
        facts = header["facts"]
        facts["offline_s"] = float(facts["offline_s"])
        return StoredPolicy(policy=Policy(features, layers), facts=facts, outputs_actions=outputs_actions)


def _check_shape(path: PathLike, header: dict[str, Any], problem: Problem | District) -> None:
    shape = _shape_of(problem)
    if header["shape"] != shape:
        raise ValueError(
            f"{path} was trained on {header['problem']} ({header['shape']}), and cannot play {problem} "
            f"({shape})"
        )
    if not problem.answers_to(header["fingerprint"]):
        say(f"Note: {path} was trained on another problem ({header['problem']}).")


def _shape_of(problem: Problem | District) -> str:
    """Describe what two problems must share for one "policy" to play both. Files hold this very text."""
    episodes = f"episodes of {problem.steps * problem.step_h:g} hours"
    devices = ", ".join(problem.layout.action_names)
    if isinstance(problem, District):
        return f"a district; {episodes}; {devices}"

    days = "recorded days" if problem.is_recorded else episodes
    timing = "with" if problem.measure_first else "without"
    peaks = f"; peak charges: {len(problem.peaks)}" if problem.peaks else ""
    return f"{days}; {devices}; {timing} measure_first{peaks}"
