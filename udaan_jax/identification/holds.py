"""A slow sensor in a fast log, such as GPS, whose value is repeated until the next one arrives."""

import dataclasses

import numpy as np

from udaan_jax.identification.log import MEASURED, FlightLog, flat_samples

_PERIODS = (0.03, 2.5)  # s: a briefer hold upsets no check, and a longer one is no sampling


def as_sampled(log: FlightLog) -> FlightLog:
    """Blank the repeats of held signals, so checks and fits see a motion, not a staircase."""
    changes = {}
    for signal in MEASURED:
        if (samples := flat_samples(log, signal)) is not None and (held := _held(*samples)).any():
            changes[signal] = log.signals[signal].copy()
            changes[signal][log.time.searchsorted(samples[0][held])] = np.nan
    return dataclasses.replace(log, **changes)


def _held(times: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Tell for each row whether it only repeats a sample."""
    new = np.concatenate([[True], np.diff(values, axis=0).any(axis=1)])
    if len(waits := np.diff(times[new])) < 4:
        return np.zeros(len(times), bool)
    brief, period = np.percentile(waits, [20, 50])
    slow = _PERIODS[0] < period < _PERIODS[1] and period > 1.5 * np.median(np.diff(times))
    if not slow or brief < period / 2:
        return np.zeros(len(times), bool)
    # At rest, the sensor goes on sampling, and finds the same value.
    last = np.cumsum(new) - 1
    ticks = (times - times[new][last]) // period
    due = np.append(times[new][1:], np.inf)[last] - times < period / 2
    return ~new & (due | (np.diff(ticks, prepend=0) == 0))
