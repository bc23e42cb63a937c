"""Geometric control of a load on a cable (Sreenath, Lee and Kumar 2013)."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from equinox import field
from jax.typing import ArrayLike

from udaan_jax._core.arrays import PyTree, Scalar, Vec3
from udaan_jax._core.quantities import Instance
from udaan_jax.control.controller import Controller, has, require
from udaan_jax.control.gains import Gains, integrate
from udaan_jax.control.geometric.attitude import (
    attitude_frequency,
    default_attitude_gains,
    rotor_command,
    thrust_and_moment,
    warn_if_undersampled,
)
from udaan_jax.manif import s2
from udaan_jax.manif.vectors import unit
from udaan_jax.references import Reference
from udaan_jax.vehicles import Capability, PayloadState, QuadrotorPayload, Vehicle, Wrench
from udaan_jax.vehicles.rotorcraft.flatness import (
    Attitude,
    heading,
    specific_force,
    thrust_attitude,
    thrust_frame,
)


class Swing(NamedTuple):
    """A cable's direction in motion, in the world frame."""

    direction: Vec3
    angular_velocity: Vec3  # rad/s
    angular_acceleration: Vec3  # rad/s^2

    @staticmethod
    def from_derivatives(q: Sequence[Vec3] | jax.Array) -> "Swing":
        """Build it from the direction and its first two derivatives."""
        return Swing(q[0], jnp.cross(q[0], q[1]), jnp.cross(q[0], q[2]))


def cable_force(
    gains: Gains,
    leverage: Scalar,
    q: Vec3,
    omega: Vec3,
    desired: Swing,
    integral: Vec3 | None,
    dt: float,
) -> tuple[Vec3, Vec3 | None]:
    """Return the force across a cable that makes it track `desired`, and the next ∫e_q.

    `leverage` is the carrier's mass times the cable's length. The carrier is pushed against the
    direction in which the cable should turn.
    """
    q_d, omega_d, omega_d_dot = desired
    e_q, e_omega = s2.direction_error(q, q_d), s2.rate_error(q, omega, omega_d)
    turning = jnp.cross(omega_d_dot, q) + (q @ omega_d) * omega
    return -gains.feedback(e_q, e_omega, integral) - leverage * turning, integrate(
        integral, e_q, dt
    )


class PayloadTarget(NamedTuple):
    """The load's trajectory and its flat feed-forward."""

    path: jax.Array  # rows of position and velocity
    lift: Vec3  # N: m_T (x_d'' + g e3)
    forward: Vec3
    swing: Swing
    attitude: Attitude


class PayloadMemory(NamedTuple):
    """Integrals of the errors, each None without an integrator."""

    position: Vec3 | None
    cable: Vec3 | None
    attitude: Vec3 | None


class PayloadController(Controller):
    """Three nested loops: the load's position sets the cable's direction, which sets the attitude.

        A = -k_x e_x - k_v e_v + m_T (x_d'' + g e3) + m l |ω|² q        q_d = -A / |A|
        F = (A·q) q + k_q e_q + k_ω e_ω - m l (ω_d' × q + (q·ω_d) ω)

    The desired rates of cable and body come from the flat reference. Gains that are left out are
    computed from the `model`.

    Attributes:
        model: The vehicle, as the law takes it to be.
        position: k_x and k_v, on the load's position, in N/m and N s/m.
        cable: k_q and k_ω, on the cable's direction, in N/rad and N s/rad.
        attitude: On the quadrotor's attitude, in N m/rad and N m s/rad.

    Examples:
        ```python
        vehicle = uj.QuadrotorPayload(payload_mass=0.2, cable_length=1.0)
        scenario = uj.Scenario(vehicle, uj.PayloadController(vehicle), uj.Circle(1.0, 0.2))
        ```
    """

    model: QuadrotorPayload
    position: Gains = field(converter=Instance(Gains, build=True))
    cable: Gains = field(converter=Instance(Gains, build=True))
    attitude: Gains = field(converter=Instance(Gains, build=True))

    def __init__(
        self,
        model: QuadrotorPayload,
        position: Gains | None = None,
        cable: Gains | None = None,
        attitude: Gains | None = None,
    ) -> None:
        require(model, isinstance(model, QuadrotorPayload), "model", self, "a QuadrotorPayload")
        self.model = model
        if position is None or cable is None:
            frequency = attitude_frequency(model)
            leverage = model.mass * model.cable_length
            position = position or Gains.second_order(model.total_mass, _load_frequency(model), 0.8)
            cable = cable or Gains.second_order(leverage, 0.28 * frequency, 0.8)
        self.position, self.cable = position, cable
        self.attitude = attitude or default_attitude_gains(model)

    def check_vehicle(self, vehicle: Vehicle, dt: float) -> None:
        fits = has(vehicle, Capability.THRUST_AND_MOMENTS, Capability.ONE_CABLE)
        require(vehicle, fits, "controller", self, "a QuadrotorPayload")
        warn_if_undersampled(self.attitude, vehicle, dt)

    def init(self, state: PayloadState) -> PayloadMemory:
        loops = self.position, self.cable, self.attitude
        return PayloadMemory(*(gains.empty_integral() for gains in loops))

    def target(self, reference: Reference, t: ArrayLike) -> PayloadTarget:
        model, path = self.model, reference.derivatives(t, 6)
        return PayloadTarget(
            path=path[:2],
            lift=model.total_mass * specific_force(path, model.gravity)[0],
            forward=heading(reference.yaw(t)),
            swing=Swing.from_derivatives(model.cable_along(path)),
            attitude=thrust_attitude(model.thrust_along(path), reference, t),
        )

    def __call__(
        self, memory: PayloadMemory, state: PayloadState, target: PayloadTarget, dt: float
    ) -> tuple[PyTree, PayloadMemory]:
        wrench, memory = self.wrench(memory, state, target, dt)
        return rotor_command(self.model, wrench), memory

    def wrench(
        self, memory: PayloadMemory, state: PayloadState, target: PayloadTarget, dt: float
    ) -> tuple[Wrench, PayloadMemory]:
        """Return the thrust and moment before mixing, and the next memory."""
        R, Omega = state.orientation.matrix, state.angular_velocity
        F, memory = self.force(memory, state, target, dt)
        R_c = thrust_frame(F, target.forward, target.attitude.orientation)
        desired = target.attitude._replace(orientation=R_c)
        wrench, attitude_integral = thrust_and_moment(
            self.attitude, self.model, F, R, Omega, desired, memory.attitude, dt
        )
        return wrench, memory._replace(attitude=attitude_integral)

    def force(
        self, memory: PayloadMemory, state: PayloadState, target: PayloadTarget, dt: float
    ) -> tuple[Vec3, PayloadMemory]:
        """@private Return F, and the memory with the next integrals of the load and the cable."""
        q, omega = state.cable_attitude.vector, state.cable_angular_velocity
        leverage = self.model.mass * self.model.cable_length

        e_x, e_v = state.payload_position - target.path[0], state.payload_velocity - target.path[1]
        A = self.position.feedback(e_x, e_v, memory.position) + target.lift
        A = A + leverage * (omega @ omega) * q

        swing = target.swing._replace(direction=unit(-A, target.swing.direction))
        across, cable_integral = cable_force(
            self.cable, leverage, q, omega, swing, memory.cable, dt
        )
        position_integral = integrate(memory.position, e_x, dt)
        return (A @ q) * q + across, PayloadMemory(
            position_integral, cable_integral, memory.attitude
        )


def _load_frequency(model: QuadrotorPayload) -> Vec3:
    """Return natural frequencies for the load's position that the default inner loops can follow.

    Sideways, the load waits for the cable. Thrust must tilt with the cable, so the lag of the
    attitude loop slows the cable further, the more so the faster it would swing freely.
    """
    frequency = attitude_frequency(model)
    cable = 0.28 * frequency
    swing_squared = model.total_mass * model.gravity / (model.mass * model.cable_length)
    cable_lag = 2 * 0.8 / cable + (2 * 0.9 / frequency) * swing_squared / cable**2
    sideways = jnp.minimum(0.07 * frequency, 0.6 / cable_lag)
    return jnp.array([sideways, sideways, 0.2 * frequency])
