"""The steady motion about which a vehicle, or a closed loop, is linearised."""

import abc

import jax.numpy as jnp
from equinox import field
from jax.typing import ArrayLike

from udaan_jax._core.arrays import Mat3, Scalar, Vec3
from udaan_jax._core.parts import Part
from udaan_jax._core.quantities import NonNegative
from udaan_jax.references import Reference
from udaan_jax.simulation import Simulation


class OperatingPoint(Part):
    """A motion that is an equilibrium when seen from a frame that moves along with it.

    A subclass writes `reference` and, unless the motion is rest, `recentred`.
    """

    @abc.abstractmethod
    def reference(self, path: Reference) -> Reference:
        """Return the steady motion, from time zero, that stands in for the scenario's `path`."""

    def recentred(self, now: Simulation, steady: Reference, elapsed: ArrayLike) -> Simulation:
        """Undo the travel of the `steady` motion over `elapsed` seconds."""
        return now


class Hovering(OperatingPoint):
    """At rest, on the point and with the heading that the reference has at `time`."""

    time: Scalar = field(default=0.0, converter=NonNegative("s"))

    def reference(self, path: Reference) -> Reference:
        parts = path.position, path.yaw, path.orientation
        return _Held(*(jnp.asarray(part(self.time), float) for part in parts))


class _Held(Reference):
    point: Vec3
    heading: Scalar
    rotation: Mat3

    def position(self, t: ArrayLike) -> Vec3:
        return self.point

    def yaw(self, t: ArrayLike) -> Scalar:
        return self.heading

    def orientation(self, t: ArrayLike) -> Mat3:
        return self.rotation
