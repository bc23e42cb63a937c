"""The meaning of the Crazyflie firmware's log variables, on an SD card or in a CSV file."""

import math
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from udaan_jax.files.logs.recording import from_euler, from_quaternions

G = 9.81  # m/s^2, the firmware's
_DEGREE = math.pi / 180
_NOSE_UP = np.array([1, -1, 1])  # the firmware's older variables have pitch the other way
_LEE = ("ctrlLee", "ctrlLeeP")

Source = tuple[str, list[str], float | Callable[[np.ndarray], np.ndarray]]


def crazyflie_signals(
    columns: Mapping[str, np.ndarray],
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """Return the signals that `columns` hold, in SI units, and the columns left over."""
    spelling = {name.lower(): name for name in columns}
    signals, used = {}, set()
    for signal, wanted, conversion in _sources():
        names = [spelling.get(name.lower(), "") for name in wanted]
        # A controller that is not running logs zeros, so a later source may be the live one.
        if all(names) and not (signal in signals and np.nan_to_num(signals[signal]).any()):
            values = np.stack([columns[name].astype(float) for name in names], axis=1)
            values = conversion(values) if callable(conversion) else conversion * values
            signals[signal] = values[:, 0] if signal == "thrust" else values
            used |= set(names)
    return signals, {name: x for name, x in columns.items() if name not in used}


def _sources() -> Iterator[Source]:
    """Yield a signal, the variables that give it and their conversion; the best source first."""

    def each(pattern: str, parts: str | tuple[str, ...] = "xyz") -> list[str]:
        return [pattern.format(part) for part in parts]

    for suffix, metres in (("", 1.0), ("Z", 1e-3)):
        yield "position", each(f"stateEstimate{suffix}.{{}}"), metres
        yield "velocity", each(f"stateEstimate{suffix}.v{{}}"), metres
        yield "payload_position", each(f"stateEstimate{suffix}.p{{}}"), metres
        yield "payload_velocity", each(f"stateEstimate{suffix}.pv{{}}"), metres
        yield "reference_position", each(f"ctrltarget{suffix}.{{}}"), metres
        yield "reference_velocity", each(f"ctrltarget{suffix}.v{{}}"), metres
    yield "orientation", each("stateEstimate.q{}", "wxyz"), from_quaternions
    yield "angular_velocity", each("gyro.{}"), _DEGREE
    yield "specific_force", each("acc.{}"), G
    for group in _LEE:
        yield "orientation", each(f"{group}.rpy{{}}"), from_euler
        yield "angular_velocity", each(f"{group}.omega{{}}"), 1.0
        yield "thrust", [f"{group}.thrustSi"], 1.0
        yield "moment", each(f"{group}.torque{{}}"), 1.0
    for group in ("stateEstimate", "stabilizer"):
        yield "orientation", each(f"{group}.{{}}", ("roll", "pitch", "yaw")), _from_legacy_angles
    yield "position", each("kalman.state{}", "XYZ"), 1.0
    yield "orientation", each("kalman.q{}", "0123"), from_quaternions
    yield "orientation", ["stateEstimateZ.quat"], _from_compressed_quaternions
    rates = each("stateEstimateZ.rate{}", ("Roll", "Pitch", "Yaw"))
    yield "angular_velocity", rates, lambda milliradians: 1e-3 * milliradians * _NOSE_UP
    yield "rotor_speeds", each("rpm.m{}", "1234"), _from_rpm
    yield "rotor_speeds", each("motor.m{}_rpm", "1234"), _from_rpm
    yield "motor_commands", each("motor.m{}", "1234"), 1 / 65535
    yield "motor_commands", each("pwm.m{}_pwm", "1234"), 1 / 65535


def _from_legacy_angles(degrees: np.ndarray) -> np.ndarray:
    return from_euler(degrees * _DEGREE * _NOSE_UP)


def _from_compressed_quaternions(words: np.ndarray) -> np.ndarray:
    """Unpack 32 bits: two that say which of x, y, z, w is largest, and ten for each of the rest.

    Those are a sign, and a size in steps of √½ / 511. The largest is positive.
    """
    bits = np.nan_to_num(words).astype(np.int64) % 2**32
    fields = bits >> np.array([20, 10, 0])
    small = np.where(fields & 512, -1, 1) * (fields & 511) * math.sqrt(0.5) / 511
    is_largest = np.arange(4) == bits >> 30
    xyzw = np.empty((len(bits), 4))
    xyzw[~is_largest], xyzw[is_largest] = small.ravel(), np.sqrt(1 - np.sum(small**2, axis=1))
    unset = ~np.isfinite(words) | (bits == 0)
    return from_quaternions(np.where(unset, np.nan, np.roll(xyzw, 1, axis=1)))


def _from_rpm(rpm: np.ndarray) -> np.ndarray:
    return np.where(rpm == 65535, np.nan, rpm * math.pi / 30)  # all ones: no reading
