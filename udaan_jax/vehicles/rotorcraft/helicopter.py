"""A helicopter with a main rotor and a tail rotor, both at constant speed."""

from collections.abc import Set
from dataclasses import KW_ONLY

import jax
import jax.numpy as jnp
import numpy as np
from equinox import field
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from udaan_jax._core.arrays import Mat3, PyTree, Scalar
from udaan_jax._core.errors import InputError
from udaan_jax._core.parts import Part
from udaan_jax._core.quantities import Inertia, NonNegative, Positive, Real, Signal
from udaan_jax._core.roles import role
from udaan_jax.vehicles.actuators import Actuators, clip, first_order_lag
from udaan_jax.vehicles.capabilities import Capability
from udaan_jax.vehicles.commands import Wrench
from udaan_jax.vehicles.rotorcraft.quadrotor import Quadrotor


class BladePitch(Part):
    """A helicopter's four controls, each positive along or about the body axis that it drives.

    Examples:
        ```python
        uj.Helicopter().wrench(uj.BladePitch(collective=0.5, roll=0, pitch=0, tail=0))  # 100 N
        ```
    """

    collective: Scalar = field(converter=Signal())  # u₁, for thrust along z
    roll: Scalar = field(converter=Signal())  # u₂, the cyclic about x
    pitch: Scalar = field(converter=Signal())  # u₃, the cyclic about y
    tail: Scalar = field(converter=Signal())  # u₄, the tail rotor's pitch, about z


class _PitchServos(Actuators):
    """The servos that set the four controls."""

    max_pitch: jax.Array
    time_constant: jax.Array

    def limit(self, command: BladePitch, /) -> BladePitch:
        return BladePitch(*clip(_stack(command), -self.max_pitch, self.max_pitch))

    def lag(self, state: BladePitch, demanded: BladePitch, elapsed: ArrayLike, /) -> BladePitch:
        pair = _stack(state), _stack(demanded)
        return BladePitch(*first_order_lag(*pair, self.time_constant, elapsed))

    def usage(self, demanded: BladePitch, /) -> jax.Array:
        return _stack(demanded) / self.max_pitch


class Helicopter(Quadrotor):
    """A body steered by `BladePitch` u, with the main rotor at speed ω₁ and the tail rotor at ω₂.

        f = β₁ ω₁² u₁        M = (β₂ ω₁² u₂,  β₃ ω₁² u₃,  δ₁ ω₁² u₁ + β₄ l ω₂² u₄)

    Like a quadrotor it pushes along its own z axis, so `SE3Controller` flies it.

    Attributes:
        thrust_coefficient: β₁.
        cyclic_coefficient: β₂ and β₃.
        tail_coefficient: β₄.
        torque_coefficient: δ₁. It is negative for a main rotor that turns anticlockwise from above.
        max_pitch: The limit, either way, of the collective, roll, pitch and tail controls.
        time_constant: The lag of the servos, one for them all or one for each.
        rotors: It must be None, since a helicopter has its own.
        center_of_mass: It must be None too.
        rotor_speed: ω₁, the speed of the main rotor.
        tail_speed: ω₂, that of the tail rotor.
        tail_length: l, the arm of the tail rotor.

    Examples:
        ```python
        vehicle = uj.Helicopter(time_constant=0.05)
        scenario = uj.Scenario(vehicle, uj.SE3Controller(vehicle), uj.Circle(5.0, 0.1))
        ```
    """

    _: KW_ONLY
    mass: Scalar = field(default=10.0, converter=Positive("kg"))
    inertia: Mat3 = field(default=(0.5, 1.5, 1.4), converter=Inertia())
    rotor_speed: Scalar = field(default=100.0, converter=Positive("rad/s"))
    tail_speed: Scalar = field(default=100.0, converter=Positive("rad/s"))
    tail_length: Scalar = field(default=1.5, converter=Positive("m"))
    thrust_coefficient: Scalar = field(default=0.02, converter=Positive("N s^2"))
    cyclic_coefficient: jax.Array = field(default=0.002, converter=Positive("N m s^2", (2,)))
    tail_coefficient: Scalar = field(default=0.002, converter=Positive("N s^2"))
    torque_coefficient: Scalar = field(default=0.004, converter=Real("N m s^2"))
    max_pitch: jax.Array = field(default=(2.0, 1.0, 1.0, 3.0), converter=Positive("", (4,)))
    time_constant: jax.Array = field(
        default=0.0, converter=NonNegative("s", (4,)), metadata=role("lag")
    )

    def __check_init__(self) -> None:
        if self.rotors is not None:
            raise InputError(
                "do not apply to a Helicopter, which has its own. Leave it out.", path="rotors"
            )

    @property
    def capabilities(self) -> Set[str]:
        return super().capabilities - {Capability.MULTIROTOR}

    @property
    def response_time(self) -> Scalar:
        return self.time_constant.max()

    def wrench(self, command: PyTree) -> Wrench:
        if not isinstance(command, BladePitch):
            return super().wrench(command)
        f, roll, pitch, tail = self._authority() * _stack(command)
        reaction = self.torque_coefficient / self.thrust_coefficient * f
        return Wrench(jnp.array([0.0, 0.0, f]), jnp.array([roll, pitch, tail + reaction]))

    def mix(self, wrench: Wrench) -> BladePitch:
        """Return the controls for `wrench`. The tail cancels only thrust that can be given."""
        authority, (roll, pitch, yaw) = self._authority(), wrench.moment
        f, most = wrench.force[2], authority[0] * self.max_pitch[0]
        reaction = self.torque_coefficient / self.thrust_coefficient * clip(f, -most, most)
        return BladePitch(*jnp.array([f, roll, pitch, yaw - reaction]) / authority)

    def actuator_model(self) -> Actuators:
        return _PitchServos(self.max_pitch, self.time_constant)

    def limit(self, command: PyTree) -> BladePitch:
        controls = self.mix(command) if isinstance(command, Wrench) else command
        if not isinstance(controls, BladePitch):
            raise self._refusal(command)
        return self.actuator_model().limit(controls)

    def express(self, command: PyTree, like: PyTree) -> PyTree:
        jax.eval_shape(self.limit, like)
        if isinstance(like, Wrench):
            return self.wrench(command)
        return self.mix(command) if isinstance(command, Wrench) else command

    def check_lift(self, mass: float) -> None:
        weight, limits = mass * float(self.gravity), np.asarray(self.max_pitch)
        hover = np.abs(_stack(self.mix(Wrench([0.0, 0.0, weight], np.zeros(3)))))
        if hover[0] > limits[0]:
            raise InputError(
                f"is too heavy to hover: {mass:.4g} kg needs a collective of "
                f"{hover[0]:.3g}, over its limit of {limits[0]:.3g}. Lower vehicle.mass or raise "
                "vehicle.max_pitch.",
                path="vehicle",
            )
        if hover[3] > limits[3]:
            raise InputError(
                f"would spin in hover: the main rotor's torque needs a tail control of "
                f"{hover[3]:.3g}, over its limit of {limits[3]:.3g}. Raise vehicle.tail_length or "
                "the last of vehicle.max_pitch.",
                path="vehicle",
            )

    def _authority(self) -> jax.Array:
        """Return the newtons, or newton metres, that one unit of each control gives."""
        main = jnp.array([self.thrust_coefficient, *self.cyclic_coefficient]) * self.rotor_speed**2
        return jnp.array([*main, self.tail_coefficient * self.tail_length * self.tail_speed**2])

    def _share(self, wrench: Float[Array, "6"]) -> BladePitch:
        reaction = self.torque_coefficient / self.thrust_coefficient * wrench[2]
        return BladePitch(*wrench[2:].at[3].add(-reaction) / self._authority())

    def _refusal(self, command: object) -> InputError:
        return InputError(
            f"returns {type(command).__name__}, but the vehicle takes BladePitch or a Wrench.",
            path="controller",
        )


def _stack(controls: BladePitch) -> jax.Array:
    return jnp.array([controls.collective, controls.roll, controls.pitch, controls.tail])
