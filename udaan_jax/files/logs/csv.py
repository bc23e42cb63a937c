"""Logs saved as a table with named columns."""

import dataclasses

import numpy as np

from udaan_jax._core.errors import InputError
from udaan_jax._core.quantities import nearest
from udaan_jax.files import clocks
from udaan_jax.files.logs import bodies, evidence, frames, layouts
from udaan_jax.files.logs import units as unit_tables
from udaan_jax.files.logs.columns import Columns, find_columns
from udaan_jax.files.logs.crazyflie import crazyflie_signals
from udaan_jax.files.logs.px4 import exported
from udaan_jax.files.logs.recording import (
    LogFile,
    Recording,
    from_euler,
    from_quaternions,
)
from udaan_jax.files.table import Table, parse_table, simplified
from udaan_jax.files.text import decode
from udaan_jax.identification.log import SIGNALS

_TUM = ("timestamp", "tx", "ty", "tz", "qx", "qy", "qz", "qw")
_COARSEST_CLOCK = 0.005  # s; rows that share a finer tick are too close for it to matter
_NOTED_UNITS = ("specific_force", "angular_velocity", "orientation")


def read_csv(source: LogFile) -> Recording:
    """Return the signals that the names of the columns announce. See `load_log`."""
    for signal in source.units:
        if signal not in unit_tables.UNITS:
            hint = nearest(signal, unit_tables.UNITS)
            raise InputError(f"units: {signal} is not a signal. {hint}")
    table = parse_table(decode(source.content, source.file), source.file, drop_truncated=True)
    recording = read_columns(clocks.with_seconds(table), source)
    if table.truncated:
        recording.warn("The file is truncated: dropped its unfinished last row.")
    return recording


def is_headerless_tum(table: Table) -> bool:
    """Tell whether rows are a time in seconds, a position and a unit quaternion."""
    if table.names or table.values.shape[1] != len(_TUM):
        return False
    lengths = np.linalg.norm(table.values[:, 4:], axis=1)
    return bool(np.all(np.abs(lengths - 1) < 0.01) and table.values[0, 0] < 4e9)


def read_columns(table: Table, source: LogFile) -> Recording:
    """Return the signals of a table, by the layout of the tool that wrote it or by their names."""
    if is_headerless_tum(table):
        recording = read_columns(dataclasses.replace(table, names=_TUM, units=("",) * 8), source)
        recording.warn(f"There is no header, so it was read as TUM's {' '.join(_TUM)}.")
        return recording
    if not table.names:
        raise InputError(f"{table.file} has no header. Add a first row that names the columns.")
    table, doubt = bodies.one_body(table, source.vehicle)
    recording = _read_named(table, source)
    if doubt:
        recording.warn(doubt)
    return recording


def _read_named(table: Table, source: LogFile) -> Recording:
    file = table.file
    as_px4_wrote_it = dict(source.units) in ({}, {"time": "us"}) and source.frame in (None, "ned")
    if exported.is_export(table) and as_px4_wrote_it and not source.columns:
        return exported.read_export(table)

    layout = layouts.recognise(table)
    found = find_columns(table, {**layout.columns, **source.columns})
    if "time" not in found:
        raise InputError(f"{file} has no column of times. Name it 'time', or say which in columns.")
    reader = _Reader(table, source, layout)
    recording = reader.recording
    recording.time = reader.times(found)
    _refuse_coarse_clock(table, recording.time)
    firmware = {name: table.values[:, k] for k, name in enumerate(table.names) if "." in name}
    native, unread = crazyflie_signals(firmware)
    for signal in SIGNALS:  # in this order, the orientation can vouch for the gyroscope
        if signal in native and signal not in source.units and signal not in source.columns:
            recording.signals[signal] = native[signal]
        elif signal in found and (signal not in layout.unfilled or signal in source.columns):
            recording.signals[signal] = reader.read(signal, found[signal])
    if not recording.signals:
        raise InputError(
            f"{file} has no columns of a known signal, such as position_x or gyro_x. Rename them, "
            "or say which is which in columns."
        )
    used = {k for where in found.values() for k in where.indices} | table.first_text.keys()
    recording.extras = {n: table.values[:, k] for k, n in enumerate(table.names) if k not in used}
    recording.notes += [note for note in layout.notes if note.signal not in source.columns]
    if spare := [name for name in recording.extras if name not in firmware or name in unread]:
        listed = ", ".join(spare[:8]) + (f" and {len(spare) - 8} more" if len(spare) > 8 else "")
        recording.note(f"Columns that are no signal, kept in extras: {listed}.")
    frames.settle_frame(recording, source.frame or layout.frame, str(file))
    return recording


def _refuse_coarse_clock(table: Table, time: np.ndarray) -> None:
    """Refuse times rounded so far that many different samples share each."""
    steps = np.abs(np.diff(time))
    shared = np.flatnonzero(steps == 0)
    if 3 * len(shared) < len(time) or not (steps > 0).any():
        return
    tick = np.median(steps[steps > 0])
    differ = (np.abs(table.values[shared + 1] - table.values[shared]) > 0).any(axis=1)
    if tick > _COARSEST_CLOCK and 3 * differ.sum() >= len(time):
        raise table.error(
            shared[differ][0] + 1,
            f"its time repeats the row before, as do {differ.mean() * len(shared) / len(time):.0%} "
            f"of the rows. The times seem rounded to {tick:.2g} s, as a spreadsheet does to a Unix "
            "time. Export them again with all their digits.",
        )


class _Reader:
    def __init__(self, table: Table, source: LogFile, layout: layouts.Layout) -> None:
        self.table, self.source, self.layout = table, source, layout
        self.recording = Recording(np.zeros(0), simulated=layout.simulated)

    def times(self, found: dict[str, Columns]) -> np.ndarray:
        """Return the times, whose unit a plain position and velocity may vouch for."""
        stated = {*self.source.units, *self.layout.units}
        plain = [
            x for x in ("position", "velocity") if x in found.keys() - stated and not found[x].unit
        ]
        known = {x: self.table.values[:, found[x].indices] for x in plain}
        return self.convert("time", found["time"], known)[:, 0]

    def read(self, signal: str, where: Columns) -> np.ndarray:
        if signal == "orientation" and len(where.indices) == 4:
            return from_quaternions(self._scalar_first(where))
        if signal == "normalized_wrench":
            return self.table.numbers(*where.indices, gaps=True)
        values = self.convert(signal, where, self.recording.signals)
        if signal == "orientation":
            return from_euler(values)
        return values[:, 0] if signal == "thrust" else values

    def convert(self, signal: str, where: Columns, known: dict[str, np.ndarray]) -> np.ndarray:
        values, recording = self.table.numbers(*where.indices, gaps=True), self.recording
        unit = str(self.source.units.get(signal) or where.unit.strip("-"))
        if not unit and signal in self.layout.units:
            unit = self.layout.units[signal]
            if advice := self.layout.guesses.get(signal):
                recording.note(f"{signal} was taken to be in {unit}. {advice}", signal)
            elif any(map(str.isdigit, unit.removesuffix("^2"))) and signal in self.layout.columns:
                recording.note(f"The numbers show that {signal} is in {unit}.", signal)
        if not unit:
            unit = evidence.evident_unit(signal, values, recording.time, known)
            if unit and signal in _NOTED_UNITS:
                recording.note(f"The numbers show that {signal} is in {unit}.", signal)
        if not unit and where.own_name and signal in ("angular_velocity", "specific_force"):
            unit = SIGNALS[signal][1]
        if unit and (converted := unit_tables.to_si(signal, values, unit)) is not None:
            return converted
        offered = unit_tables.choices(signal)
        problem, first = f"cannot be in {unit!r}", offered[0]
        if not unit:
            why, first = evidence.doubt(signal, values, recording.time, known)
            problem = f"has no unit, and {why}"
        others = [x for x in offered if unit_tables.spelled(x) != unit_tables.spelled(first)]
        raise InputError(
            f"{self.table.file}: {signal} ({self._names(where)}) {problem}. Say which with "
            f"units={{{signal!r}: {first!r}}} (--unit '{signal}={first}'), or in the header. "
            f"The others are {', '.join(others)}. A scale is written as in 'g/2048'."
        )

    def _scalar_first(self, where: Columns) -> np.ndarray:
        values = self.table.numbers(*where.indices, gaps=True)
        letters = "".join(simplified(self.table.names[k])[-1:] for k in where.indices)
        lettered = sorted(letters) == list("wxyz")
        order = letters if lettered else self.source.quaternion or self.layout.quaternion
        if order is None:
            raise InputError(
                f"{self.table.file}: {self._names(where)} do not say which is the scalar part. "
                "Give quaternion='wxyz' (--quaternion wxyz) if it is first, or 'xyzw' if last."
            )
        return values[:, [order.index(letter) for letter in "wxyz"]]

    def _names(self, where: Columns) -> str:
        return ", ".join(self.table.names[k] for k in where.indices)
