"""The pendulum on the sphere."""

import dataclasses
from collections.abc import Set
from dataclasses import KW_ONLY
from typing import ClassVar

import jax
import jax.numpy as jnp
from equinox import field
from jax.typing import ArrayLike

from udaan_jax._core.arrays import E3, Numbers, PyTree, Scalar, Vec3
from udaan_jax._core.calculus import unit_derivatives
from udaan_jax._core.parts import Part
from udaan_jax._core.quantities import NonNegative, Position, Positive, Signal
from udaan_jax.manif import S2, s2
from udaan_jax.manif.vectors import unit
from udaan_jax.references import Reference
from udaan_jax.vehicles.cables.cable import refuse_contradiction
from udaan_jax.vehicles.capabilities import Capability
from udaan_jax.vehicles.environment import Disturbance
from udaan_jax.vehicles.placement import about_local_origin
from udaan_jax.vehicles.vehicle import State, Trim, Vehicle


class Torque(Part):
    """A torque in the world frame, which commands a pendulum. Its part along the rod is lost.

    Examples:
        ```python
        controller = uj.OpenLoop(uj.Torque([0, 0.1, 0]))
        ```
    """

    newton_meters: Vec3 = field(converter=Signal("N m", (3,)))  # about world x, y and z


class PendulumState(State):
    """A rod and its bob, named as a cable and its load are. The bob follows from the rod.

    Examples:
        ```python
        uj.SphericalPendulum().state(cable_attitude=[1, 0, 0]).payload_position  # [1, 0, 0]
        ```
    """

    payload_position: Vec3  # m, world frame
    payload_velocity: Vec3  # m/s, world frame
    cable_attitude: S2  # from pivot to bob; hanging is -e3
    cable_angular_velocity: Vec3  # rad/s, world frame, normal to the rod


class SphericalPendulum(Vehicle):
    """A bob on a massless rod, driven by a `Torque` τ at a fixed pivot.

        q' = ω × q        m l² ω' = τ - (q·τ) q + l q × (outside forces - m g e3)

    The bob is steered towards the reference, which it can reach only on its sphere. Both of the
    environment's forces act on it.

    Examples:
        ```python
        pendulum, free = uj.SphericalPendulum(length=0.5), uj.OpenLoop(uj.Torque([0, 0, 0]))
        start = pendulum.state(cable_attitude=[1, 0, 0])  # level with the pivot
        scenario = uj.Scenario(pendulum, free, uj.Setpoint([0, 0, -0.5]), initial=start)
        ```
    """

    _: KW_ONLY
    mass: Scalar = field(default=0.1, converter=Positive("kg"))  # of the bob
    length: Scalar = field(default=1.0, converter=Positive("m"))  # of the rod
    gravity: Scalar = field(default=9.81, converter=NonNegative("m/s^2"))  # along world -z
    drag: Scalar = field(default=0.0, converter=NonNegative("N s/m"))  # on the bob
    pivot: Vec3 = field(default=0.0, converter=Position())  # world frame

    translation_invariant: ClassVar[bool] = True

    @property
    def capabilities(self) -> Set[str]:
        return {Capability.PENDULUM}

    @about_local_origin
    def state(self, **fields: Numbers) -> PendulumState:
        """Build a state from the rod's fields or from the bob's."""
        zero = jnp.zeros(3)
        given = PendulumState(zero, zero, S2(zero - E3), zero).given(fields)
        q, omega = given.cable_attitude.vector, given.cable_angular_velocity
        if "payload_position" in fields and "cable_attitude" not in fields:
            q = unit(given.payload_position - self.pivot, -E3)
        if "cable_angular_velocity" not in fields:
            omega = jnp.cross(q, given.payload_velocity) / self.length
        state = self.constrain(PendulumState(zero, zero, S2(q), omega))
        refuse_contradiction(given, state, fields.keys() & {"payload_position", "payload_velocity"})
        return state

    def steered_point(self, state: PendulumState) -> Vec3:
        return state.payload_position

    def skeleton(self, state: PendulumState) -> list[jax.Array]:
        """Return one polyline: the rod."""
        return [jnp.stack([self.pivot, state.payload_position])]

    def rates(
        self, state: PendulumState, command: PyTree, disturbance: Disturbance
    ) -> PendulumState:
        q, omega = state.cable_attitude.vector, state.cable_angular_velocity
        torque = s2.project_tangent(q, command.newton_meters)
        torque = torque + self.length * jnp.cross(q, self._force(state, disturbance))
        alpha = torque / (self.mass * self.length**2)
        return state.changing(
            payload_position=state.payload_velocity,
            payload_velocity=self.length * (jnp.cross(alpha, q) - (omega @ omega) * q),
            cable_attitude=omega,
            cable_angular_velocity=alpha,
        )

    def tension(self, state: PendulumState, command: PyTree, disturbance: Disturbance) -> Scalar:
        q, omega = state.cable_attitude.vector, state.cable_angular_velocity
        return self.mass * self.length * (omega @ omega) + q @ self._force(state, disturbance)

    def constrain(self, state: PendulumState) -> PendulumState:
        q = state.cable_attitude.vector
        omega = s2.project_tangent(q, state.cable_angular_velocity)
        return dataclasses.replace(
            state,
            payload_position=self.pivot + self.length * q,
            payload_velocity=self.length * jnp.cross(omega, q),
            cable_angular_velocity=omega,
        )

    def trim(self, reference: Reference, t: ArrayLike) -> Trim:
        q, q_dot, q_ddot = self.rod_along(reference, t)
        state = self.constrain(PendulumState(q, q_dot, S2(q), jnp.cross(q, q_dot)))
        force = self.mass * (self.length * q_ddot + self.gravity * E3)
        return Trim(state, Torque(self.length * jnp.cross(q, force)))

    def rod_along(self, reference: Reference, t: ArrayLike) -> list[Vec3]:
        """@private Return the direction from the pivot to the reference, and two derivatives."""
        x, v, a = reference.derivatives(t, 2)
        return unit_derivatives([x - self.pivot, v, a], unit(x - self.pivot, -E3))

    def _force(self, state: PendulumState, disturbance: Disturbance) -> Vec3:
        outside = disturbance.force + disturbance.payload_force - self.mass * self.gravity * E3
        return outside - self.drag * (state.payload_velocity - disturbance.wind)
