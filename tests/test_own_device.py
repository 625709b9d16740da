"""A device of the user's own, written as docs/design.md says, in every environment and in scores."""

import operator
from dataclasses import dataclass, replace

import gymnasium as gym
import jax
import numpy as np
import pytest
from support import house, rollout

import microgrid_gym.jax
from baselines import MPC, MarkovSDDP, PerfectForesight, compare
from microgrid_gym import decode_observation
from microgrid_gym.devices import Action, Device, Field, Stock
from microgrid_gym.district import District, DistrictEnv, Grid, parallel_env
from microgrid_gym.model.devices import Heater

HOUSE = "Microgrid-v0"
CHEAP_AT_NIGHT = {"price_eur_per_kwh": 6 * [0.1] + 18 * [0.3]}
NOTHING_ELSE = {"battery": False, "tank": False, "heater": False, "pv": False}


@dataclass(frozen=True)
class Kiln(Device):
    """It stores heat, which a firing takes in each step from 16:00 to 18:00. Gas makes up what is lacking."""

    capacity_kwh: float = 5.0
    start_kwh: float = 0.0
    power_kw: float = 2.0
    firing_kw: float = 4.0
    gas_eur_per_kwh: float = 0.7

    fields = (Field("kiln_kwh", 0, 5, 0, 5), Field("kiln_fires", 0, 1, 0, 1))

    def action(self):
        return Action("kiln", self.power_kw)

    def stocks(self, conditions):
        high = self.capacity_kwh
        return (Stock("kiln_kwh", self.start_kwh, 0, high, (0, high), kwh_per_unit=1, spread=1),)

    def extra_costs(self):
        return ("gas",)

    def series(self, conditions):
        return {"kiln_fires": 1.0 * ((conditions.time_of_day_h >= 16) & (conditions.time_of_day_h < 18))}

    known_fields = series

    @staticmethod
    def step(xp, params, now, state, action):
        firing_kw = now["kiln_fires"] * params.firing_kw
        filling_kw = (params.capacity_kwh - state["kiln_kwh"]) / params.step_h + firing_kw
        power_kw = xp.minimum(params.power_kw * xp.relu(action), filling_kw)
        balance_kwh = state["kiln_kwh"] + params.step_h * (power_kw - firing_kw)
        state["kiln_kwh"] = xp.clip(balance_kwh, 0.0, params.capacity_kwh)
        state["gas"] = state["gas"] + params.gas_eur_per_kwh * xp.relu(-balance_kwh)
        return power_kw

    def add_to_lp(self, conditions, t, lp):
        firing_kw = self.series(conditions)["kiln_fires"][t] * self.firing_kw
        power_kw = lp.control("kiln", self.power_kw)
        gas_kwh = lp.helper("gas")
        lp.connect(power_kw)
        lp.leave(
            "kiln_kwh", lp.stock("kiln_kwh") + conditions.step_h * (power_kw - firing_kw * lp.one) + gas_kwh
        )
        lp.pay(self.gas_eur_per_kwh * gas_kwh)


def problem_of(**keys):
    return house(step_minutes=60, tariff=CHEAP_AT_NIGHT, **keys).unwrapped.problem


def by_hand(kiln, actions):
    """The powers, the levels and the gas of an hourly day."""
    level_kwh = kiln.start_kwh
    rows = []
    for hour, action in enumerate(actions):
        firing_kwh = kiln.firing_kw if hour in (16, 17) else 0
        power_kw = min(kiln.power_kw * max(action, 0), kiln.capacity_kwh - level_kwh + firing_kwh)
        level_kwh += power_kw - firing_kwh
        rows.append((power_kw, max(level_kwh, 0), kiln.gas_eur_per_kwh * max(-level_kwh, 0)))
        level_kwh = max(level_kwh, 0)
    return np.array(rows)


def of_kiln(infos):
    return np.array([(info["kiln_kw"], info["kiln_kwh"], info["gas"]) for info in infos])


KILNS = Kiln(), Kiln(capacity_kwh=7, start_kwh=1, power_kw=0.6, firing_kw=5, gas_eur_per_kwh=0.9)
ACTIONS = np.random.default_rng(0).uniform(-0.5, 1, 24)


def test_in_a_vector_each_row_has_its_own_numbers():
    envs = gym.make_vec(HOUSE, 2, config=[problem_of().with_device(kiln) for kiln in KILNS])
    envs.reset(seed=0)
    steps = [envs.step(np.full((2, 4), action)) for action in ACTIONS]
    played = of_kiln(info for *_, info in steps)
    for row, kiln in enumerate(KILNS):
        np.testing.assert_allclose(played[..., row], by_hand(kiln, ACTIONS), atol=1e-12)
    assert played[:, 2].sum(axis=0).all()
    assert all(observations in envs.observation_space for observations, *_ in steps)
    assert decode_observation(steps[15][0], envs)["kiln_fires"].tolist() == [1, 1]


def test_in_jax_its_numbers_can_be_changed():
    env, params = microgrid_gym.jax.make(HOUSE, config=problem_of().with_device(KILNS[0]))
    key = jax.random.key(0)
    for kiln, own_params in zip(KILNS, (params, params.with_house(kiln=vars(KILNS[1]))), strict=True):
        _, state = env.reset(key, own_params)
        infos = []
        for action in ACTIONS:
            _, state, *_, info = env.step(key, state, np.full(4, action), own_params)
            infos.append(info)
        np.testing.assert_allclose(of_kiln(infos), by_hand(kiln, ACTIONS), atol=1e-5)


def mixed_district():
    """A kiln, nothing, a car, and both. So the first house's kiln is not where it would be alone."""
    plain = problem_of(**NOTHING_ELSE)
    with_car = problem_of(**NOTHING_ELSE, ev={})
    kinds = plain.with_device(KILNS[0]), plain, with_car, with_car.with_device(KILNS[1])
    return District("mixed", kinds, kind_of=(0, 1, 2, 3), grid=Grid())


def test_in_a_mixed_district_each_house_has_its_own_or_none():
    env = parallel_env(mixed_district())
    env.reset(seed=0)
    infos = [env.step(dict.fromkeys(env.agents, np.full(5, action)))[4] for action in ACTIONS]
    expected = by_hand(KILNS[0], ACTIONS), 0, 0, by_hand(KILNS[1], ACTIONS)
    for name, own in zip(env.possible_agents, expected, strict=True):
        np.testing.assert_allclose(of_kiln(step[name] for step in infos), own, atol=1e-12)

    in_jax, _ = microgrid_gym.jax.make("Microgrid-District-v0", season=mixed_district())
    _, state = in_jax.reset(key := jax.random.key(0))
    state = in_jax.step(key, state, np.ones(20))[1]
    np.testing.assert_allclose(state.stocks["kiln_kwh"], [2, 0, 0, 1.6], atol=1e-6)


# The first kiln stores 5 kWh at night, and takes the other 3 as it fires.
KILN_EUR = 5 * 0.1 + 3 * 0.3


def test_mpc_and_the_oracle_reach_the_optimum_worked_by_hand():
    plain = problem_of(**NOTHING_ELSE)
    env = gym.make(HOUSE, config=plain.with_device(Kiln()))
    oracle = PerfectForesight(env)
    for agent in (MPC(env), oracle):
        env.reset(seed=0)
        oracle.foresee(env.unwrapped.scenario)
        agent.reset()
        _, played = rollout(env, agent.act, seed=0)
        load_eur = played["load_kw"] @ plain.price_eur_per_kwh
        assert -played["reward"].sum() == pytest.approx(load_eur + KILN_EUR, abs=1e-5)
    assert oracle.objective == pytest.approx(load_eur + KILN_EUR, abs=1e-5)


def test_the_gap_is_the_distance_from_that_optimum():
    env = gym.make(HOUSE, config=problem_of(**NOTHING_ELSE).with_device(Kiln()))
    agents = {"sddp": MarkovSDDP(env).train(30, progress=False), "mpc": "mpc", "timer": "timer"}
    summary = compare(env, agents, episodes=20, progress=False).summary
    idle_eur = 8 * 0.7  # the timer leaves the kiln to the gas
    assert summary["gas"].tolist() == pytest.approx([0, 0, idle_eur], abs=1e-5)
    assert summary["gap"].tolist() == pytest.approx([0, 0, idle_eur - KILN_EUR], abs=1e-3)


def test_a_mixed_districts_controllers_and_its_gap_serve_it():
    district = mixed_district()
    summary = compare(DistrictEnv(district), "rule,mpc,dadp,selfish,oracle", 3, progress=False).summary
    assert summary.loc["rule", "gas"] == pytest.approx((8 * 0.7 + 9 * 0.9) / 4)
    assert summary.loc["mpc", "cost"] == pytest.approx(summary.loc["oracle", "cost"], abs=1e-4)
    assert summary.loc["selfish", "cost"] == pytest.approx(summary.loc["oracle", "cost"], abs=5e-3)
    for name in ("rule", "mpc", "dadp"):  # no decision depends on chance, so the oracle's cost is the optimum
        above_eur = summary.loc[name, "cost"] - summary.loc["oracle", "cost"]
        assert summary.loc[name, "gap"] == pytest.approx(above_eur, abs=2e-3)


@dataclass(frozen=True)
class BoostedHeater(Heater):
    boost: float = 1.0

    def params(self, conditions):
        return {"plain": super().params(conditions), "boost": self.boost}

    @staticmethod
    def step(xp, params, now, state, action):
        return Heater.step(xp, params["plain"], now, state, params["boost"] * action)


def test_a_heater_with_one_more_parameter_keeps_it_in_a_district():
    kinds = tuple(replace(problem_of(), heater=BoostedHeater(boost=boost)) for boost in (1.0, 1.5))
    env = parallel_env(District("boosted", kinds, (0, 1), Grid()))
    env.reset(seed=0)
    infos = env.step(dict.fromkeys(env.agents, np.ones(3)))[4]
    assert [info["heater_kw"] for info in infos.values()] == [6, 9]
    with pytest.raises(ValueError, match=r"house_1 and house_0 .* BoostedHeater\.step"):
        DistrictEnv(District("half boosted", (problem_of(), kinds[1]), (0, 1), Grid()))


def also(mistake):
    """The kiln's step, after this one."""

    def step(xp, params, now, state, action):
        mistake(state)
        return Kiln.step(xp, params, now, state, action)

    return staticmethod(step)


def variant(**members):
    return dataclass(frozen=True)(type("Variant", (Kiln,), members))()


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"step": lambda self, xp, params, now, state, action: self.power_kw}, "must be a staticmethod"),
        ({"bind_step": lambda self, conditions, arithmetic: None}, "bind_step is never called"),
        ({"fields": ()}, "needs a Field"),
        ({"action": lambda self: Action("tank", 1)}, "use the name 'tank_kw'"),
        ({"series": lambda self, conditions: {"threshold_c": np.ones(24)}}, "a series 'threshold_c'"),
        ({"series": lambda self, conditions: {"fixed_eur": np.ones(24)}}, "a series 'fixed_eur'"),
        ({"series": lambda self, conditions: {"kiln_fires": np.ones(5)}}, "each of 24 steps"),
        ({"extra_costs": lambda self: ()}, "reads 'gas'"),
        ({"step": also(lambda state: state.update(smoke=1.0))}, "sets 'smoke'"),
        ({"step": also(lambda state: state.update(bill=1.0))}, "sets 'bill'"),
        ({"step": also(lambda state: state.update(shortage=0.0))}, "must add to 'shortage'"),
        ({"step": also(lambda state: operator.iadd(state["kiln_kwh"], 0.1))}, "in place"),
        ({"__annotations__": {"start_kwh": float}, "start_kwh": 6.0}, "must start from 0 to 5, not at 6"),
    ],
)
def test_a_device_that_would_go_wrong_is_refused(members, message):
    with pytest.raises((TypeError, ValueError), match=message):
        gym.make(HOUSE, config=problem_of().with_device(variant(**members)))


def test_a_cost_that_is_the_same_for_all_houses_still_has_a_value_for_each():
    def step(xp, params, now, state, action):
        power_kw = Kiln.step(xp, params, now, state, action)
        state["gas"] = 0.25
        return power_kw

    problem = problem_of().with_device(variant(step=staticmethod(step)))
    envs = gym.make_vec(HOUSE, 2, config=problem)
    district = DistrictEnv(District("street", (problem,), (0, 0), Grid()))
    for env, gas in ((envs, [0.25, 0.25]), (district, 0.25)):
        env.reset(seed=0)
        assert np.array(env.step(env.action_space.sample())[4]["gas"]).tolist() == gas


def test_two_devices_may_not_share_a_cost():
    second = variant(
        action=lambda self: Action("oven", 1),
        stocks=lambda self, conditions: (),
        fields=(),
        series=lambda *_: {},
    )
    with pytest.raises(ValueError, match="use the name 'gas'"):
        gym.make(HOUSE, config=problem_of().with_device(Kiln()).with_device(second))


def test_a_stand_in_that_has_an_effect_is_refused():
    kiln = variant(absent=lambda self: replace(self, power_kw=0.0))  # it would still burn gas
    with pytest.raises(ValueError, match=r"absent\(\)"):
        DistrictEnv(District("mixed", (problem_of(), problem_of().with_device(kiln)), (0, 1), Grid()))


def test_other_physics_with_the_same_numbers_has_another_fingerprint():
    def dearer_lp(self, conditions, t, lp):
        Kiln.add_to_lp(self, conditions, t, lp)
        lp.pay(0.01 * lp.use_kw)

    def free_stocks(self, conditions):
        return tuple(stock._replace(kwh_per_unit=0) for stock in Kiln.stocks(self, conditions))

    kilns = Kiln(), variant(), variant(add_to_lp=dearer_lp), variant(stocks=free_stocks)
    first, same, *others = (problem_of().with_device(kiln).fingerprint for kiln in kilns)
    assert first == same
    assert len({first, *others, problem_of().fingerprint}) == 4
