"""A point mass commanded by force: a quadrotor whose attitude is taken to be instant."""

from collections.abc import Set
from dataclasses import KW_ONLY
from typing import ClassVar

import jax.numpy as jnp
from equinox import field
from jax.typing import ArrayLike

from udaan_jax._core.arrays import E3, Numbers, PyTree, Scalar, Vec3
from udaan_jax._core.parts import Part
from udaan_jax._core.quantities import NonNegative, Positive, Signal
from udaan_jax.references import Reference
from udaan_jax.vehicles.capabilities import Capability
from udaan_jax.vehicles.environment import Disturbance
from udaan_jax.vehicles.ground import Ground
from udaan_jax.vehicles.vehicle import State, Trim, Vehicle


class Force(Part):
    """A force in the world frame, which commands a point mass.

    Examples:
        ```python
        controller = uj.OpenLoop(uj.Force([0, 0, 0.9 * 9.81]))  # holds up 0.9 kg
        ```
    """

    newtons: Vec3 = field(converter=Signal("N", (3,)))  # it must bear the weight too


class PointState(State):
    """Where a point is, and how fast it moves.

    Examples:
        ```python
        uj.PointMass().state(position=[0, 0, 1], velocity=[2, 0, 0])
        ```
    """

    position: Vec3  # m, world frame
    velocity: Vec3  # m/s, world frame


class PointMass(Vehicle):
    """A mass that takes any `Force` at once: m v' = u - m g e3. It can be a member of a team.

    Examples:
        ```python
        vehicle = uj.PointMass(mass=2.0)
        vehicle.trim(uj.Setpoint([0, 0, 1]), 0.0).command.newtons  # [0, 0, 19.62]
        ```
    """

    _: KW_ONLY
    mass: Scalar = field(default=0.9, converter=Positive("kg"))  # without any load
    gravity: Scalar = field(default=9.81, converter=NonNegative("m/s^2"))  # along world -z
    drag: Vec3 = field(default=0.0, converter=NonNegative("N s/m", (3,)))  # world axes

    translation_invariant: ClassVar[bool] = True

    @property
    def capabilities(self) -> Set[str]:
        return super().capabilities | {Capability.WORLD_FORCE}

    def state(self, **fields: Numbers) -> PointState:
        return PointState(jnp.zeros(3), jnp.zeros(3)).given(fields)

    def rates(self, state: PyTree, command: PyTree, disturbance: Disturbance) -> PyTree:
        force, _ = self.airframe_response(state, command, disturbance)
        return PointState(state.velocity, force / self.mass - self.gravity * E3)

    def airframe_response(
        self, state: PyTree, command: Force, disturbance: Disturbance
    ) -> tuple[Vec3, None]:
        """Return the force on the mass, gravity and cables aside, and None for Ω'."""
        airspeed = state.velocity - disturbance.wind
        force = command.newtons + disturbance.force - self.drag * airspeed
        if disturbance.ground is not None:
            force = force + disturbance.ground.force(state.position, state.velocity, self.mass)
        return force, None

    def check_ground(self, ground: Ground, dt: float, integrator: str) -> None:
        ground.check_body(dt, integrator, self.mass)

    def trim(self, reference: Reference, t: ArrayLike) -> Trim:
        x, v, a = reference.derivatives(t, 2)
        return Trim(PointState(x, v), Force(self.mass * (a + self.gravity * E3)))
