"""A policy network as plain arrays, and its three file formats."""

from types import ModuleType
from typing import Any, NamedTuple

from baselines.controllers.networks.features import Features
from baselines.controllers.networks.squash import Squash
from baselines.progress import say
from baselines.store.archive import check_problem, describe, peek_header, read_archive, write_archive
from microgrid_gym import Problem
from microgrid_gym.model.district.problem import District
from microgrid_gym.support.files import PathLike

# A "network" outputs actions, and plays only the problem that it was trained on. A "policy" outputs shares of
# what each device admits. An "actor" outputs actions through a `Squash`. Those two play any problem of their
# shape.
NETWORK_FORMAT = "network"
POLICY_FORMAT = "policy"
ACTOR_FORMAT = "actor"
# A "policy" means nothing apart from `outputs.py` and `history.py`, nor an "actor" apart from the formula in
# `squash.py`: a change to those needs a new version.
FORMAT_VERSION = 1

Tensor = Any  # an array of NumPy or of JAX
Layers = list[tuple[Tensor, Tensor]]  # the weights and the biases of each
Facts = dict[str, Any]  # how a network was trained, as JSON. It has at least "offline_s".


class Policy(NamedTuple):
    """Fixed features, then layers of (weights, biases) with ReLU between them. It runs in NumPy and JAX."""

    features: Features  # of the observation, followed on recorded days by the history
    layers: Layers
    squash: Squash | None = None  # only an actor has one

    def outputs(self, inputs: Tensor, xp: ModuleType) -> Tensor:
        """Run the network on a row of inputs for each house."""
        values = self.features(inputs)
        for weights, biases in self.layers[:-1]:
            values = xp.maximum(values @ weights + biases, 0)
        weights, biases = self.layers[-1]
        outputs = values @ weights + biases
        return outputs if self.squash is None else self.squash.actions(outputs, xp)


class StoredPolicy(NamedTuple):
    """What a file of any of the formats holds."""

    policy: Policy
    facts: Facts
    outputs_actions: bool
    critic: Layers | None = None  # an actor's, for a run that may go on


def write_policy(path: PathLike, stored: StoredPolicy, problem: Problem | District) -> None:
    """Write a network that was trained on `problem`, in the format that suits its outputs."""
    policy = stored.policy
    arrays = {f"features_{name}": values for name, values in policy.features._asdict().items()}
    arrays |= _named_layers(policy.layers, prefix="")
    file_format = NETWORK_FORMAT if stored.outputs_actions else POLICY_FORMAT
    if policy.squash is not None:
        file_format = ACTOR_FORMAT
        arrays |= {f"squash_{name}": values for name, values in policy.squash._asdict().items()}

    header: dict[str, Any] = dict(describe(problem))
    if file_format != NETWORK_FORMAT:
        header["shape"] = _shape_of(problem)
    header["layers"] = len(policy.layers)
    if stored.critic is not None:
        header["critic_layers"] = len(stored.critic)
        arrays |= _named_layers(stored.critic, prefix="critic_")
    header["facts"] = stored.facts
    write_archive(path, file_format, FORMAT_VERSION, header, arrays)


def read_policy(path: PathLike, problem: Problem | District) -> StoredPolicy:
    """Read a file of any of the formats, and check that its network can play `problem`."""
    file_format = str(peek_header(path).get("format")).removeprefix("microgrid-gym ")
    if file_format not in (POLICY_FORMAT, ACTOR_FORMAT):
        file_format = NETWORK_FORMAT
    with read_archive(path, file_format, FORMAT_VERSION) as (header, arrays):
        if file_format == NETWORK_FORMAT:
            check_problem(path, header, problem)
        else:
            _check_shape(path, header, problem)
        features = Features(*(arrays[f"features_{name}"] for name in Features._fields))
        layers = _read_layers(arrays, header["layers"], prefix="")
        squash = None
        if file_format == ACTOR_FORMAT:
            squash = Squash(*(arrays[f"squash_{name}"] for name in Squash._fields))
        critic = None
        if "critic_layers" in header:
            critic = _read_layers(arrays, header["critic_layers"], prefix="critic_")
        facts = header["facts"]
        facts["offline_s"] = float(facts["offline_s"])
        return StoredPolicy(
            policy=Policy(features, layers, squash),
            facts=facts,
            outputs_actions=file_format != POLICY_FORMAT,
            critic=critic,
        )


def _named_layers(layers: Layers, prefix: str) -> dict[str, Tensor]:
    arrays = {}
    for index, (weights, biases) in enumerate(layers):
        arrays[f"{prefix}weights_{index}"] = weights
        arrays[f"{prefix}biases_{index}"] = biases
    return arrays


def _read_layers(arrays: dict[str, Tensor], count: int, prefix: str) -> Layers:
    return [(arrays[f"{prefix}weights_{index}"], arrays[f"{prefix}biases_{index}"]) for index in range(count)]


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
    """Describe what two problems must share for one "policy" or "actor" to play both. Files hold it."""
    episodes = f"episodes of {problem.steps * problem.step_h:g} hours"
    devices = ", ".join(problem.layout.action_names)
    if isinstance(problem, District):
        return f"a district; {episodes}; {devices}"

    days = "recorded days" if problem.is_recorded else episodes
    timing = "with" if problem.measure_first else "without"
    peaks = f"; peak charges: {len(problem.peaks)}" if problem.peaks else ""
    return f"{days}; {devices}; {timing} measure_first{peaks}"
