"""What a meter bills, and what of that a step's means hide."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from microgrid_gym.homes.home_files import HomeFiles
from microgrid_gym.homes.sources import one_way
from microgrid_gym.homes.tariffs.series import PRICE_KEYS
from microgrid_gym.model.conditions import Conditions
from microgrid_gym.model.devices import Grid
from microgrid_gym.model.devices.base import ARRAYS
from microgrid_gym.support.arrays import Array


class Metered(NamedTuple):
    """A value a step."""

    bill_eur: Array  # of the readings alone, with no limit and no other charge
    both_ways_kwh: Array  # imported and exported beyond the net flow
    within_step_eur: Array  # what the bill gains when each reading is billed, in place of the step's mean
    by_the_clock_eur: Array  # the part of that which is not down to flows both ways


def metered(
    files: HomeFiles, steps: Array, grid: Grid, conditions: Conditions, modelled_pv_kw: Array
) -> Metered:
    """A meter bills each of its own intervals, and each register in full.

    `conditions` are those of `steps`.
    """
    minutes = files.reading_minutes
    parts = files.house.step_minutes // minutes
    fine = (parts * steps[:, None] + np.arange(parts)).ravel()
    flows_kw = [
        files.sources[key].scale * files.read(key, minutes).values[fine] * 60 / minutes
        for key in files.flow_keys
    ]
    in_kw, out_kw = one_way(flows_kw[0], flows_kw[1] if len(flows_kw) > 1 else np.zeros(len(fine)))
    if not files.meter.grid_import:
        in_kw, out_kw = (in_kw - out_kw).clip(0), (out_kw - in_kw).clip(0)

    by_step = replace(conditions, within_step_eur=None, standing_eur=None)
    prices = {name: files.prices(name, minutes)[fine] for name in PRICE_KEYS}
    by_reading = replace(by_step, step_h=minutes / 60, **prices)

    def bill(under: Grid, at: Conditions, *flows_kw: Array) -> Array:
        total, state = 0.0, dict[str, Array]()
        for flow_kw in flows_kw:
            under.bind_step(at, ARRAYS)(slice(None), state, flow_kw)
            total = total + state["bill"].reshape(len(steps), -1).sum(axis=1)
        return np.asarray(total)

    bill_eur = bill(Grid(), by_reading, in_kw, -out_kw)
    if modelled_pv_kw.any():  # a meter would have netted each reading against it
        net_kw = in_kw - out_kw - modelled_pv_kw.repeat(parts)
        in_kw, out_kw = net_kw.clip(0), (-net_kw).clip(0)
    mean_in_kw, mean_out_kw = (each.reshape(-1, parts).mean(axis=1) for each in (in_kw, out_kw))
    each_reading_eur = bill(grid, by_reading, in_kw, -out_kw)
    return Metered(
        bill_eur,
        (by_step.step_h * np.minimum(mean_in_kw, mean_out_kw)).round(9),
        (each_reading_eur - bill(grid, by_step, mean_in_kw - mean_out_kw)).round(9),
        (each_reading_eur - bill(grid, by_step, mean_in_kw, -mean_out_kw)).round(9),
    )
