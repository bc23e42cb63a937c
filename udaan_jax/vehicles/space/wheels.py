"""Reaction wheels, which turn a body by trading angular momentum with it."""

from dataclasses import KW_ONLY
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from equinox import field
from jax.typing import ArrayLike

from udaan_jax._core.arrays import Vec3, is_concrete
from udaan_jax._core.errors import InputError
from udaan_jax._core.matrices import solve_definite
from udaan_jax._core.parts import Part
from udaan_jax._core.quantities import NonNegative, Optional, Positive, Real
from udaan_jax._core.roles import role
from udaan_jax.vehicles.actuators import Actuators, clip, first_order_lag
from udaan_jax.vehicles.commands import RotorThrusts
from udaan_jax.vehicles.rotorcraft.rotors import Rotors


class ReactionWheels(Part):
    """Wheels that put the torques τ on a body, and take up the momentum h' = -τ.

    Each value but `axes` takes one number, or one for each wheel.

    Attributes:
        max_torque: The most torque that a wheel gives, either way.
        max_momentum: A wheel that holds this much gives no torque that would speed it up.
        time_constant: The lag of the torque.
        axes: In body axes, three or more. By default there is one wheel on each body axis.
        momentum: What each holds when a flight starts, and while the margins are judged.

    Examples:
        ```python
        wheels = uj.ReactionWheels(max_torque=0.002, max_momentum=0.03)
        satellite = uj.RigidBody(mass=12, inertia=[0.13, 0.17, 0.06], gravity=0, wheels=wheels)
        ```
    """

    _: KW_ONLY
    max_torque: jax.Array = field(converter=Positive("N m", None))
    max_momentum: jax.Array = field(converter=Positive("N m s", None))
    time_constant: jax.Array = field(
        default=0.0, converter=NonNegative("s", None), metadata=role("lag")
    )
    axes: jax.Array | None = field(default=None, converter=Optional(Real("", (None, 3))))
    momentum: jax.Array = field(default=0.0, converter=Real("N m s", None))

    def __check_init__(self) -> None:
        for name in ("max_torque", "max_momentum", "time_constant", "momentum"):
            if (shape := getattr(self, name).shape) not in ((), (self.count,)):
                raise InputError(
                    f"must have one entry for each of the {self.count} wheels, got shape {shape}.",
                    path=name,
                )
        if not is_concrete(self):
            return
        if np.any(np.abs(np.asarray(self.momentum)) > np.asarray(self.max_momentum)):
            raise InputError("must be within ±max_momentum.", path="momentum")
        if self.axes is None:
            return
        lengths = np.linalg.norm(np.asarray(self.axes), axis=1, keepdims=True)
        if not lengths.all():
            raise InputError("must give each wheel a direction, but one is zero.", path="axes")
        if self.count < 3 or np.linalg.matrix_rank(np.asarray(self.axes) / lengths, tol=1e-3) < 3:
            raise InputError(
                "cannot turn the body about every axis. Give three or more that do not lie in "
                "one plane.",
                path="axes",
            )

    @property
    def count(self) -> int:
        """The number of wheels."""
        return 3 if self.axes is None else len(self.axes)

    def in_body_axes(self, each: jax.Array) -> Vec3:
        """Return the sum of a torque or a momentum for each wheel, as a vector in body axes."""
        return each if self.axes is None else each @ self._directions()

    def mix(self, moment: Vec3) -> jax.Array:
        """Return the least torques that give `moment`, whatever the limits."""
        if self.axes is None:
            return moment
        A = self._directions()
        return A @ solve_definite(A.T @ A, moment)

    def with_room(self, torques: jax.Array, momentum: jax.Array, dt: float) -> jax.Array:
        """@private Return what is left of `torques` if no wheel may overspeed within `dt`."""
        low, high = (momentum - self.max_momentum) / dt, (momentum + self.max_momentum) / dt
        return clip(torques, jnp.minimum(low, 0), jnp.maximum(high, 0))

    def _directions(self) -> jax.Array:
        axes = cast(jax.Array, self.axes)
        return axes * jax.lax.rsqrt(jnp.sum(axes**2, axis=1, keepdims=True))


class WheelTorques(Part):
    """What a body with wheels delivers: the torque of each, and its rotors' thrusts if any."""

    newton_meters: jax.Array
    thrusts: RotorThrusts | None


class WheelDrive(Actuators):
    """The wheels' motors and any rotors, as one set of actuators."""

    wheels: ReactionWheels
    rotors: Rotors | None

    def limit(self, command: WheelTorques) -> WheelTorques:
        most = self.wheels.max_torque
        thrusts = self._rotors().limit(command.thrusts)
        return WheelTorques(clip(command.newton_meters, -most, most), thrusts)

    def init(self, demanded: WheelTorques) -> WheelTorques:
        return WheelTorques(demanded.newton_meters, self._rotors().init(demanded.thrusts))

    def lag(self, state: WheelTorques, demanded: WheelTorques, elapsed: ArrayLike) -> WheelTorques:
        torques = first_order_lag(
            state.newton_meters, demanded.newton_meters, self.wheels.time_constant, elapsed
        )
        return WheelTorques(torques, self._rotors().lag(state.thrusts, demanded.thrusts, elapsed))

    def usage(self, demanded: WheelTorques) -> jax.Array:
        used = demanded.newton_meters / self.wheels.max_torque
        rotors = self._rotors().usage(demanded.thrusts)
        return used if rotors is None else jnp.concatenate([used, rotors])

    def _rotors(self) -> Actuators:
        return Actuators() if self.rotors is None else self.rotors
