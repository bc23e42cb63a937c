"""From a file of any format to a `FlightLog`."""

import dataclasses
import warnings
from collections.abc import Mapping, Sequence

import numpy as np

from udaan_jax._core.atomic import FilePath
from udaan_jax._core.errors import InputError
from udaan_jax._core.quantities import Choice, Optional
from udaan_jax.files.logs import cleaning, formats
from udaan_jax.files.logs.recording import LogFile
from udaan_jax.files.text import read_bytes
from udaan_jax.identification.log import SIGNALS, FlightLog, LogWarning

MAX_MEGABYTES = 256


def load_log(
    file: FilePath,
    *,
    start: float | None = None,
    end: float | None = None,
    units: Mapping[str, str] | None = None,
    columns: Mapping[str, Sequence[str] | str] | None = None,
    quaternion: str | None = None,
    frame: str | None = None,
    rotor_order: Sequence[int] | None = None,
    keep_ground: bool = False,
) -> FlightLog:
    """Read a Crazyflie SD-card log, a PX4 ULog or a CSV file, whichever the content shows it is.

    The result's `notes` say what was dropped, and damage also raises a `LogWarning`. Where a CSV
    file is ambiguous, the error names the argument that settles it.

    Args:
        start, end: Seconds on the log's own clock, or from its first row if that clock is a date.
        units: For CSV, a signal's unit, such as `{"angular_velocity": "deg/s", "time": "ms"}`.
            Motor commands take a range, such as "1000..2000".
        columns: For CSV, the columns of a signal whose names are not recognised.
        quaternion: For CSV, "wxyz" or "xyzw", where the columns are only numbered.
        frame: For CSV, "ned" if the world is north-east-down and the body forward-right-down.
            Otherwise z is up ("nwu" or "enu") and the body forward-left-up.
        rotor_order: For each of the vehicle's rotors, its place among the log's, from 1.
        keep_ground: Keep the rows in which the vehicle is not flying.
    """
    quaternion = Optional(Choice("wxyz", "xyzw")).convert(quaternion, "quaternion")
    frame = Optional(Choice("ned", "nwu", "enu")).convert(frame, "frame")
    content = read_bytes(file, MAX_MEGABYTES)
    source = LogFile(file, content, units or {}, columns or {}, quaternion, frame)
    with np.errstate(all="ignore"):  # damaged files hold any bits; the checks below catch them
        recording = formats.read(source)
        if not recording.signals:
            raise InputError(
                f"{file} holds no state, inertial or motor variable. Log gyro.*, acc.* and "
                "motor.m* at least."
            )
        log = cleaning.in_order(recording, str(file)).between(start, end)
        log, damage = cleaning.without_faults(log)
        damage = [*recording.damage, *damage]
        log = cleaning.in_flight(log, keep_ground)
    for message in damage:
        warnings.warn(f"{file}: {message}", LogWarning, stacklevel=2)
    log = dataclasses.replace(log, notes=(*damage, *log.notes))
    return log if rotor_order is None else _reordered(log, list(rotor_order))


def _reordered(log: FlightLog, order: list[int]) -> FlightLog:
    per_rotor = {name: x for name, x in log.signals.items() if SIGNALS[name][0] == (None,)}
    for values in per_rotor.values():
        if sorted(order) != list(range(1, values.shape[1] + 1)):
            raise InputError(
                f"must hold each of 1 to {values.shape[1]} once, got {order}.", path="rotor_order"
            )
    places = np.array(order, int) - 1
    return dataclasses.replace(log, **{name: x[:, places] for name, x in per_rotor.items()})
