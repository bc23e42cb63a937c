"""Checking a log's signals against each other and against gravity.

Each check integrates a rate over short windows and compares it with the change in its level, so
noise averages out. It speaks only where the vehicle moves enough to tell.
"""

import dataclasses
from collections.abc import Iterator

import numpy as np

from udaan_jax.files.logs.accelerations import IN_WORLD_AXES, Accelerations
from udaan_jax.files.logs.attitudes import INVERTED, rereadings
from udaan_jax.files.logs.crazyflie import G
from udaan_jax.files.logs.jumps import slips
from udaan_jax.files.logs.mismatches import common_cause, mismatch, size
from udaan_jax.files.logs.pairs import has, means, slopes, unbroken
from udaan_jax.files.logs.recording import RATES, Note
from udaan_jax.files.logs.rotors import odd_rotors
from udaan_jax.identification.holds import as_sampled
from udaan_jax.identification.log import FlightLog, interpolate

_WINDOWS = 2000  # at most, spread over the log
_TELLING = 0.2  # m/s, rad/s or m/s^2 of RMS disagreement, below which nothing is concluded
_GRAVITY = 1.15  # either way, up to which an accelerometer is only uncalibrated
_USUAL = {  # the range of a flight's median size, and its unit
    "specific_force": (0.3 * G, 5 * G, "m/s²"),
    "angular_velocity": (0.0, 35.0, "rad/s"),
    "velocity": (0.0, 120.0, "m/s"),
}


def settle(log: FlightLog) -> tuple[FlightLog, list[Note]]:
    """Turn a signal that is provably in the wrong axes, and warn of any other contradiction."""
    notes = list(_scales(log))
    for level, rate in RATES.items():
        if has(log, level, rate) and not any(note.signal == rate for note in notes):
            log, said = _against_level(log, level, rate)
            notes += said
    if not any(note.warns for note in notes):
        sampled = as_sampled(log)
        notes += [*_forces(sampled), *slips(sampled)]
    return log, [*notes, *odd_rotors(log)]


def _scales(log: FlightLog) -> Iterator[Note]:
    for signal, (low, high, unit) in _USUAL.items():
        if not has(log, signal):
            continue
        usual = np.median(np.linalg.norm(log.samples(signal)[1], axis=1))
        if not low <= usual <= high:
            cause = "Gravity may have been taken out of it, or its" if usual < low else "Its"
            text = (
                f"{signal} is typically {usual:,.{0 if usual > 100 else 2}f} {unit}, which no "
                f"flight keeps up. {cause} unit may be wrong: give units, with a scale such as "
                "'g/2048' for raw counts."
            )
            yield Note(text, signal, warns=True)


def _windows(log: FlightLog, signals: tuple[str, ...], length: float) -> tuple[np.ndarray, ...]:
    """Return the starts and ends of windows in which none of the signals has a gap."""
    times = log.samples(signals[0])[0]
    first = np.unique(np.linspace(0, len(times) - 2, _WINDOWS).astype(int))
    last = np.searchsorted(times, times[first] + min(length, np.ptp(times) / 3))
    start, end = times[first[last < len(times)]], times[last[last < len(times)]]
    whole = unbroken(log, signals, start, end)
    return start[whole], end[whole]


def _attitudes(log: FlightLog, times: np.ndarray) -> np.ndarray:
    return interpolate(times, *log.samples("orientation"))


def _against_level(logged: FlightLog, level: str, rate: str) -> tuple[FlightLog, list[Note]]:
    turning, log = level == "orientation", as_sampled(logged)
    start, end = _windows(log, (level, rate), 0.1 if turning else 0.5)
    if len(start) < 3:
        return logged, []
    shown, (times, values) = slopes(log, level, start, end), log.samples(rate)
    stated = means(times, values, start, end)
    miss, cause = size(stated - shown), mismatch(log, level)
    if cause is None and miss < max(_TELLING, 0.1 * size(shown)):
        return logged, []

    # A message has fields that its sender never fills.
    if not values.any():
        return _without(logged, rate, f"is zero throughout while {level} changes")
    if turning and not np.ptp(log.samples(level)[1], axis=0).any():
        return _without(logged, level, f"never changes while {rate} shows turning")

    if rate != "payload_velocity" and has(log, "orientation"):
        R = _attitudes(log, log.time)
        turned = ((R.mT if turning else R) @ logged.signals[rate][..., None])[..., 0]
        present = np.isin(log.time, times)
        if size(means(times, turned[present], start, end) - shown) < miss / 3:
            was, now = ("world", "body") if turning else ("body", "world")
            text = f"{rate} agrees with {level} only in {was} axes, and was turned into {now} axes."
            return dataclasses.replace(logged, **{rate: turned}), [Note(text, rate)]

    noise = size(np.diff(log.samples(level)[1], 2, axis=0).reshape(-1, 3)) / np.median(end - start)
    if cause is None and miss < max(0.6 * max(size(shown), size(stated)), 2 * _TELLING, noise):
        return logged, []
    simple = common_cause(stated, shown)
    cause = simple or cause
    if turning:
        # A wrong order of the quaternion is nearly an exchange of axes: the better fit wins.
        rival = size(stated - shown @ np.linalg.lstsq(shown, stated)[0]) if simple else np.inf
        for text, R in rereadings(log.signals[level]):
            meant = slopes(dataclasses.replace(log, orientation=R), level, start, end)
            if size(stated - meant) < min(miss / 3, rival / 1.5):
                cause = text
                break
    cause = cause or "Check that they share a frame and a clock, and the order of any quaternion."
    if turning and size(stated + (_attitudes(log, start) @ shown[..., None])[..., 0]) < miss / 3:
        cause = INVERTED
    return logged, [Note(f"{rate} contradicts {level}. {cause}", rate, warns=True)]


def _without(log: FlightLog, signal: str, why: str) -> tuple[FlightLog, list[Note]]:
    log = dataclasses.replace(log, faults={**log.faults, signal: why}, **{signal: None})
    return log, [Note(f"Dropped {signal}, which {why}.", warns=True)]


def _gravity(log: FlightLog) -> Iterator[Note]:
    """Over a flight, the accelerometer must point up: in the world, or else in the body."""
    times, force = log.samples("specific_force")
    posed = has(log, "orientation")
    mean = np.mean((_attitudes(log, times) @ force[..., None])[..., 0] if posed else force, axis=0)
    if posed and has(log, "velocity"):
        velocity = interpolate(times[[0, -1]], *log.samples("velocity"))
        mean -= (velocity[1] - velocity[0]) / np.ptp(times)
    if max(np.linalg.norm(mean), np.linalg.norm(force.mean(axis=0))) < _USUAL["specific_force"][0]:
        text = f"The accelerometer averages {np.linalg.norm(mean) / G:.2f} g, not 1 g. Gravity may"
        yield Note(f"{text} have been taken out of it.", "specific_force", warns=True)
    elif mean[2] < 0.6 * np.linalg.norm(mean):
        k = int(np.argmax(np.abs(mean)))
        where = f"{'-' * int(mean[k] < 0)}{'xyz'[k]} of the {'world' if posed else 'body'}"
        suspects = ", the order and direction of the quaternion," if posed else ""
        text = f"The accelerometer puts gravity's up along {where}, not z. Check frame{suspects}"
        yield Note(f"{text} and how the sensor is mounted.", "specific_force", warns=True)
    elif posed and np.ptp(times) > (2 if has(log, "velocity") else 10):
        scale = np.linalg.norm(mean) / G
        if not 1 / _GRAVITY < scale < _GRAVITY:
            text = f"The accelerometer makes gravity {scale:.3g} times as large as it is. Check its"
            yield Note(f"{text} unit, scale and bias.", "specific_force", warns=True)


def _mounting(log: FlightLog) -> Iterator[Note]:
    """Without an accelerometer, it is body z that must point up over a flight."""
    if not has(log, "position", "orientation"):
        return
    if len(_windows(log, ("position", "orientation"), 0.5)[0]) < 10:
        return
    ups = log.samples("orientation")[1][:, 2]  # the world's z, in body axes
    up = ups.mean(axis=0)
    if (k := int(np.argmax(np.abs(up)))) < 2 and abs(up[k]) > 0.8:
        text = f"The orientation has body {'-' * int(up[k] < 0)}{'xy'[k]} up, not z. It may be a"
        yield Note(f"{text} camera's or a sensor's, or the quaternion's order wrong.", warns=True)
    elif np.mean(ups[:, 2] < 0) > 0.8:
        text = "The vehicle is upside down throughout. Check the order of the quaternion, and"
        yield Note(f"{text} that world and body both have z up, or both down.", warns=True)


def _in_world_axes(log: FlightLog) -> bool:
    """Thrust lies along body z. In world axes, an accelerometer follows the tilt instead."""
    if not has(log, "specific_force", "orientation"):
        return False
    start, end = _windows(log, ("specific_force", "orientation"), 0.5)
    if len(start) < 10:
        return False
    times, force = log.samples("specific_force")
    body = (_attitudes(log, times).mT @ force[..., None])[..., 0]
    logged, turned = (means(times, x[:, :2], start, end) for x in (force, body))
    return size(logged - logged.mean(axis=0)) > 2 * _TELLING and size(turned) < size(logged) / 4


def _forces(log: FlightLog) -> list[Note]:
    """Check gravity and the acceleration, and give the most specific cause that fits."""
    motion = Accelerations(log)
    against = f"the {'accelerometer and the ' * motion.sensed}orientation"
    if cause := motion.misreading():
        return [Note(f"{motion.level} contradicts {against}. {cause}", warns=True)]
    if not motion.agree() and _in_world_axes(log):
        return [Note(IN_WORLD_AXES, "specific_force", warns=True)]
    if notes := list(_gravity(log) if motion.sensed else _mounting(log)):
        return notes
    cause = motion.mismatch()
    return [Note(f"{motion.level} contradicts {against}. {cause}", warns=True)] if cause else []
