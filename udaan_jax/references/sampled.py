"""A smooth trajectory through samples that were rounded when they were written down.

Interpolating them would turn 0.1 mm of rounding at 100 Hz into 1e9 m/s^6, which the flatness map
of a load passes to the rotors. So a spline of degree 7 is fitted by least squares, and given
more knots only where it misses a sample by more than the rounding.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator

import numpy as np
import scipy  # loads its subpackages on first use, which keeps importing this library quick
from numpy.typing import ArrayLike

from udaan_jax._core.errors import InputError
from udaan_jax.references.polynomial import PiecewisePolynomial

DENSE = 0.2  # s; points this close together are samples of a motion, not waypoints
_DEGREE = 7
_COARSEST_ROUNDING = 0.01  # rounder numbers than this are taken to be exact
_FAR = 100.0  # from zero, where float32 would start to lose what a file holds
_NOTICEABLE = 0.05  # m/s or m/s^2
_TURN_TIME = 0.5  # s, over which a jump in the heading is spread


def fit_samples(
    times: ArrayLike,
    positions: ArrayLike,
    *,
    velocities: ArrayLike | None = None,
    accelerations: ArrayLike | None = None,
    headings: ArrayLike | None = None,
    tolerance: float | None = None,
) -> PiecewisePolynomial:
    """Return a trajectory through sampled positions, continuous up to the sixth derivative.

    It starts at t = 0 with the first sample. The fit runs in NumPy, so gradients reach the result's
    coefficients and not the samples.

    Args:
        times: Two or more increasing times, in seconds.
        positions: A row of x, y and z for each time, in metres.
        velocities: Such rows in m/s, which are used if they agree with the positions.
        accelerations: Likewise, in m/s².
        headings: The yaw at each time, in radians.
        tolerance: How far it may miss a position on any axis, in metres. By default it is their
            last written digit. Raise it to smooth a measured flight.

    Examples:
        ```python
        t = np.linspace(0, 5, 101)
        samples = np.column_stack([np.sin(t), np.cos(t), np.ones_like(t)])
        trajectory = uj.fit_samples(t, samples, tolerance=0.001)
        ```
    """
    t = _checked(times, "times", (np.size(times),))
    if len(t) < 2 or (np.diff(t) <= 0).any():
        raise InputError("must list two or more, each later than the one before.", path="times")
    if tolerance is not None and not (isinstance(tolerance, int | float) and tolerance > 0):
        raise InputError(
            f"must be a positive number of metres, got {tolerance!r}.", path="tolerance"
        )
    t = _regular(t)
    x = _checked(positions, "positions", (len(t), 3))
    tolerance = tolerance or _rounding(x)

    data = {0: (x, tolerance)}
    for k, name, given in ((1, "velocities", velocities), (2, "accelerations", accelerations)):
        if given is not None:
            rates = _checked(given, name, x.shape)
            data[k] = (rates, max(_rounding(rates), tolerance * 3**k))
    splines = [_fit(t, data)]
    for k in data.keys() - {0}:
        _warn_if_contradicted(k, data[k][0], splines[0](t, k))
    _refuse_wild_gaps(t, x, splines[0])
    if headings is not None:
        yaw = np.unwrap(_checked(headings, "headings", t.shape))
        allowed = max(_rounding(yaw), tolerance, 1e-3)
        splines.append(_fit(t, {0: (_without_jumps(t, yaw)[:, None], allowed)}))

    edges = np.unique(np.concatenate([spline.t for spline in splines]))
    position, *heading = (
        np.stack([spline(edges[:-1], k) / math.factorial(k) for k in range(_DEGREE + 1)], -1)
        for spline in splines
    )
    return PiecewisePolynomial(np.diff(edges), position, heading[0][:, 0] if heading else None)


def _checked(values: ArrayLike, name: str, shape: tuple[int, ...]) -> np.ndarray:
    array = np.asarray(values, float)
    if array.shape != shape:
        raise InputError(f"must have shape {shape}, one a time, got {array.shape}.", path=name)
    if not np.isfinite(array).all():
        raise InputError("must be finite.", path=name)
    return array


def _last_digit(values: np.ndarray) -> float:
    """Return the place value of the largest value's last digit, as in `%.4f` or `%.5g`."""
    size = np.abs(values[np.abs(values) > 1e-30])
    if not size.size:
        return 0.0
    decades = 10 ** np.floor(np.log10(size))
    digits = [_decimals(size[decades == decade] / decade) for decade in np.unique(decades)]
    # Only a format that counts significant digits gives as many to small values as to large.
    if digits.count(max(digits)) > 1:
        return decades.max() * 10.0 ** -max(digits)
    return 10.0 ** -_decimals(size)


def _decimals(numbers: np.ndarray) -> int:
    """Return how many decimals it takes to write positive `numbers`, up to 12."""
    shifted = (numbers * 10.0**k for k in range(12))
    return next((k for k, x in enumerate(shifted) if (abs(x - x.round()) <= 1e-14 * x).all()), 12)


def _rounding(values: np.ndarray) -> float:
    """Return how far the values may be from the truth: no finer than float32 would hold them."""
    digit = _last_digit(values)
    size = max(np.abs(values).max(), 1.0)
    if size > _FAR:  # the trajectory is flown about a local origin, so its extent is what counts
        size = max(np.ptp(values, axis=0).max(), 1.0)
        with np.errstate(over="ignore"):
            were_single = np.abs(values - values.astype(np.float32)).max() <= digit / 2 + 1e-12
        if were_single and digit < _COARSEST_ROUNDING:
            size = max(size, np.abs(values).max() / 3)
    floor = 3e-7 * size
    return max(digit if digit < 1.5 * _COARSEST_ROUNDING else 0.0, floor)


def _regular(times: np.ndarray) -> np.ndarray:
    """Return times from zero, evenly spaced if they are so but for rounding, as 0.033, 0.067."""
    t, index = times - times[0], np.arange(len(times))
    even = index * (index @ t) / (index @ index)
    rounding = max(_last_digit(times), 2e-7 * t[-1], 2 * np.spacing(abs(times[-1])))
    return even if np.abs(t - even).max() <= rounding < even[1] / 5 else t


def _without_jumps(t: np.ndarray, yaw: np.ndarray) -> np.ndarray:
    """Spread out each lone jump, such as a planner makes when its vehicle comes to rest."""
    steps, width = np.diff(yaw), min(_TURN_TIME, t[-1])
    usual = scipy.ndimage.median_filter(steps, size=5, mode="mirror")
    jumps = (np.abs(steps) > 0.1 + 10 * np.abs(usual)) & (np.diff(t) < width / 4)
    yaw = yaw.copy()
    for i in np.flatnonzero(jumps):
        start = np.clip(t[i] - width / 2, 0, t[-1] - width)
        near = slice(*np.searchsorted(t, [start, start + width], side="right"))
        ramp = scipy.special.betainc(4, 4, np.clip((t[near] - start) / width, 0, 1))
        yaw[near] += (steps[i] - usual[i]) * (ramp - (t[near] > t[i]))
    return yaw


def _fit(t: np.ndarray, data: dict[int, tuple[np.ndarray, float]]) -> scipy.interpolate.BSpline:
    """Fit `{derivative: (values, tolerance)}`, leaving out rates that contradict the rest."""
    # Samples far apart need knots between them to meet their rates as well.
    parts = 4 if len(data) > 1 and np.median(np.diff(t)) > DENSE / 2 else 1
    grid = np.interp(np.arange((len(t) - 1) * parts + 1) / parts, np.arange(len(t)), t)
    chosen, stiffness = np.array([0, len(grid) - 1]), 1e-4
    while True:
        spline = _least_squares(t, data, grid[chosen], stiffness)
        misses = [np.abs(spline(t, k) - y).max(axis=1) > limit for k, (y, limit) in data.items()]
        missed = np.flatnonzero(np.any(misses, axis=0)) * parts
        if not missed.size:
            return spline
        if (finer := _refined(chosen, missed)).size > chosen.size:
            chosen = finer
        elif stiffness > 1e-11:
            stiffness /= 100
        elif len(data) > 1:
            return _fit(t, dict(list(data.items())[:-1]))
        else:
            return spline


def _warn_if_contradicted(order: int, given: np.ndarray, fitted: np.ndarray) -> None:
    """Warn of rates that the fit left out, if they point against the positions on some axis."""
    agreement = np.sum(given * fitted, axis=0)
    sizes = np.linalg.norm(given, axis=0) * np.linalg.norm(fitted, axis=0)
    opposed = (agreement < -0.5 * sizes) & (np.abs(given).max(axis=0) > _NOTICEABLE)
    if axes := ", ".join(name for name, flag in zip("xyz", opposed, strict=True) if flag):
        warnings.warn(
            f"The {'velocities' if order == 1 else 'accelerations'} contradict the positions along "
            f"{axes}, and were left out. Check that both are in the same frame, with z up.",
            stacklevel=3,
        )


def _refuse_wild_gaps(t: np.ndarray, x: np.ndarray, spline: scipy.interpolate.BSpline) -> None:
    """Refuse a fit that carries noise across a gap in the samples, far beyond all of them."""
    steps = np.diff(t)
    detour = np.abs(spline(t[:-1] + steps / 2) - (x[:-1] + x[1:]) / 2).max(axis=1)
    wild = np.flatnonzero(
        (steps > 5 * np.median(steps)) & (detour > np.ptp(x, axis=0).max() + 0.01)
    )
    if wild.size:
        raise InputError(
            f"leave a gap of {steps[wild[0]]:.3g} s, {t[wild[0]]:.4g} s after the first, and "
            "the positions are too rough to bridge it. Raise tolerance, or split them there.",
            path="times",
        )


def _refined(chosen: np.ndarray, missed: np.ndarray) -> np.ndarray:
    """Halve the intervals that hold a missed sample or, failing that, their neighbours."""
    faulty = np.zeros(len(chosen) - 1, bool)
    faulty[np.minimum(np.searchsorted(chosen, missed, side="right"), len(faulty)) - 1] = True
    divisible = np.diff(chosen) > 1
    if (faulty & ~divisible).any():
        faulty |= scipy.ndimage.binary_dilation(faulty & ~divisible, iterations=_DEGREE // 2)
    return np.union1d(chosen, ((chosen[:-1] + chosen[1:]) // 2)[faulty])


def _least_squares(
    t: np.ndarray, data: dict[int, tuple[np.ndarray, float]], edges: np.ndarray, stiffness: float
) -> scipy.interpolate.BSpline:
    """Fit on given knots. A light penalty on snap settles whatever the samples leave open."""
    knots = np.pad(edges, _DEGREE, mode="edge")
    maps = list(_derivative_maps(knots))

    def design(x: np.ndarray, k: int) -> scipy.sparse.csr_array:
        inner = knots[k : len(knots) - k]
        return scipy.interpolate.BSpline.design_matrix(x, inner, _DEGREE - k) @ maps[k]

    origin, unit = data[0][0][0], data[0][1]
    rows = [design(t, k) * (unit / limit) for k, (_, limit) in data.items()]
    wanted = [(y if k else y - origin) * (unit / limit) for k, (y, limit) in data.items()]

    k, spans = min(4, len(t) * len(data)), np.diff(edges)
    nodes, weights = np.polynomial.legendre.leggauss(_DEGREE + 1 - k)
    x = (edges[:-1, None] + np.outer(spans, (nodes + 1) / 2)).ravel()
    weight = stiffness * np.median(np.diff(t)) ** (2 * k - 1) * np.outer(spans, weights / 2)
    rows.append(scipy.sparse.diags_array(np.sqrt(weight.ravel())) @ design(x, k))
    wanted.append(np.zeros((len(x), len(origin))))

    A, b = scipy.sparse.csr_array(scipy.sparse.vstack(rows)), np.vstack(wanted)
    normal = scipy.sparse.linalg.splu(scipy.sparse.csc_array(A.T @ A), permc_spec="NATURAL")
    coefficients = normal.solve(A.T @ b)
    coefficients += normal.solve(A.T @ (b - A @ coefficients))  # wins back what squaring lost
    return scipy.interpolate.BSpline(knots, coefficients + origin, _DEGREE)


def _derivative_maps(knots: np.ndarray) -> Iterator[scipy.sparse.csr_array]:
    """Yield the matrices from a spline's coefficients to those of its derivatives 0 to 4."""
    matrix = scipy.sparse.csr_array(scipy.sparse.eye_array(len(knots) - _DEGREE - 1))
    yield matrix
    for degree in range(_DEGREE, _DEGREE - 4, -1):
        knots = knots[1:-1]
        slopes = scipy.sparse.diags_array(degree / (knots[degree:] - knots[:-degree]))
        matrix = scipy.sparse.csr_array(slopes @ (matrix[1:] - matrix[:-1]))
        yield matrix
