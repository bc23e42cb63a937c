"""The fast loops beneath a command of body rates or of force."""

from dataclasses import KW_ONLY

import jax.numpy as jnp
import numpy as np
from equinox import field

from udaan_jax._core.arrays import E1, PyTree, Vec3
from udaan_jax._core.errors import InputError
from udaan_jax._core.parts import Part
from udaan_jax._core.quantities import Positive
from udaan_jax._core.roles import role
from udaan_jax.control.controller import has
from udaan_jax.control.geometric.attitude import attitude_frequency, rotor_command
from udaan_jax.manif import so3
from udaan_jax.vehicles import BodyRates, Capability, Force, RigidBody, Vehicle, Wrench
from udaan_jax.vehicles.rotorcraft.flatness import thrust_frame


class InnerLoop(Part):
    """Turns `BodyRates`, or a `Force` in world axes, into a multirotor's own command.

        M = J rate (Ω_d - Ω) + Ω × JΩ        f = F·R e3,  Ω_d = attitude log(Rᵀ R_d)

    R_d has its z axis along F and faces world x.

    Attributes:
        rate: The bandwidth of the loop on angular velocity, about each body axis.
        attitude: Likewise, that of the loop on attitude, which only a `Force` goes through.

    Examples:
        ```python
        spin, loop = uj.OpenLoop(uj.BodyRates(8.83, [0, 0, 1.0])), uj.InnerLoop(rate=20.0)
        scenario = uj.Scenario(uj.Quadrotor(), spin, uj.Setpoint([0, 0, 1]), inner_loop=loop)
        ```
    """

    _: KW_ONLY
    rate: Vec3 = field(
        default=(15.0, 15.0, 7.5), converter=Positive("1/s", (3,)), metadata=role("gain")
    )
    attitude: Vec3 = field(
        default=(5.0, 5.0, 2.5), converter=Positive("1/s", (3,)), metadata=role("gain")
    )

    @staticmethod
    def suited_to(model: RigidBody) -> "InnerLoop":
        """Return loops that the rotors of this vehicle can follow.

        Examples:
            ```python
            uj.InnerLoop.suited_to(uj.load("quadrotor").vehicle)
            ```
        """
        frequency = attitude_frequency(model) * np.array([1.0, 1.0, 0.5])
        return InnerLoop(rate=1.8 * frequency, attitude=frequency / 1.8)

    def __call__(self, model: RigidBody, command: BodyRates | Force, state: PyTree) -> PyTree:
        """Return the rotor thrusts or, with ideal rotors, the wrench."""
        R, Omega, J = state.orientation.matrix, state.angular_velocity, model.inertia
        if isinstance(command, Force):
            R_d = thrust_frame(command.newtons, jnp.asarray(E1), R)
            command = BodyRates(command.newtons @ R[:, 2], self.attitude * so3.log(R.T @ R_d))
        M = J @ (self.rate * (command.angular_velocity - Omega)) + jnp.cross(Omega, J @ Omega)
        return rotor_command(model, Wrench(jnp.array([0.0, 0.0, command.thrust]), M))


def needs_inner_loop(vehicle: Vehicle, command: PyTree) -> bool:
    """Tell whether a command is one for an `InnerLoop`, and refuse it where none can work."""
    tilts = has(vehicle, Capability.THRUST_AND_MOMENTS) and isinstance(vehicle, RigidBody)
    if isinstance(command, BodyRates) and not tilts:
        raise InputError(
            f"gives BodyRates, which steer a multirotor, not a {type(vehicle).__name__}.",
            path="controller",
        )
    return tilts and isinstance(command, BodyRates | Force)
