"""The margins of one loop at a time, read off its sensitivity S = 1 / (1 + L).

    disk margin      1 / |S - 1/2|, at a peak
    gain crossover   |L| = 1 where Re S = 1/2
    phase crossover  L < 0 where S is real and outside [0, 1]

S changes no faster than its poles allow, so a grid that closes in on each pole misses no peak,
however narrow. These say nothing of stability, which the poles alone decide.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from udaan_jax.analysis.sensitivity import Sensitivity

LARGEST_FACTOR = 1000.0  # a gain margin beyond it counts as unlimited
_ZOOM = np.linspace(0, 1, 9)
_FLAT = 0.55  # |S - 1/2| is 1/2 at both ends, where rounding makes peaks that mean nothing


class Points(NamedTuple):
    """Frequencies of interest, each in one loop."""

    loop: np.ndarray
    frequency: np.ndarray  # rad/s
    S: np.ndarray


class Critical(NamedTuple):
    """Where the margins are read."""

    peaks: Points
    gain_crossovers: Points
    phase_crossovers: Points


def frequencies(sensitivity: Sensitivity, spacing: float) -> np.ndarray:
    """Return a grid whose steps are at most `spacing` times the distance to the nearest pole."""
    poles, top = sensitivity.poles(), sensitivity.nyquist.max()
    decay, centre = np.abs(np.real(poles)), np.abs(np.imag(poles))
    slowest = np.clip(np.abs(poles)[np.abs(poles) > 1e-4].min(initial=top), 1e-3, top / 10)
    step = spacing / 2  # this alone resolves poles with a damping ratio above 1/2
    parts = [[1e-3 * slowest], np.exp(np.arange(math.log(slowest / 20), math.log(top), step))]
    sharp = (decay < centre / 2) & (centre > 1e-3) & (np.imag(poles) > 0)
    for sigma, omega in zip(np.maximum(decay[sharp], 1e-9), centre[sharp], strict=True):
        reach = math.ceil(math.asinh(omega / 2 / sigma) / spacing)
        parts.append(omega + sigma * np.sinh(spacing * np.arange(-reach, reach + 1)))
    grid = np.unique(np.concatenate(parts))
    grid = grid[(grid > 0) & (grid < top)]
    grid = grid[np.r_[True, np.diff(grid) > 1e-10 * grid[1:]]]
    # Equal poles give equal points but for rounding, which would turn a slope into peaks.
    widths = np.abs(1j * grid[:, None] - poles[sharp]).min(axis=1, initial=np.inf)
    cells = np.cumsum(np.diff(grid, prepend=0) / np.minimum(spacing * widths, step * grid))
    return np.union1d(
        grid[np.unique(np.floor(2 * cells), return_index=True)[1]], sensitivity.nyquist
    )


def critical_points(sensitivity: Sensitivity, spacing: float) -> Critical:
    """Find every peak and crossover of each loop, up to its Nyquist frequency."""
    grid = frequencies(sensitivity, spacing)
    S, last = sensitivity(grid[None]), np.searchsorted(grid, sensitivity.nyquist)
    inside, each = np.arange(len(grid)) <= last[:, None], np.arange(len(S))

    height = np.where(inside, np.abs(S - 0.5), 0)
    beside = np.pad(height, ((0, 0), (1, 1)))
    highest = (height >= beside[:, :-2]) & (height > beside[:, 2:]) & (height > _FLAT)
    highest[each, height.argmax(axis=1)] = True
    loop, k = np.nonzero(highest)
    peaks = _peaks(
        sensitivity, loop, grid[np.maximum(k - 1, 0)], grid[np.minimum(k + 1, last[loop])]
    )

    def roots(function: Callable[[np.ndarray], np.ndarray], wanted: np.ndarray) -> Points:
        positive = function(S) > 0
        loop, k = np.nonzero((positive[:, 1:] != positive[:, :-1]) & wanted)
        return _roots(sensitivity, function, loop, grid[k], grid[k + 1])

    # S is real at both ends of the range too. Where it is near 0 or 1, the margin is unlimited.
    far = np.minimum(np.abs(S), np.abs(S - 1)) > 0.3 / LARGEST_FACTOR
    real = roots(np.imag, np.pad(inside[:, 2:], ((0, 0), (0, 1))) & (far[:, 1:] | far[:, :-1]))
    ends = [Points(each, grid[k], np.real(S[each, k]) + 0j) for k in (0 * last, last)]
    real = Points(*map(np.concatenate, zip(real, *ends, strict=True)))
    factor = gain_factor(real.S)
    limiting = (factor > 1 / LARGEST_FACTOR) & (factor < LARGEST_FACTOR)
    crossovers = roots(lambda S: np.real(S) - 0.5, inside[:, 1:])
    real = Points(*(x[limiting] for x in real))
    if sensitivity.samples.max() > 1:
        peaks = peaks._replace(S=peaks.S + sensitivity.aliasing(peaks.frequency, peaks.loop))
        crossovers = _with_aliasing(sensitivity, crossovers, np.real)
        real = _with_aliasing(sensitivity, real, np.imag)
    return Critical(peaks, crossovers, real)


def disk_margin(S: np.ndarray) -> np.ndarray:
    """Return the size α of the least change (2 + δ) / (2 - δ), |δ| = α, that puts L on -1."""
    return 1 / np.abs(S - 0.5)


def phase_margin(S: np.ndarray) -> np.ndarray:
    """Return the angle between L and -1, where |L| = 1."""
    return 2 * np.arctan2(0.5, np.abs(np.imag(S)))


def delay_margin(S: np.ndarray, omega: np.ndarray) -> np.ndarray:
    """Return the delay that turns L onto -1, where |L| = 1."""
    return 2 * np.arctan2(0.5, np.imag(S)) / omega


def gain_factor(S: np.ndarray) -> np.ndarray:
    """Return the factor that puts L on -1, where it is real."""
    with np.errstate(divide="ignore"):
        return np.real(S) / (np.real(S) - 1)


def gain_margin(S: np.ndarray) -> np.ndarray:
    """Return that factor, or its reciprocal if that is larger."""
    return np.maximum(gain_factor(S), 1 / gain_factor(S))


# Each margin changes by Re(slope dS). A crossover moves so as to stay one, and a peak is flat.
def disk_slope(S: complex, _: complex) -> complex:
    return -(S - 0.5).conjugate() / abs(S - 0.5) ** 3


def phase_slope(S: complex, along: complex) -> complex:
    return math.copysign(4, S.imag) / (1 + 4 * S.imag**2) * (1j + along.imag / along.real)


def gain_slope(S: complex, along: complex) -> complex:
    x = S.real
    return (-1 / (x - 1) ** 2 if x > 1 else 1 / x**2) * (1 + 1j * along.real / (along.imag or 1))


def _with_aliasing(
    sensitivity: Sensitivity, points: Points, fixed: Callable[[np.ndarray], np.ndarray]
) -> Points:
    """Move each crossover, by a step of Newton's method, to where the exact S has it."""
    loop, omega, S = points
    gained = sensitivity.aliasing(omega, loop)
    along = np.diff(sensitivity(omega[:, None] * [1 - 1e-6, 1 + 1e-6], loop))[:, 0] / 2e-6
    shift = np.clip(-fixed(gained) / np.where(fixed(along) == 0, np.inf, fixed(along)), -0.1, 0.1)
    return Points(loop, omega * (1 + shift), S + gained + shift * along)


def _peaks(sensitivity: Sensitivity, loop: np.ndarray, low: np.ndarray, high: np.ndarray) -> Points:
    each = np.arange(len(loop))
    for _ in range(3):
        omega = low[:, None] + (high - low)[:, None] * _ZOOM
        height = np.abs(sensitivity(omega, loop) - 0.5)
        k = np.clip(height.argmax(axis=1), 1, len(_ZOOM) - 2)
        low, high = omega[each, k - 1], omega[each, k + 1]
    left, middle, right = (height[each, k + side] for side in (-1, 0, 1))  # pyright: ignore
    vertex = (right - left) / np.maximum(2 * (2 * middle - left - right), 1e-300)
    omega = (low + high + (high - low) * np.clip(vertex, -1, 1)) / 2
    return Points(loop, omega, sensitivity(omega[:, None], loop)[:, 0])


def _roots(
    sensitivity: Sensitivity,
    function: Callable[[np.ndarray], np.ndarray],
    loop: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
) -> Points:
    each, ends = np.arange(len(loop))[:, None], np.zeros((len(loop), 2), complex)
    for _ in range(3):
        omega = low[:, None] + (high - low)[:, None] * _ZOOM
        S = sensitivity(omega, loop)
        positive = function(S) > 0
        k = np.argmax(positive[:, 1:] != positive[:, :-1], axis=1)[:, None] + [0, 1]
        (low, high), ends = omega[each, k].T, S[each, k]
    before, after = function(ends).T
    share = np.clip(before / np.where(before == after, 1, before - after), 0, 1)
    return Points(loop, low + share * (high - low), ends[:, 0] + share * (ends[:, 1] - ends[:, 0]))
