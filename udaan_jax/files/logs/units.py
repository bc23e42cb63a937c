"""The units that a CSV log may use, and what its numbers can prove about an unstated one."""

import math
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from udaan_jax.files.logs.crazyflie import G

_DEGREE = math.pi / 180
_LENGTHS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "ft": 0.3048}
_SPEEDS = {f"{unit}/s": factor for unit, factor in _LENGTHS.items()}
_FORCES = {"n": 1.0, "mn": 1e-3}
_POSITIONS = ("position", "payload_position", "reference_position")
_VELOCITIES = ("velocity", "payload_velocity", "reference_velocity")
_FASTEST = 100.0  # m/s; no multirotor keeps this up

# For each signal, the factor from each unit to SI. Motor commands also take a range.
UNITS: dict[str, dict[str, float]] = {
    "time": {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0},
    "orientation": {"rad": 1.0, "deg": _DEGREE},
    "angular_velocity": {"rad/s": 1.0, "deg/s": _DEGREE, "mrad/s": 1e-3},
    "specific_force": {"m/s2": 1.0, "g": G, "mg": G / 1000},
    "rotor_speeds": {"rad/s": 1.0, "rpm": math.pi / 30, "hz": 2 * math.pi},
    "motor_commands": {"0..1": 1.0, "%": 0.01},
    "moment": {"nm": 1.0, "mnm": 1e-3, "nmm": 1e-3},
    "normalized_wrench": {},
    **dict.fromkeys(_POSITIONS, _LENGTHS),
    **dict.fromkeys(_VELOCITIES, _SPEEDS),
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


class _Samples(NamedTuple):
    """The rows in which a signal is present."""

    time: np.ndarray
    values: np.ndarray
    orientation: np.ndarray | None


def evident_unit(
    signal: str, values: np.ndarray, time: np.ndarray, known: dict[str, np.ndarray]
) -> str | None:
    """Return the only unit that fits the numbers and the `known` signals, if only one does."""
    rows = np.isfinite(values).all(axis=1)
    if rows.sum() < 2 or not values[rows].any():
        return next(iter(UNITS[signal]), None)
    if signal not in _EVIDENCE:
        return None
    R = known.get("orientation")
    time = values[:, 0] if signal == "time" else time
    return _EVIDENCE[signal](_Samples(time[rows], values[rows], None if R is None else R[rows]))


def _of_time(samples: _Samples) -> str | None:
    steps = np.abs(np.diff(samples.time))  # in milliseconds, 0.2 would be a log of 5 kHz
    if not steps.any() or (step := float(np.median(steps[steps > 0]))) <= 0.2:
        return "s"
    return unit_of_date(float(np.median(samples.time)), step)


def unit_of_date(stamp: float, step: float) -> str | None:
    """Return the unit in which `stamp` is a Unix time of this century, and `step` is a sample's."""
    sizes = ((unit, UNITS["time"][unit]) for unit in ("s", "ms", "us", "ns"))
    return next((unit for unit, x in sizes if 9e8 < stamp * x < 4e9 and step * x <= 10), None)


def _of_specific_force(samples: _Samples) -> str | None:
    size = np.linalg.norm(samples.values, axis=1)  # over a flight, the rotors carry the weight
    return _nearest({"g": 1.0, "m/s2": G}, float(np.median(size)))


def _of_angular_velocity(samples: _Samples) -> str | None:
    if samples.orientation is None:
        return None
    ratio = _rate_over_turning(samples.time, samples.values, samples.orientation)
    return _nearest({"rad/s": 1.0, "deg/s": 1 / _DEGREE}, ratio)


def _of_angles(samples: _Samples) -> str | None:
    return "deg" if np.percentile(np.abs(samples.values[:, :2]), 99) > 2 * math.pi else None


def _of_commands(samples: _Samples) -> str | None:
    return "0..1" if np.percentile(np.abs(samples.values), 90) <= 1 else None


def _of_position(samples: _Samples) -> str | None:
    moves, steps = np.linalg.norm(np.diff(samples.values, axis=0), axis=1), np.diff(samples.time)
    return None if np.mean((moves > _FASTEST * steps) & (steps > 0)) > 0.1 else "m"


def _of_velocity(samples: _Samples) -> str | None:
    return None if np.mean(np.linalg.norm(samples.values, axis=1) > _FASTEST) > 0.1 else "m/s"


_EVIDENCE: dict[str, Callable[[_Samples], str | None]] = {
    "time": _of_time,
    "specific_force": _of_specific_force,
    "angular_velocity": _of_angular_velocity,
    "orientation": _of_angles,
    "motor_commands": _of_commands,
    "moment": lambda _: "nm",
    **dict.fromkeys(_POSITIONS, _of_position),
    **dict.fromkeys(_VELOCITIES, _of_velocity),
    **dict.fromkeys(("thrust", "rotor_thrusts"), lambda _: "n"),
}


def _nearest(expected: dict[str, float], found: float) -> str | None:
    return next((unit for unit, x in expected.items() if x / 2 < found < 2 * x), None)


def _rate_over_turning(time: np.ndarray, rates: np.ndarray, R: np.ndarray) -> float:
    """Regress `rates` on the body rates that the orientation shows; NaN if they do not agree."""
    rows = np.isfinite(time) & np.isfinite(rates).all(axis=1) & np.isfinite(R).all(axis=(1, 2))
    time, rates, R = time[rows], rates[rows], R[rows]
    if len(time) < 10:
        return math.nan
    k = int(np.clip(0.05 / np.median(np.diff(time)), 1, len(time) // 4))
    turn = R[:-k].mT @ R[k:]
    turned = (turn - turn.mT)[:, [2, 0, 1], [1, 2, 0]] / 2
    swept = np.cumsum(np.diff(time, prepend=time[0])[:, None] * rates, axis=0)
    swept = swept[k:] - swept[:-k]
    calm = np.abs(swept).max(axis=1) <= np.percentile(np.abs(swept).max(axis=1), 98)
    turned, swept = turned[calm].ravel(), swept[calm].ravel()
    agree = turned @ swept > 0.5 * np.linalg.norm(turned) * np.linalg.norm(swept)
    return float(swept @ swept / (turned @ swept)) if agree else math.nan
