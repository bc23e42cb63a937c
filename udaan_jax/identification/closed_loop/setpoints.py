"""A smooth trajectory through a log's setpoints, with the derivatives to feed forward."""

import math

import numpy as np
import scipy  # loads its subpackages on first use, which keeps importing this library quick

from udaan_jax.identification.log import FlightLog
from udaan_jax.references import PiecewisePolynomial

_DEGREE = 7
_SEGMENT = 0.1  # s
_VELOCITY_WEIGHT = 0.3  # s: a miss of 1 m/s counts as this many metres
_SMOOTHING = np.geomspace(1e7, 1e-3, 11)
_STEADY_HEADING = 0.3  # rad, within which the logged heading is taken to hold one setpoint


def logged_path(log: FlightLog, shift: np.ndarray) -> tuple[PiecewisePolynomial, float]:
    """Return the setpoints plus `shift`, from the log's first row, and their RMS misfit in metres.

    Setpoints are logged in steps and in whole millimetres, so differencing them would give noise.
    This is the smoothest spline that misses them by little more than the closest one does.
    """
    start = log.time[0]
    count = math.ceil((log.time[-1] - start) / _SEGMENT + 1e-6)
    knots = _SEGMENT * np.arange(-_DEGREE, count + _DEGREE + 1)
    times, points = log.samples("reference_position")
    centre = points.mean(axis=0)
    basis = _basis(times - start, knots)
    spline, misfit = _smoothest(basis, points - centre, knots)

    if log.reference_velocity is not None:
        at, velocity = log.samples("reference_velocity")
        # An autopilot may log something else under this name, such as its position loop's output.
        if len(at) and _rms(spline(at - start, 1) - velocity) < 0.2 * _rms(velocity):
            h = _SEGMENT / 1000
            slope = (_basis(at - start + h, knots) - _basis(at - start - h, knots)) / (2 * h)
            rows = scipy.sparse.vstack([basis, _VELOCITY_WEIGHT * slope])
            wanted = np.vstack([points - centre, _VELOCITY_WEIGHT * velocity])
            spline, _ = _smoothest(rows, wanted, knots)

    coefficients = _segments(spline, count)
    coefficients[:, :, 0] += centre + shift
    heading = _heading(log, knots, count)
    # Padded at rest to a few sizes, so that similar logs share one compiled program.
    padding = 2 ** math.ceil(math.log2(count)) - count
    padded = [_at_rest_after(x, padding) for x in (coefficients, heading)]
    return PiecewisePolynomial(
        np.full(count + padding, _SEGMENT), padded[0], padded[1][:, 0]
    ), misfit


def _heading(log: FlightLog, knots: np.ndarray, count: int) -> np.ndarray:
    """Return the heading that was flown, smoothed, since logs do not hold the one asked for."""
    segments = np.zeros((count, 1, _DEGREE + 1))
    if log.orientation is None:
        return segments
    times, R = log.samples("orientation")
    yaw = np.unwrap(np.arctan2(R[:, 1, 0], R[:, 0, 0]))
    if np.abs(yaw - np.median(yaw)).max() < _STEADY_HEADING:
        segments[:, 0, 0] = np.median(yaw)
        return segments
    basis = _basis(times - log.time[0], knots)
    return _segments(_penalised(basis, yaw[:, None], knots, 1e3), count)


def _basis(times: np.ndarray, knots: np.ndarray) -> "scipy.sparse.csr_array":
    return scipy.interpolate.BSpline.design_matrix(times, knots, _DEGREE, extrapolate=True)


def _smoothest(
    rows: "scipy.sparse.csr_array", wanted: np.ndarray, knots: np.ndarray
) -> "tuple[scipy.interpolate.BSpline, float]":
    splines = [_penalised(rows, wanted, knots, weight) for weight in _SMOOTHING]
    misfits = np.array([_rms(rows @ spline.c - wanted) for spline in splines])
    chosen = np.argmax(misfits <= 1.03 * misfits.min() + 1e-5)
    return splines[chosen], float(misfits[chosen])


def _penalised(
    rows: "scipy.sparse.csr_array", wanted: np.ndarray, knots: np.ndarray, weight: float
) -> "scipy.interpolate.BSpline":
    """Solve least squares with a penalty on snap, which also bridges gaps as a planner would."""
    size = len(knots) - _DEGREE - 1
    snap = scipy.sparse.diags_array([1.0, -4, 6, -4, 1], offsets=range(5), shape=(size - 4, size))
    normal = rows.T @ rows + weight * snap.T @ snap + 1e-12 * scipy.sparse.eye_array(size)
    solved = scipy.sparse.linalg.spsolve(normal.tocsc(), rows.T @ wanted)
    return scipy.interpolate.BSpline(knots, np.reshape(solved, (size, -1)), _DEGREE)


def _segments(spline: "scipy.interpolate.BSpline", count: int) -> np.ndarray:
    starts = _SEGMENT * np.arange(count)
    return np.stack([spline(starts, k) / math.factorial(k) for k in range(_DEGREE + 1)], axis=2)


def _at_rest_after(segments: np.ndarray, padding: int) -> np.ndarray:
    rest = np.zeros((padding, *segments.shape[1:]))
    rest[:, :, 0] = segments[-1] @ _SEGMENT ** np.arange(_DEGREE + 1)
    return np.concatenate([segments, rest])


def _rms(rows: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.sum(rows**2, axis=1))))
