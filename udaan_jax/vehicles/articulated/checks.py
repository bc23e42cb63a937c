"""Refusing an articulated body with which a flight cannot work. These need concrete numbers."""

import jax
import numpy as np

from udaan_jax._core.errors import InputError
from udaan_jax.vehicles.articulated import drives, dynamics
from udaan_jax.vehicles.articulated.kinematics import Kinematics
from udaan_jax.vehicles.articulated.linkage import Linkage
from udaan_jax.vehicles.ground import Ground, longest_step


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


def _mass_matrix(body: Linkage) -> np.ndarray:
    return np.asarray(body.compute(dynamics.mass_matrix), float)


def _number(x: jax.Array | None) -> float:
    return 0.0 if x is None else float(x)
