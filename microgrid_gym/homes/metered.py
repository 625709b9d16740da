"""What a meter bills, and what of that a step's means hide."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from microgrid_gym.homes.home_files import HomeFiles
from microgrid_gym.homes.sources import one_way
from microgrid_gym.homes.tariffs.series import PRICE_KEYS
from microgrid_gym.model.conditions import Conditions
from microgrid_gym.model.devices import Grid
from microgrid_gym.support.arrays import Array


class Metered(NamedTuple):
    """What the meter bills. Each array has a value for each step."""

    bill_eur: Array  # of the readings alone, with no limit and no other charge
    both_ways_kwh: Array  # imported and exported beyond the net flow
    within_step_eur: Array  # what the bill gains when each reading is billed, in place of the step's mean
    by_the_clock_eur: Array  # the part of that which is not down to flows both ways


def metered(
    files: HomeFiles, steps: Array, grid: Grid, conditions: Conditions, modelled_pv_kw: Array
) -> Metered:
    """Bill the readings as a meter does: each of its own intervals, and each register in full.

    `steps` are indices of the house's steps, and `conditions` are those of these steps.
    """
    minutes = files.reading_minutes
    parts = files.house.step_minutes // minutes  # readings in a step
    fine = (parts * steps[:, None] + np.arange(parts)).ravel()  # the indices of those readings
    flows_kw = [
        files.sources[key].scale * files.read(key, minutes).values[fine] * 60 / minutes
        for key in files.flow_keys
    ]
    in_kw, out_kw = one_way(flows_kw[0], flows_kw[1] if len(flows_kw) > 1 else np.zeros(len(fine)))
    if not files.meter.grid_import:  # load and PV meet behind the meter, which sees only their difference
        net_kw = in_kw - out_kw
        in_kw = net_kw.clip(0)
        out_kw = (-net_kw).clip(0)

    by_step = replace(conditions, within_step_eur=None, standing_eur=None)
    prices = {name: files.prices(name, minutes)[fine] for name in PRICE_KEYS}
    by_reading = replace(by_step, step_h=minutes / 60, **prices)

    def bill(under: Grid, at: Conditions, *flows_kw: Array) -> Array:
        terms = under.series(at)
        bills_eur = sum(Grid.supply(terms, slice(None), flow_kw)["bill"] for flow_kw in flows_kw)
        return np.reshape(bills_eur, (len(steps), -1)).sum(axis=1)

    bill_eur = bill(Grid(), by_reading, in_kw, -out_kw)
    if modelled_pv_kw.any():  # a meter would have netted each reading against it
        net_kw = in_kw - out_kw - modelled_pv_kw.repeat(parts)
        in_kw = net_kw.clip(0)
        out_kw = (-net_kw).clip(0)
    mean_in_kw = in_kw.reshape(-1, parts).mean(axis=1)
    mean_out_kw = out_kw.reshape(-1, parts).mean(axis=1)
    by_reading_eur = bill(grid, by_reading, in_kw, -out_kw)
    return Metered(
        bill_eur=bill_eur,
        both_ways_kwh=(by_step.step_h * np.minimum(mean_in_kw, mean_out_kw)).round(9),
        within_step_eur=(by_reading_eur - bill(grid, by_step, mean_in_kw - mean_out_kw)).round(9),
        by_the_clock_eur=(by_reading_eur - bill(grid, by_step, mean_in_kw, -mean_out_kw)).round(9),
    )
