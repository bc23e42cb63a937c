"""How a Crazyflie's estimate follows its gyro: as a log shows it, and in a `CrazyflieEstimator`.

A multirotor that tilts accelerates at g times the tilt, whatever its inertia and its gains. So the
logged attitude, velocity and position show the estimator's lags apart from the vehicle's.
"""

from typing import NamedTuple

import numpy as np
import scipy  # loads its subpackages on first use, which keeps importing this library quick
from jaxtyping import Complex, Float

from udaan_jax.estimation import CrazyflieEstimator
from udaan_jax.identification.closed_loop.reflight import Candidates
from udaan_jax.identification.closed_loop.stretch import even_stretch
from udaan_jax.identification.log import FlightLog
from udaan_jax.simulation import Scenario

_BANDS = ((1.5, 3.0), (3.0, 6.0))  # Hz; below them, drag and the trajectory take part
_SCATTER = np.array([0.01, 0.03, 0.1])  # between flights, in attitude, velocity and position
_CLEAR = 0.02  # the greatest standard error in attitude of a band that is used
_TRAILS = (0.001, 0.05)  # s, by which an attitude that was made from the gyro trails it


class Following(NamedTuple):
    """The estimate's attitude, velocity and position, each over what the gyro alone implies."""

    omega: Float[np.ndarray, " bands"]  # rad/s
    ratios: Complex[np.ndarray, "bands 3"]
    errors: Float[np.ndarray, "bands 3"]

    def misfit(self, scenario: Scenario, rows: Candidates) -> Float[np.ndarray, "models _"]:
        """Return how far each candidate is from the log, in standard deviations."""
        miss = (response(scenario, rows, self.omega) - self.ratios) / self.errors
        return np.hstack([x.reshape(len(miss), -1) for x in (miss.real, miss.imag)])


def measure(scenario: Scenario, log: FlightLog) -> Following | None:
    """Return the ratios in the bands where the vehicle rocked. None if the log cannot show any."""
    needs = "angular_velocity", "orientation", "velocity", "position"
    observer = scenario.observer
    if not isinstance(observer, CrazyflieEstimator) or not float(observer.gravity):
        return None
    if (stretch := even_stretch(log, needs)) is None:
        return None
    period, (rates, R, velocity, position) = stretch
    frequency = np.fft.rfftfreq(len(rates), period)
    window = scipy.signal.windows.tukey(len(rates), 0.5)[:, None]

    def lines(x: np.ndarray, order: int) -> np.ndarray:
        for _ in range(order):  # before the window, through which the trajectory would leak
            x = np.gradient(x, period, axis=0)
        loss = np.sinc(2 * frequency * period)[:, None] ** order
        return np.fft.rfft(window * (x - x.mean(axis=0))[:, :2], axis=0) / np.maximum(loss, 0.01)

    gyro = lines(np.cross(np.einsum("nij,nj->ni", R, rates), R[:, :, 2]), 0)
    g = float(observer.gravity)
    seen = np.stack([lines(R[:, :, 2], 1), lines(velocity, 2) / g, lines(position, 3) / g], axis=2)
    found = []
    for low, high in _BANDS:
        inside = (frequency >= low) & (frequency < high)
        u, y = gyro[inside].ravel(), seen[inside].reshape(-1, 3)
        if not (power := np.abs(u) ** 2).any():
            continue
        ratios = u.conj() @ y / power.sum()
        errors = np.sqrt(np.mean(np.abs(y - np.outer(u, ratios)) ** 2, axis=0) / power.sum())
        omega = 2 * np.pi * np.repeat(frequency[inside], 2) @ power / power.sum()
        # The truth, or motion capture's own pose, says nothing of the estimate.
        if errors[0] < _CLEAR and _TRAILS[0] < -np.angle(ratios[0]) / omega < _TRAILS[1]:
            found.append((omega, ratios, np.hypot(errors, _SCATTER)))
    return Following(*map(np.array, zip(*found, strict=True))) if found else None


def response(
    scenario: Scenario, rows: Candidates, omega: np.ndarray
) -> Complex[np.ndarray, "models bands 3"]:
    """Return each candidate's ratios, from the estimator's equations about hover."""
    names = "position_gain", "velocity_gain", "tilt_gain", "gravity", "marker_height"
    k_p, k_v, k_tilt, g, height = (_field(scenario, rows, name) for name in names)
    s, latency = 1j * omega, _field(scenario, rows, "latency")
    ages = latency, latency + _field(scenario, rows, "velocity_lag")
    attitude, motion = (1 - age * s + (age * s) ** 2 / 2 for age in ages)
    step = np.expm1(s * scenario.dt) / scenario.dt  # stands for s in an Euler step
    to_tilt = k_tilt / step
    to_velocity = (k_v + g * to_tilt) / step
    to_position = (k_p + to_velocity) / step
    pull = height / (1 + to_position)  # the miss for each unit of tilt, negated
    ratios = [attitude + pull * to_tilt, motion + pull * to_velocity * s / g]
    ratios += [motion + pull * to_position * s**2 / g]
    return np.stack(ratios, axis=2) / gyro_filter(scenario, rows, omega)[..., None]


def gyro_filter(
    scenario: Scenario, rows: Candidates, omega: np.ndarray
) -> Complex[np.ndarray, "models bands"]:
    """Return the response of each candidate's gyro filter, which is 1 if there is none."""
    if not isinstance(scenario.observer, CrazyflieEstimator):
        return np.ones((1, len(omega)), complex)
    cycles = _field(scenario, rows, "gyro_cutoff") * scenario.dt
    on = (cycles > 0) & (cycles < 0.5)
    x = on * 1j * np.tan(omega * scenario.dt / 2) / np.tan(np.pi * np.where(on, cycles, 0.25))
    return 1 / (1 + np.sqrt(2) * x + x**2)


def _field(scenario: Scenario, rows: Candidates, name: str) -> Float[np.ndarray, "models 1"]:
    count = max(map(len, rows.values()), default=1)
    own = np.full(count, float(getattr(scenario.observer, name)))
    return rows.get(f"observer.{name}", own)[:, None]
