from dataclasses import replace

import numpy as np
import pytest
from districts import random_district
from support import short_problem

from baselines import MarkovSDDP, district_agent
from baselines.controllers.district.decomposition import decompose
from baselines.controllers.district.parts import parts_of
from baselines.controllers.district.tanks import TankValues
from baselines.scoring.district.task import DistrictTask
from microgrid_gym.district import District
from microgrid_gym.model.conditions import Penalties
from microgrid_gym.model.days.district import fixed_days
from microgrid_gym.model.devices import Battery, Grid, Heater, Tank


@pytest.mark.parametrize("measure_first", [False, True])
def test_a_tanks_value_is_markov_sddps_at_the_same_prices(measure_first):
    prices = np.random.default_rng(0).uniform(0.05, 0.4, 8)
    house = short_problem(8, tank=Tank(start_kwh=1.0), battery=Battery(0, 0, 0, 0), heater=Heater(0))
    house = replace(house, penalties=Penalties(0), price_eur_per_kwh=prices, export_eur_per_kwh=prices)
    house = replace(house, measure_first=measure_first)
    district = District("one", (house,), (0,), Grid())
    assert decompose(district).lower_bound == pytest.approx(MarkovSDDP(house).train(25).lower_bound, abs=5e-5)
    tank = parts_of(district)[0]
    coarse = TankValues(tank, prices, levels=9).value
    fine = TankValues(tank, prices, levels=2049).value
    assert coarse < fine


@pytest.mark.parametrize("seed", range(4))
def test_the_oracles_plan_costs_what_its_lp_says(seed):
    district = random_district(seed, exact=True)
    oracle = district_agent("oracle", district)
    days = fixed_days(district, "validation", 0, 1)
    oracle.fresh_copy = lambda: oracle
    task = DistrictTask(district, n_days=1, days=days)
    cost = task.run(oracle).score.costs.sum()
    assert cost == pytest.approx(oracle.objective, abs=1e-4)
    mpc = district_agent("mpc", district)
    assert cost < task.run(mpc).score.costs.sum()
