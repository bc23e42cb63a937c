"""Files that get handed to the wrong reader: what each is, and what to do with it."""

import re
from typing import NamedTuple

from udaan_jax._core.atomic import FilePath
from udaan_jax._core.errors import InputError

_HEAD = 4096  # bytes in which a file shows what it is
_TO_CSV = "Export the signals to a CSV file"


class _Kind(NamedTuple):
    name: str
    signature: bytes  # a pattern for the start of the file
    advice: str
    read_as: str = ""  # what the reader that does take it expects


_XML = rb"\s*(?=<).*?"
_KINDS = (
    _Kind(
        "an ArduPilot binary log",
        rb"\xa3\x95\x80",
        f"ArduPilot's logs are not read. {_TO_CSV}, as pymavlink's mavlogdump.py does.",
    ),
    _Kind(
        "an ArduPilot text log",
        rb"FMT, ?\d+, ?\d+, ?\w+,",
        f"ArduPilot's logs are not read. {_TO_CSV} with one row for each time.",
    ),
    _Kind(
        "a Betaflight blackbox log (or one of INAV or Cleanflight)",
        rb"(?:[^\n]*\0.*?)?H Product:Blackbox",
        "Convert it to CSV with blackbox_decode, whose output load_log reads.",
    ),
    _Kind(
        "a MAVLink telemetry log (.tlog), of ArduPilot or PX4",
        rb"\0[\x03-\x07].{6}[\xfd\xfe]",
        "Use the log from the vehicle's SD card.",
    ),
    _Kind("a ROS bag", rb"#ROSBAG V", f"{_TO_CSV} with `rostopic echo -p -b` or PlotJuggler."),
    _Kind("an MCAP recording", rb"\x89MCAP", f"{_TO_CSV} with PlotJuggler."),
    _Kind("an SQLite database, as a ROS 2 bag is", rb"SQLite format 3\0", f"{_TO_CSV}."),
    _Kind("a MATLAB file", rb"MATLAB \d\.\d MAT-file", f"{_TO_CSV} with writetable."),
    _Kind("a zip archive or a workbook", rb"PK\x03\x04", "Unpack it, or save the sheet as CSV."),
    _Kind("an Excel workbook", rb"\xd0\xcf\x11\xe0", "Save the sheet as CSV."),
    _Kind("compressed", rb"\x1f\x8b|\xfd7zXZ\0|\x28\xb5\x2f\xfd", "Unpack it first."),
    _Kind(
        "a Git LFS pointer",
        rb"version https://git-lfs",
        "Fetch the file itself with `git lfs pull`.",
    ),
    _Kind(
        "a URDF description of a robot",
        _XML + rb"<robot[\s>]",
        'Read it with load_urdf, or name it in the [vehicle] of a scenario, as urdf = "FILE".',
        "URDF file",
    ),
    _Kind(
        "an SDF or MJCF description of a robot",
        _XML + rb"<(?:sdf|mujoco)[\s>]",
        "Copy its mass and inertia into the [vehicle] of a scenario.",
    ),
    _Kind("a web page", rb"\s*<(?i:!doctype html|html)", "Download the raw file."),
    _Kind("a PX4 ULog", rb"ULog\x01\x12\x35", "Read it with load_log.", "log"),
    _Kind("a Crazyflie SD-card log", rb"\xbc[\x01\x02]\0", "Read it with load_log.", "log"),
    _Kind(
        "a mission",
        rb'\s*"?QGC WPL|\s*\{.*?"fileType"\s*:\s*"Plan"',
        "Read it with load_path, or give it as the file of a scenario's [reference].",
        "trajectory file",
    ),
    _Kind(
        "a file of PX4 parameters",
        rb"(?:#[^\n]*\n|\r?\n)*+\d+\t\d+\t[A-Z]\w+\t",
        "Read it with load_parameters, or give it as the parameters of a scenario's [controller].",
        "parameter file",
    ),
)


def refuse(content: bytes, file: FilePath, expected: str) -> None:
    """Raise an error that names what `content` is, if it is known to be no `expected` file."""
    head = content[:_HEAD].removeprefix(b"\xef\xbb\xbf")
    for kind in _KINDS:
        if kind.read_as != expected and re.match(kind.signature, head, re.DOTALL):
            raise InputError(f"{file} is {kind.name}, not a {expected}. {kind.advice}")
