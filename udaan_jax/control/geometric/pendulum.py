"""Geometric control of the pendulum on the sphere."""

import jax.numpy as jnp
from equinox import field
from jax.typing import ArrayLike

from udaan_jax._core.arrays import E3, Vec3
from udaan_jax._core.quantities import Instance
from udaan_jax.control.controller import Controller, has, require
from udaan_jax.control.gains import Gains
from udaan_jax.control.geometric.payload import Swing, cable_force
from udaan_jax.references import Reference
from udaan_jax.vehicles import Capability, PendulumState, SphericalPendulum, Torque, Vehicle


class PendulumController(Controller):
    """Points the rod at the reference by the cable law, and holds up the bob's weight.

        τ = q × (-k_q e_q - k_ω e_ω + m l² (ω_d' × q + (q·ω_d) ω) + m g l e3)

    It converges from every direction but the one opposite its target.

    Attributes:
        model: The pendulum, as the law takes it to be.
        cable: k_q and k_ω, in N m/rad and N m s/rad. By default they are computed from the `model`.

    Examples:
        ```python
        pendulum, up = uj.SphericalPendulum(), uj.Setpoint([0.6, 0, 0.8])
        scenario = uj.Scenario(pendulum, uj.PendulumController(pendulum), up, initial={})
        ```
    """

    model: SphericalPendulum
    cable: Gains = field(converter=Instance(Gains, build=True))

    def __init__(self, model: SphericalPendulum, cable: Gains | None = None) -> None:
        require(model, isinstance(model, SphericalPendulum), "model", self, "a SphericalPendulum")
        self.model = model
        self.cable = cable or Gains.second_order(model.mass * model.length**2, 5.0, 0.8)

    def check_vehicle(self, vehicle: Vehicle, dt: float) -> None:
        fits = has(vehicle, Capability.PENDULUM)
        require(vehicle, fits, "controller", self, "a SphericalPendulum")

    def init(self, state: PendulumState) -> Vec3 | None:
        return self.cable.empty_integral()

    def target(self, reference: Reference, t: ArrayLike) -> Swing:
        return Swing.from_derivatives(self.model.rod_along(reference, t))

    def __call__(
        self, memory: Vec3 | None, state: PendulumState, target: Swing, dt: float
    ) -> tuple[Torque, Vec3 | None]:
        m, length = self.model.mass, self.model.length
        q, omega = state.cable_attitude.vector, state.cable_angular_velocity
        # The cable law pushes the upper end. Here it is the lower end that moves.
        against, memory = cable_force(self.cable, m * length**2, q, omega, target, memory, dt)
        return Torque(jnp.cross(q, m * self.model.gravity * length * E3 - against)), memory
