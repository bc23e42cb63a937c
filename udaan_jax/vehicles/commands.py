"""What a controller asks of a vehicle."""

from typing import TypeAlias

from equinox import field
from jaxtyping import Array, Float

from udaan_jax._core.arrays import Scalar, Vec3
from udaan_jax._core.parts import Part
from udaan_jax._core.quantities import Signal

PerRotor: TypeAlias = Float[Array, " rotors"]


class Wrench(Part):
    """A force and a moment in the body frame. A vehicle with rotors mixes it itself.

    Examples:
        ```python
        hover = uj.Wrench(force=[0, 0, 0.9 * 9.81], moment=[0, 0, 0])
        ```
    """

    force: Vec3 = field(converter=Signal("N", (3,)))  # a quadrotor gives only its z part
    moment: Vec3 = field(converter=Signal("N m", (3,)))  # about the centre of mass


class BodyRates(Part):
    """Thrust along body z and the wanted angular velocity, as an autopilot's rate mode takes.

    Examples:
        ```python
        controller = uj.OpenLoop(uj.BodyRates(thrust=8.8, angular_velocity=[0, 0, 1.0]))
        ```
    """

    thrust: Scalar = field(converter=Signal("N", ()))  # of all the rotors together
    angular_velocity: Vec3 = field(converter=Signal("rad/s", (3,)))  # body frame


class RotorThrusts(Part):
    """The thrust of each rotor.

    Examples:
        ```python
        uj.Rotors().wrench(uj.RotorThrusts([2.0, 2.0, 2.5, 2.5]))  # 9 N, and a roll moment
        ```
    """

    newtons: PerRotor = field(converter=Signal("N", (None,)))  # in the order of the rotors
