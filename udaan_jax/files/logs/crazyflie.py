"""The meaning of the Crazyflie firmware's log variables, on an SD card or in a CSV file."""

import math
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from udaan_jax.files.logs.recording import from_euler, from_quaternions

G = 9.81  # m/s^2, the firmware's
_DEGREE = math.pi / 180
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
    yield "rotor_speeds", each("rpm.m{}", "1234"), _from_rpm
    yield "motor_commands", each("motor.m{}", "1234"), 1 / 65535
    yield "motor_commands", each("pwm.m{}_pwm", "1234"), 1 / 65535


def _from_legacy_angles(degrees: np.ndarray) -> np.ndarray:
    return from_euler(degrees * _DEGREE * [1, -1, 1])  # the firmware reports pitch nose up


def _from_rpm(rpm: np.ndarray) -> np.ndarray:
    return np.where(rpm == 65535, np.nan, rpm * math.pi / 30)  # all ones: no reading
