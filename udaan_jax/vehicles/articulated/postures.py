"""The configuration in which a linkage has its hand on a path, and the motion along that path."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from udaan_jax._core.arrays import Mat3, Scalar
from udaan_jax._core.calculus import derivatives
from udaan_jax.manif import so3
from udaan_jax.references import Reference
from udaan_jax.vehicles.articulated.kinematics import Configuration
from udaan_jax.vehicles.articulated.linkage import Linkage
from udaan_jax.vehicles.articulated.tasks import inverse_kinematics

Motion = tuple[Configuration, jax.Array, jax.Array]  # with u and u'


def in_motion(body: Linkage, curve: Callable[[Scalar], Configuration], t: ArrayLike) -> Motion:
    """Differentiate a curve of configurations."""
    at, *rates = derivatives(curve, t, 2)

    def generalized(x: Configuration) -> jax.Array:
        base = [x.position, so3.vee(at.orientation.T @ x.orientation)] if body.floating else []
        return jnp.concatenate([*base, x.coordinates])

    return at, generalized(rates[0]), generalized(rates[1])


def reaching(body: Linkage, reference: Reference, t: Scalar) -> Configuration:
    """Move the joints of a fixed body from `home`."""
    goal = reference.position(t)
    if body.oriented:
        goal = jnp.column_stack([reference.orientation(t), goal])
    found = inverse_kinematics(body.kinematics(body.rest), [{body.steered_link: goal}])
    return body.rest._replace(coordinates=found.coordinates)


def carried(body: Linkage, reference: Reference, t: ArrayLike, R: Mat3) -> Configuration:
    """Move a floating base that has the orientation R, and leave the joints at `home`."""
    hand = body.kinematics(body.rest).position(body.steered_link)
    return body.rest._replace(position=reference.position(t) - R @ hand, orientation=R)


def standing(body: Linkage, reference: Reference, t: Scalar, floor: ArrayLike) -> Configuration:
    """Move a floating base, and keep the feet at the height `floor`, under the path's start."""
    start = body.kinematics(carried(body, reference, 0.0, so3.rotation_z(reference.yaw(0.0))))
    stance = {foot: start.position(foot).at[2].set(floor) for foot in body.contacts}
    at = carried(body, reference, t, reference.orientation(t))
    return at._replace(coordinates=inverse_kinematics(body.kinematics(at), [stance]).coordinates)
