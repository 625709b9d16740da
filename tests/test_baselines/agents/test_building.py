"""A house, a district and a back-test take their agents in the same forms."""

import re
import sys
from pathlib import Path
from typing import NamedTuple

import gymnasium as gym
import numpy as np
import pytest
from districts import DISTRICT, write_district
from support import ROOT, home, house, make, microgrid

from baselines import RuleBased, Timer, backtest, compare, district_agent
from baselines.agents.building import build_agents
from baselines.agents.registry import REGISTRY, Entry, TaskKind, everywhere, names_for
from baselines.controllers.base import Controller
from baselines.controllers.district.network import DistrictNetwork, district_features
from baselines.controllers.networks.features import features_for
from baselines.controllers.networks.network import NetworkAgent
from baselines.controllers.networks.policy import Policy
from baselines.controllers.protocols import is_deterministic, keeps_problem

KINDS = list(TaskKind)
HOURLY = "step_minutes = 60\n"


class Setting(NamedTuple):
    kind: TaskKind
    env: gym.Env

    def costs(self, agents):
        """Each agent's mean cost, by label."""
        if self.kind is TaskKind.RECORDED:
            return backtest(self.env, agents, progress=False).summary["cost_per_day"].to_dict()
        return compare(self.env, agents, 2, progress=False).summary["cost"].to_dict()

    def save_network(self, path):
        """Save a network with random weights, and return its agent."""
        problem = self.env.unwrapped.problem
        is_district = self.kind is TaskKind.DISTRICT
        features = district_features(problem) if is_district else features_for(problem)
        weights = np.random.default_rng(0).normal(0, 0.1, (len(features.biases), 3)).astype(np.float32)
        policy = Policy(features, [(weights, np.zeros(3, np.float32))])
        if is_district:
            agent = DistrictNetwork(self.env, policy, {"offline_s": 0.0})
        else:
            agent = NetworkAgent(self.env, policy, {"offline_s": 0.0}, outputs_actions=True)
        agent.save(path)
        return agent


@pytest.fixture(params=KINDS, ids=lambda kind: kind.name.lower())
def setting(request):
    if request.param is TaskKind.HOUSE:
        env = house(step_minutes=60)
    elif request.param is TaskKind.DISTRICT:
        # Exports that pay more than imports leave it without a bound, which would take long to find.
        tariff = "tariff.export_eur_per_kwh = 0.5"
        path = write_district(tariff, flat=(HOURLY, 2), villa=(HOURLY + "battery.capacity_kwh = 8", 1))
        env = gym.make(DISTRICT, config=path)
    else:
        env = gym.make("Microgrid-Recorded-v0", config=home(10, 8))
    return Setting(request.param, env)


class FillsTheBattery(Controller):
    def decide(self, now):
        return np.tile([0.5, 0.0, 0.0], (len(now.stocks), 1))


class FillsItByAct(RuleBased):
    def act(self, observation):
        return np.array([0.5, 0.0, 0.0])


def test_every_form_gives_the_same_score(setting, monkeypatch):
    Path("own_timer.py").write_text("from baselines import Timer as Mine\n")
    monkeypatch.setattr(sys, "path", [*sys.path, str(Path.cwd())])
    network = setting.save_network("network.npz")
    is_district = setting.kind is TaskKind.DISTRICT
    timer = district_agent("timer", setting.env) if is_district else Timer(setting.env)

    expected = setting.costs({"timer": timer, "network.npz": network})
    assert expected["timer"] != pytest.approx(expected["network.npz"])
    assert setting.costs("timer, network.npz") == expected
    assert setting.costs(["timer", "network.npz"]) == expected
    assert setting.costs(("timer", Path("network.npz"))) == expected
    assert setting.costs(Path("network.npz")) == {"network.npz": expected["network.npz"]}

    timers = {"name": "timer", "class": Timer, "module": "own_timer:Mine"}
    networks = {"text": "network.npz", "path": Path("network.npz")}
    costs = setting.costs(timers | networks)
    assert list(costs) == [*timers, *networks]
    assert costs == dict.fromkeys(timers, expected["timer"]) | dict.fromkeys(
        networks, expected["network.npz"]
    )


def test_a_users_controller_class_is_scored_by_what_it_overrides(setting):
    def plain(observation):
        return np.tile([0.5, 0.0, 0.0], setting.env.action_space.shape[0] // 3)

    costs = setting.costs({"plain": plain, "decide": FillsTheBattery, "act": FillsItByAct, "rule": "rule"})
    assert costs["decide"] == pytest.approx(costs["plain"])
    assert costs["act"] == pytest.approx(costs["plain"])
    assert costs["rule"] != pytest.approx(costs["plain"])


def test_one_line_in_the_registry_adds_a_controller(setting, monkeypatch):
    monkeypatch.setitem(REGISTRY, "filler", everywhere(FillsTheBattery))
    costs = setting.costs({"name": "filler", "class": FillsTheBattery})
    assert costs["name"] == costs["class"]


def test_a_name_for_another_kind_of_task_lists_those_that_apply(setting):
    name, its_kind, one_that_applies = {
        TaskKind.HOUSE: ("dadp", "a district", "markov-sddp"),
        TaskKind.DISTRICT: ("adaptive", "a back-test", "selfish"),
        TaskKind.RECORDED: ("gradient", "one house or a district", "adaptive"),
    }[setting.kind]
    with pytest.raises(ValueError, match=f"'{name}' is for {its_kind}\\.") as error:
        setting.costs([name])
    choices = str(error.value).partition("choose from")[2]
    assert one_that_applies in choices
    assert name not in choices


@pytest.mark.parametrize(
    ("agents", "error", "cause"),
    [
        ([], ValueError, "at least one"),
        ({}, ValueError, "at least one"),
        ("rule,,timer", ValueError, "empty or a repeated"),
        (["rule", "rule"], ValueError, "empty or a repeated"),
        ([RuleBased], TypeError, "in a mapping"),
        (None, TypeError, "in a mapping"),
        ({1: "rule"}, ValueError, "must be text"),
        ({"mine": 1}, TypeError, "neither act"),
        ("timre", ValueError, "Did you mean 'timer'"),
        ([Path("rule")], FileNotFoundError, "no saved agent at rule"),
        ("no_such_module:Agent", ValueError, "cannot build the agent"),
    ],
)
def test_mistakes_get_the_same_error_everywhere(setting, agents, error, cause):
    with pytest.raises(error, match=cause):
        setting.costs(agents)


def test_a_file_may_have_a_name_that_is_ours_for_another_kind_of_task(monkeypatch):
    setting = Setting(TaskKind.HOUSE, house(step_minutes=60))
    network = setting.save_network("mine.npz")
    monkeypatch.setitem(REGISTRY, "mine.npz", Entry(district=RuleBased))
    assert setting.costs(["mine.npz"]) == setting.costs({"mine.npz": network})


@pytest.mark.parametrize(
    "mistake", [{"agents": ["sddp", "sdpp"]}, {"episodes": 0}, {"workers": 0}, {"reference": "rule"}], ids=str
)
def test_a_mistake_shows_before_anything_trains(mistake, monkeypatch):
    monkeypatch.setitem(REGISTRY, "sddp", Entry(house=lambda env: pytest.fail("it trained"), trains=True))
    with pytest.raises(ValueError, match=r"sdpp|episodes|workers|reference"):
        compare(make(), **{"agents": ["sddp"]} | mistake)


@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.name.lower())
def test_our_controllers_declare_what_spares_the_harness_work(kind):
    if kind is TaskKind.RECORDED:
        env = gym.make("Microgrid-Recorded-v0", config=home(10, 8))
    else:
        env = make() if kind is TaskKind.HOUSE else gym.make(DISTRICT, season="summer")
    # Both declarations are optional, and `keeps_problem` is wrong for a controller that reads today's prices.
    declaring = {"rule", "timer", "mpc", "sddp", "dadp", "adaptive", "gradient"}
    for name, agent in build_agents(sorted(declaring.intersection(names_for(kind))), env).items():
        assert is_deterministic(agent), name
        assert kind is not TaskKind.RECORDED or keeps_problem(agent), name


def test_a_subclass_that_decides_otherwise_inherits_no_declaration():
    class Renamed(Timer):
        pass

    assert is_deterministic(Renamed(make()))
    assert not is_deterministic(FillsItByAct(make()))
    assert not keeps_problem(FillsItByAct(make()))


def test_the_manual_lists_the_registry():
    manual = (ROOT / "docs/agents.md").read_text(encoding="utf-8")
    table = manual.partition("| task | names |")[2].partition("\n\n")[0]
    for kind in KINDS:
        rows = [row for row in table.splitlines() if row.startswith("| any |") or kind.value in row]
        assert set(re.findall(r"`(.+?)`", "".join(rows))) == set(names_for(kind))


def test_an_agent_may_declare_notes_and_the_days_that_it_trained_on():
    def idle(observation):
        return [0, 0, 0]

    idle.score_notes = ["never moves."]
    idle.training_readings = {"first_day": "2024-01-01", "last_day": "2024-05-09"}
    assert "'mine' never moves." in compare(make(), {"mine": idle}, 1).facts["notes"]
    notes = " ".join(backtest(home(10, 8), {"mine": idle}).notes)
    assert "'mine' never moves." in notes
    assert "include 1 of the 2" in notes


def test_the_commands_help_lists_the_registry():
    words = microgrid("compare", "--help").stdout.replace(",", " ").split()
    assert {*names_for(TaskKind.HOUSE), *names_for(TaskKind.DISTRICT)} <= set(words)
    assert "adaptive" not in words


def test_the_command_gives_the_error_of_python():
    done = microgrid("compare", "summer", "--agents", "rule,dadp", ok=False)
    assert "'dadp' is for a district" in done.stderr
