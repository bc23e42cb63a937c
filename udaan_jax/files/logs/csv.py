"""Logs saved as a table with named columns."""

from collections.abc import Mapping

import numpy as np

from udaan_jax._core.atomic import FilePath
from udaan_jax._core.errors import InputError
from udaan_jax._core.quantities import nearest
from udaan_jax.files.logs import units as unit_tables
from udaan_jax.files.logs.columns import Columns, find_columns
from udaan_jax.files.logs.crazyflie import crazyflie_signals
from udaan_jax.files.logs.recording import (
    LogFile,
    Recording,
    from_euler,
    from_ned,
    from_quaternions,
)
from udaan_jax.files.table import Table, parse_table, simplified
from udaan_jax.files.text import decode
from udaan_jax.identification.log import SIGNALS

# NanoBench (Ullah and Baca) states these in its documentation and not in its files.
_NANOBENCH_COLUMN = "motor_motor_m1"
_NANOBENCH_UNITS = {"angular_velocity": "rad/s", "specific_force": "g"}
_NANOBENCH_UNITS |= {"motor_commands": "0..65535", "orientation": "rad"}


def read_csv(source: LogFile) -> Recording:
    """Return the signals that the names of the columns announce. See `load_log`."""
    file, units, columns = source.file, source.units, source.columns
    for signal in units:
        if signal not in unit_tables.UNITS:
            hint = nearest(signal, unit_tables.UNITS)
            raise InputError(f"units: {signal} is not a signal. {hint}")
    text = decode(source.content, file)
    table = parse_table(text, file, drop_truncated=True)
    if not table.names:
        raise InputError(f"{file} has no header. Add a first row that names the columns.")
    found = find_columns(table, columns)
    if "time" not in found:
        raise InputError(f"{file} has no column of times. Name it 'time', or say which in columns.")
    if table.find(_NANOBENCH_COLUMN) is not None:
        units = {**_NANOBENCH_UNITS, **units}

    reader = _Reader(table, units, source.quaternion)
    recording = reader.recording
    recording.time = reader.convert("time", found["time"])[:, 0]
    firmware = {name: table.values[:, k] for k, name in enumerate(table.names) if "." in name}
    native, unread = crazyflie_signals(firmware)
    for signal in SIGNALS:  # in this order, the orientation can vouch for the gyroscope
        if signal in native and signal not in units and signal not in columns:
            recording.signals[signal] = native[signal]
        elif signal in found:
            recording.signals[signal] = reader.read(signal, found[signal])
    if not recording.signals:
        raise InputError(
            f"{file} has no columns of a known signal, such as position_x or gyro_x. Rename them, "
            "or say which is which in columns."
        )
    used = {k for where in found.values() for k in where.indices} | table.first_text.keys()
    recording.extras = {n: table.values[:, k] for k, n in enumerate(table.names) if k not in used}
    if spare := [name for name in recording.extras if name not in firmware or name in unread]:
        listed = ", ".join(spare[:8]) + (f" and {len(spare) - 8} more" if len(spare) > 8 else "")
        recording.notes.append(f"Columns that are no signal, kept in extras: {listed}.")
    _settle_frame(recording, source.frame, file)
    last = text.split("\n")[table.lines[-1] :]
    if any(line.lstrip(' "-')[:1].isdigit() for line in last):
        recording.damage.append("The file is truncated: dropped its unfinished last row.")
    return recording


class _Reader:
    def __init__(self, table: Table, units: Mapping[str, str], quaternion: str | None) -> None:
        self.table, self.units, self.quaternion = table, units, quaternion
        self.recording = Recording(np.zeros(0))

    def read(self, signal: str, where: Columns) -> np.ndarray:
        if signal == "orientation" and len(where.indices) == 4:
            return from_quaternions(self._scalar_first(where))
        if signal == "normalized_wrench":
            return self.table.numbers(*where.indices, gaps=True)
        values = self.convert(signal, where)
        if signal == "orientation":
            return from_euler(values)
        return values[:, 0] if signal == "thrust" else values

    def convert(self, signal: str, where: Columns) -> np.ndarray:
        values, recording = self.table.numbers(*where.indices, gaps=True), self.recording
        unit = self.units.get(signal) or where.unit.strip("-")
        if not unit:
            unit = unit_tables.evident_unit(signal, values, recording.time, recording.signals)
            if unit and signal in ("specific_force", "angular_velocity", "orientation"):
                recording.notes.append(f"The numbers show that {signal} is in {unit}.")
        if not unit and where.own_name and signal in ("angular_velocity", "specific_force"):
            unit = SIGNALS[signal][1]
        if unit and (converted := unit_tables.to_si(signal, values, unit)) is not None:
            return converted
        problem = f"cannot be in {unit!r}" if unit else "has no unit, and the numbers allow several"
        first, *others = unit_tables.choices(signal)
        raise InputError(
            f"{self.table.file}: {signal} ({self._names(where)}) {problem}. Say which with "
            f"units={{{signal!r}: {first!r}}} (--unit '{signal}={first}'), or in the header. "
            f"The others are {', '.join(others)}."
        )

    def _scalar_first(self, where: Columns) -> np.ndarray:
        values = self.table.numbers(*where.indices, gaps=True)
        letters = "".join(simplified(self.table.names[k])[-1:] for k in where.indices)
        order = letters if sorted(letters) == list("wxyz") else self.quaternion
        if order is None:
            raise InputError(
                f"{self.table.file}: {self._names(where)} do not say which is the scalar part. "
                "Give quaternion='wxyz' (--quaternion wxyz) if it is first, or 'xyzw' if last."
            )
        return values[:, [order.index(letter) for letter in "wxyz"]]

    def _names(self, where: Columns) -> str:
        return ", ".join(self.table.names[k] for k in where.indices)


def _settle_frame(recording: Recording, frame: str | None, file: FilePath) -> None:
    signals = recording.signals
    if frame == "ned":
        recording.signals = {name: from_ned(name, x) for name, x in signals.items()}
    elif frame is None and "specific_force" in signals:
        upward = signals["specific_force"][:, 2]
        if np.sum(upward < 0) > 4 * np.sum(upward > 0):
            raise InputError(
                f"{file}: the accelerometer reads negative along z, as it does when z points down. "
                "Give frame='ned' (--frame ned) if so, or frame='nwu' if z is up."
            )
