"""Refusing an articulated body with which a flight cannot work. These need concrete numbers."""

import warnings

import equinox as eqx
import jax
import numpy as np

from udaan_jax import _compiler
from udaan_jax._core import dotted
from udaan_jax._core.errors import InputError
from udaan_jax.references import Reference
from udaan_jax.vehicles.articulated import drives, dynamics
from udaan_jax.vehicles.articulated.kinematics import Kinematics
from udaan_jax.vehicles.articulated.linkage import Linkage
from udaan_jax.vehicles.articulated.postures import hand_goal, starting_pose
from udaan_jax.vehicles.articulated.tasks import inverse_kinematics
from udaan_jax.vehicles.ground import Ground, longest_step

_SAMPLES, _NEAR = 256, 0.002  # of a trajectory, and m


def check_joints(body: Linkage, dt: float, integrator: str) -> None:
    """Refuse a motion without inertia, and a step too long for the joints' friction or stops."""
    if not body.floating and not body.joints:
        raise InputError(
            "has no joint and a fixed base, so it cannot move. Set floating = true or, for one "
            "airframe, give the same urdf to a Quadrotor.",
            path="vehicle",
        )
    M, names = _mass_matrix(body), ["the base"] * 6 * body.floating + [*body.joints]
    scale = 1 / np.sqrt(np.maximum(np.diagonal(M), 1e-30))
    sizes, motions = np.linalg.eigh(M * np.outer(scale, scale))
    if sizes[0] < 1e-6:
        raise InputError(
            f"leave {names[np.argmax(np.abs(motions[:, 0]))]} a motion with no inertia at home. "
            "Give mass and inertia to the links that it moves, or an armature to the joint.",
            path="vehicle.links",
        )
    joints = body.joint_parts
    slopes = [_number(x.damping) + _number(x.friction) / drives.SLIP_SPEED for x in joints]
    decay = np.linalg.solve(M, np.diag([0.0] * 6 * body.floating + slopes))
    if dt > (longest := longest_step(-np.linalg.eigvals(decay), integrator)):
        raise InputError(
            f"of {dt:g} s is too long for the friction of {names[np.argmax(np.diagonal(decay))]}: "
            f"{integrator} needs dt = {longest:g} s or less. Lower dt, or give that joint the "
            "armature of its motor.",
            path="dt",
        )
    low, high = map(np.asarray, drives.ranges(joints))
    home = np.asarray(body.rest.coordinates)
    if (beyond := np.abs(home - np.clip(home, low, high))).max(initial=0) > _NEAR:
        k = np.argmax(beyond)
        raise InputError(
            f"has {body.joints[k]} at {home[k]:g}, outside its range of {low[k]:g} to {high[k]:g}. "
            "Angles are in radians, and lengths in metres.",
            path="vehicle.home",
        )
    stopped = any(x.lower is not None or x.upper is not None for x in joints)
    if stopped and dt > (longest := 1 / drives.STOP_FREQUENCY):
        raise InputError(f"must be {longest:g} s or less for the joints' end stops.", path="dt")


def check_contacts(body: Linkage, ground: Ground, dt: float, integrator: str) -> None:
    """Refuse a ground that nothing touches, or that is too stiff for the step at `home`."""
    if not body.contacts:
        raise InputError(
            "must name the links that can touch the ground, such as the feet or the hand.",
            path="vehicle.contacts",
        )
    J = np.asarray(body.compute(Kinematics.contact_jacobian, None, None, body.contacts), float)
    ground.check_feet(dt, integrator, J @ np.linalg.solve(_mass_matrix(body), J.T))


def warn_if_out_of_reach(arm: Linkage, reference: Reference, duration: float) -> None:
    """Warn of a trajectory that the hand of a fixed body cannot follow."""
    times = np.linspace(0, duration, _SAMPLES)
    misses = np.asarray(_misses(*dotted.with_float_arrays((arm, reference, times))))
    if misses[k := np.argmax(misses)] > _NEAR:
        warnings.warn(
            f"From home and within its limits, {arm.steered_link} misses the reference by "
            f"{misses[k]:.2g} m{' or rad' * arm.oriented} at {times[k]:.3g} s. Move the "
            "trajectory, or give vehicle.home a bent pose near it.",
            stacklevel=6,
        )


@eqx.filter_jit
def _misses(arm: Linkage, reference: Reference, times: jax.Array) -> jax.Array:
    def miss(t: jax.Array) -> jax.Array:
        goal = hand_goal(arm, reference, t)
        return inverse_kinematics(starting_pose(arm, reference, t), [goal], 0.01, 40).errors[0]

    return jax.vmap(lambda t: _compiler.call(miss, t))(times)


def _mass_matrix(body: Linkage) -> np.ndarray:
    return np.asarray(body.compute(dynamics.mass_matrix), float)


def _number(x: jax.Array | None) -> float:
    return 0.0 if x is None else float(x)
