"""The firmwares that parameters go to and come from: one entry for each."""

from collections.abc import Callable
from typing import NamedTuple

from udaan_jax._core.atomic import FilePath
from udaan_jax.control import CrazyflieLeeController, PX4Controller
from udaan_jax.files.firmware import crazyswarm, qgroundcontrol
from udaan_jax.files.firmware.numbers import Values


class Firmware(NamedTuple):
    """A firmware's law, and how its parameter file is told apart, read and written."""

    law: type[CrazyflieLeeController | PX4Controller]
    recognises: Callable[[str], bool]
    read: Callable[[str, FilePath, str | None], Values]
    write: Callable[[Values, list[str]], str]


# A file belongs to the first that recognises it. Almost any text is YAML, so that comes last.
FIRMWARES = {
    "px4": Firmware(
        PX4Controller, qgroundcontrol.recognises, qgroundcontrol.read, qgroundcontrol.write
    ),
    "crazyflie": Firmware(
        CrazyflieLeeController, lambda _: True, crazyswarm.read, crazyswarm.write
    ),
}
