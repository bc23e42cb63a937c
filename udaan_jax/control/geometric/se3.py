"""Geometric tracking on SE(3) (Lee, Leok and McClamroch 2010)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from equinox import field
from jax.typing import ArrayLike

from udaan_jax._core.arrays import E3, Mat3, PyTree, Scalar, Vec3
from udaan_jax._core.calculus import derivatives, taylor
from udaan_jax._core.quantities import Choice, Flag, Instance
from udaan_jax.control.controller import Controller, has, require
from udaan_jax.control.gains import Gains, integrate
from udaan_jax.control.geometric.attitude import (
    attitude_frequency,
    default_attitude_gains,
    rotor_command,
    thrust_and_moment,
    warn_if_undersampled,
)
from udaan_jax.manif import so3
from udaan_jax.references import Reference
from udaan_jax.vehicles import Capability, Quadrotor, RigidState, Vehicle, Wrench
from udaan_jax.vehicles.rotorcraft.flatness import (
    Attitude,
    attitude_along,
    heading,
    thrust_attitude,
    thrust_frame,
)


class SE3Target(NamedTuple):
    """The trajectory and its flat feed-forward. Rows are successive time derivatives."""

    path: jax.Array  # position to snap
    force: jax.Array  # N, world frame, and two derivatives
    forward: jax.Array  # the heading vector and two derivatives
    attitude: Attitude


class SE3Memory(NamedTuple):
    """Integrals of the errors, each None without an integrator."""

    position: Vec3 | None
    attitude: Vec3 | None


class SE3Controller(Controller):
    """Points the thrust along F = -k_x e_x - k_v e_v + m (x_d'' + g e3).

    Gains that are left out are computed from the `model`.

    Attributes:
        model: The vehicle, as the law takes it to be.
        position: k_x and k_v, in N/m and N s/m.
        attitude: k_R and k_Ω, in N m/rad and N m s/rad.
        rates: Where the desired body rates come from: the flat "reference", or "computed" by
            differentiating F as the paper does.
        compensate_drag: Whether the model's linear `drag` is fed forward.

    Examples:
        ```python
        vehicle = uj.Quadrotor()
        law = uj.SE3Controller(vehicle, position=uj.Gains(kp=10.0, kd=5.0))
        scenario = uj.Scenario(vehicle, law, uj.Circle(radius=1.0, frequency=0.2))
        ```
    """

    model: Quadrotor
    position: Gains = field(converter=Instance(Gains, build=True))
    attitude: Gains = field(converter=Instance(Gains, build=True))
    rates: str = field(converter=Choice("reference", "computed"), static=True)
    compensate_drag: bool = field(converter=Flag(), static=True)

    def __init__(
        self,
        model: Quadrotor,
        position: Gains | None = None,
        attitude: Gains | None = None,
        rates: str = "reference",
        compensate_drag: bool = False,
    ) -> None:
        self._require_quadrotor(model, "model")
        Instance(Quadrotor).convert(model, "model")  # the law uses its equations
        self.model, self.rates, self.compensate_drag = model, rates, compensate_drag
        self.position = position or Gains.second_order(
            model.mass, 0.2 * attitude_frequency(model), 0.8
        )
        self.attitude = attitude or default_attitude_gains(model)

    def check_vehicle(self, vehicle: Vehicle, dt: float) -> None:
        self._require_quadrotor(vehicle, "controller")
        warn_if_undersampled(self.attitude, vehicle, dt)

    def init(self, state: RigidState) -> SE3Memory:
        return SE3Memory(self.position.empty_integral(), self.attitude.empty_integral())

    def target(self, reference: Reference, t: ArrayLike) -> SE3Target:
        path = reference.derivatives(t, 4)
        force = self.model.thrust_along(path)
        forward = jnp.stack(derivatives(lambda t: heading(reference.yaw(t)), t, 2))
        if self.compensate_drag:
            R = thrust_frame(force[0], forward[0], reference.orientation(t))

            def drag(s: Scalar) -> Vec3:
                return R @ (self.model.drag * (R.T @ taylor(path[1:4], s)))

            force = force + jnp.stack(derivatives(drag, 0.0, 2))
        return SE3Target(path, force, forward, thrust_attitude(force, reference, t))

    def __call__(
        self, memory: SE3Memory, state: RigidState, target: SE3Target, dt: float
    ) -> tuple[PyTree, SE3Memory]:
        wrench, memory = self.wrench(memory, state, target, dt)
        return rotor_command(self.model, wrench), memory

    def wrench(
        self, memory: SE3Memory, state: RigidState, target: SE3Target, dt: float
    ) -> tuple[Wrench, SE3Memory]:
        """Return the thrust and moment before mixing, and the next memory."""
        R, Omega = state.orientation.matrix, state.angular_velocity
        e_x, e_v = state.position - target.path[0], state.velocity - target.path[1]
        F = self.position.feedback(e_x, e_v, memory.position) + target.force[0]
        if self.rates == "computed":
            desired = self._computed_attitude(F, e_x, e_v, R, Omega, target)
        else:
            R_c = thrust_frame(F, target.forward[0], target.attitude.orientation)
            desired = target.attitude._replace(orientation=R_c)
        wrench, attitude_integral = thrust_and_moment(
            self.attitude, self.model, F, R, Omega, desired, memory.attitude, dt
        )
        memory = SE3Memory(integrate(memory.position, e_x, dt), attitude_integral)
        return wrench, memory

    def _computed_attitude(
        self, F: Vec3, e_x: Vec3, e_v: Vec3, R: Mat3, Omega: Vec3, target: SE3Target
    ) -> Attitude:
        """Differentiate the commanded attitude along the model's own closed loop."""
        m, b, b_dot = self.model.mass, R[:, 2], R @ jnp.cross(Omega, E3)
        f = F @ b
        e_a = (f * b - target.force[0]) / m
        F_dot = self.position.feedback(e_v, e_a, e_x) + target.force[1]
        e_j = ((F_dot @ b + F @ b_dot) * b + f * b_dot - target.force[1]) / m
        F_ddot = self.position.feedback(e_a, e_j, e_v) + target.force[2]

        R_d, Omega_d, Omega_d_dot = target.attitude
        W = so3.hat(Omega_d)
        nearby = [R_d, R_d @ W, R_d @ (so3.hat(Omega_d_dot) + W @ W)]
        tables = [F, F_dot, F_ddot], target.forward, nearby
        return attitude_along(lambda s: thrust_frame(*(taylor(table, s) for table in tables)))

    def _require_quadrotor(self, vehicle: object, name: str) -> None:
        fits = has(vehicle, Capability.THRUST_AND_MOMENTS, without=Capability.LOAD)
        require(vehicle, fits, name, self, "a Quadrotor with no load")
