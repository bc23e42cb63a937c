"""Finding where a log stops telling of flight: a crash, or values that have frozen.

Violent motion alone is no crash, since aerobatics and identification flights are violent. A crash
is an upset that ends in a wreck: values that freeze, a vehicle on its back, or one stopped dead.
"""

import dataclasses
from collections.abc import Iterator

import numpy as np

from udaan_jax._core.errors import InputError
from udaan_jax.files.logs.crazyflie import G
from udaan_jax.files.logs.recording import RATES, Note
from udaan_jax.identification.log import FlightLog, interpolate, runs

_LASTING = 0.5  # s, for which values must stand still, or a wreck lie
_UPDATES = 10  # before values stand still, which show how they were changing
_STILL = 0.3  # m/s or rad/s
_OVERTURNED = 0.3  # the cosine of the tilt
_BLOW = 8 * G
_FALLING = 2.5  # m/s
_TUMBLING = 6.0  # rad/s, or three times the flight's usual rates if that is more
_LONGEST_UPSET = 3.0  # s
_LEVELS = {rate: level for level, rate in RATES.items()}
_MEASURED = (*RATES, *_LEVELS, "specific_force", "rotor_speeds")


@dataclasses.dataclass(frozen=True)
class Mishaps:
    frozen: tuple[tuple[float, float], ...] = ()  # spans of time
    crash: float | None = None  # when the upset begins
    wreck: str = ""  # how it ends
    blows: tuple[float, ...] = ()  # times of impacts that may or may not have ended the flight

    def frozen_at(self, time: np.ndarray) -> np.ndarray:
        """Tell for each time whether a signal only repeats its last value."""
        mask = np.zeros(len(time), bool)
        for first, last in self.frozen:
            mask[slice(*np.searchsorted(time, [first, last], "right"))] = True
        return mask


def find(log: FlightLog) -> Mishaps:
    """Return the frozen spans of a log, and its first crash."""
    frozen = sorted(span for signal in _MEASURED for span in _frozen(log, signal))
    motion = _Motion(log)
    wrecks = [(first, "frozen values") for first, last in frozen if last > log.time[-1] - _LASTING]
    for time, wreck in sorted([*wrecks, *motion.wrecks()]):
        if (onset := motion.upset_before(time)) is not None:
            return Mishaps(tuple(frozen), onset, wreck, motion.blows)
    return Mishaps(tuple(frozen), blows=motion.blows)


def until_crash(log: FlightLog, mishaps: Mishaps, keep: bool) -> tuple[FlightLog, list[Note]]:
    """Drop the rows from a crash on, unless told to `keep` them."""
    blow = "The vehicle hit something at {time}. Leave that out with start or end."
    notes = [Note(blow, time=time) for time in mishaps.blows]
    if mishaps.crash is None or not (lost := log.time >= mishaps.crash).any():
        return log, notes
    crash = f"a crash that begins at {mishaps.crash:.2f} s and ends with {mishaps.wreck}"
    log = dataclasses.replace(log, crash_time=mishaps.crash)
    if keep:
        return log, [Note(f"Kept {crash}.")]
    if np.sum(~lost) < 2:
        raise InputError(
            f"{log.name} holds nothing before {crash}. Choose another log or other times, or read "
            "it anyway with keep_ground=True."
        )
    return log.rows(~lost), [*notes, Note(f"Dropped the last {lost.sum():,} rows: {crash}.")]


def _flat_samples(log: FlightLog, signal: str) -> tuple[np.ndarray, np.ndarray] | None:
    if signal not in log.signals or len((found := log.samples(signal))[0]) < 2:
        return None
    return found[0], found[1].reshape(len(found[0]), -1)


def _frozen(log: FlightLog, signal: str) -> Iterator[tuple[float, float]]:
    """Yield the spans in which a lively signal suddenly repeats one value, with no cause to."""
    if (found := _flat_samples(log, signal)) is None:
        return
    times, values = found
    sizes = np.linalg.norm(np.diff(values, axis=0), axis=1)
    updates = np.flatnonzero(sizes > 0)
    quantum = sizes[updates].min(initial=np.inf)
    partner = _flat_samples(log, (RATES | _LEVELS).get(signal, ""))
    for first, last in runs(sizes == 0):
        span = times[first], times[last + 1]
        if span[1] - span[0] < _LASTING or last - first < _UPDATES:
            continue
        recent = updates[: np.searchsorted(updates, first)][-_UPDATES:]
        if len(recent) < _UPDATES or span[1] - span[0] < span[0] - times[recent[0]]:
            continue
        during = (
            values[:0] if partner is None else partner[1][slice(*partner[0].searchsorted(span))]
        )
        steps = values[recent + 1] - values[recent]
        if signal in RATES:
            speeds = sizes[recent[1:]] / np.diff(times[recent + 1])
            rate = np.median(np.linalg.norm(during, axis=1)) if len(during) else speeds[-3:].min()
            stuck = rate > _STILL
        else:
            stuck = _cannot_be_steady(signal, values[first], steps, quantum, during)
        if stuck:
            yield float(span[0]), float(span[1])


def _cannot_be_steady(
    signal: str, value: np.ndarray, steps: np.ndarray, quantum: float, level: np.ndarray
) -> bool:
    """Tell whether a rate or a force that took these `steps` cannot have settled at `value`."""
    step, size = np.median(np.linalg.norm(steps, axis=1)), np.linalg.norm(value)
    if step < 1e-4:  # it has converged, as in a simulation
        return False
    noisy = (
        step > 2.5 * quantum
        and np.median(np.linalg.norm(np.diff(steps, axis=0), axis=1)) > step / 2
    )
    moves = len(level) > 1 and np.ptp(level, axis=0).max() > 0.1
    if signal == "specific_force":
        return bool(noisy or abs(size - G) > 0.05 * G)
    if signal == "rotor_speeds":
        return bool(noisy and size > 0)
    if size < 0.05:  # an estimator may zero a velocity at rest, and no gyroscope does
        return bool(moves or (noisy and signal == "angular_velocity"))
    return bool(noisy or not moves)


class _Motion:
    """How fast, how tilted and how hard pressed the vehicle is at each time. NaN if unknown."""

    def __init__(self, log: FlightLog) -> None:
        self.log, self.time = log, log.time
        force, R = self._signal("specific_force", 3), self._signal("orientation", 9)
        self.force = np.linalg.norm(force, axis=1)
        if np.mean(self.force > _BLOW / 2) > 0.5:  # in the wrong unit, which is told elsewhere
            self.force[:] = np.nan
        self.arriving, self.leaving = self._slope("position", -0.1), self._slope("position", 0.1)
        self.rate = np.linalg.norm(self._signal("angular_velocity", 3), axis=1)
        if np.isnan(self.rate).all():
            self.rate = np.linalg.norm(self._slope("orientation", -0.04), axis=1) / np.sqrt(2)
        self.upright = R[:, 8]
        if np.isnan(self.upright).all():  # at rest, the accelerometer shows the tilt
            self.upright = np.where(np.abs(self.force - G) < 0.2 * G, force[:, 2] / G, np.nan)
        struck = self.time[self.force > _BLOW]
        self.blows = tuple(struck[np.diff(struck, prepend=-np.inf) > _LASTING][:100].tolist())

    def wrecks(self) -> Iterator[tuple[float, str]]:
        """Yield each time from which the vehicle lies still where no landing would leave it."""
        speed = np.linalg.norm(self.leaving, axis=1)
        resting = ~(self.rate > 3 * _STILL) & ~(speed > _STILL)
        was_upright = np.maximum.accumulate(self.upright > 0.8)  # a sensor may be mounted any way
        for first, last in runs(resting & (self.upright < _OVERTURNED) & was_upright):
            if self.time[last] - self.time[first] >= _LASTING:
                yield float(self.time[first]), "the vehicle overturned"
        stopped = (np.linalg.norm(self.arriving, axis=1) > _FALLING) & (speed < _STILL)
        for time in [*self.blows, *self.time[stopped & (self.arriving[:, 2] < -1)][:100]]:
            later = speed[slice(*self.time.searchsorted([time + _LASTING, time + 2]))]
            if np.isfinite(speed).any() and (not len(later) or np.median(later) < _STILL):
                yield float(time), "an impact"

    def upset_before(self, wreck: float) -> float | None:
        """Return when the violent motion that leads up to the time `wreck` begins, if any does."""
        earlier = self.rate[(self.time < wreck - 1) & np.isfinite(self.rate)]
        tumbling = max(_TUMBLING, 3 * np.percentile(earlier, 90) if len(earlier) else 0.0)
        violent = (self.rate > tumbling) | (self.force > _BLOW / 2)
        violent |= (self.arriving[:, 2] < -_FALLING) | ((self.upright < 0.7) & (self.rate > 1))
        times = self.time[violent & (self.time <= wreck) & (self.time > wreck - _LONGEST_UPSET)]
        calms = np.flatnonzero(np.diff(times, append=wreck) > _LASTING)
        first = calms[-1] + 1 if len(calms) else 0
        return float(times[first]) - 0.1 if first < len(times) else None

    def _signal(self, signal: str, width: int, shift: float = 0.0) -> np.ndarray:
        found = _flat_samples(self.log, signal)
        unknown = np.full((len(self.time), width), np.nan)
        return unknown if found is None else interpolate(self.time + shift, *found)

    def _slope(self, signal: str, span: float) -> np.ndarray:
        return (self._signal(signal, 3, span) - self._signal(signal, 3)) / span
