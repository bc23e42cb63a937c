"""What a controller asks of a vehicle."""

import jax
from equinox import field

from udaan_jax._core.arrays import Vec3
from udaan_jax._core.parts import Part
from udaan_jax._core.quantities import Signal


class Wrench(Part):
    """A force and a moment in the body frame. A vehicle with rotors mixes it itself."""

    force: Vec3 = field(converter=Signal("N", (3,)))
    moment: Vec3 = field(converter=Signal("N m", (3,)))


class RotorThrusts(Part):
    """The thrust of each rotor."""

    newtons: jax.Array = field(converter=Signal("N", (None,)))
