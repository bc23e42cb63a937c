"""Finding where a position or an orientation leaps further than the vehicle can have moved."""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy  # loads its subpackages on first use, which keeps importing this library quick

from udaan_jax.files.logs.crazyflie import G
from udaan_jax.files.logs.pairs import paired, rounding
from udaan_jax.files.logs.recording import Note
from udaan_jax.identification.holds import as_sampled
from udaan_jax.identification.log import FlightLog, flat_samples, runs

# The least leap that counts, and the hardest acceleration. A rotation matrix moves by 0.7 in 29°.
_LIMITS = {"position": (0.25, 2 * G), "payload_position": (0.25, 2 * G), "orientation": (0.7, 300)}
_NEIGHBOURS = 5  # steps on each side, which show the speed
_GLITCH = 1.0  # s, within which a signal that leaps back was only lost
_SLIP = 0.5  # m, by which an estimator may correct its position unremarked
_MOST = 1000  # leaps of one signal that are judged


class Jump(NamedTuple):
    signal: str
    before: float  # s: the times of the samples on either side
    after: float
    step: np.ndarray  # beyond the motion

    def note(self) -> Note:
        size = float(np.linalg.norm(self.step))
        far = f"{size:.3g} m"
        if self.signal == "orientation":
            far = f"{np.degrees(2 * np.arcsin(min(size / 8**0.5, 1))):.0f} degrees"
        text = (
            f"{self.signal} jumps by {far} at {{time}}, which the motion around it does not "
            "explain, as when an estimator is reset. Choose one side with start or end."
        )
        return Note(text, self.signal, self.after, warns=True)


def without_dropouts(
    log: FlightLog, start: float | None
) -> tuple[FlightLog, list[Note], list[Jump]]:
    """Blank the values of a tracker that has lost the vehicle, and return the jumps that last."""
    notes, lasting, sampled = [], [], as_sampled(log)
    for signal in _LIMITS:
        if not (found := find(sampled, signal)):
            continue
        lost = np.zeros(len(log.time), bool)
        for first, last in _dropouts(log, signal, found):
            lost[first : last + 1] = True
        for first, last in runs(lost & (log.time >= (-np.inf if start is None else start))):
            text = (
                f"Dropped {last - first + 1:,} values of {signal} from {{time}} on. They lie a "
                "jump away from the rest, as when tracking is lost."
            )
            notes.append(Note(text, signal, float(log.time[first]), warns=True))
        if lost.any():
            values = log.signals[signal].copy()
            values[lost] = np.nan
            log = dataclasses.replace(log, **{signal: values})
            found = find(as_sampled(log), signal)
        lasting += found
    return log, notes, lasting


def bridged(log: FlightLog, jumps: list[Jump]) -> FlightLog:
    """Take the jumps out of the position, so that none passes for a fall or an impact."""
    if log.position is None or not jumps:
        return log
    steps = np.zeros_like(log.position)
    for jump in (x for x in jumps if x.signal == "position"):
        rows = slice(*log.time.searchsorted([jump.before, jump.after], "right"))
        shares = np.diff(log.time[rows], prepend=jump.before) / (jump.after - jump.before)
        steps[rows] += np.outer(shares, jump.step)
    return dataclasses.replace(log, position=log.position - np.cumsum(steps, axis=0))


def slips(log: FlightLog) -> Iterator[Note]:
    """Warn of a step that a filter has spread out, and that the velocity does not share."""
    smooth = bridged(log, find(log, "position"))
    if (pair := paired(smooth, "position", _GLITCH / 2)) is None:
        return
    misses, speeds, blur = (
        np.linalg.norm(x, axis=1) for x in (pair.shown - pair.stated, pair.stated, pair.blur)
    )
    usual, cell = np.percentile(misses, 90), np.median(np.diff(pair.time))
    plain = misses > np.maximum(speeds / 2 + blur, max(_SLIP / _GLITCH, 6 * usual))
    for first, last in runs(misses > max(2 * usual, _SLIP / 10))[:_MOST]:
        rows = slice(first, last + 1)
        step = cell * (pair.shown - pair.stated)[rows].sum(axis=0) if plain[rows].any() else 0
        if np.linalg.norm(step) > max(_SLIP, 2 * rounding(log.samples("position")[1])):
            time = float(pair.time[rows][misses[rows].argmax()])
            yield Jump("position", time, time, np.asarray(step)).note()


def find(log: FlightLog, signal: str) -> list[Jump]:
    """Return the jumps of one signal, in a log whose held values are blanked."""
    if (samples := flat_samples(log, signal)) is None:
        return []
    # Interpolation onto a faster clock spreads a leap over several rows.
    every = max(round(log.period(signal) / np.median(np.diff(samples[0]))), 1)
    times, values = (x[::every] for x in samples)
    if len(times) <= 2 * _NEIGHBOURS:
        return []
    moves, periods = np.diff(values, axis=0), np.diff(times)
    if not len(rows := np.flatnonzero(moves.any(axis=1))):
        return []
    # After repeats, a value catches up with all the time since it last changed.
    waits = np.diff(times[rows + 1], prepend=times[0])
    waits = np.where(values[rows].any(axis=1), waits, periods[rows])  # zeros may be no value
    rates = moves[rows] / waits[:, None]
    padded = np.pad(rates, ((_NEIGHBOURS, _NEIGHBOURS), (0, 0)), "reflect")
    usual = scipy.ndimage.median_filter(padded, (_NEIGHBOURS, 1)) * (len(rows) > 4 * _NEIGHBOURS)
    before, after = (usual[_NEIGHBOURS + k :][: len(rows)] for k in (-3, 3))
    steps = moves[rows] - (before + after) / 2 * waits[:, None]
    sizes = np.linalg.norm(steps, axis=1)

    least, hardest = _LIMITS[signal]
    if len(rows) > 4 * _NEIGHBOURS:
        least = max(least, 6 * np.percentile(sizes, 90))
    speeds = np.maximum(np.linalg.norm(before, axis=1), np.linalg.norm(after, axis=1))
    reach = np.maximum(3 * speeds * waits, hardest * periods[rows] ** 2)  # a stamp may be late
    leaps = sizes > np.maximum(reach, max(least, 2 * rounding(values)))
    jumps: list[Jump] = []
    for row, step in zip(rows[leaps][:_MOST], steps[leaps], strict=False):
        if jumps and jumps[-1].after == times[row] and jumps[-1].step @ step > 0:
            jumps[-1] = jumps[-1]._replace(after=times[row + 1], step=jumps[-1].step + step)
        else:
            jumps.append(Jump(signal, float(times[row]), float(times[row + 1]), step))
    return jumps


def _dropouts(log: FlightLog, signal: str, jumps: list[Jump]) -> Iterator[tuple[int, int]]:
    """Yield the first and last rows of zeros between jumps, and of any brief leap and back."""
    time, values = log.time, log.signals[signal].reshape(len(log.time), -1)
    present = np.flatnonzero(np.isfinite(values).all(axis=1))
    zero = np.eye(3).ravel() if signal == "orientation" else 0
    landings = time.searchsorted([jump.after for jump in jumps])
    spent = np.zeros(len(jumps), bool)
    for first, last in runs((values[present] == zero).all(axis=1)):
        # An estimator that starts again from zero does not leap back.
        edges = present[[k for k in (first, last + 1) if 0 < k < len(present)]]
        if np.isin(edges, landings).all():
            spent |= np.isin(landings, edges)
            yield int(present[first]), int(present[last])
    for k in range(len(jumps) - 1):
        out, back = jumps[k : k + 2]
        returns = np.linalg.norm(out.step + back.step) < np.linalg.norm(out.step) / 2
        if returns and back.before - out.after < _GLITCH and not spent[k : k + 2].any():
            spent[k : k + 2] = True
            yield int(time.searchsorted(out.before, "right")), int(landings[k + 1]) - 1
