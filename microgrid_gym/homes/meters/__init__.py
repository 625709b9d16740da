"""Reading meter and price files as people download them. This imports pandas, so it loads only on demand."""

from microgrid_gym.homes.meters.reader import read_meter
from microgrid_gym.homes.meters.readings import Readings

__all__ = ["Readings", "read_meter"]
