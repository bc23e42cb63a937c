"""The units that a CSV log may use."""

import math
import re

import numpy as np

from udaan_jax.files.logs.crazyflie import G

_DEGREE = math.pi / 180
_LENGTHS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "ft": 0.3048}
_SPEEDS = {f"{unit}/s": factor for unit, factor in _LENGTHS.items()} | {"km/h": 1 / 3.6}
_FORCES = {"n": 1.0, "mn": 1e-3}
POSITIONS = ("position", "payload_position", "reference_position")
VELOCITIES = ("velocity", "payload_velocity", "reference_velocity")

# For each signal, the factor from each unit to SI. Motor commands also take a range.
UNITS: dict[str, dict[str, float]] = {
    "time": {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0},
    "orientation": {"rad": 1.0, "deg": _DEGREE},
    "angular_velocity": {"rad/s": 1.0, "deg/s": _DEGREE, "mrad/s": 1e-3},
    "specific_force": {"m/s2": 1.0, "g": G, "mg": G / 1000, "ft/s2": 0.3048},
    "rotor_speeds": {"rad/s": 1.0, "rpm": math.pi / 30, "hz": 2 * math.pi},
    "motor_commands": {"0..1": 1.0, "%": 0.01},
    "moment": {"nm": 1.0, "mnm": 1e-3, "nmm": 1e-3},
    "normalized_wrench": {},
    **dict.fromkeys(POSITIONS, _LENGTHS),
    **dict.fromkeys(VELOCITIES, _SPEEDS),
    **dict.fromkeys(("thrust", "rotor_thrusts"), _FORCES),
}
_SPELLINGS = {"sec": "s", "seconds": "s", "msec": "ms", "usec": "us", "μs": "us", "°": "deg"}
_SPELLINGS |= {"degrees": "deg", "radians": "rad", "°/s": "deg/s", "dps": "deg/s", "mps": "m/s"}
_SPELLINGS |= {"degs": "deg/s", "rads": "rad/s", "radps": "rad/s", "mps2": "m/s2", "ms2": "m/s2"}
_SPELLINGS |= {"m/s/s": "m/s2", "rev/min": "rpm", "rev/s": "hz", "percent": "%", "n/m": "nm"}
_SPELLINGS |= {"ms-1": "m/s", "ms-2": "m/s2", "rads-1": "rad/s", "degs-1": "deg/s"}
_SPELLINGS |= {"secs": "s", "nsec": "ns", "minutes": "min", "hours": "h"}
_NUMBER = r"(\d+\.?\d*(?:e[+-]?\d+)?)"


def spelled(unit: str) -> str:
    """Return the spelling under which `UNITS` lists a unit: `m/s^2` and `m_s2` become `m/s2`."""
    plain = re.sub(r"[\s^*·]", "", unit.casefold()).replace("_", "/").replace("²", "2")
    return _SPELLINGS.get(plain, plain)


def to_si(signal: str, values: np.ndarray, unit: str) -> np.ndarray | None:
    """Convert `values`, or return None if `unit` is not one of this signal's."""
    span = re.fullmatch(r"(-?\d+(?:\.\d+)?)\.\.(\d+(?:\.\d+)?)", spelled(unit))
    if signal == "motor_commands" and span and float(span[1]) < float(span[2]):
        low, high = float(span[1]), float(span[2])
        stopped = (values >= 0) & (values < low)  # a disarmed output lies below the range
        return np.where(stopped, 0.0, (values - low) / (high - low))
    factor = _factor(UNITS[signal], spelled(unit))
    return None if factor is None else factor * values


def _factor(units: dict[str, float], unit: str) -> float | None:
    """Return the size of a unit, or of a count: `g/2048`, `1/2048 g`, `0.001 g`, or SI's share."""
    if unit in units:
        return units[unit]
    if per := re.fullmatch(rf"{_NUMBER}(?:counts?|lsb)?(?:/|per)(\D.*)", unit):  # 2048 counts/g
        unit = f"{per[2]}/{per[1]}"
    scaled = re.fullmatch(rf"{_NUMBER}?(?:/{_NUMBER})?(.*?)(?:/{_NUMBER})?", unit[:100])
    if scaled is None or not units or (size := {"": 1.0, **units}.get(spelled(scaled[3]))) is None:
        return None
    times, *divisors = (float(scaled[k] or 1) for k in (1, 2, 4))
    size = size * times / (math.prod(divisors) or math.inf)
    return size if 0 < size < math.inf else None


def choices(signal: str) -> list[str]:
    """Return the units to offer when asking for one."""
    if signal == "motor_commands":
        return ["0..65535", "1000..2000", "0..1", "%"]
    return [{"m/s2": "m/s^2", "n": "N", "mn": "mN", "nm": "N m"}.get(u, u) for u in UNITS[signal]]


def unit_of_date(stamp: float, step: float) -> str | None:
    """Return the unit in which `stamp` is a Unix time of this century, and `step` is a sample's."""
    sizes = ((unit, UNITS["time"][unit]) for unit in ("s", "ms", "us", "ns"))
    return next((unit for unit, x in sizes if 9e8 < stamp * x < 4e9 and step * x <= 10), None)
