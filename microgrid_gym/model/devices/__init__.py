"""A file a device: its parameters, its stocks, its step and its LP block, side by side."""

from microgrid_gym.model.conditions import Envelope
from microgrid_gym.model.devices.base import Device
from microgrid_gym.model.devices.battery import Battery
from microgrid_gym.model.devices.car import Car
from microgrid_gym.model.devices.grid import Grid
from microgrid_gym.model.devices.heating import Heater
from microgrid_gym.model.devices.tank import Tank

__all__ = ["OPTIONAL_DEVICES", "Battery", "Car", "Device", "Envelope", "Grid", "Heater", "Tank"]

# Devices that the paper's house lacks, by their name in a `Problem` and in a house file. Their stocks,
# actions and observation fields come after the paper's, in this order.
OPTIONAL_DEVICES: dict[str, type[Device]] = {"ev": Car}
