"""Checking a log's signals against each other and against gravity.

Each check integrates a rate over short windows and compares it with the change in its level, so
noise averages out. It speaks only where the vehicle moves enough to tell.
"""

import dataclasses
import itertools
from collections.abc import Iterator

import numpy as np
import scipy  # loads its subpackages on first use, which keeps importing this library quick

from udaan_jax.files.logs.crazyflie import G
from udaan_jax.files.logs.recording import RATES, Note
from udaan_jax.identification.log import FlightLog, gaps, interpolate

_WINDOWS = 2000  # at most, spread over the log
_TELLING = 0.2  # m/s, rad/s or m/s^2 of RMS disagreement, below which nothing is concluded
_FACTORS = {1000: "a milli-unit", 100: "centimetres", 180 / np.pi: "degrees", 3.28: "feet"}
_USUAL = {  # the range of a flight's median size, and its unit
    "specific_force": (0.3 * G, 5 * G, "m/s²"),
    "angular_velocity": (0.0, 35.0, "rad/s"),
    "velocity": (0.0, 120.0, "m/s"),
}


def settle(log: FlightLog) -> tuple[FlightLog, list[Note]]:
    """Turn a signal that is provably in the wrong axes, and warn of any other contradiction."""
    notes = list(_scales(log))
    for level, rate in RATES.items():
        if _has(log, level, rate) and not any(note.signal == rate for note in notes):
            log, said = _against_level(log, level, rate)
            notes += said
    if not any(note.warns for note in notes):
        notes += _gravity(log) if _has(log, "specific_force") else _tilt(log)
    return log, notes


def _has(log: FlightLog, *signals: str) -> bool:
    return all(name in log.signals and len(log.samples(name)[0]) >= 5 for name in signals)


def _size(rows: np.ndarray) -> float:
    """Return a typical length of the rows, which a few wild ones do not move."""
    return float(np.percentile(np.linalg.norm(rows, axis=1), 75))


def _scales(log: FlightLog) -> Iterator[Note]:
    for signal, (low, high, unit) in _USUAL.items():
        if not _has(log, signal):
            continue
        size = np.median(np.linalg.norm(log.samples(signal)[1], axis=1))
        if not low <= size <= high:
            cause = "Gravity may have been taken out of it, or its" if size < low else "Its"
            text = (
                f"{signal} is typically {size:,.{0 if size > 100 else 2}f} {unit}, which no flight "
                f"keeps up. {cause} unit may be wrong: give units, with a scale such as 'g/2048' "
                "for raw counts."
            )
            yield Note(text, signal, warns=True)


def _windows(log: FlightLog, signals: tuple[str, ...], length: float) -> tuple[np.ndarray, ...]:
    """Return the starts and ends of windows in which none of the signals has a gap."""
    times = log.samples(signals[0])[0]
    first = np.unique(np.linspace(0, len(times) - 2, _WINDOWS).astype(int))
    last = np.searchsorted(times, times[first] + min(length, np.ptp(times) / 3))
    start, end = times[first[last < len(times)]], times[last[last < len(times)]]
    for signal in signals:
        times = log.samples(signal)[0]
        holes = np.concatenate([[0], np.cumsum(gaps(times, log.period(signal)))])
        whole = np.interp(start, times, holes) == np.interp(end, times, holes)
        whole &= (start >= times[0]) & (end <= times[-1]) & (end > start)
        start, end = start[whole], end[whole]
    return start, end


def _means(times: np.ndarray, values: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    total = scipy.integrate.cumulative_trapezoid(values, times, axis=0, initial=0)
    return (interpolate(end, times, total) - interpolate(start, times, total)) / (end - start)[
        :, None
    ]


def _attitudes(log: FlightLog, times: np.ndarray) -> np.ndarray:
    return interpolate(times, *log.samples("orientation"))


def _against_level(log: FlightLog, level: str, rate: str) -> tuple[FlightLog, list[Note]]:
    turning = level == "orientation"
    start, end = _windows(log, (level, rate), 0.1 if turning else 0.5)
    if len(start) < 3:
        return log, []
    before, after = (interpolate(t, *log.samples(level)) for t in (start, end))
    change = after - before
    if turning:
        turns = scipy.spatial.transform.Rotation.from_matrix(before.mT @ after)
        change = turns.as_rotvec()
    shown, (times, values) = change / (end - start)[:, None], log.samples(rate)
    stated = _means(times, values, start, end)
    miss = _size(stated - shown)
    if miss < max(_TELLING, 0.1 * _size(shown)):
        return log, []

    # A message has fields that its sender never fills.
    if not values.any():
        return _without(log, rate, f"is zero throughout while {level} changes")
    if turning and not np.ptp(log.samples(level)[1], axis=0).any():
        return _without(log, level, f"never changes while {rate} shows turning")

    if rate != "payload_velocity" and _has(log, "orientation"):
        R = _attitudes(log, log.time)
        turned = ((R.mT if turning else R) @ log.signals[rate][..., None])[..., 0]
        present = np.isin(log.time, times)
        if _size(_means(times, turned[present], start, end) - shown) < miss / 3:
            was, now = ("world", "body") if turning else ("body", "world")
            text = f"{rate} agrees with {level} only in {was} axes, and was turned into {now} axes."
            return dataclasses.replace(log, **{rate: turned}), [Note(text, rate)]

    noise = _size(np.diff(log.samples(level)[1], 2, axis=0).reshape(-1, 3)) / np.median(end - start)
    if miss < max(0.6 * max(_size(shown), _size(stated)), 2 * _TELLING, noise):
        return log, []
    cause = _cause(stated, shown)
    if turning and _size(stated + (before @ shown[..., None])[..., 0]) < miss / 3:
        cause = "The orientation seems to turn world axes into body axes: invert it."
    return log, [Note(f"{rate} contradicts {level}. {cause}", rate, warns=True)]


def _without(log: FlightLog, signal: str, why: str) -> tuple[FlightLog, list[Note]]:
    log = dataclasses.replace(log, faults={**log.faults, signal: why}, **{signal: None})
    return log, [Note(f"Dropped {signal}, which {why}.", warns=True)]


def _cause(stated: np.ndarray, shown: np.ndarray) -> str:
    """Name the scale or the exchange of axes that would reconcile a rate with what is shown."""
    tolerance = 0.3 * _size(stated)
    scale = np.sum(stated * shown) / max(np.sum(shown**2), 1e-12)
    if scale > 0 and _size(stated - scale * shown) < tolerance:
        near = (
            x for factor, x in _FACTORS.items() if abs(abs(np.log(scale)) - np.log(factor)) < 0.1
        )
        like = f", as with {unit}" if (unit := next(near, None)) else ""
        return f"It is {scale:.3g} times as large{like}. Check the units of both, and of time."
    products = stated.T @ shown
    orders = map(list, itertools.permutations(range(3)))
    axes = max(orders, key=lambda order: np.abs(products[range(3), order]).sum())
    signs = np.where(products[range(3), axes] < 0, -1, 1)
    if _size(stated - signs * shown[:, axes]) < tolerance:
        names = ", ".join(f"{'-' * int(s < 0)}{'xyz'[k]}" for s, k in zip(signs, axes, strict=True))
        return f"Its axes follow the other's {names}, so the two are in different frames."
    return "Check that they share a frame and a clock, and the order of any quaternion."


def _gravity(log: FlightLog) -> Iterator[Note]:
    """Over a flight, the accelerometer must point up: in the world, or else in the body."""
    times, force = log.samples("specific_force")
    posed = _has(log, "orientation")
    mean = np.mean((_attitudes(log, times) @ force[..., None])[..., 0] if posed else force, axis=0)
    if posed and _has(log, "velocity"):
        velocity = interpolate(times[[0, -1]], *log.samples("velocity"))
        mean -= (velocity[1] - velocity[0]) / np.ptp(times)
    if mean[2] < 0.6 * np.linalg.norm(mean):
        k = int(np.argmax(np.abs(mean)))
        where = f"{'-' * int(mean[k] < 0)}{'xyz'[k]} of the {'world' if posed else 'body'}"
        suspects = ", the order and direction of the quaternion," if posed else ""
        text = f"The accelerometer puts gravity's up along {where}, not z. Check frame{suspects}"
        yield Note(f"{text} and how the sensor is mounted.", "specific_force", warns=True)


def _tilt(log: FlightLog) -> Iterator[Note]:
    """A multirotor accelerates the way that it tilts. With z down, it seems to do the opposite."""
    if not _has(log, "position", "orientation"):
        return
    start, end = _windows(log, ("position", "orientation"), 0.5)
    if len(start) < 10:
        return
    a, b, c = (interpolate(t, *log.samples("position")) for t in (start, (start + end) / 2, end))
    sideways = (4 * (a - 2 * b + c) / (end - start)[:, None] ** 2)[:, :2]
    times, R = log.samples("orientation")
    thrust = G * _means(times, R[:, :, 2], start, end)
    up = R[:, 2].mean(axis=0)  # the world's z, in body axes
    if (k := int(np.argmax(np.abs(up)))) < 2 and abs(up[k]) > 0.8:
        text = f"The orientation has body {'-' * int(up[k] < 0)}{'xy'[k]} up, not z. It may be a"
        yield Note(f"{text} camera's or a sensor's, or the quaternion's order wrong.", warns=True)
    elif np.mean(thrust[:, 2] < 0) > 0.8:
        text = "The vehicle is upside down throughout. Check the order of the quaternion, and"
        yield Note(f"{text} that world and body both have z up, or both down.", warns=True)
    elif min(_size(sideways), _size(thrust[:, :2])) > 2 * _TELLING and (
        _size(sideways + thrust[:, :2]) < _size(sideways - thrust[:, :2]) / 3
    ):
        text = "The vehicle accelerates away from its tilt, as it does when z points down."
        yield Note(f"{text} Check frame: 'ned' is for z down.", warns=True)
