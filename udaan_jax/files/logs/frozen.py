"""Finding where a signal has frozen: it repeats one value, though the vehicle cannot be steady."""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from udaan_jax.files.logs import pairs
from udaan_jax.files.logs.crazyflie import G
from udaan_jax.files.logs.recording import RATES
from udaan_jax.identification.log import MEASURED, FlightLog, flat_samples, runs

LASTING = 0.5  # s, for which values must stand still, or a wreck lie
STILL = 0.3  # m/s or rad/s
_UPDATES = 10  # before values stand still, which show how they were changing
_CONVERGED = 1e-4  # a step below which a value has settled, as in a simulation
_SMOOTHING = 0.25  # s
_MISSED = 0.02  # m/s or rad/s of motion that a signal must miss, for its partner to prove it frozen
_ASTRAY = 0.05  # m or rad, likewise
_LEVELS = {rate: level for level, rate in RATES.items()}
_INERTIAL = ("angular_velocity", "specific_force")

Span = tuple[float, float]


class Freeze(NamedTuple):
    first: float  # s: the time of the value that is then repeated
    last: float
    signal: str
    axis: str = ""  # if the others go on

    def overlaps(self, other: "Freeze") -> bool:
        return self.first < other.last and other.first < self.last


class _Evidence(NamedTuple):
    """How well a signal agrees with its partner while it changes."""

    pair: pairs.Pair
    usual: float  # the median miss
    large: float
    rounding: float  # of the position or the orientation


def freezes(log: FlightLog) -> list[Freeze]:
    """Return the spans in which a measured signal, or one axis of it, has frozen."""
    pair_of = functools.cache(lambda level: pairs.paired(log, level, _SMOOTHING))
    found = []
    for signal in MEASURED:
        if (samples := flat_samples(log, signal)) is None:
            continue
        whole = list(_Channel(log, signal, samples, pair_of).freezes())
        found += whole
        for k in range(3) if signal not in ("orientation", "rotor_speeds") else ():
            single = _Channel(log, signal, samples, pair_of, k).freezes()
            found += [x for x in single if not any(map(x.overlaps, whole))]
    return sorted(found)


def _is_ideal(signal: str, value: np.ndarray) -> bool:
    """Tell whether a value is exactly level or at rest, as on a path that was drawn, not flown."""
    if signal == "specific_force" and len(value) == 3:
        return bool(np.linalg.norm(value - [0, 0, G]) < 0.005)
    return bool(value[8] == 1 if signal == "orientation" else not value.any())


class _Channel:
    """A signal, or one `axis` of it."""

    def __init__(
        self,
        log: FlightLog,
        signal: str,
        samples: tuple[np.ndarray, np.ndarray],
        pair_of: Callable[[str], pairs.Pair | None],
        axis: int | None = None,
    ) -> None:
        self.log, self.signal, self.pair_of, self.axis = log, signal, pair_of, axis
        self.columns = slice(None) if axis is None else slice(axis, axis + 1)
        self.times, self.values = samples[0], samples[1][:, self.columns]
        self.sizes = np.linalg.norm(np.diff(self.values, axis=0), axis=1)
        self.updates = np.flatnonzero(self.sizes > 0)
        self.quantum = self.sizes[self.updates].min(initial=np.inf)
        self.samples = functools.cache(lambda name: flat_samples(log, name))
        self.stills = [
            (first, last + 1)
            for first, last in runs(self.sizes == 0)
            if last - first >= _UPDATES and self.times[last + 1] - self.times[first] >= LASTING
        ]

    def freezes(self) -> Iterator[Freeze]:
        times, updates = self.times, self.updates
        for first, last in self.stills if len(updates) >= _UPDATES else ():
            span, before = (float(times[first]), float(times[last])), updates.searchsorted(first)
            begun = before >= _UPDATES
            near = updates[before - _UPDATES : before] if begun else updates[before:][:_UPDATES]
            if len(near) < _UPDATES:
                continue
            lead = span[0] - times[near[0]] if begun else times[near[-1] + 1] - span[1]
            if span[1] - span[0] < lead:  # it is only updated seldom
                continue
            if begun and self.axis is None:
                stuck = self._stops_dead(first, near, span)
            else:  # sampled slowly, a smooth signal would pass for noise
                stuck = self.signal in _INERTIAL and lead < LASTING and self._is_noisy(near)
                stuck = stuck and not _is_ideal(self.signal, self.values[first])
            if stuck or self._missed(span):
                yield Freeze(*span, self.signal, "" if self.axis is None else "xyz"[self.axis])

    def _during(self, signal: str, span: Span) -> np.ndarray:
        found = self.samples(signal)
        return np.zeros((0, 3)) if found is None else found[1][slice(*found[0].searchsorted(span))]

    def _is_noisy(self, updates: np.ndarray) -> bool:
        """Tell whether these updates jitter by more than rounding, as no sensor ceases to."""
        steps, step = (
            self.values[updates + 1] - self.values[updates],
            np.median(self.sizes[updates]),
        )
        jitter = np.median(np.linalg.norm(np.diff(steps, axis=0), axis=1))
        ends = self.sizes[updates[:3]].max(), self.sizes[updates[-3:]].max()
        lasts = min(ends) > max(ends) / 10  # a smooth motion dies away, and noise does not
        return bool(
            step >= _CONVERGED and step > 2.5 * self.quantum and jitter > step / 2 and lasts
        )

    def _stops_dead(self, row: int, recent: np.ndarray, span: Span) -> bool:
        """Tell whether a signal cannot have settled at `row`, after its `recent` updates."""
        signal, sizes, value = self.signal, self.sizes[recent], self.values[row]
        size, noisy = np.linalg.norm(value), self._is_noisy(recent)
        if signal == "rotor_speeds":
            return bool(noisy and size > 0)

        partner = self._during((RATES | _LEVELS).get(signal, ""), span)
        drawn = _is_ideal(signal, value)
        if not (len(partner) or drawn) and self._is_abrupt(recent, span) and self._manoeuvres(span):
            return True
        if signal in RATES:
            speeds = sizes[1:] / np.diff(self.times[recent + 1])
            rate = np.median(np.linalg.norm(partner, axis=1)) if len(partner) else speeds[-3:].min()
            restless = noisy and np.ptp(recent) < _UPDATES and np.median(sizes) > 10 * self.quantum
            return bool(rate > STILL or restless)
        if np.median(sizes) < _CONVERGED:
            return False
        if signal == "specific_force":
            return bool(noisy or abs(size - G) > 0.05 * G)
        moves = len(partner) > 1 and np.ptp(partner, axis=0).max() > 0.1
        if size < 0.05:  # an estimator may zero a velocity at rest, and no gyroscope does
            return bool(moves or (noisy and signal == "angular_velocity"))
        owed = size * (span[1] - span[0]) if len(partner) else np.inf
        return bool(noisy or (not moves and owed > 0.2))

    def _is_abrupt(self, recent: np.ndarray, span: Span) -> bool:
        """Tell whether the signal was on its way, and not slowing, when it stopped."""
        sizes = self.sizes[recent]
        travel = np.linalg.norm(self.values[recent[-1] + 1] - self.values[recent[0]])
        brief = span[1] - span[0] > 4 * (span[0] - self.times[recent[0]])
        if self.signal in _INERTIAL and np.median(sizes) > 2.5 * self.quantum:
            return bool(brief and np.median(sizes) > 1e-5)
        steady = travel > sizes.sum() / 2 and sizes[-2] > 0.6 * sizes[0]
        return bool(brief and steady and sizes[-2] > 1e-5)

    def _manoeuvres(self, span: Span) -> bool:
        """Tell whether other signals show the tilt or the velocity changing, late in a span."""
        edges = np.linspace(span[0] + 0.25 * (span[1] - span[0]), span[1], 9)
        least = {"orientation": 0.02, "angular_velocity": 0.03, "velocity": 0.1, "position": 0.3}
        for signal, change in least.items():
            parts = [self._during(signal, (edges[k], edges[k + 1])) for k in range(8)]
            if signal == self.signal or not all(map(len, parts)) or "payload" in self.signal:
                continue
            rows = np.array([x.mean(axis=0) for x in parts])  # which averages the noise out
            if signal == "position":
                rows = np.diff(rows, axis=0) / (edges[1] - edges[0])
            tilting = {"orientation": slice(6, 9), "angular_velocity": slice(2)}
            if np.ptp(rows[:, tilting.get(signal, slice(3))], axis=0).max() > change:
                return True
        return False

    @functools.cached_property
    def _evidence(self) -> _Evidence | None:
        level = _LEVELS.get(self.signal, self.signal)
        if level not in RATES or (pair := self.pair_of(level)) is None:
            return None
        live = np.ones(len(pair.time), bool)
        for first, last in self.stills:
            live[slice(*pair.time.searchsorted(self.times[[first, last]]))] = False
        if live.sum() < _UPDATES:
            return None
        misses = np.linalg.norm((pair.stated - pair.shown)[live, self.columns], axis=1)
        usual, large = np.percentile(misses, [50, 85])
        return _Evidence(pair, usual, large, pairs.quantum(self.log.samples(level)[1]))

    def _missed(self, span: Span) -> bool:
        """Tell whether the signal's partner shows motion that it misses only in this span."""
        if self._evidence is None:
            return False
        pair, usual, large, rounding = self._evidence
        rows = slice(*pair.time.searchsorted([span[0] + _SMOOTHING / 2, span[1] - _SMOOTHING / 2]))
        if len(misses := pair.stated[rows] - pair.shown[rows]) < 2:
            return False
        miss = np.percentile(np.linalg.norm(misses[:, self.columns], axis=1), 85)
        if self.axis is not None:  # in the wrong frame, other axes would be off too
            others = np.linalg.norm(np.delete(misses, self.axis, axis=1), axis=1)
            if np.median(others) > miss / 2 + 2 * large:
                return False
        if self.signal not in RATES:
            changes = np.ptp(pair.shown[rows, self.columns], axis=0).max() > 2 * _MISSED
            least = max(_MISSED, 3 * large, min(self.quantum, STILL), 2 * rounding / _SMOOTHING)
            return bool(changes and miss > least)
        changes = np.ptp(pair.stated[rows, self.columns], axis=0).max() > 2 * _MISSED
        if changes and miss > max(_MISSED, 3 * large, 3 * rounding / _SMOOTHING):
            return True
        # A rate's bias adds up to a travel too, and grows with time.
        travel = np.cumsum(misses[:, self.columns], axis=0) * np.diff(pair.time[rows]).min()
        drift = max(_MISSED, 2 * usual) * (pair.time[rows] - span[0])
        return bool(np.any(np.linalg.norm(travel, axis=1) > drift + max(_ASTRAY, 3 * rounding)))
