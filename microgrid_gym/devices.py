"""What you need to write a device of your own. docs/design.md has an example."""

from microgrid_gym.model.devices import Action, Device, Field, Need, Stock
from microgrid_gym.model.devices.block import Block

__all__ = ["Action", "Block", "Device", "Field", "Need", "Stock"]
