"""Days for a district. Each array has the axes of a house's, with the houses just before the steps."""

from collections.abc import Mapping

import numpy as np

from microgrid_gym.model.backends import ARRAYS
from microgrid_gym.model.days.arrays import MAX_STEPS, Days, checked_days
from microgrid_gym.model.days.sets import fixed_uniform
from microgrid_gym.model.district.problem import District
from microgrid_gym.model.weather import noisy_pv_kw
from microgrid_gym.support.arrays import Array
from microgrid_gym.support.checks import check_count

SET_SIZE = 200
_FIRST_SUBSTREAM = 16  # lower ones are those of a single house


def draw_starts(district: District, rng: np.random.Generator, count: int) -> Array:
    """The starting stocks of `count` districts: (count, houses, stocks)."""
    low, high = district.by_house([kind.start_range for kind in district.padded]).astype(float).swapaxes(0, 1)
    if any(kind.random_start for kind in district.kinds):
        return rng.uniform(low, high, (count, *low.shape))
    return np.tile(low, (count, 1, 1))


def draw_days(district: District, rng: np.random.Generator, count: int, given: Days | None = None) -> Days:
    """What is `given`, with the rest drawn. One house takes the same numbers from `rng` as it would alone."""
    shape = count, district.houses, district.steps
    days = given or _demand(district, rng.random((*shape[:2], district.steps + 1)))
    if "pv_kw" in days:
        return days
    is_noisy = any(kind.pv_sigma for kind in district.kinds)
    return days | {"pv_kw": _pv_kw(district, rng.standard_normal(shape) if is_noisy else None, count)}


def fixed_days(district: District, purpose: str, first: int, count: int) -> Days:
    """Days `first` to `first + count` of a set that no seed reaches. Each has a stream of its own."""
    check_count("the number of days", count, 1, max(MAX_STEPS // (district.steps * district.houses), 1))

    def uniform(stream: int, width: int) -> Array:
        substreams = _FIRST_SUBSTREAM + 2 * np.arange(first, first + count) + stream
        return np.array(
            [fixed_uniform(purpose, int(number), (district.houses, width)) for number in substreams]
        )

    normal = None
    if any(kind.pv_sigma for kind in district.kinds):
        from scipy.special import ndtri

        normal = ndtri(uniform(1, district.steps)).round(6)
    return _demand(district, uniform(0, district.steps + 1)) | {"pv_kw": _pv_kw(district, normal, count)}


def _demand(district: District, uniform: Array) -> Days:
    """The loads and draws, from (count, houses, 1 + steps) numbers in [0, 1)."""
    count = len(uniform)
    hours = district.kinds[0].hours
    previous_kw = np.empty(uniform.shape[:2])
    load_kw, draw_kwh = np.empty((2, count, district.houses, district.steps))
    chains = {id(kind.demand): kind.demand for kind in district.kinds}
    chain_of = district.by_house([id(kind.demand) for kind in district.kinds])
    for key, chain in chains.items():
        own = chain_of == key
        drawn = chain.sample_days(hours, uniform[:, own].reshape(-1, district.steps + 1))
        for whole, part in zip((previous_kw, load_kw, draw_kwh), drawn, strict=True):
            whole[:, own] = part.reshape(count, -1, *part.shape[1:])
    return {"load_kw": load_kw, "hot_water_kwh": draw_kwh, "previous_load_kw": previous_kw}


def _pv_kw(district: District, normal: Array | None, count: int) -> Array:
    mean_kw = district.by_house([kind.weather.pv_kw for kind in district.kinds])
    if normal is None:
        return np.broadcast_to(mean_kw, (count, *mean_kw.shape))
    deviation_kw = district.by_house([kind.pv_deviation_kw for kind in district.kinds])
    return noisy_pv_kw(ARRAYS, mean_kw, deviation_kw, normal)


def checked_scenario(district: District, scenario: object, days: tuple[int, ...]) -> Days:
    """A checked copy of a user's days, with one first axis over them whatever the shape `days`."""
    checked = checked_days(district.kinds[0], scenario, (*days, district.houses))
    assert isinstance(scenario, Mapping)
    if "previous_load_kw" not in scenario:
        checked["previous_load_kw"][:] = district.by_house(
            [kind.demand.mean_start_load_kw for kind in district.kinds]
        )
    return {name: values.reshape(-1, *values.shape[len(days) :]) for name, values in checked.items()}
