"""The released path of the meter reader, which is in `homes/meters`."""

from microgrid_gym.homes.meters import Readings, read_meter

__all__ = ["Readings", "read_meter"]
