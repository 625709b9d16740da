"""A file a device: its numbers, its stocks, its step and its LP rows, side by side."""

from microgrid_gym.model.devices.base import Action, Device, Field, Need, Stock
from microgrid_gym.model.devices.battery import Battery
from microgrid_gym.model.devices.car import Car
from microgrid_gym.model.devices.grid import Grid
from microgrid_gym.model.devices.heater import Heater
from microgrid_gym.model.devices.tank import Tank
from microgrid_gym.model.thermal import Envelope

__all__ = [
    "OPTIONAL_DEVICES",
    "Action",
    "Battery",
    "Car",
    "Device",
    "Envelope",
    "Field",
    "Grid",
    "Heater",
    "Need",
    "Stock",
    "Tank",
]

# Devices that the paper's house lacks, by their name in a `Problem` and in a house file. Their stocks,
# actions and observation fields come after the paper's, in this order.
OPTIONAL_DEVICES: dict[str, type[Device]] = {"ev": Car}
