"""The names of our controllers. `compare`, `backtest` and the command line all look them up here.

To add a controller, write its class in `controllers/`, and give it a line in `REGISTRY`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from functools import partial

from baselines.controllers.base import Controller, EnvOrProblem, problem_of
from baselines.controllers.district.base import EachAlone, district_of
from baselines.controllers.district.dadp import DADP
from baselines.controllers.district.planning import DistrictMPC, DistrictOracle
from baselines.controllers.mpc.hybrid import HybridMPC
from baselines.controllers.mpc.scenario import ScenarioMPC
from baselines.controllers.mpc.single import MPC
from baselines.controllers.planning.oracle import PerfectForesight
from baselines.controllers.protocols import Agent
from baselines.controllers.recorded.adaptive import adaptive
from baselines.controllers.recorded.rolling import RollingMPC
from baselines.controllers.rules.rule import RuleBased, SelfConsumption
from baselines.controllers.rules.timer import Timer
from baselines.controllers.sddp.agents import SDDP, MarkovSDDP
from baselines.controllers.shipped import pretrained, trained

Builder = Callable[..., Agent]  # it takes the environment


class TaskKind(Enum):
    """What an agent is to play. Messages use the values."""

    HOUSE = "one house"
    DISTRICT = "a district"
    RECORDED = "a back-test"

    @classmethod
    def of(cls, env: EnvOrProblem) -> "TaskKind":
        """Return the kind of an environment or a problem."""
        if district_of(env) is not None:
            return cls.DISTRICT
        return cls.RECORDED if problem_of(env).is_recorded else cls.HOUSE


@dataclass(frozen=True, kw_only=True)
class Entry:
    """How to build a controller for each kind of task. None means that it does not apply.

    Attributes:
        trains: Whether building it may take minutes. Such agents are built last, so that a mistake in any
            other shows at once.
        has_cuts: Whether its builder takes `use_shipped`, which allows the shipped cuts.
    """

    house: Builder | None = None
    district: Builder | None = None
    recorded: Builder | None = None
    trains: bool = False
    has_cuts: bool = False

    def builder(self, kind: TaskKind) -> Builder | None:
        """Return the builder for this kind of task."""
        builders = {
            TaskKind.HOUSE: self.house,
            TaskKind.DISTRICT: self.district,
            TaskKind.RECORDED: self.recorded,
        }
        return builders[kind]


def in_each_house(build: Callable[..., Controller]) -> Builder:
    """Return the builder of a district in which each house runs a controller that knows of no other."""
    return lambda env: EachAlone(env, build)


def everywhere(build: Callable[..., Controller]) -> Entry:
    """Return the entry of a controller for one house that can play every kind of task."""
    return Entry(house=build, district=in_each_house(build), recorded=build)


def _sddp(env: EnvOrProblem, use_shipped: bool = True) -> SDDP:
    return trained(SDDP(problem_of(env)), use_shipped)


def _markov_sddp(env: EnvOrProblem, use_shipped: bool = True) -> MarkovSDDP:
    return trained(MarkovSDDP(problem_of(env)), use_shipped)


def _hybrid_mpc(env: EnvOrProblem, use_shipped: bool = True) -> HybridMPC:
    return HybridMPC(problem_of(env), _sddp(env, use_shipped))


REGISTRY: dict[str, Entry] = {
    "idle-battery": everywhere(partial(RuleBased, use_battery=False)),
    "rule": everywhere(RuleBased),
    "self-consumption": everywhere(SelfConsumption),
    "timer": everywhere(Timer),
    "mpc": Entry(house=MPC, district=DistrictMPC, recorded=RollingMPC),
    "scenario-mpc": Entry(house=ScenarioMPC),
    "hybrid-mpc": Entry(house=_hybrid_mpc, trains=True, has_cuts=True),
    "sddp": Entry(house=_sddp, trains=True, has_cuts=True),
    "markov-sddp": Entry(house=_markov_sddp, trains=True, has_cuts=True),
    "selfish": Entry(district=in_each_house(_markov_sddp), trains=True),
    "dadp": Entry(district=DADP, trains=True),
    "adaptive": Entry(recorded=adaptive),
    "ppo": Entry(house=partial(pretrained, "ppo")),
    "imitation": Entry(house=partial(pretrained, "imitation")),
    "gradient": Entry(house=partial(pretrained, "gradient"), district=partial(pretrained, "gradient")),
    "paired": Entry(house=partial(pretrained, "paired"), district=partial(pretrained, "paired")),
    "oracle": Entry(house=PerfectForesight, district=DistrictOracle, recorded=PerfectForesight),
}


def names_for(kind: TaskKind) -> list[str]:
    """Return the names of the controllers that can play this kind of task."""
    return [name for name, entry in REGISTRY.items() if entry.builder(kind) is not None]


def build_registered(name: str, env: EnvOrProblem, use_shipped: bool = True) -> Agent:
    """Build the controller of this name for `env`."""
    entry = REGISTRY[name]
    kind = TaskKind.of(env)
    build = entry.builder(kind)
    if build is None:
        raise ValueError(f"{name} cannot play {kind.value}: choose from {', '.join(names_for(kind))}")
    return build(env, use_shipped=use_shipped) if entry.has_cuts else build(env)
