"""What the numbers of a CSV log can prove about a unit that is not stated."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from udaan_jax.files.logs.accelerations import Accelerations
from udaan_jax.files.logs.crazyflie import G
from udaan_jax.files.logs.pairs import means, slopes
from udaan_jax.files.logs.recording import from_euler
from udaan_jax.files.logs.units import POSITIONS, UNITS, VELOCITIES, choices, unit_of_date
from udaan_jax.identification.holds import as_sampled
from udaan_jax.identification.log import FlightLog

_FASTEST = 100.0  # m/s; no multirotor keeps this up
_STILLEST = 0.05  # degrees, or degrees per second: nothing that flies stays within this
_RATES = {"rad/s": 1.0, "deg/s": math.degrees(1)}


class _Samples(NamedTuple):
    """The rows in which a signal is present."""

    time: np.ndarray
    values: np.ndarray
    known: dict[str, np.ndarray]  # other signals, in the same rows


def evident_unit(
    signal: str, values: np.ndarray, time: np.ndarray, known: dict[str, np.ndarray]
) -> str | None:
    """Return the only unit that fits the numbers and the `known` signals, if only one does."""
    rows = np.isfinite(values).all(axis=1)
    if rows.sum() < 2 or not values[rows].any():
        return next(iter(UNITS[signal]), None)
    if signal not in _EVIDENCE:
        return None
    time = values[:, 0] if signal == "time" else time
    others = {name: x[rows] for name, x in known.items()}
    return _EVIDENCE[signal](_Samples(time[rows], values[rows], others))


def _of_time(samples: _Samples) -> str | None:
    steps = np.abs(np.diff(samples.time))  # in milliseconds, 0.2 would be a log of 5 kHz
    if not steps.any() or (step := float(np.median(steps[steps > 0]))) <= 0.2:
        return "s"
    if step < 1 and {"position", "velocity"} <= samples.known.keys():  # both as written
        moves = np.linalg.norm(np.diff(samples.known["position"], axis=0), axis=1)
        owed = np.linalg.norm(samples.known["velocity"][1:], axis=1) * steps
        if 0.8 < np.nansum(moves + 0 * owed) / np.nansum(owed + 0 * moves) < 1.25:
            return "s"
    return unit_of_date(float(np.median(samples.time)), step)


def _of_specific_force(samples: _Samples) -> str | None:
    size = np.linalg.norm(samples.values, axis=1)  # over a flight, the rotors carry the weight
    return _nearest({"g": 1.0, "m/s2": G}, float(np.median(size)))


def _of_angular_velocity(samples: _Samples) -> str | None:
    time, rates, known = samples
    if (R := known.get("orientation")) is None:
        return None
    if unit := _nearest(_RATES, _rate_over_turning(time, rates, R)):
        return unit
    # If the two are at odds in anything but the unit, the checks of the whole log name the cause.
    units = {_nearest(_RATES, ratio, 3) for ratio in _rate_over_angle(time, rates, R)}
    if len(units) == 1 and None not in units:
        return units.pop()
    return "rad/s" if np.percentile(np.abs(rates), 99.9) < _STILLEST else None


def _of_angles(samples: _Samples) -> str | None:
    time, angles, known = samples
    if (tilt := np.percentile(np.abs(angles[:, :2]), 99)) > 2 * math.pi:
        return "deg"
    turns = np.abs(np.diff(angles[:, 2]))
    leaps = turns[turns > math.pi]  # in degrees, noise or a quick turn would give other sizes too
    wraps = len(leaps) and np.all(np.abs(leaps - 2 * math.pi) < 0.5) and np.mean(turns > 1) < 0.1
    if wraps and tilt < 1 and np.ptp(angles[:, 2]) <= 2 * math.pi + 0.02:
        return "rad"
    if np.percentile(np.abs(angles), 99.9) < _STILLEST:
        return "rad"
    if (rows := _in_order(time)).sum() < 10:
        return None
    moving = {name: known[name][rows] for name in ("position", "velocity") if name in known}
    fitting = []
    for unit, size in UNITS["orientation"].items():  # in which the tilt explains the acceleration
        R = from_euler(size * angles[rows])
        motion = Accelerations(as_sampled(FlightLog(time[rows], orientation=R, **moving)))  # pyright: ignore
        fitting += [unit] * (motion.agree() or motion.differ_in_axes_only())
    return fitting[0] if len(fitting) == 1 else None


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
    **dict.fromkeys(POSITIONS, _of_position),
    **dict.fromkeys(VELOCITIES, _of_velocity),
    **dict.fromkeys(("thrust", "rotor_thrusts"), lambda _: "n"),
}


def _nearest(expected: dict[str, float], found: float, within: float = 2) -> str | None:
    return next((unit for unit, x in expected.items() if x / within < found < within * x), None)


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


def _rate_over_angle(time: np.ndarray, rates: np.ndarray, R: np.ndarray) -> list[float]:
    """Compare sizes alone, which wrong axes do not change, where each of the two is largest."""
    rows = _in_order(time) & np.isfinite(R).all(axis=(1, 2))
    if rows.sum() < 10:
        return [math.nan]
    log = FlightLog(time[rows], orientation=R[rows])
    start = log.time[log.time + 0.25 <= log.time[-1]][:: len(log.time) // 5000 + 1]
    if not len(start):
        return [math.nan]
    shown = np.linalg.norm(slopes(log, "orientation", start, start + 0.25), axis=1)
    stated = np.linalg.norm(means(log.time, rates[rows], start, start + 0.25), axis=1)
    jitter = np.median(np.linalg.norm(np.diff(R[rows], 2, axis=0), axis=(1, 2)))
    if (count := np.sum(shown > max(0.1, 8 * jitter))) < 10:
        return [math.nan]
    return [float(np.median((stated / shown)[np.argsort(x)[-count:]])) for x in (shown, stated)]


def _in_order(time: np.ndarray) -> np.ndarray:
    """Tell which rows are later than all before them."""
    time = np.where(np.isfinite(time), time, -np.inf)
    return time > np.maximum.accumulate(np.concatenate([[-np.inf], time]))[:-1]


def doubt(
    signal: str, values: np.ndarray, time: np.ndarray, known: dict[str, np.ndarray]
) -> tuple[str, str]:
    """Say why no unit is evident, and return the likeliest."""
    rows, usual = np.isfinite(values).all(axis=1), choices(signal)[0]
    values, sizes = values[rows], np.linalg.norm(values[rows], axis=1)
    if signal == "specific_force":
        size = np.median(sizes)
        why = f"its size, typically {size:.3g}, is not 1 g in m/s^2 or in g"
        if np.linalg.norm(values.mean(axis=0)) < size / 2:
            return f"{why}. Gravity seems to have been taken out of it: log the raw signal", usual
        return why, _likeliest(signal, size, G)
    if signal in (*POSITIONS, *VELOCITIES):
        speeds = sizes
        if signal in POSITIONS:
            speeds = np.linalg.norm(np.diff(values, axis=0), axis=1) / np.diff(time[rows])
        speeds = speeds[np.isfinite(speeds) & (speeds > 0)]
        speed = np.median(speeds) if len(speeds) else math.inf
        why = f"in {usual} the speed would be {speed:,.0f} m/s"
        why += ", unless it is time that has the wrong unit" * (signal in POSITIONS)
        return why, _likeliest(signal, speed, 1.0, usual)
    if signal == "angular_velocity":
        why = "the orientation does not settle it" if "orientation" in known else None
        return why or "there is no orientation to compare it with", usual
    return "the numbers allow several", usual


def _likeliest(signal: str, size: float, expected: float, wrong: str = "") -> str:
    units = {unit: x for unit, x in UNITS[signal].items() if unit != wrong}
    return min(units, key=lambda unit: abs(np.log(units[unit] * size / expected)))
