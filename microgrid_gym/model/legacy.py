"""What is needed only to recognise the files that the first release stored."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from microgrid_gym.model.demand import LOAD_DECIMALS, DemandChain

_MOST_TIES_COMBINED = 8
_LAST_BITS = 32  # how far apart two machines' sums may be, in units of the last place


def other_roundings(chain: DemandChain) -> Iterator[DemandChain]:
    """The chains that the first release may have fitted in this one's place, on any machine.

    It scaled the loads by a factor whose last bits differed between machines, and then rounded them. So a
    load that lay on a tie could go either way.
    """
    if chain.unrounded_load_kw is None:
        return
    factors = 1 + np.arange(-_LAST_BITS, _LAST_BITS + 1) * np.finfo(float).epsneg
    rounded = [(chain.unrounded_load_kw * factor).round(LOAD_DECIMALS) for factor in factors]
    lowest = rounded[0]
    highest = rounded[-1]
    ties = np.flatnonzero(lowest != highest)
    if len(ties) <= _MOST_TIES_COMBINED:
        for rounds_up in product((False, True), repeat=len(ties)):
            rounded.append(lowest.copy())
            rounded[-1].flat[ties] = np.where(rounds_up, highest.flat[ties], lowest.flat[ties])
    for load_kw in np.unique(rounded, axis=0):
        yield replace(chain, load_kw=load_kw)
