"""Finding a log's signals among the names of a table's columns."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from udaan_jax._core.errors import InputError
from udaan_jax._core.quantities import nearest
from udaan_jax.files.logs.units import UNITS, spelled
from udaan_jax.files.table import Table, simplified
from udaan_jax.identification.log import SIGNALS

_TIMES = ("time", "t", "timestamp", "time_stamp", "stamp", "seconds", "elapsed")
_TIMES += ("datetime",)
# What comes before x, y and z, or before a rotor's number. Case and punctuation do not matter.
_VECTORS = {
    "position": ("pos", "p", ""),
    "velocity": ("vel", "v"),
    "angular_velocity": ("gyro", "imu_gyro", "gyr", "gyroscope", "omega", "w", "body_rate", "rate"),
    "specific_force": ("acc", "imu_acc", "accel", "accelerometer", "imu_accel"),
    "payload_position": (
        "payload_pos",
        "payload",
        "payload_p",
        "load_position",
        "load_pos",
        "load",
    ),
    "payload_velocity": ("payload_vel", "payload_v", "load_velocity", "load_vel", "load_v"),
    "moment": ("torque", "tau", "command_moment", "commands_moment"),
    "reference_position": ("reference", "ref", "setpoint", "target", "sp_ctrltarget"),
    "reference_velocity": ("ref_v", "setpoint_v", "target_v"),
}
_PER_ROTOR = {
    "rotor_speeds": ("rotor_speed", "rpm", "rpm_m", "motor_rpm", "rotor_rpm", "motor_speed"),
    "rotor_thrusts": ("rotor_thrust", "command", "command_newtons", "commands_newtons"),
    "motor_commands": ("motor_command", "motor", "motor_m", "motor_motor_m", "pwm", "m", "u"),
}
_THRUSTS = ("thrust", "thrust_cmd", "collective_thrust", "command_force_z", "commands_force_z")
_QUATERNIONS = ("q", "quat", "quaternion", "orientation", "orientation_q", "attitude")


class Columns(NamedTuple):
    """Where a signal is, and the unit that the header states, if it does."""

    indices: list[int]
    unit: str
    own_name: bool  # the columns carry this library's name for the signal, so they are in SI


def find_columns(table: Table, given: Mapping[str, Sequence[str] | str]) -> dict[str, Columns]:
    """Return the columns of "time" and of each signal that the table has."""
    header, found = _Header(table), {}
    for signal, names in given.items():
        if signal not in ("time", *SIGNALS):
            raise InputError(f"columns: {signal} is not a signal. {nearest(signal, SIGNALS)}")
        found[signal] = header.named(signal, [names] if isinstance(names, str) else list(names))
    taken = {k for columns in found.values() for k in columns.indices}
    for signal, names in _candidates(header):
        if signal in found or (columns := header.find(signal, names)) is None:
            continue
        if taken.isdisjoint(columns.indices):
            found[signal] = columns
            taken |= set(columns.indices)
    return found


def _candidates(header: "_Header") -> Iterator[tuple[str, list[str]]]:
    yield from (("time", [name]) for name in _TIMES)
    yield from (("thrust", [name]) for name in _THRUSTS)
    for stem in _QUATERNIONS:
        yield from (("orientation", [stem + k for k in ks]) for ks in ("wxyz", "0123", "1234"))
    yield "orientation", ["roll", "pitch", "yaw"]
    for signal, stems in _VECTORS.items():
        for stem in (signal, *stems):
            yield signal, [stem + axis for axis in "xyz"]
            yield signal, [axis + stem for axis in "xyz"]
    for signal, stems in _PER_ROTOR.items():
        for stem in (signal, *stems):
            first = 0 if header.has(signal, f"{stem}0") else 1
            count = next((n for n in range(99) if not header.has(signal, f"{stem}{first + n}")), 99)
            yield signal, [f"{stem}{first + n}" for n in range(max(count, 4))]


class _Header:
    def __init__(self, table: Table) -> None:
        self.table = table
        self.simple = {simplified(name) for name in table.names}
        # `time_ms` and `gyro_x_deg_s` end in their unit.
        self.suffixed: dict[str, list[tuple[int, str]]] = {}
        for k, name in enumerate(table.names):
            for cut in re.finditer(r"[_ ]", name):
                stem, suffix = simplified(name[: cut.start()]), name[cut.end() :]
                self.suffixed.setdefault(stem, []).append((k, suffix))

    def has(self, signal: str, name: str) -> bool:
        return self._column(signal, name) is not None

    def find(self, signal: str, names: list[str]) -> Columns | None:
        if not all(self.has(signal, name) for name in names):
            return None
        found = [column for name in names if (column := self._column(signal, name))]
        units = {unit for _, unit in found}
        if len(units - {""}) > 1:
            raise InputError(
                f"{self.table.file}: the columns of {signal} have different units, "
                f"{' and '.join(sorted(units - {''}))}. Give them one."
            )
        unit = max(units) or ("rpm" if "rpm" in names[0].lower() else "")
        own_name = simplified(signal).rstrip("s") in simplified(names[0])
        return Columns([k for k, _ in found], unit, own_name and signal != "time")

    def named(self, signal: str, names: list[str]) -> Columns:
        for name in names:
            if not self.has(signal, name):
                hint = nearest(name, self.table.names)
                raise InputError(f"{self.table.file} has no column {name!r}. {hint}")
        size = (SIGNALS.get(signal, ((),))[0] or (1,))[0]
        counts = (3, 4) if signal == "orientation" else (size,) if size else range(4, 999)
        if len(names) not in counts or (columns := self.find(signal, names)) is None:
            raise InputError(f"columns: {signal} cannot be made of {len(names)} columns.")
        return columns

    def _column(self, signal: str, name: str) -> tuple[int, str] | None:
        if simplified(name) in self.simple and (k := self.table.find(name)) is not None:
            return k, self.table.units[k]
        for k, suffix in self.suffixed.get(simplified(name), ()):
            if spelled(suffix) in UNITS[signal]:
                return k, suffix
        return None
