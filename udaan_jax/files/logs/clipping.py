"""Finding where a gyroscope or an accelerometer is at the end of its range."""

import dataclasses

import numpy as np

from udaan_jax.files.logs.pairs import has, quantum, slopes
from udaan_jax.files.logs.recording import Note
from udaan_jax.identification.log import SIGNALS, FlightLog, runs

_FEWEST = 5  # samples that share the extreme value
_BEYOND = 0.05  # the share of the range, and rad/s, by which the orientation must turn faster


def clipped(log: FlightLog) -> dict[str, np.ndarray]:
    """Return, for each sensor that clips, a mask of the rows and axes that do."""
    found = {}
    for signal in (x for x in ("angular_velocity", "specific_force") if has(log, x)):
        times, values = log.samples(signal)
        mask = np.zeros((len(log.time), 3), bool)
        for k, sign in ((k, sign) for k in range(3) for sign in (1, -1)):
            x = sign * values[:, k]
            # A range is the same either way, and the top of a smaller swing is no limit.
            if (
                np.sum(x == x.max()) < _FEWEST
                or x.max() < 0.9 * np.abs(values).max()
                or not x.any()
            ):
                continue
            outrun = signal == "angular_velocity" and _is_outrun(log, times, x, k, sign)
            if outrun or _silences_noise(x):
                mask[:, k] |= sign * log.signals[signal][:, k] == x.max()
        if mask.any():  # which shows the range, for the axes that reach it only once
            logged = log.signals[signal]
            found[signal] = np.isin(np.abs(logged), np.abs(logged[mask]))
    return found


def blanked(
    log: FlightLog, whole: FlightLog, clips: dict[str, np.ndarray]
) -> tuple[FlightLog, list[Note]]:
    """Drop from `log` the samples that clip in the `whole` that it was cut from."""
    notes, rows = [], whole.time.searchsorted(log.time)
    for signal, mask in clips.items():
        if signal in log.signals and (lost := mask[rows].any(axis=1)).any():
            values = log.signals[signal]
            text = (
                f"Dropped {lost.sum():,} values of {signal}, which is clipped at "
                f"{np.abs(values[mask[rows]]).max():.3g} {SIGNALS[signal][1]}, first at "
                f"{log.time[lost][0]:.2f} s. Set the sensor to a wider range."
            )
            notes.append(Note(text, signal, warns=True))
            log = dataclasses.replace(log, **{signal: np.where(lost[:, None], np.nan, values)})
    return log, notes


def _silences_noise(x: np.ndarray) -> bool:
    """Tell whether a noisy signal comes back to exactly its greatest value, and stays there."""
    top = x == x.max()
    steps = np.diff(x)[~top[1:] & ~top[:-1]]
    if len(steps) < 2 * _FEWEST or sum(last > first for first, last in runs(top)) < 2:
        return False
    if top.sum() < 2 * np.sum(~top & (x > x.max() - 3.5 * quantum(x))):  # a peak, rounded
        return False
    jitter = np.median(np.abs(np.diff(steps, 3))) if steps.any() else 0.0
    return bool(np.median(np.abs(steps)) > 4 * quantum(x) and jitter > np.median(np.abs(steps)) / 4)


def _is_outrun(log: FlightLog, times: np.ndarray, x: np.ndarray, k: int, sign: int) -> bool:
    """Tell whether the orientation outruns the gyroscope, only while that is at its top."""
    if not has(log, "orientation"):
        return False
    top, half = x == x.max(), max(0.025, log.period("orientation"))
    shares = []
    for rows in (top, ~top):
        at, stated = (y[rows][:: rows.sum() // 2000 + 1] for y in (times, x))
        if len(at) < _FEWEST:
            return False
        excess = sign * slopes(log, "orientation", at - half, at + half)[:, k] - stated
        shares.append(np.percentile(excess if rows is top else np.abs(excess), [20, 50]))
    (least, usual), (_, elsewhere) = shares
    return bool(least > -_BEYOND and usual > max(_BEYOND * x.max(), _BEYOND, 3 * elsewhere))
