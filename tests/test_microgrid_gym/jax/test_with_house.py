"""`params.with_house`, against environments that were made with the same numbers."""

import copy
import dataclasses
import json
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import EVERY_DEVICE, home, random_house

from microgrid_gym.jax import EnvParams, make

HOUSE = "Microgrid-v0"
pytestmark = [pytest.mark.filterwarnings("ignore::UserWarning"), pytest.mark.usefixtures("quick_compiling")]
# Every key that `with_house` takes, with a range in which any combination is a possible house.
RANGES = {
    "battery": {
        "capacity_kwh": (5, 20),
        "minimum_kwh": (0, 1),
        "start_kwh": (1, 5),
        "power_kw": (0.2, 9),
        "charge_efficiency": (0.7, 1),
        "discharge_efficiency": (0.7, 1),
        "wear_eur_per_kwh": (0, 0.1),
    },
    "tank": {
        "capacity_kwh": (4, 12),
        "start_kwh": (0, 4),
        "power_kw": (1, 3),
        "efficiency": (0.8, 1),
        "cop": (1, 4),
    },
    "heater": {"power_kw": (2, 9), "cop": (1, 4), "wall_share": (0, 1)},
    "ev": {
        "capacity_kwh": (40, 90),
        "start_kwh": (5, 40),
        "power_kw": (2, 11),
        "efficiency": (0.8, 1),
        "leaves_hour": (5, 10),
        "returns_hour": (12, 23),
        "ready_kwh": (20, 40),
        "trip_kwh": (2, 20),
        "public_eur_per_kwh": (0.3, 1),
    },
    "envelope": {
        "start_wall_c": (15, 21),
        "start_indoor_c": (15, 21),
        "r_i_k_per_w": (2e-4, 1e-3),
        "r_s_k_per_w": (1e-4, 1e-3),
        "r_m_k_per_w": (0.01, 0.05),
        "r_e_k_per_w": (1e-4, 1e-3),
        "r_v_k_per_w": (0.005, 0.05),
        "r_f_k_per_w": (0.02, 0.1),
        "c_i_j_per_k": (1e6, 1e7),
        "c_m_j_per_k": (1e7, 2e8),
    },
    "penalties": {
        "discomfort_eur_per_k_h": (0.1, 2),
        "shortage_eur_per_kwh": (0.3, 1),
        "final_eur_per_kwh": (0, 0.3),
    },
}


def random_numbers(rng):
    return {
        section: {key: rng.uniform(*ends) for key, ends in keys.items()} for section, keys in RANGES.items()
    }


def play(env, params, steps=30):
    """Observations, rewards and infos under random actions, past the end of the first episode."""

    def step(state, key):
        observation, state, reward, _, _, info = env.step(key, state, env.action_space().sample(key), params)
        return state, (observation, reward, info)

    first, state = env.reset(jax.random.key(0), params)
    return first, *jax.lax.scan(step, state, jax.random.split(jax.random.key(1), steps))[1]


def assert_same(ours, theirs, tolerance=1e-7):
    jax.tree.map(lambda own, other: np.testing.assert_allclose(own, other, atol=tolerance), ours, theirs)


@pytest.mark.parametrize("seed", range(5))
def test_a_changed_house_plays_as_one_that_was_made_so(seed):
    rng = np.random.default_rng(seed)
    is_recorded = seed == 4
    keys = home(grid={"export_limit_kw": 3}) if is_recorded else random_house(seed)
    keys |= {"random_start": seed % 2 == 0, "comfort": {"ceiling_c": 100}}
    flags = {"discharge": seed != 1, "sell": seed != 2}

    def made_with(numbers):
        env_id = "Microgrid-Recorded-v0" if is_recorded else HOUSE
        return make(env_id, config=keys | numbers | {"ev": numbers["ev"] | flags})

    numbers = random_numbers(rng)
    with jax.enable_x64():
        env, params = made_with(random_numbers(rng))
        twin, twin_params = made_with(numbers)
        changed = params.with_house(**numbers)
        assert_same(play(env, changed), play(twin, twin_params))
        assert_same(env.observation_space(changed).high[:5], twin.observation_space().high[:5])


def test_a_stronger_battery_meets_an_export_limit_that_the_first_could_not_reach():
    keys = {
        "step_minutes": 60,
        "grid": {"export_limit_kw": 1},
        "battery": {"capacity_kwh": 40, "start_kwh": 40},
    }
    env, params = make(HOUSE, config=keys)
    twin = make(HOUSE, config=keys | {"battery": keys["battery"] | {"power_kw": 9}})
    assert_same(play(env, params.with_house(battery={"power_kw": 9})), play(*twin), tolerance=1e-4)


def test_vmap_runs_over_houses_and_changes_chain():
    env, params = make(HOUSE, config=EVERY_DEVICE)
    leaky = params.with_house(envelope={"r_v_k_per_w": 0.005}, battery={"power_kw": 4})

    def rewards(capacity_kwh):
        return play(env, leaky.with_house(battery={"capacity_kwh": capacity_kwh}))[2]

    by_house = jax.vmap(rewards)(jnp.array([2, 12]))
    for row, capacity_kwh in enumerate([2, 12]):
        battery = EVERY_DEVICE["battery"] | {"capacity_kwh": capacity_kwh, "power_kw": 4}
        twin = make(HOUSE, config=EVERY_DEVICE | {"battery": battery, "envelope": {"r_v_k_per_w": 0.005}})
        np.testing.assert_allclose(by_house[row], play(*twin)[2], atol=2e-3)
    assert params.house is None and "capacity_kwh" not in leaky.house["battery"]


@pytest.mark.slow
def test_the_gradient_in_every_number_is_the_finite_difference():
    rng = np.random.default_rng(0)
    numbers = random_numbers(rng)
    del numbers["ev"]["leaves_hour"], numbers["ev"]["returns_hour"]  # the cost is a staircase in these
    with jax.enable_x64():
        env, params = make(
            HOUSE, config=EVERY_DEVICE | {"random_start": True, "weather": {"season": "winter"}}
        )
        cost = jax.jit(lambda numbers: -play(env, params.with_house(**numbers), steps=24)[2].sum())
        slopes = jax.jit(jax.grad(cost))(numbers)
        for section, keys in numbers.items():
            for key, value in keys.items():
                higher, lower = (
                    numbers | {section: keys | {key: value * (1 + sign * 1e-6)}} for sign in (1, -1)
                )
                relative_slope = float(cost(higher) - cost(lower)) / 2e-6
                assert value * float(slopes[section][key]) == pytest.approx(relative_slope, abs=1e-4), key
    assert slopes["battery"]["capacity_kwh"] != 0 and slopes["envelope"]["r_v_k_per_w"] != 0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"ev": {"power_kw": 3}}, "no ev"),
        ({"tank": {"capacity_kwh": 3}}, "no tank"),
        ({"penalties": {"shortage_eur_per_kwh": 1}}, "no tank"),
        ({"battery": {"wear_eur_per_kwh": 0.1}}, "would change the layout"),
        ({"battery": {"present": False}}, "would change the layout"),
        ({"battery": False}, "must map keys"),
        ({"step_minutes": 60}, "must map keys"),
        ({"grid": {"export_limit_kw": 1}}, "and not 'grid'"),
        ({"envelope": {"roof_m2": 50}}, "sun's gains"),
        ({"battery": {"size": 1}}, "unknown key 'battery.size'"),
        ({"battery": {"capacity_kwh": "8"}}, "must be a number"),
        ({"battery": {"capacity_kwh": np.nan}}, "must be finite"),
        ({"battery": {"charge_efficiency": np.array([0.9, 1.2])}}, "from 0.1 to 1"),
        ({"battery": {"capacity_kwh": 0.2}}, r"start_kwh \(0.5\) may not be above battery.capacity_kwh"),
    ],
)
def test_bad_changes_are_refused(changes, message):
    _, params = make(HOUSE, config={"tank": False})
    with pytest.raises(ValueError, match=message):
        params.with_house(**changes)


def test_an_impossible_traced_house_earns_nan():
    env, params = make(HOUSE, config={"step_minutes": 60})
    rewards = jax.vmap(lambda kwh: play(env, params.with_house(tank={"capacity_kwh": kwh}), steps=2)[2])
    assert np.isnan(rewards(jnp.array([2.0, 3.0, 2000.0]))).all(axis=1).tolist() == [True, False, True]


def test_params_must_be_one_house_of_this_environment():
    env, params = make("Microgrid-Winter-v0")
    bigger = {"battery": {"capacity_kwh": 8}}
    key = jax.random.key(0)
    with pytest.raises(ValueError, match="no ev"):
        env.reset(key, make(HOUSE, config={"ev": {}})[1].with_house(ev={"power_kw": 3}))
    with pytest.raises(ValueError, match=r"use jax\.vmap"):
        env.reset(key, params.with_house(battery={"capacity_kwh": np.array([4, 8])}))
    with pytest.raises(ValueError, match="for one house"):
        make("Microgrid-District-v0")[1].with_house(**bigger)
    with pytest.raises(ValueError, match="unknown key"):
        jax.jit(lambda params: env.reset(key, params.with_house(battery={"size": 1})))(params)


def test_unchanged_params_are_a_plain_pytree_of_one_number():
    _, winter = make("Microgrid-Winter-v0")
    _, summer = make("Microgrid-Summer-v0")
    assert jax.tree.map(lambda *steps: sum(steps), winter, summer, EnvParams(48)) == EnvParams(240)
    assert json.loads(json.dumps(dataclasses.asdict(winter)))["max_steps_in_episode"] == 96


def test_an_environment_and_its_params_are_copied_and_pickled():
    env, params = make(HOUSE, config=EVERY_DEVICE)
    params = params.with_house(battery={"capacity_kwh": 4})
    played = play(env, params)
    assert_same(play(*pickle.loads(pickle.dumps((env, params)))), played)
    twin = copy.deepcopy(env)
    twin.reset = jax.vmap(twin.reset, (0, None))
    assert_same(play(env, params), played)
