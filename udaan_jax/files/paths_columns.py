"""Finding a trajectory's columns in a table, under the names and units that planners give them."""

import re
import warnings

import numpy as np

from udaan_jax._core.errors import InputError
from udaan_jax.files.logs.accelerations import Accelerations
from udaan_jax.files.logs.recording import from_quaternions
from udaan_jax.files.logs.units import unit_of_date
from udaan_jax.files.table import Table, simplified
from udaan_jax.identification.log import FlightLog

_LEVEL, _TILTED = np.cos(np.radians([0.5, 5]))
_LENGTHS = {"m": 1.0, "cm": 0.01, "mm": 0.001, "km": 1000.0, "ft": 0.3048, "in": 0.0254}
_LENGTHS |= {"metres": 1.0, "meters": 1.0, "metre": 1.0, "meter": 1.0, "feet": 0.3048}
_TIMES = {"s": 1.0, "sec": 1.0, "secs": 1.0, "seconds": 1.0}
_TIMES |= {"ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9}
_TIMES |= {"msec": 1e-3, "millis": 1e-3, "milliseconds": 1e-3, "usec": 1e-6, "microseconds": 1e-6}
_TIMES |= {"nsec": 1e-9, "nanoseconds": 1e-9, "second": 1.0, "μs": 1e-6}
_TIMES |= dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0)
_TIMES |= dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0)
_ANGLES = {"rad": 1.0, "radians": 1.0, "deg": np.pi / 180, "degrees": np.pi / 180, "°": np.pi / 180}
_SPEEDS = {f"{name}/s": size for name, size in _LENGTHS.items()}
_ACCELERATIONS = {f"{name}{power}": size for name, size in _SPEEDS.items() for power in ("2", "²")}

_CLOCKS = ("t", "time", "timestamp", "stamp", "seconds", "secs", "sec")
_CLOCKS += ("time from start", "arrival time", "arrival", "elapsed time", "elapsed")
_BARE_CLOCKS = ("minutes", "hours", "milliseconds", "millis", "ms")  # a unit for a name
_TIME_LIKE = re.compile(r"time|stamp|clock|^t[\W_]", re.IGNORECASE)
_NOT_TIMES = ("th", "thr", "thrs")  # an angle or a throttle, and not t in hours
_VECTORS = {
    "position": (("", "p", "pos", "position"), _LENGTHS),
    "velocity": (("v", "vel", "velocity", "vlin"), _SPEEDS),
    "acceleration": (("a", "acc", "accel", "acceleration", "alin"), _ACCELERATIONS),
}


def times(table: Table) -> np.ndarray | None:
    """Return the times in seconds, if the table has them. Warn of a column that may hold them."""
    time = seconds(table, *_CLOCKS)
    if time is None and (k := table.find(*_BARE_CLOCKS)) is not None:
        return table.numbers(k)[:, 0] * _TIMES[simplified(table.names[k])]
    if time is None and (alike := next(filter(_TIME_LIKE.search, table.names), None)):
        warnings.warn(
            f"{table.file}: column {alike!r} was not read as the times of arrival. If it holds "
            "them, call it 't [s]', with its own unit in the brackets.",
            stacklevel=4,
        )
    if time is not None and len(time) > 1 and time[0] > 1e11:  # no date in seconds
        return time * _TIMES[unit_of_date(time[0], 0.0) or "s"]
    return time


def seconds(table: Table, *names: str) -> np.ndarray | None:
    """Return the first of these columns of times or durations that the table has."""
    return _quantity(table, names, _TIMES)


def length(table: Table, *names: str) -> np.ndarray | None:
    """Return the first of these columns of lengths that the table has, in metres."""
    return _quantity(table, names, _LENGTHS)


def speed(table: Table, *names: str) -> np.ndarray | None:
    """Return the first of these columns of speeds that the table has, in m/s."""
    return _quantity(table, names, _SPEEDS)


def vector(table: Table, quantity: str) -> np.ndarray | None:
    """Return the "position", "velocity" or "acceleration" in SI, if the table has all its axes."""
    stems, units = _VECTORS[quantity]
    for stem in stems:
        axes = [_quantity(table, (stem + axis, axis + stem), units) for axis in "xyz"]
        if len(present := [axis for axis in axes if axis is not None]) == 3:
            return np.column_stack(present)
    return None


def headings(table: Table, times: np.ndarray | None, points: np.ndarray) -> np.ndarray | None:
    """Return the yaw in radians, from a quaternion if there is one, or else from its column."""
    for stem in ("q", "quat", "quaternion", "orientation"):
        lacking = [stem + part for part in "wxyz" if table.find(stem + part) is None]
        if len(lacking) == 1 and lacking != [stem + "w"]:  # x, y and z alone may be a direction
            warnings.warn(
                f"{table.file}: the quaternion is ignored, since it has no column {lacking[0]}.",
                stacklevel=4,
            )
        if not lacking:
            quaternions = table.numbers(*(stem + part for part in "wxyz"))
            wrong = np.flatnonzero(~(np.abs(np.hypot.reduce(quaternions, axis=1) - 1) <= 0.05))
            if wrong.size:
                raise table.error(wrong[0], "the quaternion does not have length 1.")
            R = from_quaternions(quaternions)
            if doubt := _doubt(quaternions, times, points):
                warnings.warn(
                    f"{table.file}: the quaternions {doubt}, so the yaw may be wrong. Check the "
                    "order of w, x, y and z, that they map body to world axes, and that z is up.",
                    stacklevel=4,
                )
            return flat_yaw(R)
    names = ("yaw", "psi", "heading")
    yaw, k = _quantity(table, names, _ANGLES), table.find(*names)
    if yaw is not None and k is not None and not table.units[k]:
        leaps = np.flatnonzero(np.abs(np.diff(yaw, prepend=0)) > 2.01 * np.pi)
        if leaps.size:
            name = table.names[k]
            raise table.error(
                leaps[0],
                f"{name} = {yaw[leaps[0]]:g} looks like degrees. "
                f"Call the column '{name} [deg]' or '{name} [rad]'.",
            )
    return yaw


def _doubt(quaternions: np.ndarray, times: np.ndarray | None, points: np.ndarray) -> str | None:
    """Say what shows that the attitudes are not those that were meant, if anything does."""
    R = from_quaternions(quaternions)
    if (R[:, 2, 2] < 0).all():
        return "are upside down in every row"
    if times is not None and len(times) > 1:
        motion = Accelerations(FlightLog(times, position=points, orientation=R))
        if motion.agree():
            return None
        if motion.misreading():
            return "do not tilt as the positions accelerate"
    reordered = from_quaternions(np.roll(quaternions, 1, axis=1))
    if (R[:, 2, 2] < _TILTED).any() and (reordered[:, 2, 2] > _LEVEL).all():
        return "tilt, but would be level in the order x, y, z, w"
    return None


def flat_yaw(R: np.ndarray) -> np.ndarray:
    """Return the yaw from which the flatness map rebuilds each attitude.

    That heading is at right angles to body y. It differs from the Euler yaw once tilted.
    """
    yaw = np.arctan2(-R[:, 0, 1], R[:, 1, 1])
    # Rolling past a right angle reverses body y as seen from above, which is not a turn.
    return np.unwrap(yaw, period=np.pi) if (R[:, 2, 2] < 0).any() else yaw


def _quantity(table: Table, names: tuple[str, ...], units: dict[str, float]) -> np.ndarray | None:
    """Return a column in SI. Its unit may be in brackets, or end its name as in `x_mm`."""
    have = set(map(simplified, table.names))
    for name in names:
        for suffix in ("", *filter(simplified, units)):
            if name + suffix in _NOT_TIMES and name + suffix in map(str.lower, table.names):
                continue
            if simplified(name + suffix) in have and (k := table.find(name + suffix)) is not None:
                unit = table.units[k].lower().replace("^", "").replace(" ", "") or suffix
                if unit and unit not in units:
                    raise InputError(
                        f"{table.file}: column {table.names[k]!r} is in {table.units[k]!r}, which "
                        f"is not known. Use one of: {', '.join(list(units)[:6])}."
                    )
                return table.numbers(k)[:, 0] * units.get(unit, 1.0)
    return None
