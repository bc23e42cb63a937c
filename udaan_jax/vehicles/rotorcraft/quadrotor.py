"""The quadrotor (Lee, Leok and McClamroch 2010)."""

from collections.abc import Set
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from udaan_jax._core.arrays import Vec3
from udaan_jax.manif import SO3
from udaan_jax.references import Reference
from udaan_jax.vehicles.capabilities import Capability
from udaan_jax.vehicles.commands import Wrench
from udaan_jax.vehicles.rotorcraft.flatness import Attitude, specific_force, thrust_attitude
from udaan_jax.vehicles.rotorcraft.rigid_body import RigidBody, RigidState
from udaan_jax.vehicles.vehicle import Trim


class Quadrotor(RigidBody):
    """A rigid body that pushes along its own z axis, and so must tilt to move.

        m v' = f R e3 - m g e3        R' = R hat(Ω)        J Ω' = M - Ω × J Ω

    Attributes:
        rotors: Any number of rotors, from four up. With None it is ideal: it gives any thrust and
            any moment, at once.
        hull: Not modelled for this vehicle, so it must be None.
        gravity_field: Likewise, it must be None.
        wheels: Likewise, they must be None.

    Examples:
        ```python
        vehicle = uj.Quadrotor(mass=1.2, inertia=[0.01, 0.01, 0.02], rotors=uj.Rotors())
        vehicle.trim(uj.Circle(radius=1.0, frequency=0.2), 0.0).command  # thrust and moment
        ```
    """

    fully_actuated: ClassVar[bool] = False

    @property
    def capabilities(self) -> Set[str]:
        return super().capabilities | {Capability.MULTIROTOR}

    def trim(self, reference: Reference, t: ArrayLike) -> Trim:
        path = reference.derivatives(t, 4)
        force = self.thrust_along(path)
        attitude = thrust_attitude(force, reference, t)
        state = RigidState(path[0], path[1], SO3(attitude.orientation), attitude.angular_velocity)
        return Trim(state, self.wrench_for(force[0], attitude))

    def thrust_along(self, path: jax.Array) -> jax.Array:
        """Return rows of the thrust vector and two derivatives, from rows of the trajectory's."""
        return self.mass * specific_force(path, self.gravity)

    def wrench_for(self, force: Vec3, attitude: Attitude) -> Wrench:
        """Return the command that gives the world-frame `force` while turning as `attitude`."""
        thrust = force @ attitude.orientation[:, 2]
        return Wrench(jnp.array([0.0, 0.0, thrust]), self.moment_for(attitude))
