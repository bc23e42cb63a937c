"""Finding where a log stops telling of flight: a crash, or values that have frozen.

Violent motion alone is no crash, since aerobatics and identification flights are violent. A crash
is an upset that ends in a wreck: values that freeze, a vehicle on its back, or one stopped dead.
"""

import dataclasses
from collections.abc import Iterator

import numpy as np

from udaan_jax._core.errors import InputError
from udaan_jax.files.logs.crazyflie import G
from udaan_jax.files.logs.frozen import LASTING, STILL, Freeze, freezes
from udaan_jax.files.logs.jumps import Jump, bridged
from udaan_jax.files.logs.pairs import rounding
from udaan_jax.files.logs.recording import Note
from udaan_jax.identification.holds import as_sampled
from udaan_jax.identification.log import MEASURED, FlightLog, flat_samples, interpolate, runs

_FLYING = 0.1  # m/s or rad/s, which a wreck does not keep up
_OVERTURNED = 0.3  # the cosine of the tilt
_BLOW = 8 * G
_FALLING = 2.5  # m/s
_TUMBLING = 6.0  # rad/s, or three times the flight's usual rates if that is more
_LONGEST_UPSET = 3.0  # s
_MOST_JUDGED = 20  # freezes


@dataclasses.dataclass(frozen=True)
class Mishaps:
    frozen: tuple[Freeze, ...] = ()
    crash: float | None = None  # when the upset begins
    wreck: str = ""  # how it ends
    blows: tuple[float, ...] = ()  # times of impacts that may or may not have ended the flight

    def frozen_at(self, time: np.ndarray) -> np.ndarray:
        """Tell for each time whether a signal only repeats its last value."""
        mask = np.zeros(len(time), bool)
        for first, last, *_ in self.frozen:
            mask[slice(*np.searchsorted(time, [first, last], "right"))] = True
        return mask


def find(log: FlightLog, jumps: list[Jump], clips: dict[str, np.ndarray]) -> Mishaps:
    """Return the frozen spans of a log, and its first crash. `jumps` and `clips` are neither."""
    frozen = [x for x in freezes(log) if not _is_clipped(x, log.time, clips)]
    log = bridged(as_sampled(log), jumps)
    failures = [x for x in frozen[:_MOST_JUDGED] if _flies_on(log, x, frozen)]
    motion = _Motion(log, failures)
    final = (x for x in frozen if x.last > log.time[-1] - LASTING and x not in failures)
    wrecks = [(x.first, "frozen values") for x in final]
    for time, wreck in sorted([*wrecks, *motion.wrecks()]):
        if (onset := motion.upset_before(time)) is not None:
            return Mishaps(tuple(frozen), onset, wreck, motion.blows)
    return Mishaps(tuple(frozen), blows=motion.blows)


def failed_sensors(log: FlightLog, mishaps: Mishaps, kept: np.ndarray) -> list[Note]:
    """Name the signals of `log` that freeze while others go on, beside the `kept` times."""
    end = log.time[-1] if mishaps.crash is None else min(log.time[-1], mishaps.crash)
    within = [x for x in mishaps.frozen if x.first < end and x.last > log.time[0]]
    notes = []
    for freeze in within[:_MOST_JUDGED]:
        stuck = {x.signal for x in within if x.overlaps(freeze) and not x.axis} | {freeze.signal}
        span = (log.time > freeze.first + LASTING / 2) & (log.time <= freeze.last)
        others = (x[span] for name, x in log.signals.items() if name in set(MEASURED) - stuck)
        changes = (np.fmax.reduce(x) > np.fmin.reduce(x) for x in others if len(x))
        if freeze.axis or any(map(np.any, changes)):
            name = f"The {freeze.axis} of {freeze.signal}" if freeze.axis else freeze.signal
            when = f"from {freeze.first:.2f} to {freeze.last:.2f} s"
            edge = min(np.clip(freeze[:2], log.time[0], end), key=lambda t: np.abs(kept - t).min())
            text = f"{name} is frozen {when}, while the rest goes on."
            notes.append(Note(text, freeze.signal, float(edge)))
    return notes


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


def _is_clipped(freeze: Freeze, time: np.ndarray, clips: dict[str, np.ndarray]) -> bool:
    if freeze.signal not in clips:
        return False
    axes = clips[freeze.signal][time.searchsorted(freeze.first)]
    return bool(axes["xyz".index(freeze.axis)] if freeze.axis else axes.all())


def _flies_on(log: FlightLog, freeze: Freeze, frozen: list[Freeze]) -> bool:
    """Tell whether one signal has failed in a vehicle that the others show to be flying still."""
    if any(x.signal != freeze.signal and x.overlaps(freeze) for x in frozen):
        return False
    times = np.linspace((freeze.first + freeze.last) / 2, freeze.last, 50)
    for signal in ("velocity", "angular_velocity", "position", "orientation"):
        if signal != freeze.signal and (found := flat_samples(log, signal)) is not None:
            rates = interpolate(times, *found)
            if "velocity" not in signal:
                rates = (rates - interpolate(times - LASTING / 2, *found)) / (LASTING / 2)
            if np.median(np.linalg.norm(rates, axis=1)) > _FLYING:
                return True
    return False


class _Motion:
    """How fast, how tilted and how hard pressed the vehicle is at each time. NaN if unknown."""

    def __init__(self, log: FlightLog, failures: list[Freeze]) -> None:
        self.log, self.time, self.failures = log, log.time, failures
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
        self.blows = tuple(struck[np.diff(struck, prepend=-np.inf) > LASTING][:100].tolist())

    def wrecks(self) -> Iterator[tuple[float, str]]:
        """Yield each time from which the vehicle lies still where no landing would leave it."""
        speed = np.linalg.norm(self.leaving, axis=1)
        resting = ~(self.rate > 3 * STILL) & ~(speed > STILL)
        was_upright = np.maximum.accumulate(self.upright > 0.8)  # a sensor may be mounted any way
        for first, last in runs(resting & (self.upright < _OVERTURNED) & was_upright):
            if self.time[last] - self.time[first] >= LASTING:
                yield float(self.time[first]), "the vehicle overturned"
        falls = self.time[self._has_fallen() & (speed < STILL)]
        for time in [*self.blows, *falls[:100]]:
            later = speed[slice(*self.time.searchsorted([time + LASTING, time + 2]))]
            later = later[np.isfinite(later)]
            if np.isfinite(speed).any() and (not len(later) or np.median(later) < STILL):
                yield float(time), "an impact"

    def upset_before(self, wreck: float) -> float | None:
        """Return when the violent motion that leads up to the time `wreck` begins, if any does."""
        earlier = self.rate[(self.time < wreck - 1) & np.isfinite(self.rate)]
        tumbling = max(_TUMBLING, 3 * np.percentile(earlier, 90) if len(earlier) else 0.0)
        violent = (self.rate > tumbling) | (self.force > _BLOW / 2)
        violent |= (self.arriving[:, 2] < -_FALLING) | ((self.upright < 0.7) & (self.rate > 1))
        times = self.time[violent & (self.time <= wreck) & (self.time > wreck - _LONGEST_UPSET)]
        calms = np.flatnonzero(np.diff(times, append=wreck) > LASTING)
        first = calms[-1] + 1 if len(calms) else 0
        return float(times[first]) - 0.1 if first < len(times) else None

    def _has_fallen(self) -> np.ndarray:
        """Tell when the vehicle has just come down too fast for its rotors to stop it."""
        if (found := flat_samples(self.log, "position")) is None:
            return np.zeros(len(self.time), bool)
        # Between slow samples a stop is blurred, and a rounded position moves in steps.
        period = self.log.period("position")
        arriving = self._slope("position", -0.1, -period) if period > 0.05 else self.arriving
        least = max(_FALLING, 2 * G * period, 1.5 * rounding(found[1]) / max(period, 0.1))
        return (np.linalg.norm(arriving, axis=1) > least) & (arriving[:, 2] < -1)

    def _signal(self, signal: str, width: int, shift: float = 0.0) -> np.ndarray:
        found = flat_samples(self.log, signal)
        if found is None:
            return np.full((len(self.time), width), np.nan)
        values = interpolate(self.time + shift, *found)
        for first, last, *_ in (x for x in self.failures if x.signal == signal):
            last = np.inf if last >= found[0][-1] else last
            values[(self.time + shift > first) & (self.time + shift <= last)] = np.nan
        return values

    def _slope(self, signal: str, span: float, shift: float = 0.0) -> np.ndarray:
        slope = (self._signal(signal, 3, shift + span) - self._signal(signal, 3, shift)) / span
        if (found := flat_samples(self.log, signal)) is not None:  # its end is no stop
            slope[self.time + shift + max(span, 0) > found[0][-1]] = np.nan
        return slope
