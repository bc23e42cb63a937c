"""What is asked of a firmware's reader, and what is handed to its writer."""

from typing import NamedTuple

from udaan_jax.control.firmware.law import FirmwareController
from udaan_jax.control.firmware.onboard import Onboard
from udaan_jax.files.firmware.numbers import Setting
from udaan_jax.vehicles import Quadrotor

WRITTEN_BY = "Written by udaan_jax"


class Request(NamedTuple):
    """Whose parameters to read, and what to check them against."""

    source: str  # the file's name, for messages
    model: Quadrotor | None = None
    version: str | None = None
    robot: str | None = None
    robot_type: str | None = None
    compared: bool = False  # whether the file is only compared with, and not flown


class Change(NamedTuple):
    """The step from what a vehicle flies today to a controller."""

    controller: FirmwareController
    vehicle: Onboard
    written: list[Setting]
    assumed: list[Setting]  # the other parameters, which the simulation took the vehicle to have
    notes: list[str]
    request: Request
    original: str | None  # the text of the vehicle's own file, if one was given
    undoes: bool
