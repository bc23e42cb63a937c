"""The flight that would show what smooth ones cannot: doublets about each axis."""

import math

import numpy as np

from udaan_jax._core import dotted
from udaan_jax._core.roles import with_role
from udaan_jax.identification.unknowns import airframe
from udaan_jax.references import PiecewisePolynomial
from udaan_jax.simulation import Offset, Scenario, rollout

_MOVE = np.array([0, 0, 0, 0, 35, -84, 70, -20.0])  # from rest at 0 to rest at 1, in unit time
_PEAK_SPEED, _PEAK_ACCELERATION, _PEAK_SNAP = 35 / 16, 7.513, 840.0  # of that move
_SHARE = 0.5  # of the rotors' room about hover
_TILT = 0.35  # rad
_FARTHEST, _FASTEST, _WIDEST_TURN = 0.5, 1.5, 0.8  # m, m/s, rad
_PAUSE = 1.0  # s
_HALVINGS = 4


def excitation_path(scenario: Scenario) -> tuple[PiecewisePolynomial, bool]:
    """Return moves out and back along x, y, z and in yaw, and whether the model flies them well.

    Their pace brackets the rotors' lag, and their size leaves half of the rotors' room to feedback.
    They are shrunk until the scenario's own controller flies them without saturating. The 25
    segments fit a Crazyflie's trajectory memory.
    """
    for size in 0.5 ** np.arange(_HALVINGS):
        path = _doublets(scenario, size)
        changes = {"reference": path, "initial": None, "offset": Offset(), "tracking": None}
        seconds = float(np.sum(np.asarray(path.durations)))
        flight = rollout(dotted.put_all(scenario, changes | {"duration": seconds}))
        usage = np.zeros((1, 1)) if flight.usage is None else np.abs(np.asarray(flight.usage))
        if not flight.diverged and np.mean(usage.max(axis=1) > 0.999) < 0.005:
            return path, True
    return _doublets(scenario, 0.5), False


def _doublets(scenario: Scenario, size: float) -> PiecewisePolynomial:
    lags = [np.max(np.asarray(x)) for x in with_role(scenario.vehicle, "lag").values()]
    quickest = float(np.clip(math.pi * (max(lags, default=0) + float(scenario.delay)), 0.2, 1.0))
    room, g = _room(scenario), max(float(airframe(scenario).gravity), 1.0)

    def reach(axis: int, T: float) -> float:
        if axis == 3:
            return min(room[3] * T**2 / _PEAK_ACCELERATION, _WIDEST_TURN)
        gentle = min(_FARTHEST, _FASTEST * T / _PEAK_SPEED)
        if axis == 2:
            return min(gentle, min(room[0], _TILT * g) * T**2 / _PEAK_ACCELERATION)
        turning = g * room[2 - axis] * T**4 / _PEAK_SNAP  # a move along x is a pitch
        return min(gentle, turning, g * math.tan(_TILT) * T**2 / _PEAK_ACCELERATION)

    durations, segments = [_PAUSE], [np.zeros((4, 8))]
    for axis, paces in enumerate([(1, 2, 4), (1, 2, 4), (1.5, 4), (1.5, 3)]):
        for T in quickest * np.array(paces[::-1]):
            out = np.zeros((4, 8))
            out[axis] = size * reach(axis, T) * _MOVE / T ** np.arange(8)
            back = -out
            back[axis, 0] = size * reach(axis, T)
            durations, segments = [*durations, T, T], [*segments, out, back]
        durations, segments = [*durations, _PAUSE], [*segments, np.zeros((4, 8))]
    rows = np.array(segments)
    rows[:, :3, 0] += np.asarray(scenario.reference.position(0.0), float)
    return PiecewisePolynomial(np.array(durations), rows[:, :3], rows[:, 3])


def _room(scenario: Scenario) -> np.ndarray:
    """Return the accelerations that may be asked for: upward, and in roll, pitch and yaw."""
    vehicle = airframe(scenario)
    if (rotors := vehicle.rotors) is None:
        return np.array([3.0, 50.0, 50.0, 10.0])
    mass = float(vehicle.total_mass)
    mixer = np.linalg.pinv(rotors.allocation(np, vehicle.center_of_mass)[2:])
    hover = mixer[:, 0] * mass * float(vehicle.gravity)
    spare = np.minimum(np.asarray(rotors.max_thrust) - hover, hover - np.asarray(rotors.min_thrust))
    wrench = np.min(np.maximum(spare, 0)[:, None] / np.maximum(np.abs(mixer), 1e-12), axis=0)
    return _SHARE * wrench / np.array([mass, *np.diag(np.asarray(vehicle.inertia))])
