"""The mechanics of a shared load, which are all that differs between the two kinds of team.

A load's wrenches and accelerations have three components for a point. A rigid load adds three
about its own axes. Arrays over the attachments have a row for each, in world axes.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from udaan_jax._core.arrays import Mat3, PyTree, Scalar, Vec3
from udaan_jax._core.calculus import derivatives
from udaan_jax.manif import SO3, so3
from udaan_jax.manif.vectors import unit
from udaan_jax.references import Reference


class PointLoad(NamedTuple):
    """A point, at which every cable meets."""

    mass: Scalar
    attachments: jax.Array  # zeros

    def mass_matrix(self) -> jax.Array:
        return jnp.diag(jnp.full(3, self.mass))

    def wrenches(self, state: PyTree, forces: jax.Array) -> jax.Array:
        """Return the wrench on the load of a force at each attachment."""
        return forces

    def free_wrench(self, state: PyTree, force: Vec3) -> jax.Array:
        """Return what accelerates the load, cables aside, under `force` at its centre of mass."""
        return force

    def attachment_motion(self, state: PyTree) -> tuple[jax.Array, jax.Array]:
        """Return each attachment's position and velocity."""
        return self._at_each(state.payload_position), self._at_each(state.payload_velocity)

    def centripetal(self, state: PyTree) -> jax.Array:
        """Return each attachment's acceleration where the load has none."""
        return jnp.zeros(self.attachments.shape)

    def attachment_accelerations(self, state: PyTree, acceleration: jax.Array) -> jax.Array:
        return self._at_each(acceleration)

    def turning(self, state: PyTree, acceleration: jax.Array) -> dict[str, PyTree]:
        """Return the rates of the state's fields for the load's rotation."""
        return {}

    def grasp(self) -> jax.Array:
        """Return, for each attachment, the matrix from a force to its wrench, in load axes."""
        return jnp.broadcast_to(jnp.eye(3), (len(self.attachments), 3, 3))

    def outward(self) -> jax.Array:
        """Return the level direction, in load axes, in which each vehicle keeps from the rest."""
        bearing = np.linspace(0, 2 * np.pi, len(self.attachments), endpoint=False)
        return jnp.asarray(np.stack([np.cos(bearing), np.sin(bearing), 0 * bearing], axis=1))

    def along(self, reference: Reference, t: ArrayLike) -> tuple[jax.Array, jax.Array]:
        """Return rows of the load's axes and of the moment that turns them, to four derivatives.

        A point's axes, which turn the formation, are level at the reference's yaw.
        """
        R = derivatives(lambda t: so3.rotation_z(reference.yaw(t)), t, 4)
        return jnp.stack(R), jnp.zeros((5, 0))

    def pose(self, R: Mat3, R_dot: Mat3) -> dict[str, PyTree]:
        """Return the state's fields for the load's rotation."""
        return {}

    def _at_each(self, vector: Vec3) -> jax.Array:
        return jnp.broadcast_to(vector, self.attachments.shape)


class RigidLoad(NamedTuple):
    """A rigid body, with the methods of `PointLoad`."""

    mass: Scalar
    attachments: jax.Array  # ρ_i, load frame, from the centre of mass
    inertia: Mat3

    def mass_matrix(self) -> jax.Array:
        zero = jnp.zeros((3, 3))
        return jnp.block([[jnp.diag(jnp.full(3, self.mass)), zero], [zero, self.inertia]])

    def wrenches(self, state: PyTree, forces: jax.Array) -> jax.Array:
        moments = jnp.cross(self.attachments, forces @ state.payload_orientation.matrix)
        return jnp.concatenate([forces, moments], axis=1)

    def free_wrench(self, state: PyTree, force: Vec3) -> jax.Array:
        Omega = state.payload_angular_velocity
        return jnp.concatenate([force, -jnp.cross(Omega, self.inertia @ Omega)])

    def attachment_motion(self, state: PyTree) -> tuple[jax.Array, jax.Array]:
        R, Omega = state.payload_orientation.matrix, state.payload_angular_velocity[None]
        return (
            state.payload_position[None] + self.attachments @ R.T,
            state.payload_velocity[None] + jnp.cross(Omega, self.attachments) @ R.T,
        )

    def centripetal(self, state: PyTree) -> jax.Array:
        R, Omega = state.payload_orientation.matrix, state.payload_angular_velocity[None]
        return jnp.cross(Omega, jnp.cross(Omega, self.attachments)) @ R.T

    def attachment_accelerations(self, state: PyTree, acceleration: jax.Array) -> jax.Array:
        turned = jnp.cross(acceleration[None, 3:], self.attachments)
        R = state.payload_orientation.matrix
        return acceleration[None, :3] + turned @ R.T + self.centripetal(state)

    def turning(self, state: PyTree, acceleration: jax.Array) -> dict[str, PyTree]:
        Omega = state.payload_angular_velocity
        return {"payload_orientation": Omega, "payload_angular_velocity": acceleration[3:]}

    def grasp(self) -> jax.Array:
        levers = so3.hat(self.attachments)
        return jnp.concatenate([jnp.broadcast_to(jnp.eye(3), levers.shape), levers], axis=1)

    def outward(self) -> jax.Array:
        offsets = self.attachments - self.attachments.mean(axis=0, keepdims=True)
        return unit(offsets * np.array([[1.0, 1.0, 0.0]]), jnp.zeros(3))

    def along(self, reference: Reference, t: ArrayLike) -> tuple[jax.Array, jax.Array]:
        R, J = jnp.stack(derivatives(reference.orientation, t, 4)), self.inertia
        Omega = leibniz(lambda R, R_dot: so3.vee(R.T @ R_dot), R, R[1:])
        # Two more derivatives would take five times as long to compile. They reach only the
        # quadrotors' body rates, through the load's inertia.
        Omega = jnp.pad(Omega, ((0, 2), (0, 0)))
        return R, Omega[1:] @ J.T + leibniz(jnp.cross, Omega[:5], Omega @ J.T)

    def pose(self, R: Mat3, R_dot: Mat3) -> dict[str, PyTree]:
        return {"payload_orientation": SO3(R), "payload_angular_velocity": so3.vee(R.T @ R_dot)}


Load = PointLoad | RigidLoad


def leibniz(product: Callable[..., jax.Array], a: jax.Array, b: jax.Array) -> jax.Array:
    """Return rows of a bilinear `product` and its derivatives, from such rows of its factors."""
    terms = (
        [math.comb(k, i) * product(a[i], b[k - i]) for i in range(k + 1)]
        for k in range(min(len(a), len(b)))
    )
    return jnp.stack([sum(rest, first) for first, *rest in terms])
