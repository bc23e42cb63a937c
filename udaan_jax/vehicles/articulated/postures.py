"""The configuration in which a linkage has its hand on a trajectory, and its motion along it."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from udaan_jax._core.arrays import Mat3, Scalar
from udaan_jax._core.calculus import derivatives
from udaan_jax.manif import so3
from udaan_jax.references import Reference
from udaan_jax.vehicles.articulated.kinematics import Configuration, Kinematics
from udaan_jax.vehicles.articulated.linkage import Linkage
from udaan_jax.vehicles.articulated.tasks import Goals, coordinates_for, damped_inverse
from udaan_jax.vehicles.rotorcraft.flatness import attitude_along


class Motion(NamedTuple):
    at: Configuration
    u: jax.Array
    u_dot: jax.Array


def hand_goal(body: Linkage, reference: Reference, t: ArrayLike) -> Goals:
    """Return the hand's position on the trajectory or, if it is `oriented`, its pose."""
    goal = reference.position(t)
    if body.oriented:
        goal = jnp.column_stack([reference.orientation(t), goal])
    return {body.steered_link: goal}


def starting_pose(body: Linkage, reference: Reference, t: ArrayLike) -> Kinematics:
    """Return where inverse kinematics starts: at `home`, unless the reference sets the joints."""
    rest = body.rest
    return body.kinematics(rest._replace(coordinates=reference.posture(t, rest.coordinates)))


def reaching(body: Linkage, reference: Reference, t: ArrayLike) -> Motion:
    """Move the joints of a fixed body."""

    def joints(t: Scalar) -> jax.Array:
        return coordinates_for(starting_pose(body, reference, t), [hand_goal(body, reference, t)])

    # The search itself is differentiated, so that the rates of spare joints agree with it too.
    q, q_dot, q_ddot = derivatives(joints, t, 2)
    return Motion(body.rest._replace(coordinates=q), q_dot, q_ddot)


def carried(
    body: Linkage, reference: Reference, t: ArrayLike, orientation: Callable[[Scalar], Mat3]
) -> Motion:
    """Move a floating base that turns as `orientation` does, and leave the joints at `home`."""
    rest = body.rest
    hand, still = body.kinematics(rest).position(body.steered_link), 0 * rest.coordinates
    p, v, a = derivatives(lambda t: reference.position(t) - orientation(t) @ hand, t, 2)
    R, Omega, alpha = attitude_along(orientation, t)
    u, u_dot = jnp.concatenate([v, Omega, still]), jnp.concatenate([a, alpha, still])
    return Motion(Configuration(rest.coordinates, p, R), u, u_dot)


def standing(body: Linkage, reference: Reference, t: ArrayLike, floor: ArrayLike) -> Motion:
    """Move a floating base, and keep the feet at the height `floor`, under the first point."""
    at_home, heading = body.kinematics(body.rest), so3.rotation_z(reference.yaw(0.0))
    start = reference.position(0.0) - heading @ at_home.position(body.steered_link)
    stance = {x: (start + heading @ at_home.position(x)).at[2].set(floor) for x in body.contacts}
    at, u, u_dot = carried(body, reference, t, reference.orientation)
    at = at._replace(coordinates=coordinates_for(body.kinematics(at), [stance]))
    J = body.kinematics(at).contact_jacobian(body.contacts)
    legs = damped_inverse(J[:, 6:], 1e-3)
    u = u.at[6:].set(-legs @ (J @ u))
    drift = body.kinematics(at, u).contact_drift(body.contacts)
    return Motion(at, u, u_dot.at[6:].set(-legs @ (J @ u_dot + drift)))
