"""The units that a CSV log may use, and what its numbers can prove about an unstated one."""

import math
import re

import numpy as np

from udaan_jax.files.logs.crazyflie import G

_DEGREE = math.pi / 180
_LENGTHS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}
_SPEEDS = {f"{unit}/s": factor for unit, factor in _LENGTHS.items()}
_FORCES = {"n": 1.0, "mn": 1e-3}

# For each signal, the factor from each unit to SI. Motor commands also take a range.
UNITS: dict[str, dict[str, float]] = {
    "time": {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9},
    "orientation": {"rad": 1.0, "deg": _DEGREE},
    "angular_velocity": {"rad/s": 1.0, "deg/s": _DEGREE},
    "specific_force": {"m/s2": 1.0, "g": G},
    "rotor_speeds": {"rad/s": 1.0, "rpm": math.pi / 30, "hz": 2 * math.pi},
    "motor_commands": {"0..1": 1.0, "%": 0.01},
    "moment": {"nm": 1.0, "mnm": 1e-3, "nmm": 1e-3},
    "normalized_wrench": {},
    **dict.fromkeys(("position", "payload_position", "reference_position"), _LENGTHS),
    **dict.fromkeys(("velocity", "payload_velocity", "reference_velocity"), _SPEEDS),
    **dict.fromkeys(("thrust", "rotor_thrusts"), _FORCES),
}
_SPELLINGS = {"sec": "s", "seconds": "s", "msec": "ms", "usec": "us", "μs": "us", "°": "deg"}
_SPELLINGS |= {"degrees": "deg", "radians": "rad", "°/s": "deg/s", "dps": "deg/s", "mps": "m/s"}
_SPELLINGS |= {"degs": "deg/s", "rads": "rad/s", "radps": "rad/s", "mps2": "m/s2", "ms2": "m/s2"}
_SPELLINGS |= {"m/s/s": "m/s2", "rev/min": "rpm", "rev/s": "hz", "percent": "%", "n/m": "nm"}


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
    factor = UNITS[signal].get(spelled(unit))
    return None if factor is None else factor * values


def choices(signal: str) -> list[str]:
    """Return the units to offer when asking for one."""
    if signal == "motor_commands":
        return ["0..65535", "1000..2000", "0..1", "%"]
    return [{"m/s2": "m/s^2", "n": "N", "mn": "mN", "nm": "N m"}.get(u, u) for u in UNITS[signal]]


def evident_unit(
    signal: str, values: np.ndarray, time: np.ndarray, known: dict[str, np.ndarray]
) -> str | None:
    """Return the only unit that fits the numbers and the `known` signals, if only one does."""
    rows = np.isfinite(values).all(axis=1)
    if rows.sum() < 2 or not values[rows].any():
        return next(iter(UNITS[signal]), None)
    size = np.linalg.norm(values[rows], axis=1)
    if signal == "time":  # in milliseconds this would be a log of over 5 kHz
        steps = np.abs(np.diff(values[rows, 0]))
        return "s" if not steps.any() or np.median(steps[steps > 0]) <= 0.2 else None
    if signal == "specific_force":  # over a flight, the rotors must carry about the weight
        return _nearest({"g": 1.0, "m/s2": G}, float(np.median(size)))
    if signal == "motor_commands":
        return "0..1" if np.percentile(np.abs(values[rows]), 90) <= 1 else None
    if signal == "angular_velocity" and "orientation" in known:
        ratio = _rate_over_turning(time, values, known["orientation"])
        return _nearest({"rad/s": 1.0, "deg/s": 1 / _DEGREE}, ratio)
    if signal == "orientation":
        return "deg" if np.percentile(np.abs(values[rows, :2]), 99) > 2 * math.pi else None
    if signal.endswith("position"):  # in metres unless it then moves faster than any multirotor
        speeds = np.linalg.norm(np.diff(values[rows], axis=0), axis=1) / np.diff(time[rows])
        return None if np.mean(speeds > 100) > 0.1 else "m"
    if signal in ("velocity", "payload_velocity", "reference_velocity"):
        return None if np.mean(size > 100) > 0.1 else "m/s"
    return {"thrust": "n", "rotor_thrusts": "n", "moment": "nm"}.get(signal)


def _nearest(expected: dict[str, float], found: float) -> str | None:
    return next((unit for unit, x in expected.items() if x / 2 < found < 2 * x), None)


def _rate_over_turning(time: np.ndarray, rates: np.ndarray, R: np.ndarray) -> float:
    """Regress `rates` on the body rates that the orientation shows; NaN if they do not agree."""
    rows = np.isfinite(rates).all(axis=1) & np.isfinite(R).all(axis=(1, 2))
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
