"""A quadrotor with a point load on a taut cable (Sreenath, Lee and Kumar 2013)."""

import dataclasses
from collections.abc import Set
from dataclasses import KW_ONLY

import jax
import jax.numpy as jnp
from equinox import field
from jax.typing import ArrayLike

from udaan_jax._core.arrays import E3, Numbers, PyTree, Scalar, Vec3
from udaan_jax._core.calculus import unit_derivatives
from udaan_jax._core.quantities import NonNegative, Positive
from udaan_jax.manif import S2, SO3, s2
from udaan_jax.manif.vectors import unit
from udaan_jax.references import Reference
from udaan_jax.vehicles.cables.cable import force_on_load, refuse_contradiction
from udaan_jax.vehicles.capabilities import Capability
from udaan_jax.vehicles.environment import Disturbance
from udaan_jax.vehicles.placement import about_local_origin
from udaan_jax.vehicles.rotorcraft.flatness import specific_force, thrust_attitude
from udaan_jax.vehicles.rotorcraft.quadrotor import Quadrotor
from udaan_jax.vehicles.rotorcraft.rigid_body import RigidState
from udaan_jax.vehicles.vehicle import Trim


class PayloadState(RigidState):
    """A quadrotor and its load. On a taut cable, `position` and `velocity` follow from the rest.

    Examples:
        ```python
        uj.QuadrotorPayload().state(payload_position=[0, 0, 1]).position  # [0, 0, 2]
        ```
    """

    payload_position: Vec3  # m, world frame
    payload_velocity: Vec3  # m/s, world frame
    cable_attitude: S2  # from quadrotor to load; hanging is -e3
    cable_angular_velocity: Vec3  # rad/s, world frame, normal to the cable


class QuadrotorPayload(Quadrotor):
    """A quadrotor with a point load on a massless cable, tied at its centre of mass.

    With b and b_L the accelerations that thrust, air and outside forces alone would give the
    quadrotor and the load, and μ their reduced mass:

        T = μ (l |ω|² + q·(b_L - b))        v_L' = b_L - T q / m_L - g e3
        q' = ω × q                          ω' = q × (b_L - b) / l

    The cable is a rod: where the tension T is negative, a real one would be slack.

    Attributes:
        payload_mass: m_L, the mass of the load.
        cable_length: l, the distance from the quadrotor to the load.
        payload_drag: The drag on the load, for each unit of its airspeed.

    Examples:
        ```python
        vehicle = uj.QuadrotorPayload(mass=0.9, payload_mass=0.2, cable_length=1.0)
        vehicle.state(position=[0, 0, 2]).payload_position  # [0, 0, 1]
        ```
    """

    _: KW_ONLY
    payload_mass: Scalar = field(default=0.2, converter=Positive("kg"))
    cable_length: Scalar = field(default=1.0, converter=Positive("m"))
    payload_drag: Scalar = field(default=0.0, converter=NonNegative("N s/m"))

    @property
    def capabilities(self) -> Set[str]:
        return super().capabilities | {Capability.LOAD, Capability.ONE_CABLE}

    @property
    def total_mass(self) -> Scalar:
        return self.mass + self.payload_mass

    @about_local_origin
    def state(self, **fields: Numbers) -> PayloadState:
        """Build a state from either end of the cable, or from both."""
        zero = jnp.zeros(3)
        x = PayloadState(zero, zero, SO3(), zero, zero, zero, S2(zero - E3), zero).given(fields)
        length, q, omega = self.cable_length, x.cable_attitude.vector, x.cable_angular_velocity
        if {"position", "payload_position"} <= fields.keys() and "cable_attitude" not in fields:
            q = unit(x.payload_position - x.position, -E3)
        if {"velocity", "payload_velocity"} <= fields.keys() and (
            "cable_angular_velocity" not in fields
        ):
            omega = jnp.cross(q, x.payload_velocity - x.velocity) / length
        x_L, v_L = x.payload_position, x.payload_velocity
        if "position" in fields and "payload_position" not in fields:
            x_L = x.position + length * q
        if "velocity" in fields and "payload_velocity" not in fields:
            v_L = x.velocity + length * jnp.cross(omega, q)
        built = self.constrain(
            PayloadState(zero, zero, x.orientation, x.angular_velocity, x_L, v_L, S2(q), omega)
        )
        refuse_contradiction(x, built, fields.keys() & {"position", "velocity"})
        return built

    def steered_point(self, state: PayloadState) -> Vec3:
        return state.payload_position

    def rates(self, state: PayloadState, command: PyTree, disturbance: Disturbance) -> PayloadState:
        q, omega = state.cable_attitude.vector, state.cable_angular_velocity
        force, angular_acceleration = self.airframe_response(state, command, disturbance)
        b, b_L = force / self.mass, self.payload_force(state, disturbance) / self.payload_mass
        T = self.tension(state, command, disturbance)
        return state.changing(
            position=state.velocity,
            velocity=b + T * q / self.mass - self.gravity * E3,
            orientation=state.angular_velocity,
            angular_velocity=angular_acceleration,
            payload_position=state.payload_velocity,
            payload_velocity=b_L - T * q / self.payload_mass - self.gravity * E3,
            cable_attitude=omega,
            cable_angular_velocity=jnp.cross(q, b_L - b) / self.cable_length,
        )

    def payload_force(self, state: PayloadState, disturbance: Disturbance) -> Vec3:
        """Return the force on the load, gravity and the cable aside."""
        return force_on_load(state, disturbance, self.payload_mass, self.payload_drag)

    def tension(self, state: PayloadState, command: PyTree, disturbance: Disturbance) -> Scalar:
        q, omega = state.cable_attitude.vector, state.cable_angular_velocity
        force, _ = self.airframe_response(state, command, disturbance)
        b, b_L = force / self.mass, self.payload_force(state, disturbance) / self.payload_mass
        reduced_mass = self.mass * self.payload_mass / self.total_mass
        return reduced_mass * (self.cable_length * (omega @ omega) + q @ (b_L - b))

    def constrain(self, state: PayloadState) -> PayloadState:
        q = state.cable_attitude.vector
        omega = s2.project_tangent(q, state.cable_angular_velocity)
        return dataclasses.replace(
            state,
            position=state.payload_position - self.cable_length * q,
            velocity=state.payload_velocity - self.cable_length * jnp.cross(omega, q),
            cable_angular_velocity=omega,
        )

    def trim(self, reference: Reference, t: ArrayLike) -> Trim:
        path = reference.derivatives(t, 6)
        q, force = self.cable_along(path), self.thrust_along(path)
        attitude = thrust_attitude(force, reference, t)
        x, v = path[:2] - self.cable_length * q[:2]
        R, Omega, _ = attitude
        state = PayloadState(x, v, SO3(R), Omega, path[0], path[1], S2(q[0]), jnp.cross(q[0], q[1]))
        return Trim(state, self.wrench_for(force[0], attitude))

    def cable_along(self, path: jax.Array) -> jax.Array:
        """Return rows of the cable's direction and its derivatives, from rows of the load's."""
        pull = -specific_force(path, self.gravity)
        return jnp.stack(unit_derivatives(pull, unit(pull[0], -E3)))

    def thrust_along(self, path: jax.Array) -> jax.Array:
        swing = self.mass * self.cable_length * self.cable_along(path)[2:]
        return self.total_mass * specific_force(path, self.gravity)[:3] - swing
