"""The attitude law on SO(3) that every geometric controller ends in."""

import warnings
from collections.abc import Callable
from typing import cast

import jax.numpy as jnp
import numpy as np

from udaan_jax._core.arrays import Mat3, PyTree, Scalar, Vec3, is_concrete
from udaan_jax.control.gains import Gains, integrate
from udaan_jax.manif import so3
from udaan_jax.manif.vectors import unit
from udaan_jax.vehicles import RigidBody, Vehicle, Wrench
from udaan_jax.vehicles.actuators import clip
from udaan_jax.vehicles.rotorcraft.flatness import Attitude

_ASSUMED_DELAY = 0.02  # s: a controller's model holds the rotors' lag, but not the loop's delay


class UnstableWarning(UserWarning):
    """The closed loop is unstable as given.

    Examples:
        ```python
        import warnings
        with warnings.catch_warnings(action="error", category=uj.UnstableWarning):
            vehicle = uj.Quadrotor()  # an unstable attitude loop would now raise
            uj.Scenario(vehicle, uj.SE3Controller(vehicle), uj.Setpoint([0, 0, 1]))
        ```
    """


def attitude_moment(
    gains: Gains,
    J: Mat3,
    R: Mat3,
    Omega: Vec3,
    desired: Attitude,
    integral: Vec3 | None,
    dt: float,
    error: Callable[[Mat3], Vec3] = so3.vee,
) -> tuple[Vec3, Vec3 | None]:
    """Return the moment that tracks `desired` (Lee, Leok and McClamroch 2010), and the next ∫e_R.

    M = -k_R e_R - k_Ω e_Ω + Ω × JΩ - J (Ω × Rᵀ R_d Ω_d - Rᵀ R_d Ω_d'),  with e_R = error(R_dᵀ R)
    """
    relative = R.T @ desired.orientation
    Omega_d = relative @ desired.angular_velocity
    e_R, e_Omega = error(relative.T), Omega - Omega_d
    acceleration = relative @ desired.angular_acceleration - jnp.cross(Omega, Omega_d)
    moment = gains.feedback(e_R, e_Omega, integral) + jnp.cross(Omega, J @ Omega) + J @ acceleration
    return moment, integrate(integral, e_R, dt)


def thrust_and_moment(
    gains: Gains,
    model: RigidBody,
    F: Vec3,
    R: Mat3,
    Omega: Vec3,
    desired: Attitude,
    integral: Vec3 | None,
    dt: float,
) -> tuple[Wrench, Vec3 | None]:
    """Return the thrust f = F·R e3 with the moment that tracks `desired`, and the next ∫e_R.

    Real rotors give no moment once all are at one limit, where the papers' law would hold them in
    an upset. So f is kept to the least that they give together, at which half of them still turn
    the body. Where F points down, they may all stop: falling level is better than turning over.
    """
    thrust, rotors, error = F @ R[:, 2], model.rotors, so3.vee
    if rotors is not None:
        least = jnp.broadcast_to(rotors.min_thrust, (rotors.count,)).sum()
        thrust, error = jnp.where((F[2] > 0) & (thrust < least), least, thrust), _tilt_first
    M, integral = attitude_moment(gains, model.inertia, R, Omega, desired, integral, dt, error)
    return Wrench(jnp.array([0.0, 0.0, thrust]), M), integral


def rotor_command(model: RigidBody, wrench: Wrench) -> PyTree:
    """Mix a wrench, with no more thrust than all the rotors give, so that a moment still acts."""
    if (rotors := model.rotors) is None:
        return model.mix(wrench)
    most = jnp.broadcast_to(rotors.max_thrust, (rotors.count,)).sum()
    thrust = jnp.where(wrench.force[2] > most, most, wrench.force[2])
    return model.mix(Wrench(jnp.array([0.0, 0.0, thrust]), wrench.moment))


def _tilt_first(relative: Mat3) -> Vec3:
    """Return e_R of R_dᵀ R up to a right angle, and from 120° one that rights the thrust axis.

    e_R fades towards a half turn, and lets an error in yaw hide one in tilt. The error in tilt
    alone is the sine of its angle, and is held at 1 past a right angle.
    """
    x, y, z = relative[2]  # the wanted thrust axis, in body axes
    tilt = jnp.array([y, -x])
    tilt = jnp.where(z < 0, unit(tilt, np.array([1, 0], np.float32)), tilt)
    e_R, upset = so3.vee(relative), clip(1 - jnp.trace(relative), 0, 1)
    return e_R.at[:2].add(upset * (tilt - e_R[:2]))


def attitude_frequency(model: RigidBody) -> Scalar:
    """Return a natural frequency for the attitude loop, in rad/s, that the rotors can follow."""
    return lagging_frequency(model.response_time)


def lagging_frequency(lag: Scalar) -> Scalar:
    """Return that frequency for rotors with this time constant."""
    return 0.4 / (lag + _ASSUMED_DELAY)


def default_attitude_gains(model: RigidBody) -> Gains:
    """Return attitude gains from the model. Yaw is slower, as rotors give little of it."""
    frequency = attitude_frequency(model) * np.array([1.0, 1.0, 0.5])
    return Gains.second_order(jnp.diagonal(model.inertia), frequency, 0.9)


def warn_if_undersampled(gains: Gains, vehicle: Vehicle, dt: float) -> None:
    """Warn where a moment held for `dt` would overcorrect the body rate: dt kd / J > 2."""
    inertia = cast(RigidBody, vehicle).inertia
    if isinstance(vehicle, RigidBody):
        inertia = vehicle.apparent_inertia
    if is_concrete((gains, inertia)):
        fastest = np.max(np.asarray(gains.kd) / np.diagonal(np.asarray(inertia)))
        if dt * fastest > 2:
            warnings.warn(
                f"The attitude loop is unstable: a controller that runs every {dt:g} s is past the "
                f"limit of 2 J / kd = {2 / fastest:.3g} s. Lower dt or controller.attitude.kd.",
                UnstableWarning,
                stacklevel=5,
            )
