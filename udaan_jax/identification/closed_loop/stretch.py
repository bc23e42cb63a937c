"""The longest part of a log that is dense enough to show a response of a few hertz."""

from collections.abc import Sequence

import numpy as np

from udaan_jax.identification.log import FlightLog, interpolate, runs

_SLOWEST = 0.011  # s between samples
_LONGEST_GAP = 0.03  # s
_SHORTEST, _LONGEST = 3.0, 30.0  # s


def even_stretch(log: FlightLog, names: Sequence[str]) -> tuple[float, list[np.ndarray]] | None:
    """Return a period and these signals at even times, or None if the log has no such part."""
    if not log.signals.keys() >= set(names) or max(map(log.period, names)) > _SLOWEST:
        return None
    whole = np.ones(len(log.time), bool)
    for name in names:
        whole &= np.isfinite(log.signals[name]).reshape(len(whole), -1).all(axis=1)
    times = log.time[whole]
    spans = [(times[a], times[b + 1]) for a, b in runs(np.diff(times) < _LONGEST_GAP)]
    start, end = max(spans, key=lambda span: span[1] - span[0], default=(0.0, 0.0))
    if end - start < _SHORTEST or (period := float(np.median(np.diff(times)))) > _SLOWEST:
        return None
    spare = max(end - start - _LONGEST, 0.0) / 2  # take-off and landing are at the ends
    even = np.arange(start + spare, end - spare, period)
    return period, [interpolate(even, times, log.signals[name][whole]) for name in names]
