"""Tracking a position and an orientation at once, with a body that can push in any direction."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from equinox import field
from jax.typing import ArrayLike

from udaan_jax._core.arrays import PyTree
from udaan_jax._core.errors import InputError
from udaan_jax._core.quantities import Instance, Optional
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
from udaan_jax.vehicles import (
    AttitudeTracking,
    Capability,
    ReactionWheels,
    RigidBody,
    RigidState,
    Tracking,
    Vehicle,
    Wrench,
)
from udaan_jax.vehicles.rotorcraft.flatness import Attitude, attitude_along

_WITHIN_TORQUE = 0.2  # rad of error, up to which the default gains leave the wheels unsaturated


class PoseTarget(NamedTuple):
    """The wanted pose in motion."""

    path: jax.Array  # rows of position, velocity and acceleration
    attitude: Attitude


class PoseController(Controller):
    """Follows the reference's position and its orientation, each with a loop of its own.

        f = Rᵀ (-k_x e_x - k_v e_v + m (x_d'' + g e3))        e_R = log(R_dᵀ R)

    The moment is that of `SE3Controller` with this e_R, which keeps growing up to a half turn.
    Gains that are left out are computed from the `model`.

    It cancels the model's optional parts: a hull's forces as in still water, the gravity gradient,
    and the wheels' Ω × h. A hull's drag is fed forward. A body with wheels and no rotors has no
    `position` loop, and is scored on its pointing.

    Attributes:
        model: The body, as the law takes it to be.
        position: k_x and k_v, in N/m and N s/m.
        attitude: On the orientation, in N m/rad and N m s/rad.

    Examples:
        ```python
        body, rolling = uj.RigidBody(), uj.Turning(uj.Circle(1.0, 0.2), rate=[0.5, 0, 0])
        scenario = uj.Scenario(body, uj.PoseController(body), rolling)
        ```
    """

    model: RigidBody
    position: Gains | None = field(converter=Optional(Instance(Gains, build=True)))
    attitude: Gains = field(converter=Instance(Gains, build=True))

    def __init__(
        self, model: RigidBody, position: Gains | None = None, attitude: Gains | None = None
    ) -> None:
        self._require_full_actuation(model, "model")
        Instance(RigidBody).convert(model, "model")  # the law uses its equations
        self.model, frequency = model, 0.5 * attitude_frequency(model)
        mass, inertia = model.mass, jnp.diagonal(model.apparent_inertia)
        pace = 0.5  # of the position loop, against the attitude's
        if model.hull is not None:  # stiffer, since a current pushes and turns it hard
            mass, frequency, pace = mass + model.hull.added_mass.mean(), 1.4 * frequency, 0.8
        if model.wheels is not None:
            stiffest = model.wheels.max_torque.min() / _WITHIN_TORQUE
            frequency = jnp.minimum(frequency, jnp.sqrt(stiffest / inertia.max()))
        if position is None and not has(model, Capability.MOMENTS):
            position = Gains.second_order(mass, pace * frequency, 1.0)
        self.position = position
        self.attitude = attitude or Gains.second_order(inertia, frequency, 1.0)

    def __check_init__(self) -> None:
        if self.position is not None and has(self.model, Capability.MOMENTS):
            raise InputError(
                "has nothing to push with, as the model has wheels and no rotors. Leave it out, "
                "or give the vehicle rotors.",
                path="position",
            )
        if self.position is None and not has(self.model, Capability.MOMENTS):
            raise InputError("needs gains, since the model can push.", path="position")

    def check_vehicle(self, vehicle: Vehicle, dt: float) -> None:
        self._require_full_actuation(vehicle, "controller")
        wheels = [getattr(x, "wheels", None) for x in (vehicle, self.model)]
        counts = [x.count if isinstance(x, ReactionWheels) else 0 for x in wheels]
        if counts[1] not in (0, counts[0]):
            raise InputError(
                f"are {counts[1]}, and the vehicle has {counts[0]}. Give both the same number.",
                path="controller.model.wheels",
            )
        if has(vehicle, Capability.MOMENTS) != (self.position is None):
            raise InputError(
                "must be able to push if the vehicle can, and not otherwise. Give both rotors, "
                "or neither.",
                path="controller.model",
            )
        warn_if_undersampled(self.attitude, vehicle, dt)

    def default_tracking(self) -> Tracking | None:
        return AttitudeTracking() if self.position is None else None

    def init(self, state: RigidState) -> SE3Memory:
        integral = None if self.position is None else self.position.empty_integral()
        return SE3Memory(integral, self.attitude.empty_integral())

    def target(self, reference: Reference, t: ArrayLike) -> PoseTarget:
        return PoseTarget(reference.derivatives(t, 2), attitude_along(reference.orientation, t))

    def __call__(
        self, memory: SE3Memory, state: RigidState, target: PoseTarget, dt: float
    ) -> tuple[PyTree, SE3Memory]:
        model, R, Omega = self.model, state.orientation.matrix, state.angular_velocity
        x_d, v_d, a_d = target.path
        e_x, e_v = state.position - x_d, state.velocity - v_d
        F = model.mass * (a_d - model.gravity_at(state.position))
        if self.position is not None:
            F = self.position.feedback(e_x, e_v, memory.position) + F
        J = model.apparent_inertia
        M, attitude_integral = attitude_moment(
            self.attitude, J, R, Omega, target.attitude, memory.attitude, dt, so3.log
        )
        memory = SE3Memory(integrate(memory.position, e_x, dt), attitude_integral)
        wrench = model.compensated(Wrench(R.T @ F, M), state, target.path)
        return (model.mix(wrench) if model.wheels is None else wrench), memory

    def _require_full_actuation(self, vehicle: object, name: str) -> None:
        fits = has(vehicle, Capability.FULL_WRENCH) or has(vehicle, Capability.MOMENTS)
        require(vehicle, fits, name, self, "a RigidBody, which can push sideways without tilting")
