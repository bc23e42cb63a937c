"""A logged rate beside the rate that its level shows, such as a velocity beside a position's."""

from typing import NamedTuple

import numpy as np
import scipy  # loads its subpackages on first use, which keeps importing this library quick

from udaan_jax.files.logs.recording import RATES
from udaan_jax.identification.log import FlightLog, gaps, interpolate

_CELL = 0.02  # s
_MOST_CELLS = 200_000
_WILD = 1e8  # one greater value would take the digits of every later sum
_LONGEST_LAG = 0.3  # s, either way, that a filter or a radio link explains


class Pair(NamedTuple):
    """Two rates, smoothed alike so that noise averages out, with any lag between them taken out."""

    time: np.ndarray
    stated: np.ndarray
    shown: np.ndarray
    unshifted: np.ndarray  # `stated`, with the lag left in
    blur: np.ndarray  # how far `stated` moves within the lag, or between two samples
    freedom: float  # about how many of the rows are independent

    def rows(self, keep: np.ndarray) -> "Pair":
        return Pair(*(x[keep] for x in self[:-1]), freedom=self.freedom * float(keep.mean()))


def has(log: FlightLog, *signals: str) -> bool:
    """Tell whether each of the signals has enough samples to be checked."""
    return all(name in log.signals and len(log.samples(name)[0]) >= 5 for name in signals)


def quantum(values: np.ndarray) -> float:
    """Return the least change of any entry from row to row, which shows how they were rounded."""
    steps = np.abs(np.diff(values, axis=0))
    return float(steps[steps > 0].min()) if steps.any() else 0.0


def rounding(values: np.ndarray) -> float:
    """Return how far a row can move by rounding alone, in the columns that change often."""
    steps = [quantum(x) for x in values.T if np.count_nonzero(np.diff(x)) >= 5]
    return float(np.linalg.norm(steps))


def unbroken(
    log: FlightLog, signals: tuple[str, ...], start: np.ndarray, end: np.ndarray
) -> np.ndarray:
    """Tell for each window whether all the signals cover it with no gap."""
    whole = end > start
    for signal in signals:
        times = log.samples(signal)[0]
        holes = np.concatenate([[0], np.cumsum(gaps(times, log.period(signal)))])
        whole &= np.interp(start, times, holes) == np.interp(end, times, holes)
        whole &= (start >= times[0]) & (end <= times[-1])
    return whole


def means(times: np.ndarray, values: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Return the mean of the rows over each window."""
    total = scipy.integrate.cumulative_trapezoid(values, times, axis=0, initial=0)
    change = interpolate(end, times, total) - interpolate(start, times, total)
    return change / (end - start)[:, None]


def slopes(log: FlightLog, level: str, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Return the mean rate of a position, or of the orientation in body axes, over each window."""
    times, values = log.samples(level)
    before, after = interpolate(start, times, values), interpolate(end, times, values)
    change = after - before
    if level == "orientation":
        turns = before.mT @ after
        turns[np.linalg.det(turns) < 1e-6] = np.eye(3)  # midway through a leap of half a turn
        change = scipy.spatial.transform.Rotation.from_matrix(turns).as_rotvec()
    return change / (end - start)[:, None]


def paired(log: FlightLog, level: str, width: float) -> Pair | None:
    """Return `level`'s pair, smoothed over `width` seconds, if the log has enough of both."""
    rate = RATES[level]
    if not has(log, level, rate):
        return None
    period = max(log.period(level), log.period(rate))
    cell = max(_CELL, period / 4, np.ptp(log.time) / _MOST_CELLS)
    if not np.isfinite(cell):
        return None
    start = log.time[0] + cell * np.arange(int(np.ptp(log.time) / cell))
    whole = unbroken(log, (level, rate), start, start + cell)
    stated, shown = np.zeros((2, len(start), 3))
    taps = 2 * max(round(max(width, 4 * period) / cell / 2), 2) + 1
    if whole.sum() < taps:
        return None
    times, rates = log.samples(rate)
    rates = rates.clip(-_WILD, _WILD)
    stated[whole] = means(times, rates, start[whole], start[whole] + cell)
    shown[whole] = slopes(log, level, start[whole], start[whole] + cell)

    kernel = np.hanning(taps + 2)[1:-1]
    stated, shown = (
        scipy.ndimage.convolve1d(x, kernel / kernel.sum(), axis=0) for x in (stated, shown)
    )
    reach = int(min(_LONGEST_LAG, np.ptp(log.time) / 10) / cell)
    between = int(np.ceil(period / 2 / cell))
    clear = taps + 2 * max(reach, between)
    rows = np.flatnonzero(scipy.ndimage.minimum_filter1d(whole, clear, mode="constant"))
    if len(rows) < 5:
        return None
    some = rows[:: len(rows) // 5000 + 1]
    lags = sorted(range(-reach, reach + 1), key=abs)
    lag = min(lags, key=lambda k: _unlikeness(stated[some + k], shown[some]))
    blur = stated[rows + max(abs(lag), between)] - stated[rows]
    freedom = 2 * (len(rows) / taps + 1)
    return Pair(
        start[rows] + cell / 2, stated[rows + lag], shown[rows], stated[rows], blur, freedom
    )


def _unlikeness(stated: np.ndarray, shown: np.ndarray) -> float:
    """Return the share of `shown` that no scale and bias of `stated` explain."""
    a, b = stated - stated.mean(axis=0), shown - shown.mean(axis=0)
    products, squares = np.sum(a * b, axis=0), np.sum(a * a, axis=0) + 1e-12
    # Half a period late, a vibration would pass for one of the other sign.
    explained = np.sum(np.where(products < 0, 0.5, 1.0) * products**2 / squares)
    return round(float(1 - explained / (np.sum(b * b) + 1e-6)), 4)
