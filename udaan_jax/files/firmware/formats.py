"""The firmwares that parameters go to and come from: one entry for each."""

import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import NamedTuple, TypeAlias

from udaan_jax._core.atomic import FilePath
from udaan_jax._core.errors import InputError
from udaan_jax.control import PX4Controller
from udaan_jax.control.firmware.law import FirmwareController
from udaan_jax.control.firmware.onboard import Onboard
from udaan_jax.files import foreign
from udaan_jax.files.firmware import crazyswarm, crazyswarm_reading, px4, qgroundcontrol
from udaan_jax.files.firmware.request import Change, Request
from udaan_jax.files.logs import load, ulog
from udaan_jax.files.text import decode, read_bytes

Law: TypeAlias = type[FirmwareController]
Content: TypeAlias = bytes | str | Mapping[str, object]  # a log, a text, or a scenario's table
MAX_MEGABYTES = 1


class Firmware(NamedTuple):
    """A firmware's laws, and how its parameters are told apart, read, compared and written."""

    name: str
    laws: tuple[Law, ...]
    suffix: str
    recognises: Callable[[bytes | str], bool]
    read: Callable[[Content, Request], Onboard]
    choose: Callable[[Onboard, Law | None], Law]
    flown: Callable[[Law, Onboard], dict[str, float | None]]
    conflicts: Callable[[Change], Iterable[str]]
    write: Callable[[Change], str]
    # The vehicle's own values of parameters that follow the model here, and must be sent to it.
    built_in: Callable[[FirmwareController], dict[str, float]] = lambda _: {}
    notes: Callable[[Change], Iterable[str]] = lambda _: ()
    switches: Callable[[Change], bool] = lambda _: False  # whether the vehicle flies another law


# A file belongs to the first that recognises it. Almost any text is YAML, so that comes last.
FIRMWARES = {
    "px4": Firmware(
        name="PX4",
        laws=(PX4Controller,),
        suffix=".params",
        recognises=lambda content: isinstance(content, bytes) or qgroundcontrol.recognises(content),
        read=px4.read,
        choose=lambda _, wanted: wanted or PX4Controller,
        flown=px4.flown,
        conflicts=px4.conflicts,
        write=px4.write,
    ),
    "crazyflie": Firmware(
        name="Crazyflie",
        laws=crazyswarm_reading.LAWS,
        suffix=".yaml",
        recognises=lambda _: True,
        read=crazyswarm.read,
        choose=crazyswarm.choose,
        flown=crazyswarm.flown,
        conflicts=crazyswarm.conflicts,
        write=crazyswarm.write,
        built_in=crazyswarm.built_in,
        notes=crazyswarm.notes,
        switches=crazyswarm.switches,
    ),
}

# Firmwares whose laws are not simulated, by a line that only their parameter files have.
_OTHERS = {
    "ArduPilot": r"#[ \t]*Stack:[ \t]*Ardu|[\d \t;,]{0,20}(?:(?:ATC|PSC|Q_A|AHRS|EK[23])_\w|"
    r"(?:ACRO|BATT|COMPASS|INS|LOIT|PILOT|RATE|SERVO\d{1,2}|WPNAV)_[A-Z]|ANGLE_MAX|SYSID_THISMAV|"
    r"ARMING_CHECK|FRAME_(?:CLASS|TYPE)|MOT_(?:THST|SPIN|BAT)_)",
    "Betaflight (or INAV)": r"#[ \t]*(?:Betaflight|INAV|EmuFlight|Cleanflight) ?/|batch start|"
    r"(?:# )?(?:diff|dump) all[ \t]*$|set \w{1,40} = ",
}
_PX4_GAIN = r"[\d \t;,]{0,20}MP?C_[A-Z]"
_SAVE_THEM = "Give a log of the vehicle, or the .params file that QGroundControl saves."
# Files that name a simulated firmware's parameters, but not as the vehicle surely has them.
_UNREAD = {
    r"[ \t]{0,40}param set(?:-default)? [A-Z]": (
        f"a start-up script of PX4, whose values the vehicle's own may override. {_SAVE_THEM}"
    ),
    r"x [ +*] [A-Z]\w{1,20} \[-?\d+,\d+\] :": (
        f"the output of PX4's `param show`, which rounds the values. {_SAVE_THEM}"
    ),
    r"# name:? MP?C_": f"a list of PX4's parameters for Octave. {_SAVE_THEM}",
    r"crazyflieTypes:": (
        "for the first Crazyswarm, and only Crazyswarm2's layout is read. Copy the groups under "
        "firmwareParams into a file of their own."
    ),
}


def open_parameters(file: FilePath) -> tuple[Firmware, bytes | str]:
    """Return the firmware that a file is of, and its text or, for a log, its bytes."""
    path, is_log = Path(file), False
    if path.is_file():
        with path.open("rb") as stream:
            head = stream.read(4096)
        is_log = head.startswith(ulog.MAGIC)
        if not is_log:
            foreign.refuse(head, file, "parameter file")
    content = read_bytes(file, load.MAX_MEGABYTES if is_log else MAX_MEGABYTES)
    if not content.startswith(ulog.MAGIC):
        content = decode(content, file)
        _refuse_others(content, file)
    return next(x for x in FIRMWARES.values() if x.recognises(content)), content


def _refuse_others(text: str, file: FilePath) -> None:
    def has(line: str) -> bool:
        return bool(re.search(f'^"?(?:{line})', text, re.MULTILINE))

    for name, line in _OTHERS.items():
        if has(line) and not has(_PX4_GAIN):  # a GPS on PX4's CAN bus may run ArduPilot's code
            raise InputError(
                f"{file} holds the parameters of {name}, whose control laws are not "
                "simulated. Only those of PX4 and of the Crazyflie are."
            )
    for line, what in _UNREAD.items():
        if has(line):
            raise InputError(f"{file} is {what}")


def firmware_of(law: type) -> Firmware | None:
    """Return the firmware that has this law, or the one that it derives from."""
    return next((x for x in FIRMWARES.values() if issubclass(law, x.laws)), None)
