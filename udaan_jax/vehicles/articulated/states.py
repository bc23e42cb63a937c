"""The states of articulated bodies."""

from collections.abc import Mapping
from typing import Self

import jax
import jax.numpy as jnp

from udaan_jax._core.arrays import Numbers, Vec3
from udaan_jax.manif import SO3
from udaan_jax.vehicles.articulated.kinematics import Configuration
from udaan_jax.vehicles.vehicle import State


class ArticulatedState(State):
    """The joints' coordinates and rates, in the order of the body's `joints`.

    Examples:
        ```python
        uj.load("arm").vehicle.state().coordinates  # at home
        ```
    """

    coordinates: jax.Array  # rad, or m for a prismatic joint
    velocities: jax.Array  # rad/s or m/s
    anchors: jax.Array | None  # m: the x and y at which each contact grips the ground

    def given(self, fields: Mapping[str, Numbers]) -> Self:
        return super().given({name: x for name, x in fields.items() if x is not None})

    @property
    def configuration(self) -> Configuration:
        """@private Where everything is."""
        return Configuration(self.coordinates, jnp.zeros(3), jnp.eye(3))

    @property
    def generalized_velocity(self) -> jax.Array:
        """u: the joints' rates, after any floating base's `velocity` and `angular_velocity`."""
        return self.velocities

    def moving(self, u_dot: jax.Array) -> Self:
        """@private Return the rates for the integrators."""
        return self.changing(coordinates=self.velocities, velocities=u_dot)


class FloatingState(ArticulatedState):
    """The joints, and the pose and motion of the base link's origin.

    Examples:
        ```python
        uj.load("aerial-manipulator").vehicle.state(position=[0, 0, 2])
        ```
    """

    position: Vec3  # m, world frame
    velocity: Vec3  # m/s, world frame
    orientation: SO3  # base to world
    angular_velocity: Vec3  # rad/s, base frame

    @property
    def configuration(self) -> Configuration:
        return Configuration(self.coordinates, self.position, self.orientation.matrix)

    @property
    def generalized_velocity(self) -> jax.Array:
        return jnp.concatenate([self.velocity, self.angular_velocity, self.velocities])

    def moving(self, u_dot: jax.Array) -> Self:
        return self.changing(
            coordinates=self.velocities,
            velocities=u_dot[6:],
            position=self.velocity,
            velocity=u_dot[:3],
            orientation=self.angular_velocity,
            angular_velocity=u_dot[3:6],
        )


def state_of(at: Configuration, u: jax.Array, anchors: jax.Array | None) -> ArticulatedState:
    """Return the state with this velocity, whose length tells whether the base floats."""
    q, position, R = at
    if len(u) == len(q):
        return ArticulatedState(q, u, anchors)
    return FloatingState(q, u[6:], anchors, position, u[:3], SO3(R), u[3:6])
