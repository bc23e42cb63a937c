"""Checking the acceleration that the position shows against the accelerometer and the attitude.

For any vehicle, with any load, the acceleration is R f - g. Without an accelerometer, f is taken to
lie along body z, which holds only roughly. Either way, a miss alone proves nothing: a fault is
reported where undoing one mistake makes the two agree.
"""

import functools

import numpy as np
import scipy  # loads its subpackages on first use, which keeps importing this library quick

from udaan_jax.files.logs import jumps
from udaan_jax.files.logs.attitudes import rereadings
from udaan_jax.files.logs.crazyflie import G
from udaan_jax.files.logs.mismatches import common_cause, rms
from udaan_jax.files.logs.pairs import has, unbroken
from udaan_jax.identification.log import FlightLog, interpolate

IN_WORLD_AXES = "The accelerometer seems to be in world axes. Turn it into the body's."
_HALF = 0.5  # s on each side of a second difference
_WINDOWS = 3000
_LAGS = np.linspace(-0.3, 0.3, 13)  # s
_LEAST = 0.4  # m/s^2 of RMS miss, which an error of 2° in the tilt explains
_SCALE = 2.0  # either way, which filters explain
_TURN = 0.5  # rad, which a compass explains
_DRAG = 1.0  # 1/s at most


class Accelerations:
    """The acceleration of a log's position, or else of its velocity, less its mean."""

    def __init__(self, log: FlightLog) -> None:
        self.log, self.sensed = log, has(log, "specific_force")
        self.level = "position" if has(log, "position") else "velocity"
        self.knots, self.shown, self.velocity = np.zeros((3, 0)), np.zeros((0, 3)), np.zeros((0, 3))
        if not has(log, self.level, "orientation"):
            return
        times, x = jumps.bridged(log, jumps.find(log, "position")).samples(self.level)
        x = x if self.level == "position" else _integral(times, x)
        middle = np.unique(np.linspace(0, len(times) - 1, _WINDOWS).astype(int))
        first = times.searchsorted(times[middle] - _HALF, "right") - 1
        last = times.searchsorted(times[middle] + _HALF)
        knots = times[np.stack([first, middle, last])[:, (first >= 0) & (last < len(times))]]
        signals = (self.level, "orientation", *["specific_force"] * self.sensed)
        knots = knots[:, unbroken(log, signals, knots[0] + _LAGS[0], knots[2] + _LAGS[-1])]
        if knots.shape[1] < 10 or np.ptp(knots[1]) < 4 * _HALF:
            return
        # A long hover must not drown a brief manoeuvre, nor one blow a whole flight.
        sizes = np.linalg.norm(_curvature(knots, times, x), axis=1)
        lasting = np.sort(sizes)[
            -min(int(4 * _HALF / np.median(np.diff(knots[1]))) + 10, len(sizes))
        ]
        self.knots = knots[:, (sizes >= lasting / 4) & (sizes <= 4 * max(lasting, 1))]
        self.shown = self._centred(_curvature(self.knots, times, x))
        start, _, end = self.knots
        travel = interpolate(end, times, x) - interpolate(start, times, x)
        self.velocity = self._centred(travel / (end - start)[:, None])

    def agree(self) -> bool:
        """Tell whether the vehicle accelerates enough to show that the signals agree."""
        return self._moves() and self._miss(self._as_logged) < rms(self.shown) / 2

    def differ_in_axes_only(self) -> bool:
        """Tell whether the two would agree in size, if one were in other axes."""
        if not self._moves():
            return False
        return bool(self.misreading()) or (
            (fit := self._similarity()) is not None and 0.5 < fit[0] < 2
        )

    def misreading(self) -> str | None:
        """Name the mistake in the orientation or the accelerometer that explains a miss."""
        if not self._moves() or (miss := self._miss(self._as_logged)) < _LEAST:
            return None
        R = self.log.signals["orientation"]
        misses = {text: self._miss(self._felt(meant)) for text, meant in rereadings(R)}
        if self.sensed:
            misses[IN_WORLD_AXES] = self._miss(self._felt(np.broadcast_to(np.eye(3), R.shape)))
        text = min(misses, key=misses.__getitem__)
        # With a steady heading, other axes for the position explain as much.
        rival = np.inf if (fit := self._similarity()) is None else fit[2] / 1.5
        return text if misses[text] < min(miss / 3, rms(self.shown) / 3, rival) else None

    def mismatch(self) -> str | None:
        """Say how the position's axes or scale are at odds with the rest, if they are."""
        if not len(self.shown):
            return None
        miss, felt = self._miss(self._as_logged), self._as_logged[len(_LAGS) // 2]
        fit = self._similarity() if self._moves() and miss > _LEAST else None
        if fit is not None and fit[2] < miss / 3:
            scale, Q, _ = fit
            scaled = not 1 / _SCALE < scale < _SCALE
            angle = np.degrees(np.arccos(np.clip((np.trace(Q) - 1) / 2, -1, 1)))
            turned = self._miss([scale * x for x in self._as_logged]) > _TURN * rms(self.shown)
            if turned and not scaled and rms(self.shown[:, :2] + scale * felt[:, :2]) < miss / 3:
                return (
                    "The vehicle accelerates away from its tilt, as it does when z points down, or "
                    "the heading is reversed. Check frame: 'ned' is for z down in every signal."
                )
            if turned and (self.sensed or not scaled):
                cause = common_cause(self.shown / scale, felt)
                how = "mirrored" if np.linalg.det(Q) < 0 else f"turned by {angle:.0f} degrees"
                cause = cause or f"Its axes are {how}."
                return f"{cause} Check its frame, and the heading and order of the orientation."
            if scaled and self.sensed:  # a load or tilted rotors change what a tilt achieves
                return common_cause(self.shown, felt)
        return self._vertical_fault()

    def _vertical_fault(self) -> str | None:
        """An error of tilt hardly changes the vertical, so a gentler motion tells there."""
        shown, felt = self.shown[:, 2], self._as_logged[len(_LAGS) // 2][:, 2]
        if rms(felt) < _LEAST / 4:
            return None
        if rms(shown + felt) < min(rms(shown - x[:, 2]) for x in self._as_logged) / 4:
            return "Its z has the wrong sign."
        scale = shown @ felt / (felt @ felt)
        if abs(scale) > _SCALE and rms(shown - scale * felt) < rms(shown) / 4:
            return f"Its z is {scale:.3g} times as large."
        return None

    def _moves(self) -> bool:
        return len(self.shown) > 0 and rms(self.shown) > _LEAST / 2

    def _centred(self, rows: np.ndarray) -> np.ndarray:
        """Leave out what a bias or a wind adds, and the vertical unless it is measured."""
        return (rows - rows.mean(axis=0)) * [1, 1, self.sensed]

    @functools.cached_property
    def _as_logged(self) -> list[np.ndarray]:
        return self._felt(self.log.signals["orientation"])

    def _felt(self, R: np.ndarray) -> list[np.ndarray]:
        """Return R f - g over the same windows as the position's acceleration, for each lag."""
        rows = np.isfinite(R).all(axis=(1, 2))
        times, R = self.log.time[rows], R[rows]
        if self.sensed:
            at, force = self.log.samples("specific_force")
            times, world = at, (interpolate(at, times, R) @ force[..., None])[..., 0]
        else:
            world = G * R[:, :, 2] / np.maximum(np.abs(R[:, 2:, 2]), 0.3)
        path = _integral(times, _integral(times, world - np.median(world, axis=0)))
        return [self._centred(_curvature(self.knots + lag, times, path)) for lag in _LAGS]

    def _miss(self, felt: list[np.ndarray]) -> float:
        """Return the least RMS miss at any lag, less the drag that a tilt alone does not show."""
        v, misses = self.velocity, []
        for x in felt:
            drag = np.clip(np.sum((x - self.shown) * v) / (np.sum(v * v) + 1e-12), 0, _DRAG)
            misses.append(rms(x - self.shown - drag * v * (not self.sensed)))
        return min(misses)

    def _similarity(self) -> tuple[float, np.ndarray, float] | None:
        """Return the scale and the axes that best map R f - g onto the position, and the miss."""
        fits = []
        for lag, felt in zip(_LAGS, self._as_logged, strict=True):
            products = self.shown.T @ felt
            if not (np.isfinite(products).all() and products.any()):
                return None
            U, sizes, Vt = np.linalg.svd(products + 1e-3 * np.abs(products).max() * np.eye(3))
            scale = float(sizes.sum() / np.sum(felt**2))
            miss = rms(self.shown - scale * felt @ (U @ Vt).T)
            fits.append((miss + 0.3 * abs(lag) * rms(self.shown), scale, U @ Vt, miss))
        _, scale, Q, miss = min(fits, key=lambda fit: fit[0])  # on a circle, a lag is also a turn
        return (scale, Q, miss) if miss < rms(self.shown) / 3 else None


def _integral(times: np.ndarray, values: np.ndarray) -> np.ndarray:
    return scipy.integrate.cumulative_trapezoid(values, times, axis=0, initial=0)


def _curvature(knots: np.ndarray, times: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the second derivative of the parabola through the values at each three knots."""
    slopes = np.diff(interpolate(knots, times, values), axis=0) / np.diff(knots, axis=0)[..., None]
    return 2 * (slopes[1] - slopes[0]) / (knots[2] - knots[0])[:, None]
