"""What a controller asks of a vehicle."""

from typing import TypeAlias

from equinox import field
from jaxtyping import Array, Float

from udaan_jax._core.arrays import Scalar, Vec3
from udaan_jax._core.parts import Part
from udaan_jax._core.quantities import Signal

PerRotor: TypeAlias = Float[Array, " rotors"]


class Wrench(Part):
    """A force and a moment in the body frame. A vehicle with rotors mixes it itself."""

    force: Vec3 = field(converter=Signal("N", (3,)))
    moment: Vec3 = field(converter=Signal("N m", (3,)))


class BodyRates(Part):
    """Thrust along body z and the wanted angular velocity, as an autopilot's rate mode takes."""

    thrust: Scalar = field(converter=Signal("N", ()))
    angular_velocity: Vec3 = field(converter=Signal("rad/s", (3,)))


class RotorThrusts(Part):
    """The thrust of each rotor."""

    newtons: PerRotor = field(converter=Signal("N", (None,)))
