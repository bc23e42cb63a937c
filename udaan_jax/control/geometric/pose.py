"""Tracking a position and an orientation at once, with a body that can push in any direction."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from equinox import field
from jax.typing import ArrayLike

from udaan_jax._core.arrays import E3, PyTree
from udaan_jax._core.quantities import Instance
from udaan_jax.control.controller import Controller, has, require
from udaan_jax.control.gains import Gains, integrate
from udaan_jax.control.geometric.attitude import (
    attitude_frequency,
    attitude_moment,
    warn_if_undersampled,
)
from udaan_jax.control.geometric.se3 import SE3Memory
from udaan_jax.manif import so3
from udaan_jax.references import Reference
from udaan_jax.vehicles import Capability, RigidBody, RigidState, Vehicle, Wrench
from udaan_jax.vehicles.rotorcraft.flatness import Attitude, attitude_along


class PoseTarget(NamedTuple):
    """The wanted pose in motion."""

    path: jax.Array  # rows of position, velocity and acceleration
    attitude: Attitude


class PoseController(Controller):
    """Follows the reference's position and its orientation, each with a loop of its own.

        f = Rᵀ (-k_x e_x - k_v e_v + m (x_d'' + g e3))        e_R = log(R_dᵀ R)

    The moment is that of `SE3Controller` with this e_R, which keeps growing up to a half turn.
    Gains that are left out are computed from the `model`.
    """

    model: RigidBody
    position: Gains = field(converter=Instance(Gains, build=True))  # N/m, N s/m
    attitude: Gains = field(converter=Instance(Gains, build=True))  # N m/rad, N m s/rad

    def __init__(
        self, model: RigidBody, position: Gains | None = None, attitude: Gains | None = None
    ) -> None:
        self._require_full_actuation(model, "model")
        Instance(RigidBody).convert(model, "model")  # the law uses its equations
        self.model, frequency = model, 0.5 * attitude_frequency(model)
        self.position = position or Gains.second_order(model.mass, 0.5 * frequency, 1.0)
        self.attitude = attitude or Gains.second_order(jnp.diagonal(model.inertia), frequency, 1.0)

    def check_vehicle(self, vehicle: Vehicle, dt: float) -> None:
        self._require_full_actuation(vehicle, "controller")
        warn_if_undersampled(self.attitude, vehicle, dt)

    def init(self, state: RigidState) -> SE3Memory:
        return SE3Memory(self.position.empty_integral(), self.attitude.empty_integral())

    def target(self, reference: Reference, t: ArrayLike) -> PoseTarget:
        return PoseTarget(reference.derivatives(t, 2), attitude_along(reference.orientation, t))

    def __call__(
        self, memory: SE3Memory, state: RigidState, target: PoseTarget, dt: float
    ) -> tuple[PyTree, SE3Memory]:
        model, R, Omega = self.model, state.orientation.matrix, state.angular_velocity
        x_d, v_d, a_d = target.path
        e_x, e_v = state.position - x_d, state.velocity - v_d
        F = self.position.feedback(e_x, e_v, memory.position)
        F = F + model.mass * (a_d + model.gravity * E3)
        M, attitude_integral = attitude_moment(
            self.attitude, model.inertia, R, Omega, target.attitude, memory.attitude, dt, so3.log
        )
        memory = SE3Memory(integrate(memory.position, e_x, dt), attitude_integral)
        return model.mix(Wrench(R.T @ F, M)), memory

    def _require_full_actuation(self, vehicle: object, name: str) -> None:
        fits = has(vehicle, Capability.FULL_WRENCH)
        require(vehicle, fits, name, self, "a RigidBody, which can push sideways without tilting")
