"""Finding a path's columns in a table, under the names and units that planners give them."""

import numpy as np

from udaan_jax._core.errors import InputError
from udaan_jax.files.table import Table, simplified

_LENGTHS = {"m": 1.0, "cm": 0.01, "mm": 0.001, "km": 1000.0, "ft": 0.3048, "in": 0.0254}
_LENGTHS |= {"metres": 1.0, "meters": 1.0, "metre": 1.0, "meter": 1.0, "feet": 0.3048}
_TIMES = {"s": 1.0, "sec": 1.0, "secs": 1.0, "seconds": 1.0}
_TIMES |= {"ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9}
_ANGLES = {"rad": 1.0, "radians": 1.0, "deg": np.pi / 180, "degrees": np.pi / 180, "°": np.pi / 180}
_SPEEDS = {f"{name}/s": size for name, size in _LENGTHS.items()}
_ACCELERATIONS = {f"{name}{power}": size for name, size in _SPEEDS.items() for power in ("2", "²")}

_CLOCKS = ("t", "time", "timestamp", "stamp", "seconds", "secs", "sec")
_VECTORS = {
    "position": (("", "p", "pos", "position"), _LENGTHS),
    "velocity": (("v", "vel", "velocity", "vlin"), _SPEEDS),
    "acceleration": (("a", "acc", "accel", "acceleration", "alin"), _ACCELERATIONS),
}


def times(table: Table, names: tuple[str, ...] = _CLOCKS) -> np.ndarray | None:
    """Return the times in seconds, if the table has them."""
    return _quantity(table, names, _TIMES)


def vector(table: Table, quantity: str) -> np.ndarray | None:
    """Return the "position", "velocity" or "acceleration" in SI, if the table has all its axes."""
    stems, units = _VECTORS[quantity]
    for stem in stems:
        axes = [_quantity(table, (stem + axis, axis + stem), units) for axis in "xyz"]
        if len(present := [axis for axis in axes if axis is not None]) == 3:
            return np.column_stack(present)
    return None


def headings(table: Table) -> np.ndarray | None:
    """Return the yaw in radians, from a quaternion if there is one, or else from its column."""
    for stem in ("q", "quat", "quaternion", "orientation"):
        if all(table.find(stem + part) is not None for part in "wxyz"):
            return _flat_yaw(table, table.numbers(*(stem + part for part in "wxyz")))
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


def _flat_yaw(table: Table, quaternions: np.ndarray) -> np.ndarray:
    """Return the yaw from which the flatness map rebuilds each attitude.

    That heading is at right angles to body y. It differs from the Euler yaw once tilted.
    """
    wrong = np.flatnonzero(np.abs(np.linalg.norm(quaternions, axis=1) - 1) > 0.05)
    if wrong.size:
        raise table.error(wrong[0], "the quaternion does not have length 1.")
    w, x, y, z = quaternions.T
    yaw = np.arctan2(2 * (w * z - x * y), w**2 - x**2 + y**2 - z**2)
    # Rolling past a right angle reverses body y as seen from above, which is not a turn.
    inverted = w**2 - x**2 - y**2 + z**2 < 0
    return np.unwrap(yaw, period=np.pi) if inverted.any() else yaw


def _quantity(table: Table, names: tuple[str, ...], units: dict[str, float]) -> np.ndarray | None:
    """Return a column in SI. Its unit may be in brackets, or end its name as in `x_mm`."""
    have = set(map(simplified, table.names))
    for name in names:
        for suffix in ("", *filter(simplified, units)):
            if simplified(name + suffix) in have and (k := table.find(name + suffix)) is not None:
                unit = table.units[k].lower().replace("^", "").replace(" ", "") or suffix
                if unit and unit not in units:
                    raise InputError(
                        f"{table.file}: column {table.names[k]!r} is in {table.units[k]!r}, which "
                        f"is not known. Use one of: {', '.join(list(units)[:6])}."
                    )
                return table.numbers(k)[:, 0] * units.get(unit, 1.0)
    return None
